"""Which pages of a PDF are one recording, and which are separate ECGs."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.io.readers._pdf_layout import Sheet, Strip, activity, continued, in_step, moved
from ecgnn.io.readers._pdf_scale import ScaledPage

_BETWEEN_PAGES_S = 1.0  # a gap that stands for the unknown time between two sets of leads
_COMPARED_S = 30.0  # to either side of the turn of a page
_SHORTEST_RR_S, _QRS_ACTIVITY = 0.25, 0.4  # and a share of the highest activity
_BEFORE_QRS_S, _AFTER_QRS_S, _MISALIGNED_S = 0.1, 0.35, 0.03
_OTHER_SHAPE = 0.35  # the difference of two typical beats over their size
_RR_SLACK = 1.15
_UNBROKEN_MV, _RECENTRED_MV = 0.02, 0.1  # the step of a trace from one page to the next
_LONGEST_MEDIAN_BEAT_S = 2.0


@dataclass
class Printed:
    """One recording, and the pages that it is on. `doubtful` says that they may be separate."""

    sheet: Sheet
    pages: list[ScaledPage]
    doubtful: bool = False


def _beats(strips: list[Strip], fs: float) -> Array:
    """The samples at which the strips have a QRS, roughly."""
    from scipy.signal import find_peaks

    steepness = np.nan_to_num(activity(strips, max(strip.stop for strip in strips), fs))
    least = _QRS_ACTIVITY * np.percentile(steepness, 99)
    return find_peaks(steepness, height=least, distance=_SHORTEST_RR_S * fs)[0]


def _typical_beat(strips: list[Strip], beats: Array, lead: str, fs: float) -> Array | None:
    window = np.arange(-round(_BEFORE_QRS_S * fs), round(_AFTER_QRS_S * fs))
    whole = [
        strip.values[beat - strip.start + window]
        for strip in strips
        for beat in beats
        if strip.lead == lead and strip.start <= beat + window[0] and beat + window[-1] < strip.stop
    ]
    return np.median([beat - beat.mean() for beat in whole], axis=0) if whole else None


def _shape_difference(first: list[Strip], second: list[Strip], fs: float) -> float:
    """How far the typical beats of the leads that both have differ, as a share of their size."""
    leads = {strip.lead for strip in first} & {strip.lead for strip in second}
    sides = [(strips, _beats(strips, fs)) for strips in (first, second)]
    pairs = [[_typical_beat(*side, lead, fs) for side in sides] for lead in leads]
    pairs = [pair for pair in pairs if all(beat is not None for beat in pair)]
    if not pairs:
        return 0
    a, b = np.array(pairs).swapaxes(0, 1)  # each is (leads, samples)
    most = round(_MISALIGNED_S * fs)
    apart = min((a - np.roll(b, n, axis=1))[:, most:-most].std() for n in range(-most, most + 1))
    return float(apart / (max(a.std(), b.std()) or 1))


def _rhythm_at_turn(before: list[Strip], after: list[Strip], fs: float) -> tuple[bool, bool]:
    """Whether both pages have like RR intervals, and whether the one between them is like these."""
    old, new = _beats(before, fs), _beats(after, fs)
    if min(len(old), len(new)) < 2:
        return True, True
    old_rr, new_rr = np.diff(old), np.diff(new)
    alike = max(old_rr.min(), new_rr.min()) < _RR_SLACK * min(old_rr.max(), new_rr.max())
    across = max(strip.stop for strip in before) - old[-1] + new[0]
    seen = np.concatenate([old_rr, new_rr])
    return alike, seen.min() / _RR_SLACK < across < seen.max() * _RR_SLACK


def _steps_at_turn(before: list[Strip], after: list[Strip]) -> tuple[float, float]:
    """The largest step of a lead beyond its own slope, in mV: on the paper, and from its level."""
    ends = {strip.lead: strip for strip in sorted(before, key=lambda strip: strip.stop)}
    starts = {strip.lead: strip for strip in sorted(after, key=lambda strip: -strip.start)}
    steps = []
    for lead, old in ends.items():
        new = starts[lead]
        slope = np.abs([np.diff(old.values[-3:]), np.diff(new.values[:3])]).max()
        step = new.values[0] - old.values[-1]
        moves = [new.level - old.level, np.median(old.values) - np.median(new.values)]
        steps.append(np.abs(step + np.array(moves)) - 2 * slope)
    on_paper, from_level = np.max(steps, axis=0)
    return on_paper, from_level


def _is_headed_as_another(before: Printed, after: Printed) -> bool:
    """Whether `after` starts the count of pages again, or each has a date or ID of its own."""
    old, new = ({x for page in run.pages for x in page.stamps} for run in (before, after))
    return after.pages[0].is_first or bool(old - new and new - old)


def _goes_on(before: Printed, after: Printed, fs: float) -> Literal["yes", "probably", "no"]:
    """Whether pages of the same leads are one recording.

    Two of three must hold: the beats are alike, the traces go on over the turn of the page, and
    the calibration pulse that began the recording is not printed again. A trace only probably
    goes on if it keeps its rhythm but not its height, or its height but not its rhythm.
    """
    began_with_pulse, has_pulse = before.pages[0].has_pulse, after.pages[0].has_pulse
    if has_pulse and not before.pages[-1].has_pulse:
        return "no"
    near = _COMPARED_S * fs
    old = [strip for strip in before.sheet.strips if strip.stop > before.sheet.stop - near]
    new = [strip for strip in after.sheet.strips if strip.start < near]
    old, new = (moved(x, -min(strip.start for strip in x)) for x in (old, new))
    like_rate, in_rhythm = _rhythm_at_turn(old, new, fs)
    on_paper, from_level = _steps_at_turn(before.sheet.strips, after.sheet.strips)
    alike = like_rate and _shape_difference(old, new, fs) < _OTHER_SHAPE
    signs = sum(map(bool, [alike, on_paper < _UNBROKEN_MV, began_with_pulse and not has_pulse]))
    if signs >= 2:
        return "yes" if in_rhythm or (began_with_pulse and not has_pulse) else "probably"
    recentred = on_paper >= _UNBROKEN_MV and in_rhythm and from_level < _RECENTRED_MV
    return "probably" if signs and recentred else "no"


def _joined(before: Printed, after: Printed, fs: float) -> Printed | None:
    """Both as one recording, or None if they are two.

    Other leads are of the same time if they show the same beats, and otherwise follow after a gap.
    """
    first, second = before.sheet, after.sheet
    in_rows = not (first.in_columns or second.in_columns)
    doubtful = before.doubtful or after.doubtful
    if _is_headed_as_another(before, after):
        return None
    if set(first.leads).isdisjoint(second.leads):
        at_once = in_step(first.strips, second.strips, fs)
        later = 0 if at_once else round(first.stop + _BETWEEN_PAGES_S * fs)
        strips = first.strips + moved(second.strips, later)
    elif (
        first.leads == second.leads and in_rows and (verdict := _goes_on(before, after, fs)) != "no"
    ):
        strips = continued(first.strips, second.strips, fs)
        doubtful |= verdict == "probably"
    else:
        return None
    sheet = Sheet(strips, first.in_columns, first.incomplete or second.incomplete)
    return Printed(sheet, before.pages + after.pages, doubtful)


def _is_excerpt(part: Printed, whole: Printed, fs: float) -> bool:
    """Whether `part` only shows more of the ECG `whole`: its median beats, or some leads again."""
    if max(len(strip.values) for strip in part.sheet.strips) < _LONGEST_MEDIAN_BEAT_S * fs:
        return True
    fewer_leads = set(part.sheet.leads) < set(whole.sheet.leads)
    return (
        fewer_leads and _shape_difference(part.sheet.strips, whole.sheet.strips, fs) < _OTHER_SHAPE
    )


def _joined_in_turn(parts: list[Printed], fs: float) -> list[Printed]:
    runs = parts[:1]
    for part in parts[1:]:
        both = _joined(runs[-1], part, fs)
        runs[-1:] = [both] if both else [runs[-1], part]
    return runs


def recordings_of(pages: list[Printed], fs: float) -> list[Printed]:
    """The recordings on these pages, in order. An excerpt beside its ECG is left out."""
    # Twice, since pages of limb and chest leads may take turns, and each pair continue the last.
    first, *others = _joined_in_turn(_joined_in_turn(pages, fs), fs)
    recordings = [first]
    for run in others:
        if _is_headed_as_another(recordings[-1], run):
            recordings.append(run)
        elif _is_excerpt(run, recordings[-1], fs):
            recordings[-1].sheet.incomplete = True
        elif _is_excerpt(recordings[-1], run, fs):
            recordings[-1], run.sheet.incomplete = run, True
        else:
            recordings.append(run)
    return recordings
