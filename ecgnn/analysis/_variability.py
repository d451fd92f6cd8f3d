"""Heart-rate variability in the time domain (Task Force of the ESC and NASPE, 1996)."""

import numpy as np

from ecgnn._types import Array
from ecgnn.result import Result

_NEIGHBOURS = 11  # intervals, whose median is the usual interval there
_PAUSE = 1.75  # times the usual interval: a beat was blocked or missed


def _normal_intervals(result: Result) -> Array:
    """Each beat's RR in ms if it and the beat before are normal, and NaN otherwise."""
    from scipy.ndimage import median_filter

    beats = result._beats
    in_af = beats.get("in_af", np.zeros_like(beats["dominant"]))  # a version 1 file has none
    # In fibrillation no beat is early and no interval is a pause.
    normal = (beats["dominant"] | in_af) & (beats.get("beat_class", "N") == "N")
    normal &= np.logical_not(beats.get("paced", False))
    rr = beats["rr_ms"][1:].copy()
    known = np.flatnonzero(~np.isnan(rr))
    usual = median_filter(rr[known], _NEIGHBOURS, mode="reflect")
    rr[known[(rr[known] > _PAUSE * usual) & ~in_af[1:][known]]] = np.nan
    return np.where(normal[1:] & normal[:-1], rr, np.nan)


def variability(result: Result) -> dict[str, float]:
    """Mean NN, and SDNN and RMSSD where there are at least two intervals or differences."""
    intervals = _normal_intervals(result)
    steps = np.diff(intervals)
    intervals, steps = intervals[~np.isnan(intervals)], steps[~np.isnan(steps)]
    return {
        "mean_nn_ms": intervals.mean() if len(intervals) else np.nan,
        "sdnn_ms": intervals.std(ddof=1) if len(intervals) > 1 else np.nan,
        "rmssd_ms": np.sqrt(np.mean(steps**2)) if len(steps) > 1 else np.nan,
    }
