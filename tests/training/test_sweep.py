import os
import uuid

import pandas as pd
import pytest
import yaml
from helpers import labelled_folder, wait_for

import ecgnn

optuna = pytest.importorskip("optuna")
torch = pytest.importorskip("torch")

from ecgnn import training  # noqa: E402
from ecgnn.training._sweep import folds, outcome, run  # noqa: E402


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(outcome, "write_plots", lambda *arguments: None)


def weights(folder):
    return list(training.load_checkpoint(folder / "best.ckpt").parameters())


@pytest.fixture
def config(tmp_path):
    data = {
        "folder": str(labelled_folder(tmp_path / "own", 4)), "real_noise": 0.0,
        "batch_leads": 4, "crop_seconds": 2.0, "batches_per_epoch": 12, "workers": 0,
    }  # fmt: skip
    space = {
        "model.learning_rate": {"low": 1e-5, "high": 0.03, "log": True},
        "model.dilations": [[1], [1, 2]],
    }
    settings = {
        "model": {"class_path": "ecgnn.training.ContextModule", "init_args": {"widths": [8] * 4}},
        "data": {"class_path": "ecgnn.datasets.ContextDataModule", "init_args": data},
        "trainer": {"accelerator": "cpu"},
        "sweep": {"trials": 7, "folds": 2, "heartbeat_seconds": 1, "space": space},
    }
    (tmp_path / "tiny.yaml").write_text(yaml.safe_dump(settings))
    return tmp_path / "tiny.yaml"


def test_a_sweep_prunes_and_its_best_config_trains(tmp_path, config, cli):
    out = tmp_path / "sweep"
    assert cli("sweep", "--config", config, "--out", out, "threads=1")[0] == 0
    trials = pd.read_csv(out / "trials.csv")
    assert (len(trials), set(trials.state)) == (7, {"complete", "pruned"})
    best = trials.query("state == 'complete'").sort_values("val_loss").iloc[0]
    chosen = yaml.safe_load((out / "best.yaml").read_text())["model"]["init_args"]
    assert chosen["learning_rate"] == pytest.approx(best["model.learning_rate"])
    for name in ("history", "settings", "importance"):
        assert (out / f"{name}.png").stat().st_size > 10_000
    curves = pd.read_csv(out / "curves.csv")
    assert curves.groupby("trial").val_loss.mean().tolist() == pytest.approx(list(trials.val_loss))
    assert curves.train_loss.notna().all()
    last_fold = ("data.fold=1", "data.folds=2", "threads=1")
    assert (
        cli("train", "--config", out / "best.yaml", "--out", tmp_path / "run", *last_fold)[0] == 0
    )
    trained = training.load_checkpoint(tmp_path / "run/model.ckpt")
    torch.testing.assert_close(weights(out), list(trained.parameters()))
    assert cli("sweep", "--config", config, "--out", out, "sweep.trials=8")[0] == 0
    assert len(pd.read_csv(out / "trials.csv")) == 8
    with pytest.raises(ecgnn.InputError, match="another config"):
        training.sweep(config, out, {"data.batch_leads": 5})


def test_a_grid_runs_each_option_once(tmp_path, config, no_plots):
    options = {"small": {"model.widths": [4] * 4}, "large": {"model.widths": [8] * 4}}
    plan = {"sampler": "grid", "folds": 2, "space": {"size": {"options": options}}}
    training.sweep(config, tmp_path, {"sweep": plan})
    assert pd.read_csv(tmp_path / "trials.csv")["size"].tolist() == ["small", "large"]


def grid(key, values):
    plan = {"sampler": "grid", "folds": 2, "prune": False, "space": {key: values}}
    return {"sweep": plan, "data.batches_per_epoch": 3}


def test_a_diverged_trial_fails_alone_and_is_not_run_again(tmp_path, config, capsys, no_plots):
    for _ in range(2):
        best = training.sweep(config, tmp_path, grid("model.learning_rate", [1e30, 0.01]))
        assert pd.read_csv(tmp_path / "trials.csv").state.tolist() == ["fail", "complete"]
    assert yaml.safe_load(best.read_text())["model"]["init_args"]["learning_rate"] == 0.01
    assert capsys.readouterr().err.count("diverged") == 1
    assert "diverged" in pd.read_csv(tmp_path / "trials.csv").reason[0]
    assert pd.read_csv(tmp_path / "curves.csv").trial.tolist() == [0, 1, 1]


def test_a_sweep_that_only_diverges_ends(tmp_path, config):
    space = {"model.learning_rate": {"low": 1e29, "high": 1e30}}
    changes = {"sweep.space": space, "sweep.trials": 2, "data.batches_per_epoch": 3}
    with pytest.raises(ecgnn.InputError, match=r"No trial.*learning_rate"):
        training.sweep(config, tmp_path, changes)
    assert pd.read_csv(tmp_path / "trials.csv").state.tolist() == ["fail", "fail"]


def test_a_trial_that_met_another_error_is_tried_again_by_the_next_run(tmp_path, config):
    changes = grid("model.learning_rate", [0.01])
    (tmp_path / "own").rename(tmp_path / "away")
    with pytest.raises(ecgnn.InputError, match="does not exist"):
        training.sweep(config, tmp_path, changes)
    (tmp_path / "away").rename(tmp_path / "own")
    training.sweep(config, tmp_path, changes)
    assert pd.read_csv(tmp_path / "trials.csv").state.tolist() == ["fail", "complete"]


