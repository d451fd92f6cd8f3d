"""Examples of ventricular rhythms, from databases that mark no beats.

The beats that a teacher marks inside these rhythms are model-labelled, and so is the place of the
event that set off a true alarm.
"""

import numpy as np

from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import (
    FLUTTER_RR_S,
    VENTRICULAR,
    VENTRICULAR_RHYTHM,
    VF,
    mark_beat,
)
from ecgnn.datasets._masks import ANY, IS_P, NO, UNKNOWN, YES, cells, mark_qrs
from ecgnn.datasets._teacher import Teacher
from ecgnn.dsp.stats import runs
from ecgnn.io.databases.catalogue import LabelledRecord

_EVENT_S, _CLEAR_S = 12, 16  # before an alarm: where its event lies, and where a false one has none
_LEAST_PROBABILITY = 0.1  # below it, the teacher has not seen the event
_STEADY = 0.2  # the most that two neighbouring RR intervals of a tachycardia differ
_STEADY_BEATS, _SLOWEST_RR_S = 4, 0.65


def mark_alarm(example: Example, item: LabelledRecord, teacher: Teacher) -> None:
    """Label the end of a CinC 2015 excerpt by the experts' verdict on its alarm."""
    rhythm, samples = example.findings[VENTRICULAR_RHYTHM], example.signal.shape[1]
    if not item.diagnoses[0].startswith("true ventricular"):
        rhythm[cells(samples - _CLEAR_S * STORE_FS, samples)] = NO
        example.labelled = np.arange(max(samples - _EVENT_S * STORE_FS, 0), samples, 10, int)
        return
    probability = teacher.ventricular_rhythm(example.signal)
    probability[cells(0, samples - _EVENT_S * STORE_FS)] = 0
    example.labelled = np.empty(0, int)
    if probability.max() > _LEAST_PROBABILITY:
        likely = runs(probability > min(0.5, 0.4 * probability.max()))
        start, stop = likely[likely[:, 0] <= probability.argmax()][-1]
        rhythm[start:stop] = YES
        example.labelled = np.arange(start, stop, 10)


def mark_tachycardia_beats(example: Example, teacher: Teacher | None) -> None:
    """Inside ventricular rhythms, keep only the beats that the teacher finds at a steady rate.

    A steady tachycardia is not fibrillation, unless it is labelled so.
    """
    inside = example.findings[VENTRICULAR_RHYTHM] == YES
    if not inside.any():
        return
    row = np.full(len(inside), ANY & ~IS_P, np.uint8)
    peaks = teacher.beats(example.signal) if teacher else np.empty(0, int)
    peaks = peaks[inside[peaks]]
    rr = np.diff(peaks) / STORE_FS
    steady = (np.abs(np.diff(rr)) < _STEADY * rr[1:]) & (rr[1:] < _SLOWEST_RR_S)
    for first, stop in runs(steady):
        run = peaks[first : stop + 2]  # two RR intervals join three beats
        if len(run) >= _STEADY_BEATS:
            mark_qrs(row, run, np.ones(len(run) - 1, bool), STORE_FS)
            for peak in run:
                mark_beat(example.findings, peak, VENTRICULAR, STORE_FS)
            fibrillation = example.findings[VF, run[0] : run[-1]]
            if np.diff(run).mean() > FLUTTER_RR_S * STORE_FS:
                fibrillation[fibrillation == UNKNOWN] = NO
    example.mask[:, inside], example.usable[inside] = row[inside], YES
