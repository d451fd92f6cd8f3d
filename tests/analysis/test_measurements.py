"""The median beat, measurements and features of ECGs that are drawn from known numbers."""

import json
import re

import numpy as np
import pytest

import ecgnn
from ecgnn.analysis import FEATURES
from ecgnn.basics.leads import STANDARD
from ecgnn.io.text import read_text
from ecgnn.measure.traces import deflections, name_qrs

# Start and end in ms from the QRS onset, and the heart's vector in mV: left, down, back.
WAVES = {
    "p": (-160, -60, (0.10, 0.12, 0.02)),
    "q": (0, 20, (-0.12, -0.10, -0.15)),
    "r": (20, 64, (1.10, 0.92, 0.90)),
    "s": (64, 92, (-0.30, -0.25, -0.20)),
    "t": (200, 400, (0.35, 0.13, -0.25)),
}
LIMB = [(1, 0), (0.5, 0.75**0.5), (-0.5, 0.75**0.5), (-0.75, -(0.75**0.5) / 2)]
LIMB += [(0.75, -(0.75**0.5) / 2), (0, 0.75**0.5)]
CHEST = [(-0.5, 0.1, -0.9), (0, 0.1, -1.3), (0.4, 0.1, -1.2), (1.2, 0.1, -0.6), (1.1, 0.1, 0)]
LEAD_VECTORS = np.array([*((x, y, 0) for x, y in LIMB), *CHEST, (0.8, 0.1, 0.2)])
# Kors et al. 1990, for I, II and V1 to V6.
KORS = np.array([
    (0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54),
    (-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13),
    (0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31),
])  # fmt: skip


def hump(ms, start, end):
    return np.sin(np.pi * np.clip((ms - start) / (end - start), 0, 1)) ** 2


def draw(fs=500, rr_ms=(853,) * 11, waves=WAVES, noise=0.003):
    """Each wave is a raised cosine, so its area is half its amplitude times its duration."""
    onsets = 450 + np.cumsum([0, *rr_ms])
    ms = np.arange(round((onsets[-1] + 600) * fs / 1000)) * 1000 / fs
    heart = sum(
        hump(ms - onset, start, end)[:, None] * vector
        for onset in onsets
        for start, end, vector in waves.values()
    )
    return heart @ LEAD_VECTORS.T + np.random.default_rng(0).normal(0, noise, (len(ms), 12))


def measure(signal, fs=500, **options):
    return ecgnn.delineate(signal, fs, leads=STANDARD, **options)


def true_mv(wave):
    return dict(zip(STANDARD, LEAD_VECTORS @ WAVES[wave][2], strict=True))


def area(*waves):
    return sum(np.array(WAVES[w][2]) * (WAVES[w][1] - WAVES[w][0]) / 2 for w in waves)


def near(mv):
    return pytest.approx(mv, abs=0.01, rel=0.03)


def with_true_marks(signal):
    """A result whose boundaries are the drawn ones, whatever the network would say."""
    result = measure(signal)
    beats = result._beats
    beats["qrs_onset"] = (450 + 853 * np.arange(12)) / 2
    result.summary |= {"pr_ms": 160, "p_duration_ms": 100, "qrs_ms": 92, "qt_ms": 400}
    return result


@pytest.fixture(scope="module")
def drawn():
    return measure(draw())


@pytest.mark.parametrize("case", ["clean", "250 Hz", "1000 Hz", "wander", "hum", "threshold"])
def test_amplitudes_within_10_microvolts_or_3_percent_and_axes_within_2_degrees(case):
    fs = int(case[:-3]) if case.endswith("Hz") else 500
    signal = draw(fs)
    seconds = np.arange(len(signal))[:, None] / fs
    if case == "wander":
        signal += 2 + 0.3 * np.sin(2 * np.pi * 0.15 * seconds + np.arange(12))
    if case == "hum":
        signal += 0.1 * np.sin(2 * np.pi * 50 * seconds)
    result = measure(signal, fs, method="threshold" if case == "threshold" else "neural")
    table = result.measurements.astype(float)
    assert table.p_mv.to_dict() == near(true_mv("p"))
    assert table.t_mv.to_dict() == near(true_mv("t"))
    for wave in "qrs":
        for lead in ("I", "II", "aVF", "V5", "V6"):
            assert table.loc[lead, f"{wave}_mv"] == near(true_mv(wave)[lead])
    # In V1 the same three waves are r, S and r'.
    named = table.loc["V1", ["q_mv", "r_mv", "s_mv", "r_prime_mv", "s_prime_mv"]].tolist()
    assert named == near([0, *(true_mv(wave)["V1"] for wave in "qrs"), 0])
    for name, waves in {"p": "p", "qrs": "qrs", "qrs_amplitude": "rs", "t": "t"}.items():
        x, y, _ = area(*waves)
        assert result.features[f"{name}_axis_deg"] == pytest.approx(
            np.degrees(np.arctan2(y, x)), abs=2
        )


