"""What the beat classifier is told about each beat."""

from functools import lru_cache

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_ON, QRS_OFF, QRS_ON
from ecgnn.dsp.gaps import touched_leads
from ecgnn.dsp.stats import windows
from ecgnn.methods.base import Marks

# A row of traits is these numbers (times in seconds), then the outline as (parts, levels, leads).
NUMBERS = ("qrs_width", "pr", "p_belief", "af_belief")
PARTS, LEVELS = 2, 13
# An outline is the smoothed signal at these times from the QRS onset, and from the QRS's middle.
P_SECONDS = np.linspace(-0.26, -0.04, LEVELS)
QRS_SECONDS = np.linspace(-0.096, 0.096, LEVELS)
_SMOOTHING_S = 0.012  # the SD of a Gaussian
_SAMPLE_S = 0.004
_SAMPLES = np.array([np.arange(-68, -7), np.arange(-30, 31)])  # of each part, in `_SAMPLE_S`


@lru_cache(maxsize=4)
def outline_filters(fs: float) -> tuple[Array, Array]:
    """The ``(parts, samples)`` offsets to read, and their ``(parts, levels, samples)`` weights.

    The weights also take the baseline away: a straight line from P, and the mean from QRS.
    """
    offsets = round(_SAMPLE_S * fs) * _SAMPLES
    apart = offsets[:, None] / fs - np.array([P_SECONDS, QRS_SECONDS])[..., None]
    weights = np.exp(-0.5 * (apart / _SMOOTHING_S) ** 2)
    p, qrs = weights / weights.sum(axis=2, keepdims=True)
    line = np.vander(P_SECONDS, 2)
    levelled = [p - line @ np.linalg.pinv(line) @ p, qrs - qrs.mean(axis=0)]
    return offsets, np.array(levelled, np.float32)


def beat_traits(signal: Array, fs: float, marks: Marks, absent: Array) -> Array:
    """All that `classify_beats` needs from the signal and the marks, free of positions.

    Parameters
    ----------
    signal : array
        ``(samples, leads)``, in any unit.
    fs : float
        The method's sampling rate in Hz.
    marks : Marks
        What the method found in `signal`.
    absent : array
        Which samples of `signal` are missing.

    Returns
    -------
    array
        ``(beats, columns)`` float32: the `NUMBERS`, which are NaN where unknown, and the outline,
        which is zero in a lead that is off or has a gap in the QRS.
    """
    points, beliefs = marks.points, marks.beliefs
    width = points[:, QRS_OFF] - points[:, QRS_ON]
    onset = np.fmin(points[:, QRS_ON], marks.r_peak)
    middle = np.where(np.isnan(width), marks.r_peak, onset + width / 2)
    offsets, weights = outline_filters(fs)
    outline = weights @ windows(signal, np.column_stack([onset, middle]), offsets)
    lost = touched_leads(absent, middle + offsets[1, 0], middle + offsets[1, -1])
    lost |= marks.leads_off_at(marks.r_peak)
    outline = outline * ~lost[:, None, None]  # beat, part, level, lead
    pr = points[:, QRS_ON] - points[:, P_ON]
    numbers = np.column_stack([width / fs, pr / fs, beliefs.p_wave, beliefs.af]).astype(np.float32)
    columns = PARTS * LEVELS * signal.shape[1]
    return np.concatenate([numbers, outline.reshape(points.shape[0], columns)], axis=1)
