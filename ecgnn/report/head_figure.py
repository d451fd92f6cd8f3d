"""The figure of a head's outputs on held-out recordings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgnn.basics.types import Array
from ecgnn.io.databases.label_table import NUMBER, Target
from ecgnn.measure.paper import COLOURS

_MOST_PANELS, _PANELS_IN_A_ROW = 36, 4
_BIN_EDGES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9)  # of the probabilities, whose calibration is drawn
_TITLE_LETTERS = 28


def _square(axes: Any, title: str, x: str, y: str, limits: Sequence[float] = (0, 1)) -> None:
    axes.plot(limits, limits, color="0.7", linewidth=0.8, zorder=0)
    axes.set(xlabel=x, ylabel=y, aspect="equal")
    axes.set_title(title, fontsize=10, parse_math=False)


def _roc(axes: Any, target: Target, is_yes: Array, values: Array) -> None:
    cuts = np.append(np.inf, np.unique(np.append(values, target.threshold))[::-1])
    false, true = (
        1 - np.searchsorted(np.sort(values[own]), cuts) / max(own.sum(), 1)
        for own in (~is_yes, is_yes)
    )
    if is_yes.any() and not is_yes.all():
        axes.plot(false, true, color=COLOURS[0])
        axes.plot(*(x[cuts == target.threshold] for x in (false, true)), "o", color=COLOURS[1])
    title = f"{target.name[:_TITLE_LETTERS]}: {is_yes.sum()} cases"
    _square(axes, title, "1 − specificity", "Sensitivity")


def _calibration(axes: Any, labels: Array, values: Array) -> None:
    bins = np.digitize(values, _BIN_EDGES)
    means = np.array([[x[bins == i].mean() for i in np.unique(bins)] for x in (values, labels)])
    axes.plot(*means, "o-", color=COLOURS[0])
    _square(axes, "Calibration, all outputs", "Probability given", "Share of yes")


def plot_predictions(targets: Sequence[Target], labels: Array, values: Array, title: str) -> Figure:
    """A ROC curve with its threshold for each probability, and a scatter plot for each number."""
    known = ~np.isnan(labels + values)
    of_yes = known & np.array([target.kind != NUMBER for target in targets])
    shown = min(len(targets), _MOST_PANELS - 1)
    panels = shown + int(of_yes.any())
    rows, columns = -(-panels // _PANELS_IN_A_ROW), min(panels, _PANELS_IN_A_ROW)
    figure = Figure(figsize=(max(3 * columns, 4), 3 * rows + 0.3), layout="constrained")
    for place, target in enumerate(targets[:shown]):
        axes = figure.add_subplot(rows, columns, place + 1)
        truth, found = (x[known[:, place], place] for x in (labels, values))
        if target.kind != NUMBER:
            _roc(axes, target, truth == 1, found)
        elif len(truth):
            axes.plot(truth, found, ".", color=COLOURS[0], markersize=3)
            limits = truth.min(), truth.max()
            _square(axes, target.name[:_TITLE_LETTERS], "Label", "Predicted", limits)
    if of_yes.any():
        _calibration(figure.add_subplot(rows, columns, panels), labels[of_yes], values[of_yes])
    figure.suptitle(title)
    return figure
