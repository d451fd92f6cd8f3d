"""From each sample's set of classes back to the marks of beats."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, P, T, Waves
from ecgnn.core.spans import runs
from ecgnn.evaluation.references import one_set_points
from ecgnn.runtime.model import CONTEXT_FS

BIT_OF_WAVE = {P: 2, QRS: 4, T: 8}
_SHORTEST_WAVE = 4  # samples


def points_in(sets: Array) -> Array:
    """``(beats, 5)`` points of one row of sets. A boundary that is left open is missing."""
    sharp = np.concatenate([[False], sets[1:] & sets[:-1] == 0, [False]])
    rows = []
    for wave, bit in BIT_OF_WAVE.items():
        for span in runs(sets == bit):
            onset, offset = np.where(sharp[span], span - 0.5, np.nan)
            if span[1] - span[0] >= _SHORTEST_WAVE:
                rows.append((ALL_LEADS, NO_BEAT, wave, onset, span.mean(), offset, 1.0))
    return one_set_points(Waves.from_rows(rows), CONTEXT_FS)
