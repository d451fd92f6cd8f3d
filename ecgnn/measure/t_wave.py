"""A T wave's peak, tangent end and fitted shape, in one lead or in the heart's vector.

A wave that lies at the limit of a rule would give one answer or another by chance. So each rule
is read leniently and strictly, and there is an answer only where both readings agree.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.stats import vertex
from ecgnn.fitters.atoms import BiGaussian
from ecgnn.fitters.greedy_fit import gofr
from ecgnn.fitters.least_squares import Fit
from ecgnn.measure.feature_names import Answer, Reason
from ecgnn.measure.traces import Traces


class _Hump(NamedTuple):
    """What a lesser peak must reach to count beside the highest one."""

    height_share: float  # of the highest peak
    dip_share: float  # likewise, for the dip that parts the two
    dip_mv: float  # in a low T wave, a shallower dip is noise


_LENIENT, _STRICT = _Hump(0.3, 0.06, 0.015), _Hump(0.36, 0.1, 0.02)
_FLAT_MV = 0.05  # a lower T wave has no peak or tangent worth giving
_SAME_MS = 20  # readings that lie further apart are different answers
_RIPPLE = 0.5  # of the highest value: a lower hump on a limb that only falls or rises is no peak
_AS_HIGH = 0.99  # of a peak: noise could make such a sample the peak
_AS_STEEP = 0.9  # of the steepest slope: noise could put the tangent there
_FOOT = 0.1  # of a hump's height: its limb ends there
# How far a tangent may end before and after the all-lead T offset. An earlier one belongs to
# an earlier phase, and a later one to a wave that does not come back to the QRS onset's level.
_EARLIEST_MS, _LATEST_MS = 80, 40
_FROM_MEAN_MS = 15  # three in four tangent QTs of lead II lie this near the mean of the leads
_AFTER_QRS_S, _AFTER_T_S, _SHORTEST_S = 0.03, 0.03, 0.05  # the ends and length of what is fitted
_PREFERRED_LEADS = ("II", "V5")  # in this order (Postema et al., Heart Rhythm 2008;5:1015)


class TWave:
    """The T wave of a median beat, as its distance from zero. Times count from the QRS onset.

    `loop` and `velocity` are ``(samples, axes)`` over the span ``t``: one lead, or X, Y and Z.
    """

    def __init__(self, traces: Traces, loop: Array, velocity: Array) -> None:
        from scipy.signal import find_peaks

        self._ms = traces.ms
        self._start_ms = (traces.spans["t"].start - traces.qrs_onset) * traces.ms
        self._qt_ms = traces.qt_ms
        loop, velocity = loop * traces.mv_per_unit, velocity * traces.mv_per_unit
        self._height = np.linalg.norm(loop, axis=1)
        self.above_flat = self._height.max() - _FLAT_MV
        # How fast the height falls: the part of the velocity that points to zero.
        self._fall = -(loop * velocity).sum(axis=1) / np.maximum(self._height, np.finfo(float).eps)
        self._peaks, found = find_peaks(self._height, prominence=0)
        self._dips = found["prominences"]
        self._highest = self._height[self._peaks].max(initial=0)

    @property
    def fault(self) -> Reason | None:
        """Why the wave has no hump, if so."""
        if self.above_flat <= 0:
            return Reason.FLAT_T_WAVE
        return Reason.NO_T_PEAK if self._highest <= _RIPPLE * self._height.max() else None

    def _humps(self, least: _Hump) -> Array:
        """The samples of the highest peak, and of those that stand out beside it."""
        shares = self._height[self._peaks] / self._highest
        least_dip = max(least.dip_share * self._highest, least.dip_mv)
        stands_out = (shares >= least.height_share) & (self._dips >= least_dip)
        return self._peaks[stands_out | (shares == 1)]

    @property
    def first_peak_ms(self) -> Answer:
        """The top of the first hump."""
        if self.fault:
            return self.fault
        peak, *later = self._humps(_STRICT)
        if peak != self._humps(_LENIENT)[0]:
            return Reason.TWO_T_PEAKS
        dip = peak + self._height[peak : later[0]].argmin() if later else None
        top = np.flatnonzero(self._height[:dip] >= _AS_HIGH * self._height[peak])
        if np.abs(top - peak).max() * self._ms > _SAME_MS:  # a plateau
            return Reason.NO_T_PEAK
        return self._start_ms + (peak + vertex(*self._height[peak - 1 : peak + 2])) * self._ms

    def _tangent_ends_ms(self, hump: int) -> Array:
        """Where the tangents to the steepest samples after a hump meet zero, the steepest first."""
        above_foot = np.logical_and.accumulate(self._height[hump:] > _FOOT * self._height[hump])
        limb = hump + np.flatnonzero(above_foot)
        limb = limb[np.argsort(-self._fall[limb])]
        steep = limb[self._fall[limb] >= _AS_STEEP * self._fall[limb[0]]]
        if self._fall[limb[0]] <= 0:
            return np.array([np.inf])
        return self._start_ms + (steep + self._height[steep] / self._fall[steep]) * self._ms

    @cached_property
    def tangent_end_ms(self) -> Answer:
        """Where the steepest tangent after the last hump meets zero."""
        if self.fault:
            return self.fault
        ends = self._tangent_ends_ms(self._humps(_STRICT)[-1])
        lenient_ends = self._tangent_ends_ms(self._humps(_LENIENT)[-1])
        if not -_EARLIEST_MS <= ends[0] - self._qt_ms <= _LATEST_MS:
            return Reason.UNCLEAR_T_END
        if abs(lenient_ends[0] - ends[0]) > _SAME_MS:
            return Reason.TWO_T_PEAKS
        return ends[0] if np.abs(ends - ends[0]).max() <= _SAME_MS else Reason.UNCLEAR_T_END


def lead_t_waves(traces: Traces) -> dict[str, TWave]:
    """The T wave of each lead that has all its samples."""
    if "t" not in traces.spans:
        return {}
    waves, slopes = (traces.smoothed("t", order)[traces.spans["t"]] for order in (0, 1))
    return {
        lead: TWave(traces, waves[:, [i]], slopes[:, [i]])
        for i, lead in enumerate(traces.leads)
        if not np.isnan(waves[:, i]).any()
    }


def tangent_qt(t_waves: dict[str, TWave]) -> Answer:
    """The preferred lead's tangent QT, held near the mean of all leads; or else that mean.

    A lead weighs by how far its T wave is from flat. So little changes as a lead drops out.
    """
    if not t_waves:
        return np.nan
    ends = {lead: wave.tangent_end_ms for lead, wave in t_waves.items()}
    known = {lead: end for lead, end in ends.items() if not isinstance(end, Reason)}
    if not known:
        return max(t_waves.values(), key=lambda wave: wave.above_flat).tangent_end_ms
    mean = np.average([*known.values()], weights=[t_waves[lead].above_flat for lead in known])
    preferred = next((lead for lead in _PREFERRED_LEADS if lead in t_waves), "")
    return np.clip(known.get(preferred, mean), mean - _FROM_MEAN_MS, mean + _FROM_MEAN_MS)


def t_wave_offsets(qrs_ms: float, qt_ms: float, fs: float) -> Array:
    """The samples that are fitted, counted from the QRS onset."""
    first = qrs_ms / 1000 + _AFTER_QRS_S
    last = max(qt_ms / 1000 + _AFTER_T_S, first + _SHORTEST_S)
    return np.arange(round(first * fs), round(last * fs))


def fit_t_waves(waves: Array, time: Array) -> tuple[dict[str, Array], Fit]:
    """The parameters of ``(waves, samples)`` as columns, and the fit that they come from."""
    fit = gofr(waves, time, BiGaussian(), functions=1)
    mu, a1, sigma1, a2, sigma2 = fit.parameters[:, 0].T
    columns = {
        "mu_ms": 1000 * mu, "sigma1_ms": 1000 * sigma1, "sigma2_ms": 1000 * sigma2,
        "a1_mv": a1, "a2_mv": a2, "sigma_ratio": sigma1 / sigma2,
        "mu_2sigma2_ms": 1000 * (mu + 2 * sigma2),
        "residual_mv": fit.residual, "explained": fit.explained,
    }  # fmt: skip
    return columns, fit
