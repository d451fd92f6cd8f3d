"""When each strip of a printed ECG was recorded: its columns and rows on one time axis."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import chain, groupby

import numpy as np

from ecgnn.basics.leads import STANDARD
from ecgnn.basics.types import Array
from ecgnn.io.readers.channels import check_fits

_SLOPE_S, _QRS_S, _ASIDE_S = 0.02, 0.1, 0.05
_IN_STEP = 0.7  # the correlation of the activity of leads that show the same beats
_SAME_SHAPE = 0.98
UNNAMED = "#"  # and a number, for a lead with no label


@dataclass
class Strip:
    """Millivolts of one lead from the sample `start` on.

    `row` is where it was printed, and `level` the height of its zero on the page, in mV.
    """

    lead: str
    row: int
    start: int
    values: Array
    level: float

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


@dataclass
class Sheet:
    """Strips on one time axis. `incomplete` says that others were left out."""

    strips: list[Strip]
    in_columns: bool = False
    incomplete: bool = False

    @property
    def leads(self) -> list[str]:
        return list(dict.fromkeys(strip.lead for strip in self.strips))

    @property
    def stop(self) -> int:
        return max(strip.stop for strip in self.strips)

    def channels(self) -> tuple[list[str], list[Array]]:
        """Each lead's name and samples. Where its strips overlap, only the longest counts."""
        check_fits(self.stop * len(self.leads))
        samples = {lead: np.full(self.stop, np.nan) for lead in self.leads}
        for strip in sorted(self.strips, key=lambda strip: -len(strip.values)):
            place = samples[strip.lead][strip.start : strip.stop]
            if np.isnan(place).mean() > 0.5:
                place[:] = strip.values
        standard = [lead for lead in STANDARD if lead in samples]
        names = standard + [lead for lead in samples if lead not in standard]
        return ["" if x.startswith(UNNAMED) else x for x in names], [samples[x] for x in names]


def moved(strips: list[Strip], samples: int) -> list[Strip]:
    return [replace(strip, start=strip.start + samples) for strip in strips]


def activity(strips: list[Strip], length: int, fs: float) -> Array:
    """The strips' summed steepness, which peaks at each QRS; NaN where none has a sample."""
    total, lag = np.full(length, np.nan), round(_SLOPE_S * fs)
    for strip in strips:
        steepness = np.abs(np.diff(strip.values[::lag], append=strip.values[-1])).repeat(lag)
        smooth = np.convolve(steepness, np.hanning(round(_QRS_S * fs)), "same")
        place = total[strip.start : strip.stop]
        place[:] = np.nan_to_num(place) + smooth[: len(place)]
    return total


def _correlation(a: Array, b: Array) -> float:
    a, b = a[: len(b)], b[: len(a)]
    both = ~np.isnan(a + b)
    return np.corrcoef(a[both], b[both])[0, 1] if both.sum() > 2 else 0


def in_step(first: list[Strip], second: list[Strip], fs: float) -> bool:
    """Whether two sets of strips show the same beats where they lie, and less so moved aside."""
    length = max(strip.stop for strip in first + second)
    a, b, lag = activity(first, length, fs), activity(second, length, fs), round(_ASIDE_S * fs)
    return _correlation(a, b) > max(_IN_STEP, _correlation(a[lag:], b), _correlation(a, b[lag:]))


def _columns(strips: list[Strip], fs: float) -> Sheet:
    """Each column is at its own time, unless a rhythm strip shows that all are at the start."""
    rows = Counter(strip.row for strip in strips)
    rhythm = [strip for strip in strips if rows[strip.row] == 1]
    short = sorted(
        (x for x in strips if rows[x.row] > 1), key=lambda x: (round(x.start / fs), x.row)
    )
    columns = [list(own) for _, own in groupby(short, lambda strip: round(strip.start / fs))]
    if rhythm and not in_step(short, rhythm, fs):
        short = [x for column in columns for x in moved(column, -column[0].start)]
        if not in_step(short, rhythm, fs):  # such as median beats
            return Sheet(rhythm, incomplete=True)
    return Sheet(short + rhythm, in_columns=True)


def continued(before: list[Strip], after: list[Strip], fs: float) -> list[Strip]:
    """`after` moved to where `before` ends, in time and in level."""
    end, begin = max(strip.stop for strip in before), min(strip.start for strip in after)
    # A row of whole seconds and one sample more ends with the sample that the next begins with.
    shared = (end - 1) % round(fs) == 0
    last = {strip.lead: strip.values for strip in before if strip.stop >= end - 1}
    placed = []
    for strip in moved(after, end - begin - shared):
        if strip.lead in last and strip.start <= end:
            old, new = last[strip.lead][-2:], strip.values[:2]
            step = 0 if shared else (old[1] - old[0] + new[1] - new[0]) / 2
            shift = old[1] + step - new[0]
            strip.values, strip.level = strip.values + shift, strip.level - shift
        placed.append(strip)
    return before + placed


def _are_leads(strips: list[Strip], fs: float) -> bool:
    """Whether unnamed rows show the same beats in different shapes."""
    first, others = strips[0], strips[1:]
    alike = all(_correlation(first.values, strip.values) > _SAME_SHAPE for strip in others)
    return not alike and all(in_step([first], [strip], fs) for strip in others)


def sheet_of(strips: list[Strip], fs: float) -> Sheet:
    """One page, whose strips are in reading order and start as far right as they were printed."""
    rows = [list(own) for _, own in groupby(strips, lambda strip: strip.row)]
    one_lead = not any(x.lead for x in strips) and len(rows) == len(strips)
    one_lead = one_lead and not _are_leads(strips, fs)
    for number, strip in enumerate(strips):
        strip.lead = strip.lead or f"{UNNAMED}{0 if one_lead else number}"
    if any(len({strip.lead for strip in row}) > 1 for row in rows):
        return _columns(strips, fs)
    # Rows continue each other where the same leads come round again, as often as each other.
    leads = [row[0].lead for row in rows]
    count = len(set(leads))
    if leads != leads[:count] * (len(leads) // count):
        return Sheet(strips)
    blocks = [list(chain(*rows[first : first + count])) for first in range(0, len(rows), count)]
    whole = blocks[0]
    for block in blocks[1:]:
        whole = continued(whole, block, fs)
    return Sheet(whole)
