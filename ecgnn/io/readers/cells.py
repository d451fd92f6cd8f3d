"""Numbers and times as people and spreadsheets spell them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from ecgnn.basics.types import Array

MISSING = frozenset(
    ["", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"]
)
# What boards print in the place of a sample while an electrode is off.
_LEAD_OFF = re.compile(
    r"[!?*]+|[^\w#]*(lo ?[+-]?|no[ _-]?(signal|contact)|((leads?|electrodes?)[ _-]*)?"
    r"(off|disconnected|fail(ure)?)( detected)?)\W*",
    re.I,
)
_NUMBER = re.compile(r"[-+]?((\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?|inf)", re.I)
_CLOCK = r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)\s*([ap]\.?m\.?)?\s*(?:z|utc|([-+])(\d\d):?(\d\d)?)?"
_DATE = r"\d{1,4}[-/. ](?:\d{1,2}|[a-z]{3})[-/. ]\d{1,4}"
# The date may come first, as in ISO 8601, or last, as in PhysioNet's exports.
_TIME = re.compile(rf"\[?({_DATE}(?:T|,? +))?{_CLOCK}(?: +{_DATE})?\]?", re.I)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ",."}
_TIDY = str.maketrans({"−": "-", "–": "-", "\xa0": None, "\u202f": None, "'": None, "’": None})


def _tidy(cell: str) -> str:
    plain = unicodedata.normalize("NFKC", cell.translate(_TIDY)).strip().strip('"')
    return re.sub(r"(?<=\d) (?=\d{3}\b)", "", plain)


def is_missing(cell: str) -> bool:
    """Whether a cell stands for no value: it is empty, ``NaN``, ``n/a`` or the like."""
    return cell.strip().lower() in MISSING


def is_gap(cell: str) -> bool:
    """Whether a cell has no value, or a sign that a lead is off, such as ``!`` or ``Leads off``."""
    return is_missing(cell) or bool(_LEAD_OFF.fullmatch(cell.strip(' "\t\r\n')))


def is_number(cell: str) -> bool:
    """With a decimal point or comma, and with or without marks between thousands."""
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_tidy(cell)))


def is_time(cell: str) -> bool:
    """Whether a cell holds a clock time, with or without a date."""
    return ":" in cell and bool(_TIME.fullmatch(cell.strip().strip("'\"")))


def _thousands_mark(cells: Sequence[str]) -> str | None:
    """The mark that groups thousands in a column, if one does."""
    both = next((cell for cell in cells if "," in cell and "." in cell), None)
    if both:
        return "," if both.rindex(",") < both.rindex(".") else "."
    for mark in ",.":
        marked = [cell for cell in cells if mark in cell]
        # 1,234 is a thousand only beside plain values such as 987, and never beside 0,123.
        if marked and all(_GROUPED[mark].fullmatch(cell) for cell in marked):
            plain = (cell.lstrip("+-") for cell in cells if mark not in cell)
            if any(len(cell) == 3 and cell.isdigit() for cell in plain):
                return mark
    return None


def parse_numbers(cells: Sequence[str]) -> tuple[Array, int | None]:
    """A column's numbers, NaN where missing, and the index of the first cell that is no number.

    The cells together tell a decimal mark from one between thousands.

    Examples
    --------
    >>> parse_numbers(["0,5", "", "−2"])
    (array([ 0.5,  nan, -2. ]), None)
    """
    try:
        values = np.array(cells, dtype=float)
        if _thousands_mark(cells) is None:
            return values, None
    except ValueError:
        pass
    tidy = [_tidy(cell) for cell in cells]
    mark = _thousands_mark(tidy) or ""
    values, bad = np.full(len(cells), np.nan), None
    for i, cell in enumerate(tidy):
        if cell.lower() not in MISSING:
            try:
                values[i] = float(cell.replace(mark, "").replace(",", "."))
            except ValueError:
                bad = i if bad is None else bad
    return values, bad


def parse_samples(cells: Sequence[str]) -> tuple[Array, int | None]:
    """As `parse_numbers`, with NaN wherever `is_gap` holds."""
    values, bad = parse_numbers(cells)
    if bad is None:
        return values, None
    return parse_numbers(["" if is_gap(cell) else cell for cell in cells])


def _seconds_of_day(cell: str) -> float:
    found = _TIME.fullmatch(cell.strip().strip("'\""))
    if not found:
        return np.nan
    date, hours, minutes, seconds, half, sign, zone_hours, zone_minutes = found.groups()
    if hours is None and (date or half):
        hours, minutes, seconds = minutes, seconds, "0"  # "09:30" after a date has no seconds
    hour = int(hours or 0) % 12 + 12 * (half[0] in "pP") if half else int(hours or 0)
    zone = int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0)) if sign else 0
    whole = 3600 * hour + 60 * float(minutes.replace(",", ".")) - zone
    return whole + float(seconds.replace(",", "."))


def parse_times(cells: Sequence[str]) -> Array:
    """Clock times as seconds since midnight, and NaN for what cannot be read.

    A date is ignored, so the order of day and month is no matter.

    Examples
    --------
    >>> parse_times(["1:00.5", "[00:02:00.000 02/03/2012]"]).tolist()
    [60.5, 120.0]
    """
    return np.array([_seconds_of_day(cell) for cell in cells])
