"""What the rows above a table's samples say: the columns' names and units, and the rate."""

import re
from dataclasses import dataclass
from itertools import zip_longest
from unicodedata import normalize

from ecgnn.basics.clock import Start, stated_start
from ecgnn.basics.leads import millivolts_per, standard_name
from ecgnn.io.readers._clock import names_time, rate_from_interval
from ecgnn.io.readers._columns import Title, is_unit, split_unit
from ecgnn.io.readers._names import UNIT_KEY, looks_like_ecg
from ecgnn.io.readers.cells import is_missing, is_number

Row = list[str]
_FIGURE = r"(?<![\d.])(\d+(?:[.,]\d+)?)"
_RATE_KEY = re.compile(
    rf"(?:\bfs\b|sampl\w*[ _,-]*(?:rate|freq)|abtast|messrate)\D{{0,20}}{_FIGURE}"
    r"([\s,]*k(?=hz|s\b|s/|\b))?",
    re.I,
)
_HERTZ = re.compile(rf"{_FIGURE}[\s,]*(k)?(?:hz|hertz|hercios|herts|гц|герц|赫兹|ヘルツ)", re.I)
_FILTER = re.compile(r"filt|pass|notch|mains|band|cut", re.I)
_WORD_BREAK = re.compile(r"[\s:=,;\"()\[\]]+")
_PERSONAL = re.compile(r"\b(patient|name|birth|dob|born|geburt\w*|nom)\b", re.I)
_INTERVAL_KEY = re.compile(
    r"sampl\w*[ _,-]*(?:interval|period)\W{0,5}([\d.,e+-]+ ?[^\W\d]+)|([\d.,]+ ?[^\W\d]+)/sample",
    re.I,
)
# Found in a row of units, besides voltages, counts and times.
_OTHER_UNIT = re.compile(
    r"(hh?:)?mm:ss.*|mmhg|bpm|%|[µμu]s|m?g|°?c|deg\w*|hz|k?ohms?|lux|m/.*|l/\w+|samples?|#", re.I
)
_COLUMN_WORD = re.compile(r"(value|sample|signal|channel|amplitude|voltage)s?|data|cal", re.I)
_START_KEY = re.compile(
    r"\W*(start|begin|date\b|datum|time\W+\d|record\w*\W+(date|start|time|at|on)|aufzeichnungsdatum|"
    r"acquisition\W+(date|time))",
    re.I,
)
_HEADER_ROWS = 4  # Shimmer's are the device, the name, CAL or RAW, and the unit


@dataclass
class Heading:
    titles: list[Title]
    fs: float | None = None
    start: Start | None = None


def filled_width(row: Row) -> int:
    return next((i for i in range(len(row), 0, -1) if row[i - 1].strip()), 0)


def _tidied(above: list[Row], width: int) -> list[Row]:
    """The rows that hold something, without quotes and comment signs."""
    rows = [
        [normalize("NFKC", c).strip(" \t'\"") for c in row] for row in above if filled_width(row)
    ]
    for row in rows:
        if row[0].startswith(("#", "%")) and len(row[0]) > 1:
            row[0] = row[0].lstrip("#% ")
        elif row[0] in ("#", "%") and len(row) > width:
            del row[0]
    return rows


def _states_unit(row: Row) -> bool:
    """Whether this is a line such as ``Unit,µV``, which is no header."""
    words = [word for word in _WORD_BREAK.split(" ".join(row)) if word]
    return any(map(UNIT_KEY.fullmatch, words)) and any(map(is_unit, words))


def _is_familiar(name: str) -> bool:
    bare, unit = split_unit(name)
    return looks_like_ecg(name) or looks_like_ecg(bare) or names_time(bare, unit) or bool(unit)


def _holds_units(row: Row, width: int) -> bool:
    cells = [cell.strip("()[]") for cell in row if cell]
    if len(row) < width or filled_width(row) > width or (_states_unit(row) and len(cells) <= 2):
        return False
    others = [
        cell
        for cell in cells
        if not (is_unit(cell) or is_missing(cell) or _OTHER_UNIT.fullmatch(cell))
        and not rate_from_interval(cell)
    ]
    named = any(looks_like_ecg(cell) or names_time(cell, None) for cell in others)
    return bool(cells) and 2 * len(others) <= len(cells) and not named


def _take_units(rows: list[Row], width: int) -> Row:
    """Remove the row of units, which is just below the names or just above, and return it."""
    for place in (-1, -2):
        if len(rows) > 1 and _holds_units(rows[place], width):
            return [cell.strip("()[]") for cell in rows.pop(place)]
    return []


