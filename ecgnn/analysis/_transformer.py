"""Raw ECGs to their features or embeddings, as scikit-learn transformers."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

try:
    from sklearn.base import BaseEstimator, TransformerMixin
    from sklearn.utils.parallel import Parallel, delayed
    from sklearn.utils.validation import validate_data
except ImportError as error:
    raise ImportError("The transformers need scikit-learn: pip install scikit-learn") from error

from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.io.readers.sources import as_record, is_read_elsewhere
from ecgnn.measure.feature_names import FEATURES
from ecgnn.pipeline.delineator import Delineator, shared_delineator
from ecgnn.record import Record

_TASK_RECORDINGS = 32  # measured by one worker with one loaded model


def _is_recording(item: Any) -> bool:
    """Whether this is a whole recording rather than one row of a numeric table."""
    named = isinstance(item, Record | str | os.PathLike) or is_read_elsewhere(item)
    return named or getattr(item, "ndim", 0) == 2


class _RecordingTransformer(TransformerMixin, BaseEstimator):
    """Gives a row of numbers for each recording, and learns nothing."""

    fs: float | None
    leads: Sequence[str] | None
    units: str | None
    on_error: str
    n_jobs: int | None

    def _delineator(self) -> Delineator:
        raise NotImplementedError

    def _row(self, delineator: Delineator, record: Record, names: Array) -> Array:
        raise NotImplementedError

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.allow_nan = tags.input_tags.three_d_array = True
        return tags

    def _recordings(self, X: Any, reset: bool) -> Sequence[Any]:
        if isinstance(X, Record | str | os.PathLike):
            raise InputError("X must be a sequence of recordings. For one, pass [recording].")
        if self.on_error not in ("raise", "nan"):
            raise InputError(f"on_error must be raise or nan, not {self.on_error!r}.")
        if getattr(X, "ndim", 0) == 3:
            return X
        items = np.asarray(X) if hasattr(X, "iloc") else X
        if isinstance(items, np.ndarray) and items.dtype.kind in "OU" and items.shape[1:] == (1,):
            items = items[:, 0]  # a table's column of paths
        if isinstance(items, list | tuple | np.ndarray) and len(items):
            traces = [getattr(item, "ndim", 0) == 1 for item in items]
            ragged = all(traces) and len({*map(len, items)}) > 1
            if ragged or any(map(_is_recording, items)):
                return list(items)
        # As one table, whose rows are single leads: scikit-learn then holds them to one length.
        return validate_data(self, X, reset=reset, ensure_all_finite="allow-nan")

    def _rows(self, recordings: Sequence[Any], first: int) -> tuple[Array, list[str]]:
        """The features of some recordings, and what went wrong with those that have none."""
        names, faults = self.get_feature_names_out(), []
        delineator = self._delineator()
        rows = np.full((len(recordings), len(names)), np.nan)
        for i, item in enumerate(recordings):
            hints = () if isinstance(item, Record) else (self.fs, self.leads, self.units)
            try:
                rows[i] = self._row(delineator, as_record(item, *hints), names)
            except InputError as error:
                faults.append(f"Recording {first + i}: {error}")
                if self.on_error == "raise":
                    raise InputError(faults[-1]) from error
        return rows, faults

    def fit(self, X: Any, y: Any = None) -> Self:
        """Check the parameters and the form of `X`.

        Parameters
        ----------
        X : sequence or array
            The recordings.
        y : optional
            Not used.

        Returns
        -------
        Self
            This transformer.
        """
        self.get_feature_names_out()
        self._recordings(X, reset=True)
        return self

    def transform(self, X: Any) -> Array:
        """Give a row for each recording.

        Parameters
        ----------
        X : sequence or array
            The recordings.

        Returns
        -------
        array
            ``(recordings, features)``.
        """
        recordings = self._recordings(X, reset=False)
        tasks = Parallel(self.n_jobs)(
            delayed(self._rows)(recordings[first : first + _TASK_RECORDINGS], first)
            for first in range(0, max(len(recordings), 1), _TASK_RECORDINGS)
        )
        for fault in (fault for _, faults in tasks for fault in faults):
            warnings.warn(f"{fault} Its features are NaN.", stacklevel=2)
        return np.concatenate([rows for rows, _ in tasks])


class FeatureTransformer(_RecordingTransformer):
    """Turn each ECG into its row of `Result.features`.

    ``X`` is a sequence of paths, Records or arrays of any lengths, an ``(n, samples, leads)``
    array, or an ``(n, samples)`` array of single leads. What cannot be measured is NaN, so follow
    this step with an imputer or with a model that takes NaN. It learns nothing in `fit`.

    Parameters
    ----------
    fs : float, optional
        The sampling rate in Hz of arrays, and of files that do not state it.
    leads : sequence of str, optional
        The lead names of arrays, or the leads to take from files. Most features need names.
    units : str, optional
        The units of arrays, and of files that do not state them. The default is mV.
    features : sequence of str, optional
        The columns to give. The default is all of `FEATURES`, and the outputs of the model's head.
    method : str
        The delineation method.
    model : path, optional
        A model in place of the method's shipped one.
    on_error : str
        ``raise`` stops at a recording that cannot be read; ``nan`` warns and gives a row of NaN.
    n_jobs : int, optional
        The number of processes, as elsewhere in scikit-learn.
    species : str
        As for `ecgnn.Delineator`.

    Examples
    --------
    >>> import ecgnn
    >>> records = [ecgnn.simulate(heart_rate=rate).record for rate in (60, 80)]
    >>> FeatureTransformer(features=["heart_rate_bpm"]).fit_transform(records).round().tolist()
    [[60.0], [80.0]]
    """

    species = "human"  # of a transformer that was pickled before there was a choice

    def __init__(
        self,
        fs: float | None = None,
        leads: Sequence[str] | None = None,
        units: str | None = None,
        features: Sequence[str] | None = None,
        method: str = "neural",
        model: PathLike | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        species: str = "human",
    ) -> None:
        self.species = species
        self.fs, self.leads, self.units, self.features = fs, leads, units, features
        self.method, self.model, self.on_error, self.n_jobs = method, model, on_error, n_jobs

    def _delineator(self) -> Delineator:
        return shared_delineator(self.method, self.model, waves=False, species=self.species)

    def _row(self, delineator: Delineator, record: Record, names: Array) -> Array:
        features = delineator(record).features
        return np.array([features[name] for name in names], float)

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
        known = [*FEATURES, *(self._delineator()._predicted_names() if self.model else ())]
        chosen = known if self.features is None else self.features
        names = [chosen] if isinstance(chosen, str) else list(chosen)
        if unknown := sorted(set(names) - set(known)):
            raise InputError(f"Unknown features {unknown}. ecgnn.analysis.FEATURES lists them all.")
        return np.array(names, object)


class EmbeddingTransformer(_RecordingTransformer):
    """Turn each ECG into its vector from `ecgnn.embed`.

    ``X`` is as for `FeatureTransformer`. Follow this step with a scaler and a strongly regularised
    linear model. It learns nothing in `fit`.

    Parameters
    ----------
    fs, leads, units, model, on_error, n_jobs, species
        As for `FeatureTransformer`.
    precision : str, optional
        As for `ecgnn.Delineator`.

    Examples
    --------
    >>> import ecgnn
    >>> records = [ecgnn.simulate(heart_rate=rate).record for rate in (60, 80)]
    >>> EmbeddingTransformer().fit_transform(records).shape
    (2, 1028)
    """

    def __init__(
        self,
        fs: float | None = None,
        leads: Sequence[str] | None = None,
        units: str | None = None,
        model: PathLike | None = None,
        on_error: str = "raise",
        n_jobs: int | None = None,
        species: str = "human",
        precision: str | None = None,
    ) -> None:
        self.fs, self.leads, self.units, self.model = fs, leads, units, model
        self.on_error, self.n_jobs = on_error, n_jobs
        self.species, self.precision = species, precision

    def _delineator(self) -> Delineator:
        return shared_delineator("neural", self.model, None, False, self.precision, self.species)

    def _row(self, delineator: Delineator, record: Record, names: Array) -> Array:
        return delineator.embed(record)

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
        return np.array(self._delineator()._embedding_names(), object)
