"""What is read off the signal at each wave: its amplitude, and the peaks of Q and S."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, Waves
from ecgnn.core.cleaning import bridge_gaps, find_spikes, without_spikes
from ecgnn.record import Record

_CONTEXT_S = 2.0  # about a window, against which its spikes stand out
LEVEL_SECONDS = 0.016  # before the QRS onset; the mean there is a beat's zero
SMALLEST_WAVE_MV = 0.02  # CSE Working Party, Eur Heart J 1985;6:815
_LEVEL_POINTS = np.linspace(-LEVEL_SECONDS, 0, 5)
_BLOCK_VALUES = 1 << 21  # of a long recording, read at a time
_WIDEST_HALF_QRS_S = 0.15
_SMALLEST_SHARE = 0.02  # of the R wave: the smallest Q or S of a signal in counts


def _blocks(record: Record, first: Array, last: Array) -> Iterator[tuple[Array, Array, int]]:
    """Rows, the piece of the signal that holds their spans, and the piece's first sample."""
    size = _BLOCK_VALUES // len(record.leads)
    rows = np.flatnonzero(~np.isnan(first + last))
    if record.n_samples <= size:
        yield rows, record.window(0, size), 0
        return
    block = first[rows] // size
    order = np.argsort(block, kind="stable")
    for own in np.split(rows[order], np.flatnonzero(np.diff(block[order])) + 1):
        if len(own):
            origin = min(max(int(first[own].min()), 0), record.n_samples - 1)
            yield own, record.window(origin, int(last[own].max()) + 2), origin


def _values(piece: Array, positions: Array, lead: Array | int) -> Array:
    """``piece[position, lead]`` at the nearest sample inside the piece."""
    sample = np.minimum(np.maximum(np.rint(positions), 0), len(piece) - 1).astype(np.intp)
    return piece.ravel().take(sample * piece.shape[1] + lead)


def wave_amplitudes(record: Record, waves: Waves, qrs_onsets: Array) -> Array:
    """Each wave's value at its peak, from the level at its beat's QRS onset.

    A wave that has no such onset, such as a blocked P wave, counts from its own onset. A row that
    holds for all leads has no amplitude.
    """
    zero_at = np.concatenate([qrs_onsets, [np.nan]])[waves.beat]
    zero_at = np.where(np.isnan(zero_at), waves.onset, zero_at)
    zero_at[waves.lead == ALL_LEADS] = np.nan
    points = np.concatenate([waves.peak[None], zero_at + _LEVEL_POINTS[:, None] * record.fs])
    amplitudes = np.full(len(zero_at), np.nan, np.float32)
    for rows, piece, origin in _blocks(record, points.min(axis=0), points.max(axis=0)):
        values = _values(piece, points[:, rows] - origin, waves.lead[rows])
        amplitudes[rows] = values[0] - values[1:].sum(axis=0) / len(_LEVEL_POINTS)
    return amplitudes


def q_and_s_peaks(
    record: Record, lead: int, onsets: Array, peaks: Array, offsets: Array, in_millivolts: bool
) -> Array:
    """``(2, beats)``: the lowest sample of one lead before and after each QRS peak.

    Each is missing unless it is deep enough to be a wave. Both are missing where the peak points
    down, for then that peak is itself the Q or S wave.
    """
    steps = np.arange(round(_WIDEST_HALF_QRS_S * record.fs))
    before = _LEVEL_POINTS[:, None] * record.fs
    found = np.full((2, len(peaks)), np.nan)
    for rows, piece, origin in _blocks(record, np.minimum(onsets + before[0], peaks), offsets):
        peak = peaks[rows] - origin
        level = _values(piece, onsets[rows] - origin + before, lead).mean(axis=0)
        height = _values(piece, peak, lead) - level
        smallest = SMALLEST_WAVE_MV if in_millivolts else _SMALLEST_SHARE * height
        for side, (outward, ends) in enumerate(((-1, onsets), (1, offsets))):
            half = _values(piece, np.rint(peak)[:, None] + outward * steps, lead)
            half[steps > np.abs(ends[rows] - peaks[rows])[:, None]] = np.inf
            dips = (height > 0) & (level - half.min(axis=1) >= smallest)
            found[side, rows[dips]] = (origin + np.rint(peak) + outward * half.argmin(axis=1))[dips]
    return found


def _window_without_spikes(record: Record, start: int, stop: int) -> Array:
    reach = round(_CONTEXT_S * record.fs)
    origin = max(start - reach, 0)
    traces = record.window(origin, stop + reach).T
    spikes = find_spikes(bridge_gaps(traces.T)[0].T, record.fs)
    return without_spikes(traces, spikes).T[start - origin : stop - origin]


def despiked(record: Record) -> Record:
    """The recording as amplitudes are read from it: with a straight line across each spike."""
    loader = partial(_window_without_spikes, record)
    plain = Record._lazy(loader, record.n_samples, record.fs, record.leads, record.calibrated)
    plain._slowing = record._slowing
    return plain
