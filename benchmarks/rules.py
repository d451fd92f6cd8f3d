"""What each rule after the network earns: the figures on `val` that change when it is taken out.

    python benchmarks/rules.py [RULE ...] [--model my.onnx]

A rule that changes nothing here, and that no test of a rare input needs, is to be deleted.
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

import ecgnn
from ecgnn.evaluation._odd_p import remove_p
from ecgnn.evaluation.protocol import (
    PROTOCOLS,
    labelled_records,
    needs_waves,
    score_record,
    summarise,
    with_noise,
)
from ecgnn.evaluation.rhythm import score_beat_classes, score_fibrillation
from ecgnn.runtime import Model

NEVER = np.inf
# For each rule, the values in `ecgnn` that switch it off.
RULES: dict[str, dict[str, Any]] = {
    "hum": {"dsp.hum._HUMMING": NEVER},
    "derived-leads": {"methods.neural.trunk_leads.FEWEST_LEADS": NEVER},
    "bridged-dips": {"methods.neural.decode.BRIDGE": np.zeros(3, int)},
    "shortest-waves": {"methods.neural.decode.SHORTEST": np.full(3, 2)},
    "unreadable-blips": {"methods.neural.unreadable._SHORTEST": 0},
    "surely-readable": {"methods.neural.unreadable._SURELY_READABLE": 1},
    "silent-pause": {"measure.silence._SILENT": 0},
    "phantom-beats": {"measure.silence._PHANTOM": 0},
    "spikes": {"dsp.spikes._LEAST_FS": NEVER},
    "clear-of-unreadable": {"methods.neural.beats._CLEAR_OF_UNREADABLE": 0},
    "latest-t": {"methods.neural.beats._LATEST_T": 1e9},
    "failed-leads": {"methods.neural.beats.LEAST_USABLE_SHARE": 0},
    "lead-qrs-near-beat": {"methods.neural.lead_waves._SAME_QRS": NEVER},
    "lead-t-near-beat": {"methods.neural.lead_waves.LATEST_T_S": NEVER},
    "lead-locators": {"methods.neural.method.REFINE_LEADS": NEVER},
    "held-values": {"measure.signal._STILL_SECONDS": 0, "measure.signal._HELD_SECONDS": 1e4},
    "aligned-peaks": {"measure.levels.steady_r_peaks": lambda signal, tick, r_peak, *_: r_peak},
    "narrower-type": {"dsp.beat_types.AS_NARROW": 1e9},
    "early-beats": {"measure.intervals._PREMATURE": 0},
    "unlike-beats": {"measure.doubt._UNLIKE_COST": 0},
    "few-doubtful-beats": {"measure.doubt._FEW_DOUBTFUL_BEATS": 0},
    "assumed-p": {"measure.typical.p_waves_assumed": lambda *_: False},
    "p-beside-af": {"measure.typical._ENOUGH_BESIDE_AF": 0},
    "variable-pr": {"measure.typical._STEADY_PR_MS": NEVER},
    "short-af": {"measure.fibrillation.SHORTEST_S": 0},
    "quiet-pause": {"measure.silence._QUIET": 1e9},
}
HOLTER_RECORDS = ("108", "201", "203", "207", "208")  # of MIT-BIH `train`, which has no `val`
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
    names = ("ludb", "qtdb", "rdb", "chapman", "cinc2017", "tele", "ptbxl")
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
    scores = summarise(outcomes, PROTOCOLS[database].count_false, resamples=1)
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
        for count in ("pauses", "af_episodes"):
            figures[count] = sum(result.summary[count] for _, result in pairs if result)
    return {name: value for name, value in figures.items() if value is not None}


def score(cases: list[Any], model: Path | None) -> dict[str, float]:
    finders = {waves: ecgnn.Delineator(model=model, waves=waves) for waves in (False, True)}
    figures = {}
    for title, database, items, options in cases:
        finder, protocol = finders[needs_waves(database)], PROTOCOLS[database]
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
                    stack.enter_context(patch(f"ecgnn.{name}", value))
                without = score(cases, options.model)
            changed = [x for x in usual if abs(without.get(x, 0) - usual[x]) >= LEAST_CHANGE]
            yield rule, "; ".join(f"{x} {usual[x]:.4g} → {without.get(x, 0):.4g}" for x in changed)

    with patch.object(Model, "_outputs", remembering(Model._outputs)):
        common.print_table(("Without", "Changes"), rows())


if __name__ == "__main__":
    main()
