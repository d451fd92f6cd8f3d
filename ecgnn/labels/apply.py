"""The one place where a reader's labels are applied.

Marks replace the method's before anything is measured. Classes and verdicts replace the findings.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecgnn.basics.summary_text import Notice
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, POINTS, QRS, VF, WAVES, P, T, Waves
from ecgnn.core.spans import merged, overlap, widened, within, without
from ecgnn.core.tables import Beats, Beliefs, Edits, Marks, Reader, Stretch
from ecgnn.errors import InputError
from ecgnn.labels.table import Labels, anchors, beats_at, beats_by_time, is_beat, r_peak_of_rows

_ENDS = ((P, "onset"), (P, "offset"), (QRS, "onset"), (QRS, "offset"), (T, "offset"))  # `POINTS`
_ABOUT_A_BEAT_S = 1.0  # is readable, if the labels have a beat where the method could not read
_SAME_BEAT_S, _ENOUGH_TO_TELL = 0.06, 4
_OF_BEATS = ("ventricular_run", "pause", "blocked_p")  # episodes that follow from the beats


def _check_that_they_fit(qrs: Waves, r_peak: Array, fs: float) -> None:
    """Files of release 0.2 do not name their signal, so their model's beats must be found again."""
    theirs = qrs[~qrs.by_person]
    first, last = theirs.start.min(initial=np.inf), theirs.end.max(initial=0)
    ours = r_peak[(r_peak > first) & (r_peak < last)]
    compared = min(len(theirs), len(ours))
    if compared >= _ENOUGH_TO_TELL:
        apart = np.abs(anchors(theirs)[:, None] - ours).min(axis=1)
        if 2 * np.count_nonzero(apart < _SAME_BEAT_S * fs) < compared:
            raise InputError("The labels' beats are not this signal's. Check the file's name.")


def _twins(qrs: Waves, r_peak: Array, fs: float) -> Array:
    """The method's beat at the place of each labelled QRS, or `NO_BEAT`. None is given twice."""
    twins = beats_by_time(qrs, r_peak, fs)
    is_first = np.isin(np.arange(len(twins)), np.unique(twins, return_index=True)[1])
    return np.where(is_first, twins, NO_BEAT)


def _with_points(points: Array, found: Array, rows: Waves, sample: float) -> Array:
    """`points` with the all-lead `rows` of their beats. `sample` is one of the caller's.

    Labels are whole samples. The method's fraction is kept where a mark is the one that it `found`,
    or a person's move of it, so that to accept a recording changes none of its numbers.
    """
    points = points.copy()
    for column, (wave, end) in enumerate(_ENDS):
        own = rows[(rows.wave == wave) & ~np.isnan(getattr(rows, end))]
        moved = (getattr(own, end) - found[own.beat, column]) / sample
        keeps_fraction = (np.abs(moved) < 0.5) | (own.by_person & ~np.isnan(moved))
        exact = found[own.beat, column] + np.rint(moved) * sample
        points[own.beat, column] = np.where(keeps_fraction, exact, getattr(own, end))
    return points


def _edits(rows: Waves, beats: int) -> Edits:
    """From the all-lead `rows` of the beats."""
    placed = rows[rows.by_person]
    waves, r_peak = np.zeros((beats, len(WAVES)), bool), np.full(beats, np.nan)
    waves[placed.beat, placed.wave] = True
    r_peak[placed.beat[placed.wave == QRS]] = placed.peak[placed.wave == QRS]
    return Edits(waves, r_peak)


