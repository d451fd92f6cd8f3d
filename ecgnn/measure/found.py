"""What a method found in a recording, as tables that can be cut and joined."""

from dataclasses import dataclass, fields, replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, Table, Waves
from ecgnn.dsp.spans import merged


@dataclass
class Beats(Table):
    """One row per beat, in the caller's samples.

    Attributes
    ----------
    r_peak, points : array
        As in `Marks`.
    r_before : array
        The R peak before, as this beat's own stretch placed it.
    shape, st, area : array
        The QRS shape, ST level and QRS area. Their last axis is the lead.
    traits : array
        What the beat classifier is told.
    spread_ms, qrs_belief, p_belief, af_belief, v_belief : array
        The method's `Beliefs`.
    in_vt, paced, paced_ventricle : array
        Whether it lies in ventricular tachycardia, and whether any chamber or a ventricle is paced.
    """

    r_peak: Array
    r_before: Array
    points: Array
    shape: Array
    st: Array
    area: Array
    traits: Array
    spread_ms: Array
    qrs_belief: Array
    p_belief: Array
    af_belief: Array
    v_belief: Array
    in_vt: Array
    paced: Array
    paced_ventricle: Array


@dataclass
class Quality(Table):
    """One row per chunk; from `low` on, a column per lead.

    `seconds` and the share that is `missing` leave out the margins that chunks have in common.
    `oscillation_bpm` is the rate of a fast, regular wave in an unreadable stretch, or NaN.
    """

    seconds: Array
    oscillation_bpm: Array
    low: Array
    high: Array
    clipped: Array
    humming: Array
    failed: Array
    missing: Array
    snr_db: Array


@dataclass
class Found:
    """Everything from one or more chunks.

    From `unreadable` on, all are spans in the caller's samples. The `gaps`, where no lead has a
    sample, are among the unreadable stretches. `fibrillation` is that of the ventricles.
    """

    waves: Waves
    beats: Beats
    quality: Quality
    unreadable: Array
    gaps: Array
    blocked_p: Array
    fibrillation: Array
    silent: Array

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
        return replace(
            self,
            waves=waves,
            beats=self.beats[inside],
            blocked_p=self.blocked_p[(p_onset >= start) & (p_onset < stop)],
        )

    @classmethod
    def join(cls, parts: list["Found"]) -> "Found":
        """Consecutive parts as one. Their waves are renumbered in place."""
        if len(parts) == 1:
            return parts[0]
        total = 0
        for part in parts:
            part.waves.beat[part.waves.beat != NO_BEAT] += total
            total += len(part.beats)
        waves = Waves.join([part.waves for part in parts])
        return cls(
            waves[np.argsort(waves.lead, kind="stable")],
            Beats.join([part.beats for part in parts]),
            Quality.join([part.quality for part in parts]),
            *(merged(*(getattr(part, name) for part in parts)) for name in SPANS),
        )


SPANS = [field.name for field in fields(Found)][3:]
