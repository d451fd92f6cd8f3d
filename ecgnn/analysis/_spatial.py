"""Features of the heart's vector: X, Y and Z of the median beat."""

import numpy as np

from ecgnn._leads import INDEPENDENT
from ecgnn._types import Array
from ecgnn.analysis._traces import Traces
from ecgnn.analysis.measurements import TANGENT_FURTHEST_MS, tangent_end
from ecgnn.dsp.derived_leads import derive_leads
from ecgnn.dsp.stats import vertex

_XYZ = ("X", "Y", "Z")
_J_TPEAK_EXPONENT = 0.58  # Johannesen et al., Clin Pharmacol Ther 2014;95:501
# A lesser hump of a notched T wave counts from 0.1 mV, but always from 80% of the highest and never
# under 30%. These are the defaults of FDA's ecglib 1.0.0.
_LEAST_HUMP_MV, _LEAST_HUMP_SHARE = 0.1, (0.3, 0.8)
_RIPPLE = 0.02  # of the highest hump: a shallower dip parts no two humps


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


def _t_peaks(magnitude: Array, calibrated: bool) -> Array:
    """The samples of the T wave's humps; none if the magnitude only falls or only rises."""
    from scipy.signal import find_peaks

    peaks, found = find_peaks(magnitude, prominence=0)
    highest = magnitude[peaks].max(initial=0)
    if 2 * highest <= magnitude.max():  # a ripple on the falling limb is no peak
        return peaks[:0]
    least = np.clip(_LEAST_HUMP_MV * calibrated, *np.multiply(_LEAST_HUMP_SHARE, highest))
    is_hump = (magnitude[peaks] >= least) & (found["prominences"] >= _RIPPLE * highest)
    return peaks[is_hump | (magnitude[peaks] == highest)]


def spatial_features(traces: Traces, rr_seconds: float) -> dict[str, float]:
    """The spatial QRS-T angles, the ventricular gradient, J-Tpeak and Tpeak-Tend."""
    qrs_area, t_area = (_xyz(traces.area(wave), traces.leads) for wave in ("qrs", "st_t"))
    if np.isnan(qrs_area + t_area).any() or "t" not in traces.spans:
        return {}
    found = {"spatial_qrs_t_angle_deg": _angle(qrs_area, t_area)}
    if traces.calibrated:
        gradient = qrs_area + t_area
        found["ventricular_gradient_mv_ms"] = float(np.linalg.norm(gradient))
        found |= {f"ventricular_gradient_{a}_mv_ms": gradient[i] for i, a in enumerate("xyz")}
    qrs_loop = _xyz(traces.signal[traces.spans["qrs"]], traces.leads)
    t_loop = _xyz(traces.smoothed("t")[traces.spans["t"]], traces.leads)
    magnitude = np.linalg.norm(t_loop, axis=1)
    if len(peaks := _t_peaks(magnitude, traces.calibrated)):
        longest = qrs_loop[np.linalg.norm(qrs_loop, axis=1).argmax()]
        first = peaks[0] + vertex(*magnitude[peaks[0] - 1 : peaks[0] + 2])
        j_tpeak = (traces.spans["t"].start + first - traces.qrs_offset) * traces.ms
        tpeak_tend = (traces.t_offset - traces.qrs_offset) * traces.ms - j_tpeak
        limb = magnitude[peaks[-1] :], np.gradient(magnitude)[peaks[-1] :]
        by_tangent = (peaks[-1] + tangent_end(*limb, peak_value=1) - first) * traces.ms
        found |= {
            "spatial_peak_qrs_t_angle_deg": _angle(
                longest, t_loop[peaks[magnitude[peaks].argmax()]]
            ),
            "tpeak_tend_tangent_ms": by_tangent
            if abs(by_tangent - tpeak_tend) <= TANGENT_FURTHEST_MS
            else np.nan,
            "j_tpeak_ms": j_tpeak,
            "j_tpeak_c_ms": j_tpeak / rr_seconds**_J_TPEAK_EXPONENT,
            "tpeak_tend_ms": tpeak_tend,
            "tpeak_tend_c_ms": tpeak_tend / np.cbrt(rr_seconds),
        }
    return found
