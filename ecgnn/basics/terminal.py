"""Lines and tables for a terminal, in which a user's text stays text."""

import sys
from collections.abc import Iterable, Sequence
from typing import Any


def _printable(value: Any) -> str:
    return "".join(c if c.isprintable() else " " for c in str(value))


def note(text: str) -> None:
    """A line on standard error."""
    print(_printable(text), file=sys.stderr, flush=True)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[Any]], *, stderr: bool = False
) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False, pad_edge=False)
    for i, name in enumerate(header):
        table.add_column(name, justify="right" if i else "left", overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else _printable(cell) for cell in row))
    width = None if (sys.stderr if stderr else sys.stdout).isatty() else 200
    console = Console(markup=False, emoji=False, highlight=False, width=width, stderr=stderr)
    console.print(_printable(title), style="bold")
    console.print(table)
