"""A reader's labels of one recording: marks, beat classes, episodes, and the state of the review.

They are one ``.waves.csv`` file, which docs/review.md describes.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, NO_WAVES, QRS, WAVES, P, T, Waves
from ecgnn.record import Record

LABELS_FORMAT = 2  # the files of release 0.2, which state none, are the first
STRIP_S, LEAST_DRAWN_HZ = 10, 200
CLASS_ROW, COVERED_ROW = "beat", "covered"  # in the column `wave`, as the episodes' kinds are
VERDICTS = ("confirmed", "rejected")
STATUSES = ("unreviewed", "accepted", "corrected", "rejected")
HEADER = (
    "lead", "beat", "wave", "onset", "peak", "offset", "source", "value",
    "format", "signal", "status", "reviewer", "time", "reason",
)  # fmt: skip
_REACH_S = np.array([0.6, 0.15, 1.0])  # from the middle of a P, QRS or T row to its R peak
SAME_SIGNAL = 0.88  # the share of a lead's bits that two fingerprints of one recording have alike
_PROBE_SAMPLES, _PROBES = 5000, 192


class Review(NamedTuple):
    """What became of a recording, by its names in a summary."""

    review_status: str = STATUSES[0]
    reviewer: str | None = None
    reviewed_at: str | None = None
    review_reason: str | None = None


class Verdict(NamedTuple):
    """That a span of samples is, or is not, an episode of some kind."""

    kind: str
    start: int
    end: int
    verdict: str


def strip_length(fs: float) -> int:
    """The samples of a strip: the part of a recording that is drawn, and labelled, as a whole."""
    stride = max(int(fs // LEAST_DRAWN_HZ), 1)
    return round(STRIP_S * fs / stride) * stride


def fingerprint(record: Record) -> str:
    """The recording's length, and for each lead whether it rises at some samples, in hex.

    That does not depend on the units, and hardly on how finely a file stores the values.
    """
    starts = np.linspace(0, max(record.n_samples - _PROBE_SAMPLES, 0), 3).astype(int).tolist()
    probes = [record.window(start, start + _PROBE_SAMPLES) for start in dict.fromkeys(starts)]
    signal = np.concatenate(probes)
    at = np.linspace(0, len(signal) - 1, _PROBES + 1).astype(int)[1:]
    rises = (signal[at] > signal[at - 1]).T
    telling = rises[rises.mean(axis=1) > 1 - SAME_SIGNAL]
    return "-".join([f"n{record.n_samples}", *(np.packbits(x).tobytes().hex() for x in telling)])


def same_signal(first: str, second: str) -> bool:
    """Whether two fingerprints are of one recording, of which either may have fewer leads."""
    (length, *ours), (other_length, *theirs) = first.split("-"), second.split("-")
    if length != other_length or not all(re.fullmatch("[0-9a-f]+", x) for x in ours + theirs):
        return False
    differing = ((int(a, 16) ^ int(b, 16)).bit_count() for a in ours for b in theirs)
    return min(differing, default=_PROBES * bool(ours + theirs)) <= (1 - SAME_SIGNAL) * _PROBES


def anchors(rows: Waves) -> Array:
    """Each row's peak, or else its middle."""
    return np.where(np.isnan(rows.peak), rows.centre, rows.peak)


def _own_beats(at: Array, wave: Any, r_peak: Array, reach: Array) -> Array:
    """Each wave's place among the ordered `r_peak`: a P's next, a T's last and a QRS's nearest."""
    following, bounds = np.searchsorted(r_peak, at), np.concatenate([[-np.inf], r_peak, [np.inf]])
    last_is_nearer = at - bounds[following] < bounds[following + 1] - at
    beat = following - np.where(wave == QRS, last_is_nearer, wave == T)
    in_reach = np.abs(bounds[beat + 1] - at) <= reach[wave]
    return np.where(in_reach, beat, NO_BEAT).astype(np.int32)


def beats_by_time(rows: Waves, r_peak: Array, fs: float) -> Array:
    """The place among the ordered `r_peak` of each row's beat, or `NO_BEAT`."""
    return _own_beats(anchors(rows), rows.wave, r_peak, _REACH_S * fs)


def beats_at(samples: Array, r_peak: Array, fs: float) -> Array:
    """The place among the ordered `r_peak` of the beat at each sample, or `NO_BEAT`."""
    return _own_beats(samples, QRS, r_peak, _REACH_S * fs)


def is_beat(rows: Waves) -> Array:
    return np.asarray((rows.lead == ALL_LEADS) & (rows.wave == QRS))


def r_peak_of_rows(rows: Waves) -> Array:
    """For each of the `numbered` rows, the R peak of its beat, or NaN."""
    return np.asarray(np.append(np.sort(anchors(rows)[is_beat(rows)]), np.nan)[rows.beat])


