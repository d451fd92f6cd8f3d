"""The index of many reports, with the doubtful recordings first."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from ecgnn._files import write_text
from ecgnn._notices import read_notices
from ecgnn._types import PathLike
from ecgnn._waves import VF
from ecgnn.errors import InputError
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


def _row(entry: Entry, folder: Path) -> Html:
    summary, name = entry.summary or {}, tag("span", entry.name)
    if entry.report:
        relative = Path(os.path.relpath(entry.report, folder)).as_posix()
        name = tag("a", entry.name, href=quote(os.fsencode(relative)))
    remarks = [
        tag("span", code, title=sentence, class_="doubt" if code in (*_FIRST, *_DOUBTS) else None)
        for code, sentence in _warnings(entry).items()
    ]
    if entry.error:
        remarks = [tag("span", f"Error: {entry.error}", class_="doubt")]
    values = (_uncertainty(entry), *map(summary.get, _NUMBERS))
    burden = summary.get("af_burden")
    return tag(
        "tr",
        tag("th", name, scope="row"),
        tag("td", *remarks, class_="words", data_value=_gravity(entry)),
        *(tag("td", number(value), data_value=value) for value in values),
        tag("td", percent(burden), data_value=burden),
    )


def write_index(entries: Iterable[Entry], path: PathLike) -> Path:
    """Write the page that lists many reports, and sorts them by any column.

    Parameters
    ----------
    entries : iterable of Entry
        The recordings.
    path : path
        The file to write. It links to the reports by relative paths.

    Returns
    -------
    Path
        The file.
    """
    ordered = sorted(entries, key=lambda e: (-_gravity(e), -(_uncertainty(e) or 0), e.name))
    names = ("Recording", "Warnings", "Uncertainty", *_NUMBERS.values(), "Fibrillation")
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
    rows = (_row(entry, Path(path).parent) for entry in ordered)
    failed = sum(bool(entry.error) for entry in ordered)
    about = (
        f"{len(ordered) - failed} of {len(ordered)} recordings were measured. Those with "
        "ventricular rhythms come first, and then the most doubtful; click a heading to sort by "
        "it. Intervals are in ms, as the model measured "
        "them, and Uncertainty is the largest among a recording's intervals. Research software, "
        "not a medical device."
    )
    whole = tag("table", tag("thead", tag("tr", *headings)), tag("tbody", *rows))
    body = fill("index.html", about=about, table=whole)
    write_text(path, document("ECG reports", body, ("base.css", "index.css"), ("index.js",)))
    return Path(path)
