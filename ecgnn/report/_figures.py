"""Figures of one recording: its trends, fits and filters."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ecgnn.analysis.fit_tables import Decomposition
from ecgnn.basics.files import atomic
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.filters.kl import instantaneous_response
from ecgnn.measure.paper import COLOURS
from ecgnn.result import Result

_MOST_POINTS = 600


def save_figure(figure: Figure, path: PathLike, dpi: int = 110) -> None:
    """Write a figure atomically, in the format of the path's extension.

    Parameters
    ----------
    figure : matplotlib.figure.Figure
        The drawing.
    path : path
        The file, such as ``ecg.png``, ``ecg.svg`` or ``ecg.pdf``.
    dpi : int
        Dots per inch, for a format that is made of pixels.
    """
    with atomic(path) as scratch:
        kind = scratch.suffix[1:].lower() or "png"
        if kind not in figure.canvas.get_supported_filetypes():
            raise InputError(f"Cannot draw a .{kind} file. End the name in .png, .svg or .pdf.")
        figure.savefig(scratch, dpi=dpi, format=kind)


def _trends(seconds: Array, series: dict[str, Array], usual: Array | None = None) -> Figure:
    """One panel per series: each value or, for a long recording, medians and quartiles."""
    unit, size = next(
        (u, s) for u, s in (("h", 3600), ("min", 60), ("s", 1)) if s == 1 or seconds.max() > 3 * s
    )
    figure = Figure(figsize=(9, 0.5 + 1.15 * len(series)), layout="constrained")
    panels = figure.subplots(len(series), sharex=True, squeeze=False)[:, 0]
    usual = np.ones(len(seconds), bool) if usual is None else usual
    for axes, (label, values) in zip(panels, series.items(), strict=True):
        if len(seconds) <= _MOST_POINTS:
            axes.plot(seconds[usual] / size, values[usual], "o", color=COLOURS[0], markersize=3)
            axes.plot(seconds[~usual] / size, values[~usual], "x", color=COLOURS[1], markersize=4)
        else:
            edges = np.linspace(0, seconds.max(), min(_MOST_POINTS, len(seconds) // 10) + 1)
            known = usual & ~np.isnan(values)
            bins = np.split(values[known], np.searchsorted(seconds[known], edges[1:-1]))
            low, middle, high = np.array(
                [np.percentile(b if len(b) else np.nan, (25, 50, 75)) for b in bins]
            ).T
            centres = (edges[1:] + edges[:-1]) / 2 / size
            axes.fill_between(centres, low, high, color=COLOURS[0], alpha=0.25, linewidth=0)
            axes.plot(centres, middle, color=COLOURS[0], linewidth=0.9)
        bottom, top = axes.get_ylim()
        # A steady value should look steady, not fill the panel with its last digit.
        pad = max(0.08 * abs(top + bottom) - (top - bottom), 0) / 2
        axes.set(ylabel=label, ylim=(bottom - pad, top + pad))
        axes.grid(alpha=0.3)
        if np.isnan(values).all():
            axes.set_yticks([])
            axes.text(0.5, 0.5, "not measured", transform=axes.transAxes, ha="center", color="grey")
    panels[-1].set_xlabel(f"Time, {unit}")
    figure.align_ylabels()
    return figure


def plot_trends(result: Result) -> Figure:
    """Heart rate, PR, QRS, QT and QTc over time. Crosses are beats that are not dominant.

    Parameters
    ----------
    result : Result
        It must have beats.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing.
    """
    if not result.summary["beats"]:
        raise InputError("The result has no beats to plot.")
    names = {
        "heart_rate_bpm": "Rate, bpm",
        "pr_ms": "PR, ms",
        "qrs_ms": "QRS, ms",
        "qt_ms": "QT, ms",
        "qtc_ms": "QTc, ms",
    }
    beats = result._beats
    return _trends(
        beats["r_peak"] / result.fs, {v: beats[k] for k, v in names.items()}, beats["dominant"]
    )


def plot_t_wave_trend(table: Any) -> Figure:
    """The bi-Gaussian parameters in the table of `t_wave_morphology`, over time.

    Parameters
    ----------
    table : DataFrame
        The ``table`` of what `t_wave_morphology` returns.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing.
    """
    names = {
        "mu_ms": "μ, ms", "sigma1_ms": "σ1, ms", "sigma2_ms": "σ2, ms", "sigma_ratio": "σ1/σ2",
        "mu_2sigma2_ms": "μ+2σ2, ms", "a1_mv": "A1, mV", "a2_mv": "A2, mV",
    }  # fmt: skip
    return _trends(table["time_s"].to_numpy(), {v: table[k].to_numpy() for k, v in names.items()})


def plot_decomposition(fitted: Decomposition) -> Figure:
    """A typical beat with its model above, and the model's functions below.

    Parameters
    ----------
    fitted : Decomposition
        From `decompose` or `t_wave_morphology`.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing.
    """
    figure = Figure(figsize=(9, 5.5), layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    ms, model = 1000 * fitted.time, fitted.curves.sum(axis=0)
    upper.plot(ms, fitted.beat, color="black", linewidth=1.6, label="Beat")
    upper.plot(ms, model, color=COLOURS[1], linewidth=1.1, label="Model")
    upper.plot(ms, fitted.beat - model, color="grey", linewidth=0.7, label="Residual")
    upper.legend(frameon=False)
    for curve, label in zip(fitted.curves, fitted.labels, strict=True):
        colour = {"P": COLOURS[0], "T": COLOURS[2], "X": "grey"}.get(label[0], COLOURS[1])
        peak = np.abs(curve).argmax()
        lower.plot(ms, curve, color=colour)
        lower.text(
            ms[peak],
            curve[peak],
            label,
            color=colour,
            ha="center",
            va="bottom" if curve[peak] > 0 else "top",
        )
    lower.margins(y=0.12)
    upper.set(ylabel="mV")
    lower.set(ylabel="mV", xlabel="Time, ms")
    return figure


def plot_kl_response(basis: Array, time: Array) -> Figure:
    """The gain of a KL filter at each frequency and each instant of the beat.

    Parameters
    ----------
    basis : array
        ``(functions, samples)``, from `ecgnn.filters.kl_basis`.
    time : array
        Each sample's time from the QRS in seconds, from the same call.

    Returns
    -------
    matplotlib.figure.Figure
        The drawing.
    """
    hz, gain = instantaneous_response(basis, 1 / (time[1] - time[0]))
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    # Up to 100 Hz for a person's beat of one second, and higher for an animal's shorter one.
    axes, shown = figure.subplots(), hz <= 100 * max(hz[1], 1)
    decibels = 20 * np.log10(gain[:, shown].T + 1e-6)
    mesh = axes.pcolormesh(1000 * time, hz[shown], decibels, vmin=-30, vmax=5, shading="gouraud")
    axes.set(
        xlabel="Time from the QRS, ms", ylabel="Frequency, Hz", title=f"{len(basis)} KL functions"
    )
    figure.colorbar(mesh, label="Gain, dB")
    return figure
