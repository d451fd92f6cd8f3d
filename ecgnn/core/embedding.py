"""A network's hidden features as one vector for a recording or a beat, and a head's answer to it.

The vector holds the mean and the SD over time of each feature: of the whole recording's, of the
RR intervals, and of each lead's. The leads fill ten blocks, whatever their number: their mean,
their maximum, and one for each of I, II and V1 to V6. A lead that is absent gets their mean.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecgnn.basics.leads import INDEPENDENT, STANDARD, standard_name
from ecgnn.basics.types import Array
from ecgnn.core import limits
from ecgnn.core.arrays import arange, as_float32, either, full, outputs_of, stacked
from ecgnn.core.spans import overlap
from ecgnn.core.tables import Extras, FeatureSums, Marks, Stretch
from ecgnn.runtime.model import CONTEXT_STRIDE

SLOTS = INDEPENDENT
RR_FEATURES = 2
_UNREADABLE_WEIGHT = 1e-3  # so that such signal counts only where there is no other
_USUAL_RR_S, _LONGEST_RR_S = 1.0, 3.0
_TINY = np.float32(1e-20)


def embedding_length(extras: Extras) -> int:
    assert extras.channels is not None
    of_recording, of_lead = extras.channels
    return 2 * (of_recording + RR_FEATURES + (2 + len(SLOTS)) * of_lead)


def _rr_features(r_peak: Array, at: Array, fs: float) -> Array:
    """``(2, steps)``: the RR interval about each step in seconds, and its change from the last."""

    def of_beats() -> Array:
        rr_s = np.minimum(np.diff(r_peak) / fs, _LONGEST_RR_S)
        change = np.abs(rr_s - np.concatenate([rr_s[:1], rr_s[:-1]]))
        return stacked(rr_s, change).take(np.searchsorted(r_peak, at) - 1, axis=1, mode="clip")

    def without_beats() -> Array:
        return full(1.0, 2, at.shape[0]) * np.array([[_USUAL_RR_S], [0]])

    return as_float32(either(r_peak.shape[0] > 1, of_beats, without_beats))


def _step_centres(marks: Marks) -> Array:
    assert marks.features is not None
    return (arange(marks.features.of_recording.shape[1]) + 0.5) * CONTEXT_STRIDE


def _summed(marks: Marks, stretch: Stretch, places: Array, weights: Array) -> FeatureSums:
    """A row for each of the `places`, which has a row of ``(rows, steps)`` `weights`."""
    features, at, weights = marks.features, _step_centres(marks), as_float32(weights)
    assert features is not None
    rows = np.concatenate([features.of_recording, _rr_features(marks.r_peak, at, stretch.fs)])
    shown = ~marks.leads_off_at(at) & features.counted  # step, lead
    shown = as_float32(shown | ((shown.sum(axis=1) == 0)[:, None] & features.counted))
    of_leads = features.of_leads * shown.T[:, None]
    of_leads = np.concatenate([of_leads, of_leads * of_leads], axis=1).reshape(-1, at.shape[0])
    return FeatureSums(
        at=places,
        steps=weights.sum(axis=1),
        of_recording=weights @ np.concatenate([rows, rows * rows]).T,
        lead_steps=weights @ shown,
        of_leads=weights @ of_leads.T,
    )


def chunk_sums(marks: Marks, stretch: Stretch) -> FeatureSums:
    """One row, over the readable steps of the chunk's own part."""
    at, (first, stop) = _step_centres(marks), stretch.chunk.own
    in_callers = stretch.to_caller(at)
    is_own = (in_callers >= first) & (in_callers < stop)
    weights = np.where(overlap(marks.unreadable, at, at), _UNREADABLE_WEIGHT, 1) * is_own
    return _summed(marks, stretch, stacked((first + stop) / 2), weights[None])


