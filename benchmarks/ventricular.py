"""Ventricular rhythms, pauses, SVDB and pacing: the tables of docs/rhythm.md.

    python benchmarks/ventricular.py [SECTION ...] [--split val] [--model my.onnx]

`folds` is not run unless it is named. It scores VFDB's `train` patients, each by the network of
configs/context-cv/short.yaml that has not seen them, and first trains those that are missing.
"""

from collections.abc import Iterator
from typing import Any

import common
import numpy as np

import ecgnn
from ecgnn.core.spans import overlap
from ecgnn.evaluation import evaluate
from ecgnn.evaluation.protocol import labelled_records

Rows = Iterator[tuple[str, str]]
VFDB = {
    "tachycardia_found": "seconds of tachycardia with a ventricular episode",
    "fibrillation_found": "seconds of flutter or fibrillation with one",
    "rest_called_ventricular": "other seconds with one",
    "sinus_called_af": "seconds of normal rhythm that are called AF",
}
ALARMS = {
    "true_ventricular": "true ventricular alarms with an episode",
    "false_ventricular": "false ones with an episode",
    "true_asystole": "true asystole alarms with a pause",
    "false_asystole": "false ones with a pause",
}


def percent(*shares: dict[str, Any]) -> str:
    count, of = (sum(share[key] for share in shares) for key in ("count", "of"))
    return f"{count / of:.1%} ({count} of {of})" if of else "–"


def scores(finder: ecgnn.Delineator, database: str, split: str) -> dict[str, Any]:
    return evaluate(finder, database, records=common.records_of(database, split))


def rhythms(finder: ecgnn.Delineator, split: str) -> Rows:
    shares = scores(finder, "vfdb", split)["shares"]
    yield from ((f"VFDB: {text}", percent(shares[key])) for key, text in VFDB.items())
    shares = scores(finder, "cinc2015", split)["shares"]
    for key, text in ALARMS.items():
        yield f"CinC 2015: {text}", percent(shares[f"{key}_alarms_with_episode"])
    noise = evaluate(finder, "nstdb", "train" if split == "val" else split)
    normal = scores(finder, "cinc2017", split)["by_label"]["N"]
    for title, own in (("Pure noise", noise), ("CinC 2017's normal recordings", normal)):
        yield f"{title} with an episode", percent(own["shares"]["with_ventricular_episode"])
    (item,) = labelled_records("mitdb", "", records=["207"])
    pauses, beats = finder(item.record)._spans("pause"), item._waves.peak
    inside = pauses + 0.15 * item.record.fs * np.array([1, -1])
    false = np.diff(np.searchsorted(beats, inside))[:, 0] > 0
    false |= overlap(item.artefacts, *inside.T)
    yield "MIT-BIH 207 (`train`): pauses that hold a beat or flutter", str(false.sum())


def svdb(finder: ecgnn.Delineator, split: str) -> Rows:
    found = scores(finder, "svdb", split)
    for letter in "VS":
        rates = found["beat_classes"]["classes"][letter]
        figures = (f"{rates[key] / 100:.3f}" for key in ("sensitivity", "precision", "f1"))
        yield f"SVDB: sensitivity, precision and F1 of {letter}", ", ".join(figures)
    burden = {
        name: own["shares"]["called_af"]["percent"] for name, own in found["by_record"].items()
    }
    worst = ", ".join(f"{name} has {share:.0f}%" for name, share in burden.items() if share >= 5)
    yield "SVDB: mean AF burden", f"{np.mean([*burden.values()]):.1f}%" + f"; {worst}" * bool(worst)


def is_paced(item: Any) -> bool:
    return item.rhythm == "paced" or any(" pacing" in text for text in item.diagnoses)


def marked_as_paced(finder: ecgnn.Delineator, item: Any) -> dict[str, int]:
    """Of the beats in the record's paced rhythm, or else of all."""
    beats, spans = finder(item.record)._beats, item._spans("paced")
    rows = overlap(spans, beats["r_peak"], beats["r_peak"]) | (not len(spans))
    return {"count": beats["paced"][rows].sum(), "of": rows.sum()}


def pacing(finder: ecgnn.Delineator, split: str) -> Rows:
    for database in ("ludb", "ptbxl", "mitdb", "vfdb"):
        for part in ("train", "test") if split == "test" else ("train",):
            for item in labelled_records(database, part):
                if is_paced(item) or len(item._spans("paced")):
                    title = f"Beats marked in {database} {item.record.name} (`{part}`)"
                    yield title, percent(marked_as_paced(finder, item))
    items = labelled_records("chapman", "", records=common.records_of("chapman", split))
    for title, leads in (("12 leads", slice(None)), ("lead I", 0)):
        paced = [
            finder(x.record.signal[:, leads], x.record.fs).summary["paced_beats"] for x in items
        ]
        share = {"count": np.count_nonzero(paced), "of": len(paced)}
        yield f"Chapman's records with a paced beat, {title}", percent(share)


def folds(*_: Any) -> Rows:
    from context_cv import FOLDS, fold_model

    names = ecgnn.io.record_names("vfdb", "train")
    finders = (ecgnn.Delineator(model=fold_model("short", k), waves=False) for k in range(FOLDS))
    found = [evaluate(f, "vfdb", records=names[k::FOLDS])["shares"] for k, f in enumerate(finders)]
    for key, text in VFDB.items():
        yield f"VFDB: {text}", percent(*(shares[key] for shares in found if key in shares))


def main() -> None:
    sections = {"rhythms": rhythms, "svdb": svdb, "pacing": pacing, "folds": folds}
    parser = common.parser(__doc__, list(sections))
    parser.set_defaults(sections=["rhythms", "svdb", "pacing"])
    options = parser.parse_args()
    finder = ecgnn.Delineator(model=options.model, waves=False)
    for name in options.sections:
        common.print_table(("Figure", "Result"), sections[name](finder, options.split))


if __name__ == "__main__":
    main()
