"""A pandas DataFrame or a Parquet file, read like a table."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.clock import stated_start
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import names_time
from ecgnn.io.readers._columns import Column, Title, split_unit
from ecgnn.io.readers._long_table import label_codes, record_from_table
from ecgnn.io.readers._names import RATE
from ecgnn.io.readers._third_party import optional
from ecgnn.io.readers.channels import MAX_BYTES, Hints, check_fits
from ecgnn.record import Record


def _numbers(series: Any) -> tuple[Array, str | None] | None:
    """A pandas column as floats, with the unit of times; None if it holds no numbers."""
    if series.dtype.kind in "mM":
        since_first = series - series.dropna().iloc[0] if series.notna().any() else None
        return None if since_first is None else (since_first.dt.total_seconds().to_numpy(), "s")
    try:
        return series.to_numpy(float, na_value=np.nan), None
    except (TypeError, ValueError):
        return None


def record_from_frame(frame: Any, hints: Hints, stated_fs: float | None = None) -> Record:
    """The record in a DataFrame. Its index counts only if it holds times."""
    labelled = list(frame.items())
    index_name = str(frame.index.name or "")
    if frame.index.dtype.kind in "mM" or (index_name and names_time(*split_unit(index_name))):
        labelled.insert(0, (index_name, frame.index.to_series()))
    columns = []
    for label, series in labelled:
        named = isinstance(label, str) and not label.isdigit()
        title = Title(*split_unit(label)) if named else Title()
        if read := _numbers(series):
            values, seconds = read
            start = stated_start(series.dropna().iloc[0]) if series.dtype.kind == "M" else None
            columns.append(
                Column(Title("time", seconds, start=start) if seconds else title, values)
            )
        else:
            labels: dict[str, int] = {}
            codes = label_codes(series.astype(str).fillna("").tolist(), labels)
            columns.append(Column(title, codes, list(labels)))
    if all(column.labels is not None for column in columns):
        raise InputError("The table has no column of numbers. Give it one column for each lead.")
    return record_from_table(columns, stated_fs, hints)


_BYTES_A_VALUE = 8


def _stated_rate(metadata: dict[bytes, bytes]) -> float | None:
    """The rate in the file's metadata, or in the ``attrs`` of the DataFrame that it was."""
    stated = {key.decode(errors="replace"): value for key, value in metadata.items()}
    stated |= json.loads(stated.get("PANDAS_ATTRS", "{}"))
    return next((float(value) for key, value in stated.items() if RATE.fullmatch(key)), None)


def read_parquet(path: Path, hints: Hints) -> Record:
    parquet = optional("pyarrow.parquet", "Parquet")
    with path.open("rb") as raw, parquet.ParquetFile(raw) as file:
        about = file.metadata
        nested = any(field.type.num_fields for field in file.schema_arrow)
        if nested:
            raise InputError(
                "This Parquet table has lists in its cells. Save each recording with a column for "
                "each lead, or all as one (n, samples, leads) array in HDF5."
            )
        check_fits(about.num_rows * about.num_columns * _BYTES_A_VALUE / 2)
        if sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups)) > MAX_BYTES:
            raise InputError("It unpacks to more than the limit of 1 GiB. Use WFDB or EDF.")
        frame = file.read(use_threads=False).to_pandas(use_threads=False)
    return record_from_frame(frame, hints, _stated_rate(about.metadata or {}))
