"""WFDB records, read a stretch at a time.

The ``wfdb`` package takes longer to parse a header than ecgnn takes to delineate the record, and
falls back on defaults at the first field that it does not expect. The tests hold this reader to
that package's samples.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.clock import stated_start
from ecgnn.basics.leads import millivolts_per
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.io.readers._wfdb_header import DEFAULT_GAIN, NOTHING, Header, Signal, read_header
from ecgnn.io.readers._wfdb_samples import SignalFile
from ecgnn.io.readers.channels import Hints, at_common_rate, read_leads, read_sampled
from ecgnn.record import Record

_DEFAULT_FS = 250.0
_INTERPOLATION_MARGIN = 2  # frames


class _Segment:
    """An ordinary record, or one of those that a multi-segment record is made of."""

    def __init__(self, header: Header, frames: int | None) -> None:
        self.signals = header.signals
        members: dict[str, list[Signal]] = {}
        self.columns = []  # each signal's first column in a frame of its file
        for signal in self.signals:
            earlier = members.setdefault(signal.file, [])
            self.columns.append(sum(other.per_frame for other in earlier))
            earlier.append(signal)
        self.files = {
            name: SignalFile(header.path.with_name(name), signals)
            for name, signals in members.items()
            if name != NOTHING and signals[0].format
        }
        if not self.files:
            raise InputError(f"{header.path.name} is a WFDB layout, which holds no samples itself.")
        held = min(file.frames_held(frames) for file in self.files.values())
        self.frames = frames or held

    def digital(self, positions: Sequence[int], first: int, last: int) -> list[Array]:
        """Those signals' integers, flat. A skewed signal may come out short."""
        blocks: dict[tuple[str, int], Array] = {}
        channels = []
        for position in positions:
            signal, column = self.signals[position], self.columns[position]
            key = (signal.file, signal.skew)
            if key not in blocks:
                blocks[key] = self.files[signal.file].read(first + signal.skew, last + signal.skew)
                if len(blocks[key]) < last - first and not signal.skew:
                    raise InputError(
                        f"{signal.file} is truncated: the header claims {self.frames} samples a "
                        f"lead, but the file holds {first + len(blocks[key])}."
                    )
            channels.append(blocks[key][:, column : column + signal.per_frame].ravel())
        return channels

    def physical(self, positions: Sequence[int], first: int, last: int) -> list[Array]:
        """Those signals in the units of the header, with NaN for what is missing."""
        channels = []
        for position, digital in zip(positions, self.digital(positions, first, last), strict=True):
            signal = self.signals[position]
            values = np.subtract(digital, signal.baseline, dtype=float)
            values /= signal.gain or DEFAULT_GAIN
            missing = self.files[signal.file].missing
            if len(digital) and digital.min() == missing:
                values[digital == missing] = np.nan
            if short := (last - first) * signal.per_frame - len(values):
                values = np.append(values, np.full(short, np.nan))
            channels.append(values)
        return channels


@dataclass
class _Piece:
    """Where a segment lies in the record, and which of its signals go to which leads."""

    segment: _Segment
    start: int  # frame
    positions: list[int]
    leads: list[int]
    scales: Sequence[float] = ()


@dataclass
class _Loader:
    pieces: list[_Piece]
    lead_count: int
    per_frame: int

    def __call__(self, start: int, stop: int) -> Array:
        signal = np.full((stop - start, self.lead_count), np.nan, np.float32)
        first, last = start // self.per_frame, -(-stop // self.per_frame)
        margin = _INTERPOLATION_MARGIN if self.per_frame > 1 else 0
        earliest = max(bisect_right(self.pieces, first, key=lambda piece: piece.start) - 1, 0)
        for piece in self.pieces[earliest:]:
            if piece.start >= last:
                break
            low = max(first - piece.start - margin, 0)
            high = min(last - piece.start + margin, piece.segment.frames)
            begins, count = (piece.start + low) * self.per_frame, (high - low) * self.per_frame
            since, until = max(begins, start), min(begins + count, stop)
            if until <= since:
                continue
            try:
                channels = piece.segment.physical(piece.positions, low, high)
            except OSError as error:
                raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error
            for lead, scale, values in zip(piece.leads, piece.scales, channels, strict=True):
                if len(values) != count:
                    values = at_common_rate([values], count)[:, 0]
                values = values[since - begins : until - begins]
                with np.errstate(over="ignore"):
                    signal[since - start : until - start, lead] = (
                        values if scale == 1 else values * scale
                    )
        return signal


def _layout(header: Header) -> tuple[list[Signal], list[_Piece], int]:
    """The record's signals, its pieces with ``leads`` as positions among them, and its frames."""
    if not header.segments:
        segment = _Segment(header, header.frames)
        stored = [i for i, signal in enumerate(header.signals) if signal.file in segment.files]
        return header.signals, [_Piece(segment, 0, stored, stored)], segment.frames
    lengths = [frames for _, frames in header.segments]
    if min(lengths) < 0 or header.frames not in (None, sum(lengths)):
        raise InputError(f"The segments hold {sum(lengths)} samples, not {header.frames}.")
    by_name = lengths[0] == 0  # then the first segment lists the signals, and the others vary
    signals: list[Signal] = []
    pieces = []
    for (name, frames), start in zip(header.segments, accumulate([0, *lengths]), strict=False):
        if name == NOTHING:
            continue
        part = read_header(header.path.with_name(f"{name}.hea"))
        if part.segments:
            raise InputError("A multi-segment record needs ordinary records as its segments.")
        if part.fs and header.fs and abs(part.fs / header.fs - 1) > 1e-6:
            raise InputError(f"The segment {name} is at {part.fs:g} Hz, not {header.fs:g}.")
        is_null = frames > 0 and not any(signal.format for signal in part.signals)
        signals = signals or ([] if is_null else part.signals)
        if is_null or not frames:
            continue
        segment = _Segment(part, frames)
        own = [signal.name for signal in part.signals]
        piece = _Piece(segment, start, [], [])
        names = [signal.name for signal in signals]
        if not by_name and len(own) != len(names):
            raise InputError(f"The segment {name} has {len(own)} signals, not {len(names)}.")
        matched = by_name or sorted(own) == sorted(names)
        for lead, wanted in enumerate(names):
            # Of several signals with one name, the second goes with the second.
            alike = [i for i, other in enumerate(own) if other == wanted]
            places = alike[names[:lead].count(wanted) :] if matched else [lead]
            if places and part.signals[places[0]].file in segment.files:
                piece.positions.append(places[0])
                piece.leads.append(lead)
        pieces.append(piece)
    if not pieces:
        raise InputError("The multi-segment record has no segment with samples.")
    return signals, pieces, sum(lengths)


