"""Any network as it is exported: any length in, probabilities out."""

import copy
import math
from typing import Any

import torch
from torch import Tensor, nn

from ecgnn.export.network import Signature
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, FEATURE_OUTPUTS
from ecgnn.training._contract import (
    CLASSES,
    OUTPUTS,
    Logits,
    answer,
    check_shapes,
    delay_of,
    in_steps,
    in_whole_steps,
    takes,
    trial_ecg,
)

# The samples in a step of each further output of a file, in the file's order.
_ANSWERS = {"unreadable": 4, **dict.fromkeys(("af", "usable", "ventricular"), CONTEXT_STRIDE)}
_STRIDES = _ANSWERS | dict.fromkeys(FEATURE_OUTPUTS, CONTEXT_STRIDE)
LONGEST_REACH_S = 10.0
_FELT = 4e-3  # the least change of a logit that counts in a network's reach
_LEAD_AXES = {0: "leads", 1: "samples"}


def _probabilities(logits: Tensor, samples: int) -> Tensor:
    # Written out, because ONNX Runtime's Softmax is slow on any axis but the last.
    odds = logits.exp()
    return (odds / odds.sum(dim=1, keepdim=True))[:, :, :samples]


def _of_all_leads(probabilities: Tensor) -> Tensor:
    """``(4, samples)`` from each lead's: a wave lasts while a quarter of the leads are in it."""
    likeliest_first = probabilities[:, 1:].sort(dim=0, descending=True).values
    quartile = torch.full((1,), (probabilities.shape[0] - 1) // 4)
    waves = likeliest_first.index_select(0, quartile)[0]
    return torch.cat([(1 - waves.sum(dim=0, keepdim=True)).clamp(min=0), waves])


@torch.no_grad()
def measured_reach_seconds(network: nn.Module) -> float:
    """How far a change of the signal is felt, up to a little beyond `LONGEST_REACH_S`."""
    middle = math.ceil(1.2 * LONGEST_REACH_S * CONTEXT_FS / CONTEXT_STRIDE) * CONTEXT_STRIDE
    ecg = trial_ecg(1, 2 * middle)
    changed = ecg + 10 * (torch.arange(2 * middle) // CONTEXT_STRIDE == middle // CONTEXT_STRIDE)
    before, after = (answer(network, x) for x in (ecg, changed))
    furthest = 0.0
    for name, logits in before.items():
        moved = (logits - after[name]).abs().flatten(0, -2).amax(dim=0) > _FELT
        at = torch.arange(len(moved))[moved] * (2 * middle / len(moved))
        furthest = max([furthest, *(at - middle).abs().tolist()])
    return furthest / CONTEXT_FS


def _reach_seconds(network: Any) -> float:
    """As the network states it, or else as measured, with a margin."""
    if hasattr(network, "reach_seconds"):
        return float(network.reach_seconds)
    return min(round(measured_reach_seconds(network) + 0.3, 2), LONGEST_REACH_S)


class Deployed(nn.Module):
    """Gives each lead's probabilities, those of all leads, and the network's further outputs."""

    def __init__(self, network: Any) -> None:
        super().__init__()
        network = copy.deepcopy(network).eval().requires_grad_(False)
        outputs = check_shapes(network)
        samples = outputs["leads"].shape[-1]
        self._strides = {x: samples // outputs[x].shape[-1] for x in _STRIDES if x in outputs}
        # The locators were trained on the errors of networks like the shipped one.
        self.takes_locators = bool(getattr(network, "takes_locators", False))
        # If so and it gives only each lead's marks, they make its all-lead points, as in 0.1.
        self._only_leads = self.takes_locators and outputs.keys() <= {"leads", "distance"}
        self.lacks = [name for name in ("all_lead", *_ANSWERS) if name not in outputs]
        self.metadata: dict[str, Any] = {
            "fs": CONTEXT_FS, "units": "mV", "classes": list(CLASSES), "stride": CONTEXT_STRIDE,
            "reach_seconds": _reach_seconds(network),
            "reads_every_lead": not takes(network, "in_trunk") or "all_lead" in self.lacks,
        }  # fmt: skip
        if (delay := delay_of(network)) is not None and not self._only_leads:
            self.metadata["delay_samples"] = delay
        if "features" in outputs:
            self.metadata["channels"] = [outputs[name].shape[1] for name in FEATURE_OUTPUTS]
        self._largest_logit = getattr(network, "largest_logit", None)
        self.net: Any = network.for_export() if hasattr(network, "for_export") else network

    @property
    def signature(self) -> Signature:
        if self._only_leads:
            return ["ecg"], ["probabilities"], (_LEAD_AXES,)
        outputs = ["probabilities", "all_lead", *self._strides]
        return ["ecg", "in_trunk"], outputs, (_LEAD_AXES, {0: "leads"})

    def _classes(self, logits: Tensor, samples: int) -> Tensor:
        """Logits that may be of any size have their largest taken off, which costs time."""
        if self._largest_logit:
            return _probabilities(logits.clamp(-self._largest_logit, self._largest_logit), samples)
        return _probabilities(logits - logits.amax(dim=1, keepdim=True), samples)

    def forward(self, signal: Tensor, in_trunk: Tensor | None = None) -> tuple[Tensor, ...]:
        outputs = answer(self.net, in_whole_steps(signal), in_trunk=in_trunk)
        return self.probabilities(outputs, signal.shape[1])

    def probabilities(self, outputs: Logits, samples: int) -> tuple[Tensor, ...]:
        """The file's outputs, from the network's."""
        of_leads = self._classes(outputs["leads"], samples)
        if self._only_leads:
            return (of_leads,)
        if "all_lead" in outputs:
            of_all = self._classes(outputs["all_lead"], samples)[0]
        else:
            of_all = _of_all_leads(of_leads)
        further = []
        for name, own_stride in self._strides.items():
            values = outputs[name] if OUTPUTS[name][0] == "leads" else outputs[name][0]
            values = values.sigmoid() if name in _ANSWERS else values
            further.append(in_steps(values, own_stride, _STRIDES[name]))
        return of_leads, of_all, *further
