"""A method's marks, with a reader's labels in their place."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, POINTS, VF, P, Waves
from ecgnn.dsp.spans import merged, overlap, within, without
from ecgnn.errors import InputError
from ecgnn.labels.table import PERSON, Labels, anchors, beats_by_time, is_beat
from ecgnn.measure.markers import Marker
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Beliefs, Marks

_ENDS = ((0, "onset"), (0, "offset"), (1, "onset"), (1, "offset"), (2, "offset"))  # of `POINTS`
_ABOUT_A_BEAT_S = 1.0  # is readable, if the labels have a beat where the method could not read
_SAME_BEAT_S, _ENOUGH_TO_TELL = 0.06, 4


def _check_that_they_fit(qrs: Waves, r_peak: Array, fs: float) -> None:
    """Files of release 0.2 do not name their signal, so their model's beats must be found again."""
    theirs = qrs[qrs.confidence != PERSON]
    r_peak = r_peak[
        (r_peak > theirs.start.min(initial=np.inf)) & (r_peak < theirs.end.max(initial=0))
    ]
    if min(len(theirs), len(r_peak)) >= _ENOUGH_TO_TELL:
        apart = np.abs(anchors(theirs)[:, None] - r_peak).min(axis=1)
        if 2 * np.count_nonzero(apart < _SAME_BEAT_S * fs) < min(len(theirs), len(r_peak)):
            raise InputError("The labels' beats are not this signal's. Check the file's name.")