def beat_sums(marks: Marks, stretch: Stretch, r_peak: Array) -> FeatureSums:
    """A row for each beat, over the steps about it. `r_peak` counts in the caller's samples."""
    from_peak = _step_centres(marks) - marks.r_peak[:, None]
    before, after = (seconds * stretch.fs for seconds in limits.EMBEDDED_BEAT_S)
    steps_inside = np.minimum(from_peak + before, after - from_peak) / CONTEXT_STRIDE
    return _summed(marks, stretch, r_peak, np.clip(steps_inside + 0.5, 0, 1))


def whole_sums(sums: FeatureSums) -> FeatureSums:
    """The sum of all rows, as one."""
    return FeatureSums(*(column.sum(axis=0)[None] for column in vars(sums).values()))


def lead_slots(leads: Any, names: Sequence[str], order: Sequence[str] = ()) -> Array:
    """``(SLOTS, leads)``: which lead each of the `SLOTS` is.

    Leads without names are taken to be in a head's `order` or in that of `SLOTS`, if they are as
    many. Twelve or more are taken to begin with the standard twelve.
    """

    def places_in(listed: Sequence[str]) -> Array:
        return np.array([list(listed).index(x) if x in listed else -1 for x in SLOTS])

    places = places_in(names)
    if not any(map(standard_name, names)):
        places = np.where(leads >= len(STANDARD), places_in(STANDARD), places)
        for listed in (INDEPENDENT, order):
            places = np.where(leads == len(listed), places_in(listed), places)
    return places[:, None] == arange(leads)


def _mean_and_sd(sums: Array, steps: Array, features: int) -> Array:
    """From the sums of the `features`, and then of their squares, along the last axis."""
    moments = sums / (steps[..., None] + _TINY)
    mean = moments[..., :features]
    sd = np.sqrt(np.maximum(moments[..., features:] - mean * mean, 0))
    return np.concatenate([mean, sd], axis=sums.ndim - 1)


def embeddings(sums: FeatureSums, names: Sequence[str], extras: Extras) -> tuple[Array, Array]:
    """Each row's vector, which is NaN if no lead has a signal, and the set of leads that it had.

    Such a set is a 0 or 1 for each of the `SLOTS` and, unless all are 1, the number of other leads.
    """
    assert extras.channels is not None
    rows, leads, of_lead = sums.steps.shape[0], sums.lead_steps.shape[1], extras.channels[1]
    whole = _mean_and_sd(sums.of_recording, sums.steps, extras.channels[0] + RR_FEATURES)
    each = _mean_and_sd(sums.of_leads.reshape(rows, leads, 2 * of_lead), sums.lead_steps, of_lead)
    present = as_float32(sums.lead_steps > limits.EMBEDDED_LEAD_SHARE * sums.steps[:, None])
    slots = as_float32(lead_slots(leads, names, extras.head.order if extras.head else ()))
    count, in_slots = present.sum(axis=1), present @ slots.T
    mean = present[:, None] @ each / np.maximum(count, 1)[:, None, None]
    largest = np.where(present[..., None] > 0, each, -np.inf).max(axis=1)[:, None]
    named = np.where(in_slots[..., None] > 0, slots @ each, mean)
    blocks = np.concatenate([mean, largest, named], axis=1)
    vectors = np.concatenate([whole, blocks.reshape(rows, 2 * (2 + len(SLOTS)) * of_lead)], axis=1)
    filled = in_slots.sum(axis=1)
    others = (count - filled) * (filled < len(SLOTS))
    lead_sets = np.concatenate([in_slots, others[:, None]], axis=1)
    return as_float32(np.where(count[:, None] > 0, vectors, np.nan)), lead_sets


def embed_and_predict(
    sums: FeatureSums, names: Sequence[str], extras: Extras
) -> tuple[Array | None, Array | None]:
    """A recording's vector, and the head's outputs. Those are NaN for leads new to it."""
    if extras.channels is None:
        return None, None
    vector, lead_set = embeddings(whole_sums(sums), names, extras)
    if extras.head is None:
        return vector[0], None
    outputs = outputs_of(extras.head.model, vector)[0][0].astype(float)
    is_known = (lead_set == extras.head.lead_sets).all(axis=1).any()
    return vector[0], np.where(is_known, outputs, np.nan)
