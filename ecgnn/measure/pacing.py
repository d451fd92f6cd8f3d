"""Which beats are paced, from the spikes before them and from their shape."""

from functools import partial

import numpy as np

from ecgnn._arrays import either
from ecgnn._types import Array
from ecgnn._waves import QRS_ON
from ecgnn.dsp.gaps import bridge_gaps
from ecgnn.dsp.spikes import find_spikes, without_spikes
from ecgnn.methods.base import Marks
from ecgnn.record import Record

# The seconds from a spike to the QRS onset, if it paces the ventricle or the atrium.
_VENTRICULAR_LAG_S, _ATRIAL_LAG_S = (-0.03, 0.09), (0.09, 0.4)
_SAME_LAG_S = 0.01
_LEAST_BEATS, _LEAST_SHARE_OF_SPIKES = 3, 1 / 3  # with the same lag; stray impulses have any
_PACED_SHAPE = 0.5  # the network's belief, which enough of a stretch's beats must reach:
_LEAST_SHAPES, _LEAST_SHARE_OF_SHAPES = 2, 0.06
_CONTEXT_S = 2.0  # about a window, against which its spikes stand out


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


def _window_without_spikes(record: Record, start: int, stop: int) -> Array:
    reach = round(_CONTEXT_S * record.fs)
    origin = max(start - reach, 0)
    traces = record.window(origin, stop + reach).T
    spikes = find_spikes(bridge_gaps(traces.T)[0].T, record.fs)
    return without_spikes(traces, spikes).T[start - origin : stop - origin]


def despiked(record: Record) -> Record:
    """The recording as amplitudes are read from it: with a straight line across each spike."""
    loader = partial(_window_without_spikes, record)
    plain = Record._lazy(loader, record.n_samples, record.fs, record.leads, record.calibrated)
    plain._slowing = record._slowing
    return plain
