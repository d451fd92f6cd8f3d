"""What each recipe of docs/other-labels.md gains, on patients that it has not learnt from.

    python benchmarks/own_labels.py [SECTION ...] [--split val] [--set model.hold=0.5 ...]

Public databases stand in for a user's folder. Each section trains with the recipe's defaults, and
takes from five to twenty minutes on one core.
"""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import common
import numpy as np
import pandas as pd
import wfdb

import ecgnn
from ecgnn import io, training
from ecgnn.dsp import add_noise, resample
from ecgnn.evaluation import evaluate_folder, follow_changes
from ecgnn.io.databases.catalogue import data_root
from ecgnn.training.config import parse_overrides

RECORDINGS, SHIFT_MS = 100, 15
INCART_FOLDS = (range(1, 15), range(15, 27), range(27, 38))  # a patient's records are neighbours
SETTINGS: dict[str, Any] = {}


def trained(config: str, folder: Path, **data: Any) -> Path:
    """The exported model of a recipe on a folder."""
    out = Path(tempfile.mkdtemp(dir=folder.parent))
    settings = {f"data.{key}": value for key, value in {"folder": folder, **data}.items()}
    return training.export(training.train(config, out, settings | SETTINGS | {"data.workers": 0}))


def compared(folder: Path, model: Path, **options: Any) -> dict[str, Any]:
    return evaluate_folder(folder, ecgnn.Delineator(model=model), against="neural", **options)


def with_interval(figures: dict[str, Any], key: str) -> str:
    low, high = figures["ci95"][key]
    return f"{figures[key]:+.1f} [{low:+.1f}, {high:+.1f}]"


def forgotten(scores: dict[str, Any]) -> str:
    """The simulated ECGs that it gets wrong."""
    wrong = {name: x["of"] - x["count"] for name, x in scores["simulated_rhythms"].items()}
    return ", ".join(f"{count} {name}" for name, count in wrong.items() if count) or "none"


def copied(database: str, names: Iterable[str], folder: Path, endings: Sequence[str]) -> Path:
    folder.mkdir(parents=True)
    for name in names:
        for ending in endings:
            for file in (data_root() / database).glob(name + ending):
                shutil.copy(file, folder)
    return folder


def intervals(work: Path, split: str) -> None:
    """The cart's QT of Chapman's ECGs, shifted. With `val`, the rest of `train` is scored."""
    names = io.record_names("chapman", "train")
    fit, held = names[:RECORDINGS], names[RECORDINGS:]
    held = held if split == "val" else io.record_names("chapman", "test")
    folders = [copied("chapman", x, work / str(i), [".*"]) for i, x in enumerate((fit, held))]
    cart = pd.read_csv(data_root() / "chapman/measurements.csv", index_col="record").QTInterval
    rows = []
    for shift in (SHIFT_MS, -SHIFT_MS):
        for folder, own in zip(folders, (fit, held), strict=True):
            (cart[own] + shift).rename("qt_ms").rename_axis("file").to_csv(folder / "qt.csv")
        model = trained("fine-tune", folders[0], labels=folders[0] / "qt.csv")
        scores = compared(folders[1], model, labels=folders[1] / "qt.csv")
        moved = scores["difference"]["moved"]
        follows = follow_changes(ecgnn.Delineator(model=model), records=held)["following"]
        errors = (common.spread(x["intervals"]["qt_ms"]) for x in (scores["against"], scores))
        rows.append([
            f"{shift:+} ms",
            *(with_interval(moved[x], "mean_ms") for x in ("qt_ms", "qrs_ms", "pr_ms")),
            *errors, ", ".join(f"{x['st_t_20']['mean']:.2f}" for x in follows.values()),
            ", ".join(f"{x['st_t_120']['mean']:.2f}" for x in follows.values()), forgotten(scores),
        ])  # fmt: skip
    header = ["Labels", "QT moved", "QRS moved", "PR moved", "QT error before", "After"]
    common.print_table([*header, "Share of 20 ms", "Of 120 ms", "Forgotten"], rows)


def _lead_ii(
    names: Sequence[str],
    folder: Path,
    device: Callable[..., Any] | None = None,
    labels: bool = True,
) -> Path:
    """RDB's lead II alone, with its marks."""
    folder.mkdir()
    for seed, name in enumerate(names):
        item = io.load_record("rdb", name)
        signal = item.record.signal[:, [item.record.leads.index("II")]]
        signal = device(signal, item.record.fs, seed) if device else signal
        io.write_record(ecgnn.Record(signal, item.record.fs, ["II"]), folder / f"{name}.hea")
        if labels:
            marks = item.waves[item.waves.lead.isin(["II", "all"])].assign(lead="II")
            marks.to_csv(folder / f"{name}.waves.csv", index=False)
    return folder


