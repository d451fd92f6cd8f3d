"""``report``: a page for each recording, and an index of many."""

from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ecgnn
from ecgnn.cli import _shared as shared
from ecgnn.errors import InputError

_FOLDER = Path("reports")


def report(
    inputs: shared.Inputs,
    out: Annotated[
        Path | None,
        Option(help="The HTML file, or a folder. Several recordings go to ./reports by default."),
    ] = None,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    columns: shared.Columns = None,
    index: shared.Index = None,
    precision: shared.Precision = None,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    labels: shared.Labels = None,
    species: shared.Species = "human",
    start: shared.Start = None,
    dates: shared.Dates = False,
) -> None:
    """Write an offline page on which to check and correct each recording, and an index of many."""
    from ecgnn.batch import runner
    from ecgnn.io.readers.dispatch import recordings_in, wfdb_header
    from ecgnn.report.index import INDEX_NAME, check_index_path

    recipe = runner.Recipe.of(method, model, variant, True, precision, species)
    settings = runner.settings_for(
        inputs, recipe, fs, units, shared.listed(leads), shared.listed(columns),
        index=index, formats=["html"], labels=labels, start=start, dates=dates,
    )  # fmt: skip
    is_one = not settings.hints.fallback and (index is not None or not recordings_in(inputs[0]))
    if is_one:
        source = str(wfdb_header(inputs[0].expanduser()) or inputs[0].expanduser())
        members = recordings_in(source) or ()
        member = f"#{members[index]}" if index is not None and 0 <= index < len(members) else ""
        task = runner.Task(Path(source).name + member, source, index if member else None)
        with shared.progress("Delineating") as done:
            result = runner.measured(task, settings, done)
        is_file = out and out.suffix and not out.is_dir()
        target = out if out and is_file else (out or Path()) / f"{result.name}.html"
        shared.keep_input(inputs[0], target)
        if result._warns("labels_not_used"):
            shared.note("The recording has labels beside it; see --labels.")
        print(f"Saved {ecgnn.report.write_report(result, target)}")
        return

    folder = out or _FOLDER
    if folder.suffix.lower() in (".html", ".htm") and not folder.is_dir():
        raise InputError(f"Several recordings need a folder for --out, not the file {folder}.")
    check_index_path(folder / INDEX_NAME)
    work = partial(runner.delineation, inputs, folder, settings)
    with shared.batch("Writing reports", work, jobs, cluster) as run:
        shared.conclude(run, _write_index(run.all_rows(), folder))


def _write_index(rows: Iterable[dict[str, Any]], folder: Path) -> Path:
    from ecgnn.report.index import INDEX_NAME, Entry, link_pages, write_index

    entries = []
    for row in rows:
        if row["error"]:
            entries.append(Entry(row["file"], error=row["error"]))
        elif pages := [name for name in row["outputs"] if name.endswith(".html")]:
            entries.append(Entry(row["file"], folder / Path(row["file"]).parent / pages[0], row))
    taken = {str(entry.report).casefold() for entry in entries}
    path = folder / INDEX_NAME
    while str(path).casefold() in taken:  # a recording is itself called "index"
        path = path.with_name(f"_{path.name}")
    link_pages(entries, path)
    return write_index(entries, path)
