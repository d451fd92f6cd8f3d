"""The entry point `embed`."""

from collections.abc import Callable, Sequence

from ecgnn.basics.types import Array, PathLike
from ecgnn.pipeline.delineator import Source, shared_delineator


def embed(
    signal: Source,
    fs: float | None = None,
    *,
    per: str = "recording",
    leads: Sequence[str] | None = None,
    units: str | None = None,
    model: PathLike | None = None,
    precision: str | None = None,
    progress: Callable[[float], None] | None = None,
    labels: PathLike | None = None,
    species: str = "human",
) -> Array:
    """Describe an ECG by the network's hidden features, as input for a model of your own.

    The length depends on the model, and not on the leads or the duration. Compare only vectors of
    one model and one precision.

    Parameters
    ----------
    signal, fs
        As for `delineate`.
    per : str
        ``recording`` for one vector, or ``beat`` for one for each row of ``Result.beats``.
    leads, units, model, precision, progress, labels, species
        As for `delineate`.

    Returns
    -------
    array
        float32 ``(n,)``, or ``(beats, n)``. It is NaN if every lead is flat or missing.

    Examples
    --------
    >>> import ecgnn
    >>> record = ecgnn.simulate(seconds=10, heart_rate=60, seed=1).record
    >>> ecgnn.embed(record).shape, ecgnn.embed(record, per="beat").shape
    ((1028,), (10, 1028))
    """
    delineator = shared_delineator("neural", model, None, False, precision, species)
    return delineator.embed(
        signal, fs, per=per, leads=leads, units=units, progress=progress, labels=labels
    )
