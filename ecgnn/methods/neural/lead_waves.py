"""Attaching each lead's own waves to the beats. Positions are samples at 250 Hz."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, P_ON, QRS, P, Waves
from ecgnn.dsp.gaps import touches
from ecgnn.methods.base import Marks
from ecgnn.methods.neural.beats import LONGEST_PR
from ecgnn.runtime.model import CONTEXT_FS

LATEST_T_S = 0.55  # from the middle of a QRS to the onset of its T
_SAME_QRS = 0.13 * CONTEXT_FS  # from the R peak to the middle of a lead's QRS


def attach(waves: Waves, marks: Marks) -> Waves:
    """The waves that fit the beats of `marks`, numbered by them."""
    centre, r_peak = waves.centre, marks.r_peak
    following = np.searchsorted(r_peak, centre)
    bounds = np.concatenate([[-np.inf], r_peak, [np.inf]])
    since, until = centre - bounds[following], bounds[following + 1] - centre

    is_p, is_qrs = waves.wave == P, waves.wave == QRS
    p_onset = np.append(marks.points[:, P_ON], np.nan)[following]
    conducted = (until < LONGEST_PR) & ~(centre < p_onset)
    t_start = waves.start
    follows = t_start - bounds[following] < LATEST_T_S * CONTEXT_FS
    waves.beat[:] = np.where(
        is_qrs,
        following - (since < until),
        np.where(is_p, np.where(conducted, following, NO_BEAT), following - 1),
    )
    # The QRS of a T wave at the very start lies before the signal.
    follows |= (following == 0) & (t_start < LATEST_T_S * CONTEXT_FS)
    keep = np.where(is_qrs, np.minimum(since, until) < _SAME_QRS, is_p | follows)
    return one_each(waves[keep & ~marks.failed[waves.lead]], len(marks.failed))


def one_each(waves: Waves, leads: int) -> Waves:
    """In order of lead and time, and only the longest where a lead has two of a beat's wave."""
    key = (waves.beat.astype(np.int64) * leads + waves.lead) * 3 + waves.wave
    order = np.lexsort((waves.start - waves.end, key))
    first = np.ones(len(order), bool)
    first[1:] = key[order[1:]] != key[order[:-1]]
    rows = order[first | (key[order] < 0)]
    return waves[rows[np.lexsort((waves.peak[rows], waves.lead[rows]))]]


def in_gaps(waves: Waves, missing: Array) -> Array:
    """Whether each wave touches a missing sample of its own lead."""
    touched = np.zeros(len(waves), bool)
    for lead in np.flatnonzero(missing.any(axis=0)):
        rows = waves.lead == lead
        touched[rows] = touches(missing[:, lead], waves.start[rows] - 2, waves.end[rows] + 2)
    return touched
