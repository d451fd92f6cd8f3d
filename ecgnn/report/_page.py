"""The report: one offline page on which a recording's marks are checked and corrected."""

import copy
import json
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import write_text
from ecgnn.basics.species import HUMAN, Species
from ecgnn.basics.types import PathLike
from ecgnn.basics.waves import BOUNDARIES, NO_BEAT, POINTS, WAVES
from ecgnn.core.intervals import (
    INTERVALS,
    QT_CORRECTIONS,
    intervals_ms,
    is_resting,
    typical_intervals,
)
from ecgnn.core.stats import nanmedian
from ecgnn.errors import InputError
from ecgnn.io.readers.discover import RECORDING_EXTENSIONS
from ecgnn.io.writers.tables import as_text
from ecgnn.labels.table import HEADER, LABELS_FORMAT, SAME_SIGNAL, STRIP_S, fingerprint, numbered
from ecgnn.measure.windows import judged_columns
from ecgnn.pipeline.results import plain
from ecgnn.record import Record
from ecgnn.report import _sections as sections
from ecgnn.report._html import Html, document, fill, tag
from ecgnn.report._strips import (
    EPISODE_LEAD_IN_S,
    Strips,
    episodes_by_rank,
    pack,
    plain_list,
)
from ecgnn.result import Result

STYLES = ("base.css", "report.css", "sheet.css")
_SCRIPTS = (
    "draw.js", "recording.js", "marks.js", "edits.js", "intervals.js", "labels.js", "editor.js",
    "median.js", "calipers.js", "paper.js", "trends.js", "sheet.js", "report.js",
)  # fmt: skip
_TRENDS = ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms")
_TREND_POINTS = 600
_MOST_DOTS = 3000  # a recording with more beats gets lines for its trends
_MOST_EPISODES = 20_000  # that are drawn
_TALLEST_MV = 1.5  # how tall a signal that is not in millivolts is drawn
_MEDIAN_HZ, _MEDIAN_STEP_MV = 1000, 0.001  # the detail in which the median beat is drawn
_BEFORE_P_S, _AFTER_T_S = 0.15, 0.25  # of the median beat that are shown


def _with_record(result: Result, record: Record | None) -> tuple[Result, Record]:
    """The result, able to compute its median beat, and its recording."""
    record = record or result._record
    if record is None:
        raise InputError("A report needs the recording: write_report(result, path, record).")
    if (record.n_samples, record.fs, record.leads) != (result.n_samples, result.fs, result.leads):
        raise InputError(
            "A report needs the result's own recording, but this one differs in its length, rate "
            "or leads. Read it with the options that it was delineated with."
        )
    if record is not result._record:
        result = copy.copy(result)
        result._record = record
        vars(result).pop("_slowed", None)
    return result, record


def _display_scale(result: Result, record: Record) -> float:
    """1 for millivolts. Any other signal is scaled to the height of a usual ECG."""
    if result._in_millivolts:
        return 1.0
    signal = (result.median_beat or record).window(0, round(6 * STRIP_S * record.fs)).astype(float)
    tallest = np.abs(np.nan_to_num(signal - nanmedian(signal.T))).max()
    return _TALLEST_MV / tallest if tallest > 0 else 1.0


