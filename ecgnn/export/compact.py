"""Passes over a finished graph, to make it small and quick to open, or fit for the web.

On opening a file, ONNX Runtime checks every node again after each of its optimisers that changes
anything. So the time goes with the nodes times those optimisers, and we leave them little to do.
"""

import itertools
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np
import onnx
import onnx_ir as ir
import onnx_ir.passes.common as passes
import onnxruntime
from onnx import TensorProto, numpy_helper

# Neighbours that ONNX Runtime would fuse or swap, for no gain on arrays this small.
_KEPT_APART = {
    ("Transpose", "MatMul"), ("MatMul", "Mul"), ("MatMul", "Div"), ("Transpose", "QuantizeLinear"),
}  # fmt: skip
_VERSIONS: dict[str, Any] = {"ir_version": 10, "opset_imports": [onnx.helper.make_opsetid("", 21)]}
# This pass warns of each constant that a branch returns, which is no fault.
logging.getLogger(passes.DeduplicateInitializersPass.__module__).setLevel(logging.ERROR)


def _subgraphs(node: ir.Node) -> list[ir.Graph]:
    return [x.as_graph() for x in node.attributes.values() if x.type == ir.AttributeType.GRAPH]


def _is_check(node: ir.Node) -> bool:
    """Its name is the sentence that a runtime quotes when it fails."""
    return " " in (node.name or "")


def _sources(node: ir.Node, place: int) -> list[Any]:
    """The values from which one of a node's outputs comes."""
    if node.op_type == "If":
        return [*node.inputs, *(branch.outputs[place] for branch in _subgraphs(node))]
    if node.op_type == "Loop":
        (body,) = _subgraphs(node)
        return [*node.inputs[:2], body.outputs[0], node.inputs[2 + place], body.outputs[1 + place]]
    return list(node.inputs)


def _read_values(graph: ir.Graph) -> set[ir.Value]:
    """Those on which an output rests. Loops must have only states, and no scan outputs."""
    end_of_state: dict[ir.Value, ir.Value] = {}
    for node in graph.all_nodes():
        for body in _subgraphs(node):
            end_of_state.update(zip(body.inputs[2:], node.outputs, strict=False))
    read: set[ir.Value] = set()
    waiting: list[Any] = list(graph.outputs)
    while waiting:
        value = waiting.pop()
        if value is not None and value not in read:
            read.add(value)
            node = value.producer()
            waiting += _sources(node, value.index()) if node else [end_of_state.get(value)]
    return read


def _drop_unread(graph: ir.Graph) -> None:
    """Remove the nodes, results of branches and states of loops on which no output rests."""
    read = _read_values(graph)
    for node in list(graph.all_nodes()):
        inputs, kept = list(node.inputs), [value for value in node.outputs if value in read]
        if kept and not _subgraphs(node):
            continue
        for place in reversed([i for i, value in enumerate(node.outputs) if value not in read]):
            for body in _subgraphs(node):
                if node.op_type == "Loop":
                    del inputs[2 + place], body.inputs[2 + place], body.outputs[1 + place]
                else:
                    del body.outputs[place]
        if kept:  # a node cannot lose an output, so a new one takes its place
            lean = ir.node(node.op_type, inputs, node.attributes, num_outputs=len(kept))
            node.prepend(lean)
            for old, new in zip(kept, lean.outputs, strict=True):
                new.name, new.type, new.shape = old.name, old.type, old.shape
                old.replace_all_uses_with(new, replace_graph_outputs=True)
        node.resize_inputs(0)
        cast(ir.Graph, node.graph).remove(node)


def _hide_from_optimisers(graph: ir.Graph) -> None:
    """Forestall the changes that cannot be made beforehand in standard operators."""
    for node in list(graph.all_nodes()):
        for place, value in enumerate(node.inputs):
            if value is None:
                continue
            source, constant = value.producer(), ir.convenience.get_const_tensor(value)
            if source and (source.op_type, node.op_type) in _KEPT_APART:
                stand_in = ir.node("Einsum", [value], {"equation": "...->..."})  # a mere copy
            elif constant is not None and (node.op_type, place) == ("Gather", 1):
                # At int64 places it would join several into one Split.
                places = ir.tensor(constant.numpy().astype(np.int32))
                stand_in = ir.node("Constant", [], {"value": places})
            else:
                continue
            node.prepend(stand_in)
            node.replace_input_with(place, stand_in.outputs[0])