def test_durations_areas_and_the_r_peak_time():
    lead = with_true_marks(draw()).measurements.astype(float).loc["II"]
    assert lead[["q_ms", "r_ms", "s_ms"]].tolist() == pytest.approx([20, 44, 28], abs=3)
    assert lead.r_peak_time_ms == pytest.approx(42, abs=1)
    assert lead.qrs_area_mv_ms == pytest.approx(LEAD_VECTORS[1] @ area(*"qrs"), rel=0.02)
    assert lead.qrs_peak_to_peak_mv == near(true_mv("r")["II"] - true_mv("s")["II"])
    # A raised cosine's tails lie under 10 µV, and are not counted.
    assert (lead.p_ms, lead.t_ms) == pytest.approx((86, 179), abs=6)
    # Its steepest tangent meets zero (1/4 - 1/2π) of its length before its end.
    assert lead.qt_tangent_ms == pytest.approx(400 - 200 * (1 / 4 - 1 / (2 * np.pi)), abs=3)


def test_st_levels_and_slope():
    signal = draw(noise=0.001)
    ms = (np.arange(len(signal)) * 2 - 450) % 853
    signal[:, 7] += np.interp(ms, [60, 80, 180, 400], [0, 0.088, 0.188, 0])  # 0.1 mV at J, 1 mV/s
    lead = with_true_marks(signal).measurements.astype(float).loc["V2"]
    assert lead[["st_j_mv", "st_60_mv", "st_80_mv"]].tolist() == near([0.1, 0.16, 0.18])
    assert lead.st_slope_mv_per_s == pytest.approx(1, abs=0.1)


def test_both_phases_of_p_and_t_and_the_terminal_force():
    signal = draw(noise=0.001)
    ms = (np.arange(len(signal)) * 2 - 450 + 300) % 853 - 300
    signal[:, 6] -= true_mv("p")["V1"] * hump(ms, -160, -60) + true_mv("t")["V1"] * hump(
        ms, 200, 400
    )
    for start, end, mv in (
        (-160, -120, 0.06),
        (-120, -60, -0.12),
        (200, 300, -0.2),
        (300, 400, 0.1),
    ):
        signal[:, 6] += mv * np.sin(np.pi * np.clip((ms - start) / (end - start), 0, 1))
    result = with_true_marks(signal)
    lead = result.measurements.astype(float).loc["V1"]
    phases = [f"{wave}_{phase}" for wave in "pt" for phase in ("positive", "negative")]
    assert [lead[f"{name}_mv"] for name in phases] == near([0.06, -0.12, 0.1, -0.2])
    assert [lead[f"{name}_ms"] for name in phases] == pytest.approx([40, 60, 100, 100], abs=5)
    assert (lead.p_mv, lead.t_mv) == near((-0.12, -0.2))
    assert result.features["p_terminal_force_v1_mv_ms"] == pytest.approx(-0.12 * 60, rel=0.08)


