"""A Holter by the clock: its times, hours, variability and ST shifts."""

import re
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest

import ecgnn
from ecgnn.measure.feature_names import number
from ecgnn.measure.qt_rr import qt_rr_line
from ecgnn.measure.st_shifts import st_shifts
from ecgnn.measure.variability import variability_of

FS, START = 250, datetime(2026, 12, 31, 23, 56)
LEAN = ecgnn.Delineator(waves=False)


@pytest.fixture(scope="module")
def night():
    """Four minutes at 60 before midnight, with a pause at 90 s. Then 80, with an ST depression."""
    rr_ms = np.array([500, *[1000] * 89, 3000, *[1000] * 147, *[750] * 400])
    item = ecgnn.simulate(540, FS, rr_ms=rr_ms, qt_ms=380, leads=["II", "V5"])
    for onset in np.cumsum(rr_ms) / 1000:
        if 400 <= onset < 490:
            segment = np.interp(np.arange(100), (18, 26, 55, 90), (0, -0.2, -0.2, 0))
            item.record.signal[round(onset * FS) :, 1][:100] += segment
    item.record.start = START
    return item.record


@pytest.fixture(scope="module")
def result(night):
    return LEAN(night)


def test_episodes_and_windows_tell_the_time_across_midnight(result):
    pause, shift = result.episodes.itertuples()
    assert (pause.kind, pause.day, pause.time) == ("pause", 1, "23:57:29")
    assert (shift.kind, shift.lead, shift.day, shift.time[:7]) == ("st_shift", "V5", 2, "00:02:4")
    assert shift.depth_mv == pytest.approx(-0.2, abs=0.03)
    assert [shift.start / FS, shift.end / FS] == pytest.approx([400, 490], abs=6)
    windows = result.windows(200)
    assert [*zip(windows.day, windows.time, strict=True)] == [
        (1, "23:56:00"),
        (1, "23:59:20"),
        (2, "00:02:40"),
    ]


def test_the_hours_are_the_clocks(result):
    hours, whole = result.hours, result.whole
    assert hours[["day", "time", "end_s", "pauses", "st_shifts"]].values.tolist() == [
        [1, "23:56:00", 240, 1, 0], [2, "00:00:00", 540, 0, 1],
    ]  # fmt: skip
    assert hours.heart_rate_bpm.tolist() == pytest.approx([60 * 237 / 239, 80], abs=0.1)
    assert hours.lowest_rate_bpm.tolist() == pytest.approx([58, 80], abs=0.1)
    assert hours.qt_ms.tolist() == pytest.approx([380, 380], abs=15)
    assert (whole["lowest_rate_at_s"], whole["longest_pause_s"]) == pytest.approx((60, 3), abs=0.01)
    assert (whole["highest_rate_bpm"], whole["beats"]) == (
        pytest.approx(80, abs=0.1),
        hours.beats.sum(),
    )
    for name in ("heart_rate_bpm", "qt_ms", "qtc_ms", "sdnn_ms", "lf_ms2", "pauses"):
        assert whole[name] == pytest.approx(result.features[name], abs=0.06)
    assert whole["st_V5_mv"] == pytest.approx(result.summary["st_mv"]["V5"], abs=0.001)
    assert result.nn_intervals.nn_ms.max() == pytest.approx(1000, abs=2)  # not the pause


def test_without_a_start_no_time_is_made_up(night):
    result = LEAN(ecgnn.Record(night.signal[: 100 * FS], FS))
    assert (result.start, len(result.hours), len(result.episodes)) == (None, 1, 1)
    assert "time" not in {*result.episodes, *result.windows(), *result.hours, *result.whole}
    assert LEAN(np.zeros(1000), FS).hours.beats.tolist() == [0]


