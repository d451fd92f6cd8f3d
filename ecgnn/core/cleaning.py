"""Bridging gaps, and taking out spikes and mains hum."""

from functools import cache

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core import limits
from ecgnn.core.arrays import (
    arange,
    convolved,
    count,
    either,
    full,
    larger,
    places,
    put,
    rounded,
    surely,
    whole,
)
from ecgnn.core.spans import NO_SPANS, covered, merged, runs_in_rows, within
from ecgnn.core.stats import windows

_TICK_HZ = 500  # at higher rates, a spike's surroundings are probed no more finely than this
_LINES_HZ = np.array([50.0, 60.0])
_SUM_OF_FOUR = np.ones(4, np.float32)  # a cosine and a sine of each line
_BLOCK_S = 0.2  # which holds whole cycles of both lines
_HALF_NOTCH_S = 0.3  # for a width of about 2 Hz
_MOST_NARROWING = 3  # for an animal; a narrower notch would miss mains that drift


def bridged(traces: Array, missing: Array) -> Array:
    """``(leads, samples)`` with a straight line across each gap, or a level one at an end."""
    leads, samples, values = traces.shape[0], traces.shape[1], traces.ravel()
    lead, start, stop = runs_in_rows(missing)
    before, after = lead * samples + start - 1, lead * samples + stop  # places in `values`
    left, right = (values.take(at, mode="clip").astype(float) for at in (before, after))
    left = np.where(start > 0, left, np.where(stop < samples, right, 0))
    slope = (np.where(stop < samples, right, left) - left) / (after - before)
    lost = np.flatnonzero(missing)
    gap = np.searchsorted(before, lost) - 1
    return put(values, lost, slope[gap] * (lost - before[gap]) + left[gap]).reshape(leads, samples)


def bridge_gaps(signal: Array) -> tuple[Array, Array | None]:
    """``(samples, leads)`` with its NaN stretches `bridged`, and where they were (or None)."""
    missing = np.isnan(signal)
    if not missing.any():
        return signal, None
    return np.ascontiguousarray(bridged(signal.T, missing.T).T), missing


def touches(missing: Array, start: Array, stop: Array) -> Array:
    """Whether each stretch from `start` to `stop`, ends included, holds a missing sample."""
    lost = np.flatnonzero(missing)
    return np.searchsorted(lost, stop, side="right") > np.searchsorted(lost, start)


def touched_leads(missing: Array, start: Array, stop: Array) -> Array:
    """``(stretches, leads)``: `touches` in each lead of ``(samples, leads)`` flags."""

    def touched() -> Array:
        lost_before = np.cumsum(np.concatenate([missing[:1] & False, missing]), axis=0)
        first, after = np.ceil(start).astype(int), np.floor(stop).astype(int) + 1
        until_first, until_after = (
            lost_before.take(x, axis=0, mode="clip") for x in (first, after)
        )
        return until_after > until_first

    return either(
        count(missing) > 0, touched, lambda: full(False, start.shape[0], missing.shape[1])
    )


def in_every_lead(missing: Array) -> Array:
    """The samples that no lead has."""
    return np.asarray(missing.all(axis=1))


def find_spikes(traces: Array, fs: float) -> Array:
    """The span of each impulse in ``(leads, samples)`` that is too brief for a heart.

    Such as a pacemaker's. They are sought before resampling, which would blur them.
    """
    steps = traces[:, 1:] - traces[:, :-1]
    with np.errstate(over="ignore", invalid="ignore"):  # values that large are no ECG's
        steps *= steps
        energy = steps.sum(axis=0)
        steep = places(energy > limits.SPIKE_OVER_MEAN * energy.sum() / energy.shape[0])
        half, tick = rounded(limits.HALF_SPIKE_S * fs), whole(larger(fs / _TICK_HZ, 1))
        across = traces.take(steep + (half + 1), axis=1, mode="clip")
        across = across - traces.take(steep - half, axis=1, mode="clip")
        brief = steep[(across * across).sum(axis=0) < limits.SPIKE_LEFT_OVER * energy[steep]]

    def standing_out() -> Array:
        before, after = (
            half + 1 + tick * arange(whole(s * fs / tick)) for s in limits.SPIKE_SURROUNDINGS_S
        )
        around = windows(energy, brief, np.concatenate([-before, after])).max(axis=1)
        at = brief[energy[brief] / limits.SPIKE_OVER_SURROUNDINGS > around]
        return within(merged(np.column_stack([at - half + 1, at + half + 1])), 0, traces.shape[1])

    return either(
        (brief.shape[0] > 0) & (fs >= limits.SPIKE_LEAST_HZ), standing_out, lambda: NO_SPANS
    )


def without_spikes(traces: Array, spikes: Array) -> Array:
    """``(leads, samples)`` with a straight line across each of these spans."""
    leads, samples = traces.shape[0], traces.shape[1]
    inside = covered(within(spikes, 0, samples).astype(int), samples)
    return bridged(traces, inside & full(True, leads, 1))


@cache
def _filters(slowed_fs: float, slowing: float) -> tuple[Array, Array, Array]:
    """The lines' cosines and sines over a block, a taper, and a kernel that passes only those."""
    fs = slowed_fs * slowing
    # A small heart's QRS reaches the lines, so it needs a narrower notch to ring no more.
    block, half = round(_BLOCK_S * fs), round(_HALF_NOTCH_S * min(slowing, _MOST_NARROWING) * fs)
    phase = 2 * np.pi * np.arange(block)[:, None] * _LINES_HZ / fs
    lines = np.hstack([np.cos(phase), np.sin(phase)]) * np.sqrt(2 / block)
    taper = np.hanning(2 * half + 1) / half
    carriers = np.cos(2 * np.pi * np.arange(-half, half + 1)[:, None] * _LINES_HZ / fs)
    return lines.astype(np.float32), taper, 2 * taper * carriers.sum(axis=1)


def without_hum(traces: Array, slowed_fs: float, slowing: float = 1.0) -> tuple[Array, Array]:
    """``(leads, samples)`` with 50 and 60 Hz notched out of the leads that hum, and which do.

    The methods cope with weak hum by themselves. On dry electrodes it can be as tall as the QRS,
    hide that from a network, and make like beats look unlike.
    """
    lines, taper, kernel = _filters(slowed_fs, slowing)
    leads, samples, block = traces.shape[0], traces.shape[1], len(lines)
    least = 2 * round(_HALF_NOTCH_S * slowed_fs) + 1
    if surely(samples < least):
        return traces, np.zeros(leads, bool)
    blocks = (samples - 1) // block
    end = blocks * block
    slopes = (traces[:, 1 : end + 1] - traces[:, :end]).reshape(leads * blocks, block)
    with np.errstate(over="ignore", invalid="ignore"):  # values that large are no ECG's
        in_lines = slopes @ lines
        share = (in_lines * in_lines) @ _SUM_OF_FOUR / (np.vecdot(slopes, slopes) + 1e-30)
    humming = share.reshape(leads, blocks).sum(axis=1) > limits.HUM_SHARE * blocks
    humming &= samples >= least
    if slowing > 1:  # a tall QRS hides the hum in its lead
        humming |= humming.any()

    def notched() -> Array:
        # Near the ends, part of the kernel lies outside the signal.
        inside = convolved(full(np.float32(1), 1, samples), taper)
        hum = convolved(traces - traces.mean(axis=1)[:, None], kernel) / inside
        return np.where(humming[:, None], traces - hum, traces)

    return either(count(humming) > 0, notched, lambda: traces), humming
