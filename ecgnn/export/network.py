"""A torch module as an ONNX graph, checked against torch on ordinary and degenerate input."""

import io
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import onnx
import onnx_ir
import onnxscript.optimizer
import torch
from onnx_ir.passes.common import InlinePass, LiftConstantsToInitializersPass
from torch import nn

from ecgnn.basics.types import Array
from ecgnn.core.beats import LEVELS, NUMBERS, PARTS
from ecgnn.errors import InputError
from ecgnn.runtime.model import new_session

OPSET = 18
_TOLERANCE, _LARGE = 2e-3, 10  # for an output that is larger, the tolerance grows in proportion
_TAKEN_FOR_ZERO = 1e-8  # onnxscript's optimiser drops the addition of a constant up to this size
# The inputs' names, the outputs' names, and each input's free axes.
Signature = tuple[list[str], list[str], tuple[dict[int, str], ...]]


Example = Array | tuple[Array, ...]  # a graph's first input, or all of them


def _feed(names: list[str], values: Example) -> dict[str, Array]:
    """The inputs of a graph. The context network's second has a 1 for each lead."""
    inputs = values if isinstance(values, tuple) else (values, np.ones(len(values), np.float32))
    return dict(zip(names, inputs, strict=False))


@contextmanager
def _tiny_constants_hidden(model: Any) -> Iterator[None]:
    """Make tiny constants inputs for a while, so that an optimiser cannot read their values.

    They are what keeps ``x / (size + 1e-9)`` from being NaN in a dead lead.
    """
    InlinePass()(model)
    onnxscript.optimizer.fold_constants(model)
    LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0)(model)
    graph, hidden = model.graph, {}
    for name, value in list(graph.initializers.items()):
        tensor = value.const_value
        if tensor.size == 1 and 0 < abs(tensor.numpy().item()) <= _TAKEN_FOR_ZERO:
            del graph.initializers[name]
            hidden[value], value.const_value = tensor, None
            graph.inputs.append(value)
    yield
    for value, tensor in hidden.items():
        graph.inputs.remove(value)
        value.const_value = tensor
        graph.register_initializer(value)


def _recurrent_graph(module: nn.Module, signature: Signature, example: Example) -> Any:
    """By torch's older exporter. The present one (2.13) unrolls a GRU or LSTM at one length."""
    (inputs, outputs, axes), file = signature, io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module, tuple(map(torch.from_numpy, _feed(inputs, example).values())), file,  # type: ignore[arg-type]
            dynamo=False, opset_version=OPSET, input_names=inputs, output_names=outputs,
            dynamic_axes=dict(zip(inputs, axes, strict=True)),
        )  # fmt: skip
    proto = onnx.load_from_string(file.getvalue())
    for name in inputs[len(proto.graph.input) :]:  # it drops those that are not read
        unread = onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["leads"])
        proto.graph.input.append(unread)
    for axis in (x for output in proto.graph.output for x in output.type.tensor_type.shape.dim):
        axis.Clear()  # or it would keep the example's length
    return onnx.shape_inference.infer_shapes(proto)


def _graph(module: nn.Module, signature: Signature, example: Example) -> Any:
    inputs, outputs, axes = signature
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        program = torch.onnx.export(
            module, tuple(map(torch.from_numpy, _feed(inputs, example).values())),
            dynamo=True, verbose=False, optimize=False, opset_version=OPSET,
            input_names=inputs, output_names=outputs, dynamic_shapes=axes,
        )  # fmt: skip
        assert program is not None
        with _tiny_constants_hidden(program.model):
            onnxscript.optimizer.optimize(program.model)
    proto = onnx_ir.to_proto(program.model)
    # The exporter notes source paths and stack traces on every part; none of it is needed.
    graph = proto.graph
    for part in (graph, *graph.node, *graph.input, *graph.output, *graph.initializer):
        del part.metadata_props[:]
        part.doc_string = ""
    return proto


def onnx_graph(module: nn.Module, signature: Signature, example: Example) -> Any:
    """The module as an ONNX ``ModelProto``, traced on the example."""
    is_recurrent = any(isinstance(part, nn.RNNBase) for part in module.modules())
    try:
        return (_recurrent_graph if is_recurrent else _graph)(module, signature, example)
    except torch.onnx.OnnxExporterError as error:
        cause = " ".join(str(error.__cause__ or error).strip().splitlines()[:2])
        raise InputError(
            "torch cannot export this network for any number of leads and samples. Avoid branches "
            f"and loops that depend on the signal or its length. It says: {cause}"
        ) from error


