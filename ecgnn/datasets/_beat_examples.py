"""Detected beats with their classes and rhythm, from a record and altered copies of it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Table, Waves
from ecgnn.core.rhythm import CLASSES, class_odds, classifier_input, rr_intervals, sort_by_shape
from ecgnn.datasets._findings import has_beat_types
from ecgnn.datasets._rhythm_strips import Pieces, compose, cut_pieces
from ecgnn.dsp.noise import add_noise
from ecgnn.evaluation.rhythm import CLASS_OF, NOTHING, reference_classes, within
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.labels.table import beats_at
from ecgnn.pipeline.delineator import Delineator, shared_delineator
from ecgnn.record import Record

UNKNOWN = -1
N, S, V, Q = range(len(CLASSES))
_EXCERPT_S = 300  # of a long record, for each altered copy
_ATRIA_SEEN = ("af", "sinus", "other")  # a pacemaker, noise or a ventricular rhythm hides them
_SINUS_ARRHYTHMIA = {"SI", "SA"}
_CLASSICAL_SHARE = 0.08  # of the copies, which a method without beliefs marks
_FAST_SHARE = 0.2  # of the copies of resting sinus ECGs, which are played like an infant's


@dataclass
class Examples(Table):
    """One row per detected beat: the classifier's input, its labels or `UNKNOWN`, its points,
    and its `class_odds`."""

    inputs: Array
    beat_class: Array
    af: Array
    points: Array
    odds: Array


def has_sinus_arrhythmia(item: LabelledRecord) -> bool:
    return bool(_SINUS_ARRHYTHMIA & set(item.diagnoses))


def detect(item: LabelledRecord, finder: Delineator | None = None) -> Examples:
    """The beats that a `finder` finds in a record, with the labels that the record implies.

    Where beats are labelled, a false detection is Q and a wave of ventricular flutter is V.
    Where only the rhythm is named, a rule labels as N the beats of the usual shape in
    fibrillation and sinus arrhythmia, and those that are also on time in other sinus rhythms.
    """
    found = (finder or shared_delineator(waves=False))._find(item.record)
    beats, fs = found.beats, item.record.fs
    rr_ms = rr_intervals(beats, found.breaks, fs)
    af, beat_class = np.full((2, len(beats)), UNKNOWN)
    for start, stop, name in item.rhythms:
        if name in _ATRIA_SEEN:
            af[within(beats.r_peak, (start, stop))] = name == "af"
    if has_beat_types(item):
        letters = reference_classes(item, beats.r_peak)[0]
        for number, letter in enumerate(CLASSES):
            beat_class[letters == letter] = number
        false = letters == NOTHING
        beat_class[false] = np.where(within(beats.r_peak[false], item.artefacts), V, Q)
    elif item.rhythm in ("sinus", "af") and len(beats):
        irregular = item.rhythm == "af" or has_sinus_arrhythmia(item)
        timing = np.ones(len(beats)) if irregular else rr_ms
        beat_class[sort_by_shape(beats, timing, beats.in_vt)[0]] = N
    for verdict, answer in (("rejected", 0), ("confirmed", 1)):
        af[within(beats.r_peak, item._judged("af", verdict))] = answer
    beat_class[within(beats.r_peak, item._judged("ventricular_run", "confirmed"))] = V
    classed = beats_at(np.array([*item._classes], float), beats.r_peak, fs)
    for beat, symbol in zip(classed, item._classes.values(), strict=True):
        if beat != NO_BEAT and CLASS_OF[symbol] in CLASSES:
            beat_class[beat] = CLASSES.index(CLASS_OF[symbol])
    inputs = classifier_input(beats.traits, beats.r_peak / fs, rr_ms)
    return Examples(inputs, beat_class, af, beats.points, class_odds(beats))


def _excerpt(item: LabelledRecord, start: int, stop: int) -> LabelledRecord:
    inside = within(item._waves.peak, (start, stop))
    return replace(
        item,
        record=Record(item.record.window(start, stop), item.record.fs),
        _waves=item._waves[inside].moved(1, -start),
        symbols=item.symbols[inside],
        artefacts=item.artefacts - start,
        rhythms=tuple((a - start, b - start, name) for a, b, name in item.rhythms),
    )


def _altered(item: LabelledRecord, noisy: float, rng: np.random.Generator, root: Path) -> Examples:
    """The examples of a copy with other leads, another speed and, with chance `noisy`, noise."""
    signal, fs = item.record.signal, item.record.fs
    count = min(rng.choice([1, 1, 1, 2, 2, 3, 6]), signal.shape[1])
    signal = signal[:, rng.permutation(signal.shape[1])[:count]]
    if rng.random() < noisy:
        kind = str(rng.choice(["em", "ma", "bw"]))
        snr_db = rng.uniform(0, 24)
        signal = add_noise(signal, fs, kind, snr_db=snr_db, seed=rng, part="train", root=root)
    speed = rng.choice([0.85, 0.92, 1, 1, 1.08, 1.16])
    if item.rhythm == "sinus" and not has_beat_types(item) and rng.random() < _FAST_SHARE:
        speed = rng.uniform(1.4, 2.6)
    record = Record(signal, fs * speed)
    method = "threshold" if rng.random() < _CLASSICAL_SHARE else "neural"
    return detect(replace(item, record=record), shared_delineator(method, waves=False))


def altered_copies(
    item: LabelledRecord, copies: int, rng: np.random.Generator, root: Path
) -> Iterator[Examples]:
    """The examples of `copies` altered copies, which for a long record are made in parts."""
    size, samples = round(_EXCERPT_S * item.record.fs), item.record.n_samples
    for _ in range(copies):
        if samples < 2 * size:
            yield _altered(item, 0.3, rng, root)
            continue
        for start in range(0, samples - size + 1, size):
            yield _altered(_excerpt(item, start, start + size), 0.3, rng, root)


def _pieces(item: LabelledRecord, examples: Examples, rng: np.random.Generator) -> Pieces | None:
    """Neighbouring sinus beats from a random place, and the ventricular beats nearest to them."""
    normal = (examples.beat_class == N) & (examples.af == 0)
    ordinary = np.flatnonzero(normal & np.roll(normal, 1))
    ordinary = ordinary[rng.integers(max(len(ordinary) - 20, 1)) :][:20]
    if not len(ordinary):
        return None
    ventricular = np.flatnonzero(examples.beat_class == V)
    ventricular = ventricular[np.argsort(np.abs(ventricular - ordinary[0]))[:6]]
    return cut_pieces(item.record, examples.points, ordinary, ventricular)


def recomposed(
    item: LabelledRecord, examples: Examples, strips: int, rng: np.random.Generator, root: Path
) -> Iterator[Examples]:
    """The examples of up to `strips` strips made of the record's beats, which `examples` lists."""
    for _ in range(strips):
        if (pieces := _pieces(item, examples, rng)) is None:
            continue
        signal, samples, letters = compose(pieces, rng.choice([10, 30, 60]), rng)
        waves = Waves.from_rows((ALL_LEADS, NO_BEAT, QRS, np.nan, at, np.nan, 1) for at in samples)
        rhythms = ((0, len(signal), "other"),)
        strip = LabelledRecord(Record(signal, pieces.fs), waves, "beats", letters, rhythms=rhythms)
        yield _altered(strip, 0.8, rng, root)
