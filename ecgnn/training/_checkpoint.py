"""Checkpoints, read without running any code that is stored in them."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import lightning
import torch

from ecgnn.basics.files import atomic, check_version
from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.training._base import CHECKPOINT_FORMAT, ExportableModule, with_present_names
from ecgnn.training._contract import is_ours, named, path_of
from ecgnn.training.shipped import checkpoint_path

_MODULES = {
    "context": "ContextModule", "locator": "LocatorModule", "gmf": "GMFLabelModule",
    "beats": "BeatClassModule",
}  # fmt: skip
_NETWORKS = {f"ecgnn.training.{name}": name for name in ("ContextNet", "SmallNet")}
# The arguments that no checkpoint may give.
_NAMING_CODE = ("network", "loss", "compile", "distil_from")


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
    if checkpoint["ecgnn"]["format"] == 1:
        checkpoint["state_dict"] = with_present_names(checkpoint.get("state_dict", {}))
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


def save_checkpoint(
    network: torch.nn.Module, path: PathLike, network_args: dict[str, Any] | None = None
) -> Path:
    """Save what you trained in a loop of your own, so that `export` and ``init_from`` take it.

    Parameters
    ----------
    network : torch.nn.Module
        A network that keeps the contract of docs/own-network.md, or one of ecgnn's modules.
    path : path
        The file to write.
    network_args : dict, optional
        The arguments with which the network's class makes it, if it needs any.

    Returns
    -------
    Path
        That file.
    """
    from ecgnn.training import ContextModule

    if not isinstance(network, ExportableModule):
        network = ContextModule(network=network, network_args=network_args)
    write_checkpoint(network, Path(path))
    return Path(path)


def _load_weights(module: ExportableModule, checkpoint: dict[str, Any], path: PathLike) -> None:
    try:
        # A loss may have weights of its own, which are no part of the model.
        of_loss = {k: x for k, x in module.state_dict().items() if k.startswith("loss.")}
        weights = {k: x for k, x in checkpoint["state_dict"].items() if not k.startswith("loss.")}
        module.load_state_dict(weights | of_loss)
    except (KeyError, RuntimeError) as error:
        raise InputError(
            f"The weights in {path} do not fit this model. It was saved as a "
            f"{checkpoint['ecgnn'].get('kind')} model with {checkpoint['ecgnn'].get('settings')}."
        ) from error


def _stored_classes(stored: dict[str, Any]) -> dict[str, str]:
    """Format 1 names none, and is taken to be of this package's."""
    usual = {"module": f"ecgnn.training.{_MODULES.get(stored.get('kind', ''))}"}
    usual |= {"network": "ecgnn.training.ContextNet"} if stored.get("kind") == "context" else {}
    return usual | {role: str(path) for role, path in dict(stored.get("classes", {})).items()}


def _is(kind: type, stored: str) -> bool:
    """A class of a script is known by its own name alone, for the script was `__main__`."""
    script = f"__main__.{kind.__qualname__}"
    same_name = stored.endswith(f".{kind.__qualname__}") and not is_ours(stored)
    return stored in (path_of(kind), script) or (path_of(kind) == script and same_name)


def _check_network(module: ExportableModule, stored: dict[str, Any], path: PathLike) -> None:
    saved = _stored_classes(stored).get("network")
    network = getattr(module, "net", None)
    if saved and module.kind == "context" and "classes" in stored and not _is(type(network), saved):
        raise InputError(
            f"{path} holds the weights of {saved}, not of {path_of(type(network))}. Name that "
            "network, or start from random weights with init_from=null."
        )


def stored_layout(path: PathLike, class_path: str) -> dict[str, Any]:
    """The settings that a module of `class_path` needs in order to take a checkpoint's weights."""
    stored, kind = read_checkpoint(path)["ecgnn"], named(class_path)
    if getattr(kind, "kind", None) != stored.get("kind"):
        return {}
    parameters, layout = inspect.signature(kind).parameters, (*kind._layout, "network_args")
    takes_any = any(x.kind == x.VAR_KEYWORD for x in parameters.values())
    settings = {key: x for key, x in stored.get("settings", {}).items() if key in layout}
    if "network_args" in settings and (network := _stored_classes(stored)["network"]) in _NETWORKS:
        settings["network"] = network
    return {key: x for key, x in settings.items() if takes_any or key in parameters}


