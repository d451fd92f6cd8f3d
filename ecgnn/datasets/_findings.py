"""What a record's labels say of its rhythm and of the origin of its beats.

Findings are ``(FINDINGS, samples)`` answers: `NO`, `UNKNOWN` or `YES`.
"""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._masks import NO, UNKNOWN, YES, cells
from ecgnn.io.databases.catalogue import FIBRILLATION, TACHYCARDIA, LabelledRecord

# The rows. A ventricular rhythm is tachycardia, flutter or fibrillation. `VF` is asked only
# inside one, and the last two only at a QRS.
AF, VENTRICULAR_RHYTHM, VF, VENTRICULAR_BEAT, PACED_BEAT = range(5)
FINDINGS = 5
OF_BEAT = slice(VENTRICULAR_BEAT, FINDINGS)
# The answers in those two rows for each kind of beat.
CONDUCTED, VENTRICULAR, PACED, ANY_BEAT = (NO, NO), (YES, NO), (NO, YES), (UNKNOWN, UNKNOWN)
BeatKind = tuple[int, int]

FLUTTER_RR_S = 0.25  # no tachycardia that is faster is taught as "not flutter"
_TACHYCARDIA_BEATS, _TACHYCARDIA_RR_S = 4, 0.6  # a shorter or slower run of three or more is open
_ABOUT_A_QRS_S = 0.08
_RHYTHM_EDGE_S = 0.3  # changes of rhythm are marked no closer than this
_AF_IN = {"af": YES, "sinus": NO, "other": NO, "paced": NO}
_NOT_VENTRICULAR = (*_AF_IN, "asystole")
_KIND_OF_SYMBOL = dict.fromkeys("NLRBejAJSn", CONDUCTED) | dict.fromkeys("VEr", VENTRICULAR)
_KIND_OF_SYMBOL["/"] = PACED
# What a reader's verdict on an episode says. A later one here overrules an earlier one. A run may
# be too short or too slow to be tachycardia, and a rejected one may hold a ventricular beat.
_OF_VERDICT = {
    ("af", "rejected"): {AF: NO},
    ("af", "confirmed"): {AF: YES},
    ("ventricular_run", "rejected"): {VENTRICULAR_RHYTHM: NO},
    ("ventricular_fibrillation", "rejected"): {VENTRICULAR_RHYTHM: NO},
    ("ventricular_run", "confirmed"): {VENTRICULAR_RHYTHM: UNKNOWN, VENTRICULAR_BEAT: YES},
    ("ventricular_fibrillation", "confirmed"): {VENTRICULAR_RHYTHM: YES, VF: YES},
}


def nothing_known(samples: int) -> Array:
    return np.full((FINDINGS, samples), UNKNOWN, np.int8)


def mark_beat(findings: Array, at: float, kind: BeatKind, fs: float) -> None:
    """Say what kind of beat the QRS about sample `at` is."""
    about = cells(at - _ABOUT_A_QRS_S * fs, at + _ABOUT_A_QRS_S * fs)
    findings[VENTRICULAR_BEAT, about], findings[PACED_BEAT, about] = kind


def mark_ventricular_run(findings: Array, peaks: Array, fs: float) -> None:
    """Mark ventricular beats that follow one another. Enough fast ones are tachycardia."""
    for peak in peaks:
        mark_beat(findings, peak, VENTRICULAR, fs)
    if len(peaks) < 3:
        return
    edge, rr = _RHYTHM_EDGE_S * fs, np.diff(peaks).mean() / fs
    findings[[AF, VENTRICULAR_RHYTHM], cells(peaks[0] - edge, peaks[-1] + edge)] = UNKNOWN
    if len(peaks) >= _TACHYCARDIA_BEATS and rr < _TACHYCARDIA_RR_S:
        findings[VENTRICULAR_RHYTHM, cells(peaks[0], peaks[-1])] = YES
        findings[VF, cells(peaks[0], peaks[-1])] = NO if rr > FLUTTER_RR_S else UNKNOWN


def labelled_findings(item: LabelledRecord, start: int, samples: int, fs: float) -> Array:
    """What the record's rhythm and beat labels say, from its sample `start`, at the rate `fs`."""
    findings, scale, edge = nothing_known(samples), fs / item.record.fs, _RHYTHM_EDGE_S * fs
    for first, last, rhythm in item.rhythms:
        span = cells((first - start) * scale, (last - start) * scale)
        findings[AF, span] = _AF_IN.get(rhythm, UNKNOWN)
        findings[VENTRICULAR_RHYTHM, span] = NO if rhythm in _NOT_VENTRICULAR else UNKNOWN
    for rhythm in (TACHYCARDIA, *FIBRILLATION):
        for first, last in (item._spans(rhythm) - start) * scale:
            findings[VENTRICULAR_RHYTHM, cells(first - edge, last + edge)] = UNKNOWN
            inside = cells(first + edge, last - edge)
            findings[VENTRICULAR_RHYTHM, inside] = YES
            # What VFDB calls tachycardia often looks like fibrillation.
            findings[VF, inside] = UNKNOWN if rhythm == TACHYCARDIA else YES
    if has_beat_types(item):
        peaks = (item._waves.peak - start) * scale
        kinds = [_KIND_OF_SYMBOL.get(symbol, ANY_BEAT) for symbol in item.symbols]
        for peak, kind in zip(peaks, kinds, strict=True):
            mark_beat(findings, peak, kind, fs)
        for first, stop in runs(np.array([kind == VENTRICULAR for kind in kinds])):
            mark_ventricular_run(findings, peaks[first:stop], fs)
    for judgement, answers in _OF_VERDICT.items():
        for first, last in (item._judged(*judgement) - start) * scale:
            for row, answer in answers.items():
                findings[row, cells(first, last)] = answer
    for at, symbol in item._classes.items():
        mark_beat(findings, (at - start) * scale, _KIND_OF_SYMBOL.get(symbol, ANY_BEAT), fs)
    return findings


def has_beat_types(item: LabelledRecord) -> bool:
    return item.coverage == "beats" and len(item.symbols) > 0
