"""Training configs: LightningCLI's YAML, with a format version and inheritance."""

import copy
import os
from collections.abc import Mapping
from itertools import takewhile
from pathlib import Path
from typing import Any

import yaml

from ecgnn.basics.files import check_version, write_text
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.text import read_text
from ecgnn.training.shipped import config_path

CONFIG_FORMAT = 1
Config = dict[str, Any]


def _merged(base: Config, changes: Config) -> Config:
    merged = dict(base)
    for key, value in changes.items():
        both = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both else value
    return merged


def load_config(path: PathLike, _children: tuple[Path, ...] = ()) -> Config:
    """Read a YAML config, or a shipped one by name.

    Its ``extends`` key names another whose values are the defaults.
    """
    path = config_path(path, _children[-1].parent if _children else Path())
    file = path.resolve()
    if file in _children:
        raise InputError(f"{path} extends itself.")
    try:
        config = yaml.safe_load(read_text(path))
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} must hold a YAML mapping, as those of `ecgnn config` do.")
    check_version(config.setdefault("version", 1), CONFIG_FORMAT, str(path))
    if "extends" not in config:
        return config
    return _merged(load_config(str(config.pop("extends")), (*_children, file)), config)


def copy_config(name: PathLike, out: PathLike | None = None) -> Path:
    """Write a shipped config, whole in one file, to `out` or to ``<name>.yaml``."""
    source = config_path(name)
    target = Path(out or source.name)
    if target.is_dir():
        target /= source.name
    if target.exists():
        raise InputError(f"{target} exists already. Remove it, or choose another --out.")
    text = read_text(source)
    if "extends" in yaml.safe_load(text):
        heading = takewhile(lambda line: line.startswith("#"), text.splitlines(keepends=True))
        text = "".join(heading) + yaml.safe_dump(load_config(source), sort_keys=False)
    write_text(target, text)
    return target


def with_overrides(config: Config, overrides: Mapping[str, Any]) -> Config:
    """A copy with dotted keys set. ``model.x`` and ``data.x`` reach into ``init_args``."""
    config = copy.deepcopy(config)
    for key, value in overrides.items():
        *parents, last = key.split(".")
        if parents[:1] in (["model"], ["data"]):
            if (*parents, last)[1] not in ("init_args", "class_path"):
                parents.insert(1, "init_args")
        section = config
        for name in parents:
            if not isinstance(section.get(name), dict):
                section[name] = {}
            section = section[name]
        section[last] = os.fspath(value) if isinstance(value, os.PathLike) else value
    check_version(config.get("version", 1), CONFIG_FORMAT, "The config")
    return config


def teacher_config(config: Config) -> Config:
    """The config of the run that comes first: this one, changed by its ``teacher`` section."""
    if not isinstance(config["teacher"], dict):
        raise InputError("`teacher` must hold the settings in which the teacher's run differs.")
    return _merged({key: x for key, x in config.items() if key != "teacher"}, config["teacher"])


def experiment(config: Config) -> Config:
    """The model and data of a config, without the settings that differ between machines."""
    same = with_overrides(config, {"data.root": None, "data.workers": None})
    return {key: same.get(key) for key in ("model", "data")}


def parse_overrides(words: list[str]) -> dict[str, Any]:
    """``--key value``, ``--key=value`` and ``key=value`` pairs, with YAML values."""
    overrides, rest = {}, iter(words)
    for word in rest:
        key, equals, value = word.removeprefix("--").partition("=")
        text = value if equals else next(rest, None)
        if text is None:
            raise InputError(f"{word} needs a value, as in trainer.max_epochs=2.")
        try:
            overrides[key] = yaml.safe_load(text)
        except yaml.YAMLError as error:
            raise InputError(f"The value of {key} is not valid YAML: {text}") from error
    return overrides
