"""`read`: from a path to its format's reader, and to one recording of a file with several."""

import os
import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ecgnn.basics.clock import Start, given_start
from ecgnn.basics.leads import RANGE_MV
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.readers._archives import unpack_gzip, unpack_recording, zipped_recordings
from ecgnn.io.readers._arrays import matlab_variables, numpy_variables, record_from_matlab
from ecgnn.io.readers._carts import read_cart, read_xml
from ecgnn.io.readers._data_frames import read_parquet
from ecgnn.io.readers._delimited import read_xlsx
from ecgnn.io.readers._devices import read_acq, read_atc
from ecgnn.io.readers._dicom import read_dicom
from ecgnn.io.readers._edf import read_edf
from ecgnn.io.readers._fhir import fhir_names, read_fhir
from ecgnn.io.readers._hdf5 import hdf5_variables
from ecgnn.io.readers._identify import identify
from ecgnn.io.readers._lab_text import (
    count_labchart_blocks,
    read_acqknowledge,
    read_labchart,
    read_labsystem,
    read_opensignals,
    read_table,
)
from ecgnn.io.readers._labchart_matlab import count_blocks, is_labchart, read_block
from ecgnn.io.readers._pdf import pdf_names, read_pdf
from ecgnn.io.readers._row_recordings import ROW_RECORDINGS, read_row_recording, row_names
from ecgnn.io.readers._variables import Variables, record_from_variables, recording_names
from ecgnn.io.readers.channels import MAX_BYTES, Hints, check_fits
from ecgnn.io.readers.wfdb_records import read_wfdb
from ecgnn.record import Record

_EAGER_VALUES = 4_000_000  # a shorter record is loaded at once, so that its faults show at once
_WFDB_SIGNALS = (".dat", ".mat", ".xyz")
_READERS: dict[str, Callable[[Path, Hints], Record]] = {
    "WFDB": read_wfdb, "EDF": read_edf, "DICOM": read_dicom, "XML": read_xml,
    "ISHNE or SCP-ECG": read_cart, "AcqKnowledge": read_acq, "AliveCor ATC": read_atc,
    "FHIR": read_fhir, "Parquet": read_parquet, "xlsx": read_xlsx, "a table": read_table,
    "OpenSignals": read_opensignals, "LabChart": read_labchart,
    "AcqKnowledge text": read_acqknowledge, "LabSystem Pro": read_labsystem, "PDF": read_pdf,
    "MFER": read_cart, ROW_RECORDINGS: read_row_recording,
}  # fmt: skip
_VARIABLES = {"NumPy": numpy_variables, "MATLAB": matlab_variables, "HDF5": hdf5_variables}
_ARCHIVES = ("gzip", "zip")
_OF_ANY_SIZE = ("WFDB", "EDF", "HDF5", "NumPy", "zip")  # only a part is read at a time
_MAY_HOLD_SEVERAL = (*_VARIABLES, "zip", "FHIR", "LabChart", "PDF", ROW_RECORDINGS)
_UNSAFE_IN_NAME = re.compile(r"[^\w.-]+")
_LONGEST_NAME = 80
_SIZED_S = 30

_State = tuple[int, int, int]  # a file's size and times of change, which outdate what is cached


def wfdb_header(path: Path) -> Path | None:
    """The header of a WFDB header, signal file or record name; None if it is no WFDB record."""
    if path.suffix.lower() == ".hea":
        return path
    beside = path.with_name(path.name + ".hea")
    if path.is_file() and path.suffix.lower() in _WFDB_SIGNALS:
        beside = path.with_suffix(".hea")
    elif path.is_file():
        return None
    return beside if beside.is_file() else None


def _state(path: Path) -> _State:
    status = path.stat()
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _format_of(path: Path) -> tuple[Path, str]:
    """The file to open for `path`, and its format."""
    header = wfdb_header(path) if path.name else None
    path = header or path
    if not path.is_file():
        raise InputError(
            "This is a folder. Name a recording in it."
            if path.is_dir()
            else "There is no such file."
        )
    size = path.stat().st_size
    if size == 0:
        raise InputError("The file is empty.")
    format = "WFDB" if header else identify(path)
    if size > MAX_BYTES and format not in _OF_ANY_SIZE:
        raise InputError(
            f"The file has {size / 2**30:.1f} GiB; the limit for this format is 1 GiB. "
            "Convert it to WFDB or EDF, which are read in chunks."
        )
    return path, format


