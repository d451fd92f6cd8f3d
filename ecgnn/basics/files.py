"""Atomic writing, and the version check of stored formats."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path beside `path`, which replaces `path` if the block succeeds."""
    folder, name = os.path.split(target := Path(path))
    scratch = os.path.join(folder, f".partial-{os.urandom(6).hex()}{os.path.splitext(name)[1]}")
    try:
        if folder and not os.path.isdir(folder):
            os.makedirs(folder, exist_ok=True)
        try:
            yield Path(scratch)
            os.replace(scratch, target)
        except BaseException:
            with suppress(FileNotFoundError):
                os.unlink(scratch)
            raise
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror or error}.") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="")


def write_json(path: PathLike, content: Any, indent: int | None = 1) -> None:
    write_text(path, json.dumps(content, indent=indent, allow_nan=False) + "\n")


def check_version(found: object, newest: int, what: str) -> None:
    """Refuse a stored format that this release does not know."""
    if not isinstance(found, int) or isinstance(found, bool) or found < 1:
        raise InputError(f"{what} has no valid format version (found {found!r}).")
    if found > newest:
        raise InputError(
            f"{what} has format version {found}, but this ecgnn reads up to {newest}. "
            "Upgrade ecgnn."
        )
