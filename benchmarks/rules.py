"""What each rule after the network earns: the figures on `val` that change when it is taken out.

    python benchmarks/rules.py [RULE ...] [--model my.onnx]

A rule that changes nothing here is to be deleted, unless a test shows the harm that it prevents.
"""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import common
import numpy as np
from altered_p import remove_p

import ecgnn
from ecgnn.evaluation.protocol import (
    labelled_records,
    needs_waves,
    protocol_of,
    score_record,
    summarise,
    with_noise,
)
from ecgnn.evaluation.rhythm import score_beat_classes, score_fibrillation
from ecgnn.runtime import Model

NEVER = np.inf
# For each rule, the values of `ecgnn.core.limits` that switch it off, or a function in its place.
RULES: dict[str, dict[str, Any]] = {
    "hum": {"HUM_SHARE": NEVER},
    "spikes": {"SPIKE_LEAST_HZ": NEVER},
    "held-values": {"STILL_S": 0, "HELD_S": 1e4},
    "derived-leads": {"DERIVED_FEWEST_LEADS": NEVER},
    "bridged-dips": {"BRIDGED_DIP_SAMPLES": np.zeros(3, int)},
    "shortest-waves": {"SHORTEST_WAVE_SAMPLES": np.full(3, 2)},
    "latest-t": {"LATEST_T_S": 1e9},
    "lead-qrs-near-beat": {"LEAD_QRS_REACH_S": NEVER},
    "lead-t-near-beat": {"LEAD_T_REACH_S": NEVER},
    "failed-leads": {"USABLE_SHARE": 0},
    "lead-locators": {"LOCATOR_LEADS": NEVER},
    "unreadable-blips": {"SHORTEST_UNREADABLE_S": 0},
    "surely-readable": {"SURELY_READABLE_BELIEF": 1},
    "clear-of-unreadable": {"CLEAR_OF_UNREADABLE_S": 0},
    "sure-ventricular": {"SURE_VENTRICULAR_BELIEF": 0.4},
    "likely-ventricular": {"LIKELY_VENTRICULAR_BELIEF": 0.9},
    "short-ventricular": {"SHORTEST_VENTRICULAR_S": 0},
    "short-fibrillation": {"SHORTEST_FIBRILLATION_S": 0},
    "beatless-flutter": {"network._lacks_beats": lambda beats: np.zeros(len(beats) + 1, bool)},
    "slow-ventricular": {"STEADY_RR_TIMES": 0},
    "faint-fibrillation": {"LEAST_FIBRILLATION_MV": 0},
    "quiet-pause": {"QUIET_SHARE": 1e9},
    "silent-pause": {"SILENT_SHARE": 0},
    "phantom-beats": {"PHANTOM_SHARE": 0},
    "aligned-peaks": {"beats.aligned_r_peaks": lambda signal, tick, r_peak, *_: r_peak},
    "narrower-type": {"AS_NARROW": 1e9},
    "early-beats": {"EARLY_SHARE": 0},
    "short-af": {"SHORTEST_AF_S": 0},
    "unlike-beats": {"UNLIKE_COST": 0},
    "few-doubtful-beats": {"FEW_DOUBTFUL_BEATS": 0},
    "assumed-p": {"intervals.p_waves_assumed": lambda *_: False},
    "p-beside-af": {"BESIDE_AF_BEATS": (0, 0)},
    "variable-pr": {"STEADY_PR_MS": NEVER},
}
HOLTER_RECORDS = (
    "108",
    "124",
    "201",
    "203",
    "207",
    "208",
)  # of MIT-BIH `train`, which has no `val`
LEAST_CHANGE = 0.02  # that is shown


def remembering(run: Callable[..., Any]) -> Callable[..., Any]:
    """The network is the slow part, and most rules do not change what it is given."""
    known: dict[Any, Any] = {}

    def outputs(model: Model, *inputs: Any) -> Any:
        key = model._identity, *(hashlib.sha1(x.tobytes()).digest() for x in inputs)
        if key not in known:
            known[key] = run(model, *inputs)
        return [x.copy() for x in known[key]]

    return outputs


