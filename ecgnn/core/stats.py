"""Means, medians and quantiles that skip NaN, and samples read about a position.

A summary takes a dozen statistics from about ten beats each, where NumPy's own spend nearly all
of their time on checks.
"""

import math
from itertools import filterfalse
from typing import Any

import numpy as np

from ecgnn.basics.types import Array

_FEW = 2000  # values, which are sorted faster as a list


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


def _ordered_rows(table: Array) -> list[Any]:
    """Each row's numbers in order."""
    if table.size > _FEW:  # a day of beats would fill the memory as Python's floats
        return [np.sort(row[~np.isnan(row)]) for row in table]
    return [sorted(filterfalse(math.isnan, row)) for row in table.tolist()]


def _quantile(ordered: Any, share: float) -> Any:
    """Linearly interpolated."""
    if not len(ordered):
        return math.nan
    at = share * (len(ordered) - 1)
    below, above = ordered[int(at)], ordered[math.ceil(at)]
    return below + at % 1 * (above - below)


def _middle(ordered: Any) -> Any:
    count = len(ordered)
    return (ordered[(count - 1) // 2] + ordered[count // 2]) / 2 if count else math.nan


def mean(values: Array) -> Any:
    """Of a vector that holds no NaN."""
    return np.float64(sum(values.tolist()) / len(values) if len(values) else math.nan)


def median(values: Array) -> Any:
    """Of a vector."""
    return np.float64(_middle(sorted(filterfalse(math.isnan, values.tolist()))))


def medians(table: Array) -> Array:
    """Of each row of a table that has few rows."""
    return np.array([_middle(row) for row in _ordered_rows(table)])


def quartiles(table: Array) -> tuple[Array, Array, Array, Array]:
    """Each row's first quartile, median and third quartile, and how many numbers it has."""
    rows = _ordered_rows(table)
    found = np.array([[_quantile(row, share) for row in rows] for share in (0.25, 0.5, 0.75)])
    return found[0], found[1], found[2], np.array([len(row) for row in rows])
