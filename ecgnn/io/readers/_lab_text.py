"""Tables whose heading has a form of its own: OpenSignals, LabChart, AcqKnowledge, LabSystem Pro
and BIDS."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from itertools import chain, dropwhile, groupby, islice, takewhile
from pathlib import Path
from typing import Any

from ecgnn.basics.clock import DAY_S, stated_start
from ecgnn.basics.leads import standard_name
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import counter_numbers, rate_from_interval
from ecgnn.io.readers._columns import Column, Title, on_timeline, record_from_columns
from ecgnn.io.readers._content import shows_beats
from ecgnn.io.readers._delimited import split_rows, text_lines
from ecgnn.io.readers._heading import Heading
from ecgnn.io.readers._long_table import record_from_table
from ecgnn.io.readers._names import kind_of
from ecgnn.io.readers._table import read_columns, read_rows
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.discover import bids_sidecars
from ecgnn.io.text import read_text
from ecgnn.record import Record

OPENSIGNALS = re.compile(r'\s*"?#\s*OpenSignals Text File Format', re.I)
LABCHART = re.compile(r'^"?Interval=.*?^"?ChannelTitle=', re.M | re.S)
ACQKNOWLEDGE = re.compile(r"^\s*([\d.,]+ \w+)/sample\W*\n\s*(\d+) channels?\W*?$", re.M)
LABSYSTEM = re.compile(r'\W*\[Header\].*^"?Label:', re.M | re.S | re.I)
_LABSYSTEM_RANGE = re.compile(r"([\d.,]+) ?([^\W\d]+)")
_LABSYSTEM_FULL_SCALE = 32768  # counts
_LABCHART_KEY = re.compile(r'"?([A-Za-z]+)="?(.?)(.*)')
_HEADER_LINE = re.compile(r'[\s"]*(#[ {]|#?$)')
_UNSTATED_SENSORS = ("RAW", "CUSTOM", "")
_PULSE = "cardiac"  # BIDS's name for a pulse wave, in whatever unit
_SEQUENCE = "nSeq"
_HEAD_LINES = 600


def _device_titles(device: dict[str, Any]) -> list[Title]:
    """An OpenSignals device's columns: a counter, digital lines, then one for each sensor."""
    names, sensors = [str(name) for name in device["column"]], device.get("sensor", [])
    first = len(names) - len(sensors) if sensors else 1
    titles = [Title(name, "counts", "other") for name in names[:first]]
    unit = "mV" if device.get("convertedValues") else "counts"
    for name, sensor in zip(names[first:], sensors or [""] * len(names), strict=False):
        if str(sensor).upper().partition("/")[0] in _UNSTATED_SENSORS:
            titles.append(Title(name, "counts"))
        else:
            titles.append(Title(name, unit, "ecg" if kind_of(str(sensor)) == "ecg" else "other"))
    return titles


def _check_count(columns: list[Column], titles: list[Title]) -> None:
    if len(columns) != len(titles):
        raise InputError(f"The header names {len(titles)} columns, but there are {len(columns)}.")


def read_opensignals(path: Path, hints: Hints) -> Record:
    with text_lines(path) as lines:
        head = list(islice(lines, _HEAD_LINES))
        described = next((line for line in head if "{" in line), "")
        if described.startswith('"'):  # saved again by a spreadsheet
            described = described.replace('""', '"')
        try:
            stated = json.JSONDecoder().raw_decode(described[described.index("{") :])[0]
            devices = sorted(stated.values(), key=lambda device: device.get("position", 0))
            titles = [title for device in devices for title in _device_titles(device)]
            start = stated_start(f"{devices[0].get('date')} {devices[0].get('time')}")
            heading = Heading(titles, float(devices[0]["sampling rate"]), start)
        except (ValueError, KeyError, IndexError, AttributeError, TypeError) as error:
            raise InputError(
                "The OpenSignals header is damaged. Export the file again, or remove the lines "
                "that start with # and give --fs."
            ) from error
        data = dropwhile(_HEADER_LINE.match, chain(head, lines))
        columns, fs, hints = read_columns(split_rows(data), hints, heading)
    _check_count(columns, titles)
    numbers = counter_numbers(columns[0].values) if titles[0].name == _SEQUENCE else None
    columns = [column for column in columns if column.title.name != _SEQUENCE]
    if numbers is not None and columns:
        samples = on_timeline([column.values for column in columns], numbers)
        columns = [Column(c.title, values) for c, values in zip(columns, samples, strict=True)]
    return record_from_columns(columns, fs, hints)


