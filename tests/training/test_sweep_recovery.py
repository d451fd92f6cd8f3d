import threading

import pytest

from ecgnn.training._sweep.plan import checked_plan
from ecgnn.training._sweep.run import open_study
from ecgnn.training._sweep.trials import Search


@pytest.mark.parametrize("surplus", [False, True], ids=["still needed", "others filled the study"])
def test_a_trial_whose_worker_died_before_its_first_heartbeat_is_failed(tmp_path, surplus):
    space = {"model.learning_rate": {"low": 1e-5, "high": 0.03}}
    plan = checked_plan({"trials": 1, "folds": 2, "heartbeat_seconds": 1, "space": space})
    config = {part: {"class_path": part, "init_args": {}} for part in ("model", "data")}
    study = open_study("orphan", f"sqlite:///{tmp_path / 'study.db'}", config, plan)
    study.ask()
    if surplus:
        study.tell(study.ask(), 1.0)
    search = Search(config, plan, first=len(study.trials))
    give_up = threading.Timer(30, search.stopped.set)
    give_up.start()
    try:
        search.work(study, lambda _: {"val_loss": 1.0})
    finally:
        give_up.cancel()
    assert [trial.state.name for trial in study.trials] == ["FAIL", "COMPLETE"]
