"""From a torch module to an ONNX graph, and the check that the two give the same."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import onnx_ir
import onnxscript.optimizer
import torch
from onnx_ir.passes.common import InlinePass, LiftConstantsToInitializersPass
from torch import nn

from ecgnn._types import Array
from ecgnn.errors import InputError
from ecgnn.runtime.model import new_session

OPSET = 18
_TOLERANCE = 2e-3
_TAKEN_FOR_ZERO = 1e-8  # onnxscript's optimiser drops the addition of a constant up to this size
# The inputs' names, the outputs' names, and each input's free axes.
Signature = tuple[list[str], list[str], tuple[dict[int, str], ...]]


def _feed(names: list[str], values: Array) -> dict[str, Array]:
    """The inputs of a graph. Only the context network has a second, with a 1 for each lead."""
    return dict(zip(names, (values, np.ones(len(values), np.float32)), strict=False))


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


def onnx_graph(module: nn.Module, signature: Signature, example: Array) -> Any:
    """The module as an ONNX ``ModelProto``, traced on the example."""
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


def check_against_torch(proto: Any, module: nn.Module, inputs: Mapping[str, Array]) -> None:
    """Refuse a graph that gives NaN, or not what the module gives, on any of the named inputs."""
    session = new_session(proto.SerializeToString())
    for name, values in inputs.items():
        feed = _feed([entry.name for entry in proto.graph.input], values)
        with torch.no_grad():
            outputs = module(*map(torch.from_numpy, feed.values()))
        outputs = outputs if isinstance(outputs, tuple) else (outputs,)
        for in_onnx, output in zip(session.run(None, feed), outputs, strict=True):
            in_torch = output.numpy()
            if not np.isfinite(in_torch).all():
                raise InputError(
                    f"The network gives NaN or infinity for an input with {name}, so nothing was "
                    "written. Check it for NaN weights, and for a division by zero."
                )
            error = np.abs(in_onnx - in_torch).max() if in_onnx.shape == in_torch.shape else np.inf
            if not error <= _TOLERANCE:  # which NaN fails too
                raise InputError(
                    f"ONNX Runtime and torch differ by {error:.2g} on an input with {name}, of "
                    f"shape {values.shape}, so nothing was written."
                )
