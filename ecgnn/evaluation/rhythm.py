"""Scoring beat classes and fibrillation, from a method's own detections."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.rhythm import CLASSES
from ecgnn.core.spans import merged, overlap, total
from ecgnn.evaluation.matching import TOLERANCE_MS, match
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.result import Result

FUSION, NOTHING = "F", "-"
AF_BURDEN = 0.5  # from which a recording counts as fibrillation
# WFDB's beat symbols, grouped as by de Chazal et al. (IEEE Trans Biomed Eng 51:1196, 2004).
_SYMBOLS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "Q": "/fQ?", FUSION: "F"}
CLASS_OF = {symbol: letter for letter, symbols in _SYMBOLS.items() for symbol in symbols}

Pairs = Sequence[tuple[LabelledRecord, Result | None]]


def within(positions: Array, spans: Any) -> Array:
    """Whether each position lies in any of the ``(start, stop)`` spans."""
    return overlap(merged(np.reshape(spans, (-1, 2))), positions, positions)


def reference_classes(item: LabelledRecord, r_peak: Array) -> tuple[Array, Array]:
    """Look detections up in a record's WFDB beat labels.

    The first array is the class of the reference beat within 150 ms of each, or `NOTHING`. The
    second has the classes of the reference beats that were missed.
    """
    letters = np.array([CLASS_OF[symbol] for symbol in item.symbols], "U1")
    ours, theirs = match(r_peak, item._waves.peak, TOLERANCE_MS * item.record.fs / 1000)
    paired = np.full(len(r_peak), NOTHING)
    paired[ours] = letters[theirs]
    return paired, np.delete(letters, theirs)


def class_pairs(item: LabelledRecord, r_peak: Array, beat_class: Array) -> Array:
    """``(2, beats)``: the reference's letter and the method's for every beat that is scored.

    A missed or false beat has `NOTHING` on one side. Fusion beats are left out, and so are
    detections in ventricular flutter, where the reference marks no beats.
    """
    paired, missed = reference_classes(item, r_peak)
    scored = (paired != NOTHING) | ~within(r_peak, item.artefacts)
    pairs = np.array(
        [[*paired[scored], *missed], [*beat_class[scored], *NOTHING * len(missed)]], "U1"
    )
    return pairs[:, pairs[0] != FUSION]


def rates(true: Array, found: Array) -> dict[str, Any]:
    """The counts, sensitivity, precision and F1 (0 to 1, or None) of yes-or-no answers."""
    hits, reference, called = (int(np.sum(flags)) for flags in (true & found, true, found))
    return {
        "reference": reference,
        "found": called,
        "sensitivity": hits / reference if reference else None,
        "precision": hits / called if called else None,
        "f1": 2 * hits / (reference + called) if reference + called else None,
    }


def class_rates(pairs: Array) -> dict[str, dict[str, Any]]:
    """The `rates` of each class in what `class_pairs` returned."""
    return {letter: rates(pairs[0] == letter, pairs[1] == letter) for letter in CLASSES}


def _af_seconds(item: LabelledRecord, result: Result | None) -> dict[str, float]:
    marked = sum(stop - start for start, stop, name in item.rhythms if name == "af")
    found = total(result._spans("af")) if result else 0.0
    return {"reference": marked / item.record.fs, "found": found / item.record.fs}


def score_beat_classes(pairs: Pairs) -> dict[str, Any]:
    """Score beat classes and the time in fibrillation against MIT-BIH's labels.

    ``classes`` has the `rates` of each class over the records that are not mainly paced, which AAMI
    EC57 leaves out. ``records`` has each record's, and its ``af_seconds``. A result of None, for a
    crash, counts as finding nothing.
    """
    records, pooled = {}, [np.empty((2, 0), "U1")]
    for item, result in pairs:
        beats = result._beats if result else {"r_peak": np.empty(0), "beat_class": np.empty(0)}
        letters = class_pairs(item, beats["r_peak"], beats["beat_class"])
        records[item.record.name] = class_rates(letters) | {"af_seconds": _af_seconds(item, result)}
        if item.rhythm != "paced":
            pooled.append(letters)
    return {"classes": class_rates(np.hstack(pooled)), "records": records}


def score_fibrillation(pairs: Pairs) -> dict[str, Any]:
    """The `rates` of ``af_burden >= 0.5`` against each whole recording's rhythm, noisy ones too.

    A crash (None) or no burden counts as no fibrillation. ``records`` is their number.
    """
    true = np.array([item.rhythm == "af" for item, _ in pairs], bool)
    burden = np.array([result and result.summary["af_burden"] for _, result in pairs], float)
    return rates(true, burden >= AF_BURDEN) | {"records": len(pairs)}
