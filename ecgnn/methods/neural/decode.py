"""From the context network's probabilities to the waves of each lead."""

from dataclasses import dataclass

import numpy as np

from ecgnn._arrays import lookup
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, QRS, Table, Waves
from ecgnn.dsp.stats import first_and_last, runs_in_rows, vertex

# In samples at 250 Hz, for P, QRS and T.
BRIDGE = np.array([6, 6, 15])
SHORTEST = np.array([7, 6, 10])
EDGE = 3  # a boundary this close to an end of the signal may really lie beyond it
TOLERANCE = 3  # confidence is the probability of a boundary within this many samples
STEPS = np.arange(-TOLERANCE - 1, TOLERANCE + 1)
RISE = np.array([-0.5, -0.5, 0, 0, 0, 0, 0.5, 0.5], np.float32)  # of the probability over `STEPS`


def _runs(probabilities: Array) -> tuple[Array, Array, Array]:
    """Row (lead * 3 + wave), first sample and stop of each wave: where its class is over 0.5."""
    samples = probabilities.shape[2]
    row, start, stop = runs_in_rows((probabilities[:, 1:] > 0.5).reshape(-1, samples))
    apart = (row[1:] != row[:-1]) | (start[1:] - stop[:-1] > lookup(BRIDGE, row[1:] % 3))
    # At a high rate, all that lies between two T waves is a QRS, which is no dip to bridge.
    in_dip = (row[1:] // 3 * 4 + 1 + QRS) * samples + (stop[:-1] + start[1:]) // 2
    apart |= probabilities.ravel().take(in_dip) > 0.5
    is_first, is_last = first_and_last(apart, row.shape[0])
    row, start, stop = row[is_first], start[is_first], stop[is_last]
    long = stop - start >= lookup(SHORTEST, row % 3)
    return row[long], start[long], stop[long]


def _peaks(traces: Array, first: Array, length: Array, level: Array) -> tuple[Array, Array]:
    """The position and size of each wave's largest distance from its baseline.

    The baseline is the chord from onset to offset or, where `level`, the onset's value.
    """
    begins = np.cumsum(length) - length
    step = np.arange(length.sum()) - begins.repeat(length)
    values = traces[first.repeat(length) + step]
    origin = traces[first]
    slope = np.where(level, 0, (traces[first + length - 1] - origin) / (length - 1))
    size = np.abs(values - origin.repeat(length) - slope.repeat(length) * step)
    top = np.maximum.reduceat(size, begins)
    found = np.flatnonzero(size == top.repeat(length))
    at = found[np.searchsorted(found, begins)]
    shift = vertex(size.take(at - 1, mode="clip"), top, size.take(at + 1, mode="clip"))
    return np.minimum(np.maximum(at - begins + shift, 0.5), length - 1.5), top


@dataclass
class Spans(Table):
    """Where each class is over 0.5: whole samples from `start` up to `stop`, and exact ends."""

    lead: Array
    wave: Array
    start: Array
    stop: Array
    onset: Array
    offset: Array
    confidence: Array


def spans(probabilities: Array) -> Spans:
    """The waves in ``(leads, 4, samples)`` probabilities, in order of lead, class and time.

    A boundary lies where its class crosses 0.5, between samples. That is the median of the
    network's belief about the boundary, so it has the least expected absolute error.
    """
    samples = probabilities.shape[2]
    row, start, stop = _runs(probabilities)
    lead, wave = row // 3, row % 3
    flat, base = probabilities.ravel(), (lead * 4 + wave + 1) * samples
    # Each boundary's neighbourhood, from outside the wave to inside it.
    around = np.stack([start[:, None] + STEPS, stop[:, None] - 1 - STEPS])
    near = flat.take(base[:, None] + np.minimum(np.maximum(around, 0), samples - 1))
    outside, inside = near[..., TOLERANCE], near[..., TOLERANCE + 1]
    back = np.minimum((inside - 0.5) / np.maximum(inside - outside, 1e-6), 1).astype(float)
    rise = np.maximum(np.vecdot(near, RISE), 0)
    at_onset, at_offset = rise[0], rise[1]
    early, late = start < EDGE, stop > samples - EDGE
    onset, offset = (
        np.where(early, np.nan, start - back[0]),
        np.where(late, np.nan, stop - 1 + back[1]),
    )
    confidence = np.where(early, at_offset, np.where(late, at_onset, (at_onset + at_offset) / 2))
    return Spans(lead, wave, start, stop, onset, offset, confidence)


def decode(probabilities: Array, traces: Array) -> Waves:
    """The `spans` with their peaks in ``(leads, samples)`` traces, attached to no beat."""
    lead, wave, start, stop, onset, offset, confidence = vars(spans(probabilities)).values()
    if not len(lead):
        return Waves.from_rows([])
    peak, size = _peaks(traces.ravel(), lead * traces.shape[1] + start, stop - start, wave == QRS)
    waves = Waves(
        lead.astype(np.int16), np.full(len(lead), NO_BEAT, np.int32), wave.astype(np.int8),
        onset, peak + start, offset, confidence,
    )  # fmt: skip
    return waves if size.all() else waves[size > 0]


def belief(probabilities: Array, waves: Waves) -> Array:
    """The probability of each wave's own class at its centre."""
    return probabilities[waves.lead, 1 + waves.wave, waves.centre.astype(int)]
