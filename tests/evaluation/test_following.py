"""Following a change: the changes are what they claim to be, and a guesser scores nothing."""

import json

import numpy as np
import pytest

import ecgnn
from ecgnn.evaluation import following
from ecgnn.evaluation._outcome import Attempt

# P onset and offset, QRS onset and offset, T offset, in samples at 1000 Hz.
POINTS = np.array([0.0, 100, 160, 250, 550]) + np.array([[200], [1200], [2200]])
CLOCK = ecgnn.Record(np.arange(3200.0), 1000, units="mV")  # each sample says where it came from


@pytest.mark.parametrize(
    ("name", "moves"),
    [
        ("st_t_20", [0, 0, 0, 0, 20]),
        ("st_t_120", [0, 0, 0, 0, 120]),
        ("st_80", [0, 0, 0, 0, 80]),
        ("qrs_60", [0, 0, 0, 60, 60]),
    ],
)
def test_one_part_of_every_beat_grows_and_the_rate_stays(name, moves):
    source = following.lengthened(CLOCK, POINTS, following.CHANGES[name]).signal[:, 0]
    np.testing.assert_allclose(source[(POINTS + moves).astype(int)], POINTS, atol=0.01)


def test_a_late_t_wave_keeps_its_width():
    source = following.lengthened(CLOCK, POINTS, following.CHANGES["st_80"]).signal[:, 0]
    np.testing.assert_allclose(np.diff(source[630:830]), 1, atol=0.01)


def test_a_beat_without_room_gives_no_record():
    fast = POINTS - np.array([[0], [300], [600]])  # 150 ms between a T wave and the next P wave
    assert following.lengthened(CLOCK, fast, following.CHANGES["st_80"])
    assert following.lengthened(CLOCK, fast, following.CHANGES["st_t_120"]) is None


def test_a_method_that_gives_the_usual_value_follows_nothing(data, monkeypatch):
    usual = {"p_duration_ms": 100, "pr_ms": np.nan, "qrs_ms": 90, "qt_ms": 400}
    monkeypatch.setattr(Attempt, "value", lambda _, name: usual[name])
    scores = ecgnn.evaluation.follow_changes(records=["JS00004"])["following"]["I"]
    assert [scores[name]["mean"] for name in following.CHANGES] == [0] * 5
    assert (scores["fast_qt_ms"]["mean"], scores["fast_with_pr_percent"]["mean"]) == (200, 0)
    assert scores["fast_pr_ms"] == {"of": 1, "n": 0, "mean": None}


def test_the_command(data, cli, tmp_path):
    command = ("evaluate", "--following", "--records", "JS00004")
    code, out, _ = cli(*command, "--against", "threshold", "--out", tmp_path / "scores.json")
    assert (code, "threshold, lead I" in out) == (0, True)
    scores = json.loads((tmp_path / "scores.json").read_text())
    assert scores["following"]["all"]["st_t_120"]["mean"] == pytest.approx(1, abs=0.15)
    assert "scored on chapman" in cli(*command, "--database", "ludb")[2]
    assert "--leads is not for --following" in cli(*command, "--leads", "II")[2]
