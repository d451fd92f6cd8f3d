"""The intervals model of an exported context network: its inputs, outputs and metadata."""

import warnings
from collections.abc import Iterator
from dataclasses import fields
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx

from ecgnn._arrays import full, repeat
from ecgnn._version import __version__
from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import EPISODE_KINDS, NO_WAVES, POINTS, VF
from ecgnn.dsp.spans import NO_SPANS, merged
from ecgnn.errors import InputError
from ecgnn.export.bundle import with_metadata
from ecgnn.export.compact import compacted, narrow
from ecgnn.export.traced import Traced
from ecgnn.export.twins import checked
from ecgnn.measure.beat_classes import CLASSES, classifier_sha256
from ecgnn.measure.chunks import Chunks
from ecgnn.measure.episodes import find_episodes, in_time_order
from ecgnn.measure.flags import CODES, Evidence, unit_flags
from ecgnn.measure.found import SPANS, Beats, Found, Quality
from ecgnn.measure.intervals import beat_columns, rr_intervals
from ecgnn.measure.markers import Marker, MethodMarker
from ecgnn.measure.stretch import analyse, find_beats
from ecgnn.measure.typical import is_resting, typical_intervals
from ecgnn.measure.uncertainty import uncertainties
from ecgnn.methods.base import Options
from ecgnn.methods.neural.method import Neural
from ecgnn.record import MAX_FS, MAX_LEADS, MIN_FS
from ecgnn.runtime.model import MODEL_FORMAT

_INPUTS = {"ecg": ("leads", "samples"), "fs": ()}
_AXES = {  # of the outputs that are not single numbers
    "r_peak": ["beats"], "points": ["beats", len(POINTS)], "beat_class": ["beats"],
    "dominant": ["beats"], "in_af": ["beats"], "unreadable": ["spans", 2], "paced": ["beats"],
    "in_vt": ["beats"], VF: ["episodes", 2], "warnings": [len(CODES)], "episode_kind": ["rows"],
    "episodes": ["rows", 2],
}  # fmt: skip
# The columns of `Beats` that the outputs rest on, each with no row yet.
_NO_BEATS = {
    **dict.fromkeys(("r_peak", "r_before", "qrs_belief", "p_belief"), np.empty(0)),
    **dict.fromkeys(("af_belief", "v_belief"), np.empty(0)),
    **dict.fromkeys(("in_vt", "paced", "paced_ventricle"), np.empty(0, bool)),
    "points": np.empty((0, 0)), "shape": np.empty((0, 0, 0), np.float32),
    "traits": np.empty((0, 0), np.float32), "spread_ms": np.empty((0, 0)),
}  # fmt: skip
_NO_QUALITY = {
    "seconds": np.empty(0), **dict.fromkeys(("low", "high", "missing", "snr_db"), np.empty((0, 0))),
    **dict.fromkeys(("clipped", "humming", "failed"), np.empty((0, 0), bool)),
}  # fmt: skip
_REFUSALS = (
    f"fs must be from {MIN_FS:g} to {MAX_FS:g} Hz",
    f"ecg must be (leads, samples), with 1 to {MAX_LEADS} leads and at least one sample",
    "the beat classifier gave NaN; check the units of ecg",
)


def _table(kind: Any, columns: dict[str, Any]) -> Any:
    return kind(*(columns.get(field.name) for field in fields(kind)))


def _found_in(ecg: Any, fs: Any, marker: Marker) -> Found:
    """As `measure.recording.find`, with only the columns of `_NO_BEATS` and `_NO_QUALITY`."""

    def fetch(start: Any, stop: Any) -> Any:
        values = ecg[:, start:stop].T
        return np.where(np.isinf(values), np.nan, values)  # as `Record` does

    def add_chunk(number: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        edge, heard, *tables = state
        stretch, own = chunks.read(number)
        seen = find_beats(marker, stretch, (), heard)
        found = analyse(seen, stretch, marker.fs, own, False)
        cut = chunks.cut_after(number, seen.beats.r_peak)
        found = found.between(edge, cut)
        rows = [getattr(found.beats, name) for name in _NO_BEATS]
        rows += [getattr(found.quality, name) for name in _NO_QUALITY]
        rows += [getattr(found, name) for name in SPANS]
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
    empty = *_NO_BEATS.values(), *_NO_QUALITY.values(), *[NO_SPANS] * len(SPANS)
    start: Any = -np.inf, full(0.0, ecg.shape[0]), *empty
    kept = repeat(chunks.count, add_chunk, start)[2:]
    columns = dict(zip((*_NO_BEATS, *_NO_QUALITY, *SPANS), kept, strict=True))
    spans = (merged(columns[name]) for name in SPANS)
    return Found(NO_WAVES, _table(Beats, columns), _table(Quality, columns), *spans)


def _outputs(ecg: Any, fs: Any, marker: Marker) -> dict[str, Any]:
    leads, samples, fs = ecg.shape[0], ecg.shape[1], fs.ravel()[0].astype(float)
    # Every step needs fs, so none runs before these checks.
    fs = checked(fs, (fs >= MIN_FS) & (fs <= MAX_FS))
    fs = checked(fs, (leads > 0) & (leads <= MAX_LEADS) & (samples > 0))
    found, thresholds = _found_in(ecg, fs, marker), marker.thresholds
    rr_ms = rr_intervals(found.beats, found.breaks, fs)
    columns = beat_columns(found.beats, rr_ms, fs, (), thresholds)
    typical = typical_intervals(columns, thresholds, is_resting(samples, fs))
    episodes = find_episodes(found, columns, samples, fs)
    evidence = Evidence(found, columns, typical, episodes, samples, fs, thresholds)
    flags, (kinds, spans) = evidence.flags(unit_flags(found.quality)), in_time_order(episodes)
    # New outputs go last, for the programs that take them by their places.
    return {
        **{name: value for name, value in evidence.values.items() if name != "qt_rr_ms"},
        "doubt": typical.doubt,
        "r_peak": found.beats.r_peak,
        "points": found.beats.points,
        **{name: columns[name] for name in ("beat_class", "dominant", "in_af")},
        "unreadable": found.unreadable,
        **{name: columns[name] for name in ("paced", "in_vt")},
        VF: found.fibrillation,
        **uncertainties(found, columns["dominant"], typical, thresholds.get("uncertainty")),
        "af_burden": evidence.af_burden,
        "readable_share": evidence.readable_share,
        "warnings": np.stack([flags[code] for code in CODES]),
        "episode_kind": kinds,
        "episodes": np.rint(spans),
        "qt_rr_ms": typical.qt_rr_ms,
    }


def _nodes(graph: Any) -> Iterator[Any]:
    """Those of its branches and loops too."""
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from _nodes(attribute.g)


def _built(marker: Marker) -> Any:
    inputs = {name: ndx.argument(shape=axes, dtype=ndx.float32) for name, axes in _INPUTS.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Output type for variable")  # `twins` restores those
        outputs = _outputs(Traced(inputs["ecg"]), Traced(inputs["fs"]), marker)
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
        "warnings": CODES,
        "episode_kinds": EPISODE_KINDS,
    }
    model = _built(MethodMarker(method))
    if web:
        narrow(model.graph)
    return with_metadata(model, metadata)
