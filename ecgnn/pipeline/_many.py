"""Several recordings in one call."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, cast

from ecgnn.basics.types import PathLike
from ecgnn.errors import InputError
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.discover import find_recordings
from ecgnn.io.readers.dispatch import read_with, recordings_in
from ecgnn.io.readers.sources import as_record, is_read_elsewhere
from ecgnn.pipeline.delineator import Source, shared_delineator
from ecgnn.record import Record
from ecgnn.result import Result


def _as_several(signals: Any) -> Iterable[Any]:
    """`signals` as an iterable of recordings, which a single recording must not pass for."""
    if isinstance(signals, str | os.PathLike | Record) or is_read_elsewhere(signals):
        return [signals]
    found, several = type(signals).__name__, isinstance(signals, Iterable)
    if hasattr(signals, "columns"):  # iterating a DataFrame gives its columns' names
        several = False
    elif getattr(getattr(signals, "dtype", None), "kind", "O") in "iuf":
        shape = signals.shape
        found = f"an array of shape {shape}"
        several = len(shape) == 3 or (len(shape) == 2 and shape[0] < shape[1])
    if several:
        return cast(Iterable[Any], signals)
    raise InputError(
        f"Expected a list of recordings or an (n, samples, leads) array, not {found}. "
        "For one recording, use ecgnn.delineate."
    )


def _openers(signals: Any, hints: Hints) -> Iterator[Callable[[], Record]]:
    """For each recording, a function that reads it."""
    for source in _as_several(signals):
        if not isinstance(source, str | os.PathLike):
            yield partial(as_record, source, hints.fs, hints.leads, hints.units)
            continue
        path = Path(source).expanduser()
        files = find_recordings(path) if path.is_dir() else [path]
        if not files:
            raise InputError(f"No recordings were found in {source}.")
        for file in files:
            members = recordings_in(file)
            for index in range(len(members)) if members else [None]:
                yield partial(read_with, file, hints, index)


def delineate_many(
    signals: Iterable[Source] | Source,
    fs: float | None = None,
    *,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    method: str = "neural",
    model: PathLike | None = None,
    variant: str | None = None,
    waves: bool = True,
    precision: str | None = None,
    jobs: int = 1,
    progress: Callable[[float], None] | None = None,
    species: str = "human",
) -> list[Result]:
    """Delineate several recordings with a model that is loaded once.

    Each result keeps its signal, for the median beat and the features. For a cohort that does not
    fit in memory, or in which some files may be bad, use `ecgnn.batch.delineate_files`.

    Parameters
    ----------
    signals : iterable, array or path
        Paths, Records or arrays, which may differ in length; an ``(n, samples, leads)`` array, or
        ``(n, samples)`` of one lead. A folder, or a file of several recordings, gives them all.
    fs, leads, units
        As for `delineate`, the same for every recording. A file's own rate and units win.
    method, model, variant, waves, precision
        As for `Delineator`.
    jobs : int
        Threads, each of which takes one recording at a time.
    progress : callable, optional
        Called with the share of the recordings that is done, from 0 to 1.
    species : str
        As for `Delineator`.

    Returns
    -------
    list of Result
        In the order of `signals`. Each equals what `delineate` gives for that recording alone.

    Raises
    ------
    InputError
        For the first recording that cannot be read, with its number.

    Examples
    --------
    >>> import ecgnn
    >>> signals = [ecgnn.simulate(heart_rate=bpm).record.signal for bpm in (60, 90)]
    >>> [round(r.summary["heart_rate_bpm"]) for r in ecgnn.delineate_many(signals, fs=500)]
    [60, 90]
    """
    if jobs < 1:
        raise InputError(f"jobs must be 1 or more, not {jobs}.")
    delineator = shared_delineator(method, model, variant, waves, precision, species)
    openers = list(_openers(signals, Hints(fs, units, leads, fallback=True)))

    def one(number: int) -> Result:
        try:
            return delineator(openers[number]())
        except InputError as error:
            raise InputError(f"Recording {number}: {error}") from error

    results = []
    pool = ThreadPoolExecutor(jobs)
    try:
        for result in (pool.map if jobs > 1 else map)(one, range(len(openers))):
            results.append(result)
            if progress:
                progress(len(results) / len(openers))
    finally:
        pool.shutdown(cancel_futures=True)
    return results
