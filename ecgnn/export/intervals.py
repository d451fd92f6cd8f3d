"""The intervals model of an exported context network: its inputs, outputs and metadata."""

import warnings
from collections.abc import Iterator
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx

from ecgnn._version import __version__
from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import EPISODE_KINDS, POINTS, VF
from ecgnn.core.flags import CODES
from ecgnn.core.rhythm import CLASSES, classifier, in_time_order
from ecgnn.core.run import find, measure
from ecgnn.core.tables import Method, Source
from ecgnn.errors import InputError
from ecgnn.export.bundle import with_metadata
from ecgnn.export.compact import compacted, narrow
from ecgnn.export.traced import Traced
from ecgnn.export.twins import checked
from ecgnn.methods.neural import Neural
from ecgnn.methods.registry import Options
from ecgnn.record import MAX_FS, MAX_LEADS, MIN_FS
from ecgnn.runtime.model import MODEL_FORMAT

_INPUTS = {"ecg": ("leads", "samples"), "fs": ()}
_AXES = {  # of the outputs that are not single numbers
    "r_peak": ["beats"], "points": ["beats", len(POINTS)], "beat_class": ["beats"],
    "dominant": ["beats"], "in_af": ["beats"], "unreadable": ["spans", 2], "paced": ["beats"],
    "in_vt": ["beats"], VF: ["episodes", 2], "warnings": [len(CODES)], "episode_kind": ["rows"],
    "episodes": ["rows", 2], "embedding": ["features"], "predictions": ["predictions"],
}  # fmt: skip
_REFUSALS = (
    f"fs must be from {MIN_FS:g} to {MAX_FS:g} Hz",
    f"ecg must be (leads, samples), with 1 to {MAX_LEADS} leads and at least one sample",
    "the beat classifier gave NaN; check the units of ecg",
)


def _outputs(ecg: Any, fs: Any, method: Method) -> dict[str, Any]:
    leads, samples, fs = ecg.shape[0], ecg.shape[1], fs.ravel()[0].astype(float)
    # Every step needs fs, so none runs before these checks.
    fs = checked(fs, (fs >= MIN_FS) & (fs <= MAX_FS))
    fs = checked(fs, (leads > 0) & (leads <= MAX_LEADS) & (samples > 0))

    def fetch(start: Any, stop: Any) -> Any:
        values = ecg[:, start:stop].T
        return np.where(np.isinf(values), np.nan, values)  # as `Record` does

    source = Source(fetch, samples, fs)
    found = find(source, method)
    measured = measure(found, source, method)
    columns, typical, uncertainties, episodes, facts, *_ = measured
    optional = {"embedding": measured.embedding, "predictions": measured.predictions}
    kinds, spans = in_time_order(episodes)
    # New outputs go last, for the programs that take them by their places.
    return {
        **{name: value for name, value in typical.values.items() if name != "qt_rr_ms"},
        "doubt": typical.doubt,
        "r_peak": found.beats.r_peak,
        "points": found.beats.points,
        **{name: columns[name] for name in ("beat_class", "dominant", "in_af")},
        "unreadable": found.unreadable,
        **{name: columns[name] for name in ("paced", "in_vt")},
        VF: found.fibrillation,
        **uncertainties,
        "af_burden": facts.af_burden,
        "readable_share": facts.readable_share,
        "warnings": np.stack([facts.flags[code] for code in CODES]),
        "episode_kind": kinds,
        "episodes": np.rint(spans),
        "qt_rr_ms": typical.values["qt_rr_ms"],
        **{name: value for name, value in optional.items() if value is not None},
    }


def _nodes(graph: Any) -> Iterator[Any]:
    """Those of its branches and loops too."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from _nodes(attribute.g)


def _built(method: Method) -> Any:
    inputs = {name: ndx.argument(shape=axes, dtype=ndx.float32) for name, axes in _INPUTS.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Output type for variable")  # `twins` restores those
        outputs = _outputs(Traced(inputs["ecg"]), Traced(inputs["fs"]), method)
        model = ndx.build(inputs, {name: value.array for name, value in outputs.items()})
    own_nodes = (node for node in _nodes(model.graph) if "Inline" not in node.name)
    checks = (node for node in own_nodes if node.op_type == "GatherND")
    for node, refusal in zip(checks, _REFUSALS, strict=True):
        node.name = refusal
    model = compacted(model)
    for output in model.graph.output:
        kind, axes = output.type.tensor_type.elem_type, _AXES.get(output.name, [])
        output.CopyFrom(onnx.helper.make_tensor_value_info(output.name, kind, axes))
    return model


def intervals_model(context: PathLike, web: bool = False) -> bytes:
    """The file's content, from an exported context network or beat classifier."""
    method = Neural(Options(context, waves=False))
    if "channels" in method._bundle.model.metadata:
        method = Neural(Options(context, waves=False, embeds=True))
    if method._bundle.network is None:
        raise InputError(
            "This network has no all-lead output, so it cannot give intervals on its own. Train "
            "one that has, such as with `ecgnn train --config fine-tune`."
        )
    stated = method._bundle.model.metadata
    metadata = {
        "format": MODEL_FORMAT,
        "kind": "intervals",
        **{key: stated[key] for key in ("name", "version", "precision", "units")},
        "ecgnn": __version__,
        "checkpoint_sha256": stated["checkpoint_sha256"],
        "context_sha256": method.identity.sha256,
        "classifier_sha256": classifier(method.extras)._identity.sha256,
        "points": POINTS,
        "classes": CLASSES,
        "warnings": CODES,
        "episode_kinds": EPISODE_KINDS,
    }
    if head := method.extras.head:
        metadata |= {"predictions": head.outputs, "leads": head.order}
        metadata["targets"] = head.model.metadata["targets"]
    model = _built(method)
    if web:
        narrow(model.graph)
    return with_metadata(model, metadata)