def _take_names(rows: list[Row], width: int) -> Row:
    """Remove the row of names, and return it."""
    if not rows:
        return []
    if width > 1 and not any(map(_is_familiar, rows[-1])):
        # The names may have further rows below them, of which nothing can be made.
        for place in range(len(rows) - 2, max(len(rows) - _HEADER_ROWS, -1), -1):
            familiar = sum(map(_is_familiar, rows[place]))
            if filled_width(rows[place]) == width and familiar >= 2:
                del rows[place + 1 :]
                break
    last, filled = rows[-1], filled_width(rows[-1])
    if not last or _PERSONAL.search(last[0]) or _states_unit(last):
        return []
    if filled < width - 1 and (len(last) < width or filled < 2):
        return []
    names = last[: max(filled, min(width, len(last)))]
    names = [""] * (width - len(names)) + names  # R leaves the row numbers unnamed
    familiar = any(map(_is_familiar, names))
    is_title = width == 1 and (len(names) > 1 or not familiar)
    if is_title or any(map(is_number, names)) or (filled != width and not familiar):
        return []
    rows.pop()
    return names


def _lead_in_preamble(rows: list[Row]) -> Row:
    """The one lead that a line such as Apple's ``Lead,Lead I`` names, in any language."""
    names: Row = []
    for row in rows:
        cells = [part.strip(' "') for cell in row for part in re.split("[,;\t]", cell)]
        cells = [cell for cell in cells if cell]
        key = cells[0].lower() if len(cells) > 1 else ""
        for cell in cells:
            # A bare "I" or "X" is a lead's name only after a key that says so.
            if len(cell) > len(standard_name(cell) or cell) or standard_name(f"{key} {cell}"):
                names += filter(None, [standard_name(cell) if key or len(cell) > 2 else None])
            elif key and key in cell.lower():  # the key is a word for "lead" that is not listed
                names += filter(None, [standard_name(cell.lower().replace(key, " "))])
    return names if len(names) == 1 else []


def _shared_unit(rows: list[Row]) -> str | None:
    words = (word for row in rows for cell in row for word in _WORD_BREAK.split(cell))
    return next((word for word in words if len(word) > 1 and millivolts_per(word)), None)


def _stated_rate(rows: list[Row]) -> float | None:
    lines = [",".join(row) for row in rows]
    for pattern in (_RATE_KEY, _HERTZ):
        for line in lines:
            found = pattern.search(line)
            if found and (pattern is _RATE_KEY or not _FILTER.search(line)):
                rate = float(found[1].replace(",", "."))
                grouped = rate < 11 and re.fullmatch(r"\d+[.,]\d{3}", found[1])
                rate *= 1000 if found[2] or grouped else 1
                if pattern is _RATE_KEY or rate >= 100:
                    return rate
    intervals = filter(None, map(_INTERVAL_KEY.search, lines))
    return next(
        filter(None, (rate_from_interval(found[1] or found[2]) for found in intervals)), None
    )


def _stated_start(rows: list[Row]) -> Start | None:
    """From a line such as Apple's ``Recorded Date,2024-01-01 12:00:00 +0000``."""
    lines = (" ".join(row) for row in rows)
    named = (line for line in lines if _START_KEY.match(line) and not _PERSONAL.search(line))
    return next(filter(None, map(stated_start, named)), None)


def is_stray_word(above: list[Row]) -> bool:
    """Whether the row above a single column's samples is a word in the place of the first one.

    It is if the column already has a name above it, or a blank line sets it off from the unit.
    """
    rows = _tidied(above, 1)
    if len(rows) < 2 or not filled_width(above[-1]) or filled_width(rows[-1]) > 1:
        return False
    word, before = rows[-1][0].strip("()[]"), rows[-2]
    if not word.isalpha() or _is_familiar(word) or is_unit(word) or _COLUMN_WORD.fullmatch(word):
        return False
    named = len(before) == 1 and " " not in (standard_name(before[0]) or split_unit(before[0])[0])
    set_off = _states_unit(before) and not filled_width(above[-2])
    return set_off or (
        named and looks_like_ecg(split_unit(before[0])[0]) and above[-2][0][:1] != "#"
    )


def read_heading(above: list[Row], width: int, timed: bool) -> Heading:
    """The heading in the rows above a table of `width` columns. The first may be `timed`."""
    rows = _tidied(above, width)
    units = _take_units(rows, width)
    names = _take_names(rows, width)
    if not names and width <= 2 + timed and (lead := _lead_in_preamble(rows)):
        names = lead + [""] * (width - 1 - (timed and width > 1))  # it is the first of the signals
    names = [""] * (width - len(names)) + names
    shared = _shared_unit(rows)
    titles = []
    for text, below, _ in zip_longest(names, units, range(width), fillvalue=""):
        name, unit = split_unit(str(text))
        if not unit and not is_missing(str(below)) and not UNIT_KEY.match(str(below)):
            unit = str(below)
        titles.append(Title(name, unit or (None if names_time(name, unit) else shared)))
    # PhysioNet gives the time between samples as the unit of their numbers.
    fs = _stated_rate(rows) or next(filter(None, map(rate_from_interval, units)), None)
    return Heading(titles, fs, _stated_start(rows))
