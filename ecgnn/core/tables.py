"""What the stages hand on. A stage makes a new table, and nobody changes it later.

    Source ─► Stretch ─► Marks ─► Found, of Beats and Quality

Positions count in the caller's samples, but in `Marks`, where they count at the method's rate.
"""
# ruff: noqa: RUF009 (`_column` and `_spans` return fields)

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, NO_WAVES, POINTS, Table, Waves
from ecgnn.core.arrays import full
from ecgnn.core.spans import NO_SPANS, merged
from ecgnn.runtime.model import CONTEXT_STRIDE, Identity, Model

Columns = Mapping[str, Array]  # some or all of ``Result.beats``
Thresholds = Mapping[str, Any]  # those that travel with a model
NEVER_OFF = np.zeros((1, 1), bool)


def _column(dtype: type = float, axes: int = 1) -> Any:
    """A column that has no rows by default."""
    return field(default_factory=lambda: np.empty((0,) * axes, dtype))


def _spans() -> Any:
    return field(default_factory=lambda: NO_SPANS)


class Source(NamedTuple):
    """A recording. `fetch` gives its ``(samples, leads)`` from one sample up to another.

    An animal's time is `slowing` times as slow as the mains', and `fs` is the rate in that time.
    `leads` is empty if they have no names. `calibrated` says that the values claim to be in mV.
    """

    fetch: Callable[[Any, Any], Array]
    samples: Any
    fs: float
    leads: Sequence[str] = ()
    slowing: float = 1.0
    calibrated: bool = True


class Chunk(NamedTuple):
    """What a method reads at once: from `start` up to `stop`, at the method's rate.

    `own` is the span of the caller's samples that no other chunk answers for.
    """

    start: Any
    stop: Any
    own: tuple[Any, Any]


class Stretch(NamedTuple):
    """A chunk's signal, at the caller's rate and at the method's."""

    source: Source
    chunk: Chunk
    traces: Array  # ``(leads, samples)`` at the caller's rate, with the gaps bridged
    low: Array  # each lead's lowest value
    high: Array
    missing: Array  # the share of each lead's own samples
    humming: Array  # whether hum was taken out of each lead
    signal: Array  # ``(samples, leads)`` at the method's rate, cleaned
    by_lead: Array  # the same as ``(leads, samples)``
    absent: Array  # the gaps of `signal` that may hide a wave; it has no rows if there is no gap
    fs: float  # the method's rate
    step: float  # the caller's samples in one of the method's
    gaps: Array  # spans of the caller's samples that no lead has,
    held: Array  # in which no lead moves,
    spikes: Array  # and from which a spike was taken out

    def to_caller(self, positions: Array) -> Array:
        return (positions + self.chunk.start) * self.step

    def from_caller(self, positions: Array) -> Array:
        return positions / self.step - self.chunk.start


@dataclass(frozen=True)
class Beliefs(Table):
    """What a network believes about each beat. NaN where a method has no opinion."""

    spread_ms: Array  # ``(beats, 5)``: the width of its belief about each all-lead point
    qrs: Array  # the confidence in the QRS boundaries, from 0 to 1
    p_wave: Array  # the highest probability of a P wave before the QRS, marked or not
    af: Array  # the probability of fibrillation or flutter
    ventricular: Array  # the probability that the QRS began in a ventricle
    paced: Array  # the probability that it has a paced shape
    tachycardia: Array  # 1 for a beat of a ventricular tachycardia

    @classmethod
    def none(cls, beats: int) -> "Beliefs":
        return cls(np.full((beats, len(POINTS)), np.nan), *np.full((6, beats), np.nan))


@dataclass(frozen=True)
class Edits(Table):
    """What a person has placed in each beat."""

    waves: Array  # ``(beats, 3)`` flags: the all-lead P, QRS and T
    r_peak: Array  # or NaN


