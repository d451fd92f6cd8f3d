"""The files that a sweep leaves, all made from its study."""

from pathlib import Path

import optuna
import yaml
from optuna.trial import FrozenTrial

from ecgnn.basics.files import write_text
from ecgnn.errors import InputError
from ecgnn.io.results.result_files import write_csv
from ecgnn.training._sweep.checkpoints import best_trial, copy_best, remove_beaten
from ecgnn.training._sweep.plan import trial_overrides
from ecgnn.training._sweep.plots import write_plots
from ecgnn.training._sweep.reruns import failure_reasons
from ecgnn.training.config import Config, with_overrides


def _write_trials(trials: list[FrozenTrial], plan: Config, path: Path) -> None:
    keys = list(plan["space"])
    header = ["trial", "state", plan["metric"], *keys]
    rows = [[t.number, t.state.name.lower(), t.value, *map(t.params.get, keys)] for t in trials]
    if reasons := failure_reasons(trials):
        header.append("reason")
        for trial, row in zip(trials, rows, strict=True):
            row.append(reasons.get(trial.number))
    write_csv(path, header, rows)


def _write_curves(trials: list[FrozenTrial], path: Path) -> None:
    epochs = [
        {"trial": trial.number, "fold": fold, "epoch": epoch} | values
        for trial in trials
        for fold, curve in enumerate(trial.user_attrs.get("curves", []))
        for epoch, values in enumerate(curve)
    ]
    names = ["trial", "fold", "epoch", "train_loss", *(name for row in epochs for name in row)]
    header = list(dict.fromkeys(names))
    write_csv(path, header, ([row.get(name) for name in header] for row in epochs))


def write_outcome(study: optuna.Study, config: Config, plan: Config, folder: Path) -> None:
    """Write the tables, the plots, and the best trial's config and checkpoint."""
    trials = study.get_trials(deepcopy=False)
    _write_trials(trials, plan, folder / "trials.csv")
    _write_curves(trials, folder / "curves.csv")
    best = best_trial(trials, plan)
    if best is None:
        reasons = list(failure_reasons(trials).values())
        raise InputError(" ".join(["No trial gave a finite score.", *reasons[-1:]]))
    values = trial_overrides(plan["space"], optuna.trial.FixedTrial(best.params))
    text = yaml.safe_dump(with_overrides(config, values), sort_keys=False)
    write_text(folder / "best.yaml", text)
    copy_best(best, folder)
    remove_beaten(study, plan, folder)
    write_plots(study, trials, best, plan, folder)
    newest = best_trial(study.get_trials(deepcopy=False), plan)
    if newest and newest.number != best.number:
        write_outcome(study, config, plan, folder)  # another worker has just found a better one