def _sinus(split: str) -> list[str]:
    names = [name for name in io.record_names("rdb", split) if name.startswith("S")]
    return names[:: len(names) // RECORDINGS][:RECORDINGS] if split == "train" else names


def _print_marks(scores: dict[str, Any]) -> None:
    rows = [
        [name, *(common.spread(x["intervals"][name]) for x in (scores["against"], scores))]
        for name in ("pr_ms", "qrs_ms", "qt_ms")
    ]
    for key in ("f1", "mae_ms"):
        cells = [f"{x['all_lead_overall'][key]:.1f}" for x in (scores["against"], scores)]
        rows.append([key, *cells, with_interval(scores["difference"]["all_lead_overall"], key)])
    common.print_table([f"{scores['records']} ECGs", "Shipped", "Trained", "Difference"], rows)
    print(f"\nForgotten: {forgotten(scores)}")


def one_lead(work: Path, split: str) -> None:
    """Marks of RDB's lead II, whose QT is shorter than the shipped model's."""
    model = trained("fine-tune", _lead_ii(_sinus("train"), work / "fit"), folder_complete=True)
    _print_marks(compared(_lead_ii(_sinus(split), work / "held"), model, complete=True))


def _poor_device(signal: np.ndarray, fs: float, seed: int) -> np.ndarray:
    """A simulated one: muscle noise at 3 dB, a rate of 100 Hz, and coarse steps."""
    noisy = add_noise(signal, fs, "ma", snr_db=3, seed=seed, part="evaluation")
    coarse = np.round(resample(noisy, fs, 100.0) / 0.04) * 0.04
    return resample(coarse, 100.0, fs)


def unlabelled(work: Path, split: str) -> None:
    """RDB's lead II through a poor device. The marks are used only to score."""
    model = trained("self-train", _lead_ii(_sinus("train"), work / "fit", _poor_device, False))
    held = _lead_ii(_sinus(split), work / "held", _poor_device)
    for marks in held.glob("*.waves.csv"):  # resampling may have cost the last few samples
        table, samples = pd.read_csv(marks), ecgnn.read(str(marks)[:-10] + ".hea").n_samples
        table[table.offset <= samples].to_csv(marks, index=False)
    _print_marks(compared(held, model, complete=True))


def distil(work: Path, split: str) -> None:
    """The 12-lead ECGs of PTB-XL and Chapman's `train`, without labels, scored on RDB."""
    (work / "fit").mkdir()
    for database in ("ptbxl", "chapman"):
        for name in io.record_names(database, "all" if database == "ptbxl" else "train"):
            io.write_record(
                io.load_record(database, name).record, work / f"fit/{database}{name}.hea"
            )
    model = trained("distil", work / "fit")
    models = ecgnn.runtime.shipped_path("context-float32"), model
    finders = [ecgnn.Delineator(model=path, waves=False) for path in models]
    _print_marks(ecgnn.evaluation.evaluate(finders[1], "rdb", split, against=finders[0]))
    record, seconds = io.load_record("ludb", "2").record, np.zeros(2)
    for turn in range(200):
        start = time.perf_counter()
        finders[turn % 2](record)
        seconds[turn % 2] += time.perf_counter() - start
    sizes = [path.stat().st_size / 1e6 for path in models]
    print(
        f"In float32: {seconds[0] / seconds[1]:.1f} times as fast, "
        f"{sizes[1]:.1f} of {sizes[0]:.1f} MB"
    )


def _print_folds(folds: Sequence[dict[str, Any]]) -> None:
    counts: dict[str, Any] = defaultdict(lambda: np.zeros((2, 2)))
    changes: dict[str, list[str]] = defaultdict(list)
    for scores in folds:
        for name, change in scores["difference"]["shares"].items():
            sides = [x["shares"][name] for x in (scores["against"], scores)]
            counts[name] += [[side["count"], side["of"]] for side in sides]
            changes[name].append(with_interval(change, "percent"))
    rows = [
        [name, *(f"{100 * count / of:.1f}" for count, of in counts[name]), "; ".join(changes[name])]
        for name in counts
        if not name.startswith("with_")
    ]
    common.print_table(["%", "Shipped", "Fine-tuned", "Difference in each fold"], rows)
    print("\nForgotten:", "; ".join(map(forgotten, folds)))
    print("QT moved:", [with_interval(x["difference"]["moved"]["qt_ms"], "mean_ms") for x in folds])


def _cross_validated(work: Path, folds: Sequence[Sequence[str]], make: Callable[..., Path]) -> None:
    scores = []
    for number, held in enumerate(folds):
        fit = [name for fold in folds if fold is not held for name in fold]
        model = trained("fine-tune", make(fit, work / f"fit{number}"))
        scores.append(compared(make(held, work / f"held{number}"), model))
    _print_folds(scores)


def beats(work: Path, split: str) -> None:
    """INCART's beat symbols, in three folds. No shipped model has learnt from INCART."""
    folds = [[f"I{number:02}" for number in fold] for fold in INCART_FOLDS]
    _cross_validated(work, folds, lambda names, to: copied("incart", names, to, [".*", "_*"]))


def rhythms(work: Path, split: str) -> None:
    """CUDB's fibrillation as rhythm notes, in three folds. The 30 s before it are left open."""
    spans = pd.read_csv(data_root() / "cudb/fibrillation.csv").groupby("record")

    def annotated(names: Sequence[str], folder: Path) -> Path:
        copied("cudb", names, folder, [".*"])
        for name in names:
            own = spans.get_group(name)[["start", "end"]].to_numpy()
            at = np.array([0, max(own[0, 0] - 30 * 250, 1), *own.ravel().clip(2)])
            notes = ["(N", "(NOISE", *["(VF", "(NOISE"] * len(own)]
            wfdb.wrann(name, "atr", at, ["+"] * len(at), aux_note=notes, write_dir=str(folder))
        return folder

    names = sorted(spans.groups)
    _cross_validated(work, [names[fold::3] for fold in range(3)], annotated)


SECTIONS = {x.__name__: x for x in (intervals, one_lead, beats, rhythms, unlabelled, distil)}


def main() -> None:
    parser = common.parser(__doc__, list(SECTIONS))
    parser.add_argument("--set", nargs="+", default=[], help="changes to the recipes")
    given = parser.parse_args()
    SETTINGS.update(
        parse_overrides(given.set), **({"init_from": given.model} if given.model else {})
    )
    for name in given.sections:
        print(f"\n## {name}: {SECTIONS[name].__doc__}")
        with tempfile.TemporaryDirectory() as work:
            SECTIONS[name](Path(work), given.split)


if __name__ == "__main__":
    main()
