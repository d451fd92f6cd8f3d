"""The record of finished recordings that lets a killed run resume."""

import json
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from ecgnn.basics.files import atomic, check_version
from ecgnn.batch._work import Row
from ecgnn.errors import InputError

JOURNAL_FORMAT = 1
JOURNAL_NAME = ".ecgnn-progress.jsonl"
_IN_MEMORY_BYTES = 1 << 22  # of a journal that has no path


class Journal:
    """One JSON line per recording, added after its files are in place. The last line wins.

    The rows stay in the file and only their positions in memory, so a run of any size fits. With
    no `path`, the file is a temporary one.
    """

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.exists = path is not None and os.path.exists(path)
        self.names: dict[str, str] = {}  # by source, for the recordings of earlier runs
        self.extensions: set[str] = set()  # of the files that those runs wrote
        self._offsets: dict[str, int] = {}
        self._file: IO[bytes] = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        for offset, entry in self._stored():
            self._offsets[entry["row"]["file"]] = offset
            self.names[entry["source"]] = entry["row"]["file"]
            self.extensions |= {name.rpartition(".")[2] for name in entry["row"].get("outputs", ())}

    def _stored(self) -> Iterator[tuple[int, dict[str, Any]]]:
        if self.path is None or not self.exists:
            return
        with self.path.open("rb") as file:
            end = 0
            for line in file:
                offset, end = end, end + len(line)
                try:
                    entry = json.loads(line)
                except ValueError:  # torn by a kill; that recording is done again
                    continue
                if isinstance(entry, dict):
                    check_version(entry.get("format"), JOURNAL_FORMAT, str(self.path))
                    yield offset, entry

    def begin(self) -> None:
        """Rewrite the file without its torn and outdated lines, and open it for more."""
        if self.path is None:
            return
        with atomic(self.path) as scratch, scratch.open("wb") as new:
            if self.exists:
                with self.path.open("rb") as old:
                    for name, offset in self._offsets.items():
                        old.seek(offset)
                        self._offsets[name] = new.tell()
                        new.write(old.readline().rstrip() + b"\n")
        self._file.close()
        self._file = self.path.open("a+b")

    def add(self, row: Row, source: str, stamp: str) -> None:
        entry = {"format": JOURNAL_FORMAT, "source": source, "stamp": stamp, "row": row}
        try:
            self._offsets[row["file"]] = self._file.seek(0, os.SEEK_END)
            self._file.write(json.dumps(entry).encode() + b"\n")
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"Cannot write {self.path or 'a temporary file'}: {error.strerror or error}. "
                "Run the command again to resume."
            ) from error

    def entry(self, name: str) -> dict[str, Any]:
        """A recording's ``source``, ``stamp`` and ``row``."""
        self._file.seek(self._offsets[name])
        entry: dict[str, Any] = json.loads(self._file.readline())
        return entry

    def __contains__(self, name: str) -> bool:
        return name in self._offsets

    def __iter__(self) -> Iterator[str]:
        return iter(self._offsets)

    def close(self) -> None:
        self._file.close()
