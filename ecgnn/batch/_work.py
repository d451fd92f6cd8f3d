"""What a worker does with one recording."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from ecgnn.basics.summary_text import Notice
from ecgnn.errors import InputError
from ecgnn.io.readers.channels import Hints
from ecgnn.io.readers.dispatch import read_with
from ecgnn.io.results.aecg import Study
from ecgnn.io.results.result_files import write_result
from ecgnn.io.writers.tables import write_arrays
from ecgnn.labels.files import ENDING, is_readers, waves_table
from ecgnn.pipeline.delineator import Delineator
from ecgnn.pipeline.results import plain
from ecgnn.result import _WINDOW_SECONDS, Result
from ecgnn.runtime.model import SHIPPED, model_file

Row = dict[str, Any]
# The formats that a batch offers beside those of `write_result`: two pages, and the embeddings.
PAGE, HOLTER, EMBEDDING = BATCH_FORMATS = ("html", "holter", "embedding")


@dataclass(frozen=True)
class Recipe:
    """How to build a `Delineator`. `model_sha256` tells a replaced model file from the old one."""

    method: str
    model: str | None
    model_sha256: str | None
    variant: str | None
    waves: bool
    precision: str | None
    species: str = "human"

    @classmethod
    def of(
        cls,
        method: str,
        model: Any,
        variant: str | None,
        waves: bool,
        precision: str | None,
        species: str = "human",
    ) -> "Recipe":
        is_shipped_name = model and not Path(model).exists() and (SHIPPED / model).is_dir()
        path = model_file(model) if is_shipped_name else Path(model).absolute() if model else None
        digest = hashlib.sha256(path.read_bytes()).hexdigest() if path and path.is_file() else None
        return cls(method, str(path) if path else None, digest, variant, waves, precision, species)


@dataclass(frozen=True)
class Settings:
    """Everything that decides a recording's outputs. `features` are the keys its row gets."""

    recipe: Recipe
    hints: Hints
    formats: tuple[str, ...] = ()
    window: float = _WINDOW_SECONDS
    features: tuple[str, ...] = ()
    labels: str | None = None  # their folder
    embeds: bool = False  # whether its row gets its embedding as the features
    dates: bool = False
    study: Study = Study()  # noqa: RUF009 (a tuple)


@dataclass(frozen=True, slots=True)
class Task:
    """One recording.

    `name` is what the table calls it, and its outputs start with `base`. `index` is its place in
    a file of several. Paths are plain strings, which a long list of tasks holds in little memory.
    """

    name: str
    path: str
    index: int | None = None
    base: str | None = None

    @property
    def source(self) -> str:
        """Where the recording is, whatever it is called."""
        return self.path if self.index is None else f"{self.path}#{self.index}"


@lru_cache(maxsize=4)
def delineator_for(recipe: Recipe) -> Delineator:
    """One per process and recipe."""
    return Delineator(
        recipe.method, recipe.model, variant=recipe.variant, waves=recipe.waves,
        precision=recipe.precision, species=recipe.species,
    )  # fmt: skip


def failure(task: Task, reason: str) -> Row:
    """The row of a recording that could not be measured."""
    return {"file": task.name, "error": reason}


def labels_file(task: Task, settings: Settings) -> Path | None:
    """The recording's labels in the run's folder or, if the run has none, those beside it."""
    path = Path(task.path if task.index is None else f"{task.path}#{task.name.rpartition('#')[2]}")
    return waves_table(path, Path(settings.labels) if settings.labels else None, task.name)


def measured(
    task: Task, settings: Settings, progress: Callable[[float], None] | None = None
) -> Result:
    """One recording's result, from its labels if the run has a folder of those."""
    record, table = read_with(task.path, settings.hints, task.index), labels_file(task, settings)
    if table and not settings.labels and is_readers(table):
        text = f"{table.name} lies beside the recording. Give --labels to measure from it."
        record.notes.append(str(Notice("labels_not_used", text)))
    labels = table if settings.labels else None
    delineator = delineator_for(settings.recipe)
    delineator = delineator._embedder if settings.embeds else delineator
    return delineator(record, progress=progress, labels=labels, dates=settings.dates)


def _write_embeddings(result: Result, task: Task, settings: Settings) -> Path:
    delineator, path = delineator_for(settings.recipe), Path(f"{task.base}.{EMBEDDING}.npz")
    labels = labels_file(task, settings) if settings.labels else None
    assert result._record is not None
    embed = partial(delineator.embed, result._record, labels=labels)
    arrays = {"recording": embed(), "beats": embed(per="beat"), "r_peak": result._beats["r_peak"]}
    return write_arrays(path, arrays | {"model_hash": result.provenance["model_hash"]})


def _write(result: Result, task: Task, settings: Settings) -> list[Path]:
    base, formats = str(task.base), [x for x in settings.formats if x not in BATCH_FORMATS]
    if "csv" in formats and is_readers(table := Path(base + ENDING)):
        raise InputError(
            f"{table} holds a reader's labels, and would be replaced. Choose another --out."
        )
    written = write_result(
        result, base, formats, window=settings.window, **settings.study._asdict()
    )
    if EMBEDDING in settings.formats:
        written.append(_write_embeddings(result, task, settings))
    if PAGE in settings.formats:
        from ecgnn.report import write_report

        written.append(write_report(result, f"{base}.{PAGE}"))
    if HOLTER in settings.formats:
        from ecgnn.report import write_holter_summary

        written.append(write_holter_summary(result, f"{base}.{HOLTER}.html"))
    return written


def process(task: Task, settings: Settings, progress: Callable[[float], None] | None = None) -> Row:
    """Delineate one recording, write its files, and return its row of the table."""
    try:
        result = measured(task, settings, progress)
        row = {
            "file": task.name,
            "error": None,
            "fs": result.fs,
            "seconds": round(result.n_samples / result.fs, 3),
            "leads": len(result.leads),
            **result.summary,
            "provenance": result.provenance,
            "outputs": [],
        }
        if settings.embeds and result._embedding is not None:
            row["features"] = [plain(value, 6) for value in result._embedding.tolist()]
        elif settings.features:
            row["features"] = [result.features[key] for key in settings.features]
        if task.base:
            row["outputs"] = [path.name for path in _write(result, task, settings)]
    except InputError as error:
        return failure(task, str(error).removeprefix(f"{task.path}: "))
    except Exception as error:  # one recording must not stop the others
        return failure(task, f"ecgnn failed on this file: {type(error).__name__}: {error}")
    return row


def process_all(tasks: list[Task], settings: Settings) -> list[Row]:
    """The rows of a group of tasks, which travel to a worker together."""
    return [process(task, settings) for task in tasks]
