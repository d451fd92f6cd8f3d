"""The public databases: where their records are, their splits, and loading one."""

import csv
import os
from functools import cache
from pathlib import Path

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.databases._labelled import FIBRILLATION, TACHYCARDIA, Coverage, LabelledRecord
from ecgnn.io.databases._loaders import LOADERS, ptbxl_index

__all__ = [
    "DATABASES", "FIBRILLATION", "HELD_OUT", "HELD_OUT_EVERY", "SPLITS", "TACHYCARDIA", "Coverage",
    "LabelledRecord", "check_name", "data_root", "load_record", "record_names", "record_path",
    "split_fold",
]  # fmt: skip

# Each database's folder under PhysioNet's /files/, or None if PhysioNet does not hold it.
DATABASES = {
    "ludb": "ludb/1.0.1",
    "qtdb": "qtdb/1.0.0",
    "mitdb": "mitdb/1.0.0",
    "nstdb": "nstdb/1.0.0",
    "ptbxl": "ptb-xl/1.0.3",
    "rdb": None,
    "chapman": "ecg-arrhythmia/1.0.0",
    "ptbdb": "ptbdb/1.0.0",
    "cinc2017": "challenge-2017/1.0.0",
    "tele": None,
    "svdb": "svdb/1.0.0",
    "vfdb": "vfdb/1.0.0",
    "cinc2015": "challenge-2015/1.0.0",
}
SPLITS = ("train", "val", "test", "all")
# These have no `val` split, so one `train` record in so many is kept from the network.
HELD_OUT, HELD_OUT_EVERY = ("cinc2015", "cinc2017", "svdb", "tele"), 8
# A record counts only if this file lies beside its header.
_LABEL_FILES = {
    "qtdb": ".q1c", "mitdb": ".atr", "svdb": ".atr", "vfdb": ".atr", "rdb": ".waves.csv",
    "tele": ".labels.csv",
}  # fmt: skip


def data_root(root: PathLike | None = None) -> Path:
    """The absolute folder of the databases: `root`, or ``$ECGNN_DATA``, or else ``./data``."""
    return Path(root or os.environ.get("ECGNN_DATA") or "data").expanduser().absolute()


def check_name(database: str) -> None:
    """Raise an InputError unless `database` is one of `DATABASES`."""
    if database not in DATABASES:
        raise InputError(f"Unknown database {database!r}. Choose from {', '.join(DATABASES)}.")


def _missing(database: str, what: Path) -> InputError:
    fetch = f"Fetch it with `ecgnn data download {database}`"
    if DATABASES[database] is None:
        fetch = f"Lay {database} out as docs/data.md says"
    return InputError(
        f"{what} is missing. {fetch}, or set ECGNN_DATA to the folder that holds the databases."
    )


@cache
def _splits() -> list[dict[str, str]]:
    packaged = Path(__file__).with_name("splits.csv")
    path = packaged if packaged.exists() else Path(__file__).parents[3] / "data" / "splits.csv"
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def _ptbxl_files(folder: Path) -> dict[str, tuple[str, tuple[str, ...]]]:
    if not (folder / "ptbxl_database.csv").exists():
        raise _missing("ptbxl", folder / "ptbxl_database.csv")
    return ptbxl_index(folder)


def _headers(folder: Path) -> dict[str, Path]:
    """The header of each record below a folder. Of two with one name, the shallower counts."""
    deepest_first = sorted(folder.rglob("*.hea"), key=lambda path: (-len(path.parts), path))
    return {path.stem: path for path in deepest_first}


_known_headers = cache(_headers)


def record_names(database: str, split: str = "all", root: PathLike | None = None) -> list[str]:
    """The names of the records in a split of a database.

    Parameters
    ----------
    database : str
        ``ludb``, ``qtdb``, ``mitdb``, ``nstdb``, ``ptbxl``, ``rdb``, ``chapman``, ``ptbdb``,
        ``cinc2017``, ``tele``, ``svdb``, ``vfdb`` or ``cinc2015``.
    split : str
        ``train``, ``val``, ``test``, or ``all`` for every record on disk, in a split or not.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.

    Returns
    -------
    list of str
        Names for `load_record`.
    """
    check_name(database)
    if split not in SPLITS:
        raise InputError(f"Unknown split {split!r}. Choose from {', '.join(SPLITS)}.")
    folder = data_root(root) / database
    if not folder.is_dir():
        raise _missing(database, folder)
    if split != "all":
        rows = [row for row in _splits() if row["database"] == database]
        if names := [row["record"] for row in rows if row["split"] == split]:
            return names
        others = [name for name in SPLITS if name in {"all"} | {row["split"] for row in rows}]
        choices = " or ".join(f"`{name}`" for name in others)
        raise InputError(f"{database} has no {split} split. Use the split {choices}.")
    if database == "ptbxl":
        return list(_ptbxl_files(folder))
    needed = _LABEL_FILES.get(database, ".hea")
    names = [name for name, path in _headers(folder).items() if path.with_suffix(needed).exists()]
    if not names:
        raise _missing(database, folder / "*.hea")
    return sorted(names, key=lambda name: (len(name), name))


def record_path(database: str, name: str, root: PathLike | None = None) -> Path:
    """The record's WFDB path, without an extension. It may lie in any subfolder."""
    check_name(database)
    folder = data_root(root) / database
    if database == "ptbxl" and name in _ptbxl_files(folder):
        header = folder / f"{_ptbxl_files(folder)[name][0]}.hea"
    else:
        header = (folder / "data" if database == "ludb" else folder) / f"{name}.hea"
        if not header.exists():
            header = _known_headers(folder).get(name) or _headers(folder).get(name, header)
    if not header.exists():
        raise _missing(database, header)
    return header.with_suffix("")


def load_record(database: str, name: str, root: PathLike | None = None) -> LabelledRecord:
    """One record of a database, in true millivolts, with its labels.

    Parameters
    ----------
    database : str
        A database, as for `record_names`.
    name : str
        The record's name.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.

    Returns
    -------
    LabelledRecord
        The recording and whatever labels the database has for it.
    """
    path = record_path(database, str(name), root)
    try:
        return LOADERS[database](path, str(name), data_root(root) / database)
    except (InputError, OSError, ValueError, KeyError, IndexError) as error:
        remedy = f"with `ecgnn data download {database}`" if DATABASES[database] else "by hand"
        raise InputError(
            f"Cannot read {path}: {str(error).rstrip('.')}. Repair it {remedy}."
        ) from error


def split_fold(names: list[str], fold: int, folds: int) -> tuple[list[str], list[str]]:
    """The records to fit on and those held out, in one fold of a cross-validation, from 0."""
    if folds < 2 or not 0 <= fold < folds:
        raise InputError(f"fold must be from 0 to folds - 1 and folds >= 2, not {fold} of {folds}.")
    return [name for i, name in enumerate(names) if i % folds != fold], names[fold::folds]