def test_an_animals_hours_are_in_real_time(night):
    dog = ecgnn.Record(night.signal, 2 * FS, start="23:58:00")
    result = ecgnn.delineate(dog, waves=False, species="dog")
    assert result.hours.time.tolist() == ["23:58:00", "00:00:00"]
    assert result.hours.highest_rate_bpm.tolist() == pytest.approx([120, 160], abs=0.3)
    assert result.whole["qtc_ms"] == pytest.approx(result.summary["qtc_ms"], abs=0.2)
    assert result.nn_intervals.nn_ms.max() == pytest.approx(500, abs=2)
    assert (result.whole["lf_ms2"], result.features["pnn50_percent"]) == (None, None)


def test_a_date_is_in_no_output_unless_it_is_asked_for(night, tmp_path, cli):
    path = ecgnn.io.write_record(night, tmp_path / "in/a.hea", dates=True)

    def dated(folder, *more):
        formats = "--format", "json,csv,wfdb,median,aecg,html,holter"
        code, printed, _ = cli("delineate", path, "--out", tmp_path / folder, *formats, *more)
        assert (code, "23:56:00" in printed) == (0, True)
        texts = {x.name: x.read_text("latin-1") for x in (tmp_path / folder).iterdir()}
        date = re.compile(r"2026-12-31|2027-01-01|31/12/2026|\"20261231")
        return {name for name, text in (texts | {"print": printed}).items() if date.search(text)}

    assert dated("plain") == set()
    assert dated("dated", "--dates") >= {
        "a.json", "a.episodes.csv", "a.hours.csv", "a.html", "a.holter.html", "a.aecg.xml",
        "summary.csv", "print",
    }  # fmt: skip
    stored, hours = (
        ecgnn.load_result(tmp_path / "dated/a.json"),
        pd.read_csv(tmp_path / "dated/a.hours.csv"),
    )
    assert (stored.start, stored.episodes.date.tolist()) == (START, ["2026-12-31", "2027-01-01"])
    assert stored.episodes.lead.fillna("").tolist() == ["", "V5"]
    assert hours.period.tolist() == ["hour", "hour", "whole"]
    assert hours.sdnn_ms.tolist() == pytest.approx(
        [*stored.hours.sdnn_ms, stored.whole["sdnn_ms"]], abs=1e-3
    )
    assert ecgnn.load_result(tmp_path / "plain/a.json").start == time(23, 56)


def test_start_overrules_one_file_and_fills_in_for_many(real, tmp_path):
    ecgnn.io.write_record(ecgnn.Record(real.signal, 500, start="07:00"), tmp_path / "a.hea")
    ecgnn.io.write_record(real, tmp_path / "b.hea")
    rows = [
        row
        for given in (tmp_path / "a.hea", tmp_path)
        for row in ecgnn.batch.delineate_files(given, start="9:00")
    ]
    assert [row["start_time"] for row in rows] == ["09:00:00", "07:00:00", "09:00:00"]


def test_a_reader_can_reject_an_st_shift(night, tmp_path):
    lines = [
        "lead,beat,wave,onset,peak,offset,source,value",
        f"all,,st_shift,{400 * FS},,{490 * FS},person,rejected",
    ]
    (tmp_path / "a.waves.csv").write_text("\n".join(lines))
    corrected = LEAN(night, labels=tmp_path / "a.waves.csv")
    assert (corrected.episodes.kind.tolist(), corrected.summary["st_shifts"]) == (["pause"], 0)


def shifts_of(*pieces):
    """Of two leads at a beat a second. A piece is its seconds and the two levels."""
    st = np.concatenate([np.tile(levels, (seconds, 1)) for seconds, *levels in pieces]) + 0.3
    flags = np.ones(len(st), bool)
    columns = {"r_peak": np.arange(len(st)) + 0.5, "dominant": flags, "paced": ~flags}
    found = st_shifts(columns, st, 1.0, len(st))
    return [[*span, lead, mv] for span, lead, mv in zip(*found, strict=True)]


def test_an_st_shift_needs_its_depth_and_its_minute():
    rest = 300, 0, 0
    assert shifts_of(rest, (70, 0.11, -0.15), rest) == [[300, 370, 1, -0.15]]
    assert shifts_of(rest, (40, 0.11, 0), (15, np.nan, np.nan), (30, 0.12, 0), rest) == [
        [300, 385, 0, 0.12]
    ]
    assert shifts_of(rest, (50, 0.3, 0), rest) == shifts_of(rest, (200, 0.09, 0), rest) == []
    assert shifts_of(rest, (40, 0.2, 0), (120, np.nan, np.nan), (40, 0.2, 0), rest) == []