@dataclass(frozen=True)
class Features:
    """A network's hidden features, in steps of `CONTEXT_STRIDE`."""

    of_recording: Array  # ``(channels, steps)``
    of_leads: Array  # ``(leads, channels, steps)``
    counted: Array  # whether each lead has its own; a flat or derived one has not

    @classmethod
    def nothing(cls, leads: int, channels: Sequence[int]) -> "Features":
        zero = np.float32(0)
        return cls(
            full(zero, channels[0], 1), full(zero, leads, channels[1], 1), full(False, leads)
        )

    def for_leads(self, places: Array, counted: Array) -> "Features":
        """For more leads, of which the `counted` ones are at these `places` of the present ones."""
        of_leads = self.of_leads.take(places, axis=0, mode="clip")
        return Features(
            self.of_recording, of_leads, self.counted.take(places, mode="clip") & counted
        )


@dataclass(frozen=True)
class Marks:
    """What is found in one stretch, in fractional samples at the method's rate."""

    waves: Waves  # each lead's own
    r_peak: Array
    points: Array  # ``(beats, 5)`` in the order of `POINTS`
    failed: Array  # whether each lead holds no usable ECG
    beliefs: Beliefs
    unreadable: Array = _spans()  # that cannot be measured
    blocked_p: Array = _spans()  # of each P wave with no QRS
    fibrillation: Array = _spans()  # of the ventricles, flutter included
    silent: Array = _spans()  # after a beat, in which the ventricles do nothing
    # ``(steps, leads)``: where a lead shows no ECG for a while, in steps of `CONTEXT_STRIDE`.
    off: Array = field(default_factory=lambda: NEVER_OFF)
    edits: Edits | None = None
    features: Features | None = None  # only where an embedding is wanted

    @classmethod
    def nothing(cls, leads: int) -> "Marks":
        return cls(NO_WAVES, np.empty(0), np.empty((0, 5)), full(True, leads), Beliefs.none(0))

    def leads_off_at(self, positions: Array) -> Array:
        """``(positions, leads)``: which leads show no ECG there."""
        steps = positions.astype(int) // CONTEXT_STRIDE
        return self.off.take(steps, axis=0, mode="clip") | self.failed


class Head(NamedTuple):
    """What a user has trained on the embeddings."""

    model: Model
    outputs: Sequence[str]
    lead_sets: Array  # of which it has learnt, as `embedding.embeddings` gives them
    order: Sequence[str]  # the usual lead names of the recordings that it has learnt from

    @classmethod
    def of(cls, model: Model) -> "Head":
        stated = model.metadata
        outputs = [target["name"] for target in stated["targets"]]
        return cls(model, outputs, np.array(stated["lead_sets"]), stated["order"])


class Extras(NamedTuple):
    """What a model brings to the stages after its marks."""

    classifier: Model | None = None  # of the beats, in place of the shipped one
    channels: Sequence[int] | None = None  # of its two kinds of `Features`, if it gives them
    head: Head | None = None


NO_EXTRAS = Extras()


class Method(Protocol):
    """Finds the marks in a stretch of signal. It keeps no state between calls."""

    fs: float
    chunk_seconds: float
    margin_seconds: float
    streams: bool  # whether it marks each beat from the signal near it, as `Stream` needs
    identity: Identity
    thresholds: Thresholds
    extras: Extras

    def __call__(
        self, signal: Array, leads: Sequence[str], missing: Array | None, slowing: float
    ) -> Marks:
        """`signal` is ``(samples, leads)`` at `fs`, with its gaps bridged where `missing`.

        Its time is `slowing` times as slow as the mains'.
        """
        ...


@dataclass(frozen=True)
class Beats(Table):
    """One row per beat. A saved stream holds these columns by their names."""

    r_peak: Array = _column()
    r_before: Array = _column()  # the R peak before, as this beat's own stretch placed it
    points: Array = _column(axes=2)
    shape: Array = _column(np.float32, 3)  # of the QRS; zero in a lead that does not show it
    chunk_type: Array = _column(int)  # which it shares with the like beats of its own chunk
    st: Array = _column(np.float32, 2)  # each lead's ST level
    area: Array = _column(np.float32, 2)  # each lead's QRS area
    traits: Array = _column(np.float32, 2)  # what the beat classifier is told
    spread_ms: Array = _column(axes=2)  # this and the next four are the method's `Beliefs`
    qrs_belief: Array = _column()
    p_belief: Array = _column()
    af_belief: Array = _column()
    v_belief: Array = _column()
    in_vt: Array = _column(bool)  # whether it lies in ventricular tachycardia
    paced: Array = _column(bool)  # in any chamber
    paced_ventricle: Array = _column(bool)
    by_person: Array = _column(bool, 2)  # whether a person placed its P, QRS and T


