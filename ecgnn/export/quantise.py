"""Static int8 quantisation of an exported context network."""

import logging
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnxruntime import quantization

from ecgnn.basics.types import Array
from ecgnn.core.resampling import resample
from ecgnn.dsp.noise import make_noise
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import load_record, record_names
from ecgnn.runtime.model import CONTEXT_FS, new_session

_RECORDS = 30
_MOST_CHANGED = 0.01  # the share of samples whose class may differ from the float model's
_LEAD_HEAD = "net.head.weight"  # it costs as much as a layer, and the locators follow it
_NOISES = ("white", "brown", "cse6", "cts2", "pink")
Feed = dict[str, Array]


def _calibration(names: list[str]) -> Iterator[Feed]:
    for i, name in enumerate(record_names("ludb", "train")[:_RECORDS]):
        record = load_record("ludb", name).record
        traces = np.ascontiguousarray(resample(record.signal, record.fs, CONTEXT_FS).T)
        # The ranges must hold noise too, or the network could no longer say that it is noise.
        noise = make_noise(_NOISES[i % len(_NOISES)], traces.shape[1], 2, CONTEXT_FS, seed=i).T
        traces = np.vstack([traces, noise]) if i % 2 else traces[i // 2 % 12, None]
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
            hidden = node.op_type not in ("Shape", "Sigmoid") and bool(features & set(node.input))
        if hidden:
            features.update(node.output if _LEAD_HEAD not in node.input else ())
            chosen += [node.name] * (node.op_type in ("Conv", "Relu", "Add"))
    return chosen


def quantised(exact: Any) -> Any:
    """The int8 form of a float model. It must still give nearly the same classes."""
    feeds = list(_calibration([entry.name for entry in exact.graph.input]))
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
    before, after = (
        np.concatenate([session.run(None, feed)[0].argmax(axis=1) for feed in feeds])
        for session in (new_session(model.SerializeToString()) for model in (exact, rough))
    )
    if not (changed := (before != after).mean()) <= _MOST_CHANGED:
        raise InputError(
            f"int8 changes the class of {changed:.1%} of the samples, so nothing was written."
        )
    return rough
