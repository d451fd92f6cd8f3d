"""What is read off the signal at each beat: its QRS shape, ST level and QRS area."""

import numpy as np

from ecgnn.basics.waves import QRS_OFF, QRS_ON
from ecgnn.dsp.gaps import touched_leads
from ecgnn.dsp.stats import windows
from ecgnn.measure.alignment import steady_r_peaks
from ecgnn.measure.beat_traits import beat_traits
from ecgnn.measure.found import Beats
from ecgnn.measure.pacing import paced_beats
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks

_ST_SECONDS = 0.06  # after the QRS offset
_TICK_HZ = 250  # the offsets below count ticks of 4 ms
_LEVEL_TICKS = np.arange(-4, 1)
_ST_TICKS = np.arange(-2, 3)
_QRS_TICKS = np.arange(56)
_SHAPE_TICKS = 2 * np.arange(-13, 14)
_MEAN_OF_FIVE = np.full(5, 0.2, np.float32)
# Nine sums of three samples, so that a small shift changes little, each less the mean of all.
_SHAPE_WEIGHTS = (np.repeat(np.eye(9), 3, axis=1) - 1 / 9).astype(np.float32)


def measure_beats(stretch: Stretch, fs: float, marks: Marks) -> Beats:
    """The table of the marked beats. Amplitudes count from the level just before the QRS onset."""
    signal, absent = stretch.signal, stretch.absent
    onset, offset = marks.points[:, QRS_ON], marks.points[:, QRS_OFF]
    tick = round(fs / _TICK_HZ)
    cut_off = np.isnan(onset + offset)
    begin, finish = np.where(cut_off, marks.r_peak, onset), np.where(cut_off, marks.r_peak, offset)
    level = _MEAN_OF_FIVE @ windows(signal, begin, tick * _LEVEL_TICKS)
    st_at = finish + _ST_SECONDS * fs
    st = _MEAN_OF_FIVE @ windows(signal, st_at, tick * _ST_TICKS) - level
    steps = tick * _QRS_TICKS
    within = (steps <= (finish - begin)[:, None]).astype(np.float32)[:, None]
    area = (within @ windows(signal, begin, steps))[:, 0] - within.sum(axis=2) * level
    off = marks.leads_off_at(marks.r_peak)
    unusable = (cut_off | (st_at > signal.shape[0] - 1))[:, None] | off
    unusable |= touched_leads(absent, begin - 5 * tick, st_at)
    st, area = np.where(unusable, np.nan, st), np.where(unusable, np.nan, area)
    middle, r_peak = (begin + finish) / 2, marks.r_peak
    reach = tick * int(_SHAPE_TICKS[-1])
    shown = ~(off | touched_leads(absent, middle - reach, middle + reach))
    shape = _SHAPE_WEIGHTS @ windows(signal, middle, tick * _SHAPE_TICKS) * shown[:, None]
    steady = steady_r_peaks(signal, tick, r_peak, middle, shape, shown)
    r_peak = np.where((steady > begin) & (steady < finish), steady, r_peak)
    beliefs = marks.beliefs
    paced, ventricle = paced_beats(marks, stretch.from_caller(stretch.spikes), fs)
    return Beats(
        r_peak, np.concatenate([[np.nan], r_peak])[:-1], marks.points, shape, st, area,
        beat_traits(signal, fs, marks, absent),
        beliefs.spread_ms, beliefs.qrs, beliefs.p_wave, beliefs.af, beliefs.ventricular,
        (beliefs.tachycardia > 0) & ~ventricle, paced, ventricle,
    )  # fmt: skip
