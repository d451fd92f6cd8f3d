"""A result drawn on ECG paper."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from ecgnn.basics.leads import STANDARD
from ecgnn.basics.types import Array
from ecgnn.basics.waves import WAVES
from ecgnn.core.stats import nanmedian
from ecgnn.errors import InputError
from ecgnn.record import Record

if TYPE_CHECKING:
    from ecgnn.result import Result

COLOURS = ("#0072b2", "#d55e00", "#009e73")
_MM_PER_S, _MM_PER_MV = 25, 10
_INCHES_PER_MM = 1 / 21
_LONGEST_S = 60


def _grid(axes: Any, left: float, right: float, depth: float) -> None:
    for step, colour, width in ((1, "#fbe9e9", 0.35), (5, "#f0bcbc", 0.55)):
        across = (
            np.arange(np.ceil(left * _MM_PER_S / step), right * _MM_PER_S / step) * step / _MM_PER_S
        )
        lines = [[(x, 0), (x, -depth)] for x in across]
        lines += [[(left, -y), (right, -y)] for y in np.arange(0, depth + 0.1, step)]
        axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=0))


def _shade(
    axes: Any, result: Result, lead: int, span: tuple[int, int], top: float, bottom: float
) -> None:
    waves = result._waves
    waves = waves[(waves.end >= span[0]) & (waves.start <= span[1])].of_lead(lead)
    for kind, colour in enumerate(COLOURS):
        own = waves[waves.wave == kind]
        boxes = [
            [(a, bottom), (b, bottom), (b, top), (a, top)]
            for a, b in zip(own.start / result.fs, own.end / result.fs, strict=True)
        ]
        axes.add_collection(PolyCollection(boxes, facecolors=colour, alpha=0.22, linewidths=0))


def _scaled(signal: Array, calibrated: bool) -> tuple[Array, str]:
    """The leads in mm about their medians, and the scale in words."""
    centred = signal - nanmedian(signal.T)
    tallest = float(np.abs(np.nan_to_num(centred)).max())
    if not calibrated or not (tallest == 0 or 0.03 < tallest < 25):
        return centred * 15 / max(tallest, 1e-30), "amplitude not calibrated"
    gain = _MM_PER_MV / 2 ** max(np.ceil(np.log2(max(tallest, 1) / 4.5)), 0)
    return centred * gain, f"{gain:g} mm/mV"


def plot_result(
    result: Result,
    record: Record | None = None,
    *,
    start: float = 0.0,
    seconds: float = 10.0,
    leads: Sequence[str] | None = None,
) -> Figure:
    """See `Result.plot`."""
    record = record or result._record
    if record is None or (record.n_samples, record.leads) != (result.n_samples, result.leads):
        raise InputError(
            "Plotting needs the result's own recording: result.plot(ecgnn.read(path))."
        )
    if not (0 <= start < record.duration and 0 < seconds <= _LONGEST_S):
        raise InputError(
            f"start must be from 0 to {record.duration:g}, and seconds from 0 to {_LONGEST_S}."
        )
    names = list(leads or (STANDARD if set(record.leads) == set(STANDARD) else record.leads))
    if unknown := set(names) - set(record.leads):
        raise InputError(
            f"There is no lead {unknown.pop()!r}. Choose from {', '.join(record.leads)}."
        )
    span = round(start * record.fs), round((start + seconds) * record.fs)
    chosen = [record.leads.index(name) for name in names]
    traces, scale = _scaled(record.window(*span)[:, chosen], record.calibrated)
    time = (span[0] + np.arange(len(traces))) / record.fs
    right = max(time[-1], start + 1)

    columns = 2 if len(names) > 6 and right - start <= 5 else 1
    rows = -(-len(names) // columns)
    reach = np.zeros((2, columns * rows))
    reach[:, : len(names)] = np.nan_to_num(traces).max(axis=0), -np.nan_to_num(traces).min(axis=0)
    above, below = 5 * np.ceil((reach.reshape(2, columns, rows).max(axis=1) + 2) / 5)
    tops = -np.cumsum([0, *(above + below)])
    # Laid out by hand, in inches, so that the squares of the paper are square.
    width, height = (right - start) * _MM_PER_S * _INCHES_PER_MM, -tops[-1] * _INCHES_PER_MM
    across, down = max(columns * (width + 0.15) + 0.15, 4), height + 0.9
    left = (across - columns * (width + 0.15) + 0.15) / 2
    figure = Figure(figsize=(across, down))
    panels = [
        figure.add_axes(
            ((left + i * (width + 0.15)) / across, 0.55 / down, width / across, height / down)
        )
        for i in range(columns)
    ]
    for axes in panels:
        _grid(axes, start, right, -tops[-1])
        axes.set(xlim=(start, right), ylim=(tops[-1], 0), yticks=[])
        axes.set_xlabel(f"Time in s (25 mm/s, {scale})", fontsize=9)
        axes.ticklabel_format(axis="x", useOffset=False, style="plain")
        axes.tick_params(labelsize=8)
        axes.spines[:].set_color("#f0bcbc")
    for i, name in enumerate(names):
        axes, row = panels[i // rows], i % rows
        _shade(axes, result, chosen[i], span, tops[row] - 0.7, tops[row + 1] + 0.7)
        axes.plot(time, traces[:, i] + tops[row] - above[row], color="black", linewidth=0.7)
        axes.text(
            start + 0.03,
            tops[row] - 1,
            name[:40],
            va="top",
            weight="bold",
            size=9,
            parse_math=False,
        )
    handles = [
        Patch(color=c, alpha=0.35, label=w, linewidth=0)
        for c, w in zip(COLOURS, WAVES, strict=True)
    ]
    figure.legend(handles=handles, loc="upper right", ncols=3, frameon=False, fontsize=9)
    return figure
