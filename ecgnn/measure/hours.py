"""A Holter's table: each hour of the clock, and the whole recording."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnn.basics.clock import HOUR_S
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ST_SHIFT
from ecgnn.core.rhythm import runs_of
from ecgnn.core.stats import medians
from ecgnn.measure.feature_names import number
from ecgnn.measure.variability import sinus_intervals, variability_of
from ecgnn.measure.windows import even_edges, judged_columns, window_columns

if TYPE_CHECKING:
    from ecgnn.result import Result

_MINUTE_S = 60
_LEAST_READABLE = 0.8  # of a minute whose rate may be the lowest or the highest
_FROM_WINDOWS = (
    "supraventricular_beats", "ventricular_beats", "paced_beats", "af_share",
    "ventricular_fibrillation_s", "readable_share", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms",
    "qt_rr_ms",
)  # fmt: skip


def _minute_columns(result: Result, slowing: float) -> dict[str, Array]:
    """The windows of each minute of the clock. One that is mostly unreadable has no rate."""
    seconds = _MINUTE_S * slowing
    edges = even_edges(result, seconds, result._clock.offset * slowing)
    columns = window_columns(result, edges)
    readable_s = np.nan_to_num(columns["readable_share"], nan=1) * np.diff(edges) / result.fs
    enough = readable_s >= _LEAST_READABLE * seconds
    columns["heart_rate_bpm"] = np.where(enough, columns["heart_rate_bpm"], np.nan)
    return columns | _st_columns(result, edges)


def _st_columns(result: Result, edges: Array) -> dict[str, Array]:
    """Each lead's median ST level in the dominant beats of each period."""
    dominant = result._beats["dominant"]
    cuts = np.searchsorted(result._beats["r_peak"][dominant], edges[1:-1])
    levels = np.array([medians(own.T) for own in np.split(result._st[dominant], cuts)], float)
    return {f"st_{lead}_mv": mv for lead, mv in zip(result.leads, levels.T, strict=True)}


def _extreme_rates(minutes: dict[str, Array], start_s: float, end_s: float) -> dict[str, float]:
    at, rates = minutes["start_s"], minutes["heart_rate_bpm"]
    middle = (at + minutes["end_s"]) / 2
    own = np.flatnonzero((middle > start_s) & (middle < end_s) & ~np.isnan(rates))
    row = {}
    for name, choose in (("lowest", np.argmin), ("highest", np.argmax)):
        minute = own[choose(rates[own])] if len(own) else None
        row[f"{name}_rate_bpm"] = np.nan if minute is None else rates[minute]
        row[f"{name}_rate_at_s"] = np.nan if minute is None else at[minute]
    return row


def _period_columns(result: Result, edges: Array, minutes: dict[str, Array]) -> dict[str, Array]:
    """An episode counts in the period in which it begins."""
    beats, fs, windows = judged_columns(result), result.fs, window_columns(result, edges)
    nn, rows = sinus_intervals(result), []
    spans = {
        "pauses": result._spans("pause"), "blocked_p_waves": result._spans("blocked_p"),
        "supraventricular_runs": runs_of(beats, "S"),
        "ventricular_runs": result._spans("ventricular_run"), "st_shifts": result._spans(ST_SHIFT),
    }  # fmt: skip
    for i, (start, stop) in enumerate(pairwise(edges)):
        own = slice(*np.searchsorted(beats["r_peak"], (start, stop)))
        begun = {name: x[(x[:, 0] >= start) & (x[:, 0] < stop)] for name, x in spans.items()}
        row: dict[str, Any] = {x: windows[x][i] for x in ("start_s", "end_s", "beats")}
        row |= {"heart_rate_bpm": windows["heart_rate_bpm"][i]}
        row |= _extreme_rates(minutes, start / fs, stop / fs)
        row |= {name: len(found) for name, found in begun.items()}
        row["longest_pause_s"] = np.diff(begun["pauses"]).max(initial=0) / fs or np.nan
        row |= {name: windows[name][i] for name in _FROM_WINDOWS}
        for kind in ("supraventricular", "ventricular"):
            row[f"{kind}_share"] = row[f"{kind}_beats"] / (row["beats"] or np.nan)
        variability = variability_of(nn[own], beats["r_peak"][own] / fs)
        rows.append(row | {name: number(value) for name, value in variability.items()})
    columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return columns | _st_columns(result, edges)


def holter_columns(result: Result, slowing: float) -> list[dict[str, Array]]:
    """Of the minutes, the hours, and the whole. An animal's `result` is on slowed time."""
    minutes = _minute_columns(result, slowing)
    hours = even_edges(result, HOUR_S * slowing, result._clock.offset * slowing)
    return [minutes, *(_period_columns(result, x, minutes) for x in (hours, hours[[0, -1]]))]
