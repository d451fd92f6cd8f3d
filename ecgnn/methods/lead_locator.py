"""The MLP locators that move each lead's own boundaries, from the trace around them.

They also read what the context network cannot see, because it scales each lead by itself: how
tall a wave is beside the same wave in the other leads.
"""

from dataclasses import replace
from functools import cache

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, QRS, Waves
from ecgnn.core.stats import nanmedian
from ecgnn.runtime.model import Model

SCALARS = 10  # the features that follow the window's samples and slopes
_NEIGHBOURS = np.array([-2, -1, 1, 2])


def _cells(waves: Waves) -> tuple[Array, tuple[Array, Array, Array]]:
    """The rows that belong to a beat, and their places in a ``(3, beats, leads)`` grid."""
    rows = (waves.beat != NO_BEAT).nonzero()[0]
    wave, beat, lead = np.array([waves.wave, waves.beat, waves.lead], np.intp).take(rows, axis=1)
    return rows, (wave, beat, lead)


@cache
def _with_slopes(width: int) -> Array:
    """Maps a window to its samples less the middle one, and then to its slopes."""
    levels = np.eye(width, dtype=np.float32)
    slopes = np.diff(levels, axis=1)
    levels[width // 2] -= 1
    return np.hstack([levels, slopes])


@cache
def _part_means(width: int) -> tuple[Array, Array]:
    """Matrices for the mean of each of the two parts of `_with_slopes`, and for spreading those."""
    parts = np.repeat(np.eye(2, dtype=np.float32), (width, width - 1), axis=1)
    return np.ascontiguousarray((parts / parts.sum(axis=1, keepdims=True)).T), parts


def lead_features(traces: Array, waves: Waves, beats: int, width: int) -> tuple[Array, Array]:
    """``(6, beats * leads, features)`` and the ``(6, beats * leads)`` boundaries they describe.

    `traces` is ``(leads, samples)``, in any unit. A boundary that is absent is NaN.
    """
    leads, samples = traces.shape
    rows, (wave, beat, lead) = _cells(waves)
    columns = waves.start, waves.end, waves.peak, waves.confidence, waves.onset, waves.offset
    grid = np.full((3, len(columns), beats, leads), np.nan)  # wave, column, beat, lead
    grid[wave, :, beat, lead] = np.array(columns).T[rows]
    marks, peak, confidence, centres = grid[:, :2], grid[:, 2:3], grid[:, 3:4], grid[:, 4:]
    at = np.minimum(np.rint(np.fmax(grid[:, :3], 0)).astype(np.intp), samples - 1)

    half = width // 2
    padded = np.empty((leads, samples + 2 * half), np.float32)
    padded[:, :half], padded[:, half:-half], padded[:, -half:] = (
        traces[:, :1],
        traces,
        traces[:, -1:],
    )
    flat = at + padded.shape[1] * np.arange(leads)
    level = padded.take(flat + half)
    height = (level[:, 2] - (level[:, 0] + level[:, 1]) / 2)[:, None]
    sign, tall = np.sign(height), np.abs(height)

    # Each window's levels and slopes, upright, each part over its own mean size. Matrix products
    # do this several times faster than broadcasting along so short an axis.
    views = np.ndarray((padded.size - 2 * half, width), np.float32, padded, strides=(4, 4))
    shape = views[flat[:, :2].ravel()] @ _with_slopes(width)
    to_means, to_parts = _part_means(width)
    size = (np.abs(shape) @ to_means).reshape(3, 2, beats, leads, 2)
    shape *= (sign[..., None] / (size + 1e-3 * tall[..., None] + 1e-30)).reshape(-1, 2) @ to_parts

    log_size = np.where(np.isnan(peak), np.nan, np.log(tall + 1e-30))
    usual = nanmedian(np.concatenate([marks, peak, log_size], axis=1))[..., None]
    among_leads, in_beat = log_size - usual[:, 3:], marks - usual[QRS, 2]
    others = in_beat.take(np.arange(beats) + _NEIGHBOURS[:, None], axis=2, mode="clip")
    unusual = _limited(in_beat[:, :, None] - others, 8).sum(axis=2) / len(_NEIGHBOURS)
    scalars = np.empty((SCALARS, *marks.shape), np.float32)
    for row, values in enumerate((
        (marks[:, 1:] - marks[:, :1]) / 25 - 1, (peak - marks) / 12, marks - at[:, :2],
        (marks - usual[:, :2]) / 3, unusual / 2, confidence, sign,
        among_leads, among_leads[QRS], log_size - log_size[QRS],
    )):  # fmt: skip
        scalars[row] = values
    scalars = _limited(scalars, 4).reshape(SCALARS, -1).T
    features = np.concatenate([np.arcsinh(shape), scalars], axis=1)
    return features.reshape(6, beats * leads, -1), centres.reshape(6, -1)


def _limited(values: Array, most: float) -> Array:
    """Clipped to ±`most`, and 0 where missing."""
    return np.where(np.isnan(values), 0, np.minimum(np.maximum(values, -most), most))


class LeadLocator:
    """An exported set of six locators: the onset and offset of P, QRS and T."""

    def __init__(self, model: Model) -> None:
        self._model, self._width = model, model.metadata["window"]["width"]

    def __call__(self, traces: Array, waves: Waves, beats: int) -> Waves:
        """The `waves`, which are in order of lead and time, with their boundaries moved."""
        features, centres = lead_features(traces, waves, beats, self._width)
        moved = (centres + self._model.run(features)).reshape(3, 2, beats, len(traces))
        moved = np.minimum(np.maximum(moved, 0), traces.shape[1] - 1)
        rows, (wave, beat, lead) = _cells(waves)
        onset, offset, peak = waves.onset.copy(), waves.offset.copy(), waves.peak
        onset[rows], offset[rows] = moved[wave, :, beat, lead].T
        onset, offset = np.minimum(onset, peak - 0.5), np.maximum(offset, peak + 0.5)
        # Two waves of a lead that now overlap meet halfway.
        i = np.flatnonzero((offset[:-1] > onset[1:]) & (waves.lead[:-1] == waves.lead[1:]))
        if len(i):
            offset[i] = onset[i + 1] = ((offset[i] + onset[i + 1]) / 2).clip(peak[i], peak[i + 1])
        return replace(waves, onset=onset, offset=offset)
