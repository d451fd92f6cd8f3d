"""The columns of ``extracts.csv``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnn.basics.clock import Clock
from ecgnn.basics.summary_text import Notice
from ecgnn.core.intervals import corrected_qt
from ecgnn.labels.table import Review
from ecgnn.measure.feature_names import FEATURES
from ecgnn.measure.qt_rr import Line
from ecgnn.pipeline.results import plain
from ecgnn.result import _PROVENANCE, Result
from ecgnn.study._times import TimePoint

Row = dict[str, Any]
_NAMING = (
    "file", "timepoint", "replicate", "time", "subject", "trial", "day", "nominal_time", "start_s",
    "extract", "reason", "why",
)  # fmt: skip
_OF_STUDY = ("rr_hysteresis_ms", "qtc_hysteresis_ms", "baseline_file", "tangent_lead")
_LAST = ("warnings", *_PROVENANCE, *Review._fields)
_OURS = frozenset((*_NAMING, "date", *_OF_STUDY, *FEATURES, *_LAST))


def _users_columns(point: TimePoint) -> dict[str, str]:
    return {f"given_{name}" if name in _OURS else name: x for name, x in point.others.items()}


def header(point: TimePoint, dates: bool, predicted: Sequence[str]) -> list[str]:
    naming = [*_NAMING, *["date"] * dates, *_users_columns(point)]
    return [*naming, *_OF_STUDY, *FEATURES, *predicted, *_LAST]


def naming(point: TimePoint, clock: Clock, nominal_s: float, dates: bool) -> Row:
    """What every row of a time point has."""
    day, time = clock.day_and_time(nominal_s)
    row: Row = {name: point.cells[name] or None for name in point.cells.keys() & _OURS - {"time"}}
    row |= {"day": day, "nominal_time": time, "date": clock.date_of(day) if dates else None}
    return row | _users_columns(point)


def no_slope(baseline: str) -> Notice:
    return Notice(
        "no_baseline_slope",
        f"{baseline} is too short, or its rate too even, for an individual correction.",
    )


def measures(result: Result, point: TimePoint, rr_hysteresis_ms: float, line: Line) -> Row:
    """An extract's numbers. One that a reader has rejected has none."""
    summary, lead, baseline = (
        result.summary,
        point.cells["tangent_lead"],
        point.cells["baseline_file"],
    )
    warnings = [
        *summary["warnings"],
        *[str(no_slope(baseline))] * bool(baseline and np.isnan(line.slope)),
    ]
    row: Row = result.provenance | {"warnings": " | ".join(warnings)}
    row |= {name: summary.get(name, default) for name, default in Review()._asdict().items()}
    if result._warns("rejected"):
        return row | {"reason": "rejected", "why": "Its reader rejected it."}
    qt, rr = (summary[name] or np.nan for name in ("qt_ms", "qt_rr_ms"))
    found = {
        "rr_hysteresis_ms": rr_hysteresis_ms,
        "qtc_hysteresis_ms": corrected_qt(qt, rr_hysteresis_ms)["qtc_ms"],
        "qtc_individual_ms": qt + line.slope * (1000 - rr_hysteresis_ms),
    }
    if lead:
        tangent = result._measurements["qt_tangent_ms"][result.leads.index(lead)]
        found |= {"qt_tangent_ms": tangent, "qtc_tangent_ms": corrected_qt(tangent, rr)["qtc_ms"]}
    row |= result.features | {name: plain(value) for name, value in found.items()}
    return row | {"qt_rr_slope": plain(line.slope, 4)}
