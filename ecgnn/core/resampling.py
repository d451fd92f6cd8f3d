"""Band-limited resampling between any two rates, the same in every chunk of a recording."""

from functools import lru_cache
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.arrays import arange, larger, whole

LOBES = 4
PHASES = 512


def _half_width(step: float) -> int:
    return whole(np.ceil(LOBES * larger(step, 1.0)))


def lanczos_kernels(step: float) -> Array:
    """``(PHASES + 1, taps)`` weights, widened to stop aliasing when step > 1."""
    half = _half_width(step)
    x = arange(2 * half) + 1 - half - np.arange(PHASES + 1)[:, None] / PHASES
    x = x / np.maximum(step, 1.0)
    weights = np.sinc(x) * np.sinc(x / LOBES) * (np.abs(x) < LOBES)
    return (weights / weights.sum(axis=1)[:, None]).astype(np.float32)


_kernels = lru_cache(maxsize=16)(lanczos_kernels)


def _matrix(n_in: int, n_out: int, step: float, first: float) -> Any:
    from scipy.sparse import csr_array

    kernels = _kernels(step)
    taps = kernels.shape[1]
    position = first + np.arange(n_out) * step
    before = np.floor(position)
    weights = kernels[np.rint((position - before) * PHASES).astype(np.intp)]
    columns = before.astype(np.int32)[:, None] + np.arange(
        1 - taps // 2, taps // 2 + 1, dtype=np.int32
    )
    np.clip(columns, 0, n_in - 1, out=columns)
    rows = np.arange(0, (n_out + 1) * taps, taps, dtype=np.int32)
    return csr_array((weights.ravel(), columns.ravel(), rows), shape=(n_out, n_in))


@lru_cache(maxsize=4)
def _cached_matrix(n_in: int, n_out: int, step: float, first: float) -> Any:
    """Without the taps that fall on the kernel's zeros: from 500 Hz, nearly half of them."""
    matrix = _matrix(n_in, n_out, step, first)
    matrix.data[np.abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    return matrix


def resample(signal: Array, fs: float, to_fs: float, first: float = 0.0) -> Array:
    """Resample along the first axis; the ends are extended by their last value.

    Output sample ``k`` is the signal at input position ``first + k * fs / to_fs``, so
    positions convert exactly even between fractional rates.

    Parameters
    ----------
    signal : array
        Samples along the first axis.
    fs : float
        The sampling rate in Hz.
    to_fs : float
        The new rate.
    first : float
        The input position of the first output sample.

    Returns
    -------
    array
        The signal at the new rate, as float32.
    """
    step = fs / to_fs
    values = np.asarray(signal, dtype=np.float32)
    if step == 1 and first == int(first):
        return values[int(first) :]
    n_out = max(int((len(values) - 1 - first) / step + 1e-9) + 1, 1)
    taps = _kernels(step).shape[1]
    if n_out * taps <= 1 << 20:
        return _cached_matrix(len(values), n_out, step, first) @ values
    block = (1 << 20) // taps
    return np.concatenate(
        [
            _matrix(len(values), min(block, n_out - k), step, first + k * step) @ values
            for k in range(0, n_out, block)
        ]
    )


def resample_reach(fs: float, to_fs: float) -> int:
    """How many input samples to each side an output sample depends on."""
    return (fs != to_fs) * _half_width(fs / to_fs)
