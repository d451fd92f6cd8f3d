"""Finding the WFDB records in the folder of a public database."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from ecgnn.io.databases._labelled import LabelledRecord
from ecgnn.io.databases._loaders import PTBXL_TABLE, ptbxl_index


def _headers(folder: Path) -> dict[str, Path]:
    """The header of each record below a folder. Of two with one name, the shallower counts."""
    deepest_first = sorted(folder.rglob("*.hea"), key=lambda path: (-len(path.parts), path))
    return {path.stem: path for path in deepest_first}


_known_headers = cache(_headers)


@dataclass(frozen=True)
class WfdbFiles:
    """Loads records that may lie in any subfolder."""

    read: Callable[[Path, str, Path], LabelledRecord]  # of the WFDB path, the name and the folder
    label_file: str = ".hea"  # a record counts only if this file lies beside its header
    subfolder: str = ""  # where to look first
    listed_by = "*.hea"

    def names(self, folder: Path) -> list[str]:
        headers = _headers(folder).items()
        names = [name for name, path in headers if path.with_suffix(self.label_file).exists()]
        return sorted(names, key=lambda name: (len(name), name))

    def header(self, name: str, folder: Path) -> Path:
        """The record's header, or the file that is missing."""
        usual = folder / self.subfolder / f"{name}.hea"
        if usual.exists():
            return usual
        return _known_headers(folder).get(name) or _headers(folder).get(name, usual)

    def __call__(self, name: str, folder: Path) -> LabelledRecord:
        return self.read(self.header(name, folder).with_suffix(""), name, folder)


class PtbxlFiles(WfdbFiles):
    """PTB-XL's table names its records and their files."""

    listed_by = PTBXL_TABLE

    def names(self, folder: Path) -> list[str]:
        return list(ptbxl_index(folder)) if (folder / PTBXL_TABLE).exists() else []

    def header(self, name: str, folder: Path) -> Path:
        if not (folder / PTBXL_TABLE).exists():
            return folder / PTBXL_TABLE
        if name in ptbxl_index(folder):
            return folder / f"{ptbxl_index(folder)[name][0]}.hea"
        return super().header(name, folder)
