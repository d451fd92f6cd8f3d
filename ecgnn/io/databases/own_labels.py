"""A user's folder of recordings, with WFDB annotations, waves CSVs, a review or a table."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from ecgnn.basics.species import HUMAN, Species, slowed
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Waves
from ecgnn.errors import InputError
from ecgnn.io.databases._annotations import (
    flutter_spans,
    lead_file,
    read_annotations,
    read_marks,
    rhythm_notes,
)
from ecgnn.io.databases._labelled import TACHYCARDIA, LabelledRecord
from ecgnn.io.databases.label_table import PATIENT_COLUMNS, LabelTable, listing, read_label_table
from ecgnn.io.databases.patients import Group, patients_of, split_folder
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.discover import RECORDING_EXTENSIONS, find_recordings
from ecgnn.io.readers.dispatch import read_with, recordings_in
from ecgnn.io.writers.annotations import annotation_extensions
from ecgnn.labels.files import base_name, read_labels, waves_table
from ecgnn.record import Record

_SHARED_ANNOTATORS = ("q1c", "atr", "ann")  # one file for all leads
_ANNOTATOR = re.compile(r"\.(atr_)?[a-z][a-z0-9]{0,7}")
# `.ecg` is both a format and the annotator of a lead named ECG.
_NOT_ANNOTATORS = (RECORDING_EXTENSIONS - {".ecg"}) | {
    ".json", ".html", ".pdf", ".png", ".jpg", ".svg", ".xls", ".xyz", ".xws", ".info", ".gz",
}  # fmt: skip
# WFDB's rhythm notes, without their "(", by the names of `LabelledRecord.rhythms`.
_NOTES = {
    "sinus": "N NSR SR B T SBR BI", "af": "AFIB AFL AF", "paced": "P PM", TACHYCARDIA: "VT",
    "other": "AB BII B3 NOD J PREX SVTA SVT", "ventricular_flutter": "VFL", "asystole": "ASYS",
    "ventricular_fibrillation": "VF VFIB", "ventricular_ectopy": "HGEA VER IVR", "noisy": "NOISE",
}  # fmt: skip
_RHYTHM_OF = {note: rhythm for rhythm, notes in _NOTES.items() for note in notes.split()}
_SAME_BEAT_S = 0.1


@dataclass
class OwnFolder:
    """The `recordings` by their sorted paths below the folder, and what could not be used."""

    path: PathLike
    recordings: dict[str, LabelledRecord] = field(default_factory=dict)
    table: LabelTable | None = None
    warnings: list[str] = field(default_factory=list)

    def patient_column(self, group: str | None) -> str | None:
        """The table's column that `group` names, or without one, any that names patients."""
        names = [group] if group else PATIENT_COLUMNS
        return self.table.column_named(*names) if self.table else None

    def _group(self, group: str | None) -> Group:
        if not (self.table and (column := self.patient_column(group))):
            return group
        patients = self.table.cells[column]
        if lacking := [name for name in self.table.lines if name not in patients]:
            raise InputError(f"{self.table.path} gives no {column} for {listing(lacking)}.")
        return {name: patients.get(name, name) for name in self.recordings}

    def patients(self, group: str | None) -> dict[str, str]:
        """Each recording's patient. `group` is as for `patients_of`, or a column of the table."""
        return patients_of(self.path, list(self.recordings), self._group(group))

    def split(self, group: str | None, fold: int | None, folds: int) -> tuple[list[str], list[str]]:
        """The names of the recordings to learn from, and of those that are held out."""
        return split_folder(self.path, list(self.recordings), self._group(group), fold, folds)


def _annotation_files(folder: Path) -> dict[str, set[Path]]:
    """The files in one folder that may be WFDB annotations, by base name."""
    files = defaultdict(set)
    for file in folder.iterdir():
        if _ANNOTATOR.fullmatch(file.suffix) and file.suffix not in _NOT_ANNOTATORS:
            files[file.stem].add(file)
    return files


def _are_beats(waves: Waves) -> bool:
    return bool(np.isnan([waves.onset, waves.offset]).all() and (waves.wave == QRS).all())


def _in_one_row(beats: Waves, symbols: Array, fs: float) -> tuple[Waves, Array]:
    """Beats that are marked in several channels, or now in one and now in another, once each."""
    order = np.argsort(beats.peak, kind="stable")
    beats, symbols = beats[order], symbols[order]
    is_near = np.diff(beats.peak, prepend=-np.inf) < _SAME_BEAT_S * fs
    is_new = ~(is_near & (np.diff(beats.lead, prepend=beats.lead[:1]) != 0))
    return replace(beats, lead=np.full_like(beats.lead, ALL_LEADS))[is_new], symbols[is_new]


def _annotated(base: Path, record: Record, unknown_notes: Counter[str]) -> LabelledRecord:
    """The waves, beat symbols and rhythms in the WFDB annotations for all leads."""
    item = LabelledRecord(record, Waves.from_rows([]), "none")
    for file in filter(Path.exists, (Path(f"{base}.{name}") for name in _SHARED_ANNOTATORS)):
        (waves, symbols), marks = read_annotations(file, None), read_marks(file)
        if len(waves) and _are_beats(waves):
            waves, symbols = _in_one_row(waves, symbols, record.fs)
            item._classes = item._classes or dict(zip(map(int, waves.peak), symbols, strict=True))
        elif not waves.lead.any():
            waves.lead[:] = ALL_LEADS
        if not len(item._waves):
            item._waves = waves
        if item.rhythms:
            continue
        for start, stop, note in rhythm_notes(marks, record.n_samples):
            if rhythm := _RHYTHM_OF.get(note.removeprefix("(").upper()):
                item.rhythms += ((start, stop, rhythm),)
            elif note:
                unknown_notes[note] += 1
        item.artefacts = flutter_spans(marks, record.n_samples)
        item.rhythms += tuple((a, b, "ventricular_flutter") for a, b in item.artefacts.tolist())
    return item


