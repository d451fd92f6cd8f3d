"""A long table, with a row for each sample and channel: one column says whose sample it is."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from unicodedata import normalize

import numpy as np

from ecgnn.basics.leads import standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import counts_up
from ecgnn.io.readers._columns import (
    Column,
    Title,
    agreed_rate,
    best_timeline,
    is_named_as_time,
    is_unit,
    on_timeline,
    record_from_columns,
    split_unit,
    start_of,
)
from ecgnn.io.readers._names import CHANNEL_KEY, UNIT_KEY, kind_of, looks_like_ecg
from ecgnn.io.readers.cells import is_missing
from ecgnn.io.readers.channels import SAME_RATE, Hints, check_fits, read_sampled
from ecgnn.record import MAX_LEADS, Record

_RECORDING_KEY = re.compile(
    r"(patient|subject|participant|record(ing)?|exam|session)[ _]?(id|name|no)?|ecg[ _]?id", re.I
)
_MOST_NUMBERED_CHANNELS = 32
_SEARCHED_ROWS = 5000  # that tell a column of channel numbers from one of samples
_NEARLY_ALL = 0.9  # of the rows
_SMOOTHER = 0.8  # the steps within each channel over those from row to row


@dataclass
class _Channel:
    """`start` and `step` are in the time column's own unit, and `rate` in Hz if that is known."""

    title: Title
    values: Array
    start: float = 0
    step: float = 1
    rate: float | None = None
    note: str = ""


def label_codes(cells: Sequence[str], labels: dict[str, int]) -> Array:
    """The number of each cell's text in `labels`, which takes in new texts. NaN for no text.

    A lead is one text in any spelling. None is taken in once there are too many for channels.
    """
    codes = {}
    for cell in dict.fromkeys(cells):
        if len(labels) <= MAX_LEADS and not is_missing(cell):
            label = standard_name(cell) or normalize("NFC", cell.strip())
            codes[cell] = labels.setdefault(label, len(labels))
    return np.array([codes.get(cell, np.nan) for cell in cells], float)


def _rows_by_label(key: Column) -> dict[str, Array]:
    """The rows of each text or number in a column, in the order of their first rows."""
    codes, first = np.unique(key.values, return_index=True)
    return {
        key.labels[int(code)] if key.labels else f"ch{code:g}": np.flatnonzero(key.values == code)
        for code in codes[np.argsort(first)]
        if not np.isnan(code)
    }


def _may_name_channels(column: Column) -> bool:
    if len(column.values) < 2 or np.isfinite(column.values).mean() < _NEARLY_ALL:
        return False
    if column.labels is not None:
        return 0 < len(column.labels) <= MAX_LEADS and not UNIT_KEY.fullmatch(column.title.name)
    first = np.unique(column.values[:_SEARCHED_ROWS])
    few = len(first) <= _MOST_NUMBERED_CHANNELS and not (first % 1).any()
    return few and 1 < len(np.unique(column.values)) <= _MOST_NUMBERED_CHANNELS


def _clocks_and_signals(columns: list[Column], key: Column) -> tuple[list[Column], list[Column]]:
    """The columns of times and those of samples. A quality, a gain or an ID is neither."""
    groups = _rows_by_label(key).values()
    clocks, signals = [], []
    for column in (c for c in columns if c.labels is None and c is not key):
        own = [column.values[rows] for rows in groups]
        if not any(np.fmax.reduce(values) > np.fmin.reduce(values) for values in own):
            continue
        if is_named_as_time(column.title) or counts_up(max(own, key=len)):
            clocks.append(column)
        elif kind_of(column.title.name) != "other":
            signals.append(column)
    return clocks, signals


def _cycles(codes: Array) -> bool:
    """Whether all values come round again in the same order, as a faint lead's few do not."""
    count = len(np.unique(codes[~np.isnan(codes)]))
    return 1 < count < len(codes) and bool((codes[count:] == codes[:-count]).mean() > _NEARLY_ALL)


def _takes_turns(values: Array, groups: list[Array]) -> bool:
    """Whether the values are smoother within each group of rows than from one row to the next."""
    within = np.concatenate([np.diff(values[rows]) for rows in groups])
    return bool(np.nansum(np.abs(within)) < _SMOOTHER * np.nansum(np.abs(np.diff(values))))


def _shares_times(times: Array, groups: list[Array]) -> bool:
    """Whether times repeat in the table, but not within any group of rows."""
    return bool((np.diff(times) <= 0).any()) and all((np.diff(times[x]) > 0).all() for x in groups)