@pytest.mark.parametrize(
    ("corners", "expected"),
    [
        ([0, -0.015, 0, 1, 0], {"r": 1}),  # under 20 µV
        ([0, -0.025, 0, 1, 0], {"q": -0.025, "r": 1}),
        ([0, -1, 0], {"q": -1}),  # QS
        ([0, 0.5, -0.01, 0.8, 0], {"r": 0.8}),  # a notch
        ([0, 0.2, -1, 0.15, 0.2], {"r": 0.2, "s": -1}),  # a raised ST segment is no R'
        ([0, 0.2, -0.5, 0.9, -0.1, 0], {"r": 0.2, "s": -0.5, "r_prime": 0.9, "s_prime": -0.1}),
    ],
)
def test_the_naming_of_qrs_waves(corners, expected):
    trace = np.interp(np.arange(10 * len(corners) - 9) / 10, range(len(corners)), corners)
    named = name_qrs(deflections(trace, 2, int(np.abs(trace).argmax())))
    assert {name: w.amplitude for name, w in named.items() if w.amplitude} == pytest.approx(
        expected
    )


def test_a_wave_under_6_ms_is_no_wave():
    spike = np.array([0, 0, -0.1, 0, 0.3, 0.6, 0.9, 0.6, 0.3, 0])
    assert [[w.amplitude for w in deflections(spike, ms, 6)] for ms in (2, 4)] == [
        [0.9],
        [-0.1, 0.9],
    ]


def test_spatial_features_and_voltage_criteria():
    found = with_true_marks(draw(noise=0.001)).features
    to_xyz = KORS @ LEAD_VECTORS[[0, 1, *range(6, 12)]]
    qrs, t, r = to_xyz @ area(*"qrs"), to_xyz @ area("t"), to_xyz @ area("r")

    def angle(a, b):
        return np.degrees(np.arccos(a @ b / np.linalg.norm(a) / np.linalg.norm(b)))

    assert found["spatial_qrs_t_angle_deg"] == pytest.approx(angle(qrs, t), abs=1)
    assert found["spatial_peak_qrs_t_angle_deg"] == pytest.approx(angle(r, t), abs=1)
    gradient = [found[f"ventricular_gradient_{axis}mv_ms"] for axis in ("x_", "y_", "z_", "")]
    assert gradient == pytest.approx([*(qrs + t), np.linalg.norm(qrs + t)], abs=0.5)
    names = ("j_tpeak_ms", "tpeak_tend_ms", "j_tpeak_c_ms", "tpeak_tend_c_ms")
    expected = (208, 100, 208 / 0.853**0.58, 100 / 0.853 ** (1 / 3))
    assert [found[name] for name in names] == pytest.approx(expected, abs=2)
    assert found["qtc_tangent_ms"] == pytest.approx(found["II_qt_tangent_ms"] / 0.9484, abs=0.3)
    mv = true_mv("r")
    assert found["sokolow_lyon_mv"] == near(mv["V5"] - mv["V1"])
    assert found["cornell_mv"] == near(mv["aVL"] - mv["V3"])


@pytest.mark.parametrize(
    ("first", "second", "peak_ms"), [(0.3, 0.29, 240), (0.3, 0.31, 240), (0.05, 0.4, 340)]
)
def test_j_tpeak_ends_at_the_first_hump_of_a_notched_t_wave(first, second, peak_ms):
    t = np.array(WAVES["t"][2]) / np.linalg.norm(
        KORS @ LEAD_VECTORS[[0, 1, *range(6, 12)]] @ WAVES["t"][2]
    )
    waves = {**WAVES, "t": (180, 300, first * t), "second hump": (280, 400, second * t)}
    found = with_true_marks(draw(waves=waves, noise=0.001)).features
    assert found["j_tpeak_ms"] == pytest.approx(peak_ms - 92, abs=3)
    assert found["tpeak_tend_ms"] == pytest.approx(400 - peak_ms, abs=3)
    # The tangent to the second raised cosine meets zero (1/4 - 1/2π) of its length before its end.
    tangent_end = 400 - 120 * (1 / 4 - 1 / (2 * np.pi))
    assert found["tpeak_tend_tangent_ms"] == pytest.approx(tangent_end - peak_ms, abs=4)


T_TIMES = (
    "j_tpeak_ms",
    "j_tpeak_c_ms",
    "tpeak_tend_ms",
    "tpeak_tend_c_ms",
    "tpeak_tend_tangent_ms",
)


def with_t_waves(*humps, gain=1):
    """Each hump is its start, its end, and its height as a multiple of the usual T wave's."""
    waves = {wave: WAVES[wave] for wave in "pqrs"}
    waves |= {hump: (*hump[:2], hump[2] * np.array(WAVES["t"][2])) for hump in humps}
    return with_true_marks(gain * draw(waves=waves, noise=0.001))


