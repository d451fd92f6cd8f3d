"""Stretches of time as ``(spans, 2)`` arrays: each row is a start and the position after the end.

All but `merged` expect spans that are in order and apart, as `merged` leaves them.
"""

from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.arrays import either, full, places, put, surely

NO_SPANS = np.empty((0, 2))
NO_SPANS.flags.writeable = False
_FALSE, _TRUE = np.array([False]), np.array([True])


def merged(*parts: Array) -> Array:
    """The union of several sets of spans."""
    if surely(sum(part.shape[0] for part in parts) == 0):
        return NO_SPANS
    spans = np.concatenate([NO_SPANS, *parts])

    def union() -> Array:
        starts, stops = np.sort(spans[:, 0]), np.sort(spans[:, 1])
        is_first, is_last = first_and_last(starts[1:] > stops[:-1], spans.shape[0])
        return np.column_stack([starts[is_first], stops[is_last]])

    return either(spans.shape[0] > 1, union, lambda: spans)


def within(spans: Array, start: float, stop: float) -> Array:
    """The parts of the spans that lie between two positions."""
    if surely(spans.shape[0] == 0):
        return spans
    spans = np.clip(spans, start, stop)
    return spans[spans[:, 1] > spans[:, 0]]


def overlap(spans: Array, first: Array, last: Array) -> Array:
    """Whether each stretch from `first` to `last` meets a span. NaN stands for the other end."""

    def meets() -> Array:
        begun = np.searchsorted(spans[:, 0], np.fmax(first, last), side="right")
        ended = np.searchsorted(spans[:, 1], np.fmin(first, last), side="right")
        return begun > ended

    return either(spans.shape[0] > 0, meets, lambda: first + last > np.inf)  # or none does


def _outside(spans: Array) -> Array:
    return np.concatenate([[-np.inf], spans.ravel(), [np.inf]]).reshape(-1, 2)


def without(spans: Array, holes: Array) -> Array:
    """The parts of the spans that lie in no hole."""
    if surely(spans.shape[0] * holes.shape[0] == 0):
        return spans
    return within(_outside(merged(_outside(spans), holes)), -np.inf, np.inf)


def widened(spans: Array, margin: float) -> Array:
    """With a margin on both sides. They may then overlap."""
    return spans + margin * np.array([-1, 1])


def total(spans: Array) -> Any:
    """The summed length of the spans."""
    return 0.0 if surely(spans.shape[0] == 0) else (spans[:, 1] - spans[:, 0]).sum()


def runs(flags: Array) -> Array:
    """``(runs, 2)``: the start and stop of each stretch where `flags` is true."""
    padded = np.concatenate([_FALSE, flags, _FALSE])
    return places(padded[1:] != padded[:-1]).reshape(-1, 2)


def runs_in_rows(flags: Array) -> tuple[Array, Array, Array]:
    """The row, start and stop of each of the `runs` in a table of flags."""
    width = flags.shape[1] + 1  # with a false column, so that no run goes on in the next row
    found = runs(np.concatenate([flags, full(False, flags.shape[0], 1)], axis=1).ravel())
    row = found[:, 0] // width
    in_row = found - (row * width)[:, None]
    return row, in_row[:, 0], in_row[:, 1]


def covered(spans: Array, length: int) -> Array:
    """The flags of which these are the `runs`."""
    level = full(0, length + 1)
    return np.cumsum(put(level, spans[:, 0], 1) - put(level, spans[:, 1], 1))[:-1] > 0


def first_and_last(apart: Array, count: int) -> tuple[Array, Array]:
    """Which of `count` items begin a group and which end one, given which neighbours are apart."""
    edges = np.concatenate([_TRUE, apart, _TRUE])
    return edges[:count], edges[1 : count + 1]
