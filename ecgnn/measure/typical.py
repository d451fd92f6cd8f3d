"""The intervals that are typical of a run of beats, or why one is withheld.

The summary, every window, `Stream` and the intervals model all ask `typical_intervals`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.measure.doubt import TOO_MUCH_DOUBT, beats_are_real, judge, p_waves_assumed
from ecgnn.measure.intervals import INTERVALS, PR, corrected_qt
from ecgnn.measure.ranks import mean, median, quartiles

# Why a value is withheld. The first stands for "it is not".
REASONS = ("", "not_marked", "too_much_doubt", "no_p_waves", "variable_pr")
_GIVEN, _NOT_MARKED, _DOUBT, _NO_P_WAVES, _VARIABLE_PR = range(len(REASONS))

_IS_ATRIAL = np.isin(INTERVALS, ("p_duration_ms", "pr_ms"))
_WAVE_OF_INTERVAL = ("p", "p", "qrs", "t")
_IS_PR = np.arange(len(INTERVALS)) == PR
_STEADY_PR_MS = 60  # the widest interquartile range of a PR that is reported
_TIMES_AF, _LEAST_BESIDE_AF, _ENOUGH_BESIDE_AF = 3, 5, 60  # see `_lacks_p_waves`
_QT = INTERVALS.index("qt_ms")
_LONGEST_RESTING_S = 45.0  # QT lags a change of rate by longer than this


@dataclass
class Typical:
    """The intervals of a run of beats. Each array is in the order of `INTERVALS`.

    Attributes
    ----------
    rr_ms, qt_rr_ms : float
        The mean RR, and the RR that corrects QT. Each is NaN if the rate or QT is withheld.
    medians, ranges, counts : array
        The median (NaN if it is withheld), the interquartile range, and the beats behind them.
    reasons : array
        Places in `REASONS`.
    doubt : int
        From `judge`.
    """

    rr_ms: Any
    qt_rr_ms: Any
    medians: Array
    ranges: Array
    counts: Array
    reasons: Array
    doubt: Any

    def values(self) -> dict[str, Any]:
        """The rate, the intervals and the corrected QT, by their names in a summary."""
        intervals = {name: self.medians[row] for row, name in enumerate(INTERVALS)}
        corrected = corrected_qt(intervals["qt_ms"], self.qt_rr_ms)
        rate = 60_000 / self.rr_ms
        return {"heart_rate_bpm": rate, **intervals, **corrected, "qt_rr_ms": self.qt_rr_ms}

    def withheld(self) -> dict[str, str]:
        """The reason for each interval that is not given, and for the rate."""
        reasons = dict(zip(INTERVALS, self.reasons.tolist(), strict=True))
        if np.isnan(self.rr_ms):
            reasons["heart_rate_bpm"] = _DOUBT if self.doubt == TOO_MUCH_DOUBT else _NOT_MARKED
        return {name: REASONS[reason] for name, reason in reasons.items() if reason}


def is_resting(samples: int, fs: float) -> Any:
    """Whether a recording is a short one, whose QT is corrected by its mean rate as on a cart."""
    return samples / fs <= _LONGEST_RESTING_S


def counted_in_intervals(dominant: Array, in_af: Array) -> Array:
    """``(INTERVALS, beats)``: the dominant beats, and for P only those outside fibrillation."""
    return dominant & ~(_IS_ATRIAL[:, None] & in_af)


def _lacks_p_waves(columns: Mapping[str, Array], counted: Array) -> Any:
    """Whether too few of the `counted` beats have a P wave, or too few beats count."""
    has_p = ~np.isnan(columns["pr_ms"])
    expected = counted.sum()
    # The first beat's P wave may lie before the signal starts.
    expected = expected - ((expected > 1) & (counted & ~has_p)[:1].any())
    mostly_without = 2 * (counted & has_p).sum() <= expected
    # A few beats amid fibrillation are mostly fibrillation that was missed. So they must be some
    # times as many as those in it, which is never under a handful and never over a minute's worth.
    in_af = (columns["dominant"] & columns["in_af"]).sum()
    needed = np.minimum(np.maximum(_TIMES_AF * in_af, _LEAST_BESIDE_AF), _ENOUGH_BESIDE_AF)
    return columns["dominant"].any() & (mostly_without | ((in_af > 0) & (expected < needed)))


def _edited(columns: Mapping[str, Array]) -> Array | None:
    """``(INTERVALS, beats)``: whose wave a person has placed, among the dominant beats if there
    are any. None for a result that was made without labels."""
    if "p_corrected" not in columns:
        return None
    eligible = columns["dominant"] | ~columns["dominant"].any()
    return np.array([columns[f"{wave}_corrected"] & eligible for wave in _WAVE_OF_INTERVAL])


def typical_intervals(
    columns: Mapping[str, Array], thresholds: Mapping[str, Any], resting: Any = True
) -> Typical:
    """Of some rows of ``Result.beats``. `thresholds` are those of the model that marked them.

    `resting` is whether the whole recording `is_resting`.
    """
    counted = counted_in_intervals(columns["dominant"], columns["in_af"])
    table, edited = np.stack([columns[name] for name in INTERVALS]), _edited(columns)
    counted = counted if edited is None else counted | edited
    lower, medians, upper, counts = quartiles(np.where(counted, table, np.nan))

    doubt = judge(columns, thresholds)
    no_p_waves = _lacks_p_waves(columns, counted[PR])
    no_p_waves |= p_waves_assumed(columns["p_confidence"][counted[PR]], thresholds)
    reasons = np.where(counts > 0, _GIVEN, _NOT_MARKED)  # each later reason comes before it
    reasons = np.where(_IS_PR & (upper - lower > _STEADY_PR_MS), _VARIABLE_PR, reasons)
    reasons = np.where(_IS_ATRIAL & no_p_waves, _NO_P_WAVES, reasons)
    reasons = np.where(doubt == TOO_MUCH_DOUBT, _DOUBT, reasons)

    # In a long recording, a window may hold real beats and none of the usual shape.
    has_rate = (doubt != TOO_MUCH_DOUBT) | (mean(columns["in_vt"]) > 0.5)
    has_rate |= np.where(resting, False, True) & beats_are_real(
        columns["qrs_confidence"], thresholds
    )
    rr_ms = columns["rr_ms"]
    in_rate = (rr_ms > 0) & has_rate
    if edited is not None:  # what was withheld returns, and rests on the edited waves alone
        returns = (reasons != _GIVEN) & (edited & ~np.isnan(table)).any(axis=1)
        counted = np.where(returns[:, None], edited, counted)
        lower, medians, upper, counts = quartiles(np.where(counted, table, np.nan))
        reasons = np.where(returns, _GIVEN, reasons)
        in_rate |= ~in_rate.any() & columns["qrs_corrected"] & (columns["rr_ms"] > 0)
    medians = np.where(reasons == _GIVEN, medians, np.nan)
    mean_rr = mean(rr_ms[in_rate])
    rr_of_qt_beats = median(rr_ms[counted[_QT] & ~np.isnan(table[_QT])])
    qt_rr = np.where(reasons[_QT] == _GIVEN, np.where(resting, mean_rr, rr_of_qt_beats), np.nan)
    return Typical(mean_rr, qt_rr, medians, upper - lower, counts, reasons, doubt)
