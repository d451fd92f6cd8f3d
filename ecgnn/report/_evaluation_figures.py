"""Figures of an evaluation."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgnn.errors import InputError
from ecgnn.measure.paper import COLOURS

_INTERVALS = {"p_duration_ms": "P duration", "pr_ms": "PR", "qrs_ms": "QRS", "qt_ms": "QT"}
_DISTORTIONS = {
    "qrs_ms": "QRS, ms", "qt_ms": "QT, ms", "pr_ms": "PR, ms",
    "st_level_uv": "ST level, µV", "r_position_ms": "R position, ms",
}  # fmt: skip


def plot_bland_altman(evaluation: dict[str, Any]) -> Figure:
    """Each interval's error against its size, with the mean and the 95% limits of agreement.

    Parameters
    ----------
    evaluation : dict
        The scores that `ecgnn evaluate --json` prints.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each interval that the labels give.

    References
    ----------
    Bland JM, Altman DG. Statistical methods for assessing agreement between two methods of
    clinical measurement. Lancet 1986;327:307-310.
    """
    intervals = evaluation.get("intervals", {})
    shown = [name for name in _INTERVALS if intervals.get(name, {}).get("pairs")]
    if not shown:
        raise InputError(
            "A Bland-Altman plot needs all-lead intervals, and these labels give none. "
            "Evaluate all leads of a database that has them, such as ludb."
        )
    rows, columns = -(-len(shown) // 2), min(len(shown), 2)
    figure = Figure(figsize=(4.5 * columns, 3 * rows), layout="constrained")
    for place, name in enumerate(shown, 1):
        axes, title, figures = (
            figure.add_subplot(rows, columns, place),
            _INTERVALS[name],
            intervals[name],
        )
        ours, theirs = np.array(list(figures["pairs"].values())).reshape(-1, 2).T
        axes.plot((ours + theirs) / 2, ours - theirs, "o", color=COLOURS[0], markersize=4)
        if figures["sd_ms"] is not None:
            mean, sd = figures["mean_ms"], figures["sd_ms"]
            for k, style in ((-1.96, "--"), (0, "-"), (1.96, "--")):
                axes.axhline(mean + k * sd, color=COLOURS[1], linestyle=style, linewidth=1)
            title = f"{title}: {mean:+.1f} ± {sd:.1f} ms"
        axes.set(title=title, xlabel="Mean of the two, ms", ylabel="Method − reference, ms")
    return figure


def plot_noise_stress(stress: dict[str, Any]) -> Figure:
    """Remaining noise and the RMS change of each measure: a column per noise, a line per filter.

    Parameters
    ----------
    stress : dict
        The scores of a noise stress test, with their rows under ``stress``.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing.
    """
    rows = stress["stress"]
    noises, filters = (list(dict.fromkeys(row[key] for row in rows)) for key in ("noise", "filter"))
    figure = Figure(figsize=(max(2.5 * len(noises) + 0.5, 6), 11), layout="constrained")
    panels = figure.subplots(
        1 + len(_DISTORTIONS), len(noises), sharex=True, sharey="row", squeeze=False
    )
    for column, noise in zip(panels.T, noises, strict=True):
        for name in filters:
            own = [row for row in rows if (row["noise"], row["filter"]) == (noise, name)]
            levels = ["standard" if row["snr_db"] is None else f"{row['snr_db']:g}" for row in own]
            series = [[row["remaining_noise"] for row in own]]
            series += [[row[key]["sd_about_zero_ms"] for row in own] for key in _DISTORTIONS]
            for axes, values in zip(column, series, strict=True):
                axes.plot(levels, np.array(values, dtype=float), "o-", markersize=3, label=name)
        column[0].set_title(noise)
        column[-1].set_xlabel("SNR, dB")
    for axes, label in zip(panels[:, 0], ("Remaining noise", *_DISTORTIONS.values()), strict=True):
        axes.set(ylabel=label, ylim=(0, None))
    figure.legend(
        *panels[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=4,
        frameon=False,
    )
    return figure
