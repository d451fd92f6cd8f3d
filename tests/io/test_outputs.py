import re

import helpers
import numpy as np
import pandas as pd
import pytest
import wfdb

import ecgnn
from ecgnn.io import write_result


def test_the_tables_have_the_documented_shape(clean):
    assert list(clean.waves) == [
        "lead",
        "beat",
        "wave",
        "onset",
        "peak",
        "offset",
        "confidence",
        "amplitude_mv",
    ]
    assert list(clean.beats)[:13] == [
        "beat", "r_peak", "p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset",
        "rr_ms", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms",
    ]  # fmt: skip
    assert clean.beats.rr_ms[0] is pd.NA
    assert clean.waves.onset.dtype == "Int64"
    assert clean.waves.confidence.between(0, 1).all()
    assert clean.st_levels.shape == (len(clean.beats), 12)


def test_qtc_formulas():
    assert ecgnn.methods.corrected_qt(360, 640) == pytest.approx(
        {
            "qtc_ms": 417.74,
            "qtc_bazett_ms": 450,
            "qtc_framingham_ms": 415.44,
            "qtc_hodges_ms": 419.06,
        },
        abs=0.01,
    )


@pytest.mark.parametrize("case", ["neural", "threshold", "flat"])
def test_json_and_csv_hold_the_whole_result(tmp_path, real, case):
    result = (
        ecgnn.delineate(np.zeros(900), 500)
        if case == "flat"
        else ecgnn.delineate(real, method=case)
    )
    write_result(result, tmp_path / "a", ("json", "csv", "wfdb"))
    loaded = ecgnn.load_result(tmp_path / "a.json")
    assert loaded.summary == result.summary
    for table in ("waves", "beats", "st_levels"):
        pd.testing.assert_frame_equal(getattr(loaded, table), getattr(result, table), atol=2e-4)
    for table in ("waves", "beats"):
        expected = getattr(result, table)
        stored = pd.read_csv(tmp_path / f"a.{table}.csv", dtype=expected.dtypes.to_dict())
        pd.testing.assert_frame_equal(stored[list(expected)], expected, atol=2e-4)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 3', '"version": 4', "Upgrade"),
        ('"waves"', '"w"', "damaged"),
        ("}}", "", "truncated"),
    ],
)
def test_unreadable_result_files(tmp_path, clean, old, new, cause):
    path = write_result(clean, tmp_path / "a", ["json"])[0]
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ecgnn.InputError, match=cause):
        ecgnn.load_result(path)


def test_a_failed_write_leaves_the_old_file(tmp_path, real):
    result = ecgnn.delineate(real)
    path = write_result(result, tmp_path / "a", ["json"])[0]
    before = path.read_bytes()
    result._waves.offset[-1] = np.inf
    with pytest.raises(ValueError, match="JSON"):
        write_result(result, tmp_path / "a", ["json"])
    assert (path.read_bytes(), list(tmp_path.iterdir())) == (before, [path])


def test_wfdb_annotations_follow_ludb(tmp_path, clean):
    write_result(clean, tmp_path / "a", ["wfdb"])
    marks = wfdb.rdann(str(tmp_path / "a"), "v5")
    assert "".join(marks.symbol).startswith("(p)(N)(t)(p)(N)(t)")
    expected = clean.waves.query("lead == 'V5'")[["onset", "peak", "offset"]].to_numpy(
        float, na_value=np.nan
    )
    np.testing.assert_array_equal(marks.sample, expected[~np.isnan(expected)])


def test_neurokit_dictionary(clean):
    together, one = clean.to_neurokit(), clean.to_neurokit("II")
    assert {len(values) for values in [*together.values(), *one.values()]} == {len(clean.beats)}
    assert together["ECG_P_Onsets"][:10] == clean.beats.p_onset[:10].tolist()
    assert (
        one["ECG_T_Offsets"][3]
        == clean.waves.query("lead == 'II' and wave == 'T' and beat == 3").offset.item()
    )
    assert together["ECG_T_Onsets"][3] < together["ECG_T_Peaks"][3] < together["ECG_T_Offsets"][3]


def test_text_from_a_file_stays_text(tmp_path, real, cli):
    names = ["=1+1", "<script>alert(1)</script>", "$\\bad{$", "../up"]
    np.savez(tmp_path / "@<b>.npz", ecg=real.signal[:, :4], fs=500, leads=names)
    assert (
        cli("delineate", tmp_path / "@<b>.npz", "--out", tmp_path / "o", "--format", "csv,wfdb")[0]
        == 0
    )
    assert pd.read_csv(tmp_path / "o/@<b>.waves.csv").lead[0] == "'=1+1"
    assert pd.read_csv(tmp_path / "o/summary.csv").file[0] == "'@<b>.npz"
    assert (tmp_path / "o/@<b>.lead4").exists()


def test_no_patient_detail_reaches_an_output(tmp_path, real, cli):
    digital, folder, out = helpers.microvolts(real)[:, :2], tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    (folder / "a.xml").write_text(helpers.muse(digital, 500, ["I", "II"]))
    (folder / "b.scp").write_bytes(helpers.scp(digital, 500))
    helpers.write_edf(folder / "c.edf", [("ECG", "mV", 500, real.signal[:, 1])])
    np.savetxt(
        folder / "d.csv",
        real.signal[:, :2],
        "%.3f",
        ",",
        header="fs,500\nPatient,Secret",
        comments="",
    )
    np.savetxt(
        folder / "e.csv", real.signal[:, 1], "%.3f", header="500 Hz\nSecret Person", comments=""
    )
    code, *printed = cli("delineate", folder, "--out", out, "--format", "json,csv,wfdb")
    cli("report", folder / "a.xml", "--out", out)
    assert code == 0
    for text in [*printed, *(path.read_text("latin-1") for path in out.iterdir())]:
        assert not re.search("Secret|07-14|1961-", text)


def test_the_plot_shades_every_wave(tmp_path, real, clean):
    shaded = [c for c in clean.plot(leads=["II"]).axes[0].collections if c.get_alpha()]
    assert sum(len(c.get_paths()) for c in shaded) == (clean.waves.lead == "II").sum()
    loaded = ecgnn.load_result(write_result(clean, tmp_path / "a", ["json"])[0])
    with pytest.raises(ecgnn.InputError, match="own recording"):
        loaded.plot()
    assert len(loaded.plot(real).axes[0].lines) == 12