def test_the_st_shift_of_sele0104(data):
    result = LEAN(ecgnn.read(data / "qtdb/sele0104.hea"))
    (span,) = result._spans("st_shift") / result.fs
    assert span == pytest.approx([620, 710], abs=15)


def swinging(lf_ms, hf_ms, seconds=600):
    """RR intervals that swing about 800 ms at 0.1 and at 0.25 Hz, and the times of their ends."""
    at, rr_ms = [0.0], []
    while at[-1] < seconds:
        rr_ms.append(
            800 + np.array([lf_ms, hf_ms]) @ np.sin(2 * np.pi * at[-1] * np.array([0.1, 0.25]))
        )
        at.append(at[-1] + rr_ms[-1] / 1000)
    return np.array(rr_ms), np.array(at[1:])


def test_a_sines_power_is_half_its_square_also_with_ectopic_beats():
    rr_ms, seconds = swinging(40, 20)
    without_some = np.where(np.arange(len(rr_ms)) % 60 < 2, np.nan, rr_ms)
    for nn_ms, tolerance in ((rr_ms, 0.03), (without_some, 0.08)):
        found = variability_of(nn_ms, seconds)
        assert [found["lf_ms2"], found["hf_ms2"]] == pytest.approx([800, 200], rel=tolerance)
    assert (
        variability_of(np.where(seconds % 60 < 10, np.nan, rr_ms), seconds)["lf_ms2"]
        == "too_few_sinus_beats"
    )
    assert np.isnan(number(variability_of(rr_ms[:100], seconds[:100])["lf_ms2"]))
    steps = np.tile([800, 860, 900, 840], 25)  # of +60, +40, -60 and -40
    assert variability_of(steps, steps.cumsum() / 1000)["pnn50_percent"] == pytest.approx(50, abs=1)


def test_the_variability_of_an_ecg_is_neurokits():
    nk = pytest.importorskip("neurokit2")
    rr_ms, _ = swinging(40, 35, 300)
    result = LEAN(ecgnn.simulate(300, 500, rr_ms=rr_ms, qt_ms=380, leads=["II"]).record)
    nn, ours = result.nn_intervals, result.features
    assert nn.nn_ms.to_numpy(float) == pytest.approx(rr_ms[nn.beat], abs=1)
    given = {"RRI": nn.nn_ms.to_numpy(float), "RRI_Time": nn.time_s.to_numpy(float)}
    theirs = nk.hrv_time(given).join(nk.hrv_frequency(given, normalize=False)).iloc[0]
    names = {
        "sdnn_ms": "SDNN",
        "rmssd_ms": "RMSSD",
        "pnn50_percent": "pNN50",
        "lf_ms2": "LF",
        "hf_ms2": "HF",
    }
    assert {x: ours[x] for x in names} == pytest.approx(
        {x: theirs[f"HRV_{y}"] for x, y in names.items()}, rel=0.05
    )
    assert ours["lf_hf_ratio"] == pytest.approx((40 / 35) ** 2, rel=0.05)


def test_the_individual_qtc_is_not_fitted_across_block(data):
    rr = np.repeat([700.0, 1400.0], [600, 300])
    r_peak, flags = np.cumsum(rr), np.ones(len(rr), bool)
    columns = {
        "r_peak": r_peak,
        "rr_ms": rr,
        "qt_ms": 300 + rr / 10,
        "dominant": flags,
        "in_af": ~flags,
    }
    blocked = (r_peak[600:] - 850)[:, None] + [0, 100]
    assert qt_rr_line(columns, blocked[:0], 1000) == pytest.approx((0.1, 400), rel=0.01)
    assert np.isnan(qt_rr_line(columns, blocked, 1000)).all()
    assert LEAN(data / "awkward/faults/two_to_one_block.hea").summary["qtc_individual_ms"] is None
