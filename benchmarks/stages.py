"""Where the time of a 12-lead record goes outside ONNX Runtime.

    python benchmarks/stages.py [--beside ../ecgnn-0.3.0]

Machines differ, so another checkout is timed in the same run, the two taking turns.
"""

import argparse
import os
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import common
import numpy as np
import onnxruntime

import ecgnn

CHECKOUT = Path(__file__).resolve().parents[1]
STAGES = (
    "prepare", "method_marks", "readable_marks", "measure_beats", "chunk_quality", "beat_table",
    "measure",
)  # fmt: skip
ROUNDS = 15
spent: Counter[str] = Counter()


def timed(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    """Adds to `spent` the function's own time, without that of the timed ones within it."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        before, start = spent.total(), time.thread_time()
        result = function(*arguments, **keywords)
        spent[name] += time.thread_time() - start - (spent.total() - before)
        return result

    return call


def one_round(records: list[Any], waves: bool) -> dict[str, float]:
    """The median ms of each part, from the array to the finished result."""

    def delineate(record: Any) -> Any:
        result = ecgnn.delineate(record.signal, record.fs, leads=record.leads, waves=waves)
        return waves and result.waves

    rows = []
    for record in records:
        spent.clear()
        timed("the rest", delineate)(record)
        rows.append({**spent, "all": spent.total(), "outside": spent.total() - spent["runtime"]})
    return {name: 1000 * float(np.median([row[name] for row in rows])) for name in rows[0]}


def beside(other: Path) -> Iterator[tuple[str, ...]]:
    """Each checkout runs this file as a worker, which does a round for each line that it reads."""
    options: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers: list[Any] = [
        subprocess.Popen(
            [sys.executable, __file__, "--worker"],
            env=os.environ | {"PYTHONPATH": str(x)},
            **options,
        )
        for x in (other, CHECKOUT)
    ]

    def ask(worker: Any, waves: bool) -> list[float]:
        print(int(waves), file=worker.stdin, flush=True)
        return [*map(float, worker.stdout.readline().split())]

    for waves in (False, True):
        rounds = np.array([[ask(worker, waves) for worker in workers] for _ in range(ROUNDS)])[1:]
        for column, part in enumerate(("outside ONNX Runtime", "in all")):
            theirs, ours = rounds[..., column].T
            times = (f"{np.median(x):.2f}" for x in (theirs, ours, ours / theirs))
            yield f"`waves={waves}`, {part}", *times


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--beside", type=Path, help="another checkout")
    parser.add_argument("--worker", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    records = [ecgnn.io.load_record("ludb", x).record for x in common.records_of("ludb", "val")]
    session = onnxruntime.InferenceSession
    session.run = timed("runtime", session.run)
    if given.worker:
        for line in sys.stdin:
            times = one_round(records, bool(int(line)))
            print(times["outside"], times["all"], flush=True)
        return
    if given.beside:
        header = ("Time", f"{given.beside.name}, ms", "This checkout, ms", "Ratio")
        common.print_table(header, beside(given.beside.resolve()))
    from ecgnn.core import run
    from ecgnn.pipeline import results

    for stage in STAGES:
        module = results if stage == "measure" else run
        setattr(module, stage, timed(stage, getattr(module, stage)))
    lean, full = (one_round(records * 5, waves) for waves in (False, True))
    rows = ((x, f"{lean[x]:.2f}", f"{full[x]:.2f}") for x in (*STAGES, "the rest", "runtime"))
    common.print_table(("Stage", "`waves=False`, ms", "With `result.waves`, ms"), rows)


if __name__ == "__main__":
    main()
