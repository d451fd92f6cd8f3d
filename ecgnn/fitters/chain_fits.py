"""Fitting the wave models to every beat of a recording's classical chain."""

from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.dsp.averaging import average_beats, cut_beats
from ecgnn.dsp.chain import CENTRE, CHAIN_FS, Chain, rough_qrs_limits
from ecgnn.dsp.derived_leads import principal_axis
from ecgnn.fitters.gaussians import fit_average, fit_gaussian_sum
from ecgnn.fitters.greedy_fit import gofr
from ecgnn.fitters.least_squares import Fit

WAVE_SIDES = ((0, 0), (0, 1), (1, 0), (1, 1), (2, 1))  # of each point: its wave, and which end
BEAT_OFFSETS = np.arange(-180, 320)
BEAT_TIME = BEAT_OFFSETS / CHAIN_FS
_ATRIAL_SAMPLES = 180  # of `BEAT_OFFSETS`, up to the fiducial
_CLEAR_OF_QRS, _LEAST_ATRIAL = 3, 50  # samples
_QTC_S = 0.4


def lead_beats(chain: Chain) -> Array:
    """``(beats, 500, leads)``; NaN where a sample belongs to a neighbour or is missing."""
    return cut_beats(chain.signal, chain.fiducials, BEAT_OFFSETS, chain.spans)


def projected_beats(chain: Chain) -> Array:
    """``(beats, 500)``: each beat on the first principal component of the dominant beat."""
    beats = lead_beats(chain)
    usual = np.nan_to_num(average_beats(beats[chain.types == chain.dominant]))
    return np.nan_to_num(beats) @ principal_axis(usual, chain.leads)


def atrial_beats(chain: Chain) -> Array:
    """``(beats, 180)``: what lies between the T wave before and each QRS, and 0 elsewhere.

    Each class is projected on the first principal component of that stretch alone, for a P wave
    may be nearly at right angles to the QRS. A line through the stretch's ends is taken off.
    """
    from scipy.ndimage import gaussian_filter1d

    atrial = np.zeros((len(chain.fiducials), _ATRIAL_SAMPLES))
    for kind in np.unique(chain.types):
        usual = chain.representative(kind)
        stop = rough_qrs_limits(usual.signal, CENTRE)[0] - CENTRE - _CLEAR_OF_QRS
        usual_qt = _QTC_S * CHAIN_FS * np.cbrt(usual.rr_before / CHAIN_FS)
        start = max(stop - max(round(usual.rr_before - usual_qt), _LEAST_ATRIAL), BEAT_OFFSETS[0])
        offsets = np.arange(start, stop)
        leads = np.nan_to_num(cut_beats(chain.signal, chain.fiducials[usual.members], offsets))
        ends = gaussian_filter1d(leads, 3, axis=1, mode="nearest")
        leads = leads - np.linspace(ends[:, 0], ends[:, -1], len(offsets), axis=1)
        axis = principal_axis(np.median(leads, axis=0), chain.leads)
        atrial[usual.members[:, None], offsets - BEAT_OFFSETS[0]] = leads @ axis
    return atrial


def fit_mesas(beats: Array, functions: int = 6) -> Fit:
    """Mesa functions for beats that start where `BEAT_TIME` does.

    They are fitted at 250 Hz, which loses nothing they can show.
    """
    time = BEAT_TIME[: beats.shape[1] : 2] + 0.5 / CHAIN_FS
    return gofr((beats[:, 0::2] + beats[:, 1::2]) / 2, time, functions=functions)


def fit_gaussians(beats: Array, types: Array) -> Fit:
    """Six Gaussians a beat, each started from the fit to the median of its class."""
    starts = {
        k: fit_average(np.median(beats[types == k], axis=0), BEAT_TIME) for k in set(types.tolist())
    }
    return fit_gaussian_sum(beats, BEAT_TIME, np.array([starts[k] for k in types.tolist()]))


def wave_markers(waves: Array, rule: Any) -> Array:
    """``(beats, 5)`` points in seconds, from ``(beats, 3, samples)`` models of P, QRS and T.

    A wave's functions are merged by adding them. Its marker is where the sum has fallen as far
    from its peak as one Gaussian has at the rule's ``sigmas``, moved by its ``shift_ms``.
    """
    size = np.abs(waves)
    peak, points = size.max(axis=2), []
    for name, (wave, side) in zip(POINTS, WAVE_SIDES, strict=True):
        above = size[:, wave] >= peak[:, wave, None] * np.exp(-(rule[name]["sigmas"] ** 2) / 2)
        step = -1 if side else 1
        at = BEAT_TIME[::step][above[:, ::step].argmax(axis=1)] + rule[name]["shift_ms"] / 1000
        points.append(np.where(peak[:, wave] > 0, at, np.nan))
    return np.column_stack(points)