def _with_lead_files(item: LabelledRecord, base: Path, path: Path) -> LabelledRecord:
    files = [lead_file(base, name) for name in annotation_extensions(item.record.leads)]
    parts = [read_annotations(f, i)[0] for i, f in enumerate(files) if f.exists() and f != path]
    return replace(item, _waves=Waves.join(parts)) if parts else item


def _with_waves_table(item: LabelledRecord, table: Path) -> LabelledRecord | None:
    """None if the reader rejected the recording."""
    labels = read_labels(table, item.record)
    if labels.review.review_status == "rejected":
        return None
    rows, classes = labels.rows, item._classes | labels.classes
    rows.beat[:], rows.confidence[:] = NO_BEAT, 1
    return replace(item, _waves=rows, _classes=classes, _verdicts=tuple(labels.verdicts))


def _with_coverage(item: LabelledRecord, complete: bool, path: Path) -> LabelledRecord:
    waves, samples = item._waves, item.record.n_samples
    if not len(waves):
        return item
    if waves.start.min() < 0 or waves.end.max() > samples:
        raise InputError(f"A label of {path} lies outside its {samples} samples.")
    if not _are_beats(waves):
        return replace(item, coverage="complete" if complete else "partial")
    if list(item._classes) != waves.peak.tolist():
        return replace(item, coverage="beats")
    return replace(item, coverage="beats", symbols=np.array([*item._classes.values()]), _classes={})


def has_labels(item: LabelledRecord) -> bool:
    return bool(len(item._waves) or item.rhythms or item._classes or item._verdicts)


def _recordings(folder: Path, table: Path | None) -> Iterator[tuple[str, Path, int | None]]:
    """The name, file and index of each recording."""
    files = find_recordings(folder)
    namesakes = Counter(file.with_suffix("") for file in files)
    for file in files:
        if file.suffix == ".ecg" and namesakes[file.with_suffix("")] > 1:
            continue  # its namesake's annotations
        if table and file.name == table.name and file.samefile(table):
            continue
        name, members = file.relative_to(folder).as_posix(), list(recordings_in(file) or ())
        if not members:
            yield name, file, None
        yield from ((f"{name}#{member}", file, index) for index, member in enumerate(members))


def _without_detectors_symbols(recordings: dict[str, LabelledRecord]) -> None:
    """A detector writes N for every beat. That would teach that no beat is ectopic."""
    items = recordings.values()
    is_reviewed = any(item._verdicts or (item._classes and not item.rhythms) for item in items)
    symbols = {symbol for item in items for symbol in (*item.symbols, *item._classes.values())}
    if symbols == {"N"} and not is_reviewed:
        for item in items:
            item.symbols, item._classes = item.symbols[:0], {}


def load_folder(
    folder: PathLike,
    complete: bool = False,
    fs: float | None = None,
    labels: PathLike | None = None,
    *,
    species: Species = HUMAN,
    unlabelled: bool = False,
) -> OwnFolder:
    """The recordings below a folder that have labels, or with `unlabelled`, all.

    `complete` says that every wave between a lead's first and last label is marked. `labels` is a
    table with a row for each recording, or else the folder of a review, whose labels then take the
    place of those beside the recordings. An animal's time is slowed.
    """
    root, given = Path(folder), Path(labels) if labels else None
    if not root.is_dir():
        raise InputError(f"The folder {folder} does not exist.")
    if given and not given.exists():
        raise InputError(f"The {'table' if given.suffix else 'folder'} {labels} does not exist.")
    review, table = (given, None) if given and given.is_dir() else (None, given)
    recordings, own = list(_recordings(root, table)), OwnFolder(folder)
    own.table = read_label_table(table, [name for name, _, _ in recordings]) if table else None
    rows = own.table.lines if own.table else {}
    intervals = own.table.intervals(species.slowing) if own.table else {}
    annotations, unknown_notes, unread = cache(_annotation_files), Counter[str](), []
    for name, file, index in recordings:
        path = root / name
        base, waves_file = path.with_name(base_name(path.name)), waves_table(path, review, name)
        is_annotated = not review and annotations(file.parent)[base.name] - {file}
        may_have_labels = waves_file or is_annotated or name in rows
        if not (may_have_labels or unlabelled):
            continue
        try:
            record = read_with(file, Hints(fs, fallback=True), index)
        except InputError:
            if may_have_labels:
                raise
            unread.append(name)
            continue
        item: LabelledRecord | None = LabelledRecord(record, Waves.from_rows([]), "none")
        if is_annotated:
            item = _annotated(base, record, unknown_notes)
            item = item if waves_file else _with_lead_files(item, base, path)
        item = _with_waves_table(item, waves_file) if item and waves_file else item
        if item and (has_labels(item) or name in rows or unlabelled):
            ms = {key: value * species.slowing for key, value in intervals.get(name, {}).items()}
            item = _with_coverage(item, complete, path)
            own.recordings[name] = replace(item, record=slowed(record, species), measurements=ms)
    _without_detectors_symbols(own.recordings)
    for names, text in (
        (
            own.table.unmatched if own.table else [],
            f"rows of {table} match no recording in {folder}",
        ),
        (list(unknown_notes), "rhythm notes are not known, and teach nothing"),
        (unread, "files could not be read, and are left out"),
    ):
        own.warnings += [f"These {text}: {listing(names)}."] if names else []
    return own
