"""How long a reader waits in `ecgnn review`, and what a day's recording takes of the memory.

    python benchmarks/review.py [folder] [holter]

The folder has 2,000 copies of Chapman's `train` ECGs. The Holter is MIT-BIH 208 over and over.
It needs Linux, Chromium and the `dev` extra.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import common
import numpy as np
from playwright.sync_api import sync_playwright

import ecgnn

RECORDINGS, READ, HOURS = 2000, 40, 24
READING_S = 1  # that is spent on each ECG
READY = "body[data-ready]:not([data-busy])"
Rows = Iterator[tuple[str, str]]


@contextmanager
def serving(folder: Path) -> Iterator[tuple[Any, str, int, float]]:
    """A tab, and the server's address, process number and seconds to start."""
    words = [
        "review",
        folder / "in",
        "--labels",
        folder / "labels",
        "--no-browser",
        "--reviewer",
        "-",
    ]
    began = time.perf_counter()
    server = subprocess.Popen(
        [sys.executable, "-m", "ecgnn", *words], stdout=subprocess.PIPE, text=True
    )
    try:
        address = server.stdout.readline().strip()  # type: ignore[union-attr]
        started = time.perf_counter() - began
        with sync_playwright() as playwright:
            browser = playwright.chromium.launch(
                executable_path=shutil.which("chromium"), args=["--disable-gpu"]
            )
            page = browser.new_page(viewport={"width": 1280, "height": 800})
            page.set_default_timeout(600_000)
            yield page, address, server.pid, started
    finally:
        server.kill()


def timed(page: Any, action: Callable[[], object], navigates: bool) -> float:
    began = time.perf_counter()
    if navigates:
        with page.expect_navigation(wait_until="commit"):
            action()
    else:
        action()
    page.wait_for_function(f"() => document.querySelector('{READY}')", polling=5)
    return time.perf_counter() - began


def usual(seconds: list[float]) -> str:
    return f"{np.median(seconds):.2f} s; nine in ten within {np.quantile(seconds, 0.9):.2f} s"


def folder(root: Path) -> Rows:
    records = [
        ecgnn.io.load_record("chapman", n).record for n in ecgnn.io.record_names("chapman", "train")
    ]
    for number in range(RECORDINGS):
        ecgnn.io.write_record(
            records[number % len(records)], root / f"in/{number // 100}/r{number}.hea"
        )
    with serving(root) as (page, address, _, started):
        yield f"{RECORDINGS:,} ECGs: the first start", f"{started:.0f} s"
        timed(page, lambda: page.goto(f"{address}{RECORDINGS // 2}/"), False)
        moves, shown, turns = [], [], []
        for _ in range(READ):
            time.sleep(READING_S)
            began = time.time()
            turns.append(timed(page, lambda: page.keyboard.press("a"), True))
            shown.append(int(page.get_attribute("body", "data-shown")) / 1000 - began)
        page.keyboard.press("ArrowDown")
        for key in ("ArrowLeft", "ArrowRight") * (READ // 2):
            moves.append(timed(page, lambda key=key: page.keyboard.press(key), False))  # type: ignore[misc]
        yield "From the key A to the next ECG's first screen", usual(shown)
        yield "To all of its leads, below that", usual(turns)
        yield "From a moved mark to its saved, measured page", usual(moves)


def holter(root: Path) -> Rows:
    record = ecgnn.io.load_record("mitdb", "208").record
    signal = np.resize(record.signal, (round(HOURS * 3600 * record.fs), len(record.leads)))
    ecgnn.io.write_record(ecgnn.Record(signal, record.fs, record.leads), root / "in/day.hea")
    with serving(root) as (page, address, pid, started):
        opened = timed(page, lambda: page.goto(f"{address}0/#{len(signal) // 2}"), False)
        yield (
            f"{HOURS} hours of two leads: the start, and then its page",
            f"{started:.0f} s, {opened:.0f} s",
        )
        page.locator("#paper").focus()
        turns = [timed(page, lambda: page.keyboard.press("PageDown"), False) for _ in range(20)]
        yield "The next ten seconds", usual(turns)
        page.keyboard.press("ArrowDown")
        moves = [timed(page, lambda: page.keyboard.press("ArrowLeft"), False) for _ in range(3)]
        yield "From a moved mark to its saved, measured page", f"{np.median(moves):.1f} s"
        for name in ("summary", "groups"):
            page.goto(f"{address}0/{name}")
        with page.expect_navigation():
            page.locator(".cards p").nth(1).get_by_role("button", name="Q").click()
        (peak,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        yield (
            "The server's peak memory, with the summary and a group reclassified",
            f"{int(peak) / 1024:.0f} MB",
        )


def main() -> None:
    sections = {"folder": folder, "holter": holter}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections))
    for name in parser.parse_args().sections:
        with tempfile.TemporaryDirectory() as root:
            common.print_table(("", "Median"), sections[name](Path(root)))


if __name__ == "__main__":
    main()
