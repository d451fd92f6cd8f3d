"""What the Lightning modules share: metrics, optimiser, schedule and checkpoint format."""

import inspect
import math
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any, ClassVar, Self

import lightning
import numpy as np
import torch
from torch import Tensor, nn
from torchmetrics import MeanMetric

from ecgnn.basics.types import Array
from ecgnn.training._contract import is_ours, is_plain, path_of
from ecgnn.training._scores import Marked, Sums

_MOMENTUM = 0.95
_NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)


def _orthogonalised(matrix: Tensor) -> Tensor:
    """`matrix` with all its singular values moved near 1."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    x = matrix / (matrix.norm() + 1e-7)
    a, b, c = _NEWTON_SCHULZ
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x


class MuonAdamW(torch.optim.AdamW):
    """Muon (Jordan et al. 2024) for the groups with ``muon=True``, and AdamW for the others.

    Muon takes orthogonalised momentum steps of about AdamW's size. torch's own (as of 2.13) does
    not serve: it refuses all but 2-D weights, and it would be a second optimiser, where Lightning's
    automatic optimisation takes one.
    """

    def step(self, closure: Callable[[], Any] | None = None) -> Any:  # type: ignore[override]
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                for weight in group["params"] if group.get("muon") else ():
                    if weight.grad is not None:
                        self._step_one(weight, group["lr"], group["weight_decay"])
        super().step()
        return loss

    def _step_one(self, weight: Any, rate: float, decay: float) -> None:
        state = self.state[weight]
        if not state:
            state.update(step=torch.zeros(()), momentum=torch.zeros_like(weight))
        state["momentum"].lerp_(weight.grad, 1 - _MOMENTUM)
        update = _orthogonalised(weight.grad.lerp(state["momentum"], _MOMENTUM).flatten(1))
        weight.mul_(1 - rate * decay)
        weight.sub_(update.reshape(weight.shape), alpha=0.2 * rate * max(update.shape) ** 0.5)
        weight.grad = None  # so that AdamW passes it by


CHECKPOINT_FORMAT = 2  # the first does not name its classes
TensorBatch = dict[str, Tensor]
_HEADLINES = ("f1", "mae_ms", "qt_mae_ms", "v_f1", "af_f1")  # for which a progress line has room


def with_present_names(weights: dict[str, Tensor]) -> dict[str, Tensor]:
    """In format 1, the heads of the distances lay beside the context network."""
    moved = re.compile(r"^((all_lead_)?distance)(?=\.(weight|bias)$)")
    return {moved.sub(r"net.\1_head", name): weight for name, weight in weights.items()}


def as_array(values: Tensor) -> Array:
    return (values.float() if values.is_floating_point() else values).cpu().numpy()


class _WeightedMean(MeanMetric):
    """A NaN must reach every device's mean, so that all of them stop together.

    torchmetrics' own setting for that, ``nan_strategy="disable"``, also drops the weights.
    """

    def update(self, value: Tensor, weight: Tensor) -> None:  # type: ignore[override]
        self.mean_value += (value * weight).sum()
        self.weight += weight.expand_as(value).sum()


class ExportableModule(lightning.LightningModule):
    """A module that ``ecgnn train``, ``sweep`` and ``export`` can handle."""

    kind: ClassVar[str]
    _layout: ClassVar[tuple[str, ...]] = ()  # settings that a run inherits from its `init_from`
    _optional: ClassVar[tuple[str, ...]] = ()  # prefixes of weights that `init_from` may lack

    _given: dict[str, Any]  # the arguments with which it was made, for a subclass of the user's

    def __new__(cls, *arguments: Any, **keywords: Any) -> Self:
        module = super().__new__(cls)
        names = list(inspect.signature(cls.__init__).parameters)[1:]
        vars(module)["_given"] = dict(zip(names, arguments, strict=False)) | keywords
        return module

    def __init__(self, settings: dict[str, Any], metrics: tuple[str, ...]) -> None:
        super().__init__()
        self.settings = settings
        self.metrics = nn.ModuleDict({name: _WeightedMean() for name in metrics})
        self._sums: dict[str, Array] = {}
        self._shown: Marked | None = None  # the validation beats that are drawn

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        """``loss`` and the other metrics for each item of a batch, and the items' weights."""
        raise NotImplementedError

    def _score(self, batch: TensorBatch) -> tuple[Sums, Marked | None]:
        """A validation batch's errors in ms and F1, always by the same names, and any marks."""
        return {}, None

    def _adapt(self, start: set[str], taught: Collection[str] = ()) -> None:
        """Called before a run on a user's folder.

        It gets the names of the weights that a checkpoint gave, and the outputs that have labels.
        """

    def _learns(self, output: str) -> bool:
        """Whether labels for this output will change it."""
        return True

    def _conclude(self, data: Any) -> dict[str, float]:
        """Called after the last epoch. Returns any further scores."""
        return {}

    def _report(self, folder: Path) -> None:
        """Write what it has to show of a finished run."""

    def _further(self) -> dict[str, tuple[nn.Module, dict[str, Any]]]:
        """The models that are exported in the same file, with their metadata, by their kind."""
        return {}

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        """The module to export and its metadata."""
        raise NotImplementedError

    def training_step(self, batch: TensorBatch, index: int) -> Tensor:
        """Lightning's hook: the weighted mean loss of a batch."""
        values, weight = self._measure(batch)
        loss = (values["loss"] * weight).sum() / weight.sum().clamp(min=1e-6)
        self.log("train_loss", loss, prog_bar=True, batch_size=1)
        return loss

    def validation_step(self, batch: TensorBatch, index: int) -> None:
        # Sums and weights are reduced over devices, not means, so uneven shares are exact.
        values, weight = self._measure(batch)
        for name, metric in self.metrics.items():
            metric(values[name].float(), weight.float())
            self.log(f"val_{name}", metric, prog_bar=True, batch_size=1)  # type: ignore[arg-type]
        sums, marked = self._score(batch)
        counts = bool(batch["weight"].any())  # a batch that only evens out the devices does not
        for name, pair in sums.items():
            self._sums[name] = self._sums.get(name, 0) + counts * np.array(pair)
        self._shown = marked if index == 0 else self._shown

    def on_validation_epoch_end(self) -> None:
        own = torch.tensor(
            np.array([*self._sums.values()]), dtype=torch.float32, device=self.device
        )
        totals = self.trainer.strategy.reduce(own, reduce_op="sum").tolist() if self._sums else []
        for name, (total, weight) in zip(self._sums, totals, strict=True):
            if weight:  # or the labels say nothing of it
                self.log(f"val_{name}", total / weight, name in _HEADLINES, sync_dist=True)
        self._sums = {}

    def _adamw(self, learning_rate: float, weight_decay: float, muon: Sequence[Tensor] = ()) -> Any:
        """AdamW, or Muon for the weights in `muon`, with a warm-up and a cosine decay."""
        others = [p for p in self.parameters() if not any(p is weight for weight in muon)]
        groups: list[dict[str, Any]] = [
            {"params": [p for p in others if p.ndim > 1]},
            {"params": [p for p in others if p.ndim <= 1], "weight_decay": 0.0},
            {"params": list(muon), "muon": True},
        ]
        kind = MuonAdamW if muon else torch.optim.AdamW
        # A fused optimiser is handed gradients that are still scaled and may have overflowed.
        # Muon cannot use those, and Lightning refuses to clip them.
        scaled = getattr(self.trainer.precision_plugin, "scaler", None) is not None
        fused = None if scaled or self.trainer.gradient_clip_val else True
        optimiser = kind(groups, learning_rate, weight_decay=weight_decay, fused=fused)
        total = max(self.trainer.estimated_stepping_batches, 1)
        warm = min(0.05 * total + 1, 300)

        def factor(step: int) -> float:
            return min((step + 1) / warm, 0.5 + 0.5 * math.cos(math.pi * min(step / total, 1)))

        schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, factor)
        return {"optimizer": optimiser, "lr_scheduler": {"scheduler": schedule, "interval": "step"}}

    def _classes(self) -> dict[str, str]:
        """The classes that its weights belong to."""
        return {"module": path_of(type(self))}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["ecgnn"] = {
            "format": CHECKPOINT_FORMAT,
            "kind": self.kind,
            "settings": self.settings,
            "classes": self._classes(),
        }
        if not is_ours(path_of(type(self))):
            checkpoint["ecgnn"]["arguments"] = {k: x for k, x in self._given.items() if is_plain(x)}

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        if checkpoint.get("ecgnn", {}).get("format") == 1:
            checkpoint["state_dict"] = with_present_names(checkpoint["state_dict"])
