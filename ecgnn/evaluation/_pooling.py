"""From the outcomes of records to the figures of an evaluation, and two methods' difference."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.intervals import INTERVALS
from ecgnn.evaluation import _statistics as statistics
from ecgnn.evaluation._outcome import Outcome
from ecgnn.evaluation._statistics import IEC_LIMITS, RESAMPLES, described, names_in, number
from ecgnn.evaluation.rhythm import score_beat_classes, score_fibrillation

_UNKNOWN = (np.nan, np.nan)
_NEAR_DEG = 15
_ERRORS = ("mean_ms", "sd_ms", "mae_ms")
# Each kind of tally in an outcome, and the keys of its points and of their mean.
_TALLIES = {"leads": ("points", "overall"), "all_lead": ("all_lead_points", "all_lead_overall")}


def _weights(outcomes: Sequence[Outcome], resamples: int) -> Array:
    patients = [o.patient or str(i) for i, o in enumerate(outcomes)]
    return statistics.bootstrap_weights(patients, resamples)


def _percent(count: Any, total: Any) -> float | None:
    return number(100 * count / total) if total else None


def _pairs(outcomes: Sequence[Outcome], name: str) -> Array:
    return np.array([o.intervals.get(name, _UNKNOWN) for o in outcomes], float)


def _counts(outcomes: Sequence[Outcome], name: str) -> Array:
    return np.array([o.shares.get(name, (0, 0)) for o in outcomes])


def _uncertainty(errors: Array, stated: Array) -> dict[str, Any] | None:
    """How many errors the stated uncertainties cover, once the mean error is taken off."""
    measured = ~np.isnan(errors)
    if np.isnan(stated[measured]).all():
        return None
    errors, stated = errors[measured], stated[measured]
    return {
        "covered_percent": _percent((np.abs(errors - errors.mean()) <= stated).sum(), len(errors)),
        "median_ms": number(np.nanmedian(stated)),
    }


def _interval(outcomes: Sequence[Outcome], name: str, weights: Array) -> dict[str, Any]:
    pairs = _pairs(outcomes, name)
    estimates, references = pairs.T
    errors = estimates - references
    figures = statistics.agreement(estimates, references)
    stated = np.array([o.uncertainties.get(name, np.nan) for o in outcomes])
    return figures | {
        "measured_percent": _percent(figures["n"], (~np.isnan(references)).sum()),
        "ci95": described(statistics.error_figures(errors, weights), ("mean_ms", "sd_ms"))["ci95"],
        "iec_mean_limit_ms": IEC_LIMITS[name][0],
        "iec_sd_limit_ms": IEC_LIMITS[name][1],
        "uncertainty": _uncertainty(errors, stated),
        "pairs": {
            o.name: [round(float(x), 2) for x in pair]
            for o, pair in zip(outcomes, pairs, strict=True)
            if not np.isnan(pair).any()
        },
    }


def _axis(outcomes: Sequence[Outcome], name: str) -> dict[str, Any]:
    """Angles are compared the short way round the circle."""
    estimates, references = np.array([o.axes.get(name, _UNKNOWN) for o in outcomes]).T
    errors = (estimates - references + 180) % 360 - 180
    errors = errors[~np.isnan(errors)]
    figures = statistics.error_statistics(errors)
    return {
        "n": len(errors),
        **{f"{key}_deg": figures[f"{key}_ms"] for key in ("mean", "sd", "median_abs")},
        "within_15_deg_percent": _percent((np.abs(errors) <= _NEAR_DEG).sum(), len(errors)),
        "measured_percent": _percent(len(errors), (~np.isnan(references)).sum()),
    }


def _share(percentages: Array) -> dict[str, Any]:
    return {
        "percent": number(percentages[0]),
        "ci95": {"percent": statistics.interval(percentages[1:])},
    }


def summarise(
    outcomes: Sequence[Outcome], count_false: bool = True, resamples: int = RESAMPLES
) -> dict[str, Any]:
    """Pooled figures of several records, ready for JSON. It has only what was scored."""
    weights = _weights(outcomes, resamples)
    report: dict[str, Any] = {
        "records": len(outcomes),
        "crashes": {o.name: o.error for o in outcomes if o.error},
    }
    for kind, (points, overall) in _TALLIES.items():
        if any(tallies := [getattr(o, kind) for o in outcomes]):
            report[points], report[overall] = statistics.pool(tallies, weights, count_false)
    for name in names_in([o.intervals for o in outcomes]):
        report.setdefault("intervals", {})[name] = _interval(outcomes, name, weights)
    for name in names_in([o.axes for o in outcomes]):
        report.setdefault("axes", {})[name] = _axis(outcomes, name)
    for name in names_in([o.shares for o in outcomes]):
        counts = _counts(outcomes, name)
        count, total = counts.sum(axis=0).tolist()
        share = _share(statistics.percentages(counts, weights))
        report.setdefault("shares", {})[name] = {"count": count, "of": total, **share}
    return report


def _in_percent(scores: dict[str, Any]) -> dict[str, Any]:
    converted = {k: _in_percent(v) if isinstance(v, dict) else v for k, v in scores.items()}
    rates = [k for k in ("sensitivity", "precision", "f1") if isinstance(scores.get(k), float)]
    return converted | {key: number(100 * scores[key]) for key in rates}


def rhythm_figures(outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """The scores of beat classes and of fibrillation, where there are labels for them."""
    report = {}
    for name, score in (("beat_classes", score_beat_classes), ("fibrillation", score_fibrillation)):
        if pairs := [pair for outcome in outcomes for pair in getattr(outcome, name)]:
            report[name] = _in_percent(score(pairs))
    return report


def summarise_groups(
    outcomes: Sequence[Outcome], key: Callable[[Outcome], str | None], count_false: bool
) -> dict[str, Any]:
    """The figures of each group of records, without each record's pair of values."""
    groups = {}
    for name in sorted(filter(None, set(map(key, outcomes)))):
        groups[name] = summarise([o for o in outcomes if key(o) == name], count_false)
        for figures in groups[name].get("intervals", {}).values():
            del figures["pairs"]
    return groups


