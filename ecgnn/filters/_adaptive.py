"""The impulse-correlated LMS filter of Jané et al., and signal averaging."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.dsp.averaging import average_beats
from ecgnn.errors import InputError


def lms(beats: Array, mu: float, initial: Array | None = None) -> Array:
    """Run the impulse-correlated LMS filter of Jané et al. over a sequence of beats.

    The reference is an impulse at each beat's start, so each weight is one sample of the beat
    and moves by ``2 * mu`` times its error once a beat. In the steady state the SNR gains
    ``(1 - mu) / mu``; the squared error decays with a time constant of ``1 / (4 * mu)`` beats.

    Parameters
    ----------
    beats : array
        Aligned beats along the first axis, in order of time. A NaN sample leaves its weight as it
        is.
    mu : float
        The gain constant, between 0 and 1.
    initial : array, optional
        The first weights. The default is 0.

    Returns
    -------
    array
        The filter's output for each beat.

    Examples
    --------
    >>> lms(np.ones((3, 1)), mu=0.25).ravel().tolist()
    [0.0, 0.5, 0.75]
    """
    if not 0 < mu < 1:
        raise InputError(f"mu must lie between 0 and 1 for the filter to converge, not {mu}.")
    beats = np.asarray(beats)
    weights = np.zeros(beats.shape[1:]) + (0 if initial is None else initial)
    output = np.empty(beats.shape, np.result_type(beats, np.float32))
    for k, beat in enumerate(beats):
        output[k] = weights
        weights += 2 * mu * np.nan_to_num(beat - weights)
    return output


def running_average(beats: Array) -> Array:
    """Average a sequence of beats as they come.

    Parameters
    ----------
    beats : array
        Aligned beats along the first axis, in order of time.

    Returns
    -------
    array
        For each beat, the mean of it and all before it.
    """
    beats = np.asarray(beats, dtype=float)
    return np.nancumsum(beats, axis=0) / np.maximum(np.cumsum(~np.isnan(beats), axis=0), 1)


def warm_lms(beats: Array, mu: float) -> Array:
    """`lms`, started from the mean of its first time span so that the first beats are right."""
    first = average_beats(beats[: max(round(1 / mu), 1) if mu > 0 else 1], "mean")
    initial = np.where(np.isnan(first), average_beats(beats, "mean"), first)
    return lms(beats, mu, np.nan_to_num(initial))
