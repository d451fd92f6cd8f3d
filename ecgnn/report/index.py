"""The index of many reports, with the doubtful recordings first."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from ecgnn.basics.files import write_text
from ecgnn.basics.summary_text import read_notices
from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import VF
from ecgnn.errors import InputError
from ecgnn.labels.files import ENDING
from ecgnn.labels.table import STATUSES, Review, flat_name
from ecgnn.report._html import Html, document, fill, number, tag
from ecgnn.report._sections import MEASURES, percent, uncertainty_key

INDEX_NAME = "index.html"
# The warnings that cast doubt on every number of a recording.
_DOUBTS = frozenset(
    {"no_beats", "check_rate", "unreadable", "low_snr", "low_confidence", "few_beats", "long_pause"}
)
_FIRST = (VF, "ventricular_run")  # these come before all else, in order
_NUMBERS = {
    "heart_rate_bpm": "Rate", "p_duration_ms": "P", "pr_ms": "PR", "qrs_ms": "QRS", "qt_ms": "QT",
    "qtc_ms": "QTc", "qrs_axis_deg": "Axis", "beats": "Beats", "ventricular_beats": "V beats",
}  # fmt: skip
_NAV = re.compile(r'<nav class="pages".*?</nav>', re.DOTALL)
_SIGNATURE = b'<meta name="generator" content="ecgnn">'


class Entry(NamedTuple):
    """One recording of the index: it has a report and a summary, or else an error.

    Parameters
    ----------
    name : str
        What the index calls it.
    report : Path, optional
        Its page.
    summary : dict, optional
        Its result's summary.
    error : str, optional
        Why it has no report.
    """

    name: str
    report: Path | None = None
    summary: dict[str, Any] | None = None
    error: str | None = None


def check_index_path(path: Path) -> None:
    """Refuse to replace a page that ecgnn did not write.

    Parameters
    ----------
    path : Path
        Where the index is to go.
    """
    if path.is_file() and _SIGNATURE not in path.read_bytes():
        raise InputError(f"{path} would be replaced, but is not ecgnn's. Choose another --out.")


def _warnings(entry: Entry) -> dict[str, str]:
    """The sentences of each warning code."""
    found: dict[str, str] = {}
    for code, sentence in read_notices((entry.summary or {}).get("warnings", ())):
        found[code] = f"{found.get(code, '')} {sentence}".strip()
    return found


def _gravity(entry: Entry) -> int:
    """A rank: ventricular rhythms, errors, the warnings that cast doubt, and then the others."""
    codes = _warnings(entry)
    first = 4 * (_FIRST[0] in codes) + 2 * (_FIRST[1] in codes) + bool(entry.error)
    return 10_000 * first + 100 * len(_DOUBTS & codes.keys()) + len(codes)


def _uncertainty(entry: Entry) -> float | None:
    """The largest uncertainty among the recording's intervals."""
    values = ((entry.summary or {}).get(uncertainty_key(key)) for key in MEASURES)
    return max((value for value in values if value is not None), default=None)


def by_gravity(entries: Iterable[Entry]) -> list[Entry]:
    """The entries in the order in which they should be read."""
    return sorted(entries, key=lambda e: (-_gravity(e), -(_uncertainty(e) or 0), e.name))


def _link(page: Path, folder: Path) -> str:
    return quote(os.fsencode(Path(os.path.relpath(page, folder)).as_posix()))


def navigation(
    index: str, previous: str | None, following: str | None, *more: Html, index_name: str = "Index",
    **facts: str | None,
) -> Html:  # fmt: skip
    """A page's links to the list and to its neighbours there."""
    places = {
        "index": (index_name, index),
        "previous": ("‹ Previous", previous),
        "next": ("Next ›", following),
    }
    links = (tag("a", text, href=href, id=key) for key, (text, href) in places.items() if href)
    return tag("nav", *links, *more, class_="pages", **facts)


