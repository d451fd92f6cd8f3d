"""Whether a trace was cut off at a limit, by an amplifier or by the edge of a print."""

import numpy as np

from ecgnn._arrays import arange, either, full, whole
from ecgnn.basics.types import Array

_CLIP_SECONDS = 0.008  # the shortest stay at the limit, and the time in which it is reached
_CLIP_STEP = 0.04  # of the lead's range, climbed in that time


def clipped_leads(traces: Array, low: Array, high: Array, fs: float, repeats: int = 3) -> Array:
    """Whether each lead runs into its highest or lowest value and stays there, `repeats` times."""
    leads, samples, shortest = traces.shape[0], traces.shape[1], np.maximum(_CLIP_SECONDS * fs, 3)
    pinned = (traces == low[:, None]) | (traces == high[:, None])

    def counted() -> Array:
        apart = np.concatenate([full(False, leads, 1), pinned, full(False, leads, 1)], axis=1)
        stays = np.flatnonzero(apart[:, 1:] != apart[:, :-1]).reshape(-1, 2)
        begins = stays[stays[:, 1] - stays[:, 0] >= shortest][:, 0]
        lead = begins // (samples + 1)
        earlier = np.maximum(begins - whole(np.ceil(_CLIP_SECONDS * fs)) - 1, lead * (samples + 1))
        climbed = traces.ravel()[begins - lead] - traces.ravel()[earlier - lead]
        steep = np.abs(climbed) > _CLIP_STEP * (high - low)[lead]
        return (lead[steep] == arange(leads)[:, None]).sum(axis=1) >= repeats

    # Every lead is at each limit once. Clipping adds at least this many samples.
    may_be = pinned.sum() - 2 * leads >= repeats * shortest - 2
    return either(may_be, counted, lambda: full(False, leads))
