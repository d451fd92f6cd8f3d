"""EDF, EDF+ and BDF, read a stretch at a time.

The readers on PyPI either load the whole signal, for BDF at least, or refuse the
discontinuous EDF+D files that Holter recorders write.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ecgnn.basics.clock import Start, later, stated_start
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers.channels import Hints, at_common_rate, read_leads
from ecgnn.io.text import decode
from ecgnn.record import Record

_FIELDS = {
    "label": 16, "transducer": 80, "units": 8, "physical_min": 8, "physical_max": 8,
    "digital_min": 8, "digital_max": 8, "filters": 80, "samples": 8,
}  # fmt: skip
_LONGEST_GAP_S = 30 * 86_400


def is_edf(head: bytes) -> bool:
    return head[:8] == b"\xffBIOSEMI" or (head[:8] == b"0       " and b"\n" not in head[:256])


def _number(text: str | bytes, what: str) -> float:
    try:
        value = float((text if isinstance(text, str) else decode(text)).replace(",", "."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise InputError(f"The EDF header is corrupt: its {what} is not a number.")
    return value


@dataclass
class _Loader:
    path: Path
    offset: int
    width: int  # bytes a sample
    record_bytes: int
    spans: list[tuple[int, int]]  # each channel's first sample and count in a data record
    gains: Array
    zeros: Array
    starts: Array  # where each data record begins, in samples of the fastest channel

    def __call__(self, start: int, stop: int) -> Array:
        size = max(count for _, count in self.spans)
        first = max(int(np.searchsorted(self.starts, start, side="right")) - 2, 0)
        starts = self.starts[first : np.searchsorted(self.starts, stop) + 1]
        raw = np.fromfile(
            self.path, np.uint8, len(starts) * self.record_bytes,
            offset=self.offset + first * self.record_bytes,
        ).reshape(len(starts), -1, self.width)  # fmt: skip
        channels = []
        for (at, count), gain, zero in zip(self.spans, self.gains, self.zeros, strict=True):
            parts = raw[:, at : at + count]
            digital = parts[..., -1].view(np.int8).astype(np.int32)
            for byte in range(self.width - 2, -1, -1):
                digital = digital << 8 | parts[..., byte]
            channels.append(digital.ravel() * gain + zero)
        values = at_common_rate(channels, len(starts) * size)
        where = (starts[:, None] + np.arange(size)).ravel() - start
        inside = (where >= 0) & (where < stop - start)
        signal = np.full((stop - start, len(channels)), np.nan, np.float32)
        signal[where[inside]] = values[inside]
        return signal


@dataclass
class _Header:
    fields: dict[str, list[str]]  # each of _FIELDS, for every channel
    samples: list[int]  # each channel's, in a data record
    seconds: float  # of a data record
    records: int
    width: int  # bytes a sample
    discontinuous: bool
    start: Start | None

    @property
    def offset(self) -> int:
        return 256 * (len(self.samples) + 1)

    @property
    def record_bytes(self) -> int:
        return self.width * sum(self.samples)

    def is_annotation(self, channel: int) -> bool:
        return self.fields["label"][channel].lower().endswith("df annotations")


def _start(head: bytes) -> Start | None:
    """EDF+ writes ``Startdate X``, and anonymisers the first day of 1985, for a date not known."""
    day, hours = (re.findall(r"\d+", decode(head[at : at + 8])) for at in (168, 176))
    hours_text, named = ":".join(hours), decode(head[88:168]).upper().split()[:2]
    if named[:1] == ["STARTDATE"] and named[1:] != ["X"] and named[1:] != ["01-JAN-1985"]:
        return stated_start(f"{''.join(named[1:])} {hours_text}")
    if named[:1] == ["STARTDATE"] or len(day) != 3 or day == ["01", "01", "85"]:
        return stated_start(hours_text) if any(map(int, hours)) else None
    year = int(day[2]) + (1900 if int(day[2]) >= 85 else 2000)
    return stated_start(f"{year}-{day[1]}-{day[0]} {hours_text}")


def _read_header(path: Path) -> _Header:
    with path.open("rb") as file:
        head = file.read(256)
        count = int(_number(head[252:256], "number of signals")) if len(head) == 256 else 1
        block = file.read(256 * max(count, 0))
    if count < 1 or len(block) < 256 * count:
        raise InputError("The file is truncated: it ends inside the EDF header.")
    fields, at = {}, 0
    for name, size in _FIELDS.items():
        cells = (block[at + i * size : at + (i + 1) * size] for i in range(count))
        fields[name] = [decode(cell.replace(b"\0", b" ")).strip() for cell in cells]
        at += size * count
    header = _Header(
        fields,
        samples=[int(_number(text or "0", "number of samples")) for text in fields["samples"]],
        seconds=_number(head[244:252], "record duration"),
        records=int(_number(head[236:244], "number of data records")),
        width=3 if head[0] == 0xFF else 2,
        discontinuous=head[195:197] == b"+D",
        start=_start(head),
    )
    if all(map(header.is_annotation, range(count))):
        raise InputError("This EDF+ file holds annotations only. Name the file with the signals.")
    if min(header.samples) < 0 or not header.record_bytes or header.seconds <= 0:
        raise InputError("The EDF header is corrupt: its data records have no length.")
    held = (path.stat().st_size - header.offset) // header.record_bytes
    if header.records > held or not held or not header.records:
        raise InputError(
            f"The file is truncated or empty: its header claims {header.records} data records, "
            f"and it holds {held}."
        )
    header.records = held if header.records < 0 else header.records
    return header


def _record_times(path: Path, header: _Header, records: int) -> Array | None:
    """The first data records' times, from the stamps that open their annotations, if any."""
    stamped = (i for i, count in enumerate(header.samples) if count and header.is_annotation(i))
    channel = next(stamped, None)
    if channel is None:
        return None
    first = header.offset + header.width * sum(header.samples[:channel])
    size = min(32, header.width * header.samples[channel])
    stamps = []
    with path.open("rb") as file:
        for record in range(records):
            file.seek(first + record * header.record_bytes)
            stamps.append(file.read(size).partition(b"\x14")[0].strip(b"\0 "))
    if not any(stamps):
        return None
    return np.array([_number(stamp, f"time of data record {i}") for i, stamp in enumerate(stamps)])


