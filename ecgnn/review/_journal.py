"""The journal of a review: who changed what, from what, and when."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ecgnn.errors import InputError
from ecgnn.labels.table import Labels

JOURNAL_NAME, JOURNAL_FORMAT = "review-journal.jsonl", 1
_SAME_WAVE_S = 0.3


def differences(before: Labels, after: Labels, leads: list[str]) -> list[dict[str, Any]]:
    """Each row that was moved, added or deleted. A moved one lies near where an old one did."""
    old, new = (
        {(x[0], x[2], *x[3:6]) for x in replace(own, covered=None).cells(leads)}
        for own in (before, after)
    )
    gone, changes = sorted(old - new, key=str), []

    def span(row: tuple[Any, ...]) -> tuple[int, int]:
        known = [at for at in row[2:] if at is not None]
        return min(known), max(known)

    reach = _SAME_WAVE_S * before.fs
    for row in sorted(new - old, key=span):
        near = (
            x for x in gone if x[:2] == row[:2] and abs(sum(span(x)) - sum(span(row))) < 2 * reach
        )
        if was := next(near, None):
            gone.remove(was)
        changes.append({"lead": row[0], "wave": row[1], "from": was and was[2:], "to": row[2:]})
    return changes + [{"lead": x[0], "wave": x[1], "from": x[2:], "to": None} for x in gone]


def add_to_journal(path: Path, entry: dict[str, Any]) -> None:
    """Append a line, and have it on the disk before going on."""
    try:
        with path.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            torn = file.read(1) not in (b"", b"\n")  # by a kill
            line = json.dumps({"format": JOURNAL_FORMAT, **entry}).encode()
            file.write(b"\n" * torn + line + b"\n")
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
