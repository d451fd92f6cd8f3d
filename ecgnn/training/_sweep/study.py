"""Opening the Optuna study that a sweep's workers share."""

import json
import re
import time

import optuna

from ecgnn.basics.files import check_version
from ecgnn.errors import InputError
from ecgnn.training.config import Config, experiment

STUDY_FORMAT = 1


def open_study(name: str, url: str, config: Config, plan: Config) -> optuna.Study:
    """The study `name` in the database at `url`: a new one, or one with the same experiment."""
    url = re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", url)
    beat = int(plan["heartbeat_seconds"])
    for last in (False, False, True):
        try:
            storage = optuna.storages.RDBStorage(
                url, heartbeat_interval=beat, grace_period=4 * beat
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
