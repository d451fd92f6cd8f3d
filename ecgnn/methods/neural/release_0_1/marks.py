"""The marks of a network that has no all-lead output: beats are assembled from the leads."""

import numpy as np

from ecgnn._types import Array
from ecgnn._waves import QRS
from ecgnn.dsp.gaps import in_every_lead
from ecgnn.methods.base import Beliefs, Marks
from ecgnn.methods.neural.beats import LEAST_USABLE_SHARE, r_peaks
from ecgnn.methods.neural.decode import decode
from ecgnn.methods.neural.lead_waves import in_gaps
from ecgnn.methods.neural.release_0_1._assemble import assemble
from ecgnn.methods.neural.release_0_1._atrial import drop_doubtful_p
from ecgnn.runtime.model import CONTEXT_FS


def marks_from_leads(probabilities: Array, signal: Array, missing: Array | None) -> Marks:
    """All-lead points as the quartiles of the leads' marks."""
    samples, leads = signal.shape
    waves, lost = decode(probabilities, np.ascontiguousarray(signal.T)), None
    if missing is not None:
        waves, lost = waves[~in_gaps(waves, missing)], in_every_lead(missing)
    waves, points = assemble(waves, samples, leads, CONTEXT_FS, lost)
    beats = len(points)
    if not beats:
        return Marks.nothing(leads)
    waves, points = drop_doubtful_p(waves, points, probabilities, CONTEXT_FS)
    qrs = waves[waves.wave == QRS]
    shown = np.zeros((beats, leads), bool)
    shown[qrs.beat, qrs.lead] = True
    start, end, confidence = (
        np.bincount(qrs.beat, values, beats) / np.bincount(qrs.beat, minlength=beats)
        for values in (qrs.start, qrs.end, qrs.confidence)
    )
    beliefs = Beliefs.none(beats)
    beliefs.qrs = confidence
    r_peak = r_peaks(signal, np.floor(start), end - np.floor(start), shown)
    return Marks(waves, r_peak, points, shown.sum(axis=0) < LEAST_USABLE_SHARE * beats, beliefs)
