"""A printed page's scale: its speed and gain, and how far it was enlarged or shrunk."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ecgnn.errors import InputError
from ecgnn.io.readers._pdf_grid import grid_zoom
from ecgnn.io.readers._pdf_pages import Page
from ecgnn.io.readers._pdf_traces import Pulse, Trace, find_traces, named_traces

_PULSE_S, _SHORT_PULSE_S, _PULSE_SPEEDS = 0.2, 0.1, (25.0, 50.0)
_TRIAL_ZOOMS = (1.0, 2.0, 0.5, 4.0, 0.25)  # a pulse is recognised only near its true size
_GAIN_STEPS = (0.25, 0.5, 2.0, 4.0)
_ROUNDING, _SAME, _SAME_WIDTH = 0.006, 0.03, 0.1  # as shares
_UNKNOWN_SCALE = "so its scale is not known. Print the ECG with its speed and gain, or export it."


class Scale(NamedTuple):
    """In true mm, to a second and to a millivolt."""

    speed: float
    gain: float
    chest_gain: float
    speed_assumed: bool = False


class Zoom(NamedTuple):
    """A page's size over its true size, and whether its pulse or grid leaves no doubt of it."""

    across: float
    down: float
    confirmed: bool


@dataclass
class ScaledPage:
    """A page's traces at their true size. `is_first` and `stamps` are as in `Page`."""

    number: int
    is_first: bool
    stamps: set[int]
    traces: list[Trace]
    scale: Scale
    zoom: Zoom
    has_pulse: bool


def _same(a: float, b: float, share: float = _SAME) -> bool:
    return abs(a / b - 1) < share


def _tallest_pulse(page: Page, trials: tuple[float, ...]) -> Pulse | None:
    """In mm of the page as it is."""
    for zoom in trials:
        if pulses := find_traces(page.unzoomed(zoom, zoom))[1]:
            tallest = max(pulses, key=lambda pulse: pulse.height)
            return Pulse(zoom * tallest.width, zoom * tallest.height)
    return None


def _lasts(pulse: Pulse, page: Page, zoom: float, *seconds: float) -> bool:
    """Whether the pulse lasts one of these times, if the page has this zoom."""
    speeds = page.speeds or _PULSE_SPEEDS
    return any(_same(pulse.width, zoom * speed * s) for speed in speeds for s in seconds)


def _zoom(page: Page, pulse: Pulse | None, grid: tuple[float, float] | None) -> Zoom:
    """By the grid, and by the pulse's height over the printed gain.

    A pulse that contradicts the gain at this zoom is refused by `_scale`.
    """
    if not pulse or len(page.gains) != 1:
        if grid:  # squares of 10 mm may be a plot's own, and oblong ones may be no ECG paper's
            return Zoom(*grid, confirmed=_same(*grid) and not _same(grid[0], 2))
        return Zoom(1, 1, bool(pulse and _lasts(pulse, page, 1, _PULSE_S, _SHORT_PULSE_S)))
    tall = pulse.height / max(*page.gains, page.chest_gain or 0)
    if grid:
        agree = _same(tall, grid[1])
        return Zoom(1, 1, False) if _same(tall, 1) and not agree else Zoom(*grid, agree)
    if any(_same(tall, step) for step in _GAIN_STEPS) and _lasts(pulse, page, 1, _PULSE_S):
        return Zoom(1, 1, False)  # it is the gain that was halved or doubled
    return Zoom(tall, tall, _same(tall, 1) or _lasts(pulse, page, tall, _PULSE_S, _SHORT_PULSE_S))


def _scale(page: Page, pulses: list[Pulse]) -> Scale:
    """The printed one, or else that of the pulses, which are at their true size."""
    heights = [pulse.height for pulse in pulses]
    one_height = bool(heights) and _same(min(heights), max(heights))
    if len(page.speeds) > 1 or (len(page.gains) != 1 and not one_height):
        many = len(page.speeds) > 1 or len(page.gains) > 1
        cause = "several speeds or gains" if many else "no gain and has no one calibration pulse"
        raise InputError(f"The page prints {cause}, {_UNKNOWN_SCALE}")
    gain = min(page.gains) if len(page.gains) == 1 else heights[0]
    chest_gain = page.chest_gain or gain
    if heights and not one_height and gain == chest_gain:
        raise InputError(f"The page's calibration pulses differ in height, {_UNKNOWN_SCALE}")
    if heights and not _same(max(heights), max(gain, chest_gain)):
        raise InputError(
            f"The page's calibration pulse contradicts its gain or its grid, {_UNKNOWN_SCALE}"
        )
    if page.speeds:
        return Scale(min(page.speeds), gain, chest_gain)
    for speed in _PULSE_SPEEDS:
        if pulses and _same(pulses[0].width, speed * _PULSE_S, _SAME_WIDTH):
            return Scale(speed, gain, chest_gain, speed_assumed=True)
    raise InputError(f"The page prints no speed and has no pulse of 200 ms, {_UNKNOWN_SCALE}")


def scaled_pages(pages: list[Page]) -> list[ScaledPage]:
    """The pages that have traces. What one does not show of its scale is as on the one before."""
    scaled: list[ScaledPage] = []
    last_grid = None
    for number, (before, page) in enumerate(zip([pages[0], *pages], pages, strict=False), 1):
        page.speeds = page.speeds or before.speeds
        if not page.gains:
            page.gains, page.chest_gain = before.gains, before.chest_gain
        grid = grid_zoom(page)
        pulse = _tallest_pulse(page, (grid[1], 1) if grid else _TRIAL_ZOOMS)
        zoom = _zoom(page, pulse, grid)
        if scaled and not pulse and not grid:
            zoom = scaled[-1].zoom._replace(confirmed=False)
        elif not pulse and grid and last_grid and np.allclose(grid, last_grid, _ROUNDING):
            zoom = scaled[-1].zoom
        true = page.unzoomed(*(1 if _same(x, 1, _ROUNDING) else x for x in zoom[:2]))
        traces, pulses = find_traces(true)
        if not traces:
            continue
        same_text = (page.speeds, page.gains) == (before.speeds, before.gains)
        scale = scaled[-1].scale if scaled and same_text and not pulses else _scale(page, pulses)
        with_cover = pages[scaled[-1].number if scaled else 0 : number]
        is_first = any(x.is_first for x in with_cover)
        stamps = {stamp for x in with_cover for stamp in x.stamps}
        traces = named_traces(traces, true.labels)
        scaled.append(ScaledPage(number, is_first, stamps, traces, scale, zoom, bool(pulses)))
        last_grid = grid
    return scaled
