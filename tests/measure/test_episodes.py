"""Episodes, their counts, the window table and the QT/RR line, from scripted beats."""

import numpy as np
import pytest
from helpers import codes
from hypothesis import given
from hypothesis import strategies as st
from scripted import FS, Beat, drawn, steady

from ecgnn.core import spans


def seconds_of(result, kind):
    rows = result.episodes[result.episodes.kind == kind]
    return (rows[["start", "end"]].to_numpy() / FS).round(2).tolist()


def test_an_ordinary_recording_has_no_episode(measured):
    result = measured(steady(10))
    assert (list(result.episodes), len(result.episodes)) == (["kind", "start", "end"], 0)
    counts = ("af_burden", "af_episodes", "ventricular_runs", "pauses", "blocked_p_waves")
    assert [result.summary[key] for key in counts] == [0] * 5
    assert (result.summary["readable_share"], result.summary["normal_beats"]) == (1, 10)


def test_an_unreadable_stretch_has_no_beat_interval_or_rr(measured):
    # It cuts the T wave of the beat at 3.6 s and parts the beat at 6.6 s from its P wave.
    result = measured(steady(10), 10, unreadable=[(3.9, 6.56)])
    beats = result.beats
    assert (beats.qrs_onset / FS).tolist() == [0.6, 1.6, 2.6, 3.6, 6.6, 7.6, 8.6, 9.6]
    missing = {name: beats[beats[name].isna()].beat.tolist() for name in beats}
    assert [missing[name] for name in ("rr_ms", "pr_ms", "p_offset", "qrs_ms")] == [
        [0, 4], [4], [4], [],
    ]  # fmt: skip
    assert missing["qt_ms"] == [3, 7]
    assert result.waves.beat.tolist() == list(range(8))
    assert seconds_of(result, "unreadable") == [[3.9, 6.56]]
    assert (result.summary["heart_rate_bpm"], result.summary["pauses"]) == (60, 0)
    assert result.summary["readable_share"] == 0.734
    assert codes(result) == {"unreadable"}


def test_fibrillation_is_a_share_of_the_readable_time(measured):
    beats = [Beat(0.452 + i, af=4 <= i < 10 or i >= 17) for i in range(20)]  # R at 0.5, 1.5, ...
    result = measured(beats, 20, unreadable=[(6, 8), (14, 17.2)])
    assert seconds_of(result, "af") == [[4, 6], [8, 10], [17.2, 20]]
    assert result.summary["af_burden"] == pytest.approx(6.8 / 14.8, abs=1e-4)
    assert result.summary["af_episodes"] == 2
    assert result.episodes.start.is_monotonic_increasing
    assert measured(steady(9, af=True), 10).summary["af_burden"] == 1


@pytest.mark.parametrize(
    ("beats", "until", "burden"), [(5, 5.2, 0), (3, 6, 0), (4, 4.6, None), (2, 6, None)]
)
def test_too_little_signal_gives_no_burden(measured, beats, until, burden):
    signal = drawn(steady(beats), 10)
    signal[round(until * FS) :: 7] += 1  # or it would be a pause
    result = measured(steady(beats), signal=signal, unreadable=[(until, 10)])
    assert result.summary["af_burden"] == burden


def test_a_ventricular_run_is_three_beats_in_a_row(measured):
    beats = [Beat(0.6 + i, kind=kind) for i, kind in enumerate("VVNSVVVQQVVVVNVVVV")]
    result = measured(beats, unreadable=[(16.1, 16.3)])
    assert seconds_of(result, "ventricular_run") == [[4.6, 6.7], [9.6, 12.7]]
    names = ("normal", "supraventricular", "ventricular", "unclassified")
    assert [result.summary[f"{name}_beats"] for name in names] == [2, 1, 13, 2]
    assert result.summary["ventricular_runs"] == 2
    assert measured(steady(3, kind="V")).summary["ventricular_runs"] == 1


@pytest.mark.parametrize("fill", ["quiet", "p wave", "gap", "held", "missed beat", "artefact"])
def test_a_pause_is_never_a_fault_of_the_signal(measured, fill):
    beats = [Beat(at - 0.048) for at in (0.6, 1.6, 3.5, 4.5, 7.5, 8.5)]
    signal = drawn(beats + [Beat(6)] * (fill == "missed beat"), 9.2)
    inside = slice(round(5.4 * FS), round(6.6 * FS))
    if fill == "p wave":
        signal[6 * FS : 6 * FS + 25, 0] += 0.2 * np.hanning(25)
    signal[inside] = {
        "gap": np.nan,
        "held": signal[inside.start],
        "artefact": np.random.default_rng(0).normal(0, 0.3, signal[inside].shape),
    }.get(fill, signal[inside])
    result = measured(beats, signal=signal)
    real = fill in ("quiet", "p wave")
    assert (seconds_of(result, "pause"), result.summary["pauses"]) == ([[4.5, 7.5]] * real, real)
    lost = {"gap": [[5.4, 6.6]], "held": [[5.36, 6.64]]}.get(fill, [])
    assert seconds_of(result, "unreadable") == lost
    assert result.beats.rr_ms.isna().sum() == 1 + len(lost)


