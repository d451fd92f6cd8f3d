"""HL7 aECG, GE MUSE, Philips Sierra, SCP-ECG, MFER and ISHNE, through ecgdatakit."""

import binascii
import re
import struct
import tempfile
from datetime import time
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.leads import INDEPENDENT, LIMB_FROM_I_II, STANDARD, millivolts_per
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._aecg import own_aecg
from ecgnn.io.readers._cart_xml import Lead, leads_in, start_in
from ecgnn.io.readers._names import Kind, kind_of
from ecgnn.io.readers._third_party import cart_warnings
from ecgnn.io.readers.channels import Hints, check_fits, read_sampled
from ecgnn.io.text import read_text
from ecgnn.record import Record

MFER_MAGIC = b"@ MFR "
_INCOMPLETE = re.compile(r"truncat|fewer|shorter|only holds|holds only|CRC|checksum", re.I)
_PART_UNREAD = re.compile(r"rhythm series.*only the first|Additional rhythm|not loaded", re.I)
_ISHNE_MAGIC, _ISHNE_HEADER_BYTES, _ISHNE_FAULT = b"ISHNE1.0", 522, -32_768
_SCP_SECTION_HEAD, _SCP_LEAD_SECTION = 16, 3
# MFER's waveform codes. Those from 49152 on are of Nihon Kohden's monitors.
_MFER_ECG = {*range(128), *range(4166, 4170), *range(49152, 49157)}
_MFER_OTHER = {143, 160, 175, *range(4160, 4164), *range(49157, 49217)}  # pressures, breath, EEG


def is_binary_cart(head: bytes) -> bool:
    """ISHNE's magic, or the pointer with which SCP-ECG's section 0 describes itself."""
    scp = head[8:10] == head[22:24] == b"\0\0" and head[28:32] == b"\7\0\0\0"
    return scp or head.startswith(_ISHNE_MAGIC)


def read_xml(path: Path, hints: Hints) -> Record:
    from defusedxml import ElementTree

    text = re.sub(r"^\s*<\?xml[^>]*\?>", "", read_text(path), count=1).lstrip()
    if "<!ENTITY" in text:
        raise InputError(
            "The XML declares entities, which can expand without limit; it is refused."
        )
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"The XML is truncated or corrupt: {error}.") from error
    if own := own_aecg(root):
        names, units, rates, samples = zip(*own[0], strict=True)
        record = read_sampled(names, units, rates, samples, hints, ["ecg"] * len(names))
        record.start = own[1]
        return record
    leads = leads_in(root)
    if leads:
        record = _record_of(leads, list(map(_cart_kind, leads)), hints)
    else:
        record = _read_through_ecgdatakit(text, path, hints)
    record.start = record.start or start_in(root)
    return record


def _read_through_ecgdatakit(text: str, path: Path, hints: Hints) -> Record:
    """It detects a format from the first bytes of a file, so it gets a clean UTF-8 copy."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / f"{path.stem}.xml"
        copy.write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}', encoding="utf-8")
        return read_cart(copy, hints)


def _exact_rate(metadata: Any) -> float | None:
    """ecgdatakit rounds a lead's rate to whole hertz, but keeps the true one in its metadata."""
    if isinstance(metadata, dict):
        if "sampling_rate_exact" in metadata:
            return float(metadata["sampling_rate_exact"])
        metadata = list(metadata.values())
    if isinstance(metadata, list):
        return next(filter(None, map(_exact_rate, metadata)), None)
    return None


def _parse(path: Path) -> tuple[Any, list[str]]:
    """What ecgdatakit reads, and the notes for the record."""
    from ecgdatakit import FileParser
    from ecgdatakit.exceptions import UnsupportedFormatError

    if FileParser.detect_format(path) is None:
        raise InputError(
            "This is not HL7 aECG, GE MUSE or CardioSoft, Philips Sierra or another known ECG XML. "
            "Export the ECG as one of these, or as CSV."
        )
    try:
        with cart_warnings() as messages:
            parsed = FileParser().parse(path)
    except UnsupportedFormatError as error:
        raise InputError(
            f"{error}. Export the ECG without compression, or as DICOM or XML."
        ) from error
    for message in filter(_INCOMPLETE.search, messages):
        raise InputError(f"The file is truncated or corrupt: {message}")
    if not parsed.leads:
        raise InputError("The file holds no rhythm leads.")
    unread = "part_left_out: The file holds more rhythm data, of which only the first is read."
    return parsed, [unread] if any(map(_PART_UNREAD.search, messages)) else []


