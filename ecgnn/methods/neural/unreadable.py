"""From the network's doubt to the stretches that cannot be measured, in samples at 250 Hz."""

import numpy as np

from ecgnn._arrays import either, largest_between
from ecgnn._types import Array
from ecgnn.dsp.spans import NO_SPANS
from ecgnn.dsp.stats import covered, runs
from ecgnn.runtime.model import CONTEXT_FS

_STRIDE = 4  # samples to a step of the output `unreadable`
_UNREADABLE, _SURELY_READABLE = 0.5, 0.008  # of that output
_SHORTEST = 0.3 * CONTEXT_FS  # but for a stretch at an end of the signal
_PAUSE_SIDE = round(1.6 * CONTEXT_FS)  # about a pause, in which a QRS must lie
_LONGEST_PAUSE = 8 * CONTEXT_FS
_SLOPE_LAG, _SILENT = 5, 0.3  # a pause's steepest slope is under this share of the QRS's


def _are_pauses(signal: Array, start: Array, stop: Array) -> Array:
    """Whether each stretch is silent, but not held, beside the beats on both sides of it.

    The network scales the signal by its own size, so deep inside a pause it sees only noise.
    """
    slope = np.abs(signal[_SLOPE_LAG:] - signal[:-_SLOPE_LAG]).sum(axis=1)

    def steepest(first: Array, after: Array) -> Array:
        first = np.clip(first, 0, slope.shape[0] - 1)
        return largest_between(slope, first, np.clip(after, first + 1, slope.shape[0]))

    end = stop - _SLOPE_LAG
    beside = np.minimum(steepest(start - _PAUSE_SIDE, start), steepest(end, end + _PAUSE_SIDE))
    silent = steepest(start, end) < _SILENT * beside
    held = slope.take((start + end) // 2, mode="clip") == 0
    return silent & ~held & (stop - start <= _LONGEST_PAUSE)


def _doubted_spans(probability: Array, signal: Array) -> Array:
    """Blips are dropped. What lies between the rest is readable if the network is sure of some."""
    steps, samples, flagged = probability.shape[0], signal.shape[0], runs(probability > _UNREADABLE)
    first, last = flagged[:, 0], flagged[:, 1]
    is_blip = ((last - first) * _STRIDE < _SHORTEST) & (first > 0) & (last < steps)
    between = runs(~covered(flagged[~is_blip], steps))
    least_doubt = -largest_between(-probability, between[:, 0], between[:, 1])
    readable = covered(between[least_doubt <= _SURELY_READABLE], steps)
    found = np.minimum(runs(~readable) * _STRIDE, samples)
    start, stop = found[:, 0], found[:, 1]
    inner = (start >= _PAUSE_SIDE) & (stop <= samples - _PAUSE_SIDE)
    pauses = either(inner.any(), lambda: inner & _are_pauses(signal, start, stop), lambda: inner)
    return found[(start < samples) & ~pauses].astype(float)


def unreadable_spans(probability: Array, signal: Array) -> Array:
    """``(stretches, 2)`` start and stop."""
    any_doubt = (probability > _UNREADABLE).any()
    return either(any_doubt, lambda: _doubted_spans(probability, signal), lambda: NO_SPANS)
