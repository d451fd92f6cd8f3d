"""The marks that the context network's classes give in validation, beside those of the labels."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS, QRS, QRS_ON, P, T
from ecgnn.datasets.class_sets import BIT_OF_WAVE, points_in
from ecgnn.evaluation.matching import TOLERANCE_MS, match
from ecgnn.runtime.model import CONTEXT_FS
from ecgnn.training._scores import Marked

_BIT_OF_POINT = np.array([BIT_OF_WAVE[wave] for wave in (P, P, QRS, QRS, T)])
_INWARD = 2 * np.array([1, -1, 1, -1, -1])  # samples from each point into its wave


def marked_beats(classes: Array, sets: Array, trace: Array | None = None) -> Marked:
    """From rows of the likeliest `classes` and of the labels' `sets`, taken end to end."""
    sets = sets.ravel()
    ours, theirs = points_in(1 << classes.ravel()), points_in(sets)
    e, r = match(ours[:, QRS_ON], theirs[:, QRS_ON], TOLERANCE_MS * CONTEXT_FS / 1000)
    missed = np.delete(theirs, r, axis=0)
    found = np.vstack([ours, np.full_like(missed, np.nan)])
    reference = np.vstack([np.full_like(ours, np.nan), missed])
    reference[e] = theirs[r]
    inside = sets.take(np.nan_to_num(found + _INWARD).astype(int), mode="clip")
    return Marked(POINTS, found, reference, inside & _BIT_OF_POINT == 0, CONTEXT_FS, trace)
