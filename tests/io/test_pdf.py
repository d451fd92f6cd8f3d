"""Printed ECGs read back as the samples that they were printed from."""

import numpy as np
import pytest
from helpers import codes
from printed import (
    ECG,
    SCALE,
    dots,
    grid,
    pdf,
    pulse,
    rows,
    scan,
    stroke,
    text,
    three_by_four,
    trace,
)

import ecgnn
from ecgnn.io.readers import _pdf_pages

pytest.importorskip("pypdfium2")

LIMB, CHEST = ECG.leads[:6], ECG.leads[6:]
FOOT = text(SCALE, 20, 5)


@pytest.fixture
def read(tmp_path):
    def read(*pages, **how):
        (tmp_path / "a.pdf").write_bytes(pdf(*pages, **how))
        return ecgnn.read(tmp_path / "a.pdf")

    return read


def assert_prints(record, leads, signal=None, within=0.003, notes=()):
    """A print has no zero, so each lead may be offset."""
    signal = ECG.signal[:, [ECG.leads.index(x) for x in leads]] if signal is None else signal
    assert (record.fs, record.leads) == (500, list(leads))
    assert [note.partition(":")[0] for note in record.notes] == list(notes)
    error = record.signal - signal.reshape(len(signal), -1)
    np.testing.assert_array_equal(np.isnan(error), np.isnan(signal).reshape(error.shape))
    assert np.nanmax(np.abs(error - np.nanmedian(error, axis=0))) < within


@pytest.mark.parametrize("shared", [True, False])
def test_a_watchs_rows_are_one_lead_end_to_end(read, shared):
    lead = ecgnn.simulate(30, 500, heart_rate=60, leads=["I"]).record.signal[:, 0]
    page = grid() + text("Secret Person, born 1961", 20, 195)
    for row, values in enumerate(lead.reshape(3, -1)):
        page += trace(values, 150 - 40 * row, piece=127, shared=shared)
    assert_prints(read(page + text(f"{SCALE}, Lead I, 500Hz", 20, 20)), ["I"], lead, within=0.03)


@pytest.mark.parametrize("label_at", [12, -12])
def test_pages_with_the_same_leads_continue_each_other(read, label_at):
    pages = (rows(LIMB, part, label_at, piece=127) for part in (slice(2100), slice(2100, None)))
    first, second = pages
    record = read(text("Summary", 20, 100), first + pulse(180) + FOOT, second)
    assert_prints(record, LIMB, within=0.03)


@pytest.mark.parametrize(
    ("speed", "gain", "how"),
    [(25, 10, {"turned": True}), (50, 5, {}), (25, 10, {"zoom": 0.9}), (12.5, 20, {})],
)
def test_the_scale_is_the_printed_one(read, speed, gain, how):
    foot = text(f"{speed}mm/s {gain:.1f} mm/mV", 20, 5) + pulse(100, gain)
    pages = (rows(x, slice(2500), speed=speed, gain=gain) + foot for x in (LIMB, CHEST))
    assert_prints(read(*pages, **how), ECG.leads, ECG.signal[:2500])


@pytest.mark.parametrize(
    ("marks", "speed", "gain", "how"),
    [
        (pulse(100), 25, 10, {"zoom": 0.3}),
        (pulse(100), 25, 10, {"zoom": 0.985}),
        (pulse(100), 25, 10, {"zoom": 3}),
        (pulse(100, 20, 10), 50, 20, {"zoom": 1.41, "turned": True}),
        (pulse(100, 5, 2.5), 25, 5, {"zoom": 0.6}),
        (pulse(100, width=4), 25, 10, {}),
        (pulse(100, width=4) + grid(), 25, 10, {"zoom": 0.5}),
        (pulse(100) + grid(), 25, 10, {"zoom": 0.8, "stretch": 1.15}),
        (grid(), 50, 5, {"zoom": 0.4, "turned": True}),
        (grid(1), 25, 20, {"zoom": 2.5}),
        (dots(), 25, 10, {"zoom": 0.71}),
    ],
    ids=range(11),
)
def test_the_pulse_and_the_grid_show_a_pages_true_size(read, marks, speed, gain, how):
    page = marks + rows(["I", "II"], slice(2000), speed=speed, gain=gain)
    record = read(page + text(f"{speed} mm/s {gain} mm/mV", 20, 5), **how)
    assert_prints(record, ["I", "II"], ECG.signal[:2000, :2])


@pytest.mark.parametrize(
    ("marks", "zoom"),
    [("", 1), (pulse(100, width=4), 0.8), (pulse(100) + grid(4), 1)],
    ids=range(3),
)
def test_a_size_that_nothing_confirms_is_warned_of(read, marks, zoom):
    record = read(marks + rows(["II"]) + FOOT, zoom=zoom)
    assert_prints(record, ["II"], notes=["scale_unconfirmed"])


def headed(leads, part, words="", record=ECG):
    return rows(leads, part, record=record) + pulse(100) + FOOT + text(words, 20, 195)


