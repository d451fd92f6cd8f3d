"""The printed summary of a long recording: its findings, each hour, trends and strips."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.clock import duration_text
from ecgnn.basics.files import write_text
from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import ST_SHIFT, VF
from ecgnn.core.rhythm import CLASS_COUNTS
from ecgnn.core.spans import total
from ecgnn.errors import InputError
from ecgnn.record import Record
from ecgnn.report import _sections as sections
from ecgnn.report import drawings
from ecgnn.report._html import ABSENT, Html, document, number, table, tag
from ecgnn.report._page import strips_of
from ecgnn.report._sections import percent
from ecgnn.report._strips import EPISODE_LEAD_IN_S, Strips
from ecgnn.result import Result

STYLES = ("base.css", "report.css", "holter.css")
_KINDS = (
    VF,
    "ventricular_run",
    "pause",
    "af",
    "blocked_p",
    ST_SHIFT,
    "unreadable",
)  # gravest first
_MOST_SHIFTS, _ST_LEADS = 12, 2
# The hourly table's groups of columns: each column's title and key.
_HOURLY = {
    "Rate, bpm": {"Low": "lowest_rate_bpm", "Mean": "heart_rate_bpm", "High": "highest_rate_bpm"},
    "Ventricular": {"Beats": "ventricular_beats", "Runs": "ventricular_runs"},
    "Supraventr.": {"Beats": "supraventricular_beats", "Runs": "supraventricular_runs"},
    "": {"Pauses": "pauses", "AF": "af_share"},
    "Intervals, ms": {"QT": "qt_ms", "QTc": "qtc_ms"},
    "HRV, ms": {"SDNN": "sdnn_ms", "RMSSD": "rmssd_ms"},
}


def _cell(key: str, value: Any) -> str:
    """A count of none is a dot, so that the hours with findings stand out."""
    if key.endswith("_share"):
        return "·" if value == 0 else percent(value)
    if key.endswith(("_ms", "_bpm", "_mv")):
        return number(value, 2 * key.endswith("_mv"))
    return "·" if value == 0 else ABSENT if np.isnan(value) else f"{value:,.0f}"


def _deepest_shifts(result: Result) -> list[int]:
    """The ST shifts' rows among the episodes, the deepest first."""
    rows = np.flatnonzero(result._episodes["kind"] == ST_SHIFT).tolist()
    return sorted(rows, key=lambda row: -abs(result._episodes["depth_mv"][row]))


def _st_leads(result: Result) -> list[str]:
    """Those with the deepest shifts, and then the first."""
    leads = [
        *(str(result._episodes["lead"][row]) for row in _deepest_shifts(result)),
        *result.leads,
    ]
    shown = list(dict.fromkeys(leads))[:_ST_LEADS] if result._in_millivolts else []
    return sorted(shown, key=result.leads.index)


def _recording(result: Result) -> Html:
    seconds, clock = result.n_samples / result.fs, result._clock
    facts = {"Start": "not known; times count from it"}
    if result.start is not None:
        about = filter(None, (clock.text(0), clock.date_of(1), result.start.tzname()))
        facts = {"Start": ", ".join(about), "End": clock.text(seconds)}
    facts |= {"Length": duration_text(seconds), "Readable": percent(result.whole["readable_share"])}
    facts["Leads"] = ", ".join(result.leads)
    pairs = (tag("div", tag("dt", name), tag("dd", text)) for name, text in facts.items())
    return tag("dl", *pairs, id="recording")


def _rates(result: Result) -> Html:
    whole, rows = result.whole, []
    for name in ("lowest", "highest"):
        at = whole[f"{name}_rate_at_s"]
        when = ABSENT if at is None else result._clock.text(at)
        rows.append((f"{name.capitalize()} minute", number(whole[f"{name}_rate_bpm"]), when))
    rows.insert(1, ("Mean", number(whole["heart_rate_bpm"]), ""))
    return table(("Heart rate", "bpm", "At"), rows, id="rates")


