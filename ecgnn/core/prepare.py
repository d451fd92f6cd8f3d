"""A recording as overlapping chunks, each at the method's rate and without gaps, spikes or hum."""

import math
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core import limits
from ecgnn.core.arrays import (
    arange,
    as_float32,
    count,
    either,
    full,
    larger,
    rounded,
    smaller,
    surely,
    whole,
)
from ecgnn.core.cleaning import bridged, find_spikes, touched_leads, without_hum, without_spikes
from ecgnn.core.resampling import resample, resample_reach
from ecgnn.core.spans import NO_SPANS, covered, runs, runs_in_rows, widened
from ecgnn.core.stats import median
from ecgnn.core.tables import Chunk, Method, Source, Stretch
from ecgnn.runtime.model import CONTEXT_STRIDE


def _calibration_pulse_samples(source: Source) -> Any:
    """The length of a square pulse at the recording's end that is the same in all leads, or 0."""
    shortest, longest = (seconds * source.fs for seconds in limits.PULSE_S)
    last_values = source.fetch(source.samples - 1, source.samples)[0]

    def pulse_samples() -> Any:
        first = whole(np.maximum(source.samples - np.rint(longest), 0))
        backwards = source.fetch(first, source.samples)[::-1]
        leads_differ = (backwards != backwards[:, :1]).any(axis=1)
        length = leads_differ.argmax()
        levels = 1 + (np.diff(np.sort(backwards[:length, 0])) != 0).sum()
        is_pulse = (levels > 1) & (levels <= limits.PULSE_LEVELS) & (length > shortest)
        return whole(length * is_pulse)

    enough_leads = last_values.shape[0] >= limits.PULSE_LEADS
    return either(
        enough_leads & (count(last_values != last_values[0]) == 0), pulse_samples, lambda: 0
    )


class Chunks:
    """The `count` chunks in which a method reads a `source`, which ends before any pulse."""

    def __init__(self, source: Source, method: Method) -> None:
        def in_whole_steps(seconds: float) -> int:
            return math.ceil(seconds * method.fs / CONTEXT_STRIDE) * CONTEXT_STRIDE

        end = source.samples - _calibration_pulse_samples(source)
        self.source = source._replace(
            samples=end, fetch=lambda start, stop: source.fetch(start, smaller(stop, end))
        )
        self._step = source.fs / method.fs
        # These three count at the method's rate.
        self._total = whole((end - 1) / self._step + 1e-9) + 1
        self._size = in_whole_steps(method.chunk_seconds)
        self._margin = in_whole_steps(method.margin_seconds)
        self.count = larger(rounded(self._total / self._size), 1)

    def __getitem__(self, number: int) -> Chunk:
        if surely(self.count == 1):
            return Chunk(0, self._total, (0, self.source.samples))
        is_last, start = number == self.count - 1, number * self._size
        stop = whole(np.where(is_last, self._total, start + self._size))
        own_stop = np.where(is_last, self.source.samples, np.rint(stop * self._step))
        return Chunk(
            start=whole(np.maximum(start - self._margin, 0)),
            stop=whole(np.minimum(stop + self._margin, self._total)),
            own=(whole(np.rint(start * self._step)), whole(own_stop)),
        )

    def cut_after(self, number: int, r_peak: Array) -> Any:
        """Where a chunk's beats end: clear of any beat, so that both chunks agree whose it is."""
        cut = np.where(number == self.count - 1, np.inf, (number + 1) * self._size * self._step)
        clear = limits.CLEAR_OF_BEAT_S * self.source.fs
        near = r_peak[np.abs(r_peak - cut) < clear]
        return np.maximum(cut, near.max(initial=-np.inf) + clear)


def long_gaps(missing: Array, fs: float) -> Array:
    """Of ``(leads, samples)`` flags, those of the gaps that may hide something."""
    leads, samples = missing.shape[0], missing.shape[1]
    lead, start, stop = runs_in_rows(missing)
    gaps = np.column_stack([start, stop]) + (lead * samples)[:, None]
    is_short = stop - start <= limits.SHORT_GAP_MS * fs / 1000
    in_short_gap = covered(gaps[is_short], leads * samples).reshape(leads, samples)
    has_few = in_short_gap.sum(axis=1) <= limits.SHORT_GAPS_SHARE * samples
    return missing & ~(in_short_gap & has_few[:, None])


