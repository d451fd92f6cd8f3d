"""Signals that break other delineators, each with the right value."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import assert_intervals, codes
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

import ecgnn
from ecgnn.dsp import add_noise, make_noise

POINTS = ["p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset"]


def numbers(frame):
    return frame.to_numpy(float, na_value=np.nan)


def assert_in_order(result):
    for row in numbers(result.beats[POINTS]):
        assert (np.diff(row[~np.isnan(row)]) >= 0).all()
    for row in numbers(result.waves[["onset", "peak", "offset"]]):
        known = row[~np.isnan(row)]
        assert (np.diff(known) >= 0).all()
        assert 0 <= known.min() <= known.max() < result.n_samples
    assert not result.waves.dropna(subset="beat").duplicated(["lead", "beat", "wave"]).any()


def test_the_real_ecg_agrees_with_its_cart(clean):
    summary = clean.summary
    assert [summary[k] for k in ("pr_ms", "qrs_ms", "qt_ms")] == pytest.approx(
        [161, 75, 368], abs=22
    )
    assert summary["heart_rate_bpm"] == pytest.approx(61, abs=1)
    assert summary["qtc_ms"] == pytest.approx(
        summary["qt_ms"] * (summary["heart_rate_bpm"] / 60) ** (1 / 3), abs=0.3
    )
    assert summary["warnings"] == []
    assert_in_order(clean)


@pytest.mark.parametrize("method", ecgnn.METHODS)
def test_every_method_measures_a_simulated_ecg(method, clean):
    record = ecgnn.simulate(
        heart_rate=66, pr_ms=180, qrs_ms=100, qt_ms=400, rr_variation=0.02
    ).record
    result = ecgnn.delineate(record, method=method)
    assert result.summary["beats"] == 11
    assert [result.summary[k] for k in ("pr_ms", "qrs_ms", "qt_ms")] == pytest.approx(
        [180, 100, 400], abs=25
    )
    assert list(result.beats) == list(clean.beats)
    assert result.summary.keys() == clean.summary.keys()
    assert set(result.waves.lead) == (set(record.leads) if method == "neural" else {"all"})
    assert_in_order(result)


@pytest.mark.parametrize(("start", "stop", "beats"), [(500, 1500, 2), (1050, 1500, 1)])
@pytest.mark.parametrize("method", ["neural", "template", "mlp"])
def test_short_strips(real, start, stop, beats, method):
    result = ecgnn.delineate(real.signal[start:stop], 500, leads=real.leads, method=method)
    assert result.summary["beats"] == beats
    assert_intervals(result, ecgnn.delineate(real, method=method), 14, ("pr_ms", "qrs_ms", "qt_ms"))
    assert (result.summary["heart_rate_bpm"] is None) == (beats == 1)
    assert "few_beats" in codes(result)


def test_waves_cut_by_the_ends_have_no_invented_boundary(real, clean):
    first, last = clean.beats.iloc[1], clean.beats.iloc[6]
    start, stop = (first.p_onset + first.p_offset) // 2, last.t_offset - 25
    beats = ecgnn.delineate(real.signal[start:stop], 500).beats
    assert len(beats) == 6
    assert beats.iloc[0][["p_onset", "pr_ms"]].isna().all()
    assert beats.iloc[-1][["t_offset", "qt_ms"]].isna().all()
    assert beats.qrs_ms.notna().all()


@pytest.mark.parametrize(
    ("up", "down"), [(1, 5), (32, 125), (18, 25), (41, 40), (10, 1), (20, 1)],
    ids=["100", "128", "360", "512.5", "5000", "10000"],
)  # fmt: skip
def test_rates(real, clean, up, down):
    fs = 512.508 if up == 41 else 500 * up / down
    result = ecgnn.delineate(resample_poly(real.signal, up, down, padtype="edge"), fs)
    assert_intervals(result, clean, 10 if fs < 200 else 2)
    np.testing.assert_allclose(
        numbers(result.beats.r_peak)[:10] / fs, numbers(clean.beats.r_peak)[:10] / 500, atol=0.008
    )


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x.T, lambda x: x * 1000, lambda x: x / 1000, lambda x: x + 300,
        lambda x: x * 2e4 + 2**23, lambda x: (x * 16_000).astype(np.int16),
        lambda x: (x * 200 + 1024).astype(np.uint16), lambda x: x[:, ::-1], np.ndarray.tolist,
        pd.DataFrame,
    ],
    ids=["transposed", "uV", "V", "offset", "counts", "int16", "uint16", "order", "list", "frame"],
)  # fmt: skip
def test_forms_of_array(real, clean, change):
    assert_intervals(ecgnn.delineate(change(real.signal), 500), clean, 2)


def test_int8(real, clean):
    assert_intervals(ecgnn.delineate(np.rint(real.signal * 60).astype(np.int8), 500), clean, 6)


@pytest.mark.parametrize("method", ecgnn.METHODS[1:])
def test_classical_methods_ignore_gain_and_offset(real, method):
    other = ecgnn.delineate(real.signal * 1000 + 5000, 500, leads=real.leads, method=method)
    assert_intervals(other, ecgnn.delineate(real, method=method), 3)


def test_amplitudes_need_known_units(real, clean):
    stated = ecgnn.delineate(real.signal * 1000, 500, leads=real.leads, units="uV")
    assert stated.summary["st_mv"] == pytest.approx(clean.summary["st_mv"], abs=0.005)
    cases = {
        "check_units": (real.signal * 1000, "mV"),
        "uncalibrated": (real.signal, "counts"),
        "normalised_leads": (real.signal / np.ptp(real.signal, axis=0), "mV"),
    }
    for code, (signal, units) in cases.items():
        result = ecgnn.delineate(signal, 500, units=units)
        assert codes(result) == {code}
        assert set(result.summary["st_mv"].values()) == {None}


@pytest.mark.parametrize("degrees", [-60, 20, 110])
def test_axis_and_st_level(degrees):
    item = ecgnn.simulate(leads=["II"], noise_mv=0.001)
    shape = item.record.signal[:, 0].copy()
    for qrs in item.waves.query("wave == 'QRS'").itertuples():
        shape += np.interp(np.arange(5000) - qrs.offset, (-15, 0, 60, 140), (0, 0.15, 0.15, 0))
    gains = np.cos(np.radians(degrees - np.array([0, 60, 120])))
    summary = ecgnn.delineate(shape[:, None] * gains, 500, leads=["I", "II", "III"]).summary
    assert summary["qrs_axis_deg"] == pytest.approx(degrees, abs=1)
    assert list(summary["st_mv"].values()) == pytest.approx(0.15 * gains, abs=0.02)
    assert ecgnn.delineate(shape, 500, leads=["II"]).summary["qrs_axis_deg"] is None


def test_inverted_leads(real, clean):
    assert_intervals(ecgnn.delineate(-real.signal, 500), clean, 8)


@pytest.mark.parametrize("shape", ["qs", "inverted t", "biphasic t", "paced"])
def test_shapes(shape):
    item = ecgnn.simulate(heart_rate=60, qt_ms=400, qrs_ms=100, leads=["II"])
    signal = item.record.signal[:, 0].copy()
    for wave in item.waves.itertuples():
        own, phase = slice(wave.onset, wave.offset), np.linspace(0, np.pi, wave.offset - wave.onset)
        if (shape, wave.wave) == ("qs", "QRS"):
            signal[own] = -np.interp(phase, (0, 1.4, np.pi), (0, 1, 0))
        elif (shape, wave.wave) == ("inverted t", "T"):
            signal[own] *= -1
        elif (shape, wave.wave) == ("biphasic t", "T"):
            signal[own] = 0.2 * np.sin(2 * phase) * np.sin(phase) ** 0.5
        elif shape == "paced" and wave.wave != "T":
            signal[wave.onset - 4 : wave.onset - 2] += (3, -1)
    summary = ecgnn.delineate(signal, 500).summary
    assert summary["beats"] == 10
    assert [summary[k] for k in ("pr_ms", "qrs_ms", "qt_ms")] == pytest.approx(
        [160, 100, 400], abs=25
    )


@pytest.mark.parametrize("bpm", [30, 45, 100, 150, 180, 220])
@pytest.mark.parametrize("method", ["neural", "threshold"])
def test_heart_rates(bpm, method):
    item = ecgnn.simulate(12, heart_rate=bpm, qrs_ms=80)
    summary, truth = ecgnn.delineate(item.record, method=method).summary, item.waves
    assert summary["beats"] == (truth.wave == "QRS").sum()
    assert summary["heart_rate_bpm"] == pytest.approx(bpm, abs=0.5)
    first = truth[truth.beat == 1].set_index("wave")
    assert summary["qt_ms"] == pytest.approx(2 * (first.offset["T"] - first.onset["QRS"]), abs=25)
    assert summary["qrs_ms"] == pytest.approx(80, abs=15)


def test_a_blocked_p_is_kept_and_belongs_to_no_beat(real, clean):
    signal, dropped = real.signal.copy(), clean.beats.iloc[4]
    start, stop = dropped.qrs_onset - 6, dropped.t_offset + 20
    signal[start:stop] = np.linspace(signal[start], signal[stop], stop - start)
    result = ecgnn.delineate(signal, 500)
    assert result.summary["beats"] == clean.summary["beats"] - 1
    blocked = result.waves.query("wave == 'P' and @dropped.p_onset < peak < @dropped.p_offset")
    assert len(blocked) >= 9
    assert blocked.beat.isna().all()
    assert result.beats.pr_ms.max() < 190


def test_the_summary_leaves_out_ectopic_beats():
    usual = ecgnn.simulate(20, heart_rate=40, qt_ms=400, seed=1).record.signal
    wide = ecgnn.simulate(20, heart_rate=40, qrs_ms=160, qt_ms=460, seed=2)
    ectopic = -1.5 * wide.record.signal[:, ::-1]
    for p in wide.waves.query("wave == 'P'").itertuples():
        ectopic[p.onset : p.offset] = 0
    for method in ("neural", "mlp"):
        result = ecgnn.delineate(usual + np.roll(ectopic, 300, axis=0), 500, method=method)
        assert result.summary["dominant_beats"] == pytest.approx(result.summary["beats"] / 2, abs=1)
        assert result.summary["qrs_ms"] == pytest.approx(92, abs=12)
        assert result.summary["heart_rate_bpm"] == pytest.approx(80, abs=2)


@pytest.mark.parametrize("fault", ["flat", "empty", "clipped", "white", "brown"])
@pytest.mark.parametrize("method", ["neural", "threshold"])
def test_one_bad_lead_is_flagged_and_harms_no_other(real, fault, method):
    signal = real.signal.copy()
    bad = {"flat": 0.3, "empty": np.nan, "clipped": signal[:, 9].clip(max=0.4 * signal[:, 9].max())}
    signal[:, 9] = bad[fault] if fault in bad else 2 * make_noise(fault, 5000, 1, 500)[:, 0]
    result, before = (
        ecgnn.delineate(x, 500, leads=real.leads, method=method) for x in (signal, real.signal)
    )
    code = {"flat": "flat_lead", "empty": "flat_lead", "clipped": "clipped_lead"}.get(
        fault, "noisy_lead"
    )
    assert [w.split()[:3] for w in result.summary["warnings"] if "_lead" in w] == [
        [f"{code}:", "Lead", "V4"]
    ]
    assert result.summary["beats"] == before.summary["beats"]
    assert_intervals(result, before, 3 if method == "neural" else 8)
    assert fault == "clipped" or "V4" not in set(result.waves.lead)


@pytest.mark.parametrize(
    "kind", ["flat", "nan", "white", "pink", "brown", "cts2", "cts4", "one sample"]
)
@pytest.mark.parametrize("leads", [1, 12])
@pytest.mark.parametrize("method", ["neural", "threshold", "gmf"])
def test_no_ecg_gives_no_beats(kind, leads, method):
    fixed = {
        "flat": np.ones((5000, leads)),
        "nan": np.full((5000, leads), np.nan),
        "one sample": [1.0],
    }
    signal = fixed[kind] if kind in fixed else make_noise(kind, 5000, leads, 500, seed=3)
    result = ecgnn.delineate(signal, 500, method=method)
    assert (len(result.beats), len(result.waves), result.summary["qt_ms"]) == (0, 0, None)
    assert "no_beats" in codes(result)


@pytest.mark.parametrize(("kind", "most"), [("pink", 1), ("em", 9)])
def test_noise_in_one_lead_seldom_gives_beats_and_never_silently(request, kind, most):
    if kind == "em":
        request.getfixturevalue("data")
    results = [ecgnn.delineate(make_noise(kind, 5000, 1, 500, seed=i), 500) for i in range(40)]
    assert sum(result.summary["beats"] > 0 for result in results) <= most
    assert sum(result.summary["qt_ms"] is not None for result in results) <= 2
    assert all(result.summary["warnings"] for result in results)


@pytest.mark.parametrize("method", ["neural", "threshold"])
def test_gaps(real, method):
    signal, start, stop = real.signal.copy(), 1850, 2600
    signal[start:stop] = np.nan
    result, before = (ecgnn.delineate(x, 500, method=method) for x in (signal, real.signal))
    marks = numbers(result.waves[["onset", "peak", "offset"]])
    assert not ((np.nanmax(marks, axis=1) >= start) & (np.nanmin(marks, axis=1) < stop)).any()
    assert pd.isna(result.beats.query("r_peak > @stop").rr_ms.iloc[0])
    assert result.beats.rr_ms.max() < 1100
    assert codes(result) == {"gaps"}
    far = "r_peak < @start - 400 or @stop + 400 < r_peak < 4800"
    np.testing.assert_allclose(
        numbers(result.beats.query(far)[POINTS]), numbers(before.beats.query(far)[POINTS]), atol=4
    )


@pytest.mark.parametrize("fs", [100, 125, 250, 1000, 2000, 5000])
def test_a_plainly_wrong_rate_gives_a_warning(real, fs):
    assert any(
        "sampling rate" in warning
        for warning in ecgnn.delineate(real.signal, fs).summary["warnings"]
    )


@pytest.mark.parametrize(
    ("mv", "code"), [(0.01, "long_pause"), (1, "unreadable"), (np.nan, "gaps")]
)
def test_a_long_stretch_without_beats_gives_a_warning(real, mv, code):
    filler = mv * make_noise("white", 25_000, 12, 500)
    result = ecgnn.delineate(np.vstack([real.signal, filler + real.signal[-1]]), 500)
    assert codes(result) == {code}


def test_heavy_noise_gives_a_warning(real):
    assert "low_snr" in codes(ecgnn.delineate(add_noise(real.signal, 500, "white", snr_db=0), 500))


def test_a_calibration_pulse_is_no_beat(real):
    pulse = np.repeat([0, 1, 0], [150, 100, 100])[:, None] * np.ones(12)
    assert ecgnn.delineate(np.vstack([real.signal[:4700], pulse]), 500).summary["beats"] == 10


@given(
    st.sampled_from(ecgnn.METHODS), st.integers(0, 4000), st.integers(1, 2500),
    st.integers(1, 12), st.floats(100, 2000), st.integers(0, 600),
)  # fmt: skip
def test_any_excerpt_gives_ordered_marks(real, method, start, length, leads, fs, gap):
    signal = real.signal[start : start + length, :leads].copy()
    signal[length // 2 : length // 2 + gap] = np.nan
    assert_in_order(ecgnn.delineate(signal, fs, leads=real.leads[:leads], method=method))


def test_one_delineator_serves_many_threads(real):
    delineator, signals = ecgnn.Delineator(), [real.signal[100 * k :, : k + 1] for k in range(12)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda x: delineator(x, 500).summary, signals))
    assert together == [delineator(x, 500).summary for x in signals]


def test_reusing_the_array_does_not_change_an_earlier_result(real, clean):
    buffer = real.signal.copy()
    result = ecgnn.delineate(buffer, 500, leads=real.leads)
    buffer *= 2
    assert result.measurements.r_mv.equals(clean.measurements.r_mv)
