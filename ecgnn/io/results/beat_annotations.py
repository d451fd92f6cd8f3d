"""Beat classes and rhythm as a WFDB annotation file.

The marks are those that G. B. Moody's "Evaluating ECG Analyzers" (WFDB Applications Guide)
asks of a test annotation file.
"""

from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF, rates_bpm
from ecgnn.io.writers.annotations import write_annotation_file
from ecgnn.result import Result

BEAT_EXTENSION = "cls"
_UNREADABLE, _READABLE = -1, 0  # subtypes of a noise mark
_TACHYCARDIA_BPM = 100

Mark = tuple[int, str, int, str]  # sample, symbol, subtype and note


def _rhythm_marks(result: Result, beats: Array) -> list[Mark]:
    """A mark at each change. A ventricular run interrupts fibrillation, as in MIT-BIH."""
    af, runs, vf = map(result._spans, ("af", "ventricular_run", VF))
    changes = np.unique([0, *af.flat, *runs.flat, *vf.flat])
    notes = np.full(len(changes), "(N", object)
    for span in af:
        notes[slice(*np.searchsorted(changes, span))] = "(AFIB"
    for span, bpm in zip(runs, rates_bpm(runs, beats, result.fs), strict=True):
        notes[slice(*np.searchsorted(changes, span))] = "(VT" if bpm >= _TACHYCARDIA_BPM else "(IVR"
    for span in vf:
        notes[slice(*np.searchsorted(changes, span))] = "(VFL"
    new = np.append(True, notes[1:] != notes[:-1])
    return [(at, "+", 0, note) for at, note in zip(changes[new].tolist(), notes[new], strict=True)]


def write_beat_annotations(result: Result, base: Path) -> list[Path]:
    """Write ``<base>.cls``: each beat's class, the changes of rhythm, and unreadable stretches.

    A result that was stored before ecgnn gave beat classes gets no file.
    """
    if "beat_class" not in result._beats:
        return []
    beats = np.rint(result._beats["r_peak"]).astype(np.int64)
    others = _rhythm_marks(result, beats) if len(beats) or len(result._spans(VF)) else []
    for start, end in result._spans(VF).tolist():
        others += [(start, "[", 0, ""), (min(end, result.n_samples - 1), "]", 0, "")]
    for start, end in result._spans("unreadable").tolist():
        others += [(start, "~", _UNREADABLE, ""), (end, "~", _READABLE, "")]
    letters = result._beats["beat_class"].tolist()
    marks = {at: (letter, 0, "") for at, letter in zip(beats.tolist(), letters, strict=True)}
    for at, symbol, subtype, note in others:
        while at in marks:  # WFDB allows one mark a sample
            at += 1
        if at < result.n_samples:
            marks[at] = symbol, subtype, note
    samples = sorted(marks)
    path = Path(f"{base}.{BEAT_EXTENSION}")
    symbols = [marks[at][0] for at in samples]
    fields = {
        "subtype": np.array([marks[at][1] for at in samples]),
        "aux_note": [marks[at][2] for at in samples],
    }
    return [write_annotation_file(path, np.array(samples), symbols, result.fs, **fields)]
