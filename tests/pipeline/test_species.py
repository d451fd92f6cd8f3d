"""An animal's ECG is a person's on faster time, so a sped-up simulation has known values."""

import json

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import codes, labelled_folder

import ecgnn
from ecgnn.evaluation.matching import match

FS = 250
PERSON = ecgnn.simulate(20, FS, heart_rate=80, pr_ms=160, qt_ms=380, rr_variation=0.02).record
SLOWING = {"dog": 1.4, "rabbit": 2.8, "mouse": 7}


def animal(species, signal=PERSON.signal):
    return ecgnn.Record(signal, FS * SLOWING[species], PERSON.leads)


def humming(species, mv, hz):
    time = np.arange(PERSON.n_samples)[:, None] / (FS * SLOWING[species])
    return animal(species, PERSON.signal + mv * np.sin(2 * np.pi * hz * time))


@pytest.mark.parametrize(("species", "speed"), SLOWING.items())
def test_every_time_is_scaled_and_no_amplitude(species, speed):
    result, person = ecgnn.delineate(animal(species), species=species), ecgnn.delineate(PERSON)
    assert (codes(result), result.summary["species"]) == ({"not_validated"}, species)
    assert result.summary["heart_rate_bpm"] == pytest.approx(80 * speed, rel=0.02)
    assert result.summary["qt_ms"] == pytest.approx(380 / speed, rel=0.04)
    pd.testing.assert_frame_equal(result.waves, person.waves)
    factors = {
        "pr_ms": 1 / speed, "rmssd_ms": 1 / speed, "tpeak_tend_ms": 1 / speed, "V5_r_mv": 1,
        "II_qrs_area_mv_ms": 1 / speed, "V2_st_slope_mv_per_s": speed, "V2_st_60_mv": 1,
        "t_axis_deg": 1,
    }  # fmt: skip
    for name, factor in factors.items():
        assert result.features[name] == pytest.approx(person.features[name] * factor, rel=0.02), (
            name
        )
    assert result.measurements.r_ms["II"] == pytest.approx(
        person.measurements.r_ms["II"] / speed, rel=0.01
    )
    assert (result.median_beat.fs, result.fs) == (FS * speed, FS * speed)
    assert result.beats.rr_ms.mean() == pytest.approx(750 / speed, rel=0.02)
    assert result.windows(1).end_s.iloc[[0, -1]].tolist() == pytest.approx(
        [1, 20 / speed], abs=1e-3
    )


def test_only_the_dog_has_a_qtc(tmp_path):
    dog, mouse = (ecgnn.delineate(animal(x), species=x) for x in ("dog", "mouse"))
    qt, rr_ms = dog.summary["qt_ms"], 60_000 / dog.summary["heart_rate_bpm"]
    assert dog.summary["qtc_ms"] == pytest.approx(qt - 0.087 * (rr_ms - 1000), abs=0.02)
    assert "QTc Van de Water" in dog._repr_html_()
    assert [name for name, x in dog.features.items() if x and ("qtc" in name or "_c_" in name)] == [
        "qtc_ms"
    ]
    assert mouse.summary["qtc_ms"] is None
    assert mouse.beats.qtc_ms.isna().all()
    stored = ecgnn.io.load_result(ecgnn.io.write_result(dog, tmp_path / "a", ["json"])[0])
    assert stored.windows(60).qtc_ms[0] == pytest.approx(dog.summary["qtc_ms"], abs=0.2)


def test_a_pause_is_as_much_shorter_as_the_beats():
    signal = PERSON.signal.copy()
    signal[5 * FS : 10 * FS] = np.random.default_rng(0).normal(0, 0.004, (5 * FS, 12))
    result = ecgnn.delineate(animal("mouse", signal), species="mouse")
    assert result.summary["pauses"] == 1
    assert dict(result.warnings)["long_pause"].startswith(
        ("No QRS comes for 0.7", "No QRS comes for 0.8")
    )


def test_hum_is_sought_in_real_time():
    result = ecgnn.delineate(humming("dog", 2, 50), species="dog")
    assert "mains_hum" in codes(result)
    assert result.summary["qt_ms"] == pytest.approx(380 / 1.4, rel=0.05)


def amplitudes(result):
    return result.measurements[["r_mv", "s_mv", "st_60_mv"]].fillna(0).to_numpy(float)


