"""Networks, losses and loops of a user's own."""

import sys

import numpy as np
import pytest
import yaml

import ecgnn

torch = pytest.importorskip("torch")
import lightning  # noqa: E402
from torch import nn  # noqa: E402

from ecgnn import datasets, training  # noqa: E402
from ecgnn.training import _check_network  # noqa: E402
from ecgnn.training._deployed import Deployed  # noqa: E402

MINE = """
import torch
from torch import nn
from ecgnn.training import ContextModule

class Plain(nn.Module):
    def __init__(self, width=4):
        super().__init__()
        self.hidden, self.head = nn.Conv1d(1, width, 5, padding=2), nn.Conv1d(width, 4, 1)

    def forward(self, ecg):
        return self.head(self.hidden(ecg[:, None]).tanh())

class Other(Plain):
    pass

class Louder(ContextModule):
    def __init__(self, gain=1.0, **settings):
        super().__init__(**settings)
        self.gain = gain

    def forward(self, signal, groups=None):
        return self.gain * super().forward(signal, groups)

def towards_p(outputs, batch):
    return -outputs["leads"].log_softmax(dim=1)[:, 1].mean()
"""
SMALL = {"widths": (8, 8, 8, 8), "dilations": (1,)}
ECG = torch.randn(3, 333, generator=torch.Generator().manual_seed(0))


