"""Rows of text cells to a record. `read_columns` names the steps."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Literal

import numpy as np

from ecgnn.basics.clock import DAY_S, Start, seconds_of_day, stated_start
from ecgnn.basics.leads import standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import counts_up
from ecgnn.io.readers._columns import (
    Column,
    Title,
    on_timeline,
    with_given_names,
)
from ecgnn.io.readers._heading import Heading, Row, filled_width, is_stray_word, read_heading
from ecgnn.io.readers._long_table import label_codes, record_from_table
from ecgnn.io.readers._names import kind_of, looks_like_ecg
from ecgnn.io.readers.cells import (
    is_gap,
    is_missing,
    is_number,
    is_time,
    parse_samples,
    parse_times,
)
from ecgnn.io.readers.channels import Hints
from ecgnn.record import MAX_LEADS, Record

Content = Literal["number", "time", "text"]
Numbered = tuple[int, Row]  # a row, after its number in the file
_HEAD_ROWS, _LONGEST_HEAD, _BLOCK_ROWS = 400, 20_000, 50_000
_RUN_ROWS, _SAMPLE_ROWS, _FOOTER_ROWS = 8, 200, 5
_LAYOUT_ROWS = 2  # so many empty rows may set the header off from the samples
_MOST_COLUMNS = MAX_LEADS + 8
_DIGIT = re.compile(r"\d")
_LIST = re.compile(r"[\s\[({]*(-?[\d.]+[\s,;|]+){7}")  # of eight numbers or more
_SPREADSHEET_ERROR = re.compile(r"\s*#[A-Z/0]+[!?]$")
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]$)")  # but not a spreadsheet's #VALUE!


def is_data(row: Row) -> bool:
    filled = [cell for cell in row if not is_gap(cell)]
    values = sum(is_number(cell) or is_time(cell) for cell in filled)
    return any(map(is_number, filled)) and 2 * values >= len(filled)


def _empty(row: Row) -> bool:
    return not any(cell.strip() for cell in row)


def _take_head(rows: Iterator[Row]) -> list[Row]:
    """The first rows: enough to hold some samples, even if the recording starts with a gap."""
    head = list(islice(rows, _HEAD_ROWS))
    while len(head) < _LONGEST_HEAD and all(map(is_gap, chain(*head[-_HEAD_ROWS // 2 :]))):
        more = list(islice(rows, _HEAD_ROWS))
        if not more:
            break
        head += more
    return head


def _transposed(head: list[Row]) -> list[Row]:
    """A table with one lead in each row, turned round."""
    long = [row for row in head if len(row) > _MOST_COLUMNS]
    if len(long) > _MOST_COLUMNS:
        raise InputError(f"The table has {len(long[0])} columns; the limit is {MAX_LEADS} leads.")
    titles = [row for row in head if len(row) <= _MOST_COLUMNS]
    return titles + [list(row) for row in zip_longest(*long, fillvalue="")]


def _column_numbers(row: Row, sample: Row) -> bool:
    """Whether this is the header that pandas gives to unnamed columns, not an index and a value."""
    cells = [cell.strip() for cell in row if cell.strip()]
    if len(row) < 2 or cells not in (
        [str(n + first) for n in range(len(cells))] for first in (0, 1)
    ):
        return False
    return len(cells) > 2 or not row[0].strip() or (cells[:1] == ["0"] and "." in "".join(sample))


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_gap(cell) or is_time(cell)


def _start_of_run(head: list[Row], sample: list[Row]) -> int | None:
    """The start of the first unbroken run of rows that are like those of `sample`."""
    text = {j for row in sample for j, cell in enumerate(row) if not _is_value(cell)}
    narrowest = min(map(filled_width, sample))

    def fits(row: Row) -> bool:
        plain = all(_is_value(cell) for j, cell in enumerate(row) if j not in text)
        full = len(row) >= narrowest and (is_data(row) or (len(row) > 1 and is_time(row[0])))
        return plain and (full or all(map(is_gap, row)))

    return next((i for i in range(len(head)) if all(map(fits, head[i : i + _RUN_ROWS]))), None)


def _is_damaged(row: Row, like: Row) -> bool:
    """Whether a row above the first good one is a sample with a fault, and no title."""
    if len(row) != len(like):
        return False
    if any(_SPREADSHEET_ERROR.match(cell) for cell in row):
        return True
    if len(row) == 2:  # as is a title such as "Rate,500"
        return is_number(row[0]) or (is_time(row[0]) and is_time(like[0]))
    return is_data(row)


def _first_data_row(head: list[Row]) -> int:
    numeric = [i for i, row in enumerate(head) if is_data(row)]
    if not numeric:
        raise InputError(
            "No columns of numbers were found, and this is no other ECG format that ecgnn reads."
        )
    sample = [head[i] for i in numeric[len(numeric) // 2 :][:_SAMPLE_ROWS]]
    first = _start_of_run(head, sample)
    if first is None or first > numeric[-1]:
        return numeric[0]
    if all(cell.strip() in ("-", "--") for cell in head[first] or [""]):
        first += is_data(head[first + 1])  # a row of units, for columns that have none
    # A damaged row near the top is to be reported, and not taken for a title.
    for i in range(first - 1, -1, -1):
        if first - i <= 2 and _is_damaged(head[i], sample[0]):
            first = i
    if len(sample[0]) == 1 and is_stray_word(head[:first]):
        first -= 1
    filled = next(i for i in range(first, len(head)) if not _empty(head[i]))
    return filled + 1 if _column_numbers(head[filled], sample[0]) else first


def _without_comment(row: Row) -> Row:
    """LabChart and others put a comment in a cell of its own, after the samples."""
    if len(row) > 1 and "#" in row[-1] and _COMMENT.match(row[-1]) and not is_gap(row[-1]):
        return row[:-1] if is_number(row[0]) or is_time(row[0]) else row
    return row


def _content(title: Title, cells: list[str]) -> Content:
    filled = [cell for cell in cells if not is_gap(cell)]
    if not filled and kind_of(title.name) == "other" and not all(map(is_missing, cells)):
        return "text"  # a status, which so far says that a lead is off
    if filled and 2 * sum(map(is_time, filled)) > len(filled):
        return "time"
    # A lead whose numbers are spelled in some unknown way is to be reported, and not left out.
    lead = standard_name(title.name) and any(map(_DIGIT.search, filled))
    return "number" if lead or 2 * sum(map(is_number, filled)) >= len(filled) else "text"


def _is_total(row: Row) -> bool:
    """Or a fact such as ``LastTime = 5``."""
    total = re.match(r"total|sum|mean|average|end|count|gesamt|export", row[0], re.I)
    return bool(total) or "=" in "".join(row[:2])


def _says_lead_off(row: Row) -> bool:
    """Whether a sign that a lead is off stands for the whole row."""
    text = " ".join(row)
    return is_gap(text) and not is_missing(text)


def _data_rows(
    rows: Iterable[Numbered], contents: list[Content], blanks: dict[int, int]
) -> Iterator[Numbered]:
    """The rows of samples, without comments, empty rows or a footer.

    `blanks` gets, by the count of rows yielded before it, the length of each run of empty rows.
    A line without even a separator is no row of a table that has several columns.
    """
    count = 0
    footer: list[Numbered] = []
    for number, row in rows:
        if row and not row[0][-1:].isdigit() and _says_lead_off(row):
            row = ["nan"] * len(contents)
        first = row[0] if row else ""
        if not first.strip() and _empty(row):
            if len(row) > 1 or len(contents) == 1:
                blanks[count + len(footer)] = blanks.get(count + len(footer), 0) + 1
        elif "#" in first and _COMMENT.match(first) and not is_gap(first):
            continue
        elif first[:1].isalpha() and not is_gap(first) and not is_number(first):
            footer.append((number, row))
            if len(footer) > _FOOTER_ROWS:
                yield from footer
                count, footer = count + len(footer), []
        else:
            yield from footer
            yield number, row
            count, footer = count + len(footer) + 1, []
    yield from (item for item in footer if sum(map(is_number, item[1])) and not _is_total(item[1]))


def _parse_block(
    block: list[Numbered], contents: list[Content], needed: int, labels: list[dict[str, int]]
) -> list[Array]:
    """`labels` has the texts that were met so far in each column."""
    for number, row in block:
        if len(row) < needed:
            raise InputError(
                f"Row {number} has {len(row)} of {needed} columns: it is truncated or corrupt."
            )
        if len(row) > len(contents) and any(map(is_number, row[len(contents) :])):
            raise InputError(f"Row {number} has {filled_width(row)} columns, not {len(contents)}.")
    columns = []
    for j, content in enumerate(contents):
        cells = [row[j] if j < len(row) else "" for _, row in block]
        if content == "time":
            columns.append(parse_times(cells))
        elif content == "text":
            columns.append(label_codes(cells, labels[j]))
        else:
            values, bad = parse_samples(cells)
            only_markers = j >= needed and np.isnan(values).all()
            if bad is not None and not only_markers:
                raise InputError(
                    f"Row {block[bad][0]}, column {j + 1} holds {cells[bad][:12]!r}, which is not "
                    "a number. Correct it, or leave the cell empty for a missing sample."
                )
            columns.append(values)
    return columns


def _parse_columns(
    rows: Iterator[Numbered], titles: list[Title], contents: list[Content], needed: int
) -> list[Column]:
    """The columns, parsed a block of rows at a time to spare memory."""
    blocks = []
    labels: list[dict[str, int]] = [{} for _ in contents]
    while block := list(islice(rows, _BLOCK_ROWS)):
        blocks.append(_parse_block(block, contents, needed, labels))
    columns = []
    for title, content, texts, *parts in zip(titles, contents, labels, *blocks, strict=True):
        values = np.concatenate(parts or [[]])
        if content == "text":
            columns.append(Column(title, values, list(texts)))
        elif content == "time":
            known = np.flatnonzero(~np.isnan(values))
            past_midnight = np.diff(values[known]) < -DAY_S / 2
            values[known[1:]] += DAY_S * np.cumsum(past_midnight)
            columns.append(Column(Title("time", "s", start=title.start), values))
        elif title.name or not np.isnan(values).all():
            columns.append(Column(title, values))
    if not blocks or all(column.labels is not None for column in columns):
        raise InputError("The table has no samples.")
    return columns


def _with_empty_rows(columns: list[Column], blanks: dict[int, int], width: int) -> list[Column]:
    """Put back as missing samples the empty rows that are not layout.

    Leaving them out would shorten time. Where there is a time column, it overrules this.
    """
    count = len(columns[0].values)
    runs = {at: n for at, n in blanks.items() if at < count and (at or n > _LAYOUT_ROWS)}
    double_spaced = len(runs) > 0.9 * count
    stray_lines = width == 1 and set(runs.values()) == {1}
    if not runs or double_spaced or stray_lines:
        return columns
    before = np.zeros(count, int)
    before[list(runs)] = list(runs.values())
    samples = on_timeline([c.values for c in columns], np.arange(count) + before.cumsum())
    return [replace(c, values=values) for c, values in zip(columns, samples, strict=True)]


def _commonest(lengths: Iterable[int]) -> int:
    return Counter(lengths).most_common(1)[0][0]


def _fitted(stated: Heading, width: int) -> list[Title]:
    """A format's titles are those of the last columns. Times or dates may come before them."""
    return [Title() for _ in range(width - len(stated.titles))] + stated.titles


