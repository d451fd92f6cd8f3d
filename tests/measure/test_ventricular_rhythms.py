"""Tachycardia, fibrillation and long pauses, from marks that are known exactly."""

import numpy as np
import pytest
import wfdb
from helpers import codes
from scipy.signal import butter, sosfiltfilt
from scripted import FS, Beat, Scripted, Spotter, delineator_of, drawn, steady

import ecgnn
from ecgnn.core.network import ventricular_rhythms
from ecgnn.io.results.beat_annotations import write_beat_annotations
from ecgnn.report.index import Entry, write_index

VF = "ventricular_fibrillation"
STEP_S = 16 / FS
TIME = np.arange(round(20 / STEP_S)) * STEP_S


def run(beats, seconds, **script):
    """With the real classifier, which the fixture `measured` replaces."""
    return delineator_of(Scripted(beats, **script))(drawn(beats, seconds), FS)


def wide(count, rr, start):
    return steady(count, rr, start, pr=np.nan, qrs=150, qt=300, height=-1.5)


def during(start, stop):
    return (start <= TIME) & (stop > TIME)


@pytest.mark.parametrize(
    ("belief", "chaos", "beat_rr", "tachycardia", "fibrillation"),
    [
        (0.99 * during(5, 15), 0.1, 0.35, 10, 0),
        (0.99 * during(5, 15), 0.9, 0.35, 0, 10),
        (0.99 * during(5, 15), 0.1, 30, 0, 10),  # no beats to mark
        (0.99 * during(5, 15), 0.1, 1.1, 10, 0),  # a slow, steady rhythm is no flutter
        (0.99 * during(5, 15), 0.1, 2.5, 0, 10),
        (0.99 * (during(5, 9) | during(9.5, 15)), 0.1, 0.35, 10, 0),
        (0.55 * during(5, 15), 0.1, 0.35, 0, 0),
        (0.99 * during(5, 5.5), 0.1, 0.35, 0, 0),
    ],
)
def test_the_networks_output_becomes_rhythms(belief, chaos, beat_rr, tachycardia, fibrillation):
    output = np.array([belief, *np.full((3, len(TIME)), chaos)], np.float32)
    found = ventricular_rhythms(output, (np.arange(0, 20, beat_rr) / STEP_S).astype(int))
    assert np.sum(found, axis=1) * STEP_S == pytest.approx([tachycardia, fibrillation], abs=0.1)


@pytest.mark.parametrize(("confidence", "qrs_ms"), [(0.9, 150), (0.3, None)])
def test_a_whole_strip_of_tachycardia_has_v_beats_a_run_and_a_rate(confidence, qrs_ms):
    limits = {"low_confidence": 0.7, "no_intervals": 0.5}
    result = run(wide(38, 0.25, 0.3), 10, tachycardia=1, qrs=confidence, thresholds=limits)
    summary = result.summary
    assert set(result.beats.beat_class) == {"V"}
    assert list(result.episodes.kind) == ["ventricular_run"]
    assert (summary["heart_rate_bpm"], summary["fastest_run_bpm"]) == pytest.approx(
        (240, 240), 1e-3
    )
    assert (summary["qrs_ms"], summary["af_burden"]) == (qrs_ms, 0)
    assert result.warnings[0].code == "ventricular_run"
    assert "check_rate" not in codes(result)


def test_intervals_come_from_the_few_beats_beside_a_long_tachycardia():
    beats = steady(5) + wide(30, 0.4, 5.4)
    limits = {"low_confidence": 0.7, "no_intervals": 0.5}
    in_vt = np.arange(35) >= 5
    result = run(beats, 17.6, tachycardia=in_vt, qrs=np.where(in_vt, 0.3, 0.95), thresholds=limits)
    assert result.beats.dominant.tolist() == [*~in_vt]
    assert [result.summary[name] for name in ("pr_ms", "qrs_ms", "qt_ms")] == [160, 96, 400]
    assert result.summary["fastest_run_bpm"] == pytest.approx(150, abs=0.1)


def test_supraventricular_beats_are_not_dominant_however_many(measured):
    """As in MIT-BIH 232, where bursts of them are most of the beats."""
    beats = [Beat(0.6 + 0.7 * i, **({"kind": "S", "pr": 120} if i % 5 else {})) for i in range(30)]
    result = measured(beats, qrs=0.85, thresholds={"low_confidence": 0.7, "no_intervals": 0.5})
    assert result.beats.dominant.tolist() == [beat.kind == "N" for beat in beats]
    assert (result.summary["pr_ms"], codes(result)) == (160, set())


@pytest.fixture
def fibrillating(measured):
    return measured(steady(20), vf=[(8.2, 14.2)])


