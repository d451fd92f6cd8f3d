"""The record of finished recordings that lets a killed run resume."""

import json
from pathlib import Path
from typing import Any

from ecgnn._files import check_version, write_text
from ecgnn.batch._work import Row

JOURNAL_FORMAT = 1
JOURNAL_NAME = ".ecgnn-progress.jsonl"


class Journal:
    """One JSON line per recording, added after its files are in place. The last line wins."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / JOURNAL_NAME
        self.entries: dict[str, dict[str, Any]] = {}
        if self.path.exists():
            for line in self.path.read_bytes().splitlines():
                try:
                    entry = json.loads(line)
                except ValueError:  # torn by a kill; that recording is done again
                    continue
                check_version(entry.get("format"), JOURNAL_FORMAT, str(self.path))
                self.entries[entry["row"]["file"]] = entry

    def begin(self) -> None:
        write_text(self.path, "".join(json.dumps(entry) + "\n" for entry in self.entries.values()))

    def add(self, row: Row, source: Path, stamp: str) -> None:
        entry = {"format": JOURNAL_FORMAT, "source": str(source), "stamp": stamp, "row": row}
        self.entries[row["file"]] = entry
        with self.path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry) + "\n")
