"""One stretch of a recording, made ready for a method: at its rate, with no gaps, spikes or hum."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgnn._arrays import arange, as_float32, either, full, whole
from ecgnn.basics.types import Array
from ecgnn.dsp.gaps import bridged, touched_leads
from ecgnn.dsp.hum import without_hum
from ecgnn.dsp.resampling import resample, resample_reach
from ecgnn.dsp.spans import NO_SPANS
from ecgnn.dsp.spikes import find_spikes, without_spikes
from ecgnn.dsp.stats import covered, runs, runs_in_rows
from ecgnn.measure.ranks import median

Fetch = Callable[[Any, Any], Array]  # ``(samples, leads)`` from one sample up to another

SHORT_GAP_MS = 20  # too short to hide a wave, so a straight line may stand in for it
_SHORT_GAPS_SHARE = 0.15  # of a lead; with more of them, too little of its shape is left
_HELD_SECONDS = 0.5
_HELD_EDGE_SECONDS = 0.04  # the jump at either end of a held stretch is no QRS
_STILL_SECONDS = 0.05
_NOISE_FREE_STILLS = 0.4  # a second; a synthetic ECG stands still at least once in every beat


@dataclass
class Stretch:
    """The same piece of a recording at the caller's rate and at the method's.

    Attributes
    ----------
    traces, missing : array
        ``(leads, samples)`` from the caller's sample `origin`, at the caller's rate `fs`.
    low, high, humming : array
        Each lead's lowest and highest value, and whether hum was taken out of its `signal`.
    signal, absent : array
        ``(samples, leads)`` from the method's sample `start`, each `step` of the caller's samples
        long. `absent` marks the gaps that may hide a wave.
    gaps, held, spikes : array
        Spans in the caller's samples in which no lead has a sample, in which none moves, and from
        which a spike was taken out of `signal`.
    slowing : float
        Both rates are those of a time that is this many times as slow as the mains'.
    calibrated : bool
        Whether the values are said to be millivolts.
    """

    traces: Array
    missing: Array
    origin: int
    fs: float
    low: Array
    high: Array
    humming: Array
    signal: Array
    absent: Array
    start: int
    step: float
    gaps: Array
    held: Array
    spikes: Array
    slowing: float
    calibrated: bool

    def to_caller(self, positions: Array) -> Array:
        return (positions + self.start) * self.step

    def from_caller(self, positions: Array) -> Array:
        return positions / self.step - self.start


def long_gaps(missing: Array, fs: float) -> Array:
    """Of ``(leads, samples)`` flags, those of the gaps that may hide something."""
    leads, samples = missing.shape[0], missing.shape[1]
    lead, start, stop = runs_in_rows(missing)
    gaps = np.column_stack([start, stop]) + (lead * samples)[:, None]
    short = covered(gaps[stop - start <= SHORT_GAP_MS * fs / 1000], leads * samples)
    short = short.reshape(leads, samples)
    return missing & ~(short & (short.sum(axis=1) <= _SHORT_GAPS_SHARE * samples)[:, None])


def held_spans(traces: Array, fs: float) -> Array:
    """Where all leads keep one value, as recorders do in a dropout.

    A signal with no noise at all, such as a simulator's, does so between any two beats. There
    nothing counts as held.
    """
    still = runs((traces[:, 1:] == traces[:, :-1]).all(axis=0))
    seconds = (still[:, 1] - still[:, 0]) / fs
    stills = seconds[seconds >= _STILL_SECONDS]
    but_for_the_longest = traces.shape[1] / fs - seconds.max(initial=0)
    often = stills.shape[0] > np.maximum(_NOISE_FREE_STILLS * but_for_the_longest, 2)
    # A coarse converter also stands still often, but only for moments.
    noise_free = often & (median(stills) > 2 * _STILL_SECONDS)
    held = still[(seconds >= _HELD_SECONDS) & ~noise_free]
    return held + _HELD_EDGE_SECONDS * fs * np.array([-1, 1]) + np.array([0, 1])


def read_stretch(
    fetch: Fetch, fs: float, to_fs: float, start: int, stop: int, slowing: float, calibrated: bool
) -> Stretch:
    """The samples from `start` up to `stop`, which count at the rate `to_fs`."""
    step, reach = fs / to_fs, resample_reach(fs, to_fs)
    origin = whole(np.maximum(start * step - reach, 0))
    first = start * step - origin
    given = fetch(origin, whole((stop - 1) * step) + reach + 2)
    missing = np.isnan(given.T)
    has_gaps = missing.any()
    given = either(has_gaps, lambda: bridged(given.T, missing).T, lambda: given)
    traces = as_float32(given.T)
    low, high = traces.min(axis=1), traces.max(axis=1)
    spikes = find_spikes(traces, fs)
    given = either(spikes.shape[0] > 0, lambda: without_spikes(traces, spikes).T, lambda: given)
    middle = low / 2 + high / 2
    # A large offset would use up float32's digits.
    offset = middle * (np.abs(middle) > high - low)
    level = either((offset != 0).any(), lambda: given - offset, lambda: given)
    resampled = resample(level, fs, to_fs, first)[: stop - start]
    cleaned, humming = without_hum(as_float32(resampled.T), to_fs, slowing)
    signal = as_float32(either(humming.any(), lambda: cleaned.T, lambda: resampled))
    samples, leads = signal.shape[0], signal.shape[1]

    def find_gaps() -> tuple[Array, Array]:
        hiding, at, flat = long_gaps(missing, fs).T, first + step * arange(samples), high == low
        in_every_lead = (hiding | (flat & ~flat.all())).all(axis=1)
        return touched_leads(hiding, at - step, at + step), runs(in_every_lead) + 1.0 * origin

    absent, gaps = either(has_gaps, find_gaps, lambda: (full(False, samples, leads), NO_SPANS))
    probes = traces[:, :: whole(_HELD_SECONDS * fs / 2)]
    may_be_held = (probes[:, 1:] == probes[:, :-1]).all(axis=0).any()
    held = either(may_be_held, lambda: np.rint(held_spans(traces, fs) + origin), lambda: NO_SPANS)
    return Stretch(
        traces, missing, origin, fs, low, high, humming, signal, absent, start, step,
        gaps, held, spikes + origin, slowing, calibrated,
    )  # fmt: skip
