"""What scoring one record yields, and a method's attempt at that record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ecgnn.basics.species import sped_up
from ecgnn.basics.types import Array
from ecgnn.basics.waves import QRS, Waves
from ecgnn.errors import InputError
from ecgnn.evaluation.matching import Tally
from ecgnn.evaluation.rhythm import Pairs, within
from ecgnn.record import Record
from ecgnn.result import Result

# A method under test. Benchmarks wrap other packages as functions that return bare waves.
Finder = Callable[[Record], Result | Waves]


@dataclass
class Outcome:
    """One record's scores. A field stays empty where the labels say nothing about it."""

    name: str
    leads: dict[str, Tally] = field(default_factory=dict)  # each lead's boundaries, or "beat"
    all_lead: dict[str, Tally] = field(default_factory=dict)
    intervals: dict[str, tuple[float, float]] = field(default_factory=dict)  # estimate, reference
    error: str | None = None
    uncertainties: dict[str, float] = field(default_factory=dict)  # of the intervals, in ms
    axes: dict[str, tuple[float, float]] = field(default_factory=dict)  # estimate, reference
    shares: dict[str, tuple[int, int]] = field(default_factory=dict)  # a count and its total
    summary: dict[str, Any] = field(default_factory=dict)  # the method's, with or without labels
    rhythm: str | None = None
    label: str | None = None  # the database's own class
    patient: str | None = None
    stretches: list["Outcome"] = field(default_factory=list)  # one per rhythm of a long record
    # The labels and the result without their signal, where beat classes or fibrillation are scored.
    beat_classes: Pairs = ()
    fibrillation: Pairs = ()

    def sped_up(self, speed: float) -> "Outcome":
        """With its errors and intervals on a time that runs `speed` times as fast."""
        leads, all_lead = (
            {name: replace(x, errors=[ms / speed for ms in x.errors]) for name, x in own.items()}
            for own in (self.leads, self.all_lead)
        )
        intervals = {name: (a / speed, b / speed) for name, (a, b) in self.intervals.items()}
        summary = sped_up(self.summary, speed) if speed != 1 else self.summary
        stated = self.uncertainties if speed == 1 else {}
        return replace(
            self,
            leads=leads,
            all_lead=all_lead,
            intervals=intervals,
            uncertainties=stated,
            summary=summary,
        )


def lead_columns(record: Record, leads: Sequence[str] | None) -> list[int]:
    """The columns of the named leads, or of all."""
    if not leads:
        return list(range(len(record.leads)))
    columns = {name.lower(): i for i, name in enumerate(record.leads)}
    for name in leads:
        if name.lower() not in columns:
            raise InputError(
                f"Record {record.name} has no lead {name!r}. Choose from {', '.join(record.leads)}."
            )
    return list(dict.fromkeys(columns[name.lower()] for name in leads))


@dataclass
class Attempt:
    """A method on some columns of a record. It runs on first use, and a crash finds nothing."""

    finder: Finder
    record: Record
    columns: list[int]
    outcome: Outcome  # where a crash is noted
    samples: slice = field(default_factory=lambda: slice(None))

    @cached_property
    def _found(self) -> Result | Waves:
        record = self.record
        if self.columns != list(range(len(record.leads))) or self.samples != slice(None):
            signal = record.signal[self.samples, self.columns]
            units = "mV" if record.calibrated else "counts"
            leads = [record.leads[i] for i in self.columns]
            record = Record(signal, record.fs, leads, units, record.name)
        try:
            return self.finder(record)
        except Exception as error:
            self.outcome.error = f"{type(error).__name__}: {error}"
            return Waves.from_rows([])

    @property
    def result(self) -> Result | None:
        """None after a crash, and for a method that returns bare waves."""
        return self._found if isinstance(self._found, Result) else None

    @property
    def waves(self) -> Waves:
        """The marks of each lead. Their `lead` counts through `columns`."""
        return self._found._waves if isinstance(self._found, Result) else self._found

    def value(self, key: str) -> float:
        """A number of the summary, or NaN."""
        value = self.result.summary.get(key) if self.result else None
        return np.nan if value is None else value

    def readable_beats(self) -> Array:
        """The position of each beat that the method does not itself call unreadable."""
        if self.result is None:
            first = self.waves.of_lead(0)
            return first.peak[first.wave == QRS]
        peaks = self.result._beats["r_peak"]
        return peaks[~within(peaks, self.episodes("unreadable"))]

    def episodes(self, *kinds: str) -> Array:
        """``(episodes, 2)``: the start and end of each episode of these kinds."""
        return np.empty((0, 2)) if self.result is None else self.result._spans(*kinds)
