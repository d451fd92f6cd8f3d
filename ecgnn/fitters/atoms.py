"""The parameterised functions that GOFR builds a beat from."""

import itertools
from typing import Protocol

import numpy as np

from ecgnn.basics.types import Array

# Widths from its centre at which a Gaussian is cut off; float32 turns slow on tinier values.
FAR = 6.0


class Atom(Protocol):
    """A function of time that is linear in the parameters listed in `amplitudes`."""

    names: tuple[str, ...]
    amplitudes: tuple[int, ...]

    def __call__(self, parameters: Array, time: Array) -> tuple[Array, Array]:
        """Draw one function for each row of parameters.

        Parameters
        ----------
        parameters : array
            ``(rows, parameters)``, in the order of `names`.
        time : array
            Each sample's time in seconds.

        Returns
        -------
        values : array
            ``(rows, samples)``.
        jacobian : array
            ``(rows, parameters, samples)``.
        """
        ...

    def library(self, time: Array) -> Array:
        """List the functions that the tuning may start from.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        array
            ``(entries, parameters)`` of unit amplitude.
        """
        ...

    def bounds(self, time: Array) -> tuple[Array, Array]:
        """Limit the parameters, for a beat whose largest value is 1.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        low : array
            The lowest parameters.
        high : array
            The highest.
        """
        ...


def bell(z: Array) -> Array:
    return np.exp(-0.5 * np.minimum(z * z, FAR**2))


class GaussianMesa:
    """Two half Gaussians joined by a flat top of length σL that is centred on μ (Dubois et al.)."""

    names: tuple[str, ...] = ("mu", "sigma1", "sigma_l", "sigma2", "amplitude")
    amplitudes: tuple[int, ...] = (4,)

    def __call__(self, parameters: Array, time: Array) -> tuple[Array, Array]:
        """Draw one function for each row of parameters.

        Parameters
        ----------
        parameters : array
            ``(rows, parameters)``, in the order of `names`.
        time : array
            Each sample's time in seconds.

        Returns
        -------
        values : array
            ``(rows, samples)``.
        jacobian : array
            ``(rows, parameters, samples)``.
        """
        mu, sigma1, flat, sigma2, amplitude = parameters.T[..., None]
        left = np.minimum(time - (mu - flat / 2), 0) / sigma1
        right = np.maximum(time - (mu + flat / 2), 0) / sigma2
        shape = bell(left + right)
        values = amplitude * shape
        rise, fall = values * left / sigma1, values * right / sigma2
        return values, np.stack(
            [rise + fall, rise * left, (fall - rise) / 2, fall * right, shape], 1
        )

    def library(self, time: Array) -> Array:
        """List the functions that the tuning may start from.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        array
            ``(entries, parameters)`` of unit amplitude.
        """
        return np.array(
            [
                (mu, sigma, 0, sigma, 1)
                for sigma in (0.005, 0.01, 0.02, 0.035, 0.06)
                for mu in np.arange(time[0], time[-1], sigma)
            ]
        )

    def bounds(self, time: Array) -> tuple[Array, Array]:
        """Limit the parameters, for a beat whose largest value is 1.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        low : array
            The lowest parameters.
        high : array
            The highest.
        """
        return np.array([time[0], 0.003, 0, 0.003, -1.5]), np.array(
            [time[-1], 0.12, 0.2, 0.12, 1.5]
        )


class BiGaussian:
    """Two half Gaussians that meet at μ: a rise of A1 from the ST level, a fall of A2 to 0."""

    names: tuple[str, ...] = ("mu", "a1", "sigma1", "a2", "sigma2")
    amplitudes: tuple[int, ...] = (1, 3)

    def __call__(self, parameters: Array, time: Array) -> tuple[Array, Array]:
        """Draw one function for each row of parameters.

        Parameters
        ----------
        parameters : array
            ``(rows, parameters)``, in the order of `names`.
        time : array
            Each sample's time in seconds.

        Returns
        -------
        values : array
            ``(rows, samples)``.
        jacobian : array
            ``(rows, parameters, samples)``.
        """
        mu, a1, sigma1, a2, sigma2 = parameters.T[..., None]
        left, right = np.minimum(time - mu, 0) / sigma1, np.maximum(time - mu, 0) / sigma2
        up, down = bell(left), bell(right)
        rise, fall = a1 * up * left / sigma1, a2 * down * right / sigma2
        return a1 * (up - 1) + a2 * down, np.stack(
            [rise + fall, up - 1, rise * left, down, fall * right], 1
        )

    def library(self, time: Array) -> Array:
        """List the functions that the tuning may start from.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        array
            ``(entries, parameters)`` of unit amplitude.
        """
        grid = itertools.product(
            np.arange(time[0], time[-1], 0.012), (0.03, 0.06, 0.1), (0.02, 0.04)
        )
        return np.array([(mu, 1, sigma1, 1, sigma2) for mu, sigma1, sigma2 in grid])

    def bounds(self, time: Array) -> tuple[Array, Array]:
        """Limit the parameters, for a beat whose largest value is 1.

        Parameters
        ----------
        time : array
            Each sample's time in seconds.

        Returns
        -------
        low : array
            The lowest parameters.
        high : array
            The highest.
        """
        return np.array([time[0], -3, 0.008, -3, 0.008]), np.array([time[-1], 3, 0.2, 3, 0.2])
