"""What a network must take and give, and how it is called. docs/own-network.md describes it.

The shipped network has no other door. Training, export and `check_network` all go through `answer`.
"""

import copy
import inspect
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import torch
from torch import Tensor, nn

from ecgnn.errors import InputError
from ecgnn.runtime.model import CONTEXT_STRIDE, FEATURE_OUTPUTS, VENTRICULAR
from ecgnn.training._memory import Memory

CLASSES = ("background", "P", "QRS", "T")
Logits = dict[str, Tensor]
# Each output's axes. A "step" is 1, 2, 4, 8 or 16 samples, as the network likes.
OUTPUTS: dict[str, tuple[str | int, ...]] = {
    "leads": ("leads", len(CLASSES), "samples"),
    "all_lead": ("recordings", len(CLASSES), "samples"),
    "unreadable": ("recordings", "steps"),
    "af": ("recordings", "steps"),
    "usable": ("leads", "steps"),
    "ventricular": ("recordings", len(VENTRICULAR), "steps"),
    "features": ("recordings", "channels", "steps"),
    "lead_features": ("leads", "channels", "steps"),
    "distance": ("leads", "samples"),
    "all_lead_distance": ("recordings", "samples"),
}
_MOST_CHANNELS = 4096
_TRIAL_SAMPLES = 40 * CONTEXT_STRIDE


def path_of(kind: type) -> str:
    """A class's name in a checkpoint. Those of this package go by their public names."""
    module = "ecgnn.training" if kind.__module__.startswith("ecgnn.") else kind.__module__
    return f"{module}.{kind.__qualname__}"


def is_ours(path: str) -> bool:
    return path.rpartition(".")[0] == "ecgnn.training"


def is_plain(value: Any) -> bool:
    """Whether a checkpoint can hold it, and be read without running code."""
    if type(value) in (list, tuple, dict):
        return all(map(is_plain, [*value, *value.values()] if type(value) is dict else value))
    return type(value) in (bool, int, float, str, type(None))


def look_in_working_folder() -> None:
    """Let the user's own files be imported, as `python` does and an installed command does not."""
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))


def named(given: Any) -> Any:
    """What the user has named, such as ``mine.Plain``. Anything but text is taken as it is."""
    if not isinstance(given, str):
        return given
    look_in_working_folder()
    try:
        return resolve_name(given)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot import {given}: {error}. Write it as file.Class, and run the command in the "
            "folder of that file."
        ) from error


def built(network: Any, arguments: Mapping[str, Any] | None = None) -> nn.Module:
    """A network from its name, its class or itself."""
    if not is_plain(dict(arguments or {})):
        raise InputError("`network_args` must be numbers, text, lists or dicts, to be saved.")
    network = named(network)
    if isinstance(network, nn.Module):
        return network
    if not (isinstance(network, type) and issubclass(network, nn.Module)):
        raise InputError(f"{network!r} is no class of torch.nn.Module.")
    try:
        inspect.signature(network).bind(**arguments or {})
    except TypeError as error:
        raise InputError(f"{path_of(network)} does not fit its `network_args`: {error}.") from error
    return network(**arguments or {})


@cache
def _parameters(function: Callable[..., Any]) -> frozenset[str]:
    return frozenset(inspect.signature(function).parameters)


def takes(module: Any, argument: str) -> bool:
    """Whether a network or a loss has an argument of this name."""
    return argument in _parameters(
        type(module).forward if isinstance(module, nn.Module) else module
    )


def in_whole_steps(ecg: Tensor) -> Tensor:
    """With the last sample repeated up to a multiple of `CONTEXT_STRIDE`."""
    samples = ecg.shape[1]
    steps = (samples + CONTEXT_STRIDE - 1) // CONTEXT_STRIDE
    if isinstance(steps, torch.SymInt):  # in an export, which cannot work this out by itself
        torch._check(steps * CONTEXT_STRIDE > 1)
    # Never by no samples at all, which tools that fix a graph's shapes get wrong.
    longer = torch.cat([ecg, ecg[:, -1:].expand(-1, CONTEXT_STRIDE)], dim=1)
    return longer.narrow(1, 0, steps * CONTEXT_STRIDE)


def delay_of(network: nn.Module) -> int | None:
    """The samples by which a streaming network answers late, or None if it does not stream."""
    if not takes(network, "memory"):
        return None
    delay = getattr(network, "delay_samples", 0)
    if not isinstance(delay, int) or delay < 0 or delay % CONTEXT_STRIDE:
        raise InputError(f"`delay_samples` must be a multiple of {CONTEXT_STRIDE}, not {delay}.")
    return delay


