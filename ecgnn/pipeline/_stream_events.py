"""The episodes of a stream, by the rules of ``Result.episodes``, as they begin and end."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import EPISODE_KINDS
from ecgnn.core.rhythm import find_episodes
from ecgnn.core.spans import merged, within
from ecgnn.core.tables import SPANS, Found

_COLUMNS = ("r_peak", "qrs_onset", "qrs_offset", "rr_ms", "beat_class", "in_af")
_KEPT_BEATS, _KEPT_SPANS, _KEPT_EVENTS = 8, 64, 10_000
_OVER_AFTER_S = 0.3  # so that two runs of the network that disagree a little make no two episodes


class Events:
    """Its attributes are plain lists and numbers, so that they can be saved as JSON."""

    def __init__(self) -> None:
        self.settled = 0.0  # the sample up to which everything is known
        self.spans: dict[str, list[list[float]]] = {name: [] for name in SPANS}
        self.beats: dict[str, list[Any]] = {name: [] for name in _COLUMNS}
        self.begun: dict[str, list[float]] = {}  # the span so far of each kind that goes on
        self.ended = dict.fromkeys(EPISODE_KINDS, -1.0)
        self.waiting: list[dict[str, Any]] = []

    def add_beats(self, columns: Mapping[str, Array], count: int) -> None:
        for name, values in self.beats.items():
            values += columns[name][:count].tolist()

    def _spans(self, name: str) -> Array:
        return np.array(self.spans[name], float).reshape(-1, 2)

    def _settle(self, found: Found, until: float, margin: float) -> Found:
        """`found` with the spans of all runs so far, each from the part that it settled."""
        for name in SPANS:
            spans = getattr(found, name)
            if name == "blocked_p":
                spans = spans[(spans[:, 0] >= self.settled) & (spans[:, 0] < until)]
            else:
                spans = within(spans, self.settled, until)
            if len(spans):
                reach = np.array([0, margin * (name != "blocked_p")])
                joined = merged(self._spans(name) + reach, spans + reach) - reach
                self.spans[name] = joined[-_KEPT_SPANS:].tolist()
        self.settled = until
        kept: dict[str, Any] = {name: self._spans(name) for name in SPANS}
        return replace(found, **kept)

    def _tell(self, kind: str, start: float, end: float | None) -> None:
        event = {"kind": kind, "start": round(start), "end": None}
        if event in self.waiting[-len(EPISODE_KINDS) * 100 :]:
            self.waiting.remove(event)
        self.waiting.append(event | {"end": None if end is None else round(end)})
        del self.waiting[:-_KEPT_EVENTS]

    def advance(self, found: Found, until: float, fs: float, is_last: bool) -> None:
        """Take what a run of the network found up to the sample `until`, after its beats."""
        margin = _OVER_AFTER_S * fs
        found = self._settle(found, until, margin)
        columns = {name: np.array(values) for name, values in self.beats.items()}
        columns["in_af"] = columns["in_af"].astype(bool)
        episodes = find_episodes(found, columns, math.ceil(until), fs)
        # A run waits for its next beat, unless something else has come.
        last_news = max(*columns["r_peak"], *found.breaks[:, 0], *episodes["pause"][:, 1], 0, 0)
        for kind, spans in episodes.items():
            over_before = last_news if kind == "ventricular_run" else until - margin
            for start, end in spans[
                spans[:, 1] > self.ended[kind] + margin * (kind == "pause")
            ].tolist():
                is_new = kind not in self.begun
                start = max(start, self.ended[kind], 0) if is_new else self.begun.pop(kind)[0]
                if is_last or end < over_before:
                    self.ended[kind] = end
                    self._tell(kind, start, end)
                else:
                    self.begun[kind] = [start, end]
                    if is_new:
                        self._tell(kind, start, None)
            if kind in self.begun and not (len(spans) and spans[-1, 1] == self.begun[kind][1]):
                start, self.ended[kind] = self.begun.pop(kind)  # its cause is out of sight
                self._tell(kind, start, self.ended[kind])
        self.beats = {name: values[-_KEPT_BEATS:] for name, values in self.beats.items()}

    def take(self) -> list[dict[str, Any]]:
        events, self.waiting = self.waiting, []
        return sorted(events, key=lambda event: event["start"])
