"""The marks of a stretch: a method's, and then only those that can be measured."""

from dataclasses import replace
from typing import Any

import numpy as np

from ecgnn.basics.leads import RANGE_MV
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF, each_point
from ecgnn.core import limits
from ecgnn.core.arrays import arange, convolved, count, either, full, stacked, surely, whole
from ecgnn.core.spans import NO_SPANS, merged, overlap, runs, widened, within, without
from ecgnn.core.stats import nanquantile, windows
from ecgnn.core.tables import Features, Marks, Method, Stretch

NO_PAUSE = _ZERO = np.zeros(1)
_SHORTEST_STRETCH_S = 0.1
_WANDER_WINDOW_S, _SIZE_WINDOW_S, _HALF_BEAT_S = 0.8, 2.0, 0.4
_SLOPE_S, _HALF_QRS_S = 0.02, 0.08
_OTHER_END = np.array([P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF])  # of each point's wave


def _from_live_leads(stretch: Stretch, method: Method, is_alive: Array) -> Marks:
    """The method's marks of the leads that are not flat, with the leads numbered as in all."""
    signal, absent, source = stretch.by_lead.T, stretch.absent, stretch.source
    if surely(count(~is_alive) == 0):
        return method(signal, source.leads, absent if count(absent) else None, source.slowing)
    alive: Any = np.flatnonzero(is_alive)
    names, absent = [source.leads[i] for i in alive] if source.leads else (), absent.T[alive].T
    missing = None if surely(count(absent) == 0) else absent
    marks = method(signal.T[alive].T, names, missing, source.slowing)
    among_alive, waves = np.cumsum(is_alive) - 1, marks.waves
    if len(waves):
        waves = replace(waves, lead=np.append(alive, ALL_LEADS).astype(np.int16)[waves.lead])
    failed = marks.failed.take(among_alive, mode="clip") | ~is_alive
    off = marks.off.take(among_alive, axis=1, mode="clip")
    features = marks.features and marks.features.for_leads(among_alive, is_alive)
    return replace(marks, waves=waves, failed=failed, off=off, features=features)


def _no_marks(leads: int, method: Method) -> Marks:
    channels = method.extras.channels
    return replace(
        Marks.nothing(leads), features=Features.nothing(leads, channels) if channels else None
    )


def _running_mean(rows: Array, seconds: float, fs: float) -> Array:
    window = np.hanning(2 * round(seconds * fs / 2) + 1)
    return convolved(rows, window) / convolved(full(np.float32(1), 1, rows.shape[1]), window)


def _faint_spans(signal: Array, failed: Array, fs: float) -> Array:
    """Where no lead swings as far as fibrillation does, baseline wander apart."""
    traces = (signal * (~failed | failed.all())).T
    swings = traces - _running_mean(traces, _WANDER_WINDOW_S, fs)
    power = _running_mean(swings * swings, _SIZE_WINDOW_S, fs).max(axis=0)
    least_power = limits.LEAST_FIBRILLATION_MV**2 / 8  # of a sine of that size
    return 1.0 * runs(power < least_power)


def _without_faint_rhythms(marks: Marks, stretch: Stretch) -> Marks:
    """A ventricular rhythm that is too faint to be one becomes unreadable."""
    in_vt, fs = marks.beliefs.tachycardia > 0, stretch.fs
    has_rhythm = count(in_vt) + marks.fibrillation.shape[0] > 0
    if not stretch.source.calibrated or surely(has_rhythm == 0):
        return marks
    # Ordinary beats that are smaller than any ECG show that the units are wrong.
    too_small = (stretch.high - stretch.low).max() < RANGE_MV[0]
    wrong_units = too_small & ((~in_vt).sum() >= limits.FEW_BEATS)

    def judged() -> Marks:
        faint = _faint_spans(stretch.signal, marks.failed, fs)
        kept = without(marks.fibrillation, faint)
        kept = kept[kept[:, 1] - kept[:, 0] >= limits.SHORTEST_FIBRILLATION_S * fs]
        faint_beats = marks.r_peak[in_vt & overlap(faint, marks.r_peak, marks.r_peak)]
        about_beats = widened(faint_beats[:, None], _HALF_BEAT_S * fs)
        doubted = merged(marks.unreadable, marks.fibrillation, about_beats)
        unreadable = without(within(doubted, 0, stretch.signal.shape[0]), kept)
        return replace(marks, fibrillation=kept, unreadable=unreadable)

    return either(has_rhythm & ~wrong_units, judged, lambda: marks)


