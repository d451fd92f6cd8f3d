"""Graphs of a fixed shape, for runtimes on devices, and test data with which to check a port."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper

from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.export.bundle import with_metadata
from ecgnn.export.compact import folded
from ecgnn.fitters import simulate
from ecgnn.record import MAX_LEADS
from ecgnn.runtime.model import (
    CONTEXT_FS,
    CONTEXT_STRIDE,
    MODEL_FORMAT,
    Model,
    new_session,
    state_size,
)

_FACTS = (
    "name", "version", "ecgnn", "checkpoint_sha256", "precision", "fs", "units", "classes",
    "thresholds",
)  # fmt: skip
_TEST_SECONDS = 4  # of a stream's test data


def _check_count(name: str, value: int, most: float = np.inf, step: int = 1) -> None:
    if not isinstance(value, int | np.integer) or not 0 < value <= most or value % step:
        allowed = f"a multiple of {step}" if step > 1 else "a whole number"
        limit = f" up to {most}" if most < np.inf else ""
        raise InputError(f"{name} must be {allowed} from {step}{limit}, not {value!r}.")


def _with_shapes(part: Model, shapes: Mapping[str, tuple[int, ...]]) -> Any:
    """The graph for inputs of these shapes, with every lead in the trunk."""
    model = onnx.load_from_string(part._content)
    graph = model.graph
    del graph.input[:], graph.value_info[:]
    for name, shape in shapes.items():
        graph.input.append(onnx.helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, shape))
    if "in_trunk" in part._inputs:
        ones = np.ones(shapes["ecg"][0], np.float32)
        graph.initializer.append(numpy_helper.from_array(ones, "in_trunk"))
    model = folded(model)
    zeros = {name: np.zeros(shape, np.float32) for name, shape in shapes.items()}
    found = new_session(model.SerializeToString()).run(None, zeros)
    for output, values in zip(model.graph.output, found, strict=True):
        kind = output.type.tensor_type.elem_type
        output.CopyFrom(onnx.helper.make_tensor_value_info(output.name, kind, values.shape))
    return model


def _metadata(network: Model, kind: str, **more: Any) -> dict[str, Any]:
    facts = {key: value for key, value in network.metadata.items() if key in _FACTS}
    return {"format": MODEL_FORMAT, "kind": kind, **facts, **more}


def fixed_model(context: PathLike, leads: int, samples: int) -> bytes:
    """The file's content: ``ecg`` in, and every output but the features out."""
    _check_count("leads", leads, MAX_LEADS)
    _check_count("samples", samples)
    network = Model(context, "context")
    graph = _with_shapes(network._part("everything") or network, {"ecg": (leads, samples)})
    reach = network.metadata["reach_seconds"]
    return with_metadata(graph, _metadata(network, "fixed", reach_seconds=reach))


def stream_model(context: PathLike, leads: int, block: int) -> bytes:
    """The file's content: ``ecg`` and ``state`` in, the outputs and ``next_state`` out."""
    _check_count("leads", leads, MAX_LEADS)
    _check_count("block", block, step=CONTEXT_STRIDE)
    network = Model(context, "context")
    part = network._part("stream")
    if part is None:
        raise InputError(
            f"The network in {context} does not stream, for it takes no `memory`. Use the shipped "
            "`small`, or see docs/devices.md."
        )
    size, delay = state_size(part, leads), part.metadata["delay_samples"]
    shapes = {"ecg": (leads, block), "state": (size,)}
    metadata = _metadata(network, "stream", delay_samples=delay, state_size=size)
    return with_metadata(_with_shapes(part, shapes), metadata)


def simulated_signal(leads: int, samples: int) -> Array:
    """``(leads, samples)`` at the network's rate, from lead II on."""
    seconds = max(samples / CONTEXT_FS + 1, _TEST_SECONDS)
    signal = simulate(seconds=seconds, fs=CONTEXT_FS).record.signal
    return np.ascontiguousarray(signal[:samples, np.arange(1, leads + 1) % 12].T, np.float32)


def port_checks(path: PathLike) -> dict[str, bytes]:
    """The files of ONNX's layout for test data, by their paths.

    A stream has a set for each block, whose ``state`` is the ``next_state`` of the set before.
    """
    model = Model(path)
    if model.metadata["kind"] not in ("fixed", "stream"):
        raise InputError(f"Test data is made for a file from --fixed or --stream, not for {path}.")
    shapes = [entry.shape for entry in model._session.get_inputs()]
    (leads, block), state = shapes[0], [np.zeros(shape, np.float32) for shape in shapes[1:]]
    blocks = -(-round(_TEST_SECONDS * CONTEXT_FS) // block) if state else 1
    files = {"model.onnx": model._content}
    for number, ecg in enumerate(np.split(simulated_signal(leads, blocks * block), blocks, axis=1)):
        outputs = model._outputs(ecg, *state)
        sides = {"input": (model._inputs, [ecg, *state]), "output": (model._output_names, outputs)}
        for side, (names, arrays) in sides.items():
            for place, (name, values) in enumerate(zip(names, arrays, strict=True)):
                tensor = numpy_helper.from_array(values, name)
                files[f"test_data_set_{number}/{side}_{place}.pb"] = tensor.SerializeToString()
        state = outputs[-1:] if state else []
    return files
