"""Printed ECGs read back as the samples that they were printed from."""

import numpy as np
import pytest
from helpers import codes
from printed import ECG, SCALE, grid, pdf, pulse, rows, stroke, text, three_by_four, trace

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
    record = read(rows(["II", "V1", "aVR"], label_at=0) + FOOT)
    assert_prints(record, ["ch1", "ch2", "ch3"], ECG.signal[:, [1, 6, 3]])


def test_thinned_and_clipped_traces_are_warned_of(read):
    x, values = 20 + np.arange(5000) * 0.05, ECG.signal[:, 1]
    kept = (np.abs(np.diff(values, 2, prepend=0, append=0)) > 0.012) | (np.arange(5000) % 7 == 0)
    for some in (kept, slice(None, None, 7)):
        record = read(stroke(x[some], 100 + 10 * values[some]) + FOOT)
        assert [note[:13] for note in record.notes] == ["thinned_trace"]
        assert ecgnn.delineate(record).summary["qt_ms"] == pytest.approx(400, abs=20)
    clipped = read(trace(np.minimum(values, 0.6), 100) + text("II", 21, 108) + FOOT)
    assert_prints(clipped, ["II"], np.minimum(values, 0.6), notes=["clipped_trace"])


@pytest.mark.parametrize(
    ("page", "cause"),
    [
        (grid() + FOOT, "a scan or a picture"),
        (rows(["II"]), "no gain"),
        (rows(["II"]) + text("10 mm/mV", 20, 5), "no speed"),
        (rows(["II"]) + FOOT + text("50 mm/s", 90, 5), "several speeds"),
        (rows(["II"]) + FOOT + pulse(100, 5), "contradicts its gain"),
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


@pytest.mark.parametrize(("name", "qt_ms"), [("muse", 454), ("cardiosoft", 366), ("schiller", 362)])
def test_real_prints_have_their_carts_qt(data, name, qt_ms):
    if not (path := data / f"awkward/more/{name}-print.pdf").exists():
        pytest.skip("needs the printed ECGs in $ECGNN_DATA/awkward/more")
    assert ecgnn.delineate(path).summary["qt_ms"] == pytest.approx(qt_ms, abs=20)
