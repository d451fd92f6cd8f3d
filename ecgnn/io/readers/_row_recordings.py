"""A table with a recording in each row and its samples in one cell, as Withings exports it."""

import io
import re
from functools import lru_cache
from pathlib import Path

import numpy as np

from ecgnn.basics.clock import stated_start
from ecgnn.basics.leads import RANGE_MV
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import SECONDS
from ecgnn.io.readers._columns import Column, Title, record_from_columns, split_unit
from ecgnn.io.readers._names import CHANNEL_KEY, RATE, UNIT_KEY, kind_of
from ecgnn.io.readers.cells import is_missing, parse_samples
from ecgnn.io.readers.channels import Hints
from ecgnn.io.text import read_text
from ecgnn.record import Record

Cells = dict[str, str]  # of one row, by their columns' titles
ROW_RECORDINGS = "a table of recordings"
_FEWEST_SAMPLES = 100
_SAMPLE = r"(?:[-+]?[\d.]++(?:e[-+]?\d++)?+|nan|null|none)"
_SAMPLES = re.compile(rf"[\s\[({{]*+(?:{_SAMPLE}[\s,;|]++){{{_FEWEST_SAMPLES}}}", re.I)
_OPENED_CELL = re.compile(r'(?:^|[,;\t|]) *["\[]', re.M)
_STARTS_WITH_DIGIT = re.compile(r'(?:^|[,;\t|]) *"?\d')
_BARE_LIST = re.compile(r'(?:^|(?<=[,;\t|])) *(\[[^\]"]*\])', re.M)
_QUOTED = re.compile(r'("[^"]*")')
_LINE = re.compile(r"^[^#%\n].*", re.M)  # that is no comment
_DELIMITERS = ",;\t|"
_FIGURE_AND_UNIT = re.compile(r"(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?) *(\w*)")
_LIST_TITLE = re.compile(r"signal|samples|values|data|waveform|e[ck]g", re.I)
_DURATION = re.compile(r"duration|dauer|dur[ée]e", re.I)
_START_TITLE = re.compile(r"(start|recorded)?[ _]?(at|date|time|datetime|timestamp)?", re.I)
_WITHINGS_COLUMN = "wearposition"
_SAME_DURATION = 0.1  # as a share
_SHORTEST_RECORDING_S = 2.0


def _is_list(cell: str) -> bool:
    return bool(_SAMPLES.match(cell))


def _holds_list(line: re.Match[str], delimiter: str) -> bool:
    """A list in quotes or brackets may hold the delimiter, and go on in the next lines."""
    opened = _OPENED_CELL.finditer(line.string, *line.span())
    if any(_SAMPLES.match(line.string, cell.end()) for cell in opened):
        return True
    return delimiter in line[0] and any(map(_is_list, line[0].split(delimiter)))


def _with_spilled_lists_quoted(text: str) -> str:
    """Without quotes, a list spills over into further cells. Its header has a rate to show it."""
    header, *lines = text.split("\n")
    delimiter = max(_DELIMITERS, key=header.count)
    titles = [split_unit(title.strip())[0] for title in header.split(delimiter)]
    at = next((j for j, title in enumerate(titles) if _LIST_TITLE.fullmatch(title)), None)
    if at is None or not any(map(RATE.fullmatch, titles)):
        return text
    for number, line in enumerate(lines):
        cells = line.split(delimiter)
        surplus = len(cells) - len(titles)
        if surplus >= _FEWEST_SAMPLES and '"' not in line and "[" not in line:
            own = slice(at, at + surplus + 1)
            cells[own] = [f'"{delimiter.join(cells[own]).strip()}"']
            lines[number] = delimiter.join(cells)
    return "\n".join([header, *lines])


def _header(text: str) -> tuple[int, str] | None:
    """Where the header starts, and its delimiter, if a cell below it holds a list of samples."""
    header = None
    for line in _LINE.finditer(text):
        if header and _holds_list(line, header[1]):
            return header
        has_titles = any(map(str.isalpha, line[0])) and not _STARTS_WITH_DIGIT.search(line[0])
        if has_titles:
            header = line.start(), max(_DELIMITERS, key=line[0].count)
    return None


def has_row_recordings(head: str) -> bool:
    return _header(_with_spilled_lists_quoted(head)) is not None


def _cell(row: Cells, name: re.Pattern[str]) -> tuple[str, str | None]:
    """The cell in the first column of such a name, and that column's unit."""
    for title, cell in row.items():
        bare, unit = split_unit(title)
        if name.fullmatch(bare) and not is_missing(cell) and not _is_list(cell):
            return cell.strip(), unit
    return "", None


