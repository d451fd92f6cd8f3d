"""The report: one offline page on which a recording's marks are checked and corrected."""

import copy
import json
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn._files import write_text
from ecgnn._types import PathLike
from ecgnn._waves import BOUNDARIES, NO_BEAT, POINTS, WAVES
from ecgnn.dsp.stats import nanmedian
from ecgnn.errors import InputError
from ecgnn.io.readers.discover import RECORDING_EXTENSIONS
from ecgnn.io.writers.tables import as_text
from ecgnn.measure.intervals import INTERVALS, QT_CORRECTIONS, intervals_ms
from ecgnn.measure.summary import plain
from ecgnn.measure.typical import typical_intervals
from ecgnn.measure.windows import judged_columns
from ecgnn.record import Record
from ecgnn.report import _sections as sections
from ecgnn.report._html import Html, document, fill
from ecgnn.report._strips import (
    EPISODE_LEAD_IN_S,
    STRIP_S,
    Strips,
    episodes_by_rank,
    pack,
    plain_list,
)
from ecgnn.result import Result

_STYLES = ("base.css", "report.css", "sheet.css")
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
    start = int(np.fmax(marks["p_onset"] - _BEFORE_P_S * beat.fs, 0))
    stop = int(np.fmin(marks["t_offset"] + _AFTER_T_S * beat.fs, beat.n_samples))
    places = dict(zip(marks, plain_list(np.array([*marks.values()]) - start), strict=True))
    signal = beat.window(start, stop).astype(float) * scale
    stride = max(int(beat.fs // _MEDIAN_HZ), 1)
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


def _script_data(result: Result, strips: Strips, first_sample: int, labels_name: str) -> Html:
    """What the page's script knows, as JSON that no text within it can end or escape from."""
    has_dots = len(strips.packed) == strips.count and result.summary["beats"] <= _MOST_DOTS
    drawn = sorted(episodes_by_rank(result)[:_MOST_EPISODES])
    kind, start, end = (result._episodes[key][drawn] for key in ("kind", "start", "end"))
    kinds, kind_numbers = np.unique(kind, return_inverse=True)
    data = {
        "fs": result.fs,
        "samples": int(result.n_samples),
        "leads": result.leads,
        "leadCells": [as_text(lead) for lead in result.leads],
        "leadOrder": sections.lead_order(result.leads),
        "calibrated": result._in_millivolts,
        "labelsName": labels_name,
        "summary": result.summary,
        "leadValues": _lead_values(result),
        "isRegular": bool(strips.is_regular),
        "qtCorrections": QT_CORRECTIONS,
        "episodeNames": [sections.episode_name(name) for name in kinds],
        "episodes": np.column_stack([kind_numbers, start, end]).tolist(),
        "blockedP": result._spans("blocked_p").tolist(),
        "leadIn": EPISODE_LEAD_IN_S * result.fs,
        "trends": None if has_dots else _trends(result),
        "median": _median(result, strips.scale),
        "firstSample": first_sample,
        "stride": strips.stride,
        "stripLength": strips.length,
        "strips": list(strips.packed.values()),
    }
    text = json.dumps(data, separators=(",", ":"), allow_nan=False)
    return Html(text.replace("<", "\\u003c"))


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
    result, record = _with_record(result, record)
    strips = Strips(result, record, _display_scale(result, record))
    notable = {why: strip * strips.length for why, strip in strips.notable().items()}
    name = record.name or result.name
    title = f"ECG report: {name}" if name else "ECG report"
    labels_name = _labels_name(name, Path(path))
    body = fill(
        "report.html",
        title=title,
        about=sections.about(result),
        warnings=sections.warnings(result),
        intervals=sections.intervals(result),
        basis=sections.basis(result.summary),
        median_note=sections.median_note(result),
        rhythm=sections.rhythm(result.summary, notable),
        episodes=sections.episodes(result, strips.listed_episodes()),
        measurements=sections.measurements(result, record),
        data=_script_data(result, strips, notable.get("Typical", 0), labels_name),
    )
    write_text(path, document(title, body, _STYLES, _SCRIPTS))
    return Path(path)
