"""Validation in a reader's terms: errors in ms, and F1.

Each score is a mean, kept as a sum and a weight, so that batches and devices add up exactly.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.core.intervals import INTERVAL_ENDS
from ecgnn.evaluation.matching import TOLERANCE_MS

Sums = dict[str, tuple[float, float]]
_TRACE_OF_A_MISS = 1e-6  # its weight in an MAE, which is then the tolerance if nothing is found


class Marked(NamedTuple):
    """``(beats, names)`` points as `found` and in the `reference`, in samples at `fs`, or NaN.

    `absent` is where the reference surely has no such point. The samples are those of `trace`.
    """

    names: Sequence[str]
    found: Array
    reference: Array
    absent: Array
    fs: float
    trace: Array | None = None


def f1_sums(found: Array, true: Array) -> tuple[float, float]:
    """The F1 of flags against the true ones, in percent."""
    return 200.0 * np.count_nonzero(found & true), float(found.sum() + true.sum())


def _error_sums(name: str, errors: Array, wanted: Array) -> Sums:
    paired = errors[~np.isnan(errors)]
    misses = _TRACE_OF_A_MISS * (np.count_nonzero(wanted) - len(paired))
    return {
        f"{name}mean_ms": (float(paired.sum()), len(paired)),
        f"{name}mae_ms": (np.abs(paired).sum() + TOLERANCE_MS * misses, len(paired) + misses),
    }


def mark_sums(marked: Marked) -> Sums:
    """F1 and MAE over all points, and the mean error and MAE of each point and interval."""
    found, wanted = ~np.isnan(marked.found), ~np.isnan(marked.reference)
    errors = (marked.found - marked.reference) * 1000 / marked.fs
    errors[np.abs(errors) > TOLERANCE_MS] = np.nan
    # Labels with no mark at all, such as bare beat positions, give no F1.
    claimed = np.count_nonzero(found & (wanted | marked.absent)) * wanted.any()
    sums = {
        "f1": (200.0 * np.count_nonzero(~np.isnan(errors)), float(claimed + wanted.sum())),
        "mae_ms": _error_sums("", errors.ravel(), wanted)["mae_ms"],
    }
    column = {name: i for i, name in enumerate(marked.names)}
    for name, i in column.items():
        sums |= _error_sums(f"{name}_", errors[:, i], wanted[:, i])
    for name, ends in INTERVAL_ENDS.items():
        if all(POINTS[end] in column for end in ends):
            first, last = (column[POINTS[end]] for end in ends)
            both = wanted[:, first] & wanted[:, last]
            sums |= _error_sums(name.removesuffix("ms"), errors[:, last] - errors[:, first], both)
    return sums


def is_better_higher(metric: str) -> bool:
    """Whether a higher value of a logged metric is the better one."""
    return metric.endswith(("f1", "accuracy", "auc", "r2"))