@lru_cache(maxsize=1)
def _kept_variables(path: Path, format: str, state: _State) -> Variables:
    """The last file of several recordings is kept, so that each does not load it again."""
    return _VARIABLES[format](path)


@lru_cache(maxsize=4)
def _zipped(path: Path, state: _State) -> list[tuple[str, str]]:
    return zipped_recordings(path)


def _stem(name: str) -> str:
    return Path(name[:-3] if name.lower().endswith(".gz") else name).stem


def _safe_and_unique(names: list[str]) -> list[str]:
    """Names that can be part of a file's. If any two would clash, all get their index."""
    safe = [_UNSAFE_IN_NAME.sub("_", name)[-_LONGEST_NAME:].strip("._") for name in names]
    if all(safe) and len({name.casefold() for name in safe}) == len(safe):
        return safe
    return [f"{index}-{name}".strip("-") for index, name in enumerate(safe)]


def _blocks(count: int) -> list[str]:
    return [f"block{n + 1}" for n in range(count)]


@lru_cache(maxsize=4)
def _names(path: Path, format: str, state: _State) -> list[str] | None:
    names: list[str] | None
    if format == "zip":
        names = [_stem(name) for _, name in _zipped(path, state)]
    elif format == "FHIR":
        names = fhir_names(path)
    elif format == "PDF":
        names = pdf_names(path)
    elif format == ROW_RECORDINGS:
        names = row_names(path)
    elif format == "LabChart":
        names = _blocks(count_labchart_blocks(path))
    else:
        variables = _VARIABLES[format](path)
        labchart = is_labchart(variables)
        names = _blocks(count_blocks(variables)) if labchart else recording_names(variables)
    return _safe_and_unique(names) if names and len(names) > 1 else None


def recordings_in(path: PathLike) -> list[str] | None:
    """List the recordings of a file that holds several.

    Such files are zip archives, FHIR Bundles, LabChart exports of several blocks, PDFs of
    separate ECGs, tables with a recording in each row, and HDF5, MATLAB or NumPy files with
    an ``(n, samples, leads)`` array or a group for each recording.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    list of str or None
        A name for each recording, in the order of `read`'s `index`. None for a file with one
        recording, and for one that cannot be read.

    Examples
    --------
    >>> from pydicom import examples
    >>> recordings_in(examples.get_path("waveform")) is None
    True
    """
    if os.fspath(path).endswith(".hea"):
        return None
    try:
        file, format = _format_of(Path(path).expanduser().absolute())
        names = _names(file, format, _state(file)) if format in _MAY_HOLD_SEVERAL else None
    except Exception:  # reading it will name the cause
        return None
    return names and list(names)


def _read_packed(path: Path, format: str, hints: Hints, outer: tuple[str, ...]) -> Record:
    if format in outer or "gzip" in outer:
        raise InputError("This is an archive within an archive. Unpack it first.")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        if format == "gzip":
            file, hints = unpack_gzip(path, Path(folder)), replace(hints, archive=path)
        else:
            places = _zipped(path.absolute(), _state(path))
            place = places[0]
            if len(places) > 1:
                place, hints = places[hints.position(len(places))], replace(hints, index=None)
            file = unpack_recording(path, place, Path(folder))
        try:
            record = _open(file, hints, (*outer, format))
        except InputError as error:
            if hints.index is None and (names := recordings_in(file)):
                raise InputError(
                    f"It holds {len(names)} recordings in one packed file. Unpack it first."
                ) from error
            raise
        check_fits(record.n_samples * len(record.leads))
        # A copy, since the samples may be mapped from a file that is about to go.
        record._signal, record._loader = record.signal.copy(), None
    return record