def _scp_counted_from_one(content: bytes) -> list[bytes]:
    """Copies of an SCP-ECG file whose leads start at sample 0, renumbered as the standard asks.

    Its last sample may be the one that it names, or the one before. Both readings are returned,
    the longer first; none for a file that counts from 1, or whose checksums fail.
    """

    def crc(start: int, size: int) -> bytes:
        return struct.pack("<H", binascii.crc_hqx(data[start + 2 : start + size], 0xFFFF))

    data = bytearray(content)
    total, pointers = struct.unpack_from("<I", data, 2)[0], struct.unpack_from("<I", data, 10)[0]
    table = data[6 + _SCP_SECTION_HEAD : 6 + pointers]
    sections = {
        number: (index - 1, size)
        for number, size, index in struct.iter_unpack("<HII", table[: len(table) // 10 * 10])
    }
    start, size = sections.get(_SCP_LEAD_SECTION, (0, 0))
    if not size or data[start : start + 2] != crc(start, size) or data[:2] != crc(0, total):
        return []
    body = start + _SCP_SECTION_HEAD
    places = [body + 2 + 9 * lead for lead in range(data[body])]
    ranges = [struct.unpack_from("<II", data, place) for place in places]
    if all(first for first, _ in ranges):
        return []
    copies = []
    for longer in (1, 0):
        for place, (first, last) in zip(places, ranges, strict=True):
            struct.pack_into("<II", data, place, first + 1, last + longer)
        data[start : start + 2] = crc(start, size)
        data[:2] = crc(0, total)
        copies.append(bytes(data))
    return copies


def _parse_scp(path: Path) -> tuple[Any, list[str]]:
    from ecgdatakit.exceptions import CorruptedFileError

    copies = _scp_counted_from_one(path.read_bytes())
    if not copies:
        return _parse(path)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "renumbered.scp"
        copy.write_bytes(copies[0])
        try:
            return _parse(copy)
        except (CorruptedFileError, InputError):
            copy.write_bytes(copies[1])
            return _parse(copy)


def _check_ishne(head: bytes, leads: list[Any]) -> list[str]:
    """Turn the samples that mark a lead fault into gaps, and note a file that ends early."""
    for lead in leads:
        per_count = lead.adc_resolution * 1e-6 if lead.units else 1.0  # from nanovolts
        lead.samples[lead.samples < (_ISHNE_FAULT + 0.5) * per_count] = np.nan
    claimed, held = struct.unpack_from("<i", head, 14)[0], len(leads[0].samples)
    # The standard counts one lead's samples. Some recorders count all leads', or bytes.
    if claimed <= held or claimed in (held * len(leads), 2 * held * len(leads)):
        return []
    return [
        f"file_truncated: The header claims {claimed} samples a lead, but the file holds {held}. "
        "The end of the recording may be missing."
    ]


def _placed(lead: Any, earliest: int) -> Array:
    """A lead's samples on the common time axis. Old carts record the leads in turn."""
    delay = _first_sample(lead) - earliest
    check_fits(delay)
    return np.concatenate([np.full(delay, np.nan), lead.samples]) if delay else lead.samples


def _first_sample(lead: Any) -> int:
    return int(lead.annotations.get("start_sample", 1))


def _with_limb_leads(record: Record) -> Record:
    """Carts store eight leads and print twelve."""
    stored = record.signal[:, [record.leads.index(name) for name in INDEPENDENT]]
    limb = stored[:, :2] @ np.array(list(LIMB_FROM_I_II.values())).T
    units = "mV" if record.calibrated else "counts"
    twelve = Record(np.hstack([limb, stored[:, 2:]]), record.fs, STANDARD, units)
    twelve.notes = record.notes
    return twelve


def _cart_kind(lead: Lead) -> Kind | None:
    """Carts hold ECG leads, also where a lead has only a number."""
    return None if kind_of(lead.name, lead.unit) == "other" else "ecg"


def _mfer_kind(lead: Lead, parsed: Any) -> Kind | None:
    """MFER holds any waveform. One of an unknown code is left to its name and its samples."""
    code, unit = int(parsed.annotations.get("lead_code", 0)), parsed.adc_resolution_unit
    if code in _MFER_OTHER or (unit and not millivolts_per(unit)):
        return "other"
    return _cart_kind(lead) if code in _MFER_ECG else None


def _record_of(leads: list[Lead], kinds: list[Kind | None], hints: Hints) -> Record:
    names, units, rates, samples = zip(*leads, strict=True)
    record = read_sampled(names, units, rates, samples, hints, kinds)
    complete = hints.leads is None and set(record.leads) == set(INDEPENDENT)
    return _with_limb_leads(record) if complete else record


def read_cart(path: Path, hints: Hints) -> Record:
    with path.open("rb") as file:
        head = file.read(_ISHNE_HEADER_BYTES)
    ishne = head.startswith(_ISHNE_MAGIC)
    parsed, notes = _parse_scp(path) if is_binary_cart(head) and not ishne else _parse(path)
    leads = parsed.leads
    if ishne:
        notes += _check_ishne(head, leads)
    exact = _exact_rate([parsed.raw_metadata, *(lead.annotations for lead in leads)])
    rates = [
        exact if exact and abs(exact - lead.sampling_rate) < 1 else lead.sampling_rate or None
        for lead in leads
    ]
    earliest = min(map(_first_sample, leads))
    named = [
        Lead(lead.label, lead.units or "counts", rate, _placed(lead, earliest))
        for lead, rate in zip(leads, rates, strict=True)
    ]
    is_mfer = parsed.source_format == "mfer"
    kinds = map(_mfer_kind, named, leads) if is_mfer else map(_cart_kind, named)
    record = _record_of(named, list(kinds), hints)
    record.notes += notes
    # Where a resting ECG has a date alone, ecgdatakit gives midnight.
    if (began := parsed.recording.date) and (ishne or began.time() != time()):
        record.start = began
    return record
