"""The Lightning module of the context network."""

import copy
from typing import Any, Self

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.errors import InputError
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, VENTRICULAR
from ecgnn.training._base import ExportableModule, TensorBatch, as_array
from ecgnn.training._context_graph import DeployedContextNet
from ecgnn.training._context_marks import marked_beats
from ecgnn.training._context_net import (
    CLASSES,
    JUDGE_DILATIONS,
    VENTRICULAR_DILATIONS,
    ContextNet,
    unfold,
)
from ecgnn.training._scores import Marked, Sums, f1_sums, mark_sums

Logits = dict[str, Tensor]
_UNLABELLED, _BACKGROUND = 15, 1  # the sets of all classes, and of that one alone
_NO, _UNKNOWN, _YES = range(3)
# Of the further losses, beside that of each lead's classes.
_WEIGHTS = {"all_lead": 1.5, "readable": 0.4, "usable": 0.2, "af": 0.25}
_WEIGHTS |= {"rhythm": 0.6, "fibrillation": 0.05, "beat": 0.25, "paced": 0.12}
_HELD_ANSWER = 3.0  # in place of those of the answers, while a network is held
_REACH = 12  # samples either side of a boundary that the regression head is taught on
# The parts that go on learning while a network is held: its two decoders.
_DECODERS = (
    "to_leads", "decode_", "up.", "share_fine", "detail", "join", "head", "all_lead.lead_detail",
    "all_lead.detail", "all_lead.context", "all_lead.fewness", "all_lead.layers", "all_lead.head",
)  # fmt: skip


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
    hold
        In a run from ``init_from`` on a folder of your own, the weight of keeping what your
        labels do not teach as it was. Only the decoders then learn. With 0, everything does.
    """

    kind = "context"
    bits: Tensor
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
        hold: float = 1.0,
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
        self._muon, self._hold = muon, hold
        self._start: list[ContextNet] = []  # in a list, so that it stays out of the checkpoint
        bits = torch.tensor([1, 2, 4, 8], dtype=torch.uint8)[:, None]
        self.register_buffer("bits", bits, persistent=False)
        self.net = ContextNet(widths, dilations, dropout, slopes, detail, all_lead, ventricular)
        self.net.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.distance = nn.Conv2d(widths[0], 4, (1, 3), padding=(0, 1)) if regression else None
        self.all_lead_distance = (
            nn.Conv2d(all_lead, 4, (1, 3), padding=(0, 1)) if regression and all_lead else None
        )

    def forward(self, signal: Tensor, groups: Tensor | None = None) -> Tensor:
        """Logits ``(leads, 4, samples)`` for ``(leads, samples)`` millivolts at 250 Hz."""
        return self.net(signal, groups)

    def _adapt(self, start: set[str]) -> None:
        """A few recordings cannot teach rhythms or noise, but can make the network forget them.

        So the encoder and the trunk stay as they are, and a copy of the network gives the answers
        that the labels leave open.
        """
        if self._hold and all(f"net.{name}" in start for name in self.net.state_dict()):
            self._start = [copy.deepcopy(self.net).eval().requires_grad_(False)]
            for name, weight in self.net.named_parameters():
                weight.requires_grad_(name.startswith(_DECODERS))
            self.train()

    def on_fit_start(self) -> None:
        for start in self._start:
            start.to(self.device)

    def train(self, mode: bool = True) -> Self:
        """torch's switch. A held network keeps its batch statistics, and has no dropout."""
        super().train(mode)
        self.net.train(mode and not self._start)
        return self

    def _class_loss(
        self, logits: Tensor, distance: Tensor | None, sets: Tensor, start: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Per sample: the loss, and the probability of the allowed classes.

        Among those classes, a held network keeps the odds that its `start` logits give.
        """
        probabilities, allowed = _softmax(logits), (sets[:, None] & self.bits) > 0
        right = (probabilities * allowed).sum(dim=1)
        loss = -(right + 1e-7).log()
        if distance is not None:
            error = _distance_error(unfold(distance, 1)[:, 0].float(), sets)
            loss = loss + self._regression * error
        if start is not None:
            now, before = (
                F.normalize((x + 1e-7) * allowed, p=1) + 1e-9
                for x in (probabilities, _softmax(start))
            )
            loss = loss + self._hold * (before * (before / now).log()).sum(dim=1)
        return loss, right

    def _counted(self, sets: Tensor) -> Tensor:
        """The samples that have something to teach."""
        return (sets != _UNLABELLED) | bool(self._start)

    def _all_lead_loss(self, now: Logits, start: Logits, batch: TensorBatch) -> Tensor:
        sets = batch["all_lead"]
        answers = dict(zip(VENTRICULAR, batch["ventricular"].unbind(dim=1), strict=True))
        answers |= {name: batch[name] for name in ("readable", "usable", "af")}
        if "fibrillation" not in now:
            fibrillation = answers["fibrillation"] == _YES
            sets = sets.masked_fill(fibrillation, _BACKGROUND)
            answers["readable"] = answers["readable"].masked_fill(fibrillation, _NO)
        distance = now.get("all_lead_distance")
        loss, _ = self._class_loss(now["all_lead"], distance, sets, start.get("all_lead"))
        known = self._counted(sets)
        total = _WEIGHTS["all_lead"] * (loss * known).sum() / known.sum().clamp(min=1)
        for name in (name for name in _WEIGHTS if name in answers and name in now):
            if start:
                total = total + _HELD_ANSWER * self._hold * _drift(now[name], start[name])
            else:
                total = total + _WEIGHTS[name] * _answer_loss(now[name], answers[name])
        return total

    def _logits(self, net: ContextNet, batch: TensorBatch) -> Logits:
        """Every output of a network, by the name of what it answers."""
        crops = batch.get("marked_crops", batch["groups"])
        decoded = len(crops), len(batch["allowed"])
        outputs = net.features(batch["signal"], batch["groups"], batch.get("in_trunk"), decoded)
        logits = {"leads": net.head(outputs.leads)}
        if self.distance:
            logits["distance"] = self.distance(outputs.leads)
        if net.all_lead:
            assert outputs.usable is not None and outputs.af is not None
            both = net.all_lead.head(outputs.all_lead)
            logits |= {"all_lead": both[:, :-1], "readable": -both[:, -1:]}
            logits |= {"usable": outputs.usable, "af": outputs.af}
        if self.all_lead_distance:
            logits["all_lead_distance"] = self.all_lead_distance(outputs.all_lead)
        if outputs.ventricular is not None:
            logits |= dict(zip(VENTRICULAR, outputs.ventricular.split(1, dim=1), strict=True))
        return logits

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        sets, now = batch["allowed"], self._logits(self.net, batch)
        with torch.no_grad():
            start = self._logits(self._start[0], batch) if self._start else {}
        loss, right = self._class_loss(now["leads"], now.get("distance"), sets, start.get("leads"))
        if "all_lead" in now:
            loss = loss + self._all_lead_loss(now, start, batch)
        return {"loss": loss, "accuracy": right > 0.5}, batch["weight"][:, None] * self._counted(
            sets
        )

    def _score(self, batch: TensorBatch) -> tuple[Sums, Marked]:
        """Of the all-lead marks, or of each lead's if the network has no others."""
        logits, signal = self._logits(self.net, batch), as_array(batch["signal"])

        def marked(output: str, labels: str) -> Marked:
            classes = as_array(_softmax(logits[output]).argmax(dim=1))
            return marked_beats(classes, as_array(batch[labels]), signal[: len(classes)].ravel())

        of_leads = marked("leads", "allowed")
        if "all_lead" not in logits:
            return mark_sums(of_leads), of_leads
        of_all, sums = marked("all_lead", "all_lead"), mark_sums(of_leads)
        in_af = as_array(_at_steps(batch["af"], logits["af"]))
        found = (as_array(logits["af"]).reshape(in_af.shape) > 0) & (in_af != _UNKNOWN)
        further = {f"lead_{name}": sums[name] for name in ("f1", "mae_ms")}
        further["af_f1"] = f1_sums(found, in_af == _YES)
        return mark_sums(of_all) | further, of_all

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


def _softmax(logits: Tensor) -> Tensor:
    return unfold(logits, len(CLASSES)).float().softmax(dim=1)


def _drift(logits: Tensor, start: Tensor) -> Tensor:
    """How far the probabilities of a yes have moved: their Kullback-Leibler divergence."""
    before = start.float().sigmoid()
    now, least = (F.binary_cross_entropy_with_logits(x.float(), before) for x in (logits, start))
    return now - least


def _at_steps(answers: Tensor, logits: Tensor) -> Tensor:
    stride = answers.shape[1] // logits.shape[-1]
    return answers[:, stride // 2 :: stride]


def _answer_loss(logits: Tensor, answers: Tensor) -> Tensor:
    """The cross-entropy of ``(rows, 1, 1, steps)`` logits against each sample's known answer."""
    answers = _at_steps(answers, logits)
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
