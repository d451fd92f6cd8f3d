"""A summary in words, for the terminal and the report."""

from typing import Any

_MEASURES = {
    "heart_rate_bpm": ("Heart rate", " bpm"),
    "p_duration_ms": ("P duration", " ms"),
    "pr_ms": ("PR", " ms"),
    "qrs_ms": ("QRS", " ms"),
    "qt_ms": ("QT", " ms"),
    "qtc_ms": ("QTc Fridericia", " ms"),
    "qtc_bazett_ms": ("QTc Bazett", " ms"),
    "qtc_framingham_ms": ("QTc Framingham", " ms"),
    "qtc_hodges_ms": ("QTc Hodges", " ms"),
    "qrs_axis_deg": ("QRS axis", "°"),
}


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("Beats", f"{summary['beats']} ({summary['dominant_beats']} dominant)")]
    for key, (label, unit) in _MEASURES.items():
        rows.append((label, "none" if summary[key] is None else f"{round(summary[key])}{unit}"))
    return rows
