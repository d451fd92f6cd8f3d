"""int8 forms of an exported context network: of all its arithmetic, or of its weights alone."""

import copy
import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import numpy_helper
from onnxruntime import quantization

from ecgnn.basics.types import Array, PathLike
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.resampling import resample
from ecgnn.dsp.noise import make_noise
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import load_record, record_names
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.discover import find_recordings
from ecgnn.io.readers.dispatch import read_with, recordings_in
from ecgnn.record import Record
from ecgnn.runtime.model import CONTEXT_FS, new_session

_RECORDS, _PIECE_S, _SHORTEST_S = 30, 10, 2
_MOST_CHANGED = 0.01  # the share of samples whose class may differ from the float model's
_LEAD_HEAD = "net.head.weight"  # it costs as much as a layer, and the locators follow it
_NOISES = ("white", "brown", "cse6", "cts2", "pink")
Feed = dict[str, Array]


def _own_records(folder: Path, fs: float | None) -> list[Record]:
    """Up to `_RECORDS` pieces, spread over the recordings and over the length of each."""
    paths = find_recordings(folder) if folder.is_dir() else []
    if not paths:
        raise InputError(
            f"{folder} is no folder of recordings, so int8 cannot be calibrated on it."
        )
    paths, pieces = paths[:: -(-len(paths) // _RECORDS)], []
    for path in paths:
        record = read_with(path, Hints(fs), 0 if recordings_in(path) else None)
        length = min(round(_PIECE_S * record.fs), record.n_samples)
        for start in np.linspace(0, record.n_samples - length, _RECORDS // len(paths)).astype(int):
            pieces.append(Record(bridge_gaps(record.window(start, start + length))[0], record.fs))
    return pieces


def calibration_signals(folder: PathLike | None, fs: float | None) -> list[Array]:
    """``(leads, samples)`` from a user's folder, or else from LUDB `train`."""
    if folder is not None:
        records = _own_records(Path(folder), fs)
    else:
        try:
            records = [
                load_record("ludb", x).record for x in record_names("ludb", "train")[:_RECORDS]
            ]
        except InputError as error:
            raise InputError(
                f"int8 needs signals to calibrate on. Give a folder of yours with --calibration, "
                f"or else LUDB: {error}"
            ) from error
    signals = [np.ascontiguousarray(resample(x.signal, x.fs, CONTEXT_FS).T) for x in records]
    signals = [
        x for x in signals if x.shape[1] >= _SHORTEST_S * CONTEXT_FS and np.ptp(x, axis=1).any()
    ]
    if not signals:
        raise InputError(f"The recordings in {folder} are all flat or under {_SHORTEST_S} s long.")
    return signals


def _calibration(names: list[str], signals: list[Array]) -> Iterator[Feed]:
    for i, traces in enumerate(signals):
        # The ranges must hold noise too, or the network could no longer say that it is noise.
        noise = make_noise(_NOISES[i % len(_NOISES)], traces.shape[1], 2, CONTEXT_FS, seed=i).T
        traces = np.vstack([traces, noise]) if i % 2 else traces[i // 2 % len(traces), None]
        traces = np.hstack([traces, np.resize(noise, traces.shape) * traces.std()])
        yield dict(zip(names, (traces, np.ones(len(traces), np.float32)), strict=False))


class _Reader(quantization.CalibrationDataReader):
    def __init__(self, feeds: list[Feed]) -> None:
        self._feeds = iter(feeds)

    def get_next(self) -> Feed | None:
        return next(self._feeds, None)


def _feature_nodes(graph: Any) -> list[str]:
    """The nodes of the hidden layers.

    The scaling of the signal, the leads' weights and the all-lead heads need their precision.
    """
    features: set[str] = set()
    chosen = []
    for node in graph.node:
        if node.op_type == "Conv":
            hidden = not node.input[1].endswith("head.weight") or node.input[1] == _LEAD_HEAD
        else:
            hidden = node.op_type not in ("Shape", "Sigmoid", "Exp") and bool(
                features & set(node.input)
            )
        if hidden:
            features.update(node.output if _LEAD_HEAD not in node.input else ())
            chosen += [node.name] * (node.op_type in ("Conv", "Relu", "Add"))
    return chosen


def quantised(exact: Any, signals: list[Array]) -> Any:
    """The int8 form of a float model. It must still give nearly the same classes."""
    feeds = list(_calibration([entry.name for entry in exact.graph.input], signals))
    if not _feature_nodes(exact.graph):
        raise InputError("Only convolutions are quantised, and this network has no hidden one.")
    # With a handler in place, ONNX Runtime's advice neither prints nor sets up the root logger.
    quiet = logging.NullHandler()
    logging.getLogger().addHandler(quiet)
    try:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.onnx"
            onnx.save(exact, path)
            quantization.quantize_static(
                path, path, _Reader(feeds), nodes_to_quantize=_feature_nodes(exact.graph),
                per_channel=True, activation_type=quantization.QuantType.QUInt8,
                # 7-bit weights, so that processors without VNNI cannot saturate. They still round
                # differently; docs/onnx.md says by how much.
                reduce_range=True,
                extra_options={"CalibMovingAverage": True, "CalibMovingAverageConstant": 0.1},
            )  # fmt: skip
            rough = onnx.load(path)
    finally:
        logging.getLogger().removeHandler(quiet)
    return _if_nearly_the_same(exact, rough, feeds)


def with_int8_weights(exact: Any, signals: list[Array]) -> Any:
    """With each convolution's weights in int8, and the arithmetic still in float32.

    It needs no calibration. Nor does it round what a stream keeps, so blocks still join exactly.
    """
    rough = copy.deepcopy(exact)
    kernels = {node.input[1] for node in rough.graph.node if node.op_type == "Conv"}
    for weight in list(rough.graph.initializer):
        if weight.name in kernels and weight.name.endswith("weight"):
            name, values = weight.name, numpy_helper.to_array(weight)
            scale = np.abs(values).reshape(len(values), -1).max(axis=1) / 127 + np.float32(1e-20)
            steps = np.rint(values.T / scale).T.astype(np.int8)
            weight.CopyFrom(numpy_helper.from_array(steps, f"{name}.int8"))
            rough.graph.initializer.append(numpy_helper.from_array(scale, f"{name}.scale"))
            inputs = [weight.name, f"{name}.scale"]
            node = onnx.helper.make_node("DequantizeLinear", inputs, [name], name, axis=0)
            rough.graph.node.insert(0, node)
    feeds = [{"ecg": x, "in_trunk": np.ones(len(x), np.float32)} for x in signals]
    return _if_nearly_the_same(exact, rough, feeds) if feeds else rough


def _if_nearly_the_same(exact: Any, rough: Any, feeds: list[Feed]) -> Any:
    before, after = (
        np.concatenate([session.run(None, feed)[0].argmax(axis=1) for feed in feeds])
        for session in (new_session(model.SerializeToString()) for model in (exact, rough))
    )
    if not (changed := (before != after).mean()) <= _MOST_CHANGED:
        raise InputError(
            f"int8 changes the class of {changed:.1%} of the samples, so nothing was written."
        )
    return rough
