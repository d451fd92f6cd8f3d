"""Each beat's intervals, those that are typical of a run of beats, and how far to trust them.

The summary, every window, `Stream` and the intervals model all ask `typical_intervals`.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_OFF, P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF, each_point
from ecgnn.core import limits
from ecgnn.core.arrays import count, either, larger, smaller, stacked, surely
from ecgnn.core.rhythm import is_ectopic
from ecgnn.core.stats import mean, median, medians, quartiles
from ecgnn.core.tables import Beats, Columns, Found, Source, Thresholds

INTERVAL_ENDS = {
    "p_duration_ms": (P_ON, P_OFF), "pr_ms": (P_ON, QRS_ON), "qrs_ms": (QRS_ON, QRS_OFF),
    "qt_ms": (QRS_ON, T_OFF),
}  # fmt: skip
INTERVALS = tuple(INTERVAL_ENDS)
PR, QT = INTERVALS.index("pr_ms"), INTERVALS.index("qt_ms")
# Each corrected QT is QT / RR ^ exponent + per_second (1 - RR) + per_bpm (rate - 60), with RR in s.
QT_CORRECTIONS = {
    "qtc_ms": (1 / 3, 0, 0), "qtc_bazett_ms": (1 / 2, 0, 0), "qtc_framingham_ms": (0, 154, 0),
    "qtc_hodges_ms": (0, 0, 1.75),
}  # fmt: skip
# With too much doubt, the beats may be noise, and nothing is measured from them.
NO_DOUBT, SOME_DOUBT, TOO_MUCH_DOUBT = range(3)
# Why a value is withheld. The first stands for "it is not".
REASONS = ("", "not_marked", "too_much_doubt", "no_p_waves", "variable_pr")
_GIVEN, _NOT_MARKED, _DOUBT, _NO_P_WAVES, _VARIABLE_PR = range(len(REASONS))
TERMS = ("floor", "spread", "scatter", "leads")  # of an uncertainty
UNCERTAINTIES = {
    name: name.removesuffix("_ms") + "_uncertainty_ms" for name in (*INTERVALS, "qtc_ms")
}

_IS_ATRIAL = np.isin(INTERVALS, ("p_duration_ms", "pr_ms"))
_IS_PR = np.arange(len(INTERVALS)) == PR
_WAVE_OF_INTERVAL = ("p", "p", "qrs", "t")
_ENDS, _ONES = np.array([*INTERVAL_ENDS.values()]), np.ones(len(INTERVALS))
_IQR_PER_SD = 1.349  # of a normal distribution
_LIMB_DEGREES = {"I": 0, "II": 60, "III": 120, "aVR": -150, "aVL": -30, "aVF": 90, "X": 0, "Y": 90}


def corrected_qt(qt_ms: Any, rr_ms: Any) -> dict[str, Any]:
    """Correct QT for the heart rate by four formulas.

    Parameters
    ----------
    qt_ms : float or array
        The QT interval in ms.
    rr_ms : float or array
        The RR interval in ms.

    Returns
    -------
    dict
        ``qtc_ms`` (Fridericia), ``qtc_bazett_ms``, ``qtc_framingham_ms`` and ``qtc_hodges_ms``.

    References
    ----------
    Fridericia, Acta Med Scand 1920;53:469. Bazett, Heart 1920;7:353. Sagie et al., Am J Cardiol
    1992;70:797 (Framingham). Hodges et al., J Am Coll Cardiol 1983;1:694.

    Examples
    --------
    >>> float(corrected_qt(400, 640)["qtc_bazett_ms"])
    500.0
    """
    rr = np.divide(rr_ms, 1000)
    shorter, faster = 1 - rr, 60 / rr - 60
    return {
        name: qt_ms / rr**exponent if exponent else qt_ms + per_second * shorter + per_bpm * faster
        for name, (exponent, per_second, per_bpm) in QT_CORRECTIONS.items()
    }


@lru_cache(maxsize=64)
def _limb_directions(leads: tuple[str, ...]) -> tuple[Array, Array, Array, Array | None]:
    """The limb leads' columns, their (x, y) directions, the products xx, xy and yy, and the
    matrix that gives the heart's vector from all of them, if they span the plane."""
    limb = [i for i, lead in enumerate(leads) if lead in _LIMB_DEGREES]
    angle = np.radians([_LIMB_DEGREES[leads[i]] for i in limb])
    # An augmented lead is sqrt(3)/2 as long as a bipolar one.
    length = np.array([0.75**0.5 if leads[i][0] == "a" else 1 for i in limb])
    x, y = length * np.cos(angle), length * np.sin(angle)
    directions, products = np.column_stack([x, y]), np.column_stack([x * x, x * y, y * y])
    spans_plane = np.linalg.det(directions.T @ directions) > limits.AXIS_LEAST_DETERMINANT
    to_vector = np.linalg.pinv(directions) if spans_plane else None
    return np.array(limb, int), directions, products, to_vector


