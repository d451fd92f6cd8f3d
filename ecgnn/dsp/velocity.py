"""Spatial velocity, and the windows of it that the MLP locators read."""

from functools import cache

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.stats import windows

_FIT = 5  # samples in each slope's regression


def spatial_velocity(signal: Array, lag: int = 1) -> Array:
    """Sum the absolute change per sample over the leads.

    Parameters
    ----------
    signal : array
        ``(samples,)`` or ``(samples, leads)``.
    lag : int
        The number of samples over which the change is measured. Above 1, it lifts slow waves out of
        the noise.

    Returns
    -------
    array
        A value per sample.
    """
    values = np.asarray(signal).reshape(len(signal), -1)
    padded = np.pad(values.astype(float), ((lag - lag // 2, lag // 2), (0, 0)), mode="edge")
    return np.abs(padded[lag:] - padded[:-lag]).sum(axis=1) / lag


@cache
def _feature_matrix(width: int) -> Array:
    """Maps ``width + 8`` velocities to `width` of them, then their left and right slopes."""
    matrix = np.zeros((width + 2 * (_FIT - 1), 3, width), np.float32)
    steps = np.arange(_FIT) - (_FIT - 1) / 2
    slope = steps / (steps @ steps) * (_FIT - 1)  # as the rise over the fitted stretch
    for i in range(width):
        matrix[i + _FIT - 1, 0, i] = 1
        matrix[i : i + _FIT, 1, i] = slope
        matrix[i + _FIT - 1 : i + 2 * _FIT - 1, 2, i] = slope
    return matrix.reshape(len(matrix), -1)


def window_features(
    signal: Array, centres: Array, strides: Array, width: int = 21, exponent: float = 1.0
) -> Array:
    """``(points, beats, 3 * width)``: spatial velocities, left slopes and right slopes.

    `centres` is ``(points, beats)``, and each point's samples lie `strides` apart. Each window
    is divided by its largest velocity, so gain does not matter, and raised to `exponent`.
    """
    half = width // 2 + _FIT - 1
    offsets = np.asarray(strides)[:, None, None] * np.arange(-half - 1, half + 1)
    samples = windows(signal, centres, offsets)
    change = np.abs(samples[:, :, 1:] - samples[:, :, :-1])
    velocity = change @ np.ones(signal.shape[1], change.dtype)
    velocity /= velocity.max(axis=-1, keepdims=True, initial=1e-30)
    return (velocity**exponent).astype(np.float32) @ _feature_matrix(width)
