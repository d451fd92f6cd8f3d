"""Fine-tuning as a user does it: from the wheel, outside the checkout, with commands alone."""

import json
import os
import site
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

import ecgnn

pytest.importorskip("torch")
pytest.importorskip("hatchling")

FS, MOVED_MS = 500, 20


@pytest.fixture
def installed(tmp_path, repo):
    """Runs a program of an environment that holds the wheel and borrows this one's libraries."""
    home = tmp_path / "venv"
    venv.create(home, symlinks=os.name != "nt")
    paths = sysconfig.get_paths("venv", vars={"base": home, "platbase": home})
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment.pop("ECGNN_DATA", None)

    def run(program, *words):
        command = [Path(paths["scripts"], program), *words]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=repo, check=True)
    Path(paths["purelib"], "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    wheel = f"{next(tmp_path.glob('*.whl'))}[train]"
    # Without an index, this also fails if the extra needs anything that is not here.
    run("python", "-m", "pip", "install", "--no-index", "--no-compile", wheel)
    assert Path(run("python", "-c", "import ecgnn; print(ecgnn.__file__)")).is_relative_to(home)
    return run


def test_a_fine_tuned_model_follows_moved_t_offsets(tmp_path, installed):
    folder = tmp_path / "recordings"
    for seed in range(10):
        record = ecgnn.simulate(
            6, FS, heart_rate=58 + 3 * seed, leads=["I", "II", "V5"], noise_mv=0.005, seed=seed
        ).record
        ecgnn.io.write_record(record, folder / f"r{seed}.hea")
        waves = ecgnn.delineate(record).waves.copy()
        waves.loc[waves.wave == "T", "offset"] += MOVED_MS * FS // 1000
        waves = waves[waves.offset.fillna(0) < record.n_samples]
        waves.to_csv(folder / f"r{seed}.waves.csv", index=False)

    brief = "trainer.max_epochs=1", "data.batch_leads=9", "data.crop_seconds=3"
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
    warnings = ecgnn.delineate(record, model=tmp_path / "mine.onnx").warnings
    assert [warning.code for warning in warnings] == ["inherited_uncertainty"]
