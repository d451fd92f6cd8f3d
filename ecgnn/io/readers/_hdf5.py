"""HDF5, and MATLAB 7.3, which is HDF5 inside. Samples are read only when they are indexed."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._third_party import optional
from ecgnn.io.readers._variables import Variables

MAGIC = b"\x89HDF\r\n\x1a\n"
_DEEPEST = 12  # groups within groups; a link can make them a ring
_MOST_VARIABLES = 500_000
_LONGEST_TEXT = 1 << 16


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    h5py = optional("h5py", "HDF5 or MATLAB 7.3")
    # As a Python file it takes no lock, which read-only network drives refuse.
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        yield file


@dataclass
class _Stored:
    """A dataset, or a column of a compound one, that is read from its file when it is indexed."""

    path: Path
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    column: str | None = None
    reversed_axes: bool = False  # MATLAB's order is the reverse of HDF5's

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, where: Any) -> Array:
        with _opened(self.path) as file:
            dataset = file[self.name].fields(self.column) if self.column else file[self.name]
            if self.reversed_axes:
                return np.asarray(dataset[... if where is ... else (..., *where[::-1])]).T
            return np.asarray(dataset[where])


def _matlab_text(dataset: Any) -> Array:
    codes = np.atleast_2d(dataset[...]).T
    return np.array([row.astype("<u2").tobytes().decode("utf-16-le", "replace") for row in codes])


@dataclass
class _Walk:
    """Gathers a file's datasets and attributes."""

    path: Path
    matlab: bool
    variables: Variables = field(default_factory=dict)
    visits: int = 0

    def add(self, key: str, item: Any, depth: int) -> None:
        import h5py

        self.visits += 1
        if depth > _DEEPEST or self.visits > _MOST_VARIABLES:
            raise InputError("Its groups are too many or too deep. Save the ECG in a file alone.")
        if "pandas_type" in item.attrs:
            raise InputError("This is a pandas HDFStore. Save the table as Parquet or CSV.")
        prefix = f"{key}/" if key else ""
        if not self.matlab:
            self.variables |= {prefix + k: np.asarray(value) for k, value in item.attrs.items()}
        if isinstance(item, h5py.Group):
            for name in item:
                # A link to another file is never followed.
                if name[0] != "#" and isinstance(item.get(name, getlink=True), h5py.HardLink):
                    self.add(prefix + name, item[name], depth + 1)
        elif isinstance(item, h5py.Dataset) and item.size:
            if item.external or item.is_virtual:
                raise InputError(f"The samples of {key} are in other files. Save them in this one.")
            if not h5py.check_ref_dtype(item.dtype):
                self._add_array(key, item)
            elif self.matlab and item.size < _MOST_VARIABLES:
                self._add_cells(key, item, depth)

    def _add_cells(self, key: str, dataset: Any, depth: int) -> None:
        """A cell array, or a field of a struct array, which goes below its element's number."""
        parent, _, name = key.rpartition("/")
        is_field = "MATLAB_class" not in dataset.attrs
        for n, reference in enumerate(dataset[...].T.ravel()):
            inner = f"{parent}/{n}/{name}" if is_field else f"{key}/{n}"
            self.add(inner, dataset.file[reference], depth + 1)

    def _add_array(self, key: str, dataset: Any) -> None:
        name, shape, kind = dataset.name, dataset.shape, dataset.dtype
        if self.matlab and dataset.attrs.get("MATLAB_class") in (b"char", "char"):
            if dataset.size < _LONGEST_TEXT and not dataset.attrs.get("MATLAB_empty"):
                self.variables[key] = _matlab_text(dataset)
        elif self.matlab:
            if not dataset.attrs.get("MATLAB_empty"):
                self.variables[key] = _Stored(self.path, name, shape[::-1], kind, None, True)
        elif kind.names:
            for column in kind.names:
                whole, own = shape + kind[column].shape, kind[column].base
                self.variables[f"{key}/{column}"] = _Stored(self.path, name, whole, own, column)
        else:
            self.variables[key] = _Stored(self.path, name, shape, kind)


def hdf5_variables(path: Path) -> Variables:
    """The file's datasets and attributes, by their paths."""
    with path.open("rb") as raw:
        walk = _Walk(path.absolute(), matlab=raw.read(6) == b"MATLAB")
    with _opened(path) as file:
        walk.add("", file, 0)
    return walk.variables