@pytest.mark.parametrize("species", SLOWING)
@pytest.mark.parametrize(("mv", "hz"), [(0.2, 50), (1.5, 50), (1.5, 60)])
def test_hum_stays_out_of_the_amplitudes(species, mv, hz):
    result = ecgnn.delineate(humming(species, mv, hz), species=species)
    np.testing.assert_allclose(amplitudes(result), amplitudes(ecgnn.delineate(PERSON)), atol=0.06)


@pytest.mark.parametrize("method", ["threshold", "template"])
@pytest.mark.parametrize("hz", [50, 60])
def test_a_classical_method_takes_out_weak_hum(method, hz):
    result = ecgnn.delineate(humming("mouse", 0.05, hz), species="mouse", method=method)
    assert "mains_hum" not in codes(result)  # too weak to be taken out before the method
    person = ecgnn.delineate(PERSON, method=method)
    assert 7 * result.summary["pr_ms"] == pytest.approx(person.summary["pr_ms"], abs=4)


@pytest.mark.parametrize("species", SLOWING)
def test_a_filter_finds_the_beats_under_hum(species):
    """Without the beats there is no baseline, so the wander would stay."""
    record = humming(species, 1.5, 50)
    wander = np.sin(2 * np.pi * 0.1 * np.arange(record.n_samples) / FS)[:, None]
    steady, wandering = (
        ecgnn.filters.filter_ecg(x, method="lowpass", remove_baseline=True, species=species).signal
        for x in (record, animal(species, record.signal + wander))
    )
    assert np.median(np.abs(wandering - steady)) < 0.1


@pytest.mark.parametrize("species", SLOWING)
def test_a_stream_s_first_beats_are_found_under_hum(species):
    record = humming(species, 1.5, 50)
    stream = ecgnn.Stream(record.fs, record.leads, species=species)
    beats = [beat for part in np.split(record.signal[:2000], 10) for beat in stream.push(part)]
    expected = ecgnn.delineate(PERSON).beats.r_peak[:5]
    np.testing.assert_allclose([beat["r_peak"] for beat in beats[:5]], expected, atol=3)


@pytest.mark.parametrize("seconds", [10, 120])
def test_a_steady_mouse_s_harmonic_is_no_hum(seconds):
    """At 600 a minute, the fifth and sixth harmonics are 50 and 60 Hz."""
    person = ecgnn.simulate(seconds, FS, heart_rate=600 / 7, rr_variation=0).record
    result = ecgnn.delineate(animal("mouse", person.signal), species="mouse")
    np.testing.assert_allclose(amplitudes(result), amplitudes(ecgnn.delineate(person)), atol=0.01)


@pytest.mark.parametrize("species", ["rabbit", "mouse"])
def test_a_rhythm_too_fast_for_a_person_gets_a_hint(species):
    assert "check_species" in codes(ecgnn.delineate(animal(species)))


def test_flutter_and_noise_get_no_hint():
    flutter = np.sin(2 * np.pi * 5.2 * np.arange(10 * FS) / FS)
    for signal in (flutter, np.random.default_rng(0).normal(0, 0.3, 10 * FS)):
        assert "check_species" not in codes(ecgnn.delineate(signal, FS))


def test_an_unknown_species_or_too_low_a_rate_is_refused():
    with pytest.raises(ecgnn.InputError, match="dog, rabbit, mouse"):
        ecgnn.Delineator(species="rat")
    with pytest.raises(ecgnn.InputError, match="700 Hz or more"):
        ecgnn.delineate(PERSON, species="mouse")