def held_spans(traces: Array, fs: float) -> Array:
    """Where all leads keep one value, as recorders do in a dropout.

    A signal with no noise at all, such as a simulator's, does so between any two beats. There
    nothing counts as held.
    """
    still = runs((traces[:, 1:] == traces[:, :-1]).all(axis=0))
    seconds = (still[:, 1] - still[:, 0]) / fs
    stills = seconds[seconds >= limits.STILL_S]
    but_for_the_longest = traces.shape[1] / fs - seconds.max(initial=0)
    often = stills.shape[0] > np.maximum(limits.NOISE_FREE_STILLS_PER_S * but_for_the_longest, 2)
    # A coarse converter also stands still often, but only for moments.
    noise_free = often & (median(stills) > 2 * limits.STILL_S)
    held = still[(seconds >= limits.HELD_S) & ~noise_free]
    return widened(held, limits.HELD_EDGE_S * fs) + np.array([0, 1])


def prepare(source: Source, chunk: Chunk, to_fs: float) -> Stretch:
    """Read a chunk, clean it, and resample it to `to_fs`."""
    fs, step, reach = source.fs, source.fs / to_fs, resample_reach(source.fs, to_fs)
    origin = whole(larger(chunk.start * step - reach, 0))
    first = chunk.start * step - origin  # where the chunk's first sample lies in what is read
    read = source.fetch(origin, whole((chunk.stop - 1) * step) + reach + 2)

    recorded = as_float32(read.T)
    lowest = recorded.min(axis=1)
    has_gaps = count(np.isnan(lowest)) > 0
    traces = either(has_gaps, lambda: bridged(recorded, np.isnan(recorded)), lambda: recorded)
    low, high = either(has_gaps, lambda: traces.min(axis=1), lambda: lowest), traces.max(axis=1)
    spikes = find_spikes(traces, fs)
    filled = either(has_gaps, lambda: traces.T, lambda: read)
    smooth = either(spikes.shape[0] > 0, lambda: without_spikes(traces, spikes).T, lambda: filled)
    middle = low / 2 + high / 2
    far_off = np.abs(middle) > high - low  # such an offset would use up float32's digits
    level = either(count(far_off) > 0, lambda: smooth - middle * far_off, lambda: smooth)
    resampled = resample(level, fs, to_fs, first)[: chunk.stop - chunk.start]
    by_lead, humming = without_hum(as_float32(resampled.T), to_fs, source.slowing)
    signal = as_float32(either(count(humming) > 0, lambda: by_lead.T, lambda: resampled))

    def find_gaps() -> tuple[Array, Array, Array]:
        missing, flat = np.isnan(recorded), high == low
        hiding, at = long_gaps(missing, fs).T, first + step * arange(signal.shape[0])
        in_every_lead = (hiding | (flat & ~flat.all())).all(axis=1)
        own = missing[:, chunk.own[0] - origin : chunk.own[1] - origin]
        shares = own.sum(axis=1) / (chunk.own[1] - chunk.own[0])
        return (
            touched_leads(hiding, at - step, at + step),
            runs(in_every_lead) + 1.0 * origin,
            shares,
        )

    leads = low.shape[0]
    absent, gaps, missing = either(
        has_gaps, find_gaps, lambda: (full(False, 0, leads), NO_SPANS, full(0.0, leads))
    )
    probes = traces[:, :: whole(limits.HELD_S * fs / 2)]
    may_be_held = count((probes[:, 1:] == probes[:, :-1]).all(axis=0)) > 0
    held = either(may_be_held, lambda: np.rint(held_spans(traces, fs) + origin), lambda: NO_SPANS)
    return Stretch(
        source, chunk, traces, low, high, missing, humming, signal, by_lead, absent, to_fs, step,
        gaps, held, spikes + origin,
    )  # fmt: skip
