"""New rhythms built from a record's own labelled beats.

Each cycle is taken apart into its P wave and the rest. Putting the parts together again at
other times gives what the databases lack: long PR, blocked P waves, tachycardia,
fibrillation, flutter, and wide or ectopic beats, all with exact labels.
"""

from dataclasses import dataclass

import numpy as np

from ecgnn._types import Array
from ecgnn.datasets._examples import STORE_FS, Example, interpolate
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, IS_T
from ecgnn.dsp._stats import runs
from ecgnn.runtime._model import CONTEXT_FS

_LEAD_IN = 5  # stored samples kept before a wave's earliest onset
_RHYTHMS = {
    "sinus": 0.56, "second_degree": 0.11, "third_degree": 0.03,
    "fibrillation": 0.21, "flutter": 0.06, "junctional": 0.03,
}  # fmt: skip


@dataclass
class Piece:
    """A signal that starts and ends at zero, with its class sets."""

    signal: Array
    mask: Array

    @property
    def seconds(self) -> float:
        return self.signal.shape[1] / STORE_FS


@dataclass
class Cycle:
    """From one QRS onset to the next, with the P wave taken out. Times are in seconds."""

    ventricular: Piece
    atrial: Piece | None
    qrs_end: float
    t_end: float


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
        ends = (offset - span.start) / STORE_FS, (t_cells[-1] + 1) / STORE_FS
        cycles.append(Cycle(Piece(signal, mask), atrial, *ends))
    return cycles


class _Canvas:
    """The crop that is being composed, at the network's rate."""

    def __init__(self, leads: Array, samples: int) -> None:
        self.leads = leads
        self.time = np.arange(samples) / CONTEXT_FS
        self.signal = np.zeros((len(leads), samples), np.float32)
        self.mask = np.full((len(leads), samples), BACKGROUND, np.uint8)

    def _span(self, start: float, stop: float) -> slice:
        return slice(*np.searchsorted(self.time, (start, stop)))

    def add_beat(
        self,
        cycle: Cycle,
        times: tuple[float, ...],
        gain: Array,
        t_gain: Array,
        leads: Array,
        turn: Array | None = None,
    ) -> None:
        """Draw a cycle so that its start, QRS end, T end and end fall on `times`.

        `turn` is, for each lead, the share of the ST-T at which its sign flips; NaN for none.
        """
        start, qrs_end, t_end, stop = times
        span = self._span(start, stop)
        if span.start >= span.stop:
            return
        time, piece = self.time[span], cycle.ventricular
        # The stretch after T keeps its speed or slows down; what does not fit fades out.
        rest = min(piece.seconds, cycle.t_end + stop - t_end)
        source = np.interp(time, times, (0, cycle.qrs_end, cycle.t_end, rest))
        signal, mask = interpolate(piece.signal, piece.mask, leads, source * STORE_FS)
        into_t = np.interp(time, (qrs_end, qrs_end + 0.4 * (t_end - qrs_end)), (0, 1))
        ramp = np.interp(time, (qrs_end, stop), (0, 1))
        if turn is not None:
            share = (time - qrs_end) / (t_end - qrs_end)
            t_gain = t_gain * np.nan_to_num(
                2 * np.tanh((turn - np.minimum(share, 1)) / 0.25), nan=1
            )
        signal = signal * (gain * (1 + (t_gain - 1) * into_t))
        if stop <= self.time[-1]:
            signal -= signal[:, -1:] * ramp**2
        self.signal[:, span] += signal
        self.mask[:, span] = mask

    def add_p(self, piece: Piece, start: float, seconds: float, gain: float, leads: Array) -> None:
        span = self._span(start, start + seconds)
        if span.stop - span.start < 2:
            return
        source = (self.time[span] - start) * (piece.seconds / seconds * STORE_FS)
        signal, is_p = interpolate(piece.signal, piece.mask, leads, source)
        self.signal[:, span] += gain * signal
        mask = self.mask[:, span]
        on_qrs = mask == IS_QRS
        buried = (mask != BACKGROUND).mean() > 0.65 or (on_qrs & is_p).mean() > 0.15
        if buried:
            mask[is_p & ~on_qrs] |= IS_P
        else:
            mask[is_p & ~on_qrs] = IS_P

    def add_atrial_waves(self, flutter: bool, size: float, rng: np.random.Generator) -> None:
        """Fibrillation or flutter waves, which are not P waves."""
        knots = np.linspace(0, self.time[-1], 30)

        def drifting(depth: float) -> Array:
            return 1 + depth * np.interp(self.time, knots, rng.standard_normal(len(knots)))

        rate = rng.uniform(3.8, 5.8) if flutter else rng.uniform(4.5, 9)
        sources = []
        for _ in range(2):
            phase = 2 * np.pi * np.cumsum(rate * drifting(0.005 if flutter else 0.2)) / CONTEXT_FS
            harmonics = sum(np.sin(k * phase + rng.uniform(0, 6.3)) / k**1.6 for k in (1, 2, 3))
            sources.append(harmonics * drifting(0.03 if flutter else 0.45))
        weights = rng.standard_normal((len(self.leads), 2))
        self.signal += size * weights @ np.array(sources)


