"""A worker's loop: claim a trial that the study still needs, and score it by cross-validation."""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from ecgnn.training._callbacks import Diverged, announced
from ecgnn.training._contained import reason
from ecgnn.training._sweep.checkpoints import new_checkpoint, remove_beaten
from ecgnn.training._sweep.folds import BadSweep, Died, Fold, Scores
from ecgnn.training._sweep.plan import grid_points, trial_overrides
from ecgnn.training._sweep.reruns import is_last_try, run_again, successors
from ecgnn.training.config import Config, with_overrides

FitFold = Callable[[Fold], Scores]
_RANDOM_TRIALS = 5  # before TPE starts to model the scores
_INTERRUPTED = "The sweep was interrupted."


def _is_ctrl_c(error: BaseException) -> bool:
    """During a fit, Lightning turns the KeyboardInterrupt into an exit."""
    return any(isinstance(one, KeyboardInterrupt) for one in (error, error.__context__))


@dataclass
class Search:
    """What the workers of one ``ecgnn sweep`` share. `first` is the number of its first trial."""

    config: Config
    plan: Config
    folder: Path
    first: int
    stopped: threading.Event = field(default_factory=threading.Event)
    _claiming: threading.Lock = field(default_factory=threading.Lock)
    _clocked: set[int] = field(default_factory=set)

    def _settled(self, trial: FrozenTrial) -> bool:
        """Whether a trial counts as done.

        One that diverged would do so again. Another error may have been mended since an earlier
        run. One that took its worker with it counts only when it has had its last try.
        """
        if trial.state != TrialState.FAIL:
            return bool(trial.state.is_finished())
        notes = trial.user_attrs
        if "error" not in notes:
            return is_last_try(trial)
        return bool(notes.get("diverged") or trial.number >= self.first)

    def _missing(self, trials: list[FrozenTrial]) -> list[Config]:
        """The fixed values of each trial that the study needs beyond `trials`."""
        if self.plan["sampler"] == "grid":
            tried = [trial.params for trial in trials]
            return [point for point in grid_points(self.plan["space"]) if point not in tried]
        return [{}] * (self.plan["trials"] - len(trials))

    def work(self, study: optuna.Study, fit_fold: FitFold) -> None:
        """Run trials until the study has enough."""
        while not self.stopped.is_set():
            with ExitStack() as claim:
                claim.enter_context(self._claiming)
                optuna.storages.fail_stale_trials(study)
                trials = study.get_trials(deepcopy=False)
                taken_over = successors(trials)
                done = [t for t in trials if self._settled(t) and t.number not in taken_over]
                running = [trial for trial in trials if trial.state == TrialState.RUNNING]
                waiting = [trial for trial in trials if trial.state == TrialState.WAITING]
                self._start_clocks(study, running)
                # An earlier run's trial ends or is found dead, so that none stays "running".
                earlier = [trial for trial in running if trial.number < self.first]
                if not (self._missing(done) or waiting or earlier):
                    return
                # Optuna hands out a waiting trial before it asks the sampler for a new one.
                if free := self._missing(done + running + waiting) or [t.params for t in waiting]:
                    study.sampler = self._sampler(free[0], len(trials), alone=not running)
                    objective = partial(self._objective, fit_fold, claim.close)
                    study.optimize(objective, n_trials=1, callbacks=[self._report])
                    remove_beaten(study, self.plan, self.folder)
                    continue
            time.sleep(1)

    def _start_clocks(self, study: optuna.Study, running: list[FrozenTrial]) -> None:
        """Give each running trial one heartbeat.

        Optuna never fails a trial that has none, as when its worker died right after claiming it.
        """
        storage: Any = study._storage
        for trial in running:
            if trial.number not in self._clocked:
                self._clocked.add(trial.number)
                storage.record_heartbeat(trial._trial_id)

    def _sampler(self, point: Config, number: int, alone: bool) -> optuna.samplers.BaseSampler:
        if point:
            return optuna.samplers.PartialFixedSampler(point, optuna.samplers.RandomSampler())
        # Seeded by the trial's number: repeatable alone, and different for each worker.
        seed = int(self.config.get("seed_everything", 0)) + number if alone else None
        return optuna.samplers.TPESampler(seed=seed, n_startup_trials=_RANDOM_TRIALS)

    def _objective(
        self, fit_fold: FitFold, claimed: Callable[[], None], trial: optuna.Trial
    ) -> float:
        """A trial's score, or NaN, which Optuna records as a failure."""
        settings = with_overrides(self.config, trial_overrides(self.plan["space"], trial))
        claimed()  # its values are in the study now, so no other worker will take them
        try:
            return self._cross_validate(settings, fit_fold, trial)
        except optuna.TrialPruned:
            raise
        except Exception as error:
            interrupted = isinstance(error, Died) and self.stopped.is_set()
            if isinstance(error, Died):
                run_again(trial.study, trial, died=not interrupted)
            trial.set_user_attr("error", _INTERRUPTED if interrupted else reason(error))
            trial.set_user_attr("diverged", isinstance(error, Diverged))
            if isinstance(error, BadSweep):
                raise
            return math.nan
        except (KeyboardInterrupt, SystemExit) as error:
            if not _is_ctrl_c(error):
                raise
            run_again(trial.study, trial, died=False)
            trial.set_user_attr("error", _INTERRUPTED)
            raise KeyboardInterrupt from None

    def _cross_validate(self, settings: Config, fit_fold: FitFold, trial: optuna.Trial) -> float:
        folds = self.plan["folds"]
        # A rerun starts with finished folds. The last is always trained, for its checkpoint.
        scores: list[float] = trial.user_attrs.get("folds", [])[: folds - 1]
        for fold in range(folds):
            if fold == len(scores):
                scores.append(self._score_fold(settings, fold, fit_fold, trial))
                trial.set_user_attr("folds", scores)
                trial.set_user_attr("deaths", 0)
            trial.report(sum(scores[: fold + 1]) / (fold + 1), fold)
            if fold + 1 < folds and trial.should_prune():
                raise optuna.TrialPruned
        return sum(scores) / len(scores)

    def _score_fold(
        self, settings: Config, number: int, fit_fold: FitFold, trial: optuna.Trial
    ) -> float:
        metric, folds = self.plan["metric"], self.plan["folds"]
        config = with_overrides(settings, {"data.fold": number, "data.folds": folds})
        if config.get("init_from"):
            config["init_from"] = str(config["init_from"]).replace("{fold}", str(number))
        fold = Fold(config, new_checkpoint(trial, self.folder) if number + 1 == folds else None)
        try:
            with announced(f"Trial {trial.number}, fold {number + 1} of {folds}"):
                logged = fit_fold(fold)
        finally:
            # A trial that an earlier release began has scores without curves.
            before = (trial.user_attrs.get("curves", []) + [[]] * number)[:number]
            trial.set_user_attr("curves", [*before, fold.curve])
        if metric not in logged:
            raise BadSweep(f"The model logs {', '.join(logged)}, not {metric}.")
        if not math.isfinite(logged[metric]):
            raise Diverged(f"Its {metric} is not finite. Lower model.learning_rate.")
        return logged[metric]

    def _report(self, study: optuna.Study, trial: FrozenTrial) -> None:
        if trial.state == TrialState.FAIL:
            outcome = f"failed. {trial.user_attrs.get('error', '')}"
        else:
            outcome = f"{trial.state.name.lower()}, {self.plan['metric']} {trial.value:.4g}"
        print(f"Trial {trial.number} {trial.params}: {outcome}", file=sys.stderr)
