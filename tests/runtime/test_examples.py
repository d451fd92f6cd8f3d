"""The programs in examples/ that run the shipped models without Python."""

import io
import json
import os
import re
import shutil
import subprocess
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecgnn
from ecgnn.basics.waves import EPISODE_KINDS, POINTS
from ecgnn.core.flags import CODES
from ecgnn.io import write_record
from ecgnn.runtime import shipped_path

FIGURES = ("heart_rate_bpm", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms")
PATIENCE_MS = 180_000


@pytest.fixture(scope="module")
def gappy(real, tmp_path_factory):
    """A file of three leads with a gap, and Python's result for it."""
    signal = real.signal[:, [0, 1, 7]]
    signal[2000:2600] = np.nan
    record = ecgnn.Record(signal, 500, ["I", "II", "V2"])
    path = write_record(record, tmp_path_factory.mktemp("csv") / "gappy.csv")
    return path, ecgnn.delineate(record)


def node(example, *words):
    # Optimising the WebAssembly would take longer than these few files do.
    program = ["node", "--liftoff-only", example / "delineate.js"]
    command = [*program, shipped_path("intervals"), *words]
    done = subprocess.run(command, capture_output=True, text=True)
    return done.returncode, list(map(json.loads, done.stdout.splitlines())), done.stderr


def assert_figures(figures, python, within=2):
    expected = {name: python.summary[name] for name in FIGURES}
    assert {name: figures[name] for name in FIGURES} == pytest.approx(expected, abs=within)


def test_node_gives_what_python_gives(node_example, real, clean, gappy, tmp_path):
    flat, tiny = (ecgnn.Record(x, 360) for x in (np.zeros(2000), real.signal[:60, 0]))
    files = [write_record(x, tmp_path / f"{i}.csv") for i, x in enumerate((real, flat, tiny))]
    code, lines, errors = node(node_example, *files, gappy[0])
    assert (code, errors) == (0, "")
    results = [clean, ecgnn.delineate(flat), ecgnn.delineate(tiny), gappy[1]]
    for line, python in zip(lines, results, strict=True):
        assert_figures(line, python)
        assert [beat["beat_class"] for beat in line["beats"]] == python.beats.beat_class.tolist()
        assert set(line["warnings"]) == {warning.code for warning in python.warnings}
        assert [x["kind"] for x in line["episodes"]] == python.episodes.kind.tolist()
        margin = python.summary["qt_uncertainty_ms"]
        assert line["qt_uncertainty_ms"] == (margin and pytest.approx(margin, abs=1))
    for name in ("r_peak", *POINTS):
        ours = np.array([beat[name] for beat in lines[0]["beats"]], float)
        np.testing.assert_allclose(ours, clean._beats[name], atol=2)
    assert lines[1]["unreadable"] == [[0, 2000]]
    assert any(start <= 2000 and stop >= 2600 for start, stop in lines[3]["unreadable"])


def test_the_example_names_every_code(repo):
    lists = re.findall(r"`([a-z_\s]+)`\.split", (repo / "examples/node/measure.js").read_text())
    assert [tuple(names.split()) for names in lists] == [EPISODE_KINDS, CODES]


def test_node_reads_other_layouts_and_refuses_bad_files(node_example, real, tmp_path):
    rows = [(2 * i, f"{value:.4f}") for i, value in enumerate(real.signal[:, 1])]
    texts = {
        "plain": "time (s),II\n" + "".join(f"{ms / 1000},{x}\n" for ms, x in rows),
        "german": "\ufeffZeit (ms);II\r\n" + "".join(f"{ms};{x}\r\n" for ms, x in rows),
        "headless": "".join(f"{ms / 1000}\t{x}\n" for ms, x in rows),
        "no rate": "II\n" + "".join(f"{x}\n" for _, x in rows),
        "lost rows": "time,II\n"
        + "".join(f"{ms / 1000},{x}\n" for ms, x in rows[:99] + rows[200:]),
        "text": "time,II\n0,1\n0.002,high\n",
        "empty": "",
    }
    texts["german"] = texts["german"].replace(".", ",")
    for name, text in texts.items():
        (tmp_path / name).write_text(text, "utf-8")
    (tmp_path / "slow").write_text("time,II\n0,1\n0.004,2\n")
    code, lines, errors = node(node_example, *(tmp_path / name for name in texts))
    assert code == 2
    for cause in ("Give the sampling rate", "not evenly spaced", 'Line 3 has "high"', "no samples"):
        assert cause in errors
    _, told, errors = node(node_example, tmp_path / "no rate", tmp_path / "slow", "--fs", "500")
    assert "The times give 250 Hz, not 500" in errors
    lines += told
    assert [line["qt_ms"] for line in lines] == [pytest.approx(lines[0]["qt_ms"] + 0.0)] * 4


@pytest.fixture
def page(repo, node_example):
    """The web example, served from this machine. It may ask for nothing from anywhere else."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs Chromium on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="needs Playwright: the dev extra")
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=repo)
    )
    threading.Thread(target=server.serve_forever, daemon=True).start()
    origin, requested, errors = f"http://127.0.0.1:{server.server_port}/", [], []
    with api.sync_playwright() as playwright:
        flags = ["--disable-gpu", "--js-flags=--liftoff-only"]
        tab = playwright.chromium.launch(executable_path=program, args=flags).new_page()
        tab.set_default_timeout(PATIENCE_MS)
        tab.on("request", lambda request: requested.append(request.url))
        tab.on("pageerror", lambda error: errors.append(error.message))
        tab.goto(origin + "examples/web/")
        yield tab
    server.shutdown()
    server.server_close()
    assert not errors
    assert all(url.startswith(origin) for url in requested)


DROP = """([name, text]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_the_page_measures_a_dropped_file(page, gappy, tmp_path):
    path, python = gappy
    (tmp_path / "flat.csv").write_text("0\n" * 2000)
    page.evaluate(DROP, ["<b>a.csv", path.read_text()])
    page.get_by_text(f"<b>a.csv: 10.0 s at 500 Hz, {python.summary['beats']} beats.").wait_for()
    assert_figures({x: float(page.inner_text(f"#{x}").split()[0]) for x in FIGURES}, python, 2.5)
    assert "could not be read" in page.inner_text("#caution")
    page.set_input_files("#file", tmp_path / "flat.csv")
    page.get_by_text("flat.csv: Give the sampling rate").wait_for()
    assert page.is_hidden("#result")
    page.fill("#fs", "250")
    page.press("#fs", "Enter")
    page.get_by_text("flat.csv: 8.0 s at 250 Hz, 0 beats.").wait_for()
    assert page.inner_text("#qt_ms") == "none"


IN_A_BUILD = """async ([build, text]) => {
  const ort = await import(`/examples/node/node_modules/onnxruntime-web/dist/${build}.min.mjs`);
  const { readCsv } = await import("/examples/node/csv.js");
  const { measure } = await import("/examples/node/measure.js");
  ort.env.wasm.numThreads = 1;
  const model = "/ecgnn/runtime/models/intervals-web/model.onnx";
  const session = await ort.InferenceSession.create(model, { executionProviders: ["wasm"] });
  return measure(ort, session, readCsv(text));
}"""


def test_the_web_file_runs_in_every_build(page, gappy):
    # `ort.wasm` is the page's own, and `ort` has the same WebAssembly as `ort.all`.
    for build in ("ort.all", "ort.webgpu", "ort.jspi"):
        result = page.evaluate(IN_A_BUILD, [build, gappy[0].read_text()])
        assert_figures(result, gappy[1])
        assert result["warnings"] == [warning.code for warning in gappy[1].warnings]


def test_the_page_plays_a_live_trace(page, tmp_path):
    record = ecgnn.simulate(4, 360, heart_rate=75, leads=["I", "II"]).record
    page.set_input_files("#file", write_record(record, tmp_path / "a.csv"))
    page.get_by_role("button", name="Play").click()
    page.get_by_text("1 s: ").wait_for()
    early = page.locator("#live").screenshot()
    page.get_by_role("button", name="Play").wait_for()
    assert f"4 s: {ecgnn.delineate(record).summary['beats']} beats" in page.inner_text("#now")
    assert page.locator("#live").screenshot() != early
    page.get_by_role("button", name="Play").click()
    page.get_by_role("button", name="Stop").click()
    page.get_by_role("button", name="Play").wait_for()
    assert "4 s" not in page.inner_text("#now")


@pytest.fixture
def compiled(repo, tmp_path):
    import onnxruntime

    headers = Path(os.environ.get("ONNXRUNTIME_INCLUDE", "/usr/include/onnxruntime"))
    libraries = list(Path(onnxruntime.__file__).parent.glob("capi/libonnxruntime.so.*"))
    if not (shutil.which("cc") and libraries and (headers / "onnxruntime_c_api.h").is_file()):
        pytest.skip("needs cc, and ONNX Runtime's headers: install them or set ONNXRUNTIME_INCLUDE")
    (library := tmp_path / "libonnxruntime.so.1").symlink_to(libraries[0])

    def compile_example(name):
        source, program = repo / f"examples/c/{name}.c", tmp_path / name
        options = ["-Wall", "-Werror", "-isystem", headers, f"-Wl,-rpath,{tmp_path}"]
        subprocess.run(["cc", *options, source, library, "-lm", "-o", program], check=True)
        return program

    return compile_example


def test_the_c_stream_gives_pythons_beats(compiled, real, tmp_path):
    command = [compiled("stream"), shipped_path("small-stream")]

    def run(record):
        text = write_record(record, tmp_path / "a.csv").read_text()
        return subprocess.run(command, input=text, capture_output=True, text=True)

    lead = ecgnn.Record(ecgnn.dsp.resample(real.signal[:, 1], real.fs, 250), 250)
    fast = ecgnn.simulate(10.24, 250, heart_rate=130, leads=["II"]).record  # whole blocks
    for record in (lead, fast):
        printed = pd.read_csv(io.StringIO(run(record).stdout))
        beats = ecgnn.delineate(record, model="small").beats
        assert len(printed) == len(beats) > 8
        for names, tolerance in ((list(POINTS), 0.6), (["pr_ms", "qrs_ms", "qt_ms"], 0.5)):
            wanted = beats[names].to_numpy(float, na_value=np.nan)
            np.testing.assert_allclose(printed[names], wanted, atol=tolerance)
        onset_to_onset = 4 * np.diff(beats.qrs_onset.to_numpy(float), prepend=np.nan)
        np.testing.assert_allclose(printed.rr_ms, onset_to_onset, atol=4)
    for wrong, cause in (
        (ecgnn.Record(lead.signal, 500), "at 250 Hz"),
        (ecgnn.Record(real.signal, 250), "one lead"),
    ):
        refused = run(wrong)
        assert (refused.returncode, cause in refused.stderr) == (2, True)


def test_the_c_program(compiled, gappy):
    command = [compiled("intervals"), shipped_path("intervals"), gappy[0]]
    lines = subprocess.check_output([*command, "500"], text=True).splitlines()
    assert_figures({name: float(value) for name, value in map(str.split, lines)}, gappy[1])
    refused = subprocess.run([*command, "5"], capture_output=True, text=True)
    assert (refused.returncode, "fs must be from 100" in refused.stderr) == (2, True)
