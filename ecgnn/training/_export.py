"""Export of a checkpoint to ONNX, checked against torch."""

import hashlib
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import nn

from ecgnn._files import atomic
from ecgnn._types import Array, PathLike
from ecgnn._version import __version__
from ecgnn.errors import InputError
from ecgnn.runtime.model import MODEL_FORMAT, load_constants, new_session
from ecgnn.training._beats import trial_beats
from ecgnn.training._bundle import ALL_LEAD_OUTPUTS, bundled, with_metadata
from ecgnn.training._checkpoint import load_checkpoint, read_checkpoint
from ecgnn.training._contained import contained
from ecgnn.training.shipped import checkpoint_path

OPSET = 18
_TOLERANCE = 2e-3
# The inputs' names, the outputs' names, and each input's free axes.
_Signature = tuple[list[str], list[str], tuple[dict[int, str], ...]]
_LEADS = {0: "leads", 1: "samples"}
_SIGNATURES: dict[str, _Signature] = {
    "context": (["ecg"], ["probabilities"], (_LEADS,)),
    "all-lead": (["ecg", "in_trunk"], ["probabilities", *ALL_LEAD_OUTPUTS], (_LEADS, {0: "leads"})),
    "locator": (["features"], ["offsets"], ({1: "beats"},)),
    "gmf": (["features"], ["probabilities"], ({0: "functions"},)),
    "beats": (["beats"], ["probabilities"], ({0: "beats", 1: "columns"},)),
}


def _trial_inputs(kind: str, metadata: dict[str, Any]) -> list[Array]:
    """Inputs of several shapes; the first is traced."""
    rng = np.random.default_rng(0)
    if kind == "context":
        inputs = []
        for leads, samples in ((3, 1003), (1, 2500), (12, 2512), (2, 37)):
            phase = np.arange(samples) % 200
            beat = np.exp(-((phase - 60) ** 2) / 20) + 0.3 * np.exp(-((phase - 130) ** 2) / 300)
            inputs.append(
                rng.normal(0, 1, (leads, 1)) * beat + rng.normal(0, 0.02, (leads, samples))
            )
    elif kind == "beats":
        inputs = trial_beats(rng)
    elif kind == "locator":
        points = len(metadata["window"]["points"])
        inputs = [rng.random((points, beats, metadata["features"])) for beats in (7, 1, 30)]
    else:
        inputs = [rng.normal(size=(rows, metadata["features"])) for rows in (7, 1, 30)]
    return [x.astype(np.float32) for x in inputs]


def _feed(names: list[str], values: Array) -> dict[str, Array]:
    """The inputs of a graph. Only the context network has a second, with a 1 for each lead."""
    return dict(zip(names, (values, np.ones(len(values), np.float32)), strict=False))


def _graph(module: nn.Module, signature: _Signature, example: Array) -> Any:
    inputs, outputs, axes = signature
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            module, tuple(map(torch.from_numpy, _feed(inputs, example).values())),
            dynamo=True, verbose=False, opset_version=OPSET,
            input_names=inputs, output_names=outputs, dynamic_shapes=axes,
        )  # fmt: skip
    assert program is not None
    proto = program.model_proto
    # The exporter notes source paths and stack traces on every part; none of it is needed.
    graph = proto.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]
        part.doc_string = ""
    return proto


def _check(proto: Any, module: nn.Module, inputs: list[Array]) -> None:
    session = new_session(proto.SerializeToString())
    for values in inputs:
        feed = _feed([entry.name for entry in proto.graph.input], values)
        with torch.no_grad():
            expected = module(*map(torch.from_numpy, feed.values()))
        expected = expected if isinstance(expected, tuple) else (expected,)
        for actual, wanted in zip(session.run(None, feed), expected, strict=True):
            alike = actual.shape == wanted.shape
            error = np.abs(actual - wanted.numpy()).max() if alike else np.inf
            if not error <= _TOLERANCE:
                raise InputError(
                    f"ONNX Runtime and torch differ by {error:.2g} on an input of shape "
                    f"{values.shape}, so nothing was written. Check the checkpoint for NaN weights."
                )


def _is_shipped(module: nn.Module) -> bool:
    """Whether these are the weights for which the shipped thresholds were fitted."""
    shipped, own = read_checkpoint(checkpoint_path("context"))["state_dict"], module.state_dict()
    return own.keys() == shipped.keys() and all(own[name].equal(shipped[name]) for name in own)


@contained()
def export(
    checkpoint: PathLike,
    out: PathLike | None = None,
    int8: bool = False,
    *,
    name: str | None = None,
    thresholds: PathLike | None = None,
) -> Path:
    """Write a checkpoint's model as one ONNX file that holds all that inference needs.

    A context network's thresholds and locators go into the same file. Nothing is written if ONNX
    Runtime and torch disagree.

    Parameters
    ----------
    checkpoint : path
        From ``ecgnn train``.
    out : path, optional
        The file to write. The default is the checkpoint's path with ``.onnx``.
    int8 : bool
        Quantise a context network, calibrated on LUDB `train`.
    name : str, optional
        What results call the model. The default is the name of the checkpoint's folder.
    thresholds : path, optional
        A file from ``ecgnn calibrate context-thresholds``, in place of the shipped one. Without
        it, the results of any other network warn that their uncertainties are inherited.

    Returns
    -------
    Path
        The file that was written.
    """
    trained = load_checkpoint(checkpoint)
    if int8 and trained.kind != "context":
        raise InputError("Only the context network can be quantised.")
    module, metadata = trained._deployed()
    module = module.eval().to(memory_format=torch.contiguous_format)  # type: ignore[call-overload]
    inputs, all_lead = _trial_inputs(trained.kind, metadata), trained.settings.get("all_lead")
    if thresholds and not all_lead:
        raise InputError("Only a context network with an all-lead output takes thresholds.")
    names, outputs, axes = _SIGNATURES["all-lead" if all_lead else trained.kind]
    outputs = outputs + ["ventricular"] * bool(trained.settings.get("ventricular"))
    proto = _graph(module, (names, outputs, axes), inputs[0])
    _check(proto, module, inputs)
    metadata = {
        "format": MODEL_FORMAT,
        "kind": trained.kind,
        "name": name or Path(checkpoint).resolve().parent.name,
        "version": __version__,
        "ecgnn": __version__,
        "checkpoint_sha256": hashlib.sha256(Path(checkpoint).read_bytes()).hexdigest(),
        "precision": "int8" if int8 else "float32",
        **metadata,
    }
    if all_lead:
        metadata["thresholds"] = load_constants("context-thresholds", thresholds)
        if not thresholds and not _is_shipped(trained):
            metadata["thresholds"] = metadata["thresholds"] | {"inherited": True}
    if int8:
        from ecgnn.training._quantise import quantised

        proto = quantised(proto)
    target = Path(out) if out else Path(checkpoint).with_suffix(".onnx")
    with atomic(target) as scratch:
        pack = bundled if trained.kind == "context" else with_metadata
        scratch.write_bytes(pack(proto, metadata))
    return target
