"""A median beat made ready to measure, and the deflections within each of its waves."""

import math
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.resampling import resample
from ecgnn.measure.amplitudes import SMALLEST_WAVE_MV
from ecgnn.measure.median_beat import FINE_FS, MedianBeat

_SMOOTHING_MS = {"p": 20, "t": 40}  # the length of the parabola that is fitted about each sample
_ST_SHARE = 0.25  # of the time from the QRS offset to the T offset; the T wave is sought after it
_USUAL_QRS_MV = 1.5  # the tallest lead's peak to peak, assumed for a signal in counts


class Traces:
    """The leads of a median beat at 500 Hz or more, and the samples of each wave.

    Attributes
    ----------
    signal : array
        ``(samples, leads)``; NaN where the median beat is.
    ms : float
        The time from one sample to the next.
    mv_per_unit : float
        1, or for a signal in counts a guess, by which limits in mV can be applied to it.
    spans : dict
        The samples of ``p``, ``qrs``, ``st_t`` (QRS offset to T offset), ``t`` and ``qt``. A wave
        that has no marks has no entry.
    """

    def __init__(self, beat: MedianBeat) -> None:
        factor = math.ceil(FINE_FS / beat.fs)
        self.leads, self.fs, self.calibrated = beat.leads, beat.fs * factor, beat.calibrated
        self.ms = 1000 / self.fs
        bridged, missing = bridge_gaps(beat.signal)
        self.signal = resample(bridged, beat.fs, self.fs).astype(float)
        if missing is not None:
            self.signal[missing.repeat(factor, axis=0)[: len(self.signal)]] = np.nan
        tallest = np.ptp(np.nan_to_num(self.signal), axis=0).max() or 1
        self.mv_per_unit = 1.0 if beat.calibrated else _USUAL_QRS_MV / tallest
        at = {name: position * factor for name, position in beat._exact_marks.items()}
        self.qrs_onset, self.qrs_offset = at["qrs_onset"], at["qrs_offset"]
        self.t_offset = at["t_offset"]
        self.qrs_ms = (self.qrs_offset - self.qrs_onset) * self.ms
        self.qt_ms = (self.t_offset - self.qrs_onset) * self.ms
        spans = {
            "p": (at["p_onset"], at["p_offset"]),
            "qrs": (self.qrs_onset, self.qrs_offset),
            "st_t": (self.qrs_offset, self.t_offset),
            "t": (self.qrs_offset + _ST_SHARE * (self.t_offset - self.qrs_offset), self.t_offset),
            "qt": (self.qrs_onset, self.t_offset),
        }
        self.spans = {
            wave: slice(round(start), round(end) + 1)
            for wave, (start, end) in spans.items()
            if end >= start
        }

    def smoothed(self, wave: str, derivative: int = 0) -> Array:
        """`signal` smoothed as suits the P or T wave, or its slope per sample."""
        from scipy.signal import savgol_filter

        length = round(_SMOOTHING_MS[wave] / self.ms) | 1
        return savgol_filter(self.signal, length, 2, derivative, axis=0, mode="nearest")

    def area(self, wave: str) -> Array:
        """Each lead's net area over a span, in mV·ms; NaN if there is no such wave."""
        if wave not in self.spans:
            return np.full(len(self.leads), np.nan)
        return np.trapezoid(self.signal[self.spans[wave]], dx=self.ms, axis=0)


_SHORTEST_WAVE_MS = 6.0  # the other half of the CSE Working Party's rule
_FLAT_MV = SMALLEST_WAVE_MV / 2  # a trace this close to zero has not left it


class Deflection(NamedTuple):
    """A signed amplitude in mV, and times in ms from the start of the trace."""

    amplitude: float
    start: float
    peak: float
    end: float

    @property
    def duration(self) -> float:
        return self.end - self.start


NO_DEFLECTION = Deflection(0.0, np.nan, np.nan, np.nan)


def _crossing(trace: Array, before: int, level: float) -> float:
    """Where the trace passes `level`, between sample `before` and the next."""
    return before + (level - trace[before]) / (trace[before + 1] - trace[before])


def deflections(trace: Array, ms: float, centre: int) -> list[Deflection]:
    """The waves of a trace in order of time, each of the opposite sign to the last.

    A wave runs from one crossing of zero to the next, but a flat stretch before the first wave or
    after the last belongs to neither. A stretch at an end of the trace is a wave only if it turns
    back toward zero or holds sample `centre`: otherwise a shifted ST segment would count as one.
    """
    cuts = np.flatnonzero(np.diff(np.sign(trace))) + 1
    edges, last = [0, *cuts.tolist(), len(trace)], len(trace) - 1
    found: list[Deflection] = []
    for start, stop in zip(edges[:-1], edges[1:], strict=True):
        peak = start + int(np.abs(trace[start:stop]).argmax())
        height = abs(trace[peak])
        if height < SMALLEST_WAVE_MV:
            continue
        begin = _crossing(trace, start - 1, 0) if start else 0
        end = _crossing(trace, stop - 1, 0) if stop <= last else last
        at_ends = max(abs(trace[0]) * (start == 0), abs(trace[last]) * (stop > last))
        turns = height - at_ends >= _FLAT_MV or start <= centre < stop
        if turns and (end - begin) * ms >= _SHORTEST_WAVE_MS:
            wave = Deflection(float(trace[peak]), begin, peak, end)
            if found and found[-1].amplitude * wave.amplitude > 0:  # a notch, not a new wave
                earlier = found.pop()
                taller = max(earlier, wave, key=lambda w: abs(w.amplitude))
                wave = taller._replace(start=earlier.start, end=wave.end)
            found.append(wave)
    if found:
        found[0] = found[0]._replace(start=_foot(trace, found[0], found[0].start))
        found[-1] = found[-1]._replace(end=_foot(trace, found[-1], found[-1].end))
    return [Deflection(w.amplitude, w.start * ms, w.peak * ms, w.end * ms) for w in found]


def _foot(trace: Array, wave: Deflection, outer_end: float) -> float:
    """The first or last wave's outer end, moved inward past any flat stretch."""
    inward = 1 if outer_end < wave.peak else -1
    samples = np.arange(round(outer_end), round(wave.peak) + inward, inward)
    risen = int((trace[samples] * np.sign(wave.amplitude) > _FLAT_MV).argmax())
    return float(samples[risen - 1]) if risen > 1 else outer_end


def name_qrs(waves: list[Deflection]) -> dict[str, Deflection]:
    """Q, R, S, R' and S'. A QS complex is a Q wave. Of further waves, the larger is R' or S'."""
    starts_down = bool(waves) and waves[0].amplitude < 0
    q, rest = (waves[0], waves[1:]) if starts_down else (NO_DEFLECTION, waves)
    r, s = (*rest, NO_DEFLECTION, NO_DEFLECTION)[:2]
    r_prime, s_prime = (
        max(rest[2::2], default=NO_DEFLECTION),
        min(rest[3::2], default=NO_DEFLECTION),
    )
    return {"q": q, "r": r, "s": s, "r_prime": r_prime, "s_prime": s_prime}