def link_pages(entries: Iterable[Entry], index: Path) -> None:
    """Link each report to the index and its neighbours, and tell those of one name apart."""
    ordered = [(entry.name, entry.report) for entry in by_gravity(entries) if entry.report]
    uses, pages = (
        Counter(page.name.casefold() for _, page in ordered),
        [None, *(x for _, x in ordered), None],
    )
    for i, (name, page) in enumerate(ordered):
        before, after = (_link(x, page.parent) if x else None for x in (pages[i], pages[i + 2]))
        flat = flat_name(Path(os.path.relpath(page, index.parent))).removesuffix(".html")
        twice = uses[page.name.casefold()] > 1
        nav = navigation(
            _link(index, page.parent), before, after, data_name=name if twice else None,
            data_labels=flat + ENDING if twice else None,
        )  # fmt: skip
        with suppress(FileNotFoundError):  # a page of an earlier run may have been deleted
            text = page.read_text("utf-8")
            if (linked := _NAV.sub(nav.replace("\\", r"\\"), text, 1)) != text:
                write_text(page, linked)


def _row(entry: Entry, folder: Path, with_review: bool) -> Html:
    summary, name = entry.summary or {}, tag("span", entry.name)
    if entry.report:
        name = tag("a", entry.name, href=_link(entry.report, folder))
    remarks = [
        tag("span", code, title=sentence, class_="doubt" if code in (*_FIRST, *_DOUBTS) else None)
        for code, sentence in _warnings(entry).items()
    ]
    if entry.error:
        remarks = [tag("span", f"Error: {entry.error}", class_="doubt")]
    values = (_uncertainty(entry), *map(summary.get, _NUMBERS))
    burden = summary.get("af_burden")
    status = summary.get("review_status")
    rank = STATUSES.index(status) if status else None
    about = ", ".join(filter(None, map(summary.get, Review._fields[1:])))
    return tag(
        "tr",
        tag("th", name, scope="row"),
        tag("td", *remarks, class_="words", data_value=_gravity(entry)),
        *(tag("td", number(value), data_value=value) for value in values),
        tag("td", percent(burden), data_value=burden),
        *[tag("td", status or "", title=about or None, data_value=rank)] * with_review,
    )


def write_index(entries: Iterable[Entry], path: PathLike) -> Path:
    """Write the page that lists many reports by relative links, and sorts them by any column."""
    write_text(path, index_page(by_gravity(entries), Path(path).parent))
    return Path(path)


def index_page(
    ordered: Sequence[Entry], folder: Path, progress: str = "", first: str | None = None
) -> str:
    """The index or, with its `progress` and the link to the `first` one left, a worklist."""
    with_review = any("review_status" in (entry.summary or {}) for entry in ordered)
    names = ["Recording", "Warnings", "Uncertainty", *_NUMBERS.values(), "Fibrillation"]
    names += ["Review"] * with_review
    headings = (
        tag(
            "th",
            tag("button", name, type="button", class_="link"),
            scope="col",
            class_="words" if name == "Warnings" else None,
            aria_sort="descending" if name == "Warnings" else None,
        )
        for name in names
    )
    rows = (_row(entry, folder, with_review) for entry in ordered)
    failed = sum(bool(entry.error) for entry in ordered)
    source = "as corrected" if with_review and not progress else "as the model measured them"
    about = (
        f"{len(ordered) - failed} of {len(ordered)} recordings were measured. Those with "
        "ventricular rhythms come first, and then the most doubtful; click a heading to sort by "
        f"it. Intervals are in ms, {source}, and Uncertainty is the largest among a recording's "
        "intervals. Research software, not a medical device."
    )
    whole = tag("table", tag("thead", tag("tr", *headings)), tag("tbody", *rows))
    title = "Worklist" if progress else "ECG reports"
    go_on = [" · ", tag("a", "Go on", href=first, autofocus="")] * bool(first)
    state = tag("span", progress, *go_on, id="progress")
    body = fill("index.html", title=title, state=state, about=about, table=whole)
    return document(title, body, ("base.css", "index.css"), ("index.js",))
