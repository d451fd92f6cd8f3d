"""Each clinical number against one that was put into the marks or the signal by hand."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes
from scripted import FS, Beat, drawn, steady

import ecgnn

NAN = float("nan")


def test_intervals_and_the_four_corrections(measured):
    result = measured(steady(10, rr=0.64, pr=172, p=108, qrs=88, qt=360))
    # 0.64 s has the square root 0.8 and the cube root 0.86177, and is 93.75 a minute.
    known = {
        "heart_rate_bpm": 93.75, "p_duration_ms": 108, "pr_ms": 172, "qrs_ms": 88, "qt_ms": 360,
        "qtc_ms": 417.74, "qtc_bazett_ms": 450, "qtc_framingham_ms": 415.44,
        "qtc_hodges_ms": 419.06,
    }  # fmt: skip
    assert {key: result.summary[key] for key in known} == pytest.approx(known, abs=0.06)
    assert result.beats.iloc[3][list(known)].to_dict() == pytest.approx(known, abs=0.01)
    assert result.beats.rr_ms.isna().tolist() == [True] + [False] * 9
    assert result.summary["warnings"] == []


def test_the_summary_is_the_median(measured):
    beats = [Beat(0.6 + i, qt=qt) for i, qt in enumerate([380, 520, 390, 388, 384, 400, 396])]
    assert measured(beats).summary["qt_ms"] == 390
    assert measured(beats[:6]).summary["qt_ms"] == 389


def limb_gains(degrees):
    """Einthoven's and Goldberger's leads from the three electrodes' potentials."""
    x, y = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    right, left, foot = 0, x, x / 2 + y * 3**0.5 / 2
    return {
        "I": left - right, "II": foot - right, "III": foot - left,
        "aVR": right - (left + foot) / 2, "aVL": left - (right + foot) / 2,
        "aVF": foot - (right + left) / 2, "X": x, "Y": y, "V1": 0.7,
    }  # fmt: skip


@pytest.mark.parametrize("degrees", [-140, -50, 20, 110])
@pytest.mark.parametrize(
    "names", ["I II III aVR aVL aVF V1", "aVR aVL", "I aVF", "V1 II aVL", "III aVR", "X Y"]
)
def test_the_axis_from_any_limb_leads(measured, degrees, names):
    beats, leads = steady(3), names.split()
    signal = drawn(beats, 3.4, [limb_gains(degrees)[lead] for lead in leads]) + 0.3
    result = measured(beats, signal=signal, leads=leads)
    assert result.summary["qrs_axis_deg"] == pytest.approx(degrees, abs=0.7)
    assert result.beats.qrs_axis_deg[1] == pytest.approx(degrees, abs=1)


def test_the_axis_needs_two_working_limb_leads(measured):
    beats, leads = steady(3), ["I", "II", "III"]
    signal = drawn(beats, 3.4, [limb_gains(20)["I"], limb_gains(20)["II"], -3])
    one_bad, two_bad = (
        measured(beats, signal=signal, leads=leads, failed=f) for f in ([2], [1, 2])
    )
    assert one_bad.summary["qrs_axis_deg"] == pytest.approx(20, abs=0.7)
    assert one_bad.summary["st_mv"]["III"] is two_bad.summary["qrs_axis_deg"] is None


def test_the_axis_weighs_the_whole_of_a_wide_qrs(measured):
    beats = steady(3, qrs=200, qt=500)
    signal = drawn(beats, 3.4, [0, 0], noise_mv=0.0005)
    for beat in beats:
        onset = round(beat.at * FS)
        signal[onset + 2 : onset + 12, 0] += 1
        signal[onset + 38 : onset + 48, 1] += 1
        signal[onset + 53 : onset + 60, 1] += 1  # after the QRS
    assert measured(beats, signal=signal, leads=["X", "Y"]).summary[
        "qrs_axis_deg"
    ] == pytest.approx(45, abs=1)


def test_st_is_read_60_ms_after_the_j_point_from_the_level_before_the_qrs(measured):
    beats = steady(4)
    signal = drawn(beats, 4.4, (1, -2), noise_mv=0.0003) + 0.4
    for beat in beats:  # a P wave that ends 20 ms before the QRS is not the level
        signal[round(beat.at * FS) - 25 : round(beat.at * FS) - 4] += 0.2
    result = measured(beats, signal=signal)
    assert list(result.summary["st_mv"].values()) == pytest.approx([0.06, -0.12], abs=0.0011)
    np.testing.assert_allclose(result.st_levels.to_numpy(float), [[0.06, -0.12]] * 4, atol=0.001)


def test_st_is_missing_where_the_signal_is(measured):
    beats = steady(4)
    signal = drawn(beats, 3.74, (1, 1))  # ends 44 ms after the last J point
    signal[round(1.72 * FS) : round(1.75 * FS), 1] = np.nan
    missing = measured(beats, signal=signal).st_levels.isna().to_numpy()
    assert np.argwhere(missing).tolist() == [[1, 1], [3, 0], [3, 1]]


