"""From the marks of one stretch to its beats, without what lies where nothing can be read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ecgnn._arrays import surely, whole
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, NO_WAVES, P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF
from ecgnn.dsp.spans import merged, overlap, within, without
from ecgnn.measure.found import Beats, Found
from ecgnn.measure.levels import measure_beats
from ecgnn.measure.markers import Marker
from ecgnn.measure.quality import quality_of
from ecgnn.measure.signal import Stretch
from ecgnn.measure.silence import find_silence
from ecgnn.methods.base import Marks, in_order

_HELD_END_S, _CLEAR_OF_HELD_END_S = (0.04, 0.2), 0.02
_OTHER_END = np.array([P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF])  # of each point's wave


class Seen(NamedTuple):
    """The `marks` of a stretch at the marker's rate, and what follows from them at the caller's.

    `heard` is for the next stretch; see `find_silence`.
    """

    marks: Marks
    beats: Beats
    unreadable: Array
    fibrillation: Array
    silent: Array
    heard: Array


def _last_mark(stretch: Stretch) -> Any:
    """The latest place for a mark. Some carts hold their last value for a moment, and a wave that
    runs into that seems to end there."""
    last, traces = stretch.signal.shape[0] - 1.0, stretch.traces
    if surely((traces[:, -2:] != traces[:, -1:]).any()):
        return last
    tail = traces[:, -whole(_HELD_END_S[1] * stretch.fs) :]
    held_s = (tail != traces[:, -1:]).any(axis=0)[::-1].argmax() / stretch.fs  # 0 if all is held
    clear = (held_s + _CLEAR_OF_HELD_END_S) * stretch.fs / stretch.step
    return last - (held_s >= _HELD_END_S[0]) * clear


def _drop(marks: Marks, breaks: Array, real: Array) -> None:
    """Keep the `real` beats, but nothing that lies in a break or is cut off from its R by one."""
    cut = overlap(breaks, marks.points, marks.r_peak[:, None])
    marks.points = np.where(cut | cut[:, _OTHER_END], np.nan, marks.points)
    blocked = marks.blocked_p
    marks.blocked_p = blocked[~overlap(breaks, blocked[:, 0], blocked[:, 1])]
    kept = real & ~overlap(breaks, marks.r_peak, marks.r_peak)
    marks.r_peak, marks.points = marks.r_peak[kept], marks.points[kept]
    marks.beliefs = marks.beliefs[kept]
    if len(marks.waves):
        waves = marks.waves[~overlap(breaks, marks.waves.start, marks.waves.end)]
        marks.waves = waves.of_beats(kept, waves.beat == NO_BEAT)


def find_beats(marker: Marker, stretch: Stretch, leads: Sequence[str], heard: Array) -> Seen:
    """Have a stretch marked, and keep what can be measured."""
    marks = marker(stretch, leads)
    points = in_order(marks.points)
    marks.points = np.where((points < 0) | (points > _last_mark(stretch)), np.nan, points)
    broken = merged(stretch.held, stretch.gaps)
    fibrillation = without(np.rint(stretch.to_caller(marks.fibrillation)), broken)
    silent, real, heard = find_silence(stretch, marker.fs, marks, (broken, fibrillation), heard)
    doubted, silent = (np.rint(stretch.to_caller(spans)) for spans in (marks.unreadable, silent))
    unreadable = merged(without(doubted, silent), broken)
    marks.unreadable = stretch.from_caller(unreadable)
    breaks = merged(unreadable, fibrillation)
    if not surely((breaks.shape[0] == 0) & real.all()):
        _drop(marks, stretch.from_caller(breaks), real)
    beats = measure_beats(stretch, marker.fs, marks)
    positions = beats.r_peak, beats.r_before, beats.points
    beats.r_peak, beats.r_before, beats.points = map(stretch.to_caller, positions)
    return Seen(marks, beats, unreadable, fibrillation, silent, heard)


def analyse(seen: Seen, stretch: Stretch, fs: float, own: tuple[int, int], waves: bool) -> Found:
    """All that is found in a stretch whose marks are at `fs`, in the caller's samples.

    `own` is the part of it that no other stretch answers for: the spans and the share of missing
    samples are given for that part alone.
    """
    marks = seen.marks
    return Found(
        marks.waves.moved(stretch.step, stretch.start * stretch.step) if waves else NO_WAVES,
        seen.beats,
        quality_of(stretch, marks, fs, own),
        within(seen.unreadable, *own),
        within(stretch.gaps, *own),
        stretch.to_caller(marks.blocked_p),
        within(seen.fibrillation, *own),
        within(seen.silent, *own),
    )
