"""BIOPAC's .acq, through bioread, and AliveCor's .atc."""

import io
import logging
import struct
from math import lcm
from pathlib import Path

import numpy as np

from ecgnn.basics.clock import later, stated_start
from ecgnn.basics.leads import STANDARD
from ecgnn.errors import InputError
from ecgnn.io.readers._third_party import optional
from ecgnn.io.readers.channels import Hints, check_fits, read_sampled
from ecgnn.record import Record

ATC_MAGIC = b"ALIVE\0\0\0"
# After AliveCor's ATC File Format Specification 1.7.
_ATC_LEADS = {
    f"ecg{code}".encode(): lead for code, lead in zip(" 23456789abc", STANDARD, strict=True)
}
_ATC_FIRST_BLOCK, _ATC_INT16 = 12, 1
_ACQ_REVISIONS = range(30, 200)
_SPARE_READS, _BYTES_A_READ = 20_000, 200
_LONGEST_PATTERN = 1 << 20  # samples, after which channels at different rates are in step again
_NO_LOG = logging.NullHandler()


class _Rationed(io.BufferedReader):
    """Allows so many reads, since a damaged count sends bioread round one header for hours."""

    reads_left = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads_left -= 1
        if self.reads_left < 0:
            raise InputError("The AcqKnowledge file is corrupt: its headers never end.")
        return super().read(size)


def is_acq(head: bytes) -> bool:
    """AcqKnowledge has no magic, but starts with its revision, in either byte order."""
    revisions = [int.from_bytes(head[2:6], order) for order in ("little", "big")]  # type: ignore[arg-type]
    return len(head) >= 1024 and any(revision in _ACQ_REVISIONS for revision in revisions)


def read_acq(path: Path, hints: Hints) -> Record:
    # Unless its log has a handler, bioread prints what it then raises.
    logging.getLogger("bioread").addHandler(_NO_LOG)
    bioread = optional("bioread", "a BIOPAC AcqKnowledge file")
    ration = _SPARE_READS + path.stat().st_size // _BYTES_A_READ
    with _Rationed(io.FileIO(path)) as file:
        file.reads_left = ration
        described = bioread.read_headers(file)
        if described is None or not described.channels or file.reads_left < 0:
            raise InputError("The AcqKnowledge header is truncated or corrupt.")
        if lcm(*(c.frequency_divider for c in described.channels)) > _LONGEST_PATTERN:
            raise InputError("The AcqKnowledge header is corrupt: its channels' rates do not fit.")
        check_fits(sum(abs(channel.point_count) for channel in described.channels))
        claimed = sum(channel.data_length for channel in described.channels)
        if not described.is_compressed and claimed > path.stat().st_size:
            raise InputError("The file is truncated: it holds fewer samples than it claims.")
        file.seek(0)
        file.reads_left = ration
        data = bioread.read(file)
    channels = [channel for channel in data.channels if channel.point_count]
    names, units = [c.name for c in channels], [c.units or None for c in channels]
    rates = [float(channel.samples_per_second) for channel in channels]
    with np.errstate(over="ignore", invalid="ignore"):
        samples = [channel.data for channel in channels]
    record = read_sampled(names, units, rates, samples, hints)
    # AcqKnowledge dates only its markers, of which the first opens the recording.
    if marker := next((x for x in data.event_markers or () if x.date_created_utc), None):
        record.start = later(
            marker.date_created_utc, -marker.sample_index / data.samples_per_second
        )
    return record


def _atc_blocks(content: bytes) -> dict[bytes, bytes]:
    """The format block and the leads' blocks. Each is an identifier, a length, data and a sum."""
    blocks, at = {}, _ATC_FIRST_BLOCK
    while content[at : at + 4].strip(b"\0"):
        name, end = (
            content[at : at + 4],
            at + 8 + int.from_bytes(content[at + 4 : at + 8], "little"),
        )
        if end + 4 > len(content):
            raise InputError("The file is truncated: it ends inside a block.")
        total = int(np.frombuffer(content, np.uint8, end - at, at).sum(dtype=np.uint64)) % 2**32
        sound = total == int.from_bytes(content[end : end + 4], "little")
        if not sound and name.startswith((b"fmt", b"ecg")):
            raise InputError("The file is corrupt: the checksum of its samples does not match.")
        blocks[name], at = content[at + 8 : end], end + 4
    return blocks


def read_atc(path: Path, hints: Hints) -> Record:
    blocks = _atc_blocks(path.read_bytes())
    leads = {lead: blocks[name] for name, lead in _ATC_LEADS.items() if blocks.get(name)}
    if b"fmt " not in blocks or not leads:
        raise InputError("The file is truncated: it has no format block or no samples.")
    coding, fs, nanovolts = struct.unpack_from("<BHH", blocks[b"fmt "])
    if coding != _ATC_INT16:
        raise InputError(f"AliveCor's sample format {coding} is not read. Export it as EDF.")
    samples = [np.frombuffer(data, "<i2") * float(nanovolts or 1) for data in leads.values()]
    units = ["nV" if nanovolts else "counts"] * len(leads)
    record = read_sampled(list(leads), units, [float(fs)] * len(leads), samples, hints)
    record.start = stated_start(
        blocks.get(b"info", b"")[:32].decode("ascii", "replace").strip("\0")
    )
    return record
