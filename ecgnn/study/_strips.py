"""Choosing the strips of one time point. Times are seconds from the start of what was read."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.core.spans import overlap
from ecgnn.core.stats import median
from ecgnn.record import Record
from ecgnn.result import Result

STRIP_S = 10
STEADY_S = 120  # before a strip
_PART_S = 30  # of that time. The mean rates of the parts and of the strip are compared
_STEADY_SHARE = 0.1  # by which the highest of those may lie above the lowest
_LEAST_KNOWN = 0.8  # of a part's time in RR intervals, and of a strip's beats with a QT
_LEAD_IN_S = 2  # the beat after an ectopic one has an unusual QT too
_MOST_QT_SD_MS, _USUAL_QT_SD_MS = 20, 5
# Why a strip is not fit, in the order in which that is asked.
FAULTS = {
    "unreadable": "are unreadable, doubtful or have gaps",
    "not_sinus": "hold fibrillation, pacing, a pause or a blocked P wave",
    "ectopic_beats": "hold or follow an ectopic beat",
    "unsteady_qt": "lack a steady QT",
    "no_history": "do not follow two readable minutes",
    "unsteady_rate": "do not follow a steady rate",
    "already_taken": "belong to another time point",
}


class Strip(NamedTuple):
    start_s: float
    rates_bpm: tuple[float, float]  # the lowest and the highest, before it and in it
    cost: float


class Choice(NamedTuple):
    """The strips in time order, each with why it was chosen; and why there are no more."""

    strips: list[tuple[Strip, str]]
    reason: str
    sentence: str


class _Window:
    def __init__(self, result: Result, record: Record) -> None:
        self._beats, self._fs = result._beats, result.fs
        self._seconds = result._beats["r_peak"] / result.fs
        self._unreadable = result._spans("unreadable", VF) / result.fs
        self._other_rhythm = result._spans("af", "pause", "blocked_p") / result.fs
        # The leads' mean step from each sample to the next, which is NaN in a gap of any.
        signal = record.signal[:, ~np.isnan(record.signal).all(axis=0)]
        self._steps = np.abs(np.diff(signal, axis=0)).sum(axis=1) / max(signal.shape[1], 1)

    def _between(self, start: float, stop: float) -> slice:
        return slice(*np.searchsorted(self._seconds, (start, stop)))

    def _rate(self, start: float, stop: float) -> float:
        rr_ms = self._beats["rr_ms"][self._between(start, stop)]
        rr_ms = rr_ms[~np.isnan(rr_ms)]
        is_known = rr_ms.sum() / 1000 >= _LEAST_KNOWN * (stop - start)
        return float(60_000 / rr_ms.mean()) if is_known else np.nan

    def _steps_from(self, start: float) -> Array:
        return self._steps[round(start * self._fs) :][: round(STRIP_S * self._fs) - 1]

    def judged(self, start: float) -> Strip | str:
        """The strip from this time, or its fault."""
        beats, stop = self._beats, start + STRIP_S
        own, near = self._between(start, stop), self._between(start - _LEAD_IN_S, stop)
        ends = np.array([start - _LEAD_IN_S]), np.array([stop])
        qt_ms = beats["qt_ms"][own]
        has_gap = np.isnan(self._steps_from(start)).any()
        if overlap(self._unreadable, *ends).any() or has_gap or not len(qt_ms):
            return "unreadable"
        if overlap(self._other_rhythm, *ends).any() or beats["paced"][near].any():
            return "not_sinus"
        if (beats["beat_class"][near] != "N").any() or not beats["dominant"][own].all():
            return "ectopic_beats"
        if np.isnan(qt_ms).mean() > 1 - _LEAST_KNOWN or np.nanstd(qt_ms) > _MOST_QT_SD_MS:
            return "unsteady_qt"
        parts = np.arange(start - STEADY_S, start - 1, _PART_S)
        rates = np.array([*(self._rate(at, at + _PART_S) for at in parts), self._rate(start, stop)])
        if np.isnan(rates).any():
            return "no_history"
        if (spread := rates.max() / rates.min() - 1) > _STEADY_SHARE:
            return "unsteady_rate"
        cost = spread / _STEADY_SHARE + np.nanstd(qt_ms) / _USUAL_QT_SD_MS
        return Strip(start, (rates.min(), rates.max()), cost)

    def noise(self, start: float) -> float:
        """The usual step between two samples. The QRS complexes are too short to move it."""
        return float(np.median(self._steps_from(start)))


def _is_clear_of(start: float, others: Sequence[float]) -> bool:
    return all(abs(start - other) >= STRIP_S - 1e-6 for other in others)


def _packed(strips: Sequence[Strip], count: int, is_good: Callable[[Strip], bool]) -> list[Strip]:
    """The first good ones that do not overlap."""
    chosen: list[Strip] = []
    for strip in strips:
        if len(chosen) < count and _is_clear_of(strip.start_s, [x.start_s for x in chosen]):
            chosen += [strip] * is_good(strip)
    return chosen


def choose(
    result: Result,
    record: Record,
    starts: Array,
    count: int,
    taken: Sequence[float],
    is_measured: Callable[[float], bool],
) -> Choice:
    """The best `count` of the strips at `starts`, clear of those that are `taken`.

    `is_measured` says whether a strip, read alone, gives a QT with no doubt.
    """
    window = _Window(result, record)
    judged = {
        at: window.judged(at) if _is_clear_of(at, taken) else "already_taken"
        for at in starts.tolist()
    }
    fit = [strip for strip in judged.values() if isinstance(strip, Strip)]
    noise = np.array([window.noise(strip.start_s) for strip in fit])
    costs = [strip.cost for strip in fit] + noise / (median(noise) or 1)
    ranked = [fit[place] for place in np.argsort(costs, kind="stable")]

    def is_good(strip: Strip) -> bool:
        if isinstance(judged[strip.start_s], Strip) and not is_measured(strip.start_s):
            judged[strip.start_s] = "unreadable"
        return isinstance(judged[strip.start_s], Strip)

    chosen = _packed(ranked, count, is_good)
    if len(chosen) < count:  # the best ones may stand in each other's way
        chosen = max(chosen, _packed(fit, count, is_good), key=len)

    def why(strip: Strip) -> str:
        return (
            "Readable, with no ectopic beat, after two minutes at {:.0f} to {:.0f} bpm. ".format(
                *strip.rates_bpm
            )
            + f"Rank {ranked.index(strip) + 1} of {len(fit)} for steadiness and noise."
        )

    faults = Counter(fault for fault in judged.values() if isinstance(fault, str)).most_common()
    listed = "; ".join(f"{number} {FAULTS[fault]}" for fault, number in faults)
    sentence = f"Found {len(chosen)} of {count}. " + (
        f"Of {len(starts)} possible strips, {listed}." if faults else "The window holds no more."
    )
    reason = faults[0][0] if faults else "short_window"
    return Choice([(strip, why(strip)) for strip in sorted(chosen)], reason, sentence)
