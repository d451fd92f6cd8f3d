"""A result as the dictionary that NeuroKit2's functions take."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, WAVES
from ecgnn.errors import InputError
from ecgnn.measure.amplitudes import q_and_s_peaks

if TYPE_CHECKING:
    from ecgnn.result import Result

_LETTERS = ("P", "R", "T")
_ALL_LEAD_KEYS = {
    "ECG_R_Peaks": "r_peak", "ECG_P_Onsets": "p_onset", "ECG_P_Offsets": "p_offset",
    "ECG_R_Onsets": "qrs_onset", "ECG_R_Offsets": "qrs_offset", "ECG_T_Offsets": "t_offset",
}  # fmt: skip


def _medians(groups: Array, values: Array, count: int) -> Array:
    """The median of the values of each of `count` groups, skipping NaN."""
    groups, values = groups[~np.isnan(values)], values[~np.isnan(values)]
    ordered = np.append(values[np.lexsort((values, groups))], np.nan)
    sizes = np.bincount(groups, minlength=count)
    first = np.where(sizes > 0, np.cumsum(sizes) - sizes, len(values))
    return (ordered[first + np.maximum(sizes - 1, 0) // 2] + ordered[first + sizes // 2]) / 2


def _q_and_s(result: Result, lead: str | None, points: dict[str, Array]) -> Array:
    """Those of `lead`, or else of the first lead, from II on, in which most beats have both."""
    found = np.full((2, len(result._st)), np.nan)
    if result._record is None or not found.size:
        return found
    record = result._need_record()
    onsets, peaks, offsets = (points[f"ECG_R_{name}"] for name in ("Onsets", "Peaks", "Offsets"))
    for name in [lead] if lead else sorted(result.leads, key=lambda name: name != "II"):
        column = result.leads.index(name)
        own = q_and_s_peaks(record, column, onsets, peaks, offsets, result._in_millivolts)
        if np.isnan(own).sum() < np.isnan(found).sum():
            found = own
        if np.isnan(found).any(axis=0).mean() < 0.5:
            break
    return found


def neurokit_points(result: Result, lead: str | None) -> dict[str, list[float]]:
    """See `Result.to_neurokit`."""
    if lead is not None and lead not in result.leads:
        raise InputError(f"There is no lead {lead!r}. Choose from {', '.join(result.leads)}.")
    waves, count = result._waves, len(result._st)
    if lead is not None:
        result._need_waves()
        waves = waves.of_lead(result.leads.index(lead))
    # NeuroKit2 takes the first key that has "Peaks" in its name for the heartbeats.
    points = {"ECG_R_Peaks": np.empty(0)}
    for wave in range(len(WAVES)):
        own = waves[(waves.wave == wave) & (waves.beat != NO_BEAT)]
        for name, values in (("Onsets", own.onset), ("Peaks", own.peak), ("Offsets", own.offset)):
            points[f"ECG_{_LETTERS[wave]}_{name}"] = _medians(own.beat, values, count)
    if lead is None:
        points |= {key: result._beats[column] for key, column in _ALL_LEAD_KEYS.items()}
    points["ECG_Q_Peaks"], points["ECG_S_Peaks"] = _q_and_s(result, lead, points)
    return {
        key: [x if np.isnan(x) else round(x) for x in values.tolist()]
        for key, values in points.items()
    }
