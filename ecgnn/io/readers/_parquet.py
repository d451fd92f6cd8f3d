"""Parquet tables, with one column for each channel."""

import json
from pathlib import Path

from ecgnn.errors import InputError
from ecgnn.io.readers._data_frames import record_from_frame
from ecgnn.io.readers._names import RATE
from ecgnn.io.readers._third_party import optional
from ecgnn.io.readers.channels import MAX_BYTES, Hints, check_fits
from ecgnn.record import Record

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
