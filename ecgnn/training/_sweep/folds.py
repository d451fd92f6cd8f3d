"""Training one fold of a trial, in this process or in a child.

Lightning's DDP starts its further ranks by running the whole command again. A fold on several
devices therefore gets a process whose whole command is that fold: this module, run as a script.
Its ranks then share one trial, and only the sweep's own process knows the study.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lightning.pytorch.cli import LightningCLI
from lightning.pytorch.strategies import ParallelStrategy

from ecgnn.basics.files import write_json
from ecgnn.errors import InputError
from ecgnn.training._callbacks import Diverged
from ecgnn.training._checkpoint import write_checkpoint
from ecgnn.training._contained import contained, reason
from ecgnn.training._run import build, fit
from ecgnn.training._sweep.curves import Curve, RecordCurve
from ecgnn.training._sweep.reruns import DIED
from ecgnn.training.config import Config, with_overrides

Scores = dict[str, float]
_POLL_SECONDS = 0.05
_EXIT_SECONDS = 30


class BadSweep(InputError):
    """A fault that every trial would meet, so that it ends the sweep."""


class Died(InputError):
    """The child process ended in the middle of a fold."""


@dataclass
class Fold:
    """One training. It fills `curve` even if it fails, and saves its weights in `checkpoint`."""

    config: Config
    checkpoint: Path | None = None
    curve: Curve = field(default_factory=list)


def _built(fold: Fold) -> LightningCLI:
    quiet = {"logger": False, "enable_progress_bar": False}
    return build(fold.config, quiet, [RecordCurve(fold.curve)])


def _fitted(cli: LightningCLI, fold: Fold) -> Scores:
    scores = fit(cli)
    if fold.checkpoint and cli.trainer.is_global_zero:
        write_checkpoint(cli.model, fold.checkpoint)
    return {name: float(value) for name, value in cli.trainer.callback_metrics.items()} | scores


def fit_fold(fold: Fold) -> Scores:
    """Train on the devices that the config names, and return what the model logged."""
    cli = _built(fold)
    strategy = cli.trainer.strategy
    if not isinstance(strategy, ParallelStrategy) or cli.trainer.world_size == 1:
        return _fitted(cli, fold)
    cluster = strategy.cluster_environment
    if cli.trainer.num_nodes > 1 or (cluster and cluster.creates_processes_externally):
        raise BadSweep(
            "A sweep starts the processes for its devices itself, on one machine. Run it once on "
            "each machine, without torchrun or srun, and share the study with --storage."
        )
    with Child({}) as child:
        return child.fit_fold(fold)


class Child:
    """A process that trains fold after fold with `overrides`, and is replaced if it dies."""

    def __init__(self, overrides: Config) -> None:
        self._overrides = overrides
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> "Child":
        return self

    def __exit__(self, *error: object) -> None:
        if self._process is not None:
            with suppress(subprocess.TimeoutExpired):
                self._process.communicate(timeout=_EXIT_SECONDS)  # it ends when its input does
            self.kill()

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def fit_fold(self, fold: Fold) -> Scores:
        if self._process is None or self._process.poll() is not None:
            # The child must find the modules that this process would, and no others.
            path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__],
                stdin=subprocess.PIPE,
                bufsize=0,
                env=os.environ | {"PYTHONPATH": path, "PYTHONSAFEPATH": "1"},
            )
        assert self._process.stdin is not None
        with tempfile.TemporaryDirectory() as folder:
            task = {
                "config": with_overrides(fold.config, self._overrides),
                "checkpoint": fold.checkpoint and str(fold.checkpoint),
            }
            write_json(Path(folder, "task.json"), task)
            self._process.stdin.write(json.dumps(folder).encode() + b"\n")
            file = Path(folder, "answer.json")
            while not file.exists() and self._process.poll() is None:
                time.sleep(_POLL_SECONDS)
            if not file.exists():
                raise Died(DIED)
            answer = json.loads(file.read_bytes())
        fold.curve += answer["curve"]
        if "error" in answer:
            raise (Diverged if answer["diverged"] else InputError)(answer["error"])
        return {name: float(text) for name, text in answer["scores"].items()}


@contained()
def _answer(folder: Path, first_rank: bool) -> None:
    sys.argv[1:] = [str(folder)]  # what Lightning starts the further ranks with
    task = json.loads((folder / "task.json").read_bytes())
    fold = Fold(task["config"], task["checkpoint"] and Path(task["checkpoint"]))
    answer: dict[str, Any]
    try:
        scores = _fitted(_built(fold), fold)
        answer = {"scores": {name: repr(value) for name, value in scores.items()}}
    except Exception as error:
        if not first_rank and not isinstance(error, InputError):
            raise  # the other ranks may be waiting for this one, and Lightning then ends them
        answer = {"error": reason(error), "diverged": isinstance(error, Diverged)}
    if first_rank:
        write_json(folder / "answer.json", answer | {"curve": fold.curve})


if __name__ == "__main__":
    if sys.argv[1:]:
        _answer(Path(sys.argv[1]), first_rank=False)
    else:
        for line in sys.stdin:
            _answer(Path(json.loads(line)), first_rank=True)
