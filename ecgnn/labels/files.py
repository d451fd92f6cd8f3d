"""Finding, reading and writing the file of a recording's `Labels`."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path, PurePath

import numpy as np

from ecgnn.basics.files import check_version
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, RESULT_EPISODE_KINDS, T
from ecgnn.errors import InputError
from ecgnn.io.readers.cells import parse_numbers
from ecgnn.io.readers.discover import RECORDING_EXTENSIONS
from ecgnn.io.writers.tables import write_csv
from ecgnn.labels.table import (
    CLASS_ROW,
    COVERED_ROW,
    HEADER,
    LABELS_FORMAT,
    STATUSES,
    VERDICTS,
    Labels,
    Review,
    Verdict,
    anchors,
    beats_by_time,
    fingerprint,
    flat_name,
    is_beat,
    numbered,
    same_signal,
)
from ecgnn.labels.waves_csv import Table, parse_positions, parse_waves, read_waves_table
from ecgnn.record import Record

ENDING = ".waves.csv"
_ENDINGS = (ENDING, ".waves.CSV", ENDING.upper())
_CLASSES = ("N", "S", "V", "Q")
_OTHER_ROWS = (CLASS_ROW, COVERED_ROW, *RESULT_EPISODE_KINDS)


def base_name(name: str) -> str:
    """What a recording's label files start with.

    Examples
    --------
    >>> base_name("a.edf"), base_name("a.csv.gz"), base_name("cohort.h5#7")
    ('a', 'a', 'cohort-7')
    """
    file, _, member = name.rpartition("#")
    if os.path.splitext(file)[1].lower() in RECORDING_EXTENSIONS:
        return f"{base_name(file)}-{member}"
    return os.path.splitext(re.sub(r"(?i)\.gz$", "", name))[0]


def _places(recording: Path, folder: Path | None, depth: int) -> Iterator[Path]:
    """Where its labels may lie, less their ending. The more of its path a place has, the sooner."""
    # The extension stays where two recordings differ only in that.
    bases = [recording.name, base_name(recording.name)]
    bases += [recording.stem] if recording.suffix.lower() == ".gz" else []
    parents = Path(os.path.abspath(recording)).parts[1:-1]
    for count in range(len(parents), min(depth, len(parents)) - 1, -1):
        for base in bases:
            path = Path(*parents[len(parents) - count :], base)
            if folder is not None:
                yield folder / path
            yield (folder or recording.parent) / flat_name(path)


def waves_table(recording: Path, folder: Path | None = None, name: str = "") -> Path | None:
    """The file of a recording's labels: beside it, or in a `folder` that mirrors the inputs' tree.

    `name` is its path among the inputs. The tree may start further up, as when one recording of a
    reviewed folder is given alone.
    """
    places = _places(recording, folder, len(PurePath(name).parents[1:]) if folder else 0)
    files = (f"{place}{ending}" for place in places for ending in _ENDINGS)
    return next(map(Path, filter(os.path.isfile, files)), None)


def is_readers(path: Path) -> bool:
    """Whether a table is a reader's labels. ``ecgnn delineate`` writes one with no `source`."""
    try:
        return path.is_file() and "source" in read_waves_table(path)[0]
    except InputError:
        return False


def _stated(table: Table, column: str) -> str | None:
    """A fact of the whole file, on whichever line it stands after a spreadsheet has sorted them."""
    cell = next((row[column] for _, row in table if row.get(column)), None)
    return cell and re.sub(r"^'(?=\s*[-=+@])", "", cell)


def _review(path: Path, table: Table, has_source: bool) -> Review:
    version = re.sub(r"[.,]0+$", "", _stated(table, "format") or "1")
    check_version(int(version) if version.isdecimal() else version, LABELS_FORMAT, str(path))
    status = (_stated(table, "status") or "accepted").lower()
    if status not in STATUSES:
        raise InputError(f"{path}: the status must be one of {', '.join(STATUSES)}.")
    by_person = (row.get("source", "").lower() == "person" for _, row in table)
    if status == "accepted" and (not has_source or any(by_person)):
        status = "corrected"
    return Review(status, *(_stated(table, column) for column in HEADER[-3:]))


