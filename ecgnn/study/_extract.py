"""From Holters and a table of times to extracts and their table."""

import logging
import math
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecgnn.basics.clock import Clock, Start, later, of_day
from ecgnn.basics.leads import normalise_names
from ecgnn.basics.types import PathLike
from ecgnn.batch.runner import (
    Recipe,
    Settings,
    Task,
    delineator_for,
    measured,
    settings_for,
    tasks_for,
)
from ecgnn.errors import InputError
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.dispatch import read_with
from ecgnn.io.results.aecg import Study, write_aecg
from ecgnn.io.writers.signal_files import wfdb_name, write_record
from ecgnn.io.writers.tables import write_csv
from ecgnn.labels.files import base_name
from ecgnn.measure.qt_rr import HYSTERESIS_S, Line
from ecgnn.record import Record
from ecgnn.result import Result
from ecgnn.study import _rows
from ecgnn.study._hysteresis import baseline_line, hysteresis_rr
from ecgnn.study._strips import STEADY_S, STRIP_S, choose
from ecgnn.study._times import TimePoint, read_times

if TYPE_CHECKING:
    from pandas import DataFrame

TABLE_NAME = "extracts.csv"
_ENDINGS = {"wfdb": ".hea", "aecg": ".xml"}
_LONGEST_WINDOW_S = 3600
_AFTER_S = 3  # read after the window, so that its last beats are classed as any other
_DOUBTS = (
    "low_confidence", "low_snr", "unreadable", "gaps", "few_beats", "second_shape", "check_rate",
    "clipped_lead",
)  # fmt: skip
_log = logging.getLogger("ecgnn")


def _part(record: Record, start_s: float, seconds: float) -> Record:
    first = round(start_s * record.fs)
    signal = record.window(first, first + round(seconds * record.fs))
    units = "mV" if record.calibrated else "counts"
    return Record(
        signal, record.fs, record.leads, units, start=later(record.start, first / record.fs)
    )


def _is_sound(result: Result) -> bool:
    """Whether a strip, read alone, gives a QT with no doubt and from normal beats alone."""
    summary = result.summary
    is_normal = summary["normal_beats"] == summary["beats"] and not summary["af_burden"]
    return summary["qt_ms"] is not None and is_normal and not result._warns(*_DOUBTS)


