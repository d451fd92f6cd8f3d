"""The text and tables of the report. The page's script adds the drawings."""

from typing import Any

import numpy as np

from ecgnn.basics.clock import duration_text
from ecgnn.basics.leads import STANDARD
from ecgnn.basics.summary_text import label_for
from ecgnn.basics.waves import ST_SHIFT, VF, rates_bpm
from ecgnn.core.rhythm import CLASS_COUNTS
from ecgnn.dsp.noise import NoiseEstimate
from ecgnn.measure.feature_names import MEASUREMENTS
from ecgnn.report._html import ABSENT, Html, number, table, tag
from ecgnn.result import Result

MEASURES = {
    "heart_rate_bpm": "Heart rate", "p_duration_ms": "P duration", "pr_ms": "PR", "qrs_ms": "QRS",
    "qt_ms": "QT", "qtc_ms": "QTc Fridericia",
}  # fmt: skip
_OTHER_QTC = {
    "qtc_bazett_ms": "QTc Bazett", "qtc_framingham_ms": "QTc Framingham",
    "qtc_hodges_ms": "QTc Hodges",
}  # fmt: skip
_EPISODES = {
    "af": "Like atrial fibrillation", "ventricular_run": "Ventricular-like run",
    "pause": "Pause", "blocked_p": "P wave with no QRS", "unreadable": "Unreadable",
    VF: "Like ventricular fibrillation", ST_SHIFT: "ST shift",
}  # fmt: skip
_FINDINGS = {
    "paced_beats": "Paced", "ventricular_runs": "V runs", "ventricular_fibrillation_s": "VF, s",
}  # fmt: skip
_CLASSES = {
    "N": "normal",
    "S": "supraventricular-like",
    "V": "ventricular-like",
    "Q": "paced or unclassified",
}
_LEAD_INTERVALS = {
    "p_duration_ms": "P, ms",
    "pr_ms": "PR, ms",
    "qrs_ms": "QRS, ms",
    "qt_ms": "QT, ms",
}
_AMPLITUDES = {
    "p_mv": "P", "q_mv": "Q", "r_mv": "R", "s_mv": "S", "r_prime_mv": "R′", "st_j_mv": "ST J",
    "st_60_mv": "ST J+60", "t_mv": "T",
}  # fmt: skip
_FEATURES = {
    "j_tpeak_ms": "J to T peak", "tpeak_tend_ms": "T peak to T end",
    "qt_tangent_ms": "QT by the tangent method", "qtc_individual_ms": "Individual QTc",
    "spatial_qrs_t_angle_deg": "Spatial QRS-T angle",
    "ventricular_gradient_mv_ms": "Ventricular gradient", "sokolow_lyon_mv": "Sokolow-Lyon voltage",
    "cornell_mv": "Cornell voltage", "p_terminal_force_v1_mv_ms": "P terminal force in V1",
    "mean_nn_ms": "Mean NN", "sdnn_ms": "SDNN", "rmssd_ms": "RMSSD",
}  # fmt: skip
# By the ending of a key: the unit, and the decimals that are shown.
_UNITS = {
    "_mv_ms": (" mV·ms", 1), "_mv_per_s": (" mV/s", 2), "_ms": (" ms", 0), "_mv": (" mV", 2),
    "_deg": ("°", 0), "_bpm": (" bpm", 0),
}  # fmt: skip
_WINDOW_S, _MOST_WINDOWS = 300, 600


def _unit(key: str) -> tuple[str, int]:
    return next((unit for ending, unit in _UNITS.items() if key.endswith(ending)), ("", 0))


def _value(key: str, value: float | None) -> str:
    unit, digits = _unit(key)
    return ABSENT if value is None else f"{number(value, digits)}{unit}"


def percent(share: float | None) -> str:
    """A share in percent, which is 0% or 100% only if it is so exactly."""
    if share is None or np.isnan(share):
        return ABSENT
    return f"{share:.0%}" if share in (0, 1) else f"{np.clip(share, 0.001, 0.999):.1%}"


def uncertainty_key(key: str) -> str:
    """The summary's key for the uncertainty of an interval."""
    return f"{key.removesuffix('_ms')}_uncertainty_ms"


def episode_name(kind: str) -> str:
    """A kind of episode in words."""
    return _EPISODES.get(kind, kind)


def episode_text(result: Result, row: int) -> str:
    """One episode in words. An ST shift has its depth and its lead."""
    episode = {name: values[row] for name, values in result._episodes.items()}
    name = episode_name(episode["kind"])
    return (
        f"{name} of {episode['depth_mv']:+.2f} mV in {episode['lead']}"
        if episode.get("lead")
        else name
    )


