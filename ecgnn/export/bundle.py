"""Packing a context network, its thresholds and its locators into one ONNX file.

The file's own graph is ``ecg`` to ``probabilities``. The other graphs lie in its metadata, where a
program that knows nothing of them is not disturbed by them. Each weight is stored once.
"""

import base64
import json
from typing import Any

import numpy as np
import onnx
from onnx.utils import Extractor

from ecgnn.runtime.model import FEATURE_OUTPUTS, PART_PREFIX, shipped_path


def with_metadata(
    model: Any, metadata: dict[str, Any], parts: dict[str, bytes] | None = None
) -> bytes:
    """The model as a file, with ecgnn's metadata and further models by name."""
    del model.graph.value_info[:]
    packed = {PART_PREFIX + name: base64.b64encode(x).decode() for name, x in (parts or {}).items()}
    onnx.helper.set_model_props(model, {"ecgnn": json.dumps(metadata), **packed})
    return bytes(model.SerializeToString())


def only(everything: Any, outputs: list[str]) -> Any:
    """The graph from ``ecg``, with every lead in the trunk, to some of the outputs."""
    model = Extractor(everything).extract_model(["ecg", "in_trunk"], outputs)
    model.graph.input.pop()
    ones = onnx.numpy_helper.from_array(np.ones(1, np.float32))
    model.graph.node.insert(0, onnx.helper.make_node("Constant", [], ["in_trunk"], value=ones))
    return model


def bundled(
    network: Any, metadata: dict[str, Any], with_locators: bool, further: dict[str, bytes]
) -> bytes:
    """The file for an exported network, which has all-lead outputs or only ``probabilities``.

    The `further` models, a ``head`` or the classifier of ``beats``, travel with it.
    """
    parts = {"lead-locators": shipped_path("lead-refiner").read_bytes()} if with_locators else {}
    parts |= further
    if len(network.graph.output) == 1:
        parts["point-locators"] = shipped_path("refiner").read_bytes()
        return with_metadata(network, metadata, parts)
    main, outputs = only(network, ["probabilities"]), [x.name for x in network.graph.output]
    usual = [name for name in outputs if name not in FEATURE_OUTPUTS]
    # The features cost time, so they are in graphs of their own.
    sharing = {
        "all-lead": only(network, usual[1:]),
        "everything": Extractor(network).extract_model(["ecg", "in_trunk"], usual),
    }
    sharing |= {"all-lead-features": only(network, outputs[1:])} if outputs != usual else {}
    sharing |= {"everything-features": network} if "head" in further else {}
    stored = {weight.name for weight in main.graph.initializer}
    others = [weight for weight in network.graph.initializer if weight.name not in stored]
    parts["weights"] = onnx.ModelProto(graph={"initializer": others}).SerializeToString()
    for name, part in sharing.items():
        del part.graph.initializer[:]
        parts[name] = with_metadata(part, {"format": metadata["format"], "kind": "part"})
    return with_metadata(main, metadata | {"sharing": list(sharing)}, parts)
