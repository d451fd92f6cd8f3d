"""Sweeps that are killed, resumed and shared, with a stand-in for the training."""

import threading

import optuna
import pandas as pd
import pytest
import yaml

from ecgnn.training._sweep import outcome, run
from ecgnn.training._sweep.folds import Died
from ecgnn.training._sweep.plan import checked_plan
from ecgnn.training._sweep.run import open_study
from ecgnn.training._sweep.trials import Search


@pytest.fixture(autouse=True)
def no_grace_period(monkeypatch):
    """Every heartbeat is too old at once, so that no test waits for a dead worker."""
    stale = optuna.storages.RDBStorage._get_stale_trial_ids

    def stale_at_once(storage, study):
        storage.grace_period = -1
        return stale(storage, study)

    monkeypatch.setattr(optuna.storages.RDBStorage, "_get_stale_trial_ids", stale_at_once)


@pytest.mark.parametrize("surplus", [False, True], ids=["still needed", "others filled the study"])
def test_a_trial_whose_worker_died_before_its_first_heartbeat_is_failed(tmp_path, surplus):
    space = {"model.learning_rate": {"low": 1e-5, "high": 0.03}}
    plan = checked_plan({"trials": 1, "folds": 2, "heartbeat_seconds": 1, "space": space})
    config = {part: {"class_path": part, "init_args": {}} for part in ("model", "data")}
    study = open_study("orphan", f"sqlite:///{tmp_path / 'study.db'}", config, plan)
    study.ask()
    if surplus:
        study.tell(study.ask(), 1.0)
    search = Search(config, plan, tmp_path, first=len(study.trials))
    give_up = threading.Timer(30, search.stopped.set)
    give_up.start()
    try:
        search.work(study, lambda _: {"val_loss": 1.0})
    finally:
        give_up.cancel()
    assert [trial.state.name for trial in study.trials] == ["FAIL", "COMPLETE"]


class Sweeper:
    """Sweeps `model.x`. A fold scores x plus its number, unless `fault(x, number)` raises."""

    def __init__(self, folder):
        self.folder, self.trained, self.fault = folder, [], lambda x, number: None
        self.plan = {"folds": 3, "sampler": "grid", "space": {"model.x": [1, 2]}}

    def fit_fold(self, fold):
        x, number = fold.config["model"]["init_args"]["x"], fold.config["data"]["init_args"]["fold"]
        self.trained.append((x, number))
        self.fault(x, number)
        fold.curve.append({"val_loss": x + number})
        if fold.checkpoint:
            fold.checkpoint.parent.mkdir(exist_ok=True)
            fold.checkpoint.write_text(f"{x} {number}")
        return fold.curve[-1]

    def __call__(self, out="out", study="one"):
        config = self.folder / "config.yaml"
        config.write_text(yaml.safe_dump({"sweep": self.plan}))
        run.sweep(config, self.folder / out, None, f"sqlite:///{self.folder}/study.db", study)
        return pd.read_csv(self.folder / out / "trials.csv")

    def until_done(self):
        """Start it again after each exit, which leaves the trial running as a kill does."""
        for _ in range(10):
            try:
                return self()
            except (SystemExit, KeyboardInterrupt):
                pass
        pytest.fail("The sweep does not end.")


@pytest.fixture
def sweeper(tmp_path, monkeypatch):
    sweeper = Sweeper(tmp_path)
    monkeypatch.setattr(run, "fit_fold", sweeper.fit_fold)
    monkeypatch.setattr(outcome, "write_plots", lambda *arguments: None)
    return sweeper


def test_a_killed_trial_goes_on_for_as_long_as_it_makes_progress(sweeper):
    def kill_the_first_try_of_each_fold(x, number):
        if sweeper.trained.count((x, number)) == 1:
            raise SystemExit

    sweeper.fault = kill_the_first_try_of_each_fold
    sweeper.plan = {"folds": 3, "trials": 1, "space": {"model.x": {"low": 0.0, "high": 1.0}}}
    trials, x = sweeper.until_done(), sweeper.trained[0][0]
    assert sweeper.trained == [(x, number) for number in (0, 0, 1, 1, 2, 2)]
    assert trials.state.tolist() == ["fail", "fail", "fail", "complete"]
    assert "killed" in trials.reason[0] and trials.reason[0].endswith("Trial 1 took it over.")
    assert trials.val_loss[3] == pytest.approx(x + 1)
    curves = pd.read_csv(sweeper.folder / "out/curves.csv").query("trial == 3")
    assert curves.val_loss.tolist() == pytest.approx([x, x + 1, x + 2])
    assert (sweeper.folder / "out/best.ckpt").read_text() == f"{x} 2"


@pytest.mark.parametrize(
    ("death", "tries_in_next_run"),
    [(SystemExit, 0), (Died, 3)],
    ids=["with the worker", "only the child"],
)
def test_a_trial_that_always_kills_its_process_is_given_up(sweeper, death, tries_in_next_run):
    def kill(x, number):
        if (x, number) == (1, 1):
            raise death("Its process died.")

    sweeper.fault = kill
    trials = sweeper.until_done()
    assert trials.state.tolist() == ["fail", "fail", "fail", "complete"]
    assert trials.reason[:3].str.contains("died").all()
    assert (sweeper.trained.count((1, 0)), sweeper.trained.count((1, 1))) == (1, 3)
    sweeper()
    assert sweeper.trained.count((1, 1)) == 3 + tries_in_next_run


def test_ctrl_c_does_not_count_against_a_trial(sweeper):
    def interrupt(x, number):
        if number == 1 and len(sweeper.trained) <= 4:
            try:
                raise KeyboardInterrupt
            except KeyboardInterrupt:
                raise SystemExit(1) from None  # as Lightning does

    sweeper.fault = interrupt
    trials = sweeper.until_done()
    assert trials.state.tolist() == ["fail"] * 3 + ["complete"] * 2
    assert trials.reason[2] == "The sweep was interrupted. Trial 3 took it over."
    assert sweeper.trained.count((1, 0)) == 1


@pytest.mark.parametrize(("direction", "best"), [("minimize", "1 2"), ("maximize", "3 2")])
def test_only_the_best_checkpoint_is_kept_also_by_a_later_run(sweeper, direction, best):
    sweeper.plan |= {"direction": direction, "space": {"model.x": [2, 1, 3]}}
    for _ in range(2):
        sweeper()
        assert (sweeper.folder / "out/best.ckpt").read_text() == best
        assert len(list((sweeper.folder / "out/checkpoints").iterdir())) == 1


def test_a_worker_never_offers_other_weights_than_the_best_trials(sweeper, capsys):
    sweeper("there")
    sweeper.plan["space"] = {"model.x": [5]}
    sweeper("here", study="other")  # whose best trial has the same number
    assert (sweeper.folder / "here/best.ckpt").read_text() == "5 2"
    sweeper.plan["space"] = {"model.x": [1, 2]}
    sweeper("here")
    assert not (sweeper.folder / "here/best.ckpt").exists()
    assert f"left its checkpoint in {sweeper.folder / 'there'}" in capsys.readouterr().err
    assert len(pd.read_csv(sweeper.folder / "here/curves.csv")) == 6
