"""A user's table with a row for each recording: intervals, diagnoses or any other values."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers.cells import is_missing, parse_numbers
from ecgnn.labels.files import base_name
from ecgnn.labels.waves_csv import read_sheet

NAME_COLUMNS = ("file", "filename", "record", "recording", "name")
PATIENT_COLUMNS = ("patient", "patient_id", "subject", "subject_id")
# The range of each interval in ms. A value outside it is in other units, or is no measurement.
INTERVAL_RANGES_MS = {"pr_ms": (40, 800), "qrs_ms": (30, 350), "qt_ms": (120, 900)}
YES_OR_NO, CLASSES, NUMBER = KINDS = ("yes_or_no", "classes", "number")
# As people write them, and as spreadsheets save a tick box in other languages.
_YES = (
    "yes", "y", "true", "t", "wahr", "vrai", "verdadero", "vero", "waar", "sant", "ja", "oui", "si",
    "sí", "да", "истина",
)  # fmt: skip
_NO = (
    "no", "n", "false", "f", "falsch", "faux", "falso", "onwaar", "falskt", "nein", "non", "nee",
    "нет", "ложь",
)  # fmt: skip
_ANSWERS = dict.fromkeys(_YES, "1") | dict.fromkeys(_NO, "0")
_MOST_CLASSES, _ROWS_NAMED = 50, 20


class Target(NamedTuple):
    """One output of a head: a column, or one of its classes. From `threshold` on, it is a yes."""

    name: str
    column: str
    kind: str
    threshold: float = 0.5


class Column(NamedTuple):
    """A column's value for each recording that has one: 0 or 1, a place in `classes`, a number."""

    name: str
    kind: str
    classes: tuple[str, ...]
    values: dict[str, float]

    def targets(self) -> list[Target]:
        names = [f"{self.name}={name}" for name in self.classes] or [self.name]
        return [Target(name, self.name, self.kind) for name in names]

    def labels_of(self, target: Target, recordings: Sequence[str]) -> Array:
        """Each recording's 0, 1 or number, or NaN if it has none."""
        values = np.array([self.values.get(name, np.nan) for name in recordings])
        if self.kind != CLASSES:
            return values
        is_it = [own.name.casefold() == target.name.casefold() for own in self.targets()]
        return np.where(np.isnan(values), np.nan, np.isin(values, np.flatnonzero(is_it)))

    @property
    def description(self) -> str:
        values = list(self.values.values())
        if self.kind == NUMBER:
            return f"{self.name}: {min(values):g} to {max(values):g}"
        names = self.classes or ("no", "yes")
        counts = [f"{values.count(place):,} {name}" for place, name in enumerate(names)]
        return f"{self.name}: {listing(counts)}"


def listing(names: Sequence[str]) -> str:
    """The first few of some names, for a message."""
    rest = len(names) - _ROWS_NAMED
    return ", ".join(names[:_ROWS_NAMED]) + (f" and {rest} more" if rest > 0 else "")


def bare(title: str) -> str:
    """A column's title without its case, spaces and signs, so that ``QT (ms)`` is ``qt_ms``."""
    return re.sub(r"[\W_]", "", title.casefold())


def _parts(name: str) -> list[str]:
    return [part for part in re.split(r"[\\/]", name.lstrip("'").casefold()) if part not in ". "]


def _as_number(name: str) -> str:
    """A spreadsheet turns the name 00123 into 123, or into 123.0."""
    digits = re.fullmatch(r"0*(\d+)([.,]0+)?", name)
    return digits[1] if digits else name


