"""``method="gaussian"``: boundaries a fitted number of widths from six Gaussians' centres."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.dsp.chain import CHAIN_FS, Chain
from ecgnn.fitters.chain_fits import BEAT_TIME, fit_gaussians, projected_beats, wave_markers
from ecgnn.fitters.gaussians import gaussian_curves
from ecgnn.methods.classical._common import ClassicalMethod
from ecgnn.methods.classical.gmf import fit_confidence
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import constants_identity, load_constants

_LEAST_P = 0.01  # of the QRS
_STEADY_P_S = 0.012  # the median distance of a real P wave from its usual place


def gaussian_waves(parameters: Array) -> Array:
    """``(beats, 3, samples)``: P, the sum of Q, R and S, and the sum of the two T Gaussians."""
    return np.add.reduceat(gaussian_curves(parameters, BEAT_TIME), (0, 1, 4), axis=1)


def _has_p(parameters: Array, types: Array) -> Array:
    """The model always has a P Gaussian. It is a wave if it is the same from beat to beat."""
    size = parameters[:, 0, 0] / (np.abs(parameters[:, 1:4, 0]).max(axis=1) + 1e-30)
    present = np.abs(size) > _LEAST_P
    for kind in np.unique(types):
        own, position = types == kind, parameters[types == kind, 0, 2]
        steady = np.median(np.abs(position - np.median(position))) < _STEADY_P_S
        alike = size[own].std() < 0.6 * abs(size[own].mean())
        present[own] &= steady and alike and (own.sum() > 1 or len(types) == 1)
    return present


class Gaussian(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._rule = load_constants("gaussian-markers", options.model)
        self.identity = constants_identity(self._rule)

    def locate_beats(self, chain: Chain) -> tuple[Array, Array]:
        fit = fit_gaussians(projected_beats(chain), chain.types)
        points = wave_markers(gaussian_waves(fit.parameters), self._rule) * CHAIN_FS
        points[~_has_p(fit.parameters, chain.types), :2] = np.nan
        return points, fit_confidence(fit)
