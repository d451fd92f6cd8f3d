"""Heart-rate variability (Task Force of the ESC and NASPE, 1996)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import overlap
from ecgnn.measure.feature_names import Answer, Reason

if TYPE_CHECKING:
    from ecgnn.result import Result

_NEIGHBOURS = 11  # beats or intervals, which show what is usual at the middle one
_PAUSE = 1.75  # times the usual interval: a beat was blocked or missed
_AS_LONG = 0.9  # of an interval with a blocked P wave; one without is near 0.5 in 2:1 block
# Sinus intervals are too few if they are under a fifth of all, unless there are a minute's worth.
# They must always pass the share of fibrillation that is missed: up to 0.7% in MIT-BIH 203.
_LEAST_SHARE, _ENOUGH_INTERVALS, _STRAY_SHARE = 0.2, 60, 0.02
_NN50_MS, _LEAST_DIFFERENCES = 50, 60
_BANDS_HZ = {"lf_ms2": (0.04, 0.15), "hf_ms2": (0.15, 0.4)}
# A spectrum is taken every five minutes, of two minutes or more. A longer gap than a few ectopic
# beats leave ends a piece, for to bridge it would add slow power and lose fast.
_PIECE_S, _SHORTEST_PIECE_S, _LONGEST_GAP_S, _LEAST_COVERED = 300, 120, 5.0, 0.85
_GRID_HZ = 4
# The result file of an earlier release may lack these columns.
_IF_NOT_STORED = {"beat_class": "N", "in_af": False, "paced": False}


def _mostly(flags: Array) -> Array:
    """Whether a flag is set in most of the neighbours of each beat."""
    from scipy.ndimage import uniform_filter1d

    return uniform_filter1d(flags.astype(float), _NEIGHBOURS, mode="reflect") > 0.5


def _sinus_beats(result: Result) -> Array:
    """Whether each beat is a conducted one that the sinus node began."""
    count = len(result._beats["r_peak"])
    beats = {name: np.full(count, value) for name, value in _IF_NOT_STORED.items()} | result._beats
    normal = beats["beat_class"] == "N"
    # Fibrillation that was missed has no P waves, nor has a junctional rhythm. A P wave may also
    # be hidden by noise, or lie before the signal's start or in a gap, where the beat has no RR.
    p_in_sight = ~np.isnan(beats["rr_ms"]) & (not result._warns("p_not_measurable"))
    no_p_wave = np.isnan(beats["pr_ms"]) & p_in_sight & (beats["beat_class"] != "V")
    other_rhythm = beats["in_af"] | no_p_wave
    other_rhythm |= _mostly(other_rhythm) | result._warns("variable_pr")
    # A second shape that lasts, as in an intermittent bundle branch block, is not ectopic.
    second_shape = _mostly(normal & ~beats["dominant"]) & beats["dominant"].any()
    return normal & (beats["dominant"] | second_shape) & ~beats["paced"] & ~other_rhythm


def skips_a_beat(beats: Mapping[str, Array], blocked_p: Array) -> Array:
    """Whether the RR before each beat is a pause or holds a blocked P wave, marked or not."""
    from scipy.ndimage import median_filter, rank_filter

    r_peak, rr = beats["r_peak"], beats["rr_ms"][1:]
    blocked = overlap(blocked_p, r_peak[:-1], r_peak[1:])
    known = ~np.isnan(rr)
    usual = np.full(len(rr), np.nan)
    usual[known] = median_filter(rr[known], _NEIGHBOURS, mode="reflect")
    # The second shortest blocked interval nearby, for a single mark may be an artefact.
    blocked_rr = np.where(blocked & known, rr, np.inf)
    in_block = rank_filter(blocked_rr, 1, _NEIGHBOURS, mode="constant", cval=np.inf)
    skips = blocked | (rr > _PAUSE * usual) | (rr > _AS_LONG * in_block)
    return np.concatenate([[False], skips])[: len(r_peak)]


def sinus_intervals(result: Result) -> Array:
    """The RR in ms before each beat if it lies between two sinus beats, and else NaN."""
    sinus, skips = _sinus_beats(result), skips_a_beat(result._beats, result._spans("blocked_p"))
    return np.where(sinus & np.roll(sinus, 1) & ~skips, result._beats["rr_ms"], np.nan)


def _band_powers(nn_ms: Array, seconds: Array) -> dict[str, float] | None:
    """The mean over the pieces, by their length, or None if no piece is long and whole enough."""
    from scipy.interpolate import CubicSpline
    from scipy.signal import periodogram

    powers, lengths = [], []
    for run in np.split(
        np.arange(len(nn_ms)), np.flatnonzero(np.diff(seconds) > _LONGEST_GAP_S) + 1
    ):
        for own in np.array_split(run, max(round(np.ptp(seconds[run]) / _PIECE_S), 1)):
            length = np.ptp(seconds[own])
            if length < _SHORTEST_PIECE_S or nn_ms[own].sum() / 1000 < _LEAST_COVERED * length:
                continue
            grid = np.arange(seconds[own[0]], seconds[own[-1]], 1 / _GRID_HZ)
            even = CubicSpline(seconds[own], nn_ms[own])(grid)
            hz, density = periodogram(even, _GRID_HZ, ("tukey", 0.25), detrend="linear")
            powers.append(
                [density[(hz >= a) & (hz < b)].sum() * hz[1] for a, b in _BANDS_HZ.values()]
            )
            lengths.append(length)
    return dict(zip(_BANDS_HZ, np.average(powers, 0, lengths), strict=True)) if powers else None


def variability_of(nn_ms: Array, seconds: Array) -> dict[str, Answer]:
    """From `sinus_intervals` and their beats' times. What needs a longer recording is NaN."""
    known, too_few, possible = ~np.isnan(nn_ms), Reason.TOO_FEW_SINUS_BEATS, max(len(nn_ms) - 1, 0)
    intervals, steps = nn_ms[known], np.diff(nn_ms)[known[1:] & known[:-1]]
    needed = max(min(_LEAST_SHARE * possible, _ENOUGH_INTERVALS), _STRAY_SHARE * possible, 1)
    enough = len(intervals) >= needed
    found: dict[str, Answer] = {
        "mean_nn_ms": intervals.mean() if enough else too_few,
        "sdnn_ms": intervals.std(ddof=1) if enough and len(intervals) > 1 else too_few,
        "rmssd_ms": np.sqrt(np.mean(steps**2)) if enough and len(steps) > 1 else too_few,
        **dict.fromkeys(("pnn50_percent", *_BANDS_HZ, "lf_hf_ratio"), np.nan),
    }
    if possible > _LEAST_DIFFERENCES:
        has_steps = enough and len(steps) >= _LEAST_DIFFERENCES
        found["pnn50_percent"] = 100 * np.mean(np.abs(steps) > _NN50_MS) if has_steps else too_few
    if possible and np.ptp(seconds) > _SHORTEST_PIECE_S:
        found |= dict.fromkeys((*_BANDS_HZ, "lf_hf_ratio"), too_few)
        if enough and (powers := _band_powers(intervals, seconds[known])):
            found |= {**powers, "lf_hf_ratio": powers["lf_ms2"] / (powers["hf_ms2"] or np.nan)}
    return found


def variability(result: Result) -> dict[str, Answer]:
    return variability_of(sinus_intervals(result), result._beats["r_peak"] / result.fs)