def conditions() -> Iterator[tuple[str, str, list[Any], dict[str, Any]]]:
    """Each one's title, database, records, and options of `score_record`."""
    names = ("ludb", "qtdb", "rdb", "chapman", "cinc2017", "tele", "ptbxl", "vfdb", "cinc2015")
    items = {x: labelled_records(x, "", records=common.records_of(x, "val")) for x in names}
    items["mitdb"] = labelled_records("mitdb", "", records=HOLTER_RECORDS)
    items["nstdb"] = labelled_records("nstdb", "train")[::2]
    yield from ((name, name, own, {}) for name, own in items.items())
    noisy = [replace(x, record=with_noise(x.record, "em", 0, part="train")) for x in items["ludb"]]
    yield "ludb em", "ludb", noisy, {}
    yield "ludb single em", "ludb", noisy, {"single_lead": True}
    yield "chapman I", "chapman", items["chapman"], {"leads": ["I"]}
    cut = [(x, remove_p(x)) for x in labelled_records("ludb", "train")]
    yield "P cut out", "nstdb", [replace(x, record=record) for x, record in cut if record], {}


def figures_of(outcomes: list[Any], database: str) -> dict[str, float]:
    scores = summarise(outcomes, protocol_of(database).count_false, resamples=1)
    figures = {}
    for kind, prefix in (("overall", ""), ("all_lead_overall", "all-lead ")):
        own = scores.get(kind, {})
        figures |= {prefix + key: own.get(key) for key in ("f1", "sensitivity", "mae_ms")}
    for name, own in scores.get("intervals", {}).items():
        figures |= {f"{name} SD": own["sd_ms"], f"{name} given": own["measured_percent"]}
    for label in sorted({outcome.rhythm or "" for outcome in outcomes}):
        own = summarise([x for x in outcomes if (x.rhythm or "") == label], resamples=1)
        figures |= {f"{label} {k}".strip(): x["percent"] for k, x in own.get("shares", {}).items()}
    if pairs := [pair for outcome in outcomes for pair in outcome.fibrillation]:
        figures["AF F1"] = 100 * (score_fibrillation(pairs)["f1"] or 0)
    if pairs := [pair for outcome in outcomes for pair in outcome.beat_classes]:
        classes = score_beat_classes(pairs)["classes"]
        figures |= {f"{letter} F1": 100 * (classes[letter]["f1"] or 0) for letter in "SV"}
        for count in ("pauses", "af_episodes", "ventricular_fibrillation_s"):
            figures[count] = sum(result.summary[count] for _, result in pairs if result)
    return {name: value for name, value in figures.items() if value is not None}


def score(cases: list[Any], model: Path | None) -> dict[str, float]:
    finders = {waves: ecgnn.Delineator(model=model, waves=waves) for waves in (False, True)}
    figures = {}
    for title, database, items, options in cases:
        finder, protocol = finders[needs_waves(database)], protocol_of(database)
        outcomes = [score_record(finder, x, protocol=protocol, **options) for x in items]
        if crashes := [outcome.error for outcome in outcomes if outcome.error]:
            raise RuntimeError(f"{title}: {crashes[0]}")
        own = figures_of(outcomes, database)
        if database == "chapman":
            rates = [(finder(x.record).summary["heart_rate_bpm"], x.measurements) for x in items]
            errors = [ours - cart["heart_rate_bpm"] for ours, cart in rates if ours]
            own["rate MAE"] = float(np.abs(errors).mean())
        figures |= {f"{title}: {name}": value for name, value in own.items()}
    return figures


def main() -> None:
    options = common.parser(__doc__, list(RULES)).parse_args()
    cases = list(conditions())

    def rows() -> Iterator[tuple[str, str]]:
        usual = score(cases, options.model)
        for rule in options.sections:
            with ExitStack() as stack:
                for name, value in RULES[rule].items():
                    within_core = name if "." in name else f"limits.{name}"
                    stack.enter_context(patch(f"ecgnn.core.{within_core}", value))
                without = score(cases, options.model)
            changed = [x for x in usual if abs(without.get(x, 0) - usual[x]) >= LEAST_CHANGE]
            yield rule, "; ".join(f"{x} {usual[x]:.4g} → {without.get(x, 0):.4g}" for x in changed)

    with patch.object(Model, "_outputs", remembering(Model._outputs)):
        common.print_table(("Without", "Changes"), rows())


if __name__ == "__main__":
    main()
