"""Training as a user does it: from the wheel, outside the checkout, with commands alone."""

import json
import os
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pytest
from helpers import codes, labelled_folder

import ecgnn
from ecgnn.basics.waves import POINTS
from ecgnn.runtime.model import new_session

pytest.importorskip("torch")
pytest.importorskip("hatchling")

FS, MOVED_MS = 500, 20
OWN_NETWORK = """
extends: context
model:
  init_args: {network: own_network.Dilated}
data:
  init_args:
    {databases: null, folder: labelled, folder_complete: true, real_noise: 0, batch_leads: 12,
     crop_seconds: 3, workers: 0}
trainer: {accelerator: cpu, precision: 32-true, max_epochs: 1}
sweep:
  metric: val_mae_ms
  sampler: grid
  folds: 2
  prune: false
  space: {model.network_args.width: [8, 16]}
"""


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return tmp_path_factory.mktemp("user")


@pytest.fixture(scope="module")
def installed(place, repo):
    """Runs a program of an environment that holds the wheel and borrows this one's libraries."""
    home = place / "venv"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment.pop("ECGNN_DATA", None)

    def run(program, *words):
        command = [Path(paths["scripts"], program), *words]
        done = subprocess.run(command, cwd=place, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", place]
    subprocess.run(build, cwd=repo, check=True)
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    wheel = f"{next(place.glob('*.whl'))}[train]"
    # Without an index, this also fails if the extra needs anything that is not here.
    run("python", "-m", "pip", "install", "--no-index", "--no-compile", wheel)
    assert Path(run("python", "-c", "import ecgnn; print(ecgnn.__file__)")).is_relative_to(home)
    return run


def test_a_fine_tuned_model_follows_moved_t_offsets(place, installed):
    folder = place / "recordings"
    for seed in range(10):
        record = ecgnn.simulate(
            6, FS, heart_rate=58 + 3 * seed, leads=["I", "II", "V5"], noise_mv=0.005, seed=seed
        ).record
        ecgnn.io.write_record(record, folder / f"r{seed}.hea")
        waves = ecgnn.delineate(record).waves.copy()
        waves.loc[waves.wave == "T", "offset"] += MOVED_MS * FS // 1000
        waves = waves[waves.offset.fillna(0) < record.n_samples]
        waves.to_csv(folder / f"r{seed}.waves.csv", index=False)

    brief = "trainer.max_epochs=1", "data.batch_leads=18", "data.crop_seconds=3"
    installed("ecgnn", "train", "--config", "fine-tune", "--out", "mine", *brief)
    installed("ecgnn", "export", "mine/model.ckpt", "--out", "mine.onnx")
    held_out = "--folder", "recordings", "--split", "val"
    compared = "--model", "mine.onnx", "--against", "shipped"
    mine = json.loads(installed("ecgnn", "evaluate", *held_out, *compared, "--json"))

    shipped = mine["against"]
    assert shipped["points"]["t_offset"]["mean_ms"] == pytest.approx(-MOVED_MS, abs=2)
    assert mine["points"]["t_offset"]["mean_ms"] == pytest.approx(0, abs=7)
    before, after = (x["all_lead_points"]["t_offset"]["mean_ms"] for x in (shipped, mine))
    assert before < -MOVED_MS / 2 < after < MOVED_MS / 2
    for kind in ("points", "all_lead_points"):
        moved = {name: x["mean_ms"] for name, x in mine["difference"][kind].items()}
        others = {name: ms for name, ms in moved.items() if not name.startswith("t_")}
        assert others == pytest.approx(dict.fromkeys(others, 0), abs=1.5), kind
    assert mine["simulated_rhythms"] == shipped["simulated_rhythms"]
    assert all(x["count"] == x["of"] for x in mine["simulated_rhythms"].values())
    assert "only 2 patients" in mine["caution"]
    warnings = ecgnn.delineate(record, model=place / "mine.onnx").warnings
    assert [warning.code for warning in warnings] == ["inherited_uncertainty"]


def test_a_network_of_ones_own_goes_from_training_to_an_intervals_file(place, installed, repo):
    """The steps of docs/own-network.md, on a few simulated recordings."""
    shutil.copy(repo / "examples/own_network.py", place)
    labelled_folder(place / "labelled", 6)
    (place / "own.yaml").write_text(OWN_NETWORK)
    installed(
        "ecgnn", "sweep", "--config", "own.yaml", "--out", "sweep", "data.batches_per_epoch=4"
    )
    assert (place / "sweep/trials.csv").read_text().count("complete") == 2
    longer = "data.batches_per_epoch=250", "model.network_args.width=16"
    installed("ecgnn", "train", "--config", "sweep/best.yaml", "--out", "own", *longer)
    assert json.loads((place / "own/metrics.json").read_text())["val_mae_ms"] < 12

    files = "--out", "own.onnx", "--intervals", "own-intervals.onnx"
    installed("ecgnn", "export", "own/model.ckpt", "--network", "own_network.Dilated", *files)
    held_out = "--folder", "labelled", "--complete", "--split", "val"
    models = "--model", "own.onnx", "--against", "shipped"
    scores = json.loads(installed("ecgnn", "evaluate", *held_out, *models, "--json"))
    assert min(scores["overall"]["f1"], scores["against"]["overall"]["f1"]) > 90

    record = ecgnn.simulate(heart_rate=66, pr_ms=160, qrs_ms=92, qt_ms=390, seed=40).record
    python = ecgnn.delineate(record, model=place / "own.onnx")
    assert python.summary == ecgnn.delineate(record, model=place / "own.onnx", waves=False).summary
    assert "limited_network" in codes(python)
    assert python.summary["heart_rate_bpm"] == pytest.approx(66, abs=0.5)
    assert python.summary["qt_ms"] == pytest.approx(390, abs=25)
    session = new_session((place / "own-intervals.onnx").read_bytes())
    feed = {"ecg": record.signal.T.copy(), "fs": np.array(record.fs, np.float32)}
    names = ["heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms"]
    points, *intervals = session.run(["points", *names], feed)
    expected = [np.float64(python.summary[name]) for name in names]
    np.testing.assert_allclose(intervals, expected, atol=0.1)
    np.testing.assert_allclose(points.T, [python._beats[name] for name in POINTS], atol=0.05)
