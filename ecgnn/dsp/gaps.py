"""Gaps of missing samples."""

import numpy as np

from ecgnn._arrays import either, full, put
from ecgnn.basics.types import Array
from ecgnn.dsp.stats import runs_in_rows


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

    return either(missing.any(), touched, lambda: full(False, start.shape[0], missing.shape[1]))


def in_every_lead(missing: Array) -> Array:
    """The samples that no lead has."""
    return np.asarray(missing.all(axis=1))
