"""Playing the parts of each beat at speeds of their own.

In the databases, QT follows the rate and most QRS complexes last about 90 ms. A network that sees
only those learns to expect them, and reports part of a change. Warped crops leave it nothing to go
by but the waves themselves.
"""

from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._masks import ANY, IS_P, IS_QRS, IS_T, cells
from ecgnn.runtime.model import CONTEXT_FS

ST_SHARE = 1 / 3  # of the ST-T; a longer first part makes the T wave late, and no wider
ST_T_SD = 0.18  # of the logarithm of the ST-T's stretch
_LONGEST_PR_SEGMENT_S = 0.3
# A part's speed lasts up to this far beyond its marks. Noise is stretched along with the waves,
# and a change in it must not give the boundary away.
_BEYOND_QRS_S, _BEYOND_P_S, _BEYOND_T_S = 0.012, 0.02, 0.06
_EASING = np.ones(7) / 7  # between two speeds, in stored samples
_FURTHEST_SDS = 2.5


class Stretches(NamedTuple):
    """How many times as long each part of a beat becomes."""

    p: float
    pr_segment: float
    qrs: float
    st: float
    t: float
    between_beats: float

    @classmethod
    def draw(cls, rng: np.random.Generator, st_t_sd: float = ST_T_SD) -> "Stretches":
        """Each is log-normal. Waves lengthen a little more often than they shorten."""

        def factor(mean: float, sd: float) -> float:
            sds = min(max(rng.normal(), -_FURTHEST_SDS), _FURTHEST_SDS)
            return float(np.exp(mean + sd * sds))

        st_t = factor(0.04, st_t_sd)
        return cls(
            p=factor(0, 0.13),
            pr_segment=factor(0.05, 0.35),
            qrs=factor(0.08, 0.22),
            st=st_t * factor(0.05, 0.3),
            t=st_t * factor(0, 0.1),
            between_beats=factor(-0.1, 0.4),
        )


def warped_time(row: Array, by: Stretches, rng: np.random.Generator) -> Array:
    """When each stored sample is played, in stored samples. `row` has the all-lead class sets."""
    stretch = np.where(row == ANY, 1.0, by.between_beats)
    beyond_qrs, beyond_p, beyond_t = STORE_FS * rng.uniform(
        0, (_BEYOND_QRS_S, _BEYOND_P_S, _BEYOND_T_S)
    )
    complexes = runs(row == IS_QRS)
    for start, stop in runs(row == IS_T).tolist():
        st_end = start + ST_SHARE * (stop - start)
        stretch[cells(start, st_end)], stretch[cells(st_end, stop + beyond_t)] = by.st, by.t
    for start, stop in runs(row == IS_P).tolist():
        next_qrs = complexes[complexes[:, 0] >= stop, 0][:1]
        if len(next_qrs) and next_qrs[0] - stop < _LONGEST_PR_SEGMENT_S * STORE_FS:
            stretch[stop : next_qrs[0]] = by.pr_segment
        stretch[cells(start - beyond_p, stop + beyond_p / 2)] = by.p
    for start, stop in complexes.tolist():
        stretch[cells(start - beyond_qrs / 2, stop + beyond_qrs)] = by.qrs
    return np.cumsum(np.convolve(stretch, _EASING, "same")) - stretch[0] / 2


def excerpt(
    example: Example,
    leads: Array,
    samples: int,
    speed: float,
    warp: bool,
    rng: np.random.Generator,
    st_t_sd: float = ST_T_SD,
) -> Crop:
    """A crop about a labelled place, at `speed`, and with `warp` at a speed for each part too."""
    step, length = speed * STORE_FS / CONTEXT_FS, example.signal.shape[1]
    centre, span = int(example.labelled[int(rng.random() * len(example.labelled))]), step * samples
    first, stop = max(centre - round(2 * span), 0), min(centre + round(2 * span), length)

    def times(at_first: float, at_centre: float, at_last: float) -> Array:
        """When the crop's samples are played, given when those three stored samples are."""
        start = max(min(at_centre - span / 2, at_last - span - 2), at_first)
        return start + rng.random() + step * np.arange(samples, dtype=float)

    if warp:
        played = warped_time(example.mask[-1, first:stop], Stretches.draw(rng, st_t_sd), rng)
        at = times(played[0], played[centre - first], played[-1])
        return example.sample(leads, np.interp(at, played, np.arange(first, stop), right=length))
    positions = first + times(0, centre - first, stop - 1 - first)
    if positions[-1] > stop - 1:  # the recording is shorter than the crop
        positions[positions > stop - 1] = length
    return example.sample(leads, positions)
