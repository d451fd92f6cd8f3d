"""Fitting the classical methods' constants on the training split. This needs no torch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import write_json
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import POINTS
from ecgnn.core.stats import nanmedian, windows
from ecgnn.dsp.averaging import average_beats
from ecgnn.dsp.chain import CHAIN_FS, Chain, RepresentativeBeat, chain_of
from ecgnn.errors import InputError
from ecgnn.evaluation.protocol import labelled_records
from ecgnn.evaluation.references import (
    all_lead_reference,
    marks_every_p,
    reference_at,
    representative_reference,
)
from ecgnn.fitters.chain_fits import fit_gaussians, lead_beats, projected_beats, wave_markers
from ecgnn.fitters.templates import fit_change_point, stepwise
from ecgnn.io.databases.catalogue import data_root, record_names
from ecgnn.methods.classical import template
from ecgnn.methods.classical.gaussian import gaussian_waves
from ecgnn.methods.classical.gmf import Gmf, mesa_waves
from ecgnn.methods.classical.threshold import provisional_points, threshold_points
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import CONSTANTS_FORMAT
from ecgnn.training._context_thresholds import fit_thresholds

_CAP = 25  # samples; a point that is farther off, or absent, costs this much
_KL_FUNCTIONS = 40
_RDB_EVERY = 4  # more of its records would only take longer, and drown LUDB
_THRESHOLDS = "context-thresholds"


@dataclass
class _Case:
    chain: Chain
    beat: RepresentativeBeat
    points: Array  # of the representative beat
    beat_points: Array  # of every beat, in seconds from its fiducial
    every_p: bool


def _records(
    name: str, root: PathLike | None, records: Sequence[str] | None
) -> dict[str, Sequence[str]]:
    """The records to fit on, by database. RDB has no download, so it counts only if it is there."""
    chosen = {"ludb": records or record_names("ludb", "train", root)}
    if not records and name != "kl-basis" and (data_root(root) / "rdb").is_dir():
        chosen["rdb"] = record_names("rdb", "train", root)[::_RDB_EVERY]
    return chosen


def _cases(records: dict[str, Sequence[str]], root: PathLike | None) -> Iterator[_Case]:
    for database, names in records.items():
        for item in labelled_records(database, "train", root, names):
            chain, reference = chain_of(item.record), all_lead_reference(database, item)
            if len(chain.fiducials):
                beat = chain.representative(chain.dominant)
                own = reference_at(chain.fiducials, reference, CHAIN_FS) - chain.fiducials[:, None]
                points = representative_reference(chain, beat, reference)
                yield _Case(chain, beat, points, own / CHAIN_FS, marks_every_p(database, item))


def _cost(found: Array, reference: Array) -> Array:
    """The capped mean absolute error of each point, in samples."""
    errors = np.fmin(np.abs(found - reference), _CAP)
    return np.nanmean(np.where(np.isnan(reference), np.nan, errors), axis=0)


def _shifted_cost(found: Array, reference: Array) -> tuple[Array, Array]:
    """For each point, the shift that takes its median error off, and the `_cost` that is left."""
    shift = np.nan_to_num(nanmedian((reference - found).T))
    return shift, _cost(found + shift, reference)


def _shares(cases: list[_Case], smoothed: bool) -> dict[str, Any]:
    reference = np.array([case.points for case in cases])
    shares = dict.fromkeys(POINTS, 0.1) | {"p_presence": 0.0}

    def found(changes: dict[str, float]) -> Array:
        return np.array([threshold_points(c.beat, shares | changes, smoothed) for c in cases])

    # P and T are sought from the QRS, and P from T, so they are fitted in that order.
    for group in (["qrs_onset", "qrs_offset"], ["t_offset"], ["p_onset", "p_offset"]):
        grid = np.geomspace(0.01, 0.7, 20).round(4)
        costs = np.array(
            [_shifted_cost(found(dict.fromkeys(group, x)), reference)[1] for x in grid]
        )
        shares |= {name: float(grid[costs[:, POINTS.index(name)].argmin()]) for name in group}
    grid, known = np.arange(0, 3, 0.25), np.array([case.every_p for case in cases])
    wrong = [
        (np.isnan(found({"p_presence": x})[:, 0]) != np.isnan(reference[:, 0]))[known].sum()
        for x in grid
    ]
    shares["p_presence"] = float(grid[np.argmin(wrong)])
    shift_ms = _shifted_cost(found({}), reference)[0] * 1000 / CHAIN_FS
    return shares | {"shift_ms": dict(zip(POINTS, shift_ms.round(1).tolist(), strict=True))}


def _thresholds(cases: list[_Case]) -> dict[str, Any]:
    return {"smoothed": _shares(cases, True), "unsmoothed": _shares(cases, False)}


def _templates(cases: list[_Case]) -> dict[str, Any]:
    provisional = [provisional_points(case.beat) for case in cases]
    fitted: dict[str, Any] = {}
    for i, name in enumerate(POINTS):
        usable = [
            (c, p)
            for c, p in zip(cases, provisional, strict=True)
            if abs(p[i] - c.points[i]) < _CAP
        ]
        pairs = [(t, c.points[i]) for c, p in usable for t in template.traces(c.beat, p, i)]
        offsets = template.STRIDES[i] * np.arange(-template.LONGEST_HALF, template.LONGEST_HALF + 1)
        wide = np.array([windows(trace.values, np.array(at), offsets) for trace, at in pairs])
        trim = template.LONGEST_HALF - template.HALF
        variables = {k: np.array([t.variables[k] for t, _ in pairs]) for k in pairs[0][0].variables}
        own = fitted[name] = {
            "global": wide[:, trim:-trim].mean(axis=0).tolist(),
            "lines": [stepwise(y, variables) for y in fit_change_point(wide[:, trim:-trim]).T],
            "shape": np.median(wide / variables["size"][:, None], axis=0).tolist(),
            "usual_size": float(np.median(variables["size"])),
        }
        own["shift"] = {
            variant: float(
                np.median(
                    [
                        c.points[i] - template.match_point(c.beat, p, i, own, variant)
                        for c, p in usable
                    ]
                )
            )
            for variant in ("global", "individual", "scaled")
        }
    return fitted


def _marker_rule(waves: Array, cases: list[_Case]) -> dict[str, Any]:
    reference = np.concatenate([case.beat_points for case in cases])
    trials = []
    for sigmas in np.arange(0.5, 3.6, 0.1).round(1):
        found = wave_markers(waves, {name: {"sigmas": sigmas, "shift_ms": 0} for name in POINTS})
        trials.append((sigmas, *_shifted_cost(found * CHAIN_FS, reference * CHAIN_FS)))
    rule = {}
    for i, name in enumerate(POINTS):
        sigmas, shift, _ = trials[np.argmin([cost[i] for *_, cost in trials])]
        rule[name] = {
            "sigmas": float(sigmas),
            "shift_ms": round(1000 * float(shift[i]) / CHAIN_FS, 1),
        }
    return rule


def _mesa_rule(cases: list[_Case]) -> dict[str, Any]:
    method = Gmf(Options())
    fits = [method.label(case.chain) for case in cases]
    parameters = np.concatenate([functions.parameters for functions, _ in fits])
    labels = np.concatenate([labels for _, labels in fits])
    return _marker_rule(mesa_waves(parameters, labels), cases)


def _gaussian_rule(cases: list[_Case]) -> dict[str, Any]:
    fits = [fit_gaussians(projected_beats(c.chain), c.chain.types).parameters for c in cases]
    parameters = np.concatenate(fits)
    return _marker_rule(gaussian_waves(parameters), cases)


def _kl_basis(cases: list[_Case]) -> dict[str, Any]:
    """From each lead's median beat at 250 Hz, shifted a little so alignment need not be exact."""
    rows = []
    for case in cases:
        beat = np.nan_to_num(average_beats(lead_beats(case.chain)[case.beat.members]))
        beat /= np.linalg.norm(beat, axis=0) + 1e-30
        rows += [np.roll(beat, shift, axis=0)[::2].T for shift in (-6, -3, 0, 3, 6)]
    beats = np.concatenate(rows)
    basis = np.linalg.eigh(beats.T @ beats)[1][:, ::-1][:, :_KL_FUNCTIONS].T
    basis *= np.sign(basis[np.arange(len(basis)), np.abs(basis).argmax(axis=1)])[:, None]
    return {"fs": CHAIN_FS / 2, "centre": 90, "functions": basis.round(5).tolist()}