def qrs_axis(area: Array, leads: Sequence[str]) -> Array:
    """The least-squares frontal axis in degrees of each row of areas. It needs two limb leads."""
    limb, directions, products, to_vector = _limb_directions(tuple(leads))
    area = area.take(limb, axis=1)
    if to_vector is not None and count(np.isnan(area)) == 0:
        x, y = to_vector @ area.T
        return np.asarray(np.degrees(np.arctan2(y, x)))
    known = ~np.isnan(area)
    (xx, xy, yy), (ax, ay) = (known @ products).T, (np.where(known, area, 0) @ directions).T
    axis = np.degrees(np.arctan2(xx * ay - xy * ax, yy * ax - xy * ay))
    return np.where(xx * yy - xy * xy > limits.AXIS_LEAST_DETERMINANT, axis, np.nan)


def intervals_ms(points: Array, fs: float) -> dict[str, Array]:
    """The `INTERVALS` of ``(beats, 5)`` points."""
    return {
        name: (points[:, last] - points[:, first]) * (1000 / fs)
        for name, (first, last) in INTERVAL_ENDS.items()
    }


def own_columns(beats: Beats, rr_ms: Array, source: Source) -> dict[str, Array]:
    """The columns that follow from each beat alone. Without lead names, there is no axis."""
    intervals, leads = intervals_ms(beats.points, source.fs), source.leads
    return {
        "r_peak": beats.r_peak,
        **dict(zip(POINTS, each_point(beats.points), strict=True)),
        "rr_ms": rr_ms,
        **intervals,
        **corrected_qt(intervals["qt_ms"], rr_ms),
        "heart_rate_bpm": 60_000 / rr_ms,
        **({"qrs_axis_deg": qrs_axis(beats.area, leads)} if leads else {}),
    }


def trust(columns: Columns) -> Any:
    """The mean confidence in the QRS boundaries, and less where the beats are unlike each other.

    Ectopic beats do not count as unlike. Artefacts that pass for beats do. The
    blurred beats of a ventricular tachycardia count only where the intervals come from them.
    """
    confidence, dominant, in_vt = columns["qrs_confidence"], columns["dominant"], columns["in_vt"]
    if surely(count(~dominant | in_vt) == 0):
        return mean(confidence[~np.isnan(confidence)])
    judged = ~(in_vt & (count(dominant & ~in_vt) > 0))
    unlike = ~(dominant | is_ectopic(columns["beat_class"]))
    known = judged & ~np.isnan(confidence)
    return mean(confidence[known]) - limits.UNLIKE_COST * mean(unlike[judged])


def judge(columns: Columns, thresholds: Thresholds) -> Any:
    """The degree of doubt. Only a model with a ``no_intervals`` limit is ever doubted too much."""
    value, dominant = trust(columns), columns["dominant"]
    doubtful = value < thresholds.get("low_confidence", limits.LOW_CONFIDENCE)
    if "no_intervals" not in thresholds or surely(~doubtful):
        return SOME_DOUBT * doubtful
    too_few = count(dominant) < limits.FEW_DOUBTFUL_BEATS
    may_be_noise = too_few | (value < thresholds["no_intervals"])
    return doubtful * np.where(may_be_noise, TOO_MUCH_DOUBT, SOME_DOUBT)