def _beats(result: Result) -> Html:
    summary, whole = result.summary, result.whole
    runs = {"S": whole["supraventricular_runs"], "V": whole["ventricular_runs"]}
    counts = [
        (sections.class_name(x), summary[key], runs.get(x, "")) for x, key in CLASS_COUNTS.items()
    ]
    counts = [("All", summary["beats"], ""), *counts, ("Paced", summary["paced_beats"], "")]
    beats = summary["beats"] or np.nan
    rows = ((name, count, percent(count / beats), own) for name, count, own in counts)
    return table(("Beats", "Count", "Share", "Runs"), rows, id="counts")


def _episodes(result: Result) -> Html:
    rows, summary = [], result.summary
    for kind in _KINDS:
        spans = result._spans(kind)
        count, share = len(spans), total(spans) / result.n_samples
        if kind == "af":  # whose burden is of the readable time, and which a gap does not end
            count, share = summary["af_episodes"], summary["af_burden"]
        cells = [ABSENT] * 4
        if len(spans):
            start, end = spans[np.diff(spans).argmax()] / result.fs
            longest = f"{end - start:.1f} s" if end - start < 60 else duration_text(end - start)
            cells = [duration_text(total(spans) / result.fs), percent(share), longest]
            cells.append(result._clock.text(start))
        rows.append((sections.episode_name(kind), count, *cells))
    return table(("Episodes", "Count", "Duration", "Burden", "Longest", "At"), rows, id="burdens")


def _intervals(result: Result) -> Html:
    names, hours = sections.named_for(result, sections.MEASURES), result._holter_columns[1]
    rows = []
    for key in (x for x in ("pr_ms", "qrs_ms", "qt_ms", "qtc_ms") if x in names):
        ends = (number(extreme.reduce(hours[key])) for extreme in (np.fmin, np.fmax))
        rows.append((names[key], number(result.whole[key]), " to ".join(ends)))
    return table(("Intervals", "Median, ms", "The hours' range"), rows, id="typical")


def _variability(result: Result) -> Html:
    figures = {
        "Mean NN, ms": ("mean_nn_ms", 0), "SDNN, ms": ("sdnn_ms", 0), "RMSSD, ms": ("rmssd_ms", 0),
        "pNN50, %": ("pnn50_percent", 1), "LF, ms²": ("lf_ms2", 0), "HF, ms²": ("hf_ms2", 0),
        "LF/HF": ("lf_hf_ratio", 2),
    }  # fmt: skip
    row = ("Sinus beats", *(number(result.whole[key], digits) for key, digits in figures.values()))
    return table(("Variability", *figures), [row], id="variability")


def _shifts(result: Result) -> Html:
    episodes, own = result._episodes, _deepest_shifts(result)
    deepest = sorted(own[:_MOST_SHIFTS])
    rows = (
        (
            result._clock.text(episodes["start"][i] / result.fs), episodes["lead"][i],
            f"{episodes['depth_mv'][i]:+.2f}",
            duration_text((episodes["end"][i] - episodes["start"][i]) / result.fs),
        )
        for i in deepest
    )  # fmt: skip
    title = "ST shifts" + f", the {len(deepest)} deepest" * (len(deepest) < len(own))
    return (
        table((title, "Lead", "Depth, mV", "Duration"), rows, id="shifts") if deepest else Html("")
    )


def _hourly(result: Result) -> Html:
    _, hours, whole = result._holter_columns
    groups = {" ": {"Beats": "beats", "Readable": "readable_share"}, **_HOURLY}
    groups["ST, mV"] = {lead: f"st_{lead}_mv" for lead in _st_leads(result)}
    keys = [key for columns in groups.values() for key in columns.values()]
    above = (
        tag("th", name, colspan=len(own), scope="colgroup") for name, own in groups.items() if own
    )
    below = (tag("th", title, scope="col") for own in groups.values() for title in own)

    def row(title: str, columns: dict[str, Any], i: int) -> Html:
        cells = (tag("td", _cell(key, columns[key][i])) for key in keys)
        return tag("tr", tag("th", title, scope="row"), *cells)

    head = tag("tr", tag("td"), *above), tag("tr", tag("th", "From", scope="col"), *below)
    body = [row(result._clock.short_text(at), hours, i) for i, at in enumerate(hours["start_s"])]
    parts = tag("thead", *head), tag("tbody", *body, row("Whole", whole, 0))
    return tag("div", tag("table", *parts, id="hours"), class_="scroll")


