import json

import numpy as np
import pytest
from pydicom import examples

import ecgnn
from ecgnn import filters
from ecgnn.dsp import add_noise

SHAPE = np.sin(np.linspace(0, 6, 200))


@pytest.mark.parametrize("mu", [0.01, 0.05])
def test_the_lms_gain_matches_theory(mu):
    output = filters.lms(SHAPE + np.random.default_rng(0).normal(size=(3000, 200)), mu)
    assert 1 / (output[500:] - SHAPE).var() == pytest.approx((1 - mu) / mu, rel=0.1)


@pytest.mark.parametrize("mu", [0.01, 0.05])
def test_the_lms_time_constant(mu):
    error = ((filters.lms(np.tile(SHAPE, (40, 1)), mu) - SHAPE) ** 2).mean(axis=1)
    assert -1 / np.polyfit(np.arange(40), np.log(error), 1)[0] == pytest.approx(
        1 / (4 * mu), rel=0.1
    )


def test_lms_follows_a_change_at_beat_81_and_averaging_does_not():
    halves = [
        ecgnn.simulate(80, heart_rate=60, qt_ms=qt, leads=["II"], noise_mv=0) for qt in (380, 440)
    ]
    clean = np.vstack([half.record.signal for half in halves])
    noisy, late = add_noise(clean, 500, "white", snr_db=10), slice(120 * 500, None)
    errors = {
        m: (filters.filter_ecg(noisy, 500, method=m).signal - clean)[late].var()
        for m in ("lms", "average")
    }
    assert errors["lms"] < 0.1 * (noisy - clean).var()
    assert errors["average"] > 5 * errors["lms"]
    beats, last = noisy.reshape(160, 500), clean[-500:, 0]
    assert (filters.lms(beats, 0.05)[120] - last).var() < (
        filters.running_average(beats)[120] - last
    ).var() / 5


@pytest.mark.parametrize("method", filters.FILTERS)
@pytest.mark.parametrize("fs", [250, 512.508])
def test_filters_remove_noise_and_keep_length_and_gaps(method, fs):
    clean = ecgnn.simulate(40, fs, leads=["II", "V2"], rr_variation=0.04, noise_mv=0).record.signal
    noisy = add_noise(clean, fs, "white", snr_db=8)
    noisy[3000:3100] = np.nan
    output = filters.filter_ecg(noisy, fs, method=method).signal
    np.testing.assert_array_equal(np.isnan(output), np.isnan(noisy))
    assert np.nanvar(output - clean) < 0.45 * np.nanvar(noisy - clean)


@pytest.mark.parametrize("method", filters.FILTERS)
def test_there_are_no_steps_at_beat_joins(method):
    item = ecgnn.simulate(40, leads=["II"], rr_variation=0.1, noise_mv=0)
    wandering = add_noise(item.record.signal, 500, "cts4")
    steps = np.abs(
        np.diff(filters.filter_ecg(wandering, 500, method=method).signal - wandering, axis=0)
    )
    for qrs in item.waves.query("wave == 'QRS'").itertuples():
        steps[qrs.onset - 15 : qrs.offset + 15] = 0
    assert steps[500:-500].max() < 0.01


@pytest.mark.parametrize("method", ["kl", "lms", "model", "average"])
@pytest.mark.parametrize("every", [13, 2])
def test_ectopic_beats_keep_their_shape(method, every):
    signal, wide = (
        ecgnn.simulate(40, heart_rate=60, qrs_ms=qrs, leads=["II", "V2"], noise_mv=0)
        .record.signal.reshape(40, 500, 2)
        .copy()
        for qrs in (90, 160)
    )
    signal[1::every] = -1.3 * wide[1::every]
    noisy = add_noise(signal.reshape(-1, 2), 500, "white", snr_db=20)
    output = filters.filter_ecg(noisy, 500, method=method).signal.reshape(signal.shape)
    assert np.abs(output - signal)[1::every].max() < 0.12 * np.abs(signal).max()


def test_the_baseline_is_removed_on_request():
    clean = ecgnn.simulate(40, leads=["II"]).record.signal
    output = filters.filter_ecg(
        add_noise(clean, 500, "cts4"), 500, basis="record", remove_baseline=True
    )
    assert (output.signal - clean)[1000:-1000].std() < 0.025


