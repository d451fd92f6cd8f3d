"""Model-labelled waves, for recordings that have only beat positions, a rhythm or no labels.

A teacher marks each stretch's median beat, where noise has averaged out. The single beats take
those marks, blurred: they teach which waves there are, and not where exactly they end.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.core.stats import windows
from ecgnn.datasets._all_lead import with_st_segments
from ecgnn.datasets._examples import STORE_FS, Example, assembled, stored_signal
from ecgnn.datasets._findings import AF, CONDUCTED, PACED, has_beat_types, mark_beat
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, UNKNOWN, YES, cells, mark_qrs
from ecgnn.datasets._teacher import STEP, Teacher
from ecgnn.evaluation.rhythm import within
from ecgnn.io.databases.catalogue import FIBRILLATION, LabelledRecord

_QRS = np.arange(-40, 41)  # stored samples about an R peak that say whether two beats are alike
_ALIKE = 0.75
_STRETCH_BEATS, _FEWEST_BEATS = 40, 6
_USUAL_RR = (0.8, 1.25)  # of the median
_LONGEST_RR = 1.6  # of the median, between beats that the teacher found; beyond, it missed one
_LEAD_IN = 0.4  # the share of a cycle that lies before its R peak
_CONDUCTED = ("N", "L", "R")
_EDGE_S = 0.4
_ABOUT_A_BEAT_S = 0.9
_EVERY = slice(None)


def _like_the_median(signal: Array, peaks: Array, sure: Array | slice = _EVERY) -> Array:
    """Whether each QRS has the shape and size that is usual among the `sure` ones."""
    shapes = np.diff(windows(signal.T, peaks, _QRS[::4]), axis=1).reshape(len(peaks), -1)
    usual = np.median(shapes[sure], axis=0)
    return 2 * shapes @ usual > _ALIKE * ((shapes**2).sum(axis=1) + usual @ usual)


def _smoothed(signal: Array) -> Array:
    """Means over 20 ms, in which neither the mains nor a pacing spike outweighs the QRS."""
    return uniform_filter1d(signal, round(STORE_FS / 50))


def _mark_cycles(
    row: Array, signal: Array, peaks: Array, normal: Array, sinus: Array, teacher: Teacher
) -> None:
    """Give the median beat's waves to the `normal` beats that come on time."""
    rr = np.diff(peaks, prepend=np.nan, append=np.nan)
    usual = np.nanmedian(rr)
    on_time = normal & (rr[:-1] > _USUAL_RR[0] * usual) & (rr[1:] > _USUAL_RR[0] * usual)
    if on_time.sum() < _FEWEST_BEATS:
        return
    length = STEP * round(min(usual, 1.3 * STORE_FS) / STEP)
    offsets = np.arange(length) - round(_LEAD_IN * length)
    beats = windows(signal.T, peaks[on_time], offsets)
    cycle = np.median(beats - beats.mean(axis=1, keepdims=True), axis=0)
    sets = teacher.cycle_sets(cycle, -offsets[0])
    without_p = np.where(offsets < -0.03 * STORE_FS, ANY, sets).astype(np.uint8)
    for peak, has_p in zip(peaks[on_time], sinus[on_time], strict=True):
        if peak + offsets[0] >= 0 and peak + offsets[-1] < len(row):
            own = row[peak + offsets[0] :][:length]
            agreed = own & (sets if has_p else without_p)
            own[:] = np.where(agreed > 0, agreed, own)


def _found_beats(signal: Array, teacher: Teacher, regular: bool) -> tuple[Array, Array]:
    """The teacher's beats that have the usual shape, and which neighbours have none between."""
    peaks = teacher.beats(signal)
    if len(peaks) < _FEWEST_BEATS:
        return peaks[:0], np.zeros(0, bool)
    kept = np.flatnonzero(_like_the_median(signal, peaks))
    rr = np.diff(peaks[kept]) / np.median(np.diff(peaks))
    if regular:
        return peaks[kept], (rr > _USUAL_RR[0]) & (rr < _USUAL_RR[1])
    return peaks[kept], (np.diff(kept) == 1) & (rr < _LONGEST_RR)


