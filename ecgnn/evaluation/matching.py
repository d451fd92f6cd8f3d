"""Pairing estimates with reference marks."""

from dataclasses import dataclass, field

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import (
    BOUNDARIES,
    POINT_QUANTILES,
    QRS,
    Waves,
)
from ecgnn.core.intervals import intervals_ms
from ecgnn.core.stats import nanquantile

TOLERANCE_MS = 150.0
MIN_LEADS = 6


def match(estimates: Array, references: Array, tolerance: float) -> tuple[Array, Array]:
    """Indexes of one-to-one pairs, nearest first, no farther apart than `tolerance`."""
    order = np.argsort(estimates)
    ordered = estimates[order]
    low = np.searchsorted(ordered, references - tolerance)
    count = np.searchsorted(ordered, references + tolerance, side="right") - low
    count[np.isnan(references)] = 0
    reference = np.repeat(np.arange(len(references)), count)
    estimate = order[np.arange(count.sum()) + np.repeat(low - np.cumsum(count) + count, count)]
    pairs: dict[int, int] = {}
    taken: set[int] = set()
    nearest = np.argsort(np.abs(estimates[estimate] - references[reference]), kind="stable")
    for e, r in zip(estimate[nearest].tolist(), reference[nearest].tolist(), strict=True):
        if r not in pairs and e not in taken:
            pairs[r] = e
            taken.add(e)
    return np.array(list(pairs.values()), int), np.array(list(pairs), int)


@dataclass
class Tally:
    """One point's outcome in one record. Errors are estimate minus reference, in ms."""

    errors: list[float] = field(default_factory=list)
    confidences: list[float] = field(default_factory=list)
    missed: int = 0
    false: int = 0

    def add(
        self,
        estimates: Array,
        references: Array,
        fs: float,
        span: tuple[float, float],
        confidences: Array | None = None,
    ) -> None:
        """Count one lead. An unpaired estimate is false only inside `span`."""
        estimates, references = np.rint(estimates), references[~np.isnan(references)]
        e, r = match(estimates, references, TOLERANCE_MS * fs / 1000)
        self.errors += ((estimates[e] - references[r]) * 1000 / fs).tolist()
        if confidences is not None:
            self.confidences += confidences[e].tolist()
        unpaired = np.delete(estimates, e)
        self.missed += len(references) - len(r)
        self.false += int(((unpaired >= span[0]) & (unpaired <= span[1])).sum())


def tally_lead(tallies: dict[str, Tally], found: Waves, reference: Waves, fs: float) -> None:
    """Add one lead's waves to the tally of each boundary in `tallies`."""
    if not len(reference):
        return
    span = reference.start.min(), reference.end.max()
    for name, tally in tallies.items():
        wave, side = divmod(BOUNDARIES.index(name), 2)
        ours, theirs = found[found.wave == wave], reference[reference.wave == wave]
        column = ("onset", "offset")[side]
        tally.add(getattr(ours, column), getattr(theirs, column), fs, span, ours.confidence)


def quartile_reference(labels: Waves, fs: float, least_leads: int = MIN_LEADS) -> Array:
    """``(beats, 5)`` all-lead points from per-lead labels; NaN where too few leads are marked.

    An onset is the first quartile of the leads' onsets, an offset the third of their offsets.
    """
    middles = np.where(np.isnan(labels.peak), labels.centre, labels.peak)
    peaks = np.sort(middles[labels.wave == QRS])
    groups = np.split(peaks, np.flatnonzero(np.diff(peaks) > 0.12 * fs) + 1)
    times = np.array([np.median(group) for group in groups if len(group)])
    if not len(times):
        return np.empty((0, 5))
    marks = np.full((len(times), 3, 2, max(labels.lead.max() + 1, 1)), np.nan)
    for i in range(len(labels)):
        wave, peak = labels.wave[i], middles[i]
        after = int(np.searchsorted(times, peak))
        beat = (after, int(np.abs(times - peak).argmin()), after - 1)[wave]
        if 0 <= beat < len(times) and abs(times[beat] - peak) < (0.5, 0.15, 0.7)[wave] * fs:
            marks[beat, wave, :, labels.lead[i]] = labels.onset[i], labels.offset[i]
    marks = marks.reshape(len(times), 6, -1)[:, [0, 1, 2, 3, 5]]
    points = nanquantile(marks, POINT_QUANTILES)
    points[(~np.isnan(marks)).sum(axis=-1) < least_leads] = np.nan
    return points


def record_intervals(points: Array, fs: float, least_beats: float = 2) -> dict[str, float]:
    """The median of each interval over the beats; NaN where too few beats have it."""
    intervals = {}
    for name, values in intervals_ms(points, fs).items():
        values = values[~np.isnan(values)]
        intervals[name] = float(np.median(values)) if len(values) >= max(least_beats, 1) else np.nan
    return intervals
