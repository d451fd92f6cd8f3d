"""The Lightning module that trains any network to mark waves."""

import copy
from collections.abc import Collection
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor, nn

from ecgnn.errors import InputError
from ecgnn.export.network import trial_inputs
from ecgnn.runtime.model import VENTRICULAR
from ecgnn.training._base import ExportableModule, TensorBatch, as_array
from ecgnn.training._beats import BeatClassModule
from ecgnn.training._checkpoint import load_checkpoint
from ecgnn.training._context_marks import marked_beats
from ecgnn.training._context_net import ContextNet
from ecgnn.training._contract import (
    Logits,
    answer,
    answer_each,
    built,
    check_shapes,
    in_whole_steps,
    named,
    path_of,
    reads_leads_together,
    takes,
    trial_copy,
)
from ecgnn.training._deployed import Deployed
from ecgnn.training._loss import (
    UNKNOWN,
    UNLABELLED,
    YES,
    PartialLabelLoss,
    allowed_classes,
    at_steps,
)
from ecgnn.training._scores import Marked, Sums, f1_sums, mark_sums

_SAME_PROBABILITY = 0.01
_QUESTIONS = ("readable", "usable", "af", "ventricular")  # the answers of a batch
_BEAT = VENTRICULAR.index("beat")


def _teacher(given: Any) -> nn.Module:
    module: Any = given if isinstance(given, nn.Module) else load_checkpoint(given)
    if getattr(module, "kind", None) != "context":
        raise InputError("`distil_from` must be the checkpoint of a network that marks waves.")
    return copy.deepcopy(module.net).eval().requires_grad_(False)  # type: ignore[no-any-return]


