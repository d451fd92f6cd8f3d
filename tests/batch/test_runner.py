"""Resuming after a change of model, the feature table, and inputs of every kind."""

import io
import json
import shutil
import sys
from pathlib import PureWindowsPath

import numpy as np
import pandas as pd
import pytest
from helpers import write_wfdb

import ecgnn
from ecgnn.analysis import FEATURES
from ecgnn.batch import _tasks, _work
from ecgnn.runtime.model import SHIPPED, Identity


def signal_at(bpm, seconds=6):
    return ecgnn.simulate(seconds, 250, heart_rate=bpm, leads=["II", "V5"]).record.signal


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for i in range(2):
        np.savez(tmp_path / "in" / f"r{i:03d}.npz", ecg=signal_at(60 + 15 * i), fs=250)
    return tmp_path / "in"


@pytest.fixture
def read(monkeypatch):
    """The paths that the runner has read."""
    paths, original = [], _work.read_with
    monkeypatch.setattr(_work, "read_with", lambda *a: paths.append(a[0]) or original(*a))
    return paths


def test_what_another_shipped_model_made_is_done_again(folder, tmp_path, monkeypatch, read):
    def run():
        ecgnn.batch.delineate_files(folder, tmp_path / "out")
        return pd.read_csv(tmp_path / "out/summary.csv", dtype=str)

    first = run()
    made_by = ecgnn.load_result(tmp_path / "out/r000.json").provenance
    assert first.iloc[0][list(made_by)].to_dict() == made_by
    assert (run().equals(first), len(read)) == (True, 2)
    upgraded = ecgnn.Delineator()
    identity = upgraded._method.identity
    upgraded._method.identity = Identity(identity.name, identity.version, "other weights")
    monkeypatch.setattr(_work, "Delineator", lambda *a, **k: upgraded)
    _work.delineator_for.cache_clear()
    try:
        assert set(run().model_hash).isdisjoint(first.model_hash)
    finally:
        _work.delineator_for.cache_clear()
    assert len(read) == 4


def test_changed_settings_are_noticed(folder, tmp_path):
    def leads(**options):
        rows = ecgnn.batch.delineate_files(folder, tmp_path / "out", **options)
        return [row["leads"] for row in rows]

    assert leads() == [2, 2]
    assert leads(leads=["ch2"]) == [1, 1]


def test_changed_samples_beside_an_unchanged_header_are_noticed(tmp_path):
    def rate():
        return ecgnn.batch.delineate_files(tmp_path / "in", tmp_path / "out")[0]["heart_rate_bpm"]

    digital = [np.rint(1000 * signal_at(bpm)).astype("<i2") for bpm in (60, 80)]
    header = write_wfdb(tmp_path / "in", "a", digital[0], 250, ["II", "V5"])
    assert rate() == pytest.approx(60, abs=0.5)
    header.with_suffix(".dat").write_bytes(digital[1].tobytes())
    assert rate() == pytest.approx(80, abs=0.5)


def test_a_model_file_that_was_replaced_in_place_is_noticed(folder, tmp_path):
    model, hashes = shutil.copy(SHIPPED / "threshold.json", tmp_path / "mine.json"), set()
    for note in "ab":
        model.write_text(json.dumps(json.loads(model.read_text()) | {"note": note}))
        rows = ecgnn.batch.delineate_files(
            folder / "r000.npz", tmp_path / "out", method="threshold", model=model
        )
        hashes.add(rows[0]["provenance"]["model_hash"])
    assert len(hashes) == 2


def test_a_journal_of_the_first_release_opens(folder, tmp_path, repo):
    lines = (repo / "tests/stored/journal-1.jsonl").read_text().splitlines()
    entries = [json.loads(line) for line in lines]
    entries[0]["source"] = str(folder / "r000.npz")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/.ecgnn-progress.jsonl").write_text("\n".join(map(json.dumps, entries)))
    for name in entries[0]["row"]["outputs"]:
        (tmp_path / "out" / name).touch()
    ecgnn.batch.delineate_files(folder / "r000.npz", tmp_path / "out")
    table = pd.read_csv(tmp_path / "out/summary.csv")
    # The recording that was named is measured anew. The other keeps its row, with no provenance.
    assert table.heart_rate_bpm.round().tolist() == [60, 51]
    assert table.version.fillna("").tolist() == [ecgnn.__version__, ""]


