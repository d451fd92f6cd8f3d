"""From named columns of numbers to a record: time and index columns, the rate, gaps, units."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from ecgnn.basics.clock import Start, later
from ecgnn.basics.leads import is_raw, millivolts_per, standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import (
    INDEX_NAME,
    SECONDS,
    TIME_NAME,
    Timeline,
    counter_numbers,
    counts_up,
    names_time,
    packet_timeline,
    read_timeline,
    wraps,
)
from ecgnn.io.readers._names import Kind, kind_of, looks_like_ecg
from ecgnn.io.readers.channels import SAME_RATE, Hints, read_sampled
from ecgnn.record import Record, _check_size

_WITH_UNIT = re.compile(r"(.*?)\s*[(\[]\s*([^()\[\]]*?)\s*[)\]]|(.*?)[\s_/]+(?:in )?([^\s_/]+)")
_UNIX_TIMES = (1e9, 4e9)  # from the year 2001 to 2096
_MOST_FILLED = 200_000_000  # values in a table once its gaps are filled in


@dataclass
class Title:
    """What a file says about a column. `kind` is given where it says more than the name does."""

    name: str = ""
    unit: str | None = None
    kind: Kind | None = None
    start: Start | None = None  # of the table's first row, or of a time column's first stamp


@dataclass
class Column:
    """In a column of text, each value is the place of its cell's text among the `labels`."""

    title: Title
    values: Array
    labels: list[str] | None = None


def is_unit(text: str) -> bool:
    return millivolts_per(text) is not None or is_raw(text) or text.lower() in SECONDS


def split_unit(title: str) -> tuple[str, str | None]:
    """``"II (mV)"``, ``"time [ms]"`` and ``"ecg_uV"`` as a name and a unit."""
    if is_unit(title) and title.lower() != "v":
        return "", title
    parts = _WITH_UNIT.fullmatch(title)
    if parts is None or standard_name(title):
        return title, None
    name, unit = (parts[1], parts[2]) if parts[2] is not None else (parts[3], parts[4])
    # Anything else in brackets is a unit too, such as mmHg, unless it names the lead.
    other = parts[2] and not looks_like_ecg(title) and not TIME_NAME.search(name)
    return (name, unit) if is_unit(unit) or other else (title, None)


def with_given_names(titles: Sequence[Title], hints: Hints) -> tuple[list[Title], Hints]:
    """Apply the caller's names if there is one for each title, and take them out of the hints."""
    given = hints.columns.split(",") if isinstance(hints.columns, str) else hints.columns
    if given is None or len(given) != len(titles):
        return list(titles), hints
    renamed = []
    for title, text in zip(titles, hints.names([title.name for title in titles]), strict=True):
        name, unit = split_unit(text.strip())
        renamed.append(
            title if text == title.name else Title(name, unit or title.unit, start=title.start)
        )
    return renamed, replace(hints, columns=None)


def is_named_as_time(title: Title) -> bool:
    return names_time(title.name, title.unit) and not looks_like_ecg(title.name)


def _split_off_clocks(columns: list[Column], rate_known: bool) -> tuple[list[Column], list[Column]]:
    """The time and index columns, and the others."""
    clocks: list[Column] = []
    signals: list[Column] = []
    for column in columns:
        name, clock = column.title.name, is_named_as_time(column.title)
        if not clock and column.title.kind != "other" and counts_up(column.values):
            # Further right, a rising column may as well be a ramp or a warming sensor.
            placed = (
                not signals
                or INDEX_NAME.search(name)
                or not (rate_known or kind_of(name) == "other")
            )
            clock = bool(placed) and not wraps(column.values)
        (clocks if clock else signals).append(column)
    return clocks, signals


def _timeline(clock: Column, signals: list[Column], empty: Array, fs: float | None) -> Timeline:
    """By each row's own time, unless the times are those at which packets arrived."""
    name, unit = clock.title.name, clock.title.unit
    counted = next((counter_numbers(x.values) for x in signals[:2] if wraps(x.values)), None)
    by_packet = packet_timeline(name, unit, clock.values, counted, fs)
    if by_packet and counted is not None:
        return by_packet
    try:
        by_row = read_timeline(name, unit, clock.values, empty)
    except InputError:
        if by_packet is None:
            raise
        return by_packet
    if by_packet is None or by_row.rate is None or by_packet.rate is None:
        return by_row
    return by_row if abs(by_row.rate / by_packet.rate - 1) < SAME_RATE else by_packet


