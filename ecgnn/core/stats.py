"""Means, medians and quantiles that skip NaN, and samples read about a position.

A summary takes a dozen statistics from about ten beats each, where NumPy's own spend nearly all
of their time on checks.
"""

import math
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.arrays import primitive


@primitive
def nanquantile(values: Array, q: float | Array) -> Array:
    """The linearly interpolated quantile along the last axis; NaN where all are NaN."""
    if values.shape[-1] == 0:
        return np.full(values.shape[:-1], np.nan)
    ordered = np.sort(values, axis=-1)
    last = np.maximum((~np.isnan(ordered)).sum(axis=-1) - 1, 0)
    at = last * q
    low = at.astype(np.intp)
    rows = np.arange(last.size).reshape(last.shape) * values.shape[-1]
    flat = ordered.ravel()
    below, above = flat[rows + low], flat[rows + np.minimum(low + 1, last)]
    return below + (at - low) * (above - below)


def nanmedian(values: Array) -> Array:
    if values.ndim > 1:
        return nanquantile(values, 0.5)
    ordered = np.sort(values[~np.isnan(values)])
    count = len(ordered)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else np.array(np.nan)


def windows(signal: Array, centres: Array, offsets: Array) -> Array:
    """``signal[centre + offset]`` for every pair, with the signal's ends repeated."""
    at = np.rint(centres).astype(np.intp)[..., None] + offsets
    return signal.take(at, axis=0, mode="clip")


def vertex(before: Array, at: Array, after: Array) -> Array:
    """How far the top of the parabola through three samples lies from the middle one."""
    bend = np.minimum(before - 2 * at + after, -1e-30)
    return np.minimum(np.maximum(0.5 * (before - after) / bend, -0.5), 0.5)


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
