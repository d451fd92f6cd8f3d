"""Recordings with a table of findings, and their embeddings."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.embedding import embeddings, lead_slots, whole_sums
from ecgnn.datasets import lessons
from ecgnn.datasets._cache import cached
from ecgnn.datasets._collate import Item, collate
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._examples import independent_leads, stored_signal
from ecgnn.datasets._findings import nothing_known
from ecgnn.datasets._masks import ANY, UNKNOWN
from ecgnn.datasets._teacher import STEP
from ecgnn.datasets.base import Folder, RecordDataModule, own_digest
from ecgnn.datasets.loader import Batch
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.io.databases.label_table import KINDS, NUMBER, Column, Target, listing
from ecgnn.pipeline.delineator import Delineator
from ecgnn.record import Record
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

FEWEST_CASES = 3  # patients to learn from, of a yes, of a no and of each class
_CROP_SECONDS = 10
_SPARED_EVERY = 4


class Embedded(NamedTuple):
    """A row for each recording. A label is NaN where the table has none."""

    vectors: Array
    lead_sets: Array
    labels: Array  # ``(recordings, targets)``
    patients: Array
    is_held_out: Array
    is_spared: Array  # from the network's own learning, so that probabilities can be calibrated


def _embedded(record: Record, embedder: Delineator) -> Batch:
    sums = whole_sums(embedder._find(record).sums)
    vector, lead_set = embeddings(sums, record.leads, embedder._method.extras)
    return {"vector": vector[0], "lead_set": lead_set[0]}


class FindingsDataModule(RecordDataModule):
    """Recordings and a table of what is known about each, for `FindingsModule`.

    Parameters
    ----------
    folder : str
        The recordings.
    labels : str
        A CSV or xlsx table. Its column ``file`` names the recordings, and a column ``patient`` or
        ``patient_id`` keeps a patient's on one side of the split. An empty cell is unknown.
    columns : list of str, optional
        The columns to learn. The default is all others.
    kinds : dict, optional
        For a column, ``yes_or_no``, ``classes`` or ``number``, in place of what its cells suggest.
    folder_fs : float, optional
        The sampling rate of files that do not state one.
    folder_group : str, optional
        What keeps a patient's recordings on one side of the split, as for `ContextDataModule`.
    species : str
        That of the recordings.
    fold : int, optional
        Hold out this fold of the patients, in place of each fifth.
    folds : int
        The number of folds.
    root : str, optional
        The folder of the databases.
    workers : int, optional
        Data loader processes.
    batch_leads : int
        If the network learns too, the leads in a batch.
    batches_per_epoch : int
        If the network learns too, the batches per device between validations.
    """

    def __init__(
        self,
        folder: str,
        labels: str,
        columns: list[str] | None = None,
        kinds: dict[str, str] | None = None,
        folder_fs: float | None = None,
        folder_group: str | None = None,
        species: str = "human",
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int | None = 0,
        batch_leads: int = 96,
        batches_per_epoch: int = 100,
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        if unknown := set((kinds or {}).values()) - set(KINDS):
            raise InputError(f"A kind must be one of {', '.join(KINDS)}, not {min(unknown)}.")
        self._own = Folder(folder, 1.0, False, folder_fs, folder_group, labels, species)
        self._wanted, self._kinds, self._batch_leads = columns, kinds or {}, batch_leads
        self._items: list[LabelledRecord] = []

    @cached_property
    def _columns(self) -> list[Column]:
        folder = self._own.opened
        if (table := folder.table) is None:
            raise InputError(f"`labels` must be a table, and {self._own.labels} is a folder.")
        for name in (*(self._wanted or ()), *self._kinds):
            if not table.column_named(name):
                raise InputError(
                    f"{table.path} has no column {name}, only {listing([*table.cells])}."
                )
        patient = folder.patient_column(self._own.group)
        wanted = [table.column_named(name) for name in self._wanted or {*table.cells} - {patient}]
        kinds = {table.column_named(name): kind for name, kind in self._kinds.items()}
        columns = (table.column(x, kinds.get(x)) for x in table.cells if x in wanted)
        return [column for column in columns if column and column.values]

    @cached_property
    def _targets(self) -> list[Target]:
        """The outputs of the head: those for which the training patients have enough cases."""
        _, fit, _ = self._own.split(self.fold, self.folds)
        patients, targets = self._own.opened.patients(self._own.group), []
        for column in self._columns:
            for target in column.targets():
                labels = zip(column.labels_of(target, fit), map(patients.get, fit), strict=True)
                cases = Counter(x for x, _ in set(labels) if not np.isnan(x))
                fewest = len(cases) if column.kind == NUMBER else min(cases[0], cases[1])
                if fewest >= FEWEST_CASES:
                    targets.append(target)
                else:
                    self._warnings.append(
                        f"{target.name} is not learnt: it needs {FEWEST_CASES} patients to learn "
                        "from with a yes, and as many with a no or with other numbers. An empty "
                        "cell counts as unknown."
                    )
        return targets

    def _own_lessons(self) -> list[lessons.Lesson]:
        taught = {target.column for target in self._targets}
        learnt = [
            lessons.Lesson(lessons.COLUMNS, len(x.values), x.description, (lessons.HEAD,))
            for x in self._columns
            if x.name in taught
        ]
        others = lessons.lessons_in(self._own.opened, {}, self._own.group)
        others = [x for x in others if x.detail not in taught and x.kind != lessons.INTERVALS]
        return learnt + [x for x in others if not (self._wanted and x.kind == lessons.COLUMNS)]

    def setup(self, stage: str) -> None:
        """Read the recordings and their labels, once.

        Parameters
        ----------
        stage : str
            Lightning's stage, which makes no difference.
        """
        if self._items:
            return
        load, fit, held = self._own.split(self.fold, self.folds)
        names, columns = fit + held, {column.name: column for column in self._columns}
        self._items = list(map(load, names))
        self._labels = np.array([columns[x.column].labels_of(x, names) for x in self._targets]).T
        patients = self._own.opened.patients(self._own.group)
        self._patients = np.unique([patients[name] for name in names], return_inverse=True)[1]
        self._is_held_out = np.arange(len(names)) >= len(fit)
        spared = np.unique(self._patients[: len(fit)])[::_SPARED_EVERY]
        self._is_spared = np.isin(self._patients, spared)
        for name, item, labels in zip(names, self._items, self._labels, strict=True):
            self.hashes[f"folder/{name}"] = own_digest(item, labels.tolist())
        seconds = min(np.median([item.record.duration for item in self._items]), _CROP_SECONDS)
        self._samples = max(int(seconds * CONTEXT_FS / CONTEXT_STRIDE), 1) * CONTEXT_STRIDE

    @property
    def _usual_leads(self) -> list[str]:
        return list(Counter(tuple(x.record.leads) for x in self._items).most_common(1)[0][0])

    def _embed(self, model: str) -> Embedded:
        """What this ONNX model makes of each recording."""
        embedder, rows = Delineator(model=model)._embedder, []
        for item in self._items:
            record, key = item.record, (own_digest(item), embedder._method.identity.sha256)
            key = ("embedding", *key, record.fs, record.leads, record.calibrated)  # type: ignore[assignment]
            rows.append(cached(key, partial(_embedded, record, embedder)))
        vectors, lead_sets = (np.array([row[x] for row in rows]) for x in ("vector", "lead_set"))
        self._vectors = vectors
        return Embedded(
            vectors, lead_sets, self._labels, self._patients, self._is_held_out, self._is_spared
        )

    def _crop(self, item: LabelledRecord, rng: np.random.Generator) -> tuple[Crop, Array]:
        """An unlabelled piece of its leads that are not derived, and their `lead_slots`."""
        record, kept = item.record, independent_leads(item.record.leads)
        length = round(self._samples * record.fs / CONTEXT_FS) + 1
        start = int(rng.integers(max(record.n_samples - length, 0) + 1))
        signal = stored_signal(item, start, start + length)[0][kept, ::STEP][:, : self._samples]
        signal = np.pad(signal, ((0, 0), (0, self._samples - signal.shape[1])), "wrap")
        mask = np.full((len(signal) + 1, self._samples), ANY, np.uint8)
        crop = Crop.readable(signal, mask, nothing_known(self._samples))
        slots = lead_slots(len(kept), record.leads)[:, kept]
        return replace(crop, usable=np.full_like(crop.usable, UNKNOWN)), slots

    def _draw(self, rng: np.random.Generator) -> Batch:
        has_signal = ~np.isnan(self._vectors[:, 0])
        order = rng.permutation(np.flatnonzero(has_signal & ~self._is_held_out & ~self._is_spared))
        items: list[Item] = []
        slots: list[Array] = []
        while len(items) < len(order) and sum(len(x.in_trunk) for x in items) < self._batch_leads:
            crop, own_slots = self._crop(self._items[order[len(items)]], rng)
            # One recording is enough to hold each lead's marks still.
            items.append(Item(crop, np.ones(len(crop.signal)), is_marked=not items))
            slots.append(own_slots)
        rows = order[: len(items)]
        return collate(items) | {
            "slots": np.concatenate(slots, axis=1, dtype=np.float32),
            "embedding": self._vectors[rows],
            "labels": self._labels[rows].astype(np.float32),
        }
