"""Drawing beats, P waves and fibrillation into a crop, with their class sets."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets._chance import between, drifting
from ecgnn.datasets._cycles import Cycle, Piece
from ecgnn.datasets._examples import STORE_FS, sampled
from ecgnn.datasets._masks import BACKGROUND, IS_P, IS_QRS
from ecgnn.datasets._warp import ST_SHARE
from ecgnn.runtime.model import CONTEXT_FS

_ECTOPIC_T_GAIN = -1.5
_DRIFT_KNOTS = 30  # in a crop, for the rate and height of atrial waves


class Beat(NamedTuple):
    """A cycle, and the seconds at which its start, QRS end, T end and end are to fall."""

    cycle: Cycle
    times: tuple[float, float, float, float]
    ectopic: bool


def _end_to_end(pieces: list[Piece], leads: list[Array]) -> tuple[Array, Array, list[int]]:
    """The pieces' chosen leads as one signal and one mask, and where each piece starts in them."""
    if len(pieces[0].signal) > 1:
        pieces = [piece.of_leads(own) for piece, own in zip(pieces, leads, strict=True)]
    signals, masks = [piece.signal for piece in pieces], [piece.mask for piece in pieces]
    origins = [0, *accumulate([signal.shape[1] for signal in signals])]
    return np.concatenate(signals, axis=1), np.concatenate(masks, axis=1), origins


def _with_st_end(
    start: float, qrs_end: float, t_end: float, stop: float, share: float
) -> tuple[float, ...]:
    """The times of a `Beat`, with a fifth a share of the way through the ST-T."""
    return start, qrs_end, qrs_end + share * (t_end - qrs_end), t_end, stop