@pytest.mark.parametrize("noise_mv", [0, 0.002])
def test_a_signal_without_noise_or_in_coarse_steps_is_not_held(measured, noise_mv):
    beats = steady(6, rr=1.5)
    signal = np.round(drawn(beats, 9, noise_mv=noise_mv) * 150) / 150
    assert measured(beats, signal=signal).summary["readable_share"] == 1


def test_a_dropout_is_found_in_a_signal_in_coarse_steps(measured):
    beats = steady(3) + steady(3, start=5.6)
    signal = np.round(drawn(beats, 8.2) * 150) / 150
    signal[round(3.2 * FS) : round(5.2 * FS)] = 0.3
    assert seconds_of(measured(beats, signal=signal), "unreadable") == [[3.16, 5.24]]


def test_blocked_p_waves_count_outside_fibrillation_and_artefact(measured):
    beats = [Beat(0.6 + i, af=i >= 8) for i in range(12)]
    blocked = [(2.1, 2.2), (5.1, 5.2), (10.1, 10.2)]
    result = measured(beats, blocked_p=blocked, unreadable=[(5.05, 5.3)])
    assert (seconds_of(result, "blocked_p"), result.summary["blocked_p_waves"]) == ([[2.1, 2.2]], 1)


def test_the_window_table(measured):
    beats = steady(20, pr=180) + steady(40, rr=0.5, start=20.1, qt=300, af=True)
    beats[5].kind, beats[30].kind = "V", "S"
    result = measured(beats, 44, unreadable=[(35, 44)])
    table = result.windows(20)
    expected = {
        "start_s": [0, 20, 40], "end_s": [20, 40, 44], "beats": [20, 30, 0],
        "heart_rate_bpm": [60, 120, np.nan], "pr_ms": [180, np.nan, np.nan],
        "qt_ms": [400, 300, np.nan], "qtc_ms": [400, 377.98, np.nan],
        "ventricular_beats": [1, 0, 0], "supraventricular_beats": [0, 1, 0],
        "af_share": [0.005, 1, np.nan], "readable_share": [1, 0.75, 0],
    }  # fmt: skip
    for name, values in expected.items():
        found = table[name].to_numpy(float, na_value=np.nan)
        np.testing.assert_allclose(found, values, atol=0.005, err_msg=name)
    assert len(result.windows(22)) == 2


def following(rr_by_minute, **fields):
    """Beats whose QT is 410 ms at an RR of 1 s, and 0.2 ms longer for each ms of RR."""
    beats = []
    for minute, rr in enumerate(rr_by_minute):
        start = beats[-1].at + rr if beats else 0.6
        count = int((60 * (minute + 1) - start) / rr) + 1
        beats += steady(count, rr, start, qt=410 + 200 * (rr - 1), **fields)
    return beats


def test_qt_follows_the_recordings_own_line(measured):
    beats = following(np.linspace(0.9, 0.65, 11))
    for beat in beats:
        if beat.at > 540:  # fibrillation follows another line
            beat.af, beat.qt = True, 450
    summary = measured(beats).summary
    assert summary["qt_rr_slope"] == pytest.approx(0.2, abs=0.002)
    assert summary["qtc_individual_ms"] == pytest.approx(410, abs=0.5)


@pytest.mark.parametrize("rr", [np.linspace(0.9, 1, 9), np.linspace(0.7, 1, 7)])
def test_a_steady_rate_or_a_short_recording_has_no_line(measured, rr):
    summary = measured(following(rr), 9 * 60 + 1).summary
    assert summary["qt_rr_slope"] is summary["qtc_individual_ms"] is None


some_spans = st.lists(st.tuples(st.integers(0, 30), st.integers(1, 9)), max_size=6).map(
    lambda rows: np.cumsum(np.reshape(rows, (-1, 2)), axis=1)
)


def covered(rows):
    return {i for start, stop in rows for i in range(int(start), int(stop))}


@given(some_spans, some_spans)
def test_spans_behave_as_sets_of_samples(some, others):
    a, b, at = spans.merged(some), spans.merged(others), np.arange(40)
    assert (covered(a), spans.total(a)) == (covered(some), len(covered(some)))
    assert (np.diff(a.ravel()) > 0).all()
    assert covered(spans.without(a, b)) == covered(a) - covered(b)
    assert covered(spans.within(a, 5, 20)) == covered(a) & set(range(5, 20))
    assert spans.overlap(a, at, at + 2).tolist() == [
        bool(covered(a) & {i, i + 1, i + 2}) for i in at
    ]
