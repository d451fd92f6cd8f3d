"""What a run does beside learning: its files, best epoch, progress, picture and guards."""

import json
import operator
import platform
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from lightning import LightningModule
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.loggers import MLFlowLogger, TensorBoardLogger
from matplotlib.figure import Figure

from ecgnn._version import __version__
from ecgnn.basics.files import atomic, write_json, write_text
from ecgnn.basics.terminal import note
from ecgnn.errors import InputError
from ecgnn.training._scores import Marked, is_better_higher
from ecgnn.training.config import Config

RUN_FORMAT = 1


class Diverged(InputError):
    """The weights or the validation scores are no longer finite."""


def validation_scores(trainer: Any) -> dict[str, float]:
    """Those of the last validation."""
    return {k: float(x) for k, x in trainer.callback_metrics.items() if k.startswith("val_")}


class StopIfDiverged(Callback):
    """Devices share their weights and scores, so all of them stop at the same epoch."""

    def on_train_epoch_end(self, trainer: Any, module: LightningModule) -> None:
        scores = [x for name, x in trainer.callback_metrics.items() if name.startswith("val_")]
        if not all(x.isfinite().all() for x in (*scores, *module.parameters())):
            raise Diverged(
                f"The training diverged in epoch {trainer.current_epoch + 1}: its weights or "
                "scores are not finite. Lower model.learning_rate."
            )


class RunFiles(Callback):
    """Stores the config, seed, versions and data hashes when fitting starts."""

    def __init__(self, config: Config, folder: Path, resumed: bool) -> None:
        self.config, self.folder, self.resumed = config, folder, resumed

    def _check_same_data(self, hashes: dict[str, str]) -> None:
        try:
            before = json.loads((self.folder / "run.json").read_bytes())
        except (OSError, ValueError):
            return
        # Another release may read the same files a little differently.
        if before["versions"]["ecgnn"] == __version__ and before["data_sha256"] != hashes:
            raise InputError(
                f"The recordings or labels have changed since the run in {self.folder} began. "
                "Choose another --out, or pass --restart to replace it."
            )

    def on_fit_start(self, trainer: Any, module: LightningModule) -> None:
        if self.resumed:
            self._check_same_data(trainer.datamodule.hashes)
        if not trainer.is_global_zero:
            return
        packages = {name: metadata.version(name) for name in ("torch", "lightning", "numpy")}
        write_text(self.folder / "config.yaml", yaml.safe_dump(self.config, sort_keys=False))
        facts = {
            "format": RUN_FORMAT,
            "seed": trainer.datamodule.seed,
            "versions": {"ecgnn": __version__, "python": platform.python_version(), **packages},
            "data_sha256": trainer.datamodule.hashes,
        }
        write_json(self.folder / "run.json", facts)


class Hyperparameters(Callback):
    """Gives them to each logger."""

    def __init__(self, values: dict[str, Any]) -> None:
        self.values = values

    def on_train_start(self, trainer: Any, module: LightningModule) -> None:
        for logger in trainer.loggers:
            logger.log_hyperparams(self.values)


