"""A linear head on the embeddings, fitted and calibrated by patient-wise cross-validation."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.special import logit
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import precision_recall_curve
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.basics.types import Array
from ecgnn.io.databases.label_table import CLASSES, NUMBER, Target

_FOLDS = 4
_STRENGTHS = (3000, 1000, 300, 100, 30, 10)  # of the penalty on the squared weights
_LEAST_SD = 0.01  # a feature that varies less is no more than rounding
_FARTHEST_SDS = 6.0


class Head(nn.Module):
    """``(recordings, features)`` to each target's probability, or to its number."""

    centre: Tensor
    scale: Tensor
    unit: Tensor  # of each number: the SD of its labels
    is_number: Tensor
    rivals: Tensor  # whether two targets are classes of one column

    def __init__(self, features: int, targets: Sequence[Target]) -> None:
        super().__init__()
        self.linear = nn.Linear(features, len(targets))
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("scale", torch.ones(features))
        self.register_buffer("unit", torch.ones(len(targets)))
        rivals = [
            [a is not b and a.kind == CLASSES and a.column == b.column for a in targets]
            for b in targets
        ]
        self.register_buffer("rivals", torch.tensor(rivals).float(), False)
        self.register_buffer("is_number", torch.tensor([x.kind == NUMBER for x in targets]), False)

    def standardised(self, vectors: Tensor) -> Tensor:
        return ((vectors - self.centre) * self.scale).clamp(-_FARTHEST_SDS, _FARTHEST_SDS)

    def from_scores(self, scores: Tensor) -> Tensor:
        """The classes of a column share their probability, so that it sums to 1 at most."""
        each = scores.sigmoid()
        probabilities = each / (each + each @ self.rivals).clamp(min=1)
        return torch.where(self.is_number, scores * self.unit, probabilities)

    def forward(self, vectors: Tensor) -> Tensor:
        return self.from_scores(self.linear(self.standardised(vectors)))

    def loss(self, vectors: Tensor, labels: Tensor) -> Tensor:
        scores, known = self.linear(self.standardised(vectors)).float(), ~labels.isnan()
        labels = labels.nan_to_num()
        losses = torch.where(
            self.is_number,
            F.smooth_l1_loss(scores, labels / self.unit, reduction="none"),
            F.binary_cross_entropy_with_logits(scores, labels, reduction="none"),
        )
        return (losses * known).sum() / known.sum().clamp(min=1)


def _folds(labels: Array, patients: Array) -> Array:
    """Each recording's fold. Patients are dealt out in order of label, to spread rare ones."""
    distinct, own = np.unique(patients, return_inverse=True)
    order = np.argsort(np.bincount(own, labels) / np.bincount(own), kind="stable")
    return np.asarray(np.argsort(order)[own] % min(_FOLDS, len(distinct)))


def _path(x: Array, y: Array, is_number: bool, strengths: Sequence[float]) -> Array:
    """``(strengths, features + 1)``: the weights and, last, the bias."""
    if np.ptp(y) == 0:
        return np.zeros((len(strengths), x.shape[1] + 1))
    logistic, rows = LogisticRegression(warm_start=True), []
    for strength in strengths:
        model: Any = Ridge(strength) if is_number else logistic.set_params(C=1 / strength)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            model.fit(x, y)
        rows.append(np.append(model.coef_, model.intercept_))
    return np.array(rows)


def _calibration(scores: Array, y: Array) -> tuple[float, float]:
    """Platt's slope and offset. His labels are a little short of 0 and 1, the more so if few."""
    yes, no = y.sum(), (1 - y).sum()
    soft = np.where(y == 1, (yes + 1) / (yes + 2), 1 / (no + 2))
    both = np.tile(scores, 2)[:, None], np.repeat([1, 0], len(y)), np.append(soft, 1 - soft)
    fitted = LogisticRegression(C=1e4).fit(*both)
    if fitted.coef_.item() <= 0:  # the scores say nothing
        return 0.0, float(logit(soft.mean()))
    return fitted.coef_.item(), fitted.intercept_.item()


def _fit_one(
    x: Array, y: Array, patients: Array, fair: Array, is_number: bool
) -> tuple[Array, Array]:
    """The weights with the bias, and each recording's score from the folds that did not see it."""
    folds, scores = _folds(y, patients), np.zeros((len(_STRENGTHS), len(y)))
    for held in (folds == fold for fold in np.unique(folds)):
        path = _path(x[~held], y[~held], is_number, _STRENGTHS)
        scores[:, held] = path[:, :-1] @ x[held].T + path[:, -1:]
    fair = fair if fair.any() and np.ptp(y[fair]) > 0 else np.ones(len(y), bool)
    losses = (scores - y) ** 2 if is_number else np.logaddexp(0, scores) - y * scores
    best = int(losses[:, fair].mean(axis=1).argmin())
    weights = _path(x, y, is_number, _STRENGTHS[best : best + 1])[0]
    slope, offset = (1.0, 0.0) if is_number else _calibration(scores[best, fair], y[fair])
    return np.append(slope * weights[:-1], slope * weights[-1] + offset), slope * scores[
        best
    ] + offset


def _best_threshold(probabilities: Array, y: Array) -> float:
    """That of the highest F1, midway between two of the probabilities."""
    precision, recall, cuts = precision_recall_curve(y, probabilities)
    best = int((precision * recall / (precision + recall + 1e-12))[:-1].argmax())
    return round(float(cuts[max(best - 1, 0) : best + 1].mean()), 4)


def fit_head(
    head: Head, vectors: Array, labels: Array, patients: Array, fair: Array
) -> list[float]:
    """Fit the head in place, and return each target's threshold.

    `labels` are ``(recordings, targets)``, with NaN where unknown. Only the `fair` recordings, from
    which the network has not learnt, choose the penalty, the calibration and the thresholds.
    """
    head.centre.copy_(torch.from_numpy(vectors.mean(axis=0)))
    head.scale.copy_(torch.from_numpy(1 / np.hypot(vectors.std(axis=0), _LEAST_SD)))
    x, scores = head.standardised(torch.from_numpy(vectors)).numpy(), np.zeros(labels.shape)
    for place, is_number in enumerate(head.is_number.tolist()):
        known = ~np.isnan(labels[:, place])
        head.unit[place] = unit = float(labels[known, place].std() or 1) if is_number else 1.0
        weights, scores[known, place] = _fit_one(
            x[known], labels[known, place] / unit, patients[known], fair[known], is_number
        )
        head.linear.weight.data[place] = torch.from_numpy(weights[:-1])
        head.linear.bias.data[place] = float(weights[-1])
    probabilities, thresholds = head.from_scores(torch.from_numpy(scores).float()).numpy(), []
    for is_number, y, found in zip(head.is_number, labels.T, probabilities.T, strict=True):
        rows = ~np.isnan(y) & (fair | ~(y[fair] == 1).any())
        thresholds.append(0.5 if is_number else _best_threshold(found[rows], y[rows]))
    return thresholds
