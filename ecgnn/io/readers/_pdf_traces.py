"""Which lines of a page are ECG traces and which are calibration pulses, and whose they are."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.io.readers._pdf_pages import Label, Page

# All lengths are in mm.
_SAME_PLACE = 0.02
_SHORTEST_TRACE, _LEAST_VERTICES_PER_MM = 20.0, 0.6
_GRID_STEP = 10.0  # a line whose usual step up or down is longer is a grid, drawn in one stroke
_FEWEST_IN_PIECE, _NEXT_PIECE_WITHIN = 12, 5.0  # vertices, and height
_PULSE_TOP, _PULSE_HEIGHT, _PULSE_EDGE, _PULSE_FROM_END = (1.9, 12.0), (2.0, 42.0), 0.8, 20.0
_LABEL_BEFORE, _LABEL_AFTER, _LABEL_ABOVE_OR_BELOW = 25.0, 12.0, 25.0
_ROW_HEIGHT = 12.0
_LEAD_SWITCH = 0.2  # to either side of a change of lead within one line


class Pulse(NamedTuple):
    width: float
    height: float


@dataclass
class Trace:
    """Vertices from left to right. `row` counts from the top; `lead` is empty if it is unnamed."""

    x: Array
    y: Array
    lead: str = ""
    row: int = 0

    @property
    def width(self) -> float:
        return float(self.x[-1] - self.x[0])

    @property
    def level(self) -> float:
        return float(np.median(np.interp(np.linspace(self.x[0], self.x[-1], 201), self.x, self.y)))

    def between(self, left: float, right: float) -> "Trace":
        kept = (self.x >= left) & (self.x <= right)
        return replace(self, x=self.x[kept], y=self.y[kept])


def _chained(page: Page) -> list[Array]:
    """The lines that only go rightward, each joined to the one of its style that ends there."""
    ends: dict[tuple[float, ...], list[Array]] = {}
    chains = []
    for style, line in page.lines:
        line = line[::-1] if line[-1, 0] < line[0, 0] - _SAME_PLACE else line
        if (np.diff(line[:, 0]) < -_SAME_PLACE).any():
            continue
        first, last = ((*style, *np.round(line[i] / _SAME_PLACE)) for i in (0, -1))
        chain = ends.pop(first, [])
        if not chain:
            chains.append(chain)
        chain.append(line[bool(chain) :])
        ends[last] = chain
    return [np.concatenate(chain) for chain in chains]


def _without_pulses(line: Array) -> tuple[Array, list[Pulse]]:
    """A pulse is a flat top near an end of the line, with a step down to one level on each side."""
    x, y = np.maximum.accumulate(line[:, 0]), line[:, 1]
    level = np.concatenate([[False], np.abs(np.diff(y)) < _SAME_PLACE / 2, [False]])
    first, last = np.flatnonzero(np.diff(level)).reshape(-1, 2).T
    is_top = (x[last] - x[first] >= _PULSE_TOP[0]) & (x[last] - x[first] <= _PULSE_TOP[1])
    is_top &= (x[first] - x[0] < _PULSE_FROM_END) | (x[-1] - x[last] < _PULSE_FROM_END)
    pulses, kept = [], np.ones(len(x), bool)
    for start, stop in zip(first[is_top], last[is_top], strict=True):
        before, after = np.searchsorted(x, [x[start] - _PULSE_EDGE, x[stop] + _PULSE_EDGE])
        rise, fall = y[start] - y[before : start + 1].min(), y[stop] - y[stop : after + 1].min()
        if _PULSE_HEIGHT[0] <= rise <= _PULSE_HEIGHT[1] and abs(fall - rise) < 0.01 * rise:
            pulses.append(Pulse(x[stop] - x[start], rise))
            kept[slice(after) if x[start] - x[0] < x[-1] - x[stop] else slice(before, None)] = False
    return np.column_stack([x, y])[kept], pulses


def _merged(pieces: list[Array]) -> list[Trace]:
    """Pieces that share no vertex are one trace if each begins a step after the one before."""
    traces: list[list[Array]] = []
    open_ends: list[list[Array]] = []
    for piece in sorted(pieces, key=lambda piece: piece[0, 0]):
        reach = 1.6 * np.ptp(piece[:, 0]) / (len(piece) - 1)
        open_ends = [parts for parts in open_ends if parts[-1][-1, 0] >= piece[0, 0] - reach]
        ended = [parts for parts in open_ends if parts[-1][-1, 0] <= piece[0, 0] + _SAME_PLACE]
        parts = min(ended, key=lambda parts: abs(parts[-1][-1, 1] - piece[0, 1]), default=None)
        if parts is None or abs(parts[-1][-1, 1] - piece[0, 1]) > _NEXT_PIECE_WITHIN:
            traces.append(parts := [])
            open_ends.append(parts)
        parts.append(piece)
    return [Trace(*np.concatenate(parts).T) for parts in traces]


def _is_ecg(trace: Trace) -> bool:
    dense = len(trace.x) >= _LEAST_VERTICES_PER_MM * trace.width
    is_grid = np.percentile(np.abs(np.diff(trace.y)), 70) > _GRID_STEP
    return trace.width >= _SHORTEST_TRACE and dense and not is_grid


def find_traces(page: Page) -> tuple[list[Trace], list[Pulse]]:
    """The page's traces, as yet unnamed, and its calibration pulses."""
    pieces, pulses = [], []
    for line in _chained(page):
        if len(line) >= 4:
            line, own = _without_pulses(line)
            pulses += own
            pieces += [line] * (len(line) >= _FEWEST_IN_PIECE)
    traces = [trace for trace in _merged(pieces) if _is_ecg(trace)]
    return traces if any(np.ptp(trace.y) for trace in traces) else [], pulses


