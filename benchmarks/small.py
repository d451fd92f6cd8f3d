"""The default model and the small one side by side, from the shipped files.

    python benchmarks/small.py [SECTION ...] [--split val] [--model other.onnx]

`speed` needs `pip install '.[bench]'`. `day` takes several minutes.
"""

import gc
import math
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import onnx

import ecgnn
from ecgnn.core.spans import covered
from ecgnn.evaluation import evaluate, follow_changes, rhythm
from ecgnn.evaluation.matching import match
from ecgnn.evaluation.protocol import labelled_records
from ecgnn.runtime import shipped_path

BLOCK_S = 0.25
Models = dict[str, Any]
Rows = Iterator[tuple[str, str]]


def _accuracy(model: Any, split: str) -> Rows:
    full, lean = ecgnn.Delineator(model=model), ecgnn.Delineator(model=model, waves=False)

    def scores(finder: ecgnn.Delineator, database: str, **options: Any) -> dict[str, Any]:
        return evaluate(finder, database, records=common.records_of(database, split), **options)

    for title, single in (("single leads", True), ("12 leads", False)):
        marks = scores(full, "ludb", single_lead=single)["overall"]
        yield f"LUDB, {title}: F1, % and MAE, ms", f"{marks['f1']:.2f}, {marks['mae_ms']:.1f}"
    intervals = scores(lean, "rdb")["intervals"]
    for name in ("pr_ms", "qrs_ms", "qt_ms"):
        yield f"RDB, 12 leads: {name[:-3].upper()}, ms", common.spread(intervals[name])
    shares = follow_changes(lean, "train" if split == "val" else split)["following"]
    for leads, own in shares.items():
        found = (f"{own[change]['mean']:.2f}" for change in ("st_t_20", "st_t_120"))
        yield f"Share of an ST-T longer by 20 and 120 ms, {leads}", ", ".join(found)
    yield "MIT-BIH: beat F1, %", f"{scores(lean, 'mitdb')['overall']['f1']:.2f}"
    yield "TELE: beat F1, %", f"{scores(lean, 'tele')['overall']['f1']:.2f}"
    handheld = labelled_records("cinc2017", "", records=common.records_of("cinc2017", split))
    pairs = [(item, lean(item.record)) for item in handheld]
    yield "CinC 2017, handheld: AF F1", f"{rhythm.score_fibrillation(pairs)['f1']:.2f}"
    for key, share in scores(lean, "vfdb")["shares"].items():
        yield f"VFDB: {key}, %", f"{share['percent']:.1f}"
    noise = evaluate(lean, "nstdb", "train" if split == "val" else split)["shares"]["with_qt"]
    yield "Pure noise with a QT", f"{noise['count']} of {noise['of']}"


def accuracy(models: Models, split: str) -> None:
    columns = [dict(_accuracy(model, split)) for model in models.values()]
    common.print_table(["", *models], [[row, *(x[row] for x in columns)] for row in columns[0]])


def _median_seconds(calls: dict[Any, Callable[[Any], Any]], inputs: list[Any]) -> dict[Any, float]:
    """The calls take turns, so that a busy moment slows all alike."""
    times: dict[Any, list[float]] = {name: [] for name in calls}
    for given in inputs:
        for name, call in calls.items():
            call(given)
            start = time.thread_time()
            call(given)
            times[name].append(time.thread_time() - start)
    return {name: float(np.median(seconds)) for name, seconds in times.items()}


def speed(models: Models, split: str) -> None:
    from peers import PEERS

    calls = {"prominence-delineator": lambda signal: PEERS["prominence-delineator"][0](signal, 500)}
    for name, model in models.items():
        for waves in (False, True):
            finder = ecgnn.Delineator(model=model, waves=waves)
            calls[f"{name}, `waves={waves}`"] = lambda signal, finder=finder: finder(signal, 500)
    signals = [item.record.signal.astype(float) for item in labelled_records("ludb", split)]
    if not any(map(len, calls["prominence-delineator"](signals[0]))):
        raise SystemExit("prominence-delineator finds nothing. Install the extra `bench`.")
    seconds = _median_seconds(calls, signals)
    peer = seconds["prominence-delineator"]
    rows = [[name, f"{1000 * own:.1f}", f"{peer / own:.1f}"] for name, own in seconds.items()]
    common.print_table(["12 leads, 10 s", "ms", "Times as fast"], rows)


def _pushed(stream: ecgnn.Stream, signal: np.ndarray) -> list[dict[str, Any]]:
    blocks = np.array_split(signal, math.ceil(len(signal) / stream.fs / BLOCK_S))
    return [beat for block in blocks for beat in stream.push(block)]


def stream(models: Models, split: str) -> None:
    """A minute, in blocks. The cost is in times that of the default model for the whole file."""
    minute = np.concatenate([x.record.signal for x in labelled_records("ludb", split)][:6])
    kinds = [(name, delay) for name in models for delay in (3, 6)]
    rows = []
    for leads, waves in ((1, True), (12, False), (12, True)):
        finders = {name: ecgnn.Delineator(model=x, waves=waves) for name, x in models.items()}
        calls: dict[Any, Any] = {"whole": lambda x, finder=finders["Default"]: finder(x, 500)}
        for name, delay in kinds:
            options = {"delineator": finders[name], "delay": delay}
            calls[name, delay] = lambda x, own=options: _pushed(ecgnn.Stream(500, **own), x)
        seconds = _median_seconds(calls, [minute[:, :leads]] * 3)
        cells = (f"{seconds[x] / seconds['whole']:.1f} ({seconds[x] / 60:.2%})" for x in kinds)
        rows.append([f"{leads}, `waves={waves}`", *cells])
    common.print_table(["Leads", *(f"{name}, `delay={delay}`" for name, delay in kinds)], rows)


