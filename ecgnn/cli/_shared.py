"""Options and output that several commands have."""

import io
import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Exit, Option

import ecgnn
from ecgnn.basics.summary_text import read_notices
from ecgnn.basics.terminal import note as note
from ecgnn.basics.terminal import print_table as print_table
from ecgnn.errors import InputError

if TYPE_CHECKING:
    from ecgnn.batch.runner import Run, Workers

Input = Annotated[Path, Argument(metavar="INPUT", help="A recording.")]
Inputs = Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings or folders.")]
Fs = Annotated[float | None, Option(help="Sampling rate in Hz, for a file that has none.")]
Units = Annotated[
    str | None, Option(help="mV, uV, V or counts, if the file says none or the wrong one.")
]
Leads = Annotated[str | None, Option(help="The channels to read, separated by commas.")]
Columns = Annotated[
    str | None,
    Option(help="Names for the columns of a file that has no header, separated by commas."),
]
Index = Annotated[int | None, Option(help="Which recording of a file that holds several, from 0.")]
Method = Annotated[str, Option(help="neural, mlp, threshold, template, gmf or gaussian.")]
Model = Annotated[Path | None, Option(help="small, or your own model, in place of the method's.")]
Variant = Annotated[str | None, Option(help="A form of the method, such as unsmoothed.")]
Precision = Annotated[
    str | None, Option(help="int8, or float32, which gives the same marks on every processor.")
]
Species = Annotated[str, Option(help="human, dog, rabbit or mouse.")]
Window = Annotated[
    float | None,
    Option(help="Seconds in each row of a long recording's window table; 300 by default."),
]
Labels = Annotated[
    Path | None, Option(help="A folder of corrected labels, which mirrors the inputs' tree.")
]
Start = Annotated[
    str | None, Option(help="When the recording began, as 08:30:00 or '2026-03-31 08:30:00'.")
]
Dates = Annotated[bool, Option("--dates", help="Show dates too. They can identify a patient.")]
Trial = Annotated[str | None, Option(help="The trial's name, for an aECG.")]
Jobs = Annotated[int, Option(help="Worker processes.")]
Cluster = Annotated[str | None, Option(help="A Dask scheduler's address.")]
Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Root = Annotated[Path | None, Option(help="The databases' folder; else $ECGNN_DATA, else ./data.")]
_LOG_EVERY_S = 5


def listed(text: str | None) -> list[str] | None:
    return None if text is None else [word.strip() for word in text.split(",") if word.strip()]


def read(
    source: Path,
    fs: float | None,
    units: str | None,
    leads: str | None,
    columns: str | None,
    index: int | None,
) -> "ecgnn.Record":
    """Read a recording as the options of a command describe it."""
    return ecgnn.read(source, fs, units, leads=listed(leads), columns=listed(columns), index=index)


def survive_narrow_encodings() -> None:
    """Print what the output's encoding lacks as escapes: Cyrillic in Windows's cp1252, say."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def print_json(content: Any) -> None:
    print(json.dumps(content, allow_nan=False))


def print_json_list(items: Iterable[Any]) -> None:
    """Print a JSON list without holding it in memory."""
    print("[", end="")
    for i, item in enumerate(items):
        print(", " * bool(i) + json.dumps(item, allow_nan=False), end="")
    print("]")


def _has_unused_labels(row: dict[str, Any]) -> bool:
    return any(notice.code == "labels_not_used" for notice in read_notices(row.get("warnings", ())))


def conclude(run: "Run", table: Path | None) -> None:
    """Say what a batch failed on, skipped and measured. Exits with 1 if a recording failed."""
    for row in run.failed:
        note(f"Error: {row['file']}: {row['error']}")
    if run.skipped:
        note(run.skipped)
    if run.unlabelled:
        note(f"{run.unlabelled} of {len(run)} recordings have no labels, and are unreviewed.")
    elif unused := sum(_has_unused_labels(row) for row in run):
        note(f"{unused} of {len(run)} recordings have labels beside them; see --labels.")
    where = f" See {table}." if table else ""
    note(f"Measured {len(run) - len(run.failed)} of {len(run)} recordings.{where}")
    if run.failed:
        raise Exit(1)


def keep_input(source: Path, target: Path) -> None:
    """Refuse an output that is the input, or a part of it."""
    wfdb = {"", ".hea", ".dat", ".mat"}
    same_record = {source.suffix, target.suffix} <= wfdb and source.resolve().with_suffix(
        ""
    ) == target.resolve().with_suffix("")
    if same_record or source.resolve() == target.resolve():
        raise InputError(f"{target} would replace the input. Choose another --out.")


@contextmanager
def progress(description: str) -> Iterator[Callable[[float], None]]:
    """Yields a function to call with the share done: a bar on a terminal, else a line at times."""
    if not sys.stderr.isatty():
        last = time.monotonic()

        def log(share: float) -> None:
            nonlocal last
            if time.monotonic() - last > _LOG_EVERY_S:
                last = time.monotonic()
                note(f"{description}: {share:.0%}")

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=1)
        yield lambda share: bar.update(task, completed=share)


@contextmanager
def batch(
    description: str,
    start: "Callable[[Workers], AbstractContextManager[Run]]",
    jobs: int,
    cluster: str | None,
) -> Iterator["Run"]:
    """Do a batch's work under a progress bar, and yield its finished run once the bar is gone."""
    from ecgnn.batch.runner import Workers

    with ExitStack() as stack:
        with progress(description) as report:
            run = stack.enter_context(start(Workers(jobs, cluster, report)))
        yield run


def tracker(description: str) -> Callable[[Sequence[Any]], Iterator[Any]]:
    def track(items: Sequence[Any]) -> Iterator[Any]:
        with progress(description) as report:
            for i, item in enumerate(items):
                report(i / len(items))
                yield item

    return track
