"""The class sets of the all-lead output, and the shifts between the databases' conventions.

In this row the class T covers the ST segment too, because no reference gives an all-lead T onset.
"""

from collections.abc import Sequence

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, IS_T

_QUARTILE = 0.25  # a wave lasts while this share of the labelled leads is in it
_LATEST_T_S = 0.55  # from the end of a QRS to the first sure sample of its T wave


def voted(mask: Array) -> Array:
    """One row for all leads: from the first quartile of onsets to the third of offsets."""
    mask = mask[(mask != ANY).any(axis=1)] if (mask != ANY).any() else mask
    row = np.zeros(mask.shape[1], np.uint8)
    for bit in (BACKGROUND, IS_P, IS_QRS, IS_T):
        row[(mask & bit > 0).mean(axis=0) >= _QUARTILE] |= bit
    for bit in (IS_T, IS_P, IS_QRS):
        row[(mask == bit).mean(axis=0) > _QUARTILE - 1e-6] = bit
    return row


def voted_mark(marks: Array, is_offset: int) -> Array:
    """Where `voted` puts the onset or offset of ``(beats, leads)`` marks, of which some are NaN."""
    outward = -1 if is_offset else 1
    needed = np.ceil(_QUARTILE * (~np.isnan(marks)).sum(axis=1)).astype(int)
    return outward * np.sort(outward * marks)[np.arange(len(marks)), needed - 1]


def with_st_segments(row: Array, fs: float) -> Array:
    """`row` with each T wave extended back to its QRS."""
    row = row.copy()
    for _, stop in runs(row == IS_QRS):
        after = row[stop : stop + round(_LATEST_T_S * fs)]
        waves = np.flatnonzero((after == IS_P) | (after == IS_QRS) | (after == IS_T))
        if len(waves) and after[waves[0]] == IS_T:
            after[: waves[0]] = after[: waves[0]] & IS_QRS | IS_T
        else:
            after[: waves[0] if len(waves) else None] |= IS_T
    return row


def shifted(row: Array, shift_ms: Sequence[float], fs: float) -> Array:
    """`row` with its marked boundaries later by `shift_ms`, which is in the order of `POINTS`.

    A fraction of a cell is spread over the waves, so that their mean shift is right.
    """
    p_on, p_off, qrs_on, qrs_off, t_off = (ms * fs / 1000 for ms in shift_ms)
    moved = row.copy()
    for bit, shifts in ((IS_T, (0, t_off)), (IS_P, (p_on, p_off)), (IS_QRS, (qrs_on, qrs_off))):
        for before, edges in enumerate(runs(row == bit)):
            for edge, cells in zip(edges, shifts, strict=True):
                shift = round((before + 1) * cells) - round(before * cells)
                if not 0 < edge < len(row) or row[edge - 1] & row[edge]:
                    continue
                if shift > 0:
                    moved[edge : edge + shift] = row[edge - 1]
                else:
                    moved[max(edge + shift, 0) : edge] = row[edge]
    return moved
