"""WFDB signal files, after signal(5) of the WFDB Applications Guide."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._wfdb_header import Signal

_DIFFERENCES = 8
_PLAIN = {8: "i1", 16: "<i2", 32: "<i4", 61: ">i2", 80: "u1", 160: "<u2"}
_OFFSET_BINARY = {80: 2**7, 160: 2**15}
_PACKED = {24: (1, 3), 212: (2, 3), 310: (3, 4), 311: (3, 4)}  # samples and bytes in a group
_FLAC = (508, 516, 524)
_BITS = {
    16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 10, 311: 10,
    508: 8, 516: 16, 524: 24,
}  # fmt: skip
_SUM_FRAMES = 1 << 16  # format 8's running sum is kept at every so many frames


def _unpack(raw: Array, format: int) -> Array:
    """The signed samples in whole groups of bytes."""
    byte = raw.reshape(-1, _PACKED[format][1]).T.astype(np.int32 if format != 212 else np.int16)
    if format == 24:
        parts = [byte[0] | byte[1] << 8 | byte[2] << 16]
    elif format == 212:
        parts = [byte[0] | (byte[1] & 0x0F) << 8, byte[2] | (byte[1] & 0xF0) << 4]
    elif format == 310:
        first, second = byte[0] | byte[1] << 8, byte[2] | byte[3] << 8
        parts = [first >> 1 & 0x3FF, second >> 1 & 0x3FF, first >> 11 | second >> 11 << 5]
    else:
        word = byte[0] | byte[1] << 8 | byte[2] << 16 | (byte[3] & 0x3F) << 24
        parts = [word & 0x3FF, word >> 10 & 0x3FF, word >> 20]
    sign = 1 << _BITS[format] - 1
    return (np.stack(parts, axis=1).ravel() ^ sign) - sign


@dataclass
class SignalFile:
    """One file, and the signals whose samples are interleaved in it."""

    path: Path
    signals: list[Signal]
    _sums: dict[int, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.format, self.offset = self.signals[0].format, self.signals[0].offset
        self.width = sum(signal.per_frame for signal in self.signals)  # samples in a frame
        # The lowest value marks a missing sample.
        self.missing = -(2 ** (_BITS[self.format] - 1)) if self.format in _BITS else None
        if any(signal.format != self.format for signal in self.signals):
            raise InputError(f"The header gives {self.path.name} more than one format.")
        if self.format not in _BITS and self.format != _DIFFERENCES:
            raise InputError(f"{self.path.name} is in format {self.format}, which WFDB lacks.")

    def frames_held(self, claimed: int | None) -> int:
        """How many frames the file holds. Fewer than the header claims are an error."""
        if not self.path.is_file():
            raise InputError(
                f"The signal file {self.path.name} is missing. Put it beside the header."
            )
        if self.format in _FLAC:
            held = claimed or self._flac_frames()  # a shortfall shows when it is decoded
        else:
            samples, size = _PACKED.get(self.format) or (1, np.dtype(_PLAIN[self.format]).itemsize)
            stored = (self.path.stat().st_size - self.offset) * Fraction(samples, size)
            held = max(stored // self.width, 0)
        if held < (claimed or 1):
            raise self._truncated(claimed, held)
        return held

    def _truncated(self, claimed: int | None, held: int) -> InputError:
        return InputError(
            f"{self.path.name} is truncated: the header claims {claimed or 'some'} samples a "
            f"lead, but the file holds {held}."
        )

    def read(self, first: int, last: int) -> Array:
        """``(frames, width)`` integers, with fewer frames than asked for at the file's end."""
        if self.format in _FLAC:
            return self._decompressed(first, last)
        if self.format != _DIFFERENCES:
            return self._stored(first, last)
        block = first // _SUM_FRAMES
        if not self._sums:
            self._sums[0] = np.array([int(signal.initial) for signal in self.signals])
        for earlier in range(len(self._sums) - 1, block):
            summed = self._summed(earlier, (earlier + 1) * _SUM_FRAMES)
            self._sums[earlier + 1] = summed[-1, np.cumsum([s.per_frame for s in self.signals]) - 1]
        return self._summed(block, last)[first - block * _SUM_FRAMES :]

    def _summed(self, block: int, last: int) -> Array:
        steps = self._stored(block * _SUM_FRAMES, last).astype(np.int64)
        edges = np.cumsum([signal.per_frame for signal in self.signals])[:-1]
        parts = zip(np.split(steps, edges, axis=1), self._sums[block], strict=True)
        return np.hstack([start + own.cumsum().reshape(own.shape) for own, start in parts])

    def _stored(self, first: int, last: int) -> Array:
        start, count = first * self.width, (last - first) * self.width
        if self.format in _PLAIN:
            kind = np.dtype(_PLAIN[self.format])
            values = self._bytes(start * kind.itemsize, count * kind.itemsize, 1)
            values = values[: len(values) // kind.itemsize * kind.itemsize].view(kind)
            if self.format in _OFFSET_BINARY:
                values = values.astype(np.int32) - _OFFSET_BINARY[self.format]
        else:
            samples, size = _PACKED[self.format]
            group, skipped = divmod(start, samples)
            raw = self._bytes(group * size, -(-(skipped + count) // samples) * size, size)
            values = _unpack(raw, self.format)[skipped : skipped + count]
        return values[: len(values) // self.width * self.width].reshape(-1, self.width)

    def _bytes(self, start: int, count: int, multiple: int) -> Array:
        with self.path.open("rb", buffering=0) as file:
            file.seek(self.offset + start)
            content = file.read(count)
        return np.frombuffer(content + bytes(-len(content) % multiple), np.uint8)

    def _flac_frames(self) -> int:
        import soundfile

        with self.path.open("rb") as file:
            return (soundfile.info(file).frames - self.offset) // self.signals[0].per_frame

    def _decompressed(self, first: int, last: int) -> Array:
        import soundfile

        per_frame, count = self.signals[0].per_frame, len(self.signals)
        kind = np.dtype("int32" if self.format == 524 else "int16")
        try:
            with soundfile.SoundFile(self.path) as sound:
                if sound.format != "FLAC" or sound.channels * per_frame != self.width:
                    raise InputError(f"{self.path.name} is not the FLAC that its header describes.")
                start = min(self.offset + first * per_frame, sound.frames)
                if start:
                    sound.seek(start)
                values = sound.read((last - first) * per_frame, kind.name, always_2d=True)
        except soundfile.SoundFileError as error:
            raise InputError(f"{self.path.name} is truncated or corrupt: {error}") from error
        # The decoder fills the integer from its top bit.
        values = (
            values[: len(values) // per_frame * per_frame] >> 8 * kind.itemsize - _BITS[self.format]
        )
        return values.reshape(-1, per_frame, count).transpose(0, 2, 1).reshape(-1, self.width)
