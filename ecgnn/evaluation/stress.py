"""What noise and filters do to a signal and to the measurements made on it."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array, PathLike
from ecgnn.dsp.smoothing import spline_baseline
from ecgnn.errors import InputError
from ecgnn.evaluation._statistics import error_statistics, number
from ecgnn.evaluation.matching import match
from ecgnn.evaluation.protocol import EVALUATION_FORMAT, labelled_records, with_noise
from ecgnn.filters.apply import FILTERS, filter_ecg
from ecgnn.pipeline.delineator import Delineator, delineate
from ecgnn.record import Record
from ecgnn.result import Result

DISTORTIONS = ("qrs_ms", "qt_ms", "pr_ms", "st_interval_ms", "st_level_uv", "r_position_ms")
_FILTER_NAMES = ("none", "spline", *FILTERS, "kl-record")
_LONGEST_S = 60


def _measures(result: Result) -> Array:
    """``(beats, 6)`` in the order of `DISTORTIONS`. The ST level is the first lead's."""
    beats = result._beats
    return np.column_stack(
        [
            beats["qrs_ms"], beats["qt_ms"], beats["pr_ms"], beats["qt_ms"] - beats["qrs_ms"],
            1000 * result._st[:, 0], beats["r_peak"] * 1000 / result.fs,
        ]
    )  # fmt: skip


def _without_baseline(record: Record) -> Record:
    baseline = spline_baseline(record.signal, record.fs, delineate(record)._beats["qrs_onset"])
    return Record(record.signal - baseline, record.fs, record.leads, name=record.name)


def _filtered(record: Record, name: str) -> Record:
    if name in ("none", "spline"):
        return record if name == "none" else _without_baseline(record)
    method, _, basis = name.partition("-")
    try:
        return filter_ecg(record, method=method, basis=basis or "shipped", remove_baseline=True)
    except InputError:  # no beat was found in the noise, so the filter removes none of it
        return record


def noise_stress(
    delineator: Delineator | str = "neural",
    noises: Sequence[str] = ("em", "ma", "bw", "white"),
    snrs_db: Sequence[float | None] = (0, 5, 10),
    filters: Sequence[str] = ("none",),
    database: str = "qtdb",
    split: str = "test",
    *,
    records: Sequence[str] | None = None,
    seed: int = 0,
    root: PathLike | None = None,
    track: Callable[[Sequence[Any]], Iterable[Any]] = iter,
) -> dict[str, Any]:
    """Add noise, filter, delineate, and compare with the same method on the clean signal.

    The clean signal is up to 60 s of each record, less its spline baseline.

    Parameters
    ----------
    delineator : Delineator or str
        The method, or its name.
    noises : sequence of str
        Kinds of noise, as for `ecgnn.dsp.add_noise`.
    snrs_db : sequence of float or None
        Their levels. None keeps a CSE or CTS noise at its standard size.
    filters : sequence of str
        Methods of `ecgnn.filters.filter_ecg`, or ``none``, ``spline`` or ``kl-record``.
    database, split : str
        The records, as for `evaluate`.
    records : sequence of str, optional
        Use these records instead of a split.
    seed : int
        The seed of the noise.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.
    track : callable
        Wraps the loop over records, for a progress bar.

    Returns
    -------
    dict
        Under ``stress``, a row for each noise, level and filter. It has the ``remaining_noise``
        (the error's power after the filter over that before it) and, for each measure, the
        statistics of noisy minus clean over the beats.
    """
    finder = Delineator(delineator) if isinstance(delineator, str) else delineator
    if unknown := set(filters) - set(_FILTER_NAMES):
        raise InputError(
            f"Unknown filter {unknown.pop()!r}. Choose from {', '.join(_FILTER_NAMES)}."
        )
    conditions = list(itertools.product(noises, snrs_db))
    remaining: dict[Any, list[float]] = {}
    changes: dict[Any, list[Array]] = {}
    beats = 0
    for item in track(labelled_records(database, split, root, records)):
        whole = item.record
        excerpt = whole.window(0, round(_LONGEST_S * whole.fs))
        clean = _without_baseline(Record(excerpt, whole.fs, whole.leads, name=whole.name))
        truth = _measures(finder(clean))
        beats += len(truth)
        for noise, snr_db in conditions:
            noisy = with_noise(clean, noise, snr_db, seed, root)
            before = (noisy.signal - clean.signal).var(axis=0)
            for name in filters:
                output = _filtered(noisy, name)
                after = (output.signal - clean.signal).var(axis=0)
                found = _measures(finder(output))
                ours, theirs = match(found[:, -1], truth[:, -1], 150)
                remaining.setdefault((noise, snr_db, name), []).append(
                    float((after / before).mean())
                )
                changes.setdefault((noise, snr_db, name), []).append(found[ours] - truth[theirs])
    rows = []
    for key, parts in changes.items():
        change = np.concatenate(parts)
        rows.append(
            dict(zip(("noise", "snr_db", "filter"), key, strict=True))
            | {"remaining_noise": number(np.mean(remaining[key]))}
            | {"beats_found_percent": number(100 * len(change) / max(beats, 1))}
            | {
                n: error_statistics(c[~np.isnan(c)])
                for n, c in zip(DISTORTIONS, change.T, strict=True)
            }
        )
    return {
        "format": EVALUATION_FORMAT, "method": finder.method, "database": database,
        "split": None if records else split, "stress": rows,
    }  # fmt: skip
