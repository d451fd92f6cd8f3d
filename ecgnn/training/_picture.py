"""A picture of a few validation beats with their marks, for the run's folder and its loggers."""

from pathlib import Path
from typing import Any

import numpy as np
from lightning.pytorch.callbacks import Callback
from lightning.pytorch.loggers import MLFlowLogger, TensorBoardLogger
from matplotlib.figure import Figure

from ecgnn.basics.files import atomic
from ecgnn.training._scores import Marked

_BEATS, _MARGIN_S = 4, 0.12
_NAME = "marks"


def draw_marks(marked: Marked, title: str) -> Figure:
    """The beats whose reference is most complete, from all over the trace."""
    assert marked.trace is not None
    figure = Figure((10, 5), dpi=90, layout="constrained")
    known = (~np.isnan(marked.reference)).sum(axis=1)
    rows = np.flatnonzero((known == known.max(initial=0)) & (known > 0))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, min(_BEATS, len(rows))).astype(int))]
    for number, row in enumerate(rows, 1):
        found, reference = marked.found[row], marked.reference[row]
        start = max(int(np.nanmin([found, reference]) - _MARGIN_S * marked.fs), 0)
        trace = marked.trace[start : int(np.nanmax([found, reference]) + _MARGIN_S * marked.fs)]
        found, reference = ((x - start) * 1000 / marked.fs for x in (found, reference))
        axes = figure.add_subplot(2, 2, number, xlabel="ms", ylabel="mV")
        axes.plot(np.arange(len(trace)) * 1000 / marked.fs, trace, "k", linewidth=0.9)
        low, middle, high = np.linspace(trace.min(), trace.max(), 3)
        axes.vlines(reference, low, middle, "tab:blue", label="labels")
        axes.vlines(found, middle, high, "tab:orange", label="network")
        if number == 1:
            axes.legend(loc="upper right")
    figure.suptitle(title)
    return figure


class Pictures(Callback):
    """After each validation, replaces the picture in `folder` and hands it to the loggers."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def on_validation_end(self, trainer: Any, module: Any) -> None:
        marked: Marked | None = module._shown
        if marked is None or marked.trace is None or not trainer.is_global_zero:
            return
        epoch, path = trainer.current_epoch + 1, self.folder / f"{_NAME}.png"
        figure = draw_marks(marked, f"Validation beats after epoch {epoch}")
        with atomic(path) as scratch:
            figure.savefig(scratch, format="png")
        for logger in trainer.loggers:
            if isinstance(logger, TensorBoardLogger):
                logger.experiment.add_figure(_NAME, figure, trainer.global_step, close=False)
            elif isinstance(logger, MLFlowLogger):
                logger.experiment.log_artifact(logger.run_id, str(path), f"epoch-{epoch}")
            elif hasattr(logger, "log_image"):  # as those of Weights & Biases
                logger.log_image(_NAME, [str(path)], trainer.global_step)
