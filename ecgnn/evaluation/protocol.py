"""Scoring a method on a database or on a folder, by the protocol of docs/accuracy.md."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecgnn.basics.types import PathLike
from ecgnn.dsp.noise import RECORDED, Part, add_noise
from ecgnn.errors import InputError
from ecgnn.evaluation._outcome import Outcome
from ecgnn.evaluation._pooling import difference, rhythm_figures, summarise, summarise_groups
from ecgnn.evaluation._probes import probe_rhythms
from ecgnn.evaluation._scorers import protocol_of, score_record, scores_intervals
from ecgnn.evaluation._statistics import caution
from ecgnn.io.databases.catalogue import (
    HELD_OUT_EVERY,
    LabelledRecord,
    load_record,
    record_names,
    splits_of,
)
from ecgnn.io.databases.registry import DATABASES, database_named, teaching_of
from ecgnn.pipeline.delineator import Delineator
from ecgnn.record import Record

__all__ = [
    "EVALUATION_FORMAT", "Outcome", "Track", "evaluate", "finders_of",
    "labelled_records", "needs_waves", "protocol_of", "score_record", "scores_intervals",
    "summarise", "validation_records", "with_noise",
]  # fmt: skip

EVALUATION_FORMAT = 1
Track = Callable[[Sequence[Any]], Iterable[Any]]
_LEAD_IN_S = 5
_NOISE_PIECE_S, _NOISE_TRAIN_S = 10, 20 * 60


def _excerpt(item: LabelledRecord, seconds: float) -> LabelledRecord:
    """So many seconds of a record, from 5 s before its first label."""
    record, waves = item.record, item._waves
    start = max(int(waves.start.min() - _LEAD_IN_S * record.fs), 0)
    signal = record.window(start, start + round(seconds * record.fs))
    waves = waves.moved(1, -start)
    inside = waves.end < len(signal)
    excerpt = Record(signal, record.fs, record.leads, name=record.name)
    return LabelledRecord(excerpt, waves[inside], item.coverage, item.symbols[inside])


def with_noise(
    record: Record,
    kind: str,
    snr_db: float | None,
    seed: int = 0,
    root: PathLike | None = None,
    part: Part = "evaluation",
) -> Record:
    """The record with noise that depends only on its name and the seed."""
    rng = np.random.default_rng((seed, zlib.crc32(record.name.encode())))
    noisy = add_noise(record.signal, record.fs, kind, snr_db=snr_db, seed=rng, part=part, root=root)
    return Record(noisy, record.fs, record.leads, name=record.name)


def _noise_pieces(database: str, item: LabelledRecord, split: str) -> list[LabelledRecord]:
    """A recording of pure noise as pieces of 10 s, each a record with no beat in it."""
    record, name, seconds = item.record, item.record.name, int(item.record.duration)
    spans = {"train": (0, _NOISE_TRAIN_S), "test": (_NOISE_TRAIN_S, seconds), "all": (0, seconds)}
    if split not in spans:
        raise InputError(
            f"{database} has no {split} split. Use the split `train`, `test` or `all`."
        )
    pieces = []
    for start in range(spans[split][0], spans[split][1] - _NOISE_PIECE_S + 1, _NOISE_PIECE_S):
        signal = record.window(
            round(start * record.fs), round((start + _NOISE_PIECE_S) * record.fs)
        )
        piece = Record(signal, record.fs, record.leads, name=f"{name} at {start} s")
        pieces.append(replace(item, record=piece, diagnoses=(name,)))
    return pieces


def _names(
    database: str, split: str, root: PathLike | None, records: Sequence[str] | None
) -> Sequence[str]:
    if records:
        return [records] if isinstance(records, str) else records
    is_noise = database_named(database)._scoring.is_noise
    return RECORDED if is_noise else record_names(database, split, root)


def _items(database: str, name: str, split: str, root: PathLike | None) -> list[LabelledRecord]:
    """What a method is given of one record."""
    scoring, item = database_named(database)._scoring, load_record(database, name, root)
    if scoring.is_noise:
        return _noise_pieces(database, item, split)
    return [_excerpt(item, scoring.excerpt_s) if scoring.excerpt_s else item]


def labelled_records(
    database: str, split: str, root: PathLike | None = None, records: Sequence[str] | None = None
) -> list[LabelledRecord]:
    """The scored part of each record of a split, or of the named records."""
    names = _names(database, split, root, records)
    return [item for name in names for item in _items(database, name, split, root)]


def validation_records(database: str, root: PathLike | None = None) -> list[str]:
    """The records outside `test` from which the shipped context network does not learn.

    They are `val` where there is one. PTB has none, and the network may have seen MIT-BIH's
    and VFDB's.
    """
    if "val" in splits_of(database, root):
        return record_names(database, "val", root)
    names = record_names(database, "train", root)
    return names[::HELD_OUT_EVERY] if teaching_of(database).holds_out else names


def needs_waves(database: str) -> bool:
    """Whether a database scores each lead's own marks. If not, ``waves=False`` saves time."""
    return protocol_of(database).lead_scorer is not None