def _after_basic_optimisers(proto: Any) -> ir.Graph:
    """ONNX Runtime's, which keep to standard operators."""
    options = onnxruntime.SessionOptions()
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.log_severity_level = 3
    with tempfile.TemporaryDirectory() as folder:
        options.optimized_model_filepath = str(Path(folder, "model.onnx"))
        onnxruntime.InferenceSession(proto.SerializeToString(), options, ["CPUExecutionProvider"])
        model = ir.from_proto(onnx.load(options.optimized_model_filepath))
    return passes.DeduplicateInitializersPass()(model).model.graph  # folding has made new ones


def _optimised(graph: ir.Graph) -> Any:
    _shorten(graph, map("u{}".format, itertools.count()))
    graph = _after_basic_optimisers(onnx.helper.make_model(ir.to_proto(graph), **_VERSIONS))
    _let_checks_run_first(graph)
    _shorten(graph, map("v{}".format, itertools.count()))
    return onnx.helper.make_model(ir.to_proto(graph), **_VERSIONS)


def folded(proto: Any) -> Any:
    """With short names, and without the nodes that work out what is fixed, such as shapes."""
    graph = _after_basic_optimisers(proto)
    for letter in "uv":  # twice, since it may have such names already
        _shorten(graph, map(f"{letter}{{}}".format, itertools.count()))
    standard = [x for x in proto.opset_import if not x.domain]
    return onnx.helper.make_model(ir.to_proto(graph), ir_version=8, opset_imports=standard)


def _let_checks_run_first(graph: ir.Graph) -> None:
    """Of a node's sources ONNX Runtime runs the last first, so what awaits no check goes ahead."""
    moved: set[ir.Node] = set()
    for node in list(graph):
        if _is_check(node) or _subgraphs(node) or moved.intersection(node.predecessors()):
            moved.add(node)
            graph.append(node)


def _shorten(graph: ir.Graph, names: Iterator[str]) -> None:
    """Give short names, and forget the types and shapes that a runtime works out itself."""
    for weight in list(graph.initializers.values()):
        weight.name = next(names)
    for node in graph:
        if not _is_check(node):
            node.name = next(names)  # ONNX Runtime 1.20 needs names that differ
        for subgraph in _subgraphs(node):
            _shorten(subgraph, names)
            for value in (*subgraph.inputs, *subgraph.outputs):
                value.name = next(names)
            for value in (*subgraph.inputs[2:], *subgraph.outputs):
                value.shape = None
        for value in node.outputs:
            if not value.is_graph_output():
                value.name, value.type, value.shape = next(names), None, None


def compacted(proto: Any) -> Any:
    """The same model, small and quick to open. Only the checks keep their names."""
    model = ir.from_proto(proto)
    passes.IdentityEliminationPass()(model)
    _drop_unread(model.graph)
    _hide_from_optimisers(model.graph)
    ir.passes.Sequential(
        passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
        passes.LiftSubgraphInitializersToMainGraphPass(),
        passes.DeduplicateInitializersPass(),
        passes.RemoveUnusedNodesPass(),
    )(model)
    return _optimised(model.graph)


def _narrow_tensor(tensor: Any) -> None:
    if tensor.data_type == TensorProto.DOUBLE:
        values = numpy_helper.to_array(tensor).astype(np.float32)
        tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))


def _narrow(graph: Any) -> None:
    for value in (*graph.input, *graph.output, *graph.value_info):
        if value.type.tensor_type.elem_type == TensorProto.DOUBLE:
            value.type.tensor_type.elem_type = TensorProto.FLOAT
    for tensor in graph.initializer:
        _narrow_tensor(tensor)
    for node in graph.node:
        for attribute in node.attribute:
            if node.op_type == "Cast" and attribute.name == "to":
                attribute.i = (
                    TensorProto.FLOAT if attribute.i == TensorProto.DOUBLE else attribute.i
                )
            elif attribute.HasField("t"):
                _narrow_tensor(attribute.t)
            elif attribute.HasField("g"):
                _narrow(attribute.g)


def narrow(graph: Any) -> None:
    """Put float32 in place of float64, which onnxruntime-web's WebGPU builds lack."""
    _narrow(graph)
    # Many casts now do nothing.
    graph.CopyFrom(_optimised(ir.from_proto(graph)).graph)
    del graph.value_info[:]
