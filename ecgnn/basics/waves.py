"""The column table of waves that results and reference labels share."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ecgnn.basics.types import Array

P, QRS, T = 0, 1, 2
WAVES = ("P", "QRS", "T")
ALL_LEADS = -1
NO_BEAT = -1
VF = "ventricular_fibrillation"  # the kind of episode, which takes in flutter too
# In the order that the intervals model numbers them. New ones go last.
EPISODE_KINDS = ("af", "ventricular_run", VF, "pause", "blocked_p", "unreadable")
ST_SHIFT = "st_shift"  # which is found after the core, and so in no stream and no intervals model
RESULT_EPISODE_KINDS = (*EPISODE_KINDS, ST_SHIFT)
BOUNDARIES = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_onset", "t_offset")
POINTS = ("p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset")
P_ON, P_OFF, QRS_ON, QRS_OFF, T_OFF = range(5)
# An all-lead onset is the first quartile of the leads' onsets, and an offset the third quartile.
POINT_QUANTILES = np.array([0.25, 0.75, 0.25, 0.75, 0.75])


def each_point(points: Array) -> list[Array]:
    """The columns of ``(beats, 5)`` points, in the order of `POINTS`."""
    return [points[:, column] for column in range(len(POINTS))]


class Table:
    """A dataclass of arrays whose first axis is the row."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*[column[rows] for column in vars(self).values()])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))


@dataclass
class Waves(Table):
    """One row per wave and lead. Positions are fractional samples; NaN is missing."""

    lead: Array
    beat: Array
    wave: Array
    onset: Array
    peak: Array
    offset: Array
    confidence: Array
    by_person: Array  # whether a person placed it, and not a model

    @classmethod
    def from_rows(cls, rows: Iterable[Sequence[float]]) -> Waves:
        """Build from rows in the order of the fields, up to `confidence`."""
        lead, beat, wave, onset, peak, offset, confidence = (
            np.array(list(rows), dtype=float).reshape(-1, 7).T.copy()
        )
        return cls(
            lead.astype(np.int16), beat.astype(np.int32), wave.astype(np.int8),
            onset, peak, offset, confidence.astype(np.float32), np.zeros(len(lead), bool),
        )  # fmt: skip

    @property
    def start(self) -> Array:
        """The earliest known position of each wave."""
        return np.fmin(np.fmin(self.onset, self.peak), self.offset)

    @property
    def end(self) -> Array:
        """The latest known position of each wave."""
        return np.fmax(np.fmax(self.onset, self.peak), self.offset)

    @property
    def centre(self) -> Array:
        """Midway between `start` and `end`."""
        return (self.start + self.end) / 2

    def of_lead(self, lead: int) -> Waves:
        """One lead's waves in time order: its own rows, or the all-lead rows if it has none."""
        own = self.lead == lead
        waves = self[own if own.any() else self.lead == ALL_LEADS]
        return waves[np.argsort(waves.start, kind="stable")]

    def of_beats(self, kept: Array, loose: Array) -> Waves:
        """The waves of the `kept` beats, which are numbered anew, and the `loose` rows."""
        waves = self[np.append(kept, False)[self.beat] | loose]
        waves.beat = np.append(np.cumsum(kept) - 1, NO_BEAT).astype(np.int32)[waves.beat]
        return waves

    def moved(self, scale: float, shift: float | Array) -> Waves:
        """The same waves at ``position * scale + shift``."""
        onset, peak, offset = (x * scale + shift for x in (self.onset, self.peak, self.offset))
        return Waves(
            self.lead, self.beat, self.wave, onset, peak, offset, self.confidence, self.by_person
        )


NO_WAVES = Waves.from_rows([])


def rates_bpm(spans: Array, r_peak: Array, fs: float) -> Array:
    """The mean rate in each span, or NaN if it has under two beats. Its ends may be rounded."""
    first, last = np.searchsorted(r_peak, spans[:, 0] - 1), np.searchsorted(r_peak, spans[:, 1] + 1)
    peaks = np.append(r_peak, np.nan)
    seconds = np.where(last - first > 1, peaks[last - 1] - peaks[first], np.nan) / fs
    return np.asarray(60 * (last - 1 - first) / seconds)
