"""Telling P waves from the fibrillation waves that resemble them, by the rhythm around them."""

import numpy as np

from ecgnn._types import Array
from ecgnn._waves import NO_BEAT, P_ON, QRS_ON, P, Waves
from ecgnn.dsp.stats import nanmedian
from ecgnn.methods.neural.decode import belief
from ecgnn.methods.neural.release_0_1._assemble import events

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
    weak = (np.bincount(event, belief(probabilities, waves[rows])) / support < _SURE)[event]
    following = np.searchsorted(np.fmax(points[:, QRS_ON], 0), middle)
    doubtful = unsteady.take(np.where(beat == NO_BEAT, following, beat), mode="clip") & weak
    points[beat[doubtful & (beat != NO_BEAT)], :2] = np.nan
    return waves[np.delete(np.arange(len(waves)), rows[doubtful])], points
