"""The only loop over chunks, and the order of the stages. Python and the exporter both call it.

found = find(source, method)
measured = measure(found, source, method)
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core import embedding, intervals, rhythm
from ecgnn.core.arrays import gathered, surely
from ecgnn.core.beats import measure_beats
from ecgnn.core.flags import Assessment, assess
from ecgnn.core.marks import NO_PAUSE, method_marks, readable_marks
from ecgnn.core.network import derived_leads
from ecgnn.core.prepare import Chunks, prepare
from ecgnn.core.quality import chunk_quality
from ecgnn.core.spans import merged, within
from ecgnn.core.tables import (
    NO_READER,
    NO_SUMS,
    SPANS,
    Beats,
    Chunk,
    Columns,
    FeatureSums,
    Found,
    Marks,
    Method,
    Quality,
    Reader,
    Source,
    Stretch,
)

ChunkStages = Callable[[Source, Method, Chunk, Array], tuple[Found, Array]]


class Measured(NamedTuple):
    """What is made of all that was found."""

    columns: Columns
    typical: intervals.Typical
    uncertainties: dict[str, Any]
    episodes: Mapping[str, Array]
    assessment: Assessment
    embedding: Array | None  # if the method gives features
    predictions: Array | None  # if it has a head


def network_input(source: Source, method: Method, chunk: Chunk) -> tuple[Array, Array]:
    """A chunk's ``(leads, samples)``, and a 1 for each lead that is neither flat nor derived."""
    stretch = prepare(source, chunk, method.fs)
    counts = (stretch.high > stretch.low) & ~derived_leads(stretch.by_lead, source.leads)[0]
    return stretch.by_lead, (counts | ~counts.any()).astype(np.float32)


def find_in_chunk(
    source: Source,
    method: Method,
    chunk: Chunk,
    pause: Array,
    reader: Reader = NO_READER,
    embeds_beats: bool = False,
) -> tuple[Found, Array]:
    """The stages that need the signal. `pause` goes from chunk to chunk; see `readable_marks`."""
    stretch = prepare(source, chunk, method.fs)
    marks = method_marks(stretch, method)
    marks = reader.correct_marks(marks, stretch)
    marks, pause = readable_marks(marks, stretch, pause)
    beats = measure_beats(marks, stretch)
    quality = chunk_quality(marks, stretch)
    sums = NO_SUMS
    if marks.features and embeds_beats:
        sums = embedding.beat_sums(marks, stretch, beats.r_peak)
    elif marks.features:
        sums = embedding.chunk_sums(marks, stretch)
    return _as_found(marks, beats, quality, sums, stretch), pause


def find(
    source: Source,
    method: Method,
    stages: ChunkStages = find_in_chunk,
    progress: Callable[[float], None] | None = None,
) -> Found:
    """What the whole recording shows. Other `stages` may add a reader, or remember chunks."""
    chunks = Chunks(source, method)

    def next_chunk(number: int, state: tuple[Any, ...]) -> tuple[Found, tuple[Any, ...]]:
        last_cut, pause = state
        found, pause = stages(chunks.source, method, chunks[number], pause)
        if progress:
            progress((number + 1) / chunks.count)
        if surely(chunks.count == 1):
            return found, state
        cut = chunks.cut_after(number, found.beats.r_peak)
        return found.between(last_cut, cut), (cut, pause)

    found = gathered(chunks.count, next_chunk, (-np.inf, NO_PAUSE), Found)
    if surely(chunks.count == 1):
        return found
    spans: dict[str, Any] = {name: merged(getattr(found, name)) for name in SPANS}
    return replace(found, **spans)


def beat_table(
    beats: Beats,
    rr_ms: Array,
    source: Source,
    method: Method,
    reader: Reader = NO_READER,
    one_chunk: Any = False,
) -> Columns:
    """The columns of ``Result.beats``, and ``second_shape``."""
    findings = rhythm.rhythm_columns(beats, rr_ms, source.fs, method.extras)
    findings = reader.correct_rhythm(findings | rhythm.belief_columns(beats), beats)
    dominant, second_shape = rhythm.sort_by_shape(
        beats, rr_ms, rhythm.set_aside(findings), one_chunk
    )
    own = intervals.own_columns(beats, rr_ms, source)
    columns = {**own, "dominant": dominant, **findings, "second_shape": second_shape}
    trusted = intervals.judge(columns, method.thresholds) != intervals.TOO_MUCH_DOUBT
    return columns | {"dominant": dominant & trusted}


def measure(found: Found, source: Source, method: Method, reader: Reader = NO_READER) -> Measured:
    """The stages that need all the beats."""
    thresholds, is_one_chunk = method.thresholds, found.quality.seconds.shape[0] == 1
    rr_ms = rhythm.rr_intervals(found.beats, found.breaks, source.fs)
    columns = beat_table(found.beats, rr_ms, source, method, reader, is_one_chunk)
    episodes = rhythm.find_episodes(found, columns, source.samples, source.fs)
    episodes = reader.correct_episodes(episodes)
    resting = intervals.is_resting(source.samples, source.fs)
    typical = intervals.typical_intervals(columns, thresholds, resting)
    uncertainties = intervals.uncertainties(found, columns["dominant"], typical, thresholds)
    vector, predictions = embedding.embed_and_predict(found.sums, source.leads, method.extras)
    assessment = assess(found, columns, typical, episodes, predictions, source, thresholds)
    return Measured(columns, typical, uncertainties, episodes, assessment, vector, predictions)


def _as_found(
    marks: Marks, beats: Beats, quality: Quality, sums: FeatureSums, stretch: Stretch
) -> Found:
    """With the waves and spans in the caller's samples, and those cut to the chunk's own part."""

    def own_part(spans: Array) -> Array:
        if surely(spans.shape[0] == 0):
            return spans
        return within(np.rint(stretch.to_caller(spans)), *stretch.chunk.own)

    waves = marks.waves
    return Found(
        waves.moved(stretch.step, stretch.chunk.start * stretch.step) if len(waves) else waves,
        beats,
        quality,
        unreadable=own_part(marks.unreadable),
        gaps=within(stretch.gaps, *stretch.chunk.own),
        blocked_p=stretch.to_caller(marks.blocked_p),
        fibrillation=own_part(marks.fibrillation),
        silent=own_part(marks.silent),
        sums=sums,
    )
