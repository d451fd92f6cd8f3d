"""Checkpoints, read without running any code that is stored in them."""

from pathlib import Path
from typing import Any

import lightning
import torch

from ecgnn.basics.files import atomic, check_version
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.training._base import CHECKPOINT_FORMAT, ExportableModule


def read_checkpoint(path: PathLike) -> dict[str, Any]:
    if not Path(path).is_file():
        raise InputError(f"The checkpoint {path} does not exist.")
    try:
        checkpoint = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or holds more than weights and plain values. "
            "ecgnn does not run code from checkpoints."
        ) from error
    if not isinstance(checkpoint, dict) or not isinstance(checkpoint.get("ecgnn"), dict):
        raise InputError(f"{path} is not a checkpoint of `ecgnn train`.")
    check_version(checkpoint["ecgnn"].get("format"), CHECKPOINT_FORMAT, str(path))
    return checkpoint


def write_checkpoint(module: ExportableModule, path: Path) -> None:
    """A Lightning checkpoint with the weights and settings, but no optimiser state."""
    checkpoint = {
        "state_dict": {name: x.cpu() for name, x in module.state_dict().items()},
        "pytorch-lightning_version": lightning.__version__,
        "hyper_parameters": module.settings,
    }
    module.on_save_checkpoint(checkpoint)
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save(checkpoint, file)


def _load_weights(module: ExportableModule, checkpoint: dict[str, Any], path: PathLike) -> None:
    try:
        module.load_state_dict(checkpoint["state_dict"])
    except (KeyError, RuntimeError) as error:
        raise InputError(
            f"The weights in {path} do not fit this model. It was saved as a "
            f"{checkpoint['ecgnn'].get('kind')} model with {checkpoint['ecgnn'].get('settings')}."
        ) from error


def stored_layout(path: PathLike, class_path: str) -> dict[str, Any]:
    """The settings that a module of `class_path` needs in order to take a checkpoint's weights."""
    module = load_checkpoint(path)
    if class_path.rpartition(".")[2] != type(module).__name__:
        return {}
    return {name: module.settings[name] for name in module._layout}


def start_from(module: ExportableModule, path: PathLike) -> set[str]:
    """Give `module` the weights of a checkpoint, for fine-tuning, and return their names.

    Optional parts that the checkpoint lacks keep their random weights.
    """
    checkpoint = read_checkpoint(path)
    fresh = {k: v for k, v in module.state_dict().items() if k.startswith(module._optional)}
    weights = fresh | checkpoint.get("state_dict", {})
    _load_weights(module, checkpoint | {"state_dict": weights}, path)
    return set(checkpoint["state_dict"])


def load_checkpoint(path: PathLike) -> ExportableModule:
    """The Lightning module stored in a checkpoint, read without running any code in it.

    Parameters
    ----------
    path : path
        A checkpoint from `train`.

    Returns
    -------
    lightning.LightningModule
        The module, on the CPU and in evaluation mode.
    """
    from ecgnn import training

    classes = {
        "context": "ContextModule",
        "locator": "LocatorModule",
        "gmf": "GMFLabelModule",
        "beats": "BeatClassModule",
    }
    checkpoint = read_checkpoint(path)
    stored = checkpoint["ecgnn"]
    try:
        module: ExportableModule = getattr(training, classes[stored["kind"]])(**stored["settings"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} describes a model that ecgnn does not know: {error}") from error
    _load_weights(module, checkpoint, path)
    return module.eval()
