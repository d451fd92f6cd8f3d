"""How far a network's beats are to be trusted, by the limits that travel with the network."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.measure.beat_classes import is_ectopic
from ecgnn.measure.ranks import mean, median

# With too much doubt, the beats may be noise, and nothing is measured from them.
NO_DOUBT, SOME_DOUBT, TOO_MUCH_DOUBT = range(3)
_UNLIKE_COST = 0.25  # of trust, if no beat were dominant
_FEW_DOUBTFUL_BEATS = 4  # noise throws up fewer dominant beats than this that seem half real
_LOW_CONFIDENCE = 0.65  # for a model that brings no limit of its own


def trust(columns: Mapping[str, Array]) -> Any:
    """The mean confidence in the QRS boundaries, and less where the beats are unlike each other.

    Ectopic beats do not count as unlike. Artefacts that pass for beats do. The
    blurred beats of a ventricular tachycardia count only where the intervals come from them.
    """
    confidence, dominant, in_vt = columns["qrs_confidence"], columns["dominant"], columns["in_vt"]
    judged = ~(in_vt & (dominant & ~in_vt).any())
    alike = dominant | is_ectopic(columns["beat_class"])
    return mean(confidence[judged & ~np.isnan(confidence)]) - _UNLIKE_COST * mean(~alike[judged])


def judge(columns: Mapping[str, Array], thresholds: Mapping[str, Any]) -> Any:
    """The degree of doubt. Only a model with a ``no_intervals`` limit is ever doubted too much."""
    value, dominant = trust(columns), columns["dominant"]
    doubtful = value < thresholds.get("low_confidence", _LOW_CONFIDENCE)
    if "no_intervals" not in thresholds:
        return doubtful * SOME_DOUBT
    may_be_noise = (value < thresholds["no_intervals"]) | (dominant.sum() < _FEW_DOUBTFUL_BEATS)
    return doubtful * np.where(may_be_noise, TOO_MUCH_DOUBT, SOME_DOUBT)


def beats_are_real(qrs_confidence: Array, thresholds: Mapping[str, Any]) -> Any:
    """Whether there are enough beats, and sure enough ones, whatever their shapes."""
    known = qrs_confidence[~np.isnan(qrs_confidence)]
    return (known.shape[0] >= _FEW_DOUBTFUL_BEATS) & (
        mean(known) >= thresholds.get("no_intervals", 0)
    )


def p_waves_assumed(p_confidence: Array, thresholds: Mapping[str, Any]) -> Any:
    """Whether the P waves behind a PR are those that a network expects more than sees.

    In a steady rhythm with no P waves it may mark them all the same, but it is then far from sure.
    """
    return median(p_confidence) < thresholds.get("sure_p", 0)
