"""One flat row of numbers for a recording. docs/measurements.md defines each."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import numpy as np

from ecgnn.core.intervals import qrs_axis
from ecgnn.core.stats import windows
from ecgnn.dsp.derived_leads import principal_axis
from ecgnn.measure.feature_names import (
    FEATURES,
    FROM_SUMMARY,
    LATER_FROM_SUMMARY,
    Answer,
    Reason,
    number,
    scaled,
)
from ecgnn.measure.measurements import decimals_of
from ecgnn.measure.spatial import spatial_features
from ecgnn.measure.t_wave import fit_t_waves, lead_t_waves, t_wave_offsets, tangent_qt
from ecgnn.measure.traces import Traces, deflections
from ecgnn.measure.variability import variability

if TYPE_CHECKING:
    from ecgnn.result import Result

# The T wave is fitted again in windows that lie this much earlier and later. A time that moves by
# more than the limit is not fixed by the wave, as is so for σ1 in 3% of resting ECGs.
_FIT_SHIFTS_MS, _FIT_LIMIT_MS = np.array([0, -4, 4]), 10


def _axes(traces: Traces) -> dict[str, float]:
    qrs = traces.signal[traces.spans["qrs"]]
    vectors = {
        "p_axis_deg": traces.area("p"),
        "t_axis_deg": traces.area("t"),
        "qrs_amplitude_axis_deg": qrs.max(axis=0, initial=0) + qrs.min(axis=0, initial=0),
    }
    return dict(zip(vectors, qrs_axis(np.array([*vectors.values()]), traces.leads), strict=True))


def _tangent_qts(traces: Traces, rr_seconds: float) -> dict[str, Answer]:
    t_waves = lead_t_waves(traces)
    qt = tangent_qt(t_waves)
    of_leads = {f"{lead}_qt_tangent_ms": wave.tangent_end_ms for lead, wave in t_waves.items()}
    return of_leads | {"qt_tangent_ms": qt, "qtc_tangent_ms": scaled(qt, 1 / np.cbrt(rr_seconds))}


def _voltages(row: dict[str, float]) -> dict[str, float]:
    """The hypertrophy criteria. R is the taller R, and S the deepest wave, even if it is QS."""

    def r(lead: str) -> float:
        return np.maximum(row[f"{lead}_r_mv"], row[f"{lead}_r_prime_mv"])

    def s(lead: str) -> float:
        return -np.min([row[f"{lead}_{wave}_mv"] for wave in ("q", "s", "s_prime")])

    return {
        "sokolow_lyon_mv": s("V1") + np.maximum(r("V5"), r("V6")),
        "cornell_mv": r("aVL") + s("V3"),
    }


def _p_terminal_force(traces: Traces) -> float:
    """Amplitude times duration of the P wave's last phase in V1 if that is negative, or else 0."""
    if "V1" not in traces.leads or "p" not in traces.spans or not traces.calibrated:
        return np.nan
    trace = traces.smoothed("p")[traces.spans["p"], traces.leads.index("V1")]
    if np.isnan(trace).any():
        return np.nan
    phases = deflections(trace, traces.ms, len(trace) // 2)
    return min(phases[-1].amplitude, 0) * phases[-1].duration if phases else 0.0


def _bi_gaussian(traces: Traces) -> dict[str, Answer]:
    if "t" not in traces.spans:
        return {}
    offsets = t_wave_offsets(traces.qrs_ms, traces.qt_ms, traces.fs)
    shifted = windows(traces.signal, traces.qrs_onset + _FIT_SHIFTS_MS / traces.ms, offsets)
    whole = np.flatnonzero(~np.isnan(shifted).any(axis=(0, 1)))
    if not shifted[..., whole].any():
        return {}
    leads = [traces.leads[i] for i in whole]
    projected = np.array([wave @ principal_axis(wave, leads) for wave in shifted[..., whole]])
    fits = fit_t_waves(projected, offsets / traces.fs)[0]
    fits["mu_ms"] += _FIT_SHIFTS_MS
    # Each parameter, and the time that it stands or falls with besides μ.
    rests_on = {name: name for name in ("mu_ms", "sigma1_ms", "sigma2_ms")}
    if traces.calibrated:
        rests_on |= {"a1_mv": "sigma1_ms", "a2_mv": "sigma2_ms"}
    return {
        f"t_{name}": fits[name][0]
        if max(np.ptp(fits["mu_ms"]), np.ptp(fits[time])) <= _FIT_LIMIT_MS
        else Reason.UNSTEADY_FIT
        for name, time in rests_on.items()
    }


def features(result: Result) -> tuple[dict[str, float | None], dict[str, str]]:
    """See `Result.features` and `Result.withheld_features`."""
    measured: dict[str, float] = defaultdict(lambda: np.nan)
    for column, values in result._measurements.items():
        measured |= {f"{lead}_{column}": x for lead, x in zip(result.leads, values, strict=True)}
    row: dict[str, Answer] = defaultdict(lambda: np.nan, {**measured, **variability(result)})
    if result.median_beat is not None:
        traces = Traces(result.median_beat)
        mean_rr_ms = 60_000 / (result.summary["heart_rate_bpm"] or np.nan)
        rr_seconds = (result.summary.get("qt_rr_ms") or mean_rr_ms) / 1000
        row |= _tangent_qts(traces, rr_seconds)
        row |= _voltages(measured) | {"p_terminal_force_v1_mv_ms": _p_terminal_force(traces)}
        # Whatever combines leads needs them to have the same gain.
        if not result._warns("normalised_leads"):
            row |= _axes(traces) | spatial_features(traces, rr_seconds) | _bi_gaussian(traces)
    numbers = {name: float(number(row[name])) for name in FEATURES}
    rounded = {
        name: None if np.isnan(value) else round(value, decimals_of(name)) + 0.0
        for name, value in numbers.items()
    }
    rounded |= {
        name: result.summary.get(name) for name in (*FROM_SUMMARY, *LATER_FROM_SUMMARY, "st_shifts")
    }
    withheld = {name: str(row[name]) for name in FEATURES if isinstance(row[name], Reason)}
    return rounded, result.summary.get("withheld", {}) | withheld
