"""Whose recording each one in a folder is, and the split that keeps patients whole."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import split_fold
from ecgnn.io.databases.label_table import NAME_COLUMNS
from ecgnn.labels.files import base_name, waves_table
from ecgnn.labels.waves_csv import read_table

_DEFAULT_FOLDS = 5
Group = str | Mapping[str, str] | None  # a mapping gives the patient of each recording


def _by_pattern(names: Sequence[str], pattern: str) -> list[str]:
    try:
        matches = [re.search(pattern, name) for name in names]
    except re.error as error:
        raise InputError(f"The group {pattern!r} is not a regular expression: {error}.") from error
    return ["/".join(filter(None, m.groups() or [m[0]])) if m else "" for m in matches]


def _by_table(path: Path, names: Sequence[str], column: str) -> list[str]:
    """A row may name its recording by its path or its name, with or without the extension."""
    rows = [row for _, row in read_table(path, [column.lower()], f"the column `{column}`")]
    patients: dict[str, set[str]] = {}
    for row in rows:
        keys = [key for key in (*NAME_COLUMNS, *row) if key in row and key != column.lower()]
        if keys:
            name = row[keys[0]].lstrip("'").replace("\\", "/").removeprefix("./")
            patients.setdefault(name, set()).add(row.get(column.lower(), ""))
    found = []
    for name in names:
        file = PurePosixPath(name)
        spellings = (
            name,
            (file.parent / base_name(file.name)).as_posix(),
            file.name,
            base_name(file.name),
        )
        own = next((patients[s] for s in spellings if s in patients), {""})
        if len(own) > 1:
            raise InputError(f"{path} gives {name} several patients: {', '.join(sorted(own))}.")
        found.append(min(own))
    return found


def _by_label_column(path: Path, column: str) -> str:
    if (table := waves_table(path)) is None:
        return ""
    hint = f"the column `{column}` (a pattern for file names needs parentheses)"
    cells = (row.get(column.lower()) for _, row in read_table(table, [column.lower()], hint))
    return next(filter(None, cells), "")


def patients_of(folder: PathLike, names: Sequence[str], group: Group = None) -> dict[str, str]:
    """The patient of each recording, by its path below the folder.

    `group` is ``table.csv:column``, a table in the folder (or anywhere, by its path) whose ``file``
    or first column names the recordings; a regular expression, whose parentheses catch the patient
    in a recording's path; or the name of a column of the ``.waves.csv`` files. Without it, each
    recording is its own patient.

    Examples
    --------
    >>> patients_of(".", ["p1_rest.edf", "p1_walk.edf"], "(.*)_")
    {'p1_rest.edf': 'p1', 'p1_walk.edf': 'p1'}
    """
    if not group:
        return {name: name for name in names}
    if not isinstance(group, str):
        return {name: group[name] for name in names}
    table, _, column = group.rpartition(":")
    if table.lower().endswith((".csv", ".tsv", ".txt")):
        path = Path(folder) / table
        found = _by_table(
            Path(table) if Path(table).exists() and not path.exists() else path, names, column
        )
    elif "(" in group:
        found = _by_pattern(names, group)
    else:
        found = [_by_label_column(Path(folder) / name, group) for name in names]
    if "" in found:
        raise InputError(
            f"The group {group!r} gives no patient for {names[found.index('')]}. It must give "
            "one for every labelled recording."
        )
    return dict(zip(names, found, strict=True))


def split_folder(
    folder: PathLike,
    names: Sequence[str],
    group: Group = None,
    fold: int | None = None,
    folds: int = _DEFAULT_FOLDS,
) -> tuple[list[str], list[str]]:
    """The recordings to learn from and those held out, with no patient of `patients_of` in both.

    Without a `fold`, every fifth patient is held out, from the first.

    Examples
    --------
    >>> split_folder(".", ["a_1.edf", "a_2.edf", "b_1.edf"], "(.*)_")
    (['b_1.edf'], ['a_1.edf', 'a_2.edf'])
    """
    patients = patients_of(folder, names, group)
    distinct = list(dict.fromkeys(patients.values()))
    fit, held = map(
        set, split_fold(distinct, *((0, _DEFAULT_FOLDS) if fold is None else (fold, folds)))
    )
    if not fit or not held:
        raise InputError(
            f"{folder} has labelled recordings of {len(distinct)} patient(s), too few to hold "
            "some out. Add recordings, or check the group and the folds."
        )
    return [n for n in names if patients[n] in fit], [n for n in names if patients[n] in held]