class ContextModule(ExportableModule):
    """Teaches a network which classes each sample may belong to: the context network, or yours.

    With a `network` of your own, the arguments that shape the context network are not used.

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
        labels do not teach as it was. Only the decoders then learn, and the outputs for
        rhythms if there are such labels. With 0, everything does.
    network
        A network of your own: a ``torch.nn.Module``, its class, or its name such as
        ``mine.Plain``. docs/own-network.md says what it must do.
    network_args
        The arguments of its class, as plain values.
    loss_weights
        Changes to the weights of `PartialLabelLoss`, by name.
    loss
        In its place: a function of ``(outputs, batch)`` that gives one number, a class of such
        functions, or the name of either.
    compile
        Train through ``torch.compile``: true, or the name of a backend.
    distil_from
        A checkpoint, or a module from `load_checkpoint`, whose outputs are taught wherever the
        labels leave them open. Its network may be of another design.
    classifier
        The settings of a beat classifier that travels with it, as a checkpoint stores them.
    """

    kind = "context"
    _layout = (
        "widths", "dilations", "regression", "slopes", "detail", "all_lead", "ventricular",
        "classifier",
    )  # fmt: skip
    _optional = ("net.judge.", "net.all_lead.", "net.ventricular.", "net.all_lead_distance_head.")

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
        network: Any = None,
        network_args: dict[str, Any] | None = None,
        loss_weights: dict[str, float] | None = None,
        loss: Any = None,
        compile: bool | str = False,
        distil_from: Any = None,
        classifier: dict[str, Any] | None = None,
    ) -> None:
        layout: dict[str, Any] = {
            "widths": list(widths), "dilations": list(dilations), "dropout": dropout,
            "slopes": slopes, "detail": detail, "all_lead": all_lead, "ventricular": ventricular,
        }  # fmt: skip
        if network is None and network_args:
            raise InputError("`network_args` are those of a `network` of your own. Name one.")
        if loss is not None and loss_weights:
            raise InputError("`loss_weights` are those of the default loss, which `loss` replaces.")
        settings = layout if network is None else {"network_args": dict(network_args or {})}
        super().__init__(settings | {"regression": regression}, ("loss", "accuracy"))
        self._optimiser, self._muon, self._hold = (learning_rate, weight_decay), muon, hold
        self._backend = "inductor" if compile is True else compile
        # The network that answers where no label does; in a list, to stay out of the checkpoint.
        self._start: list[nn.Module] = [] if distil_from is None else [_teacher(distil_from)]
        self._is_held, self._taught = False, set(_QUESTIONS)
        self._calls_each: dict[int, bool] = {}
        self.net: Any
        if network is None:
            self.net = ContextNet(**layout, distances=bool(regression))
        else:
            self.net = built(network, network_args)
            check_shapes(trial_copy(self.net))
        self.classifier: BeatClassModule | None = None
        if classifier:
            self._carry(BeatClassModule(**classifier))
        loss = PartialLabelLoss(loss_weights, regression, hold) if loss is None else named(loss)
        self.loss = loss() if isinstance(loss, type) else loss
        if not callable(self.loss):
            raise InputError(f"The loss must be a function of (outputs, batch), not {loss!r}.")

    def forward(self, signal: Tensor, groups: Tensor | None = None) -> Tensor:
        """Logits ``(leads, 4, samples)`` for ``(leads, samples)`` millivolts at 250 Hz."""
        batch = {"signal": in_whole_steps(signal), **({} if groups is None else {"groups": groups})}
        return self._answer(self.net, batch)["leads"][..., : signal.shape[1]]

    def outputs(self, batch: TensorBatch) -> Logits:
        """Run the network on a batch, as training does.

        Parameters
        ----------
        batch : dict
            From `ContextDataModule`.

        Returns
        -------
        dict
            The logits of each output by its name, which is what a loss takes.
        """
        return self._answer(self.net, batch, self._compiled if self.training else None)

    @cached_property
    def _compiled(self) -> Any:
        """The number of crops differs from batch to batch, so no length is compiled in."""
        if not self._backend:
            return None
        return torch.compile(self.net.__call__, backend=self._backend, dynamic=True)

    @cached_property
    def _output_names(self) -> set[str]:
        return set(check_shapes(trial_copy(self.net)))

    def _carry(self, classifier: BeatClassModule) -> None:
        """Take a beat classifier along, into checkpoints and exports. It does not learn here."""
        self.classifier = classifier.requires_grad_(False)
        self.settings["classifier"] = classifier.settings

    def _one_recording_at_a_time(self, network: nn.Module) -> bool:
        if id(network) not in self._calls_each:
            mixes = not takes(network, "groups") and reads_leads_together(network)
            self._calls_each[id(network)] = mixes
        return self._calls_each[id(network)]

    def _answer(self, network: nn.Module, batch: TensorBatch, call: Any = None) -> Logits:
        signal, groups, marked = batch["signal"], batch.get("groups"), None
        if groups is not None and self._one_recording_at_a_time(network):
            return answer_each(network, signal, groups, call)
        if "marked_crops" in batch and call is None:  # its numbers would be compiled in
            marked = len(batch["marked_crops"]), len(batch["allowed"])
        in_trunk = batch.get("in_trunk")
        return answer(network, signal, call, groups=groups, in_trunk=in_trunk, marked=marked)

    def _adapt(self, start: set[str], taught: Collection[str] = ()) -> None:
        """A few recordings can make the network forget rhythms and noise.

        So only its decoders learn, and the parts for those rhythms that the labels give. A copy of
        the network gives the answers that the labels leave open.
        """
        is_whole = all(f"net.{name}" in start for name in self.net.state_dict())
        if self._start or not (self._hold and is_whole and hasattr(self.net, "decoder_weights")):
            return
        self._start, self._is_held = [copy.deepcopy(self.net).eval().requires_grad_(False)], True
        self._taught = {"af", "ventricular"} & set(
            taught if hasattr(self.net, "rhythm_weights") else ()
        )
        self.net.requires_grad_(False)
        for weight in self.net.decoder_weights() + (
            self.net.rhythm_weights() if self._taught else []
        ):
            weight.requires_grad_(True)
        self.train()

    def _learns(self, output: str) -> bool:
        return output in self._output_names and (output in self._taught or output not in _QUESTIONS)

    def on_fit_start(self) -> None:
        for start in self._start:
            start.to(self.device)

    def train(self, mode: bool = True) -> Self:
        """torch's switch. A held network keeps its batch statistics, and has no dropout."""
        super().train(mode)
        self.net.train(mode and not self._is_held)
        return self

    def _loss_of(self, outputs: Logits, batch: TensorBatch) -> Tensor:
        held = {}
        if self._start and takes(self.loss, "start"):
            with torch.no_grad():
                held = {"start": self._answer(self._start[0], batch)}
            untaught = set(_QUESTIONS) - self._taught
            batch = batch | {name: torch.full_like(batch[name], UNKNOWN) for name in untaught}
        loss = self.loss(outputs, batch, **held)
        if not isinstance(loss, Tensor) or loss.ndim:
            raise InputError("The loss must give one number for a batch, as a tensor.")
        return loss

    def _measure(self, batch: TensorBatch) -> tuple[dict[str, Tensor], Tensor]:
        sets, outputs = batch["allowed"], self.outputs(batch)
        loss = self._loss_of(outputs, batch)
        probabilities = outputs["leads"][: len(sets)].detach().float().softmax(dim=1)
        is_right = (probabilities * allowed_classes(sets)).sum(dim=1) > 0.5
        weight = batch["weight"][:, None] * ((sets != UNLABELLED) | bool(self._start))
        return {"loss": loss.expand_as(weight), "accuracy": is_right}, weight

    def _score(self, batch: TensorBatch) -> tuple[Sums, Marked]:
        """Of the all-lead marks, or of each lead's if the network has no others."""
        outputs, signal = self.outputs(batch), as_array(batch["signal"])

        def marked(output: str, labels: str) -> Marked:
            classes = as_array(outputs[output][: len(batch[labels])].argmax(dim=1))
            return marked_beats(classes, as_array(batch[labels]), signal[: len(classes)].ravel())

        shown = marked("leads", "allowed")
        sums = mark_sums(shown)
        if "all_lead" in outputs:
            shown = marked("all_lead", "all_lead")
            sums = mark_sums(shown) | {f"lead_{name}": sums[name] for name in ("f1", "mae_ms")}
        answered = {"af": (outputs["af"], batch["af"])} if "af" in outputs else {}
        if "ventricular" in outputs:
            answered["v"] = outputs["ventricular"][:, _BEAT], batch["ventricular"][:, _BEAT]
        for name, (logits, answers) in answered.items():
            true = as_array(at_steps(answers, logits))
            sums[f"{name}_f1"] = f1_sums((as_array(logits) > 0) & (true != UNKNOWN), true == YES)
        return sums, shown

    def configure_optimizers(self) -> Any:
        if hasattr(self.net, "hidden_weights"):
            hidden = self.net.hidden_weights()
        else:  # all matrices but the first and the last
            hidden = [weight for weight in self.net.parameters() if weight.ndim > 1][1:-1]
        return self._adamw(*self._optimiser, hidden if self._muon else ())

    def _classes(self) -> dict[str, str]:
        return super()._classes() | {"network": path_of(type(self.net))}

    def _further(self) -> dict[str, tuple[nn.Module, dict[str, Any]]]:
        return {"beats": self.classifier._deployed()} if self.classifier else {}

    def _deployed(self) -> tuple[nn.Module, dict[str, Any]]:
        deployed = Deployed(self.net).eval()
        ecg = torch.from_numpy(trial_inputs(self.kind, {})["three leads"])
        with torch.no_grad():
            error = (deployed(ecg)[0] - self.eval()(ecg).softmax(dim=1)).abs().max()
        if error > _SAME_PROBABILITY:
            raise InputError(
                f"What would be exported differs from {path_of(type(self))} by {error:.2g}, so "
                "nothing was written. Only its `net` is trained and exported: put any change of "
                "`forward` there, and see that `for_export` changes no result."
            )
        return deployed, deployed.metadata
