"""Measuring from a reader's labels, in Python and in batches."""

import shutil

import numpy as np
import pandas as pd
import pytest
from helpers import INTERVALS, assert_intervals, codes

import ecgnn
from ecgnn.io.databases.own_labels import load_folder
from ecgnn.labels.files import read_labels, write_labels
from ecgnn.labels.table import Labels, Review, Verdict

TRUE = {"p_duration_ms": 100, "pr_ms": 172, "qrs_ms": 88, "qt_ms": 392}


def simulated(seconds=10, fs=500, seed=0, heart_rate=75):
    shape = {name: TRUE[name] for name in INTERVALS[1:]}
    return ecgnn.simulate(seconds, fs, heart_rate=heart_rate, seed=seed, **shape)


def true_labels(item, path, **changes):
    """The simulator's marks, as the report of release 0.2 would have saved them."""
    table = item.waves[["lead", "beat", "wave", "onset", "peak", "offset"]].assign(source="model")
    is_t = table.wave == "T"
    table.loc[is_t, "onset"] = table.loc[table.wave != "QRS", "peak"] = pd.NA
    if t_shift := changes.get("t_shift"):
        table.loc[is_t, "offset"] += t_shift
        table.loc[is_t, "source"] = "person"
    path.parent.mkdir(parents=True, exist_ok=True)
    table.query(changes.get("keep", "beat >= 0")).to_csv(path, index=False)
    return path


@pytest.mark.parametrize("method", ["neural", "threshold"])
@pytest.mark.parametrize(("seconds", "fs"), [(10, 500), (200, 250)])
def test_labels_give_their_own_intervals_under_any_method(tmp_path, method, seconds, fs):
    item = simulated(seconds, fs)
    path = true_labels(item, tmp_path / "a.waves.csv")
    summary = ecgnn.delineate(item.record, method=method, labels=path).summary
    assert {name: summary[name] for name in TRUE} == pytest.approx(TRUE, abs=1000 / fs)
    assert (summary["heart_rate_bpm"], summary["review_status"]) == (75, "accepted")


def test_everything_follows_a_moved_t_offset(tmp_path):
    item = simulated()
    before, after = (
        ecgnn.delineate(item.record, labels=true_labels(item, tmp_path / "a.csv", t_shift=shift))
        for shift in (0, -10)
    )
    for value in (
        lambda x: x.summary["qt_ms"],
        lambda x: x.beats.qt_ms[3],
        lambda x: x.windows(5).qt_ms[1],
        lambda x: x.features["tpeak_tend_ms"],
        lambda x: 2 * x.median_beat.marks["t_offset"],
    ):
        assert value(after) - value(before) == pytest.approx(-20, abs=2)
    assert after.summary["review_status"] == "corrected"
    assert after.beats.t_corrected.all()
    assert not after.beats.p_corrected.any()
    ecgnn.io.write_result(after, tmp_path / "b", ["json"])
    assert ecgnn.io.load_result(tmp_path / "b.json").windows(5).equals(after.windows(5))


def test_a_deleted_beat_leaves_a_blocked_p_wave_and_unlabelled_strips_stay_the_models(tmp_path):
    item = simulated(30)
    keep = "(beat != 4 or wave == 'P') and beat < 12"
    result = ecgnn.delineate(item.record, labels=true_labels(item, tmp_path / "a.csv", keep=keep))
    p_wave = item.waves.query("beat == 4").iloc[0]
    assert result.episodes.to_numpy().tolist() == [["blocked_p", p_wave.onset, p_wave.offset]]
    model = ecgnn.delineate(item.record)
    assert (model.beats.r_peak > 5000).sum() == (result.beats.r_peak > 5000).sum() == 24


