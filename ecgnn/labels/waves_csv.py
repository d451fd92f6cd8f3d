"""Tables as spreadsheets save them, and the labels in one that is shaped like ``Result.waves``."""

import csv
import io
import math
from collections.abc import Callable, Collection
from contextlib import closing
from functools import cache, partial
from pathlib import Path

import numpy as np

from ecgnn.basics.leads import normalise_names
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, WAVES, Waves
from ecgnn.errors import InputError
from ecgnn.io.readers.cells import parse_numbers
from ecgnn.io.text import read_text
from ecgnn.record import Record

_POSITIONS = ("onset", "peak", "offset")
Table = list[tuple[int, dict[str, str]]]  # each line's number, and its cells by column


def _workbook_lines(path: Path) -> list[str]:
    """The first sheet of an xlsx file, as the lines of a CSV file."""
    import openpyxl

    text = io.StringIO()
    try:
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as book:
            book.worksheets[0].reset_dimensions()
            csv.writer(text).writerows(book.worksheets[0].iter_rows(values_only=True))
    except Exception as error:  # openpyxl's errors have no common class
        raise InputError(f"Cannot read the workbook {path}: {error}. Save it as CSV.") from error
    return text.getvalue().split("\r\n")


def read_sheet(
    path: Path, is_header: Callable[[set[str]], bool], description: str
) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The first line whose lower-case cells pass for the header, and the numbered rows below it."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"ecgnn does not read {path}. Save it as xlsx or CSV.")
    lines = _workbook_lines(path) if path.suffix.lower() == ".xlsx" else read_text(path).split("\n")
    try:
        for first, line in enumerate(lines):
            for delimiter in ",;\t|":
                rows_of = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
                header = [cell.strip() for cell in next(rows_of([line]), [])]
                if len(header) > 1 and is_header({name.lower() for name in header}):
                    rows = enumerate(rows_of(lines[first + 1 :]), first + 2)
                    return header, [
                        (n, [*map(str.strip, r)]) for n, r in rows if "".join(r).strip()
                    ]
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}. Look for a stray quote.") from error
    raise InputError(f"{path} needs a header with {description}.")


def _header_and_rows(
    path: Path, needed: Collection[str], description: str
) -> tuple[list[str], Table]:
    header, rows = read_sheet(path, set(needed).issubset, description)
    header = [name.lower() for name in header]
    return header, [(line, dict(zip(header, row, strict=False))) for line, row in rows]


def read_table(path: Path, needed: Collection[str], description: str) -> Table:
    """Numbered rows, by lower-case column, below the first header that has the `needed` columns."""
    return _header_and_rows(path, needed, description)[1]


def read_waves_table(path: Path) -> tuple[list[str], Table]:
    """The header and the lines of a table of waves."""
    columns = "`wave`, and `onset`, `peak` or `offset`"
    header, table = _header_and_rows(path, ["wave"], columns)
    if table and not set(_POSITIONS) & set(header):
        raise InputError(f"{path} needs a header with {columns}.")
    return header, table


def parse_positions(path: Path, table: Table) -> Array:
    """``(lines, 3)``: the onset, peak and offset, or NaN."""
    positions = []
    for name in _POSITIONS:
        values, bad = parse_numbers([row.get(name, "") for _, row in table])
        if bad is not None:
            raise InputError(f"{path}, line {table[bad][0]}: the {name} is not a number.")
        positions.append(values)
    return np.array(positions).T


def parse_waves(
    path: Path, table: Table, record: Record, skip_other_leads: bool = False
) -> tuple[Waves, list[dict[str, str]]]:
    """The waves of the lines that have a mark, and those lines. The lead ``all``, or none, gives
    the all-lead marks."""
    leads = {name.lower(): i for i, name in enumerate(record.leads)}

    @cache
    def lead_of(name: str) -> int | None:
        return ALL_LEADS if name.lower() == "all" else leads.get(normalise_names([name])[0].lower())

    rows, kept = [], []
    for (line, row), marks in zip(table, parse_positions(path, table).tolist(), strict=True):
        where, name = f"{path}, line {line}", row.get("lead", "").lstrip("'") or "all"
        lead, known = lead_of(name), [at for at in marks if not math.isnan(at)]
        if (lead is None and skip_other_leads) or not (known or row.get("wave")):
            continue
        if lead is None:
            raise InputError(f"{where}: the recording has no lead {name!r}, only {record.leads}.")
        if row.get("wave", "").upper() not in WAVES:
            raise InputError(f"{where}: the wave must be P, QRS or T, not {row.get('wave')!r}.")
        if known != sorted(known):
            raise InputError(f"{where}: onset, peak and offset are out of order.")
        if any(at % 1 != 0 for at in known):
            raise InputError(f"{where}: positions must be whole sample indexes, not seconds.")
        if known:
            rows.append((lead, NO_BEAT, WAVES.index(row["wave"].upper()), *marks, 1.0))
            kept.append(row)
    return Waves.from_rows(rows), kept


def read_waves_csv(path: Path, record: Record) -> Waves:
    """The waves in a table that holds nothing else."""
    return parse_waves(path, read_waves_table(path)[1], record)[0]
