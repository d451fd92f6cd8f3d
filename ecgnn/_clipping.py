"""Whether a trace was cut off at a limit, by an amplifier or by the edge of a print."""

import math

import numpy as np

from ecgnn._types import Array

_CLIP_SECONDS = 0.008  # the shortest stay at the limit, and the time in which it is reached
_CLIP_STEP = 0.04  # of the lead's range, climbed in that time


def clipped_leads(traces: Array, low: Array, high: Array, fs: float, repeats: int = 3) -> Array:
    """Whether each lead runs into its highest or lowest value and stays there, `repeats` times."""
    clipped = np.zeros(len(traces), bool)
    shortest = max(_CLIP_SECONDS * fs, 3)
    pinned = traces == low[:, None]
    pinned |= traces == high[:, None]
    # Every lead is at each limit once. Clipping adds at least this many samples.
    if np.count_nonzero(pinned) - 2 * len(traces) < repeats * shortest - 2:
        return clipped
    for lead, at_limit in enumerate(pinned):
        if np.count_nonzero(at_limit) < repeats * shortest:
            continue
        begins, ends = (
            np.flatnonzero(np.diff(at_limit, prepend=False, append=False)).reshape(-1, 2).T
        )
        begins = begins[ends - begins >= shortest]
        before = traces[lead].take(begins - math.ceil(_CLIP_SECONDS * fs) - 1, mode="clip")
        steep = np.abs(traces[lead, begins] - before) > _CLIP_STEP * (high[lead] - low[lead])
        clipped[lead] = steep.sum() >= repeats
    return clipped
