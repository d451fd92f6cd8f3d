import json

import numpy as np
import pytest

import ecgnn
from ecgnn.basics.waves import Waves
from ecgnn.evaluation.matching import Tally, match, quartile_reference
from ecgnn.evaluation.protocol import score_record, summarise


def test_pairs_are_one_to_one_and_nearest_first():
    estimates, references = match(
        np.array([100.0, 130, np.nan, 900]), np.array([125.0, 160, 500]), 75
    )
    assert dict(zip(references, estimates, strict=True)) == {0: 1, 1: 0}


def test_estimates_outside_the_labelled_span_are_not_false():
    tally = Tally()
    tally.add(np.array([10.0, 505, 750, 2000]), np.array([500.0, 1000]), 500, (500, 1000))
    assert (tally.errors, tally.missed, tally.false) == ([10], 1, 1)


def test_the_quartile_reference_needs_six_leads():
    rows = [(lead, -1, 1, 100 + 4 * lead, 130, 150 + 4 * lead, 1) for lead in range(7)]
    rows += [(lead, -1, 2, 200, 250, 300, 1) for lead in range(5)]
    np.testing.assert_array_equal(
        quartile_reference(Waves.from_rows(rows), 500), [[np.nan, np.nan, 106, 168, np.nan]]
    )


def test_errors_are_pooled_and_a_crash_finds_nothing():
    item = ecgnn.simulate(heart_rate=60, leads=["II"])
    item._waves.onset[:], item._waves.offset[:] = (
        np.rint(item._waves.onset),
        np.rint(item._waves.offset),
    )
    finders = (
        lambda _: item._waves.moved(1, 5),
        lambda _: item._waves.moved(1, -5),
        lambda _: 1 / 0,
    )
    scores = summarise([score_record(finder, item) for finder in finders])
    overall = scores["overall"]
    assert [overall[k] for k in ("f1", "mean_ms", "sd_ms", "mae_ms")] == pytest.approx(
        [80, 0, 10.26, 10], abs=0.01
    )
    assert overall["ci95"]["f1"][0] < 80 < overall["ci95"]["f1"][1]
    assert "ZeroDivisionError" in scores["crashes"]["simulated"]


def test_agreement_statistics():
    truth = np.arange(300.0, 500, 10)
    wobble = np.tile([2, -2, -2, 2], 5)
    assert ecgnn.evaluation.agreement(truth + wobble, truth)["equality_p"] > 0.99
    biased = ecgnn.evaluation.agreement(truth + wobble + 2, truth)
    assert (biased["exact_hits"], biased["q1_ms"], biased["q3_ms"], biased["equality_f"]) == (
        10,
        0,
        4,
        9,
    )
    assert biased["sd_about_zero_ms"] == pytest.approx(8**0.5, abs=1e-3)
    assert biased["equality_p"] == pytest.approx(2**-9, abs=1e-4)


def test_ludb_is_in_true_millivolts(data):
    signal = ecgnn.io.load_record("ludb", "2").record.signal
    np.testing.assert_allclose(signal[:, 1], signal[:, 0] + signal[:, 2], atol=2e-3)
    assert np.ptp(signal[:, 9]) == pytest.approx(1.836)


def test_splits_share_no_record(data):
    for database in ("ludb", "qtdb", "mitdb", "ptbxl", "rdb", "chapman", "cinc2017", "tele"):
        train, test = (set(ecgnn.io.record_names(database, split)) for split in ("train", "test"))
        assert train
        assert not train & test


def test_the_evaluate_command(data, tmp_path, cli):
    model = ecgnn.runtime.shipped_path("locator")
    files = ("--out", tmp_path / "a.json", "--plot", tmp_path / "a.png")
    code, out, _ = cli("evaluate", "--model", model, "--split", "val", *files)
    scores = json.loads((tmp_path / "a.json").read_text())
    assert (code, scores["method"], scores["records"]) == (0, "mlp", 10)
    assert all(
        text in out
        for text in ("CSE limit", "30.6", "SD about 0", f"{scores['overall']['f1']:.2f} [")
    )
    assert (tmp_path / "a.png").stat().st_size > 10_000


def test_the_noise_laboratory(data, tmp_path, cli):
    options = (
        "--noise",
        "white",
        "--snr",
        "0,20",
        "--filter",
        "none,average",
        "--plot",
        tmp_path / "a.png",
    )
    rows = json.loads(
        cli("evaluate", "--database", "qtdb", "--records", "sel16272", "--json", *options)[1]
    )["stress"]
    loud, averaged, soft, _ = rows
    assert loud["remaining_noise"] == 1
    assert averaged["remaining_noise"] < 0.2
    assert loud["qt_ms"]["sd_about_zero_ms"] > soft["qt_ms"]["sd_about_zero_ms"] > 0
    assert "Remaining" in cli("evaluate", "--records", "2", *options)[1]
