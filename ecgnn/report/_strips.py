"""The signal and marks that a report carries, in strips of ten seconds.

A page holds every strip if they fit. Otherwise it holds the notable ones, those of the episodes,
and as many more as fit, spread evenly over the recording.
"""

import base64
import json
import zlib
from collections.abc import Iterator
from functools import cached_property
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from ecgnn.analysis.noise_estimate import estimate_noise
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, POINTS, WAVES
from ecgnn.core.intervals import PR, counted_in_intervals
from ecgnn.core.stats import nanmedian
from ecgnn.dsp.noise import NoiseEstimate
from ecgnn.labels.table import LEAST_DRAWN_HZ, STRIP_S, strip_length
from ecgnn.measure.windows import judged_columns
from ecgnn.record import Record
from ecgnn.result import Result

EPISODE_LEAD_IN_S = 2
_MOST_LISTED = 500
_BUDGET_BYTES = 7_000_000  # of a page that must stay below 10 MB
_MOST_STRIPS = 1500  # more would make the page slow to open
_ALL_AT_ONCE = 30  # the most strips that a page gets before it asks for them
_SHORT_S, _FEW_LEADS = 120, 32
# The lowest rate in Hz and the step in mV at which a short and a long recording are drawn.
_SHORT_DETAIL, _LONG_DETAIL = (1000, 0.001), (LEAST_DRAWN_HZ, 0.005)
_LARGEST_COUNT, _MISSING_COUNT = 32_000, -32_768
_FEWEST_BEATS = 3  # in a strip whose mean is compared with others'


def _positions(values: Array) -> Array:
    """Positions that give the same whole samples after they are cut to three decimals."""
    whole = np.rint(values)
    return whole + np.clip(values - whole, -0.499, 0.499)


def plain_list(values: Array) -> list[Any]:
    """An array as nested lists for JSON, with None for NaN."""
    return list(np.where(np.isnan(values), None, values.astype(object)).tolist())  # type: ignore[call-overload]


def pack(facts: dict[str, Any], signal: Array, step: float) -> str:
    """`facts` as a line of JSON and then the signal, deflated and in base64.

    Each lead becomes 16-bit counts about its median, `step` apart or wider if they must be. The
    differences between counts are stored, all low bytes before all high ones, as that packs best.
    """
    leads = signal.T.astype(float)
    levels = np.nan_to_num(nanmedian(leads))[:, None]
    reach = np.nan_to_num(np.abs(leads - levels)).max(axis=1, keepdims=True)
    steps = np.maximum(step, reach / _LARGEST_COUNT)
    counts = np.nan_to_num(np.rint((leads - levels) / steps), nan=_MISSING_COUNT).astype(np.int16)
    changes = np.ascontiguousarray(np.diff(counts, prepend=np.int16(0)), "<i2")
    facts = facts | {"levels": levels[:, 0].tolist(), "steps": steps[:, 0].tolist()}
    line = json.dumps(facts, separators=(",", ":"), allow_nan=False)
    content = line.encode() + b"\n" + changes.view(np.uint8).reshape(-1, 2).T.tobytes()
    return base64.b64encode(zlib.compress(content)).decode()


