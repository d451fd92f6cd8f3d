"""A worker's loop: claim a trial that the study still needs, and score it by cross-validation."""

import math
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from ecgnn.training._callbacks import Diverged, announced
from ecgnn.training._contained import reason
from ecgnn.training._sweep.folds import BadSweep, Scores
from ecgnn.training._sweep.plan import grid_points, trial_overrides
from ecgnn.training.config import Config, with_overrides

FitFold = Callable[[Config], Scores]
_RANDOM_TRIALS = 5  # before TPE starts to model the scores


@dataclass
class Search:
    """What the workers of one ``ecgnn sweep`` share. `first` is the number of its first trial."""

    config: Config
    plan: Config
    first: int
    stopped: threading.Event = field(default_factory=threading.Event)
    _claiming: threading.Lock = field(default_factory=threading.Lock)
    _clocked: set[int] = field(default_factory=set)

    def _settled(self, trial: FrozenTrial) -> bool:
        """Whether a trial counts as done.

        One that diverged would do so again. Another error may have been mended since an earlier
        run, and a dead worker's trial is always made up for.
        """
        if trial.state != TrialState.FAIL:
            return bool(trial.state.is_finished())
        notes = trial.user_attrs
        return bool(notes.get("diverged") or ("error" in notes and trial.number >= self.first))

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
                done = [trial for trial in trials if self._settled(trial)]
                running = [trial for trial in trials if trial.state == TrialState.RUNNING]
                self._start_clocks(study, running)
                # An earlier run's trial ends or is found dead, so that none stays "running".
                if not self._missing(done) and all(one.number >= self.first for one in running):
                    return
                if free := self._missing(done + running):
                    study.sampler = self._sampler(free[0], len(trials), alone=not running)
                    objective = partial(self._objective, fit_fold, claim.close)
                    study.optimize(objective, n_trials=1, callbacks=[self._report])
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
        except (optuna.TrialPruned, BadSweep):
            raise
        except Exception as error:
            trial.set_user_attr("error", reason(error))
            trial.set_user_attr("diverged", isinstance(error, Diverged))
            return math.nan

    def _cross_validate(self, settings: Config, fit_fold: FitFold, trial: optuna.Trial) -> float:
        metric, folds, scores = self.plan["metric"], self.plan["folds"], []
        for fold in range(folds):
            config = with_overrides(settings, {"data.fold": fold, "data.folds": folds})
            if config.get("init_from"):
                config["init_from"] = str(config["init_from"]).replace("{fold}", str(fold))
            with announced(f"Trial {trial.number}, fold {fold + 1} of {folds}"):
                logged = fit_fold(config)
            if metric not in logged:
                raise BadSweep(f"The model logs {', '.join(logged)}, not {metric}.")
            if not math.isfinite(logged[metric]):
                raise Diverged(f"Its {metric} is not finite. Lower model.learning_rate.")
            scores.append(logged[metric])
            trial.set_user_attr("folds", scores)
            trial.report(sum(scores) / len(scores), fold)
            if fold + 1 < folds and trial.should_prune():
                raise optuna.TrialPruned
        return sum(scores) / len(scores)

    def _report(self, study: optuna.Study, trial: FrozenTrial) -> None:
        if trial.state == TrialState.FAIL:
            outcome = f"failed. {trial.user_attrs.get('error', '')}"
        else:
            outcome = f"{trial.state.name.lower()}, {self.plan['metric']} {trial.value:.4g}"
        print(f"Trial {trial.number} {trial.params}: {outcome}", file=sys.stderr)
