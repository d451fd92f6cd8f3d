"""The Lightning module of the MLP locators."""

from typing import Any, Literal

import numpy as np
import torch
from torch import Tensor, nn

from ecgnn.errors import InputError
from ecgnn.training._base import ExportableModule, TensorBatch, as_array
from ecgnn.training._mlps import Mlps
from ecgnn.training._scores import Marked, Sums, mark_sums

_TOLERANCE = 0.2  # the thesis does not correct an output that is this near its target


class LocatorModule(ExportableModule):
    """One MLP per fiducial point, with one output for each sample of its window.

    Parameters
    ----------
    hidden : tuple of int
        The sizes of the hidden layers.
    recipe : {'thesis', 'modern'}
        ``thesis`` is sigmoid units, squared error against a one-hot target, gradient descent with
        momentum, and the highest output as the answer. ``modern`` is ReLU units, cross-entropy
        against a bell, AdamW, and the outputs' mean as the answer.
    learning_rate : float
        The optimiser's rate.
    momentum : float
        For the thesis recipe.
    weight_decay : float
        For the modern recipe.
    dropout : float
        On the hidden layers.
    window : dict, optional
        What the inputs are. ``ecgnn train`` takes it from the data module.

    References
    ----------
    Chishti. Automated techniques for ECG waveform fiducial point recognition. PhD thesis,
    University of Glasgow.
    """

    kind = "locator"
    places: Tensor
    step_ms: Tensor

    def __init__(
        self,
        hidden: tuple[int, ...] = (64,),
        recipe: Literal["thesis", "modern"] = "modern",
        learning_rate: float = 0.003,
        momentum: float = 0.4,
        weight_decay: float = 0.05,
        dropout: float = 0.0,
        window: dict[str, Any] | None = None,
    ) -> None:
        if window is None:
            raise InputError("LocatorModule needs the `window` of its data module.")
        settings = {"hidden": list(hidden), "recipe": recipe, "window": dict(window)}
        super().__init__(settings, ("loss", "mae_ms"))
        self._thesis, self._optimiser = recipe == "thesis", (learning_rate, momentum, weight_decay)
        width = window["width"]
        self._features = window.get("features") or width * (
            {"velocity": 1, "slopes": 2, "both": 3}[window["inputs"]] + window["context"]
        )
        activation = torch.sigmoid if self._thesis else torch.relu
        self.mlps = Mlps(
            len(window["points"]), (self._features, *hidden, width), activation, dropout
        )
        self.register_buffer("places", torch.arange(width) - float(width // 2), persistent=False)
        step_ms = torch.tensor(window["strides"])[:, None] * 1000 / window["fs"]
        self.register_buffer("step_ms", step_ms, persistent=False)

    def _answer(self, logits: Tensor) -> Tensor:
        if self._thesis:
            return logits.argmax(dim=-1) + self.places[0]
        return (logits.softmax(dim=-1) * self.places).sum(dim=-1)

    def forward(self, features: Tensor) -> Tensor:
        """``(points, beats)`` offsets from each window's centre, in window samples."""
        return self._answer(self.mlps(features))

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        logits = self.mlps(batch["features"]).float()
        away = self.places - batch["offsets"].clamp(self.places[0], self.places[-1])[..., None]
        error = (self._answer(logits) - batch["offsets"]).abs()
        if self._thesis:
            miss = logits.sigmoid() - ((away > -0.5) & (away <= 0.5)).float()
            loss = (miss**2 * (miss.abs() > _TOLERANCE)).sum(dim=-1) / 2
        else:
            bell = (-(away**2) / 2).softmax(dim=-1)
            loss = -(bell * logits.log_softmax(dim=-1)).sum(dim=-1) + error
        return {"loss": loss, "mae_ms": error * self.step_ms}, batch["weight"]

    def _score(self, batch: TensorBatch) -> tuple[Sums, Marked]:
        window, strides = self.settings["window"], np.array(self.settings["window"]["strides"])
        found = as_array(self(batch["features"])).T * strides
        if "reference" in batch:
            found = found + as_array(batch["provisional"]).T
            reference = as_array(batch["reference"]).T
        else:
            reference = as_array(batch["offsets"].where(batch["weight"] > 0, torch.nan)).T * strides
        trace = as_array(batch["trace"]) if "trace" in batch else None
        # A locator only moves points, so none is false by its doing.
        marked = Marked(window["points"], found, reference, np.array(False), window["fs"], trace)
        return {
            name: x for name, x in mark_sums(marked).items() if name not in self.metrics
        }, marked

    def configure_optimizers(self) -> Any:
        rate, momentum, decay = self._optimiser
        if self._thesis:
            # The loss is a mean over the networks, and each should learn at the stated rate.
            return torch.optim.SGD(self.parameters(), rate * len(self.step_ms), momentum)
        return self._adamw(rate, decay)

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        return self, {"window": self.settings["window"], "features": self._features}