@dataclass
class _Run:
    tasks: dict[str, Task]
    settings: Settings
    out: Path
    replicates: int
    window_s: float
    hysteresis_s: float
    lines: dict[str, Line] = field(default_factory=dict)  # of the baselines that are fitted

    def record(self, name: str, start: Start | None = None) -> Record:
        record = read_with(self.tasks[name].path, self.settings.hints, self.tasks[name].index)
        record.start = record.start if start is None else start
        return record

    def delineate(self, record: Record) -> Result:
        return delineator_for(self.settings.recipe)(record)

    def line_of(self, baseline: str) -> Line:
        if baseline and baseline not in self.lines:
            result = self.delineate(self.record(baseline))
            self.lines[baseline] = baseline_line(result, self.hysteresis_s)
            if math.isnan(self.lines[baseline].slope):
                _log.warning(_rows.no_slope(baseline).sentence)
        return self.lines.get(baseline, Line())

    def written(self, strip: Record, name: str, point: TimePoint) -> tuple[str, Result]:
        """The extract's first file, and its result from that file and from any labels."""
        formats, dates = self.settings.formats, self.settings.dates
        paths = {kind: self.out / f"{name}{_ENDINGS[kind]}" for kind in _ENDINGS if kind in formats}
        study = Study(*(point.cells[key] or None for key in Study._fields))
        first = next(iter(paths.values()))
        if "wfdb" in paths:
            write_record(strip, first, dates=dates)
        else:
            write_aecg(delineator_for(self.settings.recipe)(strip, dates=dates), first, study)
        result = measured(Task(first.name, str(first)), replace(self.settings, hints=Hints()))
        if "aecg" in paths:
            write_aecg(result, paths["aecg"], study)
        return first.name, result

    def rows(self, point: TimePoint, record: Record, taken: list[float]) -> Iterator[_rows.Row]:
        """A time point's. `taken` has the starts of the recording's extracts so far, and grows."""
        nominal, clock = point.seconds_into(record, self.window_s), Clock(record.start)
        naming = _rows.naming(point, clock, nominal, self.settings.dates)
        starts = nominal - STRIP_S - np.arange(int(self.window_s) - STRIP_S + 1)[::-1]
        starts = starts[(starts >= 0) & (starts + STRIP_S <= record.duration)]
        if not len(starts):
            undated = Clock(record.start and of_day(record.start))
            ends = " to ".join(map(undated.text, (0, record.duration)))
            yield naming | {"reason": "outside_recording", "why": f"It was recorded from {ends}."}
            return
        history_s = max(STEADY_S + STRIP_S, 2 * self.hysteresis_s)
        origin = round(max(starts[0] - history_s, 0) * record.fs) / record.fs
        part = _part(record, origin, starts[-1] + STRIP_S + _AFTER_S - origin)
        around = self.delineate(part)
        is_sound = cache(lambda at: _is_sound(self.delineate(_part(part, at, STRIP_S))))
        earlier = [at - origin for at in taken]
        choice = choose(around, part, starts - origin, self.replicates, earlier, is_sound)
        rr_ms, seconds = hysteresis_rr(around, self.hysteresis_s), around._beats["r_peak"] / part.fs
        for replicate, (strip, why) in enumerate(choice.strips, 1):
            taken.append(at := origin + strip.start_s)
            name = wfdb_name(f"{_stem(point)}-{replicate}")
            file, result = self.written(_part(part, strip.start_s, STRIP_S), name, point)
            own = (seconds >= strip.start_s) & (seconds < strip.start_s + STRIP_S)
            line = self.line_of(point.cells["baseline_file"])
            row: _rows.Row = {
                "replicate": replicate,
                "extract": file,
                "why": why,
                "start_s": round(at, 3),
            }
            row["time"] = clock.day_and_time(at)[1]
            yield naming | row | _rows.measures(result, point, rr_ms[own].mean(), line)
        if len(choice.strips) < self.replicates:
            yield naming | {"reason": choice.reason, "why": choice.sentence}


def _stem(point: TimePoint) -> str:
    """What the files of its extracts start with."""
    day = f"-day{point.day}" if point.day else ""
    stem = f"{base_name(point.cells['file'])}{day}-{point.cells['timepoint']}"
    return re.sub(r"[/ .]", "_", stem)


def _check_table(run: _Run, by_file: dict[str, list[TimePoint]]) -> None:
    """Find every fault of the table before anything is written."""
    stems: dict[str, TimePoint] = {}
    for name, points in by_file.items():
        record = run.record(name, points[0].start)
        for point in points:
            point.seconds_into(record, run.window_s)
            if (first := stems.setdefault(_stem(point).casefold(), point)) is not point:
                raise point.fault(f"it has the file and the time point of {first.where} again.")
            if lead := point.cells["tangent_lead"]:
                (point.cells["tangent_lead"],) = normalise_names([lead])
                if point.cells["tangent_lead"] not in record.leads:
                    raise point.fault(f"{name} has no lead {lead}, only {', '.join(record.leads)}.")


def _check_options(run: _Run) -> None:
    if (
        not STRIP_S <= run.window_s <= _LONGEST_WINDOW_S
        or not 1 <= run.replicates <= run.window_s / STRIP_S
    ):
        raise InputError(
            f"The window must be from {STRIP_S} to {_LONGEST_WINDOW_S} s, and hold 1 or more "
            f"replicates of {STRIP_S} s. It is {run.window_s:g} s, for {run.replicates}."
        )
    if not (formats := run.settings.formats) or not set(formats) <= set(_ENDINGS):
        raise InputError(f"Extracts are written as wfdb or aecg, not as {', '.join(formats)!r}.")
    folders = {Path(task.path).parent.resolve() for task in run.tasks.values()}
    if run.out.resolve() in folders:
        raise InputError(
            f"{run.out} holds the recordings. Give the extracts a folder of their own."
        )
    table = run.out / TABLE_NAME
    if table.exists() and b"replicate" not in table.read_bytes().partition(b"\n")[0]:
        raise InputError(f"{table} would be replaced, but is not ecgnn's. Choose another --out.")


