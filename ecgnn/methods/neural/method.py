"""``method="neural"``: the context network, with MLP locators on each lead's marks."""

from collections.abc import Sequence

import numpy as np

from ecgnn._arrays import as_float32, put
from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS, Waves
from ecgnn.legacy.lead_network import marks_from_leads
from ecgnn.methods.base import Marks, Options
from ecgnn.methods.locator import lead_agreement
from ecgnn.methods.neural.beats import AllLeadOutput, find_beats
from ecgnn.methods.neural.bundle import open_bundle
from ecgnn.methods.neural.decode import decode
from ecgnn.methods.neural.lead_waves import attach, in_gaps
from ecgnn.methods.neural.trunk_leads import derived_leads

REFINE_LEADS = 6  # the locators are trained on this many leads or more
_BEAT_REACH_S = 1.5  # room for the far ends of a beat at a chunk's edge
_NO_PROBABILITIES = np.empty((0, 4, 0), np.float32)


class Neural:
    chunk_seconds = 65.536
    streams = True

    def __init__(self, options: Options) -> None:
        self._bundle = bundle = open_bundle(options)
        self._waves = options.waves
        self.identity, self.thresholds = bundle.model._identity, bundle.thresholds
        self._level_ms = [self.thresholds.get("level_ms", {}).get(name, 0.0) for name in POINTS]
        self.fs = float(bundle.model.metadata["fs"])
        self.margin_seconds = bundle.model.metadata["reach_seconds"] + _BEAT_REACH_S

    def __call__(
        self, signal: Array, leads: Sequence[str], missing: Array | None, slowing: float
    ) -> Marks:
        traces = as_float32(signal.T)
        marks, probabilities = self.unrefined(traces.T, missing, leads)
        lead_locator, point_locator = self._bundle.lead_locator, self._bundle.point_locator
        if not (lead_locator or point_locator) or not len(marks.points):
            return marks
        working = ~marks.failed
        if np.count_nonzero(working) < REFINE_LEADS:
            return marks
        if lead_locator and len(marks.waves):
            moved = lead_locator(traces, marks.waves, len(marks.points))
            marks.waves = moved if missing is None else _out_of_gaps(moved, marks.waves, missing)
        if point_locator:
            agreement = lead_agreement(probabilities[working])
            marks.points = point_locator(signal[:, working], marks.points, agreement)
        return marks

    def unrefined(
        self, signal: Array, missing: Array | None, leads: Sequence[str] = ()
    ) -> tuple[Marks, Array]:
        """The marks before the locators, and each lead's ``(leads, 4, samples)`` probabilities."""
        traces, network = as_float32(signal.T), self._bundle.network
        if network is None:
            probabilities = self._bundle.model.run(traces)
            return marks_from_leads(probabilities, signal, missing), probabilities

        derived, sources = derived_leads(traces, leads)
        in_trunk = np.flatnonzero(~derived)
        pooled = traces[in_trunk]
        if self._waves:
            probabilities, *outputs = network._outputs(traces, (~derived).astype(np.float32))
            every_lead = AllLeadOutput(*outputs)
            output = every_lead._replace(usable=every_lead.usable[in_trunk])
        else:
            probabilities, output = _NO_PROBABILITIES, AllLeadOutput(*network._outputs(pooled))

        gaps = None if missing is None else missing.T[in_trunk].T
        marks = find_beats(output, pooled.T, self._level_ms, gaps)
        failed = put(derived, in_trunk, marks.failed)
        marks.failed = np.where(derived, failed[sources].all(), failed)
        # A derived lead is off where both of its sources are.
        off = marks.off.take(np.cumsum(~derived) - 1, axis=1, mode="clip")
        marks.off = np.where(derived, (off | ~sources).all(axis=1)[:, None], off)
        if self._waves and len(marks.points):
            waves = decode(probabilities, traces)
            if missing is not None:
                waves = waves[~in_gaps(waves, missing)]
            marks.waves = attach(waves, marks)
        return marks, probabilities


def _out_of_gaps(moved: Waves, before: Waves, missing: Array) -> Waves:
    """A wave that a locator moved into a gap goes back."""
    back = in_gaps(moved, missing)
    moved.onset[back], moved.offset[back] = before.onset[back], before.offset[back]
    return moved
