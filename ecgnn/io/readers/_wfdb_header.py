"""WFDB headers, after header(5) of the WFDB Applications Guide.

No measurement needs the date or the notes, so an odd date or a note without ``#`` does no harm.
What is needed is parsed strictly, since a default in its place would be a wrong number.
"""

import re
from dataclasses import dataclass
from pathlib import Path

from ecgnn.basics.clock import Start, stated_start
from ecgnn.errors import InputError
from ecgnn.io.text import decode
from ecgnn.record import MAX_LEADS

DEFAULT_GAIN = 200.0  # counts a millivolt, assumed for an uncalibrated signal
NOTHING = "~"  # in place of a signal file or a segment
_MOST_BYTES = 1 << 24
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?"
_RECORD_LINE = re.compile(
    rf"[^\s/]+(?:/(?P<segments>\d+))?\s+(?P<signals>\d+)"
    rf"(?:\s+(?P<fs>{_NUMBER})(?:/\S+)?(?:\s+(?P<length>{_NUMBER})(?P<start>\s.*)?)?)?"
)
_SIGNAL_LINE = re.compile(
    r"(?P<file>\S+)\s+(?P<format>\d+)(?:x(?P<per_frame>\d+))?(?::(?P<skew>\d+))?"
    r"(?:\+(?P<offset>\d+))?(?:\s+(?P<gain>\S+)"
    rf"(?P<numbers>(?:\s+{_NUMBER}(?!\S)){{0,5}})\s*(?P<name>.*))?"
)
_GAIN = re.compile(rf"({_NUMBER})(?:\(({_NUMBER})\))?(?:/(\S*))?")
_SEGMENT_LINE = re.compile(rf"(\S+)\s+({_NUMBER})")
_PLAIN_NAME = re.compile(r"(?!\.\.?$)[^/\\:\0]+")


@dataclass(slots=True)
class Signal:
    file: str
    format: int
    per_frame: int
    skew: int  # frames by which the file stores this signal late
    offset: int  # bytes before the file's samples; for FLAC, samples
    gain: float  # 0 if uncalibrated
    baseline: float
    unit: str | None
    initial: float  # the value that format 8's differences start from
    name: str


@dataclass(slots=True)
class Header:
    path: Path
    fs: float | None
    frames: int | None
    signals: list[Signal]
    segments: list[tuple[str, int]]  # each one's name and frames, in a multi-segment record
    start: Start | None = None


def _plain(name: str, path: Path) -> str:
    if not _PLAIN_NAME.fullmatch(name):
        raise InputError(f"{path.name} names a file that is not a plain name in its folder.")
    return name


def _signal(line: re.Match[str], path: Path) -> Signal:
    gain = _GAIN.fullmatch(line["gain"] or "0")
    if gain is None:
        cause = "a decimal comma in a gain" if "," in line["gain"] else "a gain that is no number"
        raise InputError(f"{path.name} has {cause}. Write it as in 200.5(0)/mV.")
    numbers = (line["numbers"] or "").split()  # resolution, zero, first value, checksum, block
    zero = float(numbers[1]) if len(numbers) > 1 else 0.0
    return Signal(
        file=_plain(line["file"], path),
        format=int(line["format"]),
        per_frame=int(line["per_frame"] or 1) or 1,
        skew=int(line["skew"] or 0),
        offset=int(line["offset"] or 0),
        gain=float(gain[1]),
        baseline=zero if gain[2] is None else float(gain[2]),
        unit=gain[3] or None,
        initial=float(numbers[2]) if len(numbers) > 2 else zero,
        name=line["name"] or "",
    )


def _lines(path: Path) -> list[str]:
    try:
        with path.open("rb") as file:
            content = file.read(1 << 16)
            content += file.read(_MOST_BYTES) if len(content) == 1 << 16 else b""
    except (FileNotFoundError, IsADirectoryError):
        raise InputError(f"The header {path.name} is missing. Put it beside the others.") from None
    if len(content) > _MOST_BYTES:
        raise InputError(f"{path.name} is too large to be a WFDB header.")
    lines = (line.strip(" \t\xa0\x1a\ufeff") for line in decode(content).split("\n"))
    return [line for line in lines if line and line[0] != "#"]


def _start(text: str) -> Start | None:
    """WFDB writes 0:0:0 for a time that is not known, and may leave the hours out."""
    if text.split()[:1] == ["0:0:0"] and not re.search("[1-9]", text):
        return None
    return stated_start(re.sub(r"(?<!\S)(?=\d+:[\d.]+(?!\S))", "0:", text), day_first=True)


def read_header(path: Path) -> Header:
    lines = _lines(path)
    first = _RECORD_LINE.fullmatch(lines[0]) if lines else None
    if first is None or float(first["length"] or 0) < 0 or float(first["length"] or 0) % 1:
        raise InputError(f"The first line of {path.name} is not `name signals rate samples`.")
    if int(first["signals"]) > MAX_LEADS:
        raise InputError(
            f"{path.name} declares {first['signals']} signals; the limit is {MAX_LEADS}."
        )
    if not int(first["signals"]):
        raise InputError(f"{path.name} is a WFDB record of annotations only: it has no signals.")
    fs = float(first["fs"]) if first["fs"] else None
    header = Header(
        path, fs, int(float(first["length"] or 0)) or None, [], [], _start(first["start"] or "")
    )
    declared = int(first["segments"] or first["signals"])
    pattern = _SEGMENT_LINE if first["segments"] else _SIGNAL_LINE
    described = [found for found in map(pattern.fullmatch, lines[1:]) if found]
    if len(described) > declared and not first["segments"]:
        # Notes such as "Age 61" are not signals. A further signal of the same file is one.
        files = {line["file"] for line in described if "." in line["file"]}
        described = [line for line in described if line["file"] in files] or described[:declared]
    if len(described) != declared and (len(described) < declared or not first["segments"]):
        what = "segments" if first["segments"] else "signals"
        raise InputError(f"{path.name} declares {declared} {what} but describes {len(described)}.")
    if first["segments"]:
        header.segments = [(_plain(s[1], path), int(float(s[2]))) for s in described[:declared]]
    else:
        header.signals = [_signal(line, path) for line in described]
    return header