def _draw_rr(rhythm: str, rng: np.random.Generator) -> float:
    if rhythm in ("third_degree", "junctional"):
        return rng.uniform(1.0, 2.0)
    if rhythm == "second_degree":
        return rng.uniform(0.6, 1.05)
    low, high = ((0.26, 0.55), (0.55, 1.2), (1.2, 2.1))[rng.choice(3, p=(0.27, 0.65, 0.08))]
    return rng.uniform(low, high if rhythm == "sinus" else min(high, 1.4))


def _schedule(
    rhythm: str, rr: float, pr: float, end: float, rng: np.random.Generator
) -> tuple[list[tuple[float, bool]], list[float]]:
    """QRS starts, each with whether it is ectopic, and P starts, to beyond `end` seconds."""
    beats: list[tuple[float, bool]] = []
    p_starts = []
    time = -rng.uniform(1, 2) * rr - 0.5
    ectopy = rng.uniform(0.1, 0.6) if rng.random() < 0.15 and rr > 0.6 else 0.0
    group, lengthening = rng.integers(2, 5), rng.choice((0, rng.uniform(0.02, 0.06)))
    variation, count = rng.uniform(0, 0.06) * min(rr, 1), int(rng.integers(4))
    while not beats or beats[-1][0] < end:
        step = rr * (1 + variation * rng.standard_normal())
        if rhythm == "second_degree":
            p_starts.append(time)
            if count % group < group - 1:
                beats.append((time + min(pr + lengthening * (count % group), 0.44), False))
        else:
            if rhythm == "fibrillation":
                step = max(rr * np.exp(0.24 * rng.standard_normal()), 0.28)
            elif rhythm == "sinus":
                p_starts.append(time)
            beats.append((time + pr, False))
            if rng.random() < ectopy and step > 0.6:
                beats.append((time + pr + max(step * rng.uniform(0.55, 0.75), 0.4), True))
                step *= 2
        time, count = time + step, count + 1
    if rhythm == "third_degree":
        p_starts = list(np.arange(-rng.random(), end, rng.uniform(0.6, 0.95)))
    return beats, p_starts


