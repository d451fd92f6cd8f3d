"""What the data modules share: whole batches by number, record folds and data hashes."""

import copy
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import lightning
import numpy as np
import torch
from torch import distributed
from torch.utils.data import DataLoader, DistributedSampler

from ecgnn.basics.species import species_named
from ecgnn.datasets.lessons import WAVES, Lesson, lessons_in
from ecgnn.datasets.loader import FILLER, Batch, batch_loader, default_workers
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import (
    LabelledRecord,
    data_root,
    record_names,
    split_fold,
    splits_of,
)
from ecgnn.io.databases.own_labels import OwnFolder, load_folder


class _Numbers(DistributedSampler[int]):
    """This process's batch numbers: new ones on each pass if `fresh`, else its share of `count`."""

    def __init__(self, count: int, data: "RecordDataModule", fresh: bool) -> None:
        self._count, self._data, self._fresh, self.shuffle = count, data, fresh, False

    def _place(self) -> tuple[int, int]:
        """This process's rank, and the number of processes. A loader may be older than they are."""
        if trainer := self._data.trainer:
            return trainer.global_rank, trainer.world_size
        if not (distributed.is_available() and distributed.is_initialized()):
            return 0, 1
        return distributed.get_rank(), distributed.get_world_size()

    def set_epoch(self, epoch: int) -> None:
        if self._fresh:
            self._data.set_epoch(epoch)

    def __len__(self) -> int:
        return self._count if self._fresh else -(-self._count // self._place()[1])

    def __iter__(self) -> Iterator[int]:
        (rank, processes), epoch = self._place(), self._data._take_epoch() if self._fresh else 0
        for step in range(epoch * len(self), (epoch + 1) * len(self)):
            number = step * processes + rank
            yield number if self._fresh or number < self._count else FILLER


def digest(item: LabelledRecord) -> str:
    """A SHA-256 of a record's samples and marks."""
    waves = item._waves
    parts = (item.record.signal, waves.lead, waves.wave, waves.onset, waves.peak, waves.offset)
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()


def own_digest(item: LabelledRecord, *more: object) -> str:
    """With the other labels that a user may have changed."""
    labels = item.symbols.tolist(), item.rhythms, item.measurements, item._classes, item._verdicts
    if not any((*labels, *more)):
        return digest(item)
    return hashlib.sha256(repr((digest(item), labels, more)).encode()).hexdigest()


@dataclass
class Folder:
    """A user's labelled recordings, as the arguments of a data module describe them."""

    path: str | None = None
    share: float = 1.0
    complete: bool = False
    fs: float | None = None
    group: str | None = None
    labels: str | None = None
    species: str = "human"
    unlabelled: bool = False

    @cached_property
    def opened(self) -> OwnFolder:
        assert self.path is not None
        return load_folder(
            self.path, self.complete, self.fs, self.labels,
            species=species_named(self.species), unlabelled=self.unlabelled,
        )  # fmt: skip

    def split(
        self, fold: int | None, folds: int, wanted: Callable[[LabelledRecord], Any] = bool
    ) -> tuple[Callable[[str], LabelledRecord], list[str], list[str]]:
        """What loads a recording by its name, and the `wanted` ones to learn from and held out."""
        items = self.opened.recordings
        if len(items) < 2:
            raise InputError(f"{self.path} needs two or more labelled recordings: one validates.")
        fit, held = self.opened.split(self.group, fold, folds)
        fit, held = ([name for name in names if wanted(items[name])] for names in (fit, held))
        return items.__getitem__, fit, held


def has_wave_marks(item: LabelledRecord) -> bool:
    return item.coverage in ("complete", "partial")


class RecordDataModule(lightning.LightningDataModule):
    """A data module whose training batch number `n` depends only on the seed and on `n`.

    A resumed run therefore sees the batches it would have seen, and no two devices share one.
    """

    def __init__(
        self,
        root: str | None,
        fold: int | None,
        folds: int,
        batches_per_epoch: int,
        workers: int | None,
    ) -> None:
        super().__init__()
        if workers is not None and workers < 0:
            raise InputError(f"`workers` must be 0 or more, or null to choose, not {workers}.")
        self.root, self.fold, self.folds = data_root(root), fold, folds
        self.batches_per_epoch, self.workers = batches_per_epoch, workers
        self.seed = torch.initial_seed() % 2**32
        # Set by a resumed run, whose workers start before its trainer knows the epoch.
        self.first_epoch = 0
        self._next_epoch = 0
        self.hashes: dict[str, str] = {}
        self._validation: list[Batch] = []
        self._own = Folder()
        self._warnings: list[str] = []  # about labels that are not used

    def model_settings(self) -> dict[str, Any]:
        """Arguments of the model that follow from this data.

        Returns
        -------
        dict
            Values by argument name, such as a locator's ``window``.
        """
        return {}

    def _databases(self) -> dict[str, tuple[str, ...]]:
        """The databases that it learns from, and the outputs that each teaches."""
        return {}

    def _own_lessons(self) -> list[Lesson]:
        """The labels in the user's folder, and the outputs that each can teach."""
        return lessons_in(self._own.opened, {WAVES: ("marks",)}, self._own.group)

    def _public_lessons(self) -> list[Lesson]:
        return [
            Lesson(name, len(self._names(name)[0]), "database", outputs)
            for name, outputs in self._databases().items()
        ]

    def _names(self, database: str) -> tuple[list[str], list[str]]:
        """Training and validation records: a fold of `train`, or else `train` and `val`."""
        names = record_names(database, "train", self.root)
        if self.fold is not None:
            return split_fold(names, self.fold, self.folds)
        has_val = "val" in splits_of(database, self.root)
        return names, record_names(database, "val", self.root) if has_val else []

    def _draw(self, rng: np.random.Generator) -> Batch:
        raise NotImplementedError

    def _training_batch(self, number: int) -> Batch:
        return self._draw(np.random.default_rng((self.seed, number)))

    def set_epoch(self, epoch: int) -> None:
        """Choose the batches of the next pass over `train_dataloader`, as to resume a loop.

        Parameters
        ----------
        epoch : int
            Its number. Without this, the passes count up from 0.
        """
        self._next_epoch = epoch

    def _take_epoch(self) -> int:
        """The number of the pass that begins: a running trainer's, or else the next."""
        trainer = self.trainer
        is_fitting = trainer and trainer.state.status == "running" and trainer.state.fn == "fit"
        epoch = (
            max(trainer.current_epoch, self.first_epoch)
            if trainer and is_fitting
            else self._next_epoch
        )
        self._next_epoch = epoch + 1
        return epoch

    def train_dataloader(self) -> DataLoader[Any]:
        """The training batches. Each pass gives new ones, with or without a trainer."""
        self.setup("fit")
        trainer, workers = self.trainer, self.workers
        device = trainer.strategy.root_device.type if trainer else "cpu"
        if workers is None:
            workers = default_workers(device != "cpu", trainer.num_devices if trainer else 1)
        # Workers that are spawned get a pickle of this, and a trainer cannot be pickled.
        alone = copy.copy(self)
        alone.trainer, alone._validation, alone._own = None, [], replace(self._own)
        numbers = _Numbers(self.batches_per_epoch, self, fresh=True)
        return batch_loader(alone._training_batch, numbers, workers, pin=device == "cuda")

    def val_dataloader(self) -> DataLoader[Any]:
        """The validation batches, which are the same each time."""
        self.setup("fit")
        numbers = _Numbers(len(self._validation), self, fresh=False)
        return batch_loader(self._validation.__getitem__, numbers)
