"""Scoring a head's outputs against a table, with bootstrap intervals over patients."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.evaluation._statistics import bootstrap_weights, interval, number
from ecgnn.io.databases.label_table import NUMBER, Target


def _auc(is_yes: Array, values: Array, weights: Array) -> Array:
    """The chance that a yes has a higher value than a no, for each row of `weights`."""
    order = np.argsort(values)
    starts = np.unique(values[order], return_index=True)[1]
    yes, no = (np.add.reduceat((weights * x)[:, order], starts, axis=1) for x in (is_yes, ~is_yes))
    beaten = np.cumsum(no, axis=1) - no / 2
    return np.asarray((yes * beaten).sum(axis=1) / (yes.sum(axis=1) * no.sum(axis=1)))


def _figures(target: Target, labels: Array, values: Array, weights: Array) -> dict[str, Array]:
    """Each figure for each row of `weights`, over the recordings with a label and a value."""
    known = ~np.isnan(labels + values)
    labels, values, weights = labels[known], values[known], weights[:, known]
    if not known.any():
        return {}

    def mean(x: Array) -> Array:
        return np.asarray(weights @ x / weights.sum(axis=1))

    with np.errstate(invalid="ignore", divide="ignore"):
        if target.kind == NUMBER:
            errors, variance = values - labels, mean(labels**2) - mean(labels) ** 2
            return {"mae": mean(np.abs(errors)), "r2": 1 - mean(errors**2) / variance}
        is_yes, called = labels == 1, values >= target.threshold
        hits = mean(is_yes & called)
        return {
            "auc": _auc(is_yes, values, weights),
            "f1": 2 * hits / (mean(is_yes) + mean(called)),
            "sensitivity": hits / mean(is_yes),
            "precision": hits / mean(called),
            "brier": mean((values - labels) ** 2),
        }


def _described(figures: dict[str, Array]) -> dict[str, Any]:
    limits = {name: interval(values[1:]) for name, values in figures.items()}
    return {name: number(values[0]) for name, values in figures.items()} | {"ci95": limits}


def score_predictions(
    targets: Sequence[Target], labels: Array, values: Array, patients: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """The figures of each target, from ``(recordings, targets)`` tables that may hold NaN."""
    weights, scores = bootstrap_weights(patients), {}
    for target, truth, found in zip(targets, labels.T, values.T, strict=True):
        scored = ~np.isnan(truth + found)
        counts: dict[str, Any] = {"n": int(scored.sum())}
        counts["withheld"] = int((~np.isnan(truth)).sum()) - counts["n"]
        if target.kind != NUMBER:
            counts |= {"cases": int((truth[scored] == 1).sum()), "threshold": target.threshold}
        scores[target.name] = counts | _described(_figures(target, truth, found, weights))
    return scores


def prediction_difference(
    targets: Sequence[Target], labels: Array, values: Sequence[Array], patients: Sequence[str]
) -> dict[str, Any]:
    """One output of two heads: the first's figures minus the second's, where both give a value."""
    weights, labels = bootstrap_weights(patients), labels + 0 * sum(values)
    first, second = (_figures(x, labels, y, weights) for x, y in zip(targets, values, strict=True))
    return _described({name: first[name] - second[name] for name in first})


_COLUMNS = {
    "n": "n", "withheld": "Withheld", "cases": "Cases", "auc": "AUC", "f1": "F1",
    "threshold": "Threshold", "sensitivity": "Se", "precision": "PPV", "mae": "MAE", "r2": "R²",
}  # fmt: skip
_WITH_INTERVAL = ("auc", "f1", "mae", "r2")


def prediction_table(scores: dict[str, dict[str, Any]]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows in which `score_predictions`, or differences, are printed."""

    def cell(figures: dict[str, Any], key: str) -> str:
        value, limits = figures.get(key), key in _WITH_INTERVAL and figures["ci95"].get(key)
        if not isinstance(value, float):
            return "" if value is None else str(value)
        return f"{value:.3f}" + (f" [{limits[0]:.3f}, {limits[1]:.3f}]" if limits else "")

    keys = [key for key in _COLUMNS if any(key in figures for figures in scores.values())]
    rows = [[name, *(cell(figures, key) for key in keys)] for name, figures in scores.items()]
    return ["Output", *map(_COLUMNS.__getitem__, keys)], rows
