"""What the report shows in Chromium."""

import re

import numpy as np
import pytest

import ecgnn
from ecgnn.labels.files import read_labels
from ecgnn.methods import METHODS
from ecgnn.report import _strips

KEYS = (
    "heart_rate_bpm", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms", "qtc_bazett_ms",
    "qtc_framingham_ms", "qtc_hodges_ms",
)  # fmt: skip


def rounded(summary):
    return {key: None if summary[key] is None else round(summary[key]) for key in KEYS}


def results(real):
    yield from (ecgnn.delineate(real, method=method) for method in METHODS)
    yield ecgnn.delineate(real, waves=False)
    yield ecgnn.delineate(real.signal[:, 1] * 4000 + 30_000, 500, units="counts")
    gappy = real.signal[:, :3].copy()
    gappy[1400:2300], gappy[:, 2] = np.nan, np.nan
    yield ecgnn.delineate(gappy, 500)
    yield ecgnn.delineate(ecgnn.simulate(25, 128, leads=["II"], rr_variation=0.2, seed=3).record)


def test_every_kind_of_result_shows_its_summary_and_saves_its_marks(show, real):
    for result in results(real):
        tab = show(result)
        assert {key: tab.value(key) for key in KEYS} == rounded(result.summary)
        # The script's own arithmetic on the marks, of which the page shows only the changes.
        computed = tab.page.evaluate("JSON.parse(document.body.dataset.ready)")
        assert computed == pytest.approx({key: result.summary[key] for key in KEYS}, abs=0.06)
        waves = read_labels(tab.save(), result._record).rows
        qrs = waves[(waves.lead == -1) & (waves.wave == 1)]
        np.testing.assert_array_equal(qrs.onset, np.rint(result._beats["qrs_onset"]))


def test_calipers_gain_zoom_and_pan(show):
    time = np.arange(20_000) / 2000
    ramp = np.column_stack([0.1 * time, np.where(time < 5, 0, np.nan)])  # 0.1 mV a second
    tab = show(ecgnn.delineate(ramp, 2000))
    page = tab.page

    def trace(lead=0):
        return (
            page.locator("#paper .trace")
            .nth(lead)
            .evaluate("t => { const { width, height } = t.getBBox(); return [width, height] }")
        )

    width, height = trace()
    assert height / width == pytest.approx(10 / 250, rel=0.01)  # 1 mV and 10 s, in mm
    assert trace(1)[0] == pytest.approx(width / 2, rel=0.01)
    page.select_option("#gain", "20")
    assert trace()[1] == pytest.approx(2 * height, rel=0.01)

    page.click("#calipers")
    x, y = tab.place(page.locator("#paper .trace").first)
    tab.drag((x - 0.3 * width, y), 0.2 * width)
    ms, bpm, mv = re.findall(r"([\d.]+) (?:ms|bpm|mV)", page.locator("#reading").text_content())
    assert (float(ms), bpm, mv) == (pytest.approx(2000, abs=10), "30", "0.20")

    tab.press("Escape", "+")
    assert tab.text("#speed") == "50 mm/s"
    assert float(page.input_value("#position")) == pytest.approx(2.5 * 2000, abs=20)
    tab.drag((x, y), -width / 5)
    assert float(page.input_value("#position")) == pytest.approx(3.5 * 2000, abs=20)


def test_the_first_screen_the_phone_and_the_printed_sheet(show, real):
    result = ecgnn.delineate(real)
    result.summary |= {"qt_uncertainty_ms": 11.6, "warnings": ["low_snr: Look at the signal."]}
    tab = show(result)
    page = tab.page
    assert f"QT\t{round(result.summary['qt_ms'])} ms\t± 12" in tab.text("#intervals")
    assert page.locator("#median .trace").count() == 12
    for part in ("#warnings", "#intervals", "#median"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] <= page.viewport_size["height"]

    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    page.emulate_media(media="print")
    assert not page.locator("#paper").is_visible()
    assert "± 12" in tab.text("#sheet")
    assert "low_snr" in tab.text("#sheet")
    names = " ".join(page.locator("#sheet .lead-name").all_text_contents())
    assert names == "I aVR V1 V4 II aVL V2 V5 III aVF V3 V6 II"
    rhythm = page.locator("#sheet .trace").last.bounding_box()
    assert rhythm["width"] * 25.4 / 96 == pytest.approx(250, abs=1.5)
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper, landscape=True))) == 1