def _median(result: Result, scale: float) -> str | None:
    beat = result.median_beat
    if beat is None:
        return None
    marks = beat._exact_marks
    slowed_fs = beat.fs / result._species.slowing
    start = int(np.fmax(marks["p_onset"] - _BEFORE_P_S * slowed_fs, 0))
    stop = int(np.fmin(marks["t_offset"] + _AFTER_T_S * slowed_fs, beat.n_samples))
    places = dict(zip(marks, plain_list(np.array([*marks.values()]) - start), strict=True))
    signal = beat.window(start, stop).astype(float) * scale
    stride = max(int(slowed_fs // _MEDIAN_HZ), 1)
    facts = {"marks": places, "length": len(signal), "stride": stride}
    return pack(facts, signal[::stride], _MEDIAN_STEP_MV)


def _trends(result: Result) -> dict[str, Any]:
    seconds = STRIP_S * np.ceil(result.n_samples / result.fs / _TREND_POINTS / STRIP_S)
    columns = result._window_columns(seconds)
    lines = {key: plain_list(np.round(columns[key], 1)) for key in _TRENDS}
    return {"length": seconds * result.fs, **lines}


def _lead_values(result: Result) -> list[dict[str, float | None]]:
    """Each lead's typical intervals from its own marks, but none that the summary withholds."""
    columns, values = judged_columns(result), []
    for lead in range(len(result.leads)):
        own = result._waves[(result._waves.lead == lead) & (result._waves.beat != NO_BEAT)]
        ends = np.full((len(columns["r_peak"]), len(WAVES), 2), np.nan)
        ends[own.beat, own.wave] = np.column_stack([own.onset, own.offset])
        points = ends.reshape(-1, len(BOUNDARIES))[:, [BOUNDARIES.index(x) for x in POINTS]]
        typical = typical_intervals(columns | intervals_ms(points, result.fs), result._thresholds)
        medians = zip(INTERVALS, typical.medians, strict=True)
        values.append({key: result.summary[key] and plain(ms) for key, ms in medians})
    return values


def _labels_name(name: str, page: Path) -> str:
    """What the saved labels are called, so that they are found beside the recording."""
    # Where two recordings differ only in their extension, a batch keeps it in each page's name.
    stem, extension = os.path.splitext(page.stem)
    if not name or (stem == name and extension.lower() in RECORDING_EXTENSIONS):
        name = page.stem
    return re.sub(r"[/\\]", "_", name) + ".waves.csv"


def strips_of(result: Result, record: Record | None = None, on_demand: bool = False) -> Strips:
    """A result, ready to be drawn."""
    result, record = _with_record(result, record)
    return Strips(result, record, _display_scale(result, record), on_demand)


def measured_data(strips: Strips) -> dict[str, Any]:
    """What the page's script knows of the result, beside the strips."""
    result = strips.result
    has_dots = strips.is_all_held and result.summary["beats"] <= _MOST_DOTS
    drawn = sorted(episodes_by_rank(result)[:_MOST_EPISODES])
    kind, start, end = (result._episodes[key][drawn] for key in ("kind", "start", "end"))
    kinds, kind_numbers = np.unique(kind, return_inverse=True)
    return {
        "summary": result.summary,
        "leadValues": _lead_values(result),
        # A result of an earlier release has no RR of its own for QT.
        "qtcFollowsRate": is_resting(result.n_samples, result.fs / result._species.slowing)
        or "qt_rr_ms" not in result.summary,
        "episodeNames": [sections.episode_name(name) for name in kinds],
        "episodes": np.column_stack([kind_numbers, start, end]).tolist(),
        "trends": None if has_dots else _trends(result),
        "median": _median(result, strips.scale),
    }


def _kept_labels(strips: Strips) -> list[list[Any]]:
    """The lines of the result's labels that an offline page cannot show, and must not lose."""
    labels = strips.result._labels
    if not labels or strips.on_demand or labels.covered is None:
        return []
    held = list(strips.packed)
    rows = labels.rows[~np.isin(labels.strips_of(labels.rows), held)]
    rest = replace(
        labels, rows=numbered(rows, labels.fs), covered=np.setdiff1d(labels.covered, held)
    )
    return [
        ["" if x is None else str(as_text(x)) for x in line]
        for line in rest.cells(strips.result.leads)
    ]


def _qt_corrections(species: Species) -> dict[str, Any]:
    if species == HUMAN:
        return QT_CORRECTIONS
    return {"qtc_ms": (0, species.qtc_per_second, 0)} if species.qtc_name else {}


def _script_data(strips: Strips, labels_name: str) -> Html:
    """What the page's script knows, as JSON that no text within it can end or escape from."""
    result, clock = strips.result, strips.result._clock
    data = {
        "fs": result.fs,
        "samples": int(result.n_samples),
        "clock": result.start and {"offset": clock.offset, "date": clock.date_of(1)},
        "leads": result.leads,
        "leadCells": [as_text(lead) for lead in result.leads],
        "leadOrder": sections.lead_order(result.leads),
        "calibrated": result._in_millivolts,
        "labels": {
            "name": labels_name, "header": HEADER, "format": LABELS_FORMAT,
            "signal": fingerprint(strips.record), "sameSignal": SAME_SIGNAL,
            "kept": _kept_labels(strips),
        },
        **measured_data(strips),
        "qtCorrections": _qt_corrections(result._species),
        "slowing": result._species.slowing,
        "blockedP": result._spans("blocked_p").tolist(),
        "leadIn": EPISODE_LEAD_IN_S * result.fs,
        "firstSample": strips.notable().get("Typical", 0) * strips.length,
        "stride": strips.stride,
        "stripLength": strips.length,
        "onDemand": strips.on_demand,
        "isAllHeld": strips.is_all_held,
        "strips": list(strips.packed.values()),
    }  # fmt: skip
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return Html(text.replace("<", "\\u003c"))


def page_parts(strips: Strips, episodes: Html, follows: bool) -> dict[str, Html]:
    """The parts of the page that say what was measured. With a server, each `follows` a change."""
    result = strips.result
    notable = {why: strip * strips.length for why, strip in strips.notable().items()}
    return {
        "warnings": sections.warnings(result),
        "intervals": sections.intervals(result),
        "median_note": tag("span", sections.median_note(result)),
        "rhythm": sections.rhythm(result.summary, notable),
        "episodes": episodes,
        "measurements": sections.measurements(result, strips.noise, follows),
    }


def report_page(
    strips: Strips,
    name: str,
    labels_name: str,
    parts: dict[str, Html],
    styles: Sequence[str] = STYLES,
    more_scripts: Sequence[str] = (),
    **around: Html,
) -> str:
    """The whole page. `around` has other links, controls and keys than those of an offline one."""
    title = f"ECG report: {name}" if name else "ECG report"
    offline = {
        "nav": tag("nav", class_="pages"), "controls": fill("offline.html"), "beat_tools": "",
        "more_keys": "",
    }  # fmt: skip
    body = fill(
        "report.html",
        title=title,
        about=sections.about(strips.result),
        basis=sections.basis(strips.result.summary),
        data=_script_data(strips, labels_name),
        **(parts | offline | around),
    )
    return document(title, body, styles, (*_SCRIPTS, *more_scripts))


def write_report(result: Result, path: PathLike, record: Record | None = None) -> Path:
    """Write one offline HTML page on which the marks can be checked, corrected and saved.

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
        The file. It holds the signal, or strips of a long one, and stays below 10 MB.

    Examples
    --------
    >>> import ecgnn, tempfile
    >>> result = ecgnn.delineate(ecgnn.simulate(seconds=10, seed=1).record)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_report(result, f"{folder}/ecg.html").name
    'ecg.html'
    """
    strips = strips_of(result, record)
    name = strips.record.name or result.name
    parts = page_parts(strips, sections.episodes(strips.result, strips.listed_episodes()), False)
    write_text(path, report_page(strips, name, _labels_name(name, Path(path)), parts))
    return Path(path)