def read_review(path: Path) -> Review:
    """What a file says of the review, without its recording."""
    header, table = read_waves_table(path)
    return _review(path, table, "source" in header)


def _add_other_rows(labels: Labels, path: Path, table: Table) -> list[float]:
    """Add the classes and verdicts, and return a sample of each strip that is covered."""
    covered = []
    for (line, row), (onset, peak, offset) in zip(table, parse_positions(path, table), strict=True):
        kind, value = row["wave"].lower(), row.get("value", "")
        if kind == COVERED_ROW and onset >= 0:
            covered.append(onset)
        elif kind == CLASS_ROW and peak >= 0 and value.upper() in _CLASSES:
            labels.classes[int(peak)] = value.upper()
        elif kind in RESULT_EPISODE_KINDS and 0 <= onset < offset and value.lower() in VERDICTS:
            labels.verdicts.append(Verdict(kind, int(onset), int(offset), value.lower()))
        else:
            raise InputError(
                f"{path}, line {line}: a beat needs a peak and the value N, S, V or Q, and an "
                "episode an onset, an offset and the value confirmed or rejected."
            )
    return covered


def parse_labels(path: Path, header: list[str], table: Table, record: Record) -> Labels:
    """The labels in a table's lines. `path` is what an error calls it."""
    signal = _stated(table, "signal")
    labels = Labels(
        record.fs, review=_review(path, table, "source" in header), is_signed=bool(signal)
    )
    if signal and not same_signal(signal.lower(), fingerprint(record)):
        raise InputError(
            f"{path} holds the labels of another signal. Check its name and folder, and that the "
            "recording has not been changed."
        )
    others = [line for line in table if line[1].get("wave", "").lower() in _OTHER_ROWS]
    covered = _add_other_rows(labels, path, others)
    lines = [line for line in table if line[1].get("wave", "").lower() not in _OTHER_ROWS]
    # The fingerprint shows that a lead which is not there was only left out in reading.
    rows, kept = parse_waves(path, lines, record, skip_other_leads=bool(signal))
    labels.has_every_lead = len(kept) == sum(any(map(row.get, HEADER[3:6])) for _, row in lines)
    places = [*rows.start, *rows.end, *labels.classes, *(x.end - 1 for x in labels.verdicts)]
    if not 0 <= min(places, default=0) <= max(places, default=0) <= record.n_samples:
        raise InputError(f"A label of {path} lies outside its {record.n_samples} samples.")
    sources = [row.get("source", "").lower() for row in kept]
    if unknown := set(sources) - {"model", "person", ""}:
        raise InputError(f"{path}: a source must be model or person, not {min(unknown)!r}.")
    rows.by_person = np.array([source != "model" for source in sources], bool)
    rows.confidence[:] = np.nan
    if "source" not in header:
        return replace(labels, rows=rows, covered=None)
    numbers, bad = parse_numbers([row.get("beat", "0") for row in kept])
    if bad is not None or np.isinf(numbers).any():
        raise InputError(f"{path}: each beat must be a number, or empty.")
    rows.beat = np.nan_to_num(numbers, nan=NO_BEAT).astype(np.int32)
    labels.rows = rows = numbered(rows, record.fs)
    # An all-lead T wave is always a beat's, also if the one who added its line gave no number.
    unnumbered = (rows.lead == ALL_LEADS) & (rows.wave == T) & np.isnan(numbers)
    r_peak = np.sort(anchors(rows)[is_beat(rows)])
    rows.beat[unnumbered] = beats_by_time(rows[unnumbered], r_peak, record.fs)
    strips = labels.strips_of(rows[is_beat(rows)]), labels.strip_at(np.array(covered))
    return replace(labels, covered=np.union1d(*strips))


def read_labels(path: Path, record: Record) -> Labels:
    """The labels in a file, which is refused if it is another signal's."""
    return parse_labels(path, *read_waves_table(path), record)


def write_labels(path: Path, labels: Labels, record: Record) -> None:
    """Write the file, atomically. The facts of the whole stand on its first line."""
    first, *rest = [*labels.cells(record.leads)] or [["all", *[None] * 7]]
    facts = (LABELS_FORMAT, fingerprint(record), *labels.review)
    write_csv(path, HEADER, [[*first, *facts], *([*row, *[None] * len(facts)] for row in rest)])
