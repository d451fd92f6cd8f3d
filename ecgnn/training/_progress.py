"""Progress for a log file, where a bar would be clutter."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import LightningModule
from lightning.pytorch.callbacks import Callback

SILENCE_S = 20  # the longest between two lines


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


@contextmanager
def announced(work: str) -> Iterator[None]:
    """Say what is being done, and say it again for as long as it lasts."""
    done, began = threading.Event(), time.monotonic()

    def repeat() -> None:
        while not done.wait(SILENCE_S):
            _say(f"{work}: {time.monotonic() - began:.0f} s so far")

    _say(work)
    thread = threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


class ProgressLines(Callback):
    """A line for the first batch, for each epoch, and between them if they are far apart."""

    def __init__(self) -> None:
        self._said = -float("inf")

    def _line(self, trainer: Any, text: str) -> None:
        self._said = time.monotonic()
        if trainer.is_global_zero:
            _say(f"Epoch {trainer.current_epoch + 1} of {trainer.max_epochs}{text}")

    def on_train_batch_end(
        self, trainer: Any, module: LightningModule, outputs: Any, batch: Any, index: int
    ) -> None:
        if time.monotonic() - self._said > SILENCE_S:
            self._line(trainer, f", batch {index + 1} of {trainer.num_training_batches}")

    def on_train_epoch_end(self, trainer: Any, module: LightningModule) -> None:
        scores = (f"{name} {x:.4g}" for name, x in trainer.progress_bar_metrics.items())
        self._line(trainer, f": {', '.join(scores)}")
