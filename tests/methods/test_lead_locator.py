"""The locators that move each lead's own boundaries."""

import numpy as np
import pytest

import ecgnn
from ecgnn.methods.lead_locator import LeadLocator, lead_features
from ecgnn.runtime import shipped_path


@pytest.fixture(scope="module")
def found(real):
    """The traces at 250 Hz, the network's waves in them, and the number of beats."""
    signal = ecgnn.dsp.resample(real.signal, 500, 250)
    result = ecgnn.delineate(signal, 250, variant="unrefined")
    return signal.T, result._waves, result.summary["beats"]


def test_features_ignore_units_offset_and_the_order_of_leads(found):
    traces, waves, beats = found
    turned = waves[np.arange(len(waves))]
    turned.lead = 11 - turned.lead
    plain, centres = lead_features(traces, waves, beats, 25)
    other, _ = lead_features(1000 * traces[::-1] + 64, turned, beats, 25)
    other = other.reshape(6, beats, 12, -1)[:, :, ::-1].reshape(plain.shape)
    np.testing.assert_allclose(other[centres > 0], plain[centres > 0], atol=0.01)
    assert np.isfinite(plain).all()


@pytest.mark.parametrize("seed", range(3))
def test_no_answer_puts_the_marks_out_of_order(found, seed):
    class Wild:
        metadata = {"window": {"width": 25}}  # noqa: RUF012

        def run(self, features):
            return np.random.default_rng(seed).uniform(-12, 12, features.shape[:2])

    traces, waves, beats = found
    moved = LeadLocator(Wild())(traces, waves, beats)
    assert np.nanstd(moved.onset - waves.onset) > 3
    assert (np.isnan(moved.offset) == np.isnan(waves.offset)).all()
    for lead in range(12):
        marks = np.column_stack([moved.onset, moved.peak, moved.offset])[moved.lead == lead]
        assert (np.diff(marks[~np.isnan(marks)]) >= 0).all()


def test_six_leads_or_more_are_refined(real):
    def moved(leads, **options):
        signal = real.signal[:, :leads]
        after = ecgnn.delineate(signal, 500, **options).waves
        return not after.equals(ecgnn.delineate(signal, 500, variant="unrefined").waves)

    assert moved(6)
    assert not moved(5)
    assert moved(12, model=shipped_path("context"))


def test_mlp_refuses_them():
    with pytest.raises(ecgnn.InputError, match="context network's output"):
        ecgnn.Delineator("mlp", shipped_path("lead-refiner"))


def test_training_examples_hold_the_way_to_each_label():
    pytest.importorskip("torch")
    from ecgnn.datasets._lead_locator import _examples

    item = ecgnn.simulate(heart_rate=60)
    offsets = []
    for shift in (0, 6):
        item._waves = item._waves.moved(1, shift)
        offsets.append(_examples(item, 3, 0, 25, str(shipped_path("context")))["offsets"])
    assert np.nanmedian(np.abs(offsets[0])) < 3
    assert np.nanmedian(offsets[1] - offsets[0], axis=1) == pytest.approx([3] * 6, abs=0.2)
