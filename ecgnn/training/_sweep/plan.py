"""A config's ``sweep`` section, and the values that it gives each trial."""

import itertools
import json
from typing import Any

import optuna

from ecgnn.errors import InputError
from ecgnn.training._scores import is_better_higher
from ecgnn.training.config import Config

_DEFAULTS: Config = {
    "space": {}, "metric": "val_loss", "direction": "minimize", "sampler": "tpe", "trials": 20,
    "folds": 3, "prune": True, "heartbeat_seconds": 30,
}  # fmt: skip


def choices_of(entry: Any) -> dict[str, Any] | None:
    """A categorical entry's options by name; None for a range."""
    if isinstance(entry, list):
        return {json.dumps(value): value for value in entry}
    return {str(name): v for name, v in entry["options"].items()} if "options" in entry else None


def checked_plan(section: Config) -> Config:
    """The section with its defaults filled in."""
    higher = is_better_higher(str(section.get("metric", "")))
    plan = _DEFAULTS | ({"direction": "maximize"} if higher else {}) | section
    if unknown := set(plan) - set(_DEFAULTS):
        raise InputError(f"Unknown sweep settings: {', '.join(sorted(unknown))}.")
    if not plan["space"] or not isinstance(plan["space"], dict):
        raise InputError("The config needs a `sweep:` section with a `space:` to search.")
    if plan["sampler"] not in ("tpe", "grid") or plan["direction"] not in ("minimize", "maximize"):
        raise InputError("`sampler` must be tpe or grid, and `direction` minimize or maximize.")
    for key, entry in plan["space"].items():
        keys = set(entry) if isinstance(entry, dict) else set()
        ranged = {"low", "high"} <= keys and plan["sampler"] == "tpe"
        if not (ranged or "options" in keys or (entry and isinstance(entry, list))):
            raise InputError(
                f"`{key}` must be a list, named `options`, or (not in a grid) `low` and `high`."
            )
    return plan


def better_of(plan: Config) -> Any:
    """``max`` or ``min``, whichever gives the better of some scores."""
    return max if plan["direction"] == "maximize" else min


def trial_overrides(space: Config, trial: optuna.trial.BaseTrial) -> Config:
    """The config values that a trial draws from the space."""
    overrides = {}
    for key, entry in space.items():
        choices = choices_of(entry)
        if choices is None:
            low, high, log = entry["low"], entry["high"], bool(entry.get("log"))
            if isinstance(low, int) and isinstance(high, int):
                overrides[key] = trial.suggest_int(key, low, high, log=log)
            else:
                overrides[key] = trial.suggest_float(key, float(low), float(high), log=log)
        else:
            value = choices[str(trial.suggest_categorical(key, list(choices)))]
            overrides |= {key: value} if isinstance(entry, list) else value
    return overrides


def grid_points(space: Config) -> list[Config]:
    """Every combination of the space's options, as a trial's ``params``."""
    options = {key: list(choices_of(entry) or ()) for key, entry in space.items()}
    return [
        dict(zip(options, values, strict=True)) for values in itertools.product(*options.values())
    ]
