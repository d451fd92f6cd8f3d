import numpy as np
import pytest
import torch

from ecgnn.core.beats import LEVELS, NUMBERS, PARTS
from ecgnn.datasets.beat_features import FEATURES, beat_features
from ecgnn.export.network import trial_inputs
from ecgnn.training import load_checkpoint, train

FIRST_LEVEL = 2 + len(NUMBERS)


def features(inputs):
    return beat_features(torch.tensor(inputs, dtype=torch.float32)).numpy()


def test_features_ignore_each_leads_gain_sign_and_place():
    inputs = trial_inputs("beats", {})["three leads"]
    outline = inputs[:, FIRST_LEVEL:].reshape(len(inputs), PARTS * LEVELS, 3)
    changed = (outline * [1e-6, -3, 1e5])[..., ::-1].reshape(len(inputs), -1)
    other = np.hstack([inputs[:, :FIRST_LEVEL], changed])
    assert features(other) == pytest.approx(features(inputs), abs=1e-3)


def test_rr_features_are_the_ratios_that_they_name():
    inputs = trial_inputs("beats", {})["three leads"][:4]
    inputs[:, 1] = np.nan, 1.0, 0.5, 1.5
    named = dict(zip(FEATURES, features(inputs).T, strict=True))
    assert np.exp(named["over_previous_rr"]) == pytest.approx([1, 1, 0.5, 3])
    assert np.exp(named["over_next_rr"]) == pytest.approx([1, 2, 1 / 3, 1])


def test_a_beat_of_which_nothing_is_known_has_finite_features():
    inputs = np.zeros((1, FIRST_LEVEL + PARTS * LEVELS))
    inputs[:, 1:FIRST_LEVEL] = np.nan
    assert np.isfinite(features(inputs)).all()


def test_a_short_run_learns_that_most_beats_are_n(data, repo, tmp_path):
    quick = {"records": 1, "copies": 0, "strips": 2, "batches_per_epoch": 120}
    overrides = {f"data.{key}": value for key, value in quick.items()} | {"trainer.max_epochs": 1}
    module = load_checkpoint(train(repo / "configs" / "beats.yaml", tmp_path, overrides))
    assert module._probabilities(module.centre[None])[0, 0] > 0.5