def method_marks(stretch: Stretch, method: Method) -> Marks:
    """What the method finds. If no lead shows an ECG, the whole stretch is unreadable."""
    samples, is_alive = stretch.signal.shape[0], stretch.high > stretch.low
    marks = either(
        (count(is_alive) > 0) & (samples >= _SHORTEST_STRETCH_S * stretch.fs),
        lambda: _from_live_leads(stretch, method, is_alive),
        lambda: _no_marks(stretch.signal.shape[1], method),
    )
    marks = _without_faint_rhythms(marks, stretch)
    if surely(marks.r_peak.shape[0] > 0):
        return marks
    found_nothing = marks.r_peak.shape[0] + marks.fibrillation.shape[0] == 0
    everything = full(samples, 1, 2) * np.array([0.0, 1.0])
    hopeless = everything[full(found_nothing & marks.failed.all(), 1)]
    return replace(marks, unreadable=merged(marks.unreadable, hopeless))


def in_order(points: Array) -> Array:
    """`points` with each P end no later than its QRS onset, and crossed pairs made missing.

    So is a P wave that begins inside the beat before, and a T wave that ends beyond the next QRS.
    """
    in_time = points.ravel()
    in_time = in_time[~np.isnan(in_time)]
    if surely(count(in_time[1:] <= in_time[:-1]) == 0):
        return points
    p_on, p_off, qrs_on, qrs_off, t_off = each_point(points)
    p_off = np.where(p_off > qrs_on, qrs_on, p_off)
    end_before = np.concatenate([[np.nan], qrs_off])[:-1]
    end_after = np.concatenate([qrs_off, [np.nan]])[1:]
    no_p = (p_on >= p_off) | (p_on >= qrs_on) | (p_on < end_before)
    qrs_off = np.where(qrs_off <= qrs_on, np.nan, qrs_off)
    t_off = np.where((t_off <= np.fmax(qrs_on, qrs_off)) | (t_off > end_after), np.nan, t_off)
    p_on, p_off = np.where(no_p, np.nan, p_on), np.where(no_p, np.nan, p_off)
    return stacked(p_on, p_off, qrs_on, qrs_off, t_off).T


def _last_place(stretch: Stretch) -> Any:
    """The latest place for a mark: the last sample, or clear of a last value that is held."""
    last, traces, fs = stretch.signal.shape[0] - 1.0, stretch.traces, stretch.source.fs
    if surely(count(traces[:, -2:] != traces[:, -1:]) > 0):
        return last
    shortest_s, longest_s = limits.HELD_END_S
    tail = traces[:, -whole(longest_s * fs) :]
    held_s = (tail != traces[:, -1:]).any(axis=0)[::-1].argmax() / fs  # 0 if all is held
    clear = (held_s + limits.CLEAR_OF_HELD_END_S) * fs / stretch.step
    return last - (held_s >= shortest_s) * clear


def _has_long_wait(r_peak: Array, samples: int, fs: float) -> Any:
    times = np.concatenate([_ZERO, r_peak, stacked(samples)])
    return count(times[1:] - times[:-1] >= (limits.PAUSE_S - limits.RISING_S) * fs) > 0


def _steepest_slopes(signal: Array, fs: float, r_peak: Array) -> Array:
    """``(beats, leads)``: the largest change within `_SLOPE_S` in each QRS."""
    lag, half = round(_SLOPE_S * fs), round(_HALF_QRS_S * fs)
    qrs = windows(signal, r_peak, np.arange(-half, half + lag))
    return np.abs(qrs[:, lag:] - qrs[:, :-lag]).max(axis=1)


def _slopes(signal: Array, fs: float) -> Array:
    """``(samples, leads)``: how much each sample looks like a QRS, narrow or wide."""

    def change(before: int, after: int) -> Array:
        at = arange(signal.shape[0])
        earlier, later = (signal.take(at + x, axis=0, mode="clip") for x in (-before, after))
        return np.abs(later - earlier)

    quarter = round(_HALF_QRS_S * fs) // 2
    narrow, wide = change(0, round(_SLOPE_S * fs)), change(quarter, quarter)
    return np.maximum(narrow, limits.WIDE_BEAT_SHARE * wide)


def _silent_spans(
    slope: Array, beats: Array, steepness: Array, unreadable: Array, other: Array, fs: float
) -> Array:
    """Where the `slope` stays well below the `steepness` of the latest beat, for a pause's time."""
    at = arange(slope.shape[0])
    latest_beat: Any = np.searchsorted(beats, at, side="right") - 1
    share = np.where(overlap(unreadable, at, at), limits.SILENT_SHARE, limits.QUIET_SHARE)
    is_low = slope < share * steepness[latest_beat]
    at_a_beat = np.concatenate([[False], np.diff(latest_beat) > 0])
    quiet = runs(is_low & ~at_a_beat & ~overlap(other, at, at))
    seconds_since_beat = (quiet - beats[latest_beat[quiet[:, 0]]][:, None]) / fs
    begins_soon = seconds_since_beat[:, 0] <= limits.SETTLED_S
    lasts = seconds_since_beat[:, 1] >= limits.PAUSE_S - limits.RISING_S
    return quiet[begins_soon & lasts].astype(float)