@dataclass(frozen=True)
class Quality(Table):
    """One row per chunk; from `low` on, a column per lead."""

    seconds: Array = _column()  # of the chunk's own part
    oscillation_bpm: Array = _column()  # of a fast, regular wave in an unreadable stretch, or NaN
    low: Array = _column(np.float32, 2)
    high: Array = _column(np.float32, 2)
    clipped: Array = _column(bool, 2)
    humming: Array = _column(bool, 2)
    failed: Array = _column(bool, 2)
    missing: Array = _column(axes=2)  # the share of the own part's samples
    snr_db: Array = _column(axes=2)


@dataclass(frozen=True)
class FeatureSums(Table):
    """One row per chunk or beat: the sums over its steps of `Features`, and of their squares."""

    at: Array = _column()
    steps: Array = _column(np.float32)
    of_recording: Array = _column(np.float32, 2)
    lead_steps: Array = _column(np.float32, 2)  # in which each lead showed an ECG
    of_leads: Array = _column(np.float32, 2)  # lead after lead


NO_SUMS = FeatureSums()
SPANS = ("unreadable", "gaps", "blocked_p", "fibrillation", "silent")


@dataclass(frozen=True)
class Found:
    """Everything from one or more chunks. The spans are as in `Marks`."""

    waves: Waves = field(default_factory=lambda: NO_WAVES)
    beats: Beats = field(default_factory=Beats)
    quality: Quality = field(default_factory=Quality)
    unreadable: Array = _spans()
    gaps: Array = _spans()  # where no lead has a sample; these are unreadable too
    blocked_p: Array = _spans()
    fibrillation: Array = _spans()
    silent: Array = _spans()
    sums: FeatureSums = field(default_factory=lambda: NO_SUMS)

    @property
    def breaks(self) -> Array:
        """The spans in which no beat is marked, and across which no RR is measured."""
        return merged(self.unreadable, self.fibrillation)

    def between(self, start: float, stop: float) -> "Found":
        """The beats whose R peak lies in a span, with their waves and the span's loose waves."""
        inside = (self.beats.r_peak >= start) & (self.beats.r_peak < stop)
        waves, p_onset = self.waves, self.blocked_p[:, 0]
        if len(waves):
            loose = (waves.beat == NO_BEAT) & (waves.start >= start) & (waves.start < stop)
            waves = waves.of_beats(inside, loose)
        blocked_p = self.blocked_p[(p_onset >= start) & (p_onset < stop)]
        sums = self.sums
        if sums is not NO_SUMS:
            sums = sums[(sums.at >= start) & (sums.at < stop)]
        return replace(self, waves=waves, beats=self.beats[inside], blocked_p=blocked_p, sums=sums)

    @classmethod
    def join(cls, parts: Sequence["Found"]) -> "Found":
        """Consecutive parts as one, with the waves in order of lead."""
        if len(parts) == 1:
            return parts[0]
        beats_before = np.cumsum([0, *(len(part.beats) for part in parts[:-1])], dtype=np.int32)
        waves = Waves.join([part.waves for part in parts])
        own_beat = waves.beat != NO_BEAT
        waves.beat += own_beat * beats_before.repeat([len(part.waves) for part in parts])
        spans = {name: np.concatenate([getattr(part, name) for part in parts]) for name in SPANS}
        return cls(
            waves[np.argsort(waves.lead, kind="stable")],
            Beats.join([part.beats for part in parts]),
            Quality.join([part.quality for part in parts]),
            sums=FeatureSums.join([part.sums for part in parts]),
            **spans,
        )


class Reader:
    """Where a reader's labels enter the path. This one has none, and changes nothing."""

    def correct_marks(self, marks: Marks, stretch: Stretch) -> Marks:
        return marks

    def correct_rhythm(self, rhythm: dict[str, Array], beats: Beats) -> dict[str, Array]:
        return rhythm

    def correct_episodes(self, episodes: Mapping[str, Array]) -> Mapping[str, Array]:
        return episodes


NO_READER = Reader()