def _narrowed(pieces: list[_Piece], chosen: list[int]) -> list[_Piece]:
    """The pieces for a record of the chosen signals alone."""
    narrowed = []
    for piece in pieces:
        held = dict(zip(piece.leads, piece.positions, strict=True))
        leads = [lead for lead, signal in enumerate(chosen) if signal in held]
        positions = [held[chosen[lead]] for lead in leads]
        narrowed.append(_Piece(piece.segment, piece.start, positions, leads))
    return narrowed


def _unit(signal: Signal, hints: Hints) -> str | None:
    if not signal.gain:
        return "counts"
    return signal.unit or (None if hints.units else "mV")


def read_wfdb(path: Path, hints: Hints) -> Record:
    """Open a WFDB record by its header. Its samples are read when they are needed."""
    header = read_header(path.absolute())
    signals, all_pieces, frames = _layout(header)

    def build(chosen: list[int], leads: list[str], hints: Hints) -> Record:
        pieces = _narrowed(all_pieces, chosen)
        # Each segment has its own gains and units.
        used = [piece.segment.signals[i] for piece in pieces for i in piece.positions]
        scales, calibrated = hints.scales([_unit(signal, hints) for signal in used])
        # Without a gain, WFDB assumes 200 counts a millivolt. Any other unit is that of a count.
        per_count = millivolts_per(hints.units or "mV") not in (None, 1)
        uncalibrated = DEFAULT_GAIN * scales if per_count else np.ones(len(used))
        factors = iter(np.where([s.gain != 0 for s in used], scales, uncalibrated).tolist())
        for piece in pieces:
            piece.scales = [next(factors) for _ in piece.positions]
        per_frame = max(signal.per_frame for signal in [*used, *(signals[i] for i in chosen)])
        # WFDB assumes 250 Hz when the header has no rate; the caller may know better.
        unstated = header.fs is None and hints.fs is not None
        fs = hints.rate(None if unstated else (header.fs or _DEFAULT_FS) * per_frame)
        load = _Loader(pieces, len(chosen), per_frame)
        return Record._lazy(load, frames * per_frame, fs, leads, calibrated)

    # A signal without units is in millivolts, which tells an ECG's X from an accelerometer's.
    units = [signal.unit or ("mV" if signal.gain else None) for signal in signals]
    record = read_leads([signal.name for signal in signals], units, hints, build)
    record.start = header.start
    return record


def read_all_signals(path: PathLike, digital: bool = False) -> tuple[Array, float, list[str]]:
    """Every signal of an ordinary WFDB record, its rate and its names, as in ``wfdb.rdrecord``.

    The ``(samples, signals)`` are the stored integers if `digital`. Otherwise they are in the
    header's units, with a gain of 0 taken for 200.
    """
    try:
        header = read_header(Path(f"{str(path).removesuffix('.hea')}.hea"))
        if header.segments or any(s.per_frame > 1 or s.skew for s in header.signals):
            raise InputError("It has several segments or rates. Open it with ecgnn.read.")
        segment = _Segment(header, header.frames)
        read = segment.digital if digital else segment.physical
        channels = read(range(len(header.signals)), 0, segment.frames)
    except (InputError, OSError) as error:
        raise InputError(f"{path}: {error}") from error
    signal = np.stack(channels, axis=1, dtype=np.int64 if digital else float)
    return signal, header.fs or _DEFAULT_FS, [signal.name for signal in header.signals]


def record_from_wfdb(source: Any, hints: Hints) -> Record:
    """The ECG leads of a wfdb ``Record``, ``MultiRecord`` or ``RecordData``, in millivolts.

    Its samples may be physical or digital, in frames or expanded.
    """
    source = source.to_legacy_record() if hasattr(source, "to_legacy_record") else source
    if hasattr(source, "segments"):
        raise InputError("This is a wfdb.MultiRecord. Pass its path, or read it with m2s=True.")
    if source.p_signal is not None or source.d_signal is not None:
        channels = list((source.dac() if source.p_signal is None else source.p_signal).T)
        rates = [float(source.fs)] * len(channels)
    elif source.e_p_signal is not None or source.e_d_signal is not None:
        channels = source.dac(expanded=True) if source.e_p_signal is None else source.e_p_signal
        rates = [float(source.fs) * count for count in source.samps_per_frame]
    else:
        raise InputError("The wfdb.Record has no samples. Use wfdb.rdrecord, not wfdb.rdheader.")
    names = [name or "" for name in source.sig_name or [""] * len(channels)]
    record = read_sampled(names, source.units or [None] * len(names), rates, channels, hints)
    record.name = source.record_name or ""
    record.start = stated_start(f"{source.base_date} {source.base_time}")
    return record
