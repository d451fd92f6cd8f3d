"""A long recording window by window."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.core.intervals import INTERVALS, is_resting, typical_intervals
from ecgnn.core.intervals import corrected_qt as corrected_qt  # which is public in this package
from ecgnn.core.rhythm import CLASS_COUNTS, af_share, class_counts
from ecgnn.core.spans import total, within

if TYPE_CHECKING:
    from ecgnn.result import Result

_MEASURES = ("heart_rate_bpm", *INTERVALS, "qtc_ms")
_FINDINGS = (
    "af_share", "readable_share", "paced_beats", "ventricular_runs", "ventricular_fibrillation_s",
)  # fmt: skip


def even_edges(result: Result, seconds: float, offset_s: float = 0.0) -> Array:
    """The samples between windows of this length, on a clock that shows `offset_s` at the start."""
    length = seconds * result.fs
    inner = np.arange(length - offset_s % seconds * result.fs, result.n_samples - 0.5, length)
    return np.concatenate([[0], inner, [result.n_samples]])


def judged_columns(result: Result) -> dict[str, Array]:
    """The columns of a result's beats, with those that an earlier release did not store."""
    count = len(result._beats["r_peak"])
    unknown = dict.fromkeys(("qrs_confidence", "p_confidence"), np.full(count, np.nan))
    unknown |= dict.fromkeys(("in_af", "in_vt"), np.zeros(count, bool))
    return {"beat_class": np.full(count, ""), **unknown, **result._beats}


def window_columns(result: Result, edges: Array) -> dict[str, Array]:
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
    for start, stop in pairwise(edges):
        own = slice(*np.searchsorted(beats["r_peak"], (start, stop)))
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