def _labchart_blocks(lines: Iterator[str]) -> Iterator[tuple[dict[str, list[str]], Iterator[str]]]:
    """Each block's header and its lines. LabChart starts a block whenever recording starts."""
    keys: dict[str, list[str]] = {}
    filled = (line for line in lines if line.strip(" \n"))
    for is_header, run in groupby(filled, key=lambda line: bool(_LABCHART_KEY.match(line))):
        if is_header:
            for found in filter(None, map(_LABCHART_KEY.match, run)):
                delimiter = found[2] if found[2] in tuple("\t;,|") else "\t"
                keys[found[1]] = [cell.strip(' "') for cell in found[3].split(delimiter)]
        elif "ChannelTitle" in keys:
            yield dict(keys), run


def count_labchart_blocks(path: Path) -> int:
    with text_lines(path) as lines:
        return sum(1 for _ in _labchart_blocks(lines))


def _labchart_heading(keys: dict[str, list[str]]) -> Heading:
    def cell(key: str, channel: int) -> str:
        return "".join(keys.get(key, [])[channel : channel + 1])

    names = keys.get("ChannelTitle", [])
    while names and not names[-1]:
        names = names[:-1]
    titles = []
    for channel, name in enumerate(names):
        # A channel that is not converted to other units is in those of its range.
        converted = cell("UnitName", channel).strip("*")
        in_range = "".join(cell("Range", channel).split()[1:])
        titles.append(Title(name, converted or in_range or None))
    start = None
    with suppress(ValueError, OverflowError):  # Excel counts days from the end of 1899
        seconds = round(float(cell("ExcelDateTime", 0).replace(",", ".")) * DAY_S, 3)
        start = datetime(1899, 12, 30) + timedelta(seconds=seconds)
    return Heading(titles, rate_from_interval(cell("Interval", 0)), start)


def read_labchart(path: Path, hints: Hints) -> Record:
    count = count_labchart_blocks(path)
    if not count:
        raise InputError("The LabChart export has a header but no samples.")
    with text_lines(path) as lines:
        blocks = _labchart_blocks(lines)
        keys, block = next(islice(blocks, hints.position(count), None))
        return read_rows(split_rows(block), hints, _labchart_heading(keys))


def read_acqknowledge(path: Path, hints: Hints) -> Record:
    """The interval, the number of channels, and two lines for each: its name and its unit."""
    with text_lines(path) as lines:
        head = "".join(islice(lines, _HEAD_LINES))
        found = ACQKNOWLEDGE.search(head)
        assert found
        below = head[found.end() + 1 :].splitlines(keepends=True)
        count = 2 * int(found[2])
        labels = [line.strip().strip('",;') for line in below[:count]]
        titles = [Title(n, u or None) for n, u in zip(labels[::2], labels[1::2], strict=False)]
        rest = below[count:]
        if rest and re.search(r"CH\d", rest[0]):
            # Channel numbers, and below them each channel's count of samples.
            counted = (
                len(rest) > 1 and not re.search(r"[.-]", rest[1]) and "." in "".join(rest[2:9])
            )
            rest = rest[2:] if counted or re.match(r"[\t,;]", "".join(rest[1:2])) else rest[1:]
        heading = Heading(titles, rate_from_interval(found[1]))
        columns, fs, hints = read_columns(split_rows(chain(rest, lines)), hints, heading)
    return record_from_columns(columns[-len(titles) :], fs, hints)  # without times, in any unit


