"""The class of each beat, and the probability that it lies in fibrillation or flutter."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from ecgnn._arrays import joined, primitive, whole
from ecgnn.basics.types import Array
from ecgnn.basics.waves import Table
from ecgnn.measure.found import Beats
from ecgnn.runtime.model import Model, shipped_path

CLASSES = ("N", "S", "V", "Q")
STREAM_BEATS = 128  # the past beats that a stream keeps for `classify_beats`
TIMING = ("seconds", "rr")  # the columns of the classifier's input that come before the traits
BLOCK, MARGIN = 160, 32  # beats that are classified together, and their context on each side
_LETTERS = np.array(CLASSES)
_V_WEIGHT = 0.5  # of the network's log odds, which overlap with the classifier's; chosen in folds
_LEAST_PROBABILITY, _CERTAIN = 1e-6, 1e12


@dataclass
class BeatClasses(Table):
    """One row per beat: a letter of `CLASSES`, its probability, and that of fibrillation."""

    beat_class: Array
    confidence: Array
    af: Array


@cache
def _shipped() -> Model:
    return Model(shipped_path("beats"), "beats")


def classifier_sha256() -> str:
    """The hash of the shipped classifier's file, for a result's provenance."""
    return _shipped()._identity.sha256


def classifier_input(traits: Array, seconds: Array, rr_ms: Array) -> Array:
    """``(beats, columns)`` float32: seconds since the first beat, RR in seconds, and traits."""
    return np.column_stack([seconds - seconds[:1], rr_ms / 1000, traits]).astype(np.float32)


def equal_blocks(beats: int, size: int) -> tuple[int, Callable[[int], slice]]:
    """The number of equal blocks of about `size` beats, and a function for each one's rows."""
    count = whole(np.maximum(np.rint(beats / size), beats > 0))
    return count, lambda block: slice(block * beats // count, (block + 1) * beats // count)


def in_blocks(answer: Callable[[slice], Array], beats: int, no_rows: Array) -> Array:
    """A row for each beat. `answer` sees a block at a time, with its context on both sides."""
    blocks, rows_of = equal_blocks(beats, BLOCK)

    def answer_block(block: int) -> Array:
        own = rows_of(block)
        first = np.maximum(own.start - MARGIN, 0)
        return answer(slice(first, own.stop + MARGIN))[own.start - first : own.stop - first]

    return joined(blocks, answer_block, no_rows)


@primitive
def letters(places: Array) -> Array:
    """The letters at these places of `CLASSES`. The intervals model gives the places."""
    return _LETTERS[places]


@primitive
def is_class(beat_class: Array, letter: str) -> Array:
    """``beat_class == letter``."""
    return np.asarray(beat_class == letter)


def is_ectopic(beat_class: Array) -> Array:
    return is_class(beat_class, "S") | is_class(beat_class, "V")


def class_odds(beats: Beats) -> Array:
    """What is known of each beat's class without its neighbours, as ``(beats, classes)`` odds.

    The classifier sees only how a beat differs from the rest, and the network what it looks like.
    """
    belief = np.clip(beats.v_belief, _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    ventricular = np.where(np.isnan(belief), 1, np.power(belief / (1 - belief), _V_WEIGHT))
    odds = np.where(_LETTERS == "V", np.where(beats.in_vt, _CERTAIN, ventricular)[:, None], 1)
    return np.where(beats.paced_ventricle[:, None], _LETTERS == "Q", odds)


def classify_beats(
    traits: Array,
    seconds: Array,
    rr_ms: Array,
    model: Model | None = None,
    odds: Array | float = 1.0,
) -> BeatClasses:
    """Classify consecutive beats, each against the beats around it.

    Parameters
    ----------
    traits : array
        ``(beats, columns)`` from `beat_traits`.
    seconds : array
        The time of each R peak.
    rr_ms : array
        The interval before each beat; NaN across a gap or an unreadable stretch.
    model : Model, optional
        A ``beats`` model in place of the shipped one.
    odds : array, optional
        ``(beats, classes)`` from `class_odds`, by which the classifier's probabilities are weighed.

    Returns
    -------
    BeatClasses
        One row per beat. `in_fibrillation` makes a decision of its `af`.
    """
    model = model or _shipped()

    def answer(seen: slice) -> Array:
        return model._probabilities(classifier_input(traits[seen], seconds[seen], rr_ms[seen]))

    no_rows = np.empty((0, len(CLASSES) + 1), np.float32)
    probabilities = in_blocks(answer, rr_ms.shape[0], no_rows).astype(float)
    classes, af = (probabilities[:, :-1] + _LEAST_PROBABILITY) * odds, probabilities[:, -1]
    confidence = classes.max(axis=1) / classes.sum(axis=1)
    return BeatClasses(letters(classes.argmax(axis=1)), confidence, af)
