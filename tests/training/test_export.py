"""An export equals torch on degenerate input too, and a NaN never becomes a class or a number."""

import contextlib

import numpy as np
import pytest
from helpers import codes

import ecgnn
from ecgnn.runtime import Model, shipped_path

torch = pytest.importorskip("torch")

import onnx  # noqa: E402

from ecgnn.export import network  # noqa: E402
from ecgnn.export.network import (  # noqa: E402
    check_against_torch,
    onnx_graph,
    trial_inputs,
)
from ecgnn.training import export, load_checkpoint  # noqa: E402

SIGNATURE = ["ecg"], ["out"], ({0: "leads", 1: "samples"},)
SIGNALS = trial_inputs("context", {})


class Scaled(torch.nn.Module):
    def __init__(self, floor):
        super().__init__()
        self.floor = floor

    def forward(self, ecg):
        return ecg / (ecg.abs().sum(dim=1, keepdim=True) + self.floor)


def export_and_check(module):
    graph = onnx_graph(module.eval(), SIGNATURE, SIGNALS["three leads"])
    check_against_torch(graph, module, SIGNALS)


@pytest.mark.parametrize("floor", [1e-8, 1e-30])
def test_a_tiny_constant_outlives_the_export(floor):
    export_and_check(Scaled(floor))


def test_a_graph_that_gives_nan_where_torch_does_not_is_refused(monkeypatch):
    monkeypatch.setattr(network, "_tiny_constants_hidden", contextlib.nullcontext)
    with pytest.raises(ecgnn.InputError, match="differ by nan on an input with a dead lead"):
        export_and_check(Scaled(1e-30))


def test_a_network_that_gives_nan_in_torch_too_is_refused():
    with pytest.raises(ecgnn.InputError, match="NaN or infinity for an input with a dead lead"):
        export_and_check(Scaled(0.0))


def test_a_checkpoint_with_a_nan_weight_writes_nothing(repo, tmp_path):
    stored = torch.load(repo / "checkpoints/gmf/model.ckpt", weights_only=True)
    for weight in stored["state_dict"].values():
        weight.fill_(torch.nan)
    torch.save(stored, tmp_path / "a.ckpt")
    with pytest.raises(ecgnn.InputError, match="gives NaN"):
        export(tmp_path / "a.ckpt")
    assert not (tmp_path / "a.onnx").exists()


def deployed(repo, name):
    trained = load_checkpoint(repo / "checkpoints" / name / "model.ckpt")
    module, metadata = trained._deployed()
    return module.eval(), trial_inputs(trained.kind, metadata)


@pytest.mark.parametrize("name", ["beats", "gmf", "locator", "refiner", "lead-refiner"])
def test_each_small_shipped_file_equals_its_checkpoint(repo, name):
    check_against_torch(onnx.load(shipped_path(name)), *deployed(repo, name))


def test_the_shipped_networks_equal_their_checkpoint(repo):
    module, inputs = deployed(repo, "context")
    exact, rough = (
        Model(shipped_path(name))._part("everything") for name in ("context-float32", "context")
    )
    features = Model(shipped_path("context-float32"))._part("all-lead-features")
    for part, outputs in ((exact, slice(-2)), (features, slice(1, None))):
        graph = onnx.load_from_string(part._content)
        check_against_torch(graph, lambda *x, some=outputs: module(*x)[some], inputs)
    for name, signal in inputs.items():
        feed = signal, np.ones(len(signal), np.float32)
        for in_int8, in_float in zip(rough._outputs(*feed), exact._outputs(*feed), strict=True):
            assert np.abs(in_int8 - in_float).mean() < 0.05, name


def with_nan_weights(name, path):
    model = onnx.load(shipped_path(name))
    for weight in model.graph.initializer:
        if weight.data_type == onnx.TensorProto.FLOAT and len(weight.dims) > 1:
            values = np.full(weight.dims, np.nan, np.float32)
            weight.CopyFrom(onnx.numpy_helper.from_array(values, weight.name))
    onnx.save(model, path)
    return path


def test_where_the_network_gives_nan_nothing_is_measured(real, tmp_path):
    result = ecgnn.delineate(real, model=with_nan_weights("context-float32", tmp_path / "a.onnx"))
    assert (result.summary["readable_share"], result.summary["af_burden"]) == (0, None)
    assert "no_beats" in codes(result)


def test_a_classifier_that_gives_nan_is_an_error(real, tmp_path, monkeypatch):
    with pytest.raises(ecgnn.InputError, match="gave NaN"):
        ecgnn.delineate(real, method="gmf", model=with_nan_weights("gmf", tmp_path / "a.onnx"))
    broken = Model(with_nan_weights("beats", tmp_path / "b.onnx"))
    monkeypatch.setattr("ecgnn.core.rhythm._shipped_classifier", lambda: broken)
    with pytest.raises(ecgnn.InputError, match="gave NaN"):
        ecgnn.delineate(real)
