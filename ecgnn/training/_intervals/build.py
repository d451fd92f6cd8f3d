"""The intervals model of an exported context network: its inputs, outputs and metadata."""

import itertools
import warnings
from dataclasses import fields
from pathlib import Path
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx
import onnx_ir
import onnx_ir.passes.common as passes
import spox.opset.ai.onnx.v21 as op

from ecgnn._arrays import full, repeat
from ecgnn._files import atomic
from ecgnn._types import PathLike
from ecgnn._version import __version__
from ecgnn._waves import POINTS, VF
from ecgnn.dsp.spans import NO_SPANS, merged, within
from ecgnn.errors import InputError
from ecgnn.measure.beat_classes import CLASSES, classifier_sha256
from ecgnn.measure.chunks import Chunks
from ecgnn.measure.found import Beats
from ecgnn.measure.intervals import beat_columns, rr_intervals
from ecgnn.measure.markers import Marker, MethodMarker
from ecgnn.measure.stretch import find_beats
from ecgnn.measure.typical import typical_intervals
from ecgnn.methods.base import Options
from ecgnn.methods.neural.method import Neural
from ecgnn.record import MAX_FS, MAX_LEADS, MIN_FS
from ecgnn.runtime.model import MODEL_FORMAT, new_session
from ecgnn.training._bundle import with_metadata
from ecgnn.training._intervals import twins as _twins  # noqa: F401
from ecgnn.training._intervals.traced import Traced, traced, var

_INPUTS = {"ecg": ("leads", "samples"), "fs": ()}
_AXES = {  # of the outputs that are not single numbers
    "r_peak": ["beats"], "points": ["beats", len(POINTS)], "beat_class": ["beats"],
    "dominant": ["beats"], "in_af": ["beats"], "unreadable": ["spans", 2], "paced": ["beats"],
    "in_vt": ["beats"], VF: ["episodes", 2],
}  # fmt: skip
# The columns of `Beats` that the outputs rest on, each with no row yet.
_NO_BEATS = {
    **dict.fromkeys(("r_peak", "r_before", "qrs_belief", "p_belief"), np.empty(0)),
    **dict.fromkeys(("af_belief", "v_belief"), np.empty(0)),
    **dict.fromkeys(("in_vt", "paced", "paced_ventricle"), np.empty(0, bool)),
    "points": np.empty((0, 0)), "shape": np.empty((0, 0, 0), np.float32),
    "traits": np.empty((0, 0), np.float32),
}  # fmt: skip
_REFUSALS = (
    f"fs must be from {MIN_FS:g} to {MAX_FS:g} Hz",
    f"ecg must be (leads, samples), with 1 to {MAX_LEADS} leads and at least one sample",
)


def _checked(value: Any, condition: Any) -> Any:
    """`value`, but the run fails unless `condition` holds.

    ONNX has no operator that raises. This reads out of bounds, in a node that gets one of the
    `_REFUSALS` for its name, which runtimes quote in their error.
    """
    return traced(op.gather_nd(var(value.reshape(1)), var(~condition.reshape(1), int)))


