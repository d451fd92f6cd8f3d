"""Crops whose beats are warped, reshaped or transplanted keep labels that are true of them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import find_peaks

import ecgnn
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Waves
from ecgnn.core.spans import runs
from ecgnn.datasets import _t_waves
from ecgnn.datasets._examples import make_example
from ecgnn.datasets._findings import (
    AF,
    PACED_BEAT,
    VENTRICULAR_BEAT,
    VENTRICULAR_RHYTHM,
    VF,
    labelled_findings,
)
from ecgnn.datasets._masks import BACKGROUND, IS_P, IS_QRS, IS_T, NO, UNKNOWN, YES
from ecgnn.datasets._model_labels import beat_labelled, spare_beat_shapes
from ecgnn.datasets._transplant import Donors
from ecgnn.datasets._ventricular import _crests
from ecgnn.datasets._warp import Stretches, excerpt, warped_time
from ecgnn.io import LabelledRecord

LEAD = np.array([0])


@pytest.fixture(scope="module")
def example():
    item = ecgnn.simulate(
        30, heart_rate=55, pr_ms=160, qrs_ms=92, qt_ms=400, leads=["II"], noise_mv=0
    )
    return make_example(replace(item, rhythms=((0, item.record.n_samples, "sinus"),)))


def plain(example):
    return example.sample(LEAD, 1000 + 2.0 * np.arange(1280))


def beats_at(seconds, symbols, signal=None, **labels):
    rows = [(ALL_LEADS, NO_BEAT, QRS, np.nan, 500 * at, np.nan, 1) for at in seconds]
    record = ecgnn.Record(np.zeros(10_000) if signal is None else signal, 500)
    return LabelledRecord(record, Waves.from_rows(rows), "beats", np.array([*symbols]), **labels)


def test_each_part_of_a_beat_takes_its_own_factor(example):
    row = example.mask[-1]
    by = Stretches(p=1.2, pr_segment=1, qrs=1.5, st=2, t=1.1, between_beats=1)
    played = warped_time(row, by, np.random.default_rng(0))
    for bit, factor in ((IS_P, 1.2), (IS_QRS, 1.5), (IS_T, 2 / 3 + 1.1 * 2 / 3)):
        wave = runs(row == bit)[5]
        assert np.ptp(played[wave]) / np.ptp(wave) == pytest.approx(factor, rel=0.03)


def test_warped_qt_and_qrs_vary_apart_and_the_marks_stay_on_the_waves(example):
    rng, lengths = np.random.default_rng(0), []
    for _ in range(100):
        crop = excerpt(example, LEAD, 1280, 1.0, True, rng)
        row, signal = crop.mask[-1], crop.signal[0]
        assert row[np.abs(np.diff(signal)).argmax()] == IS_QRS
        assert np.abs(signal[row == BACKGROUND]).max() < 0.03
        lengths.append([4 * np.diff(runs(row == bit)[1])[0] for bit in (IS_QRS, IS_T)])
    qrs, st_t = np.transpose(lengths)
    assert qrs.min() < 75 and qrs.max() > 145 and st_t.min() < 250 and st_t.max() > 460
    assert abs(np.corrcoef(qrs, st_t)[0, 1]) < 0.25


def reshaped(example, change):
    """The tallest value, and the humps before and after the end, of a T wave in many draws."""
    before, rng, found = plain(example), np.random.default_rng(0), []
    start, stop = runs(before.mask[-1] == IS_T)[2]
    for _ in range(40):
        change(crop := plain(example), rng)
        np.testing.assert_array_equal(crop.mask[-1], before.mask[-1])
        old, new = before.signal[0], crop.signal[0]
        assert abs(new[stop]) < 0.15 * old[start:stop].max()  # a U wave may have begun
        humps = start + find_peaks(new[start : stop + 70], prominence=0.005)[0]
        height = new[start:stop].max() / old[start:stop].max()
        found.append((height, (humps < stop).sum(), (humps > stop).sum()))
    return np.transpose(found)


def test_flat_and_notched_t_waves_and_u_waves_leave_the_end_of_t(example):
    height, humps, later = reshaped(example, _t_waves.flatten)
    assert (height < 0.61).all() and (humps == 1).all() and not later.any()
    _, humps, later = reshaped(example, _t_waves.notch)
    assert 0.3 < np.mean(humps == 2) < 0.9 and not later.any()  # the others have a shoulder
    _, humps, later = reshaped(example, _t_waves.add_u_waves)
    assert (humps == 1).all() and (later == 1).all()


def test_four_fast_ventricular_beats_are_tachycardia_and_three_are_left_open():
    seconds = [1, 2, 2.4, 2.8, 4, 5, 5.4, 5.8, 6.2, 8, 9, 10]
    item = beats_at(seconds, "NVVVNVVVVN/F", rhythms=((0, 10_000, "sinus"),))
    findings = labelled_findings(item, 0, 2000, 100)
    assert findings[VENTRICULAR_RHYTHM, [100, 240, 400, 560]].tolist() == [NO, UNKNOWN, NO, YES]
    assert (findings[VF, 560], findings[AF, 560], findings[AF, 100]) == (NO, UNKNOWN, NO)
    kinds = findings[[VENTRICULAR_BEAT, PACED_BEAT]][:, [100, 200, 900, 1000, 150]].T.tolist()
    assert kinds == [[NO, NO], [YES, NO], [NO, YES], [UNKNOWN] * 2, [UNKNOWN] * 2]


def test_rhythm_labels_teach_fibrillation_and_leave_noise_open():
    names = ("ventricular_flutter", "ventricular_tachycardia", "noisy", "asystole")
    item = beats_at([], "", rhythms=[(2500 * i, 2500 * (i + 1), x) for i, x in enumerate(names)])
    findings = labelled_findings(item, 0, 2000, 100)[:, 250::500]
    assert findings[VENTRICULAR_RHYTHM].tolist() == [YES, YES, UNKNOWN, NO]
    assert findings[VF].tolist() == [YES, UNKNOWN, UNKNOWN, UNKNOWN]


def test_a_pointed_tachycardia_has_a_crest_in_each_cycle_and_a_sine_has_none():
    phase = 2 * np.pi * np.arange(1500) / 200
    crests = _crests(-(np.cos(phase) + 0.4 * np.cos(2 * phase))[None])
    assert crests[1:-1].tolist() == pytest.approx([*range(crests[1], 1300, 200)], abs=2)
    assert crests[1] % 200 in (0, 1, 199)
    assert not len(_crests(np.sin(phase)[None]))


def test_transplanted_beats_are_marked_ventricular_where_they_lie(example):
    time, seconds = np.arange(10_000) / 500, np.arange(1.0, 19)
    wide = np.exp(-0.5 * ((time[:, None] - seconds) / 0.03) ** 2).sum(axis=1)
    donors, rng, in_runs = Donors(), np.random.default_rng(0), 0
    donors.add(make_example(beats_at(seconds, "V" * 18, wide)))
    for _ in range(30):
        crop = plain(example)
        donors.transplant(crop, rng)
        peaks = runs(crop.mask[-1] == IS_QRS).mean(axis=1).astype(int)
        peaks = peaks[crop.findings[VENTRICULAR_BEAT, peaks] == YES]
        assert len(peaks)
        for peak in peaks[(peaks > 25) & (peaks < 1255)]:
            around = np.abs(crop.signal[0, peak - 25 : peak + 26])
            assert abs(around.argmax() - 25) <= 3
        tachycardia = crop.findings[VENTRICULAR_RHYTHM] == YES
        assert not (crop.mask[-1, tachycardia] & IS_P).any()
        in_runs += tachycardia.any()
    assert 8 <= in_runs <= 25


def test_beats_inside_a_marked_artefact_are_spared_by_their_shape():
    item = ecgnn.simulate(20, heart_rate=60, leads=["II"])
    item.record.signal[7500:] = np.random.default_rng(0).normal(0, 0.02, (2500, 1))
    beats = item._waves[(item._waves.wave == 1) & (item._waves.peak < 5000)]
    item = LabelledRecord(item.record, beats, "beats", artefacts=np.array([[5000, 10_000]]))
    example = beat_labelled(item, None)
    assert (example.usable[5200:] == NO).all()
    spare_beat_shapes(example, item)
    assert (example.usable[5200:7400] != NO).all()
    assert (example.usable[8000:] == NO).all()
