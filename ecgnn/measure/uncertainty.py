"""How far each interval of a summary may lie from the truth.

A model's ``thresholds["uncertainty"]`` has four coefficients for each of `INTERVALS`, such as
``{"qt_ms": {"floor": 8, "spread": 1.1, "scatter": 1.6, "leads": 12}}``. The uncertainty is the
root of the summed squares of each coefficient times its term.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.dsp.stats import nanquantile
from ecgnn.measure.found import Found
from ecgnn.measure.intervals import INTERVAL_ENDS, INTERVALS, corrected_qt
from ecgnn.measure.ranks import mean
from ecgnn.measure.typical import Typical

TERMS = ("floor", "spread", "scatter", "leads")
UNCERTAINTIES = {
    name: name.removesuffix("_ms") + "_uncertainty_ms" for name in (*INTERVALS, "qtc_ms")
}
_ENDS, _ONES = np.array([*INTERVAL_ENDS.values()]), np.ones(len(INTERVALS))
_IQR_PER_SD = 1.349  # of a normal distribution


def uncertainty_terms(found: Found, dominant: Array, typical: Typical) -> Array:
    """``(INTERVALS, TERMS)``: the values that the coefficients multiply.

    They are 1; the network's spread at the interval's two ends, each the median over the dominant
    beats, added in squares; the beats' standard deviation over the root of their number; and one
    over the root of the number of working leads.
    """
    spread = np.fmax(nanquantile(found.beats.spread_ms[dominant].T, 0.5), 0)
    by_chunk = (~found.quality.failed).sum(axis=1)
    working = np.fmax(mean(by_chunk[by_chunk > 0]), 1)
    return np.column_stack(
        [
            _ONES,
            np.sqrt(np.square(spread[_ENDS]).sum(axis=1)),
            typical.ranges / _IQR_PER_SD / np.sqrt(np.maximum(typical.counts, 1.0)),
            _ONES / np.sqrt(working),
        ]
    )


def uncertainties(
    found: Found,
    dominant: Array,
    typical: Typical,
    coefficients: Mapping[str, Mapping[str, float]] | None,
) -> dict[str, Any]:
    """Each uncertainty in ms by its name in a summary. NaN with no interval or coefficients."""
    rows = ((coefficients or {}).get(name, {}) for name in INTERVALS)
    weights = np.array([[row.get(term, np.nan) for term in TERMS] for row in rows])
    parts = weights * uncertainty_terms(found, dominant, typical)
    margins = np.where(np.isnan(typical.medians), np.nan, np.sqrt(np.square(parts).sum(axis=1)))
    values = {name: margins[row] for row, name in enumerate(INTERVALS)}
    values["qtc_ms"] = corrected_qt(values["qt_ms"], typical.qt_rr_ms)["qtc_ms"]
    return {UNCERTAINTIES[name]: value for name, value in values.items()}
