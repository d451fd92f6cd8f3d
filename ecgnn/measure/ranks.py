"""Means, medians and quartiles that skip NaN, and are NaN where there is no number.

A summary takes a dozen of them from about ten beats each, where NumPy's own spend nearly all of
their time on checks.
"""

import math
from typing import Any

import numpy as np

from ecgnn._arrays import primitive
from ecgnn.basics.types import Array

_FEW = 2000


def _quantile(ordered: list[float], count: int, share: float) -> float:
    """Linearly interpolated among the first `count` values."""
    if not count:
        return math.nan
    at = share * (count - 1)
    below, above = ordered[math.floor(at)], ordered[math.ceil(at)]
    return below + at % 1 * (above - below)


@primitive
def mean(values: Array) -> Any:
    """Of a vector that holds no NaN."""
    return values.sum() / len(values) if len(values) else np.float64("nan")


@primitive
def median(values: Array) -> Any:
    """Of a vector."""
    ordered = sorted(value for value in values.tolist() if not math.isnan(value))
    return np.float64(_quantile(ordered, len(ordered), 0.5))


def _ordered_rows(table: Array) -> list[tuple[list[float], int]]:
    """Each row sorted, which puts NaN last, and how many numbers it has."""
    counts = (table.shape[1] - np.isnan(table).sum(axis=1)).tolist()
    ordered = np.sort(table, axis=1)
    # Lists are quicker to index, but a day of beats would fill the memory as Python's floats.
    return list(zip(ordered.tolist() if table.size < _FEW else ordered, counts, strict=True))


def medians(table: Array) -> list[float]:
    """The median of each row."""
    return [
        (row[(count - 1) // 2] + row[count // 2]) / 2 if count else math.nan
        for row, count in _ordered_rows(table)
    ]


@primitive
def quartiles(table: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's first quartile, median and third quartile, and how many numbers it has."""
    rows = _ordered_rows(table)
    lower, middle, upper = np.array(
        [[_quantile(*row, q) for row in rows] for q in (0.25, 0.5, 0.75)]
    )
    return lower, middle, upper, np.array([count for _, count in rows])
