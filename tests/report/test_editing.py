"""Correcting marks in Chromium, and reading the saved labels back."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import INTERVALS, assert_intervals
from scripted import FS, Scripted, delineator_of, drawn, steady

import ecgnn
from ecgnn.basics.waves import ALL_LEADS, T
from ecgnn.io.databases.own_labels import load_folder
from ecgnn.labels.files import read_labels

MARKS = ["onset", "peak", "offset"]


def all_lead(labels, wave):
    return labels[(labels.lead == "all") & (labels.wave == wave)].set_index("beat")


def own(table):
    rows = table[table.lead != "all"].astype(dict.fromkeys(["beat", *MARKS], float))
    return (
        rows[["lead", "beat", "wave", *MARKS]].sort_values(["lead", *MARKS]).reset_index(drop=True)
    )


def test_drag_a_t_offset_see_qt_change_save_and_read_back(show, clean, real, tmp_path, cli):
    tab, before = show(clean), clean.summary
    start, end = (tab.place(tab.marks("median", name)) for name in ("QRS onset", "T offset"))
    tab.drag(end, 40 * (end[0] - start[0]) / before["qt_ms"])

    qt = before["qt_ms"] + 40
    assert tab.value("qt_ms") == pytest.approx(qt, abs=0.51)
    assert tab.value("qtc_ms") == pytest.approx(
        qt * (before["heart_rate_bpm"] / 60) ** (1 / 3), abs=1
    )
    assert tab.value("qrs_ms") == round(before["qrs_ms"])
    assert f"was {round(before['qt_ms'])}" in tab.text("#intervals")

    path = tab.save()
    labels = pd.read_csv(path)
    moved = clean.beats.dominant & clean.beats.t_offset.notna()
    expected = (clean.beats.t_offset + 20 * moved).dropna()  # 40 ms at 500 Hz
    assert path.name == "real.waves.csv"
    assert all_lead(labels, "T").offset.to_dict() == expected.to_dict()
    changed = labels[labels.source == "person"]
    assert changed[["lead", "wave", "beat"]].values.tolist() == [
        ["all", "T", beat] for beat in np.flatnonzero(moved)
    ]
    assert set(labels.source) == {"model", "person"}
    pd.testing.assert_frame_equal(own(labels), own(clean.waves), check_dtype=False)

    ecgnn.io.write_record(real, tmp_path / "real.hea")
    assert list(load_folder(tmp_path).recordings) == ["real.hea"]
    waves = read_labels(path, real).rows
    assert waves.offset[(waves.lead == ALL_LEADS) & (waves.wave == T)].tolist() == list(expected)
    code, printed, _ = cli("evaluate", "--folder", tmp_path, "--json")
    assert code == 0
    assert json.loads(printed)["intervals"]["qt_ms"]["mean_ms"] == pytest.approx(-40, abs=2)


def test_one_beat_changes_its_own_qt_and_one_lead_changes_none(show, clean):
    tab, qt = show(clean), clean.summary["qt_ms"]
    start, end = (
        tab.place(tab.marks("paper", name, "all").nth(2)) for name in ("QRS onset", "T offset")
    )
    tab.drag(end, 80 * (end[0] - start[0]) / clean.beats.qt_ms[2])
    each = clean.beats.qt_ms + 80 * (clean.beats.beat == 2)
    assert f"This beat: QT {round(each[2])} ms" in tab.text("#message")
    assert tab.value("qt_ms") == pytest.approx(each[clean.beats.dominant].median(), abs=0.6)
    tab.page.get_by_role("button", name="Same move in all dominant beats").click()
    assert tab.value("qt_ms") == pytest.approx(qt + 80, abs=0.51)
    tab.press("Control+z", "Control+z")

    cell = "[data-lead='1'][data-lead-measure=qt_ms]"
    in_lead_ii = int(tab.text(cell))
    tab.page.select_option("#layer", "own")
    tab.page.select_option("#scope", "dominant")
    tab.drag(tab.place(tab.marks("paper", "T offset", "II").nth(2)), 0)
    tab.press("Shift+ArrowRight", "ArrowRight")
    assert int(tab.text(cell)) == in_lead_ii + 12
    assert tab.value("qt_ms") == round(qt)
    assert "does not change the recording's intervals" in tab.text("#message")
    changed = tab.labels().query("source == 'person'")
    assert set(zip(changed.lead, changed.wave, strict=True)) == {("II", "T")}


def test_the_keyboard_moves_deletes_adds_and_undoes(show, clean):
    tab, before = show(clean), clean.summary
    untouched = tab.labels()
    tab.page.focus("#median")
    tab.press("ArrowDown", "Shift+ArrowLeft")  # the P onset
    assert tab.value("pr_ms") == pytest.approx(before["pr_ms"] + 10, abs=0.51)
    tab.press("Shift+ArrowRight")
    assert set(tab.labels().source) == {"model"}  # moved there and back

    tab.page.focus("#median")
    tab.press("Shift+Delete")
    assert (tab.value("pr_ms"), tab.value("p_duration_ms")) == (None, None)
    tab.press("p")
    assert tab.value("p_duration_ms") == 100
    tab.press(*["Shift+ArrowLeft"] * 12)  # the offset stops at the onset
    assert tab.value("p_duration_ms") == 2
    tab.press(*["Control+z"] * 14)
    pd.testing.assert_frame_equal(tab.labels(), untouched)
    tab.press("Control+Shift+z")
    assert tab.value("pr_ms") == pytest.approx(before["pr_ms"] + 10, abs=0.51)


def test_beats_are_deleted_and_added_and_saved_labels_open_again(show, clean, visit):
    tab, count = show(clean), len(clean.beats)
    tab.drag(tab.place(tab.marks("paper", "R peak").nth(0)), 0)
    tab.press("Delete")
    assert tab.text("#beat-count").startswith(f"{count - 1} ")
    labels = tab.labels()
    assert all_lead(labels, "QRS").peak.to_dict() == dict(enumerate(clean.beats.r_peak[1:]))
    assert len(own(labels)) == (clean.waves.beat.fillna(-1) != 0).sum()

    first, second = (tab.place(tab.marks("paper", "R peak").nth(i)) for i in (0, 1))
    tab.page.locator("#ecg").get_by_role("button", name="Add QRS").click()
    tab.drag(((first[0] + second[0]) / 2, second[1] + 80), 0)
    tab.press("t", "l", "ArrowLeft")  # its T wave, and a move in the first lead
    labels = tab.labels()
    added = all_lead(labels, "QRS").loc[1]
    assert added.peak == pytest.approx(clean.beats.r_peak[1:3].mean(), abs=3)
    assert (added.source, all_lead(labels, "T").source[1]) == ("person", "person")
    assert labels.query("source == 'person'").lead.tolist() == ["all", "all", "I"]

    saved, shown = tab.save(), tab.text("#intervals")
    tab = visit(tab.path)
    tab.page.set_input_files("#file", saved)
    tab.page.get_by_text("Opened real.waves.csv").wait_for()
    assert tab.text("#intervals") == shown
    pd.testing.assert_frame_equal(tab.labels(), labels)

    labels.assign(signal="n5000-0badf00d").convert_dtypes().to_csv(saved, index=False)
    tab.page.set_input_files("#file", saved)
    tab.page.get_by_text("another recording").wait_for()
    assert tab.text("#intervals") == shown


@pytest.mark.parametrize("columns", [7, 14], ids=["of release 0.2", "of today"])
def test_labels_open_under_another_model_and_stay_whose_they_are(show, real, clean, columns):
    tab = show(clean)
    tab.drag(tab.place(tab.marks("median", "T offset")), -20)
    qt_ms, labels, saved = tab.value("qt_ms"), tab.labels(), tab.path.with_name("saved.csv")
    labels.iloc[:, :columns].convert_dtypes().to_csv(saved, index=False)
    tab = show(ecgnn.delineate(real, method="threshold"))
    tab.page.set_input_files("#file", saved)
    tab.page.get_by_text("Opened saved.csv").wait_for()
    assert tab.value("qt_ms") == pytest.approx(qt_ms, abs=2)
    pd.testing.assert_frame_equal(tab.labels(), labels)
    tab = show(ecgnn.delineate(ecgnn.simulate(heart_rate=87).record))
    tab.page.set_input_files("#file", saved)
    tab.page.get_by_text("another recording").wait_for()


def test_a_report_from_labels_saves_all_of_them_again(show, real, clean, tmp_path):
    tab = show(clean)
    tab.drag(tab.place(tab.marks("median", "T offset")), -20)
    path = tab.save()
    path.write_text(path.read_text() + f"all,,beat,,{clean.beats.r_peak[3]},,person,S,,,,,,\n")
    before = pd.read_csv(path)
    after = show(ecgnn.delineate(real, labels=path)).labels()
    pd.testing.assert_frame_equal(after.drop(columns="peak"), before.drop(columns="peak"))


def test_a_withheld_value_returns_only_when_its_own_wave_is_edited(show):
    beats = steady(8)
    unsure = Scripted(beats, thresholds={"sure_p": 0.9}, p_wave=0.6)
    result = delineator_of(unsure)(drawn(beats, 8.2), FS)
    assert (result.summary["pr_ms"], result.beats.pr_ms[3]) == (None, 160)
    tab = show(result)
    tab.drag(tab.place(tab.marks("paper", "QRS onset", "all").nth(3)), 0)
    tab.press("ArrowRight")
    assert (tab.value("pr_ms"), tab.value("p_duration_ms")) == (None, None)
    tab.drag(tab.place(tab.marks("paper", "P onset", "all").nth(4)), 0)
    tab.press("ArrowLeft")
    assert (tab.value("pr_ms"), tab.value("p_duration_ms")) == (164, 104)


def test_the_rate_follows_a_deleted_and_a_moved_beat(show):
    beats = steady(6, rr=0.5, qt=300)
    tab = show(delineator_of(Scripted(beats))(drawn(beats, 3.7), FS))
    tab.drag(tab.place(tab.marks("paper", "R peak").nth(2)), 0)
    tab.press("Delete")
    assert tab.value("heart_rate_bpm") == 96  # four RR intervals in 2.5 s
    tab.drag(tab.place(tab.marks("paper", "R peak").nth(4)), 0)
    tab.press(*["ArrowLeft"] * 10)  # the last beat comes 40 ms sooner
    assert tab.value("heart_rate_bpm") == round(4 * 60 / 2.46)


def test_saved_labels_keep_a_blocked_p_wave_and_measure_as_the_result_did(show):
    item = ecgnn.simulate(12, heart_rate=60, pr_ms=200, leads=["II", "V5"])
    p, qrs, t = item.waves.query("beat == 5").itertuples()
    signal = item.record.signal.copy()
    dropped = signal[qrs.onset - 2 : t.offset + 2]
    dropped[:] = np.random.default_rng(0).normal(0, 0.004, dropped.shape)
    record = ecgnn.Record(signal, 500, item.record.leads)
    result = ecgnn.delineate(record)
    tab = show(result)
    blocked = tab.labels().query("wave == 'P' and beat.isna() and lead != 'all'")
    assert sorted(blocked.lead) == ["II", "V5"]
    assert blocked.peak.tolist() == pytest.approx([p.peak] * 2, abs=10)

    again = ecgnn.delineate(record, labels=tab.save())
    assert_intervals(again, result, 0, (*INTERVALS, "heart_rate_bpm"))
    pd.testing.assert_frame_equal(own(again.waves), own(result.waves))
    assert again.episodes.kind.tolist() == result.episodes.kind.tolist() == ["pause", "blocked_p"]


def test_a_finger_pans_the_paper_and_drags_only_a_tapped_mark(show, clean):
    tab = show(clean)
    tab.page.click("#zoom-in")
    screen = tab.page.context.new_cdp_session(tab.page)

    def swipe(pixels):
        x, y = tab.place(tab.marks("paper", "T offset").nth(4))
        for kind, shift in (("touchStart", 0), ("touchMove", pixels / 2), ("touchMove", pixels)):
            points = [{"x": x + shift, "y": y}]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    before = float(tab.page.input_value("#position"))
    swipe(40)
    assert float(tab.page.input_value("#position")) < before
    swipe(0)
    assert "T offset" in tab.text("#message")
    assert tab.page.is_disabled("#undo")
    swipe(40)
    assert tab.labels().query("source == 'person'").wave.tolist() == ["T"]


def test_leaving_asks_only_with_unsaved_changes(show, clean):
    tab, asked = show(clean), []
    tab.page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.dismiss()))
    tab.page.click("#median")
    tab.press("ArrowUp", "ArrowRight")
    with tab.page.expect_event("dialog"):
        tab.page.evaluate("setTimeout(() => location.reload())")
    assert "was" in tab.text("#intervals")
    tab.save()
    tab.page.reload()
    assert asked == ["beforeunload"]


def test_a_recording_with_no_beats_can_be_labelled(show):
    record = ecgnn.Record(np.zeros(2500), 250)
    tab = show(ecgnn.delineate(record))
    assert "no_beats" in tab.text("#warnings")
    assert tab.labels().empty
    tab.page.focus("#paper")
    tab.press("q", "t")
    assert tab.value("qt_ms") == pytest.approx(395, abs=4)  # where new waves are put
    assert len(read_labels(tab.save(), record).rows) == 2
