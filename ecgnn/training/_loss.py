"""The loss of a network that marks waves."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.basics.waves import P_ON, QRS_OFF, QRS_ON, T_OFF
from ecgnn.errors import InputError
from ecgnn.runtime.model import VENTRICULAR
from ecgnn.training._base import TensorBatch
from ecgnn.training._contract import Logits, in_steps

UNLABELLED, _BACKGROUND = 15, 1  # the sets of all classes, and of that one alone
NO, UNKNOWN, YES = range(3)
_WEIGHTS = {"leads": 1.0, "all_lead": 1.5, "readable": 0.4, "usable": 0.2, "af": 0.25}
_WEIGHTS |= {"rhythm": 0.6, "fibrillation": 0.05, "beat": 0.25, "paced": 0.12, "intervals": 1.0}
_WEIGHTS |= {"imitation": 0.0}
_HELD_ANSWER = 3.0  # the weight of keeping an answer that no label gives as the start has it
_REACH = 12  # samples either side of a boundary that a distance is taught on
# For each of the five points: its wave's class, and the samples to each side in which it is sought.
_CLASS_OF_POINT, _POINT_REACH = (1, 1, 2, 2, 3), (12, 12, 8, 10, 25)
_USUAL_ERROR = 5.0  # samples, as a cart's. Up to it the loss is squared, so that the mean is learnt
_SHARPNESS = 3.0  # of the logits, so that a sum of probabilities follows their crossing of 0.5


def allowed_classes(sets: Tensor) -> Tensor:
    """``(rows, 4, samples)`` flags from ``(rows, samples)`` sets."""
    return torch.stack([(sets & bit) > 0 for bit in (1, 2, 4, 8)], dim=1)


def at_steps(answers: Tensor, logits: Tensor) -> Tensor:
    """Each sample's answers at the middle of each of the logits' steps."""
    stride = answers.shape[1] // logits.shape[-1]
    return answers[:, stride // 2 :: stride]


def _divergence(now: Tensor, before: Tensor, allowed: Tensor | float) -> Tensor:
    """Kullback and Leibler's, of ``(rows, 4, samples)`` probabilities among the allowed classes."""
    now, before = now + 1e-7, before + 1e-7
    share_now, share_before = ((x * allowed).sum(dim=1) + 1e-12 for x in (now, before))
    of_all = (before * allowed * (before / now).log()).sum(dim=1)
    return of_all / share_before + (share_now / share_before).log()