def _time_points(
    at: PathLike, tasks: dict[str, Task], baseline: PathLike | None, defaults: dict[str, str | None]
) -> list[TimePoint]:
    """The table's rows, with the options in place of its empty cells."""
    points = read_times(Path(at), tasks)
    if baseline:
        if len({point.cells["subject"] for point in points}) > 1:
            raise InputError("--baseline is one subject's. Use a column `baseline_file` for more.")
        path = tasks_for([baseline])[0].path
        defaults = defaults | {"baseline_file": next(k for k, x in tasks.items() if x.path == path)}
    for point in points:
        point.cells |= {name: x for name, x in defaults.items() if x and not point.cells[name]}
    return points


def _all_rows(
    run: _Run, points: list[TimePoint], progress: Callable[[float], None] | None
) -> list[_rows.Row]:
    """In the table's order. Each recording is opened once for all its time points."""
    by_file: dict[str, list[TimePoint]] = {}
    for point in points:
        by_file.setdefault(point.cells["file"], []).append(point)
    _check_table(run, by_file)
    rows: dict[str, list[_rows.Row]] = {}
    for name, own in by_file.items():
        record, taken = run.record(name, own[0].start), list[float]()
        for point in own:
            rows[point.where] = list(run.rows(point, record, taken))
            if progress:
                progress(len(rows) / len(points))
    return [row for point in points for row in rows[point.where]]


def extract(
    inputs: Sequence[PathLike] | PathLike,
    at: PathLike,
    out: PathLike,
    *,
    replicates: int = 3,
    window: float = 300.0,
    formats: Sequence[str] = ("wfdb",),
    hysteresis: float = HYSTERESIS_S,
    baseline: PathLike | None = None,
    tangent_lead: str | None = None,
    trial: str | None = None,
    labels: PathLike | None = None,
    start: Start | str | None = None,
    dates: bool = False,
    fs: float | None = None,
    units: str | None = None,
    leads: Sequence[str] | None = None,
    model: PathLike | None = None,
    precision: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> "DataFrame":
    """Take replicate ECGs of 10 s from Holters at set times, as ``ecgnn extract`` does.

    docs/qt-study.md describes the choice of the strips, and both tables.

    Parameters
    ----------
    inputs : path or sequence of paths
        The recordings, or their folders.
    at : path
        A table with ``file``, ``timepoint`` and ``time``.
    out : path
        A folder for the extracts and for ``extracts.csv``.
    replicates : int
        The strips for each time point.
    window : float
        The seconds before each nominal time in which they are sought.
    formats : sequence of str
        Of the extracts: ``wfdb``, ``aecg`` or both.
    hysteresis : float
        The seconds in which QT makes 95% of its change after a change of rate.
    baseline : path, optional
        The recording on which the individual correction is fitted, for a table of one subject.
    tangent_lead, trial : str, optional
        For the rows that lack these columns.
    labels : path, optional
        The folder of a review of the extracts. The table then follows its corrections.
    start : datetime, time or str, optional
        When the recording began. Among several, it applies to those that do not say.
    dates : bool
        Write dates too, and not only times of day.
    fs, units, leads
        As for `ecgnn.read`.
    model, precision
        As for `ecgnn.Delineator`.
    progress : callable, optional
        Called with the share that is done, from 0 to 1.

    Returns
    -------
    DataFrame
        The table: a row for each extract, and one for each time point that lacks any.
    """
    import pandas as pd

    given = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
    recipe = Recipe.of("neural", model, None, False, precision)
    settings = settings_for(
        given, recipe, fs, units, leads, None, labels=labels, start=start, dates=dates
    )
    settings = replace(settings, formats=(formats,) if isinstance(formats, str) else tuple(formats))
    folder = Path(os.path.abspath(out))
    tasks = {task.name: task for task in tasks_for([*given, *filter(None, [baseline])], folder)}
    run = _Run(tasks, settings, folder, replicates, window, hysteresis)
    _check_options(run)
    points = _time_points(at, tasks, baseline, {"tangent_lead": tangent_lead, "trial": trial})
    rows = _all_rows(run, points, progress)
    header = _rows.header(points[0], dates, delineator_for(recipe)._predicted_names())
    write_csv(folder / TABLE_NAME, header, ([row.get(name) for name in header] for row in rows))
    return pd.DataFrame(rows, columns=header).astype({"replicate": "Int64"})
