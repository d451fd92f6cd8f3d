"""The fitters as scikit-learn transformers. Each row of X is one beat."""

from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError("The transformers need scikit-learn: pip install scikit-learn") from error

from ecgnn.basics.types import Array
from ecgnn.fitters.atoms import Atom, GaussianMesa
from ecgnn.fitters.gaussians import (
    GAUSSIANS,
    PARAMETERS,
    fit_average,
    fit_gaussian_sum,
    gaussian_curves,
)
from ecgnn.fitters.greedy_fit import gofr
from ecgnn.fitters.least_squares import check_beat_length


class _BeatTransformer(TransformerMixin, BaseEstimator):
    fs: float
    r_index: int | None

    def _learn_time(self, X: Array) -> Array:
        beats = validate_data(self, X)
        check_beat_length(beats.shape[1])
        centre = np.abs(np.median(beats, axis=0)).argmax() if self.r_index is None else self.r_index
        self.time_ = (np.arange(beats.shape[1]) - centre) / self.fs
        return beats

    def _checked(self, X: Array) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False)


class GOFRTransformer(_BeatTransformer):
    """Beats to the parameters of their functions, in order of time, and the residual's RMS.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    r_index : int, optional
        The column of the R peak. The default is the median beat's largest deflection.
    atom : Atom, optional
        `GaussianMesa` by default; or `BiGaussian`, or your own.
    functions : int
        How many to fit to each beat.
    """

    def __init__(
        self, fs: float, r_index: int | None = None, atom: Atom | None = None, functions: int = 6
    ) -> None:
        self.fs, self.r_index, self.atom, self.functions = fs, r_index, atom, functions

    def fit(self, X: Array, y: Any = None) -> Self:
        """Learn where the R peak lies.

        Parameters
        ----------
        X : array
            ``(beats, samples)``, with 8 samples or more and the isoelectric level at 0.
        y : optional
            Not used.

        Returns
        -------
        GOFRTransformer
            This transformer.
        """
        self._learn_time(X)
        return self

    def transform(self, X: Array) -> Array:
        """Fit each beat.

        Parameters
        ----------
        X : array
            ``(beats, samples)``, with 8 samples or more and the isoelectric level at 0.

        Returns
        -------
        array
            A row per beat: its parameters, then the residual's RMS.
        """
        fit = gofr(self._checked(X), self.time_, self.atom, self.functions)
        order = fit.parameters[..., :1].argsort(axis=1)
        ordered = np.take_along_axis(fit.parameters, order, axis=1)
        return np.column_stack([ordered.reshape(len(ordered), -1), fit.residual])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns that `transform` gives.

        Parameters
        ----------
        input_features : optional
            Not used.

        Returns
        -------
        array of str
            The names.
        """
        names = (self.atom or GaussianMesa()).names
        return np.array(
            [f"f{k + 1}_{n}" for k in range(self.functions) for n in names] + ["residual"], object
        )


class GaussianSumTransformer(_BeatTransformer):
    """Beats to the 18 parameters of their Gaussian sums, and the residual's RMS.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    r_index : int, optional
        The column of the R peak. The default is the median beat's largest deflection.
    """

    def __init__(self, fs: float, r_index: int | None = None) -> None:
        self.fs, self.r_index = fs, r_index

    def _upsampled(self, beats: Array) -> tuple[Array, Array]:
        """Below 450 Hz a QRS has too few samples to hold its three Gaussians in place."""
        from ecgnn.core.resampling import resample

        if self.fs >= 450:
            return beats, self.time_
        fine = resample(beats.T, self.fs, 500).T
        return fine, self.time_[0] + np.arange(fine.shape[1]) / 500

    def fit(self, X: Array, y: Any = None) -> Self:
        """Learn where the R peak lies, and the starting point from the median beat.

        Parameters
        ----------
        X : array
            ``(beats, samples)``, with 8 samples or more and the isoelectric level at 0.
        y : optional
            Not used.

        Returns
        -------
        GaussianSumTransformer
            This transformer.
        """
        beats, time = self._upsampled(self._learn_time(X))
        self.start_ = fit_average(np.median(beats, axis=0), time)
        return self

    def transform(self, X: Array) -> Array:
        """Fit each beat.

        Parameters
        ----------
        X : array
            ``(beats, samples)``, with 8 samples or more and the isoelectric level at 0.

        Returns
        -------
        array
            A row per beat: its parameters, then the residual's RMS.
        """
        fit = fit_gaussian_sum(*self._upsampled(self._checked(X)), self.start_)
        return np.column_stack([fit.parameters.reshape(-1, 18), fit.residual])

    def inverse_transform(self, X: Array) -> Array:
        """Draw the beats that parameters stand for.

        Parameters
        ----------
        X : array
            Rows from `transform`.

        Returns
        -------
        array
            ``(beats, samples)``.
        """
        check_is_fitted(self)
        return gaussian_curves(np.asarray(X)[:, :18].reshape(-1, 6, 3), self.time_).sum(axis=1)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Name the columns that `transform` gives.

        Parameters
        ----------
        input_features : optional
            Not used.

        Returns
        -------
        array of str
            The names.
        """
        return np.array([f"{g}_{p}" for g in GAUSSIANS for p in PARAMETERS] + ["residual"], object)
