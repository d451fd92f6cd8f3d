"""From the marks of one stretch to its beats, without what lies where nothing can be read."""

from collections.abc import Sequence

import numpy as np

from ecgnn._arrays import surely
from ecgnn._types import Array
from ecgnn._waves import NO_BEAT, NO_WAVES, P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF
from ecgnn.dsp.spans import merged, overlap, within
from ecgnn.measure.found import Beats, Found
from ecgnn.measure.levels import measure_beats
from ecgnn.measure.markers import Marker
from ecgnn.measure.quality import quality_of
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks, in_order

_OTHER_END = np.array([P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF])  # of each point's wave


def _drop_unreadable(marks: Marks) -> None:
    """Take out of `marks` what lies in an unreadable span, or is cut off from its R peak by one."""
    cut = overlap(marks.unreadable, marks.points, marks.r_peak[:, None])
    marks.points = np.where(cut | cut[:, _OTHER_END], np.nan, marks.points)
    blocked = marks.blocked_p
    marks.blocked_p = blocked[~overlap(marks.unreadable, blocked[:, 0], blocked[:, 1])]
    kept = ~overlap(marks.unreadable, marks.r_peak, marks.r_peak)
    marks.r_peak, marks.points = marks.r_peak[kept], marks.points[kept]
    marks.beliefs = marks.beliefs[kept]
    if len(marks.waves):
        waves = marks.waves[~overlap(marks.unreadable, marks.waves.start, marks.waves.end)]
        marks.waves = waves.of_beats(kept, waves.beat == NO_BEAT)


def find_beats(
    marker: Marker, stretch: Stretch, leads: Sequence[str]
) -> tuple[Marks, Beats, Array]:
    """The marks at the marker's rate, and the beats and unreadable spans at the caller's."""
    marks = marker(stretch, leads)
    points = in_order(marks.points)
    marks.points = np.where((points < 0) | (points > stretch.signal.shape[0] - 1), np.nan, points)
    unreadable = merged(np.rint(stretch.to_caller(marks.unreadable)), stretch.held, stretch.gaps)
    marks.unreadable = stretch.from_caller(unreadable)
    if not surely(unreadable.shape[0] == 0):
        _drop_unreadable(marks)
    beats = measure_beats(stretch.signal, marker.fs, marks, stretch.absent, marker.aligns)
    positions = beats.r_peak, beats.r_before, beats.points
    beats.r_peak, beats.r_before, beats.points = map(stretch.to_caller, positions)
    return marks, beats, unreadable


def analyse(
    marker: Marker, stretch: Stretch, leads: Sequence[str], own: tuple[int, int], waves: bool
) -> Found:
    """The beats of a stretch with all else that is found in it, in the caller's samples.

    `own` is the part of it that no other stretch answers for: the unreadable spans and the share
    of missing samples are given for that part alone.
    """
    marks, beats, unreadable = find_beats(marker, stretch, leads)
    return Found(
        marks.waves.moved(stretch.step, stretch.start * stretch.step) if waves else NO_WAVES,
        beats,
        quality_of(stretch, marks, marker.fs, own),
        within(unreadable, *own),
        within(stretch.gaps, *own),
        stretch.to_caller(marks.blocked_p),
    )
