"""What version 2 of the result format adds, and the files beside it."""

import copy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgnn
from ecgnn.io import write_result

STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def with_a_gap():
    signal = ecgnn.simulate(20, 250, leads=["I", "II"]).record.signal.copy()
    signal[2000:2800] = np.nan
    return ecgnn.delineate(signal, 250, leads=["I", "II"])


def test_version_1_opens_whole_and_can_be_written_again(tmp_path):
    old = ecgnn.load_result(STORED / "result-1.json")
    assert (old.provenance["version"], old.provenance["model_hash"]) == ("0.1.0", None)
    assert old.episodes.empty
    assert old.waves.amplitude_mv.isna().all()
    assert "simulated" in old._repr_html_()
    assert len(old.windows(1)) == 3
    again = ecgnn.load_result(write_result(old, tmp_path / "a", ["csv", "wfdb", "json"])[-1])
    assert (again.summary, again.provenance) == (old.summary, old.provenance)
    pd.testing.assert_frame_equal(again.waves, old.waves)


def test_version_2_opens_whole():
    result = ecgnn.load_result(STORED / "result-2.json")
    assert (result.summary["beats"], len(result.waves), result.leads) == (3, 9, ["II"])
    assert result.provenance["method"] == "neural"
    assert result.median_beat.signal.max() == pytest.approx(result.features["II_r_mv"], rel=0.03)
    assert result.measurements.r_mv["II"] == result.features["II_r_mv"]


def test_episodes_classes_and_windows_survive(tmp_path, with_a_gap):
    write_result(with_a_gap, tmp_path / "a", window=5)
    loaded = ecgnn.load_result(tmp_path / "a.json")
    assert loaded.provenance == with_a_gap.provenance
    assert "unreadable" in set(loaded.episodes.kind)
    assert "N" in set(loaded.beats.beat_class)
    for name, table in (("episodes", with_a_gap.episodes), ("windows", with_a_gap.windows(5))):
        stored = pd.read_csv(tmp_path / f"a.{name}.csv", dtype=table.dtypes.to_dict())
        pd.testing.assert_frame_equal(stored, table)
    pd.testing.assert_frame_equal(loaded.episodes, with_a_gap.episodes)
    pd.testing.assert_frame_equal(loaded.windows(5), with_a_gap.windows(5))


def test_an_earlier_results_tables_do_not_stay(tmp_path, with_a_gap):
    write_result(with_a_gap, tmp_path / "a", ["csv", "median"], window=5)
    paths = write_result(
        ecgnn.delineate(ecgnn.simulate().record), tmp_path / "a", ["csv", "median"]
    )
    assert set(tmp_path.iterdir()) == set(paths)


def test_tables_longer_than_a_block(tmp_path, with_a_gap, monkeypatch):
    whole = [path.read_bytes() for path in write_result(with_a_gap, tmp_path / "a")]
    for module in ("writers.tables", "results.result_json"):
        monkeypatch.setattr(f"ecgnn.io.{module}.BLOCK_ROWS", 7)
    assert [path.read_bytes() for path in write_result(with_a_gap, tmp_path / "a")] == whole


@pytest.mark.parametrize("flat", [False, True])
def test_features_are_stored_only_if_asked(tmp_path, clean, flat):
    result = ecgnn.delineate(np.zeros(900), 500) if flat else clean
    without = ecgnn.load_result(write_result(result, tmp_path / "a", ["json"])[0])
    for name in ("median_beat", "measurements", "features"):
        with pytest.raises(ecgnn.InputError, match="stored without"):
            getattr(without, name)
    loaded = ecgnn.load_result(write_result(result, tmp_path / "a", ["features"])[-1])
    assert loaded.features == result.features
    pd.testing.assert_frame_equal(loaded.measurements, result.measurements)
    table = pd.read_csv(tmp_path / "a.measurements.csv", index_col="lead").astype("Float64")
    pd.testing.assert_frame_equal(table, result.measurements)
    if flat:
        assert loaded.median_beat is None
    else:
        np.testing.assert_array_equal(loaded.median_beat.signal, result.median_beat.signal)
        assert loaded.median_beat.marks == result.median_beat.marks


def test_the_median_beat_as_wfdb(tmp_path, clean):
    write_result(clean, tmp_path / "a", ["median"])
    stored, beat = wfdb.rdrecord(tmp_path / "a_median"), clean.median_beat
    assert (stored.fs, stored.sig_name, set(stored.units)) == (500, clean.leads, {"mV"})
    np.testing.assert_allclose(stored.p_signal, beat.signal, atol=1e-3)
    marks = wfdb.rdann(str(tmp_path / "a_median"), "atr")
    assert dict(zip(marks.aux_note, marks.sample, strict=True)) == beat.marks
    # WFDB allows few characters in a name, and two recordings must not share one.
    headers = {write_result(clean, tmp_path / name, ["median"])[0] for name in ("é 1", "è 1")}
    assert [ecgnn.read(header).n_samples for header in headers] == [600, 600]


def test_a_result_without_waves_says_why(tmp_path, real):
    result = ecgnn.delineate(real, waves=False)
    names = {path.name for path in write_result(result, tmp_path / "a", ["json", "csv", "wfdb"])}
    assert names - {"a.episodes.csv"} == {"a.json", "a.beats.csv", "a.cls"}
    for one in (result, ecgnn.load_result(tmp_path / "a.json")):
        with pytest.raises(ecgnn.InputError, match="waves=False"):
            _ = one.waves
        assert one.to_neurokit()["ECG_R_Peaks"] == result.beats.r_peak.tolist()


def test_the_waves_table_is_an_ordinary_one(real):
    waves, other = (ecgnn.delineate(real).waves for _ in range(2))
    pd.testing.assert_frame_equal(waves, pd.DataFrame({name: waves[name] for name in waves}))
    assert waves.lead.str.startswith("V").sum() == (~waves.lead.isin(real.leads[:6])).sum()
    waves.loc[0, ["lead", "peak"]] = "x", 1
    waves.columns.name, waves["extra"] = "changed", 1
    pd.testing.assert_frame_equal(ecgnn.delineate(real).waves, other)
    assert other.columns.name is None


def test_a_notebook_shows_the_summary_as_text(clean):
    result = copy.copy(clean)
    result.name, result.summary = "<b>&", clean.summary | {"warnings": ["x: <script>"]}
    page = result._repr_html_()
    assert f">{round(clean.summary['qt_ms'])} " in page
    assert "&lt;b&gt;&amp;" in page
    assert "<script>" not in page


def test_write_record_takes_an_array(tmp_path):
    ecgnn.io.write_record([[0, 500], [250, 0], [0, 0]], tmp_path / "a.hea", fs=250, units="uV")
    assert wfdb.rdrecord(tmp_path / "a").p_signal[:2].tolist() == [[0, 0.5], [0.25, 0]]
