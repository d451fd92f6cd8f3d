"""Which leads the trunk reads. III, aVR, aVL and aVF add nothing to I and II."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ecgnn._arrays import arange, surely
from ecgnn.basics.leads import LIMB_FROM_I_II, STANDARD
from ecgnn.basics.types import Array

FEWEST_LEADS = len(STANDARD)  # with fewer, a lead that fails may need a derived one to stand in
STEP = 8  # samples between those that are compared
MOST_UNEXPLAINED = 0.01  # of the energy of the four leads' slopes
DERIVED = np.array([LIMB_FROM_I_II[name] for name in STANDARD[2:6]], np.float32)


@lru_cache(maxsize=64)
def _limb_rows(leads: tuple[str, ...]) -> Array:
    named = set(STANDARD[:6]) <= set(leads)
    return np.array([leads.index(name) for name in STANDARD[:6]]) if named else np.arange(6)


def derived_leads(traces: Array, leads: Sequence[str]) -> tuple[Array, Array]:
    """Which leads are in fact sums of I and II, as named, and which leads are those two.

    Leads without names are taken to be in the usual order.
    """
    count, rows = traces.shape[0], _limb_rows(tuple(leads))
    if surely(count < FEWEST_LEADS):
        return np.zeros(count, bool), np.zeros(count, bool)
    slopes = np.diff(traces[:, ::STEP].take(rows, axis=0, mode="clip")).astype(float)
    error = slopes[2:] - DERIVED @ slopes[:2]
    are_sums = (error * error).sum() < MOST_UNEXPLAINED * (slopes[2:] * slopes[2:]).sum()
    is_row = (arange(count)[:, None] == rows) & are_sums & (count >= FEWEST_LEADS)
    return is_row[:, 2:].any(axis=1), is_row[:, :2].any(axis=1)
