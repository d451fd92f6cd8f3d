"""Fetching the databases from PhysioNet, with resume and checksums."""

import hashlib
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

import requests

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import data_root, splits_of
from ecgnn.io.databases.registry import DATABASES, database_named

PHYSIONET = "https://physionet.org/files"
_TIMEOUT_S, _TRIES = 60, 3


class _File(NamedTuple):
    base: str
    name: str
    checksum: str


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _manifest(session: requests.Session, base: str, wanted: str) -> list[_File]:
    """The wanted files of one folder of PhysioNet."""
    try:
        reply = session.get(f"{base}/SHA256SUMS.txt", timeout=_TIMEOUT_S)
        reply.raise_for_status()
    except requests.RequestException as error:
        raise InputError(f"Cannot fetch the list of files from {base}: {error}") from error
    lines = re.findall(r"^([0-9a-f]{64})\s+\*?(?:\./)?(\S+)\s*$", reply.text, re.M)
    return [_File(base, name, checksum) for checksum, name in lines if re.fullmatch(wanted, name)]


def _in_splits(files: list[_File], database: str) -> list[_File]:
    """The files of the records that a split lists, and those that belong to no record."""
    listed = {name for names in splits_of(database).values() for name in names}

    def wanted(path: PurePosixPath) -> bool:
        record = path.stem.removesuffix("_hr").lstrip("0")
        return path.suffix in ("", ".csv", ".txt") or record in listed

    return [file for file in files if wanted(PurePosixPath(file.name))]


def _fetch(session: requests.Session, url: str, target: Path, checksum: str) -> None:
    partial = target.with_name(target.name + ".part")
    target.parent.mkdir(parents=True, exist_ok=True)
    problem = ""
    for _ in range(_TRIES):
        have = partial.stat().st_size if partial.exists() else 0
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={have}-"} if have else {})
        try:
            with session.get(url, headers=headers, stream=True, timeout=_TIMEOUT_S) as reply:
                if reply.status_code != 416:  # 416: nothing is left to send
                    reply.raise_for_status()
                    with partial.open("ab" if reply.status_code == 206 else "wb") as file:
                        for block in reply.iter_content(1 << 14):
                            file.write(block)
        except requests.RequestException as error:
            problem = str(error)
            continue
        if _sha256(partial) == checksum:
            partial.replace(target)
            return
        partial.unlink()
        problem = "its checksum does not match"
    raise InputError(f"Cannot download {url}: {problem}. Run the command again to resume.")


def download(
    database: str,
    root: PathLike | None = None,
    *,
    url: str = PHYSIONET,
    everything: bool = False,
    track: Callable[[Sequence[Any]], Iterable[Any]] = iter,
) -> Path:
    """Fetch a database from PhysioNet. Files that are correct are kept, and a partial one resumes.

    Parameters
    ----------
    database : str
        One of `DATABASES`, but not ``rdb`` or ``tele``, which PhysioNet does not hold.
    root : path, optional
        The folder that holds the databases. The default is ``$ECGNN_DATA``, or else ``./data``.
    url : str
        PhysioNet's ``files`` folder, or a mirror of it.
    everything : bool
        Of PTB-XL, Chapman, PTB and both CinC sets, also fetch the records that no split lists.
    track : callable
        Wraps the loop over files, for a progress bar.

    Returns
    -------
    Path
        The database's folder, ``<root>/<database>``.
    """
    source = database_named(database)._download
    if database not in DATABASES:
        raise InputError(f"{database} is not a public database, so ecgnn cannot fetch it.")
    if source is None:
        raise InputError(
            f"PhysioNet does not hold {database}. docs/data.md says where it is published and "
            "how to lay it out."
        )
    url, folder = url.rstrip("/"), data_root(root) / database
    base = f"{url}/{source.folder}"
    with requests.Session() as session:
        files = _manifest(session, base, rf"LICENSE\.txt|{source.files}")
        if source.is_large and not everything:
            files = _in_splits(files, database)
        if not {file.name for file in files} - {"LICENSE.txt"}:
            raise InputError(f"{base}/SHA256SUMS.txt lists no file of {database}.")
        if source.p_peaks_folder:
            try:
                files += _manifest(session, f"{url}/{source.p_peaks_folder}", r"\d+\.pwave")
            except InputError as error:
                warnings.warn(f"P waves will not be scored on {database}. {error}", stacklevel=2)
        for file in track(files):
            target = folder / file.name
            try:
                if not (target.is_file() and _sha256(target) == file.checksum):
                    _fetch(session, f"{file.base}/{file.name}", target, file.checksum)
            except OSError as error:
                raise InputError(f"Cannot write {target}: {error.strerror}.") from error
    return folder
