"""How well the wave models fit, label, compress and type beats. Needs the `train` extra.

python benchmarks/wave_models.py
"""

import common
import numpy as np

import ecgnn
from ecgnn.datasets import GMFDataModule
from ecgnn.dsp.chain import chain_of
from ecgnn.evaluation.matching import match
from ecgnn.evaluation.protocol import labelled_records
from ecgnn.evaluation.references import all_lead_reference
from ecgnn.evaluation.wave_models import label_f1, labelled_functions
from ecgnn.fitters.chain_fits import BEAT_TIME, fit_mesas, projected_beats
from ecgnn.methods.classical.gmf import label_functions
from ecgnn.training import gmf_baseline
from ecgnn.training.config import load_config

# AAMI's classes, of which N and S share a QRS shape.
_SHAPE = (
    dict.fromkeys("NLRejAaJS", "N")
    | dict.fromkeys("VE", "V")
    | {"F": "F", "/": "Q", "f": "Q", "Q": "Q"}
)


def typing_row(name: str) -> tuple[object, ...]:
    """Each type is named after most of its beats; types of under three beats count as wrong."""
    item = ecgnn.io.load_record("mitdb", name)
    table = ecgnn.methods.decompose(item.record, "gaussian").table
    ours, theirs = match(table["sample"].to_numpy(float), item._waves.peak, 0.15 * item.record.fs)
    types, true = (
        table["type"].to_numpy()[ours],
        np.array([_SHAPE.get(s, "Q") for s in item.symbols[theirs]]),
    )
    named = np.full(len(true), "?")
    for kind in np.flatnonzero(np.bincount(types) >= 3):
        labels, counts = np.unique(true[types == kind], return_counts=True)
        named[types == kind] = labels[counts.argmax()]
    either = (named == "V").sum() + (true == "V").sum()
    v_f1 = 2 * ((named == "V") & (true == "V")).sum() / either if either else np.nan
    commonest = np.unique(true, return_counts=True)[1].max() / len(true)
    shares = len(ours) / len(item._waves), (named == true).mean(), commonest, v_f1
    return (name, (np.bincount(types) >= 3).sum(), *(f"{100 * x:.1f}" for x in shares))


def main() -> None:
    items = labelled_records("ludb", "test")
    chains = [chain_of(item.record) for item in items]
    medians = np.array(
        [np.median(projected_beats(c)[c.types == c.dominant], axis=0) for c in chains]
    )
    explained = {
        "Six GMFs": fit_mesas(medians).explained,
        "Six Gaussians": [
            ecgnn.fitters.fit_gaussian_sum(m, BEAT_TIME).explained[0] for m in medians
        ],
    }
    common.print_table(
        ("Model", "Variance explained, median record", "Worst record"),
        [(name, f"{np.median(x):.1%}", f"{np.min(x):.1%}") for name, x in explained.items()],
    )

    parts = [labelled_functions(i.record, all_lead_reference("ludb", i), True) for i in items]
    features, labels = (np.concatenate([p[key] for p in parts]) for key in ("features", "labels"))
    features, labels = np.concatenate(features), labels.ravel()
    learnt = GMFDataModule(**load_config("gmf-full")["data"]["init_args"]).arrays()
    found = {
        "Three networks": label_functions(
            ecgnn.runtime.Model(ecgnn.runtime.shipped_path("gmf")), features
        ),
        "Random forest": gmf_baseline(*learnt).predict(features),
    }
    common.print_table(
        ("Classifier", "P", "R", "T", "X", "Macro F1"),
        [
            (name, *(f"{x:.3f}" for x in label_f1(guess, labels).values()))
            for name, guess in found.items()
        ],
    )

    packed = [ecgnn.fitters.compress(item.record) for item in items]
    ratio, error = np.median([(p.ratio, p.error_percent) for p in packed], axis=0)
    print(f"\nCompression at the median record: {ratio:.1f} to 1, error {error:.1f}%")
    header = (
        "Record",
        "Types",
        "Beats found, %",
        "Typed rightly, %",
        "One type for all, %",
        "F1 of V, %",
    )
    common.print_table(header, map(typing_row, ecgnn.io.record_names("mitdb", "test")))


if __name__ == "__main__":
    main()
