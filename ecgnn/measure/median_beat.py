"""The aligned median of a recording's dominant beats."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.types import Array
from ecgnn.core.cleaning import bridge_gaps, touched_leads
from ecgnn.core.resampling import resample
from ecgnn.core.spans import overlap
from ecgnn.core.stats import nanmedian, windows
from ecgnn.dsp.averaging import align, average_beats, cut_beats
from ecgnn.dsp.smoothing import spline_baseline, without_mains
from ecgnn.measure.amplitudes import LEVEL_SECONDS
from ecgnn.record import Record

if TYPE_CHECKING:
    from ecgnn.result import Result


class MedianBeat(Record):
    """A `Record` of one typical beat, whose zero is the level at its QRS onset.

    Parameters
    ----------
    signal : array
        ``(samples, leads)``. A lead that could not be read is NaN.
    fs : float
        The sampling rate in Hz.
    leads : sequence of str
        The lead names.
    units : str
        ``mV``, or ``counts`` if the recording is not known to be in millivolts.
    name : str
        What outputs call it.
    marks : mapping
        The all-lead ``r_peak``, ``p_onset``, ``p_offset``, ``qrs_onset``, ``qrs_offset`` and
        ``t_offset``. As an attribute, each is an index into `signal`, or None.
    beats : int
        How many beats it is the median of. Also an attribute.
    """

    def __init__(
        self,
        signal: ArrayLike,
        fs: float,
        leads: Sequence[str],
        units: str,
        name: str,
        marks: Mapping[str, float | None],
        beats: int,
    ) -> None:
        super().__init__(signal, fs, leads, units, name)
        self._exact_marks = {key: np.nan if at is None else float(at) for key, at in marks.items()}
        self.marks = {k: None if np.isnan(at) else round(at) for k, at in self._exact_marks.items()}
        self.beats = beats


FINE_FS = 500.0  # slower signals are interpolated to this rate or more, to align and to measure
_BEFORE_S, _AFTER_S = 0.4, 0.8  # about the QRS onset, unless PR or QT needs more
_SPARE_S = 0.05  # before the P onset and after the T offset
_ST_S = 0.1  # after the QRS offset: where a beat with no T offset is taken to end
_STRETCH_S, _STRETCHES = 10.0, 24  # a longer recording gives this many stretches, evenly spread
_MOST_VALUES = 1 << 24  # in all stretches together, which limits their number at high rates
_NEIGHBOUR_S = 2.0
_REACH_S = 0.03  # the furthest that alignment moves a beat


def _chosen_beats(result: Result) -> Array:
    """The numbers of the dominant beats that have a whole QRS, outside unreadable stretches."""
    beats = result._beats
    readable = ~overlap(result._spans("unreadable"), beats["r_peak"], beats["r_peak"])
    return np.flatnonzero(beats["dominant"] & ~np.isnan(beats["qrs_ms"]) & readable)


def _stretches(record: Record, chosen: Array, onsets: Array) -> list[Array]:
    """The chosen beats in groups that are read together; a sample of them in a long recording."""
    stretch = (onsets[chosen] - onsets[chosen[0]]) // (_STRETCH_S * record.fs)
    groups = np.split(chosen, np.flatnonzero(np.diff(stretch)) + 1)
    most = int(np.clip(_MOST_VALUES / (_STRETCH_S * record.fs * len(record.leads)), 2, _STRETCHES))
    if len(groups) <= most:
        return groups
    # Spread over the beats, not over time, so that a stretch with few beats is seldom taken.
    picks = np.linspace(0, len(chosen), 2 * most + 1)[1::2]
    return [groups[i] for i in np.unique(np.cumsum([*map(len, groups)]).searchsorted(picks))]


def _marks_from_onset(result: Result, chosen: Array) -> dict[str, float]:
    """Each mark in seconds from the QRS onset, so that the intervals are the summary's."""
    beats = result._beats
    p_duration, pr, qrs, qt = (
        np.nan if result.summary[key] is None else result.summary[key] / 1000
        for key in ("p_duration_ms", "pr_ms", "qrs_ms", "qt_ms")
    )
    r_peak = float(nanmedian((beats["r_peak"] - beats["qrs_onset"])[chosen])) / result.fs
    return {
        "r_peak": r_peak, "p_onset": -pr, "p_offset": p_duration - pr,
        "qrs_onset": 0.0, "qrs_offset": qrs, "t_offset": qt,
    }  # fmt: skip


