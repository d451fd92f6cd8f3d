"""Heart-rate variability counts the intervals between sinus beats, and no others."""

import json

import numpy as np
import pytest
import wfdb
from scripted import FS, Beat, Scripted, delineator_of, drawn

import ecgnn

KEYS = ("mean_nn_ms", "sdnn_ms", "rmssd_ms")
WITHHELD = dict.fromkeys(KEYS, "too_few_sinus_beats")


def sinus(count, mean=800):
    return mean + 30 * np.sin(np.arange(count))


def irregular(count):
    return np.random.default_rng(0).uniform(450, 1000, count)


def scripted(rr_ms, blocked_in=(), warnings=(), **columns):
    """Sinus beats but for `columns`, each the beats that differ and their value."""
    at = 0.6 + np.cumsum([0, *rr_ms]) / 1000
    beats, blocked = [Beat(t) for t in at], [(at[i] + 0.6, at[i] + 0.7) for i in blocked_in]
    method = Scripted(beats, blocked_p=blocked)
    result = delineator_of(method)(drawn(beats, at[-1] + 1), FS)
    usual = {"beat_class": "N", "dominant": True, "in_af": False}
    result._beats |= {name: np.full(len(at), value) for name, value in usual.items()}
    result._episodes = {
        "kind": np.full(len(blocked), "blocked_p"),
        **dict(zip(("start", "end"), FS * np.reshape(blocked, (-1, 2)).T, strict=True)),
    }
    result.summary["warnings"] = [f"{code}: so it is." for code in warnings]
    for name, (rows, value) in columns.items():
        result._beats[name][rows] = value
    return result


def found(result):
    return [result.features[key] for key in KEYS]


def reasons(result):
    return {key: why for key, why in result.withheld_features.items() if key in KEYS}


def of(rr, **tolerance):
    true = np.nanmean(rr), np.nanstd(rr, ddof=1), np.nanmean(np.diff(rr) ** 2) ** 0.5
    return pytest.approx(true, **(tolerance or {"abs": 1}))


@pytest.mark.parametrize(
    ("column", "value"),
    [("in_af", True), ("pr_ms", np.nan), ("beat_class", "V"), ("paced", True)],
    ids=["fibrillation", "missed fibrillation", "ventricular tachycardia", "pacing"],
)
def test_another_rhythm_is_left_out(column, value):
    result = scripted([*sinus(30), *irregular(30)], **{column: (slice(31, None), value)})
    assert found(result) == of(sinus(30))
    result = scripted(irregular(30), **{column: (slice(None), value)})
    assert (found(result), reasons(result)) == ([None] * 3, WITHHELD)


def test_a_few_beats_that_pass_for_sinus_amid_fibrillation_give_nothing():
    assert reasons(scripted(irregular(99), in_af=(np.r_[:40, 55:100], True))) == WITHHELD


def test_stray_p_marks_in_missed_fibrillation_do_not_count():
    result = scripted([*sinus(30), *irregular(30)], pr_ms=(np.r_[31:44, 48:61], np.nan))
    assert found(result) == of(sinus(30))


def test_p_waves_that_noise_hides_are_not_asked_for():
    result = scripted(sinus(12), warnings=["p_not_measurable"], pr_ms=(slice(None), np.nan))
    assert found(result) == of(sinus(12))


def test_two_to_one_block_is_left_out_also_where_a_blocked_p_wave_is_missed():
    result = scripted([*sinus(20, 1600), *sinus(20)], blocked_in=np.r_[:8, 10:19])
    assert found(result) == of(sinus(20))


def test_one_false_blocked_p_wave_costs_one_interval():
    rr = sinus(9, 1000)
    assert found(scripted(rr, blocked_in=[4])) == of(np.where(np.arange(9) == 4, np.nan, rr))


def test_atria_and_ventricles_that_beat_apart_give_nothing():
    assert reasons(scripted(sinus(8, 1500), warnings=["variable_pr"])) == WITHHELD


def test_a_slow_ten_seconds_keep_their_values_though_the_first_p_wave_is_cut_off():
    result = scripted(sinus(4, 1900), pr_ms=(0, np.nan))
    assert (found(result), reasons(result)) == (of(sinus(4, 1900)), {})


@pytest.mark.parametrize("lacking", [["paced"], ["paced", "in_af", "beat_class"]])
def test_a_result_of_an_earlier_release_lacks_columns(lacking):
    result = scripted(sinus(12))
    for name in lacking:
        del result._beats[name]
    assert found(result) == of(sinus(12))


@pytest.mark.parametrize("species", ["human", "rabbit"])
def test_the_reasons_are_stored_and_older_files_have_none(tmp_path, species):
    signal = ecgnn.simulate(2, 500, leads=["II"]).record.signal  # too few beats for an RMSSD
    fs = {"human": 500, "rabbit": 1400}[species]
    result, path = ecgnn.delineate(signal, fs, species=species), tmp_path / "a.json"
    assert result.withheld_features["rmssd_ms"] == "too_few_sinus_beats"
    ecgnn.io.write_result(result, tmp_path / "a", ["features"])
    assert ecgnn.load_result(path).withheld_features == result.withheld_features
    stored = json.loads(path.read_text())
    del stored["withheld_features"]
    path.write_text(json.dumps(stored))
    older = ecgnn.load_result(path)
    assert (older.features, older.withheld_features) == (result.features, {})


def test_real_fibrillation_against_the_experts_labels(data):
    """The first 13 minutes of MIT-BIH 201 are half fibrillation, and 203 has no sinus rhythm."""
    path, samples = data / "mitdb" / "201", 13 * 60 * 360
    labels = wfdb.rdann(str(path), "atr", sampto=samples)
    rhythm, times, is_sinus = "", [], []
    for sample, symbol, note in zip(labels.sample, labels.symbol, labels.aux_note, strict=True):
        if symbol == "+":
            rhythm = note
        elif symbol not in "~x|":
            times.append(sample / labels.fs * 1000)
            is_sinus.append(symbol == "N" and not rhythm.startswith("(AFIB"))
    rr = np.where(np.logical_and(is_sinus[1:], is_sinus[:-1]), np.diff(times), np.nan)
    result = ecgnn.delineate(ecgnn.read(path).window(0, samples), 360, waves=False)
    assert result.features["mean_nn_ms"] == pytest.approx(np.nanmean(rr), rel=0.03)
    assert result.features["sdnn_ms"] == pytest.approx(np.nanstd(rr), rel=0.2)
    signal = ecgnn.read(data / "mitdb" / "203").window(600 * 360, 780 * 360)
    assert reasons(ecgnn.delineate(signal, 360, waves=False)) == WITHHELD


def test_real_two_to_one_block(data):
    result = ecgnn.delineate(data / "awkward" / "faults" / "two_to_one_block.hea", waves=False)
    rr = result._beats["rr_ms"]
    assert found(result) == of(np.where(rr < 1300, rr, np.nan), rel=0.1)  # blocked ones are 1,670
