"""Impulses that are too brief for a heart, such as a pacemaker's. Resampling would blur them."""

import numpy as np

from ecgnn._arrays import arange, either, full, whole
from ecgnn.basics.types import Array
from ecgnn.dsp.gaps import bridged
from ecgnn.dsp.spans import NO_SPANS, merged, within
from ecgnn.dsp.stats import covered, windows

_LEAST_FS = 240  # below it, a narrow R wave is as brief as a spike
_HALF_SPIKE_S = 0.008
_SURROUNDINGS_S = (0.04, 0.016)  # before it, and after it, where a paced QRS soon follows
_TICK_HZ = 500  # at higher rates, the surroundings are probed no more finely than this
# These compare squared steps from one sample to the next, summed over the leads.
_OVER_MEAN, _OVER_SURROUNDINGS = 4, 9
_LEFT_OVER = 0.6  # a spike comes back, where the steep limb of a QRS goes on


def find_spikes(traces: Array, fs: float) -> Array:
    """The span of each spike in ``(leads, samples)``, in whole samples."""
    steps = np.diff(traces)
    with np.errstate(over="ignore", invalid="ignore"):  # values that large are no ECG's
        energy = (steps * steps).sum(axis=0)
        steep = np.flatnonzero(energy * energy.shape[0] > _OVER_MEAN * energy.sum())
        half, tick = whole(np.rint(_HALF_SPIKE_S * fs)), whole(np.maximum(fs / _TICK_HZ, 1))
        across = traces.take(steep + half + 1, axis=1, mode="clip")
        across = across - traces.take(steep - half, axis=1, mode="clip")
        brief = steep[(across * across).sum(axis=0) < _LEFT_OVER * energy[steep]]

    def standing_out() -> Array:
        before, after = (half + 1 + tick * arange(whole(s * fs / tick)) for s in _SURROUNDINGS_S)
        around = windows(energy, brief, np.concatenate([-before, after])).max(axis=1)
        at = brief[energy[brief] / _OVER_SURROUNDINGS > around]
        return within(merged(np.column_stack([at - half + 1, at + half + 1])), 0, traces.shape[1])

    return either((brief.shape[0] > 0) & (fs >= _LEAST_FS), standing_out, lambda: NO_SPANS)


def without_spikes(traces: Array, spikes: Array) -> Array:
    """``(leads, samples)`` with a straight line across each of these spans."""
    leads, samples = traces.shape[0], traces.shape[1]
    inside = covered(within(spikes, 0, samples).astype(int), samples)
    return bridged(traces, inside & full(True, leads, 1))