def _in_rows(traces: list[Trace]) -> list[Trace]:
    """From top to bottom and left to right. Traces of one row lie side by side."""
    rows: list[list[Trace]] = []
    for trace in sorted(traces, key=lambda trace: -trace.level):
        row = rows[-1] if rows else []
        overlaps = any(min(t.x[-1], trace.x[-1]) - max(t.x[0], trace.x[0]) > 1 for t in row)
        if not row or overlaps or row[0].level - trace.level > _ROW_HEIGHT:
            rows.append(row := [])
        row.append(replace(trace, row=len(rows) - 1))
    return [trace for row in rows for trace in sorted(row, key=lambda trace: trace.x[0])]


def _with_labels(traces: list[Trace], labels: list[Label]) -> tuple[list[Trace], list[Label]]:
    """Each trace named by a label at its start, and the labels that are left.

    Labels stand above their traces or below. The least sum of squares keeps their order in both.
    """
    from scipy.optimize import linear_sum_assignment

    starts = np.array([(trace.x[0], trace.level) for trace in traces])
    right, up = (np.reshape([x[1:3] for x in labels], (1, -1, 2)) - starts[:, None]).T
    near = (right > -_LABEL_BEFORE) & (right < _LABEL_AFTER) & (np.abs(up) < _LABEL_ABOVE_OR_BELOW)
    pairs = zip(*linear_sum_assignment(np.where(near, right**2 + up**2, 1e6)), strict=True)
    label_of = {trace: labels[label] for label, trace in pairs if near[label, trace]}
    named = [
        replace(t, lead=label_of[i].lead) if i in label_of else t for i, t in enumerate(traces)
    ]
    return named, [label for label in labels if label not in label_of.values()]


def _split(trace: Trace, own: Label, labels: list[Label]) -> list[Trace]:
    """One line may hold a row of leads. Their labels then divide it evenly."""
    beside = [x for x in labels if abs(x.y - own.y) < 1 and own.x < x.x < trace.x[-1]]
    row = [own, *sorted(beside, key=lambda label: label.x)]
    step = (row[-1].x - own.x) / max(len(beside), 1)
    if not beside or abs(step * len(row) - trace.width) > _LABEL_AFTER:
        return [trace]
    cuts = trace.x[0] + step * np.arange(1, len(row))
    lefts, rights = [-np.inf, *(cuts + _LEAD_SWITCH)], [*(cuts - _LEAD_SWITCH), np.inf]
    parts = zip(row, lefts, rights, strict=True)
    return [replace(trace.between(left, right), lead=x.lead) for x, left, right in parts]


def named_traces(traces: list[Trace], labels: list[Label]) -> list[Trace]:
    """The traces in reading order, with their rows and leads.

    What follows a break in a row belongs to the lead before it. If the page names only one lead,
    every row is that lead's.
    """
    beside = [label for label in labels if not label.in_caption]
    traces, spare = _with_labels(_in_rows(traces), beside)
    named: list[Trace] = []
    for trace in traces:
        if trace.lead:
            own = (x for x in beside if x.lead == trace.lead and x not in spare)
            start = trace.x[0], trace.level
            named += _split(
                trace, min(own, key=lambda x: np.hypot(*np.subtract(x[1:3], start))), spare
            )
        else:
            same_row = named and named[-1].row == trace.row
            named.append(replace(trace, lead=named[-1].lead) if same_row else trace)
    leads = {trace.lead for trace in named} - {""} or {x.lead for x in labels if x.in_caption}
    if len(leads) == 1:
        return [replace(trace, lead=min(leads)) for trace in named]
    return named
