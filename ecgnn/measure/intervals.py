"""The columns of ``Result.beats``: intervals, the axis, and which beats are dominant."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ecgnn._arrays import arange, full, joined
from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_OFF, P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF, each_point
from ecgnn.dsp.beat_types import dominant_type, type_beats
from ecgnn.dsp.spans import overlap
from ecgnn.measure.beat_classes import (
    CLASSES,
    class_odds,
    classify_beats,
    equal_blocks,
    is_class,
    is_ectopic,
    letters,
)
from ecgnn.measure.doubt import TOO_MUCH_DOUBT, judge
from ecgnn.measure.fibrillation import in_fibrillation, with_belief
from ecgnn.measure.found import Beats
from ecgnn.measure.ranks import median

INTERVAL_ENDS = {
    "p_duration_ms": (P_ON, P_OFF), "pr_ms": (P_ON, QRS_ON), "qrs_ms": (QRS_ON, QRS_OFF),
    "qt_ms": (QRS_ON, T_OFF),
}  # fmt: skip
INTERVALS = tuple(INTERVAL_ENDS)
PR = INTERVALS.index("pr_ms")
# Each corrected QT is QT / RR ^ exponent + per_second (1 - RR) + per_bpm (rate - 60), with RR in s.
QT_CORRECTIONS = {
    "qtc_ms": (1 / 3, 0, 0), "qtc_bazett_ms": (1 / 2, 0, 0), "qtc_framingham_ms": (0, 154, 0),
    "qtc_hodges_ms": (0, 0, 1.75),
}  # fmt: skip

_LIMB_DEGREES = {"I": 0, "II": 60, "III": 120, "aVR": -150, "aVL": -30, "aVF": 90, "X": 0, "Y": 90}
_LEAST_DETERMINANT = 0.1  # below it, the limb leads at hand all point one way
_TYPING_BEATS = 1000  # typed together; the normal shape drifts with posture over hours
_SAME_BEAT_S = 0.1
_LEAST_ORDINARY = 3
_PREMATURE = 0.8  # of both the median RR and the one before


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
    rr = rr_ms / 1000
    shorter, faster = 1 - rr, 60 / rr - 60
    return {
        name: qt_ms / np.power(rr, exponent)
        if exponent
        else qt_ms + per_second * shorter + per_bpm * faster
        for name, (exponent, per_second, per_bpm) in QT_CORRECTIONS.items()
    }


@lru_cache(maxsize=64)
def _limb_directions(leads: tuple[str, ...]) -> tuple[Array, Array, Array]:
    """The limb leads' columns, their (x, y) directions, and the products xx, xy and yy."""
    limb = [i for i, lead in enumerate(leads) if lead in _LIMB_DEGREES]
    angle = np.radians([_LIMB_DEGREES[leads[i]] for i in limb])
    # An augmented lead is sqrt(3)/2 as long as a bipolar one.
    length = np.array([0.75**0.5 if leads[i][0] == "a" else 1 for i in limb])
    x, y = length * np.cos(angle), length * np.sin(angle)
    return np.array(limb, int), np.column_stack([x, y]), np.column_stack([x * x, x * y, y * y])


def qrs_axis(area: Array, leads: Sequence[str]) -> Array:
    """The least-squares frontal axis in degrees of each row of areas. It needs two limb leads."""
    limb, directions, products = _limb_directions(tuple(leads))
    area = area.take(limb, axis=1)
    known = ~np.isnan(area)
    (xx, xy, yy), (ax, ay) = (known @ products).T, (np.where(known, area, 0) @ directions).T
    axis = np.degrees(np.arctan2(xx * ay - xy * ax, yy * ax - xy * ay))
    return np.where(xx * yy - xy * xy > _LEAST_DETERMINANT, axis, np.nan)


def rr_intervals(beats: Beats, breaks: Array, fs: float, previous_r: float = np.nan) -> Array:
    """The ms from the beat before to each beat; NaN across one of the `breaks`."""
    r_peak = beats.r_peak
    before = np.concatenate([[previous_r], r_peak])[:-1]
    # Beats are aligned stretch by stretch, so an RR takes both its ends from one stretch.
    before = np.where(np.abs(beats.r_before - before) < _SAME_BEAT_S * fs, beats.r_before, before)
    rr = (r_peak - before) * (1000 / fs)
    return np.where(overlap(breaks, before, r_peak), np.nan, rr)


