"""One training input with everything that the context network is taught about it."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets._findings import VENTRICULAR_RHYTHM
from ecgnn.datasets._masks import ANY, BACKGROUND, NO, UNKNOWN, YES


def centred(trace: Array) -> tuple[Array, float]:
    """A trace less its mean, and its SD, in a third of the time that ``np.std`` takes."""
    trace = trace - trace.sum() / len(trace)
    return trace, math.sqrt(trace.dot(trace) / len(trace))


@dataclass
class Crop:
    """Float32 ``(leads, samples)`` at the network's rate, with its labels.

    `mask` has the class sets of each lead and, last, those of all leads. `usable` answers for each
    lead and sample whether it shows an ECG, and `findings` are as in `_findings`.
    """

    signal: Array
    mask: Array
    usable: Array
    findings: Array

    @classmethod
    def readable(cls, signal: Array, mask: Array, findings: Array) -> "Crop":
        return cls(signal, mask, np.full(signal.shape, YES, np.int8), findings)

    @property
    def samples(self) -> int:
        return self.signal.shape[1]

    @cached_property
    def size(self) -> Array:
        """Each lead's SD, before any noise was added."""
        return np.array([centred(lead)[1] for lead in self.signal], np.float32)

    def invert(self, share: float, rng: np.random.Generator) -> None:
        """Turn each lead upside down with this chance."""
        for lead in range(len(self.signal)):
            if rng.random() < share:
                self.signal[lead] *= -1

    def spoil(self, leads: Array | slice, start: int, stop: int, margin: int = 0) -> None:
        """Label a stretch as showing no ECG, and `margin` samples about its ends as unknown."""
        around = slice(max(start - margin, 0), stop + margin)
        self.usable[leads, around] = np.minimum(self.usable[leads, around], UNKNOWN)
        first = start + margin if start > 0 else 0
        self.usable[leads, first : max(stop - margin, 0) if stop < self.samples else stop] = NO

    def settle(self) -> Array:
        """Drop the labels that damage has made void. Returns whether each sample is readable."""
        if self.usable.min() == YES:
            return self.usable[0]
        readable = self.usable.max(axis=0)
        usable = np.concatenate([self.usable, readable[None]])
        self.mask[usable == UNKNOWN] = ANY
        self.mask[usable == NO] = BACKGROUND
        # Artefact is no ventricular rhythm, however much it looks like one.
        artefact = (readable == NO) | (self.findings[VENTRICULAR_RHYTHM] == NO)
        damaged = readable != YES
        for finding in self.findings:
            finding[damaged] = UNKNOWN
        self.findings[VENTRICULAR_RHYTHM][artefact] = NO
        return readable
