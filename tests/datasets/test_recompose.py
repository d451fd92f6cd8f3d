"""Training crops that are rebuilt from a record's own beats."""

import numpy as np
import pytest

import ecgnn
from ecgnn.core.spans import runs
from ecgnn.datasets._cycles import Grafts, find_cycles, notched
from ecgnn.datasets._examples import make_example
from ecgnn.datasets._masks import IS_P, IS_QRS
from ecgnn.datasets._recompose import Oddities, recompose


@pytest.fixture(scope="module")
def cycles():
    return find_cycles(make_example(ecgnn.simulate(leads=["II"], noise_mv=0)))


def crops(cycles, odd, sinus=False):
    rng = np.random.default_rng(0)
    for _ in range(60):
        crop = recompose(cycles, None, np.array([0]), 1280, odd, rng, sinus)
        yield crop.signal[0], crop.mask[0]


def test_labels_lie_on_their_waves(cycles):
    beats, without_p = [], 0
    for signal, mask in crops(cycles, Oddities(extremes=0.2)):
        assert mask[np.abs(np.diff(signal)).argmax()] == IS_QRS
        beats.append(np.count_nonzero(np.diff((mask == IS_QRS).astype(int)) == 1))
        without_p += not (mask == IS_P).any()
    assert min(beats) <= 4 <= 14 <= max(beats)
    assert 5 < without_p < 30


def test_odd_p_waves_are_wide(cycles):
    def widest_ms(odd):
        return 4 * max(
            np.diff(runs(mask == IS_P)).max(initial=0) for _, mask in crops(cycles, odd, True)
        )

    assert widest_ms(Oddities()) < 140 < 180 < widest_ms(Oddities(p_waves=0.3)) < 270


def test_a_notched_p_is_one_wave_over_both_humps(cycles):
    plain = cycles[0].atrial
    wide = notched(plain, np.random.default_rng(0))
    delay = wide.signal.shape[1] - plain.signal.shape[1]
    assert delay > 10
    assert runs(wide.mask[0]).tolist() == (runs(plain.mask[0]) + np.array([0, delay])).tolist()


def test_a_graft_loses_the_hosts_atrial_activity_and_gains_a_p_wave(cycles):
    item = ecgnn.simulate(20, leads=["II"], noise_mv=0)
    waves, signal = item._waves, item.record.signal[:, 0].copy()
    for onset, offset in zip(
        waves.onset[waves.wave == 0], waves.offset[waves.wave == 0], strict=True
    ):
        signal[int(onset) : int(offset) + 1] = 0
    item._waves, rng = waves[waves.wave > 0], np.random.default_rng(0)
    hosts = []
    for size in (0, 0.05):
        fibrillation = size * np.sin(np.arange(len(signal)) * 2 * np.pi * 6.3 / 500)
        item.record = ecgnn.Record(signal + fibrillation, 500, ["II"])
        hosts.append(find_cycles(make_example(item)))
    assert Grafts([cycles]).draw(1, rng) is None
    assert Grafts([hosts[1]]).draw(1, rng) is None
    cycle = Grafts([hosts[1], cycles]).draw(1, rng)
    assert cycle.atrial is cycles[0].atrial
    left, before = (
        (c.ventricular.signal[0, 80:200] - hosts[0][0].ventricular.signal[0, 80:200]).std()
        for c in (cycle, hosts[1][0])
    )
    assert left < before / 2
