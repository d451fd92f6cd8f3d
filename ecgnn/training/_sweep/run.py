"""A whole sweep: its Optuna study and its jobs."""

import inspect
import json
import re
import time
import warnings
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import lightning
import optuna
from lightning.fabric.utilities.exceptions import MisconfigurationException

from ecgnn.basics.files import check_version
from ecgnn.basics.types import PathLike
from ecgnn.datasets.loader import default_workers, usable_cores
from ecgnn.errors import InputError
from ecgnn.training._contained import contained
from ecgnn.training._sweep.folds import Child, fit_fold
from ecgnn.training._sweep.outcome import write_outcome
from ecgnn.training._sweep.plan import checked_plan
from ecgnn.training._sweep.reruns import take_over
from ecgnn.training._sweep.trials import Search
from ecgnn.training.config import Config, experiment, load_config, with_overrides

STUDY_FORMAT = 1
_ON_LOST_TRIAL = "heartbeat_stale_trial_callback"
if _ON_LOST_TRIAL not in inspect.signature(optuna.storages.RDBStorage).parameters:
    _ON_LOST_TRIAL = "failed_trial_callback"  # its name before Optuna 4.9


def open_study(name: str, url: str, config: Config, plan: Config) -> optuna.Study:
    """The study `name` in the database at `url`: a new one, or one with the same experiment."""
    url = re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", url)
    beat = int(plan["heartbeat_seconds"])
    callback = {_ON_LOST_TRIAL: partial(take_over, plan["space"])}
    for last in (False, False, True):
        try:
            storage = optuna.storages.RDBStorage(
                url, heartbeat_interval=beat, grace_period=4 * beat, **callback
            )
            break
        except ImportError as error:
            raise InputError(
                "PostgreSQL needs its driver. Install ecgnn's `cluster` extra."
            ) from error
        except Exception as error:
            # Workers that start together race to create the tables, and the loser tries again.
            if last:
                reason = re.sub(r"://\S*@", "://", str(error).splitlines()[0])
                raise InputError(f"Cannot open the study's storage: {reason}") from error
            time.sleep(1)
    pruner = (
        optuna.pruners.MedianPruner(n_startup_trials=3)
        if plan["prune"]
        else optuna.pruners.NopPruner()
    )
    study = optuna.create_study(
        storage=storage,
        study_name=name,
        direction=plan["direction"],
        pruner=pruner,
        load_if_exists=True,
    )
    identity = experiment(config) | {key: plan[key] for key in ("space", "metric", "folds")}
    stored = study.user_attrs.get("ecgnn")
    if stored is None:
        study.set_user_attr("ecgnn", {"format": STUDY_FORMAT, "identity": identity})
    else:
        check_version(stored.get("format"), STUDY_FORMAT, f"The study {name}")
        if stored["identity"] != json.loads(json.dumps(identity)):
            raise InputError(
                f"The study {name} was started with another config. Choose another --study."
            )
    return study


def _gpus(settings: Config) -> list[int]:
    """The GPUs that a config's ``trainer`` lists, else all of them; none if it uses the CPU."""
    listed = settings.get("devices")
    try:
        trainer = lightning.Trainer(
            accelerator=settings.get("accelerator", "auto"),
            devices=listed if isinstance(listed, list) else "auto",
            logger=False,
        )
    except (ValueError, TypeError, MisconfigurationException) as error:
        raise InputError(f"The config is not valid: {' '.join(str(error).split())}") from error
    return [] if trainer.strategy.root_device.type == "cpu" else trainer.device_ids


def placements(config: Config, jobs: int) -> list[Config]:
    """For each job, the overrides that give it one device and its share of the cores."""
    gpus = _gpus(config.get("trainer") or {})
    shared: Config = {"trainer.strategy": "auto", "trainer.num_nodes": 1}
    if not config.get("threads"):
        shared["threads"] = max(usable_cores() // jobs, 1)
    if (config.get("data", {}).get("init_args") or {}).get("workers") is None:
        shared["data.workers"] = default_workers(bool(gpus), jobs)
    return [
        shared | {"trainer.devices": [gpus[job % len(gpus)]] if gpus else 1} for job in range(jobs)
    ]


def work_in_jobs(search: Search, studies: list[optuna.Study]) -> None:
    """Run one job for each of `studies`, which are connections to the same study."""
    with ExitStack() as stack:
        places = placements(search.config, len(studies))
        children = [stack.enter_context(Child(place)) for place in places]
        threads = stack.enter_context(ThreadPoolExecutor(len(studies)))
        try:
            for job in as_completed(
                threads.submit(search.work, study, child.fit_fold)
                for study, child in zip(studies, children, strict=True)
            ):
                job.result()
        except BaseException:
            search.stopped.set()
            for child in children:
                child.kill()
            raise


@contained()
def sweep(
    config: PathLike,
    out: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    storage: str | None = None,
    study: str | None = None,
    jobs: int = 1,
) -> Path:
    """Search the hyperparameters in a config's ``sweep.space`` with Optuna.

    A trial's score is its mean over folds of the training records. A trial that diverges or
    crashes is recorded as failed, and the others go on. One whose process is killed is run again
    from its last finished fold.

    Parameters
    ----------
    config : path or str
        A YAML file, or the name of a shipped config such as ``sweeps/locator``.
    out : path, optional
        The folder for ``best.yaml``, ``best.ckpt``, ``trials.csv``, ``curves.csv``, the plots and,
        without `storage`, ``study.db``. The default is ``runs/<config name>``.
    overrides : mapping, optional
        Values that replace the config's, by dotted key: ``{"sweep.trials": 5}``.
    storage : str, optional
        A ``postgresql://`` URL. Workers that name the same storage and `study` share its trials.
    study : str, optional
        The study's name. The default is the config's.
    jobs : int
        Trials to run at once, each on one device. With 1, each trial uses all the devices that
        the config names.

    Returns
    -------
    Path
        ``best.yaml``: the config with the best trial's values, ready for `train`.

    References
    ----------
    Akiba et al. (2019). Optuna: a next-generation hyperparameter optimization framework. KDD.
    """
    if not isinstance(jobs, int) or jobs < 1:
        raise InputError(f"jobs must be a whole number of 1 or more, not {jobs!r}.")
    settings = with_overrides(load_config(config), overrides or {})
    plan = checked_plan(settings.pop("sweep", None) or {})
    folder = Path(out or Path("runs") / Path(config).stem)
    folder.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    url = storage or f"sqlite:///{folder / 'study.db'}"
    studies = [open_study(study or Path(config).stem, url, settings, plan) for _ in range(jobs)]
    search = Search(settings, plan, folder, first=len(studies[0].trials))
    if jobs == 1:
        search.work(studies[0], fit_fold)
    else:
        work_in_jobs(search, studies)
    write_outcome(studies[0], settings, plan, folder)
    return folder / "best.yaml"