HALVES = slice(2100), slice(2100, None)


def test_separate_ecgs_are_several_recordings(read, tmp_path):
    other = ecgnn.Record(-ECG.signal, 500, ECG.leads)
    pages = [headed([x], slice(2500), record=r) for r in (ECG, other) for x in ("II", "V5")]
    with pytest.raises(ecgnn.InputError, match="holds 2 recordings"):
        read(*pages)
    assert ecgnn.io.recordings_in(tmp_path / "a.pdf") == ["page1", "page3"]
    second = ecgnn.read(tmp_path / "a.pdf", index=1)
    assert_prints(second, ["II", "V5"], other.signal[:2500, [1, 10]])
    assert second.name == "a-page3"


@pytest.mark.parametrize(
    "headings", [("ID: 17", "ID: 18"), ("2024-03-01", "2024-03-02"), ("Page 1 of 1",) * 2]
)
def test_another_heading_starts_another_recording(read, headings):
    with pytest.raises(ecgnn.InputError, match="holds 2 recordings"):
        read(*map(headed, [["II"]] * 2, HALVES, headings))


def test_a_recording_goes_on_though_each_page_has_a_pulse(read):
    turns = [([lead], half) for half in HALVES for lead in ("II", "V5")]
    pages = (headed(*turn, f"ID: 17 Page {n} of 4") for n, turn in enumerate(turns, 1))
    assert_prints(read(*pages), ["II", "V5"], within=0.03)


def test_pages_that_only_probably_go_on_are_warned_of(read):
    lower = trace(ECG.signal[HALVES[1], 1], 100) + text("II", 21, 107) + pulse(100)
    record = read(headed(["II"], HALVES[0]), lower)
    assert_prints(record, ["II"], within=0.03, notes=["pages_joined"])


def test_pages_that_meet_out_of_rhythm_are_warned_of(read):
    page = headed(["II"], slice(2300))
    assert read(page, page).notes[0].startswith("pages_joined")


def test_a_rhythm_page_beside_its_twelve_leads_is_no_further_recording(read):
    record = read(three_by_four() + FOOT, headed(["II"], slice(None)))
    assert (record.leads, record.notes[0][:13]) == (ECG.leads, "part_left_out")


def test_text_with_no_ink_is_read(read):
    """As is that of a missing font whose stand-in lacks the letters: PDFium finds it no width."""
    page = grid() + rows(["II"]) + FOOT.replace("BT", "BT 0.01 Tz")
    assert_prints(read(page), ["II"])


def test_pages_of_other_times_follow_after_a_gap(read):
    record = read(rows(LIMB, slice(2500)) + FOOT, rows(CHEST, slice(2690, None)) + FOOT)
    assert np.isnan(record.signal[:2500, 6:]).all()
    assert np.isnan(record.signal[2500:, :6]).all()
    assert ecgnn.delineate(record).summary["heart_rate_bpm"] == pytest.approx(66, abs=4)


def test_with_no_text_the_pulse_gives_the_scale(read):
    record = read(rows(["II"], gain=20) + pulse(180, 20))
    assert_prints(record, ["II"], notes=["speed_assumed"])


def test_a_pulse_that_is_drawn_with_the_trace_is_left_out(read):
    x, y = 20 + np.arange(5000) * 0.05, 100 + 10 * ECG.signal[:, 1]
    line = stroke([10, 12, 12, 17, 17, 19.95, *x], [100, 100, 110, 110, 100, 100, *y])
    record = read(line + text("II", 15, 112) + FOOT)
    assert np.ptp(record.signal) == pytest.approx(np.ptp(ECG.signal[:, 1]), abs=0.01)
    assert ecgnn.delineate(record).summary["beats"] == ecgnn.delineate(ECG).summary["beats"]


@pytest.mark.parametrize(
    ("layout", "foot"),
    [
        ({}, SCALE),
        ({"rhythm": (), "one_line": True}, SCALE),
        ({"chest_gain": 5}, "Speed: 25 mm/sec Limb: 10 mm/mV Chest: 5.0 mm/mV"),
        ({"chest_gain": 5}, "25 mm/s 10/5 mm/mV"),
    ],
)
def test_a_three_by_four_print_is_measured_like_the_whole_ecg(read, layout, foot):
    record = read(three_by_four(**layout) + text(foot, 20, 5))
    assert record.leads == ECG.leads
    held = np.flatnonzero(~np.isnan(record.signal[:, ECG.leads.index("V2")]))
    assert [held[0], held[-1]] == pytest.approx([2500, 3745], abs=10)
    printed, whole = ecgnn.delineate(record), ecgnn.delineate(ECG)
    assert codes(printed) == {"gaps"}
    close = {"qt_ms": 10, "qrs_ms": 8, "qrs_axis_deg": 4, "t_axis_deg": 4, "heart_rate_bpm": 2}
    for name, within in (close | {f"{lead}_r_mv": 0.04 for lead in ECG.leads}).items():
        assert printed.features[name] == pytest.approx(whole.features[name], abs=within), name


