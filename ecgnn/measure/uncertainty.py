"""How far each interval of a summary may lie from the truth.

A model's ``thresholds["uncertainty"]`` has four coefficients for each of `INTERVALS`, such as
``{"qt_ms": {"floor": 8, "spread": 1.1, "scatter": 1.6, "leads": 12}}``. The uncertainty is the
root of the summed squares of each coefficient times its term.
"""

import math
from collections.abc import Mapping
from statistics import fmean

from ecgnn._types import Array
from ecgnn.measure.found import Found
from ecgnn.measure.intervals import INTERVAL_ENDS, INTERVALS
from ecgnn.measure.ranks import medians
from ecgnn.measure.typical import Typical

TERMS = ("floor", "spread", "scatter", "leads")
UNCERTAINTIES = {
    name: name.removesuffix("_ms") + "_uncertainty_ms" for name in (*INTERVALS, "qtc_ms")
}
_IQR_PER_SD = 1.349  # of a normal distribution


def uncertainty_terms(found: Found, dominant: Array, typical: Typical) -> dict[str, list[float]]:
    """For each interval, the values of `TERMS` that its coefficients multiply.

    They are 1; the network's spread at the interval's two ends, each the median over the dominant
    beats, added in squares; the beats' standard deviation over the root of their number; and one
    over the root of the number of working leads.
    """
    spread = [0.0 if math.isnan(ms) else ms for ms in medians(found.beats.spread_ms[dominant].T)]
    by_chunk = [failed.count(False) for failed in found.quality.failed.tolist()]
    working = fmean([leads for leads in by_chunk if leads] or [1])
    return {
        name: [
            1.0,
            math.hypot(spread[first], spread[last]),
            width / _IQR_PER_SD / math.sqrt(max(count, 1)),
            1 / math.sqrt(working),
        ]
        for name, (first, last), width, count in zip(
            INTERVALS,
            INTERVAL_ENDS.values(),
            typical.ranges.tolist(),
            typical.counts.tolist(),
            strict=True,
        )
    }


def uncertainties(
    found: Found,
    dominant: Array,
    typical: Typical,
    coefficients: Mapping[str, Mapping[str, float]] | None,
) -> dict[str, float]:
    """Each uncertainty in ms by its name in a summary. NaN with no interval or coefficients."""
    values = dict.fromkeys(UNCERTAINTIES.values(), math.nan)
    if not coefficients:
        return values
    terms = uncertainty_terms(found, dominant, typical)
    for name, interval in zip(INTERVALS, typical.medians, strict=True):
        if name in coefficients and not math.isnan(interval):
            weights = (coefficients[name][term] for term in TERMS)
            parts = (weight * term for weight, term in zip(weights, terms[name], strict=True))
            values[UNCERTAINTIES[name]] = math.hypot(*parts)
    values["qtc_uncertainty_ms"] = values["qt_uncertainty_ms"] / math.cbrt(typical.rr_ms / 1000)
    return values
