"""The entry points: `Delineator` and `delineate`."""

import copy
import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnn._version import __version__
from ecgnn.basics.species import species_named
from ecgnn.basics.summary_text import predicted_columns
from ecgnn.basics.types import Array, PathLike
from ecgnn.core.embedding import embedding_length, embeddings, whole_sums
from ecgnn.core.rhythm import classifier
from ecgnn.core.run import find, find_in_chunk
from ecgnn.core.tables import NO_READER, Found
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
    model : path or str, optional
        ``small`` for the small network, which is faster and a little less accurate. Or a file in
        place of the method's shipped one: ONNX from ``ecgnn export`` for ``neural``, ``mlp`` and
        ``gmf``, or JSON from ``ecgnn calibrate`` for the others. A beat classifier's file runs with
        the shipped network.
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
                (identity.sha256 + classifier(self._method.extras)._identity.sha256).encode()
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
        dates: bool = False,
    ) -> Result:
        """Delineate one recording.

        Parameters
        ----------
        signal, fs, leads, units, progress, labels, dates
            As for `delineate`.

        Returns
        -------
        Result
            Its waves, beats, episodes and summary.
        """
        record = as_record(signal, fs, leads, units)
        reader = _reader_of(signal, record, labels)
        return self._result(self._find(record, reader, progress), record, reader, dates)

    def embed(
        self,
        signal: Source,
        fs: float | None = None,
        *,
        per: str = "recording",
        leads: Sequence[str] | None = None,
        units: str | None = None,
        progress: Callable[[float], None] | None = None,
        labels: PathLike | None = None,
    ) -> Array:
        """Describe one recording by the network's hidden features.

        Parameters
        ----------
        signal, fs, per, leads, units, progress, labels
            As for `ecgnn.embed`.

        Returns
        -------
        array
            float32 ``(n,)``, or ``(beats, n)``.
        """
        if per not in ("recording", "beat"):
            raise InputError(f"per must be recording or beat, not {per!r}.")
        record, embedder = as_record(signal, fs, leads, units), self._embedder
        sums = embedder._find(record, _reader_of(signal, record, labels), progress, per).sums
        rows = sums if per == "beat" else whole_sums(sums)
        vectors = embeddings(rows, record.leads, embedder._method.extras)[0]
        return vectors if per == "beat" else vectors[0]

    @cached_property
    def _embedder(self) -> "Delineator":
        """The same model, opened so that it gives its features, and no lead's own marks."""
        if self.method != "neural":
            raise InputError(f"Only the neural method has embeddings, not {self.method}.")
        embedder = copy.copy(self)
        embedder.waves, embedder._options = False, replace(self._options, waves=False, embeds=True)
        embedder._method = load_method(self.method, embedder._options)
        return embedder

    def _embedding_names(self) -> list[str]:
        """A table's columns for the embedding. This fails if the model has none."""
        length = embedding_length(self._embedder._method.extras)
        return [f"embedding_{number}" for number in range(length)]

    def _predicted_names(self) -> list[str]:
        """A table's columns for the outputs of the model's head."""
        head = self._method.extras.head
        return list(predicted_columns(dict.fromkeys(head.outputs if head else ())))

    def _find(
        self,
        record: Record,
        reader: Corrections | None = None,
        progress: Callable[[float], None] | None = None,
        embed_per: str = "recording",
    ) -> Found:
        stages = partial(
            find_in_chunk, reader=reader or NO_READER, embeds_beats=embed_per == "beat"
        )
        return find(source_of(record, self._species), self._method, stages, progress)

    def _result(
        self, found: Found, record: Record, reader: Corrections | None, dates: bool = False
    ) -> Result:
        made_by = self._provenance
        return result_of(
            found, record, self._species, self._method, made_by, self.waves, reader, dates
        )


def _reader_of(source: Source, record: Record, labels: PathLike | None) -> Corrections | None:
    if labels is None:
        return None
    return Corrections(_labels_of(source, record, Path(labels).expanduser()))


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
def _shipped(method: str, model: str | None, **options: Any) -> Delineator:
    return Delineator(method, model, **options)


def shared_delineator(
    method: str = "neural",
    model: PathLike | None = None,
    variant: str | None = None,
    waves: bool = True,
    precision: str | None = None,
    species: str = "human",
) -> Delineator:
    """A `Delineator` with these options. One with a shipped model is loaded once a process."""
    is_shipped = model is None or (model == "small" and not Path(model).exists())
    make: Callable[..., Delineator] = _shipped if is_shipped else Delineator
    return make(method, model, variant=variant, waves=waves, precision=precision, species=species)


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
    dates: bool = False,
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
    dates : bool
        Keep the date of ``record.start``. A date can identify a patient, so by default a result
        holds only the time of day.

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
    return delineator(
        signal, fs, leads=leads, units=units, progress=progress, labels=labels, dates=dates
    )