def _trends(result: Result) -> Iterator[Html]:
    """A point is a minute."""
    minutes, duration = result._holter_columns[0], result.n_samples / result.fs
    lines = {"Heart rate, bpm": minutes["heart_rate_bpm"]}
    if qtc := sections.named_for(result, {"qtc_ms": "QTc Fridericia"}):
        lines[f"{qtc['qtc_ms']}, ms"] = minutes["qtc_ms"]
    lines |= {f"ST level in {x}, mV": minutes[f"st_{x}_mv"] for x in _st_leads(result)}
    counts = {
        f"{x.capitalize()}-like beats a minute": minutes[f"{x}_beats"]
        for x in ("ventricular", "supraventricular")
    }
    middles = (minutes["start_s"] + minutes["end_s"]) / 2
    for title, values in (lines | {name: x for name, x in counts.items() if x.any()}).items():
        yield drawings.trend(
            title, middles, values.astype(float), duration, result._clock, title in counts
        )


def _notable_strips(strips: Strips) -> Iterator[tuple[str, float]]:
    """Each one's caption and first sample."""
    result, episodes = strips.result, strips.result._episodes
    for kind in _KINDS[:-2]:
        if len(spans := result._spans(kind)):
            start, end = spans[np.diff(spans).argmax()]
            caption = (
                f"{sections.episode_name(kind)}, the longest: {(end - start) / result.fs:.1f} s"
            )
            yield caption, max(start - EPISODE_LEAD_IN_S * result.fs, 0)
    for deepest in _deepest_shifts(result)[:1]:
        yield (
            sections.episode_text(result, deepest),
            (episodes["start"] + episodes["end"])[deepest] / 2,
        )
    yield from ((why, strip * strips.length) for why, strip in strips.notable().items())


def _figures(strips: Strips) -> Iterator[Html]:
    result, record = strips.result, strips.record
    leads: Sequence[str] = _st_leads(result) or result.leads[:_ST_LEADS]
    for caption, at in _notable_strips(strips):
        drawing, gain = drawings.strip(record, at, strips.scale, [*map(record.leads.index, leads)])
        scale = f"0.2 s by {5 / gain:g} mV" if result._in_millivolts else "0.2 s wide"
        text = (
            tag("strong", caption),
            f", from {result._clock.text(at / result.fs)}. A box is {scale}.",
        )
        yield tag("figure", tag("figcaption", *text), drawing)


def holter_summary(strips: Strips) -> Html:
    """The page's content."""
    result = strips.result
    panels = (_rates, _intervals, _beats, _episodes, _variability)
    signature = (tag("span", text) for text in ("Read by", "Date", "Signature"))
    return tag(
        "main",
        _recording(result),
        tag("p", sections.about(result), " These are findings, not diagnoses.", class_="note"),
        sections.warnings(result),
        tag("div", *(panel(result) for panel in panels), class_="panels"),
        tag("section", tag("h2", "Reader's comments"), tag("p", *signature), id="comments"),
        tag("section", tag("h2", "Each hour"), _hourly(result)),
        tag("h2", "Trends"),
        *_trends(result),
        tag("section", _shifts(result)),
        tag("h2", "Strips"),
        *_figures(strips),
        id="holter",
    )


def write_holter_summary(result: Result, path: PathLike, record: Record | None = None) -> Path:
    """Write a long recording's summary as one offline HTML page, to read or to print.

    Parameters
    ----------
    result : Result
        From any method.
    path : path
        The file to write.
    record : Record, optional
        The recording. A result that was loaded from a file holds no signal, so it needs this.

    Returns
    -------
    Path
        The file.
    """
    if "paced_beats" not in result.summary:
        raise InputError("This result is of release 0.2 or earlier. Delineate the recording again.")
    strips = strips_of(result, record, on_demand=True)
    title = ": ".join(filter(None, ("Holter summary", strips.record.name or result.name)))
    heading = tag("header", tag("h1", title), class_="bar")
    status = result.summary.get("review_status", "unreviewed")
    state = tag("p", "Review: ", tag("strong", status), class_="state")
    write_text(path, document(title, Html(heading + state + holter_summary(strips)), STYLES, ()))
    return Path(path)
