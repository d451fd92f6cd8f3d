"""The printed summary of a long recording: counts, burdens, rates, trends and the worst strips."""

from collections.abc import Iterator

import numpy as np

from ecgnn.basics.waves import VF
from ecgnn.core.rhythm import CLASS_COUNTS
from ecgnn.core.spans import total
from ecgnn.report import _sections as sections
from ecgnn.report import drawings
from ecgnn.report._html import ABSENT, Html, clock, number, table, tag
from ecgnn.report._strips import EPISODE_LEAD_IN_S, Strips
from ecgnn.result import Result

_RATE_WINDOW_S, _MOST_WINDOWS = 60, 1500
_LEAST_READABLE = 0.8  # of a window whose rate may be the lowest or highest
_KINDS = (VF, "ventricular_run", "pause", "af", "blocked_p", "unreadable")  # the gravest first
_TRENDS = {"heart_rate_bpm": "Rate, bpm", "qtc_ms": "QTc, ms", "ventricular_beats": "V beats"}


def _beats(result: Result) -> Html:
    summary = result.summary
    counts = {sections.class_name(letter): summary[key] for letter, key in CLASS_COUNTS.items()}
    counts = {"All": summary["beats"], **counts, "Paced": summary["paced_beats"]}
    share = 1 / (summary["beats"] or np.nan)
    rows = ((name, count, sections.percent(count * share)) for name, count in counts.items())
    return table(("Beats", "Count", "Share"), rows, id="counts")


def _episodes(result: Result) -> Html:
    rows = []
    for kind in _KINDS:
        spans = result._spans(kind)
        longest = number(np.diff(spans).max() / result.fs, 1) if len(spans) else ABSENT
        share = sections.percent(total(spans) / result.n_samples)
        rows.append(
            (
                sections.episode_name(kind),
                len(spans),
                clock(total(spans) / result.fs),
                share,
                longest,
            )
        )
    return table(("Episodes", "Count", "Time", "Burden", "Longest, s"), rows, id="burdens")


def _worst_strips(result: Result, notable: dict[str, int]) -> Iterator[tuple[str, float]]:
    """Each one's caption and first sample."""
    for kind in _KINDS[:-1]:
        if len(spans := result._spans(kind)):
            start, end = spans[np.diff(spans).argmax()]
            caption = (
                f"{sections.episode_name(kind)}, the longest: {(end - start) / result.fs:.1f} s"
            )
            yield caption, max(start - EPISODE_LEAD_IN_S * result.fs, 0)
    yield from notable.items()


def holter_summary(strips: Strips) -> Html:
    """The page's content."""
    result, record = strips.result, strips.record
    seconds = _RATE_WINDOW_S * np.ceil(record.duration / _RATE_WINDOW_S / _MOST_WINDOWS)
    windows = result._window_columns(seconds)
    starts = windows["start_s"]
    enough = windows["readable_share"] * (windows["end_s"] - starts) >= _LEAST_READABLE * seconds
    rates = np.where(enough, windows["heart_rate_bpm"], np.nan)
    rows = [("Whole recording", number(result.summary["heart_rate_bpm"]), ABSENT)]
    if not np.isnan(rates).all():
        extremes = {"Lowest": np.nanargmin(rates), "Highest": np.nanargmax(rates)}
        rows += [
            (f"{k}, over {seconds:g} s", number(rates[i]), clock(starts[i]))
            for k, i in extremes.items()
        ]
    gain = 10 * strips.scale
    notable = {why: strip * strips.length for why, strip in strips.notable().items()}
    figures = (
        tag(
            "figure",
            tag("figcaption", f"{caption}, from {clock(at / result.fs)}"),
            drawings.strip(record, at, gain),
        )
        for caption, at in _worst_strips(result, notable)
    )
    middles = (starts + windows["end_s"]) / 2
    grid = "Boxes are 0.2 s wide" + (" and 0.5 mV high." if result._in_millivolts else ".")
    return tag(
        "main",
        tag("p", sections.about(result), " These are findings, not diagnoses.", class_="note"),
        sections.warnings(result),
        tag(
            "div",
            _beats(result),
            _episodes(result),
            table(("Rate", "bpm", "At"), rows, id="rates"),
            class_="tools tables",
        ),
        tag("h2", f"Trends, every {seconds:g} s"),
        *(
            drawings.trend(title, middles, windows[key].astype(float), record.duration)
            for key, title in _TRENDS.items()
        ),
        tag("h2", "Strips"),
        tag("p", grid, class_="note"),
        *figures,
    )
