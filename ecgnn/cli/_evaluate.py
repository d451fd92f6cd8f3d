"""``evaluate`` and ``data``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ecgnn
from ecgnn.basics.files import write_json
from ecgnn.cli import _shared as shared
from ecgnn.cli._tables import Figures, print_following, print_scores, print_stress
from ecgnn.errors import InputError


def _levels(text: str | None) -> list[float | None]:
    try:
        return [float(word) for word in shared.listed(text) or ()] or [None]
    except ValueError as error:
        raise InputError(f"--snr takes numbers in dB, such as 0,5,10, not {text!r}.") from error


def _delineator(method: str, model: Path | None, variant: str | None, waves: bool) -> Any:
    """The method, or the one that an ONNX model is for."""
    if model and method == "neural" and model.suffix == ".onnx":
        kind = ecgnn.runtime.Model(model).metadata["kind"]
        method = {"locator": "mlp", "gmf": "gmf"}.get(kind, method)
    return ecgnn.Delineator(method, model, variant=variant, waves=waves)


def _rival(against: str, method: str, variant: str | None, waves: bool) -> Any:
    from ecgnn.pipeline.delineator import METHODS

    if against == "shipped":
        return _delineator(method, None, variant, waves)
    if against in METHODS:
        return _delineator(against, None, None, waves)
    if not Path(against).exists():
        raise InputError(
            f"--against takes `shipped`, a method ({', '.join(METHODS)}) or a model file, "
            f"and there is no file {against}."
        )
    return _delineator(method, Path(against), variant, waves)


def _refuse(reason: str, **flags: Any) -> None:
    for name, value in flags.items():
        if value is not None and value is not False:
            raise InputError(f"--{name.replace('_', '-')} {reason}.")


@dataclass
class _Job:
    """The options that every kind of evaluation has: what to score, and where the scores go."""

    method: str
    model: Path | None
    variant: str | None
    against: str | None
    database: str
    as_json: bool
    out: Path | None
    plot: Path | None

    def methods(self) -> tuple[Any, Any]:
        """The method, and the one to compare it with or None."""
        from ecgnn.evaluation.protocol import needs_waves

        waves = needs_waves(self.database)
        finder = _delineator(self.method, self.model, self.variant, waves)
        return finder, self.against and _rival(self.against, finder.method, self.variant, waves)

    def show(self, scores: Figures, as_tables: Callable[[Figures, list[str]], None]) -> None:
        if self.as_json:
            shared.print_json(scores)
        else:
            as_tables(scores, [str(self.model or scores["method"]), *filter(None, [self.against])])
            if "caution" in scores:
                shared.note(scores["caution"])
        for warning in scores.get("warnings", ()):
            shared.note(f"Warning: {warning}")
        if self.out:
            write_json(self.out, scores)


def _score_following(job: _Job, **chosen: Any) -> None:
    _refuse("is not for --following", plot=job.plot)
    finder, rival = job.methods()
    track = shared.tracker("Scoring")
    scores = ecgnn.evaluation.follow_changes(finder, against=rival, track=track, **chosen)
    job.show(scores, print_following)


def _score_stress(job: _Job, noises: Any, levels: Any, filters: Any, **chosen: Any) -> None:
    scores = ecgnn.evaluation.noise_stress(
        job.methods()[0],
        noises,
        levels,
        filters,
        database=job.database,
        track=shared.tracker("Scoring"),
        **chosen,
    )
    job.show(scores, lambda figures, _: print_stress(figures))
    if job.plot:
        ecgnn.report.save_figure(ecgnn.report.plot_noise_stress(scores), job.plot)


def _score_labels(job: _Job, score: Callable[..., Figures], single_lead: Any, leads: Any) -> None:
    from ecgnn.evaluation.protocol import scores_intervals
    from ecgnn.io.databases.registry import database_named

    if job.plot and (single_lead or not scores_intervals(job.database)):
        raise InputError(
            "A Bland-Altman plot needs all-lead intervals: leave --single-lead out, and use "
            f"{', '.join(filter(scores_intervals, ecgnn.io.DATABASES))} or --folder."
        )
    finder, rival = job.methods()
    given = {"single_lead": single_lead, "leads": shared.listed(leads)}
    scores = score(finder, against=rival, track=shared.tracker("Scoring"), **given)
    job.show(scores, print_scores)
    table = database_named(job.database)._scoring.table
    if table and "intervals" not in scores:
        shared.note(
            f"No interval was scored: {job.database}/{table} is missing "
            "or lists none of these records. PhysioNet's copy lacks it; docs/data.md gives its "
            "columns."
        )
    if job.plot:
        ecgnn.report.save_figure(ecgnn.report.plot_bland_altman(scores), job.plot)


def evaluate(
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    database: Annotated[
        str | None,
        Option(
            "--database", "--dataset", help="One that `ecgnn data list` names. The default is ludb."
        ),
    ] = None,
    split: Annotated[
        str | None, Option(help="train, val, test or all. The default is test; for a folder, all.")
    ] = None,
    records: Annotated[str | None, Option(help="These records instead of a split.")] = None,
    single_lead: Annotated[bool, Option("--single-lead", help="Give it each lead alone.")] = False,
    noise: Annotated[str | None, Option(help="Kinds of noise to add, such as em,ma,cts1.")] = None,
    snr: Annotated[str | None, Option(help="Their levels in dB, such as 0,5,10.")] = None,
    filters: Annotated[
        str | None, Option("--filter", help="Filters to compare, such as none,kl.")
    ] = None,
    seed: Annotated[int, Option(help="The noise's seed.")] = 0,
    as_json: shared.Json = False,
    out: Annotated[Path | None, Option(help="Also write the JSON to this file.")] = None,
    plot: Annotated[Path | None, Option(help="Save a Bland-Altman or noise plot.")] = None,
    root: shared.Root = None,
    leads: Annotated[str | None, Option(help="Give it only these leads, such as I,II.")] = None,
    against: Annotated[
        str | None, Option(help="Compare with `shipped`, another method or a model file.")
    ] = None,
    folder: Annotated[
        Path | None, Option(help="Your own labelled recordings, in place of a database.")
    ] = None,
    group: Annotated[
        str | None, Option(help="The folder's patients: a (pattern), or table.csv:column.")
    ] = None,
    fold: Annotated[int | None, Option(help="The folder's fold that training held out.")] = None,
    folds: Annotated[int, Option(help="The number of folds, with --fold.")] = 3,
    complete: Annotated[
        bool, Option("--complete", help="The folder's labels skip no wave: count false ones.")
    ] = False,
    fs: shared.Fs = None,
    following: Annotated[
        bool,
        Option("--following", help="Score how it follows a change in QT or QRS."),
    ] = False,
    labels: Annotated[
        Path | None, Option(help="The folder's: a review's folder, or a table with `file`.")
    ] = None,
    species: Annotated[str | None, Option(help="The folder's: dog, rabbit or mouse.")] = None,
    unlabelled: Annotated[
        bool, Option("--unlabelled", help="Take the folder's recordings without labels too.")
    ] = False,
) -> None:
    """Score a method against a database's labels, or your own.

    With --folder, --split val scores only the recordings that training holds out.

    With --filter, or several noises or levels, it gives the remaining noise and the change in
    each measurement instead.
    """
    from ecgnn.evaluation.following import DATABASE as FOLLOWED
    from ecgnn.io.databases.registry import database_names

    noises, levels = shared.listed(noise) or [], _levels(snr)
    given = {"single_lead": single_lead, "leads": leads}
    public = {
        "database": database,
        "records": records,
        "noise": noise,
        "snr": snr,
        "filter": filters,
    }
    if folder:
        _refuse("is for the public databases, not for --folder", **public, following=following)
    else:
        _refuse(
            "needs --folder",
            group=group,
            fold=fold,
            complete=complete,
            fs=fs,
            labels=labels,
            species=species,
            unlabelled=unlabelled,
        )
    source = database or (FOLLOWED if following else "ludb")
    if source not in database_names() and Path(source).is_dir():
        raise InputError(f"{source} is not a public database. Name a folder with --folder.")
    job = _Job(method, model, variant, against, source, as_json, out, plot)
    chosen: dict[str, Any] = {
        "split": split or "test",
        "records": shared.listed(records),
        "root": root,
    }
    if following:
        if source != FOLLOWED:
            raise InputError(f"--following is scored on {FOLLOWED}. Leave --database out.")
        _refuse("is not for --following", **given, noise=noise, snr=snr, filter=filters)
        _score_following(job, **chosen)
    elif filters or len(noises) > 1 or len(levels) > 1:
        if not noises or single_lead:
            raise InputError("A noise stress test needs --noise, and runs on all leads.")
        _refuse("is not for a noise stress test", leads=leads, against=against)
        _score_stress(job, noises, levels, shared.listed(filters) or ["none"], seed=seed, **chosen)
    elif folder:
        score = partial(
            ecgnn.evaluation.evaluate_folder, folder, split=split or "all", group=group,
            fold=fold, folds=folds, complete=complete, fs=fs, labels=labels, species=species,
            unlabelled=unlabelled,
        )  # fmt: skip
        _score_labels(job, score, **given)
        if model and split is None:
            shared.note(
                f"If {model.name} learnt from this folder, add --split val for a fair score."
            )
    else:
        score = partial(
            ecgnn.evaluation.evaluate, database=source, noise=noises[0] if noises else None,
            snr_db=levels[0], seed=seed, **chosen,
        )  # fmt: skip
        _score_labels(job, score, **given)


def download(
    name: Annotated[str, Argument(help="One that `ecgnn data list` names, but rdb or tele.")],
    root: shared.Root = None,
    url: Annotated[str | None, Option(help="A mirror of PhysioNet's files folder.")] = None,
    everything: Annotated[bool, Option("--all", help="Also the records in no split.")] = False,
) -> None:
    """Fetch a database from PhysioNet. Run it again to resume or to repair."""
    from ecgnn.io.databases.download import PHYSIONET

    track = shared.tracker(f"Downloading {name}")
    folder = ecgnn.io.download(name, root, url=url or PHYSIONET, everything=everything, track=track)
    print(f"{name} is in {folder}, and its checksums match.")


def list_databases(root: shared.Root = None) -> None:
    """Show which databases are on disk."""
    from ecgnn.io.databases.catalogue import data_root
    from ecgnn.io.databases.registry import database_names

    rows: list[tuple[str, Any]] = []
    for name in database_names():
        try:
            rows.append((name, len(ecgnn.io.record_names(name, root=root))))
        except InputError as error:
            rows.append((name, "missing"))
            if name not in ecgnn.io.DATABASES:
                shared.note(str(error))
    shared.print_table(str(data_root(root)), ("Database", "Records"), rows)