def test_the_kl_filter_is_wide_in_the_qrs_and_narrow_in_t():
    basis, time = filters.kl_basis()
    np.testing.assert_allclose(basis @ basis.T, np.eye(30), atol=1e-9)
    hz, gain = filters.instantaneous_response(basis, 250)
    qrs, t = (gain[np.abs(time - at).argmin(), np.abs(hz - 30).argmin()] for at in (0, 0.3))
    assert qrs > 0.7 > 0.15 > t


@pytest.mark.parametrize(("method", "name"), [("kl", "b.csv"), ("lms", "b.hea"), ("lowpass", "b")])
def test_the_filter_command(tmp_path, real, cli, method, name):
    source = ecgnn.io.write_record(real, tmp_path / "a.csv")
    extra = ["--response", tmp_path / "r.png", "--basis", "record"] * (method == "kl")
    assert cli("filter", source, "--method", method, "--out", tmp_path / name, *extra)[0] == 0
    expected = filters.filter_ecg(real, method=method, basis="record")
    np.testing.assert_allclose(ecgnn.read(tmp_path / name).signal, expected.signal, atol=0.002)
    assert cli("filter", source, "--out", source)[0] == 2


def high_resolution(planted):
    """150 copies of one real beat as X, Y and Z, with noise and a 100 Hz burst after each QRS."""
    record = ecgnn.read(examples.get_path("waveform"))
    beats = ecgnn.delineate(record).beats[1:9]
    xyz = ecgnn.dsp.derive_leads(record.signal, record.leads)[0][:, -3:]
    beat = np.mean([xyz[r - 300 : r + 600] for r in beats.r_peak], axis=0)
    beat -= np.linspace(beat[0], beat[-1], 900)
    end = 300 + int((beats.qrs_offset - beats.r_peak).median()) - 5
    beat[end : end + 50, 0] += planted * np.sin(2 * np.pi * np.arange(50) / 10)
    signal = add_noise(np.tile(beat, (150, 1)), 1000, "white", rms_mv=0.005)
    return ecgnn.Record(signal, 1000, ["X", "Y", "Z"])


@pytest.mark.parametrize(("method", "band"), [("average", (40, 250)), ("lms", (50, 250))])
def test_a_planted_late_potential_is_found_and_none_without_it(method, band):
    without, planted = (
        filters.late_potentials(high_resolution(mv), method, band) for mv in (0, 0.02)
    )
    assert (without.present, planted.present) == (False, True)
    assert planted.filtered_qrs_ms - without.filtered_qrs_ms == pytest.approx(50, abs=10)
    assert planted.rms40_uv == pytest.approx(20 / 2**0.5, abs=3)
    assert planted.las40_ms > 50
    assert 0 < planted.noise_uv < 4


def test_a_dog_s_late_potentials_are_in_real_time_and_get_no_verdict(tmp_path, cli):
    person = high_resolution(0.02)
    dog = ecgnn.Record(person.signal, 1.4 * person.fs, person.leads)
    usual = filters.late_potentials(person, band=(40, 250))
    assert filters.late_potentials(person).rms40_uv == usual.rms40_uv
    for band in (None, (56, 350)):
        found = filters.late_potentials(dog, band=band, species="dog")
        assert (found.filtered_qrs_ms, found.las40_ms, found.rms40_uv) == pytest.approx(
            (usual.filtered_qrs_ms / 1.4, usual.las40_ms / 1.4, usual.rms40_uv)
        )
    path = ecgnn.io.write_record(dog, tmp_path / "a")
    _, out, err = cli("late-potentials", path, "--species", "dog", "--json")
    assert ("present" in json.loads(out), "not validated" in err) == (False, True)
    with pytest.raises(ecgnn.InputError, match="7000 Hz or more"):
        filters.late_potentials(dog, species="mouse")


def test_the_late_potentials_command(tmp_path, real, cli):
    out = cli(
        "late-potentials",
        ecgnn.io.write_record(high_resolution(0.02), tmp_path / "a"),
        "--json",
    )[1]
    assert json.loads(out)["present"] is True
    code, _, err = cli("late-potentials", ecgnn.io.write_record(real, tmp_path / "b"))
    assert (code, "1000 Hz or more" in err) == (2, True)
