"""A saved stream: an .npz file of plain arrays, with the rest as JSON. Nothing is pickled."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import check_version
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.io.writers.tables import write_arrays

STREAM_FORMAT = 2  # the first holds no state of a network


def write_stream(path: PathLike, facts: dict[str, Any], arrays: dict[str, Any]) -> Path:
    return write_arrays(
        Path(path), {"stream": json.dumps({"format": STREAM_FORMAT, **facts}), **arrays}
    )


def read_stream(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        facts = dict(json.loads(str(arrays.pop("stream"))))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing, damaged, or not from Stream.save.") from error
    check_version(facts.get("format"), STREAM_FORMAT, str(path))
    return facts, arrays