class Corrections(Reader):
    """A labelled beat keeps what the method believes of the beat that it found at that place."""

    def __init__(self, labels: Labels) -> None:
        rows, self.labels = labels.rows, labels
        self._whole_strips = labels.covered is not None  # or else only single marks
        if not self._whole_strips and len(rows) and ALL_LEADS not in rows.lead:
            raise InputError(
                "The labels have no row of the lead `all`, so they would change no interval. The "
                "table that `ecgnn delineate` writes is a result, and not a reader's labels."
            )
        self._places = np.where(rows.beat == NO_BEAT, anchors(rows), r_peak_of_rows(rows))

    def _spans(self, kind: str, verdict: str) -> Array:
        return merged(self.labels.spans(kind, verdict))

    def _covers(self, stretch: Stretch, at: Array) -> Array:
        """Whether the labels have every beat of the strip at each of these places."""
        strips, covered = self.labels.strip_at(stretch.to_caller(at)), self.labels.covered
        return np.isin(strips, [] if covered is None else covered)

    def correct_marks(self, marks: Marks, stretch: Stretch) -> Marks:
        places, samples = stretch.from_caller(self._places), len(stretch.signal)
        inside = (places >= 0) & (places < samples)
        rows = self.labels.rows[inside].moved(1 / stretch.step, -stretch.chunk.start)
        marks = self._with_verdicts(marks, stretch)
        if len(rows) or self._covers(stretch, np.arange(0, samples, stretch.fs)).any():
            return self._with_beats(marks, rows, places[inside], stretch)
        return marks

    def _with_verdicts(self, marks: Marks, stretch: Stretch) -> Marks:
        """What is not fibrillation after all has no beats either, so it is unreadable."""

        def spans(kind: str, verdict: str) -> Array:
            return within(stretch.from_caller(self._spans(kind, verdict)), 0, len(stretch.signal))

        vf = merged(without(marks.fibrillation, spans(VF, "rejected")), spans(VF, "confirmed"))
        vf = without(vf, spans("unreadable", "confirmed"))
        unreadable = merged(marks.unreadable, marks.fibrillation, spans("unreadable", "confirmed"))
        unreadable = without(unreadable, merged(vf, spans("unreadable", "rejected")))
        return replace(marks, fibrillation=vf, unreadable=unreadable)

    def _with_beats(self, marks: Marks, rows: Waves, places: Array, stretch: Stretch) -> Marks:
        """The labelled beats, and the method's others wherever the labels cover no strip."""
        qrs = rows[is_beat(rows)]
        if not self.labels.is_signed:
            _check_that_they_fit(qrs, marks.r_peak, stretch.fs)
        twins = _twins(qrs, marks.r_peak, stretch.fs)
        others = np.setdiff1d(np.flatnonzero(~self._covers(stretch, marks.r_peak)), twins)
        times = np.concatenate([anchors(qrs), marks.r_peak[others]])
        order = np.argsort(times)
        # Of each beat from here on: its time, the method's number of it, and if it is labelled.
        times, was, labelled = (
            times[order],
            np.concatenate([twins, others])[order],
            order < len(qrs),
        )
        if self._whole_strips:
            nearest = np.abs(places[:, None] - np.append(times, np.inf)).argmin(axis=1)
            beat = np.where(rows.beat == NO_BEAT, NO_BEAT, nearest).astype(np.int32)
        else:
            beat = beats_by_time(rows, times, stretch.fs)
        # A person is taken to be sure of a mark.
        rows = replace(rows, beat=beat, confidence=np.where(rows.by_person, 1, rows.confidence))

        all_lead = rows[(rows.lead == ALL_LEADS) & (rows.beat != NO_BEAT)]
        found = np.vstack([marks.points, np.full(len(POINTS), np.nan)])[was]
        kept = np.where(self._whole_strips & labelled[:, None], np.nan, found)
        edits, beliefs = (
            _edits(all_lead, len(was)),
            Beliefs.join([marks.beliefs, Beliefs.none(1)])[was],
        )
        r_peak = np.where(was == NO_BEAT, times, np.append(marks.r_peak, 0)[was])
        new_numbers = np.full(len(marks.r_peak) + 1, NO_BEAT, np.int32)
        new_numbers[was[was != NO_BEAT]] = np.flatnonzero(was != NO_BEAT)
        marks = replace(
            marks,
            waves=self._waves(marks, rows, new_numbers, r_peak, stretch),
            r_peak=r_peak,
            points=_with_points(kept, found, all_lead, 1 / stretch.step),
            beliefs=replace(beliefs, qrs=np.where(edits.waves[:, QRS], 1, beliefs.qrs)),
            blocked_p=self._blocked_p(marks, rows, stretch),
            edits=edits,
        )
        return self._made_readable(marks, labelled, stretch)

    def _blocked_p(self, marks: Marks, rows: Waves, stretch: Stretch) -> Array:
        blocked = rows[(rows.lead == ALL_LEADS) & (rows.wave == P) & (rows.beat == NO_BEAT)]
        others = marks.blocked_p[~self._covers(stretch, marks.blocked_p[:, 0])]
        return merged(others, np.column_stack([blocked.start, blocked.end]))

    def _waves(
        self, marks: Marks, rows: Waves, new_numbers: Array, r_peak: Array, stretch: Stretch
    ) -> Waves:
        """Each lead's own waves: the labelled ones, and the method's that those do not replace."""
        waves = replace(marks.waves, beat=new_numbers[marks.waves.beat])
        has_beat = waves.beat != NO_BEAT
        lost_its_beat = (marks.waves.beat != NO_BEAT) & ~has_beat
        places = np.where(has_beat, np.append(r_peak, 0)[waves.beat], waves.start)
        is_replaceable = (rows.lead != ALL_LEADS).any() | (waves.lead == ALL_LEADS)
        in_labelled_strip = self._covers(stretch, places) & is_replaceable
        # A method that marks all leads at once has its waves there, and the others have none.
        given = rows[(rows.lead != ALL_LEADS) | (ALL_LEADS in waves.lead)]

        def cells(x: Waves) -> Array:
            """One number for each beat, lead and wave."""
            return np.asarray((x.beat * (len(marks.failed) + 1) + x.lead + 1) * len(WAVES) + x.wave)

        is_given = has_beat & np.isin(cells(waves), cells(given))
        joined = Waves.join([waves[~(lost_its_beat | in_labelled_strip | is_given)], given])
        return joined[np.lexsort((joined.start, joined.lead))]

    def _made_readable(self, marks: Marks, labelled: Array, stretch: Stretch) -> Marks:
        """A labelled beat counts where the method gave up, but not against a reader's verdict."""
        r_peak, points = marks.r_peak[labelled], marks.points[labelled]
        hidden = overlap(merged(marks.unreadable, marks.fibrillation), points, r_peak[:, None])
        about = merged(widened(r_peak[hidden.any(axis=1), None], _ABOUT_A_BEAT_S * stretch.fs))
        confirmed = merged(self._spans("unreadable", "confirmed"), self._spans(VF, "confirmed"))
        about = without(about, stretch.from_caller(confirmed))
        gave_up = len(r_peak) > 0 and marks.failed.all()
        return replace(
            marks,
            unreadable=without(marks.unreadable, about),
            fibrillation=without(marks.fibrillation, about),
            failed=stretch.high == stretch.low if gave_up else marks.failed,
        )

    def correct_rhythm(self, rhythm: dict[str, Array], beats: Beats) -> dict[str, Array]:
        def inside(kind: str, verdict: str) -> Array:
            return overlap(self._spans(kind, verdict), beats.r_peak, beats.r_peak)

        classes = self.labels.classes
        letters = np.where(inside("ventricular_run", "confirmed"), "V", "")
        beat = beats_at(np.array([*classes], float), beats.r_peak, self.labels.fs)
        letters[beat[beat != NO_BEAT]] = np.array([*classes.values()], "U1")[beat != NO_BEAT]
        given = letters != ""
        not_vt = (given & (letters != "V")) | inside("ventricular_run", "rejected")
        return rhythm | {
            "beat_class": np.where(given, letters, rhythm["beat_class"]),
            "class_confidence": np.where(given, 1.0, rhythm["class_confidence"]),
            "in_af": (rhythm["in_af"] & ~inside("af", "rejected")) | inside("af", "confirmed"),
            "in_vt": rhythm["in_vt"] & ~not_vt,
            **{f"{name.lower()}_corrected": beats.by_person[:, i] for i, name in enumerate(WAVES)},
            "class_corrected": given,
        }

    def correct_episodes(self, episodes: Mapping[str, Array]) -> Mapping[str, Array]:
        """Without the rejected ones. A confirmed one that is not found again is added."""
        corrected = dict(episodes)
        for kind in _OF_BEATS:
            spans, confirmed = episodes[kind], self._spans(kind, "confirmed")
            spans = spans[~self.is_rejected(kind, spans)]
            lacking = ~overlap(merged(spans), confirmed.mean(axis=1), confirmed.mean(axis=1))
            spans = np.concatenate([spans, confirmed[lacking]])
            corrected[kind] = spans[np.argsort(spans[:, 0])]
        return corrected

    def is_rejected(self, kind: str, spans: Array) -> Array:
        middles = spans.mean(axis=1)
        return overlap(self._spans(kind, "rejected"), middles, middles)

    def warning(self) -> Notice | None:
        """That the reader rejected the recording."""
        status, _, _, reason = self.labels.review
        text = f"Its reader rejected this recording{f': {reason}' if reason else '.'}"
        return Notice("rejected", text) if status == "rejected" else None