@pytest.mark.parametrize("gain", [0.5, 2])
def test_the_t_peak_is_not_a_ripple_on_the_st_segment_at_any_gain(gain):
    plateau = (70, 230, 0.4), (150, 310, 0.38), (160, 220, 0.03)
    found = with_t_waves(*plateau, (240, 400, 1), gain=gain).features
    assert found["j_tpeak_ms"] == pytest.approx(320 - 92, abs=3)


def test_a_ripple_of_a_few_microvolts_is_no_hump_of_a_low_t_wave():
    found = with_t_waves((70, 400, 0.1), (170, 210, 0.04), (260, 400, 0.25)).features
    assert found["j_tpeak_ms"] == pytest.approx(325 - 92, abs=5)


@pytest.mark.parametrize(
    ("humps", "reason", "more"),
    [
        ([(200, 400, 0.05)], "flat_t_wave", ["qt_tangent_ms", "spatial_peak_qrs_t_angle_deg"]),
        ([(180, 290, 0.33), (290, 400, 1)], "two_t_peaks", []),  # a hump at the limit
        ([(160, 320, 1), (240, 400, 1)], "no_t_peak", []),  # level from 240 to 320 ms
    ],
)
def test_a_t_wave_with_no_clear_peak_gives_a_reason_and_no_number(humps, reason, more):
    result = with_t_waves(*humps)
    for key in (*T_TIMES, *more):
        assert (result.features[key], result.withheld_features[key]) == (None, reason)


def test_the_peak_angle_is_withheld_if_two_phases_are_equally_high():
    result = with_t_waves((190, 300, 1), (300, 400, -1))
    assert result.withheld_features["spatial_peak_qrs_t_angle_deg"] == "two_t_peaks"
    assert result.features["j_tpeak_ms"] == pytest.approx(245 - 92, abs=3)


def test_a_lead_that_does_not_come_back_to_zero_gets_no_tangent_and_the_others_serve():
    signal = draw(noise=0.001)
    ms = (np.arange(len(signal)) * 2 - 450) % 853
    signal[:, 1] += np.interp(ms, [100, 250, 500, 650], [0, 0.4, 0.4, 0])
    result = with_true_marks(signal)
    # Lead II is most of Y, so the heart's vector does not come back either.
    unclear = ("II_qt_tangent_ms", "tpeak_tend_tangent_ms")
    assert result.withheld_features == dict.fromkeys(unclear, "unclear_t_end")
    assert result.measurements.qt_tangent_ms.isna()["II"]
    expected = 400 - 200 * (1 / 4 - 1 / (2 * np.pi))
    assert result.features["qt_tangent_ms"] == pytest.approx(expected, abs=3)


@pytest.mark.parametrize(
    ("name", "key", "ms"),
    [("t_peak_flips", "j_tpeak_ms", 230), ("tangent_overshoots", "qt_tangent_ms", 407)],
)
def test_real_t_waves_give_one_answer(data, name, key, ms):
    record = ecgnn.read(data / "awkward" / "faults" / f"{name}.hea")
    for signal in (record.signal, record.signal[3:], 0.8 * record.signal, 1.25 * record.signal):
        assert measure(signal, waves=False).features[key] == pytest.approx(ms, abs=10)


def test_a_fit_that_the_t_wave_does_not_fix_is_withheld(data):
    result = ecgnn.delineate(ecgnn.io.load_record("ptbxl", "20").record)  # flutter hides the T wave
    assert result.features["t_sigma1_ms"] is None
    assert result.withheld_features["t_sigma1_ms"] == "unsteady_fit"


def test_sokolow_lyon_takes_the_taller_of_v5_and_v6():
    signal = draw(noise=0.001)
    signal[:, STANDARD.index("V6")] *= 2
    mv = true_mv("r")
    assert 2 * mv["V6"] > mv["V5"] + 0.5
    assert with_true_marks(signal).features["sokolow_lyon_mv"] == near(2 * mv["V6"] - mv["V1"])


