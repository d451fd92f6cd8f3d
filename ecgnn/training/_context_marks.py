"""The marks that the context network's classes give in validation, beside those of the labels."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, POINTS, QRS, QRS_ON, P, T, Waves
from ecgnn.core.spans import runs
from ecgnn.evaluation.matching import TOLERANCE_MS, match
from ecgnn.evaluation.references import one_set_points
from ecgnn.runtime.model import CONTEXT_FS
from ecgnn.training._scores import Marked

_BIT_OF_WAVE = {P: 2, QRS: 4, T: 8}
_BIT_OF_POINT = np.array([_BIT_OF_WAVE[wave] for wave in (P, P, QRS, QRS, T)])
_INWARD = 2 * np.array([1, -1, 1, -1, -1])  # samples from each point into its wave
_SHORTEST_WAVE = 4  # samples


def _points(sets: Array) -> Array:
    """``(beats, 5)`` from each sample's set of classes. A boundary that is left open is missing."""
    sharp = np.concatenate([[False], sets[1:] & sets[:-1] == 0, [False]])
    rows = []
    for wave, bit in _BIT_OF_WAVE.items():
        for span in runs(sets == bit):
            onset, offset = np.where(sharp[span], span - 0.5, np.nan)
            if span[1] - span[0] >= _SHORTEST_WAVE:
                rows.append((ALL_LEADS, NO_BEAT, wave, onset, span.mean(), offset, 1.0))
    return one_set_points(Waves.from_rows(rows), CONTEXT_FS)


def marked_beats(classes: Array, sets: Array, trace: Array | None = None) -> Marked:
    """From rows of the likeliest `classes` and of the labels' `sets`, taken end to end."""
    sets = sets.ravel()
    ours, theirs = _points(1 << classes.ravel()), _points(sets)
    e, r = match(ours[:, QRS_ON], theirs[:, QRS_ON], TOLERANCE_MS * CONTEXT_FS / 1000)
    missed = np.delete(theirs, r, axis=0)
    found = np.vstack([ours, np.full_like(missed, np.nan)])
    reference = np.vstack([np.full_like(ours, np.nan), missed])
    reference[e] = theirs[r]
    inside = sets.take(np.nan_to_num(found + _INWARD).astype(int), mode="clip")
    return Marked(POINTS, found, reference, inside & _BIT_OF_POINT == 0, CONTEXT_FS, trace)
