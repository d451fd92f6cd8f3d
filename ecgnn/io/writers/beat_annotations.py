"""Beat classes and rhythm as a WFDB annotation file.

The marks are those that G. B. Moody's "Evaluating ECG Analyzers" (WFDB Applications Guide)
asks of a test annotation file.
"""

from pathlib import Path

import numpy as np

from ecgnn._types import Array
from ecgnn.io.writers.annotations import write_annotation_file
from ecgnn.result import Result

BEAT_EXTENSION = "cls"
_UNREADABLE, _READABLE = -1, 0  # subtypes of a noise mark
_TACHYCARDIA_RR_S = 0.6

Mark = tuple[int, str, int, str]  # sample, symbol, subtype and note


def _rhythm_marks(result: Result, beats: Array) -> list[Mark]:
    """A mark at each change. A ventricular run interrupts fibrillation, as in MIT-BIH."""
    af, runs = result._spans("af"), result._spans("ventricular_run")
    changes = np.unique([0, *af.flat, *runs.flat])
    notes = np.full(len(changes), "(N", object)
    for span in af:
        notes[slice(*np.searchsorted(changes, span))] = "(AFIB"
    for span in runs:
        own = beats[np.searchsorted(beats, span[0]) : np.searchsorted(beats, span[1], "right")]
        fast = own[-1] - own[0] <= (len(own) - 1) * _TACHYCARDIA_RR_S * result.fs
        notes[slice(*np.searchsorted(changes, span))] = "(VT" if fast else "(IVR"
    new = np.append(True, notes[1:] != notes[:-1])
    return [(at, "+", 0, note) for at, note in zip(changes[new].tolist(), notes[new], strict=True)]


def write_beat_annotations(result: Result, base: Path) -> list[Path]:
    """Write ``<base>.cls``: each beat's class, the changes of rhythm, and unreadable stretches.

    Parameters
    ----------
    result : Result
        One that was stored before ecgnn gave beat classes gets no file.
    base : Path
        The file's path without its extension.

    Returns
    -------
    list of Path
        The file, if one was written.
    """
    if "beat_class" not in result._beats:
        return []
    beats = np.rint(result._beats["r_peak"]).astype(np.int64)
    others = _rhythm_marks(result, beats) if len(beats) else []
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
