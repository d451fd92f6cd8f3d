"""A beat as six Gaussians, P, Q, R, S, T- and T+ (Clifford and McSharry)."""

import itertools

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.fitters.atoms import FAR, bell
from ecgnn.fitters.least_squares import BLOCK, Fit, as_batch, minimise

GAUSSIANS = ("P", "Q", "R", "S", "T-", "T+")
PARAMETERS = ("amplitude", "width", "position")
# For a beat whose largest value is 1, in seconds from its QRS. They keep each Gaussian on its wave.
LOW = np.array([
    (-1, 0.010, -0.34), (-2, 0.003, -0.08), (-2, 0.003, -0.05),
    (-2, 0.003, -0.02), (-1.5, 0.015, 0.07), (-1.5, 0.015, 0.10),
]).ravel()  # fmt: skip
HIGH = np.array([
    (1, 0.045, -0.07), (2, 0.035, 0.02), (2, 0.035, 0.05),
    (2, 0.035, 0.10), (1.5, 0.100, 0.50), (1.5, 0.100, 0.58),
]).ravel()  # fmt: skip
_STEPS, _TOLERANCE = 30, 2e-3


def gaussian_sum(parameters: Array, time: Array) -> tuple[Array, Array]:
    """Draw beats as sums of six Gaussians.

    Parameters
    ----------
    parameters : array
        ``(beats, 6, 3)`` or ``(beats, 18)``: the amplitude, width and position of each Gaussian.
    time : array
        Each sample's time in seconds.

    Returns
    -------
    values : array
        ``(beats, samples)``.
    jacobian : array
        ``(beats, 18, samples)``.
    """
    amplitude, width, position = np.moveaxis(parameters.reshape(len(parameters), -1, 3, 1), 2, 0)
    jacobian = np.empty((*amplitude.shape[:2], 3, len(time)), np.result_type(parameters, time))
    z = np.clip((time - position) / width, -FAR, FAR)
    shape = np.exp(-0.5 * z * z, out=jacobian[:, :, 0])
    np.multiply(shape * (amplitude / width), z, out=jacobian[:, :, 2])
    np.multiply(jacobian[:, :, 2], z, out=jacobian[:, :, 1])
    return (amplitude.transpose(0, 2, 1) @ shape)[:, 0], jacobian.reshape(
        len(parameters), -1, len(time)
    )


def _solve(beats: Array, time: Array, start: Array, steps: int, tolerance: float) -> Array:
    times = time.astype(np.float32)
    solved = np.concatenate(
        [
            minimise(
                lambda parameters, _: gaussian_sum(parameters, times),
                beats[i : i + BLOCK], start[i : i + BLOCK], LOW, HIGH, steps, tolerance,
            )
            for i in range(0, len(beats), BLOCK)
        ]
    ).reshape(-1, 6, 3)  # fmt: skip
    # Gaussians of one wave can trade places; their names go by their order in time.
    for wave in (solved[:, 1:4], solved[:, 4:]):
        wave[:] = np.take_along_axis(wave, wave[..., 2:].argsort(axis=1), axis=1)
    return solved.reshape(-1, 18)


def _guesses(beat: Array, time: Array) -> Array:
    """Starting points from the beat's peaks, with the largest deflection as Q, as R and as S."""

    def peak(start: float, stop: float) -> float:
        inside = (time >= start) & (time <= stop)
        return float(time[inside][np.abs(beat[inside]).argmax()]) if inside.any() else start

    p, r, t = peak(-0.3, -0.1), peak(-0.05, 0.05), peak(0.14, 0.5)
    guesses = []
    for shift, spread in itertools.product((-1, 0, 1), (0.02, 0.035)):
        positions = np.array([p, *(r + spread * (shift + np.arange(-1, 2))), t - 0.04, t + 0.02])
        heights = np.interp(positions, time, beat) * (1, 1, 1, 1, 0.6, 0.6)
        widths = (0.02, *[0.4 * spread] * 3, 0.05, 0.03)
        guesses.append(np.column_stack([heights, widths, positions]).ravel())
    return np.array(guesses)


