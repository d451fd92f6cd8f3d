"""Faults of a chunk's signal: noise, clipping, gaps and oscillation.

The SNR comes from an SVD of the aligned beats, after Clifford and McSharry, with one change. They
call the first five components signal, but those also swallow most of any pink or brown noise. Here
the first two are the mean beat and its shift in time. The other three come from the beats'
differences, where such noise is weak, and count only if they stand clear of the rest.
"""

import math
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core import limits
from ecgnn.core.arrays import (
    arange,
    count,
    either,
    full,
    larger,
    rounded,
    stacked,
    surely,
    whole,
)
from ecgnn.core.cleaning import touched_leads
from ecgnn.core.spans import overlap, total
from ecgnn.core.stats import median
from ecgnn.core.tables import Marks, Quality, Stretch

MIN_BEATS = 4  # for an SNR
_COMPONENTS = 5
_CLEAR = 8.0  # times the median eigenvalue: Gavish and Donoho's threshold for a square matrix
_LONGEST_RR_S, _BEFORE_SHARE, _AFTER_SHARE = 1.2, 0.3, 0.6  # what belongs to a beat, of its RR
_SNR_HZ = 62.5
_ECG_BAND_HZ, _PEAK_WIDTH_SHARE = (1.0, 30.0), 0.25


def beat_reach(fs: float, r_peaks: Array) -> tuple[Any, Any]:
    """How many samples before and after its R peak belong to a beat, at the usual rate."""
    rr = np.fmin(median(r_peaks[1:] - r_peaks[:-1]), _LONGEST_RR_S * fs)
    return _BEFORE_SHARE * rr, _AFTER_SHARE * rr