def _is_head(module: ExportableModule, weight: str) -> bool:
    return module.kind == "context" and weight.startswith("head.")


def start_from(module: ExportableModule, path: PathLike) -> set[str]:
    """Give `module` the weights of a checkpoint, for fine-tuning, and return their names.

    Optional parts that the checkpoint lacks keep their random weights.
    """
    checkpoint = read_checkpoint(path)
    _check_network(module, checkpoint["ecgnn"], path)
    fresh = {k: v for k, v in module.state_dict().items() if k.startswith(module._optional)}
    # A head has learnt from the network as it was.
    stored = {k: x for k, x in checkpoint.get("state_dict", {}).items() if not _is_head(module, k)}
    weights = fresh | stored
    _load_weights(module, checkpoint | {"state_dict": weights}, path)
    return set(checkpoint["state_dict"])


def _arguments(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    """What to make the module with. A subclass of the user's gets what it was first given."""
    parameters = inspect.signature(kind.__init__).parameters  # type: ignore[misc]
    takes_any = any(x.kind == x.VAR_KEYWORD for x in parameters.values())
    arguments = stored["settings"]
    if not is_ours(path_of(kind)):
        arguments = {k: x for k, x in arguments.items() if takes_any} | stored.get("arguments", {})
    return {name: value for name, value in arguments.items() if name not in _NAMING_CODE}


def load_checkpoint(path: PathLike, network: Any = None) -> ExportableModule:
    """The Lightning module stored in a checkpoint, read without running any code in it.

    A class outside ecgnn is imported only if you name it, never because the checkpoint does.

    Parameters
    ----------
    path : path
        A checkpoint from `train`, or the name of a shipped one such as ``context``.
    network : class, name, network, or a sequence of them, optional
        The classes of your own that it was trained with: its network, such as ``mine.Plain``, and
        any subclass of the module. Any other class is refused.

    Returns
    -------
    lightning.LightningModule
        The module, on the CPU and in evaluation mode.
    """
    from ecgnn import training

    checkpoint = read_checkpoint(checkpoint_path(path))
    stored = checkpoint["ecgnn"]
    if stored.get("kind") not in _MODULES:
        raise InputError(f"{path} describes a model that ecgnn does not know: {stored.get('kind')}")
    saved, given = _stored_classes(stored), {}
    several = isinstance(network, Sequence) and not isinstance(network, str)
    for own in map(named, network if several else [] if network is None else [network]):
        kind = own if isinstance(own, type) else type(own)
        role = "module" if issubclass(kind, ExportableModule) else "network"
        if "classes" in stored and not _is(kind, saved.get(role, "")):
            raise InputError(
                f"{path} was trained with {' and '.join(saved.values())}, not {path_of(kind)}."
            )
        given[role] = own
    # A module of the user's may make its own network.
    for role, name in saved.items():
        if not is_ours(name) and role not in given and "module" not in given:
            raise InputError(
                f"{path} was trained with {name}, and ecgnn imports no class because a checkpoint "
                f"names it. If you trust that code, give --network {name} (network= in Python)."
            )
    is_findings = saved["module"] == "ecgnn.training.FindingsModule"
    ours = "FindingsModule" if is_findings else _MODULES[stored["kind"]]
    kind = given.get("module", getattr(training, ours))
    try:
        arguments = _arguments(kind, stored)
        if "network_args" in arguments and is_ours(saved["network"]):
            arguments["network"] = getattr(training, _NETWORKS[saved["network"]])
        if "network" in given and ("network_args" in arguments or "module" in given):
            arguments["network"] = given["network"]
        module: ExportableModule = kind(**arguments)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} does not fit {path_of(kind)}: {error}") from error
    _check_network(module, stored, path)
    _load_weights(module, checkpoint, path)
    return module.eval()
