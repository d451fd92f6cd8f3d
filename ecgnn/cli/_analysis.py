"""``filter``, ``fit`` and ``late-potentials``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import ecgnn
from ecgnn.cli import _shared as shared
from ecgnn.errors import InputError

Mu = Annotated[float, Option(help="The LMS filter's gain constant.")]


def filter_(
    source: shared.Input,
    out: Annotated[Path, Option(help="The file to write: .csv, or .hea for WFDB.")],
    method: Annotated[str, Option(help="kl, lms, model, average or lowpass.")] = "kl",
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    mu: Mu = 0.05,
    basis: Annotated[str, Option(help="The KL functions: shipped or record.")] = "shipped",
    components: Annotated[int | None, Option(help="How many KL functions.")] = None,
    remove_baseline: Annotated[bool, Option("--remove-baseline", help="Take out wander.")] = False,
    response: Annotated[
        Path | None, Option(help="Draw the KL filter's frequency response.")
    ] = None,
    columns: shared.Columns = None,
    index: shared.Index = None,
    species: shared.Species = "human",
) -> None:
    """Remove noise with a beat-synchronous filter, or with the reference low-pass."""
    from ecgnn.io.writers.signal_files import check_signal_path

    shared.keep_input(source, check_signal_path(out))
    if response and method != "kl":
        raise InputError("--response draws the KL filter. Use it with --method kl.")
    record = shared.read(source, fs, units, leads, columns, index)
    filtered = ecgnn.filters.filter_ecg(
        record,
        method=method,
        mu=mu,
        basis=basis,
        components=components,
        remove_baseline=remove_baseline,
        species=species,
    )
    print(f"Saved {ecgnn.io.write_record(filtered, out)}")
    if response:
        source_of_basis = record if basis == "record" else None
        functions, time = ecgnn.filters.kl_basis(source_of_basis, components, species=species)
        ecgnn.report.save_figure(ecgnn.report.plot_kl_response(functions, time), response)
        print(f"Saved {response}")


def fit(
    source: shared.Input,
    method: Annotated[
        str, Option("--method", "--model", help="gmf, gaussian or bgf (T wave).")
    ] = "gmf",
    out: Annotated[Path | None, Option(help="The CSV file, or a folder for it.")] = None,
    lead: Annotated[str | None, Option(help="Fit one lead, not the principal component.")] = None,
    window: Annotated[float | None, Option(help="With bgf, one row per this many seconds.")] = None,
    fs: shared.Fs = None,
    units: shared.Units = None,
    columns: shared.Columns = None,
    index: shared.Index = None,
    species: shared.Species = "human",
) -> None:
    """Write one row of model parameters per beat, and draw the decomposition beside it."""
    from ecgnn import methods
    from ecgnn.io.results.result_files import write_csv

    if method not in ("gmf", "gaussian", "bgf") or (window is not None and method != "bgf"):
        raise InputError("--method must be gmf, gaussian or bgf, and --window goes with bgf.")
    record = ecgnn.read(
        source, fs, units, leads=lead and [lead], columns=shared.listed(columns), index=index
    )
    target = (
        out
        if out and out.suffix and not out.is_dir()
        else (out or Path()) / f"{record.name}.{method}.csv"
    )
    if target.suffix.lower() != ".csv":
        raise InputError(f"--out must be a .csv file or a folder, not {target}.")
    shared.keep_input(source, target)
    fitted = (
        methods.t_wave_morphology(record, window, species=species)
        if method == "bgf"
        else methods.decompose(record, method, species=species)
    )
    write_csv(target, list(fitted.table), fitted.table.round(5).itertuples(index=False))
    pictures = {target.with_suffix(".png"): ecgnn.report.plot_decomposition(fitted)}
    if method == "bgf":
        pictures[target.with_suffix(".trend.png")] = ecgnn.report.plot_t_wave_trend(fitted.table)
    for path, figure in pictures.items():
        ecgnn.report.save_figure(figure, path)
    explained = fitted.table["explained"].median()
    print(f"{len(fitted.table)} rows; the model explains a median {explained:.1%} of the variance.")
    print(f"Saved {', '.join(map(str, (target, *pictures)))}")


def late_potentials(
    source: shared.Input,
    method: Annotated[str, Option(help="average or lms.")] = "average",
    band: Annotated[
        tuple[float, float] | None, Option(help="The pass band in Hz; 40 250 for a person.")
    ] = None,
    mu: Mu = 0.01,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    as_json: shared.Json = False,
    columns: shared.Columns = None,
    index: shared.Index = None,
    species: shared.Species = "human",
) -> None:
    """Measure late potentials in high-resolution X, Y and Z leads."""
    record = shared.read(source, fs, units, leads, columns, index)
    found = vars(ecgnn.filters.late_potentials(record, method, band, mu, species=species))
    if found["present"] is None:
        print("These measures are not validated for animals, and give no verdict.", file=sys.stderr)
    values = {
        k: round(v, 2) if isinstance(v, float) else v
        for k, v in found.items()
        if isinstance(v, float | int)
    }
    shared.print_json(values) if as_json else shared.print_table(
        record.name, ("", ""), values.items()
    )
