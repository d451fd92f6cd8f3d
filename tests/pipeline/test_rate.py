"""The heart rate of real recordings, against their labelled beats."""

import pytest
from helpers import codes

import ecgnn


@pytest.mark.parametrize(
    ("name", "bpm", "blocked"),
    [("rate_step.csv", 73.5, False), ("two_to_one_block.hea", 49.6, True)],
)
def test_every_beat_counts(data, name, bpm, blocked):
    result = ecgnn.delineate(data / "awkward/faults" / name, waves=False)
    assert result.summary["heart_rate_bpm"] == pytest.approx(bpm, abs=0.15)
    assert ("blocked_p" in codes(result)) == blocked
    assert result.windows(1000).heart_rate_bpm[0] == pytest.approx(bpm, abs=0.15)
