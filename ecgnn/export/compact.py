"""A model with float32 in place of float64, which onnxruntime-web's WebGPU builds lack."""

from typing import Any

import numpy as np
from onnx import TensorProto, numpy_helper


def _narrow_tensor(tensor: Any) -> None:
    if tensor.data_type == TensorProto.DOUBLE:
        values = numpy_helper.to_array(tensor).astype(np.float32)
        tensor.CopyFrom(numpy_helper.from_array(values, tensor.name))


def narrow(graph: Any) -> None:
    """Change a graph in place, with its branches and loops."""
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
                narrow(attribute.g)
