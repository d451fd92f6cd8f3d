"""Stretches of note in a recording, and their counts. They are findings, not diagnoses."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ecgnn._arrays import either, full, surely
from ecgnn.basics.types import Array
from ecgnn.basics.waves import EPISODE_KINDS, VF
from ecgnn.dsp.spans import NO_SPANS, overlap, without
from ecgnn.dsp.stats import runs
from ecgnn.measure.beat_classes import is_class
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
    if surely(~in_af.any()):
        return NO_SPANS
    starts = np.concatenate([unreadable[:, 0], [np.inf]])
    next_unreadable = starts[np.searchsorted(unreadable[:, 0], r_peak[:-1])]
    borders = np.where(
        next_unreadable < r_peak[1:], next_unreadable, (r_peak[:-1] + r_peak[1:]) / 2
    )
    return without(np.concatenate([[0], borders, full(samples, 1)])[runs(in_af)], unreadable)


def _ventricular_runs(columns: Mapping[str, Array]) -> Array:
    ventricular = is_class(columns["beat_class"], "V")
    if surely(ventricular.sum() < _RUN_BEATS):
        return NO_SPANS
    links = runs(ventricular[:-1] & ventricular[1:] & ~np.isnan(columns["rr_ms"][1:]))
    links = links[links[:, 1] - links[:, 0] >= _RUN_BEATS - 1]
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
    stop = np.where(stop - silent[:, 1] < RISING_SECONDS * fs, stop, silent[:, 1])
    follows_beat = silent[:, 0] - start < (SETTLED_SECONDS + RISING_SECONDS) * fs
    return np.column_stack([start, stop])[follows_beat & (stop - start >= PAUSE_SECONDS * fs)]


def find_episodes(
    found: Found, columns: Mapping[str, Array], samples: int, fs: float
) -> dict[str, Array]:
    """The spans of each kind of episode."""
    r_peak, blocked = columns["r_peak"], found.blocked_p
    af = _fibrillation(r_peak, columns["in_af"], found.breaks, samples)
    if not surely(af.shape[0] == 0):  # those would be fibrillation or flutter waves
        blocked = blocked[~overlap(af, blocked[:, 0], blocked[:, 1])]
    return {
        "af": af,
        "ventricular_run": _ventricular_runs(columns),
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


def episode_table(episodes: Mapping[str, Array]) -> dict[str, Array] | None:
    """The columns of ``Result.episodes``, or None if there is no episode."""
    if not any(map(len, episodes.values())):
        return None
    kinds, spans = in_time_order(episodes)
    return {"kind": np.array(EPISODE_KINDS)[kinds], "start": spans[:, 0], "end": spans[:, 1]}


def af_share(af_seconds: float, readable_seconds: float, beats: int) -> Any:
    """The share of the readable time in fibrillation or flutter; NaN if too little is readable."""
    enough = (readable_seconds >= _LEAST_READABLE_SECONDS) & (beats >= _LEAST_BEATS)
    return either(enough, lambda: af_seconds / readable_seconds, lambda: np.nan)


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
