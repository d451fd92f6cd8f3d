"""Measuring from labels, by the same way as from a method's marks."""

import numpy as np
import pytest

import ecgnn
from ecgnn.measure.markers import GivenMarker
from ecgnn.measure.recording import measure


def measured(item, rows=slice(None)):
    marker = GivenMarker(item._waves[rows], item.record.fs)
    return measure(item.record, marker, {"method": "labels"})


@pytest.mark.parametrize(("seconds", "fs"), [(10, 500), (200, 360)])
def test_the_simulators_own_marks_give_its_intervals(seconds, fs):
    item = ecgnn.simulate(seconds, fs, heart_rate=75, pr_ms=172, qrs_ms=88, qt_ms=391)
    result = measured(item)
    expected = {"heart_rate_bpm": 75, "p_duration_ms": 100, "pr_ms": 172, "qrs_ms": 88}
    assert {name: result.summary[name] for name in expected} == expected
    assert (result.summary["qt_ms"], result.summary["warnings"]) == (391, [])
    qrs = item._waves[item._waves.wave == 1]
    np.testing.assert_allclose(result._beats["r_peak"], qrs.peak)
    assert result.features["II_r_mv"] > 0.5


def test_a_p_wave_without_its_qrs_is_blocked():
    item = ecgnn.simulate(heart_rate=70)
    result = measured(item, (item._waves.beat != 4) | (item._waves.wave == 0))
    p_wave = item.waves.query("beat == 4").iloc[0]
    assert result.episodes.values.tolist() == [["blocked_p", p_wave.onset, p_wave.offset]]


def test_labels_of_single_leads_alone_are_refused():
    item = ecgnn.simulate()
    item._waves.lead[:] = 0
    with pytest.raises(ecgnn.InputError, match="no QRS of the lead `all`"):
        measured(item)
