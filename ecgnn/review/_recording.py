"""One recording under review: its labels, its result, and each change that a reader can make."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, POINTS, RESULT_EPISODE_KINDS, WAVES, Waves
from ecgnn.core.beats import likeness, mean_shape, type_beats
from ecgnn.core.rhythm import CLASSES
from ecgnn.core.run import find, find_in_chunk
from ecgnn.core.tables import Chunk, Found, Method, Source
from ecgnn.errors import InputError
from ecgnn.labels.apply import Corrections
from ecgnn.labels.files import parse_labels, read_labels
from ecgnn.labels.table import (
    HEADER,
    VERDICTS,
    Labels,
    Verdict,
    all_lead_rows,
    beats_at,
    beats_by_time,
    numbered,
    strip_length,
)
from ecgnn.pipeline.delineator import Delineator
from ecgnn.pipeline.results import source_of
from ecgnn.record import Record
from ecgnn.report.served import Group, Strips, strips_of
from ecgnn.review._journal import differences

_SAME_SHAPE = 0.85
_TYPED_AT_ONCE = 4000  # beats; a day's would fill the memory


def shapes_of(shapes: Array) -> Array:
    """A number for each beat's shape. The shapes are found in a sample, and every beat then goes
    to the one that it is most like, or stands alone."""
    if not len(shapes):
        return np.empty(0, int)
    shapes = shapes / (np.abs(shapes).max() + 1e-30)
    sample = shapes[:: len(shapes) // _TYPED_AT_ONCE + 1]
    types = type_beats(sample, _SAME_SHAPE)
    means = np.array([mean_shape(sample[types == number]) for number in np.unique(types)])
    numbers = len(means) + np.arange(len(shapes))
    for rows in np.array_split(np.arange(len(shapes)), len(shapes) // _TYPED_AT_ONCE + 1):
        alike = likeness(shapes[rows], means)
        numbers[rows] = np.where(
            alike.max(axis=1) > _SAME_SHAPE, alike.argmax(axis=1), numbers[rows]
        )
    return numbers


Change = tuple[Labels, list[dict[str, Any]]]  # the new labels, and what the journal says of them
_MOST_GROUPS, _EXAMPLES = 60, 12


def revision_of(path: Path) -> str:
    """Changes whenever the file of labels does, by whatever hand."""
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path.is_file() else "none"


class _Remembered(NamedTuple):
    """What a chunk gave, when it read these `samples` and was handed this pause."""

    samples: tuple[float, float]
    pause_before: Array
    outcome: tuple[Found, Array]


def _on_whole_samples(rows: Waves, last: int) -> Waves:
    """Rounded, inside the recording, and with each peak still between its wave's ends."""
    onset, peak, offset = (
        np.clip(np.rint(x), 0, last) for x in (rows.onset, rows.peak, rows.offset)
    )
    between_ends = np.fmin(np.fmax(peak, onset), offset)
    return replace(
        rows, onset=onset, peak=np.where(np.isnan(peak), np.nan, between_ends), offset=offset
    )


