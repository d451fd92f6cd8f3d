"""The table of a study's time points."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from ecgnn.basics.clock import DAY_S, Start, given_start, seconds_of_day
from ecgnn.errors import InputError
from ecgnn.io.databases.label_table import Recordings, bare, named_rows
from ecgnn.record import Record

_NEEDED = ("file", "timepoint", "time")
_KNOWN = (*_NEEDED, "subject", "trial", "day", "start", "baseline_file", "tangent_lead")
_OF_A_RECORDING, _OF_A_SUBJECT = ("start", "subject"), ("baseline_file", "tangent_lead")


@dataclass
class TimePoint:
    """A row. `cells` has the known columns, and `others` the user's own by their names."""

    where: str
    cells: dict[str, str]
    others: dict[str, str]
    time: Start
    day: int | None
    start: Start | None

    def fault(self, text: str) -> InputError:
        return InputError(f"{self.where}: {text}")

    def seconds_into(self, record: Record, window_s: float) -> float:
        """The nominal time, from the recording's start. It may lie outside the recording."""
        start, time = record.start, self.time
        if start is None:
            raise self.fault(
                f"{self.cells['file']} states no start. Give --start, or a column `start`."
            )
        seconds = seconds_of_day(time) - seconds_of_day(start)
        if (ahead := time.utcoffset()) is not None and (own := start.utcoffset()) is not None:
            seconds -= (ahead - own).total_seconds()
        if isinstance(time, datetime):
            if not isinstance(start, datetime):
                raise self.fault("the time has a date, and the recording none. Use a column `day`.")
            return seconds + DAY_S * (time.date() - start.date()).days
        if self.day is not None:
            return seconds + DAY_S * (self.day - 1)
        first = seconds % DAY_S or DAY_S
        if first + DAY_S - window_s < record.duration:
            raise self.fault(
                f"the recording passes {time} more than once. Add a column `day`, in which 1 is "
                "the day on which it began."
            )
        return first if first - window_s < record.duration else seconds


def _recording(cell: str, known: Recordings, where: str) -> str:
    found = known.named(cell)
    if len(found) > 1:
        raise InputError(f"{where}: {cell} may be {' or '.join(found[:2])}. Give its whole path.")
    if not found:
        raise InputError(f"{where}: {cell} is none of the recordings that were given.")
    return found[0]


def _time_point(where: str, row: dict[str, str], known: Recordings) -> TimePoint:
    given = {bare(title): cell for title, cell in row.items()}
    cells = {name: given.get(bare(name), "") for name in _KNOWN}
    if empty := [name for name in _NEEDED if not cells[name]]:
        raise InputError(f"{where}: `{empty[0]}` is empty.")
    for name in ("file", "baseline_file"):
        cells[name] = cells[name] and _recording(cells[name], known, where)
    day = re.fullmatch(r"0*([1-9]\d?)([.,]0+)?", cells["day"])
    if cells["day"] and not day:
        raise InputError(f"{where}: `day` must be 1, 2 and so on, not {cells['day']!r}.")
    time = given_start(cells["time"], f"{where}: `time`")
    assert time is not None
    start = given_start(cells["start"] or None, f"{where}: `start`")
    others = {name: cell for name, cell in row.items() if bare(name) not in map(bare, _KNOWN)}
    return TimePoint(where, cells, others, time, int(day[1]) if day else None, start)


def _share(points: list[TimePoint], name: str, within: Iterable[str]) -> None:
    """A cell that holds for a whole recording or subject needs to stand only once."""
    keys, first = list(within), dict[str, TimePoint]()
    for key, point in zip(keys, points, strict=True):
        if point.cells[name] and first.setdefault(key, point).cells[name] != point.cells[name]:
            line = first[key].where.rpartition(", ")[2]
            raise point.fault(f"`{name}` differs from that of {line}, for the same {key}.")
    for key, point in zip(keys, points, strict=True):
        if key in first:
            point.cells[name] = first[key].cells[name]
            point.start = first[key].start if name == "start" else point.start


def read_times(path: Path, recordings: Iterable[str]) -> list[TimePoint]:
    """The rows, with each file by its name among the `recordings`."""
    known = Recordings(recordings)
    _, rows = named_rows(
        path, lambda names: {*map(bare, names)} >= {*_NEEDED}, "`file`, `timepoint` and `time`"
    )
    points = [_time_point(f"{path}, line {line}", row, known) for line, row in rows]
    if not points:
        raise InputError(f"{path} has a header but no time point.")
    for name in _OF_A_RECORDING:
        _share(points, name, (f"recording, {x.cells['file']}" for x in points))
    for name in _OF_A_SUBJECT:
        _share(points, name, (f"subject, {x.cells['subject'] or x.cells['file']}" for x in points))
    return points
