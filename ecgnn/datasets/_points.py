"""The records whose all-lead points the MLP locators and the label networks learn from."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets.base import Folder, RecordDataModule, digest, has_wave_marks
from ecgnn.datasets.loader import Batch
from ecgnn.errors import InputError
from ecgnn.evaluation.references import (
    Levels,
    all_lead_reference,
    checked_levels,
    marks_every_p,
)
from ecgnn.io.databases.catalogue import LabelledRecord, load_record
from ecgnn.io.databases.registry import DATABASES, teaching_of


def _has_points(database: str) -> bool:
    teaching = teaching_of(database)
    return teaching.learns == "waves" and teaching.all_lead != "rough"


class Marked(NamedTuple):
    """A record with its ``(beats, 5)`` points. `key` tells it from any other, for the cache."""

    name: str
    item: LabelledRecord
    points: Array
    every_p: bool
    key: tuple[object, ...]


class PointDataModule(RecordDataModule):
    """Draws rows from several sources, each with its share.

    With neither `databases` nor a folder, it has LUDB's quartiles as they are.
    """

    def _set_sources(
        self, databases: dict[str, float] | None, folder: Folder, levels: Levels | None
    ) -> None:
        self._own = folder
        shares = databases or ({} if folder.path else {"ludb": 1.0})
        self._shares = {name: share for name, share in shares.items() if share > 0}
        if others := [name for name in self._shares if not _has_points(name)]:
            raise InputError(
                f"{others[0]} has no all-lead marks to learn from. Choose from "
                f"{', '.join(filter(_has_points, DATABASES))}, or set `folder`."
            )
        if not self._shares and not folder.path:
            raise InputError("There is nothing to train on. Set `databases`, `folder` or both.")
        is_default = not (databases or folder.path or levels)
        self._levels = {} if is_default else checked_levels(levels, self._shares)

    def _databases(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(self._shares, ("marks",))

    def _marked(
        self, source: str, load: Callable[[str], LabelledRecord], names: list[str]
    ) -> Iterator[Marked]:
        for name in names:
            item = load(name)
            hashed = self.hashes[f"{source}/{name}"] = digest(item)
            points = all_lead_reference(source, item, self._levels)
            every_p = marks_every_p(source, item)
            yield Marked(name, item, points, every_p, (hashed, points.tobytes(), every_p))

    def _gather(
        self, make: Callable[[Marked, bool], list[Batch]], rows: str
    ) -> tuple[list[Batch], list[Batch]]:
        """The training and the validation tables that ``make(record, for_training)`` gives.

        Their column `rows` has an entry for each row, and `_rows` then draws from those.
        """
        sources: list[tuple[str, float, Callable[[str], LabelledRecord], list[str], list[str]]] = [
            (name, share, partial(load_record, name, root=self.root), *self._names(name))
            for name, share in self._shares.items()
        ]
        if self._own.path:
            sources.append(
                ("folder", self._own.share, *self._own.split(self.fold, self.folds, has_wave_marks))
            )
        fit: list[Batch] = []
        held: list[Batch] = []
        odds = []
        for source, share, load, *names in sources:
            own = [x for one in self._marked(source, load, names[0]) for x in make(one, True)]
            held += [x for one in self._marked(source, load, names[1]) for x in make(one, False)]
            if not (count := sum(len(table[rows]) for table in own)) or not held:
                raise InputError(
                    f"In {self._own.path if source == 'folder' else source}, too few beats have "
                    "marks to train and validate on. Mark the onsets and offsets of their waves."
                )
            fit += own
            odds.append(np.full(count, share / count))
        self._odds = np.cumsum(np.concatenate(odds))
        return fit, held

    def _rows(self, count: int, rng: np.random.Generator) -> Array:
        return np.searchsorted(self._odds, rng.random(count) * self._odds[-1])
