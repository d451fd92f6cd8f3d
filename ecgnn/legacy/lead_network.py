"""Networks with no all-lead output, such as release 0.1's: beats are assembled from the leads."""

from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, P_ON, POINT_QUANTILES, QRS, QRS_ON, P, T, Waves
from ecgnn.core import limits
from ecgnn.core.cleaning import in_every_lead, touches
from ecgnn.core.lead_waves import decode, in_gaps, one_each
from ecgnn.core.network import r_peaks
from ecgnn.core.stats import nanmedian, nanquantile
from ecgnn.core.tables import Beliefs, Marks
from ecgnn.runtime.model import CONTEXT_FS

_SAME_WAVE_S = 0.07  # waves whose centres are closer than this, lead to lead, are one event
_REFRACTORY_S = 0.17
_LONGEST_RR_S = 2.3
_SURE_QRS = 0.65
_LONGEST_PR_S = 0.5
_QUORUM = 0.3  # the share of the working leads that must show a QRS or a P


def events(centre: Array, rows: Array, fs: float) -> tuple[Array, Array, Array]:
    """Group `rows` by time: the rows in time order, each one's event, and each event's size."""
    rows = rows[np.argsort(centre[rows], kind="stable")]
    times = centre[rows]
    event = np.zeros(len(rows), np.intp)
    np.cumsum(times[1:] - times[:-1] > _SAME_WAVE_S * fs, out=event[1:])
    return rows, event, np.bincount(event)


def _find_beats(waves: Waves, centre: Array, fs: float, samples: int) -> tuple[Array, Array]:
    """Number the QRS rows in place; return each beat's time and count of leads."""
    rows, event, votes = events(centre, np.flatnonzero(waves.wave == QRS), fs)
    time = np.bincount(event, centre[rows]) / votes
    nearby = np.maximum.reduce(
        [votes.take(np.arange(len(votes)) + k, mode="clip") for k in (-2, -1, 1, 2)]
    )
    real = votes >= _QUORUM * nearby
    strength = np.bincount(event, waves.confidence[rows])
    kept = np.flatnonzero(real)
    for i in np.flatnonzero(time[kept[1:]] - time[kept[:-1]] < _REFRACTORY_S * fs):
        pair = kept[i : i + 2]
        if real[pair].all():
            real[pair[strength[pair].argmin()]] = False
    # Noise throws up a doubtful QRS now and then. A real one has neighbours, if there is room.
    unsure, reach = strength < _SURE_QRS * votes, _LONGEST_RR_S * fs
    for _ in range(3 if unsure.any() else 0):
        before, after = np.searchsorted(time[real], (time - reach, time + reach))
        room = (time > reach).astype(int) + (time < samples - reach)
        real &= ~unsure | (after - before - 1 >= room)
    waves.beat[rows] = np.where(real, np.cumsum(real) - 1, NO_BEAT)[event]
    return time[real], votes[real]


def _attach_p(waves: Waves, centre: Array, time: Array, votes: Array, fs: float) -> Array:
    """Number the P rows in place, and return those that too few leads show.

    A P wave belongs to the next QRS only if no other P comes between and the PR is possible;
    otherwise it is kept with no beat.
    """
    rows, event, support = events(centre, np.flatnonzero(waves.wave == P), fs)
    if not len(rows):
        return rows
    onset = np.bincount(event, waves.start[rows]) / support
    following = np.searchsorted(time, onset)
    real = support >= _QUORUM * votes.take(following, mode="clip")
    delay = time.take(following, mode="clip") - onset
    conducted = real & (following < len(time)) & (delay < (_LONGEST_PR_S + 0.05) * fs)
    candidates = np.flatnonzero(conducted)
    conducted[candidates[:-1][following[candidates[:-1]] == following[candidates[1:]]]] = False
    waves.beat[rows] = np.where(conducted, following, NO_BEAT)[event]
    return rows[~real[event]]


def _attach_t(waves: Waves, centre: Array, time: Array, fs: float, lost: Array | None) -> Array:
    """Number the T rows in place, and return those with no QRS, where none can be out of sight."""
    rows = np.flatnonzero(waves.wave == T)
    start, reach = waves.start[rows], limits.LEAD_T_REACH_S * fs
    previous = np.searchsorted(time, centre[rows]) - 1
    follows = (previous >= 0) & (start - time[previous] < reach)
    waves.beat[rows] = np.where(follows, previous, NO_BEAT)
    real = follows | ((previous < 0) & (start < reach))
    if lost is not None:
        real |= touches(lost, start - reach, start)
    return rows[~real]


def _in_working_leads(waves: Waves, centre: Array, time: Array, leads: int) -> Array:
    """A lead that shows few of the beats around a wave is noise there, whatever it resembles."""
    shown = np.zeros((len(time) + 1, leads))
    qrs = (waves.wave == QRS) & (waves.beat != NO_BEAT)
    shown[waves.beat[qrs] + 1, waves.lead[qrs]] = 1
    shown, near = shown.cumsum(axis=0), np.searchsorted(time, centre)
    first, last = np.maximum(near - 4, 0), np.minimum(near + 2, len(time))
    working = shown[last, waves.lead] - shown[first, waves.lead] >= _QUORUM * (last - first)
    only_witness = (np.bincount(waves.beat[qrs], working[qrs], len(time)) == 0)[waves.beat]
    return working | (qrs & only_witness)


