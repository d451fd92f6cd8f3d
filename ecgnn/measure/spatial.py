"""Features of the heart's vector: X, Y and Z of the median beat."""

import numpy as np

from ecgnn.basics.leads import INDEPENDENT
from ecgnn.basics.types import Array
from ecgnn.dsp.derived_leads import derive_leads
from ecgnn.measure.feature_names import Answer, Reason, scaled
from ecgnn.measure.t_wave import TWave
from ecgnn.measure.traces import Traces

_XYZ = ("X", "Y", "Z")
_J_TPEAK_EXPONENT = 0.58  # Johannesen et al., Clin Pharmacol Ther 2014;95:501
_AS_LONG = 0.97  # of a loop's longest vector: noise could make such a peak the longest
_SAME_DEG = 15  # angles that lie further apart are different answers


def _xyz(values: Array, leads: list[str]) -> Array:
    """``(..., 3)`` by Kors's matrix, or else from the recorded X, Y and Z, or else NaN."""
    for sources in (INDEPENDENT, _XYZ):
        if set(sources) <= set(leads):
            own = np.atleast_2d(values)[:, [leads.index(name) for name in sources]]
            derived, names = derive_leads(own, sources)
            return derived[:, [names.index(name) for name in _XYZ]].reshape(*values.shape[:-1], 3)
    return np.full((*values.shape[:-1], 3), np.nan)


def _angle(a: Array, b: Array) -> float:
    return float(np.degrees(np.arctan2(np.linalg.norm(np.cross(a, b)), a @ b)))


def _longest(loop: Array) -> Array:
    """``(vectors, 3)``: a loop's longest vector at a peak, and then those that rival it."""
    from scipy.signal import find_peaks

    length = np.linalg.norm(loop, axis=1)
    peaks = find_peaks(length)[0]
    peaks = peaks[np.argsort(-length[peaks])] if len(peaks) else length.argmax(keepdims=True)
    return loop[peaks[length[peaks] >= _AS_LONG * length[peaks[0]]]]


def _peak_angle(qrs_loop: Array, t_loop: Array) -> Answer:
    """The angle between the longest vectors, unless a rival of either gives another."""
    angles = np.array([[_angle(qrs, t) for t in _longest(t_loop)] for qrs in _longest(qrs_loop)])
    differs = np.abs(angles - angles[0, 0]) > _SAME_DEG
    if differs.any():
        return Reason.TWO_T_PEAKS if differs[0].any() else Reason.TWO_QRS_PEAKS
    return angles[0, 0]


def _t_intervals(traces: Traces, t_wave: TWave) -> tuple[Answer, Answer, Answer]:
    """From the J point to the T peak, and from there to the T offset and to the tangent's end."""
    peak, end = t_wave.first_peak_ms, t_wave.tangent_end_ms
    if isinstance(peak, Reason):
        return peak, peak, peak
    by_tangent = end if isinstance(end, Reason) else end - peak
    return peak - traces.qrs_ms, traces.qt_ms - peak, by_tangent


def spatial_features(traces: Traces, rr_seconds: float) -> dict[str, Answer]:
    """The spatial QRS-T angles, the ventricular gradient, J-Tpeak and Tpeak-Tend."""
    qrs_area, t_area = (_xyz(traces.area(wave), traces.leads) for wave in ("qrs", "st_t"))
    if np.isnan(qrs_area + t_area).any() or "t" not in traces.spans:
        return {}
    found: dict[str, Answer] = {"spatial_qrs_t_angle_deg": _angle(qrs_area, t_area)}
    if traces.calibrated:
        gradient = qrs_area + t_area
        found["ventricular_gradient_mv_ms"] = float(np.linalg.norm(gradient))
        found |= {f"ventricular_gradient_{a}_mv_ms": gradient[i] for i, a in enumerate("xyz")}
    qrs_loop = _xyz(traces.signal[traces.spans["qrs"]], traces.leads)
    t_loop, velocity = (
        _xyz(traces.smoothed("t", order)[traces.spans["t"]], traces.leads) for order in (0, 1)
    )
    if np.isnan(t_loop).any():
        return found
    t_wave = TWave(traces, t_loop, velocity)
    j_tpeak, tpeak_tend, by_tangent = _t_intervals(traces, t_wave)
    return found | {
        "spatial_peak_qrs_t_angle_deg": t_wave.fault or _peak_angle(qrs_loop, t_loop),
        "j_tpeak_ms": j_tpeak,
        "j_tpeak_c_ms": scaled(j_tpeak, rr_seconds**-_J_TPEAK_EXPONENT),
        "tpeak_tend_ms": tpeak_tend,
        "tpeak_tend_c_ms": scaled(tpeak_tend, 1 / np.cbrt(rr_seconds)),
        "tpeak_tend_tangent_ms": by_tangent,
    }
