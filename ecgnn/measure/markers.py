"""Where the marks of a stretch come from: a method, or labels that are given."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from ecgnn._arrays import either, full, put, surely
from ecgnn._waves import ALL_LEADS, NO_BEAT, QRS, P, T, Waves
from ecgnn.dsp.spans import merged
from ecgnn.errors import InputError
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Beliefs, Marks, Method
from ecgnn.methods.neural.beats import points_of_beats
from ecgnn.methods.neural.decode import Spans
from ecgnn.runtime.model import CONTEXT_FS

_SHORTEST_SECONDS = 0.1


class Marker(Protocol):
    """Gives the marks of any stretch of a recording, at its rate `fs`."""

    aligns: bool  # whether its R peaks are to be moved to the same place in like beats
    fs: float
    chunk_seconds: float
    margin_seconds: float
    thresholds: Mapping[str, Any]

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks: ...


class MethodMarker:
    """Runs a method on the leads that are not flat. With no usable lead, nothing is readable."""

    aligns = True

    def __init__(self, method: Method) -> None:
        self._method, self.fs, self.thresholds = method, method.fs, method.thresholds
        self.chunk_seconds, self.margin_seconds = method.chunk_seconds, method.margin_seconds

    def _from_leads(self, stretch: Stretch, leads: Sequence[str], alive: Any) -> Marks:
        signal, absent = stretch.signal, stretch.absent
        if surely(alive.shape[0] == signal.shape[1]):
            return self._method(signal, leads, absent if absent.any() else None)
        names, absent = [leads[i] for i in alive] if leads else (), absent.T[alive].T
        marks = self._method(signal.T[alive].T, names, None if surely(~absent.any()) else absent)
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


class GivenMarker:
    """Hands out labels, such as those of a ``.waves.csv`` file. They count at `record_fs`.

    The rows for all leads make the beats, as a network's all-lead waves do. The other rows go to
    the beat whose wave of that kind they overlap.
    """

    aligns, fs, chunk_seconds, margin_seconds = False, CONTEXT_FS, 65.536, 3.0

    def __init__(self, labels: Waves, record_fs: float) -> None:
        if len(labels) and not ((labels.lead == ALL_LEADS) & (labels.wave == QRS)).any():
            raise InputError("The labels have no QRS of the lead `all`, so they give no beats.")
        labels = labels[np.lexsort((labels.start, labels.lead))]
        self._labels = labels.moved(self.fs / record_fs, 0)
        self.thresholds: Mapping[str, Any] = {}

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks:
        labels = self._labels.moved(1, -stretch.start)
        labels = labels[(labels.start >= 0) & (labels.end < len(stretch.signal))]
        p, qrs, t = (labels[(labels.lead == ALL_LEADS) & (labels.wave == k)] for k in (P, QRS, T))
        # An all-lead T has only its end. It begins where the QRS before it ends.
        t.onset = np.append(qrs.end, -np.inf)[np.searchsorted(qrs.end, t.end) - 1]
        points, conducted = points_of_beats(
            *(
                Spans(x.lead, x.wave, x.start, x.end, x.onset, x.offset, x.confidence)
                for x in (p, qrs, t)
            )
        )
        own = labels[labels.lead != ALL_LEADS]
        own.beat = np.full(len(own), NO_BEAT, np.int32)
        for wave, (first, last) in enumerate(((0, 1), (2, 3), (3, 4))):
            rows, whole = (
                own.wave == wave,
                np.flatnonzero(~np.isnan(points[:, first] + points[:, last])),
            )
            nearest = np.searchsorted(points[whole, last], own.start[rows])
            overlaps = np.append(points[whole, first], np.inf)[nearest] <= own.end[rows]
            own.beat[rows] = np.where(overlaps, np.append(whole, NO_BEAT)[nearest], NO_BEAT)
        r_peak = np.where(np.isnan(qrs.peak), qrs.centre, qrs.peak)
        flat, blocked_p = stretch.high == stretch.low, np.column_stack([p.start, p.end])[~conducted]
        return Marks(own, r_peak, points, flat, Beliefs.none(len(qrs)), blocked_p=blocked_p)
