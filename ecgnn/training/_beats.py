"""The Lightning module of the beat classifier, and a scikit-learn baseline."""

import copy
from collections.abc import Collection
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.basics.types import Array
from ecgnn.core.beats import LEVELS, NUMBERS, PARTS
from ecgnn.core.rhythm import CLASSES, TIMING
from ecgnn.datasets.beat_features import FEATURES, FIRST_RHYTHM_FEATURE, GROUPS, beat_features
from ecgnn.errors import InputError
from ecgnn.training._base import ExportableModule, TensorBatch, as_array
from ecgnn.training._mlps import Mlps
from ecgnn.training._scores import Sums, f1_sums

_UNKNOWN = -1
_FARTHEST = 5.0  # standard deviations, at which a feature is clipped
_UNLIKE_SDS = 1.0  # of the noise that makes beats unlike those of a fine-tune
_S_TO_N = (1.0, -1.0, 0.0, 0.0)
_SHARPNESS = 8.0  # of the step with which S gives way to N as fibrillation becomes likely


class BeatClassModule(ExportableModule):
    """Small networks that give each beat's class and the probability of fibrillation.

    Several networks are trained for each task, and their logits are averaged. The exported
    model includes the features, so it takes the beats of a recording as they were measured.

    Parameters
    ----------
    hidden : tuple of int
        The sizes of each network's hidden layers.
    members : int
        The networks for each task.
    groups : tuple of str
        The inputs: any of ``rr`` (ratios of RR intervals), ``shape`` (against the dominant
        beat), ``marks`` (QRS width, P waves and PR) and ``beliefs`` (the context network's).
    learning_rate : float
        AdamW's peak rate.
    weight_decay : float
        AdamW's decay.
    noise : float
        Added to the features in training, in standard deviations.
    hold : float
        In a run from ``init_from`` on a folder of your own, the weight of keeping its answers for
        beats that have no label, and for beats unlike any of yours.
    """

    kind = "beats"
    _layout = ("hidden", "members", "groups")
    centre: Tensor
    scale: Tensor

    def __init__(
        self,
        hidden: tuple[int, ...] = (48,),
        members: int = 3,
        groups: tuple[str, ...] = GROUPS,
        learning_rate: float = 0.01,
        weight_decay: float = 0.1,
        noise: float = 0.2,
        hold: float = 1.0,
    ) -> None:
        if not groups or set(groups) - set(GROUPS):
            raise InputError(f"`groups` must name some of {', '.join(GROUPS)}, not {groups}.")
        settings = {"hidden": list(hidden), "members": members, "groups": list(groups)}
        super().__init__(settings, ("loss",))
        self._optimiser, self._noise = (learning_rate, weight_decay), noise
        self._hold, self._start = hold, list[BeatClassModule]()  # a list stays out of checkpoints
        rhythm_features = len(FEATURES) - FIRST_RHYTHM_FEATURE
        self.classes = Mlps(members, (len(FEATURES), *hidden, len(CLASSES)), torch.relu, 0.0)
        self.fibrillation = Mlps(members, (rhythm_features, *hidden, 1), torch.relu, 0.0)
        self.register_buffer("centre", torch.zeros(len(FEATURES)))
        self.register_buffer("scale", torch.zeros(len(FEATURES)))

    def _adapt(self, start: set[str], taught: Collection[str] = ()) -> None:
        if self._hold and start:
            self._start = [copy.deepcopy(self).eval().requires_grad_(False)]

    def on_fit_start(self) -> None:
        """Standardise the features, unless that is done. One left out or constant counts as 0."""
        for start in self._start:
            start.to(self.device)
        if self.scale.any():
            return
        features = torch.from_numpy(self.trainer.datamodule.arrays()[0])  # type: ignore[attr-defined]
        spread = features.std(dim=0)
        used = torch.tensor([group in self.settings["groups"] for group in FEATURES.values()])
        self.centre.copy_(features.mean(dim=0))
        self.scale.copy_(torch.where(used & (spread > 0), 1 / spread, 0))

    def _logits(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """``(members, beats, classes)`` and ``(members, beats, 1)``."""
        x = ((features - self.centre) * self.scale).clamp(-_FARTHEST, _FARTHEST)
        if self.training:
            x = x + self._noise * torch.randn_like(x)
        return self.classes(x), self.fibrillation(x[:, FIRST_RHYTHM_FEATURE:])

    def _probabilities(self, features: Tensor) -> Tensor:
        classes, af = (logits.mean(dim=0) for logits in self._logits(features))
        classes = classes.softmax(dim=1)
        # Fibrillation has no beat that is on time, so none is early either: there, S is N.
        moved = classes[:, 1:2] * torch.sigmoid(_SHARPNESS * af)
        return torch.cat([classes + moved * classes.new_tensor(_S_TO_N), af.sigmoid()], dim=1)

    def forward(self, beats: Tensor) -> Tensor:
        """Classify consecutive beats.

        Parameters
        ----------
        beats : Tensor
            ``(beats, columns)``: each beat's time, RR interval and traits.

        Returns
        -------
        Tensor
            ``(beats, 5)``: the probabilities of N, S, V and Q, and that of fibrillation.
        """
        return self._probabilities(beat_features(beats))

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        classes, af = (logits.float() for logits in self._logits(batch["features"]))
        labels, in_af = (batch[name].expand(len(af), -1) for name in ("beat_class", "af"))
        loss = F.cross_entropy(classes.mT, labels, ignore_index=_UNKNOWN, reduction="none")
        af_loss = F.binary_cross_entropy_with_logits(af[..., 0], in_af.float(), reduction="none")
        loss = (loss + af_loss * (in_af != _UNKNOWN)).mean(dim=0)
        if self._start and self.training:
            features, spread = batch["features"], torch.where(self.scale > 0, 1 / self.scale, 0)
            unlike = features + _UNLIKE_SDS * spread * torch.randn_like(features)
            unlabelled = torch.stack([labels[0], in_af[0]]) == _UNKNOWN
            loss = loss + self._hold * (
                self._drift(features) * unlabelled + self._drift(unlike)
            ).sum(0)
        return {"loss": loss}, batch["weight"]

    def _drift(self, features: Tensor) -> Tensor:
        """``(2, beats)``: the Kullback-Leibler divergence of the classes and of fibrillation."""
        drifts = []
        for pair in zip(self._logits(features), self._start[0]._logits(features), strict=True):
            # Fibrillation has one logit, against which "no" has 0.
            now, before = (F.pad(x.float(), (0, int(x.shape[2] == 1))).log_softmax(2) for x in pair)
            drifts.append((before.exp() * (before - now)).sum(dim=2).mean(dim=0))
        return torch.stack(drifts)

    def _score(self, batch: TensorBatch) -> tuple[Sums, None]:
        """The F1 of S, of V, of both together, and of fibrillation, over the labelled beats."""
        odds = as_array(self._probabilities(batch["features"]))
        true, in_af = as_array(batch["beat_class"]), as_array(batch["af"])
        found = np.where(true == _UNKNOWN, _UNKNOWN, odds[:, : len(CLASSES)].argmax(axis=1))
        ectopic = np.array([[CLASSES.index("S")], [CLASSES.index("V")]])
        found, true = found == ectopic, true == ectopic
        return {
            "f1": f1_sums(found, true),
            "s_f1": f1_sums(found[0], true[0]),
            "v_f1": f1_sums(found[1], true[1]),
            "af_f1": f1_sums((odds[:, -1] > 0.5) & (in_af != _UNKNOWN), in_af == 1),
        }, None

    def configure_optimizers(self) -> Any:
        """AdamW with a warm-up and a cosine decay."""
        return self._adamw(*self._optimiser)

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        columns = {"numbers": [*TIMING, *NUMBERS], "outline": [PARTS, LEVELS]}
        return self, {"name": "beats", "outputs": [*CLASSES, "af"], **columns}


def beat_baseline(features: Array, labels: Array) -> Any:
    """A random forest, to compare the beat classifier with.

    Parameters
    ----------
    features, labels : array
        From `BeatDataModule.arrays`.

    Returns
    -------
    sklearn.ensemble.RandomForestClassifier
        The fitted forest.
    """
    from sklearn.ensemble import RandomForestClassifier

    forest = RandomForestClassifier(40, min_samples_leaf=3, max_samples=0.3, random_state=0)
    return forest.fit(features, labels)
