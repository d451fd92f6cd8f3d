"""Running a trial again after its process was lost.

Optuna never reopens a trial. The lost one stays failed, and a new one with its settings and its
finished folds waits in Optuna's queue, from which one worker takes it. Optuna's own retry callback
does much the same, but it also counts the deaths between which a trial made progress.
"""

import sys

import optuna
from optuna.trial import FrozenTrial, TrialState

from ecgnn.training.config import Config

DIED = "Its process died: it was killed, or ran out of memory."
_MOST_DEATHS = 3  # in one fold


def is_last_try(trial: optuna.Trial | FrozenTrial) -> bool:
    """Whether the trial is given up if its process dies."""
    return bool(trial.user_attrs.get("deaths", 0) + 1 >= _MOST_DEATHS)


def run_again(study: optuna.Study, trial: optuna.Trial | FrozenTrial, died: bool) -> None:
    """Queue a trial's successor. An interruption is not the trial's fault, and is not counted."""
    if died and is_last_try(trial):
        return
    notes = trial.user_attrs
    inherited = {
        "rerun_of": trial.number,
        "deaths": notes.get("deaths", 0) + int(died),
        "folds": notes.get("folds", []),
        "curves": notes.get("curves", []),
    }
    successor = optuna.create_trial(
        state=TrialState.WAITING,
        params=trial.params,
        distributions=trial.distributions,
        user_attrs=inherited,
    )
    study.add_trial(successor)


def take_over(space: Config, study: optuna.Study, trial: FrozenTrial) -> None:
    """What Optuna calls, in one worker only, for a trial whose heartbeats have stopped."""
    print(f"Trial {trial.number} {trial.params}: failed. {DIED}", file=sys.stderr)
    if set(trial.params) == set(space):  # or it died before it had its settings
        run_again(study, trial, died=True)


def successors(trials: list[FrozenTrial]) -> dict[int, int]:
    """For each trial that is run again, the number of the trial that does so."""
    return {t.user_attrs["rerun_of"]: t.number for t in trials if "rerun_of" in t.user_attrs}


def failure_reasons(trials: list[FrozenTrial]) -> dict[int, str]:
    """Why each failed trial failed, by its number."""
    reasons, successor = {}, successors(trials)
    for trial in trials:
        if trial.state == TrialState.FAIL:
            reason = trial.user_attrs.get("error", DIED)  # a dead process leaves no note
            if trial.number in successor:
                reason += f" Trial {successor[trial.number]} took it over."
            elif reason == DIED and is_last_try(trial):
                reason += f" It was given up after {_MOST_DEATHS} tries of one fold."
            reasons[trial.number] = reason
    return reasons
