"""The learning curve of a fold: its training loss and validation scores, epoch by epoch."""

import math
from typing import Any

from lightning import LightningModule
from lightning.pytorch.callbacks import Callback

from ecgnn.training._callbacks import validation_scores

Curve = list[dict[str, float]]


class RecordCurve(Callback):
    """Adds a row to `curve` for each epoch. A value that is not finite is left out."""

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self._losses: list[Any] = []

    def _record(self, values: dict[str, float]) -> None:
        self._curve[-1] |= {name: x for name, x in values.items() if math.isfinite(x)}

    def on_train_epoch_start(self, trainer: Any, module: LightningModule) -> None:
        self._curve.append({})
        self._losses = []

    def on_train_batch_end(self, trainer: Any, *batch: Any) -> None:
        if (loss := trainer.callback_metrics.get("train_loss")) is not None:
            self._losses.append(loss)  # left on its device, so that a GPU need not wait

    def on_validation_end(self, trainer: Any, module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._record(validation_scores(trainer))

    def on_train_epoch_end(self, trainer: Any, module: LightningModule) -> None:
        if self._losses:
            self._record({"train_loss": sum(map(float, self._losses)) / len(self._losses)})
