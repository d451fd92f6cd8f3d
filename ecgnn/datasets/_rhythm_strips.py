"""A recording's own beats, laid out again in rhythms that the labelled databases hardly hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_ON, QRS_OFF, QRS_ON, T_OFF
from ecgnn.record import Record

BLOCKED = "-"  # a P wave with no QRS
# Each rhythm's share of the strips.
RHYTHMS = {
    "atrial singles": 0.2, "atrial runs": 0.15, "atrial bursts": 0.17, "ventricular": 0.18,
    "sinus arrhythmia": 0.12, "sinus pauses": 0.08, "dropped beats": 0.1,
}  # fmt: skip
_PAD_S = 0.02
_SHORTEST_RR_S = 0.3


@dataclass
class Pieces:
    """``(samples, leads)`` cuts: P waves up to the QRS onset, and the rest of each beat."""

    fs: float
    p: list[Array]
    conducted: list[Array]
    ventricular: list[Array]


def _levelled(piece: Array) -> Array:
    return piece - np.linspace(piece[0], piece[-1], len(piece))


def cut_pieces(record: Record, points: Array, ordinary: Array, ventricular: Array) -> Pieces | None:
    """The pieces of the chosen rows of `points`, or None if fewer than three beats are whole."""
    pad = round(_PAD_S * record.fs)

    def cuts(rows: Array, first: int, last: int, beyond: int) -> list[Array]:
        spans = points[rows][:, [first, last]]
        spans = np.rint(spans[~np.isnan(spans).any(axis=1)]).astype(int)
        return [_levelled(record.window(a - pad, b + beyond)) for a, b in spans if b > a]

    ordinary = ordinary[~np.isnan(points[ordinary][:, [P_ON, QRS_OFF, T_OFF]]).any(axis=1)]
    p, conducted = cuts(ordinary, P_ON, QRS_ON, 1 - pad), cuts(ordinary, QRS_ON, T_OFF, pad)
    if min(len(p), len(conducted)) < 3:
        return None
    return Pieces(record.fs, p, conducted, cuts(ventricular, QRS_ON, T_OFF, pad))


def _schedule(rhythm: str, rng: np.random.Generator) -> Iterator[tuple[str, float]]:
    """Endless beats: the class of each, and the seconds since the one before."""
    sinus = rng.uniform(0.55, 1.35)
    early = sinus * rng.uniform(0.52, 0.8)
    period = int(rng.choice([1, 2, 3, 0, 0, 0]))  # of bigeminy and its like; 0 is at random

    def about(seconds: float, sd: float = 0.025) -> float:
        return max(seconds * float(np.exp(rng.normal(0, sd))), _SHORTEST_RR_S)

    def ordinary(most: int = 12) -> list[tuple[str, float]]:
        return [("N", about(sinus)) for _ in range(period - 1 if period else rng.integers(most))]

    if rhythm == "sinus arrhythmia":
        depth, breath, time = rng.uniform(0.04, 0.2), rng.uniform(3.5, 10), 0.0
        while True:
            rr = about(max(sinus, 0.7) * np.exp(depth * np.sin(2 * np.pi * time / breath)))
            time += rr
            yield "N", rr
    slow, fast = rng.uniform(1.3, 2.3), rng.uniform(0.5, 0.85)
    while True:
        if rhythm == "atrial singles":
            yield from [*ordinary(), ("S", about(early, 0.06)), ("N", about(sinus * 1.1, 0.06))]
        elif rhythm == "atrial runs":
            yield from [("N", about(sinus)) for _ in range(rng.integers(3, 25))]
            yield from [("S", about(min(early, 0.6), 0.05)) for _ in range(rng.integers(2, 16))]
            yield "N", about(sinus * 1.2, 0.1)
        elif rhythm == "atrial bursts":  # a slow sinus node, which each burst holds back
            yield from [("S", about(min(fast, slow / 2), 0.05)) for _ in range(rng.integers(1, 9))]
            yield from [("N", about(slow, 0.15)) for _ in range(rng.choice([1, 1, 1, 2, 3]))]
        elif rhythm == "ventricular":
            run = 1 if period else rng.choice([1, 1, 2, 3, 5, 12])
            yield from ordinary(20) + [("V", about(early, 0.05)) for _ in range(run)]
            yield "N", about(2 * sinus - early, 0.05)
        elif rhythm == "sinus pauses":
            yield from [("N", about(sinus)) for _ in range(rng.integers(8, 40))]
            yield "N", sinus * rng.uniform(1.6, 4)
        else:
            yield from [*ordinary(), (BLOCKED, about(sinus)), ("N", about(sinus))]


def _stretched(piece: Array, factor: float, start: int = 0) -> Array:
    """`piece`, made `factor` times as long from the sample `start` on."""
    at = np.append(np.arange(start), np.arange(start, len(piece) - 1, 1 / factor))
    return np.column_stack([np.interp(at, np.arange(len(piece)), lead) for lead in piece.T])


def compose(pieces: Pieces, seconds: float, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """A ``(samples, leads)`` strip in a random rhythm, its beats' samples, and their classes.

    The P waves of S beats come from another focus: each lead has another height or sign, and
    the PR differs.
    """
    rhythm = str(rng.choice(list(RHYTHMS), p=list(RHYTHMS.values())))
    if rhythm == "ventricular" and not pieces.ventricular:
        rhythm = "atrial singles"
    fs, leads = pieces.fs, pieces.p[0].shape[1]
    margin = round(2 * fs)  # beats run over both ends, as in a real excerpt
    signal = np.zeros((round(seconds * fs) + 4 * margin, leads), np.float32)
    height = rng.uniform(-1, 1.3, leads) if rng.random() < 0.7 else rng.uniform(0.6, 1.3, leads)
    length = rng.uniform(0.7, 1.15)
    time, samples, letters = -rng.uniform(0, 20), [], []
    for number, (letter, rr) in enumerate(_schedule(rhythm, rng)):
        time += rr
        at = round(time * fs) + 2 * margin
        if at > len(signal) - margin:
            break
        if at < margin:
            continue
        if letter != "V":
            p = pieces.p[number % len(pieces.p)]
            p = _stretched(p, length) * height if letter == "S" else p
            signal[at - len(p) : at] += p
        if letter != BLOCKED:
            choices = pieces.ventricular if letter == "V" else pieces.conducted
            beat = choices[number % len(choices)]
            if rr < len(beat) / fs + 0.15:  # QT shortens with the rate
                beat = _stretched(beat, 0.75, min(round(0.14 * fs), len(beat) - 1))
            signal[at : at + len(beat)] += beat[:margin]
            samples.append(at - 2 * margin + 0.06 * fs)
            letters.append(letter)
    return signal[2 * margin : -2 * margin], np.array(samples), np.array(letters)