def class_name(letter: str) -> str:
    """A class of beat in words."""
    return f"{_CLASSES[letter].capitalize()} ({letter})"


def lead_order(leads: list[str]) -> list[int]:
    """The leads' columns, in the usual order if all of them are standard leads."""
    usual = set(leads) <= set(STANDARD)
    return [leads.index(lead) for lead in (STANDARD if usual else leads) if lead in leads]


def about(result: Result) -> str:
    """What was recorded, and what measured it."""
    made_by, leads = result.provenance, len(result.leads)
    method = [f"method {result.method}"]
    method += [f"{key} {made_by[key]}" for key in ("variant", "model") if made_by[key]]
    digest = f" ({str(made_by['model_hash'])[:12]})" if made_by["model_hash"] else ""
    clock, began = result._clock, ""
    if clock.start is not None:
        began = " ".join(
            filter(None, (", from", clock.text(0), clock.start.tzname(), clock.date_of(1)))
        )
    return (
        f"{leads} lead{'s' * (leads > 1)}, {duration_text(result.n_samples / result.fs)} at "
        f"{result.fs:g} Hz{began}. Measured by ecgnn {made_by['version'] or ''}, "
        f"{', '.join(method)}{digest}. Research software, not a medical device."
    )


def warnings(result: Result) -> Html:
    """The warnings, each with its code in bold."""
    items = [tag("li", tag("strong", code), f": {sentence}") for code, sentence in result.warnings]
    if not items:
        return tag("p", "No warnings.", class_="note", id="warnings")
    return tag("ul", *items, class_="warnings", id="warnings")


def named_for(result: Result, names: dict[str, str]) -> dict[str, str]:
    """Those of the measures that the result's species has, as it calls them."""
    own = {key: label_for(result._species, key, name) for key, name in names.items()}
    return {key: name for key, name in own.items() if name}


def intervals(result: Result) -> Html:
    """The table of the first screen. The script keeps the cells with ``data-measure`` current."""
    summary, rows = result.summary, []
    for key, name in named_for(result, MEASURES | _OTHER_QTC).items():
        doubt = summary.get(uncertainty_key(key))
        aside = "" if doubt is None or summary[key] is None else f"± {number(doubt)}"
        cells = (
            tag("th", name, scope="row"),
            tag("td", _value(key, summary[key]), data_measure=key),
            tag("td", aside, class_="aside", data_uncertainty=aside),
        )
        rows.append(
            tag("tr", *cells, class_="main-measure" if key in MEASURES else "minor-measure")
        )
    axes = (_value("_deg", result.features[f"{wave}_axis_deg"]) for wave in ("p", "qrs", "t"))
    beats = f"{summary['beats']} ({summary['dominant_beats']} dominant)"
    for name, text, cell in (
        ("P, QRS, T axes", ", ".join(axes), "axes"),
        ("Beats", beats, "beat-count"),
    ):
        cells = tag("th", name, scope="row"), tag("td", text, id=cell), tag("td")
        rows.append(tag("tr", *cells, class_="minor-measure"))
    return tag("table", *rows, id="intervals")


def basis(summary: dict[str, Any]) -> str:
    """Where the intervals come from."""
    if any(summary.get(uncertainty_key(key)) is not None for key in MEASURES):
        return "Medians of the dominant beats' all-lead marks, ± the model's uncertainty."
    return "Medians of the dominant beats' all-lead marks. There is no estimate of their error."


def median_note(result: Result) -> str:
    """What the median beat is made of, and what a drag on it does."""
    if result.median_beat is None:
        return "There is none, because no dominant beat was found. Marks can be added below."
    return (
        f"From {result.median_beat.beats} beats. Drag a mark to correct the intervals: "
        "it moves in every dominant beat."
    )


def opener(text: str, sample: float) -> Html:
    """A button that shows this place on the paper."""
    return tag("button", text, type="button", class_="link", data_sample=round(sample))


def rhythm(summary: dict[str, Any], notable: dict[str, int]) -> Html:
    """The counts of each class, and buttons for the `notable` strips, given by first sample."""
    counts = [
        f"{summary[key]} {_CLASSES[letter]} ({letter})"
        for letter, key in CLASS_COUNTS.items()
        if summary.get(key) is not None
    ]
    text = "This result has no beat classes."
    if counts:
        text = (
            f"Beats: {', '.join(counts)}. Readable: {percent(summary['readable_share'])} of the "
            f"time. Like fibrillation or flutter: {percent(summary['af_burden'])} of the readable "
            "time. These are findings for research, not diagnoses."
        )
    buttons = (tag("button", why, type="button", data_sample=at) for why, at in notable.items())
    return Html(tag("p", text) + tag("div", *buttons, class_="group"))


