"""From the network's all-lead output to beats. Positions are samples at 250 Hz."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgnn._types import Array
from ecgnn._waves import P_OFF, P_ON, QRS, QRS_OFF, QRS_ON, T_OFF, P, T, Waves
from ecgnn.dsp.stats import runs, vertex
from ecgnn.methods.base import Beliefs, Marks
from ecgnn.methods.neural.decode import spans
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

UNREADABLE_STRIDE = 4  # samples to a step of the output `unreadable`
REFRACTORY = 0.17 * CONTEXT_FS
LONGEST_PR = 0.52 * CONTEXT_FS
LATEST_T = 0.4 * CONTEXT_FS  # from the end of a QRS to where the network starts its ST-T
CLEAR_OF_UNREADABLE = 0.02 * CONTEXT_FS
SHORTEST_UNREADABLE = 0.3 * CONTEXT_FS  # but for one at an end of the signal
UNREADABLE, SURELY_READABLE = 0.5, 0.008  # of the output `unreadable`
PAUSE_SIDE = round(1.6 * CONTEXT_FS)  # about a pause's middle, in which a QRS must lie
LONGEST_PAUSE = 8 * CONTEXT_FS
SLOPE_LAG, SILENT = 5, 0.3  # a pause's steepest slope is under this share of the QRS's
SPREAD_REACH = np.array([10, 10, 8, 8, 25])  # about each point, where its belief is summed
CLASS_OF_POINT = np.array([P, P, QRS, QRS, T])
_SPREAD_STEPS = np.arange(1 - SPREAD_REACH.max(), SPREAD_REACH.max() + 1)
_IN_SPREAD_REACH = np.abs(_SPREAD_STEPS - 0.5) < SPREAD_REACH[:, None]
LEAST_USABLE_SHARE = 0.3  # of the beats, for a lead to count as working
QRS_SAMPLES = np.arange(64)
_NO_WAVES = Waves.from_rows([])


class AllLeadOutput(NamedTuple):
    """Probabilities: ``(4, samples)``, ``(samples / 4)``, ``(steps)`` and ``(leads, steps)``.

    A step is `CONTEXT_STRIDE` samples. In `classes`, T covers the ST segment too.
    """

    classes: Array
    unreadable: Array
    af: Array
    usable: Array
    ventricular: Array | None = None


def _is_pause(signal: Array, start: int, stop: int) -> bool:
    """Whether a stretch is silent, but not held, beside the beats on both sides of it.

    The network scales the signal by its own size, so deep inside a pause it sees only noise.
    """
    if start < PAUSE_SIDE or stop > len(signal) - PAUSE_SIDE or stop - start > LONGEST_PAUSE:
        return False
    piece = signal[start - PAUSE_SIDE : stop + PAUSE_SIDE]
    slope = np.abs(piece[SLOPE_LAG:] - piece[:-SLOPE_LAG]).sum(axis=1)
    inside = slope[PAUSE_SIDE:-PAUSE_SIDE]
    beside = min(slope[:PAUSE_SIDE].max(), slope[-PAUSE_SIDE:].max())
    return bool(inside[len(inside) // 2] > 0 and inside.max() < SILENT * beside)


def unreadable_spans(probability: Array, signal: Array) -> Array:
    """``(stretches, 2)`` start and stop.

    Blips are dropped. What lies between the rest is readable if the network is sure of some of it.
    """
    flags, samples = probability > UNREADABLE, len(signal)
    if not flags.any():
        return np.empty((0, 2))
    for first, last in runs(flags).tolist():
        at_an_end = first == 0 or last == len(flags)
        if not at_an_end and (last - first) * UNREADABLE_STRIDE < SHORTEST_UNREADABLE:
            flags[first:last] = False
    for first, last in runs(~flags).tolist():
        flags[first:last] = probability[first:last].min() > SURELY_READABLE
    found = np.minimum(runs(flags) * UNREADABLE_STRIDE, samples).tolist()
    found = [span for span in found if span[0] < samples and not _is_pause(signal, *span)]
    return np.array(found, float).reshape(-1, 2)


def _not_too_close(start: Array, stop: Array) -> Array:
    """Of two QRS complexes within the refractory period, the longer is the beat."""
    close = start[1:] + stop[1:] - start[:-1] - stop[:-1] < 2 * REFRACTORY
    kept = np.ones(len(start), bool)
    if close.any():
        later_longer = np.diff(stop - start) > 0
        kept[:-1] = ~(close & later_longer)
        kept[1:] &= ~(close & ~later_longer)
    return kept


def r_peaks(signal: Array, start: Array, length: Array, shown: Array) -> Array:
    """Where each QRS is farthest from its onset level, over the ``(beats, leads)`` that show it."""
    cells = np.minimum(start.astype(np.intp)[:, None] + QRS_SAMPLES, len(signal) - 1)
    samples = signal.T.take(cells, axis=1)  # lead, beat, sample
    samples -= samples[..., :1].copy()
    samples *= shown.T[..., None] / (np.abs(samples).max() + 1e-30)
    energy = np.square(samples).sum(axis=0) * (length[:, None] > QRS_SAMPLES + 1)
    at = np.maximum(energy[:, :-1].argmax(axis=1), 1)
    around = energy[np.arange(len(at)), at + np.array([[-1], [0], [1]])]
    return start + at + vertex(*around)


def _spread_ms(classes: Array, points: Array) -> Array:
    """The sum of p (1 - p) about each point: 0 for a sharp step, and wide for a slow one."""
    samples = classes.shape[1]
    cells = np.fmax(points, 0).astype(np.intp)[..., None] + _SPREAD_STEPS
    cells = np.minimum(np.maximum(cells, 0), samples - 1) + samples * (1 + CLASS_OF_POINT[:, None])
    near = classes.take(cells)
    spread = (near * (1 - near) * _IN_SPREAD_REACH).sum(axis=2) * (1000 / CONTEXT_FS)
    return np.where(np.isnan(points), np.nan, spread)


def find_beats(output: AllLeadOutput, signal: Array, level_ms: Sequence[float]) -> Marks:
    """The marks of a ``(samples, leads)`` signal, without each lead's own waves.

    `level_ms` is added to the five points.
    """
    _, wave, start, stop, onset, offset, confidence = spans(output.classes[None])
    unreadable = unreadable_spans(output.unreadable, signal)
    if len(unreadable):
        # A wave that runs into an unreadable stretch seems to end there, but may not.
        edges = (unreadable + CLEAR_OF_UNREADABLE * np.array([-1, 1])).ravel()
        onset[np.searchsorted(edges, onset) % 2 == 1] = np.nan
        offset[np.searchsorted(edges, offset) % 2 == 1] = np.nan
    p_rows, qrs, t_rows = (np.flatnonzero(wave == kind) for kind in (P, QRS, T))
    qrs = qrs[_not_too_close(start[qrs], stop[qrs])]
    if not len(qrs):
        marks = Marks.nothing(signal.shape[1])
        marks.failed, marks.unreadable = output.usable.mean(axis=1) < 0.5, unreadable
        return marks

    first, last = start[qrs], stop[qrs]
    points = np.full((len(qrs), 5), np.nan)
    points[:, QRS_ON], points[:, QRS_OFF] = onset[qrs], offset[qrs]

    # A beat's T is the first after its QRS, and its P the last before it.
    before = np.searchsorted(first, start[t_rows]) - 1
    own = (before >= 0) & (start[t_rows] - last[before] < LATEST_T)
    own[1:] &= before[1:] != before[:-1]
    points[before[own], T_OFF] = offset[t_rows[own]]

    after = np.searchsorted(first, start[p_rows])
    conducted = np.append(first, np.inf)[after] - start[p_rows] < LONGEST_PR
    conducted[:-1] &= after[:-1] != after[1:]
    points[after[conducted], P_ON] = onset[p_rows[conducted]]
    points[after[conducted], P_OFF] = offset[p_rows[conducted]]
    blocked = p_rows[~conducted & (start[p_rows] < len(signal) - LONGEST_PR)]

    steps = (first + last) // (2 * CONTEXT_STRIDE)
    usable = output.usable[:, steps].T
    shown = usable >= np.minimum(usable.max(axis=1, keepdims=True), 0.5)
    from_here = np.maximum(first - int(LONGEST_PR), np.append(0, last[:-1]))
    pr_segments = np.array([from_here, first]).T.ravel()
    beliefs = Beliefs(
        _spread_ms(output.classes, points),
        confidence[qrs].astype(float),
        np.maximum.reduceat(output.classes[1 + P], pr_segments)[::2].astype(float),
        output.af[steps].astype(float),
    )
    return Marks(
        _NO_WAVES,
        r_peaks(signal, first, last - first, shown),
        points + np.multiply(level_ms, CONTEXT_FS / 1000),
        shown.sum(axis=0) < LEAST_USABLE_SHARE * len(qrs),
        beliefs,
        unreadable,
        np.array([start[blocked], stop[blocked]], float).T,
    )