def test_columns_of_one_time_are_told_by_the_rhythm_strip(read):
    expected = ECG.signal.copy()
    expected[1238:, [0, *range(2, 12)]] = np.nan
    assert_prints(read(three_by_four(same_time=True) + FOOT), ECG.leads, expected)


def test_unnamed_rows_that_show_the_same_beats_are_leads(read):
    record = read(grid() + rows(["II", "V1", "aVR"], label_at=0) + FOOT)
    assert_prints(record, ["ch1", "ch2", "ch3"], ECG.signal[:, [1, 6, 3]])


def test_thinned_and_clipped_traces_are_warned_of(read):
    x, values = 20 + np.arange(5000) * 0.05, ECG.signal[:, 1]
    kept = (np.abs(np.diff(values, 2, prepend=0, append=0)) > 0.012) | (np.arange(5000) % 7 == 0)
    for some in (kept, slice(None, None, 7)):
        record = read(grid() + stroke(x[some], 100 + 10 * values[some]) + FOOT)
        assert [note[:13] for note in record.notes] == ["thinned_trace"]
        assert ecgnn.delineate(record).summary["qt_ms"] == pytest.approx(400, abs=20)
    clipped = read(grid() + trace(np.minimum(values, 0.6), 100) + text("II", 21, 108) + FOOT)
    assert_prints(clipped, ["II"], np.minimum(values, 0.6), notes=["clipped_trace"])


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (grid() + FOOT, "a scan or a picture"),
        (rows(["II"]), "no gain"),
        (rows(["II"]) + text("10 mm/mV", 20, 5), "no speed"),
        (rows(["II"]) + FOOT + text("50 mm/s", 90, 5), "several speeds"),
        (rows(["II"]) + FOOT + pulse(100, 5), "contradicts its gain"),
        (rows(["II"]) + FOOT + pulse(100, 8, 4) + grid(), "or its grid"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_a_scan_or_an_unknown_scale_is_refused(read, page, cause):
    with pytest.raises(ecgnn.InputError, match=cause) as refusal:
        read(page + text("Secret Person", 20, 195))
    assert "Secret" not in str(refusal.value)


def test_limits_on_pages_and_vertices(read, monkeypatch):
    with pytest.raises(ecgnn.InputError, match="101 pages"):
        read(*[""] * 101)
    monkeypatch.setattr(_pdf_pages, "MOST_VERTICES", 4000)
    with pytest.raises(ecgnn.InputError, match="more than 4000 vertices"):
        read(rows(["II"]) + FOOT)


def test_a_folder_takes_printed_ecgs_but_not_letters_or_the_prints_of_its_recordings(tmp_path):
    for name, page in {
        "watch": rows(["I"]) + FOOT,
        "letter": FOOT,
        "a": rows(["I"]) + FOOT,
    }.items():
        (tmp_path / f"{name}.pdf").write_bytes(pdf(page))
    ecgnn.io.write_record(ECG, tmp_path / "a.csv")
    assert [result.name for result in ecgnn.delineate_many(tmp_path)] == ["a", "watch"]


def test_a_damaged_or_scanned_pdf_in_a_folder_gets_an_error_row(tmp_path, cli):
    whole = pdf(rows(["I"]) + FOOT)
    bad = {"blank": pdf(""), "empty": b"", "half": whole[:9000], "scan": pdf(scan() + FOOT)}
    for name, content in (bad | {"letter": pdf(text("Dear colleague", 20, 100))}).items():
        (tmp_path / f"{name}.pdf").write_bytes(content)
    code, _, said = cli("delineate", tmp_path)
    assert code == 1 and "1 .pdf. By name: letter.pdf." in said
    assert all(f"Error: {name}.pdf: " in said for name in bad)


@pytest.mark.parametrize(
    ("name", "index", "leads", "measure", "value"),
    [
        ("enlarged", None, 12, "qt_ms", 369),
        ("shrunk_no_pulse", None, 6, "qt_ms", 405),
        ("two_patients", 1, 6, "heart_rate_bpm", 47),
        ("big5_font", None, 12, "heart_rate_bpm", 66),
    ],
)
def test_resized_and_merged_prints_and_a_missing_font(fault, name, index, leads, measure, value):
    record = ecgnn.read(fault(f"{name}.pdf"), index=index)
    assert (record.fs, record.leads) == (500, ECG.leads[:leads])
    assert ecgnn.delineate(record).summary[measure] == pytest.approx(value, rel=0.015)


@pytest.mark.parametrize(("name", "qt_ms"), [("muse", 454), ("cardiosoft", 366), ("schiller", 362)])
def test_real_prints_have_their_carts_qt(data, name, qt_ms):
    if not (path := data / f"awkward/more/{name}-print.pdf").exists():
        pytest.skip("needs the printed ECGs in $ECGNN_DATA/awkward/more")
    assert ecgnn.delineate(path).summary["qt_ms"] == pytest.approx(qt_ms, abs=20)