def _cut(
    record: Record, onsets: Array, offsets: Array, core: tuple[float, float], factor: int
) -> Array:
    """``(beats, offsets, leads)`` without hum and baseline wander, at `factor` times the rate.

    A lead's beat is NaN if it is flat, or has a gap in its `core` (seconds from the QRS onset).
    """
    origin = max(int(onsets[0] + offsets[0] / factor) - 1, 0)
    raw, missing = bridge_gaps(record.window(origin, int(onsets[-1] + offsets[-1] / factor) + 3))
    first, last = (onsets - origin + seconds * record.fs for seconds in core)
    cores = windows(raw, first, np.arange(round(last[0] - first[0]) + 1))
    unusable = np.ptp(cores, axis=1) == 0
    if missing is not None:
        unusable |= touched_leads(missing, first, last)

    fine_fs, at = record.fs * factor, (onsets - origin) * factor
    signal = without_mains(raw - raw.mean(axis=0), record.fs, record._slowing)
    signal = resample(signal, record.fs, fine_fs)
    if missing is not None:  # a level inside a gap would bend the baseline of its neighbours
        for lead in np.flatnonzero(unusable.any(axis=0)):
            trace = signal[:, lead : lead + 1]
            trace -= spline_baseline(trace, fine_fs, at[~unusable[:, lead]])
    whole = ~unusable.any(axis=0) | (missing is None)
    signal[:, whole] -= spline_baseline(signal[:, whole], fine_fs, at)
    if missing is not None:
        signal[missing.repeat(factor, axis=0)[: len(signal)]] = np.nan
    return np.where(unusable[:, None], np.nan, cut_beats(signal, at, offsets))


def _shifts(beats: Array, fs: float, r_peak: int) -> Array:
    """By how many samples each beat's QRS lies later than that of most."""
    count, samples, leads = beats.shape
    centres = np.arange(count) * samples + r_peak
    shifts = align(np.nan_to_num(beats).reshape(-1, leads), fs, centres, _REACH_S) - centres
    reach = round(_REACH_S * fs)
    return np.clip(shifts - round(np.median(shifts)), -reach, reach)


def _level_before(signal: Array, fs: float, qrs_onset: float) -> Array:
    """Each lead's mean over the last moments before the QRS onset."""
    before = np.arange(-round(LEVEL_SECONDS * fs), 1)
    return average_beats(windows(signal, np.array(qrs_onset), before), "mean")


def median_beat(result: Result, record: Record) -> MedianBeat | None:
    """See `Result.median_beat`."""
    chosen, onsets = _chosen_beats(result), result._beats["qrs_onset"]
    if not len(chosen):
        return None
    marks = _marks_from_onset(result, chosen)
    core = (
        np.fmin(marks["p_onset"], -LEVEL_SECONDS),
        np.fmax(marks["t_offset"], marks["qrs_offset"] + _ST_S),
    )
    # A beat that the recording's ends cut off would put a step into the median.
    first, last = (onsets[chosen] + seconds * record.fs for seconds in core)
    whole = (first >= 0) & (last < record.n_samples)
    groups = _stretches(record, chosen[whole] if whole.any() else chosen, onsets)

    factor = math.ceil(FINE_FS / record.fs)
    before = round(max(_BEFORE_S, _SPARE_S - core[0]) * record.fs)
    after = round(max(_AFTER_S, _SPARE_S + core[1]) * record.fs)
    fine_fs = record.fs * factor
    reach = round(_REACH_S * fine_fs)
    offsets = np.arange(-before * factor - reach, after * factor + reach)
    parts = []
    for rows in groups:
        # The beats to either side hold the baseline of the group's first and last beat.
        near = np.abs(onsets[chosen] - onsets[chosen].clip(*onsets[rows[[0, -1]]]))
        wider = chosen[near <= _NEIGHBOUR_S * record.fs]
        parts.append(_cut(record, onsets[wider], offsets, core, factor)[np.isin(wider, rows)])
    beats = np.concatenate(parts)
    # Where a beat has ST levels, a lead without one is a lead in which the method found no ECG.
    no_level = np.isnan(result._st[np.concatenate(groups)])
    beats.transpose(0, 2, 1)[no_level & ~no_level.all(axis=1, keepdims=True)] = np.nan

    shifts = _shifts(beats, fine_fs, round(marks["r_peak"] * fine_fs - offsets[0]))
    samples = reach + shifts[:, None] + factor * np.arange(before + after)
    median = average_beats(beats[np.arange(len(beats))[:, None], samples])
    return MedianBeat(
        median - _level_before(median, record.fs, before),
        record.fs,
        record.leads,
        "mV" if result._in_millivolts else "counts",
        f"{result.name}_median" if result.name else "median",
        {name: before + seconds * record.fs for name, seconds in marks.items()},
        len(beats),
    )
