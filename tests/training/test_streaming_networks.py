"""Networks that take a `memory`: the small one, and a user's."""

import ast
import inspect

import numpy as np
import pytest

import ecgnn

torch = pytest.importorskip("torch")

from ecgnn import training  # noqa: E402
from ecgnn.runtime import Model  # noqa: E402
from ecgnn.training._in_blocks import check_blocks  # noqa: E402


@pytest.fixture
def example(repo, monkeypatch):
    monkeypatch.syspath_prepend(repo / "examples")
    return __import__("own_network").Streaming


def test_the_small_network_uses_only_the_public_interface():
    source = ast.parse(inspect.getsource(inspect.getmodule(training.SmallNet)))
    imports = [x for x in ast.walk(source) if isinstance(x, ast.Import | ast.ImportFrom)]
    ours = [line for line in map(ast.unparse, imports) if "ecgnn" in line]
    assert ours == ["from ecgnn.training import Memory"]


def test_the_shipped_file_is_its_checkpoint_with_rounded_weights(real):
    ecg = np.ascontiguousarray(ecgnn.dsp.resample(real.signal, real.fs, 250).T)
    with torch.no_grad():
        wanted = training.load_checkpoint("small")(torch.from_numpy(ecg)).softmax(dim=1).numpy()
    found = Model("small").run(ecg)
    assert np.abs(found - wanted).mean() < 0.002
    assert (found.argmax(axis=1) == wanted.argmax(axis=1)).mean() > 0.995


def test_it_looks_no_further_ahead_than_its_delay():
    module, ecg = training.load_checkpoint("small"), torch.randn(1, 2048)
    changed = torch.where(torch.arange(2048) < 1024, ecg, 5 * ecg)
    with torch.no_grad():
        differs = (module(ecg) != module(changed)).any(dim=1)[0]
    assert 1024 - module.net.delay_samples <= differs.int().argmax() < 1024 - 128


def test_it_is_fine_tuned_like_the_default(tmp_path, config):
    changes = {"init_from": "small", "data.folder": tmp_path / "own", "data.batch_leads": 4}
    changes |= {"data.batches_per_epoch": 3, "trainer.max_epochs": 1, "data.workers": 0}
    tuned = training.load_checkpoint(training.train("fine-tune", tmp_path / "a", changes)).net
    before = training.load_checkpoint("small").net.state_dict()
    moved = {
        name.split(".")[0] for name, x in tuned.state_dict().items() if not x.equal(before[name])
    }
    assert {"lead_head", "all_lead_head"} <= moved
    assert not moved & {"stem", "trunk", "rhythm", "judge"}


def test_a_layer_that_pads_by_itself_is_found(example):
    class Padded(example):
        def forward(self, ecg, memory):
            return super().forward(torch.nn.functional.avg_pool1d(ecg, 3, 1, 1), memory)

    check_blocks(example(8, 2).eval())
    (failed,) = (x for x in training.check_network(Padded(8, 1)) if x.name == "streaming")
    assert (failed.outcome, "differs when the signal comes in blocks" in failed.detail) == (
        "failed",
        True,
    )


def test_a_users_network_goes_from_training_to_a_stream(tmp_path, config, example):
    changes = {
        "model.network": "own_network.Streaming",
        "model.network_args": {"width": 16, "depth": 4},
    }
    changes |= {"data.batches_per_epoch": 120, "data.clean": 1.0, "data.recompose": 0.0}
    checkpoint = training.train(config, tmp_path / "a", changes)
    model = training.export(checkpoint, int8=True, network=example)
    stream_file = Model(training.export_stream(model, tmp_path / "stream.onnx", leads=2))
    assert stream_file._output_names == ["probabilities", "all_lead", "next_state"]

    record, finder = ecgnn.simulate(12, 250, leads=["II"]).record, ecgnn.Delineator(model=model)
    stream, whole = ecgnn.Stream(250, delineator=finder), finder(record).beats
    beats = stream.push(record.signal) + stream.flush()
    assert [beat["qrs_onset"] for beat in beats] == whole.qrs_onset.tolist()
    assert len(beats) == pytest.approx(ecgnn.delineate(record).summary["beats"], abs=1)
