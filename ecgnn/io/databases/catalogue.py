"""Listing the records of a database, and loading one."""

import copy
import os
from dataclasses import replace
from pathlib import Path

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.databases._files import WfdbFiles
from ecgnn.io.databases._labelled import FIBRILLATION, TACHYCARDIA, Coverage, LabelledRecord
from ecgnn.io.databases.description import SPLITS, Database, Splits
from ecgnn.io.databases.registry import database_named

__all__ = [
    "FIBRILLATION", "HELD_OUT_EVERY", "TACHYCARDIA", "Coverage", "LabelledRecord", "data_root",
    "load_record", "record_names", "record_path", "split_fold", "splits_of",
]  # fmt: skip

HELD_OUT_EVERY = 8  # where a database holds records out, one in so many of `train`


def data_root(root: PathLike | None = None) -> Path:
    """The absolute folder of the databases: `root`, or ``$ECGNN_DATA``, or else ``./data``."""
    return Path(root or os.environ.get("ECGNN_DATA") or "data").expanduser().absolute()


def _missing(database: Database, what: Path) -> InputError:
    fetch = f"Fetch it with `ecgnn data download {database.name}`"
    if database._download is None:
        fetch = f"Lay {database.name} out as docs/data.md says"
    return InputError(
        f"{what} is missing. {fetch}, or set ECGNN_DATA to the folder that holds the databases."
    )


def splits_of(database: str, root: PathLike | None = None) -> Splits:
    """The names of the records in each split that a database has."""
    return database_named(database)._splits_in(data_root(root) / database)


def record_names(database: str, split: str = "all", root: PathLike | None = None) -> list[str]:
    """The names of the records in a split of a database.

    Parameters
    ----------
    database : str
        ``ludb``, ``qtdb``, ``mitdb``, ``nstdb``, ``ptbxl``, ``rdb``, ``chapman``, ``ptbdb``,
        ``cinc2017``, ``tele``, ``svdb``, ``vfdb``, ``cinc2015``, or a `Database` of your own.
    split : str
        ``train``, ``val``, ``test``, or ``all`` for every record on disk, in a split or not.
        Of your own database, ``all`` is the records of its splits.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.

    Returns
    -------
    list of str
        Names for `load_record`.
    """
    described, folder = database_named(database), data_root(root) / database
    if split not in (*SPLITS, "all"):
        raise InputError(f"Unknown split {split!r}. Choose from {', '.join(SPLITS)}, all.")
    if isinstance(files := described.load, WfdbFiles):
        if not folder.is_dir():
            raise _missing(described, folder)
        if split == "all":
            if names := files.names(folder):
                return names
            raise _missing(described, folder / files.listed_by)
    splits = splits_of(database, root)
    if split == "all":
        if names := [name for listed in splits.values() for name in listed]:
            return names
        raise InputError(f"The splits of {database} list no record. Its folder is {folder}.")
    if split not in splits:
        choices = " or ".join(f"`{name}`" for name in (*SPLITS, "all") if name in (*splits, "all"))
        raise InputError(f"{database} has no {split} split. Use the split {choices}.")
    return list(splits[split])


def record_path(database: str, name: str, root: PathLike | None = None) -> Path:
    """The record's WFDB path, without an extension. In a user's database, it is only a name."""
    described, folder = database_named(database), data_root(root) / database
    if not isinstance(described.load, WfdbFiles):
        return Path(database, name)
    header = described.load.header(name, folder)
    if not header.exists():
        raise _missing(described, header)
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
    described, name = database_named(database), str(name)
    path = record_path(database, name, root)
    try:
        item = described.load(name, data_root(root) / database)
    except (InputError, OSError, ValueError, KeyError, IndexError) as error:
        remedy = f"with `ecgnn data download {database}`" if described._download else "by hand"
        raise InputError(
            f"Cannot read {path}: {str(error).rstrip('.')}. Repair it {remedy}."
        ) from error
    if not isinstance(item, LabelledRecord):
        raise InputError(
            f"The `load` of {database} must return a LabelledRecord, not a {type(item).__name__}."
        )
    if described.coverage not in (None, item.coverage):
        raise InputError(
            f"{path} has the coverage {item.coverage!r}, and its database {described.coverage!r}."
        )
    record = copy.copy(item.record)
    record.name = name  # scores are kept by it
    return replace(item, record=record)


def split_fold(names: list[str], fold: int, folds: int) -> tuple[list[str], list[str]]:
    """The records to fit on and those held out, in one fold of a cross-validation, from 0."""
    if folds < 2 or not 0 <= fold < folds:
        raise InputError(f"fold must be from 0 to folds - 1 and folds >= 2, not {fold} of {folds}.")
    return [name for i, name in enumerate(names) if i % folds != fold], names[fold::folds]
