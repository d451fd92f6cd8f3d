"""A summary and its warnings in words, for the terminal, notebooks and the report."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ecgnn.basics.species import HUMAN, Species, species_named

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
# Shown only where there is one, so that an ordinary ECG's table stays short.
_FINDINGS = {
    "qtc_individual_ms": ("QTc individual", "{:.0f} ms"),
    "qt_rr_slope": ("QT/RR slope", "{:.3f}"),
    "supraventricular_beats": ("Supraventricular-like beats", "{}"),
    "ventricular_beats": ("Ventricular-like beats", "{}"),
    "unclassified_beats": ("Paced or unclassified beats", "{}"),
    "ventricular_runs": ("Ventricular-like runs", "{}"),
    "fastest_run_bpm": ("Fastest such run", "{:.0f} bpm"),
    "ventricular_fibrillation_s": ("Like ventricular fibrillation", "{:g} s"),
    "paced_beats": ("Paced beats", "{}"),
    "pauses": ("Pauses of 2 s or more", "{}"),
    "blocked_p_waves": ("P waves with no QRS", "{}"),
    "st_shifts": ("ST shifts", "{}"),
    "af_burden": ("Like fibrillation or flutter", "{:.1%} of the readable time"),
}


def label_for(species: Species, key: str, label: str) -> str:
    """A person's `label` as it holds for a species. It is empty for a QTc that has no meaning."""
    if species == HUMAN:
        return label
    if key.startswith("qtc_"):
        return f"QTc {species.qtc_name}" if key == "qtc_ms" and species.qtc_name else ""
    return f"Pauses of {2 / species.slowing:.2g} s or more" if key == "pauses" else label


def summary_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Each measure's label and its value as text. The summary may be an earlier release's."""
    rows = [("Beats", f"{summary['beats']} ({summary['dominant_beats']} dominant)")]
    species = species_named(summary.get("species"))
    rows += [("Species", species.name)] * (species != HUMAN)
    if time := summary.get("start_time"):
        rows.append(("Start", f"{summary.get('start_date', '')} {time}".strip()))
    for key, (label, unit) in _MEASURES.items():
        if not (label := label_for(species, key, label)):
            continue
        doubt = summary.get(key.removesuffix("_ms") + "_uncertainty_ms")
        margin = "" if doubt is None else f" ± {round(doubt)}"
        value = summary[key]
        rows.append((label, "none" if value is None else f"{round(value)}{margin}{unit}"))
    for key, (label, text) in _FINDINGS.items():
        if summary.get(key):
            rows.append((label_for(species, key, label), text.format(summary[key])))
    for name, value in summary.get("predictions", {}).items():
        rows.append((f"Predicted {name}", "none" if value is None else f"{value:g}"))
    if status := summary.get("review_status"):
        rows.append(
            (
                "Review",
                ", ".join(filter(None, (status, summary["reviewer"], summary["reviewed_at"]))),
            )
        )
    if summary.get("readable_share", 1) < 1:
        rows.append(("Readable", f"{summary['readable_share']:.1%} of the time"))
    return rows


def predicted_columns(predictions: Mapping[str, Any]) -> dict[str, Any]:
    """A head's outputs by their names in a table, where they must not pass for measurements."""
    return {f"predicted_{name}": value for name, value in predictions.items()}


class Notice(NamedTuple):
    """A warning. docs/results.md lists the codes, which stay; a sentence may be reworded."""

    code: str
    sentence: str

    def __str__(self) -> str:
        return f"{self.code}: {self.sentence}"


def read_notices(texts: Iterable[str]) -> list[Notice]:
    """The warnings behind the strings that a summary holds."""
    parts = (text.partition(":") for text in texts)
    return [Notice(code, sentence.strip()) for code, _, sentence in parts]