def beat_labelled(item: LabelledRecord, teacher: Teacher | None) -> Example:
    """A record with beat positions or only a rhythm. With no teacher, it keeps its own marks."""
    signal, _ = stored_signal(item, 0, item.record.n_samples)
    scale, row = STORE_FS / item.record.fs, np.full(signal.shape[1], ANY, np.uint8)
    in_sinus = np.zeros(len(row), bool)
    for first, last, rhythm in item.rhythms:
        in_sinus[cells(first * scale, last * scale)] = rhythm == "sinus"
    if item.coverage == "beats" or teacher is None:
        peaks = np.minimum(np.rint(item._waves.peak * scale).astype(int), len(row) - 1)
        adjacent = np.ones(max(len(peaks) - 1, 0), bool)
    else:
        peaks, adjacent = _found_beats(signal, teacher, bool(in_sinus.any()))
    mark_qrs(row, peaks, adjacent, STORE_FS)
    for first, last in item._spans(*FIBRILLATION) * scale:  # its waves are not marked as beats
        row[cells(first, last)] = ANY & ~IS_P
    typed = has_beat_types(item)
    conducted = np.isin(item.symbols, _CONDUCTED) if typed else np.ones(len(peaks), bool)
    for rows in np.array_split(np.arange(len(peaks)), max(len(peaks) // _STRETCH_BEATS, 1)):
        if teacher and len(rows) >= _FEWEST_BEATS:
            normal = conducted[rows] & _like_the_median(signal, peaks[rows])
            _mark_cycles(row, signal, peaks[rows], normal, in_sinus[peaks[rows]], teacher)
    mask = np.vstack([np.tile(row, (len(signal), 1)), with_st_segments(row, STORE_FS)])
    example = assembled(item, 0, signal, mask)
    _without_p_in_fibrillation(example)
    if item.coverage != "beats":
        # Where the teacher found no ordinary beats, the signal may be anything.
        seen = np.zeros(len(row), bool)
        for first, second in zip(peaks[:-1][adjacent], peaks[1:][adjacent], strict=True):
            seen[cells(first - 0.1 * STORE_FS, second + 0.1 * STORE_FS)] = True
        example.usable[~seen] = UNKNOWN
    return example


def _spare(example: Example, found: Array, sure: Array) -> None:
    """Take back the label "unreadable" about the `found` places that look like the `sure` ones.

    TELE's artefact spans reach well into signal whose beats are plain to see.
    """
    smooth = _smoothed(example.signal[:1])
    for peak in found[_like_the_median(smooth, found, sure)] if sure.any() else ():
        about = cells(peak - _ABOUT_A_BEAT_S * STORE_FS, peak + _ABOUT_A_BEAT_S * STORE_FS)
        example.usable[about] = np.maximum(example.usable[about], UNKNOWN)


def _marked_beats(item: LabelledRecord) -> Array:
    return np.rint(item._waves.peak * STORE_FS / item.record.fs).astype(int)


def spare_visible_beats(example: Example, item: LabelledRecord, teacher: Teacher) -> None:
    """`_spare` the teacher's beats."""
    marked, found = _marked_beats(item), teacher.beats(example.signal)
    if len(marked) and len(found):
        _spare(example, found, np.abs(found[:, None] - marked).min(axis=1) < 0.1 * STORE_FS)


def spare_beat_shapes(example: Example, item: LabelledRecord) -> None:
    """`_spare` any place at all."""
    marked = _marked_beats(item)
    places = np.union1d(marked, np.arange(0, example.signal.shape[1], STEP))
    _spare(example, places, np.isin(places, marked))


def mark_usual_beats(example: Example, item: LabelledRecord) -> None:
    """In a record without beat types, call the beats of the usual shape conducted, or paced."""
    peaks = runs(example.mask[-1] == IS_QRS).mean(axis=1).astype(int)
    if item.coverage != "complete":  # there, only sinus rhythm and fibrillation are known to be so
        known = item._spans("sinus", "af") * STORE_FS / item.record.fs
        peaks = peaks[within(peaks, known)]
    if len(peaks) and item.rhythms:
        paced = any("ventricular pacing" in diagnosis for diagnosis in item.diagnoses)
        for peak in peaks[_like_the_median(_smoothed(example.signal), peaks)]:
            mark_beat(example.findings, peak, PACED if paced else CONDUCTED, STORE_FS)


def _without_p_in_fibrillation(example: Example) -> None:
    in_af = example.findings[AF] == YES
    mask = example.mask[:, in_af]
    example.mask[:, in_af] = np.where(mask & IS_P, mask - IS_P | BACKGROUND, mask)


def model_labelled(item: LabelledRecord, teacher: Teacher) -> Example:
    """A resting ECG with no labels, with the teachers' classes in each lead."""
    signal, _ = stored_signal(item, 0, item.record.n_samples)
    mask = np.vstack([teacher.class_sets(signal), np.full(signal.shape[1], ANY, np.uint8)])
    edge = round(_EDGE_S * STORE_FS)
    mask[:, :edge] = mask[:, -edge:] = ANY
    example = assembled(item, 0, signal, mask)
    _without_p_in_fibrillation(example)
    return example


def artefact_of(item: LabelledRecord, teacher: Teacher) -> Array:
    """A too noisy recording's first lead at the network's rate, with its QRS complexes cut out."""
    signal, _ = stored_signal(item, 0, item.record.n_samples)
    peaks, trace = teacher.beats(signal), signal[0]
    keep = np.ones(len(trace), bool)
    for peak in peaks:
        keep[cells(peak - 0.05 * STORE_FS, peak + 0.05 * STORE_FS)] = False
    at = np.arange(len(trace))
    return np.interp(at[::STEP], at[keep], trace[keep]).astype(np.float32)
