"""What a run does beside learning: keep its files and its best epoch, and stop if it diverges."""

import json
import operator
import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml
from lightning import LightningModule
from lightning.pytorch.callbacks import Callback

from ecgnn._version import __version__
from ecgnn.basics.files import write_json, write_text
from ecgnn.errors import InputError
from ecgnn.training._scores import is_better_higher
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
