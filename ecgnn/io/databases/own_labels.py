"""Users' own labelled recordings: WFDB annotations, or a CSV shaped like ``Result.waves``."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np

from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Waves
from ecgnn.errors import InputError
from ecgnn.io.databases._annotations import lead_file, read_annotations
from ecgnn.io.databases._labelled import Coverage, LabelledRecord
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


def _annotation_files(folder: Path) -> dict[str, set[Path]]:
    """The files in one folder that may be WFDB annotations, by base name."""
    files = defaultdict(set)
    for file in folder.iterdir():
        if _ANNOTATOR.fullmatch(file.suffix) and file.suffix not in _NOT_ANNOTATORS:
            files[file.stem].add(file)
    return files


def _labels(path: Path, table: Path | None, record: Record) -> Waves:
    if table:
        labels = read_labels(table, record)
        rows = labels.rows[: 0 if labels.review.review_status == "rejected" else None]
        rows.beat[:], rows.confidence[:] = NO_BEAT, 1
        return rows
    base = path.with_name(base_name(path.name))
    files = [lead_file(base, name) for name in annotation_extensions(record.leads)]
    parts = [read_annotations(f, i)[0] for i, f in enumerate(files) if f.exists() and f != path]
    if parts:
        return Waves.join(parts)
    for annotator in _SHARED_ANNOTATORS:
        if (file := Path(f"{base}.{annotator}")).exists():
            waves = read_annotations(file, None)[0]
            if not waves.lead.any():
                waves.lead[:] = ALL_LEADS
            return waves
    return Waves.from_rows([])


def _candidates(
    folder: Path, labels: Path | None
) -> Iterator[tuple[Path, Path, int | None, Path | None]]:
    """The name, file, index and table of each recording that has something like labels."""
    annotations = cache(_annotation_files)
    files = find_recordings(folder)
    namesakes = Counter(file.with_suffix("") for file in files)
    for file in files:
        if file.suffix == ".ecg" and namesakes[file.with_suffix("")] > 1:
            continue  # its namesake's annotations
        members = enumerate(recordings_in(file) or ())
        named: list[tuple[Path, int | None]] = [(Path(f"{file}#{m}"), i) for i, m in members]
        for path, index in named or [(file, None)]:
            table = waves_table(path, labels, str(path.relative_to(folder)))
            if table or (not labels and annotations(file.parent)[base_name(path.name)] - {file}):
                yield path, file, index, table


def load_folder(
    folder: PathLike,
    complete: bool = False,
    fs: float | None = None,
    labels: PathLike | None = None,
) -> dict[str, LabelledRecord]:
    """The recordings below a folder that have labels beside them, by their sorted paths below it.

    `complete` says that every wave between a lead's first and last label is marked. `labels` is the
    folder of a review to take them from instead; its rejected recordings are left out.
    """
    for given in (folder, labels or folder):
        if not Path(given).is_dir():
            raise InputError(f"The folder {given} does not exist.")
    items = {}
    for path, file, index, table in _candidates(Path(folder), Path(labels) if labels else None):
        record = read_with(file, Hints(fs, fallback=True), index)
        waves = _labels(path, table, record)
        if not len(waves):
            continue
        if waves.start.min() < 0 or waves.end.max() > record.n_samples:
            raise InputError(f"A label of {path} lies outside its {record.n_samples} samples.")
        only_beats = np.isnan([waves.onset, waves.offset]).all() and (waves.wave == QRS).all()
        coverage: Coverage = "beats" if only_beats else "complete" if complete else "partial"
        items[path.relative_to(folder).as_posix()] = LabelledRecord(record, waves, coverage)
    return items
