"""Episodes in which the ST level leaves the recording's own.

After the European ST-T Database (Taddei et al., Eur Heart J 1992;13:1164): a shift begins and ends
at half the depth that it must reach.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core import limits
from ecgnn.core.spans import NO_SPANS, merged, runs
from ecgnn.core.stats import medians

_STEP_S, _WINDOW_STEPS = 5.0, 3  # the level is a median over 15 s, taken every 5 s
_LEAST_BEATS = 5  # in such a window
_BRIDGED_STEPS = 4  # without a level, within a shift


class Shifts(NamedTuple):
    """In time order. Where several leads shift at once, the deepest stands for them."""

    spans: Array
    lead: Array
    depth_mv: Array  # negative for a depression


def _levels(r_peak: Array, st: Array, step: float, steps: int) -> Array:
    """``(steps, leads)``, and NaN where there are too few beats."""
    middles, reach = (np.arange(steps) + 0.5) * step, _WINDOW_STEPS / 2 * step
    first, stop = np.searchsorted(r_peak, [middles - reach, middles + reach])
    rows = first[:, None] + np.arange(max((stop - first).max(), 1))
    levels = []
    for lead in st.T:
        near = np.where(rows < stop[:, None], lead.take(rows, mode="clip"), np.nan)
        levels.append(np.where((~np.isnan(near)).sum(axis=1) < _LEAST_BEATS, np.nan, medians(near)))
    return np.column_stack(levels)


def _of_one_lead(shift: Array) -> list[tuple[int, int, float]]:
    """The first step, the stop and the depth of each episode."""
    known = np.flatnonzero(~np.isnan(shift))
    if not len(known):
        return []
    filled = np.interp(np.arange(len(shift)), known, shift[known], np.nan, np.nan)
    for start, stop in runs(np.isnan(shift)):
        if stop - start > _BRIDGED_STEPS:
            filled[start:stop] = np.nan
    found = []
    for sign in (-1, 1):
        for start, stop in runs(sign * filled >= limits.ST_SHIFT_MV / 2):
            own = sign * filled[start:stop]
            deep_s = np.count_nonzero(own >= limits.ST_SHIFT_MV) * _STEP_S
            if (stop - start) * _STEP_S >= limits.ST_SHIFT_S and deep_s >= limits.ST_DEEP_S:
                found.append((start, stop, sign * own.max()))
    return found


def st_shifts(columns: Mapping[str, Array], st: Array, fs: float, samples: int) -> Shifts:
    """From the dominant beats that are not paced. Each lead's own level is its median."""
    found, step = [], _STEP_S * fs
    counted = samples >= 2 * limits.ST_SHIFT_S * fs and columns["dominant"] & ~columns["paced"]
    if np.any(counted):
        levels = _levels(columns["r_peak"][counted], st[counted], step, int(samples // step))
        for lead, shift in enumerate((levels - medians(levels.T)).T):
            found += [(*episode, lead) for episode in _of_one_lead(shift)]
    if not found:
        return Shifts(NO_SPANS, np.empty(0, int), np.empty(0))
    table = np.array(sorted(found))
    spans = merged(table[:, :2])
    inside = (table[:, 0] >= spans[:, :1]) & (table[:, 0] < spans[:, 1:])
    deepest = table[(inside * np.abs(table[:, 2])).argmax(axis=1)]
    return Shifts(spans * step, deepest[:, 3].astype(int), deepest[:, 2].round(3))
