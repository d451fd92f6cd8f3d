"""Compare the beat classifier's inputs by cross-validation over patients. `test` is never read.

    python benchmarks/beat_cv.py [--fits] [model.hidden=[64] ...]

Further words override configs/beats.yaml. Only detected beats are counted, false ones included.
Every row's classes are weighed by the context network's odds, as they are in a result.
`--fits` instead asks whether the parameters of the wave models help the random forest.
"""

import sys
from typing import Any

import common
import numpy as np
import torch

import ecgnn
from ecgnn.analysis import decompose
from ecgnn.core.rhythm import CLASSES, in_fibrillation
from ecgnn.datasets._beats import ALTERED, EXCERPT, WHOLE, BeatDataModule
from ecgnn.datasets.beat_features import GROUPS
from ecgnn.evaluation.matching import match
from ecgnn.evaluation.rhythm import rates
from ecgnn.io.databases.catalogue import load_record
from ecgnn.training import beat_baseline
from ecgnn.training._contained import contained
from ecgnn.training._run import build
from ecgnn.training.config import Config, load_config, parse_overrides, with_overrides

QUIET = {"logger": False, "enable_progress_bar": False, "limit_val_batches": 0}
INPUTS = (["rr"], ["shape"], ["marks", "beliefs"], ["rr", "shape"], list(GROUPS))
PACED = ("mitdb/104", "mitdb/217")
FITTED_SECONDS = 300


def held_out(config: Config, data: BeatDataModule, forest: bool = False) -> np.ndarray:
    """Every row's probabilities, from a model that has not seen its record."""
    features = data._table["features"]
    probabilities = np.full((len(features), len(CLASSES) + 1), np.nan)
    for fold in range(data.folds):
        data.fold = fold
        held = data._split()[1]
        if forest:
            probabilities[held, :-1] = beat_baseline(*data.arrays()).predict_proba(features[held])
            continue
        cli = build(config, QUIET, [])
        cli.trainer.fit(cli.model, data)
        with torch.no_grad():
            probabilities[held] = cli.model.eval()._probabilities(torch.from_numpy(features[held]))
    return probabilities


def classes_of(data: BeatDataModule, probabilities: np.ndarray) -> np.ndarray:
    return (probabilities[:, :-1] * data._table["odds"]).argmax(axis=1)


def svdb_af_burdens(data: BeatDataModule, probabilities: np.ndarray) -> dict[str, float]:
    """The share of each record's beats that lie in fibrillation."""
    table, burdens = data._table, {}
    for source in data._of("svdb"):
        own = data._in_records([source]) & (table["variant"] == WHOLE)
        burdens[source] = in_fibrillation(probabilities[own, -1], table["seconds"][own]).mean()
    return burdens


def class_f1(true: np.ndarray, found: np.ndarray) -> str:
    """The F1 of V, then of S."""
    scores = [rates(true == k, found == k)["f1"] or 0 for k in map(CLASSES.index, "VS")]
    return ", ".join(f"{score:.2f}" for score in scores)


def scores(data: BeatDataModule, probabilities: np.ndarray) -> list[str]:
    table, found = data._table, classes_of(data, probabilities)
    true, af = table["beat_class"], probabilities[:, -1]
    ds1 = data._in_records([s for s in data._of("mitdb") if s not in PACED]) & (true >= 0)
    kinds = [ds1 & (table["variant"] == variant) for variant in (WHOLE, ALTERED, EXCERPT)]
    kinds.append(data._in_records(data._of("svdb")) & (true >= 0) & (table["variant"] == WHOLE))
    cells = [class_f1(true[rows], found[rows]) for rows in kinds]
    handheld = data._in_records(data._of("cinc2017")) & (table["variant"] == WHOLE)
    record = np.unique(table["record"][handheld], return_inverse=True)[1]
    shares = [
        np.bincount(record, x[handheld]) / np.bincount(record) for x in (table["af"], af > 0.5)
    ]
    f1 = rates(shares[0] >= 0.5, shares[1] >= 0.5)["f1"]
    return [*cells, "–" if np.isnan(af).all() else f"{f1:.2f}"]


