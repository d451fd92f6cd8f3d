"""One way from whatever a caller holds to a `Record`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ecgnn.basics.clock import later
from ecgnn.errors import InputError
from ecgnn.io.readers._data_frames import record_from_frame
from ecgnn.io.readers._names import Kind
from ecgnn.io.readers.channels import Hints, read_leads
from ecgnn.io.readers.dispatch import read_with
from ecgnn.io.readers.wfdb_records import record_from_wfdb
from ecgnn.record import Record, _as_record

_MNE_VOLTS = 107  # FIFF_UNIT_V
_MNE_MAY_BE_ECG = ("eeg", "misc", "bio")  # what its readers call a channel of unknown kind


def is_read_elsewhere(source: Any) -> bool:
    """Whether this is one recording that wfdb or MNE has read. Neither is imported to find out."""
    return any(hasattr(source, x) for x in ("to_legacy_record", "sig_name", "get_channel_types"))


def _record_from_mne(raw: Any, hints: Hints) -> Record:
    """The channels of type ``ecg``, or else those that their names or samples show to be leads."""
    if not hasattr(raw, "n_times"):
        raise InputError(f"Expected an MNE Raw, not {type(raw).__name__}.")
    types = raw.get_channel_types()
    possible = () if "ecg" in types else _MNE_MAY_BE_ECG
    kinds: list[Kind | None] = [
        "ecg" if kind == "ecg" else None if kind in possible else "other" for kind in types
    ]
    units = ["V" if channel["unit"] == _MNE_VOLTS else "counts" for channel in raw.info["chs"]]

    def build(chosen: list[int], leads: list[str], hints: Hints) -> Record:
        scales, calibrated = hints.scales([units[i] for i in chosen])
        signal = raw.get_data(picks=chosen).T * scales
        return Record(
            signal, hints.rate(raw.info["sfreq"]), leads, "mV" if calibrated else "counts"
        )

    record = read_leads(raw.ch_names, units, hints, build, kinds)
    record.name = Path(raw.filenames[0] or "").stem if raw.filenames else ""
    if measured := raw.info.get("meas_date"):  # MNE calls every file's clock UTC
        record.start = later(measured.replace(tzinfo=None), raw.first_time)
    return record


def as_record(
    source: Any,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
) -> Record:
    """The record behind the arguments that `delineate` and every other public entry point takes.

    A DataFrame's columns are read like those of a CSV file. A `Record` is returned as it is.
    """
    if isinstance(source, str | bytes | os.PathLike):
        return read_with(os.fsdecode(source), Hints(fs, units, leads))
    if is_read_elsewhere(source):
        convert = _record_from_mne if hasattr(source, "ch_names") else record_from_wfdb
        return convert(source, Hints(fs, units, leads))
    if hasattr(source, "columns") and hasattr(source, "iloc") and leads is None:
        if all(isinstance(name, str) for name in source.columns):
            return record_from_frame(source, Hints(fs, units))
    return _as_record(source, fs, leads, units)