def test_every_way_of_asking_takes_it(tmp_path, cli):
    record, mouse = animal("mouse"), {"species": "mouse"}
    qt = pytest.approx(ecgnn.delineate(record, **mouse).summary["qt_ms"], abs=0.5)
    path = ecgnn.io.write_record(record, tmp_path / "a.hea")
    stream = ecgnn.Stream(record.fs, record.leads, **mouse)
    beats = stream.push(record.signal[:2500]) + stream.flush()
    assert np.median([beat["qt_ms"] for beat in beats if beat["qt_ms"]]) == qt
    assert stream.summary()["qt_ms"] == qt
    assert ecgnn.delineate_many([record], **mouse)[0].summary["qt_ms"] == qt
    assert ecgnn.batch.delineate_files(path, **mouse)[0]["qt_ms"] == qt
    assert json.loads(cli("delineate", path, "--species", "mouse", "--json")[1])["qt_ms"] == qt
    cli("features", path, "--species", "mouse", "--out", tmp_path / "f.csv")
    assert pd.read_csv(tmp_path / "f.csv").qt_ms[0] == qt
    cli("report", path, "--species", "mouse", "--out", tmp_path / "a.html")
    assert "not_validated" in (tmp_path / "a.html").read_text(encoding="utf-8")
    for fit in (ecgnn.analysis.decompose, ecgnn.analysis.t_wave_morphology):
        ours, theirs = fit(record, **mouse).table, fit(PERSON).table
        np.testing.assert_allclose(7 * ours.filter(like="_ms"), theirs.filter(like="_ms"), atol=0.1)
    for told in (mouse, {"result": ecgnn.delineate(record, **mouse)}):
        noise = ecgnn.analysis.estimate_noise(record, **told)
        assert noise.beta == pytest.approx(ecgnn.analysis.estimate_noise(PERSON).beta, abs=0.01)
    filtered = ecgnn.filters.filter_ecg(record, **mouse)
    assert filtered.fs == record.fs
    np.testing.assert_allclose(filtered.signal, ecgnn.filters.filter_ecg(PERSON).signal, atol=1e-5)


def test_the_classical_chain_takes_it():
    record, dsp = animal("mouse"), ecgnn.dsp
    beats = dsp.detect_qrs(record.signal, record.fs, species="mouse")
    assert np.median(np.diff(beats)) / record.fs == pytest.approx(0.75 / 7, rel=0.02)
    beat = dsp.representative_beat(humming("mouse", 1, 50), species="mouse")
    assert beat.rr_before / beat.fs == pytest.approx(0.75 / 7, rel=0.02)
    assert beat.amplitude == pytest.approx(dsp.representative_beat(PERSON).amplitude, rel=0.1)


def test_a_compressed_mouse_is_stored_in_real_time(tmp_path):
    record = animal("mouse")
    ecgnn.fitters.compress(record, species="mouse").save(tmp_path / "a.npz")
    packed = ecgnn.fitters.Compressed.load(tmp_path / "a.npz")
    assert np.median(np.diff(packed.times)) == pytest.approx(0.75 / 7, rel=0.02)
    drawn = packed.decompress()
    assert drawn.fs == record.fs
    assert np.linalg.norm(drawn.signal - record.signal) < 0.15 * np.linalg.norm(record.signal)


@pytest.mark.parametrize("learnt", [False, True])
def test_the_kl_basis_spans_an_animal_s_beat(learnt):
    functions, time = ecgnn.filters.kl_basis(animal("mouse") if learnt else None, species="mouse")
    assert time[[0, -1]] == pytest.approx([-0.36 / 7, 0.64 / 7], rel=0.01)
    np.testing.assert_allclose(functions, ecgnn.filters.kl_basis(PERSON if learnt else None)[0])


def test_a_folder_of_animals_is_learnt_and_scored_on_slowed_time(tmp_path):
    datasets = pytest.importorskip("ecgnn.datasets.base", reason="needs the train extra")
    people = labelled_folder(tmp_path / "people")
    mice = labelled_folder(tmp_path / "mice")
    for path in mice.glob("r?.csv"):
        record = ecgnn.read(path)
        ecgnn.io.write_record(ecgnn.Record(record.signal, 7 * record.fs, record.leads), path)
    load, names, _ = datasets.Folder(str(mice), species="mouse").split(None, 3)
    assert load(names[0]).record.fs == pytest.approx(250)
    ours = ecgnn.evaluation.evaluate_folder(mice, species="mouse")["all_lead_overall"]
    theirs = ecgnn.evaluation.evaluate_folder(people)["all_lead_overall"]
    assert ours["mae_ms"] == pytest.approx(theirs["mae_ms"] / 7, rel=0.02)


@pytest.mark.parametrize("species", SLOWING)
def test_beats_of_real_animals(data, species):
    headers = sorted(data.glob(f"physiozoo/{species.title()}*.hea"))
    if not headers:
        pytest.skip("needs $ECGNN_DATA/physiozoo")
    result = ecgnn.delineate(headers[0], species=species, waves=False)
    ours, theirs = result._beats["r_peak"], wfdb.rdann(str(headers[0])[:-4], "qrs").sample
    paired = match(ours, theirs.astype(float), 0.03 * result.fs)[0]
    assert 2 * len(paired) / (len(ours) + len(theirs)) >= 0.99
