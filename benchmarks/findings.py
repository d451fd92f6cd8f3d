"""What the embeddings hold, on PTB-XL at 100 Hz (the folder `ptbxl100`).

    python benchmarks/findings.py [regression] [head] [whole] [--split val]

`regression` is a logistic regression on `ecgnn.embed`, `head` is `ecgnn train --config findings`,
and `whole` is that with `model.frozen=false`. They learn from folds 1 to 6, and are scored on
fold 7 (`val`) or 8 (`test`). `regression` first cross-validates folds 1 to 7 by patient.
"""

import ast
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import ecgnn
from ecgnn import training
from ecgnn.analysis import EmbeddingTransformer
from ecgnn.evaluation.predictions import prediction_table
from ecgnn.io.databases.catalogue import data_root

TASKS = {
    "flutter": "AFLT", "svt": "SVTAC PSVT", "block_2_or_3": "2AVB 3AVB", "wpw": "WPW", "af": "AFIB",
    "lbbb": "CLBBB", "rbbb": "CRBBB", "paced": "PACE", "normal": "NORM",
    "inferior_infarct": "IMI ILMI IPMI IPLMI", "lvh": "LVH",
}  # fmt: skip
FOLD_OF = {"val": 7, "test": 8}


def ptbxl() -> pd.DataFrame:
    table = pd.read_csv(data_root() / "ptbxl100/ptbxl_database.csv")
    codes = [set(ast.literal_eval(cell)) for cell in table.scp_codes]
    tasks = {task: [int(bool(own & set(x.split()))) for own in codes] for task, x in TASKS.items()}
    return table.assign(file=table.filename_lr + ".hea", **tasks)


def regression(table: pd.DataFrame, fold: int, model: Path | None) -> None:
    table = table[table.strat_fold <= max(fold, 7)]
    paths = [data_root() / "ptbxl100" / file for file in table.file]
    x, rows = EmbeddingTransformer(model=model).transform(paths), []
    crossed, fit, held = (
        y.to_numpy()
        for y in (table.strat_fold <= 7, table.strat_fold <= 6, table.strat_fold == fold)
    )
    learner = make_pipeline(StandardScaler(), LogisticRegression(C=0.01, max_iter=500))
    for task in TASKS:
        y, patients = table[task].to_numpy(), table.patient_id[crossed]
        scores = cross_val_predict(
            learner,
            x[crossed],
            y[crossed],
            groups=patients,
            cv=GroupKFold(5),
            method="decision_function",
        )
        later = learner.fit(x[fit], y[fit]).decision_function(x[held])
        rows.append(
            [
                y[crossed].sum(),
                roc_auc_score(y[crossed], scores),
                y[held].sum(),
                roc_auc_score(y[held], later),
            ]
        )
    cells = [
        [task, a, f"{b:.3f}", c, f"{d:.3f}"] for task, (a, b, c, d) in zip(TASKS, rows, strict=True)
    ]
    means = np.mean(rows, axis=0)
    counts = [table.patient_id[rows].nunique() for rows in (crossed, held)]
    header = [
        "",
        "Cases",
        f"AUC, {counts[0]} patients",
        "Cases",
        f"AUC, fold {fold}, {counts[1]} patients",
    ]
    common.print_table(header, [*cells, ["Mean", "", f"{means[1]:.3f}", "", f"{means[3]:.3f}"]])


def head(table: pd.DataFrame, fold: int, frozen: bool) -> None:
    folder, columns = data_root() / "ptbxl100", ["file", "patient_id", *TASKS]
    with tempfile.TemporaryDirectory() as work:
        table[table.strat_fold <= 6][columns].to_csv(f"{work}/fit.csv", index=False)
        table[table.strat_fold == fold][columns].to_csv(f"{work}/held.csv", index=False)
        settings = {"data.folder": folder, "data.labels": f"{work}/fit.csv", "model.frozen": frozen}
        start = time.perf_counter()
        checkpoint = training.train("findings", work, settings)
        minutes = (time.perf_counter() - start) / 60
        finder = ecgnn.Delineator(model=training.export(checkpoint))
        scores = ecgnn.evaluation.evaluate_folder(
            folder, finder, labels=f"{work}/held.csv", against="neural"
        )
    common.print_table(*prediction_table(scores["predictions"]))
    means = [np.mean([x[key] for x in scores["predictions"].values()]) for key in ("auc", "f1")]
    print(f"\nMean AUC {means[0]:.3f} and F1 {means[1]:.3f}, after {minutes:.1f} minutes.")
    print("Moved:", {name: common.spread(x) for name, x in scores["difference"]["moved"].items()})


def main() -> None:
    given = common.parser(__doc__, ("regression", "head", "whole")).parse_args()
    for name in given.sections:
        print(f"\n## {name}")
        if name == "regression":
            regression(ptbxl(), FOLD_OF[given.split], given.model)
        else:
            head(ptbxl(), FOLD_OF[given.split], frozen=name == "head")


if __name__ == "__main__":
    main()
