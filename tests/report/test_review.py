"""`ecgnn review` in Chromium, from the worklist to the study's table."""

import json

import numpy as np
import pandas as pd
import pytest

import ecgnn


@pytest.fixture
def tabs(browser):
    """Open an address in a new tab. The test fails if a page's script does."""
    context, errors = browser.new_context(viewport={"width": 1280, "height": 760}), []
    context.set_default_timeout(120_000)

    def open_tab(address):
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error.stack or error.message))
        page.goto(address)
        return page

    yield open_tab
    context.close()
    assert not errors


def settle(page, name):
    """Wait until a recording's page is drawn, and all that it sent is saved."""
    page.wait_for_selector(f"body[data-ready]:not([data-busy]) h1:has-text('{name}')")


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def test_a_folder_is_reviewed_by_keyboard_through_a_kill(review, tabs, cli, tmp_path, real):
    folder, labels = tmp_path / "in", tmp_path / "labels"
    noisy = ecgnn.dsp.add_noise(real.signal, 500, "white", snr_db=0)
    ecgnn.io.write_record(ecgnn.Record(noisy, 500, real.leads), folder / "z.hea")
    for name in ("one/a.hea", "two/a.hea"):
        ecgnn.io.write_record(real, folder / name)
    words = folder, "--labels", labels, "--reviewer", "R1"
    server, address = review(*words)
    page = tabs(address)
    assert page.locator("tbody th").all_inner_texts() == ["z.hea", "one/a.hea", "two/a.hea"]
    page.wait_for_selector("a:focus")
    press(page, "Enter")
    settle(page, "z.hea")
    press(page, "r")
    page.keyboard.type("Far too noisy\n")
    settle(page, "one/a.hea")
    tpeak_tend = page.locator(".columns div:has-text('T peak to T end') span").last
    before = int(tpeak_tend.inner_text().split()[0])
    press(page, *["ArrowDown"] * 5, "Shift+ArrowLeft", "Shift+ArrowLeft")  # T offset, by 20 ms
    settle(page, "one/a.hea")
    assert int(tpeak_tend.inner_text().split()[0]) == pytest.approx(before - 20, abs=1)
    shown = int(page.locator("[data-measure=qt_ms]").inner_text().split()[0])

    server.kill()
    server.wait()
    press(page, "ArrowLeft")
    page.get_by_text("Nothing on this page is being saved").wait_for()
    page = tabs(review(*words)[1])
    assert page.locator("#progress").inner_text().startswith("2 of 3 reviewed")
    page.wait_for_selector("a:focus")
    press(page, "Enter")
    settle(page, "two/a.hea")
    press(page, "a")
    page.get_by_text("3 of 3 reviewed").wait_for()

    cli("features", folder, "--labels", labels, "--out", tmp_path / "table.csv")
    table = pd.read_csv(tmp_path / "table.csv", index_col="file")
    assert table.review_status.tolist() == ["corrected", "accepted", "rejected"]
    assert (set(table.reviewer), table.review_reason["z.hea"]) == ({"R1"}, "Far too noisy")
    assert table.qt_ms["one/a.hea"] == pytest.approx(shown, abs=0.5)
    change = (
        table.loc["one/a.hea"][key] - table.loc["two/a.hea"][key]
        for key in ("qt_ms", "tpeak_tend_ms")
    )
    assert list(change) == pytest.approx([-20, -20], abs=0.5)
    journal = [
        json.loads(line) for line in (labels / "review-journal.jsonl").read_text().splitlines()
    ]
    moves = [x for entry in journal if entry["action"] == "marks" for x in entry["changes"]]
    assert {(x["lead"], x["wave"]) for x in moves} == {("all", "T")}
    beats = ecgnn.delineate(real).summary["dominant_beats"]
    assert sum(x["to"][2] - x["from"][2] for x in moves) == -10 * beats


