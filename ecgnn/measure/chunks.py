"""A recording of any length as overlapping chunks."""

import math
from typing import Any

import numpy as np

from ecgnn._arrays import either, whole
from ecgnn.basics.types import Array
from ecgnn.measure.markers import Marker
from ecgnn.measure.signal import Fetch, Stretch, read_stretch
from ecgnn.runtime.model import CONTEXT_STRIDE

_CLEAR_OF_BEAT_SECONDS = 0.08
_PULSE_SECONDS = (0.1, 3.0)  # the shortest and longest calibration pulse, with its baseline
_PULSE_LEVELS = 4
_PULSE_LEADS = 3


def _on_grid(seconds: float, fs: float) -> int:
    return math.ceil(seconds * fs / CONTEXT_STRIDE) * CONTEXT_STRIDE


def _pulse_length(tail: Array, fs: float) -> Any:
    """Of a square pulse that is the same in all leads, in ``(samples, leads)`` read backwards."""
    length = (tail != tail[:, :1]).any(axis=1).argmax()
    levels = 1 + (np.diff(np.sort(tail[:length, 0])) != 0).sum()
    return whole(
        length * ((levels > 1) & (levels <= _PULSE_LEVELS) & (length > _PULSE_SECONDS[0] * fs))
    )


def _without_calibration_pulse(fetch: Fetch, samples: int, fs: float) -> Any:
    """The recording's length up to the pulse that some carts append."""
    last = fetch(samples - 1, samples)[0]

    def pulse_length() -> Any:
        first = whole(np.maximum(samples - np.rint(_PULSE_SECONDS[1] * fs), 0))
        return _pulse_length(fetch(first, samples)[::-1], fs)

    may_have_one = (last.shape[0] >= _PULSE_LEADS) & (last == last[0]).all()
    return samples - either(may_have_one, pulse_length, lambda: 0)


class Chunks:
    """The `count` chunks in which a marker reads a recording. Each owns its middle part."""

    def __init__(
        self,
        marker: Marker,
        fetch: Fetch,
        samples: int,
        fs: float,
        slowing: float = 1.0,
        calibrated: bool = True,
    ) -> None:
        self._facts = slowing, calibrated
        self._samples = end = _without_calibration_pulse(fetch, samples, fs)
        self._fetch: Fetch = lambda start, stop: fetch(start, np.minimum(stop, end))
        self._rates, self._step = (fs, marker.fs), fs / marker.fs
        # These three count at the marker's rate.
        self._total = whole((end - 1) / self._step + 1e-9) + 1
        self._size = _on_grid(marker.chunk_seconds, marker.fs)
        self._margin = _on_grid(marker.margin_seconds, marker.fs)
        self.count = whole(np.maximum(np.rint(self._total / self._size), 1))

    def read(self, number: int) -> tuple[Stretch, tuple[Any, Any]]:
        """A chunk with its margins, and the caller's samples that are its own."""
        is_last, start = number == self.count - 1, number * self._size
        stop = whole(np.where(is_last, self._total, start + self._size))
        first = whole(np.maximum(start - self._margin, 0))
        after = whole(np.minimum(stop + self._margin, self._total))
        own_end = np.where(is_last, self._samples, np.rint(stop * self._step))
        own = whole(np.rint(start * self._step)), whole(own_end)
        return read_stretch(self._fetch, *self._rates, first, after, *self._facts), own

    def cut_after(self, number: int, r_peak: Array) -> Any:
        """Where a chunk's beats end: clear of any beat, so that both chunks agree whose it is."""
        cut = np.where(number == self.count - 1, np.inf, (number + 1) * self._size * self._step)
        clear = _CLEAR_OF_BEAT_SECONDS * self._rates[0]
        near = r_peak[np.abs(r_peak - cut) < clear]
        return np.maximum(cut, near.max(initial=-np.inf) + clear)
