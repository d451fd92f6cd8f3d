"""A sweep's pictures: its history, the score against each setting, and what matters most.

Optuna's own plots leave out pruned and failed trials, and change Matplotlib's global style.
"""

import itertools
import math
import textwrap
from pathlib import Path
from typing import Any

import optuna
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from optuna.trial import FrozenTrial, TrialState

from ecgnn.basics.files import atomic
from ecgnn.training._sweep.plan import better_of, choices_of
from ecgnn.training._sweep.reruns import successors
from ecgnn.training.config import Config

_COLUMNS = 3
_WIDE_RANGE = 20  # scores that differ by this factor get a logarithmic axis
_STYLES: dict[TrialState, dict[str, Any]] = {
    TrialState.COMPLETE: {"label": "complete", "marker": "o", "color": "tab:blue", "alpha": 0.8},
    TrialState.PRUNED: {"label": "pruned", "marker": "o", "color": "gray", "fillstyle": "none"},
    TrialState.FAIL: {"label": "failed (no score)", "marker": "x", "color": "tab:red"},
}


def _literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as a formula."""
    return text.replace("$", r"\$")


def _draw_scores(
    axes: Axes, trials: list[FrozenTrial], x: dict[int, float], best: FrozenTrial
) -> None:
    """Each trial at its place in `x`. The failed ones are on the upper edge."""
    for state, style in _STYLES.items():
        shown = [trial for trial in trials if trial.state == state]
        places, scores = [x[trial.number] for trial in shown], [trial.value for trial in shown]
        if state == TrialState.FAIL:
            scores = [1] * len(shown)
            style = style | {"transform": axes.get_xaxis_transform(), "clip_on": False}
        if shown:
            axes.plot(places, scores, linestyle="", **style)
    axes.plot(x[best.number], best.value, "*", color="tab:orange", markersize=14, label="best")
    scores = [trial.value for trial in trials if trial.value is not None]
    if 0 < _WIDE_RANGE * min(scores) < max(scores):
        axes.set_yscale("log")
    axes.margins(y=0.1)


def _add_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def _history(trials: list[FrozenTrial], best: FrozenTrial, plan: Config) -> Figure:
    figure = Figure(figsize=(8, 4), layout="constrained")
    axes = figure.add_subplot(xlabel="Trial", ylabel=plan["metric"])
    _draw_scores(axes, trials, {trial.number: trial.number for trial in trials}, best)
    complete = [trial for trial in trials if trial.state == TrialState.COMPLETE]
    so_far = list(itertools.accumulate((trial.value for trial in complete), better_of(plan)))
    numbers = [trial.number for trial in (*complete, trials[-1])]
    axes.step(numbers, [*so_far, best.value], "tab:orange", where="post", label="best so far")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _add_legend(figure)
    return figure


def _setting_axis(axes: Axes, key: str, entry: Any, trials: list[FrozenTrial]) -> dict[int, float]:
    """Lay out the x axis for a setting, and return each trial's place on it."""
    axes.set_title(_literal(key), fontsize="medium")
    if (choices := choices_of(entry)) is None:
        if entry.get("log"):
            axes.set_xscale("log")
        elif all(isinstance(trial.params[key], int) for trial in trials):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        return {trial.number: trial.params[key] for trial in trials}
    names = list(choices)
    labels = [_literal(textwrap.fill(name, 20, max_lines=3, placeholder="…")) for name in names]
    crowded = len(names) * max(map(len, names)) > 32
    slant = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    axes.set_xticks(range(len(names)), labels, **slant)
    axes.set_xlim(-0.5, len(names) - 0.5)
    return {trial.number: names.index(trial.params[key]) for trial in trials}


def _settings(trials: list[FrozenTrial], best: FrozenTrial, plan: Config) -> Figure:
    space, taken_over = plan["space"], successors(trials)
    # A trial that was taken over says nothing about its settings. Its successor does.
    trials = [t for t in trials if t.number not in taken_over and set(t.params) == set(space)]
    columns, rows = min(len(space), _COLUMNS), math.ceil(len(space) / _COLUMNS)
    figure = Figure(figsize=(max(4 * columns, 7), 3.4 * rows + 0.4), layout="constrained")
    for number, (key, entry) in enumerate(space.items(), 1):
        axes = figure.add_subplot(rows, columns, number, ylabel=plan["metric"])
        _draw_scores(axes, trials, _setting_axis(axes, key, entry, trials), best)
    _add_legend(figure)
    return figure


def _importance(study: optuna.Study) -> Figure:
    figure = Figure(figsize=(8, 3.6), layout="constrained")
    axes = figure.add_subplot(xlabel="Importance", title="What the score depends on")
    trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE,))
    if len({trial.value for trial in trials}) > 1:
        shares = optuna.importance.get_param_importances(study)
        axes.barh([_literal(key) for key in shares], list(shares.values()))
        axes.invert_yaxis()
    else:
        axes.text(0.5, 0.5, "This needs complete trials with different scores.", ha="center")
    return figure


def write_plots(
    study: optuna.Study, trials: list[FrozenTrial], best: FrozenTrial, plan: Config, folder: Path
) -> None:
    figures = {
        "history.png": _history(trials, best, plan),
        "settings.png": _settings(trials, best, plan),
        "importance.png": _importance(study),
    }
    for name, figure in figures.items():
        with atomic(folder / name) as scratch:
            figure.savefig(scratch, dpi=110)
