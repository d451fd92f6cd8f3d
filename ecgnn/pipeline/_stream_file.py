"""A saved stream: an .npz file of plain arrays, with the rest as JSON. Nothing is pickled."""

import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import atomic, check_version
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError

STREAM_FORMAT = 1


def write_stream(path: PathLike, facts: dict[str, Any], arrays: dict[str, Any]) -> Path:
    with atomic(Path(path)) as scratch, scratch.open("wb") as file:
        np.savez(file, stream=json.dumps({"format": STREAM_FORMAT, **facts}), **arrays)
    return Path(path)


def read_stream(path: PathLike) -> tuple[dict[str, Any], dict[str, Array]]:
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        facts = dict(json.loads(str(arrays.pop("stream"))))
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is missing, damaged, or not from Stream.save.") from error
    check_version(facts.get("format"), STREAM_FORMAT, str(path))
    return facts, arrays