class Canvas:
    """The crop that is being composed, at the network's rate.

    All beats are drawn in one pass, and so are all P waves. Drawn one by one, they took most of the
    time of a batch.
    """

    def __init__(self, leads: Array, samples: int, speed: float) -> None:
        self.leads, self.fs = leads, CONTEXT_FS / speed
        self.time = np.arange(samples, dtype=float) / self.fs
        self.signal = np.zeros((len(leads), samples), np.float32)
        self.mask = np.full((len(leads) + 1, samples), BACKGROUND, np.uint8)

    def add_beats(
        self,
        beats: list[Beat],
        st_share: float,
        t_gain: Array,
        turn: Array | None,
        ectopic: tuple[Array, Array],
    ) -> None:
        """Draw beats that follow one another to beyond the crop's end.

        The first `ST_SHARE` of each ST-T is drawn over `st_share` of it. `t_gain` scales each
        lead's ST-T. `turn` is, for each lead, the share of the ST-T at which its sign flips; NaN
        for none. An ectopic beat takes the other leads and gains of `ectopic`.
        """
        end = float(self.time[-1])
        beats = [b for b in beats if b.times[3] > 0 and b.times[0] <= end]
        if not beats:
            return
        pieces = [beat.cycle.ventricular for beat in beats]
        source, sets, origins = _end_to_end(
            pieces, [ectopic[0] if beat.ectopic else self.leads for beat in beats]
        )
        played: list[float] = []
        stored: list[float] = []
        for (cycle, times, _), origin in zip(beats, origins, strict=False):
            # The stretch after T keeps its speed or slows down; what does not fit fades out.
            last = cycle.ventricular.seconds - 1.001 / STORE_FS
            last = min(last, cycle.t_end + times[3] - times[2])
            own = _with_st_end(0, min(cycle.qrs_end, last), min(cycle.t_end, last), last, ST_SHARE)
            played += _with_st_end(*times, st_share)
            stored += [seconds * STORE_FS + origin for seconds in own]
        first = max(math.ceil(played[0] * self.fs), 0)
        time = self.time[first:]
        signal, self.mask[:, first:] = sampled(source, sets, np.interp(time, played, stored))

        starts, qrs_ends, _, t_ends, stops = np.array(played).reshape(-1, 5).T
        edges = np.array([0, *time.searchsorted(starts[1:]).tolist(), len(time)])
        lengths = edges[1:] - edges[:-1]  # of each beat, in samples
        since = np.maximum(time - qrs_ends.repeat(lengths), 0)
        st_t = np.maximum(t_ends - qrs_ends, 1e-3).repeat(lengths)
        share = np.minimum(since / st_t, 1).astype(np.float32)
        gain = t_gain.astype(np.float32)
        if turn is not None:
            flip = 2 * np.tanh((turn.astype(np.float32) - share) / 0.25)
            gain = gain * np.where(np.isnan(turn), np.float32(1), flip)
        if any(beat.ectopic for beat in beats):
            odd = np.array([beat.ectopic for beat in beats]).repeat(lengths)
            gain = np.where(odd, np.float32(_ECTOPIC_T_GAIN), gain)
            signal[:, odd] *= ectopic[1]
        signal *= 1 + (gain - 1) * np.minimum(share / 0.4, 1)

        # Each beat that ends inside the crop is bent to end at zero.
        ends = signal.take(edges[1:] - 1, axis=1)
        ends[:, -1] = 0
        bend = np.square((since / (stops - qrs_ends).repeat(lengths)).astype(np.float32))
        self.signal[:, first:] += signal - ends.repeat(lengths, axis=1) * bend

    def add_p_waves(self, waves: list[tuple[Piece, float]], stretch: float, gain: Array) -> None:
        """Draw each piece from its start in seconds, `stretch` times as long as it is."""
        pieces, starts, spans = [], [], []
        for piece, start in waves:
            first = max(math.ceil(start * self.fs), 0)
            stop = min(math.ceil((start + piece.seconds * stretch) * self.fs), len(self.time))
            if stop - first >= 2:
                pieces.append(piece)
                starts.append(start)
                spans.append(np.arange(first, stop))
        if not spans:
            return
        source, sets, origins = _end_to_end(pieces, [self.leads] * len(pieces))
        cells, lengths = np.concatenate(spans), [len(span) for span in spans]
        # For each of these cells: where its piece begins and ends in `source`, and when it starts.
        begins, ends, onset = np.array([origins[:-1], origins[1:], starts]).repeat(lengths, axis=1)
        at = begins + (self.time[cells] - onset) * (STORE_FS / stretch)
        signal, is_p = sampled(source, sets, np.minimum(at, ends - 1.001))
        self.signal[:, cells] = self.signal.take(cells, axis=1) + gain * signal

        mask = self.mask.take(cells, axis=1)
        if (mask != BACKGROUND).any():
            on_qrs, firsts = mask == IS_QRS, [0, *accumulate(lengths[:-1])]
            counts = np.array([mask != BACKGROUND, on_qrs & is_p]).sum(axis=1)
            sizes = len(mask) * np.array(lengths)
            on_wave, in_qrs = np.add.reduceat(counts, firsts, axis=1) / sizes
            # A P wave that other waves mostly cover may be marked or not.
            buried = ((on_wave > 0.65) | (in_qrs > 0.15)).repeat(lengths)
            self.mask[:, cells] = np.where(is_p & ~on_qrs, mask * buried | IS_P, mask)
        else:
            self.mask[:, cells] = np.where(is_p, IS_P, mask)

    def add_atrial_waves(self, flutter: bool, size: float, rng: np.random.Generator) -> None:
        """Fibrillation or flutter waves, which are not P waves."""
        samples, sources = len(self.time), []
        rate = between(3.8, 5.8, rng) if flutter else between(4.5, 9, rng)
        for _ in range(2):
            speed = drifting(samples, 0.005 if flutter else 0.2, _DRIFT_KNOTS, rng)
            phase = (speed.cumsum() * (2 * np.pi * rate / self.fs)).astype(np.float32)
            harmonics = sum(np.sin(k * phase + between(0, 6.3, rng)) / k**1.6 for k in (1, 2, 3))
            height = drifting(samples, 0.03 if flutter else 0.45, _DRIFT_KNOTS, rng)
            sources.append(harmonics * height)
        weights = rng.standard_normal((len(self.leads), 2))
        self.signal += size * weights @ np.array(sources)
