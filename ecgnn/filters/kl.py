"""The truncated Karhunen-Loève expansion as a time-variant filter (Olmos et al.)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import slowed, species_named
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.filters._beat_train import AFTER_S, BEFORE_S, completed, find_beats
from ecgnn.io.readers.sources import as_record
from ecgnn.record import Record
from ecgnn.runtime.model import load_constants

SHIPPED_COMPONENTS, LEARNT_COMPONENTS = 30, 4


def shipped_basis(time: Array, components: int = SHIPPED_COMPONENTS) -> Array:
    """``(components, samples)`` orthonormal functions from LUDB `train`, at `time` from the QRS."""
    from scipy.interpolate import CubicSpline

    stored = load_constants("kl-basis")
    functions = np.array(stored["functions"])
    if not 1 <= components <= len(functions):
        raise InputError(
            f"The shipped basis has 1 to {len(functions)} components, not {components}."
        )
    own = (np.arange(functions.shape[1]) - stored["centre"]) / stored["fs"]
    values = CubicSpline(own, functions[:components].T)(np.clip(time, own[0], own[-1]))
    return np.linalg.qr(values)[0].T


def learn_basis(beats: Array, components: int = LEARNT_COMPONENTS) -> Array:
    """The leading KL functions ``(components, samples)`` of ``(beats, samples)`` of one lead."""
    if components < 1:
        raise InputError(f"components must be 1 or more, not {components}.")
    sample = np.asarray(beats, dtype=float)[:: len(beats) // 1000 + 1]
    return np.linalg.svd(sample, full_matrices=False)[2][:components]


def _functions(lead: Array | None, time: Array, components: int | None) -> Array:
    if lead is None:
        return shipped_basis(time, SHIPPED_COMPONENTS if components is None else components)
    few = min(LEARNT_COMPONENTS, len(lead) // 8 + 1)
    return learn_basis(lead, few if components is None else components)


def kl_filter(beats: Array, time: Array, basis: str, components: int | None) -> Array:
    """Project ``(beats, samples, leads)`` on the shipped basis, or on each lead's own."""
    if basis not in ("shipped", "record"):
        raise InputError(f"basis must be shipped or record, not {basis!r}.")
    filled = beats.copy()
    shared = _functions(None, time, components) if basis == "shipped" else None
    for lead in np.moveaxis(filled, 2, 0):
        functions = _functions(lead, time, components) if shared is None else shared
        lead[:] = lead @ functions.T @ functions
    return filled


def kl_basis(
    record: Record | ArrayLike | None = None,
    components: int | None = None,
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> tuple[Array, Array]:
    """Give the KL filter's functions (Olmos et al.).

    Parameters
    ----------
    record : Record, array or path, optional
        The ECG from whose first lead to learn them. The default is the shipped functions.
    components : int, optional
        How many: by default 30 of the shipped ones, or 4 learnt ones.
    fs : float, optional
        An array's sampling rate in Hz.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    species : str
        As for `ecgnn.Delineator`.

    Returns
    -------
    basis : array
        ``(components, samples)``.
    time : array
        Each sample's time in seconds from the QRS.
    """
    animal = species_named(species)
    if record is None:
        time = np.arange(-BEFORE_S, AFTER_S - 1e-9, 0.004)
        return _functions(None, time, components), time / animal.slowing
    record = slowed(as_record(record, fs, leads, units), animal)
    train = find_beats(record)
    if not train.classes:
        raise InputError("The recording has no whole beat to learn a basis from.")
    time = train.offsets / record.fs
    first_lead = completed(train.beats(train.classes[0]), record.fs)[..., 0]
    return _functions(first_lead, time, components), time / animal.slowing


def instantaneous_response(basis: Array, fs: float) -> tuple[Array, Array]:
    """Compute the KL filter's frequency response at each instant of the beat.

    The expansion's impulse response at sample n is the sum of ``φ(n) φ(m)`` over the basis.

    Parameters
    ----------
    basis : array
        ``(components, samples)``, from `kl_basis`.
    fs : float
        The sampling rate in Hz.

    Returns
    -------
    frequencies : array
        In Hz.
    gain : array
        ``(samples, frequencies)``.
    """
    return np.fft.rfftfreq(basis.shape[1], 1 / fs), np.abs(basis.T @ np.fft.rfft(basis, axis=1))
