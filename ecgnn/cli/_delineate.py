"""``demo``, ``delineate`` and ``report``."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import ecgnn
from ecgnn._summary_text import summary_rows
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
    inputs: Annotated[list[Path], Argument(metavar="INPUT...", help="Recordings or folders.")],
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    as_json: shared.Json = False,
    out: Annotated[Path | None, Option(help="A folder for the results and summary.csv.")] = None,
    formats: Annotated[str, Option("--format", help="Any of json, csv and wfdb.")] = "json,csv",
    jobs: Annotated[int, Option(help="Worker processes.")] = 1,
    cluster: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
) -> None:
    """Find the waves and measure the intervals. Exits with 1 if some of many recordings fail."""
    with shared.progress("Delineating") as report:
        rows = ecgnn.batch.delineate_files(
            inputs, out, method=method, model=model, variant=variant, fs=fs, units=units,
            leads=shared.listed(leads), formats=shared.listed(formats) or (), jobs=jobs,
            cluster=cluster, progress=report,
        )  # fmt: skip
    if len(inputs) == 1 and not inputs[0].is_dir():
        if rows[0]["error"]:
            raise InputError(f"{inputs[0]}: {rows[0]['error']}")
        others = ("file", "error", "fs", "seconds", "leads", "outputs")
        summary = {key: value for key, value in rows[0].items() if key not in others}
        shared.print_json(summary) if as_json else _show(rows[0]["file"], summary)
        return
    failed = [row for row in rows if row["error"]]
    if as_json:
        shared.print_json(rows)
    elif out is None or len(rows) <= _MOST_ROWS_SHOWN:
        table = [
            (row["file"], *(row.get(key) and round(row[key]) for key in _BRIEF), _remarks(row))
            for row in rows
        ]
        shared.print_table("Intervals in ms", ("File", *_BRIEF.values(), "Warnings"), table)
    for row in failed:
        shared.note(f"Error: {row['file']}: {row['error']}")
    where = f" See {out / 'summary.csv'}." if out else ""
    shared.note(f"Measured {len(rows) - len(failed)} of {len(rows)} recordings.{where}")
    if failed:
        raise Exit(1)


def _remarks(row: dict[str, Any]) -> str:
    codes = dict.fromkeys(warning.partition(":")[0] for warning in row.get("warnings", ()))
    return "failed" if row["error"] else ", ".join(codes)


def report(
    source: shared.Input,
    out: Annotated[Path | None, Option(help="The HTML file, or a folder for it.")] = None,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
) -> None:
    """Write one offline HTML page with the leads, their marks, the intervals and trends."""
    record = ecgnn.read(source, fs, units, leads=shared.listed(leads))
    target = (
        out if out and out.suffix and not out.is_dir() else (out or Path()) / f"{record.name}.html"
    )
    shared.keep_input(source, target)
    with shared.progress("Delineating") as done:
        result = ecgnn.delineate(record, method=method, model=model, variant=variant, progress=done)
    print(f"Saved {ecgnn.report.write_report(result, target)}")
