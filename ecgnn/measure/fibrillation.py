"""Which beats lie in atrial fibrillation or flutter."""

import numpy as np

from ecgnn._arrays import either
from ecgnn.basics.types import Array
from ecgnn.dsp.stats import covered, runs
from ecgnn.measure.ranks import mean

LIKELY = 0.5
_BELIEF_WEIGHT, _LEAST_BELIEF = 0.4, 0.02
SHORTEST_S = 6.0  # of an episode, and of a break in one; fewer beats cannot show a rhythm


def with_belief(af: Array, belief: Array) -> Array:
    """The classifier's probability, weighed by the network's `belief` at each beat, if it has one.

    The classifier judges the rhythm over some twenty seconds, and so is late at a change of it.
    """
    belief = np.clip(np.where(np.isnan(belief), 0.5, belief), _LEAST_BELIEF, 1 - _LEAST_BELIEF)
    weighed = af * np.power(belief / (1 - belief), _BELIEF_WEIGHT)
    return weighed / (weighed + 1 - af)


def in_fibrillation(af: Array, seconds: Array) -> Array:
    """Whether each beat lies in fibrillation or flutter.

    Episodes shorter than 6 s are dropped, and then breaks shorter than that are closed. A
    recording too short to hold both an episode and a break gets one answer for all its beats.

    Parameters
    ----------
    af : array
        Each beat's probability, from `classify_beats`.
    seconds : array
        The time of each R peak.

    Returns
    -------
    array of bool
        One value per beat.

    Examples
    --------
    >>> af = np.array([0.9] * 10 + [0.2] * 2 + [0.9] * 10 + [0.1] * 10)
    >>> int(in_fibrillation(af, np.arange(32.0)).sum())
    22
    """
    inside = af >= LIKELY

    def lasting(flags: Array) -> Array:
        spans = runs(flags)
        long = seconds[spans[:, 1] - 1] - seconds[spans[:, 0]] >= SHORTEST_S
        return covered(spans[long], flags.shape[0])

    def decided() -> Array:
        too_short = seconds[-1:] - seconds[:1] < 2 * SHORTEST_S
        return np.where(too_short, mean(af) >= LIKELY, ~lasting(~lasting(inside)))

    return either(inside.any() & ~inside.all(), decided, lambda: inside)
