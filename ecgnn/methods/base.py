"""The shape that every method has."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from ecgnn._arrays import full
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import NO_WAVES, POINTS, Table, Waves, each_point
from ecgnn.runtime.model import CONTEXT_STRIDE, Identity


def _no_spans() -> Array:
    return np.empty((0, 2))


@dataclass
class Beliefs(Table):
    """What a network believes about each beat. NaN where a method has no opinion.

    Attributes
    ----------
    spread_ms : array
        ``(beats, 5)``: the width of its belief about each all-lead point.
    qrs : array
        The confidence in the QRS boundaries, from 0 to 1.
    p_wave : array
        The highest probability of a P wave before the QRS, marked or not.
    af : array
        The probability of fibrillation or flutter at the beat.
    ventricular, paced : array
        The probabilities that the QRS began in a ventricle, and that it has a paced shape.
    tachycardia : array
        1 for a beat of a ventricular tachycardia.
    """

    spread_ms: Array
    qrs: Array
    p_wave: Array
    af: Array
    ventricular: Array
    paced: Array
    tachycardia: Array

    @classmethod
    def none(cls, beats: int) -> "Beliefs":
        return cls(np.full((beats, len(POINTS)), np.nan), *np.full((6, beats), np.nan))


@dataclass
class Marks:
    """What a method finds in one stretch, in fractional samples at the method's own rate.

    `points` is ``(beats, 5)`` in the order of `POINTS`. `failed` says per lead that it holds
    no usable ECG. `unreadable` is the start and stop of each stretch that cannot be measured;
    no wave touches one. `blocked_p` is the onset and offset of each P wave with no QRS.
    `fibrillation` holds the stretches of ventricular flutter or fibrillation. `off` is ``(steps,
    leads)``: where a lead shows no ECG for a while, in steps of `CONTEXT_STRIDE` samples.
    """

    waves: Waves
    r_peak: Array
    points: Array
    failed: Array
    beliefs: Beliefs
    unreadable: Array = field(default_factory=_no_spans)
    blocked_p: Array = field(default_factory=_no_spans)
    fibrillation: Array = field(default_factory=_no_spans)
    off: Array = field(default_factory=lambda: np.zeros((1, 1), bool))

    def leads_off_at(self, positions: Array) -> Array:
        """``(positions, leads)``: which leads show no ECG there."""
        steps = positions.astype(int) // CONTEXT_STRIDE
        return self.off.take(steps, axis=0, mode="clip") | self.failed

    @classmethod
    def nothing(cls, leads: int) -> "Marks":
        return cls(NO_WAVES, np.empty(0), np.empty((0, 5)), full(True, leads), Beliefs.none(0))


@dataclass(frozen=True)
class Options:
    """The arguments of `Delineator` that methods read."""

    model: PathLike | None = None
    threads: int = 1
    providers: Sequence[Any] | None = None
    variant: str | None = None
    average: str = "median"
    waves: bool = True
    precision: str | None = None


class Method(Protocol):
    """Finds the marks in a stretch of signal. It keeps no state between calls."""

    fs: float
    chunk_seconds: float
    margin_seconds: float
    streams: bool  # whether it marks each beat from the signal near it, as `Stream` needs
    identity: Identity
    thresholds: Mapping[str, Any]  # those that travel with its model

    def __call__(
        self, signal: Array, leads: Sequence[str], missing: Array | None, slowing: float
    ) -> Marks:
        """`signal` is ``(samples, leads)`` at `fs`, with its gaps bridged where `missing`.

        Its time is `slowing` times as slow as the mains'.
        """
        ...


def in_order(points: Array) -> Array:
    """`points` with each P end no later than its QRS onset, and crossed pairs made missing.

    So is a P wave that begins inside the beat before, and a T wave that ends beyond the next QRS.
    """
    p_on, p_off, qrs_on, qrs_off, t_off = each_point(points)
    p_off = np.where(p_off > qrs_on, qrs_on, p_off)
    end_before = np.concatenate([[np.nan], qrs_off])[:-1]
    end_after = np.concatenate([qrs_off, [np.nan]])[1:]
    no_p = (p_on >= p_off) | (p_on >= qrs_on) | (p_on < end_before)
    qrs_off = np.where(qrs_off <= qrs_on, np.nan, qrs_off)
    t_off = np.where((t_off <= np.fmax(qrs_on, qrs_off)) | (t_off > end_after), np.nan, t_off)
    p_on, p_off = np.where(no_p, np.nan, p_on), np.where(no_p, np.nan, p_off)
    return np.column_stack([p_on, p_off, qrs_on, qrs_off, t_off])
