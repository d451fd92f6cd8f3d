"""Parameter vectors of mesa functions, labelled by their overlap with the marked waves."""

from functools import partial
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets._cache import cached
from ecgnn.datasets._points import Marked, PointDataModule
from ecgnn.datasets._variants import variants
from ecgnn.datasets.base import Folder
from ecgnn.datasets.loader import Batch
from ecgnn.evaluation.wave_models import labelled_functions
from ecgnn.fitters.mesa_features import ATRIAL_FEATURES, MESA_FEATURES

_LEARNT = ("features", "labels")


def _joined(parts: list[Batch]) -> Batch:
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in next(iter(parts), ())}


def _functions(one: Marked, count: int, atrial: bool) -> Batch:
    """`labelled_functions` of copies of a record, with a row of `_LEARNT` for each function."""
    copies = variants(one.item, one.points, count, 1, 0.3)
    table = _joined([labelled_functions(*copy, atrial, one.every_p) for copy in copies])
    return {name: np.concatenate(x) if name in _LEARNT else x for name, x in table.items()}


class GMFDataModule(PointDataModule):
    """The functions of each labelled beat, as P, R, T or X. Fits are cached on disk.

    Parameters
    ----------
    variants : int
        Copies of each record, with another speed, other leads and noise.
    batch_size : int
        Functions in a batch.
    batches_per_epoch : int
        Batches per device between validations.
    fold : int, optional
        Hold out this fold of the training records instead of using the `val` split.
    folds : int
        The number of folds.
    root : str, optional
        The folder of the databases.
    workers : int
        Data loader processes.
    atrial
        Also fit two functions to the stretch before each QRS, from which P is then taken.
    databases
        The share of the rows from ``ludb`` and from ``rdb``, whose marks are moved to the level
        that ships. With neither this nor `folder`, it learns LUDB's quartiles as they are.
    folder
        Recordings of your own, with WFDB annotations or a waves CSV beside each.
    folder_share
        The folder's share, on the scale of `databases`.
    folder_complete
        Whether a beat with no marked P wave has none. If not, such beats are left out.
    folder_fs
        The sampling rate of files in `folder` that do not state one.
    folder_group
        What keeps a patient's recordings on one side of the split.
    labels
        The folder of a review, if the labels of `folder` do not lie beside its recordings.
    levels
        For a database or for ``folder``, the ms to add to each of its five points.
    species
        That of the recordings in `folder`, which are then learnt on slowed time.
    """

    def __init__(
        self,
        variants: int = 8,
        batch_size: int = 256,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int = 0,
        atrial: bool = False,
        databases: dict[str, float] | None = None,
        folder: str | None = None,
        folder_share: float = 1.0,
        folder_complete: bool = False,
        folder_fs: float | None = None,
        folder_group: str | None = None,
        labels: str | None = None,
        levels: dict[str, list[float]] | None = None,
        species: str = "human",
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        own = Folder(
            folder, folder_share, folder_complete, folder_fs, folder_group, labels, species
        )
        self._set_sources(databases, own, levels)
        self._variants, self._size, self._atrial = variants, batch_size, atrial
        self._fit: Batch = {}

    def model_settings(self) -> dict[str, Any]:
        return {"features": MESA_FEATURES + ATRIAL_FEATURES * self._atrial}

    def _tables(self, one: Marked, for_training: bool) -> list[Batch]:
        settings = self._variants if for_training else 1, self._atrial
        table = cached(("gmf", *one.key, *settings), partial(_functions, one, *settings))
        return [{name: table[name] for name in _LEARNT} if for_training else table] if table else []

    def setup(self, stage: str) -> None:
        if not self._fit:
            fit, held = (
                table | {"weight": np.ones(len(table["labels"]), np.float32)}
                for table in map(_joined, self._gather(self._tables, "labels"))
            )
            self._fit, self._validation = fit, [held]

    def arrays(self) -> tuple[Array, Array]:
        """The training features and labels, for scikit-learn.

        Returns
        -------
        features : ndarray
            One row for each function.
        labels : ndarray
            0 to 3, for P, R, T and X.
        """
        self.setup("fit")
        return self._fit["features"], self._fit["labels"]

    def _draw(self, rng: np.random.Generator) -> Batch:
        rows = self._rows(self._size, rng)
        return {name: values[rows] for name, values in self._fit.items()}