def _read_format(path: Path, format: str, hints: Hints, outer: tuple[str, ...]) -> Record:
    if format in _ARCHIVES:
        return _read_packed(path, format, hints, outer)
    if format in _VARIABLES:
        # A .npy is mapped, which is quick, and which would lock it on Windows if it were kept.
        if hints.index is None or outer or path.suffix == ".npy":
            variables = _VARIABLES[format](path)
        else:
            variables = _kept_variables(path.absolute(), format, _state(path))
        if is_labchart(variables):
            return read_block(variables, hints)
        if format == "MATLAB":
            return record_from_matlab(variables, path, hints)
        return record_from_variables(variables, hints)
    if format not in _MAY_HOLD_SEVERAL:
        hints.position(1)
    return _READERS[format](path, hints)


def _open(path: Path, hints: Hints, outer: tuple[str, ...] = ()) -> Record:
    """`outer` names the archives that `path` came out of."""
    format = "an ECG"
    try:
        path, format = _format_of(path)
        with np.errstate(invalid="ignore", over="ignore"):  # damaged bytes can be any number
            record = _read_format(path, format, hints, outer)
        if record.n_samples * len(record.leads) <= _EAGER_VALUES:
            _ = record.signal
    except (InputError, ImportError):
        raise
    except PermissionError as error:
        raise InputError(f"{error.strerror}.") from error
    except MemoryError as error:
        raise InputError("It does not fit in memory. Convert it to WFDB or EDF.") from error
    except Exception as error:
        # The parsers underneath fail in their own ways, on damaged files and on rare valid ones.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(
            f"It cannot be read as {format} ({reason}). It is truncated or damaged, or a variant "
            "that ecgnn does not know: export it again, as EDF or CSV if you can."
        ) from error
    record.name = _stem(path.name)
    if hints.start is not None and (record.start is None or not hints.fallback):
        record.start = hints.start
    if hints.index is not None and format in _MAY_HOLD_SEVERAL and not outer:
        if names := _names(path.absolute(), format, _state(path)):
            record.name += f"-{names[hints.index]}"
    return record


def _is_of_no_ecgs_size(record: Record) -> bool:
    start = record.window(0, round(_SIZED_S * record.fs))
    tallest = np.fmax.reduce(np.fmax.reduce(start) - np.fmin.reduce(start))
    return record.calibrated and tallest > 0 and not RANGE_MV[0] <= tallest <= RANGE_MV[1]


def read_with(path: PathLike, hints: Hints, index: int | None = None) -> Record:
    """`read`, with its options in one object. `index` overrules that of the `hints`."""
    file, hints = Path(path).expanduser(), hints if index is None else replace(hints, index=index)
    try:
        record = _open(file, hints)
        if hints.fallback and hints.units and _is_of_no_ecgs_size(record):
            overruled = _open(file, replace(hints, overrule=True))
            return record if _is_of_no_ecgs_size(overruled) else overruled
        return record
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def read(
    path: PathLike,
    fs: float | None = None,
    units: str | None = None,
    *,
    leads: Sequence[str] | None = None,
    columns: Sequence[str] | None = None,
    index: int | None = None,
    start: Start | str | None = None,
) -> Record:
    """Read an ECG in any format of docs/formats.md.

    Parameters
    ----------
    path : path
        The file. A WFDB record may be named with or without its extension.
    fs : float, optional
        The sampling rate in Hz, for a file that does not give one.
    units : str, optional
        ``mV`` (assumed), ``uV``, ``V``, ``nV`` or ``counts``. It overrules the file's own.
    leads : sequence of str, optional
        The channels to read. By default, the ECG leads; ``record.notes`` names the others.
    columns : sequence of str, optional
        A name for each column of a file that has no header, such as ``["I", "II", "-aVR"]``.
    index : int, optional
        Which recording to read, from 0, if the file holds several. `ecgnn.io.recordings_in`
        lists them.
    start : datetime, time or str, optional
        When the recording began, such as ``"08:30:00"``. It overrules the file's own.

    Returns
    -------
    Record
        In millivolts. The samples of a long WFDB or EDF file are read when they are needed.

    Raises
    ------
    InputError
        If the file cannot be read, or contradicts `fs`.

    Examples
    --------
    >>> from pydicom import examples
    >>> record = read(examples.get_path("waveform"))
    >>> record.fs, record.signal.shape
    (1000.0, (10000, 12))
    """
    return read_with(
        path, Hints(fs, units, leads, columns=columns, start=given_start(start)), index
    )
