"""Giving like beats their R peak at the same place, to a fraction of a sample.

Where R and S are equally tall, a beat's largest deflection is now one and now the other. RR would
hop with it, and the variability of the rate would read several times too high.
"""

import numpy as np

from ecgnn._arrays import either, in_each_row
from ecgnn.basics.types import Array
from ecgnn.dsp.beat_types import type_beats
from ecgnn.dsp.stats import vertex, windows

# In ticks of 4 ms: the part of a QRS that is compared, and how far its middle may be misplaced.
_HALF_QRS, _REACH = 18, 6
_TICKS = np.arange(-_HALF_QRS - _REACH - 1, _HALF_QRS + _REACH + 2)
_TAPER = np.hanning(2 * _HALF_QRS + 3)[1:-1, None].astype(np.float32) ** 0.5
_SHIFTED = np.arange(2 * _REACH + 1)[:, None] + np.arange(2 * _HALF_QRS + 1)  # shift, tick
_NEIGHBOURS = np.array([-1, 0, 1])


def _shifts(slopes: Array, alike: Array) -> Array:
    """By how many ticks each of ``(beats, ticks, leads)`` lies later than the sum of its like."""
    beats, width = slopes.shape[0], _SHIFTED.shape[1] * slopes.shape[2]
    middles = (slopes[:, _REACH:-_REACH] * _TAPER).reshape(beats, width)
    templates = alike.astype(np.float32) @ middles
    shifted = slopes.take(_SHIFTED, axis=1).reshape(beats, len(_SHIFTED), width)
    match = (shifted @ templates[:, :, None])[:, :, 0]  # beat, shift
    best = match[:, 1:-1].argmax(axis=1) + 1
    around = in_each_row(match, best[:, None] + _NEIGHBOURS)
    return best - _REACH + vertex(around[:, 0], around[:, 1], around[:, 2])


def steady_r_peaks(
    signal: Array, tick: int, r_peak: Array, middle: Array, shape: Array, shown: Array
) -> Array:
    """The R peaks of beats that have their QRS's `middle` and its `shape` in ``(samples, leads)``.

    A beat that is like no other keeps its own. `tick` is the samples in 4 ms, and `shown` says
    which leads count in each beat.
    """

    def aligned() -> Array:
        types = type_beats(shape)
        alike = types[:, None] == types
        pieces = windows(signal, middle, tick * _TICKS)
        slopes = (pieces[:, 2:] - pieces[:, :-2]) * shown[:, None]
        same_place = np.rint(middle) + tick * _shifts(
            slopes / (np.abs(slopes).max() + 1e-30), alike
        )
        # Of the like beats' own peaks, the one a third of the way along: R, if S is as frequent.
        own_peaks = np.sort(np.where(alike, r_peak - same_place, np.inf))
        third = (alike.sum(axis=1) - 1) // 3
        return same_place + in_each_row(own_peaks, third[:, None])[:, 0]

    return either(r_peak.shape[0] > 1, aligned, lambda: r_peak)