@pytest.mark.parametrize(("step", "variable"), [(12, False), (18, True)])
def test_a_pr_that_varies_widely_is_not_given(measured, step, variable):
    # Nine evenly spaced values have an interquartile range of four steps: 48 or 72 ms.
    result = measured([Beat(0.6 + i, pr=140 + step * i) for i in range(9)])
    assert codes(result) == ({"variable_pr"} if variable else set())
    assert result.summary["pr_ms"] == (None if variable else 188)
    assert result.summary["p_duration_ms"] == 100


@pytest.mark.parametrize(
    ("has_p", "given"),
    [("111000", False), ("111100", True), ("011100", True), ("011000", False), ("01", True),
     ("10", False), ("0", False), ("1", True)],
)  # fmt: skip
def test_pr_needs_a_p_wave_in_most_beats_but_the_first_may_be_cut_off(measured, has_p, given):
    result = measured([Beat(0.6 + i, pr=160 if p == "1" else NAN) for i, p in enumerate(has_p)])
    expected = (160, 100) if given else (None, None)
    assert (result.summary["pr_ms"], result.summary["p_duration_ms"]) == expected
    assert ("no_p_waves" in codes(result)) != given


def test_pr_comes_from_outside_fibrillation(measured):
    # The fibrillation's waves were taken for P waves, at a steady distance.
    af = steady(70, start=60.6, pr=120, p=60, qt=380, af=True)
    result = measured(steady(60, pr=200) + af)
    assert [result.summary[key] for key in ("pr_ms", "p_duration_ms", "qt_ms")] == [200, 100, 380]
    assert codes(result) == {"partial_af"}
    for beats in (af, steady(3, start=57.6, pr=200) + af[:2], steady(9, start=51.6) + af[:12]):
        result = measured(beats)
        assert (result.summary["pr_ms"], result.summary["p_duration_ms"]) == (None, None)
        assert "no_p_waves" in codes(result)


@pytest.mark.parametrize(("rr", "dominant"), [(0.75, False), (0.85, True)])
def test_a_premature_beat_of_the_usual_shape_is_not_dominant(measured, rr, dominant):
    result = measured([*steady(4), Beat(3.6 + rr, qt=340), *steady(4, start=5.6)])
    assert result.beats.dominant.tolist() == [True] * 4 + [dominant] + [True] * 4
    assert result.summary["dominant_beats"] == 8 + dominant
    assert result.summary["heart_rate_bpm"] == 60


def test_only_the_first_beat_of_a_faster_rhythm_is_premature(measured):
    result = measured(steady(7) + steady(4, rr=0.6, start=7.2))
    assert result.beats.query("not dominant").beat.tolist() == [7]


def test_beats_of_another_shape_stay_out_of_the_summary(measured):
    wide = steady(6, rr=2, start=1.6, qrs=160, qt=480, height=-1.5, pr=NAN)
    beats = sorted(steady(5, rr=2, start=2.6) + wide, key=lambda beat: beat.at)
    signal = drawn(beats, 12.4)
    for beat in wide:
        signal[round(beat.at * FS) + 42 : round(beat.at * FS) + 70] += 0.5
    summary = measured(beats, signal=signal).summary
    assert [summary[key] for key in ("dominant_beats", "qrs_ms", "qt_ms", "pr_ms")] == [
        5, 96, 400, 160,
    ]  # fmt: skip
    assert (summary["heart_rate_bpm"], summary["st_mv"]["ch1"]) == pytest.approx(
        (60, 0.06), abs=3e-3
    )


def test_the_shape_alone_sets_a_beat_apart(measured):
    beats = steady(6)
    beats[3].height = -1
    assert measured(beats).beats.query("not dominant").beat.tolist() == [3]


def test_the_st_level_of_a_summary_is_the_median(measured):
    signal = drawn(steady(6), 6.4, noise_mv=0.0003)
    for i, shift in enumerate([0.9, 0, 0.3, 0.1, 0.4, 0.2]):
        signal[round((i + 0.74) * FS) : round((i + 0.78) * FS)] += shift / 10
    assert measured(steady(6), signal=signal).summary["st_mv"]["ch1"] == pytest.approx(
        0.085, abs=1e-3
    )


def test_a_failed_lead_has_no_say_in_the_shape(measured):
    beats = steady(8)
    signal = drawn(beats, 8.4, (1, 0))
    signal[:, 1] = np.random.default_rng(1).normal(0, 5, len(signal))
    assert measured(beats, signal=signal, failed=[1]).summary["dominant_beats"] == 8


@pytest.mark.parametrize(
    "rr",
    [
        [1, 1, 1, 1, 2, 1, 1, 1, 1],  # a dropped beat
        [0.9, 0.9, 0.9, 1.05, 0.9, 0.9],
        [0.6, 0.9, 0.7, 1.2, 0.5, 1.3, 0.8, 1.2, 3.4],  # irregular, with a pause
        [1.5, 2.1, 1.4, 4.0, 2.0],
    ],
)
def test_a_resting_ecg_has_the_mean_rate_of_all_beats_and_qtc_follows_it(measured, rr):
    summary = measured([Beat(at, qt=300) for at in np.cumsum([0.6, *rr])]).summary
    assert summary["heart_rate_bpm"] == pytest.approx(60 / np.mean(rr), abs=0.06)
    assert summary["qt_rr_ms"] == pytest.approx(1000 * np.mean(rr), abs=0.1)
    assert summary["qtc_bazett_ms"] == pytest.approx(300 / np.sqrt(np.mean(rr)), abs=0.1)


