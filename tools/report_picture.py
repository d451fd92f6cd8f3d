"""Draw report.png and review.png in docs/images: the first screen of pydicom's example ECG."""

import io
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright
from pydicom import examples

import ecgnn

IMAGES = Path(__file__).parents[1] / "docs/images"


def photograph(page: Page, name: str, height: float) -> None:
    shot = page.screenshot(clip={"x": 0, "y": 0, "width": 1150, "height": height})
    small = Image.open(io.BytesIO(shot)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    small.save(IMAGES / name, optimize=True)


def main() -> None:
    """Write the report and start a review, and photograph them in the Chromium on PATH."""
    record = ecgnn.read(examples.get_path("waveform"))
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1150, "height": 690})
        page.set_default_timeout(120_000)
        page.goto(ecgnn.report.write_report(ecgnn.delineate(record), f"{folder}/a.html").as_uri())
        page.wait_for_selector("body[data-ready]")
        photograph(page, "report.png", page.locator("#ecg h2").bounding_box()["y"] - 8)

        for name in "abc":
            ecgnn.io.write_record(record, f"{folder}/{name}.hea")
        words = ["review", folder, "--labels", folder, "--no-browser", "--reviewer", "Your name"]
        with subprocess.Popen(
            [sys.executable, "-m", "ecgnn", *words], stdout=subprocess.PIPE
        ) as server:
            try:
                page.goto(server.stdout.readline().decode().strip() + "1/")
                page.wait_for_selector("body[data-ready]")
                for key in [*["ArrowDown"] * 5, "Shift+ArrowLeft"]:
                    page.keyboard.press(key)
                page.wait_for_selector("body:not([data-busy])")
                photograph(page, "review.png", 690)
            finally:
                server.kill()


if __name__ == "__main__":
    main()