def check_against_torch(proto: Any, module: nn.Module, inputs: Mapping[str, Example]) -> None:
    """Refuse a graph that gives NaN, or not what the module gives, on any of the named inputs."""
    session = new_session(proto.SerializeToString())
    for name, values in inputs.items():
        feed = _feed([entry.name for entry in proto.graph.input], values)
        with torch.no_grad():
            outputs = module(*map(torch.from_numpy, feed.values()))
        outputs = outputs if isinstance(outputs, tuple) else (outputs,)
        try:
            found = session.run(None, feed)
        except Exception as error:  # ONNX Runtime's errors have no common class
            raise InputError(
                f"The exported network fails on an input with {name}, so nothing was written. It "
                f"may have kept the length or the leads that it was traced with: {error}"
            ) from error
        for in_onnx, output in zip(found, outputs, strict=True):
            in_torch = output.numpy()
            if not np.isfinite(in_torch).all():
                raise InputError(
                    f"The network gives NaN or infinity for an input with {name}, so nothing was "
                    "written. Check it for NaN weights, and for a division by zero."
                )
            apart = np.abs(in_onnx - in_torch).max() if in_onnx.shape == in_torch.shape else np.inf
            if not apart <= _TOLERANCE * max(np.abs(in_torch).max() / _LARGE, 1):  # NaN fails too
                raise InputError(
                    f"ONNX Runtime and torch differ by {apart:.2g} on an input with {name}, of "
                    f"shape {next(iter(feed.values())).shape}, so nothing was written."
                )


_HUGE = 1e7  # as a 24-bit converter's counts, or nanovolts
_RAIL_MV = 3.3


def _ecg(rng: np.random.Generator, leads: int, samples: int) -> Array:
    phase = np.arange(samples) % 200
    beat = np.exp(-((phase - 60) ** 2) / 20) + 0.3 * np.exp(-((phase - 130) ** 2) / 300)
    return rng.normal(0, 1, (leads, 1)) * beat + rng.normal(0, 0.02, (leads, samples))


def _signals(rng: np.random.Generator) -> dict[str, Array]:
    usual = _ecg(rng, 3, 2500)
    second_lead, first_half = np.arange(3)[:, None] == 1, np.arange(2500) < 1250
    return {
        "three leads": _ecg(rng, 3, 1003),
        "one lead": _ecg(rng, 1, 2500),
        "twelve leads": _ecg(rng, 12, 2512),
        "a few samples": _ecg(rng, 2, 37),
        "one beat": _ecg(rng, 1, 200),
        "a dead lead": np.where(second_lead, 0, usual),
        "a lead at its rail": np.where(second_lead, _RAIL_MV, usual),
        "a lead that starts late": np.where(second_lead & first_half, 0, usual),
        "all zeros": np.zeros_like(usual),
        "huge values": _HUGE * usual,
    }


def _beats(rng: np.random.Generator, beats: int, gains: Any) -> Array:
    """The beat classifier's input. `gains` has a value for each lead."""
    rr = rng.uniform(0.5, 1.1, beats)
    numbers = np.column_stack([rr, rng.uniform(0.08, 0.2, (beats, len(NUMBERS)))])
    numbers[rng.random(numbers.shape) < 0.2] = np.nan
    usual_outline = rng.normal(size=(PARTS * LEVELS, len(gains)))
    outlines = rng.normal(usual_outline, 0.2, (beats, *usual_outline.shape)) * gains
    return np.column_stack([np.cumsum(rr), numbers, outlines.reshape(beats, -1)])


def _beat_tables(rng: np.random.Generator) -> dict[str, Array]:
    return {
        "three leads": _beats(rng, 9, [1, 1, 1]),
        "one beat": _beats(rng, 1, [1]),
        "two beats": _beats(rng, 2, [1] * 12),
        "many beats": _beats(rng, 40, [1, 1]),
        "a dead lead": _beats(rng, 9, [1, 0, 1]),
        "all zeros": np.zeros_like(_beats(rng, 9, [1, 1])),
        "huge values": _beats(rng, 9, [_HUGE, _HUGE]),
    }


def _feature_tables(
    rng: np.random.Generator, kind: str, metadata: dict[str, Any]
) -> dict[str, Array]:
    def table(rows: int) -> Array:
        if kind == "locator":
            return rng.random((len(metadata["window"]["points"]), rows, metadata["features"]))
        return rng.normal(size=(rows, metadata["features"]))

    return {
        "a few beats": table(7),
        "one beat": table(1),
        "many beats": table(30),
        "all zeros": 0 * table(7),
        "huge values": _HUGE * table(7),
    }


def trial_inputs(kind: str, metadata: dict[str, Any]) -> dict[str, Array]:
    """Ordinary and degenerate float32 inputs for a model of this kind."""
    rng = np.random.default_rng(0)
    if kind == "context":
        inputs = _signals(rng)
    elif kind == "beats":
        inputs = _beat_tables(rng)
    else:
        inputs = _feature_tables(rng, kind, metadata)
    return {name: values.astype(np.float32) for name, values in inputs.items()}