def difference(
    first: Sequence[Outcome], second: Sequence[Outcome], count_false: bool = True
) -> dict[str, Any]:
    """The first method's figures minus the second's on the same records, by a paired bootstrap."""
    weights, shown = _weights(first, RESAMPLES), statistics.shown_figures(count_false)
    report: dict[str, Any] = {}
    for kind, (points, overall) in _TALLIES.items():
        tallies = [[getattr(o, kind) for o in outcomes] for outcomes in (first, second)]
        if names := names_in(tallies[0]):
            ours, theirs = (statistics.tally_figures(t, names, weights) for t in tallies)
            change = ours - theirs
            report[points] = {n: described(change[:, i], shown) for i, n in enumerate(names)}
            report[overall] = described(statistics.mean_over_points(change), shown)
    for name in names_in([o.intervals for o in first]):
        errors = np.array([np.subtract(*_pairs(outcomes, name).T) for outcomes in (first, second)])
        errors[:, np.isnan(errors).any(axis=0)] = np.nan  # only records that both measure
        ours, theirs = (statistics.error_figures(e, weights) for e in errors)
        report.setdefault("intervals", {})[name] = described(ours - theirs, _ERRORS)
    for name in names_in([o.shares for o in first]):
        ours, theirs = (statistics.percentages(_counts(o, name), weights) for o in (first, second))
        report.setdefault("shares", {})[name] = _share(ours - theirs)
    for name in INTERVALS:  # whatever the labels are, to show what a fine-tune has moved
        ours, theirs = (
            np.array([o.summary.get(name) for o in own], float) for own in (first, second)
        )
        if not np.isnan(ours - theirs).all():
            figures = statistics.error_figures(ours - theirs, weights)
            report.setdefault("moved", {})[name] = described(figures, _ERRORS)
    return report
