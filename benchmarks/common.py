"""What the benchmarks share. Importing this first limits every library to one thread."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[name] = "1"


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """A Markdown table, ready for docs/."""
    print()
    for row in (header, ["---"] * len(header)):
        print("| " + " | ".join(row) + " |")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def spread(figures: dict[str, Any], digits: int = 1) -> str:
    if figures["sd_ms"] is None:
        return "–"
    return f"{round(figures['mean_ms'], digits) + 0.0:.{digits}f} ± {figures['sd_ms']:.{digits}f}"
