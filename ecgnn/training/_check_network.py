"""Telling a network's author what it breaks, before any training."""

from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import nn

from ecgnn.errors import InputError
from ecgnn.export.network import check_against_torch, onnx_graph, trial_inputs
from ecgnn.pipeline.wording import WITHOUT_OUTPUT
from ecgnn.training._contained import contained
from ecgnn.training._contract import (
    OUTPUTS,
    Logits,
    answer,
    built,
    check_shapes,
    delay_of,
    in_whole_steps,
    reads_leads_together,
    takes,
    trial_copy,
    trial_ecg,
)
from ecgnn.training._deployed import LONGEST_REACH_S, Deployed, measured_reach_seconds
from ecgnn.training._in_blocks import check_blocks
from ecgnn.training.device_check import Check


def _require_same(one: Logits, other: Logits, fault: str) -> None:
    for name, logits in one.items():
        if logits.shape != other[name].shape or not torch.allclose(logits, other[name], 1e-3, 1e-3):
            raise InputError(f"`{name}` {fault}")


def _shapes(network: nn.Module) -> str:
    for leads, samples in ((1, 2496), (12, 1280), (2, 32)):
        outputs = check_shapes(network, leads, samples)
    left_out = [text for name, text in WITHOUT_OUTPUT.items() if name not in outputs]
    return " ".join([f"It gives {', '.join(outputs)}.", *left_out])


def _finite(network: nn.Module) -> str:
    inputs = trial_inputs("context", {})
    for kind, ecg in inputs.items():
        outputs = answer(network, in_whole_steps(torch.from_numpy(ecg)))
        if not all(logits.isfinite().all() for logits in outputs.values()):
            raise InputError(f"It gives NaN or infinity for {kind}. Look for a division by zero.")
    return f"For {', '.join(inputs)}."


def _learns(network: nn.Module) -> str:
    outputs = answer(network, trial_ecg(3))
    if frozen := [name for name, logits in outputs.items() if not logits.requires_grad]:
        raise InputError(f"No gradient leads from {', '.join(frozen)} to any weight.")
    torch.stack([logits.square().mean() for logits in outputs.values()]).sum().backward()
    weights = {name: x for name, x in network.named_parameters() if x.requires_grad}
    if unused := [name for name, weight in weights.items() if weight.grad is None]:
        raise InputError(
            f"No output uses {', '.join(unused)}, which training on several GPUs refuses."
        )
    return f"{sum(weight.numel() for weight in weights.values()):,} weights."


def _lead_order(network: nn.Module) -> str:
    ecg = trial_ecg(3)
    reversed_leads = {
        name: logits.flip(0) if OUTPUTS[name][0] == "leads" else logits
        for name, logits in answer(network, ecg.flip(0)).items()
    }
    fault = "depends on the order of the leads, which is random in training and in users' files."
    _require_same(answer(network, ecg), reversed_leads, fault)
    return "It does not matter."


def _recordings(network: nn.Module) -> str:
    if not takes(network, "groups"):
        if reads_leads_together(network):
            return "It takes no `groups`, so training calls it once for each recording."
        return "It reads each lead alone."
    ecg, groups = trial_ecg(5), torch.tensor([[1.0, 1, 0, 0, 0], [0, 0, 1, 1, 1]])
    each = answer(network, ecg[:2]), answer(network, ecg[2:])
    apart = {name: torch.cat([outputs[name] for outputs in each]) for name in each[0]}
    fault = "of one recording changes when another is in the batch. Pool the leads by `groups`."
    _require_same(apart, answer(network, ecg, groups=groups), fault)
    return "Those of a batch do not mix."


def _reach(network: nn.Module) -> str:
    measured, stated = measured_reach_seconds(network), getattr(network, "reach_seconds", None)
    if measured > (LONGEST_REACH_S if stated is None else stated):
        raise InputError(
            f"A change of the signal is felt {measured:.1f} s or more away, so the chunks of a "
            "long recording may not join. Normalise and pool over a bounded stretch, or state a "
            "longer `reach_seconds`."
        )
    return f"A change of the signal is felt up to {measured:.1f} s away."


def _streams(network: nn.Module) -> str:
    delay = delay_of(network)
    check_blocks(network)
    return f"Its blocks, joined, equal its answer for the whole signal, {delay} samples late."


def _exports(network: nn.Module) -> str:
    deployed, inputs = Deployed(network).eval(), trial_inputs("context", {})
    deployed = deployed.to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    graph = onnx_graph(deployed, deployed.signature, inputs["three leads"])
    check_against_torch(graph, deployed, inputs)
    return "ONNX Runtime gives what torch gives, for any number of leads and samples."


_CHECKS: dict[str, Callable[[nn.Module], str]] = {
    "outputs": _shapes, "finite": _finite, "gradients": _learns, "order of the leads": _lead_order,
    "recordings": _recordings, "reach": _reach, "streaming": _streams, "export": _exports,
}  # fmt: skip


@contained()
def check_network(network: Any, network_args: Mapping[str, Any] | None = None) -> list[Check]:
    """Hold a network of your own to what training, export and delineation need of it.

    It needs no data and no trained weights. docs/own-network.md describes the contract.

    Parameters
    ----------
    network : torch.nn.Module, its class, or its name such as ``mine.Plain``
        The network. A copy with random weights is tried, and it stays as it is.
    network_args : mapping, optional
        The arguments of its class.

    Returns
    -------
    list
        Each check has a ``name``, a ``detail``, and the ``outcome`` ``passed``, ``failed`` or
        ``skipped``.
    """
    network = built(network, network_args)
    checks: list[Check] = []
    for name, check in _CHECKS.items():
        if check is _streams and not takes(network, "memory"):
            continue
        if checks and checks[0].outcome == "failed":
            checks.append(Check(name, "skipped", "Its outputs must be right first."))
            continue
        try:
            checks.append(Check(name, "passed", check(trial_copy(network))))
        except Exception as error:  # whatever the network raises is its author's to see
            checks.append(Check(name, "failed", " ".join(str(error).split())))
    return checks
