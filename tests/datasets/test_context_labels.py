"""What the context network is taught: all-lead marks, damage, and the named augmentations."""

from dataclasses import replace

import numpy as np
import pytest

import ecgnn
from ecgnn.core.spans import runs
from ecgnn.datasets._all_lead import voted
from ecgnn.datasets._augment import STEPS, Augmenter, NoiseBank
from ecgnn.datasets._examples import make_example
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, IS_T, NO, YES, blurred
from ecgnn.datasets._model_labels import beat_labelled
from ecgnn.datasets._teacher import Teacher
from ecgnn.datasets._warp import excerpt
from ecgnn.runtime import shipped_path

SPOILING = {"lead_off", "dead_leads", "other_channels", "held", "held_end", "pure_noise"}


@pytest.fixture(scope="module")
def item():
    return ecgnn.simulate(heart_rate=60, pr_ms=160, qrs_ms=92, qt_ms=400, leads=["I", "II", "V2"])


def test_a_databases_shift_moves_the_all_lead_marks_alone(item):
    plain, moved = make_example(item), make_example(item, (-2, 4, -6, 8, 10))
    np.testing.assert_array_equal(plain.mask[:-1], moved.mask[:-1])
    for bit, cells in ((IS_P, [-1, 2]), (IS_QRS, [-3, 4]), (IS_T, [4, 5])):
        assert (runs(moved.mask[-1] == bit) - runs(plain.mask[-1] == bit))[3].tolist() == cells
    assert np.diff(runs(plain.mask[-1] == IS_T))[3] == (400 - 92) / 2


def test_the_leads_vote_by_quartiles():
    mask = np.full((8, 100), BACKGROUND, np.uint8)
    for lead in range(8):
        mask[lead, 20 + lead : 60 + 2 * lead] = IS_QRS
    assert runs(voted(mask) == IS_QRS).tolist() == [[21, 72]]


def test_blurred_marks_keep_each_waves_core_and_allow_its_true_class(item):
    mask = make_example(item).mask[0]
    soft = blurred(mask, 500)
    assert (soft & mask == mask).all()
    assert np.diff(runs(soft == IS_QRS))[3] == (92 - 2 * 20) / 2


@pytest.mark.parametrize("rhythm", ["sinus", "af"])
def test_the_median_beat_gives_p_waves_to_sinus_beats_only(item, rhythm):
    noisy = ecgnn.dsp.add_noise(item.record.signal[:, 1], 500, "white", rms_mv=0.03)
    bare = replace(
        item, record=ecgnn.Record(noisy, 500), _waves=item._waves[:0], coverage="none",
        rhythms=((0, 5000, rhythm),),
    )  # fmt: skip
    row = beat_labelled(bare, Teacher([str(shipped_path("context"))])).mask[0]
    p_peaks = item._waves.peak[item._waves.wave == 0][2:-2].astype(int)
    assert (row[p_peaks] == IS_P).all() if rhythm == "sinus" else not (row & IS_P).any()


@pytest.mark.parametrize("name", sorted(set(STEPS) - {"recorded_noise"}))
def test_each_step_changes_the_signal_and_labels_what_it_spoils(item, name, tmp_path):
    example, rng, bank = make_example(item), np.random.default_rng(0), NoiseBank(tmp_path)
    bank.artefacts["cinc2017"] = rng.normal(size=5000).astype(np.float32)
    augment = Augmenter(dict.fromkeys(STEPS) | {name: {"chance": 1}}, bank)
    changed = spoilt = 0
    for _ in range(12):
        crop = example.sample(np.arange(3), 1000 + 2.0 * np.arange(1280))
        before = crop.signal.copy()
        augment([crop], rng)
        readable = crop.settle()
        assert np.isfinite(crop.signal).all()
        assert np.isin(crop.mask[-1, readable != YES], (ANY, BACKGROUND)).all()
        changed += not np.array_equal(crop.signal, before)
        spoilt += (crop.usable == NO).any()
    assert changed >= 6
    assert spoilt >= 6 if name in SPOILING else (spoilt > 0) == (name == "burst")


@pytest.mark.parametrize(
    ("changes", "words"),
    [({"hiss": {}}, "No augmentation is named"), ({"mains": {"volts": 1}}, "takes chance, snr_db")],
)
def test_a_wrong_step_is_named(changes, words, tmp_path):
    with pytest.raises(ecgnn.InputError, match=words):
        Augmenter(changes, NoiseBank(tmp_path))


def test_every_step_is_documented(repo):
    page = (repo / "docs/training.md").read_text()
    assert [name for name in STEPS if f"`{name}`" not in page] == []


def test_each_crop_of_a_batch_has_its_own_chance_of_each_step(item, tmp_path):
    example, rng = make_example(item), np.random.default_rng(0)
    crops = [example.sample(np.array([1]), 1000 + 2.0 * np.arange(320)) for _ in range(1000)]
    first = crops[0].signal[0, 0]
    steps = {"white_noise": {"chance": 0.3}, "held_end": {"chance": 0.6}}
    augment = Augmenter(dict.fromkeys(STEPS) | steps, NoiseBank(tmp_path))
    augment([], rng)
    augment(crops, rng)
    noisy = np.array([crop.signal[0, 0] != first for crop in crops])
    padded = np.array([crop.usable[0, -1] == NO for crop in crops])
    shares = noisy.mean(), padded.mean(), (noisy & padded).mean()
    assert shares == pytest.approx((0.3, 0.6, 0.18), abs=0.05)
    assert all(np.ptp(crop.signal[0, -4:]) == 0 for crop in crops if crop.usable[0, -1] == NO)


@pytest.mark.parametrize("warp", [False, True])
@pytest.mark.parametrize("leads", [["II"], ["I", "II"]])
def test_a_crop_beyond_a_short_recording_holds_its_last_value_and_is_unusable(leads, warp):
    example = make_example(ecgnn.simulate(3, leads=leads, noise_mv=0))
    lead = np.array([leads.index("II")])
    crop = excerpt(example, lead, 1280, 1.0, warp, np.random.default_rng(0))
    ((start, stop),) = runs(crop.usable[0] == NO)
    assert (start, stop) == (pytest.approx(750, abs=250 if warp else 3), 1280)
    assert np.ptp(crop.signal[0, start:]) == 0
    assert crop.mask[0, np.abs(np.diff(crop.signal[0])).argmax()] == IS_QRS
