"""Signals as CSV or WFDB, which `read` opens with no option."""

import os
import re
import tempfile
import zlib
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.clock import of_day
from ecgnn.basics.files import atomic
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.readers.sources import as_record
from ecgnn.io.writers.tables import write_csv
from ecgnn.record import Record


def wfdb_name(name: str) -> str:
    """`name` in the characters that WFDB allows. A checksum keeps changed names apart."""
    safe = re.sub(r"[^-\w]", "_", name, flags=re.ASCII)
    return name if safe == name else f"{safe}-{zlib.crc32(os.fsencode(name)):08x}"


def check_signal_path(path: PathLike) -> Path:
    """The file that `write_record` would write for `path`."""
    target = Path(path)
    if target.suffix.lower() == ".csv":
        return target
    if target.suffix not in ("", ".hea", ".dat"):
        raise InputError(f"Cannot write {target.suffix} files. End the name in .csv or .hea.")
    if not re.fullmatch(r"[-\w]+", target.stem, re.ASCII):
        raise InputError(f"A WFDB name has only letters, digits, - and _, unlike {target.stem!r}.")
    return target.with_suffix(".hea")


def write_record(
    record: Record | ArrayLike,
    path: PathLike,
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    dates: bool = False,
) -> Path:
    """Write a signal as a file that `ecgnn.read` opens with no option.

    Parameters
    ----------
    record : Record or array
        The signal.
    path : path
        CSV if it ends in ``.csv``; WFDB if it ends in ``.hea``, ``.dat`` or nothing.
    fs : float, optional
        An array's sampling rate in Hz.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    dates : bool
        WFDB gets the time of day at which the record began. With this, it gets the date too.

    Returns
    -------
    Path
        The CSV file or the WFDB header.
    """
    target, record = check_signal_path(path), as_record(record, fs, leads, units)
    units = "mV" if record.calibrated else "counts"
    if target.suffix == ".hea":
        _write_wfdb(record, target, units, dates)
    else:
        rows = (
            [round(i / record.fs, 9), *(float(f"{x:.7g}") for x in row.tolist())]
            for i, row in enumerate(record.signal)
        )
        write_csv(target, ["time (s)", *(f"{lead} ({units})" for lead in record.leads)], rows)
    return target


def _write_wfdb(record: Record, header: Path, units: str, dates: bool) -> None:
    import wfdb

    count, start = len(record.leads), record.start
    tallest = np.nan_to_num(np.abs(record.signal)).max(axis=0)
    gains = np.minimum(10 ** np.floor(np.log10(32_000 / np.maximum(tallest, 1e-9))), 1e9)
    digital = np.nan_to_num(np.rint(record.signal * gains), nan=-32_768).astype(np.int16)
    with (
        atomic(header) as scratch,
        tempfile.TemporaryDirectory(prefix=".partial-", dir=scratch.parent) as folder,
    ):
        wfdb.wrsamp(
            header.stem, record.fs, [units] * count,
            [lead.encode("ascii", "replace").decode() for lead in record.leads],
            d_signal=digital, fmt=["16"] * count, adc_gain=gains.tolist(), baseline=[0] * count,
            write_dir=folder, base_time=start and of_day(start).replace(tzinfo=None),
            base_date=start.date() if dates and isinstance(start, datetime) else None,
        )  # fmt: skip
        os.replace(Path(folder) / f"{header.stem}.dat", header.with_suffix(".dat"))
        os.replace(Path(folder) / header.name, scratch)
