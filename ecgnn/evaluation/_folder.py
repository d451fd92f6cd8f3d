"""Scoring a method on a user's own recordings and labels."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ecgnn.basics.species import HUMAN, species_named
from ecgnn.basics.types import Array, PathLike
from ecgnn.errors import InputError
from ecgnn.evaluation._outcome import Outcome
from ecgnn.evaluation._scorers import OWN_LABELS, score_record
from ecgnn.evaluation.predictions import prediction_difference, score_predictions
from ecgnn.evaluation.protocol import Track, drop_unlabelled_points, finders_of, report_of
from ecgnn.io.databases.label_table import INTERVAL_RANGES_MS, LabelTable, Target, listing
from ecgnn.io.databases.own_labels import load_folder
from ecgnn.pipeline.delineator import Delineator

# Each output of a head by its name: what it is, each recording's label, and its value.
Predicted = dict[str, tuple[Target, Array, Array]]


def _predicted(finder: Any, outcomes: Sequence[Outcome], table: LabelTable) -> Predicted:
    """The outputs of a method's head for which the table has a column."""
    head = finder._method.extras.head if isinstance(finder, Delineator) else None
    names, predicted = [outcome.name for outcome in outcomes], {}
    for target in (Target(**x) for x in (head.model.metadata["targets"] if head else ())):
        if (name := table.column_named(target.column)) and (
            column := table.column(name, target.kind)
        ):
            values = [o.summary.get("predictions", {}).get(target.name) for o in outcomes]
            predicted[target.name] = (
                target,
                column.labels_of(target, names),
                np.array(values, float),
            )
    return predicted


def _add_predictions(report: dict[str, Any], heads: list[Predicted], patients: list[str]) -> None:
    for side, predicted in zip((report, report.get("against", {})), heads, strict=False):
        if predicted:
            targets, labels, values = zip(*predicted.values(), strict=True)
            tables = np.transpose(labels), np.transpose(values)
            side["predictions"] = score_predictions(targets, *tables, patients)
    for name in [name for name in heads[0] if len(heads) > 1 and name in heads[1]]:
        (ours, truth, our_values), (theirs, _, their_values) = heads[0][name], heads[1][name]
        change = prediction_difference([ours, theirs], truth, [our_values, their_values], patients)
        report["difference"].setdefault("predictions", {})[name] = change


def evaluate_folder(
    folder: PathLike,
    delineator: Delineator | str = "neural",
    split: str = "all",
    *,
    against: Delineator | str | None = None,
    group: str | None = None,
    fold: int | None = None,
    folds: int = 3,
    complete: bool = False,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    single_lead: bool = False,
    track: Track = iter,
    labels: PathLike | None = None,
    species: str | None = None,
    unlabelled: bool = False,
) -> dict[str, Any]:
    """Score a method on your own labelled recordings.

    Parameters
    ----------
    folder : path
        Recordings with labels beside them, as for training.
    delineator : Delineator or str
        The method, or its name.
    split : str
        ``all``; ``val`` or ``test`` for the recordings that training on this folder holds out;
        or ``train`` for those that it learns from.
    against : Delineator or str, optional
        A second method, to compare with on the same recordings.
    group : str, optional
        What names each recording's patient: a pattern such as ``(p[0-9]+)_``, a table and its
        column such as ``patients.csv:patient``, or a column of the labels. A
        patient's recordings stay together in the split and in the bootstrap.
    fold : int, optional
        The fold that training held out. Without it, every fifth patient is held out.
    folds : int
        The number of folds, if `fold` is given.
    complete : bool
        Whether every wave between a lead's first and last label is marked. Only then can an
        unpaired estimate be called false, so only then are precision and F1 given.
    fs : float, optional
        The sampling rate of files that state none.
    leads : sequence of str, optional
        Give the method only these leads.
    single_lead : bool
        Give the method each lead alone, and score that lead's marks.
    track : callable
        Wraps the loop over recordings, for a progress bar.
    labels : path, optional
        The folder of a review, or a table with ``file`` and intervals or a head's columns.
    species : str, optional
        That of the recordings, in place of the `delineator`'s own. The limits within which marks
        are paired shrink with it.
    unlabelled : bool
        Take the recordings that have no labels too. They show how far two methods differ.

    Returns
    -------
    dict
        As from `evaluate`.
    """
    if split not in ("all", "train", "val", "test"):
        raise InputError(f"Unknown split {split!r}. Choose from all, train, val.")
    finders = finders_of((delineator, against), waves=True)
    animal = species_named(species) if species else getattr(finders[0], "_species", HUMAN)
    finders = [copy.copy(finder) for finder in finders]
    for finder in finders:  # they are handed time that is already slowed
        finder._species = HUMAN
    own = load_folder(folder, complete, fs, labels, species=animal, unlabelled=unlabelled)
    if not (items := own.recordings):
        raise InputError(
            f"{folder} has no labelled recording. Put a.waves.csv or WFDB annotations beside "
            f"each recording a.hea, a.edf and so on, or give --labels. {' '.join(own.warnings)}"
        )
    names, leads = list(items), [leads] if isinstance(leads, str) else leads
    patients = own.patients(group)
    if split != "all":
        names = own.split(group, fold, folds)[split != "train"]
    outcomes: list[list[Outcome]] = [[] for _ in finders]
    for name in track(names):
        protocol = OWN_LABELS[items[name].coverage]
        for finder, its in zip(finders, outcomes, strict=True):
            outcome = score_record(finder, items[name], single_lead, protocol, leads)
            its.append(replace(outcome.sped_up(animal.slowing), name=name, patient=patients[name]))
    for its in outcomes:
        drop_unlabelled_points(its)
    setting = {
        "database": None, "folder": str(folder), "split": split, "single_lead": single_lead,
        "leads": list(leads) if leads else None, "patients": len({patients[n] for n in names}),
    }  # fmt: skip
    count_false = all(items[name].coverage != "partial" for name in names)
    report, warnings = report_of(finders, outcomes, setting, count_false), own.warnings
    if own.table:
        heads = [_predicted(*pair, own.table) for pair in zip(finders, outcomes, strict=True)]
        _add_predictions(report, heads, [patients[name] for name in names])
        used = [target.column for head in heads for target, _, _ in head.values()]
        used += [*INTERVAL_RANGES_MS, own.patient_column(group) or ""]
        if idle := sorted(set(own.table.cells) - set(map(own.table.column_named, used))):
            warnings.append(f"No model has an output for these columns: {listing(idle)}.")
    return report | ({"warnings": warnings} if warnings else {})
