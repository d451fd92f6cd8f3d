"""Labels as the set of classes that each sample may belong to.

A set is a bit mask, so a fully labelled sample has one bit and an unlabelled one all four.
Cell ``i`` covers the time from sample ``i`` to ``i + 1``.
"""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import QRS, P, T, Waves
from ecgnn.core.spans import runs
from ecgnn.io.databases.catalogue import Coverage

BACKGROUND, IS_P, IS_QRS, IS_T = 1, 2, 4, 8
ANY = 15
# The answer to a question about a sample, such as whether it is readable. The order matters.
NO, UNKNOWN, YES = 0, 1, 2
_BIT = {P: IS_P, QRS: IS_QRS, T: IS_T}
_BLUR_S, _T_BLUR_S = 0.02, 0.06
_CLEAR_S = 0.06  # a wave does not begin again this close to its own boundary
_LONGEST_S = {P: 0.1, QRS: 0.12, T: 0.3}  # from a peak to an unmarked boundary
_QRS_CORE_S = 0.008  # to each side of a beat's position
# The furthest that a QRS reaches before and after that position.
_QRS_REACH_S, _QRS_REACH_OF_RR = np.array([0.13, 0.16]), np.array([0.38, 0.44])


def cells(start: float, stop: float) -> slice:
    return slice(max(round(start), 0), max(round(stop), 0))


def mark_qrs(row: Array, peaks: Array, adjacent: Array, fs: float) -> None:
    """A QRS lies at each peak, and none midway between two peaks that are `adjacent`."""
    for first, second in zip(peaks[:-1][adjacent], peaks[1:][adjacent], strict=True):
        before, after = np.minimum(_QRS_REACH_S * fs, _QRS_REACH_OF_RR * (second - first))
        row[cells(first + after, second - before)] &= ANY & ~IS_QRS
    for peak in peaks:
        row[cells(peak - _QRS_CORE_S * fs, peak + _QRS_CORE_S * fs)] = IS_QRS


def _beat_mask(length: int, peaks: Array, fs: float) -> Array:
    mask = np.full(length, ANY, np.uint8)
    mark_qrs(mask, peaks, np.ones(len(peaks) - 1, bool), fs)
    return mask


def _partial_gaps(waves: Waves, slope: Array, fs: float) -> list[int]:
    """What may lie in the gap after each wave, where beats and waves can be unmarked."""
    start, end = waves.start, waves.end
    beats = start[waves.wave == QRS]
    if not len(beats):
        return [ANY] * (len(waves) - 1)
    usual_rr = np.percentile(np.diff(beats), 10) if len(beats) > 1 else np.inf
    qrs_slope = np.median(
        [slope[cells(b - 0.05 * fs, b + 0.12 * fs)].max(initial=0) for b in beats]
    )
    gaps = []
    for i in range(len(waves) - 1):
        before, after = waves.wave[i], waves.wave[i + 1]
        if (before, after) in ((P, QRS), (QRS, T)) and start[i + 1] - end[i] < 0.45 * fs:
            gaps.append(BACKGROUND)
            continue
        beat = np.searchsorted(beats, start[i], side="right")
        rr = beats[beat] - beats[beat - 1] if 0 < beat < len(beats) else np.inf
        inside = slope[cells(end[i] + 0.04 * fs, start[i + 1] - 0.04 * fs)]
        if not rr < 1.6 * usual_rr or inside.max(initial=0) > 0.5 * qrs_slope:
            gaps.append(ANY)
        else:
            gaps.append(BACKGROUND | (IS_T if before == QRS else 0) | (IS_P if after != P else 0))
    return gaps


def _lead_mask(waves: Waves, slope: Array, fs: float, complete: bool) -> Array:
    mask = np.full(len(slope), ANY, np.uint8)
    start, end = waves.start, waves.end
    gaps = [BACKGROUND] * (len(waves) - 1) if complete else _partial_gaps(waves, slope, fs)
    for i, allowed in enumerate(gaps):
        mask[cells(end[i], start[i + 1])] = allowed
    clear = _CLEAR_S * fs
    for i, wave in enumerate(waves.wave):
        bit, reach = _BIT[wave], _LONGEST_S[wave] * fs
        if np.isnan(waves.onset[i]):
            mask[cells(start[i] - reach, start[i])] |= bit
        else:
            mask[cells(start[i] - clear, start[i])] &= ANY & ~bit
        if np.isnan(waves.offset[i]):
            mask[cells(end[i], end[i] + reach)] |= bit
        else:
            mask[cells(end[i], end[i] + clear)] &= ANY & ~bit
    for i, wave in enumerate(waves.wave):
        # A wave with one mark gets one cell, which lies before that mark if it is its offset.
        first = start[i] - (start[i] == waves.offset[i])
        mask[cells(first, max(end[i], first + 1))] = _BIT[wave]
    return mask


def label_mask(
    signal: Array, waves: Waves, fs: float, coverage: Coverage, rows: int | None = None
) -> Array:
    """``(leads, samples)`` class sets for a ``(leads, samples)`` signal, or its first `rows`."""
    mask = np.full((rows or len(signal), signal.shape[1]), ANY, np.uint8)
    lag = round(0.016 * fs)
    slope = np.abs(signal - np.roll(signal, lag, axis=1)).sum(axis=0)
    for lead in range(len(mask)):
        own = waves.of_lead(lead)
        if len(own) and coverage == "beats":
            mask[lead] = _beat_mask(signal.shape[1], own.peak, fs)
        elif len(own):
            mask[lead] = _lead_mask(own, slope, fs, coverage == "complete")
    # A wave that most labelled leads have, and one lacks, is unmarked there, not absent.
    labelled = max((mask != ANY).any(axis=1).sum(), 1)
    for wave, bit in _BIT.items():
        for start, stop in runs((mask == bit).sum(axis=0) > labelled / 2):
            lacking = ~(mask[:, start:stop] == bit).any(axis=1)
            reach = _LONGEST_S[wave] * fs / 3
            mask[lacking, cells(start - reach, stop + reach)] |= bit
    return mask


def _spread(mask: Array, reach: int) -> Array:
    """Each set joined with those up to `reach` cells to either side."""
    spread, done = mask.copy(), 0
    while done < reach:
        step = min(done + 1, reach - done)
        spread[..., step:] |= spread[..., :-step]
        spread[..., :-step] |= spread[..., step:]
        done += step
    return spread


def blurred(mask: Array, fs: float) -> Array:
    """Sets that say which waves there are, and leave the exact boundaries open."""
    slow = BACKGROUND | IS_T
    about_t = _spread(mask & slow, round(_T_BLUR_S * fs)) * (mask & slow > 0)
    return _spread(mask, round(_BLUR_S * fs)) | about_t
