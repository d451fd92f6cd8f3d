"""Taking out mains hum where it is strong. The methods cope with the weak kind by themselves.

On dry electrodes the hum can be as tall as the QRS. It then hides the QRS from a network, and
makes like beats look unlike.
"""

from functools import cache

import numpy as np

from ecgnn._arrays import convolved, either, full, surely
from ecgnn.basics.types import Array

_LINES_HZ = np.array([50.0, 60.0])
_BLOCK_S = 0.2  # which holds whole cycles of both lines
_HUMMING = 0.6  # the mean share of a block's slope energy in the two lines
_HALF_NOTCH_S = 0.3  # for a width of about 2 Hz
_MOST_NARROWING = 3  # for an animal; a narrower notch would miss mains that drift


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
    """``(leads, samples)`` with 50 and 60 Hz notched out of the leads that hum, and which do."""
    lines, taper, kernel = _filters(slowed_fs, slowing)
    leads, samples, block = traces.shape[0], traces.shape[1], len(lines)
    least = 2 * round(_HALF_NOTCH_S * slowed_fs) + 1
    if surely(samples < least):
        return traces, np.zeros(leads, bool)
    blocks = (samples - 1) // block
    slopes = np.diff(traces[:, : blocks * block + 1]).reshape(leads * blocks, block)
    with np.errstate(over="ignore", invalid="ignore"):  # values that large are no ECG's
        in_lines = slopes @ lines
        share = np.vecdot(in_lines, in_lines) / (np.vecdot(slopes, slopes) + 1e-30)
    humming = share.reshape(leads, blocks).sum(axis=1) > _HUMMING * blocks
    humming &= samples >= least
    if slowing > 1:  # a tall QRS hides the hum in its lead
        humming |= humming.any()

    def notched() -> Array:
        # Near the ends, part of the kernel lies outside the signal.
        inside = convolved(full(np.float32(1), 1, samples), taper)
        hum = convolved(traces - traces.mean(axis=1)[:, None], kernel) / inside
        return np.where(humming[:, None], traces - hum, traces)

    return either(humming.any(), notched, lambda: traces), humming