def test_the_tangent_qt_of_a_biphasic_t_wave_follows_its_last_phase():
    t = np.array(WAVES["t"][2])
    waves = {**WAVES, "t": (190, 300, t), "last phase": (300, 400, -0.7 * t)}
    # A raised cosine is steepest a quarter from its end, where it is half as high as its top.
    expected = 400 - 100 / 4 + 100 / (2 * np.pi)
    found = with_true_marks(draw(waves=waves, noise=0.001)).features
    assert found["I_qt_tangent_ms"] == pytest.approx(expected, abs=4)


def test_variability_leaves_out_a_beat_of_another_class_that_is_dominant():
    rr = np.array([800, 830, 860, 840, 730, 950, 820, 850, 870, 840])
    result = measure(draw(rr_ms=rr))
    assert result.beats.dominant.all()
    result._beats["beat_class"] = np.array([*"NNNNNSNNNNN"])
    normal = np.where((rr > 750) & (rr < 900), rr, np.nan)
    assert result.features["sdnn_ms"] == pytest.approx(np.nanstd(normal, ddof=1), abs=1)


def test_the_bi_gaussian_t_wave():
    signal = draw(waves={wave: WAVES[wave] for wave in "pqrs"})
    ms = (np.arange(len(signal)) * 2 - 450) % 853 - 310
    shape = np.exp(-0.5 * (ms / np.where(ms < 0, 50, 30)) ** 2)
    result = ecgnn.delineate(signal[:, 1] + 0.4 * shape, 500)
    onset_ms = 2 * np.median(result._beats["qrs_onset"] % 426.5) - 450
    found = result.features
    times = (found["t_mu_ms"] + onset_ms, found["t_sigma1_ms"], found["t_sigma2_ms"])
    assert times == pytest.approx((310, 50, 30), abs=2)
    assert (found["t_a1_mv"], found["t_a2_mv"]) == near((0.4, 0.4))


def test_variability_counts_only_intervals_between_normal_beats():
    rr = np.array(
        [800, 830, 860, 840, 810, 790, 560, 1100, 820, 850, 870, 840, 1680, 820, 800, 830]
    )
    found = measure(draw(rr_ms=rr)).features
    normal = np.where((rr > 700) & (rr < 1000), rr, np.nan)
    assert (found["mean_nn_ms"], found["sdnn_ms"], found["rmssd_ms"]) == pytest.approx(
        (np.nanmean(normal), np.nanstd(normal, ddof=1), np.nanmean(np.diff(normal) ** 2) ** 0.5),
        abs=1,
    )


def test_the_median_beat_is_the_drawn_one_despite_ectopic_beats_and_gaps():
    signal = draw(noise=0.02)
    signal[1480:1750] *= -2
    signal[2300:2600, 3] = signal[3300:3500] = np.nan
    result = measure(1000 * signal, units="uV")
    beat = result.median_beat
    assert isinstance(beat, ecgnn.Record)
    assert (beat.fs, beat.duration, beat.leads, beat.calibrated) == (500, 1.2, [*STANDARD], True)
    assert beat.beats <= 11
    truth = np.lib.stride_tricks.sliding_window_view(draw(noise=0)[:700], 600, axis=0)
    assert min((beat.signal - window.T).std() for window in truth) < 0.015
    marks = beat.marks
    assert marks["p_onset"] < marks["p_offset"] < marks["qrs_onset"] < marks["r_peak"]
    assert 2 * (marks["t_offset"] - marks["qrs_onset"]) == pytest.approx(
        result.summary["qt_ms"], abs=2
    )


def test_each_wave_has_its_amplitude(drawn):
    for wave, name in (("P", "p"), ("QRS", "r"), ("T", "t")):
        own = drawn.waves.query(f"lead == 'II' and wave == '{wave}'").amplitude_mv
        assert own.median() == near(true_mv(name)["II"])


def test_the_features_do_not_need_the_waves_of_each_lead(drawn):
    lean = measure(draw(), waves=False)
    for key in ("II_r_mv", "V2_t_mv", "sokolow_lyon_mv"):
        assert lean.features[key] == near(drawn.features[key])


