"""Files that a release wrote must keep opening. Add to tests/stored/; never edit it."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import ecgnn

STORED = Path(__file__).with_name("stored")


def test_result_1():
    result = ecgnn.load_result(STORED / "result-1.json")
    assert (result.summary["beats"], result.leads, result.fs) == (3, ["I", "II"], 250)
    assert (len(result.waves), result.beats.rr_ms.round().tolist()[1:]) == (18, [1000, 1000])
    assert result.st_levels.notna().all(axis=None)


def test_compressed_1():
    record = ecgnn.fitters.Compressed.load(STORED / "compressed-1.npz").decompress()
    assert ecgnn.delineate(record).summary["beats"] == 3


def test_constants_1(real):
    summary = ecgnn.delineate(real, method="threshold", model=STORED / "threshold-1.json").summary
    assert summary["qt_ms"] == pytest.approx(372, abs=10)


@pytest.mark.parametrize("kind", ["onnx", "ckpt"])
def test_context_model_1(tmp_path, kind):
    model = STORED / f"context-1.{kind}"
    if kind == "ckpt":
        pytest.importorskip("torch")
        from ecgnn.training import export

        model = export(model, tmp_path / "a.onnx")
    record = ecgnn.simulate(heart_rate=60, leads=["II"]).record
    assert ecgnn.delineate(record, model=model).summary["qt_ms"] == pytest.approx(400, abs=25)


@pytest.mark.parametrize("waves", [False, True])
def test_context_model_2(waves):
    record = ecgnn.simulate(heart_rate=60, leads=["II"]).record
    result = ecgnn.delineate(record, model=STORED / "context-2.onnx", waves=waves)
    assert result.summary["beats"] == 10
    assert result.beats.qt_ms.median() == pytest.approx(400, abs=25)
    assert not waves or len(result.waves) >= 28


def test_result_3_judges_its_windows_by_the_stored_thresholds():
    result = ecgnn.load_result(STORED / "result-3.json")
    assert (result.summary["withheld"]["pr_ms"], result.beats.pr_ms[1]) == ("no_p_waves", 160)
    assert result.windows().pr_ms.isna().all()
    assert [warning.code for warning in result.warnings] == ["p_not_measurable"]


def test_a_result_without_confidences_gives_no_window_the_pr_that_it_withholds(tmp_path):
    stored = json.loads((STORED / "result-3.json").read_text()) | {"version": 2}
    del stored["thresholds"], stored["beats"]["p_confidence"], stored["beats"]["qrs_confidence"]
    (tmp_path / "a.json").write_text(json.dumps(stored))
    windows = ecgnn.load_result(tmp_path / "a.json").windows()
    assert (windows.pr_ms.isna().all(), windows.qt_ms[0]) == (True, 400)


def test_context_model_3():
    record = ecgnn.simulate(heart_rate=60, leads=["II"]).record
    lean, full = (
        ecgnn.delineate(record, model=STORED / "context-3.onnx", waves=waves)
        for waves in (False, True)
    )
    assert lean.summary["beats"] == full.summary["beats"] == 10
    assert lean.beats.qt_ms.median() == pytest.approx(400, abs=25)
    assert len(full.waves) >= 28


def test_labels_2():
    """A review moved every T offset, called the third beat V, and confirmed the gap."""
    result = ecgnn.delineate(STORED / "labels-2/reviewed.hea", labels=STORED / "labels-2")
    assert (result.summary["review_status"], result.summary["reviewer"]) == ("corrected", "R1")
    assert result.beats.t_offset.tolist()[:2] == [224, 474]
    assert result.beats.beat_class[2] == "V"
    assert result.episodes.to_numpy().tolist() == [["unreadable", 1400, 1700]]


def test_stream_1():
    """It was saved 12 s into this ECG, when it had given nine beats."""
    signal = ecgnn.simulate(20, 250, heart_rate=60, leads=["II"]).record.signal
    stream = ecgnn.Stream.load(STORED / "stream-1.npz")
    beats = stream.push(signal[3000:]) + stream.flush()
    assert [beat["beat"] for beat in beats] == list(range(9, 20))
    assert [beat["rr_ms"] for beat in beats] == pytest.approx([1000] * 11, abs=4)


def test_config_and_study_1(tmp_path, monkeypatch):
    pytest.importorskip("optuna")
    from helpers import labelled_folder

    from ecgnn.training import sweep

    monkeypatch.chdir(tmp_path)
    labelled_folder(tmp_path / "own")
    with closing(sqlite3.connect("study.db")) as database:
        database.executescript((STORED / "study-1.sql").read_text())
    sweep(STORED / "config-1.yaml", tmp_path, {"sweep.trials": 3, "data.root": "elsewhere"})
    rows = (tmp_path / "trials.csv").read_text().splitlines()
    assert rows[:3] == (STORED / "trials-1.csv").read_text().splitlines()
    assert len(rows) == 4