def _drift(logits: Tensor, start: Tensor, answers: Tensor) -> Tensor:
    """How far a yes has moved where no answer is known: its Kullback-Leibler divergence."""
    samples = answers.shape[1]
    start = in_steps(start.float(), samples // start.shape[-1], samples // logits.shape[-1])
    now, least = (
        F.binary_cross_entropy_with_logits(x, start.sigmoid(), reduction="none")
        for x in (logits.float(), start)
    )
    return ((now - least) * (at_steps(answers, logits) == UNKNOWN)).mean()


def _point_errors(probabilities: Tensor, ends: Tensor, point: int) -> Tensor:
    """``(recordings, beats)``: by how many samples the network puts a point later than `ends`."""
    at, reach = ends[..., point], _POINT_REACH[point]
    steps = torch.arange(1 - reach, reach + 1, device=at.device)
    cells = (at.nan_to_num().long()[..., None] + steps).clamp(0, probabilities.shape[2] - 1)
    inside = probabilities[:, _CLASS_OF_POINT[point]].gather(1, cells.flatten(1)).view_as(cells)
    surplus = inside.sum(dim=2) - reach  # of the samples in the wave, which should be half
    return -surplus if point in (P_ON, QRS_ON) else surplus


def _interval_loss(logits: Tensor, ends: Tensor) -> Tensor:
    """The error in samples of each recording's mean PR, QRS and QT. The QRS onset does not move."""
    probabilities = (_SHARPNESS * logits.float()).softmax(dim=1)
    onset, errors, counts = _point_errors(probabilities, ends, QRS_ON).detach(), [], []
    for point in (P_ON, QRS_OFF, T_OFF):
        known = ~(ends[..., point] + ends[..., QRS_ON]).isnan()
        counts.append(known.sum(dim=1))
        errors.append(((_point_errors(probabilities, ends, point) - onset) * known).sum(dim=1))
    beats = torch.cat(counts)
    means = torch.cat(errors) / beats.clamp(min=1)
    loss = F.smooth_l1_loss(means, torch.zeros_like(means), reduction="sum", beta=_USUAL_ERROR)
    return loss / (beats > 0).sum().clamp(min=1)


def _answer_loss(logits: Tensor, answers: Tensor) -> Tensor:
    """The cross-entropy of ``(rows, steps)`` logits against each sample's known answer."""
    answers = at_steps(answers, logits)
    known, is_yes = answers != UNKNOWN, (answers == YES).float()
    loss = F.binary_cross_entropy_with_logits(logits.float(), is_yes, reduction="none")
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


def _questions(outputs: Logits) -> Logits:
    """The logits of a yes to each question that the network answers."""
    asked = {"readable": -outputs["unreadable"]} if "unreadable" in outputs else {}
    asked |= {name: outputs[name] for name in ("usable", "af") if name in outputs}
    if "ventricular" in outputs:
        asked |= dict(zip(VENTRICULAR, outputs["ventricular"].unbind(dim=1), strict=True))
    return asked


class PartialLabelLoss(nn.Module):
    """Minus the log of the probability of the classes that a sample may belong to.

    That is the cross-entropy for a labelled sample, and zero for an unlabelled one. Each further
    output that a network gives adds its own cross-entropy, and a table of intervals their error.

    Parameters
    ----------
    weights : mapping, optional
        In place of the defaults: ``leads`` 1, ``all_lead`` 1.5, ``readable`` 0.4, ``usable`` 0.2,
        ``af`` 0.25, and for the rows of ``ventricular``, ``rhythm`` 0.6, ``fibrillation`` 0.05,
        ``beat`` 0.25 and ``paced`` 0.12; ``intervals`` 1; and ``imitation`` 0, for giving the
        waves of `start` even where there are labels.
    regression : float
        The weight of the distance to a boundary, where a network gives one.
    hold : float
        The weight of keeping what the labels leave open as the `start` outputs have it.
    """

    def __init__(
        self, weights: Mapping[str, float] | None = None, regression: float = 0.0, hold: float = 1.0
    ) -> None:
        super().__init__()
        self.weights, self.regression, self.hold = _WEIGHTS | dict(weights or {}), regression, hold
        for name, weight in self.weights.items():
            if name not in _WEIGHTS or not weight >= 0:
                raise InputError(
                    f"The loss has no weight {name} = {weight}. Give 0 or more for any of "
                    f"{', '.join(_WEIGHTS)}."
                )

    def _class_loss(
        self, logits: Tensor, distance: Tensor | None, sets: Tensor, start: Tensor | None
    ) -> Tensor:
        """Per sample. Among the allowed classes, a held network keeps the odds of its `start`."""
        probabilities, allowed = logits.float().softmax(dim=1), allowed_classes(sets)
        loss = -((probabilities * allowed).sum(dim=1) + 1e-7).log()
        if distance is not None:
            loss = loss + self.regression * _distance_error(distance[: len(sets)].float(), sets)
        if start is not None:
            at_start = start[: len(sets)].float().softmax(dim=1)
            loss = loss + self.hold * _divergence(probabilities, at_start, allowed)
            if self.weights["imitation"]:
                loss = loss + self.weights["imitation"] * _divergence(probabilities, at_start, 1.0)
        return loss

    def forward(
        self, outputs: Tensor | Logits, batch: TensorBatch, start: Logits | None = None
    ) -> Tensor:
        """Compute the loss of a batch.

        Parameters
        ----------
        outputs : Tensor or dict
            What a network gave for ``batch["signal"]``.
        batch : dict
            From `ContextDataModule`.
        start : dict, optional
            The outputs of the network that a fine-tune began with, or of one that is distilled.

        Returns
        -------
        Tensor
            One number.
        """
        outputs, start = {"leads": outputs} if isinstance(outputs, Tensor) else outputs, start or {}
        sets, logits = batch["allowed"], outputs["leads"][: len(batch["allowed"])]
        loss = self._class_loss(logits, outputs.get("distance"), sets, start.get("leads"))
        weight = batch["weight"][:, None] * ((sets != UNLABELLED) | bool(start))
        total = self.weights["leads"] * (loss * weight).sum() / weight.sum().clamp(min=1e-6)
        if outputs.keys() <= {"leads", "distance"}:
            return total

        sets, asked, terms = batch["all_lead"], _questions(outputs), {}
        answers = dict(zip(VENTRICULAR, batch["ventricular"].unbind(dim=1), strict=True))
        answers |= {name: batch[name] for name in ("readable", "usable", "af")}
        if "ventricular" not in outputs:  # then its fibrillation is taught as unreadable
            fibrillation = answers["fibrillation"] == YES
            sets = sets.masked_fill(fibrillation, _BACKGROUND)
            answers["readable"] = answers["readable"].masked_fill(fibrillation, NO)
        if "all_lead" in outputs:
            distance = outputs.get("all_lead_distance")
            loss = self._class_loss(outputs["all_lead"], distance, sets, start.get("all_lead"))
            known = (sets != UNLABELLED) | bool(start)
            terms["all_lead"] = (loss * known).sum() / known.sum().clamp(min=1)
            if "interval_ends" in batch:
                terms["intervals"] = _interval_loss(outputs["all_lead"], batch["interval_ends"])
        at_start = _questions(start)
        for name, logits in asked.items():
            terms[name] = _answer_loss(logits, answers[name])
            if name in at_start:
                drift = _drift(logits, at_start[name], answers[name])
                total = total + _HELD_ANSWER * self.hold * drift
        return total + sum(self.weights[name] * term for name, term in terms.items())