def recompose(
    cycles: list[Cycle],
    donor: Piece | None,
    leads: Array,
    samples: int,
    extremes: float,
    rng: np.random.Generator,
    biphasic: float = 0.0,
) -> tuple[Array, Array]:
    """A ``(leads, samples)`` crop and its class sets.

    `donor` is another record's P wave. `extremes` is the chance of each of a very wide QRS, a
    very long ST-T and coarse fibrillation, and `biphasic` that of biphasic T waves.
    """

    def extreme() -> bool:
        return extremes > 0 and rng.random() < extremes

    own = [cycle.atrial for cycle in cycles if cycle.atrial is not None]
    rhythm = str(rng.choice(list(_RHYTHMS), p=list(_RHYTHMS.values())))
    if len(own) < len(cycles) / 2:
        rhythm = "fibrillation"  # the record's own atrial activity is still in the cycles
    else:
        cycles = [cycle for cycle in cycles if cycle.atrial is not None]
    typical = cycles[rng.integers(len(cycles))]
    rr = _draw_rr(rhythm, rng)
    width = rng.uniform(1.2, 1.8) if rng.random() < 0.15 and rr > 0.45 else rng.uniform(0.9, 1.1)
    if extreme() and rr > 0.55:
        width = rng.uniform(1.5, 2.2)
    width = min(width, max(0.2 / typical.qrs_end, 1), 0.36 * rr / typical.qrs_end)
    st_scale = (rr / typical.ventricular.seconds) ** 0.45 * rng.uniform(0.85, 1.2)
    if extreme() and rr > 0.8:
        st_scale *= rng.uniform(1.2, 1.7)
    st_t = (typical.t_end - typical.qrs_end) * st_scale
    p_scale = rng.uniform(0.85, 1.2) * min(1, 0.45 + rr)
    p_seconds = (donor or (own[0] if own else typical.ventricular)).seconds * p_scale
    pr = p_seconds + (rng.uniform(0, 0.08) if rng.random() < 0.5 else rng.uniform(0.08, 0.32))
    if rhythm in ("sinus", "second_degree"):
        overlap = rng.uniform(0, 0.07) if rng.random() < 0.4 else -0.01
        room = rr - typical.qrs_end * width + overlap
        pr = max(min(pr, room - st_t), p_seconds)
        st_scale *= np.clip((room - pr) / st_t, 0.5, 1)

    canvas = _Canvas(leads, samples)
    beats, p_starts = _schedule(rhythm, rr, pr, canvas.time[-1], rng)
    one = np.ones((len(leads), 1))
    t_gain = one * np.exp(rng.normal(0, 0.3)) * np.where(rng.random(one.shape) < 0.08, -1, 1)
    turn = None
    if biphasic > 0 and rng.random() < biphasic:
        turn = np.where(rng.random(one.shape) < 0.75, rng.uniform(0.55, 0.76, one.shape), np.nan)
        t_gain = t_gain * rng.choice((-1, 1), one.shape)
    other_leads = rng.integers(len(typical.ventricular.signal), size=len(leads))
    other_gain = rng.uniform(0.8, 2.2, one.shape) * rng.choice((-1, 1), one.shape)
    for (start, ectopic), (stop, _) in zip(beats[:-1], beats[1:], strict=True):
        cycle, length = cycles[rng.integers(len(cycles))], stop - start
        qrs = min(rng.uniform(0.14, 0.19) if ectopic else cycle.qrs_end * width, 0.45 * length)
        t_end = min(qrs + (cycle.t_end - cycle.qrs_end) * st_scale, length - 0.015)
        times = (start, start + qrs, start + t_end, stop)
        if ectopic:
            canvas.add_beat(cycle, times, other_gain, -1.5 * one, other_leads)
        else:
            canvas.add_beat(cycle, times, one, t_gain, leads, turn)
    p_gain = float(np.exp(rng.normal(0, 0.3)))
    for start in p_starts:
        piece = donor or own[rng.integers(len(own))]
        canvas.add_p(piece, start, piece.seconds * p_scale, p_gain, leads)
    if rhythm in ("fibrillation", "flutter") and own:
        p_size = float(np.abs(own[0].signal).max(axis=1).mean())
        size = rng.uniform(0.3, 1.0) if rhythm == "flutter" else rng.uniform(0.02, 0.4)
        if extreme() or extreme():
            size = rng.uniform(0.4, 0.8)
        canvas.add_atrial_waves(rhythm == "flutter", size * p_size, rng)
    canvas.mask[canvas.mask == 0] = ANY
    return canvas.signal, canvas.mask
