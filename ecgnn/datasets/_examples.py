"""Labelled recordings in the form that training crops are drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgnn.basics.leads import INDEPENDENT, STANDARD
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.resampling import resample
from ecgnn.datasets._all_lead import shifted, voted, with_st_segments
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._findings import labelled_findings
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, NO, UNKNOWN, YES, cells, label_mask
from ecgnn.evaluation.references import NO_SHIFT
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.runtime.model import CONTEXT_FS

# Twice the network's rate, so that linear interpolation between samples loses little.
STORE_FS = 2 * CONTEXT_FS
_MARGIN_S = 5  # of signal that is kept about the labels
_ARTEFACT_EDGE_S = 0.15


@dataclass
class Example:
    """A recording at `STORE_FS`.

    `signal` is ``(leads, samples)``; `mask` has a further, last row for all leads. `usable` and
    `findings` are as in a `Crop`, for all leads alike. Crops are centred on `labelled` positions.
    """

    signal: Array
    mask: Array
    usable: Array
    findings: Array
    labelled: Array
    leads: Sequence[str]
    measured: Array | None = None  # which of the five points are the ends of a table's intervals

    def sample(self, leads: Array, positions: Array) -> Crop:
        """Some leads at rising, fractional positions. Beyond the end, the last value is held."""
        length, at = len(self.usable), positions.astype(np.intp)
        usable = self.usable.take(at, mode="clip")
        findings = self.findings.take(at, axis=1, mode="clip")
        if positions[-1] > length - 1.001:
            usable[at >= length] = NO
            positions = np.minimum(positions, length - 1.001)
        signal, mask = self.signal, self.mask
        if len(signal) > 1:
            span = slice(int(positions[0]), int(positions[-1]) + 2)
            signal, mask = signal[leads, span], mask[[*leads.tolist(), -1], span]
            positions = positions - span.start
        signal, mask = sampled(signal, mask, positions)
        return Crop(signal, mask, usable[None].repeat(len(leads), axis=0), findings)

    @cached_property
    def independent(self) -> Array:
        return independent_leads(self.leads)


def independent_leads(names: Sequence[str]) -> Array:
    """The leads that are not sums of others."""
    twelve = set(STANDARD) <= set(names)
    return np.array([not twelve or x in INDEPENDENT or x not in STANDARD for x in names])


def sampled(signal: Array, mask: Array, at: Array) -> tuple[Array, Array]:
    """A signal and its mask at fractional positions, which lie before the last sample."""
    cell = at.astype(np.intp)
    left, values = signal.take(cell, axis=1), signal.take(cell + 1, axis=1)
    values -= left
    values *= (at - cell).astype(np.float32)
    values += left
    return values, mask.take(cell, axis=1)


def stored_signal(item: LabelledRecord, start: int, stop: int) -> tuple[Array, Array]:
    """``(leads, samples)`` at `STORE_FS`, and which of its samples are missing."""
    record = item.record
    raw, missing = bridge_gaps(record.window(start, stop))
    coarse = resample(raw - np.median(raw, axis=0), record.fs, CONTEXT_FS)
    signal = np.ascontiguousarray(resample(coarse, CONTEXT_FS, STORE_FS).T)
    if missing is None:
        return signal, np.zeros(signal.shape, bool)
    return signal, missing[(np.arange(signal.shape[1]) * record.fs / STORE_FS).astype(int)].T


def assembled(item: LabelledRecord, start: int, signal: Array, mask: Array) -> Example:
    """The example of a record from sample `start`, with what its other labels say."""
    scale, samples = STORE_FS / item.record.fs, signal.shape[1]
    usable = np.full(samples, YES, np.int8)
    findings = labelled_findings(item, start, samples, STORE_FS)
    edge = _ARTEFACT_EDGE_S * STORE_FS
    for first, last in (item.artefacts - start) * scale:
        usable[cells(first - edge, last + edge)] = UNKNOWN
        usable[cells(first + edge * (first > 0), last - edge * (last < samples - 4))] = NO
    labelled = np.flatnonzero((mask != ANY).any(axis=0) | (usable == NO))[::10]
    return Example(signal, mask, usable, findings, labelled, item.record.leads)


def make_example(
    item: LabelledRecord,
    shift_ms: Sequence[float] = NO_SHIFT,
    lead_shift_ms: Sequence[float] = NO_SHIFT,
    p_complete: bool = True,
) -> Example:
    """The labelled part of a record.

    Its all-lead marks move by `shift_ms`. If it has none, they are the quartiles of the leads'
    marks, moved by `lead_shift_ms`. Without `p_complete`, a P wave may be unmarked anywhere.
    """
    record, waves = item.record, item._waves
    start = max(int(waves.start.min() - _MARGIN_S * record.fs), 0)
    signal, missing = stored_signal(item, start, int(waves.end.max() + _MARGIN_S * record.fs))
    scale = STORE_FS / record.fs
    waves = waves.moved(scale, -start * scale)
    shared = waves.lead == ALL_LEADS
    if shared.any():
        row = label_mask(signal, waves[shared], STORE_FS, item.coverage, rows=1)[0]
    if shared.all():
        mask = np.tile(row, (len(signal), 1))
    else:
        mask = label_mask(signal, waves[~shared], STORE_FS, item.coverage)
        if shared.any():
            mask[(mask == ANY).all(axis=1)] = row
        else:
            row, shift_ms = voted(mask), lead_shift_ms
    mask = np.vstack([mask, shifted(with_st_segments(row, STORE_FS), shift_ms, STORE_FS)])
    if not p_complete:
        mask[mask & BACKGROUND > 0] |= IS_P
    mask[np.vstack([missing, missing.all(axis=0)])] = ANY
    return assembled(item, start, signal, mask)
