"""Which beats are paced, from the spikes before them and from their shape."""

import numpy as np

from ecgnn._arrays import either
from ecgnn.basics.types import Array
from ecgnn.basics.waves import QRS_ON
from ecgnn.methods.base import Marks

# The seconds from a spike to the QRS onset, if it paces the ventricle or the atrium.
_VENTRICULAR_LAG_S, _ATRIAL_LAG_S = (-0.03, 0.09), (0.09, 0.4)
_SAME_LAG_S = 0.01
_LEAST_BEATS, _LEAST_SHARE_OF_SPIKES = 3, 1 / 3  # with the same lag; stray impulses have any
_PACED_SHAPE = 0.5  # the network's belief, which enough of a stretch's beats must reach:
_LEAST_SHAPES, _LEAST_SHARE_OF_SHAPES = 2, 0.06


def _led_by_spikes(onsets: Array, spikes: Array, lags: tuple[float, float]) -> tuple[Array, Array]:
    """Which beats have a spike at such a lag, and whether other beats keep that same lag."""
    lag = onsets - np.concatenate([[np.nan], spikes])[np.searchsorted(spikes, onsets - lags[0])]
    led = lag < lags[1]
    alike = (led & (np.abs(lag[:, None] - lag) < _SAME_LAG_S)).sum(axis=1)
    return led, alike.max(initial=0) >= np.maximum(
        _LEAST_BEATS, _LEAST_SHARE_OF_SPIKES * spikes.shape[0]
    )


def paced_beats(marks: Marks, spikes: Array, fs: float) -> tuple[Array, Array]:
    """Whether each beat is paced at all, and whether its ventricle is. `spikes` count at `fs`."""
    by_shape = marks.beliefs.paced > _PACED_SHAPE
    by_shape &= by_shape.sum() >= np.maximum(
        _LEAST_SHAPES, _LEAST_SHARE_OF_SHAPES * by_shape.shape[0]
    )

    def with_spikes() -> tuple[Array, Array]:
        onsets = np.fmin(marks.points[:, QRS_ON], marks.r_peak) / fs
        seconds = spikes.mean(axis=1) / fs
        led, steady = _led_by_spikes(onsets, seconds, _VENTRICULAR_LAG_S)
        ventricle = by_shape | (led & (steady | by_shape.any()))
        led, steady = _led_by_spikes(onsets, seconds, _ATRIAL_LAG_S)
        return ventricle | (led & steady), ventricle

    return either(spikes.shape[0] > 0, with_spikes, lambda: (by_shape, by_shape))
