"""The resumable run behind ``ecgnn delineate``, ``features`` and ``embed``."""

import hashlib
import math
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from ecgnn.basics.clock import Start, given_start
from ecgnn.basics.types import PathLike
from ecgnn.batch._executors import in_processes, on_cluster
from ecgnn.batch._journal import JOURNAL_NAME, Journal
from ecgnn.batch._tables import check_table_path, write_feature_table, write_summary
from ecgnn.batch._tasks import find_inputs, named_tasks, with_outputs
from ecgnn.batch._work import BATCH_FORMATS, EMBEDDING, PAGE, process
from ecgnn.batch._work import Recipe as Recipe
from ecgnn.batch._work import Row as Row
from ecgnn.batch._work import Settings as Settings
from ecgnn.batch._work import Task as Task
from ecgnn.batch._work import delineator_for as delineator_for
from ecgnn.batch._work import labels_file as labels_file
from ecgnn.batch._work import measured as measured
from ecgnn.errors import InputError
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.discover import sidecars_of
from ecgnn.io.results.aecg import Study
from ecgnn.io.results.result_files import ENDINGS, check_formats
from ecgnn.result import _WINDOW_SECONDS

SUMMARY_NAME = "summary.csv"


@dataclass(frozen=True)
class Workers:
    """Where the work is done: in `jobs` processes, or on the Dask scheduler at `cluster`."""

    jobs: int = 1
    cluster: str | None = None
    progress: Callable[[float], None] | None = None

    def __post_init__(self) -> None:
        if self.jobs < 1:
            raise InputError(f"--jobs must be 1 or more, not {self.jobs}.")


def settings_for(
    given: Sequence[PathLike],
    recipe: Recipe,
    fs: float | None,
    units: str | None,
    leads: Sequence[str] | None,
    columns: Sequence[str] | None,
    *,
    index: int | None = None,
    formats: Sequence[str] = (),
    window: float | None = None,
    features: Sequence[str] = (),
    labels: PathLike | None = None,
    embeds: bool = False,
    start: Start | str | None = None,
    dates: bool = False,
    study: Sequence[str | None] = (),
) -> Settings:
    """A run's settings, checked. Among several files, one's own rate, units and start win."""
    several = len(given) != 1 or Path(given[0]).expanduser().is_dir()
    if index is not None and several:
        raise InputError("--index chooses a recording in one file. Name that file alone.")
    if window is not None and not 1 <= window < math.inf:
        raise InputError(f"--window must be 1 s or longer, not {window:g}.")
    folder = None if labels is None else os.path.abspath(os.path.expanduser(labels))
    if folder and not os.path.isdir(folder):
        raise InputError(f"--labels must be a folder of labels, and {labels} is none.")

    def fixed(names: Sequence[str] | None) -> tuple[str, ...] | None:
        return (names,) if isinstance(names, str) else None if names is None else tuple(names)

    hints = Hints(fs, units, fixed(leads), several, fixed(columns), index, start=given_start(start))
    formats = fixed(formats) or ()
    check_formats([name for name in formats if name not in BATCH_FORMATS])
    if any(study) and "aecg" not in formats:
        raise InputError("The trial, subject and time point go into an aECG. Add --format aecg.")
    seconds = float(window or _WINDOW_SECONDS)
    return Settings(
        recipe, hints, formats, seconds, tuple(features), folder, embeds, dates, Study(*study)
    )


def tasks_for(given: Sequence[PathLike], out: Path | None = None) -> list[Task]:
    """The recordings among files and folders, but for those in `out`."""
    return named_tasks(find_inputs(given, out), {})


class Run:
    """A run's rows, which are read back from its journal one at a time.

    Attributes
    ----------
    skipped : str
        A sentence on the files in the folders that are no recordings, or nothing.
    unlabelled : int
        The recordings for which the run's folder of labels has none.
    failed : list of dict
        The rows that have an error.
    """

    def __init__(self, tasks: list[Task], journal: Journal, skipped: str) -> None:
        self.tasks, self._journal, self.skipped = tasks, journal, skipped
        self.failed: list[Row] = []
        self.unlabelled = 0

    def __len__(self) -> int:
        return len(self.tasks)

    def __iter__(self) -> Iterator[Row]:
        return (self._journal.entry(task.name)["row"] for task in self.tasks)

    def all_rows(self) -> Iterator[Row]:
        """By name, with those that earlier runs finished, so that a later run loses no row."""
        failed_now = {row["file"] for row in self.failed}
        rows = (self._journal.entry(name)["row"] for name in sorted(self._journal))
        return (row for row in rows if not row["error"] or row["file"] in failed_now)

    def _finished_before(self, task: Task, stamp: str, model_hash: str) -> bool:
        if task.name not in self._journal:
            return False
        entry = self._journal.entry(task.name)
        row, folder = entry["row"], os.path.dirname(task.base or "")
        # A cluster's worker may have had another model than this process has.
        return (
            entry["stamp"] == stamp
            and row.get("provenance", {}).get("model_hash") == model_hash
            and all(os.path.exists(os.path.join(folder, name)) for name in row["outputs"])
        )

    def _complete(self, settings: Settings, workers: Workers) -> None:
        """Do every task that an earlier run did not finish with the same model and settings."""
        provenance = delineator_for(settings.recipe)._provenance
        made_by = hashlib.sha256(repr((provenance, settings)).encode()).hexdigest()
        left, pending = [], {}
        for task in self.tasks:
            labels = labels_file(task, settings)
            stamp = _stamp(task, made_by, labels)
            self.unlabelled += bool(settings.labels and not labels)
            if not self._finished_before(task, stamp, provenance["model_hash"]):
                left.append(task)
                pending[task.name] = task.source, stamp

        def report(share_of_next: float = 0.0) -> None:
            if workers.progress:
                workers.progress((len(self) - len(pending) + share_of_next) / len(self))

        finished: Iterator[Row] = (process(task, settings, report) for task in left)
        if workers.cluster:
            finished = on_cluster(left, settings, workers.cluster)
        elif workers.jobs > 1 and len(left) > 1:
            finished = in_processes(left, settings, workers.jobs)
        for row in finished:
            self._journal.add(row, *pending.pop(row["file"]))
            if row["error"]:
                self.failed.append(row)
            report()
        self.failed.sort(key=lambda row: row["file"])


