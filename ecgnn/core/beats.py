"""What is read off the signal at each beat: its shape, levels, R peak, traits and pacing."""

from functools import lru_cache

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_ON, QRS_OFF, QRS_ON, WAVES
from ecgnn.core import limits
from ecgnn.core.arrays import (
    as_float32,
    count,
    either,
    full,
    in_each_row,
    larger,
    repeat,
    stacked,
    surely,
)
from ecgnn.core.cleaning import touched_leads
from ecgnn.core.stats import nanquantile, vertex, windows
from ecgnn.core.tables import Beats, Marks, Stretch

# A row of traits is these numbers (times in seconds), then the outline as (parts, levels, leads).
NUMBERS = ("qrs_width", "pr", "p_belief", "af_belief")
PARTS, LEVELS = 2, 13
# An outline is the smoothed signal at these times from the QRS onset, and from the QRS's middle.
P_SECONDS = np.linspace(-0.26, -0.04, LEVELS)
QRS_SECONDS = np.linspace(-0.096, 0.096, LEVELS)
_SMOOTHING_S = 0.012  # the SD of a Gaussian

_TICK_HZ = 250  # the offsets below count ticks of 4 ms
_OUTLINE_TICKS = np.array([np.arange(-68, -7), np.arange(-30, 31)])  # of each part
_LEVEL_AND_ST_TICKS = np.array([[np.arange(-4, 1)], [np.arange(-2, 3)]])
_QRS_TICKS = np.arange(56)
_MEAN_OF_FIVE = np.full(5, 0.2, np.float32)
_SHAPE_TICKS = 2 * np.arange(-13, 14)
# Nine sums of three samples, so that a small shift changes little, each less the mean of all.
_SHAPE_WEIGHTS = (np.repeat(np.eye(9), 3, axis=1) - 1 / 9).astype(np.float32)
# For alignment: the part of a QRS that is compared, and how far its middle may be misplaced.
_HALF_QRS, _REACH = 18, 6
_ALIGNED_TICKS = np.arange(-_HALF_QRS - _REACH - 1, _HALF_QRS + _REACH + 2)
_TAPER = np.hanning(2 * _HALF_QRS + 3)[1:-1, None].astype(np.float32) ** 0.5
_SHIFTED = np.arange(2 * _REACH + 1)[:, None] + np.arange(2 * _HALF_QRS + 1)  # shift, tick
_NEIGHBOURS = np.array([-1, 0, 1])
_NO_TYPES = np.empty(0, int)
_MOST_CANDIDATES = 200  # beats around which a type may form
_ROUNDED_SAMPLES = 1.5  # a person's R peak that lies nearer the method's was only rounded


def mean_shape(shapes: Array) -> Array:
    """Of ``(beats, points, leads)``: each lead's mean over the beats that show it."""
    showing = shapes.any(axis=1).sum(axis=0) if count(shapes == 0) else len(shapes)
    return np.asarray(shapes.sum(axis=0) / np.maximum(showing, 1))


def likeness(a: Array, b: Array) -> Array:
    """Of each pair of ``(beats, points, leads)`` shapes: 1 if equal, and 0 if unrelated.

    A lead that is zero in a beat is not known there, and is left out of its comparisons.
    """
    over_points = full(np.float32(1), a.shape[1])
    energy_a, energy_b = over_points @ (a * a), over_points @ (b * b)
    shared_energy = energy_a @ np.sign(energy_b).T + np.sign(energy_a) @ energy_b.T
    return 2 * (a.reshape(a.shape[0], -1) @ b.reshape(b.shape[0], -1).T) / (shared_energy + 1e-30)


def _completed(shapes: Array) -> Array:
    """With a lead's usual shape wherever a beat does not show it, as in a print of 3 by 4 leads."""
    if surely(count(shapes == 0) == 0):
        return shapes
    unknown = (shapes == 0).all(axis=1)[:, None]

    def with_usual() -> Array:
        beats, points, leads = shapes.shape[0], shapes.shape[1], shapes.shape[2]
        known = np.where(unknown, np.nan, shapes).reshape(beats, points * leads)
        usual = nanquantile(known.T, 0.5).reshape(points, leads)
        return np.where(unknown & ~np.isnan(usual), usual, shapes).astype(np.float32)

    return either(unknown.any(), with_usual, lambda: shapes)


