"""Bounded Levenberg-Marquardt on a whole batch of problems at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError

# (parameters, the rows of the batch that they belong to) -> values, (rows, parameters, samples)
Curve = Callable[[Array, Array], tuple[Array, Array]]
SHORTEST_BEAT = 8  # samples
BLOCK = 96  # problems solved together; their Jacobians then fit in the processor's cache


@dataclass
class Fit:
    """Fitted beats.

    Parameters
    ----------
    parameters : array
        ``(beats, functions, parameters)``. Times are in seconds, amplitudes in the input's units.
    model : array
        ``(beats, samples)``: the sum of the functions.
    residual : array
        The RMS of each beat minus its model.
    explained : array
        The share of each beat's variance that its model explains.
    """

    parameters: Array
    model: Array
    residual: Array
    explained: Array

    @classmethod
    def of(cls, parameters: Array, model: Array, beats: Array) -> "Fit":
        """Score a model against its beats.

        Parameters
        ----------
        parameters : array
            The fitted parameters.
        model : array
            ``(beats, samples)``: what they draw.
        beats : array
            The beats that were fitted.

        Returns
        -------
        Fit
            The fit with its residual and the share of the variance that it explains.
        """
        error = ((beats - model) ** 2).mean(axis=1)
        variance = beats.var(axis=1)
        explained = np.where(variance > 0, 1 - error / np.maximum(variance, 1e-300), 0)
        return cls(parameters, model, np.sqrt(error), explained)


def check_beat_length(samples: int) -> None:
    """Refuse beats that are too short to fit."""
    if samples < SHORTEST_BEAT:
        raise InputError(
            f"A beat needs at least {SHORTEST_BEAT} samples, but these have {samples} "
            f"(n_features = {samples}). Give one beat a row, from before its P wave to after its T."
        )


def as_batch(beats: Array, time: Array) -> tuple[Array, Array]:
    """Checked ``(beats, samples)`` and their sample times."""
    beats, time = np.atleast_2d(np.asarray(beats, dtype=float)), np.asarray(time, dtype=float)
    if beats.ndim != 2 or time.shape != beats.shape[1:] or not len(beats):
        raise InputError(
            f"Expected (beats, samples) and (samples,), not {beats.shape} and {time.shape}."
        )
    check_beat_length(len(time))
    if not np.isfinite(beats).all():
        raise InputError(
            "The beats hold NaN or infinite values. Fill them or leave those beats out."
        )
    return beats, time


def minimise(
    curve: Curve,
    targets: Array,
    start: Array,
    low: Array,
    high: Array,
    steps: int,
    tolerance: float,
) -> Array:
    """The parameters within bounds that bring `curve` nearest to each row of `targets`.

    A problem leaves the batch once a step gains less than `tolerance` of its squared error.
    """
    solved = np.clip(start, low, high).astype(float)
    rows, eye = np.arange(len(targets)), np.eye(start.shape[1])
    targets = targets.astype(np.float32)

    def linearise(at: Array) -> tuple[Array, Array, Array]:
        values, jacobian = curve(at.astype(np.float32), rows)
        error = targets[rows] - values
        normal = (jacobian @ jacobian.transpose(0, 2, 1)).astype(float)
        return (error * error).sum(axis=1), (jacobian @ error[..., None])[..., 0], normal

    cost, descent, normal = linearise(solved)
    damping = np.full(len(rows), 0.05)
    for _ in range(steps):
        now = solved[rows]
        # A parameter that presses against a bound sits this step out.
        free = ~(((now <= low) & (descent < 0)) | ((now >= high) & (descent > 0)))
        scale = np.einsum("bii->bi", normal)
        scale = scale + 1e-9 * scale.max(axis=1, keepdims=True) + 1e-20
        system = (
            normal * (free[:, None] & free[..., None]) + eye * (damping[:, None] * scale)[:, None]
        )
        step = np.linalg.solve(system, (descent * free)[..., None])[..., 0]
        trial = np.minimum(np.maximum(now + step, low), high)
        new_cost, new_descent, new_normal = linearise(trial)
        better = new_cost < cost
        done = np.where(better, (cost - new_cost < tolerance * cost) & (damping < 1), damping > 1e4)
        solved[rows[better]] = trial[better]
        cost[better], descent[better] = new_cost[better], new_descent[better]
        normal[better] = new_normal[better]
        damping = np.where(better, np.maximum(damping / 3, 1e-7), damping * 4)
        if done.all():
            break
        if done.any():
            rows, cost, descent, normal, damping = (
                x[~done] for x in (rows, cost, descent, normal, damping)
            )
    return solved