def test_a_long_recording_corrects_qt_by_the_rr_of_its_own_beats(measured):
    """A minute at 60, and then 20 s of ventricular tachycardia at 150."""
    run = steady(50, rr=0.4, start=60, qt=NAN, pr=NAN, qrs=140, height=-2, kind="V")
    result = measured(steady(60, qt=400) + run)
    assert result.summary["heart_rate_bpm"] == pytest.approx(60 * 109 / 79, abs=0.1)
    assert (result.summary["qt_rr_ms"], result.summary["qtc_bazett_ms"]) == (1000, 400)
    assert result.windows(20).heart_rate_bpm.round().tolist()[1:4] == [60, 60, 150]


@pytest.mark.parametrize(("confidence", "rate"), [(0.7, 100), (0.4, None)])
def test_a_window_with_no_usual_beat_has_a_rate_if_its_beats_are_sure(measured, confidence, rate):
    others = steady(33, rr=0.6, start=60.2, qt=300, height=-2)
    result = measured(
        steady(60, qt=300) + others, thresholds={"no_intervals": 0.5, "low_confidence": 0.65},
        qrs=[0.95] * 60 + [confidence] * 33,
    )  # fmt: skip
    window = result.windows(20).iloc[3]
    assert pd.isna(window.qt_ms)
    assert pd.isna(window.heart_rate_bpm) if rate is None else round(window.heart_rate_bpm) == rate


@pytest.mark.parametrize(("others", "warns"), [(8, True), (3, False)])
def test_many_beats_of_a_second_shape_get_a_warning(measured, others, warns):
    result = measured(steady(20 - others) + steady(others, start=20.6 - others, height=-1))
    assert ("second_shape" in codes(result)) == warns
    assert ("40% of the beats" in str(result.summary["warnings"])) == warns


def test_a_blocked_p_wave_gets_a_warning(measured):
    beats = steady(4) + steady(4, start=5.6)
    assert "blocked_p" in codes(measured(beats, blocked_p=[4.44, 4.54]))
    assert "blocked_p" not in codes(measured(beats))


def test_the_usual_shape_may_change_over_a_long_recording(measured):
    beats = steady(1000, rr=0.5, qt=300) + steady(1000, rr=0.5, start=500.6, qt=300, height=-1)
    assert measured(beats).summary["dominant_beats"] == 2000


def test_corrected_qt_takes_arrays():
    corrected = ecgnn.measure.corrected_qt(np.array([400, 400]), np.array([1000, 512]))
    assert corrected["qtc_ms"] == pytest.approx([400, 500])


def uncertain(measured, beats, **terms):
    coefficients = dict.fromkeys(("floor", "spread", "scatter", "leads"), 0) | terms
    limits = dict.fromkeys(("p_duration_ms", "pr_ms", "qrs_ms", "qt_ms"), coefficients)
    summary = measured(
        beats,
        thresholds={"uncertainty": limits}, spread_ms=[3, 4, 4, 7.5, 9.6],
    ).summary  # fmt: skip
    return [summary[f"{name}_uncertainty_ms"] for name in ("p_duration", "pr", "qrs", "qt", "qtc")]


def test_each_term_of_the_uncertainty(measured):
    beats = steady(9, rr=0.512, qt=300)  # the cube root of RR is 0.8
    assert uncertain(measured, beats, spread=2) == [10, 10, 17, 20.8, 26]
    assert uncertain(measured, beats, floor=4) == [4, 4, 4, 4, 5]
    varied = [Beat(0.6 + i, qt=380 + 10 * i) for i in range(9)]
    # An interquartile range of 40 ms is a standard deviation of 29.65 ms.
    assert uncertain(measured, varied, scatter=3) == [0, 0, 0, 29.7, 29.7]


def test_the_uncertainty_grows_with_fewer_working_leads(measured):
    limits = {"uncertainty": {"qt_ms": {"floor": 8, "spread": 1, "scatter": 1, "leads": 12}}}
    for failed, expected in (([4], 10), ([1, 2, 3, 4], 14.4)):
        signal = drawn(steady(4), 5, [1] * 5)
        summary = measured(steady(4), signal=signal, failed=failed, thresholds=limits).summary
        assert (summary["qt_uncertainty_ms"], summary["pr_uncertainty_ms"]) == (expected, None)


def test_no_uncertainty_without_an_interval_or_coefficients(measured):
    assert uncertain(measured, steady(5, pr=NAN), floor=4) == [None, None, 4, 4, 4]
    assert measured(steady(5)).summary["qt_uncertainty_ms"] is None