def intervals_ms(points: Array, fs: float) -> dict[str, Array]:
    """The `INTERVALS` of ``(beats, 5)`` points."""
    return {
        name: (points[:, last] - points[:, first]) * (1000 / fs)
        for name, (first, last) in INTERVAL_ENDS.items()
    }


def sort_by_shape(beats: Beats, rr_ms: Array, ectopic: Array) -> tuple[Array, Array]:
    """Which beats are dominant, and which have the most frequent of the other shapes.

    A dominant beat has the usual QRS shape, and is neither early nor `ectopic`. Where hardly any
    beat is not ectopic, as in a strip of tachycardia, that does not count.
    """
    width = beats.points[:, QRS_OFF] - beats.points[:, QRS_ON]
    blocks, rows_of = equal_blocks(rr_ms.shape[0], _TYPING_BEATS)

    def sorted_block(block: int) -> Array:
        rows = rows_of(block)
        types, rr, ordinary = type_beats(beats.shape[rows]), rr_ms[rows], ~ectopic[rows]
        ordinary |= ordinary.sum() < _LEAST_ORDINARY
        usual_type = dominant_type(types[ordinary], width[rows][ordinary])
        usual = ordinary & (types == usual_type)
        rr_before = np.concatenate([rr[:1], rr[:-1]])
        early = rr < _PREMATURE * np.fmin(median(rr[usual]), rr_before)
        counts = np.bincount(types)
        second_type = np.where(arange(counts.shape[0]) == usual_type, 0, counts).argmax()
        return np.column_stack([usual & ~early, (types == second_type) & (types != usual_type)])

    both = joined(blocks, sorted_block, np.empty((0, 2), bool))
    return both[:, 0], both[:, 1]


def rhythm_columns(beats: Beats, rr_ms: Array, fs: float) -> dict[str, Array]:
    """The columns that follow from a beat's place among its neighbours.

    A ventricle that is paced, or drives itself, shows nothing of the atria's rhythm.
    """
    seconds = beats.r_peak / fs
    classes = classify_beats(beats.traits, seconds, rr_ms, odds=class_odds(beats))
    af = with_belief(classes.af, beats.af_belief) * ~beats.paced_ventricle
    in_af = in_fibrillation(af, seconds) & ~beats.in_vt
    # In fibrillation no beat is on time, so none is early either.
    normal = letters(full(CLASSES.index("N"), seconds.shape[0]))
    beat_class = np.where(in_af & is_class(classes.beat_class, "S"), normal, classes.beat_class)
    return {"beat_class": beat_class, "class_confidence": classes.confidence, "in_af": in_af}


def own_columns(beats: Beats, rr_ms: Array, fs: float, leads: Sequence[str]) -> dict[str, Array]:
    """The columns that follow from each beat alone. Without the `leads`, there is no axis."""
    intervals = intervals_ms(beats.points, fs)
    return {
        "r_peak": beats.r_peak,
        **dict(zip(POINTS, each_point(beats.points), strict=True)),
        "rr_ms": rr_ms,
        **intervals,
        **corrected_qt(intervals["qt_ms"], rr_ms),
        "heart_rate_bpm": 60_000 / rr_ms,
        **({"qrs_axis_deg": qrs_axis(beats.area, leads)} if leads else {}),
    }


def finding_columns(beats: Beats) -> dict[str, Array]:
    return {
        "qrs_confidence": beats.qrs_belief, "p_confidence": beats.p_belief, "paced": beats.paced,
        "in_vt": beats.in_vt,
    }  # fmt: skip


def beat_columns(
    beats: Beats,
    rr_ms: Array,
    fs: float,
    leads: Sequence[str],
    thresholds: Mapping[str, Any],
    corrected: Callable[[dict[str, Array]], dict[str, Array]] = dict,
) -> dict[str, Array]:
    """The columns of ``Result.beats``. `corrected` puts a reader's word into the findings."""
    rhythm = corrected(rhythm_columns(beats, rr_ms, fs) | finding_columns(beats))
    ectopic = is_ectopic(rhythm["beat_class"])
    if "class_corrected" in rhythm:  # a reader calls an artefact Q
        ectopic |= rhythm["class_corrected"] & is_class(rhythm["beat_class"], "Q") & ~beats.paced
    dominant, second_shape = sort_by_shape(beats, rr_ms, ectopic)
    columns = {
        **own_columns(beats, rr_ms, fs, leads),
        "dominant": dominant,
        "second_shape": second_shape,
        **rhythm,
    }
    columns["dominant"] &= judge(columns, thresholds) != TOO_MUCH_DOUBT
    return columns