def test_a_second_tab_cannot_overwrite_the_first(review, tabs, tmp_path, real):
    ecgnn.io.write_record(real, tmp_path / "a.hea")
    address = review(tmp_path, "--labels", tmp_path)[1]
    first, second = tabs(f"{address}0/"), tabs(f"{address}0/")
    for page in (first, second):
        settle(page, "a.hea")
    press(first, "ArrowDown", "ArrowLeft")
    settle(first, "a.hea")
    saved = (tmp_path / "a.waves.csv").read_bytes()
    press(second, "ArrowDown", "ArrowRight", "a")
    second.get_by_text("has changed these labels").wait_for()
    assert (tmp_path / "a.waves.csv").read_bytes() == saved
    press(first, "Control+z")  # an undo is a change like any other
    settle(first, "a.hea")
    assert "person" not in (tmp_path / "a.waves.csv").read_text()


def test_a_holter_is_paged_through_reclassified_and_summed_up(review, tabs, tmp_path):
    item = ecgnn.simulate(400, 250, heart_rate=60, leads=["II", "V5"])
    signal, qrs = item.record.signal.copy(), item.waves.query("wave == 'QRS'").peak.to_numpy(int)
    for at in qrs[10::40]:
        signal[at - 60 : at + 120] *= -1
    signal[qrs[300] - 70 : qrs[302] + 130] = np.random.default_rng(0).normal(0, 0.004, (700, 2))
    ecgnn.io.write_record(ecgnn.Record(signal, 250, item.record.leads), tmp_path / "in/h.hea")
    address = review(tmp_path / "in", "--labels", tmp_path / "labels")[1]

    def measured():
        return ecgnn.delineate(tmp_path / "in/h.hea", labels=tmp_path / "labels")

    before, page = measured(), tabs(f"{address}0/#{qrs[200] - 70}")
    settle(page, "h.hea")
    page.locator("#paper").focus()
    press(page, *["ArrowDown"] * 6, "Shift+ArrowRight", "2")  # the T offset of beat 200; class S
    settle(page, "h.hea")
    beats = measured().beats
    assert np.flatnonzero((beats.qt_ms - before.beats.qt_ms).abs() > 0.5).tolist() == [200]
    assert beats.beat_class[200] == "S"
    assert f"{(beats.beat_class == 'S').sum()} supraventricular" in page.inner_text("#rhythm")

    page.select_option("#episode-kind", "pause")
    with page.expect_navigation():
        page.locator("#episodes tr:visible").get_by_role("button", name="Reject").click()
    page.get_by_role("button", name="Undo").last.wait_for()
    assert (before.summary["pauses"], measured().summary["pauses"]) == (1, 0)

    page.get_by_role("link", name="Beat groups").click()
    # The classifier is unsure of these beats, and a group holds those of one class.
    inverted = page.locator(".cards p").nth(1)
    count = int(inverted.get_by_role("link").inner_text().split()[0])
    with page.expect_navigation():
        inverted.get_by_role("button", name="V").click()
    changed = measured().beats.query("beat_class == 'V'").r_peak.to_numpy(int)
    assert (before.summary["ventricular_beats"], len(changed), count > 5) == (0, count, True)
    assert np.abs(changed[:, None] - qrs[10::40]).min(axis=1).max() <= 5
    page.goto(f"{address}0/summary")
    assert page.locator("#counts tr:has-text('(V)') td").first.inner_text() == str(count)
    assert page.locator("#rates tr:has-text('Highest') td").first.inner_text() == "60"
    assert page.locator("figure svg").count() >= 3


def test_offline_pages_link_to_each_other_and_namesakes_keep_apart(cli, visit, tmp_path, real):
    for name in ("one/a.hea", "two/a.hea"):
        ecgnn.io.write_record(real, tmp_path / "in" / name)
    cli("report", tmp_path / "in", "--out", tmp_path / "out")
    tab = visit(tmp_path / "out/one/a.html")
    links = {
        x.get_attribute("id"): x.get_attribute("href") for x in tab.page.locator("nav a").all()
    }
    assert links == {"index": "../index.html", "next": "../two/a.html"}
    assert (tab.text("h1"), tab.save().name) == ("ECG report: one/a.hea", "one__a.waves.csv")
