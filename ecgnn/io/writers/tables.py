"""Tables as CSV files, in which text stays text, and as NumPy files."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from ecgnn.basics.files import atomic
from ecgnn.basics.frames import DECIMALS
from ecgnn.basics.types import Array, PathLike

BLOCK_ROWS = 50_000  # written at a time, so that a Holter's result is never in memory as text


def json_array(values: Array, decimals: int | None = None) -> bytes:
    """Numbers or flags as a JSON array, rounded to `decimals` if given. NaN becomes null.

    orjson formats a whole array ten times as fast as Python.
    """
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


def as_text(value: Any) -> Any:
    """A cell that a spreadsheet will not run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write rows of Python values. None becomes an empty cell."""
    with (
        atomic(path) as scratch,
        scratch.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, header))
        writer.writerows(map(as_text, row) for row in rows)


def write_arrays(path: Path, arrays: Mapping[str, Any]) -> Path:
    """Write a NumPy .npz file, which opens without pickle."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        np.savez(file, **arrays)
    return path


@lru_cache(maxsize=1024)
def _text_cell(value: str | bool) -> bytes:
    text = as_text(str(value))
    text = '"' + text.replace('"', '""') + '"' if any(c in text for c in ',"\r\n') else text
    return text.encode("utf-8", "replace")


def write_columns(path: PathLike, columns: Mapping[str, Array], whole: Sequence[str] = ()) -> None:
    """Write arrays as columns, those named in `whole` as integers. NaN becomes an empty cell."""

    def decimals_of(name: str) -> int | None:
        """None for text and flags."""
        kind = columns[name].dtype.kind
        return None if kind not in "fiu" else DECIMALS if kind == "f" and name not in whole else 0

    # Neighbouring columns of numbers with the same decimals are formatted in one call.
    runs = [(decimals, list(names)) for decimals, names in groupby(columns, decimals_of)]
    with atomic(path) as scratch, scratch.open("wb") as file:
        file.write(b",".join(map(_text_cell, columns)) + b"\n")
        for start in range(0, len(next(iter(columns.values()))), BLOCK_ROWS):
            pieces: list[Iterable[bytes]] = []
            for decimals, names in runs:
                block = [columns[name][start : start + BLOCK_ROWS] for name in names]
                if decimals is None:
                    pieces += [map(_text_cell, cells.tolist()) for cells in block]
                else:
                    pieces.append(csv_rows(block, decimals))
            file.write(b"\n".join(map(b",".join, zip(*pieces, strict=True))) + b"\n")