def test_a_metric_that_is_not_logged_ends_the_sweep_at_once(tmp_path, config):
    with pytest.raises(ecgnn.InputError, match=r"^The model logs.*not val_auc"):
        training.sweep(config, tmp_path, {"sweep.metric": "val_auc", "data.batches_per_epoch": 1})


def test_under_ddp_all_ranks_train_one_trial(tmp_path, config, monkeypatch, no_plots):
    def last_fold_only(fold):  # each fold would start two more processes
        return folds.fit_fold(fold) if fold.checkpoint else {"val_loss": 0.0}

    monkeypatch.setattr(run, "fit_fold", last_fold_only)
    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    changes = grid("model.learning_rate", [0.02]) | {"model.dropout": 0.0}
    ddp = {"trainer.devices": 2, "trainer.strategy": "ddp"}
    training.sweep(config, tmp_path / "ddp", changes | ddp)
    training.sweep(config, tmp_path / "half", changes)

    def before_batch(module, batch, number):
        for layer in module.modules():
            if hasattr(layer, "running_mean"):
                usual = vars(layer).setdefault("usual_momentum", layer.momentum)
                layer.momentum = 0.0 if number % 2 else usual

    # Two ranks that average their gradients take the steps of one that adds up two batches. They
    # keep the first rank's batch statistics.
    monkeypatch.setattr(training.ContextModule, "on_train_batch_start", before_batch)
    accumulated = {"data.batches_per_epoch": 6, "trainer.accumulate_grad_batches": 2}
    training.sweep(config, tmp_path / "one", changes | accumulated)
    two, one, half = (
        pd.read_csv(tmp_path / name / "trials.csv").val_loss.item()
        for name in ("ddp", "one", "half")
    )
    assert two == pytest.approx(one, rel=1e-4)
    assert two != pytest.approx(half, rel=1e-4)
    assert pd.read_csv(tmp_path / "ddp/curves.csv").val_loss.item() == pytest.approx(2 * two)
    assert weights(tmp_path / "ddp")
    monkeypatch.setenv("LOCAL_RANK", "0")
    with pytest.raises(ecgnn.InputError, match="without torchrun"):
        training.sweep(config, tmp_path / "launched", changes | ddp)


def test_jobs_share_the_trials_and_score_them_as_one_job_does(tmp_path, config, no_plots):
    changes = grid("model.learning_rate", [0.003, 1e30, 0.02]) | {"threads": 1}
    training.sweep(config, tmp_path / "one", changes)
    training.sweep(config, tmp_path / "two", changes | {"trainer.strategy": "ddp"}, jobs=2)
    one, two = (pd.read_csv(tmp_path / name / "trials.csv") for name in ("one", "two"))
    pd.testing.assert_frame_equal(one, two)
    assert two.state.tolist() == ["complete", "fail", "complete"]
    assert (tmp_path / "one/curves.csv").read_text() == (tmp_path / "two/curves.csv").read_text()
    torch.testing.assert_close(weights(tmp_path / "one"), weights(tmp_path / "two"))
    stored = optuna.load_study(study_name="tiny", storage=f"sqlite:///{tmp_path}/two/study.db")
    assert stored.trials[1].datetime_start < stored.trials[0].datetime_complete


def test_each_job_gets_a_gpu_of_its_own(monkeypatch):
    monkeypatch.setattr(run, "_gpus", lambda settings: [1, 3])
    assert [place["trainer.devices"] for place in run.placements({}, 3)] == [[1], [3], [1]]


def test_workers_share_a_postgresql_study_and_outlive_a_killed_one(tmp_path, config, spawn):
    url = os.environ.get("ECGNN_TEST_POSTGRES")
    if not url:
        pytest.skip("needs a PostgreSQL server: set ECGNN_TEST_POSTGRES to its URL")
    name, storage = uuid.uuid4().hex, url.replace("postgresql://", "postgresql+psycopg://")
    shared = optuna.storages.RDBStorage(storage)

    def worker(number):
        words = (
            "--storage",
            url,
            "--study",
            name,
            "--out",
            tmp_path / f"w{number}",
            "sweep.trials=12",
        )
        return spawn("-m", "ecgnn", "sweep", "--config", config, *words)

    def trials():
        if name not in optuna.get_all_study_names(shared):
            return []
        return optuna.load_study(study_name=name, storage=shared).trials

    def states():
        return [trial.state.name for trial in trials()]

    victim = worker(0)
    wait_for(lambda: [len(trial.params) for trial in trials()] == [2])
    victim.kill()
    assert [process.wait(300) for process in (worker(1), worker(2))] == [0, 0]
    assert states()[0] == "FAIL"
    reruns = [trial.params for trial in trials() if "rerun_of" in trial.user_attrs]
    assert reruns == [trials()[0].params]
    assert 12 <= states().count("COMPLETE") + states().count("PRUNED") <= 13
    assert all((tmp_path / f"w{number}/best.yaml").exists() for number in (1, 2))
    assert any((tmp_path / f"w{number}/best.ckpt").exists() for number in (1, 2))