def _figure(row: Cells, name: re.Pattern[str]) -> tuple[float | None, str]:
    cell, unit = _cell(row, name)
    found = _FIGURE_AND_UNIT.fullmatch(cell)
    if not found:
        return None, ""
    return float(found[1].replace(",", ".")) or None, (found[2] or unit or "").lower()


def _lead(row: Cells) -> str:
    """What the row says that its samples are."""
    kind = next((cell for title, cell in row.items() if title.lower() == "type"), "")
    return _cell(row, CHANNEL_KEY)[0] or (kind if kind_of(kind) != "unknown" else "")


def _is_further_lead(row: Cells, rows: list[Cells]) -> bool:
    """Whether the row differs from these only in its lead's name, unit and samples."""

    def facts(row: Cells) -> list[str]:
        own = (_lead(row), _cell(row, UNIT_KEY)[0])
        return [c for title, c in row.items() if title and c not in own and not _is_list(c)]

    return _lead(row) not in map(_lead, rows) and facts(row) == facts(rows[0])


@lru_cache(maxsize=1)
def _recordings(text: str) -> dict[str, list[Cells]]:
    """Each recording's rows, under the number of its first. The last file's are kept."""
    import pandas as pd

    text = _with_spilled_lists_quoted(text)
    header = _header(text)
    assert header
    parts = _QUOTED.split(text[header[0] :])
    parts[::2] = [_BARE_LIST.sub(r'"\1"', part) for part in parts[::2]]
    table = pd.read_csv(
        io.StringIO("".join(parts)), sep=header[1], dtype=str, na_filter=False,
        skipinitialspace=True, index_col=False,
    )  # fmt: skip
    table.columns = ["" if x.startswith("Unnamed: ") else x.strip() for x in table.columns]
    recordings: dict[str, list[Cells]] = {}
    rows: list[Cells] = []
    for number, cells in enumerate(table.to_numpy().tolist(), 1):
        row = dict(zip(table.columns, cells, strict=True))
        if not any(cell.strip() for cell in cells):
            continue
        if not (rows and _is_further_lead(row, rows)):
            rows = recordings[f"row{number}"] = []
        rows.append(row)
    return recordings


def row_names(path: Path) -> list[str]:
    return list(_recordings(read_text(path)))


def _columns(row: Cells) -> list[Column]:
    """A column for each of the row's lists."""
    lists = {title: cell for title, cell in row.items() if _is_list(cell)}
    columns = []
    for title, cell in lists.items():
        text = cell.strip(" \r\n[](){}")
        mark = next((mark for mark in ";|," if mark in text), None)
        cells = text.rstrip(mark).split(mark)
        values, bad = parse_samples(cells)
        if bad is not None:
            raise InputError(
                f"Sample {bad + 1} in the column {title} is {cells[bad][:12]!r}, which is not a "
                "number. Export the table again, with every sample."
            )
        name, unit = split_unit(title)
        unit = unit or _cell(row, UNIT_KEY)[0] or None
        if not unit and _WITHINGS_COLUMN in map(str.lower, row):
            # Withings states microvolts for its watches, and millivolts for its pressure monitors.
            unit = "uV" if np.nanmax(values) - np.nanmin(values) > RANGE_MV[1] else "mV"
        columns.append(Column(Title((len(lists) == 1 and _lead(row)) or name, unit), values))
    return columns


def read_row_recording(path: Path, hints: Hints) -> Record:
    recordings = list(_recordings(read_text(path)).values())
    rows = recordings[hints.position(len(recordings))]
    columns = [column for row in rows for column in _columns(row)]
    if not columns:
        raise InputError("This row has no list of samples. Export it again, or remove the row.")
    if len({len(column.values) for column in columns}) > 1:
        raise InputError("This recording's lists differ in length. Keep only those of the ECG.")
    rate, rate_unit = _figure(rows[0], RATE)
    record = record_from_columns(
        columns, rate and rate * (1000 if rate_unit == "khz" else 1), hints
    )
    times = (cell for title, cell in rows[0].items() if _START_TITLE.fullmatch(title.strip()))
    record.start = next(filter(None, map(stated_start, times)), None)
    lasts = record.n_samples / record.fs
    if lasts < _SHORTEST_RECORDING_S and len(recordings) > 1:
        raise InputError(
            f"This row lasts only {lasts:.2g} s. If the rows are packets of one recording, save "
            "it with a row for each sample."
        )
    duration, unit = _figure(rows[0], _DURATION)
    if duration and abs(lasts / (duration * SECONDS.get(unit, 1)) - 1) > _SAME_DURATION:
        record.notes.append(
            f"rate_differs: At {record.fs:g} Hz the samples last {lasts:.3g} s, but the row gives "
            f"a duration of {duration:g} {unit or 's'}. The rate is wrong, or the cell was cut off."
        )
    return record