def finders_of(methods: Sequence[Delineator | str | None], waves: bool) -> list[Delineator]:
    """The methods that are given, each as a `Delineator`."""
    return [Delineator(m, waves=waves) if isinstance(m, str) else m for m in methods if m]


def report_of(
    finders: Sequence[Delineator],
    outcomes: Sequence[Sequence[Outcome]],
    setting: dict[str, Any],
    count_false: bool,
) -> dict[str, Any]:
    """The figures of the first method, and those of a second under ``against``."""
    reports = []
    for finder, own in zip(finders, outcomes, strict=True):
        stretches = [stretch for o in own for stretch in o.stretches or [o]]
        groups = {
            "by_rhythm": summarise_groups(stretches, lambda o: o.rhythm, count_false),
            "by_label": summarise_groups(own, lambda o: o.label, count_false),
        }
        if setting["database"] and database_named(setting["database"])._scoring.by_record:
            groups["by_record"] = summarise_groups(own, lambda o: o.name, count_false)
        report = {"format": EVALUATION_FORMAT, "method": finder.method, **setting}
        reports.append(
            report
            | caution(len({o.patient or i for i, o in enumerate(own)}))
            | summarise(own, count_false)
            | rhythm_figures(own)
            | {k: g for k, g in groups.items() if g}
        )
    if len(reports) == 1:
        return reports[0]
    if all(finder.method == "neural" for finder in finders):
        for finder, report in zip(finders, reports, strict=True):
            report["simulated_rhythms"] = probe_rhythms(finder)
    change = difference(outcomes[0], outcomes[1], count_false)
    return reports[0] | {"against": reports[1], "difference": change}


def evaluate(
    delineator: Delineator | str = "neural",
    database: str = "ludb",
    split: str = "test",
    *,
    single_lead: bool = False,
    noise: str | None = None,
    snr_db: float | None = None,
    records: Sequence[str] | None = None,
    seed: int = 0,
    root: PathLike | None = None,
    track: Track = iter,
    leads: Sequence[str] | None = None,
    against: Delineator | str | None = None,
) -> dict[str, Any]:
    """Score a method on a database, in whatever its labels allow.

    Parameters
    ----------
    delineator : Delineator or str
        The method, or its name. With ``waves=False``, each lead's own marks are not scored.
    database : str
        One of `ecgnn.io.DATABASES`, or an `ecgnn.io.Database` of your own by its name.
    split : str
        ``train``, ``val``, ``test`` or ``all``.
    single_lead : bool
        Give the method each lead alone, and score that lead's marks.
    noise : str, optional
        A kind of noise to add first, as for `ecgnn.dsp.add_noise`.
    snr_db : float, optional
        The level of that noise.
    records : sequence of str, optional
        Score these records instead of a split.
    seed : int
        The seed of the noise.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.
    track : callable
        Wraps the loop over records, for a progress bar.
    leads : sequence of str, optional
        Give the method only these leads. The all-lead reference stays that of all leads.
    against : Delineator or str, optional
        A second method, to compare with on the same records.

    Returns
    -------
    dict
        What ``ecgnn evaluate --json`` prints; docs/data.md lists the keys.
    """
    finders = finders_of((delineator, against), needs_waves(database))
    if snr_db is not None and noise is None:
        raise InputError("An SNR needs a kind of noise.")
    count_false, leads = True, [leads] if isinstance(leads, str) else leads
    outcomes: list[list[Outcome]] = [[] for _ in finders]
    for name in track(_names(database, split, root, records)):
        for item in _items(database, name, split, root):
            protocol = protocol_of(database, item)
            count_false &= protocol.count_false
            if noise:
                item = replace(item, record=with_noise(item.record, noise, snr_db, seed, root))
            for finder, own in zip(finders, outcomes, strict=True):
                own.append(score_record(finder, item, single_lead, protocol, leads))
    if database not in DATABASES:
        for own in outcomes:
            drop_unlabelled_points(own)
    setting = {
        "database": database, "split": None if records else split, "single_lead": single_lead,
        "leads": list(leads) if leads else None, "noise": noise, "snr_db": snr_db,
    }  # fmt: skip
    return report_of(finders, outcomes, setting, count_false)


def drop_unlabelled_points(outcomes: Sequence[Outcome]) -> None:
    """A point that is labelled in no recording is not scored."""
    for tallies in ([o.leads for o in outcomes], [o.all_lead for o in outcomes]):
        labelled = {name for own in tallies for name, t in own.items() if t.errors or t.missed}
        for own in tallies:
            for name in set(own) - labelled:
                del own[name]
