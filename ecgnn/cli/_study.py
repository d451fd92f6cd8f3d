"""``extract``: the ECGs of a QT study."""

from pathlib import Path
from typing import Annotated

from typer import Option

import ecgnn
from ecgnn.cli import _shared as shared


def extract(
    inputs: shared.Inputs,
    at: Annotated[Path, Option(help="A table with the columns file, timepoint and time.")],
    out: Annotated[Path, Option(help="A folder for the extracts and extracts.csv.")],
    replicates: Annotated[int, Option(help="Strips of 10 s for each time point.")] = 3,
    window: Annotated[float, Option(help="Seconds before each time in which to look.")] = 300,
    formats: Annotated[str, Option("--format", help="wfdb, aecg, or both.")] = "wfdb",
    hysteresis: Annotated[
        float, Option(help="Seconds in which QT makes 95% of its change with the rate.")
    ] = 120,
    baseline: Annotated[
        Path | None, Option(help="The subject's recording for the individual correction.")
    ] = None,
    tangent_lead: Annotated[str | None, Option(help="The one lead for the tangent QT.")] = None,
    trial: shared.Trial = None,
    labels: Annotated[Path | None, Option(help="The folder of a review of the extracts.")] = None,
    start: shared.Start = None,
    dates: shared.Dates = False,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    model: shared.Model = None,
    precision: shared.Precision = None,
) -> None:
    """Take replicate ECGs from Holters at a study's time points, and measure each."""
    with shared.progress("Extracting") as progress:
        table = ecgnn.study.extract(
            inputs, at, out, replicates=replicates, window=window, hysteresis=hysteresis,
            formats=shared.listed(formats) or (), baseline=baseline, tangent_lead=tangent_lead,
            trial=trial, labels=labels, start=start, dates=dates, fs=fs, units=units,
            leads=shared.listed(leads), model=model, precision=precision, progress=progress,
        )  # fmt: skip
    for row in table[table.reason.notna()].itertuples():
        shared.note(f"Warning: {row.file}, {row.timepoint}: {row.why}")
    if unused := table.warnings.fillna("").astype(str).str.contains("labels_not_used").sum():
        shared.note(f"{unused} extracts have labels beside them; see --labels.")
    print(f"Saved {table.extract.notna().sum()} extracts, and {out / 'extracts.csv'}")
