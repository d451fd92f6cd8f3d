"""Keeping the best trial's checkpoint, and no other.

Each trial writes a file of its own, whose name it notes in the study. The name is never used
twice, so workers and studies can share a folder without taking each other's weights.
"""

import shutil
import socket
import sys
import uuid
from pathlib import Path

import optuna
from optuna.trial import FrozenTrial, TrialState

from ecgnn.basics.files import atomic
from ecgnn.training._sweep.plan import better_of
from ecgnn.training.config import Config


def best_trial(trials: list[FrozenTrial], plan: Config) -> FrozenTrial | None:
    """The best complete trial. Of equal ones it is the first, so that all workers agree."""
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    return better_of(plan)(complete, key=lambda trial: trial.value, default=None)


def _file(trial: optuna.Trial | FrozenTrial, folder: Path) -> Path | None:
    name = trial.user_attrs.get("checkpoint")
    return folder / "checkpoints" / Path(name).name if name else None


def new_checkpoint(trial: optuna.Trial, folder: Path) -> Path | None:
    """Name the file for a trial's weights."""
    trial.set_user_attr("checkpoint", f"trial-{trial.number}-{uuid.uuid4().hex[:12]}.ckpt")
    trial.set_user_attr("place", f"{folder.resolve()} on {socket.gethostname()}")
    return _file(trial, folder)


def remove_beaten(study: optuna.Study, plan: Config, folder: Path) -> None:
    """Remove the checkpoints of the trials that can no longer be the best."""
    trials = study.get_trials(deepcopy=False)
    best = best_trial(trials, plan)
    for trial in trials:
        if trial.state.is_finished() and trial is not best and (file := _file(trial, folder)):
            file.unlink(missing_ok=True)


def copy_best(best: FrozenTrial, folder: Path) -> None:
    """Make ``best.ckpt`` hold the weights of `best`, or remove it if they are not in `folder`."""
    file, target = _file(best, folder), folder / "best.ckpt"
    if file and file.exists():
        with atomic(target) as scratch:
            shutil.copyfile(file, scratch)
        return
    target.unlink(missing_ok=True)
    place = best.user_attrs.get("place")
    why = f"left its checkpoint in {place}" if place else "is from a release that kept no weights"
    print(
        f"There is no {target}: the best trial, {best.number}, {why}. "
        "To get a model here, train best.yaml.",
        file=sys.stderr,
    )
