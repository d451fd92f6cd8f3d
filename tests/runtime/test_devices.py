"""The files of fixed shapes: the streaming one, the whole network, and their test data."""

import json

import numpy as np
import pytest

import ecgnn
from ecgnn.runtime import Model, shipped_path
from ecgnn.runtime.model import new_session

onnx = pytest.importorskip("onnx")

SMALL = shipped_path("small")


@pytest.fixture(scope="module")
def ecg(real):
    return np.ascontiguousarray(ecgnn.dsp.resample(real.signal, real.fs, 250)[:2496].T)


def outputs(session, **feed):
    names = [output.name for output in session.get_outputs()]
    return dict(zip(names, session.run(None, feed), strict=True))


def whole(name, ecg):
    network = Model(name)._part("everything")
    return outputs(network._session, ecg=ecg, in_trunk=np.ones(len(ecg), np.float32))


def streamed(path, ecg):
    """The joined blocks, moved back by the delay."""
    session, delay = new_session(path.read_bytes()), Model(path).metadata["delay_samples"]
    (_, block), (size,) = (entry.shape for entry in session.get_inputs())
    longer = np.pad(ecg, [(0, 0), (0, delay + -(ecg.shape[1] + delay) % block)], "edge")
    parts = [{"next_state": np.zeros(size, np.float32)}]
    for samples in np.split(longer, longer.shape[1] // block, axis=1):
        parts.append(outputs(session, ecg=samples.copy(), state=parts[-1].pop("next_state")))
    joined = {name: np.concatenate([x[name] for x in parts[1:]], -1) for name in parts[1]}
    strides = {name: longer.shape[1] // values.shape[-1] for name, values in joined.items()}
    return {
        k: x[..., delay // strides[k] :][..., : ecg.shape[1] // strides[k]]
        for k, x in joined.items()
    }


def assert_same(found, wanted, tolerance=1e-3):
    assert found.keys() == wanted.keys() >= {"all_lead", "unreadable", "af", "ventricular"}
    for name, values in wanted.items():
        np.testing.assert_allclose(found[name], values, atol=tolerance, err_msg=name)


def assert_plain(path):
    """One standard graph of fixed shapes, with no branch, no loop and no float64."""
    model = onnx.shape_inference.infer_shapes(onnx.load(path), strict_mode=True)
    onnx.checker.check_model(model, full_check=True)
    graph = model.graph
    assert not {node.op_type for node in graph.node} & {"If", "Loop", "Scan", "NonZero", "Shape"}
    assert {node.domain for node in graph.node} == {""}
    assert [entry.key for entry in model.metadata_props] == ["ecgnn"]
    tensors = [x.type.tensor_type for x in (*graph.input, *graph.value_info, *graph.output)]
    assert all(axis.dim_value for tensor in tensors for axis in tensor.shape.dim)
    kinds = {x.elem_type for x in tensors} | {x.data_type for x in graph.initializer}
    assert onnx.TensorProto.DOUBLE not in kinds


def test_the_shipped_streaming_file_fits_a_device():
    path = shipped_path("small-stream")
    assert_plain(path)
    model = Model(path)
    assert path.stat().st_size <= 200_000
    assert (model._inputs, model._output_names[-1]) == (["ecg", "state"], "next_state")
    block = model._session.get_inputs()[0].shape[1]
    assert (model.metadata["delay_samples"] + block) / model.metadata["fs"] <= 1.5
    assert model.metadata["thresholds"] == Model(SMALL).metadata["thresholds"]


def test_its_blocks_equal_the_whole_recording_at_any_gain_and_offset(ecg):
    wanted = whole("small", ecg[1:2])
    assert 0.05 < wanted["all_lead"][2].mean() < 0.15  # a QRS of 90 ms in each second
    assert_same(streamed(shipped_path("small-stream"), ecg[1:2]), wanted)
    assert_same(streamed(shipped_path("small-stream"), 20 * ecg[1:2] + 300), wanted, 0.01)


def test_it_recovers_from_a_nan(ecg):
    clean = np.tile(ecg[1:2], 2)
    spoilt = np.where(np.arange(clean.shape[1]) == 500, np.float32("nan"), clean)
    found, wanted = (streamed(shipped_path("small-stream"), x)["all_lead"] for x in (spoilt, clean))
    later = 500 + round(Model(SMALL).metadata["reach_seconds"] * 250)
    np.testing.assert_allclose(found[:, later:], wanted[:, later:], atol=1e-3)


@pytest.mark.parametrize(("leads", "block"), [(3, 16), (12, 400)])
def test_a_streaming_file_of_any_shape(tmp_path, cli, ecg, leads, block):
    path = tmp_path / "a.onnx"
    assert cli("export", SMALL, "--stream", path, "--leads", leads, "--block", block)[0] == 0
    assert_plain(path)
    assert_same(streamed(path, ecg[:leads]), whole("small", ecg[:leads]))


@pytest.mark.parametrize(("name", "samples"), [("context", 2496), ("context-float32", 1003)])
def test_the_default_network_with_a_fixed_shape(tmp_path, cli, ecg, name, samples):
    path, shape = tmp_path / "a.onnx", ("--leads", 8, "--samples", samples)
    assert cli("export", shipped_path(name), "--fixed", path, *shape)[0] == 0
    assert_plain(path)
    given = ecg[4:, :samples].copy()
    assert_same(outputs(new_session(path.read_bytes()), ecg=given), whole(name, given))


@pytest.mark.parametrize("samples", [1280, 2496, 2500, 2560, 4096])
def test_onnx_runtimes_own_tool_can_fix_the_shape(ecg, samples):
    from onnxruntime.tools.onnx_model_utils import fix_output_shapes, make_input_shape_fixed

    model, given = onnx.load(shipped_path("context")), np.tile(ecg[:2], 2)[:, :samples].copy()
    make_input_shape_fixed(model.graph, "ecg", [2, samples])
    fix_output_shapes(model)
    (found,) = new_session(model.SerializeToString()).run(None, {"ecg": given})
    np.testing.assert_allclose(found, Model("context").run(given), atol=1e-3)


def test_the_test_data_is_what_another_runtime_gives(tmp_path, cli):
    from onnx.reference import ReferenceEvaluator

    folder, words = tmp_path / "vectors", ("export", SMALL, "--stream", tmp_path / "a.onnx")
    assert cli(*words, "--test-data", folder, "--block", 512)[0] == 0

    def tensors(number, side):
        files = sorted(folder.glob(f"test_data_set_{number}/{side}_*.pb"))
        return {x.name: onnx.numpy_helper.to_array(x) for x in map(onnx.load_tensor, files)}

    np.testing.assert_array_equal(tensors(1, "input")["state"], tensors(0, "output")["next_state"])
    model = onnx.version_converter.convert_version(onnx.load(folder / "model.onnx"), 19)
    reference = ReferenceEvaluator(model)
    found = dict(zip(reference.output_names, reference.run(None, tensors(1, "input")), strict=True))
    assert_same(found, tensors(1, "output"))
    assert cli(*words, "--test-data", folder, "--block", 512)[0] == 0
    code, _, error = cli(*words, "--test-data", folder)
    assert (code, "holds another model" in error) == (2, True)
    assert json.loads(model.metadata_props[0].value)["kind"] == "stream"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["small", "--stream", "a.onnx", "--block", 100], "multiple of 16"),
        (["small", "--stream", "a.onnx", "--leads", 0], "leads must be"),
        (["small", "--fixed", "a.onnx", "--block", 64], "--block is for"),
        (["small", "--fixed", "a.onnx", "--stream", "a.onnx"], "would replace"),
        (["context", "--stream", "a.onnx"], "does not stream"),
        (["small-stream", "--fixed", "a.onnx"], "is a stream model"),
    ],
)
def test_what_cannot_be_exported_is_refused(tmp_path, cli, monkeypatch, words, cause):
    monkeypatch.chdir(tmp_path)
    code, _, error = cli("export", shipped_path(words[0]), *words[1:])
    assert (code, cause in error, list(tmp_path.iterdir())) == (2, True, [])