def _has_rate(columns: Columns, doubt: Any, thresholds: Thresholds, resting: Any) -> Any:
    """Whether the beats are real enough for a heart rate, if not for intervals."""
    if surely(doubt != TOO_MUCH_DOUBT):
        return True
    confidence = columns["qrs_confidence"][~np.isnan(columns["qrs_confidence"])]
    # In a long recording, a window may hold sure beats and none of the usual shape.
    sure = mean(confidence) >= thresholds.get("no_intervals", 0)
    sure &= (confidence.shape[0] >= limits.FEW_DOUBTFUL_BEATS) & np.where(resting, False, True)
    return (doubt != TOO_MUCH_DOUBT) | (mean(columns["in_vt"]) > 0.5) | sure


def p_waves_assumed(p_confidence: Array, thresholds: Thresholds) -> Any:
    """Whether the P waves behind a PR are those that a network expects more than sees.

    In a steady rhythm with no P waves it may mark them all the same, but it is then far from sure.
    """
    return median(p_confidence) < thresholds.get("sure_p", 0)


class Typical(NamedTuple):
    """The intervals of a run of beats. Each array is in the order of `INTERVALS`."""

    values: dict[str, Any]  # the rate, intervals, QTc and its RR, by their names in a summary
    medians: Array  # NaN where withheld
    ranges: Array  # from the first quartile to the third
    counts: Array  # of the beats behind them
    reasons: Array  # places in `REASONS`
    doubt: Any  # from `judge`

    def withheld(self) -> dict[str, str]:
        """The reason for each interval that is not given, and for the rate."""
        reasons = dict(zip(INTERVALS, self.reasons.tolist(), strict=True))
        if np.isnan(self.values["heart_rate_bpm"]):
            reasons["heart_rate_bpm"] = _DOUBT if self.doubt == TOO_MUCH_DOUBT else _NOT_MARKED
        return {name: REASONS[reason] for name, reason in reasons.items() if reason}


def is_resting(samples: int, fs: float) -> Any:
    """Whether a recording is a short one, whose QT is corrected by its mean rate as on a cart."""
    return samples / fs <= limits.LONGEST_RESTING_S


def counted_in_intervals(dominant: Array, in_af: Array) -> Array:
    """``(INTERVALS, beats)``: the dominant beats, and for P only those outside fibrillation."""
    return dominant & ~(_IS_ATRIAL[:, None] & in_af)


def _lacks_p_waves(columns: Columns, counted: Array) -> Any:
    """Whether too few of the `counted` beats have a P wave, or too few beats count."""
    has_p = ~np.isnan(columns["pr_ms"])
    # The first beat's P wave may lie before the signal starts.
    expected = count(counted) - (count(counted) > 1) * count((counted & ~has_p)[:1])
    mostly_without = 2 * count(counted & has_p) <= expected
    in_af, (fewest, most) = count(columns["dominant"] & columns["in_af"]), limits.BESIDE_AF_BEATS
    amid_af = (in_af > 0) & (
        expected < smaller(larger(limits.TIMES_AF_BEATS * in_af, fewest), most)
    )
    return (count(columns["dominant"]) > 0) & (mostly_without | amid_af)


def _edited(columns: Columns) -> Array | None:
    """``(INTERVALS, beats)``: whose wave a person has placed, among the dominant beats if there
    are any. None for a result that was made without labels."""
    if "p_corrected" not in columns:
        return None
    eligible = columns["dominant"] | ~columns["dominant"].any()
    return np.array([columns[f"{wave}_corrected"] & eligible for wave in _WAVE_OF_INTERVAL])


