"""From the network's doubt to the stretches that cannot be measured, in samples at 250 Hz."""

import numpy as np

from ecgnn._arrays import either, largest_between
from ecgnn.basics.types import Array
from ecgnn.dsp.spans import NO_SPANS
from ecgnn.dsp.stats import covered, runs
from ecgnn.runtime.model import CONTEXT_FS

_STRIDE = 4  # samples to a step of the output `unreadable`
_UNREADABLE, _SURELY_READABLE = 0.5, 0.008  # of that output
_SHORTEST, _SHORTEST_AT_AN_END = 0.3 * CONTEXT_FS, 0.04 * CONTEXT_FS


def _doubted_spans(probability: Array, samples: int) -> Array:
    """Blips are dropped. What lies between the rest is readable if the network is sure of some."""
    steps, flagged = probability.shape[0], runs(probability > _UNREADABLE)
    first, last = flagged[:, 0], flagged[:, 1]
    at_an_end = (first == 0) | (last == steps)
    length = np.minimum(last * _STRIDE, samples) - first * _STRIDE  # the steps run on past the end
    is_blip = length < np.where(at_an_end, _SHORTEST_AT_AN_END, _SHORTEST)
    between = runs(~covered(flagged[~is_blip], steps))
    least_doubt = -largest_between(-probability, between[:, 0], between[:, 1])
    readable = covered(between[least_doubt <= _SURELY_READABLE], steps)
    found = np.minimum(runs(~readable) * _STRIDE, samples)
    return found[found[:, 0] < samples].astype(float)


def unreadable_spans(probability: Array, samples: int) -> Array:
    """``(stretches, 2)`` start and stop. Where the network gives NaN, nothing can be read."""
    probability = np.fmin(probability, 1)
    any_doubt = (probability > _UNREADABLE).any()
    return either(any_doubt, lambda: _doubted_spans(probability, samples), lambda: NO_SPANS)
