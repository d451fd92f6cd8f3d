"""Where the marks of a stretch come from. `corrected_marks` has the other marker."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ecgnn._arrays import convolved, either, full, put, surely
from ecgnn.basics.leads import RANGE_MV
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS
from ecgnn.dsp.spans import merged, overlap, within, without
from ecgnn.dsp.stats import runs
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks, Method

_SHORTEST_SECONDS = 0.1
_LEAST_FIBRILLATION_MV = 0.1  # peak to peak; defibrillators take less for asystole
_WANDER_S, _SIZE_S, _SHORTEST_FIBRILLATION_S, _ABOUT_A_BEAT_S = 0.8, 2.0, 2.0, 0.4
_FEW_BEATS = 3


class Marker(Protocol):
    """Gives the marks of any stretch of a recording, at its rate `fs`."""

    fs: float
    chunk_seconds: float
    margin_seconds: float
    thresholds: Mapping[str, Any]

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks: ...


def _smoothed(rows: Array, seconds: float, fs: float) -> Array:
    """Each row's running mean, under a Hann window of this length."""
    window = np.hanning(2 * round(seconds * fs / 2) + 1)
    return convolved(rows, window) / convolved(full(np.float32(1), 1, rows.shape[1]), window)


def _faint_spans(signal: Array, failed: Array, fs: float) -> Array:
    """Where no lead swings as far as fibrillation does, baseline wander apart."""
    traces = (signal * (~failed | failed.all())).T
    swings = traces - _smoothed(traces, _WANDER_S, fs)
    power = _smoothed(swings * swings, _SIZE_S, fs).max(axis=0)
    return 1.0 * runs(8 * power < _LEAST_FIBRILLATION_MV**2)  # a sine's power is its span² / 8


def _without_faint_rhythms(marks: Marks, stretch: Stretch, fs: float) -> tuple[Array, Array]:
    """The fibrillation and the unreadable spans, once faint ventricular rhythms are unreadable.

    A network sees shapes and not millivolts, so noise of a few µV can look like fibrillation.
    """
    in_vt = marks.beliefs.tachycardia > 0
    # Ordinary beats that are smaller than any ECG show that the units are wrong.
    wrong_units = ((~in_vt).sum() >= _FEW_BEATS) & (
        (stretch.high - stretch.low).max() < RANGE_MV[0]
    )

    def judged() -> tuple[Array, Array]:
        faint = _faint_spans(stretch.signal, marks.failed, fs)
        kept = without(marks.fibrillation, faint)
        kept = kept[kept[:, 1] - kept[:, 0] >= _SHORTEST_FIBRILLATION_S * fs]
        faint_beats = marks.r_peak[in_vt & overlap(faint, marks.r_peak, marks.r_peak)]
        about_beats = faint_beats[:, None] + _ABOUT_A_BEAT_S * fs * np.array([-1, 1])
        unreadable = merged(marks.unreadable, marks.fibrillation, about_beats)
        return kept, without(within(unreadable, 0, stretch.signal.shape[0]), kept)

    has_rhythm = in_vt.any() | (marks.fibrillation.shape[0] > 0)
    return either(has_rhythm & ~wrong_units, judged, lambda: (marks.fibrillation, marks.unreadable))


class MethodMarker:
    """Runs a method on the leads that are not flat. With no usable lead, nothing is readable."""

    def __init__(self, method: Method) -> None:
        self._method, self.fs, self.thresholds = method, method.fs, method.thresholds
        self.chunk_seconds, self.margin_seconds = method.chunk_seconds, method.margin_seconds

    def _from_leads(self, stretch: Stretch, leads: Sequence[str], alive: Any) -> Marks:
        signal, absent, slowing = stretch.signal, stretch.absent, stretch.slowing
        if surely(alive.shape[0] == signal.shape[1]):
            return self._method(signal, leads, absent if absent.any() else None, slowing)
        names, absent = [leads[i] for i in alive] if leads else (), absent.T[alive].T
        missing = None if surely(~absent.any()) else absent
        marks = self._method(signal.T[alive].T, names, missing, slowing)
        marks.failed = put(full(True, signal.shape[1]), alive, marks.failed)
        place = np.cumsum(put(full(0, signal.shape[1]), alive, 1)) - 1
        marks.off = marks.off.take(place, axis=1, mode="clip")
        if len(marks.waves):
            marks.waves.lead = np.append(alive, ALL_LEADS).astype(np.int16)[marks.waves.lead]
        return marks

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks:
        samples, alive = stretch.signal.shape[0], np.flatnonzero(stretch.high > stretch.low)
        marks = either(
            (alive.shape[0] > 0) & (samples >= _SHORTEST_SECONDS * self.fs),
            lambda: self._from_leads(stretch, leads, alive),
            lambda: Marks.nothing(stretch.signal.shape[1]),
        )
        if stretch.calibrated:
            marks.fibrillation, marks.unreadable = _without_faint_rhythms(marks, stretch, self.fs)
        hopeless = (marks.r_peak.shape[0] == 0) & marks.failed.all()
        hopeless &= marks.fibrillation.shape[0] == 0
        if not surely(~hopeless):
            everything = full(samples, 1, 2) * np.array([0.0, 1.0])
            marks.unreadable = merged(marks.unreadable, everything[full(hopeless, 1)])
        return marks
