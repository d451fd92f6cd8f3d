"""Windows of spatial velocity, with their slopes, for the MLP locators."""

import hashlib
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.core import limits
from ecgnn.core.resampling import resample
from ecgnn.datasets._cache import cached
from ecgnn.datasets._points import Marked, PointDataModule
from ecgnn.datasets._variants import variants
from ecgnn.datasets.base import Folder
from ecgnn.datasets.loader import Batch
from ecgnn.dsp.chain import CHAIN_FS, chain_of
from ecgnn.dsp.smoothing import smooth
from ecgnn.errors import InputError
from ecgnn.evaluation.references import reference_at, representative_reference
from ecgnn.io.databases.catalogue import record_names
from ecgnn.methods.classical.threshold import provisional_points
from ecgnn.methods.locator import lead_agreement, locator_features, signals_of
from ecgnn.methods.neural import Neural
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import CONTEXT_FS

Pool = dict[str, Array]  # signals end to end, with provisional and reference points in them
_LEADS = 15


def _joined(pools: list[Pool]) -> Pool:
    starts = np.cumsum([0] + [len(pool["signal"]) for pool in pools])
    return {
        name: np.concatenate(
            [
                p[name] + s if name in ("provisional", "reference") else p[name]
                for p, s in zip(pools, starts, strict=False)
            ]
        )
        for name in pools[0]
    }


def _padded(signal: Array) -> Array:
    signal = signal[:, :_LEADS]
    return np.pad(signal, ((0, 0), (0, _LEADS - signal.shape[1]))).astype(np.float32)


def _representative_pool(one: Marked, count: int, noise: float) -> Pool:
    pools: list[Pool] = [
        {
            "signal": np.zeros((0, _LEADS), np.float32),
            "provisional": np.empty((0, 5)),
            "reference": np.empty((0, 5)),
        }
    ]
    for record, reference in variants(one.item, one.points, count, 1, noise):
        chain = chain_of(record)
        if len(chain.fiducials):
            beat, reference = chain.representative(chain.dominant), reference * CHAIN_FS / record.fs
            pools.append(
                {
                    "signal": _padded(smooth(beat.signal)),
                    "provisional": provisional_points(beat)[None],
                    "reference": representative_reference(chain, beat, reference)[None],
                }
            )
    return _joined(pools)


def _context_pool(one: Marked, count: int, noise: float, model: str) -> Pool:
    method, pools = Neural(Options(model, variant="unrefined")), []
    for record, reference in variants(one.item, one.points, count, limits.LOCATOR_LEADS, noise):
        signal = resample(record.signal, record.fs, CONTEXT_FS)
        marks, probabilities = method.unrefined(signal, None)
        pools.append(
            {
                "signal": _padded(signal),
                "agreement": lead_agreement(probabilities),
                "provisional": marks.points,
                "reference": reference_at(
                    marks.r_peak, reference * CONTEXT_FS / record.fs, CONTEXT_FS
                ),
            }
        )
    return _joined(pools)


def locator_batch(features: Array, offsets: Array) -> Batch:
    """What `LocatorModule` learns from. An offset of NaN gets no weight."""
    return {
        "features": features,
        "offsets": np.nan_to_num(offsets).astype(np.float32),
        "weight": np.isfinite(offsets).astype(np.float32),
    }


def blind_model(models: list[str], name: str, root: Path) -> tuple[str, str]:
    """Of a cross-validation's models, the one that has not seen a LUDB record, and its SHA-256."""
    names = record_names("ludb", "train", root)
    model = models[names.index(name) % len(models) if name in names else 0]
    if not Path(model).is_file():
        raise InputError(f"The context model {model} does not exist. Train and export it first.")
    return model, hashlib.sha256(Path(model).read_bytes()).hexdigest()


