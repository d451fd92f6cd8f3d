"""A pandas DataFrame, read like a table."""

from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import names_time
from ecgnn.io.readers._columns import Column, Title, split_unit
from ecgnn.io.readers._long_table import label_codes, record_from_table
from ecgnn.io.readers.channels import Hints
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
            columns.append(Column(Title("time", seconds) if seconds else title, values))
        else:
            labels: dict[str, int] = {}
            codes = label_codes(series.astype(str).fillna("").tolist(), labels)
            columns.append(Column(title, codes, list(labels)))
    if all(column.labels is not None for column in columns):
        raise InputError("The table has no column of numbers. Give it one column for each lead.")
    return record_from_table(columns, stated_fs, hints)