def typical_intervals(columns: Columns, thresholds: Thresholds, resting: Any = True) -> Typical:
    """Of some rows of ``Result.beats``. `resting` is whether the whole recording `is_resting`."""
    counted = counted_in_intervals(columns["dominant"], columns["in_af"])
    table, edited = stacked(*(columns[name] for name in INTERVALS)), _edited(columns)
    counted = counted if edited is None else counted | edited
    lower, middle, upper, counts = quartiles(np.where(counted, table, np.nan))

    doubt = judge(columns, thresholds)
    no_p_waves = _lacks_p_waves(columns, counted[PR])
    no_p_waves |= p_waves_assumed(columns["p_confidence"][counted[PR]], thresholds)
    reasons = np.where(counts > 0, _GIVEN, _NOT_MARKED)  # each later reason comes before it
    reasons = np.where(_IS_PR & (upper - lower > limits.STEADY_PR_MS), _VARIABLE_PR, reasons)
    reasons = np.where(_IS_ATRIAL & no_p_waves, _NO_P_WAVES, reasons)
    reasons = np.where(doubt == TOO_MUCH_DOUBT, _DOUBT, reasons)

    rr_ms = columns["rr_ms"]
    in_rate = (rr_ms > 0) & _has_rate(columns, doubt, thresholds, resting)
    if edited is not None:  # what was withheld returns, and rests on the edited waves alone
        returns = (reasons != _GIVEN) & (edited & ~np.isnan(table)).any(axis=1)
        counted = np.where(returns[:, None], edited, counted)
        lower, middle, upper, counts = quartiles(np.where(counted, table, np.nan))
        reasons = np.where(returns, _GIVEN, reasons)
        in_rate |= ~in_rate.any() & columns["qrs_corrected"] & (rr_ms > 0)
    middle, mean_rr = np.where(reasons == _GIVEN, middle, np.nan), mean(rr_ms[in_rate])
    qt_rr = either(resting, lambda: mean_rr, lambda: median(rr_ms[counted[QT] & (table[QT] > 0)]))
    qt_rr = qt_rr + 0 * middle[QT]  # NaN with no QT
    values = {
        "heart_rate_bpm": 60_000 / mean_rr,
        **{name: middle[row] for row, name in enumerate(INTERVALS)},
        **corrected_qt(middle[QT], qt_rr),
        "qt_rr_ms": qt_rr,
    }
    return Typical(values, middle, upper - lower, counts, reasons, doubt)


def uncertainty_terms(found: Found, dominant: Array, typical: Typical) -> Array:
    """``(INTERVALS, TERMS)``: the values that the coefficients multiply.

    They are 1; the network's spread at the interval's two ends, each the median over the dominant
    beats, added in squares; the beats' standard deviation over the root of their number; and one
    over the root of the number of working leads.
    """
    spread = np.fmax(medians(found.beats.spread_ms[dominant].T), 0)
    at_onsets, at_offsets = spread[_ENDS[:, 0]], spread[_ENDS[:, 1]]
    by_chunk = (~found.quality.failed).sum(axis=1)
    working = np.fmax(mean(by_chunk[by_chunk > 0]), 1)
    return stacked(
        _ONES,
        np.sqrt(at_onsets * at_onsets + at_offsets * at_offsets),
        typical.ranges / _IQR_PER_SD / np.sqrt(np.maximum(typical.counts, 1.0)),
        _ONES / np.sqrt(working),
    ).T


def uncertainties(
    found: Found, dominant: Array, typical: Typical, thresholds: Thresholds
) -> dict[str, Any]:
    """How far each interval may lie from the truth, in ms by its name in a summary.

    A model's ``thresholds["uncertainty"]`` has a coefficient for each of `INTERVALS` and `TERMS`.
    The uncertainty is the root of the summed squares of each coefficient times its term. It is NaN
    with no interval or no coefficients.
    """
    rows = ((thresholds.get("uncertainty") or {}).get(name, {}) for name in INTERVALS)
    weights = np.array([[row.get(term, np.nan) for term in TERMS] for row in rows])
    parts = weights * uncertainty_terms(found, dominant, typical)
    margins = np.where(np.isnan(typical.medians), np.nan, np.sqrt(np.square(parts).sum(axis=1)))
    values = {name: margins[row] for row, name in enumerate(INTERVALS)}
    values["qtc_ms"] = values["qt_ms"] * typical.values["qtc_ms"] / typical.values["qt_ms"]
    return {UNCERTAINTIES[name]: value for name, value in values.items()}