def best_timeline(clocks: list[Column], signals: list[Column], fs: float | None) -> Timeline | None:
    empty = np.ones(len(signals[0].values), bool)
    for column in signals + clocks if clocks else []:
        empty &= np.isnan(column.values)
    timelines, failure = [], None
    for clock in clocks:
        try:
            timelines.append(_timeline(clock, signals, empty, fs))
        except InputError as problem:
            values = clock.values[~np.isnan(clock.values)]
            if len(values) and values.max() > values.min():  # not the date in every row
                failure = problem
    if failure and not timelines:
        raise failure
    return min(timelines, key=lambda t: (t.rate is None, t.error), default=None)


def agreed_rate(stated: float | None, timed: float | None) -> float | None:
    if stated and timed and abs(stated / timed - 1) >= SAME_RATE:
        raise InputError(
            f"The file states {stated:g} Hz, but its times give {timed:g} Hz. Correct one of them."
        )
    return stated or timed


def on_timeline(samples: list[Array], numbers: Array) -> list[Array]:
    """Columns with each row at its sample number, and NaN between. Rows numbered -1 go."""
    length, kept = int(numbers.max()) + 1, numbers >= 0
    if length == len(numbers) and kept.all():
        return samples
    if length * len(samples) > max(_MOST_FILLED, 2 * len(numbers) * len(samples)):
        raise InputError("The time column jumps too far ahead. Split the file at the jump.")
    filled = np.full((len(samples), length), np.nan)
    for row, values in zip(filled, samples, strict=True):
        row[numbers[kept]] = values[kept]
    return list(filled)


def _unix_time(column: Column) -> datetime | None:
    """The first stamp of a column that counts from 1970 in s, ms, µs or ns."""
    stamps = column.values[np.isfinite(column.values)]
    for seconds in stamps[:1] / 1000 ** np.arange(4) if len(stamps) else ():
        if _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1]:
            return datetime.fromtimestamp(seconds, UTC)
    return None


def start_of(columns: list[Column], fs: float) -> Start | None:
    """When a table says that its recording began: in a time column, or else above the samples."""
    clocks = [column for column in columns if is_named_as_time(column.title)]
    for stated in (lambda column: column.title.start, _unix_time):
        for clock in clocks:
            if start := stated(clock):
                return later(start, -np.isfinite(clock.values).argmax() / fs)
    return next((column.title.start for column in columns if column.title.start), None)


def record_from_columns(columns: list[Column], stated_fs: float | None, hints: Hints) -> Record:
    """The record in columns of equal length, of which some may be times or other sensors."""
    stated = columns
    titles, hints = with_given_names([column.title for column in columns], hints)
    columns = [Column(title, c.values) for title, c in zip(titles, columns, strict=True)]
    clocks, signals = _split_off_clocks(columns, rate_known=bool(stated_fs or hints.fs))
    if not signals:
        raise InputError("The table has a time or index column but no signal.")
    for clock in clocks:
        if standard_name(clock.title.name) not in (None, "V1", "X") and clock.title.name != "i":
            raise InputError(
                f"The column named {clock.title.name} counts up, as a time does and no lead. "
                "Correct the names."
            )
    _check_size(len(signals[0].values), 1)
    titles, hints = with_given_names([column.title for column in signals], hints)
    samples = [column.values for column in signals]
    if timeline := best_timeline(clocks, signals, stated_fs or (hints.fs and hints.rate(None))):
        stated_fs = agreed_rate(stated_fs, timeline.rate)
        samples = on_timeline(samples, timeline.numbers)
    names, units = [title.name for title in titles], [title.unit for title in titles]
    rates = [stated_fs] * len(titles)
    record = read_sampled(names, units, rates, samples, hints, [title.kind for title in titles])
    record.notes += [timeline.note] if timeline and timeline.note else []
    record.start = start_of(stated, record.fs)
    return record