def fit_average(beat: Array, time: Array) -> Array:
    """``(6, 3)`` parameters of an averaged beat: the best fit from several starting points."""
    beats, time = as_batch(beat, time)
    scale = np.abs(beats).max() + 1e-300
    guesses = _guesses(beats[0] / scale, time)
    targets = np.repeat(beats / scale, len(guesses), axis=0)
    fitted = _solve(targets, time, guesses, 2 * _STEPS, _TOLERANCE / 4)
    errors = ((gaussian_sum(fitted, time)[0] - targets) ** 2).sum(axis=1)
    return fitted[errors.argmin()].reshape(6, 3) * (scale, 1, 1)


def fit_gaussian_sum(beats: Array, time: Array, start: Array | None = None) -> Fit:
    """Fit six Gaussians to each beat. The parameters are amplitude, width and position.

    Parameters
    ----------
    beats : array
        ``(beats, samples)``, isoelectric at 0. Below 450 Hz, upsample them first.
    time : array
        Each sample's time in seconds, with 0 in the QRS.
    start : array, optional
        ``(6, 3)`` or ``(beats, 6, 3)``. The default is the fit to the beats' median.

    Returns
    -------
    Fit
        The parameters are ``(beats, 6, 3)``, for P, Q, R, S, T- and T+ (Clifford and McSharry).

    Examples
    --------
    >>> time = np.arange(-0.3, 0.5, 0.002)
    >>> beat = np.exp(-(time**2) / 2e-4) + 0.3 * np.exp(-((time - 0.25) ** 2) / 4e-3)
    >>> bool(fit_gaussian_sum(beat, time).explained[0] > 0.999)
    True
    """
    beats, time = as_batch(beats, time)
    start = fit_average(np.median(beats, axis=0), time) if start is None else np.asarray(start)
    if start.shape not in ((6, 3), (len(beats), 6, 3)):
        raise InputError(f"start must be (6, 3) or (beats, 6, 3), not {start.shape}.")
    scale = np.ones((len(beats), 1, 3))
    scale[:, 0, 0] = np.abs(beats).max(axis=1) + 1e-300
    unit = _solve(beats / scale[:, :, 0], time, (start / scale).reshape(-1, 18), _STEPS, _TOLERANCE)
    parameters = unit.reshape(-1, 6, 3) * scale
    return Fit.of(parameters, gaussian_curves(parameters, time).sum(axis=1), beats)


def gaussian_curves(parameters: Array, time: Array) -> Array:
    """``(beats, 6, samples)``: each Gaussian on its own."""
    amplitude, width, position = np.moveaxis(parameters[..., None], -2, 0)
    return amplitude * bell((time - position) / width)


def surrogate_measures(parameters: Array) -> dict[str, Array]:
    """Compute Clifford and McSharry's stand-ins for clinical measures.

    The intervals run between the Gaussians' centres, so they are shorter than the true ones.
    The ST level is the model's value 80 ms after S.

    Parameters
    ----------
    parameters : array
        ``(beats, 6, 3)``, from `fit_gaussian_sum`.

    Returns
    -------
    dict
        PR, QRS and QT in ms, and the RS amplitude and ST level in mV, each with a value per beat.
    """
    amplitude, width, position = np.moveaxis(parameters, -1, 0)
    p, q, r, s = position[:, :4].T
    weight = np.abs(amplitude[:, 4:]) + 1e-30
    t = (position[:, 4:] * weight).sum(axis=1) / weight.sum(axis=1)

    def value(at: Array) -> Array:
        return (amplitude * bell((at[:, None] - position) / width)).sum(axis=1)

    return {
        "surrogate_pr_ms": 1000 * (r - p),
        "surrogate_qrs_ms": 1000 * (s - q),
        "surrogate_qt_ms": 1000 * (t - q),
        "rs_amplitude_mv": value(r) - value(s),
        "st_level_mv": value(s + 0.08),
    }
