"""Examples of ventricular rhythms, from databases that mark no beats.

The beats that a teacher marks inside these rhythms are model-labelled, and so is the place of the
event that set off a true alarm.
"""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import (
    FLUTTER_RR_S,
    VENTRICULAR,
    VENTRICULAR_RHYTHM,
    VF,
    mark_beat,
)
from ecgnn.datasets._masks import ANY, IS_P, IS_QRS, NO, UNKNOWN, YES, cells, mark_qrs
from ecgnn.datasets._teacher import Teacher
from ecgnn.io.databases.catalogue import LabelledRecord

_EVENT_S, _CLEAR_S = 12, 16  # before an alarm: where its event lies, and where a false one has none
_LEAST_PROBABILITY = 0.2  # below it, the teacher has not seen the event
_SHORTEST_EVENT_S = 0.6
_STEADY = 0.2  # the most that two neighbouring RR intervals of a tachycardia differ
_STEADY_BEATS, _SLOWEST_RR_S = 4, 0.65
_CREST_PIECE_S = 3.0
_CYCLE_BAND_SD_S = (0.008, 0.15)  # of the Gaussians that take out noise and the baseline
_REPEATS, _POINTED = 0.75, 0.1  # the least correlation with the next cycle, and the least skewness


def mark_alarm(example: Example, item: LabelledRecord, teacher: Teacher) -> None:
    """Label the end of a CinC 2015 excerpt by the experts' verdict on its alarm."""
    rhythm, samples = example.findings[VENTRICULAR_RHYTHM], example.signal.shape[1]
    if not item.diagnoses[0].startswith("true ventricular"):
        rhythm[cells(samples - _CLEAR_S * STORE_FS, samples)] = NO
        example.labelled = np.arange(max(samples - round(_EVENT_S * STORE_FS), 0), samples, 10)
        return
    probability = teacher.ventricular_rhythm(example.signal)
    probability[cells(0, samples - _EVENT_S * STORE_FS)] = 0
    example.labelled = np.empty(0, int)
    if probability.max() > _LEAST_PROBABILITY:
        likely = runs(probability > min(0.5, 0.4 * probability.max()))
        start, stop = likely[likely[:, 0] <= probability.argmax()][-1]
        if stop - start > _SHORTEST_EVENT_S * STORE_FS:
            rhythm[start:stop] = YES
            example.labelled = np.arange(start, stop, 10)


def _crests(signal: Array) -> Array:
    """One place in each cycle of a wave that repeats itself, on its more pointed side.

    A wave that is as round above as below is flutter, and has no QRS to mark.
    """
    from scipy.ndimage import gaussian_filter1d
    from scipy.signal import find_peaks
    from scipy.stats import skew

    fine, coarse = (gaussian_filter1d(signal, sd * STORE_FS) for sd in _CYCLE_BAND_SD_S)
    wave = np.linalg.svd(fine - coarse, full_matrices=False)[2][0]  # what the leads have in common
    lags = np.arange(round(FLUTTER_RR_S * STORE_FS), round(_SLOWEST_RR_S * STORE_FS))
    alike = np.correlate(wave, wave, "full")[len(wave) - 1 + lags] / (1 - lags / len(wave))
    periods, pointed = find_peaks(alike, height=_REPEATS)[0], skew(wave)
    if not len(periods) or not abs(pointed) > _POINTED:
        return np.empty(0, int)
    return find_peaks(np.sign(pointed) * wave, height=0, distance=0.7 * lags[periods[0]])[0]


def _mark_steady_runs(example: Example, peaks: Array) -> None:
    rr = np.diff(peaks) / STORE_FS
    steady = (np.abs(np.diff(rr)) < _STEADY * rr[1:]) & (rr[1:] < _SLOWEST_RR_S)
    for first, stop in runs(steady):
        run = peaks[first : stop + 2]  # two RR intervals join three beats
        if len(run) >= _STEADY_BEATS:
            for row in example.mask:
                mark_qrs(row, run, np.ones(len(run) - 1, bool), STORE_FS)
            for peak in run:
                mark_beat(example.findings, peak, VENTRICULAR, STORE_FS)
            fibrillation = example.findings[VF, run[0] : run[-1]]
            if np.diff(run).mean() > FLUTTER_RR_S * STORE_FS:
                fibrillation[fibrillation == UNKNOWN] = NO


def mark_tachycardia_beats(example: Example, teacher: Teacher | None) -> None:
    """Inside ventricular rhythms, mark the beats that come at a steady rate, and no others.

    They are the teacher's or, where it finds none, the `_crests` of a tachycardia. A steady
    tachycardia is not fibrillation, unless it is labelled so.
    """
    inside = example.findings[VENTRICULAR_RHYTHM] == YES
    example.mask[:, inside], example.usable[inside] = ANY & ~IS_P, YES
    if teacher is None or not inside.any():
        return
    peaks = teacher.beats(example.signal)
    _mark_steady_runs(example, peaks[inside[peaks]])
    length = round(_CREST_PIECE_S * STORE_FS)
    for start, stop in runs(inside & (example.findings[VF] == UNKNOWN)):
        for first in range(start, stop - length, length):
            if not (example.mask[-1, first : first + length] == IS_QRS).any():
                _mark_steady_runs(
                    example, first + _crests(example.signal[:, first : first + length])
                )
