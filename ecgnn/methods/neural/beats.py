"""From the network's all-lead output to beats. Positions are samples at 250 Hz."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnn._arrays import convolved, full, in_each_row, largest_between, put, surely
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_WAVES, QRS, P, T
from ecgnn.dsp.spans import NO_SPANS, overlap, without
from ecgnn.dsp.stats import first_and_last, runs, vertex
from ecgnn.methods.base import Beliefs, Marks
from ecgnn.methods.neural.decode import Spans, spans
from ecgnn.methods.neural.unreadable import unreadable_spans
from ecgnn.methods.neural.ventricular import BEAT, PACED, ventricular_rhythms
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

LONGEST_PR = round(0.52 * CONTEXT_FS)
LEAST_USABLE_SHARE = 0.3  # of the beats, for a lead to count as working
_USABLE = 0.5  # the rating from which a lead shows an ECG
_OFF_WINDOW = np.ones(31)  # steps, or 2 s
_LATEST_T = 0.4 * CONTEXT_FS  # from the end of a QRS to where the network starts its ST-T
_CLEAR_OF_UNREADABLE = 0.02 * CONTEXT_FS
_SPREAD_REACH = np.array([10, 10, 8, 8, 25])  # about each point, where its belief is summed
_CLASS_OF_POINT = 1 + np.array([P, P, QRS, QRS, T])
_IS_T_OFFSET = _CLASS_OF_POINT == 1 + T
_SPREAD_STEPS = np.arange(1 - _SPREAD_REACH.max(), _SPREAD_REACH.max() + 1)
_IN_SPREAD_REACH = np.abs(_SPREAD_STEPS - 0.5) < _SPREAD_REACH[:, None]
_QRS_SAMPLES = np.arange(64)
_NEIGHBOURS = np.array([-1, 0, 1])


class AllLeadOutput(NamedTuple):
    """Probabilities: ``(4, samples)``, ``(samples / 4)``, ``(steps)`` and ``(leads, steps)``.

    A step is `CONTEXT_STRIDE` samples. In `classes`, T covers the ST segment too. `ventricular`,
    if the network has it, is ``(VENTRICULAR, steps)``.
    """

    classes: Array
    unreadable: Array
    af: Array
    usable: Array
    ventricular: Array | None = None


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
    spread = (near * (1 - near) * _IN_SPREAD_REACH).sum(axis=2) * (1000 / CONTEXT_FS)
    return np.where(np.isnan(points), np.nan, spread)


def points_of_beats(p: Spans, qrs: Spans, t: Spans) -> tuple[Array, Array]:
    """Each QRS with its P and T as ``(beats, 5)`` points, and which P waves were conducted.

    A beat's T is the first after its QRS, and its P the last before it, if they are near enough.
    """
    beat_before = np.searchsorted(qrs.start, t.start) - 1
    since_qrs = t.start - np.concatenate([qrs.stop, [-np.inf]])[beat_before]
    is_first, _ = first_and_last(np.diff(beat_before) != 0, beat_before.shape[0])
    own = is_first & (since_qrs < _LATEST_T)

    beat_after = np.searchsorted(qrs.start, p.start)
    until_qrs = np.concatenate([qrs.start, [np.inf]])[beat_after] - p.start
    _, is_last = first_and_last(np.diff(beat_after) != 0, beat_after.shape[0])
    conducted = is_last & (until_qrs < LONGEST_PR)

    absent = full(np.nan, qrs.start.shape[0])
    p_onset = put(absent, beat_after[conducted], p.onset[conducted])
    p_offset = put(absent, beat_after[conducted], p.offset[conducted])
    t_offset = put(absent, beat_before[own], t.offset[own])
    return np.column_stack([p_onset, p_offset, qrs.onset, qrs.offset, t_offset]), conducted


def _leads_off(usable: Array) -> Array:
    """``(steps, leads)``: where a lead is mostly unusable for some seconds, and another is not."""
    mostly_usable = convolved(usable - _USABLE, _OFF_WINDOW).T > 0
    return ~mostly_usable & mostly_usable.any(axis=1)[:, None]


def find_beats(
    output: AllLeadOutput, signal: Array, level_ms: Sequence[float], missing: Array | None = None
) -> Marks:
    """The marks of a ``(samples, leads)`` signal, without each lead's own waves.

    `level_ms` is added to the five points. A lead is not judged by the beats that it is `missing`.
    """
    samples, waves = signal.shape[0], spans(output.classes[None])
    steps = ((waves.start + waves.stop) // (2 * CONTEXT_STRIDE))[waves.wave == QRS]
    unreadable, fibrillation = unreadable_spans(output.unreadable, samples), NO_SPANS
    origins = (full(np.nan, steps.shape[0]),) * 3
    if output.ventricular is not None:
        tachycardia, chaos = ventricular_rhythms(output.ventricular, steps)
        of_beats = output.ventricular[:, steps].astype(float)
        origins = of_beats[BEAT], of_beats[PACED], tachycardia[steps].astype(float)
        fibrillation = np.minimum(runs(chaos) * 1.0 * CONTEXT_STRIDE, samples)
        if not surely(unreadable.shape[0] == 0):
            unreadable = without(unreadable, runs(tachycardia | chaos) * 1.0 * CONTEXT_STRIDE)
    if not surely(unreadable.shape[0] == 0):
        # A wave that runs into an unreadable stretch seems to end there, but may not.
        near = unreadable + _CLEAR_OF_UNREADABLE * np.array([-1, 1])
        waves.onset, waves.offset = (
            np.where(overlap(near, at, at), np.nan, at) for at in (waves.onset, waves.offset)
        )
    p, qrs, t = (waves[np.flatnonzero(waves.wave == kind)] for kind in (P, QRS, T))
    points, conducted = points_of_beats(p, qrs, t)
    # In ventricular tachycardia the T wave runs into the next QRS, and has no end to measure.
    points = np.where((origins[-1] > 0)[:, None] & _IS_T_OFFSET, np.nan, points)
    beats = points.shape[0]
    # Too near the end, a P wave's QRS may be yet to come.
    blocked = ~conducted & (p.start < samples - LONGEST_PR) & (beats > 0)

    usable = output.usable[:, steps].T  # beat, lead
    shown = usable >= np.minimum(usable.max(axis=1), _USABLE)[:, None]
    held = beats if missing is None else np.maximum((~missing[qrs.start]).sum(axis=0), 1)
    failed = np.where(
        beats > 0,
        shown.sum(axis=0) < LEAST_USABLE_SHARE * held,
        output.usable.sum(axis=1) < _USABLE * output.usable.shape[1],
    )
    previous_qrs_end = np.concatenate([[0], qrs.stop])[:-1]
    p_from = np.maximum(qrs.start - LONGEST_PR, previous_qrs_end)
    beliefs = Beliefs(
        _spread_ms(output.classes, points),
        qrs.confidence.astype(float),
        largest_between(output.classes[1 + P], p_from, qrs.start).astype(float),
        output.af[steps].astype(float),
        *origins,
    )
    return Marks(
        NO_WAVES,
        r_peaks(signal, qrs.start, qrs.stop - qrs.start, shown),
        points + np.multiply(level_ms, CONTEXT_FS / 1000),
        failed,
        beliefs,
        unreadable,
        np.column_stack([p.start, p.stop])[blocked].astype(float),
        fibrillation,
        _leads_off(output.usable),
    )
