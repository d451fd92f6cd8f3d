"""Marks as WFDB annotation files."""

import os
import re
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.files import atomic
from ecgnn.basics.types import Array
from ecgnn.basics.waves import Waves

_SYMBOLS = np.array([list("(p)"), list("(N)"), list("(t)")])


def annotation_extensions(leads: Sequence[str]) -> list[str]:
    """LUDB's lower-case lead names, or ``lead<number>`` where that makes no safe extension."""
    lower = [lead.lower() for lead in leads]
    taken = ("hea", "dat", "mat", "xyz", "atr", "cls", "csv", "json", "edf", "xml")
    return [
        name
        if re.fullmatch(r"[a-z][a-z0-9]{0,7}", name)
        and name not in taken
        and lower.count(name) == 1
        and not name.startswith("lead")
        else f"lead{number}"
        for number, name in enumerate(lower, 1)
    ]


def write_annotation_file(
    path: Path, samples: Array, symbols: Sequence[str], fs: float, **fields: Any
) -> Path:
    """Write one annotation file, which may be empty. `fields` go to `wfdb.wrann`."""
    import wfdb

    with (
        atomic(path) as scratch,
        tempfile.TemporaryDirectory(prefix=".partial-", dir=scratch.parent) as folder,
    ):
        # wfdb writes only names of letters, and no empty file.
        written = Path(folder) / "record.ann"
        written.write_bytes(b"\0\0")
        if len(samples):
            wfdb.wrann("record", "ann", samples, list(symbols), fs=fs, write_dir=folder, **fields)
        os.replace(written, scratch)
    return path


def write_wave_marks(path: Path, waves: Waves, fs: float) -> Path:
    """Write the onset, peak and offset of waves that are in time order, as LUDB does."""
    marks = np.column_stack([waves.onset, waves.peak, waves.offset])
    known = ~np.isnan(marks) & ~np.isnan(waves.peak)[:, None]
    # Where a P wave starts on the end of a T wave, the marks must still not run backwards.
    samples = np.maximum.accumulate(np.rint(marks[known]).astype(np.int64))
    return write_annotation_file(path, samples, _SYMBOLS[waves.wave][known].tolist(), fs)
