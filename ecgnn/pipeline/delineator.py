"""The entry points: `Delineator` and `delineate`."""

import hashlib
import os
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnn._version import __version__
from ecgnn.basics.species import species_named
from ecgnn.basics.types import PathLike
from ecgnn.core.rhythm import classifier
from ecgnn.core.run import find, find_in_chunk
from ecgnn.core.tables import Found
from ecgnn.dsp.averaging import check_average
from ecgnn.errors import InputError
from ecgnn.io.readers.sources import as_record
from ecgnn.labels.apply import Corrections
from ecgnn.labels.files import read_labels, waves_table
from ecgnn.labels.table import Labels
from ecgnn.methods.registry import METHODS as METHODS
from ecgnn.methods.registry import Options, chosen_variant, load_method
from ecgnn.pipeline.results import result_of, source_of
from ecgnn.record import Record
from ecgnn.result import Result

Source = Record | PathLike | ArrayLike
_PRECISIONS = ("int8", "float32")


class Delineator:
    """A method that is loaded once and then called on many signals. Thread-safe.

    Parameters
    ----------
    method : str
        ``neural``, ``mlp``, ``threshold``, ``template``, ``gmf`` or ``gaussian``.
    model : path, optional
        In place of the method's shipped one: ONNX from ``ecgnn export`` for ``neural``, ``mlp``
        and ``gmf``, or JSON from ``ecgnn calibrate`` for the others.
    threads : int
        ONNX Runtime's threads for one call.
    providers : sequence, optional
        ONNX Runtime execution providers, such as ``["CUDAExecutionProvider"]``.
    variant : str, optional
        A form of the method; docs/methods.md lists them.
    average : str
        How the classical methods form a representative beat: ``median``, ``mean`` or ``modal``.
    waves : bool
        False skips each lead's own marks, which is faster. The result then has beats, episodes
        and a summary, but no ``waves``.
    precision : str, optional
        Which form of the shipped network runs: ``int8``, the default on a CPU, or ``float32``,
        which is slower and gives the same marks on every processor.
    species : str
        ``human``, ``dog``, ``rabbit`` or ``mouse``. An animal's ECG is measured on slowed time, and
        its boundaries are not validated.

    Examples
    --------
    >>> import ecgnn
    >>> record = ecgnn.simulate(heart_rate=60, seed=1).record
    >>> round(Delineator()(record).summary["heart_rate_bpm"])
    60
    """

    def __init__(
        self,
        method: str = "neural",
        model: PathLike | None = None,
        threads: int = 1,
        *,
        providers: Sequence[Any] | None = None,
        variant: str | None = None,
        average: str = "median",
        waves: bool = True,
        precision: str | None = None,
        species: str = "human",
    ) -> None:
        self._species = species_named(species)
        variant = chosen_variant(method, variant)
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise InputError(f"threads must be a whole number of 1 or more, not {threads!r}.")
        if precision is not None and precision not in _PRECISIONS:
            raise InputError(f"Unknown precision {precision!r}. Choose int8 or float32.")
        check_average(average)
        providers = [providers] if isinstance(providers, str) else providers
        self.method, self.waves = method, bool(waves)
        self._options = Options(
            model, int(threads), providers, variant, average, self.waves, precision
        )
        self._method = load_method(method, self._options)

    @cached_property
    def _provenance(self) -> dict[str, Any]:
        """What every result records. The hash covers each model that shapes its numbers."""
        identity = self._method.identity
        return {
            "version": __version__,
            "method": self.method,
            "variant": self._options.variant,
            "model": identity.name,
            "model_version": identity.version,
            "model_hash": hashlib.sha256(
                (identity.sha256 + classifier()._identity.sha256).encode()
            ).hexdigest(),
        }

    def __call__(
        self,
        signal: Source,
        fs: float | None = None,
        *,
        leads: Sequence[str] | None = None,
        units: str | None = None,
        progress: Callable[[float], None] | None = None,
        labels: PathLike | None = None,
    ) -> Result:
        """Delineate one recording.

        Parameters
        ----------
        signal, fs, leads, units, progress, labels
            As for `delineate`.

        Returns
        -------
        Result
            Its waves, beats, episodes and summary.
        """
        record = as_record(signal, fs, leads, units)
        reader, stages = None, find_in_chunk
        if labels is not None:
            reader = Corrections(_labels_of(signal, record, Path(labels).expanduser()))
            stages = partial(find_in_chunk, reader=reader)
        found = find(source_of(record, self._species), self._method, stages, progress)
        return self._result(found, record, reader)

    def _result(self, found: Found, record: Record, reader: Corrections | None) -> Result:
        thresholds, made_by = self._method.thresholds, self._provenance
        return result_of(found, record, self._species, thresholds, made_by, self.waves, reader)


