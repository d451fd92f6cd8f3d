"""What follows from a beat's place among the others: its class, fibrillation, and the episodes.

They are findings, not diagnoses.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import EPISODE_KINDS, QRS_OFF, QRS_ON, VF
from ecgnn.core import limits
from ecgnn.core.arrays import (
    arange,
    count,
    either,
    full,
    joined,
    larger,
    probabilities_of,
    rounded,
    stacked,
    surely,
    whole,
)
from ecgnn.core.beats import type_beats
from ecgnn.core.spans import NO_SPANS, covered, overlap, runs, without
from ecgnn.core.stats import mean, median, nanquantile
from ecgnn.core.tables import NO_EXTRAS, Beats, Columns, Extras, Found
from ecgnn.runtime.model import Model, shipped_path

CLASSES = ("N", "S", "V", "Q")
CLASS_COUNTS = {  # their names in a summary
    "N": "normal_beats", "S": "supraventricular_beats", "V": "ventricular_beats",
    "Q": "unclassified_beats",
}  # fmt: skip
TIMING = ("seconds", "rr")  # the columns of the classifier's input that come before the traits
BLOCK, MARGIN = 160, 32  # beats that are classified together, and their context on each side
_TYPING_BEATS = 1000  # typed together; the normal shape drifts with posture over hours
_SAME_BEAT_S = 0.1
_LETTERS = np.array(CLASSES)
_IS_V, _IS_Q = _LETTERS == "V", _LETTERS == "Q"
_LEAST_PROBABILITY, _CERTAIN = 1e-6, 1e12


@cache
def _shipped_classifier() -> Model:
    return Model(shipped_path("beats"), "beats")


def classifier(extras: Extras = NO_EXTRAS) -> Model:
    return extras.classifier or _shipped_classifier()


def letters(places: Array) -> Array:
    """The letters at these places of `CLASSES`. The intervals model gives the places."""
    return _LETTERS[places]


def is_class(beat_class: Array, letter: str) -> Array:
    """``beat_class == letter``."""
    return np.asarray(beat_class == letter)


def is_ectopic(beat_class: Array) -> Array:
    return is_class(beat_class, "S") | is_class(beat_class, "V")


def rr_intervals(beats: Beats, breaks: Array, fs: float, previous_r: float = np.nan) -> Array:
    """The ms from the beat before to each beat; NaN across one of the `breaks`."""
    r_peak = beats.r_peak
    before = np.concatenate([[previous_r], r_peak])[:-1]
    # Beats are aligned stretch by stretch, so an RR takes both its ends from one stretch.
    before = np.where(np.abs(beats.r_before - before) < _SAME_BEAT_S * fs, beats.r_before, before)
    rr = (r_peak - before) * (1000 / fs)
    return (
        rr
        if surely(breaks.shape[0] == 0)
        else np.where(overlap(breaks, before, r_peak), np.nan, rr)
    )


def _equal_blocks(beats: int, size: int) -> tuple[int, Callable[[int], slice]]:
    """The number of equal blocks of about `size` beats, and a function for each one's rows."""
    blocks = larger(rounded(beats / size), 1 * (beats > 0))
    return blocks, lambda block: slice(block * beats // blocks, (block + 1) * beats // blocks)


def in_blocks(answer: Callable[[slice], Array], beats: int, no_rows: Array) -> Array:
    """A row for each beat. `answer` sees a block at a time, with its context on both sides."""
    blocks, rows_of = _equal_blocks(beats, BLOCK)

    def answer_block(block: int) -> Array:
        own = rows_of(block)
        first = larger(own.start - MARGIN, 0)
        return answer(slice(first, own.stop + MARGIN))[own.start - first : own.stop - first]

    return joined(blocks, answer_block, no_rows)


def classifier_input(traits: Array, seconds: Array, rr_ms: Array) -> Array:
    """``(beats, columns)`` float32: seconds since the first beat, RR in seconds, and traits."""
    timing = stacked(seconds - seconds[:1], rr_ms / 1000).T.astype(np.float32)
    return np.concatenate([timing, traits], axis=1)


def _odds(belief: Array, least: float, weight: float) -> Array:
    """The odds of a network's belief to the power of `weight`; 1 where it has none."""
    belief = np.minimum(np.maximum(belief, least), 1 - least)
    return np.where(np.isnan(belief), 1, np.power(belief / (1 - belief), weight))


def class_odds(beats: Beats) -> Array:
    """What is known of each beat's class without its neighbours, as ``(beats, classes)`` odds.

    The classifier sees only how a beat differs from the rest, and the network what it looks like.
    """
    ventricular = _odds(beats.v_belief, _LEAST_PROBABILITY, limits.V_BELIEF_WEIGHT)
    odds = np.where(_IS_V, np.where(beats.in_vt, _CERTAIN, ventricular)[:, None], 1)
    return np.where(beats.paced_ventricle[:, None], _IS_Q, odds)


def in_fibrillation(af: Array, seconds: Array) -> Array:
    """Whether each beat lies in fibrillation or flutter, from its probability and its time.

    Episodes that are too short are dropped, and then such breaks are closed. A recording too short
    to hold both an episode and a break gets one answer for all its beats.

    Examples
    --------
    >>> af = np.array([0.9] * 10 + [0.2] * 2 + [0.9] * 10 + [0.1] * 10)
    >>> int(in_fibrillation(af, np.arange(32.0)).sum())
    22
    """
    likely = af >= limits.AF_PROBABILITY

    def lasting(flags: Array) -> Array:
        spans = runs(flags)
        long = seconds[spans[:, 1] - 1] - seconds[spans[:, 0]] >= limits.SHORTEST_AF_S
        return covered(spans[long], flags.shape[0])

    def decided() -> Array:
        too_short = seconds[-1:] - seconds[:1] < 2 * limits.SHORTEST_AF_S
        without_short_breaks = ~lasting(~lasting(likely))
        return np.where(too_short, mean(af) >= limits.AF_PROBABILITY, without_short_breaks)

    return either((count(likely) > 0) & (count(~likely) > 0), decided, lambda: likely)


def rhythm_columns(beats: Beats, rr_ms: Array, fs: float, extras: Extras) -> dict[str, Array]:
    """Each beat's class and rhythm: the classifier's word, weighed by the network's beliefs."""
    seconds = beats.r_peak / fs

    def answer(rows: slice) -> Array:
        given = classifier_input(beats.traits[rows], seconds[rows], rr_ms[rows])
        return probabilities_of(classifier(extras), given)

    no_rows = np.empty((0, len(CLASSES) + 1), np.float32)
    probabilities = in_blocks(answer, rr_ms.shape[0], no_rows).astype(float)
    classes, af = probabilities[:, :-1], probabilities[:, -1]
    classes = (classes + _LEAST_PROBABILITY) * class_odds(beats)
    # The classifier judges the rhythm over some twenty seconds, and so is late at a change of it.
    weighed = af * _odds(beats.af_belief, limits.LEAST_AF_BELIEF, limits.AF_BELIEF_WEIGHT)
    # A ventricle that is paced, or drives itself, shows nothing of the atria's rhythm.
    af = weighed / (weighed + 1 - af) * ~beats.paced_ventricle
    in_af, best = in_fibrillation(af, seconds) & ~beats.in_vt, classes.argmax(axis=1)
    # In fibrillation no beat is on time, so none is early either.
    best = np.where(in_af & (best == CLASSES.index("S")), CLASSES.index("N"), best)
    return {
        "beat_class": letters(best),
        "class_confidence": classes.max(axis=1) / classes.sum(axis=1),
        "in_af": in_af,
    }


def belief_columns(beats: Beats) -> dict[str, Array]:
    return {
        "qrs_confidence": beats.qrs_belief, "p_confidence": beats.p_belief, "paced": beats.paced,
        "in_vt": beats.in_vt,
    }  # fmt: skip


def set_aside(findings: Columns) -> Array:
    """The beats that are ectopic, and those that a reader has called artefacts."""
    ectopic = is_ectopic(findings["beat_class"])
    if "class_corrected" not in findings:
        return ectopic
    unclassified = is_class(findings["beat_class"], "Q") & ~findings["paced"]
    return ectopic | (findings["class_corrected"] & unclassified)


def dominant_type(types: Array, qrs_width: Array) -> int:
    """The most frequent type, or a clearly narrower one that is at least half as frequent.

    The second rule picks the conducted beats in bigeminy.
    """
    counts = np.bincount(types)
    rivals = np.flatnonzero(2 * counts >= counts.max())
    if surely(rivals.shape[0] == 1):
        return int(rivals[0])
    widths = nanquantile(np.where(types == rivals[:, None], qrs_width, np.nan), 0.5)
    widths = np.fmin(widths, np.inf)  # a type whose width is not known is the widest
    narrow = rivals[widths <= limits.AS_NARROW * widths.min()]
    return whole(narrow[counts[narrow].argmax()])


def _on_time(usual: Array, rr_ms: Array) -> Array:
    """Those of the `usual` beats that are not early."""
    rr_before = np.concatenate([rr_ms[:1], rr_ms[:-1]])
    return usual & ~(rr_ms < limits.EARLY_SHARE * np.fmin(median(rr_ms[usual]), rr_before))


def sort_by_shape(
    beats: Beats, rr_ms: Array, ectopic: Array, one_chunk: Any = False
) -> tuple[Array, Array]:
    """Which beats are dominant, and which have the most frequent of the other shapes.

    A dominant beat has the usual QRS shape, and is neither early nor `ectopic`. Where hardly any
    beat is not ectopic, as in a strip of tachycardia, that does not count.
    """
    if surely(one_chunk) and count(beats.chunk_type) + count(ectopic) == 0:  # all are alike
        return _on_time(~ectopic, rr_ms), ectopic
    width = beats.points[:, QRS_OFF] - beats.points[:, QRS_ON]
    blocks, rows_of = _equal_blocks(rr_ms.shape[0], _TYPING_BEATS)

    def sorted_block(block: int) -> Array:
        rows = rows_of(block)
        types, ordinary = type_beats(beats.shape[rows]), ~ectopic[rows]
        ordinary |= count(ordinary) < limits.FEW_BEATS
        usual_type = dominant_type(types[ordinary], width[rows][ordinary])
        dominant = _on_time(ordinary & (types == usual_type), rr_ms[rows])
        counts = np.bincount(types)
        second_type = np.where(arange(counts.shape[0]) == usual_type, 0, counts).argmax()
        return stacked(dominant, (types == second_type) & (types != usual_type)).T

    both = joined(blocks, sorted_block, np.empty((0, 2), bool))
    return both[:, 0], both[:, 1]


def _fibrillation_spans(r_peak: Array, in_af: Array, breaks: Array, samples: int) -> Array:
    """From midway before the first beat in fibrillation to midway after the last.

    Where the next beat lies beyond a break or the signal's end, it reaches that.
    """
    next_break = np.concatenate([breaks[:, 0], [np.inf]])[
        np.searchsorted(breaks[:, 0], r_peak[:-1])
    ]
    borders = np.where(next_break < r_peak[1:], next_break, (r_peak[:-1] + r_peak[1:]) / 2)
    return without(np.concatenate([[0], borders, full(samples, 1)])[runs(in_af)], breaks)


def runs_of(columns: Columns, letter: str) -> Array:
    """The spans of the runs of beats of one class."""
    of_class = is_class(columns["beat_class"], letter)
    if surely(count(of_class) < limits.RUN_BEATS):
        return NO_SPANS
    links = runs(of_class[:-1] & of_class[1:] & ~np.isnan(columns["rr_ms"][1:]))
    links = links[links[:, 1] - links[:, 0] >= limits.RUN_BEATS - 1]
    starts = np.fmin(columns["qrs_onset"], columns["r_peak"])
    stops = np.fmax(columns["qrs_offset"], columns["r_peak"])
    return np.column_stack([starts[links[:, 0]], stops[links[:, 1]]])


def _pauses(r_peak: Array, silent: Array, fs: float) -> Array:
    """From the beat before each silence to the beat that ends it, or else to its own end."""
    if surely(silent.shape[0] == 0):
        return NO_SPANS
    peaks = np.concatenate([[-np.inf], r_peak, [np.inf]])
    after = np.searchsorted(peaks, (silent[:, 0] + silent[:, 1]) / 2)
    start, stop = peaks[after - 1], peaks[after]
    stop = np.where(stop - silent[:, 1] < limits.RISING_S * fs, stop, silent[:, 1])
    follows_beat = silent[:, 0] - start < (limits.SETTLED_S + limits.RISING_S) * fs
    return np.column_stack([start, stop])[follows_beat & (stop - start >= limits.PAUSE_S * fs)]


def find_episodes(found: Found, columns: Columns, samples: int, fs: float) -> Mapping[str, Array]:
    """The spans of each of `EPISODE_KINDS`."""
    r_peak, af, blocked = columns["r_peak"], NO_SPANS, found.blocked_p
    if not surely(count(columns["in_af"]) == 0):
        af = _fibrillation_spans(r_peak, columns["in_af"], found.breaks, samples)
        blocked = blocked[~overlap(af, blocked[:, 0], blocked[:, 1])]  # those are flutter waves
    return {
        "af": af,
        "ventricular_run": runs_of(columns, "V"),
        VF: found.fibrillation,
        "pause": _pauses(r_peak, found.silent, fs),
        "blocked_p": blocked,
        "unreadable": found.unreadable,
    }


def in_time_order(episodes: Mapping[str, Array]) -> tuple[Array, Array]:
    """Each episode's place in `EPISODE_KINDS`, and its span."""
    spans = np.concatenate([episodes[kind] for kind in EPISODE_KINDS])
    kinds = [full(place, episodes[kind].shape[0]) for place, kind in enumerate(EPISODE_KINDS)]
    order = np.argsort(spans[:, 0], kind="stable")
    return np.concatenate(kinds)[order], spans[order]


def af_share(af_seconds: float, readable_seconds: float, beats: int) -> Any:
    """The share of the readable time in fibrillation or flutter; NaN if too little is readable."""
    enough = (readable_seconds >= limits.AF_SHARE_LEAST_S) & (beats >= limits.FEW_BEATS)
    return either(enough, lambda: af_seconds / readable_seconds, lambda: np.nan)


def class_counts(beat_class: Array) -> dict[str, int]:
    """The number of beats of each class, by its name in a summary."""
    letters = beat_class.tolist()
    return {name: letters.count(letter) for letter, name in CLASS_COUNTS.items()}
