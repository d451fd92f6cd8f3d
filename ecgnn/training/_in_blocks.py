"""A streaming network as it is exported: a block and a state in, probabilities and a state out."""

from math import prod

import torch
from torch import Tensor, nn

from ecgnn.errors import InputError
from ecgnn.export.network import Signature
from ecgnn.runtime.model import FEATURE_OUTPUTS
from ecgnn.training._contract import Logits, called, trial_ecg
from ecgnn.training._deployed import Deployed
from ecgnn.training._memory import Memory

_SAME_LOGIT = 2e-3


def _kept(network: nn.Module, leads: int) -> list[Tensor]:
    memory = Memory()
    called(network, trial_ecg(leads), memory=memory)
    return [torch.zeros(x.shape) for x in memory.kept]


def _is_read(network: nn.Module, kept: list[Tensor], leads: int) -> list[bool]:
    """Whether any output but the features rests on each tensor that the network keeps."""
    if not kept:
        return []
    with torch.enable_grad():
        kept = [x.clone().requires_grad_() for x in kept]
        outputs = called(network, trial_ecg(leads), memory=Memory(kept))
        total = torch.stack([x.sum() for name, x in outputs.items() if name not in FEATURE_OUTPUTS])
        return [x is not None for x in torch.autograd.grad(total.sum(), kept, allow_unused=True)]


@torch.no_grad()
def check_blocks(network: nn.Module, block: int = 48) -> None:
    """Refuse a network whose blocks, joined, differ from its answer for the whole signal."""
    ecg, memory, parts = trial_ecg(2, 20 * block), Memory(), list[Logits]()
    for samples in ecg.split(block, dim=1):
        parts.append(called(network, samples, memory=memory))
        memory = Memory(memory.kept)
    for name, whole in called(network, ecg, memory=Memory()).items():
        joined = torch.cat([part[name] for part in parts], dim=-1)
        if not torch.allclose(joined, whole, _SAME_LOGIT, _SAME_LOGIT):
            raise InputError(
                f"`{name}` differs when the signal comes in blocks. No layer may pad, pool or "
                "normalise over time by itself: take the past from `memory`."
            )


class InBlocks(nn.Module):
    """Its `state` holds `shared` numbers for the recording, and then `per_lead` for each lead."""

    def __init__(self, deployed: Deployed) -> None:
        super().__init__()
        check_blocks(deployed.net)
        self.deployed = deployed
        few, many = _kept(deployed.net, 2), _kept(deployed.net, 3)
        self._is_read = _is_read(deployed.net, many, 3)
        self._of_leads = [x.shape != y.shape for x, y in zip(few, many, strict=True)]
        self._shapes = [x.shape[own:] for x, own in zip(many, self._of_leads, strict=True)]
        if any(own and len(x) != 3 for x, own in zip(many, self._of_leads, strict=True)):
            raise InputError("What a network keeps for each lead must have the leads first.")
        self.shared, self.per_lead = (sum(self._sizes(own)) for own in (False, True))

    def _places(self, of_leads: bool) -> list[int]:
        kinds = zip(self._of_leads, self._is_read, strict=True)
        return [place for place, kind in enumerate(kinds) if kind == (of_leads, True)]

    def _sizes(self, of_leads: bool) -> list[int]:
        return [prod(self._shapes[place]) for place in self._places(of_leads)]

    @property
    def signature(self) -> Signature:
        outputs = [name for name in self.deployed.signature[1] if name not in FEATURE_OUTPUTS]
        axes = {0: "leads", 1: "samples"}, {0: "leads"}, {0: "numbers"}
        return ["ecg", "in_trunk", "state"], [*outputs, "next_state"], axes

    def forward(self, ecg: Tensor, in_trunk: Tensor, state: Tensor) -> tuple[Tensor, ...]:
        leads = ecg.shape[0]
        rows = {False: state[: self.shared][None], True: state[self.shared :].reshape(leads, -1)}
        numbers: dict[int, Tensor] = {}
        for own, row in rows.items():
            if self._places(own):
                numbers |= zip(self._places(own), row.split(self._sizes(own), dim=1), strict=True)
        earlier = []
        for place, (shape, own) in enumerate(zip(self._shapes, self._of_leads, strict=True)):
            full = (leads, *shape) if own else shape
            earlier.append(numbers[place].reshape(full) if place in numbers else torch.zeros(full))

        memory = Memory(earlier)
        outputs = called(self.deployed.net, ecg, memory=memory, in_trunk=in_trunk)
        kept = [
            torch.cat([memory.kept[i].reshape(len_, -1) for i in places], dim=1).flatten()
            for own, len_ in ((False, 1), (True, leads))
            if (places := self._places(own))
        ]
        probabilities = self.deployed.probabilities(outputs, ecg.shape[1])
        return *probabilities[: len(self.signature[1]) - 1], torch.cat(kept)