def _beats_of(ecg: Any, fs: Any, marker: Marker) -> tuple[Beats, Any, Any]:
    """The beats, with only the columns of `_NO_BEATS`, and the spans of both kinds of break."""

    def fetch(start: Any, stop: Any) -> Any:
        values = ecg[:, start:stop].T
        return np.where(np.isinf(values), np.nan, values)  # as `Record` does

    def add_chunk(number: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        edge, heard, *tables = state
        stretch, own = chunks.read(number)
        seen = find_beats(marker, stretch, (), heard)
        cut = chunks.cut_after(number, seen.beats.r_peak)
        beats = seen.beats[(seen.beats.r_peak >= edge) & (seen.beats.r_peak < cut)]
        rows = [within(spans, *own) for spans in (seen.unreadable, seen.fibrillation)]
        rows += [getattr(beats, name) for name in _NO_BEATS]
        # A table with no row takes its other lengths from the first rows that it gets.
        return (
            cut,
            seen.heard,
            *(
                np.concatenate([old.reshape(old.shape[0], *new.shape[1:]), new])
                for old, new in zip(tables, rows, strict=True)
            ),
        )

    chunks = Chunks(marker, fetch, ecg.shape[1], fs)
    start: Any = -np.inf, full(0.0, ecg.shape[0]), NO_SPANS, NO_SPANS, *_NO_BEATS.values()
    _, _, unreadable, fibrillation, *kept = repeat(chunks.count, add_chunk, start)
    columns = dict(zip(_NO_BEATS, kept, strict=True))
    beats = Beats(*(columns.get(field.name) for field in fields(Beats)))  # type: ignore[arg-type]
    return beats, merged(unreadable), merged(fibrillation)


def _outputs(ecg: Any, fs: Any, marker: Marker) -> dict[str, Any]:
    leads, samples, fs = ecg.shape[0], ecg.shape[1], fs.ravel()[0].astype(float)
    # Every step needs fs, so none runs before these checks.
    fs = _checked(fs, (fs >= MIN_FS) & (fs <= MAX_FS))
    fs = _checked(fs, (leads > 0) & (leads <= MAX_LEADS) & (samples > 0))
    beats, unreadable, fibrillation = _beats_of(ecg, fs, marker)
    rr_ms = rr_intervals(beats, merged(unreadable, fibrillation), fs)
    columns = beat_columns(beats, rr_ms, fs, (), marker.thresholds)
    typical = typical_intervals(columns, marker.thresholds)
    return {
        **typical.values(),
        "doubt": typical.doubt,
        "r_peak": beats.r_peak,
        "points": beats.points,
        **{name: columns[name] for name in ("beat_class", "dominant", "in_af")},
        "unreadable": unreadable,
        **{name: columns[name] for name in ("paced", "in_vt")},
        VF: fibrillation,
    }


def _compacted(proto: Any) -> Any:
    """The same model with each constant once, and with short names."""
    model = onnx_ir.from_proto(proto)
    onnx_ir.passes.Sequential(
        passes.LiftConstantsToInitializersPass(lift_all_constants=True, size_limit=0),
        passes.LiftSubgraphInitializersToMainGraphPass(),
        passes.DeduplicateInitializersPass(),
        passes.IdentityEliminationPass(),
        passes.RemoveUnusedNodesPass(),
    )(model)
    names = map("v{}".format, itertools.count())
    for weight in list(model.graph.initializers.values()):
        weight.name = next(names)
    for node in model.graph.all_nodes():
        node.name = next(names)  # ONNX Runtime 1.20 needs names that differ
        for value in node.outputs:
            if not value.is_graph_output():
                value.name, value.type, value.shape = next(names), None, None
    return onnx_ir.to_proto(model)


def _built(marker: Marker) -> Any:
    inputs = {name: ndx.argument(shape=axes, dtype=ndx.float32) for name, axes in _INPUTS.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Output type for variable")  # `twins` restores those
        outputs = _outputs(Traced(inputs["ecg"]), Traced(inputs["fs"]), marker)
        model = ndx.build(inputs, {name: value.array for name, value in outputs.items()})
    model = _compacted(model)
    for output in model.graph.output:
        kind, axes = output.type.tensor_type.elem_type, _AXES.get(output.name, [])
        output.CopyFrom(onnx.helper.make_tensor_value_info(output.name, kind, axes))
    checks = (node for node in model.graph.node if node.op_type == "GatherND")
    for node, refusal in zip(checks, _REFUSALS, strict=True):
        node.name = refusal
    return model


def intervals_model(context: PathLike) -> bytes:
    """The file's content, from an exported context network and the shipped classifier."""
    method = Neural(Options(context, waves=False))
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
        "classifier_sha256": classifier_sha256(),
        "points": POINTS,
        "classes": CLASSES,
    }
    return with_metadata(_built(MethodMarker(method)), metadata)


def export_intervals(context: PathLike, out: PathLike) -> Path:
    """Write one ONNX file that takes millivolts and gives beats and intervals.

    It holds the network, the rules that follow it and the shipped beat classifier, in standard
    operators. docs/onnx.md describes its inputs and outputs.

    Parameters
    ----------
    context : path
        A context network from `export`. The new file has its precision and thresholds.
    out : path
        The file to write.

    Returns
    -------
    Path
        The file that was written.
    """
    content = intervals_model(context)
    new_session(content)  # nothing is written that ONNX Runtime cannot open
    with atomic(Path(out)) as scratch:
        scratch.write_bytes(content)
    return Path(out)
