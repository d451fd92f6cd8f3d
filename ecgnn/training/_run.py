"""One training run: build it from a config, resume it, and record what it used."""

import json
import sys
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentError
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import (
    Callback,
    EarlyStopping,
    LearningRateMonitor,
    RichProgressBar,
)
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger
from torch import distributed

from ecgnn.basics.files import atomic, write_json
from ecgnn.basics.terminal import note
from ecgnn.basics.types import PathLike
from ecgnn.datasets.base import RecordDataModule
from ecgnn.datasets.lessons import CLASSIFIER, Lesson
from ecgnn.datasets.loader import idle_cores
from ecgnn.errors import InputError
from ecgnn.training._base import ExportableModule
from ecgnn.training._callbacks import (
    Best,
    Hyperparameters,
    Pictures,
    ProgressLines,
    Resumable,
    RunFiles,
    StopIfDiverged,
    announced,
    validation_scores,
)
from ecgnn.training._checkpoint import (
    load_checkpoint,
    read_checkpoint,
    start_from,
    stored_layout,
    write_checkpoint,
)
from ecgnn.training._contained import contained
from ecgnn.training._contract import look_in_working_folder
from ecgnn.training._export import export, exported
from ecgnn.training._keys import OWN_KEYS, check_keys
from ecgnn.training._lessons import plan, say_plan
from ecgnn.training._scores import is_better_higher
from ecgnn.training.config import Config, experiment, load_config, teacher_config, with_overrides
from ecgnn.training.shipped import checkpoint_path

_MOST_THREADS = 4  # networks this small gain nothing from more


class _Cli(LightningCLI):
    lessons: list[Lesson]

    def before_instantiate_classes(self) -> None:
        """Give the model the settings that follow from the data, such as a locator's window."""
        data = self.config["data"]
        module, _, name = data.class_path.rpartition(".")
        arguments = data.init_args.as_dict() if "init_args" in data else {}
        for key, value in (
            getattr(import_module(module), name)(**arguments).model_settings().items()
        ):
            self.config[f"model.init_args.{key}"] = value


def _choosing(config: Config) -> list[Callback]:
    """The callbacks of `monitor` and `patience`."""
    metric, patience = config.get("monitor"), config.get("patience")
    if patience is not None and not (metric and isinstance(patience, int) and patience > 0):
        raise InputError(
            "`patience` is a number of epochs, and needs a `monitor` such as val_mae_ms."
        )
    if not metric:
        return []
    mode = "max" if is_better_higher(str(metric)) else "min"
    return [
        Best(str(metric)),
        *([EarlyStopping(metric, 0, patience, mode=mode)] if patience else []),
    ]


def fit(cli: LightningCLI, resume_from: Path | None = None) -> dict[str, float]:
    """Train, and return the validation scores of the weights that the model is left with."""
    cli.trainer.fit(cli.model, cli.datamodule, ckpt_path=resume_from, weights_only=True)
    scores = validation_scores(cli.trainer)
    for callback in cli.trainer.callbacks:  # type: ignore[attr-defined]
        if isinstance(callback, Best) and callback.kept:
            cli.model.load_state_dict(callback.kept["weights"])
            scores = callback.kept["scores"]
    return {**scores, **cli.model._conclude(cli.datamodule)}


def _with_network_by_name(config: Config) -> Config:
    """Lightning's ``class_path`` and ``init_args`` as a name and arguments, which can be saved."""
    model = config.get("model")
    network = (model.get("init_args") or {}).get("network") if isinstance(model, dict) else None
    if not isinstance(network, dict):
        return config
    name, arguments = network.get("class_path"), network.get("init_args")
    return with_overrides(config, {"model.network": str(name), "model.network_args": arguments})


def _named_classes(config: Config) -> list[str]:
    """The module and any network that a config names."""
    model = _with_network_by_name(config)["model"]
    return [
        name for name in (model["class_path"], model.get("init_args", {}).get("network")) if name
    ]