def _spread(count: int) -> Iterator[int]:
    """The numbers below `count`, in an order whose every beginning covers them evenly."""
    yield 0
    gap = 1 << count.bit_length()
    while gap > 1:
        yield from range(gap // 2, count, gap)
        gap //= 2


def episodes_by_rank(result: Result) -> list[int]:
    """The episodes' row numbers: each kind's longest in turn."""
    kind, start, end = (result._episodes[key] for key in ("kind", "start", "end"))
    longest = np.argsort(start - end, kind="stable")
    turns = zip_longest(*(longest[kind[longest] == name].tolist() for name in np.unique(kind)))
    return [row for row in chain.from_iterable(turns) if row is not None]


class Strips:
    """Cuts a recording and its result into strips, and packs them for the page.

    Parameters
    ----------
    result : Result
        The marks.
    record : Record
        The signal.
    scale : float
        What the signal is multiplied by to be drawn as millivolts.
    on_demand : bool
        Whether the page has a server, which it asks for the strips of a long recording.
    """

    def __init__(self, result: Result, record: Record, scale: float, on_demand: bool) -> None:
        self.result, self.record, self.scale, self.on_demand = result, record, scale, on_demand
        is_short = record.duration <= _SHORT_S and len(record.leads) <= _FEW_LEADS
        rate, self.step = _SHORT_DETAIL if is_short else _LONG_DETAIL
        self.stride = max(int(record.fs // rate), 1)
        self.length = strip_length(record.fs)
        self.count = -(-record.n_samples // self.length)
        self.of_beat = self._strip_at(result._beats["r_peak"])
        beats = judged_columns(result)
        self._counts_p = counted_in_intervals(beats["dominant"], beats["in_af"])[PR]
        # A wave goes with its beat, even if it lies in the next strip.
        waves = result._waves
        of_wave = np.append(self.of_beat, np.int32(0))[waves.beat]
        loose = waves.beat == NO_BEAT
        of_wave[loose] = self._strip_at(np.nan_to_num(waves[loose].start))
        self.wave_order = np.argsort(of_wave, kind="stable")
        self.wave_edges = np.cumsum([0, *np.bincount(of_wave, minlength=self.count)])

    def _strip_at(self, samples: Array) -> Array:
        return np.clip(np.rint(samples) // self.length, 0, self.count - 1).astype(np.int32)

    def _mean(self, values: Array) -> Array:
        """Each strip's mean of a value per beat."""
        known = ~np.isnan(values)
        beats = np.bincount(self.of_beat[known], minlength=self.count)
        total = np.bincount(self.of_beat[known], values[known], self.count)
        return np.where(beats >= _FEWEST_BEATS, total / np.maximum(beats, 1), np.nan)

    def notable(self) -> dict[str, int]:
        """The strips that are worth a look, by reason. A short recording has none."""
        if self.count <= 3:
            return {}
        beats, rate = self.result._beats, self.result.summary["heart_rate_bpm"]
        rr = self._mean(beats["rr_ms"])
        others = np.bincount(self.of_beat, ~beats["dominant"], self.count)
        distance = np.abs(rr - 60_000 / (rate or np.nan))
        scores = {
            "Typical": -distance - 1000 * others,  # one odd beat outweighs any RR difference
            "Fastest": -rr,
            "Slowest": rr,
            "Longest QTc": self._mean(np.where(beats["dominant"], beats["qtc_ms"], np.nan)),
            "Most beats that are not dominant": np.where(others > 0, others, np.nan),
        }
        return {why: int(np.nanargmax(s)) for why, s in scores.items() if not np.isnan(s).all()}

    def _signal(self, start: int) -> Array:
        """The strip's samples, with each `stride` of them averaged into one."""
        signal = self.record.window(start, start + self.length).astype(float) * self.scale
        padded = np.pad(signal, ((0, -len(signal) % self.stride), (0, 0)), "edge")
        return padded.reshape(-1, self.stride, signal.shape[1]).mean(axis=1)

    @cached_property
    def noise(self) -> NoiseEstimate:
        """Of each lead."""
        return estimate_noise(self.record, result=self.result)

    @property
    def is_all_held(self) -> bool:
        """Whether the page starts with the whole recording."""
        return self.count <= _ALL_AT_ONCE if self.on_demand else len(self.packed) == self.count

    def _beat_rows(self, strip: int) -> Array:
        return np.arange(*np.searchsorted(self.of_beat, [strip, strip + 1]))

    def beat_facts(self, strip: int) -> dict[str, list[Any]]:
        """What the rules have made of a strip's beats."""
        rows, beats = self._beat_rows(strip), self.result._beats
        return {
            "r": np.rint(beats["r_peak"][rows]).tolist(),
            "dominant": beats["dominant"][rows].tolist(),
            "countsP": self._counts_p[rows].tolist(),
            "rr": plain_list(np.round(beats["rr_ms"][rows].astype(float), 2)),
            "kind": beats["beat_class"][rows].tolist()
            if "beat_class" in beats
            else [""] * len(rows),
        }

    def pack_strip(self, strip: int) -> str:
        """A strip's signal and marks, as the page unpacks them."""
        start, rows = strip * self.length, self._beat_rows(strip)
        beats = {name: column[rows] for name, column in self.result._beats.items()}
        waves = self.result._waves[self.wave_order[slice(*self.wave_edges[strip : strip + 2])]]
        points = np.column_stack([beats[name] for name in ("r_peak", *POINTS)])
        marks = np.column_stack([waves.onset, waves.peak, waves.offset])
        facts: dict[str, Any] = {
            "strip": strip,
            "beats": {
                "number": rows.tolist(),
                "points": plain_list(np.round(_positions(points.astype(float)) - start, 3)),
                **self.beat_facts(strip),
            },
            "waves": {
                "lead": waves.lead.tolist(),
                "beat": waves.beat.tolist(),
                "wave": waves.wave.tolist(),
                "marks": plain_list(np.rint(marks.astype(float)) - start),
            },
        }
        if self.result._labels:
            corrected = [beats[f"{wave.lower()}_corrected"] for wave in WAVES]
            facts["beats"]["person"] = np.column_stack(corrected).tolist()
            facts["waves"]["person"] = waves.by_person.tolist()
        return pack(facts, self._signal(start), self.step)

    def listed_episodes(self) -> list[int]:
        """The row numbers of the episodes that the page lists: it holds the start of each."""
        strips = self._strip_at(self.result._episodes["start"])
        held = [row for row in episodes_by_rank(self.result) if strips[row] in self.packed]
        return held[:_MOST_LISTED]

    @cached_property
    def packed(self) -> dict[int, str]:
        """The strips that fit into a page, by number."""
        if self.on_demand:
            first = range(self.count) if self.is_all_held else [self.notable().get("Typical", 0)]
            return {strip: self.pack_strip(strip) for strip in first}
        starts = self.result._episodes["start"][episodes_by_rank(self.result)[:_MOST_LISTED]]
        around = np.array([-EPISODE_LEAD_IN_S, STRIP_S - EPISODE_LEAD_IN_S]) * self.record.fs
        of_episodes = self._strip_at(starts[:, None] + around).ravel().tolist()
        # In turns, so that neither many episodes nor the even cover crowds out the other.
        turns = zip_longest(of_episodes[::2], of_episodes[1::2], _spread(self.count))
        chosen: dict[int, str] = {}
        size = 0
        for strip in chain(self.notable().values(), chain.from_iterable(turns)):
            if strip is None or strip in chosen:
                continue
            text = self.pack_strip(strip)
            size += len(text)
            if chosen and (size > _BUDGET_BYTES or len(chosen) == _MOST_STRIPS):
                break
            chosen[strip] = text
        return dict(sorted(chosen.items()))
