"""DICOM waveforms."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.clock import later, stated_start
from ecgnn.basics.leads import STANDARD, standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._third_party import silenced
from ecgnn.io.readers.channels import Hints, at_common_rate, check_fits, read_leads
from ecgnn.record import Record

# The SCP-ECG lead numbers, which both of DICOM's coding schemes end in.
_CODES = {"1": "I", "2": "II", "61": "III", "62": "aVR", "63": "aVL", "64": "aVF", "65": "-aVR"}
_CODES |= {str(n + 2): f"V{n}" for n in range(1, 7)}
_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
_BEAT_LABEL = re.compile(r"median|averag|represent|template|beat", re.I)
_LONGEST_BEAT_S = 2.0


def _name(channel: Any) -> str:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code, meaning = str(source.get("CodeValue", "")), str(source.get("CodeMeaning", ""))
    known = _CODES.get(code.removeprefix("5.6.3-9-").removeprefix("2:"))
    return standard_name(meaning) or known or str(channel.get("ChannelLabel") or meaning)


def _units(channel: Any) -> str:
    units = channel.get("ChannelSensitivityUnitsSequence")
    return str(units[0].CodeValue) if units and channel.get("ChannelSensitivity") else ""


def _padding(codes: Array, value: int, fs: float) -> Array:
    """Where `value` means "no sample"."""
    padded = codes == value
    if value == 0:
        # Zero is also a real value. It is padding only in a run that reaches an end.
        lead_in = np.logical_and.accumulate(padded, axis=0)
        run_out = np.logical_and.accumulate(padded[::-1], axis=0)[::-1]
        padded = lead_in & (lead_in.sum(axis=0) > fs / 2) | run_out & (run_out.sum(axis=0) > fs / 2)
    return padded


@dataclass
class _Strip:
    """One channel of one multiplex group."""

    name: str
    unit: str
    fs: float
    start: float  # seconds
    values: Array

    @property
    def end(self) -> float:
        return self.start + len(self.values) / self.fs


def _seconds(group: Any) -> float:
    return int(group.get("NumberOfWaveformSamples") or 0) / float(group.SamplingFrequency)


def _rhythm_groups(groups: list[Any]) -> list[Any]:
    """The groups of the recording, longest first, without the cart's median beats."""
    groups = sorted(groups, key=lambda group: -_seconds(group))
    longest = _seconds(groups[0])

    def is_beat(group: Any) -> bool:
        label, seconds = str(group.get("MultiplexGroupLabel") or ""), _seconds(group)
        if seconds == longest or "rhythm" in label.lower():
            return False
        derived = group.get("WaveformOriginality") == "DERIVED" and 2 * seconds < longest
        return bool(_BEAT_LABEL.search(label)) or derived or seconds < _LONGEST_BEAT_S

    return [group for group in groups if not is_beat(group)]


def _strips(group: Any, byte_order: str) -> list[_Strip]:
    if "WaveformData" not in group:
        raise InputError("The file is truncated: its waveform has no samples.")
    if group.WaveformSampleInterpretation not in _TYPES:
        raise InputError(
            f"DICOM samples of type {group.WaveformSampleInterpretation} are not read. "
            "Export the ECG with 16-bit samples."
        )
    channels = list(group.ChannelDefinitionSequence)
    kind = np.dtype(byte_order + _TYPES[group.WaveformSampleInterpretation])
    samples, count = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    held = len(group.WaveformData) // (kind.itemsize * count)
    if held < samples or count != len(channels):
        raise InputError(
            f"The file is truncated or corrupt: it claims {samples} samples of {count} leads, "
            f"but holds {held} of {len(channels)}."
        )
    fs = float(group.SamplingFrequency)
    codes = np.frombuffer(group.WaveformData, kind, samples * count).reshape(-1, count)
    sensitivity, correction, baseline = (
        np.array([float(channel.get(key) or default) for channel in channels])
        for key, default in (
            ("ChannelSensitivity", 1), ("ChannelSensitivityCorrectionFactor", 1),
            ("ChannelBaseline", 0),
        )
    )  # fmt: skip
    signal = codes * sensitivity * correction + baseline
    if group.get("WaveformPaddingValue"):
        signal[_padding(codes, np.frombuffer(group.WaveformPaddingValue, kind, 1)[0], fs)] = np.nan
    start = float(group.get("MultiplexGroupTimeOffset") or 0) / 1000
    return [
        _Strip(_name(channel), _units(channel) or "counts", fs, start, values)
        for channel, values in zip(channels, signal.T, strict=True)
    ]