def test_single_marks_change_only_themselves(real, clean, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text(f"wave,offset\nT,{clean.beats.t_offset[2] + 15}\n")
    moved = ecgnn.delineate(real, labels=path).beats.qt_ms - clean.beats.qt_ms
    assert moved.tolist() == pytest.approx([30 * (i == 2) for i in range(len(moved))])


def test_a_withheld_pr_returns_only_from_a_persons_p_wave(tmp_path):
    item = simulated()
    path = true_labels(item, tmp_path / "a.csv", keep="wave != 'P' or beat == 3")
    assert ecgnn.delineate(item.record, labels=path).summary["pr_ms"] is None
    path.write_text(path.read_text().replace("model", "person"))
    assert ecgnn.delineate(item.record, labels=path).summary["pr_ms"] == pytest.approx(172, abs=2)


def test_labelled_beats_count_where_the_model_reads_nothing(tmp_path):
    item = simulated()
    noise = ecgnn.Record(np.random.default_rng(0).normal(size=(5000, 12)), 500, item.record.leads)
    path = true_labels(item, tmp_path / "a.csv")
    path.write_text(path.read_text().replace("model", "person"))
    summary = ecgnn.delineate(noise, labels=path).summary
    assert ecgnn.delineate(noise).summary["qt_ms"] is None
    assert (summary["qt_ms"], summary["heart_rate_bpm"]) == pytest.approx((392, 75), abs=2)


def test_classes_and_verdicts_change_the_counts_and_episodes(tmp_path):
    record = simulated(40).record
    peaks, path = ecgnn.delineate(record).beats.r_peak.tolist(), tmp_path / "a.csv"
    classes = dict.fromkeys([*peaks[2:5], *peaks[7:10]], "V") | {peaks[12]: "Q"}
    verdicts = [
        Verdict("ventricular_run", peaks[7] - 30, peaks[9] + 30, "rejected"),
        Verdict("af", 10_000, 15_000, "confirmed"),
        Verdict("unreadable", 18_000, 20_000, "confirmed"),
    ]
    write_labels(path, Labels(500, classes=classes, verdicts=verdicts), record)
    result = ecgnn.delineate(record, labels=path)
    assert result.episodes.kind.tolist() == ["ventricular_run", "af", "unreadable"]
    assert (result.summary["ventricular_beats"], result.summary["readable_share"]) == (6, 0.9)
    assert result.summary["af_burden"] == pytest.approx(10 / 36, abs=0.02)
    assert not result.beats.dominant[[2, 3, 12]].any()


@pytest.mark.parametrize("signed", [False, True])
def test_the_labels_of_another_signal_are_refused(tmp_path, signed):
    item = simulated()
    path = true_labels(item, tmp_path / "a.csv")
    if signed:
        write_labels(path, read_labels(path, item.record), item.record)
    with pytest.raises(ecgnn.InputError, match=r"another signal|not this signal"):
        ecgnn.delineate(simulated(seed=1, heart_rate=75 if signed else 62).record, labels=path)
    in_microvolts = ecgnn.Record(1000 * item.record.signal[:, 1], 500, ["II"])
    assert ecgnn.delineate(in_microvolts, labels=path).summary["qt_ms"] == pytest.approx(392, abs=2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lead,wave,onset\nII,P,40\n", "no row of the lead `all`"),
        ("wave,onset\nP,9000\n", "outside"),
        ("wave,onset,format\nP,40,3\n", "Upgrade ecgnn"),
        ("wave,peak,value\nbeat,40,X\n", "line 2"),
        ("wave,peak,source\nP,40,me\n", "model or person"),
        ("wave,peak,beat,source\nP,40,x,model\n", "each beat must be a number"),
        ("wave,peak,status\nP,40,fine\n", "the status must be"),
    ],
)
def test_bad_labels_are_refused_with_the_cause(real, tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ecgnn.InputError, match=message):
        ecgnn.delineate(real, labels=tmp_path / "a.csv")


def test_labels_that_a_spreadsheet_has_sorted_and_saved_give_the_same(tmp_path):
    item, path = simulated(), tmp_path / "a.csv"
    labels = read_labels(true_labels(item, path, t_shift=9), item.record)
    labels.review = Review("rejected", "=Zoë", "2026-01-02", "-swapped; leads")
    write_labels(path, labels, item.record)
    assert "'=Zoë" in path.read_text("utf-8")
    first = ecgnn.delineate(item.record, labels=path)
    table = pd.read_csv(path).iloc[::-1]
    table.to_csv(path, sep=";", index=False, encoding="utf-16", lineterminator="\r\n")
    assert ecgnn.delineate(item.record, labels=path).summary == first.summary
    assert (first.summary["reviewer"], codes(first)) == ("=Zoë", {"rejected"})


@pytest.fixture
def study(tmp_path):
    """Two recordings of one name in two folders, and a third. Only `one/a` has labels."""
    for seed, name in enumerate(("one/a.hea", "two/a.hea", "b.hea")):
        ecgnn.io.write_record(simulated(seed=seed).record, tmp_path / "in" / name)
    return tmp_path / "in", true_labels(
        simulated(), tmp_path / "labels/one/a.waves.csv", t_shift=-10
    )


def test_the_table_follows_the_labels_also_when_it_is_resumed(cli, study, tmp_path):
    def table():
        words = study[0], "--labels", tmp_path / "labels", "--out", tmp_path / "t.csv"
        assert "2 of 3 recordings have no labels" in cli("features", *words)[2]
        return pd.read_csv(tmp_path / "t.csv", index_col="file")

    first = table()
    assert first.review_status.to_dict() == {
        "b.hea": "unreviewed", "one/a.hea": "corrected", "two/a.hea": "unreviewed",
    }  # fmt: skip
    assert first.qt_ms["one/a.hea"] == pytest.approx(372, abs=2)
    true_labels(simulated(), study[1], t_shift=-11)
    assert (table().qt_ms - first.qt_ms).tolist() == pytest.approx([0, -2, 0], abs=0.1)


@pytest.mark.parametrize("place", ["one/a.waves.csv", "one__a.waves.csv"])
def test_one_recording_of_a_tree_finds_its_labels(study, tmp_path, place):
    folder = tmp_path / "labels"
    study[1].rename(folder / place)
    results = [
        ecgnn.delineate(study[0] / name, labels=folder) for name in ("one/a.hea", "two/a.hea")
    ]
    assert [result.summary["review_status"] for result in results] == ["corrected", "unreviewed"]
    assert list(load_folder(study[0], labels=folder).recordings) == ["one/a.hea"]


def test_labels_beside_a_recording_are_pointed_out_and_never_replaced(cli, study, tmp_path):
    beside = shutil.copy(study[1], study[0] / "one")
    one = study[0] / "one/a.hea"
    assert "labels_not_used" in cli("delineate", one)[1]
    assert "--labels" in cli("features", study[0], "--out", tmp_path / "t.csv")[2]
    assert "--labels" in cli("report", one, "--out", tmp_path / "a.html")[2]
    assert_intervals(ecgnn.delineate(one, labels=beside), ecgnn.delineate(one, labels=study[0]), 0)
    cli("delineate", study[0] / "b.hea", "--out", tmp_path / "labels")  # now it is ecgnn's folder
    before = study[1].read_bytes()
    assert "a reader's labels" in cli("delineate", study[0], "--out", tmp_path / "labels")[2]
    assert study[1].read_bytes() == before
