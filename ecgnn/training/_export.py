"""Export of a checkpoint to ONNX, checked against torch."""

import hashlib
from pathlib import Path
from typing import Any, cast

import numpy as np
import torch
from torch import nn

from ecgnn._version import __version__
from ecgnn.basics.files import atomic
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.export.bundle import bundled, with_metadata
from ecgnn.export.compact import folded
from ecgnn.export.device import simulated_signal
from ecgnn.export.network import Signature, check_against_torch, onnx_graph, trial_inputs
from ecgnn.export.quantise import calibration_signals, quantised, with_int8_weights
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, MODEL_FORMAT, SHIPPED, load_constants
from ecgnn.training._base import ExportableModule
from ecgnn.training._checkpoint import load_checkpoint, read_checkpoint
from ecgnn.training._contained import contained
from ecgnn.training._contract import delay_of
from ecgnn.training._deployed import Deployed
from ecgnn.training._in_blocks import InBlocks
from ecgnn.training._small_net import SmallNet
from ecgnn.training.shipped import checkpoint_path

_SIGNATURES: dict[str, Signature] = {  # a context network has its own
    "locator": (["features"], ["offsets"], ({1: "beats"},)),
    "gmf": (["features"], ["probabilities"], ({0: "functions"},)),
    "beats": (["beats"], ["probabilities"], ({0: "beats", 1: "columns"},)),
    "head": (["embedding"], ["predictions"], ({0: "recordings"},)),
}


_SHIPPED_THRESHOLDS = {"context": None, "small": SHIPPED / "small-thresholds.json"}


def _shipped_relative(module: ExportableModule) -> str:
    """The name of the shipped network that it is most like."""
    return "small" if isinstance(module.net, SmallNet) else "context"


def is_shipped(module: ExportableModule) -> bool:
    """Whether its network has the weights for which shipped thresholds were fitted."""
    shipped = read_checkpoint(checkpoint_path(_shipped_relative(module)))["state_dict"]
    own = {name: x.cpu() for name, x in module.state_dict().items() if name.startswith("net.")}
    return own.keys() == shipped.keys() and all(own[name].equal(shipped[name]) for name in own)


def _checked_graph(module: nn.Module, kind: str, metadata: dict[str, Any]) -> Any:
    module = module.eval().to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    inputs = trial_inputs(kind, metadata)
    signature: Any = _SIGNATURES.get(kind) or module.signature
    proto = onnx_graph(module, signature, next(iter(inputs.values())))
    check_against_torch(proto, module, inputs)
    return proto