def day(models: Models, split: str) -> None:
    """24 h of one lead through the small model. Memory is traced for five minutes at each end."""
    signal = ecgnn.simulate(300, 250, heart_rate=72, leads=["II"], rr_variation=0.05).record.signal
    live = ecgnn.Stream(250, delineator=ecgnn.Delineator(model=models["Small"], waves=False))
    seconds, held = [], []
    for turn in range(24 * 12):
        if is_traced := turn in (1, 24 * 12 - 1):
            tracemalloc.start()
        start = time.thread_time()
        _pushed(live, signal)
        if is_traced:
            gc.collect()
            held.append(tracemalloc.get_traced_memory()[0] / 1000)
            tracemalloc.stop()
        seconds.append(time.thread_time() - start)
    ends = (np.median(x) / 300 for x in (seconds[:12], seconds[-12:]))
    rows = zip(("First", "Last"), map("{:.2%}".format, ends), map(round, held), strict=True)
    common.print_table(["Hour", "Share of a core", "kB held"], rows)


def episodes(models: Models, split: str) -> None:
    """How far a stream's beats and episodes differ from the whole file's, on Holter recordings."""
    names = {"vfdb": ["418", *common.records_of("vfdb", split)]}
    names["mitdb"] = common.records_of("mitdb", split)
    records = [x.record for db, own in names.items() for x in labelled_records(db, "", records=own)]
    kinds, columns = ("ventricular_fibrillation", "ventricular_run", "af", "unreadable"), []
    for model in models.values():
        finder, sums = ecgnn.Delineator(model=model, waves=False), Counter[Any]()
        for record in records:
            whole, live = finder(record), ecgnn.Stream(record.fs, record.leads, delineator=finder)
            beats, events = live.push(record.signal) + live.flush(), live.events()
            r_peak = np.array([beat["r_peak"] for beat in beats], float)
            ours, theirs = match(r_peak, whole._beats["r_peak"], 0.05 * record.fs)
            classes = np.array([beat["beat_class"] for beat in beats])[ours]
            sums["beats"] += np.array([len(whole.beats), len(ours), len(r_peak) - len(ours)])
            other = (classes != whole._beats["beat_class"][theirs]).sum()
            sums["classes"] += np.array([len(ours), len(ours) - other, other])
            for kind in kinds:
                told = np.array([[x["start"], x["end"]] for x in events if x["kind"] == kind])
                spans = (whole._spans(kind), told.reshape(-1, 2))
                a, b = (
                    covered(x.clip(0, record.n_samples).astype(int), record.n_samples)
                    for x in spans
                )
                sums[kind] += np.array([a.sum(), (a & b).sum(), (b & ~a).sum()]) / record.fs
        columns.append(
            {key: f"{x[1] / x[0]:.1%}, {x[2] / x[0]:.1%} of {x[0]:.0f}" for key, x in sums.items()}
        )
    header = [f"{len(records)} records: also in the stream, only in the stream", *models]
    common.print_table(header, [[row, *(x[row] for x in columns)] for row in columns[0]])


def device(models: Models, split: str) -> None:
    """What the streaming file asks of a processor."""
    path = shipped_path("small-stream")
    graph = onnx.shape_inference.infer_shapes(onnx.load(path)).graph
    shapes = {x.name: list(x.dims) for x in graph.initializer}
    for value in (*graph.input, *graph.value_info, *graph.output):
        shapes[value.name] = [axis.dim_value for axis in value.type.tensor_type.shape.dim]
    products = sum(
        math.prod(shapes[node.output[0]]) * math.prod(shapes[node.input[1]][1:])
        for node in graph.node
        if node.op_type == "Conv"
    )
    nodes = [node for node in graph.node if node.op_type != "DequantizeLinear"]
    last_use = {name: place for place, node in enumerate(nodes) for name in node.input}
    alive, peak = {x.name for x in graph.input}, 0
    for place, node in enumerate(nodes):
        alive |= set(node.output)
        peak = max(peak, sum(4 * math.prod(shapes[name]) for name in alive))
        alive = {name for name in alive if last_use.get(name, math.inf) > place}
    rows = [
        ["File, kB", round(path.stat().st_size / 1000)],
        ["Multiplications a second, millions", round(products * 250 / shapes["ecg"][1] / 1e6, 1)],
        ["State, kB", round(4 * shapes["state"][0] / 1000)],
        ["Tensors alive at once, with the state, kB", round(peak / 1000)],
        ["Operators", ", ".join(sorted({node.op_type for node in graph.node}))],
    ]
    common.print_table(["`small-stream`", ""], rows)


SECTIONS = {x.__name__: x for x in (accuracy, speed, stream, episodes, device, day)}


def main() -> None:
    given = common.parser(__doc__, list(SECTIONS)).parse_args()
    models: dict[str, Path | str | None] = {"Default": None, "Small": given.model or "small"}
    for name in given.sections:
        print(f"\n## {name}")
        SECTIONS[name](models, given.split)


if __name__ == "__main__":
    main()
