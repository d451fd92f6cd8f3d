"""``demo``, ``delineate``, ``features`` and ``embed``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import ecgnn
from ecgnn.basics.summary_text import read_notices, summary_rows
from ecgnn.cli import _shared as shared
from ecgnn.errors import InputError

_BRIEF = {
    "beats": "Beats",
    "heart_rate_bpm": "Rate",
    "pr_ms": "PR",
    "qrs_ms": "QRS",
    "qt_ms": "QT",
    "qtc_ms": "QTc",
}
_MOST_ROWS_SHOWN = 30
_BESIDE_SUMMARY = ("file", "error", "fs", "seconds", "leads", "provenance", "outputs")
Table = Annotated[Path, Option(help="The table to write: .csv, .parquet or NumPy's .npz.")]


def _show(name: str, summary: dict[str, Any]) -> None:
    shared.print_table(name, ("", ""), summary_rows(summary))
    for warning in summary["warnings"]:
        print(f"Warning: {warning}")


def demo(
    out: Annotated[Path, Option(help="The picture to save.")] = Path("ecgnn-demo.png"),
) -> None:
    """Delineate the real 12-lead ECG that pydicom ships, and save a picture."""
    from pydicom import examples

    result = ecgnn.delineate(ecgnn.read(examples.get_path("waveform")))
    _show("pydicom's example ECG: 12 leads, 10 s, 1000 Hz", result.summary)
    ecgnn.report.save_figure(result.plot(seconds=4.6), out)
    print(f"Saved {out}")


def delineate(
    inputs: shared.Inputs,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    as_json: shared.Json = False,
    out: Annotated[Path | None, Option(help="A folder for the results and summary.csv.")] = None,
    formats: Annotated[
        str,
        Option(
            "--format",
            help="Any of json, csv, wfdb, median, features, embedding, aecg, html and holter.",
        ),
    ] = "json,csv",
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    columns: shared.Columns = None,
    index: shared.Index = None,
    precision: shared.Precision = None,
    waves: Annotated[bool, Option(help="Mark each lead too. --no-waves is faster.")] = True,
    window: shared.Window = None,
    labels: shared.Labels = None,
    species: shared.Species = "human",
    start: shared.Start = None,
    dates: shared.Dates = False,
    trial: shared.Trial = None,
    subject: Annotated[str | None, Option(help="The subject's name in it, for an aECG.")] = None,
    timepoint: Annotated[str | None, Option(help="The time point's name, for an aECG.")] = None,
) -> None:
    """Find the waves and measure the intervals. Exits with 1 if some of many recordings fail."""
    from ecgnn.batch import runner

    chosen = shared.listed(formats) or []
    if window is not None and (out is None or "csv" not in chosen):
        raise InputError("--window sets a table that is written as CSV. Give --out, with csv.")
    recipe = runner.Recipe.of(method, model, variant, waves, precision, species)
    settings = runner.settings_for(
        inputs, recipe, fs, units, shared.listed(leads), shared.listed(columns),
        index=index, formats=chosen, window=window, labels=labels, start=start, dates=dates,
        study=(trial, subject, timepoint),
    )  # fmt: skip
    work = partial(runner.delineation, inputs, out, settings)
    with shared.batch("Delineating", work, jobs, cluster) as run:
        if len(run) == 1 and not settings.hints.fallback:
            _show_one(inputs[0], next(iter(run)), as_json)
            return
        if as_json:
            shared.print_json_list(run)
        elif out is None or len(run) <= _MOST_ROWS_SHOWN:
            table = (
                (row["file"], *(row.get(key) and round(row[key]) for key in _BRIEF), _remarks(row))
                for row in run
            )
            shared.print_table("Intervals in ms", ("File", *_BRIEF.values(), "Warnings"), table)
        shared.conclude(run, out and out / runner.SUMMARY_NAME)


def features(
    inputs: shared.Inputs,
    out: Table,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    columns: shared.Columns = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    precision: shared.Precision = None,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    labels: shared.Labels = None,
    species: shared.Species = "human",
) -> None:
    """Write one row of intervals, amplitudes and axes per recording. Exits with 1 if some fail."""
    from ecgnn.batch import runner
    from ecgnn.measure.feature_names import FEATURES

    recipe = runner.Recipe.of(method, model, variant, False, precision, species)
    settings = runner.settings_for(
        inputs, recipe, fs, units, shared.listed(leads), shared.listed(columns),
        features=FEATURES, labels=labels,
    )  # fmt: skip
    start = partial(runner.feature_extraction, inputs, out, settings)
    with shared.batch("Measuring", start, jobs, cluster) as run:
        shared.conclude(run, out)


def embed(
    inputs: shared.Inputs,
    out: Table,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    columns: shared.Columns = None,
    model: shared.Model = None,
    precision: shared.Precision = None,
    jobs: shared.Jobs = 1,
    cluster: shared.Cluster = None,
    species: shared.Species = "human",
) -> None:
    """Write each recording's embedding. For each beat's, use `delineate --format embedding`."""
    from ecgnn.batch import runner

    recipe = runner.Recipe.of("neural", model, None, False, precision, species)
    settings = runner.settings_for(
        inputs, recipe, fs, units, shared.listed(leads), shared.listed(columns), embeds=True
    )
    start = partial(runner.feature_extraction, inputs, out, settings)
    with shared.batch("Embedding", start, jobs, cluster) as run:
        shared.conclude(run, out)


def _show_one(source: Path, row: dict[str, Any], as_json: bool) -> None:
    if row["error"]:
        raise InputError(f"{source}: {row['error']}")
    summary = {key: value for key, value in row.items() if key not in _BESIDE_SUMMARY}
    shared.print_json(summary) if as_json else _show(row["file"], summary)


def _remarks(row: dict[str, Any]) -> str:
    codes = dict.fromkeys(code for code, _ in read_notices(row.get("warnings", ())))
    return "failed" if row["error"] else ", ".join(codes)