def _stream_part(deployed: Deployed, int8: bool) -> bytes:
    """The graph that takes any number of leads and any whole number of steps, with their state."""
    module, inputs = InBlocks(deployed).eval(), {}
    for name, ecg in trial_inputs("context", {}).items():
        block = np.ascontiguousarray(ecg[:, : ecg.shape[1] // CONTEXT_STRIDE * CONTEXT_STRIDE])
        given = [torch.from_numpy(block), torch.ones(len(ecg))]
        state = module(*given, torch.zeros(module.shared + len(ecg) * module.per_lead))[-1]
        inputs[name] = block, given[1].numpy(), state.numpy()
    graph = onnx_graph(module, module.signature, inputs["three leads"])
    check_against_torch(graph, module, inputs)
    metadata = {
        "format": MODEL_FORMAT, "kind": "part", "delay_samples": deployed.metadata["delay_samples"],
        "shared_state": module.shared, "lead_state": module.per_lead,
    }  # fmt: skip
    return with_metadata(folded(with_int8_weights(graph, []) if int8 else graph), metadata)


def _thresholds(trained: ExportableModule, deployed: Any, own: PathLike | None) -> dict[str, Any]:
    relative = _shipped_relative(trained)
    limits = load_constants("context-thresholds", own or _SHIPPED_THRESHOLDS[relative])
    if not own and not is_shipped(trained):
        limits = limits | {"inherited": True}
        # A shipped network's small shifts are its own, and no other design's.
        limits |= {} if deployed.takes_locators or relative == "small" else {"level_ms": {}}
    return limits | ({"lacks": deployed.lacks} if deployed.lacks else {})


def exported(
    trained: ExportableModule,
    name: str,
    *,
    sha256: str = "",
    thresholds: PathLike | None = None,
    calibration: list[Array] | None = None,
    with_further: bool = True,
) -> bytes:
    """The ONNX file of a module. With signals for a `calibration`, it is int8."""
    was_training, device = trained.training, trained.device
    module: Any
    module, stated = trained.cpu()._deployed()
    all_lead = trained.kind == "context" and "all_lead" in module.signature[1]
    if thresholds and not all_lead:
        raise InputError("Only a context network with an all-lead output takes thresholds.")
    proto = _checked_graph(module, trained.kind, stated)
    metadata = {
        "format": MODEL_FORMAT,
        "kind": trained.kind,
        "name": name,
        "version": __version__,
        "ecgnn": __version__,
        "checkpoint_sha256": sha256,
        "precision": "int8" if calibration else "float32",
        **stated,
        **({"thresholds": _thresholds(trained, module, thresholds)} if all_lead else {}),
    }
    further = {}
    for kind, (part, facts) in trained._further().items() if with_further else ():
        own = {"format": MODEL_FORMAT, "kind": kind, **facts}
        further[kind] = with_metadata(_checked_graph(part, kind, facts), own)
    trained.to(device).train(was_training)
    if "delay_samples" in stated and with_further:
        further["stream"] = _stream_part(module, bool(calibration))
    if calibration:
        proto = (with_int8_weights if "stream" in further else quantised)(proto, calibration)
    if trained.kind == "context":
        return bundled(proto, metadata, module.takes_locators, further)
    return with_metadata(proto, metadata)


@contained()
def export(
    checkpoint: PathLike,
    out: PathLike | None = None,
    int8: bool = False,
    *,
    name: str | None = None,
    thresholds: PathLike | None = None,
    network: Any = None,
    calibration: PathLike | None = None,
    fs: float | None = None,
) -> Path:
    """Write a checkpoint's model as one ONNX file that holds all that inference needs.

    A context network's thresholds and locators go into the same file, with any head or beat
    classifier of its run. Nothing is written if ONNX Runtime and torch disagree or give NaN, on
    ordinary input or on degenerate input such as a dead lead.

    Parameters
    ----------
    checkpoint : path
        From ``ecgnn train``.
    out : path, optional
        The file to write. The default is the checkpoint's path with ``.onnx``.
    int8 : bool
        Quantise a context network, calibrated on LUDB `train` or on `calibration`. Of a streaming
        network only the weights become int8, which needs no calibration.
    name : str, optional
        What results call the model. The default is the name of the checkpoint's folder.
    thresholds : path, optional
        A file from ``ecgnn calibrate context-thresholds``, in place of the shipped one. Without
        it, the results of any other network warn that their uncertainties are inherited.
    network : optional
        The classes of your own that it was trained with, as for `load_checkpoint`.
    calibration : path, optional
        With `int8`, a folder of recordings like those that the model will see. It needs no labels.
    fs : float, optional
        The sampling rate of those that state none.

    Returns
    -------
    Path
        The file that was written.
    """
    source = checkpoint_path(checkpoint)
    trained = load_checkpoint(source, network)
    if int8 and trained.kind != "context":
        raise InputError("Only the context network can be quantised.")
    if not int8 and (calibration or fs):
        raise InputError("--calibration and --fs are for --int8. Give that too.")
    signals = None
    if int8 and not calibration and delay_of(cast(nn.Module, trained.net)) is not None:
        signals = [simulated_signal(12, round(10 * CONTEXT_FS))]  # only to compare the two forms
    elif int8:
        signals = calibration_signals(calibration, fs)  # which may fail, so it comes first
    content = exported(
        trained, name or source.resolve().parent.name, thresholds=thresholds, calibration=signals,
        sha256=hashlib.sha256(source.read_bytes()).hexdigest(),
    )  # fmt: skip
    target = Path(out) if out else Path(checkpoint).with_suffix(".onnx")
    with atomic(target) as scratch:
        scratch.write_bytes(content)
    return target
