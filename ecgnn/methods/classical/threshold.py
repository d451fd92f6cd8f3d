"""``method="threshold"``: the five points from thresholds on the spatial velocity.

``method="mlp"`` moves them with the MLP locators.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.dsp.chain import CENTRE, CHAIN_FS, RepresentativeBeat, qrs_limits, walk
from ecgnn.dsp.smoothing import smooth
from ecgnn.dsp.velocity import spatial_velocity
from ecgnn.errors import InputError
from ecgnn.methods.classical._common import ClassicalMethod
from ecgnn.methods.locator import Locator
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import Model, constants_identity, load_constants, shipped_path

# The samples over which each wave's velocity is measured: slower waves need more.
P_LAG, QRS_LAG, T_LAG = 6, 2, 14
# A P wave's velocity is hardly above that of noise, and a walk through noise ends anywhere. So the
# smoothed variant smooths it further, by a Gaussian of this SD in samples.
_P_SMOOTHING = 4
# The end of a T or U wave stands out as a P wave does. A bump counts for less, by a factor of e in
# so many samples, where it lies further before the QRS than a P peak usually does.
_USUAL_P_PEAK, _P_PEAK_DECAY = 60, 140


def _bump(signal: Array, half: int) -> Array:
    """How far each sample stands out from the two that lie `half` samples to its sides."""
    padded = np.pad(signal, ((half, half), (0, 0)), mode="edge")
    return np.abs(signal - (padded[: -2 * half] + padded[2 * half :]) / 2).sum(axis=1)


def _t_end(signal: Array, beat: RepresentativeBeat, onset: int, offset: int, share: float) -> float:
    rr = min(beat.rr_after, 900)
    stop = int(
        min(
            onset + 0.82 * rr,
            onset + 320 * (rr / 500) ** 0.4 + max(offset - onset - 50, 0),
            len(signal) - 10,
        )
    )
    start = offset + int(min(30, 0.06 * rr))
    if stop - start < 15:
        return np.nan
    own = signal[start:stop]
    line = np.linspace(own[0], own[-1], len(own))
    size = np.abs(own - line).sum(axis=1) + np.abs(own).sum(axis=1) / 2
    peak = start + int(size[: int(0.8 * len(size))].argmax())
    velocity = spatial_velocity(signal, T_LAG)
    steepest = peak + int(velocity[peak : min(peak + 55, stop)].argmax())
    floor = velocity[steepest:stop].min()
    return walk(velocity, steepest, 1, floor + share * (velocity[steepest] - floor), 1, stop)


def _p_wave(
    signal: Array,
    beat: RepresentativeBeat,
    onset: int,
    t_end: float,
    shares: Mapping[str, float],
    smoothed: bool,
) -> tuple[float, float]:
    from scipy.ndimage import gaussian_filter1d

    start = int(
        max(onset - 210, np.nan_to_num(t_end) - beat.rr_before, onset - 0.55 * beat.rr_before, 0)
    )
    if onset - start < 30:
        return np.nan, np.nan
    own = signal[start:onset]
    own = gaussian_filter1d(own, _P_SMOOTHING, axis=0, mode="nearest") if smoothed else own
    bump = _bump(own, 25)
    too_early = np.maximum(np.arange(len(own), 0, -1) - _USUAL_P_PEAK, 0)
    peak = 8 + int((bump * np.exp(-too_early / _P_PEAK_DECAY))[8:-10].argmax())
    # In fibrillation the beats differ before the QRS by as much as their average shows there.
    scatter = beat.scatter[start:onset][max(peak - 20, 0) : peak + 20].mean()
    if bump[peak] < max(shares["p_presence"] * scatter, 0.008 * beat.amplitude):
        return np.nan, np.nan
    velocity = spatial_velocity(own, P_LAG)
    first = max(peak - 25, 0) + int(velocity[max(peak - 25, 0) : peak].argmax())
    last = peak + int(velocity[peak : min(peak + 25, len(own) - 6)].argmax())
    floor, top = np.percentile(velocity, 10), max(velocity[first], velocity[last])
    return (
        start
        + walk(
            velocity, first, -1, floor + shares["p_onset"] * (top - floor), 4, max(peak - 55, 0)
        ),
        start
        + walk(
            velocity,
            last,
            1,
            floor + shares["p_offset"] * (top - floor),
            4,
            min(peak + 55, len(own) - 1),
        ),
    )


def threshold_points(beat: RepresentativeBeat, shares: Mapping[str, Any], smoothed: bool) -> Array:
    """Each threshold is a share of the way from the quiet velocity to the wave's steepest.

    The points then move by ``shift_ms``, if the constants have one.
    """
    signal = smooth(beat.signal) if smoothed else beat.signal
    onset, offset = qrs_limits(
        spatial_velocity(signal, QRS_LAG), CENTRE, shares["qrs_onset"], shares["qrs_offset"]
    )
    t_end = _t_end(signal, beat, onset, offset, shares["t_offset"])
    points = [*_p_wave(signal, beat, onset, t_end, shares, smoothed), onset, offset, t_end]
    shift_ms = [shares.get("shift_ms", {}).get(name, 0.0) for name in POINTS]
    return np.array(points) + np.array(shift_ms) * CHAIN_FS / 1000


def provisional_points(beat: RepresentativeBeat) -> Array:
    """The shipped threshold method's points, from which the templates and MLPs start."""
    return threshold_points(beat, load_constants("threshold")["smoothed"], smoothed=True)


class Threshold(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        variant = options.variant or "smoothed"
        self._smoothed = variant == "smoothed"
        constants = load_constants("threshold", options.model)
        self._shares, self.identity = constants[variant], constants_identity(constants)

    def locate(self, beat: RepresentativeBeat) -> Array:
        return threshold_points(beat, self._shares, self._smoothed)


class Mlp(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        path = options.model or shipped_path("locator")
        model = Model(path, "locator", options.threads, options.providers)
        if model.metadata["window"]["context"]:
            raise InputError(f"{path} reads the context network's output, which mlp does not have.")
        self._locator, self.identity = Locator(model), model._identity

    def locate(self, beat: RepresentativeBeat) -> Array:
        return self._locator(smooth(beat.signal), provisional_points(beat)[None])[0]
