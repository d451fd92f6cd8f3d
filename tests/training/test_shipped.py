"""Configs and checkpoints by name, and what a run leaves of the process that called it."""

import logging
import warnings

import pytest

import ecgnn

torch = pytest.importorskip("torch")

from ecgnn import training  # noqa: E402
from ecgnn.training.config import load_config  # noqa: E402
from ecgnn.training.shipped import shipped_configs  # noqa: E402


def test_every_shipped_config_copies_out_whole(tmp_path, repo, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = list(shipped_configs())
    assert len(names) == len(list(repo.glob("configs/**/*.yaml")))
    unlisted = set(names) - set(cli("config")[1].split())
    assert unlisted == {
        *(f"context-stage{n}" for n in "1234"),
        *(f"context-cv/stage{n}" for n in "12"),
    }
    for number, name in enumerate(names):
        assert cli("config", name, "--out", f"{number}.yaml")[0] == 0
        assert load_config(f"{number}.yaml") == load_config(repo / f"configs/{name}.yaml")


def test_a_copy_keeps_its_comments_and_replaces_nothing(tmp_path, repo, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert cli("config", "fine-tune")[0] == 0
    copy = tmp_path / "fine-tune.yaml"
    assert copy.read_text() == (repo / "configs/fine-tune.yaml").read_text()
    copy.write_text("edited")
    assert (cli("config", "fine-tune")[0], copy.read_text()) == (2, "edited")


def test_a_file_comes_before_a_name_and_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fine-tune").mkdir()
    (tmp_path / "gmf").write_text("extends: fine-tune\nseed_everything: 7")
    assert load_config("gmf") == load_config("fine-tune") | {"seed_everything": 7}
    with pytest.raises(ecgnn.InputError, match="`ecgnn config` lists"):
        load_config("finetune")


def test_init_from_takes_a_name(tmp_path, repo, config, weights):
    changes = {"data.folder": tmp_path / "own", "model.learning_rate": 0.0, "data.batch_leads": 2}
    changes |= {"data.batches_per_epoch": 1, "trainer.max_epochs": 1}
    started = training.load_checkpoint(training.train("fine-tune", tmp_path / "a", changes))
    shipped = training.load_checkpoint(repo / "checkpoints/context/model.ckpt")
    torch.testing.assert_close(list(started.parameters()), list(shipped.parameters()))


def test_training_leaves_logging_warnings_and_threads_as_they_were(tmp_path, config):
    def state():
        loggers = [logging.getLogger(name) for name in (None, "lightning.pytorch", "optuna")]
        kept = [(logger.level, list(logger.handlers)) for logger in loggers]
        return kept, list(warnings.filters), torch.get_num_threads()

    train, sweep = training.train, training.sweep  # their libraries are imported by now
    changes = {"threads": torch.get_num_threads() + 1, "data.batches_per_epoch": 1}
    before = state()
    train(config, tmp_path / "a", changes)
    plan = {"trials": 1, "folds": 2, "space": {"model.dropout": [0.0]}}
    sweep(config, tmp_path / "b", changes | {"sweep": plan})
    assert state() == before
