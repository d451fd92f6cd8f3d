"""``method="template"``: templates slid along the spatial velocity, or each lead for T end."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_OFF, P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF
from ecgnn.dsp.chain import CHAIN_FS, RepresentativeBeat
from ecgnn.dsp.smoothing import smooth
from ecgnn.dsp.velocity import spatial_velocity
from ecgnn.fitters.templates import change_point_template, latest_without_outliers, template_errors
from ecgnn.methods.classical._common import ClassicalMethod
from ecgnn.methods.classical.threshold import P_LAG, QRS_LAG, provisional_points
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import constants_identity, load_constants

HALF, LONGEST_HALF = 10, 15
STRIDES = (1, 1, 1, 1, 3)  # 21 adjacent samples show too little of a T wave's slow end
_SEARCH = (15, 15, 10, 10, 20)  # samples to each side of the provisional point
_OUTWARD = (-1, 1, -1, 1, 1)
_VISIBLE_T = 0.25  # of the tallest lead's T wave


@dataclass
class Trace:
    """What a template slides along, and the variables that individualise it."""

    values: Array
    variables: dict[str, float]


def traces(beat: RepresentativeBeat, provisional: Array, point: int) -> list[Trace]:
    """The spatial velocity or, for T end, each lead with a T wave.

    Amplitudes are relative to the QRS, so the constants hold for any gain and set of leads.
    """
    signal = smooth(beat.signal) * (100 / beat.amplitude)
    begin, end = (P_ON, P_OFF) if point <= P_OFF else (QRS_ON, max(point, QRS_OFF))
    first, last = int(provisional[begin]), int(provisional[end])
    shared = {"duration": float(last - first), "heart_rate": 60 * CHAIN_FS / beat.rr_before}
    if point != T_OFF:
        velocity = spatial_velocity(signal, P_LAG if point <= P_OFF else QRS_LAG)
        return [Trace(velocity, {"size": float(velocity[first : last + 1].max()), **shared})]
    # The last part of the wave, so that a biphasic T counts by its second phase.
    tail = signal[max(last - 55, int(provisional[QRS_OFF])) : last + 1] * signal.shape[1]
    sizes = tail[np.abs(tail).argmax(axis=0), np.arange(tail.shape[1])]
    visible = np.flatnonzero(np.abs(sizes) >= _VISIBLE_T * np.abs(sizes).max())
    return [
        Trace(
            signal[:, i] * signal.shape[1] * np.sign(sizes[i]),
            {"size": abs(float(sizes[i])), **shared},
        )
        for i in visible
    ]


def _template(fitted: Mapping[str, Any], trace: Trace, variant: str) -> Array:
    if variant == "global":
        return np.array(fitted["global"])
    if variant == "individual":
        known = {"intercept": 1.0, **trace.variables}
        lines = [sum(c * known[name] for name, c in terms.items()) for terms in fitted["lines"]]
        return change_point_template(np.array(lines), HALF)
    # Section 7.3: the template grows with the wave, in height and in its number of points.
    size = trace.variables["size"]
    half = int(np.clip(round(HALF * (size / fitted["usual_size"]) ** 0.5), 6, LONGEST_HALF))
    return size * np.array(fitted["shape"])[LONGEST_HALF - half : LONGEST_HALF + half + 1]


def match_point(
    beat: RepresentativeBeat,
    provisional: Array,
    point: int,
    fitted: Mapping[str, Any],
    variant: str,
) -> float:
    """Where the template fits best, before the fitted shift."""
    found, centre = [], int(provisional[point])
    for trace in traces(beat, provisional, point):
        errors = template_errors(trace.values, _template(fitted, trace, variant), STRIDES[point])
        start = max(centre - _SEARCH[point], 0)
        best = start + int(errors[start : centre + _SEARCH[point] + 1].argmin())
        # Section 7.3 again: no fixed end to the search, which goes on while the fit improves.
        step = _OUTWARD[point]
        while (
            variant == "scaled"
            and 0 < best < len(errors) - 1
            and errors[best + step] < errors[best]
        ):
            best += step
        found.append(best)
    return latest_without_outliers(np.array(found))


class Template(ClassicalMethod):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._variant = options.variant or "individual"
        self._fitted = load_constants("template", options.model)
        self.identity = constants_identity(self._fitted)

    def locate(self, beat: RepresentativeBeat) -> Array:
        provisional = provisional_points(beat)
        points = provisional.copy()
        for i in np.flatnonzero(~np.isnan(provisional)).tolist():
            fitted = self._fitted[POINTS[i]]
            best = match_point(beat, provisional, i, fitted, self._variant)
            points[i] = best + fitted["shift"][self._variant]
        return points
