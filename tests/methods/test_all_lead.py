"""Beats from the all-lead output, and what the network calls unreadable."""

import numpy as np
import pytest
from helpers import assert_intervals, codes

import ecgnn
from ecgnn.basics.waves import P_OFF, P_ON, QRS, QRS_ON, T_OFF, T, Waves
from ecgnn.core.lead_waves import attach
from ecgnn.core.network import AllLeadOutput, all_lead_marks, derived_leads
from ecgnn.legacy.lead_network import drop_doubtful_p

SAMPLES = 1280
TIME = np.arange(5000) / 500


def marks_of(p=(), qrs=(), t=(), unreadable=(), level_ms=(0,) * 5):
    """The marks of an output that is sure of these spans of whole samples."""
    classes, bad = np.zeros((4, SAMPLES), np.float32), np.zeros(SAMPLES // 4, np.float32)
    for row, spans in enumerate((p, qrs, t), 1):
        for start, stop in spans:
            classes[row, start:stop] = 1
    for start, stop in unreadable:
        bad[start // 4 : stop // 4] = 1
    output = AllLeadOutput(classes, bad, np.zeros(SAMPLES // 16), np.ones((1, SAMPLES // 16)))
    signal = np.random.default_rng(0).normal(size=(SAMPLES, 1)).astype(np.float32)
    return all_lead_marks(output, signal, level_ms)


def test_points_lie_between_the_samples_where_the_class_changes():
    marks = marks_of([(100, 125)], [(140, 165)], [(165, 240)], level_ms=(0, 0, 0, -2, 8))
    assert marks.points.tolist() == [[99.5, 124.5, 139.5, 164, 241.5]]


def test_the_last_p_before_a_qrs_is_conducted_and_the_others_are_blocked():
    marks = marks_of([(100, 125), (300, 325), (500, 525), (1230, 1255)], [(340, 365), (700, 725)])
    assert marks.points[0, P_ON] == 299.5
    assert np.isnan(marks.points[1, P_ON])
    assert marks.blocked_p.tolist() == [[100, 125], [500, 525]]


def test_the_waves_of_a_missed_beat_go_to_no_other():
    marks = marks_of(qrs=[(140, 165), (740, 765)], t=[(465, 540), (765, 840)])
    assert np.isnan(marks.points[:, T_OFF]).tolist() == [True, False]
    spans = [(QRS, 440, 465), (T, 480, 540), (QRS, 740, 765), (T, 780, 840)]
    own = Waves.from_rows((0, -1, wave, a, (a + b) / 2, b, 1) for wave, a, b in spans)
    assert attach(own, marks).onset.tolist() == [740, 780]


def test_a_wave_that_runs_into_an_unreadable_stretch_has_no_end():
    marks = marks_of(qrs=[(1150, 1175)], t=[(1175, 1240)], unreadable=[(1240, 1280)])
    assert marks.points[0, QRS_ON] == 1149.5
    assert np.isnan(marks.points[0, T_OFF])


def test_derived_limb_leads_are_told_by_their_content(real):
    traces = real.signal.T.copy()

    def found(*given):
        return [np.flatnonzero(flags).tolist() for flags in derived_leads(*given)]

    assert found(traces, ()) == [[2, 3, 4, 5], [0, 1]]
    assert found(traces[::-1], real.leads[::-1]) == [[6, 7, 8, 9], [10, 11]]
    traces[2] = traces[8]
    assert found(traces, real.leads) == [[], []]


def test_beats_and_summary_are_the_same_without_waves(real, clean):
    lean = ecgnn.delineate(real, waves=False)
    np.testing.assert_allclose(lean._beats["t_offset"], clean._beats["t_offset"], atol=0.5)
    assert_intervals(lean, clean, 0.5)


@pytest.mark.parametrize("leads", [["I"], ["II"], ["II", "V2", "V5"]])
def test_the_level_is_the_same_for_any_leads(real, clean, leads):
    part = real.signal[:, [real.leads.index(lead) for lead in leads]]
    result = ecgnn.delineate(part, 500)
    assert_intervals(result, clean, 12, ("pr_ms", "qrs_ms", "qt_ms"))
    assert result.summary["qt_uncertainty_ms"] > clean.summary["qt_uncertainty_ms"]


def test_noise_widens_the_uncertainty(real, clean):
    noisy = ecgnn.delineate(ecgnn.dsp.add_noise(real.signal, 500, "pink", snr_db=5), 500)
    for name in ("pr", "qrs", "qt"):
        assert noisy.summary[f"{name}_uncertainty_ms"] > clean.summary[f"{name}_uncertainty_ms"]


@pytest.mark.parametrize(
    "other",
    [TIME * 500, TIME * 500 % 16, TIME * 500 % 256, TIME % 1 < 0.5, np.sin(1.6 * TIME)],
    ids=["counter", "4 bits", "8 bits", "square", "breathing"],
)
@pytest.mark.parametrize("leads", [1, 12])
def test_a_channel_that_is_not_ecg_moves_nothing(real, other, leads):
    signal = real.signal[:, 1:2] if leads == 1 else real.signal
    alone, beside = (ecgnn.delineate(x, 500) for x in (signal, np.column_stack([signal, other])))
    assert_intervals(beside, alone, 1)
    assert codes(beside) == codes(alone) | {"noisy_lead"}
    assert beside.summary["heart_rate_bpm"] == pytest.approx(alone.summary["heart_rate_bpm"], 1e-3)
    assert beside.waves.lead.nunique() == leads


@pytest.mark.parametrize("kind", ["held", "zeros", "artefact", "flutter"])
def test_an_unreadable_stretch_gets_no_interval_and_no_rr_across_it(real, clean, kind):
    signal, span = real.signal.copy(), slice(1700, 3300)
    signal[span] = {
        "held": signal[span.start],
        "zeros": 0,
        "artefact": 3 * ecgnn.dsp.make_noise("pink", 1600, 12, 500),
        "flutter": np.sin(2 * np.pi * 4.7 * TIME[span, None] + np.arange(12)),
    }[kind]
    result = ecgnn.delineate(signal, 500)
    assert ("ventricular_fibrillation" if kind == "flutter" else "unreadable") in codes(result)
    assert not result.beats.r_peak.between(span.start + 50, span.stop - 50).any()
    assert result.beats.rr_ms.max() < 1100
    assert_intervals(result, clean, 6)


@pytest.mark.parametrize("into_t_ms", [200, 260, 320])
def test_a_held_end_is_not_the_end_of_t(real, clean, into_t_ms):
    stop = clean.beats.qrs_onset.iloc[-2] + into_t_ms // 2
    result = ecgnn.delineate(np.pad(real.signal[:stop], ((0, 50), (0, 0)), mode="edge"), 500)
    assert np.isnan(result._beats["qt_ms"][-1])
    assert not codes(result)


@pytest.mark.parametrize("seconds", [1.5, 3, 5])
def test_a_pause_is_not_unreadable(seconds):
    signal = ecgnn.simulate(20, heart_rate=60, leads=["II", "V1"], noise_mv=0).record.signal
    signal = np.insert(signal, [5025] * round(500 * seconds), 0, axis=0)
    result = ecgnn.delineate(ecgnn.dsp.add_noise(signal, 500, "white", rms_mv=0.008), 500)
    assert result.episodes.kind.tolist() == ["pause"]
    assert result.beats.rr_ms.max() == pytest.approx(1000 * (1 + seconds), abs=8)


@pytest.mark.parametrize(("steady", "belief", "kept"), [(1, 0.7, 8), (0, 0.7, 0), (0, 0.95, 8)])
def test_without_the_all_lead_output_weak_p_waves_need_a_steady_pr(steady, belief, kept):
    qrs = 200.0 * np.arange(1, 9)
    onset = qrs - (40 if steady else np.array([30, 90, 50, 110, 70, 30, 100, 60]))
    points = np.full((8, 5), np.nan)
    points[:, P_ON], points[:, P_OFF], points[:, QRS_ON] = onset, onset + 20, qrs
    waves = Waves.from_rows((0, i, 0, at, at + 10, at + 20, 1) for i, at in enumerate(onset))
    waves, points = drop_doubtful_p(waves, points, np.full((1, 4, 2000), belief), 250)
    assert len(waves) == np.isfinite(points[:, P_ON]).sum() == kept


def test_a_qt_spans_no_later_beat(data):
    result = ecgnn.delineate(data / "awkward" / "more" / "rate_260.hea")
    assert result.summary["qt_ms"] == pytest.approx(216, abs=20)
    assert not (result.beats.t_offset[:-1].to_numpy(float) > result.beats.r_peak[1:]).any()


@pytest.mark.parametrize("times_the_qrs", [1, 4])
@pytest.mark.parametrize("hz", [50, 50.1, 59.9])
def test_hum_as_tall_as_the_qrs_is_taken_out(real, hz, times_the_qrs):
    lead = real.signal[:, 1]
    hum = times_the_qrs * np.ptp(lead) * np.sin(2 * np.pi * hz * TIME)
    plain, humming = ecgnn.delineate(lead, 500), ecgnn.delineate(lead + hum, 500)
    for count in ("beats", "dominant_beats"):
        assert humming.summary[count] == plain.summary[count]
    assert_intervals(humming, plain, 5)
    assert [warning.code for warning in humming.warnings] == ["mains_hum"]