CALIBRATIONS = {
    "threshold": _thresholds, "template": _templates, "gmf-markers": _mesa_rule,
    "gaussian-markers": _gaussian_rule, "kl-basis": _kl_basis,
}  # fmt: skip


def calibrate(
    name: str,
    out: PathLike,
    root: PathLike | None = None,
    records: Sequence[str] | None = None,
    *,
    model: PathLike | None = None,
) -> Path:
    """Fit one set of a classical method's constants, or a network's thresholds, as JSON.

    Parameters
    ----------
    name : str
        ``threshold``, ``template``, ``gmf-markers``, ``gaussian-markers``, ``kl-basis`` or
        ``context-thresholds``.
    out : path
        The file to write, which ``model=`` then takes, or `export` for thresholds.
    root : path, optional
        The folder of the databases. The default is ``$ECGNN_DATA``, else ``./data``.
    records : sequence of str, optional
        The LUDB records to fit on. The default is the `train` split, with a quarter of RDB's if
        that database is there.
    model : path, optional
        The network whose thresholds are fitted, on RDB, Chapman, LUDB and CinC 2017. The
        default is the shipped one.

    Returns
    -------
    Path
        `out`.
    """
    if name == _THRESHOLDS:
        fitted = fit_thresholds(model, root)
    elif name not in CALIBRATIONS:
        names = ", ".join([*CALIBRATIONS, _THRESHOLDS])
        raise InputError(f"Nothing is named {name!r}. Choose from {names}.")
    elif model is not None:
        raise InputError(f"Only {_THRESHOLDS} are fitted for a model. Leave --model out.")
    else:
        chosen = _records(name, root, records)
        fitted = CALIBRATIONS[name](list(_cases(chosen, root)))
        fitted["records"] = {database: len(names) for database, names in chosen.items()}
    write_json(
        out, {"format": CONSTANTS_FORMAT, "kind": name, **fitted}, None if name == "kl-basis" else 1
    )
    return Path(out)
