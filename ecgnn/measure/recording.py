"""The one way from a recording and its marks to a `Result`."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.species import HUMAN, Species, slowed
from ecgnn.basics.types import Array
from ecgnn.labels.table import Labels
from ecgnn.measure.chunks import Chunks
from ecgnn.measure.corrected_marks import CorrectedMarker
from ecgnn.measure.found import Found
from ecgnn.measure.markers import Marker
from ecgnn.measure.stretch import analyse, find_beats
from ecgnn.measure.summary import summarise
from ecgnn.record import Record
from ecgnn.result import Result

Progress = Callable[[float], None]


class Part(NamedTuple):
    """What was found in a chunk, which read the caller's samples from `first` up to `stop`."""

    found: Found
    heard: Array
    first: int
    stop: int


def find(
    record: Record,
    marker: Marker,
    waves: bool = False,
    progress: Progress | None = None,
    known: dict[int, Part] | None = None,
    species: Species = HUMAN,
) -> Found:
    """What the marks show in the whole recording, before anything is made of it.

    The chunks in `known` are not marked again, and the others are added to it.
    """
    record = slowed(record, species)
    chunks = Chunks(
        marker, record.window, record.n_samples, record.fs, record._slowing, record.calibrated
    )
    parts, cut, heard = [], -math.inf, np.zeros(len(record.leads))
    for number in range(chunks.count):
        part = (known or {}).get(number)
        if part is None:
            stretch, own = chunks.read(number)
            seen = find_beats(marker, stretch, record.leads, heard)
            read = stretch.origin, stretch.origin + stretch.traces.shape[1]
            part = Part(analyse(seen, stretch, marker.fs, own, waves), seen.heard, *read)
        if known is not None:
            known[number] = part
        found, heard = part.found, part.heard
        if chunks.count > 1:
            edge, cut = cut, chunks.cut_after(number, found.beats.r_peak)
            found = found.between(edge, cut)
        parts.append(found)
        if progress:
            progress((number + 1) / chunks.count)
    return Found.join(parts)


def result_of(
    found: Found,
    record: Record,
    thresholds: Mapping[str, Any],
    provenance: Mapping[str, Any],
    waves: bool,
    labels: Labels | None,
    species: Species = HUMAN,
) -> Result:
    """The second half of `measure`, for one who keeps what was `found`."""
    beats, episodes, summary = summarise(found, record, thresholds, labels, species)
    return Result(
        _waves=found.waves if waves else None, _beats=beats, _st=found.beats.st,
        _episodes=episodes, _record=record, _thresholds=thresholds, _labels=labels,
        summary=summary, provenance=provenance, method=provenance["method"], name=record.name,
        fs=record.fs, leads=record.leads, n_samples=record.n_samples,
    )  # fmt: skip


def measure(
    record: Record,
    marker: Marker,
    provenance: Mapping[str, Any],
    waves: bool = True,
    progress: Progress | None = None,
    labels: Labels | None = None,
    species: Species = HUMAN,
) -> Result:
    """Measure a recording from a method's marks, and from `labels` wherever they have a say.

    `provenance` names at least the ``method``.
    """
    corrected = CorrectedMarker(marker, labels) if labels else marker
    found = find(record, corrected, waves, progress, species=species)
    return result_of(found, record, marker.thresholds, provenance, waves, labels, species)