def assemble(
    waves: Waves, samples: int, leads: int, fs: float, lost: Array | None
) -> tuple[Waves, Array]:
    """Attach waves to beats. Returns them and the beats' ``(beats, 5)`` all-lead points.

    `lost` marks samples that no lead has.
    """
    centre = waves.centre
    if not (waves.wave == QRS).any():
        return waves[:0], np.empty((0, 5))
    time, votes = _find_beats(waves, centre, fs, samples)
    if not len(time):
        return waves[:0], np.empty((0, 5))
    keep = (waves.wave != QRS) | (waves.beat != NO_BEAT)
    keep[_attach_p(waves, centre, time, votes, fs)] = False
    keep[_attach_t(waves, centre, time, fs, lost)] = False
    if lost is not None:
        own = time[waves.beat]
        across = touches(lost, np.minimum(own, centre), np.maximum(own, centre))
        waves.beat[across & (waves.wave != QRS)] = NO_BEAT
    keep &= _in_working_leads(waves, centre, time, leads)
    return _all_lead(one_each(waves[keep], leads), len(time), leads)


def _all_lead(waves: Waves, beats: int, leads: int) -> tuple[Waves, Array]:
    """The first quartile of the leads' onsets and the third quartile of their offsets."""
    marks = np.full((beats + 1, 3, 2, leads), np.nan)
    cell = waves.beat, waves.wave, slice(None), waves.lead
    marks[cell] = np.stack([waves.onset, waves.offset], axis=1)
    marks = marks[:beats]
    # A wave on the wrong side of its own lead's QRS is not that beat's.
    qrs = marks[:, QRS].reshape(beats, 2, leads)
    beat = np.maximum(waves.beat, 0)
    wrong = (waves.wave == P) & (waves.offset > qrs[beat, 0, waves.lead] + 1)
    wrong |= (waves.wave == T) & (waves.onset < qrs[beat, 1, waves.lead] - 1)
    wrong &= waves.beat != NO_BEAT
    if wrong.any():
        return _all_lead(waves[~wrong], beats, leads)
    known = ~np.isnan(marks)
    present = (known[:, :, 0] | known[:, :, 1]).sum(axis=-1)
    # A point is missing where the signal's end cuts it off in over a quarter of the leads.
    whole = (4 * known.sum(axis=-1) >= 3 * present[..., None]).reshape(beats, 6)
    columns = [0, 1, 2, 3, 5]
    points = nanquantile(marks.reshape(beats, 6, leads)[:, columns], POINT_QUANTILES)
    points[~whole[:, columns]] = np.nan
    return waves, points


_NEIGHBOURS = np.arange(-4, 3)  # few beats ahead, so that a stream has them in time
_SAME_PR_S = 0.025
_SURE = 0.9


def drop_doubtful_p(
    waves: Waves, points: Array, probabilities: Array, fs: float
) -> tuple[Waves, Array]:
    """Where most nearby beats share no PR, keep only P waves that the network is sure of."""
    pr = points[:, QRS_ON] - points[:, P_ON]
    around = np.arange(len(pr))[:, None] + _NEIGHBOURS
    exists = (around >= 0) & (around < len(pr))
    nearby = np.where(exists, pr.take(around, mode="clip"), np.nan)
    alike = (np.abs(nearby - nanmedian(nearby)[:, None]) < _SAME_PR_S * fs).sum(axis=1)
    unsteady = (2 * alike < exists.sum(axis=1)) & (len(pr) >= 4)
    if not unsteady.any():
        return waves, points
    centre = waves.centre
    rows, event, support = events(centre, np.flatnonzero(waves.wave == P), fs)
    middle, beat = centre[rows], waves.beat[rows]
    # One P wave is kept or dropped in all its leads together.
    belief = probabilities[waves.lead[rows], 1 + P, middle.astype(int)]
    weak = (np.bincount(event, belief) / support < _SURE)[event]
    following = np.searchsorted(np.fmax(points[:, QRS_ON], 0), middle)
    doubtful = unsteady.take(np.where(beat == NO_BEAT, following, beat), mode="clip") & weak
    points[beat[doubtful & (beat != NO_BEAT)], :2] = np.nan
    return waves[np.delete(np.arange(len(waves)), rows[doubtful])], points


def marks_from_leads(probabilities: Array, signal: Array, missing: Array | None) -> Marks:
    """All-lead points as the quartiles of the leads' marks."""
    samples, leads = signal.shape
    waves, lost = decode(probabilities, np.ascontiguousarray(signal.T)), None
    if missing is not None:
        waves, lost = waves[~in_gaps(waves, missing)], in_every_lead(missing)
    waves, points = assemble(waves, samples, leads, CONTEXT_FS, lost)
    beats = len(points)
    if not beats:
        return Marks.nothing(leads)
    waves, points = drop_doubtful_p(waves, points, probabilities, CONTEXT_FS)
    qrs = waves[waves.wave == QRS]
    shown = np.zeros((beats, leads), bool)
    shown[qrs.beat, qrs.lead] = True
    start, end, confidence = (
        np.bincount(qrs.beat, values, beats) / np.bincount(qrs.beat, minlength=beats)
        for values in (qrs.start, qrs.end, qrs.confidence)
    )
    beliefs = replace(Beliefs.none(beats), qrs=confidence)
    r_peak = r_peaks(signal, np.floor(start), end - np.floor(start), shown)
    return Marks(waves, r_peak, points, shown.sum(axis=0) < limits.USABLE_SHARE * beats, beliefs)
