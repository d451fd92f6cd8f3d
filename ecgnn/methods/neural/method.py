"""``method="neural"``: the context network, with MLP locators on each lead's marks."""

from collections.abc import Sequence

import numpy as np

from ecgnn._types import Array
from ecgnn._waves import POINTS, Waves
from ecgnn.methods.base import Marks, Options
from ecgnn.methods.locator import lead_agreement
from ecgnn.methods.neural._lead_only import marks_from_leads
from ecgnn.methods.neural._lead_waves import attach, in_gaps
from ecgnn.methods.neural.beats import AllLeadOutput, find_beats
from ecgnn.methods.neural.bundle import open_bundle
from ecgnn.methods.neural.decode import decode
from ecgnn.methods.neural.hum import without_hum
from ecgnn.methods.neural.trunk_leads import derived_rows

REFINE_LEADS = 6  # the locators are trained on this many leads or more
_BEAT_REACH_S = 1.5  # room for the far ends of a beat at a chunk's edge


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

    def __call__(self, signal: Array, leads: Sequence[str], missing: Array | None) -> Marks:
        traces = np.ascontiguousarray(signal.T, np.float32)
        marks, probabilities = self.unrefined(traces.T, missing, leads)
        working = ~marks.failed
        if not len(marks.points) or np.count_nonzero(working) < REFINE_LEADS:
            return marks
        if self._bundle.lead_locator and len(marks.waves):
            moved = self._bundle.lead_locator(traces, marks.waves, len(marks.points))
            marks.waves = moved if missing is None else _out_of_gaps(moved, marks.waves, missing)
        if self._bundle.point_locator:
            agreement = lead_agreement(probabilities[working])
            marks.points = self._bundle.point_locator(signal[:, working], marks.points, agreement)
        return marks

    def unrefined(
        self, signal: Array, missing: Array | None, leads: Sequence[str] = ()
    ) -> tuple[Marks, Array]:
        """The marks before the locators, and each lead's ``(leads, 4, samples)`` probabilities."""
        traces, network = np.ascontiguousarray(signal.T, np.float32), self._bundle.network
        if network is None:
            probabilities = self._bundle.model.run(traces)
            return marks_from_leads(probabilities, signal, missing), probabilities

        in_trunk, limb = np.ones(len(traces), bool), derived_rows(traces, leads)
        if limb is not None:
            in_trunk[limb[2:]] = False
        traces = without_hum(traces)
        pooled = traces[in_trunk]
        if self._waves:
            probabilities, classes, unreadable, af, usable, *rest = network._outputs(
                ecg=traces, in_trunk=in_trunk.astype(np.float32)
            )
            output = AllLeadOutput(classes, unreadable, af, usable[in_trunk], *rest)
        else:
            probabilities = np.empty((0, 4, len(signal)), np.float32)
            output = AllLeadOutput(*network._outputs(ecg=pooled))

        marks = find_beats(output, pooled.T, self._level_ms)
        if limb is not None:
            failed = np.zeros(len(traces), bool)
            failed[in_trunk] = marks.failed
            failed[limb[2:]] = failed[limb[:2]].all()
            marks.failed = failed
        if self._waves and len(marks.points):
            waves = decode(probabilities, traces)
            if missing is not None:
                waves = waves[~in_gaps(waves, missing)]
            marks.waves = attach(waves, marks, output, usable)
        return marks, probabilities


def _out_of_gaps(moved: Waves, before: Waves, missing: Array) -> Waves:
    """A wave that a locator moved into a gap goes back."""
    back = in_gaps(moved, missing)
    moved.onset[back], moved.offset[back] = before.onset[back], before.offset[back]
    return moved
