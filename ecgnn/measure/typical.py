"""The intervals that are typical of a run of beats, or why one is withheld.

The summary, every window, `Stream` and the intervals model all ask `typical_intervals`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgnn._types import Array
from ecgnn.measure.doubt import TOO_MUCH_DOUBT, judge, p_waves_assumed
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
_STEADY_RR = 0.12  # the furthest from the median that an RR of a regular rhythm lies
_REGULAR_SHARE = 0.8  # of the RR intervals between dominant beats must be that steady
_LONGEST_RR_MS, _LONGEST_RR_MEDIANS = 3000.0, 3  # an RR beyond both does not count in the rate


@dataclass
class Typical:
    """The intervals of a run of beats. Each array is in the order of `INTERVALS`.

    Attributes
    ----------
    rr_ms : float
        What the heart rate is taken from; NaN if that is withheld.
    medians, ranges, counts : array
        The median (NaN if it is withheld), the interquartile range, and the beats behind them.
    reasons : array
        Places in `REASONS`.
    doubt : int
        From `judge`.
    """

    rr_ms: Any
    medians: Array
    ranges: Array
    counts: Array
    reasons: Array
    doubt: Any

    def values(self) -> dict[str, Any]:
        """The rate, the intervals and the corrected QT, by their names in a summary."""
        intervals = {name: self.medians[row] for row, name in enumerate(INTERVALS)}
        corrected = corrected_qt(intervals["qt_ms"], self.rr_ms)
        return {"heart_rate_bpm": 60_000 / self.rr_ms, **intervals, **corrected}

    def withheld(self) -> dict[str, str]:
        """The reason for each interval that is not given, and for the rate."""
        reasons = dict(zip(INTERVALS, self.reasons.tolist(), strict=True))
        if np.isnan(self.rr_ms):
            reasons["heart_rate_bpm"] = _DOUBT if self.doubt == TOO_MUCH_DOUBT else _NOT_MARKED
        return {name: REASONS[reason] for name, reason in reasons.items() if reason}


def counted_in_rate(rr_ms: Array, dominant: Array) -> tuple[Array, Any]:
    """Whose RR counts, and whether the rhythm is regular. Then only the steady ones do."""
    known = rr_ms > 0
    paired = known & dominant & np.concatenate([[False], dominant])[:-1]
    middle = median(rr_ms[paired])
    steady = paired & (np.abs(rr_ms - middle) < _STEADY_RR * middle)
    pairs = paired.sum()
    regular = (3 * pairs >= known.sum()) & (steady.sum() >= _REGULAR_SHARE * pairs)
    longest = np.fmax(_LONGEST_RR_MEDIANS * median(rr_ms[known]), _LONGEST_RR_MS)
    return np.where(regular, steady, known & (rr_ms < longest)), regular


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


def typical_intervals(columns: Mapping[str, Array], thresholds: Mapping[str, Any]) -> Typical:
    """Of some rows of ``Result.beats``. `thresholds` are those of the model that marked them."""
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

    in_rate = counted_in_rate(columns["rr_ms"], columns["dominant"])[0]
    in_rate &= (doubt != TOO_MUCH_DOUBT) | (mean(columns["in_vt"]) > 0.5)
    if edited is not None:  # what was withheld returns, and rests on the edited waves alone
        returns = (reasons != _GIVEN) & (edited & ~np.isnan(table)).any(axis=1)
        counted = np.where(returns[:, None], edited, counted)
        lower, medians, upper, counts = quartiles(np.where(counted, table, np.nan))
        reasons = np.where(returns, _GIVEN, reasons)
        in_rate |= ~in_rate.any() & columns["qrs_corrected"] & (columns["rr_ms"] > 0)
    medians = np.where(reasons == _GIVEN, medians, np.nan)
    return Typical(mean(columns["rr_ms"][in_rate]), medians, upper - lower, counts, reasons, doubt)