def build(config: Config, defaults: dict[str, Any], callbacks: Sequence[Callback]) -> _Cli:
    """The seeded trainer, model and data module of a config. Call it inside `contained`."""
    if config.get("teacher"):
        raise InputError(
            "Only `ecgnn train` makes a config's teacher. Train it once, then set teacher=null, "
            "and name its files in init_from and data.teachers."
        )
    look_in_working_folder()
    config = _with_network_by_name(config)
    check_keys(config)
    # Threads that must share a core wait for each other at every step: far slower than one alone.
    unhindered = min(max(idle_cores() // 2, 1), _MOST_THREADS, torch.get_num_threads())
    torch.set_num_threads(int(config.get("threads") or unhindered))
    given = str((config.get("trainer") or {}).get("callbacks"))
    model = config.get("model")
    start = checkpoint_path(str(config["init_from"])) if config.get("init_from") else None
    if start and isinstance(model, dict):
        layout = stored_layout(start, str(model.get("class_path")))
        config = config | {"model": model | {"init_args": layout | (model.get("init_args") or {})}}
    try:
        cli = _Cli(
            ExportableModule,
            RecordDataModule,
            subclass_mode_model=True,
            subclass_mode_data=True,
            save_config_callback=None,
            seed_everything_default=0,
            auto_configure_optimizers=False,
            trainer_defaults={
                "max_epochs": 1,
                "num_sanity_val_steps": 0,
                "enable_model_summary": False,
                "enable_checkpointing": "ModelCheckpoint" in given,
                "callbacks": [StopIfDiverged(), *_choosing(config), *callbacks],
                **defaults,
            },
            parser_kwargs={"exit_on_error": False},
            args={key: value for key, value in config.items() if key not in OWN_KEYS},
            run=False,
        )
    except InputError:
        raise
    except (ArgumentError, ValueError, MisconfigurationException) as error:
        raise InputError(f"The config is not valid: {' '.join(str(error).split())}") from error
    taken = start_from(cli.model, start) if start else set()
    cli.lessons = plan(cli.model, cli.datamodule, taken, bool(config.get("classifier")))
    return cli


def _check_same_run(folder: Path, settings: Config) -> None:
    before = load_config(folder / "config.yaml")
    same_seed = before.get("seed_everything") == settings.get("seed_everything")
    if not same_seed or experiment(before) != experiment(settings):
        raise InputError(
            f"{folder} holds a run with other settings. Choose another --out, or pass "
            "--restart to replace it."
        )


@contained()
def train(
    config: PathLike,
    out: PathLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    restart: bool = False,
) -> Path:
    """Train a model from a YAML config.

    A run that is already in `out` resumes from its last finished epoch. A config with a
    ``teacher`` trains that first, into the folder ``teacher`` of `out`.

    Parameters
    ----------
    config : path or str
        A YAML file, or the name of a shipped config such as ``fine-tune``.
    out : path, optional
        The run's folder. The default is ``runs/<config name>``.
    overrides : mapping, optional
        Values that replace the config's, by dotted key: ``{"trainer.max_epochs": 2}``.
    restart : bool
        Start over instead of resuming.

    Returns
    -------
    Path
        The final checkpoint, ``model.ckpt`` in the run's folder.

    Raises
    ------
    InputError
        If the config is not valid, `out` holds another run, or the training diverges.
    """
    settings = with_overrides(load_config(config), overrides or {})
    return _run(settings, Path(out or Path("runs") / Path(config).stem), restart)


def _with_teacher(settings: Config, folder: Path, restart: bool) -> Config:
    """Train the config's teacher, unless that is done, and return the settings that use it."""
    own, model = teacher_config(settings), folder / "model.onnx"
    if restart or not (folder / "model.ckpt").exists():
        _run(own, folder, restart, model)
    else:
        _check_same_run(folder, own)
        if not model.exists():
            export(folder / "model.ckpt", model, network=_named_classes(own))
    changes = {"init_from": folder / "model.ckpt", "data.teachers": [str(model)]}
    return with_overrides(settings, changes) | {"teacher": None}


def _hyperparameters(cli: LightningCLI, settings: Config) -> dict[str, Any]:
    """Every setting with its default, by the key that overrides it."""
    flat = {key: settings.get(key) for key in ("seed_everything", "init_from", "monitor")}
    flat |= {f"trainer.{key}": cli.config.trainer[key] for key in ("max_epochs", "precision")}
    for section in ("model", "data"):
        flat[f"{section}.class_path"] = cli.config[section].class_path
        arguments = cli.config[section].as_dict().get("init_args", {})
        flat |= {f"{section}.{key}": value for key, value in arguments.items()}
    return dict(json.loads(json.dumps(flat, default=str)))


def _run(
    settings: Config, folder: Path, restart: bool, onnx: Path | None = None, says_plan: bool = True
) -> Path:
    last = folder / "last.ckpt"
    resume = last.exists() and not restart
    if resume:
        read_checkpoint(last)
    is_finished = (folder / "model.ckpt").exists() and (folder / "config.yaml").exists()
    if resume or (is_finished and not restart):
        _check_same_run(folder, settings)
    callbacks: list[Callback] = [
        RunFiles(settings, folder, resume),
        Resumable(last),
        Pictures(folder),
    ]
    show = settings.get("trainer", {}).get("enable_progress_bar", sys.stderr.isatty())
    callbacks.append(RichProgressBar(console_kwargs={"stderr": True}) if show else ProgressLines())
    if settings.get("teacher"):
        settings = _with_teacher(settings, folder / "teacher", restart)
    cli = build(settings, {"default_root_dir": str(folder), "enable_progress_bar": show}, callbacks)
    trainer = cli.trainer
    if "logger" not in settings.get("trainer", {}):
        # Each start gets its own version folder, so resuming never overwrites a log.
        trainer.loggers = [CSVLogger(folder, "csv"), TensorBoardLogger(folder, "tensorboard")]
    if trainer.loggers:
        logs = Hyperparameters(_hyperparameters(cli, settings)), LearningRateMonitor("step")
        trainer.callbacks += logs  # type: ignore[attr-defined]
    if trainer.is_global_zero and says_plan:
        say_plan(cli.datamodule, cli.lessons)
    with announced("Preparing the data") if trainer.is_global_zero else nullcontext():
        cli.datamodule.setup("fit")
    for warning in cli.datamodule._warnings if trainer.is_global_zero else ():
        note(f"Warning: {warning}")
    scores = fit(cli, last if resume else None)
    teaches_beats = any(CLASSIFIER in lesson.teaches for lesson in cli.lessons)
    if settings.get("classifier") and teaches_beats and cli.model.kind == "context":
        if distributed.is_available() and distributed.is_initialized():
            distributed.destroy_process_group()  # the first process goes on alone
        if not trainer.is_global_zero:
            return folder / "model.ckpt"
        scores |= _train_classifier(cli, settings, folder / "classifier")
    if trainer.is_global_zero:
        write_checkpoint(cli.model, folder / "model.ckpt")
        cli.model._report(folder)
        if scores:
            write_json(folder / "metrics.json", scores)
        if onnx:
            export(folder / "model.ckpt", onnx, network=_named_classes(settings))
    trainer.strategy.barrier()  # no device goes on before those files are there
    return folder / "model.ckpt"


def _train_classifier(cli: _Cli, settings: Config, folder: Path) -> dict[str, float]:
    """Fine-tune the beat classifier on what the new network finds, and give it to that network."""
    network, own, data = folder / "network.onnx", cli.datamodule._own, cli.datamodule
    with atomic(network) as scratch:
        scratch.write_bytes(exported(cli.model, "network", with_further=False))
    changes = {
        "data.folder": own.path, "data.labels": own.labels, "data.folder_fs": own.fs,
        "data.folder_group": own.group, "data.species": own.species, "data.model": network,
        "data.unlabelled": own.unlabelled, "data.fold": data.fold, "data.folds": data.folds,
        "seed_everything": data.seed,
    }  # fmt: skip
    if cli.model.classifier:
        write_checkpoint(cli.model.classifier, folder / "start.ckpt")
        changes["init_from"] = folder / "start.ckpt"
    config = with_overrides(load_config(str(settings["classifier"])), changes)
    checkpoint = _run(config, folder, restart=True, says_plan=False)
    cli.model._carry(load_checkpoint(checkpoint))
    metrics = folder / "metrics.json"
    scores = json.loads(metrics.read_bytes()) if metrics.exists() else {}
    return {name.replace("val_", "val_classifier_"): value for name, value in scores.items()}
