"""Reference labels from WFDB annotation files."""

import zlib
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, QRS, P, T, Waves
from ecgnn.errors import InputError

WAVE_OF = {"p": P, "t": T} | dict.fromkeys("NLRBAaJSVrFejnE/fQ?", QRS)


def parse_marks(samples: Sequence[int], symbols: Sequence[str], lead: int) -> tuple[Waves, Array]:
    """The waves in one lead's marks, and their symbols.

    A wave is a peak symbol with an optional "(" before it and ")" after it. Other marks,
    such as U waves and rhythm changes, are left out with their brackets.
    """
    rows, kept = [], []
    for i, symbol in enumerate(symbols):
        if symbol in WAVE_OF:
            onset = samples[i - 1] if i and symbols[i - 1] == "(" else np.nan
            offset = samples[i + 1] if i + 1 < len(symbols) and symbols[i + 1] == ")" else np.nan
            rows.append((lead, NO_BEAT, WAVE_OF[symbol], onset, samples[i], offset, 1.0))
            kept.append(symbol)
    return Waves.from_rows(rows), np.array(kept, dtype="U1")


@lru_cache(maxsize=4096)
def _cached_marks(path: Path, content_crc: int) -> SimpleNamespace:
    """Kept, because wfdb takes 10 ms a file and a sweep reads LUDB's 1,440 for every fold."""
    import wfdb

    marks = wfdb.rdann(str(path.with_suffix("")), path.suffix[1:])
    return SimpleNamespace(
        sample=marks.sample, symbol=marks.symbol, chan=marks.chan, note=marks.aux_note
    )


def lead_file(base: Path, lead: str) -> Path:
    """One lead's annotation file: ``<base>.ii``, or ``<base>.atr_ii`` as in LUDB 1.0.0."""
    current, older = Path(f"{base}.{lead}"), Path(f"{base}.atr_{lead}")
    return older if older.exists() and not current.exists() else current


def read_marks(path: Path) -> SimpleNamespace:
    """The `sample`, `symbol`, `chan` and `note` of every mark in an annotation file."""
    try:
        return _cached_marks(path.absolute(), zlib.crc32(path.read_bytes()))
    except Exception as error:
        raise InputError(f"Cannot read the WFDB annotations in {path}: {error}") from error


def read_annotations(path: Path, lead: int | None) -> tuple[Waves, Array]:
    """Waves and symbols of one annotation file. With no `lead`, its channel field says."""
    marks = read_marks(path)
    if lead is not None or not len(marks.sample):
        return parse_marks(marks.sample, marks.symbol, lead or 0)
    symbols = np.array(marks.symbol)
    parts = [
        parse_marks(marks.sample[marks.chan == c], symbols[marks.chan == c].tolist(), c)
        for c in np.unique(marks.chan)
    ]
    return Waves.join([waves for waves, _ in parts]), np.concatenate([s for _, s in parts])


def rhythm_notes(marks: SimpleNamespace, samples: int) -> list[tuple[int, int, str]]:
    """The start, stop and note of each rhythm, which lasts from its ``+`` to the next."""
    changes = np.flatnonzero(np.array(marks.symbol) == "+")
    starts = marks.sample[changes].tolist()
    notes = [marks.note[i].strip("\0 ") for i in changes]
    return list(zip(starts, [*starts[1:], samples], notes, strict=False))


def flutter_spans(marks: SimpleNamespace, samples: int) -> Array:
    """Ventricular flutter or fibrillation lies between "[" and "]"."""
    kinds = np.array(marks.symbol)
    onsets, ends = marks.sample[kinds == "["], np.r_[marks.sample[kinds == "]"], samples]
    return np.c_[onsets, ends[np.searchsorted(ends, onsets)]].astype(np.int64)
