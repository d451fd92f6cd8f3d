"""Arrays that are slow to make, kept on disk."""

import hashlib
import os
import zipfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from ecgnn.basics.files import atomic
from ecgnn.basics.types import Array
from ecgnn.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_ABOVE_DATASETS = ("cli", "training")  # the only packages that nothing here may import
_LIBRARIES = ("numpy", "scipy", "onnxruntime")


@cache
def _code_digest() -> str:
    """Changes with any code, shipped file or numerical library that could shape the arrays."""
    versions = [import_module(name).__version__ for name in _LIBRARIES]
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(_PACKAGE.rglob("*")):
        parts = path.relative_to(_PACKAGE).parts
        if path.is_file() and parts[0] not in _ABOVE_DATASETS and "__pycache__" not in parts:
            digest.update("/".join(parts).encode() + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def cache_folder() -> Path:
    """``$ECGNN_CACHE``, else ``ecgnn`` in the user's cache folder."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return Path(os.environ.get("ECGNN_CACHE") or home / "ecgnn")


def cached(key: tuple[object, ...], make: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """What `make` returns, from the disk if it was made for this `key` before."""
    name = hashlib.sha256(repr((_code_digest(), key)).encode()).hexdigest()[:32]
    path = cache_folder() / f"{key[0]}-{name}.npz"
    with suppress(OSError, ValueError, EOFError, zipfile.BadZipFile), np.load(path) as stored:
        return dict(stored)
    arrays = make()
    with suppress(InputError), atomic(path) as scratch:  # a read-only cache only costs time
        np.savez(scratch, **arrays)  # type: ignore[arg-type]
    return arrays
