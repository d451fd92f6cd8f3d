"""Pacing, on simulated ECGs to which spikes are added at known places."""

import numpy as np
import pytest
from helpers import assert_intervals, codes

import ecgnn
from ecgnn.core.cleaning import find_spikes

LEADS = ["I", "II", "V1", "V5"]


def with_spikes(before_qrs_ms, mv=1.0, fs=500, **shape):
    """A simulated ECG, and the same with a spike of 2 ms at each of these times before each QRS."""
    item = ecgnn.simulate(fs=fs, heart_rate=70, leads=LEADS, seed=3, **shape)
    onsets = item.waves.query("wave == 'QRS'").groupby("beat").onset.min().to_numpy(int)
    signal = item.record.signal.copy()
    for at in (onsets[:, None] - np.rint(np.multiply(before_qrs_ms, fs / 1000)).astype(int)).flat:
        signal[at : at + max(round(0.002 * fs), 1)] += mv * np.array([0.4, 1, -0.7, 0.6])
    return item.record, ecgnn.Record(signal, fs, LEADS)


@pytest.mark.parametrize(("fs", "mv"), [(250, 1), (500, 0.3), (500, 20), (4000, 1)])
def test_a_spike_before_the_qrs_makes_a_q_beat_and_changes_no_measurement(fs, mv):
    plain, paced = map(ecgnn.delineate, with_spikes([12], mv, fs, pr_ms=210, qrs_ms=150))
    assert paced.beats.paced.all()
    assert set(paced.beats.beat_class) == {"Q"}
    assert paced.summary["paced_beats"] == paced.features["paced_beats"] == plain.summary["beats"]
    assert paced.windows(20).paced_beats[0] == plain.summary["beats"]
    assert paced.warnings[0].code == "paced"
    assert "those of paced beats" in paced.warnings[0].sentence
    assert_intervals(paced, plain, within=4)
    columns = ["q_mv", "r_mv", "s_mv", "st_60_mv"]
    ours, theirs = (x.measurements[columns].to_numpy(float) for x in (paced, plain))
    np.testing.assert_allclose(ours, theirs, atol=0.03)
    ours, theirs = (
        x.waves.query("wave == 'QRS'").amplitude_mv.to_numpy(float) for x in (paced, plain)
    )
    np.testing.assert_allclose(ours, theirs, atol=0.03)


@pytest.mark.parametrize(("lags", "letter"), [([190], "N"), ([190, 10], "Q")])
def test_only_a_paced_ventricle_makes_a_q_beat(lags, letter):
    record = with_spikes(lags, pr_ms=180)[1]
    result, stream = ecgnn.delineate(record), ecgnn.Stream(500, LEADS)
    beats = stream.push(record.signal) + stream.flush()
    assert result.beats.paced.all()
    assert set(result.beats.beat_class) == {letter}
    assert {(beat["paced"], beat["beat_class"]) for beat in beats} == {(True, letter)}
    assert result.summary["pr_ms"] == pytest.approx(180, abs=15)


@pytest.mark.parametrize("seed", range(5))
def test_stray_impulses_are_no_pacing(real, seed):
    signal = real.signal.copy()
    signal[np.random.default_rng(seed).integers(5000, size=20)] += 1
    result = ecgnn.delineate(signal, 500)
    assert (result.summary["paced_beats"], codes(result)) == (0, set())


@pytest.mark.parametrize("fs", [100, 128, 250, 500, 2000])
def test_a_narrow_qrs_is_no_spike(fs):
    record = ecgnn.simulate(fs=fs, heart_rate=150, qrs_ms=50, seed=1).record
    for traces in (record.signal.T, *record.signal.T[:, None]):
        assert not len(find_spikes(traces, fs))
