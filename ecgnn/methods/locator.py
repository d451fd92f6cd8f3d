"""Running the MLP locators, which move provisional points to where they think they belong."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.core.stats import windows
from ecgnn.dsp.velocity import window_features
from ecgnn.runtime.model import Model

_CLASS_OF_POINT = np.array([0, 0, 1, 1, 2])


def lead_agreement(probabilities: Array) -> Array:
    """``(samples, 3)``: the mean over leads of the context network's P, QRS and T output."""
    leads = len(probabilities)
    mean = np.full(leads, 1 / leads, np.float32) @ probabilities.reshape(leads, -1)
    return mean.reshape(4, -1)[1:].T


def signals_of(window: Mapping[str, Any], signal: Array) -> list[Array]:
    """The signal that each point's window is read from, smoothed as the `window` says."""
    sds = window.get("smoothing") or [0] * len(window["points"])
    smoothed = {0: signal}
    for sd in set(sds) - {0}:
        from scipy.ndimage import gaussian_filter1d

        smoothed[sd] = gaussian_filter1d(signal, sd, axis=0)
    return [smoothed[sd] for sd in sds]


def locator_features(
    window: Mapping[str, Any], signals: Sequence[Array], centres: Array, agreement: Array | None
) -> Array:
    """``(points, beats, features)`` for the `window` settings that a locator stores."""
    width, strides = window["width"], np.array(window["strides"])
    features = np.concatenate(
        [
            window_features(signal, centres[[i]], strides[[i]], width, window["exponent"])
            for i, signal in enumerate(signals)
        ]
    )
    if window["inputs"] != "both":
        features = (
            features[..., :width] if window["inputs"] == "velocity" else features[..., width:]
        )
    if agreement is None:
        return features
    classes = _CLASS_OF_POINT[[POINTS.index(point) for point in window["points"]]]
    offsets = strides[:, None, None] * (np.arange(width) - width // 2)
    context = windows(agreement, centres, offsets)[np.arange(len(classes)), :, :, classes]
    return np.concatenate([features, context], axis=-1)


class Locator:
    """An exported set of locators, one for each of its points."""

    def __init__(self, model: Model) -> None:
        self._model, self.window = model, model.metadata["window"]
        self._columns = [POINTS.index(point) for point in self.window["points"]]
        self._strides = np.array(self.window["strides"])[:, None]

    def __call__(self, signal: Array, points: Array, agreement: Array | None = None) -> Array:
        """The refined ``(beats, 5)`` points. Missing ones stay missing."""
        centres = points[:, self._columns].T
        signals = signals_of(self.window, signal)
        features = locator_features(self.window, signals, np.fmax(centres, 0), agreement)
        refined = points.copy()
        refined[:, self._columns] = (centres + self._model.run(features) * self._strides).T
        return refined
