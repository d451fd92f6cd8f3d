import optuna
from optuna.trial import TrialState

from ecgnn.training._sweep import plots
from ecgnn.training._sweep.plan import checked_plan, trial_overrides


def test_each_trial_is_drawn_at_its_settings_whatever_became_of_it(tmp_path):
    sizes = {"small": {}, r"$\large$": {}}  # not a formula that Matplotlib could draw
    space = {"rate": {"low": 1e-4, "high": 1, "log": True}, "size": {"options": sizes}}
    plan, study = checked_plan({"space": space}), optuna.create_study()
    for rate, size, state in [
        (0.001, r"$\large$", TrialState.COMPLETE),
        (0.01, "small", TrialState.PRUNED),
        (1.0, "small", TrialState.FAIL),
    ]:
        study.enqueue_trial({"rate": rate, "size": size})
        trial = study.ask()
        trial_overrides(space, trial)
        trial.report(3.0, 0)
        study.tell(trial, 2.0 if state == TrialState.COMPLETE else None, state)
    study.tell(study.ask(), state=TrialState.FAIL)  # killed before it had settings
    figure = plots._settings(study.trials, study.best_trial, plan)
    rate, size = ([line.get_xydata().tolist() for line in axes.lines] for axes in figure.axes)
    assert rate == [[[0.001, 2]], [[0.01, 3]], [[1, 1]], [[0.001, 2]]]
    assert size == [[[1, 2]], [[0, 3]], [[0, 1]], [[1, 2]]]
    assert figure.axes[0].get_xscale() == "log"
    figure.savefig(tmp_path / "settings.png")
