"""Drawings that need no script: ECG strips, overlaid beats and trends, as SVG."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.core.stats import nanmedian
from ecgnn.record import Record
from ecgnn.report._html import Html, clock, tag

_WIDTH = 1000
_LEADS_DRAWN = 2
_PX_PER_MM, _MM_PER_S, _LANE_MM = 4, 25, 25
_TREND_PX, _AXIS_PX = 70, 40


def _line(x: Array, y: Array, style: str) -> Html:
    """With a break wherever `y` is NaN."""
    pieces = (zip(x[a:b], y[a:b], strict=True) for a, b in runs(~np.isnan(y)))
    path = "".join("M" + " ".join(f"{px:.1f},{py:.1f}" for px, py in piece) for piece in pieces)
    return tag("path", d=path, class_=style)


def _svg(width: float, height: float, *parts: Html, style: str = "") -> Html:
    return tag("svg", *parts, viewBox=f"0 0 {width:g} {height:g}", class_=f"drawing {style}")


def _paper(record: Record, starts: Array, seconds: float, gain: float, style: str = "") -> Html:
    """The first leads from each of the `starts`, overlaid, at `gain` mm/mV on a grid of 5 mm."""
    leads, lane = min(len(record.leads), _LEADS_DRAWN), _LANE_MM * _PX_PER_MM
    width, height, box = seconds * _MM_PER_S * _PX_PER_MM, leads * lane, 5 * _PX_PER_MM
    grid = [f"M{x:g} 0V{height}" for x in np.arange(0, width + 1, box)]
    grid += [f"M0 {y}H{width:g}" for y in range(0, height + 1, box)]
    parts, stride = (
        [tag("path", d="".join(grid), class_="grid-bold")],
        max(int(record.fs // 250), 1),
    )
    for start in np.maximum(starts, 0).astype(int).tolist():
        signal = record.window(start, start + round(seconds * record.fs))[::stride, :leads]
        x = np.arange(len(signal)) * stride / record.fs * _MM_PER_S * _PX_PER_MM
        for lead, trace in enumerate(signal.T):
            y = (lead + 0.55) * lane - (trace - nanmedian(trace)) * gain * _PX_PER_MM
            parts.append(_line(x, y, "trace"))
    names = (
        tag("text", record.leads[i], x=3, y=i * lane + 13, class_="halo") for i in range(leads)
    )
    return _svg(width, height, *parts, *names, style=style)


def strip(record: Record, start: float, gain: float) -> Html:
    """Ten seconds on ECG paper."""
    return _paper(record, np.array([start]), _WIDTH / _PX_PER_MM / _MM_PER_S, gain)


def overlaid_beats(record: Record, r_peaks: Array, gain: float) -> Html:
    """Beats on top of each other, with some of their neighbours."""
    return _paper(record, r_peaks - 0.8 * record.fs, 1.8, gain, "overlaid")


def trend(title: str, seconds: Array, values: Array, duration: float) -> Html:
    """A value over the whole recording, between its lowest and highest."""
    if np.isnan(values).all():
        return Html("")
    low, high = np.floor(np.nanmin(values)), np.floor(np.nanmax(values)) + 1
    x = _AXIS_PX + seconds / duration * (_WIDTH - _AXIS_PX)
    y = 16 + (high - values) / (high - low) * _TREND_PX
    ticks = np.arange(6) / 6
    at = _AXIS_PX + ticks * (_WIDTH - _AXIS_PX)
    return _svg(
        _WIDTH,
        _TREND_PX + 36,
        tag("path", d="".join(f"M{px:.0f} 16v{_TREND_PX}" for px in at), class_="axis"),
        _line(x, y, "trend"),
        tag("text", title, x=_AXIS_PX, y=11, class_="lead-name"),
        *(
            tag("text", f"{v:.0f}", x=_AXIS_PX - 5, y=py, class_="end")
            for v, py in ((high, 22), (low, 86))
        ),
        *(
            tag("text", clock(s * duration), x=px, y=_TREND_PX + 30, class_="faint")
            for s, px in zip(ticks, at, strict=True)
        ),
    )