def test_the_summary_table_has_every_number_of_a_summary(folder, tmp_path):
    (row, _) = ecgnn.batch.delineate_files(folder, tmp_path / "out")
    stored = pd.read_csv(tmp_path / "out/summary.csv").iloc[0]
    assert set(row) - set(stored.index) == {"st_mv", "provenance", "outputs"}
    assert (stored.af_burden, stored.normal_beats) == (row["af_burden"], row["normal_beats"])


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_features_has_a_row_for_each_recording_and_resumes(folder, cli, read, kind):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    (folder / "bad.edf").touch()
    out = folder / f"table.{kind}"
    for _ in range(2):
        code, _, err = cli("features", folder, "--out", out)
        assert (code, "Measured 2 of 3" in err) == (1, True)
    assert len(read) == 4  # only the bad file is tried again
    table = getattr(pd, f"read_{kind}")(out).set_index("file")
    assert table.index.tolist() == ["bad.edf", "r000.npz", "r001.npz"]
    assert table.error.dropna().to_dict() == {"bad.edf": "The file is empty."}
    expected = ecgnn.delineate(folder / "r001.npz").features
    np.testing.assert_allclose(
        table.loc["r001.npz", list(FEATURES)].to_numpy(float),
        np.array([expected[key] for key in FEATURES], float),
    )
    assert table.model_hash.notna().tolist() == [False, True, True]
    assert cli("features", folder / "r001.npz", "--out", out)[0] == 0
    assert getattr(pd, f"read_{kind}")(out).file.tolist() == ["r001.npz"]


def test_features_replaces_no_recording(folder, cli):
    np.savetxt(folder / "mine.csv", signal_at(60))
    for out, problem in (("mine.csv", "would replace"), ("table.xlsx", ".csv or a .parquet")):
        code, _, err = cli("features", folder, "--out", folder / out)
        assert (code, problem in err) == (2, True)


def test_skipped_files_are_counted_by_kind_and_named(folder, cli, caplog):
    for name in ("a.doc", "b.doc", "c.png"):
        (folder / name).touch()
    said = cli("delineate", folder)[2]
    assert "3 files that ecgnn does not read: 2 .doc, 1 .png. By name: c.png, a.doc, b.doc." in said
    assert "By name: a.doc, b.doc." in cli("delineate", folder, folder / "c.png")[2]
    ecgnn.batch.delineate_files(folder)
    assert "Skipped 3 files" in caplog.text
    for path in folder.glob("*.npz"):
        path.unlink()
    assert "2 .doc" in cli("delineate", folder)[2]


def test_a_file_of_several_recordings_gives_a_row_each(tmp_path, cli):
    np.save(tmp_path / "cohort.npy", [signal_at(60), signal_at(75)])
    words = "delineate", tmp_path / "cohort.npy", "--fs", 250, "--json"
    for _ in range(2):
        rows = json.loads(cli(*words, "--out", tmp_path / "out")[1])
        assert {row["file"]: round(row["heart_rate_bpm"]) for row in rows} == {
            "cohort.npy#0": 60, "cohort.npy#1": 75,
        }  # fmt: skip
    assert sorted(p.name for p in tmp_path.glob("out/*.json")) == ["cohort-0.json", "cohort-1.json"]
    for index in (1, 0):
        cli(*words, "--index", index, "--out", tmp_path / "each")
    table = pd.read_csv(tmp_path / "each/summary.csv")
    assert table.heart_rate_bpm.round().tolist() == [60, 75]
    assert "from 0 to 1" in cli(*words, "--index", 2)[2]


def test_columns_and_window(tmp_path, cli):
    np.savetxt(tmp_path / "a.csv", signal_at(60, 20), delimiter=",")
    words = "delineate", tmp_path / "a.csv", "--fs", 250, "--columns", "I,aVF", "--no-waves"
    assert cli(*words, "--window", 8, "--out", tmp_path / "out")[0] == 0
    assert ecgnn.load_result(tmp_path / "out/a.json").leads == ["I", "aVF"]
    assert pd.read_csv(tmp_path / "out/a.windows.csv").end_s.tolist() == [8, 16, 20]
    assert cli(*words, "--window", 0, "--out", tmp_path / "out")[0] == 2


def test_reports_beside_the_recordings_give_no_right_to_their_labels(folder):
    (folder / "r000.waves.csv").write_text("mine")
    ecgnn.batch.delineate_files(folder / "r000.npz", folder, formats=["html"])
    assert (folder / "r000.html").exists()
    with pytest.raises(ecgnn.InputError, match="would be replaced"):
        ecgnn.batch.delineate_files(folder, folder)
    assert (folder / "r000.waves.csv").read_text() == "mine"


def test_inputs_on_two_drives():
    files = [PureWindowsPath(p) for p in ("C:/ecg/a.hea", "D:/a.hea", "//lab/share/x/a.hea")]
    root = _tasks.common_folder([file.parent for file in files])
    names = [_tasks.relative_name(file, root) for file in files]
    assert names == ["C/ecg/a.hea", "D/a.hea", "lab/share/x/a.hea"]
    root = _tasks.common_folder([PureWindowsPath("c:/ECG/x"), PureWindowsPath("C:/ecg")])
    assert _tasks.relative_name(files[0], root) == "a.hea"


@pytest.mark.parametrize("several", [False, True])
def test_a_cyrillic_name_on_a_cp1252_console(folder, cli, monkeypatch, several):
    path = (folder / "r000.npz").rename(folder / "Иванов.npz")
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    assert cli("delineate", folder if several else path, "--out", folder / "out")[0] == 0
    assert b"\\u0418" in console.buffer.getvalue()
    assert "Иванов.npz" in pd.read_csv(folder / "out/summary.csv").file.tolist()
