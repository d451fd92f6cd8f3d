"""When a recording began, and the time of day at each of its samples.

A start is a `datetime`, or a `time` if its date is not known. The clock is that of the start, run
on evenly: a change to or from summer time within a recording is not followed.
"""

import math
import re
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError

Start = datetime | time
HOUR_S, DAY_S = 3600, 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_TIME = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?(?![\d:])\s*"
    r"(?:(?P<half>[ap])\.?m\b\.?)?\s*(?:(?P<utc>z|utc|gmt)\b|(?P<zone>[-+]\d\d):?(?P<more>\d\d)?)?",
    re.I,
)
_DATE = re.compile(r"(?<!\d)(\d{1,4})[-/. ]+(\d\d?|[a-z]{3})[a-z]*[-/. ]+(\d{1,4})(?!\d)", re.I)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)[T ]?(\d\d)(\d\d)(\d\d(?:\.\d+)?)?([-+]\d{4}|Z)?")


def _time_of(found: re.Match[str]) -> time:
    hour, second = int(found["hour"]), float((found["second"] or "0").replace(",", "."))
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no hour of a 12-hour clock")
        hour = hour % 12 + 12 * (found["half"].lower() == "p")
    zone = UTC if found["utc"] else None
    if found["zone"]:
        minutes = int(found["zone"][0] + (found["more"] or "0"))
        zone = timezone(timedelta(hours=int(found["zone"]), minutes=minutes))
    microsecond = min(round(second % 1 * 1e6), 999_999)
    return time(hour, int(found["minute"]), int(second), microsecond, zone)


def date_in(text: str, day_first: bool = False) -> date | None:
    """The date in a text, unless it has none or the order of its day and month is in doubt."""
    if not (found := _DATE.search(text)):
        return None
    first, middle, last = found.groups()
    with suppress(ValueError):
        month = int(middle) if middle.isdigit() else _MONTHS.index(middle.lower()) + 1
        if len(first) == 4:
            return date(int(first), month, int(last))
        if len(last) == 4 and month > 12:
            return date(int(last), int(first), month)
        if len(last) == 4 and (day_first or middle.isalpha() or not 12 >= int(first) != month):
            return date(int(last), month, int(first))
    return None


def stated_start(text: Any, day_first: bool = False) -> Start | None:
    """The start that a file states. What cannot be read is left out, for it stops no measurement.

    Examples
    --------
    >>> str(stated_start("[09:30:00.000 02/03/2012]", day_first=True))
    '2012-03-02 09:30:00'
    >>> str(stated_start("02/03/2012 9:30 PM")), stated_start("2011")
    ('21:30:00', None)
    """
    text = str(text or "").strip()
    if compact := _COMPACT.fullmatch(text):  # as in DICOM and HL7
        text = "{}-{}-{} {}:{}:{}{}".format(
            *compact.groups()[:5], compact[6] or 0, compact[7] or ""
        )
    if found := _TIME.search(text):
        with suppress(ValueError):
            of_day = _time_of(found)
            day = date_in(f"{text[: found.start()]} | {text[found.end() :]}", day_first)
            return datetime.combine(day, of_day) if day else of_day
    return None


def given_start(value: Any, what: str = "The start") -> Start | None:
    """A time that the user gives, with or without its date. Nothing in it may go unread."""
    if value is None or isinstance(value, time | datetime):
        return value
    text = str(value).strip()
    start, rest = stated_start(text), "" if _COMPACT.fullmatch(text) else _TIME.sub("", text, 1)
    if isinstance(start, datetime):
        rest = _DATE.sub("", rest, 1)
    if start is None or rest.strip(" ,T"):
        raise InputError(
            f"{what} must be a time such as 08:30:00 or 2026-03-31 08:30:00, not {text!r}."
        )
    return start


def of_day(start: Start) -> time:
    return start.timetz() if isinstance(start, datetime) else start


def seconds_of_day(start: Start) -> float:
    return HOUR_S * start.hour + 60 * start.minute + start.second + start.microsecond / 1e6


def later(start: Start | None, seconds: float) -> Start | None:
    """A start that is so much later."""
    if isinstance(start, time):
        return (datetime.combine(date(2000, 1, 1), start) + timedelta(seconds=seconds)).timetz()
    return start and start + timedelta(seconds=seconds)


def start_facts(start: Start | None, dates: bool) -> dict[str, str]:
    """What a summary says of the start. A date can identify a patient, so it must be asked for."""
    facts = {} if start is None else {"start_time": of_day(start).isoformat()}
    if dates and isinstance(start, datetime):
        facts["start_date"] = start.date().isoformat()
    return facts


class Clock(NamedTuple):
    """Tells the time at a number of seconds into a recording. Its first day is day 1."""

    start: Start | None

    @property
    def offset(self) -> float:
        """The seconds from midnight to the start, or 0 if that is not known."""
        return 0.0 if self.start is None else seconds_of_day(self.start)

    def day_and_time(self, seconds: float) -> tuple[int, str]:
        days, rest = divmod(math.floor(self.offset + seconds + 1e-6), DAY_S)
        return days + 1, f"{rest // HOUR_S:02}:{rest // 60 % 60:02}:{rest % 60:02}"

    def date_of(self, day: int) -> str:
        if not isinstance(self.start, datetime):
            return ""
        return (self.start.date() + timedelta(day - 1)).isoformat()

    def text(self, seconds: float) -> str:
        """For a page. Without a start, it is the time since the recording began.

        Examples
        --------
        >>> Clock(time(23, 30)).text(3600), Clock(None).text(90_000)
        ('00:30:00, day 2', '25:00:00')
        """
        if self.start is None:
            return duration_text(seconds)
        day, hours = self.day_and_time(seconds)
        return hours if day == 1 else f"{hours}, {self.date_of(day) or f'day {day}'}"

    def short_text(self, seconds: float) -> str:
        """For an axis or a list of hours: without seconds, and with the day only at midnight."""
        hours, _, day = self.text(seconds).partition(", ")
        return f"{hours[:-3]}, {day}" if day and hours == "00:00:00" else hours[:-3]

    def columns(self, seconds: Array) -> dict[str, Array]:
        """A table's ``day``, ``time`` and ``date``, as far as they are known."""
        if self.start is None:
            return {}
        rows = [self.day_and_time(at) for at in seconds.tolist()]
        columns = {
            "day": np.array([day for day, _ in rows], int),
            "time": np.array([hours for _, hours in rows], str),
        }
        if isinstance(self.start, datetime):
            columns["date"] = np.array([self.date_of(day) for day, _ in rows], str)
        return columns


def duration_text(seconds: float) -> str:
    """As hours:minutes:seconds."""
    return f"{int(seconds) // HOUR_S}:{int(seconds) // 60 % 60:02d}:{int(seconds) % 60:02d}"