class Resumable(Callback):
    """Replaces last.ckpt after each epoch, atomically, so a kill never leaves half a file."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def on_load_checkpoint(
        self, trainer: Any, module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        trainer.datamodule.first_epoch = checkpoint["epoch"] + 1

    def on_train_epoch_end(self, trainer: Any, module: LightningModule) -> None:
        scratch = self.path.with_suffix(".partial")
        trainer.save_checkpoint(scratch, weights_only=False)
        if trainer.is_global_zero:
            scratch.replace(self.path)


class Best(Callback):
    """Keeps the weights and scores of the epoch with the best value of `metric`.

    They are part of last.ckpt, so a resumed run goes on with them.
    """

    def __init__(self, metric: str) -> None:
        self.metric = metric
        self.kept: dict[str, Any] = {}

    def on_validation_end(self, trainer: Any, module: LightningModule) -> None:
        scores = validation_scores(trainer)
        if self.metric not in scores:
            raise InputError(f"`monitor` is {self.metric}, but the run logs {', '.join(scores)}.")
        better = operator.gt if is_better_higher(self.metric) else operator.lt
        if not self.kept or better(scores[self.metric], self.kept["scores"][self.metric]):
            weights = {name: x.detach().cpu().clone() for name, x in module.state_dict().items()}
            self.kept = {"scores": scores, "weights": weights, "epoch": trainer.current_epoch}

    def state_dict(self) -> dict[str, Any]:
        return self.kept

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.kept = state_dict if self.metric in state_dict["scores"] else {}


_BEATS, _MARGIN_S = 4, 0.12
_NAME = "marks"


def draw_marks(marked: Marked, title: str) -> Figure:
    """The beats whose reference is most complete, from all over the trace."""
    assert marked.trace is not None
    figure = Figure((10, 5), dpi=90, layout="constrained")
    known = (~np.isnan(marked.reference)).sum(axis=1)
    rows = np.flatnonzero((known == known.max(initial=0)) & (known > 0))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(_BEATS, len(rows))).astype(int))]
    for number, row in enumerate(rows, 1):
        found, reference = marked.found[row], marked.reference[row]
        start = max(int(np.nanmin([found, reference]) - _MARGIN_S * marked.fs), 0)
        trace = marked.trace[start : int(np.nanmax([found, reference]) + _MARGIN_S * marked.fs)]
        found, reference = ((x - start) * 1000 / marked.fs for x in (found, reference))
        axes = figure.add_subplot(2, 2, number, xlabel="ms", ylabel="mV")
        axes.plot(np.arange(len(trace)) * 1000 / marked.fs, trace, "k", linewidth=0.9)
        low, middle, high = np.linspace(trace.min(), trace.max(), 3)
        axes.vlines(reference, low, middle, "tab:blue", label="labels")
        axes.vlines(found, middle, high, "tab:orange", label="network")
        if number == 1:
            axes.legend(loc="upper right")
    figure.suptitle(title)
    return figure


class Pictures(Callback):
    """After each validation, replaces the picture in `folder` and hands it to the loggers."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_validation_end(self, trainer: Any, module: Any) -> None:
        marked: Marked | None = module._shown
        if marked is None or marked.trace is None or not trainer.is_global_zero:
            return
        epoch, path = trainer.current_epoch + 1, self.folder / f"{_NAME}.png"
        figure = draw_marks(marked, f"Validation beats after epoch {epoch}")
        with atomic(path) as scratch:
            figure.savefig(scratch, format="png")
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.add_figure(_NAME, figure, trainer.global_step, close=False)
            elif isinstance(logger, MLFlowLogger):
                logger.experiment.log_artifact(logger.run_id, str(path), f"epoch-{epoch}")
            elif hasattr(logger, "log_image"):  # as those of Weights & Biases
                logger.log_image(_NAME, [str(path)], trainer.global_step)


SILENCE_S = 20  # the longest between two lines


@contextmanager
def announced(work: str) -> Iterator[None]:
    """Say what is being done, and say it again for as long as it lasts."""
    done, began = threading.Event(), time.monotonic()

    def repeat() -> None:
        while not done.wait(SILENCE_S):
            note(f"{work}: {time.monotonic() - began:.0f} s so far")

    note(work)
    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class ProgressLines(Callback):
    """A line for the first batch, for each epoch, and between them if they are far apart."""

    def __init__(self) -> None:
        self._said = -float("inf")

    def _line(self, trainer: Any, text: str) -> None:
        self._said = time.monotonic()
        if trainer.is_global_zero:
            note(f"Epoch {trainer.current_epoch + 1} of {trainer.max_epochs}{text}")

    def on_train_batch_end(
        self, trainer: Any, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        if time.monotonic() - self._said > SILENCE_S:
            self._line(trainer, f", batch {index + 1} of {trainer.num_training_batches}")

    def on_train_epoch_end(self, trainer: Any, module: LightningModule) -> None:
        scores = (f"{name} {x:.4g}" for name, x in trainer.progress_bar_metrics.items())
        self._line(trainer, f": {', '.join(scores)}")
