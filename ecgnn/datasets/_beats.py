"""Features of detected beats, labelled with their class and with fibrillation."""

import zlib
from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np
import torch

from ecgnn.basics.types import Array
from ecgnn.core.rhythm import CLASSES, in_blocks
from ecgnn.datasets._beat_examples import (
    UNKNOWN,
    Examples,
    N,
    altered_copies,
    detect,
    has_sinus_arrhythmia,
    recomposed,
)
from ecgnn.datasets._cache import cached
from ecgnn.datasets.base import RecordDataModule, digest
from ecgnn.datasets.beat_features import FEATURES, beat_features
from ecgnn.datasets.lessons import CLASSIFIER
from ecgnn.datasets.loader import Batch
from ecgnn.io.databases.catalogue import LabelledRecord, load_record, record_names, split_fold
from ecgnn.io.databases.registry import database_named

# Where a row comes from: a record as it is, an excerpt, an altered copy, or a recomposed strip.
WHOLE, EXCERPT, ALTERED, RECOMPOSED = range(4)
# Each source's share of the rows that teach classes, and of those that teach fibrillation.
_SHARES = {
    "mitdb": (0.3, 0.16), "svdb": (0.35, 0.14), "vfdb": (0, 0.04), "rdb": (0.12, 0.22),
    "cinc2017": (0.06, 0.33), "recomposed": (0.17, 0.11),
}  # fmt: skip
_DATABASES = tuple(source for source in _SHARES if source != "recomposed")
_WITH_CLASSES = tuple(name for name in _DATABASES if database_named(name).coverage == "beats")
# Each Holter's part of `copies` and `strips`.
_HOLTERS = {"mitdb": 1, "svdb": 0.5, "vfdb": 0}
_EXCERPTS_PER_BEAT = 0.008
_BELIEFS = np.array([group == "beliefs" for group in FEATURES.values()])


def features_of(inputs: Array) -> Array:
    """The features of a recording's beats, in the blocks in which it would be classified."""
    with torch.inference_mode():
        return in_blocks(
            lambda seen: beat_features(torch.from_numpy(inputs[seen])).numpy(),
            len(inputs),
            np.empty((0, len(FEATURES)), np.float32),
        )


def excerpts(examples: Examples, rng: np.random.Generator) -> Iterator[Examples]:
    """Ten or thirty seconds of a long recording, half of them about a beat that is not N."""
    seconds, odd = examples.inputs[:, 0], np.flatnonzero(examples.beat_class > N)
    for _ in range(int(_EXCERPTS_PER_BEAT * len(examples))):
        beat = rng.choice(odd) if len(odd) and rng.random() < 0.5 else rng.integers(len(seconds))
        length = rng.choice([10, 10, 30])
        start = seconds[beat] - rng.uniform(0, length)
        excerpt = examples[np.arange(*np.searchsorted(seconds, [start, start + length]))]
        excerpt.inputs[0, 1] = np.nan  # a recording's first beat has no RR
        yield excerpt


def joined(parts: list[Batch]) -> Batch:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def rows_of(variants: Iterable[tuple[int, Examples]]) -> Batch:
    """The beats of a record's variants, as one table of features and labels."""
    parts = [
        {
            "features": features_of(examples.inputs),
            "beat_class": examples.beat_class,
            "af": examples.af,
            "odds": examples.odds.astype(np.float32),
            "seconds": examples.inputs[:, 0],
            "variant": np.full(len(examples), variant),
        }
        for variant, examples in variants
        if len(examples)
    ]
    return joined(parts) if parts else {}