def _labels_of(source: Source, record: Record, path: Path) -> Labels:
    """Those in a file, or those of a recording's file in a folder, where it may have none."""
    if not path.is_dir():
        return read_labels(path, record)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{path} is a folder. Name the labels' file, or give the recording's path."
        )
    table = waves_table(Path(source), path)
    return read_labels(table, record) if table else Labels(record.fs)


@lru_cache(maxsize=16)
def _shipped(
    method: str, variant: str | None, waves: bool, precision: str | None, species: str
) -> Delineator:
    return Delineator(method, variant=variant, waves=waves, precision=precision, species=species)


def shared_delineator(
    method: str = "neural",
    model: PathLike | None = None,
    variant: str | None = None,
    waves: bool = True,
    precision: str | None = None,
    species: str = "human",
) -> Delineator:
    """A `Delineator` with these options. One with a shipped model is loaded once a process."""
    if model is None:
        return _shipped(method, variant, waves, precision, species)
    return Delineator(
        method, model, variant=variant, waves=waves, precision=precision, species=species
    )


def delineate(
    signal: Source,
    fs: float | None = None,
    *,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    method: str = "neural",
    model: PathLike | None = None,
    variant: str | None = None,
    progress: Callable[[float], None] | None = None,
    waves: bool = True,
    precision: str | None = None,
    labels: PathLike | None = None,
    species: str = "human",
) -> Result:
    """Find the P, QRS and T waves of an ECG and measure its intervals.

    Parameters
    ----------
    signal : Record, path, wfdb record, MNE Raw, DataFrame or array
        An array is ``(samples,)`` or ``(samples, leads)``. NaN marks a gap.
    fs : float, optional
        The sampling rate in Hz, from 100 to 10,000, of an array or of a file that states none.
    leads : sequence of str, optional
        An array's lead names, which the axes need; or the channels to take from a file.
    units : str, optional
        ``mV`` (the default), ``uV``, ``V``, ``nV`` or ``counts``, which overrule a file's own.
        Amplitudes depend on them.
    method : str
        As for `Delineator`.
    model : path, optional
        As for `Delineator`.
    variant : str, optional
        As for `Delineator`.
    progress : callable, optional
        Called with the share that is done, from 0 to 1, after each chunk.
    waves : bool
        False skips each lead's own marks, which is faster.
    precision : str, optional
        ``int8`` or ``float32``, as for `Delineator`.
    labels : path, optional
        A ``.waves.csv`` file of corrected marks, from which everything is then measured. If
        `signal` is a path, this may be the folder of a review.
    species : str
        ``human``, ``dog``, ``rabbit`` or ``mouse``, as for `Delineator`.

    Returns
    -------
    Result
        The waves, beats, episodes and summary.

    Examples
    --------
    >>> import ecgnn
    >>> signal = ecgnn.simulate(seconds=10, heart_rate=60, seed=1).record.signal
    >>> ecgnn.delineate(signal, fs=500).summary["beats"]
    10
    """
    delineator = shared_delineator(method, model, variant, waves, precision, species)
    return delineator(signal, fs, leads=leads, units=units, progress=progress, labels=labels)
