"""Each lead's own waves, and their beats. Positions are samples at 250 Hz.

The intervals model has no such waves, so this is plain NumPy.
"""

from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, P_ON, QRS, P, Waves
from ecgnn.core import limits
from ecgnn.core.arrays import count, places
from ecgnn.core.cleaning import touches
from ecgnn.core.network import spans
from ecgnn.core.stats import vertex
from ecgnn.core.tables import Marks
from ecgnn.runtime.model import CONTEXT_FS


def _peaks(traces: Array, first: Array, length: Array, level: Array) -> tuple[Array, Array]:
    """The position and size of each wave's largest distance from its baseline.

    The baseline is the chord from onset to offset or, where `level`, the onset's value.
    """
    begins = np.cumsum(length) - length
    step = np.arange(begins[-1] + length[-1]) - begins.repeat(length)
    origin, last = traces.take(first), traces.take(first + length - 1)
    slope = (last - origin) / (length - 1) * ~level
    above_origin = traces.take(first.repeat(length) + step) - origin.repeat(length)
    size = np.abs(above_origin - slope.repeat(length) * step)
    top = np.maximum.reduceat(size, begins)
    found = places(size == top.repeat(length))
    at = found[np.searchsorted(found, begins)]
    shift = vertex(size.take(at - 1, mode="clip"), top, size.take(at + 1, mode="clip"))
    return np.minimum(np.maximum(at - begins + shift, 0.5), length - 1.5), top


def decode(probabilities: Array, traces: Array) -> Waves:
    """The `spans` with their peaks in ``(leads, samples)`` traces, attached to no beat."""
    lead, wave, start, stop, onset, offset, confidence = vars(spans(probabilities)).values()
    if not len(lead):
        return Waves.from_rows([])
    peak, size = _peaks(traces.ravel(), lead * traces.shape[1] + start, stop - start, wave == QRS)
    waves = Waves(
        lead.astype(np.int16), np.full(len(lead), NO_BEAT, np.int32), wave.astype(np.int8),
        onset, peak + start, offset, confidence, np.zeros(len(lead), bool),
    )  # fmt: skip
    return waves if count(size) == len(size) else waves[size > 0]


def attach(waves: Waves, marks: Marks) -> Waves:
    """The waves that fit the beats of `marks`, numbered by them."""
    t_start, r_peak = waves.start, marks.r_peak
    centre = (t_start + waves.end) / 2
    following = r_peak.searchsorted(centre)
    bounds = np.concatenate([[-np.inf], r_peak, [np.inf]])
    since, until = centre - bounds[following], bounds[following + 1] - centre

    is_p, is_qrs = waves.wave == P, waves.wave == QRS
    p_onset = np.concatenate([marks.points[:, P_ON], [np.nan]])[following]
    conducted = (until < limits.LONGEST_PR_S * CONTEXT_FS) & ~(centre < p_onset)
    follows = t_start - bounds[following] < limits.LEAD_T_REACH_S * CONTEXT_FS
    beat = np.where(
        is_qrs,
        following - (since < until),
        np.where(is_p, np.where(conducted, following, NO_BEAT), following - 1),
    )
    # The QRS of a T wave at the very start lies before the signal.
    follows |= (following == 0) & (t_start < limits.LEAD_T_REACH_S * CONTEXT_FS)
    keep = np.where(
        is_qrs, np.minimum(since, until) < limits.LEAD_QRS_REACH_S * CONTEXT_FS, is_p | follows
    )
    waves, keep = replace(waves, beat=beat.astype(np.int32)), keep & ~marks.failed.take(waves.lead)
    return one_each(waves if count(keep) == len(keep) else waves[keep], len(marks.failed))


def one_each(waves: Waves, leads: int) -> Waves:
    """In order of lead and time, and only the longest where a lead has two of a beat's wave."""
    key = (waves.beat.astype(np.int64) * leads + waves.lead) * 3 + waves.wave
    if count(np.bincount(key[key >= 0]) > 1):
        order = np.lexsort((waves.start - waves.end, key))
        is_longest = np.concatenate([[True], np.diff(key[order]) != 0])
        waves = waves[order[is_longest | (key[order] < 0)]]
    return waves[np.lexsort((waves.peak, waves.lead))]


def in_gaps(waves: Waves, missing: Array) -> Array:
    """Whether each wave touches a missing sample of its own lead."""
    touched = np.zeros(len(waves), bool)
    for lead in np.flatnonzero(missing.any(axis=0)):
        rows = waves.lead == lead
        touched[rows] = touches(missing[:, lead], waves.start[rows] - 2, waves.end[rows] + 2)
    return touched