class Recording:
    """What is found is kept chunk by chunk, so a change costs only the chunks that it touches."""

    def __init__(
        self, record: Record, path: Path, delineator: Delineator, dates: bool = False
    ) -> None:
        self._dates = dates
        self.record, self.path, self._delineator = record, path, delineator
        self.revision = revision_of(path)
        self.labels = read_labels(path, record) if path.is_file() else Labels(record.fs)
        if not self.labels.has_every_lead:
            raise InputError(f"{path} labels leads that were not read. Leave --leads out.")
        self._known: dict[Chunk, _Remembered] = {}
        self._touched: list[int] = []  # the strips whose marks the last change replaced

    @cached_property
    def _measured(self) -> tuple[Found, Strips]:
        delineator, reader = self._delineator, Corrections(self.labels)

        def stages(
            source: Source, method: Method, chunk: Chunk, pause: Array
        ) -> tuple[Found, Array]:
            known = self._known.get(chunk)
            if known is None or not np.array_equal(known.pause_before, pause):
                step, outcome = (
                    source.fs / method.fs,
                    find_in_chunk(source, method, chunk, pause, reader),
                )
                known = _Remembered((chunk.start * step, chunk.stop * step), pause, outcome)
                self._known[chunk] = known
            return known.outcome

        found = find(source_of(self.record, delineator._species), delineator._method, stages)
        result = delineator._result(found, self.record, reader, self._dates)
        return found, strips_of(result, on_demand=True)

    @property
    def strips(self) -> Strips:
        """The result, ready to be drawn."""
        return self._measured[1]

    def take(self, labels: Labels) -> None:
        """Go on from labels that have just been saved."""
        length, other_verdicts = (
            strip_length(self.record.fs),
            {*self.labels.verdicts} ^ {*labels.verdicts},
        )
        changed = [(verdict.start, verdict.end) for verdict in other_verdicts]
        changed += [(strip * length, (strip + 1) * length) for strip in self._touched]
        for chunk, ((first, stop), *_) in list(self._known.items()):
            if any(start < stop and end > first for start, end in changed):
                del self._known[chunk]
        self.labels, self.revision, self._touched = labels, revision_of(self.path), []
        for name in ("_measured", "_groups"):
            vars(self).pop(name, None)

    def _marks_in(self, strips: Array) -> Waves:
        """The result's marks in these strips, as rows of labels."""
        result, strip_at = self.strips.result, self.labels.strip_at
        chosen = np.isin(strip_at(result._beats["r_peak"]), strips)
        beats = {name: column[chosen] for name, column in result._beats.items()}
        blocked_p = result._spans("blocked_p")
        all_lead = all_lead_rows(
            beats["r_peak"],
            np.column_stack([beats[point] for point in POINTS]),
            np.column_stack([beats[f"{wave.lower()}_corrected"] for wave in WAVES]),
            blocked_p[np.isin(strip_at(blocked_p[:, 0]), strips)],
        )
        waves = result._waves
        loose = waves.beat == NO_BEAT
        loose[loose] = np.isin(strip_at(waves[loose].start), strips)
        of_each_lead = waves.of_beats(chosen, loose)
        rows = Waves.join([all_lead, of_each_lead[of_each_lead.lead != ALL_LEADS]])
        rows.confidence[:] = np.nan
        return numbered(_on_whole_samples(rows, self.record.n_samples - 1), self.labels.fs)

    def _with_marks_of(self, strips: Sequence[int]) -> Labels:
        """The labels, with the result's marks in each of these strips that they do not cover."""
        labels, r_peak = self.labels, self.strips.result._beats["r_peak"]
        if labels.covered is None:  # a file of single marks, which are in the result by now
            owners = beats_by_time(labels.rows, r_peak, labels.fs)
            strips = [*strips, *labels.strip_at(r_peak[owners[owners != NO_BEAT]])]
            labels = replace(labels, rows=labels.rows[:0], covered=np.empty(0, int))
        assert labels.covered is not None
        lacking = np.setdiff1d(strips, labels.covered)
        return labels.with_strips(lacking, self._marks_in(lacking))

    def accept(self) -> Change:
        """A short recording's marks are all kept, so that they stand under any later model."""
        short = self.strips.is_all_held
        return self._with_marks_of(range(self.strips.count) if short else []), []

    def set_marks(self, strips: list[int], lines: list[list[Any]]) -> Change:
        """Put these lines in place of all marks in the strips."""
        table = [
            (i, dict(zip(HEADER[:7], map(str, line), strict=True)))
            for i, line in enumerate(lines, 1)
        ]
        rows = parse_labels(Path("The page's marks"), list(HEADER[:7]), table, self.record).rows
        valid = all(isinstance(strip, int) and 0 <= strip < self.strips.count for strip in strips)
        if not valid or not np.isin(self.labels.strips_of(rows), strips).all():
            raise InputError("The page's marks do not lie in the strips that it names.")
        before = self._with_marks_of(
            range(self.strips.count) if self.strips.is_all_held else strips
        )
        after = before.with_strips(np.array(strips, int), rows)
        self._touched = strips
        return after, differences(before, after, self.record.leads)

    def _set_classes(self, beats: Array, letter: str | None) -> Change:
        if letter is not None and letter not in CLASSES:
            raise InputError(f"A class is one of {', '.join(CLASSES)}.")
        columns = self.strips.result._beats
        peaks = np.rint(columns["r_peak"][beats]).astype(int)
        given = np.array(sorted(self.labels.classes), float)
        replaced = set(given[beats_at(given, peaks, self.record.fs) != NO_BEAT])
        classes = {at: x for at, x in self.labels.classes.items() if at not in replaced}
        classes |= dict.fromkeys(peaks.tolist(), letter) if letter else {}
        entry = {
            "beats": peaks.tolist(),
            "from": str(columns["beat_class"][beats[0]]),
            "to": letter,
        }
        return replace(self.labels, classes=classes), [entry]

    def set_class(self, at: int, letter: str | None) -> Change:
        """Of the beat at a sample. None gives it back to the model."""
        beats = beats_at(np.array([at], float), self.strips.result._beats["r_peak"], self.record.fs)
        if beats[0] == NO_BEAT:
            raise InputError("There is no beat at that place.")
        return self._set_classes(beats, letter)

    def set_group(self, group: int, letter: str) -> Change:
        """Give a class to all beats of one of the `groups`."""
        return self._set_classes(dict(enumerate(self._groups))[group], letter)

    def judge_episode(self, kind: str, start: int, end: int, verdict: str | None) -> Change:
        """Confirm or reject an episode, or with None take the verdict back."""
        start, end = int(start), int(end)
        if (
            kind not in RESULT_EPISODE_KINDS
            or verdict not in (*VERDICTS, None)
            or not 0 <= start < end <= self.record.n_samples
        ):
            raise InputError("That is no episode of this recording, or no verdict.")
        old = {x[:3]: x.verdict for x in self.labels.verdicts}
        was = old.pop((kind, start, end), None)
        verdicts = [Verdict(*key, x) for key, x in old.items()]
        verdicts += [Verdict(kind, start, end, verdict)] if verdict else []
        entry = {"episode": kind, "start": start, "end": end, "from": was, "to": verdict}
        return replace(self.labels, verdicts=verdicts), [entry]

    @cached_property
    def _groups(self) -> list[Array]:
        """The beats of each shape and class, the most frequent first."""
        found, strips = self._measured
        letters = np.searchsorted(sorted(CLASSES), strips.result._beats["beat_class"])
        keys = shapes_of(found.beats.shape) * len(CLASSES) + letters
        distinct, counts = np.unique(keys, return_counts=True)
        return [
            np.flatnonzero(keys == key)
            for key in distinct[np.argsort(-counts, kind="stable")[:_MOST_GROUPS]]
        ]

    def groups(self) -> list[Group]:
        """For `groups_page`."""
        columns = self.strips.result._beats
        return [
            Group(
                columns["beat_class"][x[0]],
                len(x),
                columns["r_peak"][x[:: -(-len(x) // _EXAMPLES)]],
            )
            for x in self._groups
        ]
