"""One training run: build it from a config, resume it, and record what it used."""

import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import torch
from jsonargparse import ArgumentError
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Callback, RichProgressBar
from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.loggers import CSVLogger, TensorBoardLogger

from ecgnn._files import write_json
from ecgnn._types import PathLike
from ecgnn.datasets.base import RecordDataModule
from ecgnn.errors import InputError
from ecgnn.training._base import ExportableModule
from ecgnn.training._callbacks import EpochLines, Resumable, RunFiles, StopIfDiverged
from ecgnn.training._checkpoint import read_checkpoint, start_from, stored_layout, write_checkpoint
from ecgnn.training._contained import contained
from ecgnn.training._export import export
from ecgnn.training.config import Config, experiment, load_config, teacher_config, with_overrides
from ecgnn.training.shipped import checkpoint_path

_OWN_KEYS = ("version", "init_from", "threads", "sweep", "teacher")


class _Cli(LightningCLI):
    def before_instantiate_classes(self) -> None:
        """Give the model the settings that follow from the data, such as a locator's window."""
        data = self.config["data"]
        module, _, name = data.class_path.rpartition(".")
        arguments = data.init_args.as_dict() if "init_args" in data else {}
        for key, value in (
            getattr(import_module(module), name)(**arguments).model_settings().items()
        ):
            self.config[f"model.init_args.{key}"] = value


def build(config: Config, defaults: dict[str, Any], callbacks: Sequence[Callback]) -> LightningCLI:
    """The seeded trainer, model and data module of a config. Call it inside `contained`."""
    if config.get("teacher"):
        raise InputError(
            "Only `ecgnn train` makes a config's teacher. Train it once, then set teacher=null, "
            "and name its files in init_from and data.teachers."
        )
    if config.get("threads"):
        torch.set_num_threads(int(config["threads"]))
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
                "enable_checkpointing": False,
                "callbacks": [StopIfDiverged(), *callbacks],
                **defaults,
            },
            parser_kwargs={"exit_on_error": False},
            args={key: value for key, value in config.items() if key not in _OWN_KEYS},
            run=False,
        )
    except InputError:
        raise
    except (ArgumentError, ValueError, MisconfigurationException) as error:
        raise InputError(f"The config is not valid: {' '.join(str(error).split())}") from error
    if start:
        start_from(cli.model, start)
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
            export(folder / "model.ckpt", model)
    changes = {"init_from": folder / "model.ckpt", "data.teachers": [str(model)]}
    return with_overrides(settings, changes) | {"teacher": None}


def _run(settings: Config, folder: Path, restart: bool, onnx: Path | None = None) -> Path:
    last = folder / "last.ckpt"
    resume = last.exists() and not restart
    if resume:
        read_checkpoint(last)
        _check_same_run(folder, settings)
    callbacks: list[Callback] = [RunFiles(settings, folder, resume), Resumable(last)]
    show = settings.get("trainer", {}).get("enable_progress_bar", sys.stderr.isatty())
    callbacks.append(RichProgressBar(console_kwargs={"stderr": True}) if show else EpochLines())
    if settings.get("teacher"):
        settings = _with_teacher(settings, folder / "teacher", restart)
    cli = build(settings, {"default_root_dir": str(folder), "enable_progress_bar": show}, callbacks)
    trainer = cli.trainer
    if "logger" not in settings.get("trainer", {}):
        # Each start gets its own version folder, so resuming never overwrites a log.
        trainer.loggers = [CSVLogger(folder, "csv"), TensorBoardLogger(folder, "tensorboard")]
    trainer.fit(cli.model, cli.datamodule, ckpt_path=last if resume else None, weights_only=True)
    if trainer.is_global_zero:
        write_checkpoint(cli.model, folder / "model.ckpt")
        scores = {k: float(v) for k, v in trainer.callback_metrics.items() if k.startswith("val_")}
        if scores:
            write_json(folder / "metrics.json", scores)
        if onnx:
            export(folder / "model.ckpt", onnx)
    trainer.strategy.barrier()  # no device goes on before those files are there
    return folder / "model.ckpt"
