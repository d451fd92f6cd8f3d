"""Arrays of numbers as text. orjson formats a whole array ten times as fast as Python does."""

import numpy as np
import orjson

from ecgnn.basics.types import Array

BLOCK_ROWS = 50_000  # written at a time, so that a Holter's result is never in memory as text


def json_array(values: Array, decimals: int | None = None) -> bytes:
    """Numbers or flags as a JSON array, rounded to `decimals` if given. NaN becomes null."""
    if values.dtype.kind == "f":
        if np.isinf(values).any():
            raise ValueError("JSON and CSV files cannot hold an infinite number.")
        values = values.astype(float, copy=False)
        values = values if decimals is None else values.round(decimals) + 0.0  # and no -0.0
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)


def csv_rows(columns: list[Array], decimals: int) -> list[bytes]:
    """Each row of some columns of numbers, with commas between them and nothing for NaN."""
    text = json_array(np.array(columns, float).T, decimals).replace(b"null", b"")
    return (text if decimals else text.replace(b".0", b""))[2:-2].split(b"],[")
