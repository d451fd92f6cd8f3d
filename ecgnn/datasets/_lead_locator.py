"""Windows of each lead's trace about the context network's boundaries, for the lead locators."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ecgnn.basics.waves import BOUNDARIES
from ecgnn.core import limits
from ecgnn.core.resampling import resample
from ecgnn.datasets._cache import cached
from ecgnn.datasets._locator import blind_model, locator_batch
from ecgnn.datasets._variants import altered
from ecgnn.datasets.base import RecordDataModule, digest
from ecgnn.datasets.loader import Batch
from ecgnn.errors import InputError
from ecgnn.evaluation.matching import TOLERANCE_MS, match
from ecgnn.io.databases.catalogue import LabelledRecord, load_record
from ecgnn.methods.lead_locator import SCALARS, lead_features
from ecgnn.methods.neural import Neural
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import CONTEXT_FS


def _examples(item: LabelledRecord, count: int, noise: float, width: int, model: str) -> Batch:
    method, parts = Neural(Options(model, variant="unrefined")), []
    own = [item._waves.of_lead(lead) for lead in range(len(item.record.leads))]
    for record, stretch, leads in altered(item, count, limits.LOCATOR_LEADS, noise, 0.03, 0.05):
        signal = resample(record.signal, record.fs, CONTEXT_FS)
        marks, _ = method.unrefined(signal, None)
        features, centres = lead_features(signal.T, marks.waves, len(marks.points), width)
        offsets = np.full(centres.shape, np.nan, np.float32)
        for point, (i, lead) in product(range(len(BOUNDARIES)), enumerate(leads)):
            labels = own[lead][own[lead].wave == point // 2]
            wanted = (labels.onset, labels.offset)[point % 2] * stretch * CONTEXT_FS / record.fs
            found = centres[point, i :: len(leads)]
            e, r = match(found, wanted, TOLERANCE_MS * CONTEXT_FS / 1000)
            offsets[point, i + e * len(leads)] = wanted[r] - found[e]
        marked = np.isfinite(offsets).any(axis=0)
        parts.append({"features": features[:, marked], "offsets": offsets[:, marked]})
    return _joined(parts)


def _joined(parts: list[Batch]) -> Batch:
    return {name: np.concatenate([part[name] for part in parts], axis=1) for name in parts[0]}


class LeadLocatorDataModule(RecordDataModule):
    """The context network's six boundaries in each lead of LUDB, and how far off each one is.

    Parameters
    ----------
    context_models
        ONNX context networks. Model ``k`` reads the records of fold ``k``, so
        give the models of a cross-validation, which have not seen those records.
    width
        Samples in a window, at 250 Hz.
    variants
        Copies of each record, with another speed, other leads and noise.
    noise
        The share of those copies that get CSE or CTS noise.
    batch_size
        Beats of single leads in a batch.
    batches_per_epoch
        Batches per device between validations.
    fold
        Hold out this fold of the training records instead of using the `val` split.
    folds
        The number of folds.
    root
        The folder of the databases.
    workers
        Data loader processes. By default they are chosen from the cores and devices.
    """

    def __init__(
        self,
        context_models: list[str],
        width: int = 25,
        variants: int = 8,
        noise: float = 0.3,
        batch_size: int = 256,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int | None = None,
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        if not context_models or width < 3 or width % 2 == 0:
            raise InputError("A lead locator needs `context_models` and an odd width of 3 or more.")
        self.window: dict[str, Any] = {
            "points": list(BOUNDARIES), "width": width, "strides": [1] * len(BOUNDARIES),
            "inputs": "lead", "features": 2 * width - 1 + SCALARS, "context": True,
            "fs": CONTEXT_FS,
        }  # fmt: skip
        self._models, self._size = context_models, batch_size
        self._variants, self._noise = variants, noise
        self._pool: Batch = {}

    def model_settings(self) -> dict[str, Any]:
        return {"window": self.window}

    def _record_pool(self, name: str, count: int) -> Batch:
        item = load_record("ludb", name, self.root)
        self.hashes[f"ludb/{name}"] = digest(item)
        model, model_digest = blind_model(self._models, name, self.root)
        settings = count, self._noise, self.window["width"]
        key = ("lead-locator", digest(item), *settings, model_digest)
        return cached(key, partial(_examples, item, *settings, model))

    def _databases(self) -> dict[str, tuple[str, ...]]:
        return {"ludb": ("marks",)}

    def setup(self, stage: str) -> None:
        if not self._pool:
            fit, held = self._names("ludb")
            self._pool = _joined([self._record_pool(name, self._variants) for name in fit])
            self._validation = [locator_batch(**_joined([self._record_pool(n, 1) for n in held]))]

    def _draw(self, rng: np.random.Generator) -> Batch:
        rows = rng.integers(self._pool["offsets"].shape[1], size=self._size)
        return locator_batch(self._pool["features"][:, rows], self._pool["offsets"][:, rows])
