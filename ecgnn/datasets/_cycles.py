"""A record's labelled beats, each taken apart into its P wave and the rest."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import OF_BEAT, BeatKind
from ecgnn.datasets._masks import BACKGROUND, IS_P, IS_QRS, IS_T

_MEDIAN_OF = 11  # cycles
_LEAD_IN = 5  # stored samples kept before a wave's earliest onset


@dataclass
class Piece:
    """A signal that starts and ends at zero, with the class sets of each lead and of all."""

    signal: Array
    mask: Array

    @property
    def seconds(self) -> float:
        return self.signal.shape[1] / STORE_FS

    def of_leads(self, leads: Array) -> "Piece":
        return Piece(self.signal.take(leads, axis=0), self.mask.take([*leads.tolist(), -1], axis=0))


@dataclass
class Cycle:
    """From one QRS onset to the next, with the P wave taken out. Times are in seconds."""

    ventricular: Piece
    atrial: Piece | None
    qrs_end: float
    t_end: float
    kind: BeatKind


def _detrended(signal: Array) -> Array:
    ramp = np.linspace(0, 1, signal.shape[1], dtype=np.float32)
    first, last = signal[:, :3].mean(axis=1)[:, None], signal[:, -3:].mean(axis=1)[:, None]
    return signal - first - (last - first) * ramp


def find_cycles(example: Example) -> list[Cycle]:
    """The fully labelled cycles of a record."""
    cycles = []
    beats = runs((example.mask == IS_QRS).any(axis=0))
    for (onset, offset), (following, _) in zip(beats[:-1], beats[1:], strict=True):
        span = slice(max(onset - _LEAD_IN, 0), following - _LEAD_IN)
        mask = example.mask[:, span].copy()
        t_cells = np.flatnonzero((mask == IS_T).any(axis=0))
        p_waves = runs((mask == IS_P).any(axis=0))
        doubtful = ((mask & IS_P > 0) & (mask != IS_P)).mean() > 0.02
        if not len(t_cells) or len(p_waves) > 1 or doubtful or t_cells[-1] <= offset - span.start:
            continue
        signal, atrial = _detrended(example.signal[:, span]), None
        if len(p_waves):
            if p_waves[0, 0] <= t_cells[-1] or np.ptp(p_waves[0]) < 0.05 * STORE_FS:
                continue
            cells = slice(p_waves[0, 0] - _LEAD_IN, p_waves[0, 1] + _LEAD_IN)
            atrial = Piece(_detrended(signal[:, cells]), mask[:, cells] == IS_P)
            signal[:, cells] -= atrial.signal
            mask[mask == IS_P] = BACKGROUND
        ends = int(offset - span.start) / STORE_FS, int(t_cells[-1] + 1) / STORE_FS
        kind = tuple(example.findings[OF_BEAT, (onset + offset) // 2].tolist())
        cycles.append(Cycle(Piece(signal, mask), atrial, *ends, kind))
    return cycles


def has_p_waves(cycles: list[Cycle]) -> bool:
    """If not, the record's fibrillation or unmarked P waves are still in its cycles."""
    return 2 * sum(cycle.atrial is not None for cycle in cycles) >= len(cycles)


class Grafts:
    """Cycles of the records without P waves, with another record's P wave.

    Most paced and many wide beats of the databases have no marked P wave, and a network learns
    to expect none. The host's own atrial activity keeps no time with its QRS, so the median of its
    cycles lacks it.
    """

    def __init__(self, records: list[list[Cycle]]) -> None:
        self._hosts: dict[int, list[list[Cycle]]] = defaultdict(list)
        self._donors: dict[int, list[Piece]] = defaultdict(list)
        for cycles in (cycles for cycles in records if len(cycles) >= 2):
            leads = len(cycles[0].ventricular.signal)
            if not has_p_waves(cycles):
                self._hosts[leads].append(cycles)
            if cycles[0].atrial is not None:
                self._donors[leads].append(cycles[0].atrial)

    def draw(self, leads: int, rng: np.random.Generator) -> Cycle | None:
        """One with this many leads, or None if there is no host or no donor."""
        hosts, donors = self._hosts[leads], self._donors[leads]
        if not hosts or not donors:
            return None
        host, donor = hosts[rng.integers(len(hosts))], donors[rng.integers(len(donors))]
        return _grafted(host[:_MEDIAN_OF], donor, rng)


def _grafted(cycles: list[Cycle], donor: Piece, rng: np.random.Generator) -> Cycle:
    cycle = cycles[rng.integers(len(cycles))]
    signal, mask = cycle.ventricular.signal, cycle.ventricular.mask
    at = np.arange(signal.shape[1])
    stacked = [c.ventricular.signal.take(at, axis=1, mode="clip") for c in cycles]
    usual = np.sort(stacked, axis=0)[len(cycles) // 2]
    time = at / STORE_FS
    own = np.interp(time, (cycle.qrs_end, cycle.qrs_end + 0.04), (1, 0))
    fade = np.interp(time, (cycle.t_end + 0.02, cycle.t_end + 0.15), (1, 0))
    piece = Piece(((own * signal + (1 - own) * usual) * fade).astype(np.float32), mask)
    return Cycle(piece, donor, cycle.qrs_end, cycle.t_end, cycle.kind)


def notched(piece: Piece, rng: np.random.Generator) -> Piece:
    """A wide P wave of two humps, as when the left atrium is reached late."""
    leads, length = piece.signal.shape
    delay = round(rng.uniform(0.025, 0.09) * STORE_FS)
    first, second = np.exp(rng.normal(-0.5, 0.45, 2))
    signs = np.where(rng.random((leads, 1)) < 0.35, -1, 1)
    early = first * rng.uniform(0.5, 1.3, (leads, 1)) * piece.signal
    late = second * rng.uniform(0.5, 1.3, (leads, 1)) * signs * piece.signal
    gap = np.zeros((len(piece.mask), delay), bool)
    begun = np.logical_or.accumulate(np.hstack([piece.mask, gap]), axis=1)
    unfinished = np.logical_or.accumulate(np.hstack([piece.mask[:, ::-1], gap]), axis=1)[:, ::-1]
    signal = np.zeros((leads, length + delay), np.float32)
    signal[:, :length] += early
    signal[:, delay:] += late
    return Piece(signal, begun & unfinished)
