"""Each lead's amplitudes and durations, read off the median beat."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.stats import vertex, windows
from ecgnn.measure.feature_names import MEASUREMENTS, number
from ecgnn.measure.median_beat import MedianBeat
from ecgnn.measure.t_wave import lead_t_waves
from ecgnn.measure.traces import Deflection, Traces, deflections, name_qrs

Rows = list[dict[str, float]]  # one per lead

_ST_MS = {"st_j_mv": 0, "st_60_mv": 60, "st_80_mv": 80}
_ST_HALF_WIDTH_MS = 8  # a level after the J point is the mean over this much to each side


def _centre(piece: Array) -> int:
    """The sample at which the leads together are furthest from zero."""
    return int(np.nansum(piece**2, axis=1).argmax())


def _waves_of_leads(piece: Array, ms: float) -> dict[int, list[Deflection]]:
    """The deflections of each lead that has all of the piece's samples."""
    centre, whole = _centre(piece), np.flatnonzero(~np.isnan(piece).any(axis=0))
    return {lead: deflections(piece[:, lead], ms, centre) for lead in whole.tolist()}


def _add_phases(rows: Rows, wave: str, traces: Traces) -> None:
    """The P or T wave's positive and negative phase, and the larger of the two."""
    piece = traces.smoothed(wave)[traces.spans[wave]]
    centre = _centre(piece)
    for lead, waves in _waves_of_leads(piece, traces.ms).items():
        for phase, sign in (("positive", 1), ("negative", -1)):
            own = [w for w in waves if w.amplitude * sign > 0]
            largest = max(own, key=lambda w: abs(w.amplitude), default=None)
            rows[lead][f"{wave}_{phase}_mv"] = largest.amplitude if largest else 0.0
            rows[lead][f"{wave}_{phase}_ms"] = largest.duration if largest else 0.0
        amplitudes = [w.amplitude for w in waves] or [piece[centre, lead]]
        rows[lead][f"{wave}_mv"] = max(amplitudes, key=abs)
        rows[lead][f"{wave}_ms"] = waves[-1].end - waves[0].start if waves else 0.0


def _top(trace: Array, sample: int) -> tuple[float, float]:
    """The value and position of a peak, from the parabola through its three samples."""
    if not 0 < sample < len(trace) - 1:
        return trace[sample], sample
    before, at, after = trace[sample - 1 : sample + 2]
    shift = float(vertex(*(np.sign(at) * np.array([before, at, after]))))
    return at + shift * (after - before) / 4, sample + shift


def _add_qrs(rows: Rows, traces: Traces) -> None:
    piece, areas = traces.signal[traces.spans["qrs"]], traces.area("qrs")
    for lead, waves in _waves_of_leads(piece, traces.ms).items():
        row, trace, peak_times = rows[lead], piece[:, lead], {}
        for name, wave in name_qrs(waves).items():
            row[f"{name}_mv"] = row[f"{name}_ms"] = 0.0
            if wave.amplitude:
                row[f"{name}_mv"], peak = _top(trace, round(wave.peak / traces.ms))
                row[f"{name}_ms"], peak_times[name] = wave.duration, peak * traces.ms
        taller = "r_prime" if row["r_prime_mv"] > row["r_mv"] else "r"
        row["r_peak_time_ms"] = peak_times.get(taller, np.nan)
        row["qrs_area_mv_ms"] = areas[lead]
        deepest = min(row["q_mv"], row["s_mv"], row["s_prime_mv"], trace.min())
        row["qrs_peak_to_peak_mv"] = max(row[f"{taller}_mv"], trace.max()) - deepest


def _add_st(rows: Rows, traces: Traces) -> None:
    levels = {}
    for name, after_ms in _ST_MS.items():
        half = round(_ST_HALF_WIDTH_MS / traces.ms) if after_ms else 0
        at = np.array(traces.qrs_offset + after_ms / traces.ms)
        levels[name] = windows(traces.signal, at, np.arange(-half, half + 1)).mean(axis=0)
    rise = levels["st_80_mv"] - levels["st_j_mv"]
    levels["st_slope_mv_per_s"] = rise / (_ST_MS["st_80_mv"] / 1000)
    for lead, row in enumerate(rows):
        row |= {name: values[lead] for name, values in levels.items()}


def measure_leads(beat: MedianBeat | None, leads: int) -> dict[str, Array]:
    """The columns of ``Result.measurements``, each with a value per lead."""
    rows: Rows = [{} for _ in range(leads)]
    if beat is not None and not np.isnan(beat.signal).all():
        traces = Traces(beat)
        for lead, t_wave in lead_t_waves(traces).items():
            rows[traces.leads.index(lead)]["qt_tangent_ms"] = number(t_wave.tangent_end_ms)
        if beat.calibrated:  # even which waves there are depends on their size in µV
            _add_qrs(rows, traces)
            _add_st(rows, traces)
            for wave in {"p", "t"} & set(traces.spans):
                _add_phases(rows, wave, traces)
    return {
        name: np.array([row.get(name, np.nan) for row in rows]).round(decimals_of(name)) + 0.0
        for name in MEASUREMENTS
    }


def decimals_of(name: str) -> int:
    """Amplitudes are kept to 0.1 µV, areas to 1 µV·ms, and times and angles to a tenth."""
    return 4 if name.endswith("_mv") else 3 if "_mv_" in name or name.endswith("_ratio") else 1