def compare_inputs(config: Config, data: BeatDataModule) -> None:
    rows = []
    for groups in INPUTS:
        probabilities = held_out(with_overrides(config, {"model.groups": groups}), data)
        rows.append((", ".join(groups), *scores(data, probabilities)))
    burdens = svdb_af_burdens(data, probabilities)
    often = ", ".join(f"{name} {share:.0%}" for name, share in burdens.items() if share >= 0.05)
    print(f"SVDB's mean AF burden is {np.mean([*burdens.values()]):.1%}: {often}.")
    rows.append(("all, random forest", *scores(data, held_out(config, data, forest=True))))
    columns = (
        "DS1: V, S",
        "Altered copies: V, S",
        "Short excerpts: V, S",
        "SVDB: V, S",
        "CinC 2017: AF",
    )
    common.print_table(("Inputs", *columns), rows)
    table, found = data._table, classes_of(data, probabilities)
    rows = []
    for source in data._of("mitdb") + data._of("svdb"):
        own = data._in_records([source]) & (table["variant"] == WHOLE) & (table["beat_class"] >= 0)
        s = rates(*(x[own] == CLASSES.index("S") for x in (table["beat_class"], found)))
        if s["reference"] >= 200:
            rows.append((source, s["reference"], *(f"{s[k] or 0:.2f}" for k in list(s)[2:4])))
    common.print_table(("Record", "S beats", "Sensitivity", "Precision"), rows)


def fitted_parameters(source: str, seconds: np.ndarray, model: str) -> np.ndarray:
    """Each beat's parameters less the record's median; 0 for a beat that was not fitted."""
    record = load_record(*source.split("/")).record
    start = ecgnn.Record(record.window(0, round(FITTED_SECONDS * record.fs)), record.fs)
    first = ecgnn.delineate(start, waves=False).beats.r_peak[0] / record.fs
    fits = decompose(start, model).table
    values = fits.filter(regex="_(ms|mv)$").to_numpy(float)
    ours, theirs = match(seconds + first, fits["sample"].to_numpy() / record.fs, 0.15)
    parameters = np.zeros((len(seconds), values.shape[1]))
    parameters[ours] = np.nan_to_num(values - np.nanmedian(values, axis=0))[theirs]
    return parameters


def compare_fits(data: BeatDataModule) -> None:
    table, sources = data._table, [s for s in data._of("mitdb") if s not in PACED]
    early = (table["variant"] == WHOLE) & (table["seconds"] < FITTED_SECONDS - 2)
    parts = [
        np.flatnonzero(early & data._in_records([s]) & (table["beat_class"] >= 0)) for s in sources
    ]
    rows = np.concatenate(parts)
    true, fold = table["beat_class"][rows], table["record"][rows] % data.folds
    inputs: dict[str, Any] = {"all": table["features"][rows]}
    for model in ("gmf", "gaussian"):
        pairs = zip(sources, parts, strict=True)
        inputs[model] = np.vstack(
            [fitted_parameters(s, table["seconds"][p], model) for s, p in pairs]
        )
        inputs[f"all, {model}"] = np.hstack([inputs["all"], inputs[model]])
    lines = []
    for name, features in inputs.items():
        found = np.empty_like(true)
        for held in (fold == k for k in range(data.folds)):
            found[held] = beat_baseline(features[~held], true[~held]).predict(features[held])
        lines.append((name, class_f1(true, found)))
    common.print_table(("Inputs of the forest", "First five minutes of DS1: V, S"), lines)


@contained()
def main() -> None:
    words = [word for word in sys.argv[1:] if word != "--fits"]
    config = with_overrides(load_config("configs/beats.yaml"), parse_overrides(words))
    data = build(config, QUIET, []).datamodule
    data.setup("fit")
    if "--fits" in sys.argv:
        compare_fits(data)
    else:
        compare_inputs(config, data)


if __name__ == "__main__":
    main()