def _by_channel(groups: list[list[_Strip]]) -> list[list[_Strip]]:
    """Each channel's strips. Groups may share out the leads, the time, or both."""
    channels: list[list[_Strip]] = []
    for group in groups:
        earlier = list(channels)
        for strip in group:
            # Two strips of one vague name, such as "ECG", that cover the same time are two leads.
            same = next((c for c in earlier if c[0].name == strip.name and _joins(c, strip)), None)
            if same is None:
                channels.append([strip])
            else:
                same.append(strip)
                earlier = [channel for channel in earlier if channel is not same]
    if all(channel[0].name in STANDARD for channel in channels) and len(groups) > 1:
        channels.sort(key=lambda channel: STANDARD.index(channel[0].name))
    return channels


def _joins(channel: list[_Strip], strip: _Strip) -> bool:
    apart = all(strip.start >= s.end - 1 / s.fs or s.start >= strip.end - 1 / s.fs for s in channel)
    return apart or standard_name(strip.name) is not None


def _is_hidden(strip: _Strip, first: _Strip) -> bool:
    """Whether `first` takes the very place of a strip that has other samples."""
    same_place = (strip.start, strip.end, strip.fs) == (first.start, first.end, first.fs)
    return same_place and not np.array_equal(strip.values, first.values, equal_nan=True)


def is_dicom(head: bytes) -> bool:
    """With no preamble, a file starts with an element of group 2 or 8, and names a DICOM class."""
    bare = head.startswith((b"\2\0", b"\x08\0")) and b"1.2.840.10008." in head
    return bare or head[128:132] == b"DICM"


def read_dicom(path: Path, hints: Hints) -> Record:
    import pydicom

    with silenced():  # about identifiers, which are not read
        dataset = pydicom.dcmread(path, force=True)
        if not dataset.get("WaveformSequence"):
            pictured = "PixelData" in dataset or "EncapsulatedDocument" in dataset
            raise InputError(
                "This DICOM file holds a picture or a PDF. Export the ECG as a DICOM waveform."
                if pictured
                else "This DICOM file has no waveform: it is of another kind, or is truncated."
            )
        byte_order = ">" if dataset.original_encoding[1] is False else "<"
        content_time = f"{dataset.get('ContentDate')}{dataset.get('ContentTime')}"
        start = stated_start(dataset.get("AcquisitionDateTime")) or stated_start(content_time)
        groups = _rhythm_groups(list(dataset.WaveformSequence))
        channels = _by_channel([_strips(group, byte_order) for group in groups])

    def build(chosen: list[int], leads: list[str], hints: Hints) -> Record:
        # The longest strip of a lead is written last, so it stands where two overlap.
        strips = [(lead, s) for lead, i in enumerate(chosen) for s in reversed(channels[i])]
        fastest, origin = max(s.fs for _, s in strips), min(s.start for _, s in strips)
        fs = hints.rate(fastest)
        scales, calibrated = hints.scales([strip.unit for _, strip in strips])
        spans = [
            (round((s.start - origin) * fastest), round(len(s.values) * fastest / s.fs))
            for _, s in strips
        ]
        length = max(first + count for first, count in spans)
        check_fits(length * len(chosen))
        signal = np.full((length, len(chosen)), np.nan, np.float32)
        for (lead, strip), scale, (first, count) in zip(strips, scales, spans, strict=True):
            signal[first : first + count, lead] = at_common_rate([strip.values * scale], count)[
                :, 0
            ]
        units = "mV" if calibrated else "counts"
        return Record(signal, fs, leads, units, start=later(start, origin))

    names, units = [c[0].name for c in channels], [c[0].unit for c in channels]
    record = read_leads(names, units, hints, build)
    if any(_is_hidden(later, c[0]) for c in channels if c[0].name in record.leads for later in c):
        record.notes.append(
            "part_left_out: The file holds different samples of a lead for the same time, as when "
            "its multiplex groups lack time offsets. Only the first group's are read."
        )
    return record
