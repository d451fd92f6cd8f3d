"""Beat typing by QRS shape, and the choice of the dominant type."""

import numpy as np

from ecgnn._arrays import either, full, repeat, surely, whole
from ecgnn._types import Array
from ecgnn.dsp.stats import nanquantile

ALIKE = 0.72
CANDIDATES = 200
AS_NARROW = 1.15  # times the narrowest class's QRS width


def mean_shape(shapes: Array) -> Array:
    """Of ``(beats, points, leads)``: each lead's mean over the beats that show it."""
    return np.asarray(shapes.sum(axis=0) / np.maximum(shapes.any(axis=1).sum(axis=0), 1))


def likeness(a: Array, b: Array) -> Array:
    """Of each pair of ``(beats, points, leads)`` shapes: 1 if equal, and 0 if unrelated.

    A lead that is zero in a beat is not known there, and is left out of its comparisons.
    """
    energy_a, energy_b = (a * a).sum(axis=1), (b * b).sum(axis=1)
    shared_energy = energy_a @ np.sign(energy_b).T + np.sign(energy_a) @ energy_b.T
    return 2 * (a.reshape(a.shape[0], -1) @ b.reshape(b.shape[0], -1).T) / (shared_energy + 1e-30)


def _completed(shapes: Array) -> Array:
    """With a lead's usual shape wherever a beat does not show it, as in a print of 3 by 4 leads."""
    unknown = (shapes == 0).all(axis=1)[:, None]

    def with_usual() -> Array:
        beats, points, leads = shapes.shape[0], shapes.shape[1], shapes.shape[2]
        known = np.where(unknown, np.nan, shapes).reshape(beats, points * leads)
        usual = nanquantile(known.T, 0.5).reshape(points, leads)
        return np.where(unknown & ~np.isnan(usual), usual, shapes).astype(np.float32)

    return either(unknown.any(), with_usual, lambda: shapes)


def type_beats(shapes: Array, alike: float = ALIKE) -> Array:
    """A class number for each row of `shapes`. Class 0 forms around the most typical beat.

    Beats that resemble none of the classes get a number of their own.
    """
    beats = shapes.shape[0]
    if surely(beats == 0):
        return np.empty(0, int)
    shapes = (shapes / (np.abs(shapes).max() + 1e-30)).astype(np.float32)
    shapes = shapes if shapes.ndim == 3 else shapes.reshape(beats, -1, 1)
    candidates = _completed(shapes[:: beats // CANDIDATES + 1])
    near = likeness(candidates, shapes) > alike  # candidate, beat
    if surely(near.all()):
        return np.zeros(beats, int)

    def add_class(number: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        unclassed_near, types = state
        members = unclassed_near[unclassed_near.sum(axis=1).argmax()]
        return unclassed_near & ~members, np.where(members, number, types)

    _, types = repeat(beats, add_class, (near, full(-1, beats)), lambda state: state[0].any())
    return np.where(types < 0, types.max() + np.cumsum(types < 0), types)


def dominant_type(types: Array, qrs_width: Array) -> int:
    """The most frequent class, or a clearly narrower one that is at least half as frequent.

    The second rule picks the conducted beats in bigeminy.
    """
    counts = np.bincount(types)
    rivals = np.flatnonzero(2 * counts >= counts.max())
    if surely(rivals.shape[0] == 1):
        return int(rivals[0])
    widths = nanquantile(np.where(types == rivals[:, None], qrs_width, np.nan), 0.5)
    widths = np.fmin(widths, np.inf)  # a class whose width is not known is the widest
    narrow = rivals[widths <= AS_NARROW * widths.min()]
    return whole(narrow[counts[narrow].argmax()])
