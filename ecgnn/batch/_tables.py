"""A run's table, written row by row: ``summary.csv``, or the features as CSV, Parquet or NumPy."""

import os
from collections.abc import Iterable, Iterator, Sequence
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import atomic
from ecgnn.basics.summary_text import predicted_columns
from ecgnn.basics.types import PathLike
from ecgnn.batch._work import Row
from ecgnn.core.intervals import UNCERTAINTIES
from ecgnn.core.rhythm import CLASS_COUNTS
from ecgnn.errors import InputError
from ecgnn.io.readers.extras import how_to_install
from ecgnn.io.writers.tables import write_arrays, write_csv
from ecgnn.labels.table import Review
from ecgnn.result import _PROVENANCE

_NAMING = ("file", "error")
_FACTS = ("fs", "seconds", "leads")
# New columns go last, so that a script which counts columns keeps working.
_SUMMARY = (
    *_NAMING, *_FACTS, "beats", "dominant_beats", "heart_rate_bpm",
    "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "qtc_bazett_ms", "qtc_framingham_ms",
    "qtc_hodges_ms", "qrs_axis_deg", "warnings",
    *UNCERTAINTIES.values(), "qt_rr_slope", "qtc_individual_ms", "readable_share", "af_burden",
    *CLASS_COUNTS.values(), "af_episodes", "ventricular_runs", "pauses", "blocked_p_waves",
    *_PROVENANCE, "withheld", "paced_beats", "fastest_run_bpm", "ventricular_fibrillation_s",
    *Review._fields, "qt_rr_ms", "st_shifts", "start_time", "start_date",
)  # fmt: skip
_TEXT = (*_NAMING, "warnings", *_PROVENANCE, *Review._fields)
_PARQUET_ROWS = 1000  # in memory at a time


def _cells(rows: Iterable[Row], header: Sequence[str], features: Sequence[str]) -> Iterator[Any]:
    for row in rows:
        flat = row | row.get("provenance", {}) | {"warnings": " | ".join(row.get("warnings", ()))}
        flat.setdefault("review_status", None if row["error"] else Review().review_status)
        flat["withheld"] = " | ".join(map(": ".join, row.get("withheld", {}).items()))
        flat |= predicted_columns(row.get("predictions", {}))
        flat.update(zip(features, row.get("features", ()), strict=False))
        yield [flat.get(name) for name in header]


def write_summary(path: Path, rows: Iterable[Row], predicted: Sequence[str]) -> None:
    """Write ``summary.csv``. `predicted` are the columns of the model's head."""
    header = (*_SUMMARY, *predicted)
    write_csv(path, header, _cells(rows, header, ()))


def check_table_path(path: PathLike) -> Path:
    """The feature table's absolute path, once it is known that its format can be written."""
    table = Path(os.path.abspath(path))
    if table.suffix.lower() not in (".csv", ".parquet", ".npz") or table.is_dir():
        raise InputError(f"--out must be a .csv or a .parquet file, or an .npz, not {path}.")
    if table.suffix.lower() == ".parquet" and find_spec("pyarrow") is None:
        raise InputError(f"Write a .csv, for Parquet needs pyarrow. {how_to_install('formats')}")
    return table


def _write_parquet(path: Path, header: Sequence[str], cells: Iterator[Any]) -> None:
    import pyarrow as pa
    from pyarrow import parquet

    def column(name: str, values: Sequence[Any]) -> Any:
        if name not in _TEXT:
            return pa.array(values, pa.float64())
        # A file's name may hold bytes that are no text.
        return pa.array([v.encode(errors="replace") if v else None for v in values], pa.string())

    schema = pa.schema([(name, column(name, []).type) for name in header])
    with (
        atomic(path) as scratch,
        scratch.open("wb") as file,
        parquet.ParquetWriter(file, schema) as writer,
    ):
        while block := list(islice(cells, _PARQUET_ROWS)):
            columns = list(map(column, header, zip(*block, strict=True)))
            writer.write_table(pa.table(columns, schema=schema))


def _write_numpy(path: Path, features: Sequence[str], rows: Iterable[Row]) -> None:
    """The matrix ``values`` with its ``columns``, and the text of each row."""
    text = (*_NAMING, "warnings", "model_hash")
    texts, values = [], []
    for cells in _cells(rows, (*text, *features), features):
        texts.append([cell or "" for cell in cells[: len(text)]])
        values.append(np.array(cells[len(text) :], np.float32))
    arrays = {"values": np.array(values), "columns": np.array(features)}
    write_arrays(path, arrays | dict(zip(("name", *text[1:]), np.array(texts).T, strict=True)))


def write_feature_table(path: Path, features: Sequence[str], rows: Iterable[Row]) -> None:
    """Write the table of ``features`` or ``embed``, in the format that its extension names."""
    if path.suffix.lower() == ".npz":
        return _write_numpy(path, features, rows)
    header = (*_NAMING, *_FACTS, *features, "warnings", *_PROVENANCE, *Review._fields)
    write = write_csv if path.suffix.lower() == ".csv" else _write_parquet
    return write(path, header, _cells(rows, header, features))
