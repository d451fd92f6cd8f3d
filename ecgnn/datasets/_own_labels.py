"""A user's recordings as labelled records, for the labels that are not marks of waves.

A table gives intervals but not where they lie, and some recordings have no labels at all. Both take
a model's marks. Those are model-labelled, so they are blurred before the network learns from them.
"""

from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, NO_WAVES, P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF, Waves
from ecgnn.core.stats import nanmedian
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.labels.table import all_lead_rows
from ecgnn.pipeline.delineator import Delineator
from ecgnn.result import Result

# The point that an interval moves, and in which direction. The QRS onset stays.
_MOVED = {"pr_ms": (P_ON, -1), "qrs_ms": (QRS_OFF, 1), "qt_ms": (T_OFF, 1)}
FURTHEST_MS = 100  # a label that is further from the model's value is of another wave or recording
_STRETCH_BEATS = 40
_NO_BLOCKED_P = np.empty((0, 2))


def has_rhythm_labels(item: LabelledRecord) -> bool:
    return bool(item.coverage == "beats" or item.rhythms or item._classes or item._verdicts)


def rhythm_labelled(item: LabelledRecord) -> LabelledRecord:
    """Without its marks of waves, which are learnt apart."""
    return item if item.coverage == "beats" else replace(item, _waves=NO_WAVES, coverage="none")


def measured_points(item: LabelledRecord) -> Array:
    """Which of `POINTS` are the ends of the record's intervals."""
    ends = [QRS_ON, *(point for name, (point, _) in _MOVED.items() if name in item.measurements)]
    return np.isin(range(len(POINTS)), ends)


def _networks_points(result: Result) -> Array:
    """``(beats, 5)``, as the network placed them, before the model's `level_ms` was added."""
    level_ms = [result._thresholds.get("level_ms", {}).get(name, 0) for name in POINTS]
    points = np.column_stack([result._beats[name] for name in POINTS])
    return np.asarray(points - np.array(level_ms) * result.fs / 1000)


def _with_marks(item: LabelledRecord, result: Result, points: Array, kept: Array) -> LabelledRecord:
    """The record with these all-lead points and each lead's waves, of the `kept` beats."""
    points = np.where((points >= 0) & (points < result.n_samples), points, np.nan)[kept]
    unknown = np.zeros((len(points), 3), bool)
    all_lead = all_lead_rows(result._beats["r_peak"][kept], points, unknown, _NO_BLOCKED_P)
    of_leads = result._waves.of_beats(kept, result._waves.beat < NO_BEAT)
    waves = Waves.join([all_lead, of_leads])
    return LabelledRecord(item.record, waves[np.lexsort((waves.start, waves.lead))], "partial")


def interval_labelled(item: LabelledRecord, model: Delineator) -> LabelledRecord:
    """The model's marks of the dominant beats, moved so that their intervals are the record's.

    It keeps only those `measurements` that the model measures too, and within `FURTHEST_MS`.
    """
    result = model(item.record)
    points, used = _networks_points(result), {}
    for name, ms in item.measurements.items():
        if result.summary[name] and abs(ms - result.summary[name]) <= FURTHEST_MS:
            (point, direction), used[name] = _MOVED[name], ms
            points[:, point] += direction * (ms - result.summary[name]) * result.fs / 1000
    crossed = (np.diff(points, axis=1) < 0).any(axis=1)
    kept = result._beats["dominant"] & ~crossed & bool(used)
    return replace(_with_marks(item, result, points, kept), measurements=used)


def self_labelled(item: LabelledRecord, model: Delineator) -> LabelledRecord:
    """The model's marks. A dominant beat takes the median of its neighbours', with less noise."""
    result = model(item.record)
    points, r_peak = _networks_points(result), result._beats["r_peak"][:, None]
    steady = np.flatnonzero(result._beats["dominant"] & ~result._beats["in_af"])
    for beats in np.array_split(steady, max(len(steady) // _STRETCH_BEATS, 1)):
        from_peak = points[beats] - r_peak[beats]
        is_usual = 2 * np.isnan(from_peak).sum(axis=0) < len(beats)
        points[beats] = r_peak[beats] + np.where(is_usual, nanmedian(from_peak.T), from_peak)
    labelled = _with_marks(item, result, points, np.ones(len(points), bool))
    return replace(labelled, artefacts=result._spans("unreadable"))
