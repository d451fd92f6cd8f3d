"""The configs and checkpoints that come with the package, by name. This needs no torch."""

from pathlib import Path

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError


def _folder(name: str) -> Path:
    """A wheel has the folder beside this file, and a clone at its top."""
    packaged = Path(__file__).with_name(name)
    return packaged if packaged.is_dir() else Path(__file__).parents[2] / name


def shipped_configs() -> dict[str, Path]:
    """Each shipped config by its name, such as ``fine-tune`` or ``sweeps/locator``."""
    folder = _folder("configs")
    paths = sorted(folder.rglob("*.yaml"), key=lambda path: (len(path.parts), path))
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in paths}


def listed_configs() -> list[str]:
    """The names of those to start from. The stages of release 0.2's network only still resolve."""
    return [name for name in shipped_configs() if "stage" not in name]


def config_path(config: PathLike, folder: Path = Path()) -> Path:
    """The file `config`, relative to `folder`, or else the shipped config of that name."""
    if (folder / config).is_file():
        return folder / config
    if shipped := shipped_configs().get(Path(config).as_posix()):
        return shipped
    raise InputError(
        f"The config {folder / config} does not exist. Give a YAML file, or a name such as "
        "fine-tune: `ecgnn config` lists them."
    )


def checkpoint_path(checkpoint: PathLike) -> Path:
    """The file `checkpoint`, or else the shipped checkpoint of that name."""
    if Path(checkpoint).is_file():
        return Path(checkpoint)
    shipped = {path.parent.name: path for path in _folder("checkpoints").glob("*/model.ckpt")}
    if str(checkpoint) in shipped:
        return shipped[str(checkpoint)]
    raise InputError(
        f"The checkpoint {checkpoint} does not exist. Give a file from `ecgnn train`, or the "
        f"name of a shipped one: {', '.join(sorted(shipped))}."
    )
