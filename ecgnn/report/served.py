"""The pages of ``ecgnn review``: the report with a reader's controls, and those beside it."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ecgnn.basics.types import Array
from ecgnn.core.rhythm import CLASSES
from ecgnn.labels.table import VERDICTS, Verdict
from ecgnn.report import _sections as sections
from ecgnn.report import drawings, holter
from ecgnn.report._html import Html, document, fill, number, table, tag
from ecgnn.report._page import STYLES, measured_data, page_parts, report_page, strips_of
from ecgnn.report._strips import Strips, episodes_by_rank
from ecgnn.report.index import navigation
from ecgnn.result import Result

__all__ = [
    "Group",
    "Place",
    "Strips",
    "groups_page",
    "measured_again",
    "prepare",
    "review_page",
    "strips_of",
    "summary_page",
]

_STYLES = (*STYLES, "review.css")
_PRINTED_STYLES = (*holter.STYLES, "review.css")
_MOST_EPISODES = 1200
_LONG_S = 120


class Place(NamedTuple):
    """Where a recording stands in the worklist. The links may be None."""

    name: str
    revision: str
    progress: str
    previous: str | None
    next: str | None


class Group(NamedTuple):
    """Beats of one shape and class, and the R peaks of a few of them."""

    letter: str
    size: int
    examples: Array


def _verdict_buttons(episode: Verdict) -> Html:
    """To confirm or reject an episode, or to take a verdict back."""
    data = {f"data_{key}": value for key, value in episode._asdict().items()}
    choices = (
        {"Undo": ""} if episode.verdict else dict(zip(("Confirm", "Reject"), VERDICTS, strict=True))
    )
    buttons = (
        tag("button", name, type="button", **data | {"data_verdict": verdict})
        for name, verdict in choices.items()
    )
    return tag("span", episode.verdict, " ", *buttons, data_kind=episode.kind)


def _episodes(result: Result) -> Html:
    """Those that were found and those that have a verdict, to be filtered by kind."""
    assert result._labels is not None
    judged = result._labels.verdicts
    kinds, starts, ends = (result._episodes[key].tolist() for key in ("kind", "start", "end"))
    found = [
        Verdict(kinds[i], starts[i], ends[i], "") for i in episodes_by_rank(result)[:_MOST_EPISODES]
    ]
    listed = judged + [
        x for x in found
        if not any(y.kind == x.kind and y.start <= (x.start + x.end) / 2 <= y.end for y in judged)
    ]  # fmt: skip
    names = {(kinds[i], starts[i]): sections.episode_text(result, i) for i in range(len(kinds))}
    if not listed:
        return sections.windows(result)
    rows = (
        (
            sections.opener(names.get((x.kind, x.start), sections.episode_name(x.kind)), x.start),
            result._clock.text(x.start / result.fs),
            number((x.end - x.start) / result.fs, 1),
            _verdict_buttons(x),
        )
        for x in sorted(listed, key=lambda x: x.start)
    )
    options = (
        tag("option", f"{sections.episode_name(kind)} ({kinds.count(kind)})", value=kind)
        for kind in sorted({x.kind for x in listed})
    )
    choice = tag("select", tag("option", "every kind", value=""), *options, id="episode-kind")
    note = f" The longest {len(found)} of {len(kinds)} are listed." * (len(found) < len(kinds))
    whole = table(("Episode", "From", "Seconds", "Verdict"), rows, id="episodes")
    return Html(
        tag("label", "Show ", choice, note)
        + tag("div", whole, class_="tall")
        + sections.windows(result)
    )


def _state(result: Result, progress: str) -> Html:
    status, reviewer, time, reason = result._labels.review if result._labels else ("",) * 4
    about = ", ".join(filter(None, (reviewer, time and time[:16].replace("T", " "), reason)))
    return tag("span", tag("strong", status), f" ({about})" * bool(about), f" · {progress}")


def _parts(strips: Strips, progress: str) -> dict[str, Html]:
    parts = page_parts(strips, _episodes(strips.result), follows=True)
    if not strips.is_all_held:
        parts["median_note"] = Html("In a long recording, marks are corrected on the paper below.")
    return parts | {"state": _state(strips.result, progress)}


def prepare(strips: Strips) -> None:
    """Do the slow parts of `review_page`, which the strips and their result then keep."""
    _ = strips.packed, strips.noise, strips.result.features


def review_page(strips: Strips, place: Place) -> str:
    """The report of a recording, on which each change is saved."""
    parts, is_long = _parts(strips, place.progress), strips.record.duration > _LONG_S
    links = [
        tag("a", "Beat groups", href="groups"),
        *[tag("a", "Summary", href="summary")] * is_long,
    ]
    controls = fill("review.html", state=parts["state"], revision=place.revision)
    nav = navigation("../", place.previous, place.next, *links, index_name="Worklist")
    classes = (
        tag("button", x, type="button", data_letter=x, title=f"Class {x}: {i}")
        for i, x in enumerate(CLASSES, 1)
    )
    return report_page(
        strips, place.name, "", parts, _STYLES, ("requests.js", "review.js"),
        nav=nav, controls=controls, beat_tools=Html("".join(classes)),
        more_keys=fill("review-keys.html"),
    )  # fmt: skip


def measured_again(strips: Strips, shown: Iterable[int], progress: str) -> dict[str, Any]:
    """What a page that holds the strips `shown` needs after a change."""
    beats = [strips.beat_facts(strip) for strip in shown]
    return {"parts": _parts(strips, progress), "data": measured_data(strips), "beats": beats}


def _beside(title: str, place: Place, main: Html, scripts: Sequence[str]) -> str:
    links = tag("nav", tag("a", "Back to the recording", href="./"), class_="pages")
    failure = tag("p", id="failure", role="alert", hidden="", data_revision=place.revision)
    heading = f"{title}: {place.name}"
    body = tag("header", tag("h1", heading), links, failure, class_="bar") + main
    return document(heading, Html(body), _PRINTED_STYLES, scripts)


def groups_page(strips: Strips, place: Place, groups: Sequence[Group]) -> str:
    """Each group's beats overlaid, with a button for each class."""
    cards = []
    for i, (letter, count, examples) in enumerate(groups):
        buttons = (
            tag(
                "button",
                x,
                type="button",
                data_group=i,
                data_letter=x,
                aria_pressed=str(x == letter).lower(),
            )
            for x in CLASSES
        )
        first = max(round(examples[0] - 2 * strips.record.fs), 0)
        link = tag("a", f"{count} beat{'s' * (count > 1)}", href=f"./#{first}")
        drawing, gain = drawings.overlaid_beats(strips.record, examples, strips.scale)
        scale = tag(
            "div", f"A box is {5 / gain:g} mV high." * strips.result._in_millivolts, class_="note"
        )
        cards.append(tag("div", drawing, scale, tag("p", link, *buttons, class_="group")))
    rest = strips.result.summary["beats"] - sum(group.size for group in groups)
    note = "Beats of one shape and class. A button gives its class to the whole group."
    note += f" Another {rest} beats are in smaller groups." * bool(rest)
    main = tag("main", tag("p", note, class_="note"), tag("div", *cards, class_="cards"))
    return _beside("Beat groups", place, main, ("requests.js", "groups.js"))


def summary_page(strips: Strips, place: Place) -> str:
    """The summary of a long recording, to print."""
    state = tag("p", "Review: ", _state(strips.result, place.progress), class_="state")
    return _beside("Holter summary", place, Html(state + holter.holter_summary(strips)), ())
