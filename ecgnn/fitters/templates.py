"""Change-point templates: two straight lines that meet at a fiducial point."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ecgnn.basics.types import Array

_ENTER_P, _REMOVE_P = 0.05, 0.10


def _design(half: int) -> Array:
    t = np.arange(-half, half + 1)
    return np.column_stack([np.ones(len(t)), np.minimum(t, 0), np.maximum(t, 0)])


def change_point_template(parameters: Array, half: int = 10) -> Array:
    """Draw two straight lines that meet at a fiducial point, as in Chishti's thesis.

    Parameters
    ----------
    parameters : array
        ``(..., 3)``: the level α, the slope β1 before the point and β2 after it.
    half : int
        The number of samples to each side.

    Returns
    -------
    array
        ``(..., 2 * half + 1)``.
    """
    return np.asarray(parameters) @ _design(half).T


def fit_change_point(samples: Array) -> Array:
    """Fit `change_point_template` to windows of a signal.

    Parameters
    ----------
    samples : array
        Windows of odd length along the last axis, each centred on its point.

    Returns
    -------
    array
        The least-squares (α, β1, β2) of each window.
    """
    return np.asarray(samples) @ np.linalg.pinv(_design(np.shape(samples)[-1] // 2)).T


def _regress(y: Array, x: Mapping[str, Array], names: list[str]) -> tuple[Array, dict[str, float]]:
    from scipy import stats

    design = np.column_stack([np.ones(len(y)), *(x[name] for name in names)])
    inverse = np.linalg.pinv(design)
    coefficients, freedom = inverse @ y, len(y) - design.shape[1]
    variance = ((y - design @ coefficients) ** 2).sum() / freedom
    t = coefficients / np.sqrt(variance * (inverse**2).sum(axis=1) + 1e-300)
    return coefficients, dict(zip(names, 2 * stats.t.sf(np.abs(t[1:]), freedom), strict=True))


def stepwise(y: Array, x: Mapping[str, Array]) -> dict[str, float]:
    """Fit a linear regression by stepwise selection.

    A variable enters at p < 0.05 and leaves at p > 0.10.

    Parameters
    ----------
    y : array
        What is to be predicted.
    x : mapping
        The candidate variables by name, each as long as `y`.

    Returns
    -------
    dict
        The ``intercept``, and the coefficient of each variable that is kept.
    """
    kept: list[str] = []
    for _ in range(2 * len(x)):
        entering = {n: _regress(y, x, [*kept, n])[1][n] for n in x if n not in kept}
        best = min(entering, key=entering.__getitem__, default=None)
        if best is None or entering[best] >= _ENTER_P:
            break
        kept = [n for n, p in _regress(y, x, [*kept, best])[1].items() if p <= _REMOVE_P]
    return dict(zip(["intercept", *kept], _regress(y, x, kept)[0].tolist(), strict=True))


def template_errors(trace: Array, template: Array, stride: int = 1) -> Array:
    """The sum of squared differences with the template centred on each sample of `trace`."""
    reach = len(template) // 2 * stride
    around = sliding_window_view(np.pad(trace, reach, mode="edge"), 2 * reach + 1)[:, ::stride]
    return ((around - template) ** 2).sum(axis=1)


def latest_without_outliers(points: Array, apart: float = 10) -> float:
    """The thesis's overall offset: the latest point under `apart` samples from another."""
    ordered = np.sort(points)
    close = np.flatnonzero(np.diff(ordered) < apart)
    return float(ordered[close[-1] + 1] if len(close) else np.median(ordered))
