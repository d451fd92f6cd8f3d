"""The beats of a user's recordings, with the classes and rhythms that their labels give."""

import zlib
from functools import partial

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.rhythm import CLASSES
from ecgnn.datasets import lessons
from ecgnn.datasets._beat_examples import UNKNOWN, detect
from ecgnn.datasets._beats import WHOLE, excerpts, joined, rows_of
from ecgnn.datasets._cache import cached
from ecgnn.datasets._own_labels import has_rhythm_labels
from ecgnn.datasets.base import Folder, RecordDataModule, own_digest
from ecgnn.datasets.loader import Batch
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.pipeline.delineator import Delineator, shared_delineator

_TEACHES = {lessons.CLASSES: (lessons.CLASSIFIER,), lessons.AF: (lessons.CLASSIFIER,)}
_LABELS = ("beat_class", "af")


def _rows(item: LabelledRecord, finder: Delineator) -> Batch:
    """Its beats as a whole, and as in short recordings."""
    whole = detect(item, finder)
    rng = np.random.default_rng(zlib.crc32(item.record.name.encode()))
    return rows_of([(WHOLE, whole), *((WHOLE + 1, part) for part in excerpts(whole, rng))])


class OwnBeatDataModule(RecordDataModule):
    """The beats that a network finds in your recordings, to fine-tune the beat classifier on.

    Parameters
    ----------
    folder : str
        Recordings with WFDB annotations beside each, or with `labels`.
    labels : str, optional
        The folder of a review.
    folder_fs : float, optional
        The sampling rate of files that do not state one.
    folder_group : str, optional
        What keeps a patient's recordings on one side of the split, as for `ContextDataModule`.
    species : str
        That of the recordings.
    model : str, optional
        The ONNX network that the classifier is to run with. The default is the shipped one.
    batch_size : int
        Beats in a batch.
    batches_per_epoch : int
        Batches per device between validations.
    fold : int, optional
        Hold out this fold of the patients, in place of each fifth.
    folds : int
        The number of folds.
    root : str, optional
        The folder of the databases.
    workers : int, optional
        Data loader processes.
    unlabelled : bool
        As for `ContextDataModule`. Here it only keeps the split the same.
    """

    def __init__(
        self,
        folder: str,
        labels: str | None = None,
        folder_fs: float | None = None,
        folder_group: str | None = None,
        species: str = "human",
        model: str | None = None,
        batch_size: int = 512,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int | None = 0,
        unlabelled: bool = False,
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        self._own = Folder(folder, 1.0, False, folder_fs, folder_group, labels, species, unlabelled)
        self._model, self._size = model, batch_size
        self._table: Batch = {}
        self._odds: list[Array] = []

    def _own_lessons(self) -> list[lessons.Lesson]:
        return lessons.lessons_in(self._own.opened, _TEACHES, self._own.group)

    def _beats_of(self, names: list[str]) -> Batch:
        finder, parts = shared_delineator(model=self._model, waves=False), []
        for number, name in enumerate(names):
            item = self._own.opened.recordings[name]
            self.hashes[f"folder/{name}"] = own_digest(item)
            key = "own-beats", self.hashes[f"folder/{name}"], item.record.fs, finder._provenance
            if rows := cached(key, partial(_rows, item, finder)):
                parts.append(rows | {"record": np.full(len(rows["af"]), number)})
        return joined(parts) if parts else {}

    def setup(self, stage: str) -> None:
        """Find the beats and compute their features, once.

        Parameters
        ----------
        stage : str
            Lightning's stage, which makes no difference.
        """
        if self._table:
            return
        _, fit, held = self._own.split(self.fold, self.folds, has_rhythm_labels)
        table = self._beats_of(fit)
        for label in _LABELS if table else ():
            if (known := table[label] != UNKNOWN).any():
                # A patient's class counts with the square root of its number of beats.
                group = table["record"] * len(CLASSES) + table[label] * known
                self._odds.append(np.cumsum(known / np.bincount(group)[group] ** 0.5))
        if not self._odds:
            raise InputError(
                f"In the recordings of {self._own.path} to learn from, no beat has a class or a "
                "rhythm. Label more recordings."
            )
        self._odds.append(np.arange(1.0, len(table["af"]) + 1))  # any beat, with or without a label
        self._table, others = table, self._beats_of(held)
        self._validation = [_batch(others, others["variant"] == WHOLE)] if others else []

    def _sample(self, odds: Array, count: int, rng: np.random.Generator) -> Array:
        return np.searchsorted(odds, rng.uniform(0, odds[-1], count), "right")

    def arrays(self, beats: int = 50_000) -> tuple[Array, Array]:
        """Training beats for scikit-learn.

        Parameters
        ----------
        beats : int
            How many to draw.

        Returns
        -------
        features : array
            ``(beats, features)``.
        labels : array
            Each beat's index into N, S, V, Q, or -1 if it has none.
        """
        self.setup("fit")
        rows = self._sample(self._odds[0], beats, np.random.default_rng(self.seed))
        return self._table["features"][rows], self._table["beat_class"][rows]

    def _draw(self, rng: np.random.Generator) -> Batch:
        each = self._size // len(self._odds)
        return _batch(self._table, np.concatenate([self._sample(x, each, rng) for x in self._odds]))


def _batch(table: Batch, rows: Array) -> Batch:
    batch = {name: table[name][rows] for name in ("features", *_LABELS)}
    return batch | {"weight": np.ones(len(batch["af"]), np.float32)}
