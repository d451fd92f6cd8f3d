"""The recordings of a review in their order, and the saving of each change."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ecgnn.batch.runner import Row, Settings, Task, delineator_for, labels_file
from ecgnn.errors import InputError
from ecgnn.io.readers.dispatch import read_with
from ecgnn.labels.files import ENDING, read_review, write_labels
from ecgnn.labels.table import Labels, Review
from ecgnn.report.index import Entry, by_gravity, index_page
from ecgnn.report.served import Place, prepare, review_page
from ecgnn.review._journal import JOURNAL_NAME, add_to_journal
from ecgnn.review._recording import Change, Recording, revision_of

_PREPARED_S = 120
_UNREVIEWED = Review().review_status


class ConflictError(Exception):
    """The labels are no longer those that a page was made from."""


@dataclass
class _Item:
    task: Task
    entry: Entry
    path: Path  # of its labels, which may not be there yet
    review: Review


def _item(task: Task, row: Row, settings: Settings) -> _Item:
    path, error = labels_file(task, settings) or Path(f"{task.base}{ENDING}"), row["error"]
    review = Review()
    try:
        review = read_review(path) if path.is_file() else review
    except InputError as problem:
        error = str(problem)
    return _Item(task, Entry(task.name, None, None if error else row, error), path, review)


class Worklist:
    """The order is that of the model's own results, so it stays put while a reader works."""

    def __init__(self, rows: Mapping[Task, Row], settings: Settings, reviewer: str) -> None:
        self._settings, self._reviewer = settings, reviewer
        self._folder = Path(settings.labels or "").resolve()
        items = {task.name: _item(task, row, settings) for task, row in rows.items()}
        self._items = [items[x.name] for x in by_gravity(item.entry for item in items.values())]
        self._open: dict[int, Recording] = {}

    def __len__(self) -> int:
        return len(self._items)

    def _inside(self, path: Path) -> Path:
        if not path.resolve().is_relative_to(self._folder):
            raise InputError(f"{path} leads out of the labels folder, so it is not used.")
        return path

    def recording(self, number: int, beside: int | None = None) -> Recording:
        """It stays open. Opening one closes all others but the one `beside` it, to spare memory."""
        item = self._items[number]
        path = self._inside(item.path)
        if number not in self._open or self._open[number].revision != revision_of(path):
            self._open = {n: kept for n, kept in self._open.items() if n == beside}
            record = read_with(item.task.path, self._settings.hints, item.task.index)
            delineator = delineator_for(self._settings.recipe)
            self._open[number] = Recording(record, path, delineator, self._settings.dates)
        item.review = self._open[number].labels.review
        return self._open[number]

    def report(self, number: int) -> str:
        """A recording's page."""
        return review_page(self.recording(number).strips, self.place(number))

    def prepare_after(self, number: int) -> None:
        """Do most of the work of the next page, unless its recording is long."""
        for n in [n for n in self._left_after(number) if n != number][:1]:
            if (self._items[n].entry.summary or {})["seconds"] <= _PREPARED_S:
                with suppress(InputError):  # its own page will say so
                    prepare(self.recording(n, beside=number).strips)

    def _readable(self) -> list[int]:
        return [number for number, item in enumerate(self._items) if not item.entry.error]

    def _unreviewed(self) -> list[int]:
        return [n for n in self._readable() if self._items[n].review.review_status == _UNREVIEWED]

    def progress(self) -> str:
        """How far the review has come."""
        count = len(self._readable())
        return f"{count - len(self._unreviewed())} of {count} reviewed"

    def place(self, number: int) -> Place:
        """A recording's name, revision and neighbours."""
        before = [n for n in self._readable() if n < number][-1:]
        after = [n for n in self._readable() if n > number][:1]
        previous, following = (f"../{near[0]}/" if near else None for near in (before, after))
        name, revision = self._items[number].task.name, self.recording(number).revision
        return Place(name, revision, self.progress(), previous, following)

    def _left_after(self, number: int) -> list[int]:
        return sorted(self._unreviewed(), key=lambda n: n < number)

    def next_unreviewed(self, number: int) -> str:
        """The link to the first after this one, or else to the first of all, or the worklist."""
        left = self._left_after(number)
        return f"../{left[0]}/" if left else "../"

    def page(self) -> str:
        """The worklist."""
        entries = [
            x.entry
            if x.entry.error
            else x.entry._replace(
                report=Path(str(n)), summary={**(x.entry.summary or {}), **x.review._asdict()}
            )
            for n, x in enumerate(self._items)
        ]
        first = next((f"{n}/" for n in self._unreviewed()), None)
        return index_page(entries, Path(), self.progress(), first)

    def change(self, number: int, request: dict[str, Any]) -> None:
        """Make the change that a page asks for, and save it before anything else."""
        recording, action = self.recording(number), request["action"]
        if request["revision"] != recording.revision:
            by = recording.labels.review.reviewer or "someone"
            raise ConflictError(
                f"Another tab, or {by} elsewhere, has changed these labels. Reload the page."
            )
        actions: dict[str, Callable[[], Change]] = {
            "accept": recording.accept,
            "reject": lambda: (recording.labels, []),
            "marks": lambda: recording.set_marks(request["strips"], request["lines"]),
            "class": lambda: recording.set_class(request["at"], request["letter"]),
            "group": lambda: recording.set_group(request["group"], request["letter"]),
            "episode": lambda: recording.judge_episode(
                *map(request.__getitem__, ("kind", "start", "end", "verdict"))
            ),
        }
        labels, changes = actions[action]()
        reason = " ".join(str(request.get("reason", "")).split()) if action == "reject" else None
        if reason == "":
            raise InputError("Give a reason for the rejection.")
        was, now = labels.review, datetime.now().astimezone().isoformat(timespec="seconds")
        review = Review(_status(labels, action), self._reviewer, now, reason)
        if review.review_status == "rejected" and not reason:
            review = review._replace(review_reason=was.review_reason)
        entry = {
            "time": now, "reviewer": self._reviewer,
            "recording": self._items[number].task.name, "action": action,
            "status": {"from": was.review_status, "to": review.review_status},
            "reason": reason, "changes": changes,
        }  # fmt: skip
        # The journal comes first, so that no saved change is missing from it.
        add_to_journal(self._inside(self._folder / JOURNAL_NAME), entry)
        write_labels(self._inside(recording.path), replace(labels, review=review), recording.record)
        recording.take(replace(labels, review=review, is_signed=True))
        self._items[number].review = review


def _status(labels: Labels, action: str) -> str:
    """Only accepting a recording ends its rejection."""
    was = labels.review.review_status
    if action == "reject" or (was == "rejected" and action != "accept"):
        return "rejected"
    by_person = labels.rows.by_person.any() or labels.classes or labels.verdicts
    return "corrected" if by_person or was == "corrected" or action != "accept" else "accepted"
