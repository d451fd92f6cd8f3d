"""Generalised orthogonal forward regression (Dubois et al.) on a batch of beats."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.fitters.atoms import Atom, GaussianMesa
from ecgnn.fitters.least_squares import BLOCK, Fit, as_batch, minimise

_STEPS, _TOLERANCE = 20, 2e-3


def _tune(atom: Atom, time: Array, residual: Array, start: Array, basis: Array) -> Array:
    """Fit the part of the atom that is orthogonal to `basis` to the residual."""

    def curve(parameters: Array, rows: Array) -> tuple[Array, Array]:
        values, jacobian = atom(parameters, time)
        if not basis.shape[1]:
            return values, jacobian
        both, own = np.concatenate([values[:, None], jacobian], axis=1), basis[rows]
        both -= (both @ own.transpose(0, 2, 1)) @ own
        return both[:, 0], both[:, 1:]

    return minimise(curve, residual, start, *atom.bounds(time), _STEPS, _TOLERANCE)


def _decompose(atom: Atom, time: Array, beats: Array, functions: int, library: Array) -> Array:
    entries = atom(library.astype(np.float32), time)[0]
    norms = np.linalg.norm(entries, axis=1)
    entries /= norms[:, None]
    rows, amplitudes = np.arange(len(beats)), list(atom.amplitudes)
    residual = beats.astype(np.float32)
    basis = np.zeros((len(beats), functions, len(time)), np.float32)
    shapes = np.zeros_like(basis)
    # What is left of each entry's energy once it is orthogonal to the chosen functions.
    left = np.ones((len(beats), len(library)), np.float32)
    chosen = np.empty((len(beats), functions, library.shape[1]))
    for k in range(functions):
        overlap = residual @ entries.T
        best = (overlap**2 / np.maximum(left, 0.1)).argmax(axis=1)
        start = library[best].astype(float)
        start[:, amplitudes] *= (
            overlap[rows, best] / np.maximum(left[rows, best], 0.1) / norms[best]
        )[:, None]
        chosen[:, k] = _tune(atom, time, residual, start, basis[:, :k])
        new = shapes[:, k] = atom(chosen[:, k].astype(np.float32), time)[0]
        new = new - ((basis @ new[..., None]) * basis).sum(axis=1)
        new = basis[:, k] = new / (np.linalg.norm(new, axis=1, keepdims=True) + 1e-12)
        residual = residual - new * (residual * new).sum(axis=1, keepdims=True)
        left -= (new @ entries.T) ** 2
    # Back from the orthogonal basis: the weight of each function itself.
    gram = shapes.astype(float) @ shapes.transpose(0, 2, 1)
    weights = np.linalg.solve(
        gram * (1 + 1e-7 * np.eye(functions)) + 1e-12 * np.eye(functions), shapes @ beats[..., None]
    )
    chosen[..., amplitudes] *= weights
    return chosen


def gofr(beats: Array, time: Array, atom: Atom | None = None, functions: int = 6) -> Fit:
    """Model each beat as a sum of functions: select from a library, tune, orthogonalise.

    Parameters
    ----------
    beats : array
        ``(beats, samples)``, with the isoelectric level at 0.
    time : array
        Each sample's time in seconds.
    atom : Atom
        The kind of function. The default is `GaussianMesa`.
    functions : int
        How many to use.

    Returns
    -------
    Fit
        The parameters are those that `atom` names.

    Examples
    --------
    >>> time = np.arange(-0.3, 0.5, 0.004)
    >>> beat = np.exp(-((time - 0.1) ** 2) / (2 * 0.02**2))
    >>> round(float(gofr(beat, time, functions=1).parameters[0, 0, 0]), 3)
    0.1
    """
    beats, time = as_batch(beats, time)
    if functions < 1:
        raise InputError(f"functions must be 1 or more, not {functions}.")
    atom = atom or GaussianMesa()
    scale = np.abs(beats).max(axis=1, keepdims=True) + 1e-300
    library, unit, times = atom.library(time), beats / scale, time.astype(np.float32)
    parameters = np.concatenate(
        [
            _decompose(atom, times, unit[i : i + BLOCK], functions, library)
            for i in range(0, len(unit), BLOCK)
        ]
    )
    parameters[..., list(atom.amplitudes)] *= scale[..., None]
    model = sum(atom(parameters[:, k], time)[0] for k in range(functions))
    return Fit.of(parameters, np.asarray(model), beats)
