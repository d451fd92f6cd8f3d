"""Detection and agreement statistics, with bootstrap intervals over records."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.types import Array
from ecgnn.basics.waves import BOUNDARIES
from ecgnn.evaluation.matching import Tally

# Limits on the SD of a boundary, and on the mean and SD of an interval, in ms.
CSE_LIMITS = {
    "p_onset": 10.2, "p_offset": 12.7, "qrs_onset": 6.5, "qrs_offset": 11.6, "t_offset": 30.6,
}  # fmt: skip
IEC_LIMITS = {"p_duration_ms": (10, 15), "pr_ms": (10, 10), "qrs_ms": (10, 10), "qt_ms": (25, 30)}
_EXACT_MS = 1.0  # the same sample at 500 Hz
RESAMPLES = 1000
_FEW_PATIENTS = 10
FIGURES = ("sensitivity", "precision", "f1", "mean_ms", "sd_ms", "mae_ms")


def number(value: Any) -> float | None:
    """A float for JSON, or None where there is none."""
    return round(float(value), 4) if np.isfinite(value) else None


def error_statistics(errors: ArrayLike) -> dict[str, Any]:
    """The thesis's description of a set of errors in ms."""
    e = np.asarray(errors, dtype=float)
    known = e if len(e) else np.array([np.nan])
    q1, median, q3 = np.percentile(known, (25, 50, 75))
    values = {
        "mean_ms": known.mean(),
        "sd_ms": e.std(ddof=1) if len(e) > 1 else np.nan,
        "sd_about_zero_ms": np.sqrt((known**2).mean()),
        "mae_ms": np.abs(known).mean(),
        "median_abs_ms": np.median(np.abs(known)),
        "q1_ms": q1,
        "median_ms": median,
        "q3_ms": q3,
    }
    exact = int((np.abs(e) <= _EXACT_MS).sum())
    return {"n": len(e), **{k: number(v) for k, v in values.items()}, "exact_hits": exact}


def agreement(estimates: ArrayLike, references: ArrayLike) -> dict[str, Any]:
    """Error statistics of paired values in ms, and the F test of the line of equality.

    The test compares ``estimate = reference`` with the least-squares line; a small
    ``equality_p`` says that the estimates have a bias or a wrong slope. NaN pairs are skipped.

    Parameters
    ----------
    estimates, references : array
        One value of each per pair, in ms.

    Returns
    -------
    dict
        ``n``; the ``mean_ms``, ``sd_ms``, ``sd_about_zero_ms``, ``mae_ms``, ``median_abs_ms``
        and quartiles of estimate minus reference; ``exact_hits`` within 1 ms; and the test's
        ``equality_f`` and ``equality_p``. A figure that the pairs cannot give is None.

    Examples
    --------
    >>> agreement([101, 109, 121, 129], [100, 110, 120, 130])["mae_ms"]
    1.0
    """
    from scipy import stats

    y, x = np.asarray(estimates, dtype=float), np.asarray(references, dtype=float)
    known = ~np.isnan(x + y)
    x, y = x[known], y[known]
    f = p = np.nan
    if len(x) > 2 and np.ptp(x) > 0:
        free = ((y - np.polyval(np.polyfit(x, y, 1), x)) ** 2).sum()
        f = max(((y - x) ** 2).sum() - free, 0) / 2 / max(free / (len(x) - 2), 1e-12)
        p = stats.f.sf(f, 2, len(x) - 2)
    return error_statistics(y - x) | {"equality_f": number(f), "equality_p": number(p)}


def bootstrap_weights(patients: Sequence[str], resamples: int = RESAMPLES) -> Array:
    """``(1 + resamples, records)``: how often each record counts. The first row is the data itself.

    `patients` names each record's patient, whose records are drawn together. The draws depend on
    nothing else, so two methods' figures on the same records are paired.
    One patient alone gives no draws.
    """
    index = {patient: i for i, patient in enumerate(dict.fromkeys(patients))}
    odds = np.full(len(index), 1 / len(index))
    draws = np.random.default_rng(0).multinomial(len(index), odds, resamples * (len(index) > 1))
    return np.vstack([np.ones(len(patients)), draws[:, [index[p] for p in patients]]])


