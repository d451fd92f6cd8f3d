"""Faults of the signal itself."""

import math

import numpy as np

from ecgnn._arrays import either, full, primitive, surely
from ecgnn._clipping import clipped_leads
from ecgnn.basics.types import Array
from ecgnn.dsp.snr import LOW_SNR_DB, aligned_beats, are_enough, beat_snr_db
from ecgnn.dsp.spans import overlap, total
from ecgnn.measure.found import Quality
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks

_MOST_BEATS_IN_GAP = 0.25
_SNR_HZ = 62.5
_SNR_BEAT_SECONDS = (0.36, 0.72)  # the most that `aligned_beats` takes before and after an R peak

_OSCILLATION_HZ = (2.5, 10.0)  # 150 to 600 a minute
_ECG_BAND_HZ = (1.0, 30.0)
_OSCILLATION_SECONDS = 2.0
_OSCILLATION_WIDTH = 0.25  # of the peak's frequency, to each side
_OSCILLATION_POWER = 0.55  # the share of the ECG band's power within that width


def readable_snr_db(
    signal: Array, fs: float, r_peak: Array, ranges: Array, unreadable: Array
) -> Array:
    """Each lead's SNR, from the beats that are clear of every unreadable stretch."""
    if not surely(unreadable.shape[0] == 0):
        before, after = _SNR_BEAT_SECONDS
        r_peak = r_peak[~overlap(unreadable, r_peak - before * fs, r_peak + after * fs)]
    aligned = aligned_beats(signal, fs, r_peak, step=round(fs / _SNR_HZ))
    return either(
        are_enough(aligned),
        lambda: beat_snr_db(aligned / (ranges + 1e-30)[:, None, None], LOW_SNR_DB + 2),
        lambda: ranges * np.nan,
    )


@primitive
def oscillation_bpm(signal: Array, fs: float, unreadable: Array) -> float:
    """The rate of a fast wave that fills the longest unreadable stretch, or NaN if none does."""
    if total(unreadable) < _OSCILLATION_SECONDS * fs:
        return math.nan
    start, stop = unreadable[np.argmax(unreadable[:, 1] - unreadable[:, 0])]
    piece = signal[max(int(start), 0) : int(stop)].astype(float)
    if len(piece) < _OSCILLATION_SECONDS * fs:
        return math.nan
    tapered = (piece - piece.mean(axis=0)) * np.hanning(len(piece))[:, None]
    hz = np.fft.rfftfreq(len(piece), 1 / fs)
    power = (np.abs(np.fft.rfft(tapered, axis=0)) ** 2).sum(axis=1)
    power[(hz < _ECG_BAND_HZ[0]) | (hz > _ECG_BAND_HZ[1])] = 0
    peak = hz[power.argmax()]
    near = power[np.abs(hz - peak) <= _OSCILLATION_WIDTH * peak].sum()
    fast = _OSCILLATION_HZ[0] <= peak <= _OSCILLATION_HZ[1]
    return 60 * float(peak) if fast and near > _OSCILLATION_POWER * power.sum() else math.nan


def quality_of(stretch: Stretch, marks: Marks, fs: float, own: tuple[int, int]) -> Quality:
    """The row of a stretch whose marks are at `fs`. `own` is as for `analyse`."""
    signal, low, high = stretch.signal, stretch.low, stretch.high
    missing = stretch.missing[:, own[0] - stretch.origin : own[1] - stretch.origin]
    snr_db = readable_snr_db(signal, fs, marks.r_peak, high - low, marks.unreadable)
    if not surely(~stretch.absent.any()):  # a bridged gap would pass for noise
        in_gap = stretch.absent.take(marks.r_peak.astype(int), axis=0, mode="clip").sum(axis=0)
        snr_db = np.where(in_gap > _MOST_BEATS_IN_GAP * marks.r_peak.shape[0], np.nan, snr_db)
    lost = either(missing.any(), lambda: missing.sum(axis=1), lambda: full(0, low.shape[0]))
    return Quality(
        seconds=full((own[1] - own[0]) / stretch.fs, 1),
        oscillation_bpm=full(oscillation_bpm(signal, fs, marks.unreadable), 1),
        low=low[None],
        high=high[None],
        clipped=clipped_leads(stretch.traces, low, high, stretch.fs)[None],
        humming=stretch.humming[None],
        failed=marks.failed[None],
        missing=(lost / (own[1] - own[0]))[None],
        snr_db=snr_db[None],
    )
