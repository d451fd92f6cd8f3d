"""Fitting what travels with a context network: its level, its uncertainty and its doubt."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from ecgnn.basics.types import Array, PathLike
from ecgnn.core.intervals import INTERVALS, TERMS, trust, uncertainty_terms
from ecgnn.core.run import Measured, find, measure
from ecgnn.core.tables import Found
from ecgnn.errors import InputError
from ecgnn.evaluation.protocol import evaluate, with_noise
from ecgnn.io.databases.catalogue import load_record, record_names
from ecgnn.pipeline.delineator import Delineator
from ecgnn.pipeline.results import source_of
from ecgnn.record import Record

# How far each interval's mean may lie from each reference, in ms. The level that ships leaves the
# widest margin to all of them.
_WITHIN_MS = {
    "p_duration_ms": {"rdb": 10, "ludb": 10},
    "pr_ms": {"rdb": 4, "ludb": 4},
    "qrs_ms": {"rdb": 6, "chapman": 6, "ludb": 10},
    "qt_ms": {"chapman": 4, "ludb": 4},
}
# The network never learns from Chapman. LUDB's `val` alone has too few records for a mean.
_SPLITS = {"rdb": ("val",), "chapman": ("train",), "ludb": ("train", "val")}
_COVERED = 0.9
_LEAST_LEADS_TERM_MS = 2.0  # so that fewer leads always widen it
_LOW_SNR_DB = 2.0  # for a single lead; 6 dB would doubt one normal handheld recording in eight
_NO_INTERVALS = 0.5  # a trust that pure noise seldom reaches
# Above the belief in most P waves that are marked where LUDB's were cut out, and below that in 95%
# of the normal recordings of CinC 2017 `train`.
_SURE_P = 0.8
_DOUBTED_NORMAL = 0.05  # the share of normal handheld recordings that get `low_confidence`


def _scores(finder: Delineator, root: PathLike | None) -> dict[str, Any]:
    scores = {}
    for database, splits in _SPLITS.items():
        names = [name for split in splits for name in record_names(database, split, root)]
        scores[database] = evaluate(finder, database, records=names, root=root)["intervals"]
    return scores


def _level(scores: dict[str, Any], present: dict[str, float]) -> dict[str, float]:
    """The ms to add to each point, given those that were added already. QRS onset stays."""
    longer = {}
    for name, limits in _WITHIN_MS.items():
        means = np.array([scores[database][name]["mean_ms"] for database in limits])
        within = np.array(list(limits.values()))
        longer[name] = ((within - means).min() + (-within - means).max()) / 2
    shifts = {
        "p_onset": -longer["pr_ms"],
        "p_offset": longer["p_duration_ms"] - longer["pr_ms"],
        "qrs_offset": longer["qrs_ms"],
        "t_offset": longer["qt_ms"],
    }
    return {name: round(float(present.get(name, 0) + ms), 1) for name, ms in shifts.items()}


def _harder(record: Record, rng: np.random.Generator, root: PathLike | None) -> Iterator[Record]:
    """The record itself, then with fewer leads, more noise, or both."""
    yield record
    for count, snr_db in ((3, None), (1, None), (1, None), (12, 5), (1, 10)):
        kept = rng.permutation(len(record.leads))[:count]
        part = Record(record.signal[:, kept], record.fs, name=record.name)
        yield part if snr_db is None else with_noise(part, "em", snr_db, root=root, part="train")


def _coefficients(references: list[tuple[Array, Array]]) -> dict[str, float]:
    """The weights that cover `_COVERED` of the errors against each reference, less their mean.

    A reference gives ``(records, conditions, terms)`` and the errors. The weights minimise the
    quantile loss over all of them, and then grow, if they must, until they cover that share of
    each reference's clean 12-lead records too.
    """
    from scipy.optimize import minimize

    references = [
        (terms, np.abs(errors - np.nanmean(errors[:, 0])))
        for terms, errors in references
        if not np.isnan(errors).all()
    ]
    terms, errors = map(np.concatenate, zip(*references, strict=True))
    known = ~np.isnan(errors)

    def loss(weights: Array) -> float:
        over = errors[known] - np.linalg.norm(terms[known] * weights, axis=-1)
        return float(np.maximum(_COVERED * over, (_COVERED - 1) * over).mean())

    least = [_LEAST_LEADS_TERM_MS * (term == "leads") for term in TERMS]
    bounds = [(low, 100) for low in least]
    weights = minimize(loss, [3, 1, 1, 5], method="Nelder-Mead", bounds=bounds).x
    for terms, errors in references:
        ratios = errors[:, 0] / np.linalg.norm(terms[:, 0] * weights, axis=-1)
        ratios = np.sort(ratios[~np.isnan(ratios)])
        # The rank of split conformal prediction, which allows for the number of records.
        rank = min(int(np.ceil(_COVERED * (len(ratios) + 1))), len(ratios) - 1)
        weights *= max(ratios[rank], 1)
    return dict(zip(TERMS, weights.round(2).tolist(), strict=True))


def _measured(record: Record, finder: Delineator) -> tuple[Found, Measured]:
    """Without the model's present thresholds, which would withhold some of what is to be judged."""
    source, method = source_of(record), copy.copy(finder._method)
    method.thresholds = {}
    found = find(source, method)
    return found, measure(found, source, method)