def test_a_click_on_an_episode_or_a_trend_opens_its_strip(show, monkeypatch):
    monkeypatch.setattr(_strips, "_MOST_STRIPS", 12)  # as if it were a day long
    signal = ecgnn.simulate(660, 125, leads=["II"], rr_variation=0.03).record.signal.copy()
    signal[433 * 125 : 441 * 125] = np.nan
    result = ecgnn.delineate(signal, 125)
    tab = show(result)
    page = tab.page
    assert {key: tab.value(key) for key in KEYS} == rounded(result.summary)

    def second():
        return float(page.input_value("#position")) / 125

    page.locator("#episodes").get_by_role("button", name="Unreadable").click()
    assert 429 < second() < 433
    assert "Unreadable" in page.locator("#paper").text_content()
    assert "Not in this page" not in page.locator("#paper").text_content()

    width = page.locator("#trends").bounding_box()["width"]
    page.click("#trends", position={"x": 0.27 * width, "y": 100})
    assert second() == pytest.approx(0.25 * 660, abs=45)
    assert tab.marks("paper", "R peak").count() >= 8
    opened = second()
    page.click("#later")
    assert second() >= opened + 10
    assert "Not in this page" not in page.locator("#paper").text_content()
    assert page.locator("#windows tbody tr").count() == 3

    page.focus("#median")
    tab.press("ArrowUp", "ArrowRight")
    assert tab.value("qt_ms") == pytest.approx(result.summary["qt_ms"] + 8, abs=0.51)
    saved = tab.labels().query("lead == 'all' and wave == 'QRS'")
    assert 0 < len(saved) < len(result.beats)
    assert saved.peak.tolist() == result.beats.r_peak[saved.beat].tolist()


def test_text_from_a_recording_stays_text(show, real):
    names = ["=1+1", "</script><img src=x>", 'a,"b" $title', "<!--<script>"]
    record = ecgnn.Record(real.signal[:, :4], 500, names, name="<b>&amp; é")
    tab = show(ecgnn.delineate(record))
    assert tab.text("h1") == "ECG report: <b>&amp; é"
    assert tab.page.locator("#paper .lead-name").all_text_contents() == names
    assert tab.page.locator("#amplitudes tbody th").all_text_contents() == names
    assert tab.page.locator("img, b").count() == 0
    assert set(tab.labels().lead) == {"all", "'=1+1", *names[1:]}
    assert set(read_labels(tab.save(), record).rows.lead) == {-1, 0, 1, 2, 3}


def test_a_mouse_has_no_trend_of_qtc(show):
    signal = ecgnn.simulate(20, 250, leads=["II"]).record.signal
    page = show(ecgnn.delineate(signal, 1750, species="mouse")).page
    trends = page.locator("#trends").text_content()
    assert "QTc, ms: not measured" in trends
    assert "QT, ms: not measured" not in trends


@pytest.mark.parametrize(("dates", "next_day"), [(False, "day 2"), (True, "2027-01-01")])
def test_the_page_tells_the_time_of_day_across_midnight(visit, tmp_path, dates, next_day):
    rr_ms = [500, *[1000] * 49, 3000, *[1000] * 30]
    record = ecgnn.simulate(80, 250, rr_ms=rr_ms, leads=["II"]).record
    record.start = "2026-12-31 23:59:20"
    result = ecgnn.delineate(record, dates=dates)
    page = visit(ecgnn.report.write_report(result, tmp_path / "a.html")).page
    assert f"00:00:09, {next_day}" in page.inner_text("#episodes")
    trends = page.locator("#trends").text_content()
    assert "23:59:" in trends
    assert f"00:00:00, {next_day}" in trends
    page.locator("#episodes").get_by_role("button", name="Pause").click()
    page.locator("#paper").get_by_text("00:00:10").wait_for()
