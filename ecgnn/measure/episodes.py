"""Stretches of note in a recording, and their counts. They are findings, not diagnoses."""

import math
from collections.abc import Mapping

import numpy as np

from ecgnn._types import Array
from ecgnn._waves import VF
from ecgnn.dsp.spans import NO_SPANS, overlap, without
from ecgnn.dsp.stats import runs
from ecgnn.measure.found import Found
from ecgnn.measure.silence import PAUSE_SECONDS, RISING_SECONDS, SETTLED_SECONDS

CLASS_COUNTS = {
    "N": "normal_beats",
    "S": "supraventricular_beats",
    "V": "ventricular_beats",
    "Q": "unclassified_beats",
}
_RUN_BEATS = 3
_LEAST_READABLE_SECONDS, _LEAST_BEATS = 5.0, 3  # for a share of fibrillation


def _fibrillation(r_peak: Array, in_af: Array, unreadable: Array, samples: int) -> Array:
    """From midway before the first beat in fibrillation to midway after the last.

    Where the next beat lies beyond an unreadable stretch or the signal's end, it reaches that.
    """
    if not in_af.any():
        return NO_SPANS
    borders = (r_peak[:-1] + r_peak[1:]) / 2
    next_unreadable = np.append(unreadable[:, 0], np.inf)[
        np.searchsorted(unreadable[:, 0], r_peak[:-1])
    ]
    borders = np.where(next_unreadable < r_peak[1:], next_unreadable, borders)
    return without(np.concatenate([[0], borders, [samples]])[runs(in_af)], unreadable)


def _ventricular_runs(columns: Mapping[str, Array]) -> Array:
    ventricular = columns["beat_class"] == "V"
    if np.count_nonzero(ventricular) < _RUN_BEATS:
        return NO_SPANS
    linked = ventricular[:-1] & ventricular[1:] & ~np.isnan(columns["rr_ms"][1:])
    links = runs(linked)
    first, last = links[links[:, 1] - links[:, 0] >= _RUN_BEATS - 1].T
    starts = np.fmin(columns["qrs_onset"], columns["r_peak"])
    stops = np.fmax(columns["qrs_offset"], columns["r_peak"])
    return np.column_stack([starts[first], stops[last]])


def _pauses(r_peak: Array, silent: Array, fs: float) -> Array:
    """From the beat before each silence to the beat that ends it, or else to its own end."""
    if not len(silent):
        return NO_SPANS
    peaks = np.concatenate([[-np.inf], r_peak, [np.inf]])
    after = np.searchsorted(peaks, silent.mean(axis=1))
    start, stop = peaks[after - 1], peaks[after]
    stop = np.where(stop - silent[:, 1] < RISING_SECONDS * fs, stop, silent[:, 1])
    follows_beat = silent[:, 0] - start < (SETTLED_SECONDS + RISING_SECONDS) * fs
    return np.column_stack([start, stop])[follows_beat & (stop - start >= PAUSE_SECONDS * fs)]


def find_episodes(
    found: Found, columns: Mapping[str, Array], samples: int, fs: float
) -> dict[str, Array]:
    """The spans of each kind of episode."""
    r_peak, blocked = columns["r_peak"], found.blocked_p
    af = _fibrillation(r_peak, columns["in_af"], found.breaks, samples)
    if len(af) and len(blocked):  # those would be fibrillation or flutter waves
        blocked = blocked[~overlap(af, *blocked.T)]
    return {
        "af": af,
        "ventricular_run": _ventricular_runs(columns),
        VF: found.fibrillation,
        "pause": _pauses(r_peak, found.silent, fs),
        "blocked_p": blocked,
        "unreadable": found.unreadable,
    }


def episode_table(episodes: Mapping[str, Array]) -> dict[str, Array] | None:
    """The columns of ``Result.episodes``, in time order, or None if there is no episode."""
    counts = [len(spans) for spans in episodes.values()]
    if not any(counts):
        return None
    start, end = np.concatenate(list(episodes.values())).T
    order = np.argsort(start, kind="stable")
    kind = np.repeat(list(episodes), counts)
    return {"kind": kind[order], "start": start[order], "end": end[order]}


def af_share(af_seconds: float, readable_seconds: float, beats: int) -> float:
    """The share of the readable time in fibrillation or flutter; NaN if too little is readable."""
    enough = readable_seconds >= _LEAST_READABLE_SECONDS and beats >= _LEAST_BEATS
    return af_seconds / readable_seconds if enough else math.nan


def class_counts(beat_class: Array) -> dict[str, int]:
    """The number of beats of each class, by its name in a summary."""
    letters = beat_class.tolist()
    return {name: letters.count(letter) for letter, name in CLASS_COUNTS.items()}


def episode_counts(episodes: Mapping[str, Array], in_af: Array) -> dict[str, int]:
    """The number of episodes of each kind, by its name in a summary."""
    return {
        # An unreadable stretch cuts an episode's row in two, but it stays one episode.
        "af_episodes": len(runs(in_af)) if len(episodes["af"]) else 0,
        "ventricular_runs": len(episodes["ventricular_run"]),
        "pauses": len(episodes["pause"]),
        "blocked_p_waves": len(episodes["blocked_p"]),
    }
