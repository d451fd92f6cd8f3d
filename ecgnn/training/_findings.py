"""The Lightning module that learns a table of findings."""

import copy
import tempfile
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ecgnn.basics.files import write_json
from ecgnn.basics.terminal import print_table
from ecgnn.core.embedding import RR_FEATURES
from ecgnn.datasets.lessons import HEAD
from ecgnn.errors import InputError
from ecgnn.evaluation.predictions import prediction_table, score_predictions
from ecgnn.io.databases.label_table import Target
from ecgnn.report import save_figure
from ecgnn.report.head_figure import plot_predictions
from ecgnn.runtime.model import CONTEXT_STRIDE, FEATURE_OUTPUTS, shipped_path
from ecgnn.training._base import TensorBatch
from ecgnn.training._callbacks import announced
from ecgnn.training._context import ContextModule
from ecgnn.training._contract import Logits, in_steps
from ecgnn.training._export import exported, is_shipped
from ecgnn.training._head import Head, fit_head
from ecgnn.training._small_net import SmallNet

# A head is used on a set of leads that so many training recordings have, or such a share.
_KNOWN_LEADS_RECORDINGS, _KNOWN_LEADS_SHARE = 100, 0.1


def _mean_and_sd(features: Tensor) -> Tensor:
    return torch.cat(
        [features.mean(dim=-1), (features.var(dim=-1, correction=0) + 1e-8).sqrt()], -1
    )


