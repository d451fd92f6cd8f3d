"""Where the parts of a `Result` that are made on first use come from.

`Result` lies below every package, and imports none of them. This table is the one place that ties
it to the code above it. Each function is loaded when it is first asked for.
"""

from collections.abc import Callable
from functools import cache
from pkgutil import resolve_name
from typing import Any

_MAKERS = {
    "amplitudes": "ecgnn.measure.amplitudes:wave_amplitudes",
    "despiked": "ecgnn.measure.pacing:despiked",
    "windows": "ecgnn.measure.windows:window_columns",
    "median_beat": "ecgnn.analysis.median_beat:median_beat",
    "measurements": "ecgnn.analysis.measurements:measure_leads",
    "features": "ecgnn.analysis.features:features",
    "neurokit": "ecgnn.analysis.neurokit:neurokit_points",
    "plot": "ecgnn.report.paper:plot_result",
}


@cache
def maker_of(part: str) -> Callable[..., Any]:
    return resolve_name(_MAKERS[part])
