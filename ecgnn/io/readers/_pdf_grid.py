"""How far a page was enlarged or shrunk, by the squares of its ECG paper."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.io.readers._pdf_pages import Page, Style

# All lengths are in mm.
_SMALL_SQUARE, _LARGE_SQUARE = 1.0, 5.0
_MOST_LARGE_SQUARES = 90  # across a page, even of A3; a grid with more has small ones
_FEWEST_ACROSS, _FEWEST_DOWN = 15, 4
_SAME_LINE, _FINEST_STEP, _LARGEST_DOT, _LONG_LINE = 0.05, 0.2, 0.4, 20.0
_MOST_CORNERS = 6  # of a line, dot or box
_OFF_STEP, _REGULAR = 0.15, 0.8  # shares of a step, and of all steps
_MOST_STRETCH = 1.5  # of a square's one side over the other
_TRUE_SIZE = 0.02  # as a share


class _Ruling(NamedTuple):
    """Evenly spaced lines: so many `steps`, of this length."""

    steps: int
    step: float


def _marks(page: Page) -> dict[Style, Array]:
    """The corners of each line, dot and box, by its style. A grid may be one long stroke too."""
    marks: dict[Style, list[Array]] = defaultdict(list)
    for style, line in page.lines + page.fills:
        if len(line) <= _MOST_CORNERS:
            marks[style].append(np.sort(line, axis=0)[[0, -1]])
        else:
            long = np.flatnonzero(np.abs(np.diff(line, axis=0)).max(axis=1) > _LONG_LINE)
            marks[style] += [np.sort(line[i : i + 2], axis=0) for i in long]
    return {style: np.array(own) for style, own in marks.items() if len(own) > _FEWEST_ACROSS}


def _ruling(places: Array) -> _Ruling:
    """A line may be missing here and there, as where a bolder one takes its place."""
    gaps = np.diff(np.sort(places))
    gaps = gaps[gaps > _SAME_LINE]
    if not len(gaps) or np.median(gaps) < _FINEST_STEP:
        return _Ruling(0, 0)
    steps = gaps / np.median(gaps)
    whole = np.clip(np.rint(steps), 1, 2)
    regular = np.abs(steps - whole) < _OFF_STEP
    if regular.mean() < _REGULAR:
        return _Ruling(0, 0)
    return _Ruling(int(whole[regular].sum()), gaps[regular].sum() / whole[regular].sum())


def _rulings(corners: Array) -> tuple[_Ruling, _Ruling]:
    """Across the page by its upright lines, and down it by its level ones. Dots count for both."""
    centres, (width, height) = corners.mean(axis=1), np.ptp(corners, axis=1).T
    upright = width <= np.maximum(_MOST_STRETCH * height, _LARGEST_DOT)
    level = height <= np.maximum(_MOST_STRETCH * width, _LARGEST_DOT)
    return _ruling(centres[upright, 0]), _ruling(centres[level, 1])


def grid_zoom(page: Page) -> tuple[float, float] | None:
    """The size of the grid's squares over their true size, across and down. None with no grid."""
    grids = [
        (across, down)
        for across, down in map(_rulings, _marks(page).values())
        if across.steps >= _FEWEST_ACROSS and down.steps >= _FEWEST_DOWN
        if 1 / _MOST_STRETCH < across.step / down.step < _MOST_STRETCH
    ]
    if not grids:
        return None
    across, down = max(grids)
    many = max(across.steps, down.steps) > _MOST_LARGE_SQUARES
    true = (x for x in (_SMALL_SQUARE, _LARGE_SQUARE) if abs(across.step / x - 1) < _TRUE_SIZE)
    square = next(true, _SMALL_SQUARE if many else _LARGE_SQUARE)
    return across.step / square, down.step / square