def test_fibrillation_is_an_episode_with_no_beats_and_is_not_unreadable(fibrillating):
    summary, windows = fibrillating.summary, fibrillating.windows(10)
    assert fibrillating.episodes.to_numpy().tolist() == [[VF, 2050, 3550]]
    assert (summary["beats"], summary["readable_share"], summary["heart_rate_bpm"]) == (14, 1, 60)
    assert fibrillating.beats.rr_ms.isna().tolist() == [i in (0, 8) for i in range(14)]
    assert summary[f"{VF}_s"] == fibrillating.features[f"{VF}_s"] == 6
    assert windows[f"{VF}_s"].tolist() == pytest.approx([1.8, 4.2, 0])
    assert codes(fibrillating) == {VF}


def test_a_whole_strip_of_fibrillation_blames_nothing_else(measured):
    result = measured([], signal=np.sin(np.arange(2500) / 8), vf=[(0, 10)], failed=[0])
    assert (codes(result), list(result.episodes.kind)) == ({VF}, [VF])
    assert result.summary["qt_ms"] is None


def test_the_annotation_file_brackets_fibrillation(fibrillating, tmp_path):
    write_beat_annotations(fibrillating, tmp_path / "a")
    marks = wfdb.rdann(str(tmp_path / "a"), "cls")
    assert "".join(marks.symbol) == "+" + 8 * "N" + "+[+]" + 6 * "N"
    assert marks.sample[np.isin(marks.symbol, ["[", "]"])] == pytest.approx([2050, 3550], abs=1)
    assert [note for note in marks.aux_note if note] == ["(N", "(VFL", "(N"]


def test_the_index_lists_ventricular_rhythms_first(fibrillating, measured, tmp_path):
    summaries = {
        "a-doubtful": measured(steady(2), 12, unreadable=[(2.2, 12)]).summary,
        "b-run": measured(steady(9, kind="V")).summary,
        "c-fibrillation": fibrillating.summary,
    }
    entries = [Entry(name, summary=summary) for name, summary in summaries.items()]
    page = write_index([Entry("0-error", error="No."), *entries], tmp_path / "i.html").read_text()
    names = ["c-fibrillation", "b-run", "0-error", "a-doubtful"]
    assert sorted(names, key=page.index) == names


class Deaf(Spotter):
    """Like a network, it finds nothing in a window without beats, and calls that unreadable."""

    def __call__(self, signal, leads, missing, slowing):
        marks = super().__call__(signal, leads, missing, slowing)
        marks.failed[:] = not len(marks.r_peak)
        return marks


@pytest.mark.parametrize("artefact", [False, True])
def test_a_pause_outlasts_chunks_and_a_streams_window_until_an_artefact(artefact):
    signal = drawn(steady(5) + steady(5, start=44.6), 49.4, gains=(1, 0))
    signal[20 * FS : 20 * FS + 20, 0] -= 2 * artefact
    finder = delineator_of(Deaf())
    result, stream = finder(signal, FS), ecgnn.Stream(FS, delineator=finder)
    assert result._spans("pause") / FS == pytest.approx(
        np.array([[4.65, 44.65 - 24.65 * artefact]]), abs=0.05
    )
    assert (result.summary["readable_share"] == 1) != artefact
    rr_ms = (stream.push(signal) + stream.flush())[5]["rr_ms"]
    assert rr_ms == (None if artefact else pytest.approx(40_000, abs=1))
    assert "long_pause" in codes(result)


def test_a_pause_may_reach_the_end_and_unsure_beats_in_it_are_noise(measured):
    beats, confidence = steady(9), [0.9] * 5 + [0.4] * 4
    result = measured(beats, signal=drawn(beats[:5], 10), qrs=confidence)
    assert result.summary["beats"] == 5
    assert result._spans("pause").tolist() == [[1162, 2500]]


def test_sure_beats_stay_however_small(measured):
    result = measured(steady(5) + steady(4, start=5.6, height=0.05), qrs=0.9)
    assert (result.summary["beats"], result.summary["pauses"]) == (9, 0)


@pytest.mark.parametrize("leads", [1, 12])
@pytest.mark.parametrize(
    ("rms_mv", "units", "is_fibrillation"),
    [(0.018, "mV", False), (0.018, "counts", True), (0.1, "mV", True)],
)
def test_faint_noise_is_not_fibrillation(leads, rms_mv, units, is_fibrillation):
    band = butter(3, (4, 7), "band", fs=FS, output="sos")
    noise = sosfiltfilt(band, np.random.default_rng(0).normal(size=(12 * FS, leads)), axis=0)
    result = ecgnn.delineate(noise * rms_mv / noise.std(axis=0), FS, units=units, waves=False)
    assert set(result.episodes.kind) & {VF, "ventricular_run"} == (
        {VF} if is_fibrillation else set()
    )
    assert ("unreadable" in codes(result)) != is_fibrillation
