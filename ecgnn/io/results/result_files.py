"""The files of a result: which there are, and what they are called."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import NO_BEAT, WAVES
from ecgnn.errors import InputError
from ecgnn.io.results import aecg
from ecgnn.io.results.beat_annotations import write_beat_annotations
from ecgnn.io.results.result_json import write_result_json
from ecgnn.io.writers.annotations import annotation_extensions as annotation_extensions
from ecgnn.io.writers.annotations import write_annotation_file, write_wave_marks
from ecgnn.io.writers.signal_files import wfdb_name, write_record
from ecgnn.io.writers.tables import as_text as as_text
from ecgnn.io.writers.tables import write_columns
from ecgnn.io.writers.tables import write_csv as write_csv
from ecgnn.result import _POSITIONS, _WINDOW_SECONDS, Result

OUTPUT_FORMATS = ("json", "csv", "wfdb", "median", "features", "aecg")
_JSON, _MEASUREMENTS = ".json", ".measurements.csv"
_TABLES = ("waves", "beats", "episodes", "windows", "hours", "nn")
# What follows a result's name in the files of the formats that a user's own files could look like.
ENDINGS = {
    "json": (_JSON,),
    "csv": tuple(f".{name}.csv" for name in _TABLES),
    "features": (_JSON, _MEASUREMENTS),
    "aecg": (aecg.ENDING,),
}
_WHOLE_NUMBERS = ("beat", "onset", "peak", "offset", *_POSITIONS)
_MEDIAN_SYMBOLS = {
    "p_onset": "(", "p_offset": ")", "qrs_onset": "(", "r_peak": "N", "qrs_offset": ")",
    "t_offset": ")",
}  # fmt: skip


def _remove_stale(path: PathLike) -> None:
    """Remove a file that this result does not have: an earlier result's would pass for it."""
    if os.path.isfile(path):
        Path(path).unlink(missing_ok=True)


def _write_tables(result: Result, base: Path, window: float) -> list[Path]:
    waves = result._waves
    tables, paths = {}, []
    if result._has_waves:
        tables["waves"] = result._wave_columns | {
            "lead": np.array([*result.leads, "all"], object)[waves.lead],
            "beat": np.where(waves.beat == NO_BEAT, np.nan, waves.beat),
            "wave": np.array(WAVES, object)[waves.wave],
        }
    st = {f"st_{lead}_mv": result._st[:, i] for i, lead in enumerate(result.leads)}
    tables["beats"] = {"beat": np.arange(len(result._st))} | result._beats | st
    if len(result._episodes["kind"]):
        tables["episodes"] = result._episode_columns
    if result.n_samples > window * result.fs:
        tables["windows"] = result._window_columns(window)
    if result.n_samples > _WINDOW_SECONDS * result.fs:
        _, hours, whole = result._holter_columns
        period = np.array(["hour"] * len(hours["day"]) + ["whole"])
        rows = {name: np.concatenate([hours[name], whole[name]]) for name in hours}
        tables["hours"] = {"period": period, **rows}
        tables["nn"] = result._nn_columns
    for name, ending in zip(_TABLES, ENDINGS["csv"], strict=True):
        if name in tables:
            paths.append(Path(f"{base}{ending}"))
            write_columns(paths[-1], tables[name], _WHOLE_NUMBERS)
        else:
            _remove_stale(f"{base}{ending}")
    return paths


def _write_annotations(result: Result, base: Path) -> list[Path]:
    extensions = annotation_extensions(result.leads) if result._has_waves else []
    paths = [
        write_wave_marks(Path(f"{base}.{extension}"), result._waves.of_lead(lead), result.fs)
        for lead, extension in enumerate(extensions)
    ]
    return paths + write_beat_annotations(result, base)


def _write_median(result: Result, base: Path) -> list[Path]:
    beat = result.median_beat
    header = base.with_name(f"{wfdb_name(base.name)}_median.hea")
    paths = [header, header.with_suffix(".dat"), header.with_suffix(".atr")]
    if beat is None:
        for path in paths:
            _remove_stale(path)
        return []
    write_record(beat, header)
    marks = {name: at for name, at in beat.marks.items() if at is not None}
    names = [name for name in _MEDIAN_SYMBOLS if name in marks]
    samples = np.maximum.accumulate([marks[name] for name in names])
    symbols = [_MEDIAN_SYMBOLS[name] for name in names]
    write_annotation_file(paths[-1], samples, symbols, beat.fs, aux_note=names)
    return paths


def write_result(
    result: Result,
    base: PathLike,
    formats: Sequence[str] = ("json", "csv"),
    *,
    window: float = _WINDOW_SECONDS,
    trial: str | None = None,
    subject: str | None = None,
    timepoint: str | None = None,
) -> list[Path]:
    """Write a result's files.

    Parameters
    ----------
    result : Result
        What to write.
    base : path
        The files' path without an extension.
    formats : sequence of str
        ``json`` is ``<base>.json``. ``csv`` is ``<base>.waves.csv`` and ``<base>.beats.csv``, with
        ``<base>.episodes.csv`` if there are episodes and ``<base>.windows.csv`` if there is more
        than one window. Over five minutes it also gives ``<base>.hours.csv`` and
        ``<base>.nn.csv``. ``aecg`` is the HL7 annotated ECG ``<base>.aecg.xml``.
        ``wfdb`` is one annotation file per lead, ``<base>.ii`` and so on, as in
        LUDB, and ``<base>.cls`` with the beat classes and the rhythm. ``median`` is the median
        beat as the WFDB record ``<base>_median``, if there is one. ``features`` is
        ``<base>.measurements.csv``, and the JSON with the median beat, the measurements and the
        features in it. A result that was made with ``waves=False`` has no files for each lead.
    window : float
        The length in seconds of each row of ``<base>.windows.csv``.
    trial, subject, timepoint : str, optional
        What an aECG says of the study.

    Returns
    -------
    list of Path
        The files that were written.
    """
    formats, base = check_formats(formats), Path(base)
    paths = []
    if "aecg" in formats:
        study = aecg.Study(trial, subject, timepoint)
        paths.append(aecg.write_aecg(result, f"{base}{aecg.ENDING}", study))
    if "median" in formats:
        paths += _write_median(result, base)
    if "features" in formats:
        paths.append(Path(f"{base}{_MEASUREMENTS}"))
        write_columns(paths[-1], {"lead": np.array(result.leads)} | result._measurements)
    if "csv" in formats:
        paths += _write_tables(result, base, window)
    if "wfdb" in formats:
        paths += _write_annotations(result, base)
    if "json" in formats or "features" in formats:
        paths.append(Path(f"{base}{_JSON}"))
        write_result_json(result, paths[-1], "features" in formats)
    return paths


def check_formats(formats: Sequence[str]) -> list[str]:
    formats = [formats] if isinstance(formats, str) else list(formats)
    for name in formats:
        if name not in OUTPUT_FORMATS:
            raise InputError(f"Unknown format {name!r}. Choose from {', '.join(OUTPUT_FORMATS)}.")
    return formats
