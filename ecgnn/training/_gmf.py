"""The Lightning module of the three label networks, and a scikit-learn baseline."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.dsp.chain import CHAIN_FS
from ecgnn.fitters.chain_fits import BEAT_TIME
from ecgnn.fitters.mesa_features import LABELS, MESA_FEATURES
from ecgnn.methods.classical.gmf import fitted_markers, labels_of
from ecgnn.training._base import ExportableModule, TensorBatch, as_array
from ecgnn.training._mlps import Mlps
from ecgnn.training._scores import Marked, Sums, f1_sums, mark_sums


class GMFLabelModule(ExportableModule):
    """Three networks that each give the probability that a function is P, R or T.

    Parameters
    ----------
    hidden : tuple of int
        The sizes of each network's hidden layers.
    learning_rate : float
        AdamW's peak rate.
    weight_decay : float
        AdamW's decay.
    dropout : float
        On the hidden layers.
    features : int
        The inputs of each network. ``ecgnn train`` takes the number from the data module.

    References
    ----------
    Dubois et al. (2009). Efficient modeling of ECG waves for morphology tracking. Computers in
    Cardiology 36.
    """

    kind = "gmf"

    def __init__(
        self,
        hidden: tuple[int, ...] = (48, 48),
        learning_rate: float = 0.01,
        weight_decay: float = 0.05,
        dropout: float = 0.0,
        features: int = MESA_FEATURES,
    ) -> None:
        super().__init__({"hidden": list(hidden), "features": features}, ("loss", "accuracy"))
        self._optimiser = learning_rate, weight_decay
        self.mlps = Mlps(3, (features, *hidden, 1), torch.relu, dropout)

    def _logits(self, features: Tensor) -> Tensor:
        return self.mlps(features[None])[..., 0].T

    def forward(self, features: Tensor) -> Tensor:
        """``(functions, 3)`` probabilities."""
        return self._logits(features).sigmoid()

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        logits = self._logits(batch["features"]).float()
        targets = F.one_hot(batch["labels"], len(LABELS))[:, :3].float()
        loss = F.binary_cross_entropy_with_logits(logits, targets, reduction="none").sum(dim=1)
        right = F.pad(logits, (0, 1)).argmax(dim=1) == batch["labels"]
        return {"loss": loss, "accuracy": right}, batch["weight"]

    def _score(self, batch: TensorBatch) -> tuple[Sums, Marked]:
        """The marks follow from the labels by the shipped rule."""
        labels, true = labels_of(as_array(self(batch["features"]))), as_array(batch["labels"])
        parameters, points, trace = (as_array(batch[x]) for x in ("parameters", "points", "trace"))
        found = fitted_markers(parameters, labels.reshape(parameters.shape[:2]))
        starts = len(BEAT_TIME) * np.arange(len(found))[:, None]
        found, points = (starts + (x - BEAT_TIME[0]) * CHAIN_FS for x in (found, points))
        marked = Marked(POINTS, found, points, np.isnan(points), CHAIN_FS, trace.ravel())
        by_label = {
            f"{name.lower()}_label_f1": f1_sums(labels == i, true == i)
            for i, name in enumerate(LABELS[:3])
        }
        return mark_sums(marked) | by_label, marked

    def configure_optimizers(self) -> Any:
        return self._adamw(*self._optimiser)

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        return self, {"labels": list(LABELS[:3]), "features": self.settings["features"]}


def gmf_baseline(features: Array, labels: Array) -> Any:
    """A random forest fitted to `GMFDataModule.arrays`, to compare the networks with.

    Parameters
    ----------
    features : ndarray
        One row for each mesa function.
    labels : ndarray
        0 to 3, for P, R, T and X.

    Returns
    -------
    sklearn.ensemble.RandomForestClassifier
        The fitted forest.
    """
    from sklearn.ensemble import RandomForestClassifier

    return RandomForestClassifier(60, min_samples_leaf=2, random_state=0).fit(features, labels)