def find_silence(
    signal: Array, fs: float, marks: Marks, other: Array, pause: Array
) -> tuple[Array, Array, Array]:
    """The silent spans, which beats are real, and the `pause` that goes on after the signal.

    A network scales the signal by its local size. Deep in a pause it therefore sees only noise,
    which it calls unreadable or takes for beats. Here the signal is held against the beats before.
    The `other` spans are known to be something else.
    """
    samples, qrs_slopes = signal.shape[0], _steepest_slopes(signal, fs, marks.r_peak)
    readable = ~overlap(marks.unreadable, marks.r_peak, marks.r_peak)
    sure = readable & ~(marks.beliefs.qrs < limits.SURE_QRS_BELIEF)
    nothing_to_go_by = ~sure.any() & (pause == 0).all()
    sure |= readable & nothing_to_go_by
    usual_slopes = np.fmax(nanquantile(qrs_slopes[sure].T, 0.5) * ~marks.failed, pause)
    working, usual_steepness = usual_slopes > 0, usual_slopes.sum()
    steepness = (qrs_slopes * working).sum(axis=1)
    real = sure | (steepness >= limits.PHANTOM_SHARE * usual_steepness)

    def silences() -> Array:
        # The pause that came before stands in for a beat at the signal's start.
        beats = np.concatenate([[0], marks.r_peak[real]])
        of_beats = np.minimum(steepness * readable, usual_steepness)[real]
        of_beats = np.concatenate([pause.sum()[None], of_beats])
        slope = (_slopes(signal, fs) * working).sum(axis=1)
        return _silent_spans(slope, beats, of_beats, marks.unreadable, other, fs)

    silent = either(_has_long_wait(marks.r_peak[real], samples, fs), silences, lambda: NO_SPANS)
    pause_touches_an_edge = ((silent == 0) | (silent == samples)).any()
    return silent, real, np.where(pause_touches_an_edge, usual_slopes, 0.0)


def _clear_of_breaks(marks: Marks, real: Array) -> Marks:
    """The `real` beats, with nothing that lies in a break or is cut off from its R peak by one."""
    breaks, blocked, waves = (
        merged(marks.unreadable, marks.fibrillation),
        marks.blocked_p,
        marks.waves,
    )
    if surely(breaks.shape[0] + count(~real) == 0):
        return marks
    cut_off = overlap(breaks, marks.points, marks.r_peak[:, None])
    kept = real & ~overlap(breaks, marks.r_peak, marks.r_peak)
    if len(waves):
        waves = waves[~overlap(breaks, waves.start, waves.end)]
        waves = waves.of_beats(kept, waves.beat == NO_BEAT)
    return replace(
        marks,
        waves=waves,
        r_peak=marks.r_peak[kept],
        points=np.where(cut_off | cut_off[:, _OTHER_END], np.nan, marks.points)[kept],
        beliefs=marks.beliefs[kept],
        blocked_p=blocked[~overlap(breaks, blocked[:, 0], blocked[:, 1])],
        edits=None if marks.edits is None else marks.edits[kept],
    )


def readable_marks(marks: Marks, stretch: Stretch, pause: Array) -> tuple[Marks, Array]:
    """The marks that can be measured, with every unreadable and silent span.

    A pause may outlast a stretch. So `pause` is handed from one to the next: each lead's usual QRS
    slope while a pause goes on, and else `NO_PAUSE`.
    """

    def on_whole_samples(spans: Array) -> Array:
        if surely(spans.shape[0] == 0):
            return spans
        return stretch.from_caller(np.rint(stretch.to_caller(spans)))

    signal, fs, points = stretch.signal, stretch.fs, in_order(marks.points)
    points = np.where((points < 0) | (points > _last_place(stretch)), np.nan, points)
    no_signal = stretch.from_caller(merged(stretch.held, stretch.gaps))
    fibrillation = without(on_whole_samples(marks.fibrillation), no_signal)
    unsure = marks.beliefs.qrs < limits.SURE_QRS_BELIEF
    silent, real, pause = either(
        (count(unsure) > 0) | _has_long_wait(marks.r_peak, signal.shape[0], fs),
        lambda: find_silence(signal, fs, marks, merged(no_signal, fibrillation), pause),
        lambda: (NO_SPANS, ~unsure, NO_PAUSE),
    )
    silent = on_whole_samples(silent)
    unreadable = merged(without(on_whole_samples(marks.unreadable), silent), no_signal)
    marks = replace(
        marks, points=points, unreadable=unreadable, fibrillation=fibrillation, silent=silent
    )
    return _clear_of_breaks(marks, real), pause