def read_edf(path: Path, hints: Hints) -> Record:
    header = _read_header(path)
    fields, samples = header.fields, header.samples
    signals = [i for i, count in enumerate(samples) if count and not header.is_annotation(i)]
    times = _record_times(path, header, header.records) if header.discontinuous else None

    def build(positions: list[int], leads: list[str], hints: Hints) -> Record:
        chosen = [signals[i] for i in positions]
        scales, calibrated = hints.scales([fields["units"][i] or None for i in chosen])
        low, high, digital_low, digital_high = (
            np.array([_number(fields[name][i], name.replace("_", " ")) for i in chosen])
            for name in ("physical_min", "physical_max", "digital_min", "digital_max")
        )
        if (digital_high == digital_low).any():
            raise InputError("The EDF header is corrupt: a channel's digital range is empty.")
        gains = (high - low) / (digital_high - digital_low)
        size = max(samples[i] for i in chosen)
        fs = hints.rate(size / header.seconds)
        starts = np.arange(header.records) * size
        if times is not None:
            steps = np.diff(times)
            if (steps < header.seconds - 1.5 / fs).any() or (steps > _LONGEST_GAP_S).any():
                raise InputError("The file is corrupt: its data records' times overlap or jump.")
            starts = np.rint((times - times[0]) * size / header.seconds).astype(np.int64)
        spans = [(sum(samples[:i]), samples[i]) for i in chosen]
        zeros = (low - gains * digital_low) * scales
        load = _Loader(
            path.absolute(), header.offset, header.width, header.record_bytes, spans,
            gains * scales, zeros, starts,
        )  # fmt: skip
        return Record._lazy(load, int(starts[-1]) + size, fs, leads, calibrated)

    labels, units = ([fields[name][i] for i in signals] for name in ("label", "units"))
    record = read_leads(labels, units, hints, build)
    record.start = header.start
    with suppress(InputError, OverflowError):  # the first data record may begin a little later
        if (first := _record_times(path, header, 1)) is not None:
            record.start = later(header.start, first[0])
    if header.discontinuous and times is None:
        record.notes.append(
            "pauses_unknown: The EDF+ file may have pauses but does not say where. It was read "
            "as one stretch, so an RR interval across a pause is wrong."
        )
    return record
