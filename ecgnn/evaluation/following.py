"""How much of a known change in QT or QRS a method reports.

An SD against a reference rewards a method that guesses from the heart rate, or from what is usual.
Here one part of every beat of a real ECG is lengthened, while the rate stays. This shares no code
with the warping in training, so that one fault cannot sit in both.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF
from ecgnn.core.intervals import INTERVALS, corrected_qt
from ecgnn.evaluation import _statistics as statistics
from ecgnn.evaluation._outcome import Attempt, Outcome, lead_columns
from ecgnn.evaluation.protocol import EVALUATION_FORMAT, Track, finders_of, labelled_records
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.pipeline.delineator import Delineator, shared_delineator
from ecgnn.record import Record


class Change(NamedTuple):
    """The first `share` of the stretch between two points becomes `ms` longer."""

    first: int
    last: int
    share: float
    ms: float
    interval: str  # which then grows by as much


DATABASE = "chapman"  # no network learns from it
CHANGES = {
    "st_t_20": Change(QRS_OFF, T_OFF, 1, 20, "qt_ms"),
    "st_t_120": Change(QRS_OFF, T_OFF, 1, 120, "qt_ms"),
    "st_80": Change(QRS_OFF, T_OFF, 1 / 3, 80, "qt_ms"),
    "qrs_20": Change(QRS_ON, QRS_OFF, 1, 20, "qrs_ms"),
    "qrs_60": Change(QRS_ON, QRS_OFF, 1, 60, "qrs_ms"),
}
TITLES = {
    "st_t_20": "Share of an ST-T longer by 20 ms",
    "st_t_120": "Share of an ST-T longer by 120 ms",
    "st_80": "Share of its first third longer by 80 ms",
    "qrs_20": "Share of a QRS wider by 20 ms",
    "qrs_60": "Share of a QRS wider by 60 ms",
    "long_qt_ms": "QT error where the cart's QTc is 450 ms or more, ms",
    "fast_p_duration_ms": "Twice as fast: P duration error, ms",
    "fast_pr_ms": "Twice as fast: PR error, ms",
    "fast_qrs_ms": "Twice as fast: QRS error, ms",
    "fast_qt_ms": "Twice as fast: QT error, ms",
    "fast_with_pr_percent": "Twice as fast: with a PR, %",
}
_LEAD_SETS = {"all": None, "I": ["I"]}
_SINUS = ("SR", "SB")
_LONG_QTC_MS = 450
_CLEAR_MS = 15  # after a T wave and before a P wave, the signal keeps its speed
_LEAST_LEFT_MS = 20  # of the stretch between those


def lengthened(record: Record, points: Array, change: Change) -> Record | None:
    """The record with the change in each beat, or None if a beat has no room for it.

    The time is taken from the stretch after the T wave, so every QRS onset stays where it is.
    `points` is ``(beats, 5)``, in the order of `POINTS`.
    """
    from scipy.interpolate import CubicSpline

    extra, clear, least = np.array([change.ms, _CLEAR_MS, _LEAST_LEFT_MS]) * record.fs / 1000
    next_beats = np.append(np.fmin(points[1:, P_ON], points[1:, QRS_ON]), np.inf)
    moves = [(0.0, 0.0)]  # a sample of the recording, and where it goes
    for beat, next_beat in zip(points, next_beats, strict=True):
        if np.isnan(beat[[QRS_ON, QRS_OFF, T_OFF]]).any():
            continue  # it is cut off by an end of the recording
        start = beat[change.first]
        stop = start + change.share * (beat[change.last] - start)
        rest = beat[T_OFF] + clear, min(next_beat - clear, 2 * record.n_samples)
        if not rest[1] - rest[0] - extra >= least:
            return None
        moves += [(start, start), (stop, stop + extra), (rest[0], rest[0] + extra), (rest[1],) * 2]
    if len(moves) == 1:
        return None
    samples, (before, after) = np.arange(record.n_samples), np.transpose(moves)
    source = samples + np.interp(samples, after, before - after)
    return Record(CubicSpline(samples, record.signal)(source), record.fs, record.leads)


def _measured(finder: Delineator, record: Record, leads: Sequence[str] | None) -> dict[str, float]:
    attempt = Attempt(finder, record, lead_columns(record, leads), Outcome(record.name))
    return {name: attempt.value(name) for name in INTERVALS}


def _altered(item: LabelledRecord) -> dict[str, Record]:
    """A sinus ECG with each change that it has room for, and played twice as fast."""
    record = item.record
    if not set(_SINUS) & set(item.diagnoses):
        return {}
    beats = shared_delineator(waves=False)(record)._beats
    points = np.column_stack([beats[name] for name in POINTS])
    changed = {name: lengthened(record, points, change) for name, change in CHANGES.items()}
    changed["fast"] = Record(record.signal, 2 * record.fs, record.leads)
    return {name: made for name, made in changed.items() if made}


def _observed(
    finder: Delineator,
    item: LabelledRecord,
    altered: dict[str, Record],
    leads: Sequence[str] | None,
) -> dict[str, float]:
    """What one record adds to each figure. NaN says that the method gave no value."""
    plain, values = _measured(finder, item.record, leads), {}
    for name, record in altered.items():
        after = _measured(finder, record, leads)
        if change := CHANGES.get(name):
            values[name] = (after[change.interval] - plain[change.interval]) / change.ms
        else:
            values |= {f"fast_{key}": after[key] - plain[key] / 2 for key in INTERVALS}
            values["fast_with_pr_percent"] = 100.0 * (not np.isnan(after["pr_ms"]))
    cart = item.measurements
    if {"qt_ms", "heart_rate_bpm"} <= set(cart):
        if corrected_qt(cart["qt_ms"], 60_000 / cart["heart_rate_bpm"])["qtc_ms"] >= _LONG_QTC_MS:
            values["long_qt_ms"] = plain["qt_ms"] - cart["qt_ms"]
    return values


def _mean(values: Array) -> dict[str, Any]:
    known = values[~np.isnan(values)]
    figures: dict[str, Any] = {"of": len(values), "n": len(known), "mean": None}
    if len(known):
        weights = statistics.bootstrap_weights([*map(str, range(len(known)))], statistics.RESAMPLES)
        means = weights @ known / len(known)
        figures["mean"] = statistics.number(means[0])
        figures["ci95"] = {"mean": statistics.interval(means[1:])}
    return figures


def follow_changes(
    delineator: Delineator | str = "neural",
    split: str = "test",
    *,
    records: Sequence[str] | None = None,
    root: PathLike | None = None,
    track: Track = iter,
    against: Delineator | str | None = None,
) -> dict[str, Any]:
    """Score how a method follows known changes to Chapman's sinus ECGs.

    The parts to lengthen are those that the shipped network marks in all 12 leads, so every method
    is given the same signals.

    Parameters
    ----------
    delineator : Delineator or str
        The method, or its name.
    split : str
        ``train``, ``test`` or ``all``. No network learns from Chapman.
    records : sequence of str, optional
        Score these records instead of a split.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.
    track : callable
        Wraps the loop over records, for a progress bar.
    against : Delineator or str, optional
        A second method, to score on the same signals.

    Returns
    -------
    dict
        What ``ecgnn evaluate --following --json`` prints; docs/data.md lists the keys.
    """
    finders = finders_of((delineator, against), waves=False)
    items = labelled_records(DATABASE, split, root, records)
    rows: list[dict[str, list[dict[str, float]]]] = [{s: [] for s in _LEAD_SETS} for _ in finders]
    for item in track(items):
        altered = _altered(item)
        for finder, own in zip(finders, rows, strict=True):
            for name, leads in _LEAD_SETS.items():
                own[name].append(_observed(finder, item, altered, leads))
    reports = [
        {
            "format": EVALUATION_FORMAT,
            "method": finder.method,
            "database": DATABASE,
            "split": None if records else split,
            "records": len(items),
            **statistics.caution(len(items)),
            "following": {
                leads: {n: _mean(np.array([v[n] for v in values if n in v])) for n in TITLES}
                for leads, values in own.items()
            },
        }
        for finder, own in zip(finders, rows, strict=True)
    ]
    return reports[0] | ({"against": reports[1]} if against else {})
