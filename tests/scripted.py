"""Stand-ins for a method, whose marks a test knows exactly, and signals to go with them."""

from dataclasses import dataclass

import numpy as np

import ecgnn
from ecgnn.basics.waves import Waves
from ecgnn.core.spans import runs
from ecgnn.core.tables import NO_EXTRAS, Beliefs, Marks
from ecgnn.runtime.model import Identity

FS = 250


@dataclass
class Beat:
    """A beat whose QRS begins at `at` seconds. Durations are in ms; `pr=nan` has no P wave."""

    at: float
    pr: float = 160
    p: float = 100
    qrs: float = 96
    qt: float = 400
    height: float = 1.0
    kind: str = "N"
    af: bool = False

    @property
    def points(self):
        ms = np.array([-self.pr, self.p - self.pr, 0, self.qrs, self.qt])
        return (self.at + ms / 1000) * FS

    @property
    def r_peak(self):
        return (self.at + self.qrs / 2000) * FS


def steady(count, rr=1.0, start=0.6, **fields):
    return [Beat(start + rr * i, **fields) for i in range(count)]


def drawn(beats, seconds, gains=(1.0,), noise_mv=0.002):
    """A triangle for each QRS, then a segment that starts at 0 and climbs 1 mV a second."""
    trace, sample = np.zeros(round(seconds * FS)), np.arange(round(seconds * FS))
    for beat in beats:
        onset, offset, end = beat.points[2:]
        near = slice(max(int(onset), 0), int(onset) + FS)
        corners = onset, beat.r_peak, offset, offset + 0.12 * FS, np.fmax(end, offset + 0.16 * FS)
        trace[near] += np.interp(sample[near], corners, (0, beat.height, 0, 0.12, 0))
    noise = np.random.default_rng(0).normal(0, noise_mv, (len(trace), len(gains)))
    return trace[:, None] * gains + noise


class Scripted:
    """Marks what it was told to, in a recording of one chunk. Spans are in seconds."""

    fs, chunk_seconds, margin_seconds, streams = FS, 1e6, 0, False
    identity, extras = Identity("scripted", "1", "0" * 64), NO_EXTRAS

    def __init__(
        self, beats, unreadable=(), blocked_p=(), vf=(), failed=(), thresholds=None, **beliefs
    ):
        self.beats, self.failed, self.beliefs = beats, list(failed), beliefs
        self.spans = [
            np.reshape(spans, (-1, 2)) * float(FS) for spans in (unreadable, blocked_p, vf)
        ]
        self.thresholds = thresholds or {}

    def __call__(self, signal, leads, missing, slowing):
        failed, beliefs = np.zeros(len(leads), bool), Beliefs.none(len(self.beats))
        failed[self.failed] = True
        for name, value in self.beliefs.items():
            getattr(beliefs, name)[:] = value
        r_peak = np.array([beat.r_peak for beat in self.beats], float)
        points = np.reshape([beat.points for beat in self.beats], (-1, 5))
        rows = [(0, i, 1, p[2], r_peak[i], p[3], 1) for i, p in enumerate(points)]
        return Marks(Waves.from_rows(rows), r_peak, points, failed, beliefs, *self.spans)


class Spotter:
    """Marks each triangle of the first lead, wherever a chunk or a stream's window is cut.

    The second lead is a flag: a step up is unreadable, and a step down is a blocked P wave.
    """

    fs, chunk_seconds, margin_seconds, streams = FS, 8, 2, True
    identity, extras = Scripted.identity, NO_EXTRAS

    def __init__(self):
        self.thresholds = {}

    def __call__(self, signal, leads, missing, slowing):
        trace, flag = (signal - np.quantile(signal, 0.15, axis=0)).T
        at = [(a + trace[a:b].argmax()) / FS - 0.048 for a, b in runs(trace > 0.5)]
        return Scripted([Beat(t) for t in at], runs(flag > 0.5) / FS, runs(flag < -0.5) / FS)(
            signal, leads, missing, slowing
        )


def delineator_of(method, **options):
    delineator = ecgnn.Delineator("threshold", **options)
    delineator._method = method
    return delineator