def aligned_beats(
    signal: Array,
    fs: float,
    r_peaks: Array,
    step: int = 1,
    reach: tuple[float, float] | None = None,
) -> Array:
    """``(leads, beats, samples)`` of the whole beats. `are_enough` says whether they are."""
    before, after = (rounded(x) for x in reach or beat_reach(fs, r_peaks))
    offsets = step * arange((before + after + step - 1) // step) - before
    inside = (r_peaks >= before) & (r_peaks + offsets.max(initial=0) < signal.shape[0])
    return signal.T.take(np.rint(r_peaks[inside]).astype(int)[:, None] + offsets, 1, mode="clip")


def are_enough(beats: Array) -> Any:
    return (beats.shape[1] >= MIN_BEATS) & (beats.shape[2] >= 8)


def clear_directions(gram: Array, most: Any, typical: Any, times: float) -> Array:
    """The projectors on those of each matrix's `most` largest eigenvectors that stand clear.

    Their eigenvalues are over `times` the one that has `typical` larger ones.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = values[:, -most:] > times * values[:, -1 - typical, None]
    kept = vectors[..., -most:] * keep[:, None]
    return kept @ kept.mT


def residual_of(beats: Array) -> Array:
    """What the beats' main components leave, scaled up for the noise that those took along."""
    rows, samples = beats.shape[1], beats.shape[2]
    mean, lag = beats.mean(axis=1)[:, None], np.maximum(samples // 100, 1)
    residual, own = beats - mean, arange(rows)[:, None] == arange(rows)
    slopes = residual[..., lag:] - residual[..., :-lag]
    # The second component is known too: each beat's shift by a fraction of a sample.
    slope = mean[..., lag:] - mean[..., :-lag]
    ahead = np.concatenate([slope[..., 1:], 2 * slope[..., -1:] - slope[..., -2:-1]], axis=2)
    behind = np.concatenate([2 * slope[..., :1] - slope[..., 1:2], slope[..., :-1]], axis=2)
    shift = slopes @ (ahead - behind).mT
    further = np.minimum(_COMPONENTS, rows // 3) - 2
    shift = shift / np.sqrt(shift.mT @ shift + 1e-30) * (further >= 0)

    def with_further() -> Array:
        rest = slopes - shift @ (shift.mT @ slopes)
        typical = np.minimum(rows, samples) // 2
        return shift @ shift.mT + clear_directions(rest @ rest.mT, further, typical, _CLEAR)

    taken = either(further > 0, with_further, lambda: shift @ shift.mT)
    left = rows - 1 - (taken * own).sum(axis=2).sum(axis=1)
    return (residual - taken @ residual) * np.sqrt(rows / left)[:, None, None]


def ratio_db(beats: Array, residual: Array) -> Array:
    rows = (x.reshape(x.shape[0], -1) for x in (beats, residual))
    total, noise = (np.vecdot(x, x) for x in rows)
    with np.errstate(invalid="ignore", divide="ignore"):
        return 10 * np.log10(np.maximum(total - noise, 0.01 * total) / (noise + 1e-6 * total))


def beat_snr_db(beats: Array, enough_db: float = np.inf) -> Array:
    """The SNR per lead of `aligned_beats`, each less its own straight line.

    If the mean beat alone gives most leads `enough_db`, that lower bound is returned, with no SVD.
    """
    samples = beats.shape[2]
    ramp = arange(samples) - (samples - 1) / 2
    line = stacked(full(1 / np.sqrt(1.0 * samples), samples), ramp / np.sqrt(ramp @ ramp))
    line = line.astype(beats.dtype)
    level = beats - (beats @ line.T) @ line
    over_beats = full(1 / beats.shape[1], 1, beats.shape[1]).astype(beats.dtype)
    bound = ratio_db(level, level - over_beats @ level)
    good = 2 * count(bound > enough_db) > bound.shape[0]
    return either(good, lambda: bound, lambda: ratio_db(level, residual_of(level)))


def _snr_db(marks: Marks, stretch: Stretch) -> Array:
    """Each lead's SNR, from the beats that are clear of every unreadable stretch."""
    r_peak, fs, ranges = marks.r_peak, stretch.fs, stretch.high - stretch.low
    if not surely(marks.unreadable.shape[0] == 0):
        before, after = (share * _LONGEST_RR_S * fs for share in (_BEFORE_SHARE, _AFTER_SHARE))
        r_peak = r_peak[~overlap(marks.unreadable, r_peak - before, r_peak + after)]
    aligned = aligned_beats(stretch.signal, fs, r_peak, step=round(fs / _SNR_HZ))
    snr_db = either(
        are_enough(aligned),
        lambda: beat_snr_db(aligned / (ranges + 1e-30)[:, None, None], limits.P_VISIBLE_SNR_DB),
        lambda: ranges * np.nan,
    )
    if surely(stretch.absent.shape[0] == 0):
        return snr_db
    at = marks.r_peak.astype(int)
    in_gap = touched_leads(stretch.absent, at, at).sum(axis=0)
    return np.where(in_gap > limits.SNR_GAP_SHARE * marks.r_peak.shape[0], np.nan, snr_db)


def oscillation_bpm(signal: Array, fs: float, unreadable: Array) -> float:
    """The rate of a fast wave that fills the longest unreadable stretch, or NaN if none does."""
    if total(unreadable) < limits.OSCILLATION_S * fs:
        return math.nan
    start, stop = unreadable[np.argmax(unreadable[:, 1] - unreadable[:, 0])]
    piece = signal[max(int(start), 0) : int(stop)].astype(float)
    if len(piece) < limits.OSCILLATION_S * fs:
        return math.nan
    tapered = (piece - piece.mean(axis=0)) * np.hanning(len(piece))[:, None]
    hz = np.fft.rfftfreq(len(piece), 1 / fs)
    power = (np.abs(np.fft.rfft(tapered, axis=0)) ** 2).sum(axis=1)
    power[(hz < _ECG_BAND_HZ[0]) | (hz > _ECG_BAND_HZ[1])] = 0
    peak = hz[power.argmax()]
    near = power[np.abs(hz - peak) <= _PEAK_WIDTH_SHARE * peak].sum()
    fast = limits.OSCILLATION_HZ[0] <= peak <= limits.OSCILLATION_HZ[1]
    return 60 * float(peak) if fast and near > limits.OSCILLATION_SHARE * power.sum() else math.nan


def clipped_leads(traces: Array, low: Array, high: Array, fs: float, repeats: int = 3) -> Array:
    """Whether each lead runs into its highest or lowest value and stays there, `repeats` times."""
    leads, samples, shortest = traces.shape[0], traces.shape[1], larger(limits.CLIP_S * fs, 3)
    pinned = (traces == low[:, None]) | (traces == high[:, None])

    def counted() -> Array:
        apart = np.concatenate([full(False, leads, 1), pinned, full(False, leads, 1)], axis=1)
        stays = np.flatnonzero(apart[:, 1:] != apart[:, :-1]).reshape(-1, 2)
        begins = stays[stays[:, 1] - stays[:, 0] >= shortest][:, 0]
        lead = begins // (samples + 1)
        earlier = np.maximum(begins - whole(np.ceil(limits.CLIP_S * fs)) - 1, lead * (samples + 1))
        climbed = traces.ravel()[begins - lead] - traces.ravel()[earlier - lead]
        steep = np.abs(climbed) > limits.CLIP_STEP_SHARE * (high - low)[lead]
        return (lead[steep] == arange(leads)[:, None]).sum(axis=1) >= repeats

    # Every lead is at each limit once. Clipping adds at least this many samples.
    may_be = count(pinned) - 2 * leads >= repeats * shortest - 2
    return either(may_be, counted, lambda: full(False, leads))


def chunk_quality(marks: Marks, stretch: Stretch) -> Quality:
    """The chunk's row."""
    (start, stop), low, high, fs = stretch.chunk.own, stretch.low, stretch.high, stretch.source.fs
    return Quality(
        seconds=stacked((stop - start) / fs),
        oscillation_bpm=stacked(oscillation_bpm(stretch.signal, stretch.fs, marks.unreadable)),
        low=low[None],
        high=high[None],
        clipped=clipped_leads(stretch.traces, low, high, fs)[None],
        humming=stretch.humming[None],
        failed=marks.failed[None],
        missing=stretch.missing[None],
        snr_db=_snr_db(marks, stretch)[None],
    )