def _terms_and_errors(
    finder: Delineator, database: str, scores: dict[str, Any], root: PathLike | None
) -> tuple[Array, Array]:
    """``(records, conditions, intervals, terms)``, and the errors of those intervals."""
    rng = np.random.default_rng(0)
    terms: list[list[Any]] = []
    errors: list[list[Array]] = []
    pairs = [scores.get(key, {}).get("pairs", {}) for key in INTERVALS]
    for name in record_names(database, _SPLITS[database][0], root):
        wanted = [own.get(name, (np.nan, np.nan))[1] for own in pairs]
        terms.append([])
        errors.append([])
        for record in _harder(load_record(database, name, root).record, rng, root):
            found, (columns, typical, *_) = _measured(record, finder)
            terms[-1].append(uncertainty_terms(found, columns["dominant"], typical))
            errors[-1].append(np.subtract(typical.medians, wanted))
    return np.array(terms), np.array(errors)


def _uncertainty(finder: Delineator, scores: dict[str, Any], root: PathLike | None) -> Any:
    """Fitted against people and against a cart, on records that the network has not seen."""
    both = [_terms_and_errors(finder, name, scores[name], root) for name in ("rdb", "chapman")]
    return {
        name: _coefficients([(terms[:, :, i], errors[:, :, i]) for terms, errors in both])
        for i, name in enumerate(INTERVALS)
    }


def _low_confidence(finder: Delineator, root: PathLike | None) -> float:
    values = []
    for name in record_names("cinc2017", "train", root):
        item = load_record("cinc2017", name, root)
        if item.rhythm == "sinus":
            values.append(trust(_measured(item.record, finder)[1].columns))
    return round(float(np.nanquantile(values, _DOUBTED_NORMAL)), 3)


def fit_thresholds(model: PathLike | None, root: PathLike | None) -> dict[str, Any]:
    """The thresholds of a network with an all-lead output; by default, of the shipped one."""
    finder = Delineator(model=model, waves=False)
    if "level_ms" not in finder._method.thresholds:
        raise InputError(f"{model} has no all-lead output, so it has no thresholds to fit.")
    scores = _scores(finder, root)
    return {
        "level_ms": _level(scores, finder._method.thresholds["level_ms"]),
        "uncertainty": _uncertainty(finder, scores, root),
        "low_confidence": _low_confidence(finder, root),
        "no_intervals": _NO_INTERVALS,
        "sure_p": _SURE_P,
        "low_snr_db": _LOW_SNR_DB,
    }
