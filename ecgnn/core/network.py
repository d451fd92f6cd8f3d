"""From a network's probabilities to marks. Positions are samples at 250 Hz."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.leads import LIMB_FROM_I_II, STANDARD
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_WAVES, QRS, P, T, Table
from ecgnn.core import limits
from ecgnn.core.arrays import (
    arange,
    as_float32,
    convolved,
    count,
    either,
    full,
    in_each_row,
    largest_between,
    lookup,
    outputs_of,
    places,
    put,
    stacked,
    surely,
)
from ecgnn.core.cleaning import touched_leads
from ecgnn.core.spans import (
    NO_SPANS,
    covered,
    first_and_last,
    overlap,
    runs,
    runs_in_rows,
    widened,
    without,
)
from ecgnn.core.stats import vertex
from ecgnn.core.tables import NEVER_OFF, Beliefs, Features, Marks
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, FEATURE_OUTPUTS, VENTRICULAR, Model

RHYTHM, FIBRILLATION, BEAT, PACED = range(len(VENTRICULAR))
_STEPS_PER_S = CONTEXT_FS / CONTEXT_STRIDE
_UNREADABLE_STRIDE = 4  # samples to a value of the output `unreadable`
_TWO_SECONDS = np.full(31, 1 / 31)  # a mean over steps
_NO_PROBABILITIES = np.empty((0, 4, 0), np.float32)
_FROM_I_AND_II = np.array([LIMB_FROM_I_II[name] for name in STANDARD[2:6]], np.float32)
_PROBE_STRIDE = 8  # samples between those at which the limb leads are compared

_NEAR = 3  # a wave's confidence is the probability of a boundary within this many samples
_ABOUT_BOUNDARY = np.arange(-_NEAR - 1, _NEAR + 1)
_INWARD = np.array([_ABOUT_BOUNDARY, -_ABOUT_BOUNDARY])[:, None]  # at an onset and an offset
_RISE = np.array([-0.5, -0.5, 0, 0, 0, 0, 0.5, 0.5], np.float32)  # over `_ABOUT_BOUNDARY`
_CLASS_OF_POINT = 1 + np.array([P, P, QRS, QRS, T])
_IS_T_OFFSET = _CLASS_OF_POINT == 1 + T
_SPREAD_REACH = np.array([10, 10, 8, 8, 25])  # about each point, where its belief is summed
_SPREAD_STEPS = np.arange(1 - _SPREAD_REACH.max(), _SPREAD_REACH.max() + 1)
_IN_SPREAD_REACH = np.abs(_SPREAD_STEPS - 0.5) < _SPREAD_REACH[:, None]
_MS_IN_SPREAD_REACH = _IN_SPREAD_REACH * np.float32(1000 / CONTEXT_FS)
_QRS_SAMPLES = np.arange(64)
_NEIGHBOURS = np.array([-1, 0, 1])


OutputsFor = Callable[[Array, Array], dict[str, Array]]  # as `network_outputs` of one network


class AllLeadOutput(NamedTuple):
    """A network's probabilities for all leads together. A step is `CONTEXT_STRIDE` samples.

    They have the names of its outputs. One that it lacks is None.
    """

    all_lead: Array  # ``(4, samples)``: none, P, QRS, and T with the ST segment
    unreadable: Array | None = None  # ``(samples / 4)``
    af: Array | None = None  # ``(steps)``
    usable: Array | None = None  # ``(leads, steps)``
    ventricular: Array | None = None  # ``(VENTRICULAR, steps)``


@dataclass(frozen=True)
class Spans(Table):
    """Where each class is over 0.5: whole samples from `start` up to `stop`, and exact ends."""

    lead: Array
    wave: Array
    start: Array
    stop: Array
    onset: Array
    offset: Array
    confidence: Array


def _runs_of_classes(probabilities: Array) -> tuple[Array, Array, Array, Array]:
    """The lead, wave, first sample and stop of each run in which a class is over 0.5."""
    samples = probabilities.shape[2]
    row, start, stop = runs_in_rows((probabilities[:, 1:] > 0.5).reshape(-1, samples))
    wave = row % 3
    short_dip = start[1:] - stop[:-1] <= lookup(limits.BRIDGED_DIP_SAMPLES, wave[1:])
    bridged = short_dip & (row[1:] == row[:-1])
    if not surely(count(bridged) == 0):
        # At a high rate, all that lies between two T waves is a QRS, which is no dip to bridge.
        qrs_at_dip = (row[1:] // 3 * 4 + 1 + QRS) * samples + (stop[:-1] + start[1:]) // 2
        apart = ~bridged | (probabilities.ravel().take(qrs_at_dip) > 0.5)
        is_first, is_last = first_and_last(apart, row.shape[0])
        row, wave, start, stop = row[is_first], wave[is_first], start[is_first], stop[is_last]
    long = stop - start >= lookup(limits.SHORTEST_WAVE_SAMPLES, wave)
    return row[long] // 3, wave[long], start[long], stop[long]


def spans(probabilities: Array) -> Spans:
    """The waves in ``(leads, 4, samples)`` probabilities, in order of lead, class and time.

    A boundary lies where its class crosses 0.5, between samples. That is the median of the
    network's belief about the boundary, so it has the least expected absolute error.
    """
    samples = probabilities.shape[2]
    lead, wave, start, stop = _runs_of_classes(probabilities)
    # ``(2, waves, samples)``: about the onset and the offset, from outside the wave to inside it.
    about = stacked(start, stop - 1)[..., None] + _INWARD
    early, late = start < limits.EDGE_SAMPLES, stop > samples - limits.EDGE_SAMPLES
    row_start = ((lead * 4 + wave + 1) * samples)[:, None]
    near = probabilities.ravel().take(row_start + np.minimum(np.maximum(about, 0), samples - 1))
    outside, inside = near[..., _NEAR], near[..., _NEAR + 1]
    beyond = np.minimum((inside - 0.5) / np.maximum(inside - outside, 1e-6), 1)
    rise = np.maximum(near @ _RISE, 0)
    onset, offset, confidence = start - beyond[0], stop - 1 + beyond[1], (rise[0] + rise[1]) / 2
    if not surely(count(early | late) == 0):
        onset, offset = np.where(early, np.nan, onset), np.where(late, np.nan, offset)
        confidence = np.where(early, rise[1], np.where(late, rise[0], confidence))
    return Spans(lead, wave, start, stop, onset, offset, confidence)


def unreadable_spans(doubt: Array, samples: int) -> Array:
    """The stretches that cannot be measured. Where the network gives NaN, nothing can be read."""
    doubt = np.fmin(doubt, 1)
    is_doubted = doubt > limits.UNREADABLE_BELIEF

    def without_blips() -> Array:
        steps, doubted = doubt.shape[0], runs(is_doubted)
        first, last = doubted[:, 0], doubted[:, 1]
        at_an_end = (first == 0) | (last == steps)
        # The steps run on past the signal's end.
        length = np.minimum(last * _UNREADABLE_STRIDE, samples) - first * _UNREADABLE_STRIDE
        shortest_s = np.where(
            at_an_end, limits.SHORTEST_UNREADABLE_AT_END_S, limits.SHORTEST_UNREADABLE_S
        )
        doubted = doubted[length >= shortest_s * CONTEXT_FS]
        if surely(doubted.shape[0] == 0) and doubt.min() <= limits.SURELY_READABLE_BELIEF:
            return NO_SPANS
        between = runs(~covered(doubted, steps))
        least_doubt = -largest_between(-doubt, between[:, 0], between[:, 1])
        readable = covered(between[least_doubt <= limits.SURELY_READABLE_BELIEF], steps)
        found = np.minimum(runs(~readable) * _UNREADABLE_STRIDE, samples)
        return found[found[:, 0] < samples].astype(float)

    return either(count(is_doubted) > 0, without_blips, lambda: NO_SPANS)


def _lasting(flags: Array, seconds: float) -> Array:
    """`flags` without the breaks, and then without the runs, that are shorter than this."""
    steps, breaks = flags.shape[0], runs(~flags)
    inner = (breaks[:, 0] > 0) & (breaks[:, 1] < steps)
    short = breaks[:, 1] - breaks[:, 0] < seconds * _STEPS_PER_S
    joined = runs(flags | covered(breaks[inner & short], steps))
    return covered(joined[joined[:, 1] - joined[:, 0] >= seconds * _STEPS_PER_S], steps)


def _lacks_beats(beat_steps: Array) -> Array:
    """Whether each wait for a beat, and the one after the last, is too long for a rhythm.

    A slow rhythm keeps its pace. So a wait is too long only beside a clearly shorter one, or if it
    is as long as a pause.
    """
    rr_s = np.diff(np.concatenate([[-np.inf], beat_steps, [np.inf]])) / _STEPS_PER_S
    padded = np.concatenate([[np.inf], rr_s, [np.inf]])
    steady_rr_s = limits.STEADY_RR_TIMES * np.minimum(padded[:-2], padded[2:])
    return rr_s > np.clip(steady_rr_s, limits.SLOWEST_VENTRICULAR_RR_S, limits.PAUSE_S)


def ventricular_rhythms(output: Array, beat_steps: Array) -> tuple[Array, Array]:
    """Which steps lie in tachycardia, and which in flutter or fibrillation."""
    steps, is_sure = output.shape[1], output[RHYTHM] > limits.SURE_VENTRICULAR_BELIEF

    def rhythms() -> tuple[Array, Array]:
        likely = runs(output[RHYTHM] > limits.LIKELY_VENTRICULAR_BELIEF)
        sure_before = np.cumsum(np.concatenate([[False], is_sure]))
        once_sure = likely[sure_before[likely[:, 1]] > sure_before[likely[:, 0]]]
        inside = _lasting(covered(once_sure, steps), limits.SHORTEST_VENTRICULAR_S)

        beatless = _lacks_beats(beat_steps)[np.searchsorted(beat_steps, arange(steps))]
        chaotic = convolved((output[FIBRILLATION] - 0.5)[None] * inside, _TWO_SECONDS)[0] > 0
        fibrillation = _lasting(inside & (beatless | chaotic), limits.SHORTEST_FIBRILLATION_S)
        return inside & ~fibrillation, inside & fibrillation

    return either(count(is_sure) > 0, rhythms, lambda: (is_sure, is_sure))  # which is all false


def r_peaks(signal: Array, start: Array, length: Array, shown: Array) -> Array:
    """Where each QRS is farthest from its onset level, over the ``(beats, leads)`` that show it."""
    cells = start.astype(int)[:, None] + _QRS_SAMPLES
    samples = signal.T.take(cells, axis=1, mode="clip")  # lead, beat, sample
    samples = samples - samples[..., :1]
    samples *= (shown.T / (np.abs(samples).max(initial=0) + 1e-30))[..., None]
    energy = np.square(samples).sum(axis=0) * (length[:, None] > _QRS_SAMPLES + 1)
    at = np.maximum(energy[:, :-1].argmax(axis=1), 1)
    around = in_each_row(energy, at[:, None] + _NEIGHBOURS)
    return start + at + vertex(around[:, 0], around[:, 1], around[:, 2])


def _spread_ms(classes: Array, points: Array) -> Array:
    """The sum of p (1 - p) about each point: 0 for a sharp step, and wide for a slow one."""
    samples = classes.shape[1]
    cells = np.fmax(points, 0).astype(int)[..., None] + _SPREAD_STEPS
    cells = np.minimum(np.maximum(cells, 0), samples - 1) + samples * _CLASS_OF_POINT[:, None]
    near = classes.ravel().take(cells)
    spread = np.vecdot(near * (1 - near), _MS_IN_SPREAD_REACH)
    return np.where(np.isnan(points), np.nan, spread)


def points_of_beats(p: Spans, qrs: Spans, t: Spans) -> tuple[Array, Array]:
    """Each QRS with its P and T as ``(beats, 5)`` points, and which P waves were conducted.

    A beat's T is the first after its QRS, and its P the last before it, if they are near enough.
    """
    beat_before = qrs.start.searchsorted(t.start) - 1
    since_qrs = t.start - np.concatenate([qrs.stop, [-np.inf]])[beat_before]
    is_first, _ = first_and_last(beat_before[1:] != beat_before[:-1], beat_before.shape[0])
    own = is_first & (since_qrs < limits.LATEST_T_S * CONTEXT_FS)

    beat_after = qrs.start.searchsorted(p.start)
    until_qrs = np.concatenate([qrs.start, [np.inf]])[beat_after] - p.start
    _, is_last = first_and_last(beat_after[1:] != beat_after[:-1], beat_after.shape[0])
    conducted = is_last & (until_qrs < limits.LONGEST_PR_S * CONTEXT_FS)

    absent = full(np.nan, qrs.start.shape[0])
    p_onset = put(absent, beat_after[conducted], p.onset[conducted])
    p_offset = put(absent, beat_after[conducted], p.offset[conducted])
    t_offset = put(absent, beat_before[own], t.offset[own])
    return stacked(p_onset, p_offset, qrs.onset, qrs.offset, t_offset).T, conducted


def _clear_of(unreadable: Array, waves: Spans) -> Spans:
    """Without the ends that touch an unreadable stretch."""
    if surely(unreadable.shape[0] == 0):
        return waves
    near = widened(unreadable, limits.CLEAR_OF_UNREADABLE_S * CONTEXT_FS)
    onset, offset = (np.where(overlap(near, x, x), np.nan, x) for x in (waves.onset, waves.offset))
    return replace(waves, onset=onset, offset=offset)


def _working_leads(
    usable: Array, qrs: Spans, steps: Array, missing: Array | None
) -> tuple[Array, Array, Array]:
    """Which ``(beats, leads)`` show the QRS, which leads failed, and where each is `Marks.off`."""
    beats, at_beats = steps.shape[0], usable.take(steps, axis=1).T
    if surely(count(usable > limits.USABLE_RATING) == usable.shape[0] * usable.shape[1]):
        return at_beats > 0, usable[:, 0] < 0, NEVER_OFF
    # If no lead reaches the rating, the best one shows the beat.
    shown = at_beats >= np.minimum(at_beats.max(axis=1), limits.USABLE_RATING)[:, None]
    # A lead is not judged by the beats that it is missing.
    recorded = (
        beats
        if missing is None
        else np.maximum(beats - touched_leads(missing, qrs.start, qrs.start).sum(axis=0), 1)
    )
    failed = np.where(
        beats > 0,
        shown.sum(axis=0) < limits.USABLE_SHARE * recorded,
        usable.sum(axis=1) < limits.USABLE_RATING * usable.shape[1],
    )
    window = np.ones(round(limits.OFF_WINDOW_S * _STEPS_PER_S) | 1)
    mostly_usable: Any = convolved(usable - limits.USABLE_RATING, window).T > 0
    return shown, failed, ~mostly_usable & mostly_usable.any(axis=1)[:, None]


def all_lead_marks(
    output: AllLeadOutput, signal: Array, level_ms: Sequence[float], missing: Array | None = None
) -> Marks:
    """The marks of a ``(samples, leads)`` signal. `level_ms` is added to the five points."""
    samples, waves = signal.shape[0], spans(output.all_lead[None])
    first_qrs, first_t = count(waves.wave < QRS), count(waves.wave < T)
    steps = (waves.start + waves.stop)[first_qrs:first_t] // (2 * CONTEXT_STRIDE)  # of the beats
    unreadable = fibrillation = NO_SPANS
    if output.unreadable is not None:
        unreadable = unreadable_spans(output.unreadable, samples)
    if output.ventricular is None:
        ventricular = paced = in_tachycardia = full(np.nan, steps.shape[0])
    else:
        tachycardia, chaos = ventricular_rhythms(output.ventricular, steps)
        at_beats = output.ventricular.take(steps, axis=1).astype(float)
        ventricular, paced = at_beats[BEAT], at_beats[PACED]
        in_tachycardia = tachycardia[steps].astype(float)
        if not surely(count(tachycardia | chaos) == 0):
            fibrillation = np.minimum(runs(chaos) * 1.0 * CONTEXT_STRIDE, samples)
            unreadable = without(unreadable, runs(tachycardia | chaos) * 1.0 * CONTEXT_STRIDE)

    waves = _clear_of(unreadable, waves)
    p, qrs, t = waves[:first_qrs], waves[first_qrs:first_t], waves[first_t:]
    points, conducted = points_of_beats(p, qrs, t)
    # In ventricular tachycardia the T wave runs into the next QRS, and has no end to measure.
    if not surely(count(in_tachycardia > 0) == 0):
        points = np.where((in_tachycardia > 0)[:, None] & _IS_T_OFFSET, np.nan, points)
    longest_pr = round(limits.LONGEST_PR_S * CONTEXT_FS)
    # Too near the end, a P wave's QRS may be yet to come.
    blocked = ~conducted & (p.start < (samples - longest_pr) * (steps.shape[0] > 0))

    previous_qrs_end = np.concatenate([[0], qrs.stop])[:-1]
    earliest_p = np.maximum(qrs.start - longest_pr, previous_qrs_end)
    beliefs = Beliefs(
        _spread_ms(output.all_lead, points),
        qrs.confidence.astype(float),
        largest_between(output.all_lead[1 + P], earliest_p, qrs.start).astype(float),
        full(np.nan, steps.shape[0]) if output.af is None else output.af[steps].astype(float),
        ventricular,
        paced,
        in_tachycardia,
    )
    usable = output.usable
    if usable is None:
        usable = full(np.float32(1), signal.shape[1], samples // CONTEXT_STRIDE + 1)
    shown, failed, off = _working_leads(usable, qrs, steps, missing)
    return Marks(
        NO_WAVES,
        r_peaks(signal, qrs.start, qrs.stop - qrs.start, shown),
        points + np.array([ms * (CONTEXT_FS / 1000) for ms in level_ms]),
        failed,
        beliefs,
        unreadable,
        stacked(p.start, p.stop).T[blocked].astype(float),
        fibrillation,
        off=off,
    )


@lru_cache(maxsize=64)
def _limb_rows(leads: tuple[str, ...]) -> Array:
    named = set(STANDARD[:6]) <= set(leads)
    return np.array([leads.index(name) for name in STANDARD[:6]]) if named else np.arange(6)


def derived_leads(traces: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """Which leads are in fact sums of I and II, as named, and which leads are those two.

    Leads without names are taken to be in the usual order.
    """
    leads, rows = traces.shape[0], _limb_rows(tuple(names))
    if surely(leads < limits.DERIVED_FEWEST_LEADS):
        return np.zeros(leads, bool), np.zeros(leads, bool)
    probes = traces[:, ::_PROBE_STRIDE].take(rows, axis=0, mode="clip").astype(float)
    slopes = probes[:, 1:] - probes[:, :-1]
    others, error = slopes[2:].ravel(), (slopes[2:] - _FROM_I_AND_II @ slopes[:2]).ravel()
    are_sums = error @ error < limits.DERIVED_UNEXPLAINED_SHARE * (others @ others)
    is_row = (rows[:, None] == arange(leads)) & (are_sums & (leads >= limits.DERIVED_FEWEST_LEADS))
    return is_row[2] | is_row[3] | is_row[4] | is_row[5], is_row[0] | is_row[1]


def network_outputs(network: Model, traces: Array, derived: Array) -> dict[str, Array]:
    """By their names. Only `probabilities` has rows for the `derived` leads."""
    in_trunk, with_each_lead = places(~derived), "probabilities" in network._output_names
    inputs = (traces, as_float32(~derived)) if with_each_lead else (traces.take(in_trunk, axis=0),)
    outputs = dict(zip(network._output_names, outputs_of(network, *inputs), strict=True))
    for name in outputs.keys() & {"usable", "lead_features"} if with_each_lead else ():
        outputs[name] = outputs[name].take(in_trunk, axis=0)
    return outputs


def network_marks(
    outputs_for: OutputsFor,
    signal: Array,
    leads: Sequence[str],
    missing: Array | None,
    level_ms: Sequence[float],
    every_lead: bool,
) -> tuple[Marks, Array]:
    """A network's all-lead marks, and each lead's ``(leads, 4, samples)`` probabilities.

    Unless it reads `every_lead`, the all-lead marks come from those that are not derived.
    """
    traces = as_float32(signal.T)
    if every_lead:
        derived = sources = full(False, traces.shape[0])
    else:
        derived, sources = derived_leads(traces, leads)
    in_trunk = places(~derived)
    pooled, outputs = traces.take(in_trunk, axis=0), outputs_for(traces, derived)
    probabilities = outputs.pop("probabilities", _NO_PROBABILITIES)
    hidden = [outputs.pop(name) for name in FEATURE_OUTPUTS if name in outputs]
    gaps = None if missing is None else missing.T[in_trunk].T
    marks = all_lead_marks(AllLeadOutput(**outputs), pooled.T, level_ms, gaps)
    if hidden:
        features = Features(hidden[0], hidden[1], in_trunk >= 0)
        marks = replace(marks, features=features.for_leads(np.cumsum(~derived) - 1, ~derived))
    if surely(count(marks.failed) + count(marks.off) == 0):
        return replace(marks, failed=np.zeros(len(derived), bool), off=NEVER_OFF), probabilities

    def for_every_lead(flags: Array) -> Array:
        """Of ``(rows, leads in the trunk)``. A derived lead is out where both its sources are."""
        flags = flags.take(np.cumsum(~derived) - 1, axis=1, mode="clip")
        return np.where(derived, (flags | ~sources).all(axis=1)[:, None], flags)

    failed, off = for_every_lead(marks.failed[None])[0], for_every_lead(marks.off)
    return replace(marks, failed=failed, off=off), probabilities
