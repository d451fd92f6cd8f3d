"""Cutting out beats, aligning them, and averaging them."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.stats import nanmedian, windows
from ecgnn.errors import InputError

_SPLIT_SHARE, _SPLIT_LONGEST_S = 0.35, 0.36


def align(signal: Array, fs: float, fiducials: Array, reach: float = 0.03) -> Array:
    """Move each fiducial by up to `reach` seconds to where a matched filter for the QRS peaks."""
    half, most = round(0.07 * fs), round(reach * fs)
    moved = np.rint(fiducials).astype(int)
    offsets = np.arange(-half, half + 1)
    for _ in range(2 if len(moved) > 1 else 0):
        template = np.median(windows(signal, moved[:200], offsets), axis=0)
        template = (template - template.mean(axis=0)) * np.hanning(len(offsets))[:, None]
        template -= template.mean(axis=0)
        wide = windows(signal, moved, np.arange(-half - most, half + most + 1))
        scores = [
            wide[:, k : k + len(offsets)].reshape(len(moved), -1) @ template.ravel()
            for k in range(2 * most + 1)
        ]
        moved = moved + np.argmax(scores, axis=0) - most
    return np.clip(moved, 0, len(signal) - 1)


def beat_spans(fiducials: Array, fs: float, samples: int) -> Array:
    """``(beats, 2)``: the start and stop of each beat. Neighbours meet between T and P."""
    lead_in = np.minimum(_SPLIT_SHARE * np.diff(fiducials), _SPLIT_LONGEST_S * fs)
    joins = np.rint(fiducials[1:] - lead_in)
    usual = np.median(np.diff(fiducials)) if len(joins) else np.inf
    before = min(_SPLIT_SHARE * usual, _SPLIT_LONGEST_S * fs)
    first, last = max(fiducials[0] - before, 0), min(fiducials[-1] + usual - before, samples)
    return np.column_stack([[first, *joins], [*joins, last]]).astype(int)


def cut_beats(signal: Array, fiducials: Array, offsets: Array, spans: Array | None = None) -> Array:
    """``(beats, offsets, leads)``, with NaN beyond the signal or outside each beat's span."""
    beats = windows(signal, fiducials, offsets)
    at = np.rint(fiducials)[:, None] + offsets
    start, stop = (0, len(signal)) if spans is None else (spans[:, :1], spans[:, 1:])
    beats[(at < start) | (at >= stop)] = np.nan
    return beats


def _mode(values: Array) -> Array:
    """The half-sample mode along the last axis: the middle of the densest half, repeatedly."""
    ordered = np.sort(np.where(np.isnan(values), nanmedian(values)[..., None], values), axis=-1)
    while ordered.shape[-1] > 2:
        half = (ordered.shape[-1] + 1) // 2
        first = (ordered[..., half - 1 :] - ordered[..., : ordered.shape[-1] - half + 1]).argmin(
            axis=-1
        )
        ordered = np.take_along_axis(ordered, first[..., None] + np.arange(half), axis=-1)
    return ordered.mean(axis=-1)


def check_average(average: str) -> None:
    if average not in ("median", "mean", "modal"):
        raise InputError(f"average must be median, mean or modal, not {average!r}.")


def average_beats(beats: Array, average: str = "median") -> Array:
    """Average aligned beats, sample by sample.

    Parameters
    ----------
    beats : array
        Aligned beats along the first axis. NaN is skipped.
    average : str
        ``median``, ``mean`` or ``modal``.

    Returns
    -------
    array
        One beat.
    """
    values = np.ascontiguousarray(np.moveaxis(beats, 0, -1))
    if average == "mean":
        count = (~np.isnan(values)).sum(axis=-1)
        return np.where(count > 0, np.nansum(values, axis=-1) / np.maximum(count, 1), np.nan)
    return {"median": nanmedian, "modal": _mode}[average](values)
