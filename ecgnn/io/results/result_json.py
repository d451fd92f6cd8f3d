"""A result as JSON, and back.

Version 2 adds to version 1 the provenance, the episodes, text columns of the beats and each
wave's amplitude. Its ``waves`` are null if the result has none. If asked, it also holds the
``median_beat``, ``measurements`` and ``features``. Version 3 adds the model's ``thresholds`` and
the beats' confidences, so that the windows of a stored result are judged as its summary was.
It also adds the findings of pacing and of ventricular rhythms.
``withheld_features``, the waves' ``corrected``, and the episodes' ``lead`` and ``depth_mv`` are
optional.
"""

import json
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from ecgnn._version import __version__
from ecgnn.basics.files import atomic, check_version
from ecgnn.basics.frames import DECIMALS
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import Waves
from ecgnn.errors import InputError
from ecgnn.io.text import read_text
from ecgnn.io.writers.tables import BLOCK_ROWS, json_array
from ecgnn.measure.median_beat import MedianBeat
from ecgnn.result import Result

RESULT_FORMAT = 3
_WAVE_TYPES = {"lead": "i2", "beat": "i4", "wave": "i1", "confidence": "f4", "amplitude_mv": "f4"}
# A value of the type that each column has, for a result with no beats.
_EMPTY_COLUMNS = {"beat_class": ""} | dict.fromkeys(("dominant", "in_af", "paced", "in_vt"), False)
_FACTS = ("name", "method", "fs", "leads", "n_samples", "summary")


def _write_column(file: BinaryIO, values: Array) -> None:
    for start in range(0, len(values), BLOCK_ROWS):
        block = values[start : start + BLOCK_ROWS]
        if block.dtype.kind in "fiub":
            text = json_array(block, DECIMALS if block.dtype == np.float32 else None)
        else:
            text = json.dumps(block.tolist(), separators=(",", ":")).encode()
        file.write(b"," + text[1:-1] if start else text[1:-1])


def _median_facts(beat: MedianBeat) -> dict[str, Any]:
    marks = {name: None if np.isnan(at) else at for name, at in beat._exact_marks.items()}
    units = "mV" if beat.calibrated else "counts"
    return {"units": units, "name": beat.name, "marks": marks, "beats": beat.beats}


def write_result_json(result: Result, path: PathLike, features: bool = False) -> None:
    """Write everything but the signal. `load_result` reads it back."""
    head = {"format": "ecgnn-result", "version": RESULT_FORMAT, "ecgnn": __version__}
    head |= {key: getattr(result, key) for key in (*_FACTS, "provenance")}
    head["thresholds"] = dict(result._thresholds)
    tables = {
        "episodes": result._episodes,
        "beats": result._beats,
        "st_mv": dict(zip(result.leads, result._st.T, strict=True)),
    }
    if result._has_waves:
        tables["waves"] = result._wave_columns
    else:
        head["waves"] = None
    if features:
        beat = result.median_beat
        head |= {"features": result.features, "median_beat": beat and _median_facts(beat)}
        head["withheld_features"] = result.withheld_features
        tables["measurements"] = result._measurements
        if beat is not None:
            tables["median_signal"] = dict(
                zip(beat.leads, beat.signal.T.astype(float), strict=True)
            )
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(json.dumps(head, allow_nan=False)[:-1].encode())
        for table, columns in tables.items():
            file.write(f',\n"{table}": {{'.encode())
            for i, (name, values) in enumerate(columns.items()):
                file.write(f"{',' if i else ''}\n {json.dumps(name)}: [".encode())
                _write_column(file, values)
                file.write(b"]")
            file.write(b"}")
        file.write(b"}\n")


def _beat_column(name: str, cells: list[Any]) -> Array:
    first = (
        cells[0] if cells else False if name.endswith("_corrected") else _EMPTY_COLUMNS.get(name)
    )
    return np.array(cells, type(first) if isinstance(first, bool | str) else float)


def _restore_features(result: Result, stored: dict[str, Any]) -> None:
    result.features, result.median_beat = dict(stored["features"]), None
    result.withheld_features = dict(stored.get("withheld_features", {}))
    shape = len(result.leads)
    result._measurements = {
        name: np.array(cells, float).reshape(shape)
        for name, cells in stored["measurements"].items()
    }
    if stored["median_beat"] is not None:
        signal = np.array([stored["median_signal"][lead] for lead in result.leads], float).T
        result.median_beat = MedianBeat(signal, result.fs, result.leads, **stored["median_beat"])


def _result(stored: dict[str, Any]) -> Result:
    beats = {name: _beat_column(name, cells) for name, cells in stored["beats"].items()}
    st = np.array([stored["st_mv"][lead] for lead in stored["leads"]], np.float32).T
    waves = {k: np.array(v, _WAVE_TYPES.get(k, "f8")) for k, v in (stored["waves"] or {}).items()}
    if stored["version"] == 1:
        stored |= {"provenance": {"version": stored.get("ecgnn")}, "episodes": {}}
    tables = (waves, beats | {"st": st}, stored["episodes"])
    if any(len({*map(len, table.values())}) > 1 for table in tables):
        raise ValueError("its columns differ in length")
    amplitudes = waves.pop("amplitude_mv", None)
    waves["by_person"] = waves.pop("corrected", np.zeros(len(waves.get("lead", ())))).astype(bool)
    result = Result(
        _waves=None if stored["waves"] is None else Waves(**waves), _beats=beats, _st=st,
        _episodes=stored["episodes"], _thresholds=dict(stored.get("thresholds", {})),
        **{key: stored[key] for key in (*_FACTS, "provenance")},
    )  # fmt: skip
    if amplitudes is not None:
        result._amplitudes = amplitudes
    if "features" in stored:
        _restore_features(result, stored)
    return result


def load_result(path: PathLike) -> Result:
    """Read a result from the JSON that ``ecgnn delineate --out`` or `write_result` wrote.

    Parameters
    ----------
    path : path
        The JSON file, of this release or an earlier one.

    Returns
    -------
    Result
        The result, without its signal.
    """
    try:
        stored = json.loads(read_text(Path(path)))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not JSON, or is truncated: {error}") from error
    if not isinstance(stored, dict) or stored.get("format") != "ecgnn-result":
        raise InputError(f"{path} is not an ecgnn result file.")
    check_version(stored.get("version"), RESULT_FORMAT, str(path))
    try:
        return _result(stored)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"{path} is a damaged result file: {error}") from error