def type_beats(shapes: Array, alike: float = limits.ALIKE) -> Array:
    """A type's number for each row of `shapes`. Type 0 forms around the most typical beat.

    Beats that resemble none of the types get a number of their own.
    """
    beats = shapes.shape[0]
    if surely(beats == 0):
        return _NO_TYPES
    shapes = as_float32(shapes / (np.abs(shapes).max() + 1e-30))
    shapes = shapes if shapes.ndim == 3 else shapes.reshape(beats, -1, 1)
    candidates = _completed(shapes[:: beats // _MOST_CANDIDATES + 1])
    near = likeness(candidates, shapes) > alike  # candidate, beat
    if surely(count(~near) == 0):
        return np.zeros(beats, int)

    def add_type(number: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        untyped_near, types = state
        members = untyped_near[untyped_near.sum(axis=1).argmax()]
        return untyped_near & ~members, np.where(members, number, types)

    _, types = repeat(beats, add_type, (near, full(-1, beats)), lambda state: state[0].any())
    return np.where(types < 0, types.max() + np.cumsum(types < 0), types)


def _only(shown: Array, values: Array) -> Array:
    """``(beats, points, leads)`` with zeros where ``(beats, leads)`` are not `shown`."""
    return values if surely(count(~shown) == 0) else values * shown[:, None]


def _out(stretch: Stretch, off: Array, middle: Array, reach: int) -> Array:
    """``(beats, leads)``: which leads are `off`, or have a gap within reach of the `middle`."""
    if surely(stretch.absent.shape[0] == 0):
        return off
    return off | touched_leads(stretch.absent, middle - reach, middle + reach)


def _shifts(slopes: Array, alike: Array) -> Array:
    """By how many ticks each of ``(beats, ticks, leads)`` lies later than the sum of its like."""
    beats, width = slopes.shape[0], _SHIFTED.shape[1] * slopes.shape[2]
    middles = (slopes[:, _REACH:-_REACH] * _TAPER).reshape(beats, width)
    templates = alike.astype(np.float32) @ middles
    shifted = slopes.take(_SHIFTED, axis=1).reshape(beats, len(_SHIFTED), width)
    match = (shifted @ templates[:, :, None])[:, :, 0]  # beat, shift
    best = match[:, 1:-1].argmax(axis=1) + 1
    around = in_each_row(match, best[:, None] + _NEIGHBOURS)
    return best - _REACH + vertex(around[:, 0], around[:, 1], around[:, 2])


def aligned_r_peaks(
    signal: Array, tick: int, r_peak: Array, middle: Array, types: Array, shown: Array
) -> Array:
    """The R peaks, at the same place in like beats. A beat that is like no other keeps its own.

    Where R and S are equally tall, a beat's largest deflection is now one and now the other. RR
    would hop with it, and the variability of the rate would read several times too high.
    """

    def aligned() -> Array:
        alike = types[:, None] == types
        pieces = windows(signal, middle, tick * _ALIGNED_TICKS)
        slopes = _only(shown, pieces[:, 2:] - pieces[:, :-2])
        shifts = _shifts(slopes / (np.abs(slopes).max() + 1e-30), alike)
        same_place = np.rint(middle) + tick * shifts
        # Of the like beats' own peaks, the one a third of the way along: R, if S is as frequent.
        own_peaks = np.sort(np.where(alike, r_peak - same_place, np.inf))
        third = (alike.sum(axis=1) - 1) // 3
        return same_place + in_each_row(own_peaks, third[:, None])[:, 0]

    return either(r_peak.shape[0] > 1, aligned, lambda: r_peak)


@lru_cache(maxsize=4)
def outline_filters(fs: float) -> tuple[Array, Array]:
    """The ``(parts, samples)`` offsets to read, and their ``(parts, levels, samples)`` weights.

    The weights also take the baseline away: a straight line from P, and the mean from QRS.
    """
    offsets = round(fs / _TICK_HZ) * _OUTLINE_TICKS
    apart = offsets[:, None] / fs - np.array([P_SECONDS, QRS_SECONDS])[..., None]
    weights = np.exp(-0.5 * (apart / _SMOOTHING_S) ** 2)
    p, qrs = weights / weights.sum(axis=2, keepdims=True)
    line = np.vander(P_SECONDS, 2)
    levelled = [p - line @ np.linalg.pinv(line) @ p, qrs - qrs.mean(axis=0)]
    return offsets, np.array(levelled, np.float32)


def _traits(marks: Marks, stretch: Stretch, off: Array) -> Array:
    """``(beats, columns)``: all that the classifier needs of a beat, free of positions.

    The `NUMBERS` are NaN where unknown. The outline is zero in a lead that is `off` or has a gap.
    """
    points, beliefs, fs = marks.points, marks.beliefs, stretch.fs
    width, pr = points[:, QRS_OFF] - points[:, QRS_ON], points[:, QRS_ON] - points[:, P_ON]
    numbers = stacked(width / fs, pr / fs, beliefs.p_wave, beliefs.af).T.astype(np.float32)
    onset = np.fmin(points[:, QRS_ON], marks.r_peak)
    middle = np.where(np.isnan(width), marks.r_peak, onset + width / 2)
    offsets, weights = outline_filters(fs)
    outline = weights @ windows(stretch.signal, stacked(onset, middle).T, offsets)
    beats, leads = points.shape[0], stretch.signal.shape[1]
    shown = ~_out(stretch, off, middle, int(offsets[1, -1]))
    outline = _only(shown, outline.reshape(beats, PARTS * LEVELS, leads))
    return np.concatenate([numbers, outline.reshape(beats, PARTS * LEVELS * leads)], axis=1)


def _led_by_spikes(onsets: Array, spikes: Array, lags: tuple[float, float]) -> tuple[Array, Array]:
    """Which beats have a spike at such a lag, and whether other beats keep that same lag."""
    spike_before = np.concatenate([[np.nan], spikes])[np.searchsorted(spikes, onsets - lags[0])]
    lag = onsets - spike_before
    led = lag < lags[1]
    with_same_lag = (led & (np.abs(lag[:, None] - lag) < limits.SAME_LAG_S)).sum(axis=1)
    needed = np.maximum(limits.PACED_BEATS, limits.PACED_SHARE_OF_SPIKES * spikes.shape[0])
    return led, with_same_lag.max(initial=0) >= needed


def paced_beats(marks: Marks, spikes: Array, fs: float) -> tuple[Array, Array]:
    """Whether each beat is paced at all, and whether its ventricle is. `spikes` count at `fs`."""
    looks_paced = marks.beliefs.paced > limits.PACED_BELIEF
    needed = larger(limits.PACED_SHAPES, limits.PACED_SHARE_OF_SHAPES * looks_paced.shape[0])
    by_shape = looks_paced & (count(looks_paced) >= needed)

    def with_spikes() -> tuple[Array, Array]:
        onsets = np.fmin(marks.points[:, QRS_ON], marks.r_peak) / fs
        seconds = spikes.mean(axis=1) / fs
        led, steady = _led_by_spikes(onsets, seconds, limits.VENTRICULAR_LAG_S)
        ventricle = by_shape | (led & (steady | by_shape.any()))
        led, steady = _led_by_spikes(onsets, seconds, limits.ATRIAL_LAG_S)
        return ventricle | (led & steady), ventricle

    return either(spikes.shape[0] > 0, with_spikes, lambda: (by_shape, by_shape))


def _st_and_area(
    stretch: Stretch, tick: int, onset: Array, offset: Array, unusable: Array
) -> tuple[Array, Array]:
    """Each lead's ST level and QRS area, from the level just before the QRS onset."""
    signal, st_at = stretch.signal, offset + limits.ST_S * stretch.fs
    # Five ticks that end at the onset, and five about the ST point.
    means = _MEAN_OF_FIVE @ windows(signal, stacked(onset, st_at), tick * _LEVEL_AND_ST_TICKS)
    level, st = means[0], means[1] - means[0]
    steps = tick * _QRS_TICKS
    in_qrs = (steps <= (offset - onset)[:, None]).astype(np.float32)[:, None]
    area = (in_qrs @ windows(signal, onset, steps))[:, 0] - in_qrs.sum(axis=2) * level
    unusable = unusable | (st_at > signal.shape[0] - 1)[:, None]
    if not surely(stretch.absent.shape[0] == 0):
        unusable |= touched_leads(stretch.absent, onset - len(_MEAN_OF_FIVE) * tick, st_at)
    if surely(count(unusable) == 0):
        return st, area
    return np.where(unusable, np.nan, st), np.where(unusable, np.nan, area)


def measure_beats(marks: Marks, stretch: Stretch) -> Beats:
    """The table of the marked beats, in the caller's samples."""
    signal, tick, r_peak = stretch.signal, round(stretch.fs / _TICK_HZ), marks.r_peak
    onset, offset = marks.points[:, QRS_ON], marks.points[:, QRS_OFF]
    cut_off, off = np.isnan(onset + offset), marks.leads_off_at(r_peak)
    if not surely(count(cut_off) == 0):
        onset, offset = np.where(cut_off, r_peak, onset), np.where(cut_off, r_peak, offset)
    st, area = _st_and_area(stretch, tick, onset, offset, off | cut_off[:, None])

    middle, reach = (onset + offset) / 2, tick * int(_SHAPE_TICKS[-1])
    shown = ~_out(stretch, off, middle, reach)
    shape = _only(shown, _SHAPE_WEIGHTS @ windows(signal, middle, tick * _SHAPE_TICKS))
    types = either(r_peak.shape[0] > 0, lambda: type_beats(shape), lambda: _NO_TYPES)
    aligned = aligned_r_peaks(signal, tick, r_peak, middle, types, shown)
    r_peak = stretch.to_caller(np.where((aligned > onset) & (aligned < offset), aligned, r_peak))
    if marks.edits is None:
        by_person = full(False, r_peak.shape[0], len(WAVES))
    else:
        by_person, placed = marks.edits.waves, np.rint(stretch.to_caller(marks.edits.r_peak))
        r_peak = np.where(np.abs(placed - r_peak) > _ROUNDED_SAMPLES, placed, r_peak)

    paced, paced_ventricle = paced_beats(marks, stretch.from_caller(stretch.spikes), stretch.fs)
    beliefs = marks.beliefs
    return Beats(
        r_peak=r_peak,
        r_before=np.concatenate([[np.nan], r_peak])[:-1],
        points=stretch.to_caller(marks.points),
        shape=shape,
        chunk_type=types,
        st=st,
        area=area,
        traits=_traits(marks, stretch, off),
        spread_ms=beliefs.spread_ms,
        qrs_belief=beliefs.qrs,
        p_belief=beliefs.p_wave,
        af_belief=beliefs.af,
        v_belief=beliefs.ventricular,
        in_vt=(beliefs.tachycardia > 0) & ~paced_ventricle,
        paced=paced,
        paced_ventricle=paced_ventricle,
        by_person=by_person,
    )