class BeatDataModule(RecordDataModule):
    """Beats that the shipped network finds in five databases, with their features.

    SVDB, and MIT-BIH's DS1 and paced records, teach the classes. VFDB, RDB and CinC 2017 name only
    the rhythm, so they teach fibrillation and what ordinary beats look like. Only `train` records
    are fitted, and the features are cached on disk. The Holters have no `val` split, so the default
    validation is RDB's, which says little about classes: set `fold` for that.

    Parameters
    ----------
    copies : int
        Copies of each MIT-BIH record with other leads, another speed and noise. The records of
        SVDB get half as many.
    strips : int
        Strips of each MIT-BIH record's beats, recomposed in other rhythms.
    every : int
        Take one in so many records of RDB without sinus arrhythmia, and of CinC 2017 without
        fibrillation.
    records : int, optional
        Read at most this many records of each database, for a quick trial.
    without_beliefs : float
        The share of rows whose beliefs are hidden, as they are for a classical method.
    batch_size : int
        Beats in a batch.
    batches_per_epoch : int
        Batches per device between validations.
    fold : int, optional
        Hold out this fold of each database's records.
    folds : int
        The number of folds.
    root : str, optional
        The folder of the databases.
    workers : int, optional
        Data loader processes.
    """

    def __init__(
        self,
        copies: int = 2,
        strips: int = 24,
        every: int = 2,
        records: int | None = None,
        without_beliefs: float = 0.3,
        batch_size: int = 512,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 4,
        root: str | None = None,
        workers: int | None = 0,
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        self._copies, self._strips, self._every, self._records = copies, strips, every, records
        self._without_beliefs, self._size = without_beliefs, batch_size
        self._table: Batch = {}
        self._sources: list[str] = []  # "database/name" for each value of the column `record`
        self._odds: list[Array] = []

    def _databases(self) -> dict[str, tuple[str, ...]]:
        return dict.fromkeys(_DATABASES, (CLASSIFIER,))

    def _variants(
        self, database: str, item: LabelledRecord, rng: np.random.Generator
    ) -> Iterator[tuple[int, Examples]]:
        whole = detect(item)
        yield WHOLE, whole
        if database in _HOLTERS:
            part = _HOLTERS[database]
            copies, strips = int(part * self._copies), int(part * self._strips)
        else:  # a copy of a 12-lead record has fewer leads, which is worth more
            copies = int(database == "rdb" or item.rhythm == "af") + 2 * has_sinus_arrhythmia(item)
            strips = int(rng.random() < 0.4)
        altered = list(altered_copies(item, copies, rng, self.root))
        yield from ((ALTERED, copy) for copy in altered)
        yield from ((EXCERPT, part) for long in (whole, *altered) for part in excerpts(long, rng))
        yield from (
            (RECOMPOSED, strip) for strip in recomposed(item, whole, strips, rng, self.root)
        )

    def _rows(self, database: str, item: LabelledRecord) -> Batch:
        rng = np.random.default_rng(zlib.crc32(item.record.name.encode()))
        return rows_of(self._variants(database, item, rng))

    def _items(self, database: str, split: str) -> Iterator[tuple[str, LabelledRecord]]:
        for number, name in enumerate(record_names(database, split, self.root)[: self._records]):
            item = load_record(database, name, self.root)
            rare = item.rhythm == "af" if database == "cinc2017" else has_sinus_arrhythmia(item)
            if rare or database in _HOLTERS or number % self._every == 0:
                yield f"{database}/{name}", item

    def _load(self) -> None:
        parts = []
        for database, split in (*((name, "train") for name in _DATABASES), ("rdb", "val")):
            for source, item in self._items(database, split):
                self.hashes[source] = digest(item)
                labels = item.symbols.tobytes(), item.rhythms
                key = ("beats", self.hashes[source], labels, self._copies, self._strips)
                if rows := cached(key, partial(self._rows, database, item)):
                    parts.append(rows | {"record": np.full(len(rows["af"]), len(self._sources))})
                    self._sources.append(source)
        self._table = joined(parts)

    def _in_records(self, sources: list[str]) -> Array:
        return np.isin(self._sources, sources)[self._table["record"]]

    def _of(self, database: str) -> list[str]:
        return [source for source in self._sources if source.startswith(f"{database}/")]

    def _split(self) -> tuple[Array, Array]:
        """Whether each row is for fitting, and whether it is for validation."""
        val = [f"rdb/{name}" for name in record_names("rdb", "val", self.root)]
        if self.fold is None:
            return ~self._in_records(val), self._in_records(val)
        held = []
        for database in _DATABASES:
            sources = [source for source in self._of(database) if source not in val]
            held += split_fold(sources, self.fold, self.folds)[1]
        return ~self._in_records(val + held), self._in_records(held)

    def _row_odds(self, fit: Array) -> list[Array]:
        """The chance of drawing each row to teach classes, and to teach fibrillation.

        In a Holter, a patient's class counts with the square root of its number of beats, so
        that rare classes and the patients with few such beats are heard.
        """
        table, odds = self._table, np.zeros((2, len(fit)))
        made = table["variant"] == RECOMPOSED
        for source, shares in _SHARES.items():
            rows = made if source == "recomposed" else self._in_records(self._of(source)) & ~made
            for task, label in enumerate(("beat_class", "af")):
                taught = rows & fit & (table[label] != UNKNOWN)
                weights = np.ones(taught.sum())
                if source in _WITH_CLASSES and label == "beat_class":
                    group = table["record"][taught] * len(CLASSES) + table[label][taught]
                    weights = np.bincount(group)[group] ** -0.5
                odds[task, taught] = shares[task] * weights / weights.sum()
        return list(odds / odds.sum(axis=1, keepdims=True))

    def _batch(self, rows: Array) -> Batch:
        batch = {name: self._table[name][rows] for name in ("features", "beat_class", "af")}
        return batch | {"weight": np.ones(len(rows), np.float32)}

    def setup(self, stage: str) -> None:
        """Find the beats and compute their features, once.

        Parameters
        ----------
        stage : str
            Lightning's stage, which makes no difference.
        """
        if not self._table:
            self._load()
        fit, held = self._split()
        self._odds = [np.cumsum(odds) for odds in self._row_odds(fit)]
        rows = np.flatnonzero(held & (self._table["variant"] == WHOLE))
        self._validation = [self._batch(rows)]

    def _sample(self, task: int, count: int, rng: np.random.Generator) -> Array:
        return np.searchsorted(
            self._odds[task], rng.uniform(0, self._odds[task][-1], count), "right"
        )

    def arrays(self, beats: int = 50_000) -> tuple[Array, Array]:
        """Training beats for scikit-learn, drawn as they are for the networks.

        Parameters
        ----------
        beats : int
            How many to draw.

        Returns
        -------
        features : array
            ``(beats, features)``.
        labels : array
            Each beat's index into N, S, V, Q.
        """
        self.setup("fit")
        rows = self._sample(0, beats, np.random.default_rng(self.seed))
        return self._table["features"][rows], self._table["beat_class"][rows]

    def _draw(self, rng: np.random.Generator) -> Batch:
        """The first half of a batch teaches classes, and the second half fibrillation."""
        half = self._size // 2
        batch = self._batch(np.concatenate([self._sample(task, half, rng) for task in (0, 1)]))
        batch["af"][:half] = batch["beat_class"][half:] = UNKNOWN
        batch["features"][np.ix_(rng.random(2 * half) < self._without_beliefs, _BELIEFS)] = 0
        return batch
