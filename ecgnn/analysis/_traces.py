"""A median beat made ready for measuring."""

import math

import numpy as np

from ecgnn._median_beat import MedianBeat
from ecgnn._types import Array
from ecgnn.analysis.median_beat import FINE_FS
from ecgnn.dsp.gaps import bridge_gaps
from ecgnn.dsp.resampling import resample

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
