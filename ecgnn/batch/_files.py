"""Batches of files, from Python."""

import logging
import os
from collections.abc import Callable, Sequence

from ecgnn.basics.clock import Start
from ecgnn.basics.types import PathLike
from ecgnn.batch.runner import Recipe, Row, Workers, delineation, settings_for


def delineate_files(
    inputs: Sequence[PathLike] | PathLike,
    out: PathLike | None = None,
    *,
    method: str = "neural",
    model: PathLike | None = None,
    variant: str | None = None,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    formats: Sequence[str] = ("json", "csv"),
    jobs: int = 1,
    cluster: str | None = None,
    progress: Callable[[float], None] | None = None,
    columns: Sequence[str] | None = None,
    waves: bool = True,
    precision: str | None = None,
    window: float | None = None,
    labels: PathLike | None = None,
    species: str = "human",
    start: Start | str | None = None,
    dates: bool = False,
) -> list[Row]:
    """Delineate files and folders, as ``ecgnn delineate`` does.

    Files in the folders that are no recordings are named in a warning of the ``ecgnn`` logger.

    Parameters
    ----------
    inputs : path or sequence of paths
        Recordings, files of several recordings, and folders, which are searched in depth.
    out : path, optional
        A folder for each recording's files and ``summary.csv``. Recordings that an earlier run
        finished there with the same model and settings are not done again.
    method, model, variant
        As for `ecgnn.Delineator`.
    fs, units, leads
        As for `ecgnn.read`. Among several files, `fs` and `units` apply to those that state none.
    formats : sequence of str
        Those of `ecgnn.io.write_result`, ``html`` for each recording's report, ``holter`` for its
        printed summary, and ``embedding`` for its embeddings, as a whole and by beat.
    jobs : int
        Worker processes. Above 1, call this under ``if __name__ == "__main__":``.
    cluster : str, optional
        The address of a Dask scheduler, whose workers then do the work.
    progress : callable, optional
        Called with the share that is done, from 0 to 1.
    columns : sequence of str, optional
        As for `ecgnn.read`.
    waves, precision
        As for `ecgnn.Delineator`.
    window : float, optional
        The seconds in each row of a long recording's window table. The default is 300.
    labels : path, optional
        A folder of corrected labels that mirrors the inputs' tree, as ``ecgnn review`` fills it.
    species : str
        As for `ecgnn.Delineator`.
    start : datetime, time or str, optional
        As for `ecgnn.read`. Among several files, it applies to those that state none.
    dates : bool
        As for `ecgnn.delineate`.

    Returns
    -------
    list of dict
        A row for each recording, with ``file`` and ``error``. If that is None, it also has
        ``fs``, ``seconds``, ``leads``, the keys of the summary, ``provenance`` and ``outputs``.

    Examples
    --------
    >>> from pydicom import examples
    >>> [row["leads"] for row in delineate_files(examples.get_path("waveform"))]
    [12]
    """
    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    settings = settings_for(
        given, Recipe.of(method, model, variant, waves, precision, species), fs, units, leads,
        columns, formats=formats, window=window, labels=labels, start=start, dates=dates,
    )  # fmt: skip
    with delineation(given, out, settings, Workers(jobs, cluster, progress)) as run:
        if run.skipped:
            logging.getLogger("ecgnn").warning(run.skipped)
        return list(run)