def pooled(outputs: Logits, batch: TensorBatch) -> Tensor:
    """The embeddings of a batch as `ecgnn.core.embedding` makes them, but with a gradient.

    Every step and lead counts. The RR intervals' features are those of the batch's ``embedding``.
    """
    samples, groups = batch["signal"].shape[1], batch["groups"]
    whole, each = (
        _mean_and_sd(in_steps(x.float(), samples // x.shape[-1], CONTEXT_STRIDE))
        for x in map(outputs.__getitem__, FEATURE_OUTPUTS)
    )
    width = whole.shape[1] // 2
    given = batch["embedding"][:, : 2 * (width + RR_FEATURES)].unflatten(1, (2, -1))
    whole = torch.cat([whole.unflatten(1, (2, -1)), given[..., width:]], dim=2)
    mean = (groups @ each / groups.sum(dim=1, keepdim=True))[:, None]
    largest = each.masked_fill(groups[..., None] == 0, -torch.inf).amax(dim=1, keepdim=True)
    slots = groups[:, None] * batch["slots"]
    named = torch.where(slots.any(dim=2, keepdim=True), slots @ each, mean)
    return torch.cat([whole.flatten(1), torch.cat([mean, largest, named], dim=1).flatten(1)], dim=1)


class FindingsModule(ContextModule):
    """Fits a head on a network's embeddings, from `FindingsDataModule`.

    Parameters
    ----------
    frozen : bool
        If false, the whole network then learns the findings for ``trainer.max_epochs``, while its
        other outputs are held, and the head is fitted again.
    head : dict, optional
        What a fitted head is, as a checkpoint stores it. Leave it out of a config.
    **arguments
        Those of `ContextModule`.
    """

    def __init__(
        self, frozen: bool = True, head: dict[str, Any] | None = None, **arguments: Any
    ) -> None:
        super().__init__(**arguments)
        self._frozen = frozen
        self.head: Head | None = None
        if head:
            self.head = Head(head["features"], [Target(**x) for x in head["targets"]])
            self.settings["head"] = head

    def _adapt(self, start: set[str], taught: Collection[str] = ()) -> None:
        if not self._output_names >= set(FEATURE_OUTPUTS):
            raise InputError("A head needs a network that gives `features` and `lead_features`.")
        if not all(f"net.{name}" in start for name in self.net.state_dict()):
            raise InputError("A head needs a trained network. Name its checkpoint in init_from.")
        self._start, self._is_held = [copy.deepcopy(self.net).eval().requires_grad_(False)], True
        self.train()

    def _learns(self, output: str) -> bool:
        return output == HEAD

    def _fit_head(self, data: Any, has_learnt: bool) -> None:
        """Embed the recordings as the exported network will, and fit the head to those."""
        with announced("Computing the embeddings"), tempfile.TemporaryDirectory() as folder:
            model = shipped_path("context-float32")
            if isinstance(self.net, SmallNet) or not is_shipped(self):
                model = Path(folder, "model.onnx")
                model.write_bytes(exported(self, "embedder", with_further=False))
            self._embedded = rows = data._embed(str(model))
        fit = ~rows.is_held_out & ~np.isnan(rows.vectors[:, 0])
        if not fit.any():
            raise InputError("Every recording to learn from is flat or too short.")
        head, fair = Head(rows.vectors.shape[1], data._targets), rows.is_spared | (not has_learnt)
        with announced("Fitting the head"):
            thresholds = fit_head(
                head, rows.vectors[fit], rows.labels[fit], rows.patients[fit], fair[fit]
            )
        lead_sets, counts = np.unique(rows.lead_sets[fit], axis=0, return_counts=True)
        enough = min(_KNOWN_LEADS_RECORDINGS, _KNOWN_LEADS_SHARE * fit.sum(), counts.max())
        targets = zip(data._targets, thresholds, strict=True)
        self.head = head.to(self.device)
        self.settings["head"] = {
            "features": rows.vectors.shape[1],
            "targets": [target._replace(threshold=x)._asdict() for target, x in targets],
            "lead_sets": lead_sets[counts >= enough].tolist(),
            "order": data._usual_leads,
        }

    def setup(self, stage: str) -> None:
        """Lightning's hook: fit the head before any epoch. A frozen network needs none.

        Parameters
        ----------
        stage : str
            Lightning's stage, which makes no difference.
        """
        self._fit_head(self.trainer.datamodule, has_learnt=False)  # type: ignore[attr-defined]
        if self._frozen:
            self.trainer.fit_loop.max_epochs = 0

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        assert self.head is not None
        outputs = self.outputs(batch)
        loss = self._loss_of(outputs, batch) + self.head.loss(
            pooled(outputs, batch), batch["labels"]
        )
        return {"loss": loss[None]}, torch.ones_like(loss[None])

    def _conclude(self, data: Any) -> dict[str, float]:
        """Score the head on the held-out patients."""
        if not self._frozen:
            self._fit_head(data, has_learnt=True)
        assert self.head is not None
        rows, stated = self._embedded, self.settings["head"]
        with torch.no_grad():
            values = self.head.cpu()(torch.from_numpy(rows.vectors[rows.is_held_out])).numpy()
        known = [own in stated["lead_sets"] for own in rows.lead_sets[rows.is_held_out].tolist()]
        values = np.where(np.array(known)[:, None], values, np.nan)
        self._scored = (
            [Target(**x) for x in stated["targets"]],
            rows.labels[rows.is_held_out],
            values,
        )
        self._scores = score_predictions(*self._scored, rows.patients[rows.is_held_out])
        means = {
            f"val_{name}": [x[name] for x in self._scores.values() if x.get(name) is not None]
            for name in ("auc", "f1", "r2")
        }
        return {name: float(np.mean(figures)) for name, figures in means.items() if figures}

    def _report(self, folder: Path) -> None:
        patients = len(set(self._embedded.patients[self._embedded.is_held_out]))
        write_json(
            folder / "findings.json",
            {"format": 1, "patients": patients, "predictions": self._scores},
        )
        title = f"On {patients} held-out patients"
        save_figure(plot_predictions(*self._scored, title=title), folder / "findings.png")
        print_table(
            f"{title} [95% bootstrap interval]", *prediction_table(self._scores), stderr=True
        )

    def _further(self) -> dict[str, tuple[nn.Module, dict[str, Any]]]:
        if self.head is None:
            raise InputError("This head has not been fitted. Train it with `ecgnn train`.")
        return super()._further() | {"head": (self.head, self.settings["head"])}