@pytest.fixture
def mine(tmp_path, monkeypatch):
    """A user's file in the working folder, which has not been imported."""
    (tmp_path / "mine.py").write_text(MINE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("mine", None)


@pytest.fixture
def data_module(config):
    settings = yaml.safe_load(config.read_text())["data"]["init_args"]
    return lambda **changes: datasets.ContextDataModule(**settings | changes)


class Plain(nn.Module):
    def __init__(self):
        super().__init__()
        self.head = nn.Conv1d(1, 4, 5, padding=2)

    def forward(self, ecg):
        return self.head(ecg[:, None].tanh())


class Mixing(Plain):
    """Its mixing begins at zero, where it cannot be seen."""

    def __init__(self):
        super().__init__()
        self.share = nn.Parameter(torch.zeros(()))

    def forward(self, ecg):
        return super().forward(ecg + self.share * ecg.mean(dim=0))


@pytest.mark.parametrize(
    "network",
    [
        {"model.network": "mine.Plain", "model.network_args.width": 6},
        {"model.network": {"class_path": "mine.Plain", "init_args": {"width": 6}}},
    ],
)
def test_a_checkpoint_imports_only_the_class_that_the_user_names(mine, config, network):
    path = training.train(config, "run", network)
    del sys.modules["mine"]
    with pytest.raises(ecgnn.InputError, match=r"--network mine\.Plain"):
        training.export(path)
    assert "mine" not in sys.modules
    with pytest.raises(ecgnn.InputError, match=r"not mine\.Other"):
        training.load_checkpoint(path, "mine.Other")
    module = training.load_checkpoint(path, "mine.Plain")
    assert (module.net.hidden.out_channels, module(ECG).shape) == (6, (3, 4, 333))
    for start, other in ((path, "mine.Other"), (path, None), ("context", "mine.Plain")):
        with pytest.raises(ecgnn.InputError):
            training.train(config, "next", {"init_from": start, "model.network": other})
    training.train(config, "again", {"init_from": path, "model.network": "mine.Plain"})


@pytest.mark.parametrize("key", ["network", "loss"])
def test_a_checkpoints_settings_import_nothing(mine, key):
    path = training.save_checkpoint(training.ContextModule(**SMALL), "a.ckpt")
    stored = torch.load(path, weights_only=True)
    stored["ecgnn"]["settings"][key] = "mine.Plain"
    torch.save(stored, path)
    assert isinstance(training.load_checkpoint(path).net, training.ContextNet)
    assert "mine" not in sys.modules


def test_a_subclass_does_not_come_back_as_its_parent(mine):
    sys.path.append(".")
    from mine import Louder

    path = training.save_checkpoint(Louder(30.0, **SMALL), "a.ckpt")
    with pytest.raises(ecgnn.InputError, match=r"trained with mine\.Louder"):
        training.load_checkpoint(path)
    module = training.load_checkpoint(path, "mine.Louder")
    assert (type(module), module.gain, module.settings["dilations"]) == (Louder, 30, [1])
    with pytest.raises(ecgnn.InputError, match=r"differs from mine\.Louder"):
        training.export(path, network=Louder)


def test_the_shipped_network_loads_by_name_and_takes_any_length():
    module = training.load_checkpoint("context")
    assert module(ECG).shape == (3, 4, 333)
    torch.testing.assert_close(module.net(ECG)["leads"], module(ECG))
    assert module.net(ECG)["all_lead"].shape == (1, 4, 333)


def test_a_network_that_mixes_its_leads_never_sees_two_recordings(data_module):
    batch, module = (
        next(iter(data_module().train_dataloader())),
        training.ContextModule(network=Mixing),
    )
    module.outputs(batch)
    module.net.share.data.fill_(1)
    leads = int(batch["groups"][0].sum())
    alone = module.net(batch["signal"][:leads])
    torch.testing.assert_close(module.outputs(batch)["leads"][:leads], alone)


def test_all_lead_marks_are_derived_as_the_quartiles_of_the_leads():
    class Told(nn.Module):
        def forward(self, ecg):
            return 20 * torch.stack([0 * ecg, 0 * ecg - 1, ecg, 0 * ecg - 1], dim=1)

    # The QRS of lead k lasts from sample 100 + k up to 200 + k.
    at, lead = torch.arange(320), torch.arange(12)[:, None]
    inside = (at >= 100 + lead) & (at < 200 + lead)
    qrs = np.flatnonzero(Deployed(Told())(2.0 * inside - 1)[1][2] > 0.5)
    assert (qrs[0], qrs[-1]) == (102, 208)  # while three leads are in it


def test_the_loss_is_the_cross_entropy_where_labelled_and_has_weights(data_module):
    logits = torch.randn(1, 4, 3)
    batch = {"allowed": torch.tensor([[4, 15, 3]], dtype=torch.uint8), "weight": torch.ones(1)}
    p = logits.softmax(dim=1)[0]
    expected = -(p[2, 0].log() + (p[0, 2] + p[1, 2]).log()) / 2
    torch.testing.assert_close(training.PartialLabelLoss()(logits, batch), expected)

    batch = next(iter(data_module().train_dataloader()))
    outputs = training.ContextModule(**SMALL, all_lead=8).outputs(batch)
    none, once, twice = (
        training.PartialLabelLoss({"usable": x})(outputs, batch) for x in (0, 1, 2)
    )
    assert once > none
    torch.testing.assert_close(twice - once, once - none)
    with pytest.raises(ecgnn.InputError, match="no weight afib"):
        training.ContextModule(loss_weights={"afib": 1})


def test_a_config_replaces_the_loss_or_sets_its_weights(mine, config, weights):
    changes = {"model.network": "mine.Plain", "model.loss": "mine.towards_p"}
    changes |= {"data.batches_per_epoch": 40, "model.learning_rate": 0.1}
    module = training.load_checkpoint(training.train(config, "a", changes), "mine.Plain")
    assert (module(ECG).argmax(dim=1) == 1).all()
    runs = (
        training.train(config, f"b{x}", {"model.all_lead": 8, "model.loss_weights.af": x})
        for x in (0, 2)
    )
    assert not torch.equal(*map(weights, runs))


def first_batch(loader):
    return next(iter(loader))["signal"]


@pytest.mark.parametrize("workers", [0, 2])
def test_each_pass_of_a_plain_loop_gets_new_batches(data_module, workers):
    data = data_module(workers=workers, batches_per_epoch=2)
    loader = data.train_dataloader()
    passes = [[batch["signal"] for batch in loader][-1] for _ in range(2)]
    passes.append([batch["signal"] for batch in data.train_dataloader()][-1])
    assert len({x.numpy().tobytes() for x in passes}) == 3
    for chooser in (data, loader, loader.sampler):
        chooser.set_epoch(1)
        assert torch.equal([batch["signal"] for batch in loader][-1], passes[1])


def test_a_trainer_gets_the_same_new_batches_from_a_loader_as_from_its_module(data_module):
    class Noting(lightning.Callback):
        def on_train_batch_start(self, trainer, module, batch, index):
            seen.append(batch["signal"].numpy().tobytes())

    seen, quiet = [], {"logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    whole, other = data_module(batches_per_epoch=1), data_module(batches_per_epoch=1)
    for given in (whole, other.train_dataloader()):
        trainer = lightning.Trainer(accelerator="cpu", max_epochs=3, callbacks=[Noting()], **quiet)
        trainer.fit(training.ContextModule(network=Plain), given)
    assert (len(set(seen)), seen[:3]) == (3, seen[3:])
    loader = whole.train_dataloader()  # after its trainer has finished
    assert not torch.equal(first_batch(loader), first_batch(loader))


def test_the_example_of_a_plain_loop_learns(repo, tmp_path, monkeypatch, capsys):
    monkeypatch.syspath_prepend(repo / "examples")
    monkeypatch.chdir(tmp_path)
    import plain_loop

    plain_loop.main(4)
    first, _, last = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert last < 0.8 * first
    assert training.load_checkpoint("plain.ckpt", "own_network.Dilated")(ECG).shape == (3, 4, 333)


def test_batches_of_any_number_of_crops_are_compiled_once(data_module):
    graphs = []

    def backend(graph, inputs):
        graphs.append(graph)
        return graph.forward

    module = training.ContextModule(**SMALL, all_lead=8, dropout=0, compile=backend)
    batches = list(data_module(batches_per_epoch=6).train_dataloader())
    assert len({len(batch["groups"]) for batch in batches}) > 1
    for batch in batches:
        compiled = module.loss(module.outputs(batch), batch)
        torch.testing.assert_close(compiled, module.loss(module._answer(module.net, batch), batch))
    assert len(graphs) == 1


def broken(forward):
    return type("Broken", (Plain,), {"forward": forward})


@pytest.mark.parametrize(
    ("check", "forward"),
    [
        ("outputs", lambda net, ecg: net.head(ecg[:, None]).mT),
        ("outputs", lambda net, ecg: {"leads": net.head(ecg[:, None]), "afib": ecg}),
        ("finite", lambda net, ecg: net.head((ecg / ecg.abs())[:, None])),
        ("gradients", lambda net, ecg: net.head(ecg[:, None]).detach()),
        ("order of the leads", lambda net, ecg: net.head((ecg + ecg[0])[:, None])),
        ("recordings", lambda net, ecg, groups=None: net.head((ecg + ecg.mean(dim=0))[:, None])),
        ("reach", lambda net, ecg: net.head(ecg.cumsum(dim=1)[:, None])),
    ],
)
def test_the_check_names_what_a_network_breaks(monkeypatch, check, forward):
    monkeypatch.delitem(_check_network._CHECKS, "export")  # which is slow, and is tried below
    found = training.check_network(broken(forward))
    assert [x.name for x in found if x.outcome == "failed"] == [check]


def test_the_check_passes_the_richer_example_and_a_recurrent_network(repo, cli, monkeypatch):
    class Recurrent(Plain):
        reach_seconds = 13

        def __init__(self):
            super().__init__()
            self.gru = nn.GRU(4, 4, batch_first=True)

        def forward(self, ecg):
            steps = super().forward(ecg)[..., ::16].transpose(1, 2)
            return self.gru(steps)[0].transpose(1, 2).repeat_interleave(16, dim=2)

    assert {x.outcome for x in training.check_network(Recurrent)} == {"passed"}
    monkeypatch.syspath_prepend(repo / "examples")
    code, out, _ = cli("check-network", "own_network.Together", "width=8", "depth=1")
    assert (code, out.count("passed"), "not sought" in out) == (0, 7, True)


def test_int8_is_calibrated_on_the_users_signals_which_are_checked_first(mine, config, monkeypatch):
    path = training.train(
        config, "run", {"model.network": "mine.Plain", "data.batches_per_epoch": 30}
    )
    monkeypatch.setenv("ECGNN_DATA", "nowhere")
    with monkeypatch.context() as no_work:
        no_work.setattr("ecgnn.training._export.onnx_graph", None)
        for folder, message in (
            (None, "--calibration"),
            ("run/csv", None),
            ("absent", "no folder"),
        ):
            with pytest.raises(ecgnn.InputError, match=message):
                training.export(path, int8=True, network="mine.Plain", calibration=folder)
    model = training.export(path, int8=True, network="mine.Plain", calibration="own")
    assert ecgnn.runtime.Model(model).metadata["precision"] == "int8"