def caution(patients: int) -> dict[str, str]:
    """What a report adds if its bootstrap has too few patients to draw from."""
    sentence = (
        f"The bootstrap draws from only {patients} patient{'s' * (patients != 1)}. With fewer than "
        f"{_FEW_PATIENTS}, its intervals are too narrow, and a difference may be chance although "
        "its interval leaves out 0."
    )
    return {"caution": sentence} if patients < _FEW_PATIENTS else {}


def tally_figures(
    records: Sequence[Mapping[str, Tally]], names: Sequence[str], weights: Array
) -> Array:
    """``(rows of weights, names, FIGURES)``, pooled over the records."""
    sums = np.zeros((len(records), len(names), 6))
    for i, tallies in enumerate(records):
        for j, name in enumerate(names):
            tally = tallies.get(name, Tally())
            e = np.array(tally.errors)
            sums[i, j] = len(e), tally.missed, tally.false, e.sum(), e @ e, np.abs(e).sum()
    hits, missed, false, total, squares, absolute = np.moveaxis(
        np.tensordot(weights, sums, 1), -1, 0
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.maximum(squares - total**2 / hits, 0) / np.where(hits > 1, hits - 1, np.nan)
        rates = (
            hits / (hits + missed),
            hits / (hits + false),
            2 * hits / (2 * hits + missed + false),
        )
        return np.stack(
            [*(100 * r for r in rates), total / hits, variance**0.5, absolute / hits], -1
        )


def mean_over_points(figures: Array) -> Array:
    """A point that the method never finds counts as 0 in the rates and not at all in the errors."""
    known = ~np.isnan(figures)
    with np.errstate(invalid="ignore"):
        return np.where(known, figures, 0).sum(axis=-2) / known.sum(axis=-2)


def described(figures: Array, shown: Sequence[str]) -> dict[str, Any]:
    """The `shown` figures with their ``ci95``, from ``(rows of weights, FIGURES)``."""
    columns = {name: figures[:, FIGURES.index(name)] for name in shown}
    values = {name: number(column[0]) for name, column in columns.items()}
    return values | {"ci95": {name: interval(column[1:]) for name, column in columns.items()}}


def shown_figures(count_false: bool) -> list[str]:
    """Precision and F1 mean nothing where the labels have gaps."""
    return [name for name in FIGURES if count_false or name not in ("precision", "f1")]


def names_in(records: Sequence[Mapping[str, Any]]) -> list[str]:
    """The keys that any record has: the boundaries in their order, then the rest."""
    names = dict.fromkeys(name for record in records for name in record)
    return [n for n in BOUNDARIES if n in names] + [n for n in names if n not in BOUNDARIES]


def pool(
    records: Sequence[Mapping[str, Tally]], weights: Array, count_false: bool = True
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each point's pooled figures, and their mean over the points, with 95% intervals."""
    names, shown = names_in(records), shown_figures(count_false)
    figures = tally_figures(records, names, weights)
    points = {}
    for j, name in enumerate(names):
        errors = [error for tallies in records if name in tallies for error in tallies[name].errors]
        points[name] = error_statistics(errors) | described(figures[:, j], shown)
        points[name]["cse_limit_ms"] = CSE_LIMITS.get(name)
    return points, described(mean_over_points(figures), shown)


def interval(samples: Array) -> list[float | None] | None:
    """The middle 95% of bootstrap samples."""
    samples = samples[np.isfinite(samples)]
    return [number(x) for x in np.percentile(samples, (2.5, 97.5))] if len(samples) else None


def error_figures(errors: Array, weights: Array) -> Array:
    """``(rows of weights, FIGURES)`` of one error per record. NaN is a record without one."""
    records = [{"": Tally([] if np.isnan(error) else [error])} for error in errors.tolist()]
    return tally_figures(records, [""], weights)[:, 0]


def percentages(counts: Array, weights: Array) -> Array:
    """The pooled percentage for each row of weights, from ``(records, 2)`` counts and totals."""
    count, total = (weights @ counts).T
    with np.errstate(invalid="ignore"):
        return 100 * count / total