def _names_channels(key: Column, columns: list[Column]) -> bool:
    """Whether a column says whose sample each row is, and is no stage, status or counter."""
    titled = bool(CHANNEL_KEY.fullmatch(key.title.name))
    leads = sum(map(looks_like_ecg, key.labels or []))
    cycles = _cycles(key.values)
    if not (titled or leads or cycles):
        return False
    groups = list(_rows_by_label(key).values())
    clocks, signals = _clocks_and_signals(columns, key)
    if not signals:
        return False
    has_lead_column = any(looks_like_ecg(signal.title.name) for signal in signals)
    if len(groups) == 1:
        return titled and len(signals) == 1 and not has_lead_column
    nothing_else_tells = bool(key.labels) and not clocks and not has_lead_column
    if (titled and leads) or (nothing_else_tells and (titled or leads > 1)):
        return True
    if (titled or leads) and any(_shares_times(clock.values, groups) for clock in clocks):
        return True
    is_no_signal = bool(key.labels) or cycles
    return is_no_signal and all(_takes_turns(signal.values, groups) for signal in signals)


def _unit_in(columns: list[Column], row: int) -> str | None:
    """What a column of units says in this row."""
    for column in columns:
        units = column.labels or []
        in_units = UNIT_KEY.fullmatch(column.title.name) or all(map(is_unit, units))
        if units and in_units and not np.isnan(column.values[row]):
            return units[int(column.values[row])]
    return None


def _in_time(title: Title, values: Array, clocks: list[Column], fs: float | None) -> _Channel:
    """A channel by its own times, which may have other steps and gaps than the others'."""
    timeline = best_timeline(clocks, [Column(title, values)], fs)
    if timeline is None:
        return _Channel(title, values)
    times, samples = on_timeline([clocks[0].values, values], timeline.numbers)
    first, last = np.flatnonzero(~np.isnan(times))[[0, -1]]
    step = (times[last] - times[first]) / (last - first)
    return _Channel(title, samples, times[first] - first * step, step, timeline.rate, timeline.note)


def _channels(columns: list[Column], key: Column, fs: float | None) -> list[_Channel]:
    groups = _rows_by_label(key)
    clocks, signals = _clocks_and_signals(columns, key)
    clocks.sort(key=lambda clock: -len(np.unique(clock.values)))  # the finest first
    longest = max(map(len, groups.values()))
    channels = []
    for label, rows in groups.items():
        name, unit = split_unit(label)
        own_clocks = [Column(clock.title, clock.values[rows]) for clock in clocks]
        for signal in signals:
            title = Title(
                name if len(signals) == 1 else f"{name} {signal.title.name}",
                unit or _unit_in(columns, rows[0]) or signal.title.unit,
            )
            try:
                channels.append(_in_time(title, signal.values[rows], own_clocks, fs))
            except InputError as error:
                if kind_of(title.name, title.unit) == "ecg" or 2 * len(rows) > longest:
                    raise InputError(f"In the rows of {title.name}: {error}") from error
                # Events and occasional readings are not evenly spaced, and are no leads.
                channels.append(_Channel(replace(title, kind="other"), np.empty(0)))
    return channels


def _record(columns: list[Column], key: Column, stated_fs: float | None, hints: Hints) -> Record:
    """A stated rate is that of the fastest lead."""
    for column in columns:
        if _RECORDING_KEY.fullmatch(column.title.name) and not counts_up(column.values):
            if len(np.unique(column.values)) > 1:
                raise InputError(
                    f"By its column {column.title.name}, the table holds several recordings. "
                    "Save each as a file of its own."
                )
    channels = _channels(columns, key, stated_fs)
    sampled = [channel for channel in channels if len(channel.values)]
    leads = [c for c in sampled if kind_of(c.title.name, c.title.unit) == "ecg"] or sampled
    fastest, start = min(leads, key=lambda c: c.step), min(c.start for c in leads)
    fs = agreed_rate(stated_fs, fastest.rate) or hints.rate(None)
    rates, samples = [], []
    for channel in channels:
        speed = fastest.step / channel.step
        rates.append(fs if abs(speed - 1) < SAME_RATE else fs * speed)
        # Channels that are sampled in turn start within one step of each other, and stay together.
        late = int((channel.start - start) / channel.step + SAME_RATE) if len(channel.values) else 0
        check_fits(late)
        samples.append(
            np.concatenate([np.full(max(late, 0), np.nan), channel.values[max(-late, 0) :]])
        )
    titles = [channel.title for channel in channels]
    names, units = [title.name for title in titles], [title.unit for title in titles]
    record = read_sampled(names, units, rates, samples, hints, [title.kind for title in titles])
    record.notes += [fastest.note] if fastest.note else []
    return record


def record_from_table(columns: list[Column], stated_fs: float | None, hints: Hints) -> Record:
    """The record in a table that is long, or else has a column for each channel."""
    keys = [column for column in columns if _may_name_channels(column)]
    keys.sort(key=lambda key: not CHANNEL_KEY.fullmatch(key.title.name))
    if key := next((key for key in keys if _names_channels(key, columns)), None):
        record = _record(columns, key, stated_fs, hints)
        record.start = start_of(columns, record.fs)
        return record
    return record_from_columns([c for c in columns if c.labels is None], stated_fs, hints)
