"""What the benchmarks share. Importing this first limits every library to one thread."""

import argparse
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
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
    """Mean ± SD."""
    if figures["sd_ms"] is None:
        return "–"
    return f"{round(figures['mean_ms'], digits) + 0.0:.{digits}f} ± {figures['sd_ms']:.{digits}f}"


def parser(description: str | None, sections: Sequence[str]) -> argparse.ArgumentParser:
    """The arguments of a benchmark that scores a model: its sections, `--split` and `--model`."""

    def section(name: str) -> str:
        if name not in sections:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(sections)}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "sections", nargs="*", type=section, default=list(sections), help=", ".join(sections)
    )
    parser.add_argument("--split", choices=("val", "test"), default="test")
    parser.add_argument("--model", type=Path, help="a context network in place of the shipped one")
    return parser


def records_of(condition: str, split: str) -> list[str]:
    """The records of `test`, or for `val` those outside `test` that the network has not learnt.

    The first word of the `condition` is the database. ``tele calm`` lacks the noisier records.
    """
    from ecgnn.evaluation.protocol import validation_records
    from ecgnn.io import record_names

    database = condition.split()[0]
    names = validation_records(database) if split == "val" else record_names(database, split)
    return [name for name in names if condition != "tele calm" or name < "t171"]