class CorrectedMarker:
    """Has a method mark each stretch, and then puts the labels in.

    A labelled beat keeps what the method believes of the beat that it found at that place.
    """

    def __init__(self, marker: Marker, labels: Labels) -> None:
        if labels.covered is None and len(labels.rows) and ALL_LEADS not in labels.rows.lead:
            raise InputError(
                "The labels have no row of the lead `all`, so they would change no interval. The "
                "table that `ecgnn delineate` writes is a result, and not a reader's labels."
            )
        self._marker, self._labels = marker, labels
        self.fs, self.thresholds = marker.fs, marker.thresholds
        self.chunk_seconds, self.margin_seconds = marker.chunk_seconds, marker.margin_seconds
        rows = labels.rows
        r_peak = np.append(np.sort(anchors(rows)[is_beat(rows)]), np.nan)[rows.beat]
        self._places = np.where(rows.beat == NO_BEAT, anchors(rows), r_peak)

    def __call__(self, stretch: Stretch, leads: Sequence[str]) -> Marks:
        marks, at = self._marker(stretch, leads), stretch.from_caller(self._places)
        inside = (at >= 0) & (at < len(stretch.signal))
        rows = self._labels.rows[inside].moved(1 / stretch.step, -stretch.start)
        self._put_episodes(marks, stretch)
        if len(rows) or self._covers(stretch, np.arange(0, len(stretch.signal), self.fs)).any():
            self._put_beats(marks, rows, at[inside], stretch)
        return marks

    def _covers(self, stretch: Stretch, at: Array) -> Array:
        covered = self._labels.covered
        strips = self._labels.strip_at(stretch.to_caller(at))
        return np.isin(strips, [] if covered is None else covered)

    def _put_episodes(self, marks: Marks, stretch: Stretch) -> None:
        """What is not fibrillation after all has no beats either, so it is unreadable."""

        def spans(kind: str, verdict: str) -> Array:
            given = stretch.from_caller(merged(self._labels.spans(kind, verdict)))
            return within(given, 0, len(stretch.signal))

        vf = merged(without(marks.fibrillation, spans(VF, "rejected")), spans(VF, "confirmed"))
        unreadable = merged(marks.unreadable, marks.fibrillation, spans("unreadable", "confirmed"))
        marks.fibrillation = without(vf, spans("unreadable", "confirmed"))
        marks.unreadable = without(
            unreadable, merged(marks.fibrillation, spans("unreadable", "rejected"))
        )

    def _put_beats(self, marks: Marks, rows: Waves, places: Array, stretch: Stretch) -> None:
        complete, qrs = self._labels.covered is not None, rows[is_beat(rows)]
        if not self._labels.is_signed:
            _check_that_they_fit(qrs, marks.r_peak, self.fs)
        twins = beats_by_time(qrs, marks.r_peak, self.fs)
        twins[np.setdiff1d(np.arange(len(twins)), np.unique(twins, return_index=True)[1])] = NO_BEAT
        others = ~self._covers(stretch, marks.r_peak)
        # From here on the beats are the labelled ones, and then the method's others.
        source = np.concatenate([twins, np.setdiff1d(np.flatnonzero(others), twins)])
        given = np.concatenate([anchors(qrs), marks.r_peak[source[len(qrs) :]]])
        order = np.argsort(given)
        source, given, labelled = source[order], given[order], order < len(qrs)
        if complete:
            nearest = np.abs(places[:, None] - np.append(given, np.inf)).argmin(axis=1)
            rows.beat = np.where(rows.beat == NO_BEAT, NO_BEAT, nearest).astype(np.int32)
        else:
            rows.beat = beats_by_time(rows, given, self.fs)

        found = np.vstack([marks.points, np.full(len(POINTS), np.nan)])[source]
        marks.points = np.where(complete & labelled[:, None], np.nan, found)
        _put_points(marks.points, found, rows, 1 / stretch.step)
        marks.beliefs = Beliefs.join([marks.beliefs, Beliefs.none(1)])[source]
        marks.beliefs.qrs[rows.beat[is_beat(rows) & (rows.confidence == PERSON)]] = 1
        numbers = np.full(len(marks.r_peak) + 1, NO_BEAT, np.int32)  # of the method's beats now
        numbers[source[source != NO_BEAT]] = np.flatnonzero(source != NO_BEAT)
        marks.r_peak = np.where(source == NO_BEAT, given, np.append(marks.r_peak, 0)[source])
        self._put_waves(marks, rows, numbers, stretch)
        self._make_readable(marks, labelled, stretch)

    def _put_waves(self, marks: Marks, rows: Waves, numbers: Array, stretch: Stretch) -> None:
        """Each lead's own waves, and the blocked P waves."""
        blocked = rows[(rows.lead == ALL_LEADS) & (rows.wave == P) & (rows.beat == NO_BEAT)]
        others = marks.blocked_p[~self._covers(stretch, marks.blocked_p[:, 0])]
        marks.blocked_p = merged(others, np.column_stack([blocked.start, blocked.end]))
        waves = marks.waves
        moved = replace(waves, beat=numbers[waves.beat])
        gone = (waves.beat != NO_BEAT) & (moved.beat == NO_BEAT)
        if self._labels.covered is not None:
            at = np.where(
                moved.beat == NO_BEAT, waves.start, np.append(marks.r_peak, 0)[moved.beat]
            )
            has_own = (rows.lead != ALL_LEADS).any()
            gone |= self._covers(stretch, at) & (has_own | (waves.lead == ALL_LEADS))
        # A method that marks all leads at once has its waves there, and the others have none.
        given = rows[(rows.lead != ALL_LEADS) | (ALL_LEADS in waves.lead)]

        def keys(x: Waves) -> Array:
            return np.asarray((x.beat * (len(marks.failed) + 1) + x.lead + 1) * 3 + x.wave)

        gone |= (moved.beat != NO_BEAT) & np.isin(keys(moved), keys(given))
        joined = Waves.join([moved[~gone], given])
        marks.waves = joined[np.lexsort((joined.start, joined.lead))]

    def _make_readable(self, marks: Marks, labelled: Array, stretch: Stretch) -> None:
        """A labelled beat counts where the method gave up, but not against a reader's verdict."""
        r_peak, points = marks.r_peak[labelled], marks.points[labelled]
        hidden = overlap(merged(marks.unreadable, marks.fibrillation), points, r_peak[:, None])
        about = merged(
            r_peak[hidden.any(axis=1), None] + _ABOUT_A_BEAT_S * self.fs * np.array([-1, 1])
        )
        confirmed = (self._labels.spans(kind, "confirmed") for kind in ("unreadable", VF))
        about = without(about, stretch.from_caller(merged(*confirmed)))
        marks.unreadable = without(marks.unreadable, about)
        marks.fibrillation = without(marks.fibrillation, about)
        if len(r_peak) and marks.failed.all():
            marks.failed = stretch.high == stretch.low


def _put_points(points: Array, found: Array, rows: Waves, sample: float) -> None:
    """Put the all-lead `rows` into their beats' `points`. `sample` is one of the caller's.

    Labels are whole samples. The method's fraction is kept where a mark is the one that it `found`,
    or a person's move of it, so that to accept a recording changes none of its numbers.
    """
    rows = rows[(rows.lead == ALL_LEADS) & (rows.beat != NO_BEAT)]
    for column, (wave, end) in enumerate(_ENDS):
        own = rows[(rows.wave == wave) & ~np.isnan(getattr(rows, end))]
        moved = (getattr(own, end) - found[own.beat, column]) / sample
        keeps = (np.abs(moved) < 0.5) | ((own.confidence == PERSON) & ~np.isnan(moved))
        exact = found[own.beat, column] + np.rint(moved) * sample
        points[own.beat, column] = np.where(keeps, exact, getattr(own, end))
