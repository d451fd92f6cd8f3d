"""Order statistics that skip NaN, several times faster than NumPy's on small arrays."""

import numpy as np

from ecgnn._arrays import full, primitive, put
from ecgnn.basics.types import Array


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


def runs(flags: Array) -> Array:
    """``(runs, 2)``: the start and stop of each stretch where `flags` is true."""
    padded = np.concatenate([[False], flags, [False]])
    return np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2)


def runs_in_rows(flags: Array) -> tuple[Array, Array, Array]:
    """The row, start and stop of each of the `runs` in a table of flags."""
    width = flags.shape[1] + 1  # with a false column, so that no run goes on in the next row
    found = runs(np.concatenate([flags, full(False, flags.shape[0], 1)], axis=1).ravel())
    row = found[:, 0] // width
    return row, found[:, 0] - row * width, found[:, 1] - row * width


def covered(spans: Array, length: int) -> Array:
    """The flags of which these are the `runs`."""
    level = full(0, length + 1)
    return np.cumsum(put(level, spans[:, 0], 1) - put(level, spans[:, 1], 1))[:-1] > 0


def first_and_last(apart: Array, count: int) -> tuple[Array, Array]:
    """Which of `count` items begin a group and which end one, given which neighbours are apart."""
    edges = np.concatenate([[True], apart, [True]])
    return edges[:count], edges[1 : count + 1]
