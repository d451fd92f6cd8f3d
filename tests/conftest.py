import os
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings

import ecgnn

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=15, database=None)
settings.load_profile("seeded")
if os.environ.get("ECGNN_DATA"):
    os.environ["ECGNN_DATA"] = str(Path(os.environ["ECGNN_DATA"]).resolve())
os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    os.environ["ECGNN_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def repo():
    return Path(__file__).parents[1]


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("ECGNN_DATA"):
        pytest.skip("needs the real databases: set ECGNN_DATA")
    return Path(os.environ["ECGNN_DATA"])


@pytest.fixture(scope="session")
def formats(data):
    if not (data / "formats").is_dir():
        pytest.skip("needs sample cart files in $ECGNN_DATA/formats")
    return data / "formats"


@pytest.fixture(scope="session")
def real():
    """The real 12-lead ECG that pydicom ships, at 500 Hz."""
    from pydicom import examples

    record = ecgnn.read(examples.get_path("waveform"))
    return ecgnn.Record(
        ecgnn.dsp.resample(record.signal, 1000, 500), 500, record.leads, name="real"
    )


@pytest.fixture(scope="session")
def clean(real):
    return ecgnn.delineate(real)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command in this process. Returns its exit code, output and error output."""

    def run(*words):
        from ecgnn.cli import main

        monkeypatch.setattr(sys, "argv", ["ecgnn", *map(str, words)])
        capsys.readouterr()
        code = 0
        try:
            main()
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.fixture
def spawn():
    """Start a Python process; whatever is still running when the test ends is killed."""
    started = []

    def start(*words, **options):
        started.append(subprocess.Popen([sys.executable, *map(str, words)], **options))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.fixture
def review(spawn):
    """Start `ecgnn review`. Returns the process and the address that it printed."""
    pytest.importorskip("flask", reason="needs the review extra")

    def start(*words):
        options = {"stdout": subprocess.PIPE, "text": True}
        server = spawn("-m", "ecgnn", "review", *words, "--no-browser", **options)
        with server.stdout:
            return server, server.stdout.readline().strip()

    return start