def _refuse_lists(row: Row, titles: list[Title], contents: list[Content]) -> None:
    """Where the samples are lists in cells, the other numbers are no leads."""
    numbers = (title for title, content in zip(titles, contents, strict=True) if content != "text")
    if any(map(_LIST.match, row)) and not any(looks_like_ecg(title.name) for title in numbers):
        raise InputError(
            "Its cells hold lists of numbers. Save it with a row for each sample, or as CSV with a "
            "header and a whole recording in each cell."
        )


def _clock_start(title: Title, cells: list[str]) -> Start | None:
    """The first of a column's times, unless they count from the start of the recording."""
    cell = next(filter(is_time, cells), "")
    start = stated_start(cell, day_first="dd/mm" in (title.unit or "") or "[" in cell)
    is_elapsed = re.search("elapsed", title.name, re.I) or cell.count(":") < 2
    if start and not re.search(r"\d[-/]\w+[-/]\d|\d\.\d+\.\d|\[", cell):  # it has no date
        return None if is_elapsed or seconds_of_day(start) < 60 else start
    return start


def read_columns(
    source: Iterable[Row], hints: Hints, stated: Heading | None = None
) -> tuple[list[Column], float | None, Hints]:
    """A table's columns and stated rate, and the hints that remain to be applied.

    `stated` is the heading of a format that has its own way to give one. Such a format names
    its channels there, so its columns of text are left out.
    """
    rows = map(_without_comment, source)
    head = _take_head(rows)
    if any(filled_width(row) > _MOST_COLUMNS and is_data(row) for row in head):
        rows = iter(_transposed([row[: filled_width(row)] for row in head]))  # type: ignore[assignment]
        head = _take_head(rows)

    first = _first_data_row(head)
    sample = [row for row in head[first:] if is_data(row)]
    if not sample:
        raise InputError("The table has a header but no samples.")
    length, width = _commonest(map(len, sample)), _commonest(map(filled_width, sample))
    widest = min(length, max(map(filled_width, sample)))
    if first and filled_width(head[first - 1]) == widest:
        width = widest  # the last columns are named but mostly empty, as are markers and stamps

    leftmost = [row[0] for row in sample[:_SAMPLE_ROWS]]
    timed = is_time(leftmost[0]) or counts_up(parse_samples(leftmost)[0])
    heading = read_heading(head[:first], width, timed)
    if stated:
        heading = Heading(
            _fitted(stated, width) if stated.titles else heading.titles, stated.fs, stated.start
        )
    titles, hints = with_given_names(heading.titles, hints)
    titles += [Title() for _ in range(length - len(titles))]
    contents = [
        _content(t, [row[j] for row in sample if j < len(row)]) for j, t in enumerate(titles)
    ]

    for j, content in enumerate(contents):
        cells = [row[j] for row in sample[:_SAMPLE_ROWS] if j < len(row)] * (content == "time")
        titles[j] = replace(titles[j], start=_clock_start(titles[j], cells) or heading.start)

    _refuse_lists(sample[0], titles, contents)
    blanks: dict[int, int] = {}
    data = _data_rows(enumerate(chain(head[first:], rows), first + 1), contents, blanks)
    columns = _parse_columns(data, titles, contents, widest)
    columns = [column for column in columns if not stated or column.labels is None]
    return _with_empty_rows(columns, blanks, len(contents)), heading.fs, hints


def read_rows(source: Iterable[Row], hints: Hints, stated: Heading | None = None) -> Record:
    """Find the samples, read the heading above them, parse the columns, and make the record."""
    return record_from_table(*read_columns(source, hints, stated))
