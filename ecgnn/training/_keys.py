"""Refusing a config's unknown keys by name, with those that may have been meant."""

import difflib
import inspect
from collections.abc import Collection, Mapping
from importlib import import_module
from typing import Any

import lightning

from ecgnn.errors import InputError
from ecgnn.training.config import Config

OWN_KEYS = (
    "version",
    "init_from",
    "threads",
    "sweep",
    "teacher",
    "classifier",
    "monitor",
    "patience",
)
_LIGHTNINGS_KEYS = ("seed_everything", "model", "data", "trainer")


def _check(given: Any, known: Collection[str], prefix: str = "") -> None:
    for key in given if isinstance(given, Mapping) else ():
        if key not in known:
            near = difflib.get_close_matches(str(key), known, n=3, cutoff=0.5)
            choices = [prefix + name for name in near or known]
            hint = (
                f"Did you mean {' or '.join(choices)}?" if near else f"It has {', '.join(choices)}."
            )
            raise InputError(f"The config has no setting {prefix}{key}. {hint}")


def _check_arguments(given: Any, kind: type, prefix: str) -> None:
    parameters = inspect.signature(kind).parameters
    if all(x.kind != x.VAR_KEYWORD for x in parameters.values()):
        _check(given, parameters, prefix)


def check_keys(config: Config) -> None:
    """What else is wrong with a config is left to Lightning's parser."""
    _check(config, (*_LIGHTNINGS_KEYS, *OWN_KEYS))
    _check_arguments(config.get("trainer"), lightning.Trainer, "trainer.")
    for name in ("model", "data"):
        try:
            module, _, kind = config[name]["class_path"].rpartition(".")
            found = getattr(import_module(module), kind)
        except (AttributeError, ImportError, KeyError, TypeError, ValueError):
            continue
        _check_arguments(config[name].get("init_args"), found, f"{name}.")
