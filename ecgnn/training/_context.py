"""The Lightning module of the context network."""

from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.errors import InputError
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, VENTRICULAR
from ecgnn.training._base import ExportableModule, TensorBatch
from ecgnn.training._context_graph import DeployedContextNet
from ecgnn.training._context_net import (
    CLASSES,
    JUDGE_DILATIONS,
    VENTRICULAR_DILATIONS,
    ContextNet,
    Outputs,
    unfold,
)

_UNLABELLED, _BACKGROUND = 15, 1  # the sets of all classes, and of that one alone
_NO, _UNKNOWN, _YES = range(3)
# Of the further losses, beside that of each lead's classes.
_WEIGHTS = {"all_lead": 1.5, "readable": 0.4, "usable": 0.2, "af": 0.25}
_WEIGHTS |= {"rhythm": 0.6, "fibrillation": 0.05, "beat": 0.25, "paced": 0.12}
_REACH = 12  # samples either side of a boundary that the regression head is taught on


class ContextModule(ExportableModule):
    """Teaches the context network which classes each sample may belong to.

    The loss is minus the log of the probability of the allowed classes. It is the cross-entropy
    for a labelled sample and zero for an unlabelled one.

    Parameters
    ----------
    widths
        Channels of the two per-lead levels and the two trunk levels.
    dilations
        One residual trunk layer for each.
    dropout
        Channel dropout in the trunk.
    learning_rate
        AdamW's peak rate.
    weight_decay
        AdamW's decay.
    regression
        Weight of a training-only head that regresses the distance to a boundary.
    muon
        Train the hidden convolutions with Muon instead of AdamW.
    slopes
        Give the network each lead's locally scaled slope as well.
    detail
        Channels of a last block that reads the trace again; 0 for none.
    all_lead
        Channels of the decoder for all leads at once; 0 for none. Without it, the
        all-lead points are quartiles of the leads' marks.
    ventricular
        Channels of the part that finds ventricular rhythms, and ventricular and paced beats; 0
        for none. Without it, ventricular fibrillation is taught as unreadable.
    """

    kind = "context"
    _layout = ("widths", "dilations", "regression", "slopes", "detail", "all_lead", "ventricular")
    _optional = ("net.judge.", "net.all_lead.", "net.ventricular.", "all_lead_distance.")

    def __init__(
        self,
        widths: tuple[int, int, int, int] = (32, 48, 64, 96),
        dilations: tuple[int, ...] = (1, 2, 4, 8, 12, 1),
        dropout: float = 0.05,
        learning_rate: float = 0.005,
        weight_decay: float = 0.05,
        regression: float = 0.0,
        muon: bool = False,
        slopes: bool = False,
        detail: int = 0,
        all_lead: int = 0,
        ventricular: int = 0,
    ) -> None:
        if ventricular and not all_lead:
            raise InputError("`ventricular` needs `all_lead`, whose features it reads.")
        settings = {
            "widths": list(widths), "dilations": list(dilations),
            "dropout": dropout, "regression": regression, "slopes": slopes, "detail": detail,
            "all_lead": all_lead, "ventricular": ventricular,
        }  # fmt: skip
        super().__init__(settings, ("loss", "accuracy"))
        self._optimiser, self._regression = (learning_rate, weight_decay), regression
        self._muon = muon
        self.net = ContextNet(widths, dilations, dropout, slopes, detail, all_lead, ventricular)
        self.net.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.distance = nn.Conv2d(widths[0], 4, (1, 3), padding=(0, 1)) if regression else None
        self.all_lead_distance = (
            nn.Conv2d(all_lead, 4, (1, 3), padding=(0, 1)) if regression and all_lead else None
        )

    def forward(self, signal: Tensor, groups: Tensor | None = None) -> Tensor:
        """Logits ``(leads, 4, samples)`` for ``(leads, samples)`` millivolts at 250 Hz."""
        return self.net(signal, groups)

    def _class_loss(
        self, logits: Tensor, distance: Tensor | None, sets: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Per sample: the loss, and the probability of the allowed classes."""
        probabilities = unfold(logits, len(CLASSES)).float().softmax(dim=1)
        bits = torch.tensor([1, 2, 4, 8], dtype=sets.dtype, device=sets.device)
        right = (probabilities * ((sets[:, None] & bits[:, None]) > 0)).sum(dim=1)
        loss = -(right + 1e-7).log()
        if distance is not None:
            error = _distance_error(unfold(distance, 1)[:, 0].float(), sets)
            loss = loss + self._regression * error
        return loss, right

    def _all_lead_loss(self, outputs: Outputs, batch: TensorBatch) -> Tensor:
        assert self.net.all_lead and outputs.usable is not None and outputs.af is not None
        logits, sets = self.net.all_lead.head(outputs.all_lead), batch["all_lead"]
        distance = self.all_lead_distance(outputs.all_lead) if self.all_lead_distance else None
        answers = dict(zip(VENTRICULAR, batch["ventricular"].unbind(dim=1), strict=True))
        answers |= {name: batch[name] for name in ("readable", "usable", "af")}
        given = {"readable": -logits[:, -1:], "usable": outputs.usable, "af": outputs.af}
        if outputs.ventricular is None:
            fibrillation = answers["fibrillation"] == _YES
            sets = sets.masked_fill(fibrillation, _BACKGROUND)
            answers["readable"] = answers["readable"].masked_fill(fibrillation, _NO)
        else:
            given |= dict(zip(VENTRICULAR, outputs.ventricular.split(1, dim=1), strict=True))
        loss, _ = self._class_loss(logits[:, :-1], distance, sets)
        known = sets != _UNLABELLED
        total = _WEIGHTS["all_lead"] * (loss * known).sum() / known.sum().clamp(min=1)
        for name, answer_logits in given.items():
            total = total + _WEIGHTS[name] * _answer_loss(answer_logits, answers[name])
        return total

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        sets = batch["allowed"]
        outputs = self.net.features(
            batch["signal"], batch["groups"], batch.get("in_trunk"), len(sets)
        )
        distance = self.distance(outputs.leads) if self.distance else None
        loss, right = self._class_loss(self.net.head(outputs.leads), distance, sets)
        if outputs.all_lead is not None:
            loss = loss + self._all_lead_loss(outputs, batch)
        weight = batch["weight"][:, None] * (sets != _UNLABELLED)
        return {"loss": loss, "accuracy": right > 0.5}, weight

    def configure_optimizers(self) -> Any:
        hidden = [
            weight
            for name, weight in self.net.named_parameters()
            if weight.ndim > 1
            and not name.startswith(("stem", "detail", "gate"))
            and "head" not in name
        ]
        return self._adamw(*self._optimiser, hidden if self._muon else ())

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        # The normaliser sees 2.7 s to each side and its slopes 0.2 s more, the per-lead layers
        # 0.5 s, and the trunk the rest. The judge comes before the trunk, and the rhythm after.
        steps = sum(self.settings["dilations"])
        steps += (sum(JUDGE_DILATIONS) + 8) * bool(self.settings["all_lead"])
        steps += (sum(VENTRICULAR_DILATIONS) - 8) * bool(self.settings["ventricular"])
        reach = 3.4 + 0.2 * self.settings["slopes"] + steps * CONTEXT_STRIDE / CONTEXT_FS
        metadata = {
            "fs": CONTEXT_FS, "units": "mV", "classes": list(CLASSES),
            "stride": CONTEXT_STRIDE, "reach_seconds": round(reach, 2),
        }  # fmt: skip
        return DeployedContextNet(self.net), metadata


def _answer_loss(logits: Tensor, answers: Tensor) -> Tensor:
    """The cross-entropy of ``(rows, 1, 1, steps)`` logits against each sample's known answer."""
    stride = answers.shape[1] // logits.shape[-1]
    answers = answers[:, stride // 2 :: stride]
    known = answers != _UNKNOWN
    loss = F.binary_cross_entropy_with_logits(
        logits.flatten(1).float(), (answers > _UNKNOWN).float(), reduction="none"
    )
    return (loss * known).sum() / known.sum().clamp(min=1)


def _distance_error(estimate: Tensor, sets: Tensor) -> Tensor:
    """The error of the signed distance to the nearest marked boundary, where one is near."""
    at = torch.arange(sets.shape[1], device=sets.device, dtype=estimate.dtype)
    edge = torch.zeros_like(sets, dtype=torch.bool)
    edge[:, 1:] = (sets[:, 1:] & sets[:, :-1]) == 0
    since = at - torch.where(edge, at - 0.5, -1e4).cummax(dim=1).values
    until = torch.where(edge, at - 0.5, 1e4).flip(1).cummin(dim=1).values.flip(1) - at
    target = torch.where(since.abs() < until.abs(), -since, until)
    return (estimate - target / _REACH).abs() * (target.abs() < _REACH)
