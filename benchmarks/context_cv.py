"""Cross-validate context network recipes on the training records.

    python benchmarks/context_cv.py base no-recompose ...

Each name is a config in configs/context-cv/. Folds that are not yet in runs/context-cv/ are
trained first. Every figure pools the held-out records of the folds; `test` is never read.
"""

import argparse
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from altered_p import lengthen_pr, remove_p, widen_p

import ecgnn
from ecgnn.evaluation.protocol import labelled_records, score_record, summarise, with_noise
from ecgnn.io.databases.catalogue import LabelledRecord

FOLDS = 3
RUNS = Path("runs/context-cv")


@cache
def training_records(database: str) -> list[LabelledRecord]:
    return labelled_records(database, "train")


def fold_model(name: str, fold: int, int8: bool = False) -> Path:
    model = RUNS / name / f"fold{fold}" / ("int8.onnx" if int8 else "model.onnx")
    if not model.exists():
        from ecgnn.training import export, train
        from ecgnn.training.config import load_config

        checkpoint = model.with_name("model.ckpt")
        if not checkpoint.exists():
            config, changes = f"configs/context-cv/{name}.yaml", {"data.fold": fold}
            if start := load_config(config).get("init_from"):
                changes["init_from"] = start.format(fold=fold)
            train(config, model.parent, changes)
        export(checkpoint, model, int8)
    return model


def score(name: str, folds: list[int], int8: bool) -> dict[str, Any]:
    outcomes: dict[str, list[Any]] = {"12": [], "1": [], "em": [], "qtdb": []}
    long_pr, wide_p, no_p = [], [], []
    for fold in folds:
        finder = ecgnn.Delineator(model=fold_model(name, fold, int8), variant="unrefined")
        for i, item in enumerate(training_records("ludb")[fold::FOLDS]):
            noisy = replace(item, record=with_noise(item.record, "em", 5, part="train"))
            outcomes["12"].append(score_record(finder, item))
            outcomes["1"].append(score_record(finder, item, single_lead=True))
            outcomes["em"].append(score_record(finder, noisy))
            pr = 220 + 60 * (i % 4)
            if record := lengthen_pr(item, pr):
                long_pr.append(abs((finder(record).summary["pr_ms"] or 0) - pr) <= 15)
            duration = 150 + 15 * (i % 3)
            if record := widen_p(item, duration):
                wide_p.append(abs((finder(record).summary["p_duration_ms"] or 0) - duration) <= 20)
            if record := remove_p(item):
                no_p.append(finder(record).summary["pr_ms"] is None)
        outcomes["qtdb"] += [score_record(finder, r) for r in training_records("qtdb")[fold::FOLDS]]
    rare = {"pr": np.mean(long_pr), "wide": np.mean(wide_p), "none": np.mean(no_p)}
    return {k: summarise(v, resamples=1) for k, v in outcomes.items()} | rare


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--folds", type=int, nargs="+", default=list(range(FOLDS)))
    parser.add_argument("--int8", action="store_true", help="score the quantised models")
    args = parser.parse_args()
    print("| Recipe | 12 leads | Single leads | `em` at 5 dB | QTDB | Long PR | Wide P | No P |")
    print("| --- " * 8 + "|")
    for name in args.names:
        scores = score(name, args.folds, args.int8)
        cells = []
        for key, rate in (("12", "f1"), ("1", "f1"), ("em", "f1"), ("qtdb", "sensitivity")):
            overall = scores[key]["overall"]
            cells.append(f"{overall[rate]:.2f}, {overall['mae_ms']:.2f}")
        cells += [f"{scores[key]:.0%}" for key in ("pr", "wide", "none")]
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