def numbered(rows: Waves, fs: float) -> Waves:
    """The rows with their beats counted from 0 in time order.

    Two strips may each have used a number. So a row belongs to the QRS that has its number and
    also lies near it. To find that one, the rows of each number are moved to a time of their own,
    far from all others, and are then matched by time.
    """
    longer_than_all = 4.0 * rows.end.max(initial=0) + 10 * fs
    moved_apart = anchors(rows) + rows.beat * longer_than_all
    r_peak, moved_r_peak = anchors(rows)[is_beat(rows)], moved_apart[is_beat(rows)]
    order = np.argsort(moved_r_peak)
    own_qrs = _own_beats(moved_apart, rows.wave, moved_r_peak[order], 2 * _REACH_S * fs)
    place_in_time = np.argsort(np.argsort(r_peak))
    new_numbers = np.append(place_in_time[order], NO_BEAT).astype(np.int32)
    return replace(rows, beat=new_numbers[own_qrs])


@dataclass
class Labels:
    """The labels of a recording whose rate is `fs`, in its samples.

    Attributes
    ----------
    rows : Waves
        The marks. They have no confidence.
    covered : array or None
        The strips whose every beat is in `rows`, which are then `numbered`. With None, the rows
        replace only the marks that they name.
    classes : dict
        The class that a person gave to the beat at each of these samples.
    is_signed, has_every_lead : bool
        Whether a `fingerprint` has shown that they are this signal's, and whether the recording
        was read with all the leads that their file names.
    """

    fs: float
    rows: Waves = field(default_factory=lambda: NO_WAVES[:])
    covered: Array | None = field(default_factory=lambda: np.empty(0, int))
    classes: dict[int, str] = field(default_factory=dict)
    verdicts: list[Verdict] = field(default_factory=list)
    review: Review = field(default_factory=Review)
    is_signed: bool = True
    has_every_lead: bool = True

    def strip_at(self, samples: Array) -> Array:
        return (np.rint(samples) // strip_length(self.fs)).astype(int)

    def strips_of(self, rows: Waves) -> Array:
        """A row lies in the strip of its beat's R peak, and a loose one where it starts."""
        return self.strip_at(np.where(rows.beat == NO_BEAT, rows.start, r_peak_of_rows(rows)))

    def with_strips(self, strips: Array, rows: Waves) -> "Labels":
        """These labels with numbered `rows` in place of all that lay in those strips."""
        assert self.covered is not None
        kept = self.rows[~np.isin(self.strips_of(self.rows), strips)]
        joined = numbered(Waves.join([kept, rows]), self.fs)
        return replace(self, rows=joined, covered=np.union1d(self.covered, strips))

    def spans(self, kind: str, verdict: str) -> Array:
        """``(episodes, 2)`` that have been given this verdict."""
        chosen = [x[1:3] for x in self.verdicts if (x.kind, x.verdict) == (kind, verdict)]
        return np.array(chosen, float).reshape(-1, 2)

    def cells(self, leads: list[str]) -> Iterator[list[Any]]:
        """The first eight cells of each line of the file."""
        rows = self.rows[np.lexsort((self.rows.start, self.rows.lead))]
        marks = np.column_stack([rows.onset, rows.peak, rows.offset])
        whole = np.where(np.isnan(marks), None, np.nan_to_num(marks).astype(int))  # type: ignore[call-overload]
        columns: tuple[Any, ...] = rows.lead, rows.beat, rows.wave, whole, rows.by_person
        for lead, beat, wave, at, by_person in zip(*(x.tolist() for x in columns), strict=True):
            name, number = [*leads, "all"][lead], None if beat == NO_BEAT else beat
            yield [name, number, WAVES[wave], *at, "person" if by_person else "model", None]
        for at, letter in sorted(self.classes.items()):
            yield ["all", None, CLASS_ROW, None, at, None, "person", letter]
        for kind, start, end, verdict in sorted(self.verdicts, key=lambda x: x.start):
            yield ["all", None, kind, start, None, end, "person", verdict]
        if self.covered is not None:  # a strip with a beat is covered without saying so
            for strip in np.setdiff1d(self.covered, self.strips_of(rows[is_beat(rows)])).tolist():
                at = strip * strip_length(self.fs)
                yield ["all", None, COVERED_ROW, at, None, None, "model", None]


def all_lead_rows(r_peak: Array, points: Array, by_person: Array, blocked_p: Array) -> Waves:
    """The rows of ``(beats, 5)`` points with their authors, and of P waves with no beat."""
    absent, number = np.full(len(r_peak), np.nan), np.arange(len(r_peak))
    p_on, p_off, qrs_on, qrs_off, t_off = points.T
    parts: list[tuple[Any, ...]] = [
        (number, P, p_on, absent, p_off),
        (number, QRS, qrs_on, r_peak, qrs_off),
        (number, T, absent, absent, t_off),
        (NO_BEAT, P, blocked_p[:, 0], np.nan, blocked_p[:, 1]),
    ]
    table = np.concatenate([np.stack(np.broadcast_arrays(ALL_LEADS, *x, np.nan), 1) for x in parts])
    rows = Waves.from_rows(table)
    rows.by_person[: by_person.size] = by_person.T.ravel()
    return rows[~np.isnan(rows.start)]


def flat_name(path: Path) -> str:
    """A path below a folder as one name, for a browser cannot save a file into a subfolder."""
    return "__".join(path.parts)
