"""Where the marks of a stretch come from. `corrected_marks` has the other marker."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ecgnn._arrays import either, full, put, surely
from ecgnn._waves import ALL_LEADS
from ecgnn.dsp.spans import merged
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks, Method

_SHORTEST_SECONDS = 0.1


class Marker(Protocol):
    """Gives the marks of any stretch of a recording, at its rate `fs`."""

    fs: float
    chunk_seconds: float
    margin_seconds: float
    thresholds: Mapping[str, Any]

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks: ...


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
        hopeless = (marks.r_peak.shape[0] == 0) & marks.failed.all()
        hopeless &= marks.fibrillation.shape[0] == 0
        if not surely(~hopeless):
            everything = full(samples, 1, 2) * np.array([0.0, 1.0])
            marks.unreadable = merged(marks.unreadable, everything[full(hopeless, 1)])
        return marks
