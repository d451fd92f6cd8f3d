"""``method="gmf"``: six labelled mesa functions a beat (Dubois et al.), and two more for P."""

from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P
from ecgnn.dsp.chain import CHAIN_FS, Chain
from ecgnn.fitters.atoms import GaussianMesa
from ecgnn.fitters.chain_fits import (
    BEAT_TIME,
    WAVE_SIDES,
    atrial_beats,
    fit_mesas,
    projected_beats,
    wave_markers,
)
from ecgnn.fitters.least_squares import Fit
from ecgnn.fitters.mesa_features import (
    LABELS,
    MESA_FEATURES,
    features_with_atrial,
    mesa_features,
    neighbour_rr,
)
from ecgnn.methods.classical._common import ClassicalMethod
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import Model, load_constants, shipped_path

FUNCTIONS, _ATRIAL_FUNCTIONS = 6, 2
_X = LABELS.index("X")


class Functions(NamedTuple):
    """The projected `beats` and their `fit`. `parameters` and `features` have a row for each beat,
    with the fit's functions and then any of the atrial stretch."""

    beats: Array
    fit: Fit
    parameters: Array
    features: Array


def fit_functions(chain: Chain, atrial: bool) -> Functions:
    """QRS, T and the step to the baseline often take all six functions, and leave P none. With
    `atrial`, the stretch before each QRS gets functions of its own."""
    beats, rr = projected_beats(chain), neighbour_rr(chain.fiducials, CHAIN_FS)
    fit = fit_mesas(beats, FUNCTIONS)
    if not atrial:
        return Functions(beats, fit, fit.parameters, mesa_features(fit.parameters, rr))
    stretches = atrial_beats(chain)
    more = fit_mesas(stretches, _ATRIAL_FUNCTIONS).parameters
    features = features_with_atrial(fit.parameters, more, stretches, chain.types, rr)
    return Functions(beats, fit, np.concatenate([fit.parameters, more], axis=1), features)


def labels_of(probabilities: Array) -> Array:
    """The label whose network is surest, or X where none of the three is over 0.5."""
    return np.where(probabilities.max(axis=-1) > 0.5, probabilities.argmax(axis=-1), _X)


def label_functions(model: Model, features: Array) -> Array:
    """The label of each row of `features`. Without atrial features, none is an atrial function."""
    rows = features.reshape(-1, features.shape[-1])
    rows = np.pad(rows, ((0, 0), (0, model.metadata["features"] - rows.shape[1])))
    return labels_of(model._probabilities(rows)).reshape(features.shape[:-1])


def published_markers(parameters: Array, labels: Array) -> Array:
    """``(beats, 5)`` points in seconds: the outermost μ ∓ (2σ + σL/2) of each wave's functions."""
    mu, sigma1, flat, sigma2, _ = np.moveaxis(parameters, -1, 0)
    ends = mu - flat / 2 - 2 * sigma1, mu + flat / 2 + 2 * sigma2
    return np.column_stack(
        [
            (np.fmin, np.fmax)[side].reduce(np.where(labels == wave, ends[side], np.nan), axis=1)
            for wave, side in WAVE_SIDES
        ]
    )


def mesa_waves(parameters: Array, labels: Array) -> Array:
    """``(beats, 3, samples)``: the sum of each beat's P, R and T functions.

    If there are atrial functions, they alone make the P wave, and nothing else.
    """
    if labels.shape[1] > FUNCTIONS:
        labels = np.where((labels == P) == (np.arange(labels.shape[1]) >= FUNCTIONS), labels, _X)
    curves = GaussianMesa()(parameters.reshape(-1, 5), BEAT_TIME)[0].reshape(*labels.shape, -1)
    return (labels[:, None] == np.arange(3)[:, None]) @ curves


def fitted_markers(parameters: Array, labels: Array) -> Array:
    """``(beats, 5)`` points in seconds, by the rule that was fitted to people's marks."""
    return wave_markers(mesa_waves(parameters, labels), load_constants("gmf-markers"))


class Gmf(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        path = options.model or shipped_path("gmf")
        self._model = Model(path, "gmf", options.threads, options.providers)
        self.identity = self._model._identity
        self._published = options.variant == "published"

    def label(self, chain: Chain) -> tuple[Functions, Array]:
        """The functions of each beat, and their labels."""
        atrial = not self._published and self._model.metadata["features"] > MESA_FEATURES
        functions = fit_functions(chain, atrial)
        return functions, label_functions(self._model, functions.features)

    def locate_beats(self, chain: Chain) -> tuple[Array, Array]:
        functions, labels = self.label(chain)
        markers = published_markers if self._published else fitted_markers
        return markers(functions.parameters, labels) * CHAIN_FS, fit_confidence(functions.fit)


def fit_confidence(fit: Fit) -> Array:
    """One minus the residual's RMS over the beat's SD."""
    return 1 - np.sqrt(np.clip(1 - fit.explained, 0, 1))