class Recordings:
    """Finds the recordings that a cell may name, with or without their folders and extension."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_spelling: list[dict[str, list[str]]] = [defaultdict(list) for _ in range(3)]
        for name in names:
            base = base_name(file := _parts(name)[-1])
            spellings = file, base, _as_number(base)
            for known, spelling in zip(self._by_spelling, spellings, strict=True):
                known[spelling].append(name)

    def named(self, cell: str) -> list[str]:
        *folders, file = _parts(cell) or [""]
        by_file, by_base, by_number = self._by_spelling
        tries = (
            by_file.get(file), by_base.get(file), by_base.get(base_name(file)),
            by_number.get(_as_number(file)),
        )  # fmt: skip
        for names in filter(None, tries):
            own_folders = {name: _parts(name)[:-1] for name in names}
            exact = [name for name in names if own_folders[name] == folders]
            # The cell's path may start further up or further down than the recording's.
            alike = [
                name
                for name in names
                if all(a == b for a, b in zip(own_folders[name][::-1], folders[::-1], strict=False))
            ]
            if exact or alike:
                return exact or alike
        return []


@dataclass
class LabelTable:
    """The `cells` of each column by recording, without the empty ones, and each one's line."""

    path: Path
    cells: dict[str, dict[str, str]]
    lines: dict[str, int]
    unmatched: list[str]  # the rows that name no recording

    def column_named(self, *names: str) -> str | None:
        """The table's own spelling of the first of these columns that it has."""
        spellings = {bare(column): column for column in self.cells}
        return next((spellings[bare(x)] for x in names if bare(x) in spellings), None)

    def _fault(self, recording: str, column: str, text: str) -> InputError:
        cell = self.cells[column][recording]
        return InputError(
            f"{self.path}, line {self.lines[recording]}: {column} is {cell!r}, {text}."
        )

    def numbers(self, column: str) -> dict[str, float]:
        cells = self.cells[column]
        values = parse_numbers(list(cells.values()))[0]
        for recording, value in zip(cells, values, strict=True):
            if not np.isfinite(value):
                raise self._fault(recording, column, "which is no number")
        return dict(zip(cells, values.tolist(), strict=True))

    def intervals(self, slowing: float = 1.0) -> dict[str, dict[str, float]]:
        """Each recording's PR, QRS and QT. Carts write 0 or less for one that they do not give."""
        found: dict[str, dict[str, float]] = defaultdict(dict)
        for name, limits in INTERVAL_RANGES_MS.items():
            column, (least, most) = self.column_named(name), np.divide(limits, slowing)
            for recording, ms in (self.numbers(column) if column else {}).items():
                if column and ms > 0 and not least <= ms <= most:
                    wanted = f"but must be from {least:.0f} to {most:.0f} ms, or empty"
                    raise self._fault(recording, column, wanted)
                found[recording] |= {name: ms} if ms > 0 else {}
        return found

    def column(self, name: str, kind: str | None = None) -> Column | None:
        """A column as this kind or as the one that its cells suggest. Free text gives None."""
        cells = self.cells[name]
        answers = parse_numbers([_ANSWERS.get(x.casefold(), x) for x in cells.values()])[0]
        is_answer = (answers == 0) | (answers == 1)
        if kind == YES_OR_NO and not is_answer.all():
            raise self._fault(list(cells)[is_answer.argmin()], name, "which is neither yes nor no")
        if kind in (None, YES_OR_NO) and is_answer.all():
            return Column(name, YES_OR_NO, (), dict(zip(cells, answers.tolist(), strict=True)))
        are_numbers = ~np.isnan(parse_numbers(list(cells.values()))[0])
        if kind == NUMBER or (kind is None and are_numbers.mean() > 0.5):
            return Column(name, NUMBER, (), self.numbers(name))
        spellings: dict[str, str] = {}  # of each class, the most frequent
        for cell, _ in Counter(cells.values()).most_common():
            spellings.setdefault(cell.casefold(), cell)
        if kind is None and len(spellings) > _MOST_CLASSES:
            return None
        places = {key: float(place) for place, key in enumerate(sorted(spellings))}
        values = {recording: places[cell.casefold()] for recording, cell in cells.items()}
        return Column(name, CLASSES, tuple(spellings[key] for key in places), values)


def named_rows(
    path: Path, is_header: Callable[[set[str]], bool], description: str
) -> tuple[list[str], list[tuple[int, dict[str, str]]]]:
    """The names of a sheet's columns, and each row's line number and its cells by those names."""
    header, rows = read_sheet(path, is_header, description)
    header = [name.lstrip("'") for name in header]
    if twice := [x for x, count in Counter(map(str.lower, header)).items() if x and count > 1]:
        raise InputError(f"{path} has two columns named {twice[0]}. Rename one.")
    named = []
    for line, row in rows:
        if any(row[len(header) :]):
            raise InputError(
                f"{path}, line {line} has more cells than the header. Put text or numbers that "
                "hold a comma in quotes."
            )
        cells = zip(header, row + [""] * len(header), strict=False)
        named.append((line, {name: cell for name, cell in cells if name}))
    return [name for name in header if name], named


def read_label_table(path: Path, recordings: Iterable[str]) -> LabelTable:
    """The table's rows for these recordings, which go by their paths below their folder."""
    header, rows = named_rows(path, lambda names: bool(names & {*NAME_COLUMNS}), "a column `file`")
    naming = next(x for name in NAME_COLUMNS for x in header if x.lower() == name)
    table = LabelTable(path, {name: {} for name in header if name != naming}, {}, [])
    known = Recordings(recordings)
    for line, row in rows:
        found = known.named(row[naming])
        if len(found) > 1:
            raise InputError(
                f"{path}, line {line}: {row[naming]} may be {' or '.join(found[:2])}. Give its "
                "folder and its extension too."
            )
        if not found:
            table.unmatched.append(f"{row[naming] or 'no name'} (line {line})")
            continue
        first_line = table.lines.setdefault(found[0], line)
        for name in table.cells:
            cell = row[name]
            if is_missing(cell) and cell.lower() != "none":
                continue
            if table.cells[name].setdefault(found[0], cell) != cell:
                raise InputError(
                    f"{path}: lines {first_line} and {line} give {found[0]} different {name}."
                )
    for cells in table.cells.values():
        _drop_none_among_numbers(cells)
    return table


def _drop_none_among_numbers(cells: dict[str, str]) -> None:
    """Python writes None for a missing number or answer. Among other words, it names a class."""
    others = [_ANSWERS.get(x.casefold(), x) for x in cells.values() if x.lower() != "none"]
    if parse_numbers(others)[1] is None:
        for recording in [name for name, cell in cells.items() if cell.lower() == "none"]:
            del cells[recording]