def windows(result: Result) -> Html:
    """The table of windows of a long recording."""
    if result.n_samples / result.fs <= 2 * _WINDOW_S:
        return Html("")
    seconds = _WINDOW_S * int(np.ceil(result.n_samples / result.fs / _WINDOW_S / _MOST_WINDOWS))
    columns = result._window_columns(seconds)
    counts = {key: letter for letter, key in CLASS_COUNTS.items()}
    numbers = {"beats": "Beats", **named_for(result, MEASURES), **counts, **_FINDINGS}
    shares = {"af_share": "Fibrillation", "readable_share": "Readable"}
    rows = (
        (
            opener(result._clock.text(start), start * result.fs),
            *(number(columns[key][row]) for key in numbers),
            *(percent(columns[key][row]) for key in shares),
        )
        for row, start in enumerate(columns["start_s"])
    )
    whole = table(("From", *numbers.values(), *shares.values()), rows, id="windows")
    title = tag("summary", f"Every {seconds // 60} minutes, in bpm and ms")
    return tag("details", title, tag("div", whole, class_="tall"))


def episodes(result: Result, listed: list[int]) -> Html:
    """The `listed` episodes in time order, and the table of windows of a long recording."""
    kind, start, end = (result._episodes[key] for key in ("kind", "start", "end"))
    names = [episode_text(result, row) for row in range(len(kind))]
    rates = rates_bpm(result._spans("ventricular_run"), result._beats["r_peak"], result.fs)
    for row, bpm in zip(np.flatnonzero(kind == "ventricular_run"), rates, strict=True):
        names[row] += f", {number(bpm)} bpm"
    rows = [
        (
            opener(names[row], start[row]),
            result._clock.text(start[row] / result.fs),
            number((end[row] - start[row]) / result.fs, 1),
        )
        for row in sorted(listed, key=start.__getitem__)
    ]
    parts = []
    if len(rows) < len(kind):
        text = f"{len(rows)} of {len(kind)} episodes are listed, with the longest of each kind."
        parts.append(tag("p", text, class_="note"))
    if rows:
        whole = table(("Episode", "From", "Seconds"), rows, id="episodes")
        parts.append(tag("div", whole, class_="tall"))
    return Html("".join(parts) + windows(result))


def _own_intervals(result: Result, order: list[int]) -> list[Html]:
    """The table of each lead's own intervals, whose cells the script fills."""
    if not (result._waves.lead >= 0).any():
        return []
    rows = (
        (
            result.leads[lead],
            *(tag("span", data_lead=lead, data_lead_measure=key) for key in _LEAD_INTERVALS),
        )
        for lead in order
    )
    note = "Medians of each lead's own marks. They follow corrections of those marks."
    return [
        tag("h3", "Each lead's own intervals"),
        tag("p", note, class_="note"),
        table(("Lead", *_LEAD_INTERVALS.values()), rows, id="lead-intervals"),
    ]


def measurements(result: Result, noise: NoiseEstimate, follows: bool) -> Html:
    """The median beat's measurements, each lead's noise and intervals, and the chief features."""
    order, values = lead_order(result.leads), result._measurements
    amplitudes = (
        (
            result.leads[lead],
            *(number(values[key][lead], 2) for key in _AMPLITUDES),
            number(noise.snr_db[lead]),
            number(noise.beta[lead], 1),
        )
        for lead in order
    )
    header = (
        "Lead",
        *(f"{name}, mV" for name in _AMPLITUDES.values()),
        "SNR, dB",
        "Noise colour β",
    )
    everything = (
        (key, *(number(values[key][lead], _unit(key)[1]) for lead in order)) for key in MEASUREMENTS
    )
    features = result.summary | result.features
    chief = (
        tag("div", tag("span", name), tag("span", _value(key, features[key])))
        for key, name in _FEATURES.items()
        if features.get(key) is not None
    )
    note = "Of the median beat."
    note += "" if follows else " These and the axes do not follow corrections made on this page."
    parts = [
        tag("p", note, class_="note"),
        table(header, amplitudes, id="amplitudes"),
        tag("div", *chief, class_="columns"),
        tag(
            "details",
            tag("summary", "Every measurement of each lead"),
            table(("Measurement", *(result.leads[lead] for lead in order)), everything),
        ),
        *_own_intervals(result, order),
    ]
    return Html("".join(parts))
