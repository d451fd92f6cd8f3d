"""Heart-rate variability in the time domain (Task Force of the ESC and NASPE, 1996)."""

from __future__ import annotations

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


def _skips_a_beat(result: Result) -> Array:
    """Whether each RR interval is a pause or holds a blocked P wave, marked or not."""
    from scipy.ndimage import median_filter, rank_filter

    r_peak, rr = result._beats["r_peak"], result._beats["rr_ms"][1:]
    blocked = overlap(result._spans("blocked_p"), r_peak[:-1], r_peak[1:])
    known = ~np.isnan(rr)
    usual = np.full(len(rr), np.nan)
    usual[known] = median_filter(rr[known], _NEIGHBOURS, mode="reflect")
    # The second shortest blocked interval nearby, for a single mark may be an artefact.
    blocked_rr = np.where(blocked & known, rr, np.inf)
    in_block = rank_filter(blocked_rr, 1, _NEIGHBOURS, mode="constant", cval=np.inf)
    return blocked | (rr > _PAUSE * usual) | (rr > _AS_LONG * in_block)


def _sinus_intervals(result: Result) -> Array:
    """Each RR in ms from one sinus beat to the next, and NaN for the others."""
    sinus = _sinus_beats(result)
    counted = sinus[:-1] & sinus[1:] & ~_skips_a_beat(result)
    return np.where(counted, result._beats["rr_ms"][1:], np.nan)


def variability(result: Result) -> dict[str, Answer]:
    """Mean NN, SDNN and RMSSD. The last two need at least two intervals or differences."""
    rr, too_few = _sinus_intervals(result), Reason.TOO_FEW_SINUS_BEATS
    steps = np.diff(rr)
    intervals, steps = rr[~np.isnan(rr)], steps[~np.isnan(steps)]
    needed = max(min(_LEAST_SHARE * len(rr), _ENOUGH_INTERVALS), _STRAY_SHARE * len(rr), 1)
    enough = len(intervals) >= needed
    return {
        "mean_nn_ms": intervals.mean() if enough else too_few,
        "sdnn_ms": intervals.std(ddof=1) if enough and len(intervals) > 1 else too_few,
        "rmssd_ms": np.sqrt(np.mean(steps**2)) if enough and len(steps) > 1 else too_few,
    }