def _stamp(task: Task, made_by: str, labels: Path | None) -> str:
    """Changes when the recording, its labels, the model or the settings do."""
    states: list[object] = []
    if labels:
        with suppress(OSError):
            states.append(hashlib.sha256(labels.read_bytes()).digest())
    for file in (Path(task.path), *sidecars_of(Path(task.path))):
        try:
            state = os.stat(file)
        except OSError:
            continue
        states.append((state.st_size, state.st_mtime_ns))
    place = task.source, task.base and os.path.basename(task.base)
    return hashlib.sha256(repr((made_by, states, place)).encode()).hexdigest()[:20]


def _prepare(out: Path, tasks: list[Task], settings: Settings, journal: Journal) -> None:
    """Refuse to replace files that ecgnn did not write, and clear away a killed run's scraps."""
    if not out.is_dir():
        return
    # Once a run has begun here, what looks like a result is one; unless it wrote only reports,
    # which may stand beside the recordings and their labels.
    ours = journal.exists and journal.extensions != {PAGE}
    endings = [] if ours else [end for name in settings.formats for end in ENDINGS.get(name, ())]
    summary = [] if journal.exists else [str(out / SUMMARY_NAME)]
    outputs = (f"{task.base}{ending}" for task in tasks for ending in endings)
    if foreign := next(filter(os.path.exists, chain(summary, outputs)), None):
        raise InputError(f"{foreign} would be replaced, but is not ecgnn's. Choose another --out.")
    folders = {(os.path.dirname(t.base or ""), os.path.dirname(t.path)) for t in tasks}
    beside_recordings = any(Path(to) == Path(source) for to, source in folders)
    if "aecg" in settings.formats and beside_recordings:
        raise InputError("An aECG would pass for one more recording. Choose another --out.")
    if "wfdb" in settings.formats and beside_recordings:
        raise InputError(
            "WFDB annotations could replace the recordings' own. Choose another --out."
        )
    for folder in {to for to, _ in folders}:
        for scrap in Path(folder).glob(".partial-*"):
            shutil.rmtree(scrap) if scrap.is_dir() else scrap.unlink(missing_ok=True)


@contextmanager
def delineation(
    given: Sequence[PathLike], out: PathLike | None, settings: Settings, workers: Workers
) -> Iterator[Run]:
    """Delineate files and folders; with `out`, write each one's files and the summary there."""
    folder = None if out is None else Path(os.path.abspath(out))
    inputs = find_inputs(given, folder)
    delineator = delineator_for(settings.recipe)  # a wrong model is one error, not one per file
    if EMBEDDING in settings.formats:
        delineator._embedding_names()
    with closing(Journal(folder and folder / JOURNAL_NAME)) as journal:
        if folder and len(inputs.files) > 1:
            summary = str(folder / SUMMARY_NAME)
            inputs.files = [path for path in inputs.files if path != summary]
        tasks = named_tasks(inputs, journal.names, settings.hints.index)
        if folder:
            tasks = with_outputs(tasks, folder, journal.names)
            _prepare(folder, tasks, settings, journal)
        journal.begin()
        run = Run(tasks, journal, inputs.skipped)
        run._complete(settings, workers)
        if folder:
            write_summary(folder / SUMMARY_NAME, run.all_rows(), delineator._predicted_names())
        yield run


@contextmanager
def feature_extraction(
    given: Sequence[PathLike], out: PathLike, settings: Settings, workers: Workers
) -> Iterator[Run]:
    """Write a table with a row for each recording: its embedding, or features and predictions."""
    table = check_table_path(out)
    inputs = find_inputs(given, None)
    if table.exists() and any(Path(path).resolve() == table.resolve() for path in inputs.files):
        raise InputError(f"{table} would replace an input. Choose another --out.")
    delineator = delineator_for(settings.recipe)
    columns = [*settings.features, *delineator._predicted_names()]
    columns = delineator._embedding_names() if settings.embeds else columns
    with closing(Journal(table.with_name(f".{table.name}{JOURNAL_NAME}"))) as journal:
        journal.begin()
        run = Run(named_tasks(inputs, {}), journal, inputs.skipped)
        run._complete(settings, workers)
        write_feature_table(table, columns, run)
        yield run


@contextmanager
def survey_for_review(
    given: Sequence[PathLike], labels: PathLike, settings: Settings, workers: Workers
) -> Iterator[Run]:
    """Measure without labels, to order a worklist. Each task's `base` is that of its labels."""
    inputs, folder = find_inputs(given, None), Path(labels)
    delineator_for(settings.recipe)
    with closing(Journal(folder / f".worklist{JOURNAL_NAME}")) as journal:
        journal.begin()
        tasks = named_tasks(inputs, {}, settings.hints.index)
        run = Run(tasks, journal, inputs.skipped)
        run._complete(settings, workers)
        run.tasks = with_outputs(tasks, folder, {})
        yield run
