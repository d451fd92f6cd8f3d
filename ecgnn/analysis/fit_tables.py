"""One row of model parameters per beat: what ``ecgnn fit`` writes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import Species, in_real_time, slowed, species_named
from ecgnn.basics.types import Array
from ecgnn.dsp.averaging import average_beats
from ecgnn.dsp.chain import CHAIN_FS, Chain, chain_of
from ecgnn.errors import InputError
from ecgnn.fitters.atoms import GaussianMesa
from ecgnn.fitters.chain_fits import BEAT_TIME, fit_gaussians, projected_beats
from ecgnn.fitters.compression import cluster_beats
from ecgnn.fitters.gaussians import GAUSSIANS, gaussian_curves, surrogate_measures
from ecgnn.fitters.least_squares import Fit
from ecgnn.fitters.mesa_features import LABELS
from ecgnn.io.readers.sources import as_record
from ecgnn.methods.classical.gmf import Gmf, fit_confidence
from ecgnn.methods.registry import Options
from ecgnn.record import Record

if TYPE_CHECKING:
    from pandas import DataFrame

_STRETCH_S, _MARGIN_S = 120, 3


@dataclass
class Decomposition:
    """A recording's fitted beats, and one typical beat with its functions, for drawing.

    Parameters
    ----------
    table : DataFrame
        One row per beat. Times are in ms from the beat's ``sample``, amplitudes in mV.
    time : array
        The typical beat's sample times in seconds.
    beat : array
        The typical beat.
    curves : array
        ``(functions, samples)``: its functions.
    labels : list of str
        Their names.
    """

    table: DataFrame
    time: Array
    beat: Array
    curves: Array
    labels: list[str]

    def _in_real_time(self, species: Species) -> Decomposition:
        columns = {name: column.to_numpy() for name, column in self.table.items()}
        table = self.table.assign(**in_real_time(columns, species))
        return replace(self, table=table, time=self.time / species.slowing)


def _stretches(record: Record) -> Iterator[tuple[Chain, Array, Array]]:
    """Chains of overlapping stretches, their beats' samples, and which beats are their own."""
    size, margin = round(_STRETCH_S * record.fs), round(_MARGIN_S * record.fs)
    last = -np.inf
    for start in range(0, record.n_samples, size):
        origin = max(start - margin, 0)
        chain = chain_of(record, origin, start + size + margin)
        samples = np.rint(origin + chain.fiducials * record.fs / CHAIN_FS).astype(int)
        own = (samples > max(last + 0.1 * record.fs, start - 1)) & (
            samples < start + size + 0.05 * record.fs
        )
        if own.any():
            last = samples[own][-1]
            yield chain, samples, own


def _columns(names: list[str], parameters: Array) -> dict[str, Array]:
    flat = parameters.reshape(len(parameters), -1)
    return {
        name: flat[:, i] * (1000 if name.endswith("_ms") else 1) for i, name in enumerate(names)
    }


def _gaussian_columns(fit: Fit) -> dict[str, Array]:
    waves = ("p", "q", "r", "s", "t1", "t2")
    names = [f"{w}_{p}" for w in waves for p in ("amplitude_mv", "width_ms", "position_ms")]
    return _columns(names, fit.parameters) | surrogate_measures(fit.parameters)


def _mesa_columns(fit: Fit, labels: Array) -> dict[str, Array]:
    order = fit.parameters[..., 0].argsort(axis=1)
    parts = ("mu_ms", "sigma1_ms", "sigma_l_ms", "sigma2_ms", "amplitude_mv")
    names = [f"f{k + 1}_{part}" for k in range(order.shape[1]) for part in parts]
    ordered = np.array(LABELS)[np.take_along_axis(labels, order, axis=1)]
    columns = _columns(names, np.take_along_axis(fit.parameters, order[..., None], axis=1))
    return columns | {f"f{k + 1}_label": column for k, column in enumerate(ordered.T)}


def _most_typical(beats: Array, chain: Chain) -> int:
    usual = average_beats(beats[chain.types == chain.dominant])
    return int(((beats - usual) ** 2).sum(axis=1).argmin())


def decompose(
    record: Record | ArrayLike,
    model: str = "gmf",
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> Decomposition:
    """Fit a sum of functions to every beat.

    The beats are projected on the first principal component of the independent leads.

    Parameters
    ----------
    record : Record, array or path
        The ECG.
    model : str
        ``gmf`` for six mesa functions (Dubois et al.), or ``gaussian`` for six Gaussians (Clifford
        and McSharry).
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
    Decomposition
        A row of parameters per beat, and one typical beat.
    """
    import pandas as pd

    if model not in ("gmf", "gaussian"):
        raise InputError(f"Unknown model {model!r}. Choose gmf or gaussian.")
    record = slowed(as_record(record, fs, leads, units), animal := species_named(species))
    mesas = Gmf(Options(variant="published")) if model == "gmf" else None
    tables, fitted, typical = [], [], None
    for chain, samples, own in _stretches(record):
        if mesas:
            (beats, fit, *_), labels = mesas.label(chain)
            i = _most_typical(beats, chain)
            columns = _mesa_columns(fit, labels)
            drawn: Any = (
                GaussianMesa()(fit.parameters[i], BEAT_TIME)[0],
                [LABELS[k] for k in labels[i]],
            )
        else:
            beats = projected_beats(chain)
            fit, i = fit_gaussians(beats, chain.types), _most_typical(beats, chain)
            columns = _gaussian_columns(fit)
            drawn = gaussian_curves(fit.parameters[i], BEAT_TIME), list(GAUSSIANS)
        quality = {
            "residual_mv": fit.residual,
            "explained": fit.explained,
            "confidence": fit_confidence(fit),
        }
        tables.append(pd.DataFrame({"sample": samples, **columns, **quality})[own])
        fitted.append(fit.parameters[own])
        typical = typical or (beats[i], *drawn)
    if typical is None:
        raise InputError("No heartbeat was found, so there is nothing to fit.")
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, "beat", np.arange(len(table)))
    if not mesas:
        table["type"] = cluster_beats(np.concatenate(fitted))
    return Decomposition(table, BEAT_TIME, *typical)._in_real_time(animal)