def read_labsystem(path: Path, hints: Hints) -> Record:
    """A block of ``Key: value`` lines for each channel. Those inside the heart are no leads."""
    values: dict[str, list[str]] = {}
    with text_lines(path) as lines:
        for line in takewhile(lambda line: "[data]" not in line.lower(), lines):
            key, _, value = line.strip(' "\n,;\t').partition(":")
            values.setdefault(key.lower(), []).append(value.strip(' "\t,;'))
        ranges = [_LABSYSTEM_RANGE.fullmatch(text) for text in values.get("range", [])]
        rates = {float(re.sub(r"[^\d.]", "", text)) for text in values.get("sample rate", [])}
        if len(ranges) != len(values["label"]) or len(rates) != 1:
            raise InputError("The LabSystem Pro header lacks a range or one rate. Export it again.")
        start = stated_start("".join(values.get("start time", [])[:1]))
        titles = [
            Title(name, found[2] if found else "counts", "ecg" if standard_name(name) else "other")
            for name, found in zip(values["label"], ranges, strict=True)
        ]
        columns, fs, hints = read_columns(
            split_rows(lines), hints, Heading(titles, rates.pop(), start)
        )
    _check_count(columns, titles)
    for column, found in zip(columns, ranges, strict=True):
        column.values *= float(found[1].replace(",", ".")) / _LABSYSTEM_FULL_SCALE if found else 1
    return record_from_columns(columns, fs, hints)


def bids_heading(path: Path) -> Heading | None:
    """What the JSON sidecars of a BIDS physiological recording say; None if it has none."""
    stated: dict[str, Any] = {}
    for sidecar in bids_sidecars(path):
        try:
            stated |= json.loads(read_text(sidecar))
        except (ValueError, TypeError) as error:
            raise InputError(f"Its sidecar {sidecar.name} is not valid JSON: {error}.") from error
    if "SamplingFrequency" not in stated:
        return None
    titles = []
    for name in stated.get("Columns", []):
        about = stated[name] if isinstance(stated.get(name), dict) else {}
        unit = str(about.get("Units") or "n/a")
        title = Title(str(name), None if unit == "n/a" else unit)
        words = (str(about.get(key) or "") for key in ("MeasureType", "LongName", "Description"))
        if kind_of(title.name) == "unknown" and any(kind_of(text) == "ecg" for text in words):
            title.kind = "ecg"
        elif name == _PULSE:
            title.kind = "other"
        titles.append(title)
    return Heading(titles, float(stated["SamplingFrequency"]))


def read_table(path: Path, hints: Hints) -> Record:
    """Any other table, with the heading of its BIDS sidecars if it has them."""
    heading = bids_heading(hints.archive or path)
    with text_lines(path) as lines:
        columns, fs, hints = read_columns(split_rows(lines), hints, heading)
    if heading and heading.titles and len(columns) != len(heading.titles):
        raise InputError(
            f"Its sidecar names {len(heading.titles)} columns, but the table has {len(columns)}."
        )
    # Some put their ECG in the pulse's column. It counts if it has QRS complexes, and is alone.
    pulse = next((c for c in columns if (c.title.name, c.title.kind) == (_PULSE, "other")), None)
    named = any((c.title.kind or kind_of(c.title.name)) == "ecg" for c in columns)
    if not (pulse and fs and not named and hints.leads is None and shows_beats(pulse.values, fs)):
        return record_from_table(columns, fs, hints)
    pulse.title.kind = "ecg"
    record = record_from_columns(columns, fs, hints)
    record.notes.append(
        "pulse_column: BIDS keeps a pulse wave in the column `cardiac`. This one has sharp beats, "
        "and was taken for an ECG. Check that it is one."
    )
    return record