@pytest.mark.parametrize("case", ["flat", "short", "one lead", "counts", "volts", "dead V1"])
def test_what_cannot_be_measured_is_missing_and_the_keys_stay(case, drawn):
    signal = draw()
    dead = signal * (np.array(STANDARD) != "V1")
    result, missing, present = {
        "flat": lambda: (measure(0 * signal), "qrs_ms II_r_mv sdnn_ms", "beats"),
        "short": lambda: (measure(signal[:520]), "sdnn_ms j_tpeak_c_ms", "II_r_mv"),
        "one lead": lambda: (
            ecgnn.delineate(signal[:, 1], 500), "t_axis_deg cornell_mv j_tpeak_ms", "qt_tangent_ms",
        ),
        "counts": lambda: (
            measure(200 * signal, units="counts"),
            "II_r_mv II_q_ms sokolow_lyon_mv ventricular_gradient_mv_ms t_a1_mv",
            "t_axis_deg j_tpeak_ms qt_tangent_ms t_sigma1_ms",
        ),
        "volts": lambda: (measure(signal / 1000), "II_r_mv I_t_mv cornell_mv", "p_axis_deg"),
        "dead V1": lambda: (
            measure(dead), "V1_r_mv sokolow_lyon_mv spatial_qrs_t_angle_deg", "cornell_mv",
        ),
    }[case]()  # fmt: skip
    found = json.loads(json.dumps(result.features, allow_nan=False))
    assert tuple(found) == FEATURES
    assert {key: found[key] for key in missing.split()} == dict.fromkeys(missing.split())
    for key in present.split():
        expected = 0 if case == "flat" else drawn.features[key]
        assert found[key] == pytest.approx(expected, rel=0.05)
    assert list(result.measurements.index) == result.leads
    if case in ("counts", "volts"):
        assert not result.median_beat.calibrated
        assert result.waves.amplitude_mv.isna().all()


def test_every_number_of_the_summary_is_a_feature(drawn):
    numbers = {k: v for k, v in drawn.summary.items() if not isinstance(v, dict | list | str)}
    assert {key: drawn.features[key] for key in numbers} == numbers


def test_a_long_recording_is_never_read_whole(monkeypatch):
    monkeypatch.setattr("ecgnn.measure.amplitudes._BLOCK_VALUES", 20_000)
    signal = ecgnn.simulate(600, 125, leads=["II"], rr_variation=0.02).record.signal
    whole, sizes = ecgnn.delineate(signal, 125), []
    expected = ecgnn.delineate(signal[:2500], 125).measurements.r_mv.item()

    def load(start, stop):
        sizes.append(stop - start)
        return signal[start:stop]

    whole._record = ecgnn.Record._lazy(load, len(signal), 125, whole.leads)
    assert whole.measurements.r_mv.item() == near(expected)
    amplitudes = whole.waves.amplitude_mv.to_numpy(float, na_value=np.nan)
    assert max(sizes) < 21_000
    monkeypatch.undo()
    del whole.waves, whole._amplitudes
    np.testing.assert_array_equal(
        whole.waves.amplitude_mv.to_numpy(float, na_value=np.nan), amplitudes
    )


def test_axes_agree_with_a_cart(data):
    items = [
        ecgnn.io.load_record("chapman", n) for n in ecgnn.io.record_names("chapman", "train")[::3]
    ]
    rows = [
        (ecgnn.delineate(item.record, waves=False).features, item.measurements) for item in items
    ]
    for key, limit in (("qrs_axis_deg", 6), ("qrs_amplitude_axis_deg", 3), ("t_axis_deg", 6)):
        errors = np.array([ours[key] - cart[key.replace("_amplitude", "")] for ours, cart in rows])
        assert np.median(np.abs((errors + 180) % 360 - 180)) < limit


def test_amplitudes_agree_with_a_cart(formats):
    path = formats / "philips-sierra.xml"
    ours = 1000 * ecgnn.delineate(path).measurements[["q_mv", "r_mv", "s_mv"]].to_numpy(float).T
    cart = np.array([re.findall(rf"<{w}amp>(-?\d+)<", read_text(path))[:12] for w in "qrs"], float)
    assert np.mean(np.abs(ours - cart) <= np.maximum(25, 0.05 * np.abs(cart))) >= 0.75
