"""How far onnxruntime-web under Node agrees with Python, in int8 and in float32.

`intervals` runs examples/node on CSV files, with the intervals model of each precision, against
``ecgnn.delineate``. `marks` runs the context model in both runtimes, and compares each lead's
boundaries. `opening` times how long each runtime takes to open the intervals models, beside the
file given by --beside. Run ``npm install --prefix examples/node`` first.
"""

import common  # isort: skip

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import ecgnn
from ecgnn.core.flags import CODES
from ecgnn.core.intervals import INTERVALS, UNCERTAINTIES
from ecgnn.core.network import spans
from ecgnn.io import load_record, write_record
from ecgnn.runtime import Model, shipped_path
from ecgnn.runtime.model import CONTEXT_FS
from ecgnn.training import export_intervals

EXAMPLE = Path(__file__).parents[1] / "examples/node"
DATABASES = ("rdb", "cinc2017")
MODELS = {"int8": "context", "float32": "context-float32"}
WITHIN_MS, MOVED_MS, EPISODE_S = 2, 4, 0.1
MARKS_RECORDS = 40
# Replaces each file of float32 (leads, samples) by a file of the model's probabilities.
PROBABILITIES_JS = """
import { readFileSync, writeFileSync } from "node:fs";
import * as ort from "onnxruntime-web";
const [model, leads, ...files] = process.argv.slice(1);
ort.env.wasm.numThreads = 1;
const session = await ort.InferenceSession.create(readFileSync(model));
for (const file of files) {
  const data = new Float32Array(new Uint8Array(readFileSync(file)).buffer);
  const ecg = new ort.Tensor("float32", data, [Number(leads), data.length / leads]);
  writeFileSync(file, (await session.run({ ecg })).probabilities.data);
}
"""
OPENINGS = 5
# Each prints the CPU seconds that it takes to open a file with the default options.
OPENING_PYTHON = """
import sys, time, onnxruntime
start = time.process_time()
session = onnxruntime.InferenceSession(sys.argv[1])
print(time.process_time() - start)
"""
# The first time includes starting the runtime and compiling its WebAssembly.
OPENING_JS = """
import { readFileSync } from "node:fs";
import * as ort from "onnxruntime-web";
ort.env.wasm.numThreads = 1;
for (const time of ["first", "again"]) {
  const start = process.cpuUsage();
  await ort.InferenceSession.create(readFileSync(process.argv[1]));
  const { user, system } = process.cpuUsage(start);
  console.log((user + system) / 1e6);
}
"""


def node(*words: Any) -> str:
    return subprocess.check_output(["node", *map(str, words)], cwd=EXAMPLE, text=True)


def table_of(summaries: list[dict[str, Any]]) -> np.ndarray:
    """``(records, 5)``: the four intervals and then the rate, with NaN for what is missing."""
    return np.array(
        [[x[name] for name in (*INTERVALS, "heart_rate_bpm")] for x in summaries], float
    )


def agreement(ours: np.ndarray, theirs: np.ndarray) -> list[str]:
    """The shares of records with all four intervals alike, and with the same ones missing."""
    apart = np.abs(ours - theirs)
    same_missing = (np.isnan(ours) == np.isnan(theirs)).all(axis=1)
    alike = same_missing & ~(apart[:, : len(INTERVALS)] > WITHIN_MS).any(axis=1)
    largest = np.nanmax(apart[:, : len(INTERVALS)])
    return [f"{alike.mean():.1%}", f"{same_missing.mean():.1%}", f"{largest:.2f}"]


def same_findings(line: dict[str, Any], result: ecgnn.Result) -> tuple[bool, bool, bool]:
    """Whether the uncertainties, the warning codes and the episodes are Python's."""
    ours, theirs = (
        np.array([x[name] for name in UNCERTAINTIES.values()], float)
        for x in (line, result.summary)
    )
    spans = np.reshape([(x["start"], x["end"]) for x in line["episodes"]], (-1, 2))
    same_kinds = [x["kind"] for x in line["episodes"]] == result.episodes.kind.tolist()
    apart = spans - result.episodes[["start", "end"]].to_numpy() if same_kinds else np.inf
    return (
        np.allclose(ours, theirs, 0, WITHIN_MS, equal_nan=True),
        set(line["warnings"]) == {warning.code for warning in result.warnings} & set(CODES),
        bool(np.all(np.abs(apart) <= EPISODE_S * result.fs)),
    )


