"""Drawings that need no script: ECG strips, overlaid beats and trends, as SVG."""

from collections.abc import Sequence

import numpy as np

from ecgnn.basics.clock import Clock
from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.core.stats import nanmedian
from ecgnn.record import Record
from ecgnn.report._html import Html, tag

_WIDTH = 1000
_LEADS_DRAWN = 2
_PX_PER_MM, _MM_PER_S, _LANE_MM = 4, 25, 25
_GAINS = (10, 5, 2.5, 1, 0.5)  # in mm to a mV
_TREND_PX, _AXIS_PX, _TITLE_PX = 80, 40, 18
_TICKS_S, _MOST_TICKS = 60 * np.array([1, 2, 5, 10, 30, 60, 120, 240, 360, 720, 1440, 4320]), 13


def _line(x: Array, y: Array, style: str) -> Html:
    """With a break wherever `y` is NaN."""
    pieces = (zip(x[a:b], y[a:b], strict=True) for a, b in runs(~np.isnan(y)))
    path = "".join("M" + " ".join(f"{px:.1f},{py:.1f}" for px, py in piece) for piece in pieces)
    return tag("path", d=path, class_=style)


def _svg(width: float, height: float, *parts: Html, style: str = "") -> Html:
    return tag("svg", *parts, viewBox=f"0 0 {width:g} {height:g}", class_=f"drawing {style}")


def _paper(
    record: Record,
    starts: Array,
    seconds: float,
    scale: float,
    leads: Sequence[int],
    style: str = "",
) -> tuple[Html, float]:
    """Some leads from each of the `starts`, overlaid on a grid of 5 mm; and the mm to a mV.

    That gain is the usual 10, or as much less as the tallest wave needs.
    """
    stride, length = max(int(record.fs // 250), 1), round(seconds * record.fs)
    pieces = [
        record.window(at, at + length)[::stride, leads] for at in np.maximum(starts, 0).astype(int)
    ]
    pieces = [scale * (piece - nanmedian(piece.T)) for piece in pieces if len(piece)]
    together = np.nan_to_num(np.concatenate([np.zeros((1, len(leads))), *pieces]))
    high, low = together.max(axis=0), together.min(axis=0)
    gain = next((x for x in _GAINS if x * (high - low).max() <= _LANE_MM), _GAINS[-1])

    lane, box = _LANE_MM * _PX_PER_MM, 5 * _PX_PER_MM
    width, height = seconds * _MM_PER_S * _PX_PER_MM, len(leads) * lane
    grid = [f"M{x:g} 0V{height}" for x in np.arange(0, width + 1, box)]
    grid += [f"M0 {y}H{width:g}" for y in range(0, height + 1, box)]
    parts = [tag("path", d="".join(grid), class_="grid-bold")]
    for piece in pieces:
        x = np.arange(len(piece)) * stride / record.fs * _MM_PER_S * _PX_PER_MM
        for row, trace in enumerate((piece - (high + low) / 2).T):
            parts.append(_line(x, (row + 0.5) * lane - trace * gain * _PX_PER_MM, "trace"))
    names = (
        tag("text", record.leads[i], x=3, y=row * lane + 13, class_="halo")
        for row, i in enumerate(leads)
    )
    return _svg(width, height, *parts, *names, style=style), gain


def strip(record: Record, start: float, scale: float, leads: Sequence[int]) -> tuple[Html, float]:
    """Ten seconds on ECG paper, and its mm to a mV."""
    return _paper(record, np.array([start]), _WIDTH / _PX_PER_MM / _MM_PER_S, scale, leads)


def overlaid_beats(record: Record, r_peaks: Array, scale: float) -> tuple[Html, float]:
    """Beats on top of each other, with some of their neighbours, and the mm to a mV."""
    leads = list(range(min(len(record.leads), _LEADS_DRAWN)))
    return _paper(record, r_peaks - 0.8 * record.fs, 1.8, scale, leads, "overlaid")


def trend(
    title: str, seconds: Array, values: Array, duration: float, clock: Clock, as_bars: bool
) -> Html:
    """A value over the whole recording. The axis spans enough that a small change looks small."""
    if np.isnan(values).all():
        return Html("")
    step = 0.1 if title.endswith("mV") else 5 if as_bars else 20
    low = 0 if as_bars else step * np.floor(np.nanmin(values) / step)
    high = low + 2 * step * max(np.ceil((np.nanmax(values) - low) / (2 * step)), 1)

    def x_of(at: Array) -> Array:
        return _AXIS_PX + at / duration * (_WIDTH - _AXIS_PX)

    def y_of(value: Array) -> Array:
        return _TITLE_PX + (high - value) / (high - low) * _TREND_PX

    bottom, levels = _TITLE_PX + _TREND_PX, np.linspace(low, high, 3)[:: 1 + as_bars]
    every = next((x for x in _TICKS_S if duration / x <= _MOST_TICKS), _TICKS_S[-1])
    ticks = np.arange(-clock.offset % every, 0.96 * duration, every)
    grid = [f"M{x:.0f} {_TITLE_PX}V{bottom}" for x in x_of(ticks)]
    grid += [f"M{_AXIS_PX} {y:.0f}H{_WIDTH}" for y in y_of(levels)]
    line = _line(x_of(seconds), y_of(values), "trend")
    if as_bars:
        bars = zip(x_of(seconds[values > 0]), y_of(values[values > 0]), strict=True)
        line = tag("path", d="".join(f"M{x:.1f} {bottom}V{y:.1f}" for x, y in bars), class_="trend")
    return _svg(
        _WIDTH,
        bottom + 26,
        tag("path", d="".join(grid), class_="axis"),
        line,
        tag("text", title, x=_AXIS_PX, y=11, class_="lead-name"),
        *(
            tag("text", f"{round(x, 2) + 0.0:g}", x=_AXIS_PX - 5, y=y_of(x) + 4, class_="end")
            for x in levels
        ),
        *(
            tag("text", clock.short_text(at), x=x_of(at), y=bottom + 14, class_="faint")
            for at in ticks
        ),
    )
