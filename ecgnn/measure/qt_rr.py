"""How QT follows the rate: late, and along each person's own line."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.stats import median
from ecgnn.errors import InputError
from ecgnn.measure.variability import skips_a_beat

# QT makes 95% of its change in about two minutes (Malik et al., Am J Physiol 2008;295:H2356).
HYSTERESIS_S = 120.0
_TIME_CONSTANTS = 3.0  # in that time
_GRID_HZ = 10
_LEAST_KNOWN = 0.85  # of the weight, which 76 s of readable beats reach

# A point of the line is a minute: single beats would give too flat a line.
_POINT_S, _POINT_BEATS, _LEAST_POINTS = 60.0, 15, 8
_LEAST_RANGE_MS = 100  # of RR, from the 10th to the 90th percentile of the points


def weighted_rr(seconds: Array, rr_ms: Array, hysteresis_s: float = HYSTERESIS_S) -> Array:
    """At each beat, the mean RR over the time before it, with a weight that fades exponentially.

    It is NaN where too little of that time has beats.
    """
    from scipy.signal import lfilter

    if not 1 <= hysteresis_s <= 3600:
        raise InputError(f"The hysteresis must be from 1 to 3600 s, not {hysteresis_s}.")
    if not len(seconds):
        return np.empty(0)
    grid = np.arange(math.ceil(seconds[-1] * _GRID_HZ) + 1) / _GRID_HZ
    going_on = rr_ms.take(np.searchsorted(seconds, grid), mode="clip")
    kept = math.exp(-_TIME_CONSTANTS / hysteresis_s / _GRID_HZ)
    both = lfilter([1 - kept], [1, -kept], [np.nan_to_num(going_on), ~np.isnan(going_on)])
    total, known = both[:, (seconds * _GRID_HZ).astype(int)]
    return np.asarray(total / np.where(known >= _LEAST_KNOWN, known, np.nan))


class Line(NamedTuple):
    """QT against RR: its slope, and the QT in ms at 60 a minute."""

    slope: float = math.nan
    at_one_second: float = math.nan


def qt_rr_line(
    columns: Mapping[str, Array], blocked_p: Array, fs: float, rr_ms: Array | None = None
) -> Line:
    """This recording's own line, against each beat's own RR or against `rr_ms`.

    It is fitted to one point a minute: the median QT and the mean RR of the dominant beats outside
    fibrillation and block. It is NaN if the recording is short or its rate varies little. On
    correcting QT by each person's own line, see Malik et al., Heart 2002;87:220.
    """
    r_peak, qt, dominant = columns["r_peak"], columns["qt_ms"], columns["dominant"]
    if len(r_peak) < _LEAST_POINTS * _POINT_BEATS:
        return Line()
    rr = columns["rr_ms"] if rr_ms is None else rr_ms
    usable = dominant & np.roll(dominant, 1) & ~columns["in_af"] & ~np.isnan(rr + qt)
    minute = (r_peak // (_POINT_S * fs)).astype(int)
    skips = skips_a_beat(columns, blocked_p)
    # Where block comes and goes within a minute, QT belongs to neither rate.
    usable &= ~skips & (np.bincount(minute, skips)[minute] < _POINT_BEATS / 3)
    own_beats = np.split(np.flatnonzero(usable), np.flatnonzero(np.diff(minute[usable])) + 1)
    points = [(rr[own].mean(), median(qt[own])) for own in own_beats if len(own) >= _POINT_BEATS]
    if len(points) < _LEAST_POINTS:
        return Line()
    rr, qt = np.transpose(points)
    if np.ptp(np.percentile(rr, (10, 90))) < _LEAST_RANGE_MS:
        return Line()
    return Line(*np.polyfit(rr - 1000, qt, 1).tolist())
