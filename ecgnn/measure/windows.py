"""A long recording window by window, and how its QT follows the rate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.core.intervals import INTERVALS, is_resting, typical_intervals
from ecgnn.core.intervals import corrected_qt as corrected_qt  # which is public in this package
from ecgnn.core.rhythm import CLASS_COUNTS, af_share, class_counts
from ecgnn.core.spans import total, within
from ecgnn.core.stats import median

if TYPE_CHECKING:
    from ecgnn.result import Result

_MEASURES = ("heart_rate_bpm", *INTERVALS, "qtc_ms")
_FINDINGS = (
    "af_share", "readable_share", "paced_beats", "ventricular_runs", "ventricular_fibrillation_s",
)  # fmt: skip

# QT takes a minute or two to follow a change of rate, so single beats would give too flat a line.
_QT_RR_SECONDS = 60.0
_QT_RR_BEATS = 15  # in a window, for it to count
_QT_RR_WINDOWS = 8
_QT_RR_RANGE_MS = 100  # of RR, from the 10th to the 90th percentile of the windows


def _windows(r_peak: Array, samples: int, length: float) -> Iterator[tuple[float, float, slice]]:
    """Each window's start and stop, and the rows of its beats."""
    edges = np.append(np.arange(0, samples - 0.5, length), samples)
    rows = np.searchsorted(r_peak, edges)
    for i in range(len(edges) - 1):
        yield edges[i], edges[i + 1], slice(rows[i], rows[i + 1])


def judged_columns(result: Result) -> dict[str, Array]:
    """The columns of a result's beats, with those that an earlier release did not store."""
    count = len(result._beats["r_peak"])
    unknown = dict.fromkeys(("qrs_confidence", "p_confidence"), np.full(count, np.nan))
    unknown |= dict.fromkeys(("in_af", "in_vt"), np.zeros(count, bool))
    return {"beat_class": np.full(count, ""), **unknown, **result._beats}


def window_columns(result: Result, seconds: float) -> dict[str, Array]:
    """The columns of ``Result.windows``. Each row is made by the rules of the summary."""
    beats, fs = judged_columns(result), result.fs
    classified = "beat_class" in result._beats  # not so in a result of release 0.1
    # A stored result that lacks the confidences cannot show that its P waves were only assumed.
    if "p_confidence" not in result._beats and result.summary["p_duration_ms"] is None:
        if "pr_ms" not in typical_intervals(beats, {}).withheld():
            beats["pr_ms"] = beats["p_duration_ms"] = beats["p_confidence"]
    spans = [result._spans(kind) for kind in ("af", VF, "unreadable")]
    resting = is_resting(result.n_samples, fs)
    rows, runs = [], result._spans("ventricular_run")
    for start, stop, own in _windows(beats["r_peak"], result.n_samples, seconds * fs):
        columns = {name: values[own] for name, values in beats.items()}
        count = len(columns["r_peak"])
        row = {"start_s": start / fs, "end_s": stop / fs, "beats": count}
        row |= typical_intervals(columns, result._thresholds, resting).values
        if classified:
            af, vf, unreadable = (total(within(x, start, stop)) / fs for x in spans)
            readable = (stop - start) / fs - unreadable
            row |= class_counts(columns["beat_class"])
            row["af_share"] = af_share(af, readable - vf, count)
            row["readable_share"] = readable * fs / (stop - start)
            if "paced" in columns:
                row["paced_beats"] = int(columns["paced"].sum())
                row["ventricular_runs"] = len(within(runs, start, stop))
                row["ventricular_fibrillation_s"] = vf
        rows.append(row)
    names = (
        "start_s",
        "end_s",
        "beats",
        *_MEASURES,
        *CLASS_COUNTS.values(),
        *_FINDINGS,
        "qt_rr_ms",
    )
    return {name: np.array([row.get(name, np.nan) for row in rows]) for name in names}


def qt_rr_line(columns: Mapping[str, Array], fs: float, samples: int) -> tuple[float, float]:
    """The slope of this recording's QT against RR, and the line's QT at 60 a minute.

    The line is fitted to one point a minute: the median QT and the mean RR of the dominant beats
    outside fibrillation. Both are NaN if the recording is short or its rate varies little. On
    correcting QT by each person's own line, see Malik et al., Heart 2002;87:220.
    """
    if samples < _QT_RR_WINDOWS * _QT_RR_SECONDS * fs:
        return math.nan, math.nan
    rr, qt, dominant = columns["rr_ms"], columns["qt_ms"], columns["dominant"]
    usable = dominant & np.roll(dominant, 1) & ~columns["in_af"] & ~np.isnan(rr + qt)
    rr, qt = rr[usable], qt[usable]
    points = [
        (rr[own].mean(), median(qt[own]))
        for *_, own in _windows(columns["r_peak"][usable], samples, _QT_RR_SECONDS * fs)
        if own.stop - own.start >= _QT_RR_BEATS
    ]
    if len(points) < _QT_RR_WINDOWS:
        return math.nan, math.nan
    rr, qt = np.transpose(points)
    if np.ptp(np.percentile(rr, (10, 90))) < _QT_RR_RANGE_MS:
        return math.nan, math.nan
    slope, at_one_second = np.polyfit(rr - 1000, qt, 1)
    return float(slope), float(at_one_second)