def called(network: nn.Module, ecg: Tensor, call: Any = None, **offered: Any) -> Logits:
    """What `forward` returns. It is given those of the `offered` arguments that it takes.

    `call` runs it, if that is not the network itself but its compiled form.
    """
    given = {name: value for name, value in offered.items() if takes(network, name)}
    outputs = (network if call is None else call)(ecg, **given)
    return dict(outputs) if isinstance(outputs, Mapping) else {"leads": outputs}


def answer(network: nn.Module, ecg: Tensor, call: Any = None, **offered: Any) -> Logits:
    """The network's outputs for a whole signal.

    A streaming network gets the last sample for as long as its delay, so that it answers for all.
    """
    delay = delay_of(network)
    if not delay:
        return called(network, ecg, call, memory=Memory(), **offered)
    longer = torch.cat([ecg, ecg[:, -1:].expand(-1, delay)], dim=1)
    outputs = called(network, longer, call, memory=Memory(), **offered)
    strides = {name: stride_of(x, longer) for name, x in outputs.items()}
    return {name: x[..., delay // strides[name] :] for name, x in outputs.items()}


def stride_of(output: Tensor, ecg: Tensor) -> int:
    """The samples in each of an output's steps."""
    return int(ecg.shape[-1] // output.shape[-1])


def answer_each(network: nn.Module, ecg: Tensor, groups: Tensor, call: Any = None) -> Logits:
    """For a network that reads its leads together, but cannot be told of several recordings."""
    each = [answer(network, own, call) for own in ecg.split(groups.sum(dim=1).int().tolist())]
    return {name: torch.cat([outputs[name] for outputs in each]) for name in each[0]}


def trial_copy(network: nn.Module) -> nn.Module:
    """A copy on the CPU with random weights, since a new network's zeros can hide what it does."""
    network, generator = copy.deepcopy(network).cpu().eval(), torch.Generator().manual_seed(0)
    with torch.no_grad():
        for weight in network.parameters():
            weight.add_(0.05 * torch.randn(weight.shape, generator=generator))
    return network


def trial_ecg(leads: int, samples: int = _TRIAL_SAMPLES) -> Tensor:
    return torch.randn(leads, samples, generator=torch.Generator().manual_seed(leads))


@torch.no_grad()
def reads_leads_together(network: nn.Module) -> bool:
    """Whether what it says of one lead depends on another."""
    network, ecg = trial_copy(network), trial_ecg(2)
    alone, beside = answer(network, ecg[:1]), answer(network, ecg)
    has_recordings = any(OUTPUTS[name][0] == "recordings" for name in beside)
    return has_recordings or not torch.allclose(alone["leads"], beside["leads"][:1], 1e-3, 1e-4)


def check_shapes(network: nn.Module, leads: int = 3, samples: int = _TRIAL_SAMPLES) -> Logits:
    """The outputs for one recording. Refuses a network that does not keep the contract."""
    name, ecg = path_of(type(network)), trial_ecg(leads, samples)
    try:
        with torch.no_grad():
            outputs = answer(network, ecg)
    except Exception as error:
        raise InputError(
            f"{name} fails on (leads, samples) = {tuple(ecg.shape)}: {error}"
        ) from error
    if "leads" not in outputs or not outputs.keys() <= OUTPUTS.keys():
        raise InputError(
            f"{name} gives {', '.join(outputs)}. It must give `leads`, and may give "
            f"{', '.join(list(OUTPUTS)[1:])}."
        )
    if len(outputs.keys() & FEATURE_OUTPUTS) == 1:
        raise InputError(f"{name} must give both of {' and '.join(FEATURE_OUTPUTS)}, or neither.")
    lengths: dict[Any, Sequence[int]] = {"leads": [leads], "recordings": [1], "samples": [samples]}
    lengths["channels"] = range(1, _MOST_CHANNELS + 1)
    lengths["steps"] = [samples // stride for stride in (1, 2, 4, 8, CONTEXT_STRIDE)]
    for key, logits in outputs.items():
        axes, shape = OUTPUTS[key], tuple(getattr(logits, "shape", ()))
        fits = (size in lengths.get(axis, [axis]) for size, axis in zip(shape, axes, strict=False))
        if len(shape) != len(axes) or not all(fits):
            raise InputError(
                f"For (leads, samples) = {tuple(ecg.shape)}, {name} gives `{key}` as "
                f"{shape or type(logits).__name__}. It must be ({', '.join(map(str, axes))})."
            )
    return outputs


def in_steps(values: Tensor, own_stride: int, stride: int) -> Tensor:
    """Values along the last axis, repeated or averaged to one for each `stride` samples."""
    if own_stride > stride:
        return torch.stack([values] * (own_stride // stride), dim=-1).flatten(-2)
    if own_stride == stride:
        return values
    return values.unflatten(-1, (-1, stride // own_stride)).mean(-1)