def intervals(split: str, folder: Path) -> None:
    exact = export_intervals(shipped_path("context-float32"), folder / "float32.onnx")
    models = {"int8": shipped_path("intervals"), "int8, web": shipped_path("intervals-web")}
    rows = []
    for database in DATABASES:
        records = [load_record(database, x).record for x in common.records_of(database, split)]
        files = [write_record(record, folder / f"{i}.csv") for i, record in enumerate(records)]
        python = {x: ecgnn.delineate_many(files, waves=False, precision=x) for x in MODELS}
        for ours, model in (models | {"float32": exact}).items():
            lines = list(map(json.loads, node("delineate.js", model, *files).splitlines()))
            for theirs, results in python.items():
                table = table_of([result.summary for result in results])
                same = np.array(list(map(same_findings, lines, results)))
                shares = (f"{share:.1%}" for share in (*same.mean(axis=0), same.all(axis=1).mean()))
                rows.append([database, ours, theirs, *agreement(table_of(lines), table), *shares])
    header = ["Database", "Node", "Python", f"Within {WITHIN_MS} ms", "Same missing", "Largest, ms"]
    common.print_table([*header, "Uncertainties", "Warnings", "Episodes", "All three"], rows)


def moves_ms(native: np.ndarray, web: np.ndarray) -> np.ndarray:
    """From each boundary in one set of probabilities to the nearest of its kind in the other."""
    a, b = spans(native), spans(web)
    same_kind = (a.lead[:, None] == b.lead) & (a.wave[:, None] == b.wave)
    moves = []
    for ours, theirs in ((a.onset, b.onset), (a.offset, b.offset)):
        apart = np.fmin(np.where(same_kind, np.abs(ours[:, None] - theirs), np.inf), np.inf)
        moves.append(apart.min(axis=1, initial=np.inf)[~np.isnan(ours)])
    return np.concatenate(moves) * 1000 / CONTEXT_FS


def marks(split: str, folder: Path) -> None:
    names = common.records_of("rdb", split)
    names = names[:: max(len(names) // MARKS_RECORDS, 1)][:MARKS_RECORDS]
    records = [load_record("rdb", name).record for name in names]
    signals = [ecgnn.dsp.resample(x.signal, x.fs, CONTEXT_FS).T for x in records]
    files, rows = [folder / f"{i}.bin" for i in range(len(records))], []
    for precision, name in MODELS.items():
        for signal, file in zip(signals, files, strict=True):
            file.write_bytes(signal.tobytes())
        path = shipped_path(name)
        node("--input-type=module", "-e", PROBABILITIES_JS, path, len(signals[0]), *files)
        native = map(Model(path).run, signals)
        moves = np.concatenate(
            [
                moves_ms(ours, np.fromfile(file, np.float32).reshape(ours.shape))
                for ours, file in zip(native, files, strict=True)
            ]
        )
        shares = [f"{(moves > limit).mean():.2%}" for limit in (1, MOVED_MS)]
        rows.append([precision, len(moves), *shares, f"{np.quantile(moves, 0.99):.3f}"])
    header = ["Precision", "Marks", "Over 1 ms", f"Over {MOVED_MS} ms", "99th percentile, ms"]
    common.print_table(header, rows)


def opening_seconds(model: Path) -> list[float]:
    python = subprocess.check_output([sys.executable, "-c", OPENING_PYTHON, model], text=True)
    web = node("--input-type=module", "-e", OPENING_JS, model)
    return [float(word) for word in (python, *web.split())]


def opening(beside: Path | None) -> None:
    """The files take turns, each time in a new process."""
    models = {name: shipped_path(name) for name in ("intervals", "intervals-web")}
    if beside:
        models[str(beside)] = beside.resolve()
    turns = [[opening_seconds(model) for model in models.values()] for _ in range(OPENINGS)]
    medians = zip(models, np.median(turns, axis=0), strict=True)
    rows = [[name, *(f"{x:.2f}" for x in seconds)] for name, seconds in medians]
    common.print_table(["File", "Python, CPU s", "Node, CPU s", "Node again, CPU s"], rows)


if __name__ == "__main__":
    sections = {"intervals": intervals, "marks": marks}
    parser = common.parser(__doc__, [*sections, "opening"])
    parser.add_argument("--beside", type=Path, help="another intervals model, for `opening`")
    arguments = parser.parse_args()
    if arguments.model:
        parser.error("this compares the shipped network's two precisions, and takes no --model")
    with tempfile.TemporaryDirectory() as scratch:
        for section in arguments.sections:
            if section == "opening":
                opening(arguments.beside)
            else:
                sections[section](arguments.split, Path(scratch))