class LocatorDataModule(PointDataModule):
    """Windows about provisional points, with the reference point's place in each.

    Without `context_models`, the windows come from representative beats at 500 Hz and the
    threshold method's points. With them, from single beats at 250 Hz and the context network's
    points, and its output is a further input.

    Parameters
    ----------
    points
        The fiducial points to locate.
    width
        Samples in a window.
    strides
        For each point, the distance between a window's samples.
    inputs
        The velocities, their left and right slopes, or both.
    exponent
        Applied to the velocity; under 1, it lifts the faint start of a wave.
    context_models
        ONNX context networks. Model ``k`` reads the records of fold ``k``, so
        give the models of a cross-validation, which have not seen those records.
    jitter
        The most that a window's centre is moved at random, in window samples.
    variants
        Copies of each record, with another speed, other leads and noise.
    noise
        The share of those copies that get CSE or CTS noise.
    batch_size
        Beats in a batch.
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
    databases
        The share of the rows from ``ludb`` and from ``rdb``, whose marks are moved to the level
        that ships. With neither this nor `folder`, it learns LUDB's quartiles as they are.
    folder
        Recordings of your own, with WFDB annotations or a waves CSV beside each.
    folder_share
        The folder's share, on the scale of `databases`.
    folder_fs
        The sampling rate of files in `folder` that do not state one.
    folder_group
        What keeps a patient's recordings on one side of the split.
    labels
        The folder of a review, if the labels of `folder` do not lie beside its recordings.
    levels
        For a database or for ``folder``, the ms to add to each of its five points.
    smoothing
        For each point, the SD in samples of a Gaussian that smooths the signal first. The
        velocity of a P or T wave is otherwise mostly noise.
    species
        That of the recordings in `folder`, which are then learnt on slowed time.
    """

    def __init__(
        self,
        points: tuple[str, ...] = POINTS,
        width: int = 21,
        strides: tuple[int, ...] | None = None,
        inputs: Literal["velocity", "slopes", "both"] = "both",
        exponent: float = 1.0,
        context_models: list[str] | None = None,
        jitter: int = 4,
        variants: int = 10,
        noise: float = 0.5,
        batch_size: int = 64,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int | None = None,
        databases: dict[str, float] | None = None,
        folder: str | None = None,
        folder_share: float = 1.0,
        folder_fs: float | None = None,
        folder_group: str | None = None,
        labels: str | None = None,
        levels: dict[str, list[float]] | None = None,
        smoothing: tuple[float, ...] | None = None,
        species: str = "human",
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        strides = strides or (1,) * len(points)
        lengths = {len(points), len(strides), len(smoothing or points)}
        if not set(points) <= set(POINTS) or len(lengths) > 1 or width % 2 == 0:
            raise InputError(
                f"A locator needs points out of {', '.join(POINTS)}, one stride and any "
                "smoothing for each, and an odd width."
            )
        self._models = context_models or []
        own = Folder(folder, folder_share, False, folder_fs, folder_group, labels, species)
        self._set_sources(databases, own, levels)
        self.window: dict[str, Any] = {
            "points": list(points), "width": width, "strides": list(strides), "inputs": inputs,
            "exponent": exponent, "context": bool(self._models),
            "fs": CONTEXT_FS if self._models else CHAIN_FS,
        } | ({"smoothing": list(smoothing)} if smoothing else {})  # fmt: skip
        self._jitter, self._variants, self._noise, self._size = jitter, variants, noise, batch_size
        self._pool: Pool = {}
        self._signals: list[Array] = []

    def model_settings(self) -> dict[str, Any]:
        return {"window": self.window}

    def _pools(self, one: Marked, for_training: bool) -> list[Pool]:
        settings = self._variants if for_training else 1, self._noise
        key = ("locator", *one.key, *settings)
        if not self._models:
            return [cached(key, partial(_representative_pool, one, *settings))]
        model, model_digest = blind_model(self._models, one.name, self.root)
        return [cached((*key, model_digest), partial(_context_pool, one, *settings, model))]

    def setup(self, stage: str) -> None:
        if not self._pool:
            self._pool, held = map(_joined, self._gather(self._pools, "reference"))
            if np.isnan(held["reference"] - held["provisional"]).all():
                raise InputError("No held-out beat has marks where the method finds its waves.")
            self._signals = signals_of(self.window, self._pool["signal"])
            columns = [POINTS.index(point) for point in self.window["points"]]
            to_score = {name: held[name][:, columns].T for name in ("provisional", "reference")}
            to_score["trace"] = np.linalg.norm(held["signal"], axis=1)
            signals = signals_of(self.window, held["signal"])
            batch = self._batch(held, signals, np.arange(len(held["reference"])), 0)
            self._validation = [batch | {k: x.astype(np.float32) for k, x in to_score.items()}]

    def _batch(self, pool: Pool, signals: list[Array], rows: Array, jitter: Array | int) -> Batch:
        columns = [POINTS.index(point) for point in self.window["points"]]
        strides = np.array(self.window["strides"])[:, None]
        centres = pool["provisional"][rows][:, columns].T + jitter * strides
        offsets = (pool["reference"][rows][:, columns].T - centres) / strides
        features = locator_features(
            self.window, signals, np.fmax(centres, 0), pool.get("agreement")
        )
        return locator_batch(features, offsets)

    def _draw(self, rng: np.random.Generator) -> Batch:
        rows = self._rows(self._size, rng)
        # Most windows move little, so that the provisional point stays a good guess.
        shape = (len(self.window["points"]), self._size)
        jitter = np.rint(rng.triangular(-1, 0, 1, shape) * self._jitter)
        batch = self._batch(self._pool, self._signals, rows, jitter)
        batch["weight"] *= np.abs(batch["offsets"]) <= self.window["width"] / 2
        return batch
