"""A model is one file: its thresholds and locators travel with it."""

import base64
import json
import shutil

import numpy as np
import pytest

import ecgnn
from ecgnn.runtime import Model, shipped_path


@pytest.mark.parametrize("as_folder", [False, True])
def test_a_copy_of_the_shipped_model_equals_the_default(real, tmp_path, as_folder):
    copy = shutil.copy(shipped_path("context"), tmp_path / ("model.onnx" if as_folder else "a.bin"))
    noisy = ecgnn.dsp.add_noise(real.signal, 500, "pink", snr_db=3, seed=1)
    for signal in (real.signal, noisy):
        default = ecgnn.delineate(signal, 500)
        own = ecgnn.delineate(signal, 500, model=tmp_path if as_folder else copy)
        assert own.waves.equals(default.waves)
        assert own.beats.equals(default.beats)
        assert (own.summary, own.provenance) == (default.summary, default.provenance)


def test_thresholds_come_from_the_file(real, clean, tmp_path):
    onnx = pytest.importorskip("onnx")
    model = onnx.load(shipped_path("context"))
    entry = next(entry for entry in model.metadata_props if entry.key == "ecgnn")
    metadata = json.loads(entry.value) | {"name": "longer"}
    metadata["thresholds"]["level_ms"]["t_offset"] += 12
    metadata["thresholds"]["low_confidence"] = 1.0
    entry.value = json.dumps(metadata)
    onnx.save(model, tmp_path / "a.onnx")
    result = ecgnn.delineate(real, model=tmp_path / "a.onnx")
    assert result.summary["qt_ms"] == pytest.approx(clean.summary["qt_ms"] + 12, abs=0.11)
    assert any(warning.startswith("low_confidence") for warning in result.summary["warnings"])
    assert result.provenance["model"] == "longer"
    assert result.provenance["model_hash"] != clean.provenance["model_hash"]


@pytest.mark.parametrize("name", ["context", "context-float32"])
def test_the_shipped_files_hold_the_shipped_thresholds_and_checkpoint(name, repo):
    import hashlib

    metadata = Model(shipped_path(name)).metadata
    stored = shipped_path(name).parents[1] / "context-thresholds.json"
    checkpoint = (repo / "checkpoints/context/model.ckpt").read_bytes()
    assert metadata["thresholds"] == json.loads(stored.read_text())
    assert metadata["checkpoint_sha256"] == hashlib.sha256(checkpoint).hexdigest()


def test_the_files_own_graph_still_maps_ecg_to_probabilities():
    import onnxruntime

    session = onnxruntime.InferenceSession(shipped_path("context"))
    assert [entry.name for entry in session.get_inputs()] == ["ecg"]
    (probabilities,) = session.run(None, {"ecg": np.zeros((3, 501), np.float32)})
    assert probabilities.shape == (3, 4, 501)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)


@pytest.mark.parametrize("name", ["context", "context-float32"])
def test_a_file_holds_each_weight_once(name):
    onnx = pytest.importorskip("onnx")
    model = onnx.load(shipped_path(name))
    parts = [x.value for x in model.metadata_props if x.key.startswith("ecgnn.part.")]
    graphs = [model.graph, *(onnx.load_from_string(base64.b64decode(x)).graph for x in parts)]
    weights = [x.raw_data for graph in graphs for x in graph.initializer if len(x.raw_data) > 500]
    assert len(weights) == len(set(weights)) > 40


def test_a_precision_that_the_file_lacks_is_refused():
    with pytest.raises(ecgnn.InputError, match="is int8, not float32"):
        ecgnn.Delineator(model=shipped_path("context"), precision="float32")


def test_float32_agrees_with_int8(real, clean):
    exact = ecgnn.delineate(real, precision="float32")
    assert exact.provenance["model_hash"] != clean.provenance["model_hash"]
    for name in ("pr_ms", "qrs_ms", "qt_ms"):
        assert exact.summary[name] == pytest.approx(clean.summary[name], abs=2)
