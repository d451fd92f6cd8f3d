import hashlib
import io
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_intervals

import ecgnn
from ecgnn.runtime import Model, shipped_path


def test_node_finds_the_same_boundaries(tmp_path, node_example, real):
    independent = real.signal[:, [0, 1, *range(6, 12)]]  # Python pools only these; the file, all
    record = ecgnn.Record(ecgnn.dsp.resample(independent, 500, 250), 250)
    path = ecgnn.io.write_record(record, tmp_path / "a.csv")
    command = [
        "node",
        "--liftoff-only",
        node_example / "delineate.js",
        shipped_path("context-float32"),
        path,
    ]
    node = pd.read_csv(
        io.StringIO(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    )
    python = ecgnn.delineate(ecgnn.read(path), variant="unrefined", precision="float32").waves
    ours, theirs = (
        table.sort_values(["lead", "wave"], kind="stable")[["onset", "offset"]].to_numpy(
            float, na_value=np.nan
        )
        for table in (python, node)
    )
    assert len(ours) >= 240
    np.testing.assert_allclose(theirs, ours, atol=1)


def test_the_onnx_contract(real):
    import onnxruntime

    session = onnxruntime.InferenceSession(shipped_path("context"))
    assert [(x.name, x.shape) for x in session.get_inputs()] == [("ecg", ["leads", "samples"])]
    raw = ecgnn.dsp.resample(real.signal, 500, 250).T[:3, :2001].copy()
    plain, shifted = (session.run(["probabilities"], {"ecg": x})[0] for x in (raw, 5 * raw + 100))
    assert plain.shape == (3, 4, 2001)
    np.testing.assert_allclose(plain.sum(axis=1), 1, atol=1e-5)
    assert np.abs(plain - shifted).mean() < 0.002


@pytest.mark.parametrize(
    "model", ["context", "context-float32", "locator", "refiner", "lead-refiner", "gmf"]
)
def test_shipped_models_are_standard_and_come_from_their_checkpoints(repo, model):
    name = model.removesuffix("-float32")
    onnx, folder = pytest.importorskip("onnx"), repo / "checkpoints" / name
    assert {node.domain for node in onnx.load(shipped_path(model)).graph.node} == {""}
    checksum = hashlib.sha256((folder / "model.ckpt").read_bytes()).hexdigest()
    assert Model(shipped_path(model)).metadata["checkpoint_sha256"] == checksum
    from ecgnn.training.config import load_config

    source = name if "refiner" in name else f"{name}-full"
    used, recipe = map(load_config, (folder / "config.yaml", repo / f"configs/{source}.yaml"))
    for config in (used, recipe):
        config["data"].get("init_args", {}).pop("workers", None)  # any number gives the same run
    assert used == recipe


def test_int8_export_stays_close_to_float32(data, repo, tmp_path, real):
    pytest.importorskip("torch")
    from ecgnn.training import export

    rough = export(repo / "checkpoints/context/model.ckpt", tmp_path / "a.onnx", int8=True)
    exact = shipped_path("context-float32")
    assert rough.stat().st_size < exact.stat().st_size / 2
    assert_intervals(ecgnn.delineate(real, model=rough), ecgnn.delineate(real, model=exact), 2)


def test_providers(real, clean):
    assert ecgnn.Delineator(providers=["CPUExecutionProvider"])(real).summary == clean.summary
    with pytest.raises(ecgnn.InputError, match="has no ImaginaryExecutionProvider"):
        ecgnn.Delineator(providers=["ImaginaryExecutionProvider"])


def test_heavy_libraries_load_only_when_needed():
    script = (
        "import sys, ecgnn; ecgnn.delineate(ecgnn.simulate().record).summary;"
        "print({'torch', 'pandas', 'matplotlib', 'sklearn'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_the_demo(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, out, _ = cli("demo")
    assert (code, "61 bpm" in out) == (0, True)
    assert (tmp_path / "ecgnn-demo.png").read_bytes().startswith(b"\x89PNG")


def test_cuda_gets_no_tf32_and_no_fall_back(monkeypatch):
    import onnxruntime

    real_session, asked = onnxruntime.InferenceSession, []

    def without_a_gpu(source, options, providers, enable_fallback):
        asked.append((providers, enable_fallback))
        if providers != ["CPUExecutionProvider"]:
            raise RuntimeError("no driver")
        return real_session(source, options, providers=providers)

    assert not Model(shipped_path("gmf"))._session._enable_fallback
    monkeypatch.setattr(onnxruntime, "InferenceSession", without_a_gpu)
    monkeypatch.setattr(onnxruntime, "get_available_providers", lambda: ["CUDAExecutionProvider"])
    with pytest.raises(ecgnn.InputError, match="CUDAExecutionProvider did not start: no driver"):
        Model(shipped_path("gmf"), providers=[("CUDAExecutionProvider", {"device_id": 1})])
    assert asked[0] == ([("CUDAExecutionProvider", {"use_tf32": 0, "device_id": 1})], 0)
