"""The one way from a recording and its marks to a `Result`."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ecgnn.measure.chunks import Chunks
from ecgnn.measure.found import Found
from ecgnn.measure.markers import Marker
from ecgnn.measure.stretch import analyse, find_beats
from ecgnn.measure.summary import summarise
from ecgnn.record import Record
from ecgnn.result import Result

Progress = Callable[[float], None]


def find(
    record: Record, marker: Marker, waves: bool = False, progress: Progress | None = None
) -> Found:
    """What the marks show in the whole recording, before anything is made of it."""
    chunks = Chunks(marker, record.window, record.n_samples, record.fs)
    parts, cut, heard = [], -math.inf, np.zeros(len(record.leads))
    for number in range(chunks.count):
        stretch, own = chunks.read(number)
        seen = find_beats(marker, stretch, record.leads, heard)
        found, heard = analyse(seen, stretch, marker.fs, own, waves), seen.heard
        if chunks.count > 1:
            edge, cut = cut, chunks.cut_after(number, found.beats.r_peak)
            found = found.between(edge, cut)
        parts.append(found)
        if progress:
            progress((number + 1) / chunks.count)
    return Found.join(parts)


def measure(
    record: Record,
    marker: Marker,
    provenance: Mapping[str, Any],
    waves: bool = True,
    progress: Progress | None = None,
) -> Result:
    """Measure a recording from a method's marks (`MethodMarker`) or from labels (`GivenMarker`).

    `provenance` names at least the ``method``.
    """
    found = find(record, marker, waves, progress)
    beats, episodes, summary = summarise(found, record, marker.thresholds)
    return Result(
        _waves=found.waves if waves else None, _beats=beats, _st=found.beats.st,
        _episodes=episodes, _record=record, _thresholds=marker.thresholds,
        summary=summary, provenance=provenance, method=provenance["method"], name=record.name,
        fs=record.fs, leads=record.leads, n_samples=record.n_samples,
    )  # fmt: skip
