"""CSV, TSV, plain text and xlsx, as rows of text cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ecgnn.errors import InputError
from ecgnn.io.readers._columns import is_unit
from ecgnn.io.readers._heading import Row
from ecgnn.io.readers._table import is_data, read_rows
from ecgnn.io.readers.cells import is_gap, is_number, is_time
from ecgnn.io.readers.channels import Hints
from ecgnn.io.text import detect_encoding
from ecgnn.record import Record

_SNIFF_LINES = 2000
_DIGIT = re.compile(r"\d")
_COMMA_NUMBER = re.compile(r'"?([-+−]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?)|[eE][-+]?\d+)?"?')


def _split(lines: Iterable[str], delimiter: str | None) -> Iterator[Row]:
    if delimiter is None:
        # In one column, "" is how pandas writes a missing sample.
        cells = (line.strip().rstrip(",;") for line in lines)
        return (["nan" if cell == '""' else cell.strip('"')] for cell in cells)
    if delimiter == " ":
        # "II (mV)" and "Lead II" are one title each.
        word = re.compile(r'"[^"]*"|(?:(?i:lead |leads (?=off)))?\S+(?: [(\[]\S*[)\]])?')
        return (word.findall(line) for line in lines)
    # Line by line, so that a stray quote in a title cannot swallow the rows below it.
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        if '"' in line
        else line.rstrip("\n").split(delimiter)
        for line in lines
    )


def _one_column_of_decimals(lines: list[str]) -> bool:
    """Whether lines such as ``12,345`` are decimal numbers rather than two columns."""
    lines = [line.strip() for line in lines if not is_gap(line.strip('\n",'))]
    matches = [_COMMA_NUMBER.fullmatch(line) for line in lines]
    found = [m for m in matches if m]
    if (
        not found
        or len(found) < 0.8 * sum(line[-1].isdigit() or line[-1] == '"' for line in lines) - 12
    ):
        return False
    if len(found) < 0.5 * len(lines):
        return False
    if any(m[2] is None or m[1] == "-0" or (m[2][0] == "0" and len(m[2]) > 1) for m in found):
        return True
    header = lines[matches.index(found[0]) - 1] if matches[0] is None else ""
    if header and not is_unit(header.split(",")[-1]):
        return "," not in header
    second = np.array([float(m[2]) for m in found])
    return bool(np.diff(second).std() > second.std())  # digits after a comma jump about


def _spaces_divide(body: list[str]) -> bool:
    """Whether spaces divide the columns, so that any comma is a decimal one."""

    def whole(word: str) -> bool:
        return word == word.strip(",") and (is_number(word) or is_time(word) or is_gap(word))

    divided = sum(len(words) > 1 and all(map(whole, words)) for words in map(str.split, body))
    return divided > 0.9 * len(body)


def sniff_delimiter(lines: list[str]) -> str | None:
    """The delimiter that turns most lines into equally long rows of numbers."""
    body = [line for line in lines if _DIGIT.search(line)]
    body = body[len(body) // 2 :][:200]
    for delimiter in ("\t", ";", "|", ",", " "):
        if delimiter == "," and _one_column_of_decimals(lines):
            return None
        if delimiter == "," and _spaces_divide(body):
            return " "
        rows = [row for row in _split(body, delimiter) if len(row) > 1]
        good = [row for row in rows if is_data(row[:300]) or all(map(is_gap, row))]
        widths = Counter(min(len(row), 3) for row in good)
        if good and sum(widths.values()) >= 0.5 * len(body):
            return delimiter
    return None


@contextmanager
def text_lines(path: Path) -> Iterator[Iterator[str]]:
    """A text file's lines, decoded as they are needed."""
    with path.open("rb") as raw:
        encoding = detect_encoding(raw.read(1 << 20))
    with path.open(encoding=encoding, errors="replace") as file:
        yield (line.lstrip("\ufeff").replace("\x1a", "") for line in file)


def split_rows(lines: Iterator[str]) -> Iterator[Row]:
    """Lines as cells, by the delimiter that they turn out to have."""
    head = list(islice(lines, _SNIFF_LINES))
    if not any(map(_DIGIT.search, head[-_SNIFF_LINES // 2 :])):  # it starts with a long gap
        head += islice(lines, 10 * _SNIFF_LINES)
    if any("\0" in line for line in head):
        raise InputError(
            "This is not text, and no binary ECG format that ecgnn reads. Export it as EDF or CSV."
        )
    if head and re.fullmatch(r'"?sep=."?\s*', head[0], re.I):
        head[0] = ""
    return _split(chain(head, lines), sniff_delimiter(head))


def read_xlsx(path: Path, hints: Hints) -> Record:
    import openpyxl

    with (
        path.open("rb") as file,
        closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
    ):

        def rows(name: str) -> Iterator[Row]:
            book[name].reset_dimensions()
            width = 0
            for row in book[name].iter_rows(values_only=True):
                width = max(width, len(row))
                yield ["" if x is None else str(x) for x in row] + [""] * (width - len(row))

        def size(name: str) -> int:
            return sum(len(row) for row in islice(rows(name), 200) if is_data(row))

        sizes = {sheet.title: size(sheet.title) for sheet in book.worksheets}
        signals = [name for name, cells in sizes.items() if cells >= 150]
        if len(signals) > 1:
            raise InputError(f"{len(signals)} sheets hold signals. Save each as a file of its own.")
        return read_rows(rows(max(sizes, key=sizes.__getitem__)), hints)
