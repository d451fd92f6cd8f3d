"""What the beat-synchronous filters share: cutting a signal into beats and joining them again."""

from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.beats import type_beats
from ecgnn.core.cleaning import bridge_gaps, touches
from ecgnn.core.stats import nanmedian, windows
from ecgnn.dsp.averaging import align, average_beats, beat_spans, cut_beats
from ecgnn.dsp.qrs import qrs_band
from ecgnn.dsp.smoothing import spline_baseline
from ecgnn.errors import InputError
from ecgnn.pipeline.delineator import delineate
from ecgnn.record import Record

BEFORE_S, AFTER_S = 0.36, 0.64
_FADE_S = 0.016  # to each side of a join
_FEWEST_ALIKE = 8  # beats of another shape that get a template of their own
_EARLY = 0.8  # of the median RR
_ODD = 4.0  # times the usual squared distance of a QRS from its class's median
_WANDER_HZ = 0.67


@dataclass
class BeatTrain:
    """A signal without its baseline, and its aligned beats in classes of one shape.

    `classes` leaves out ectopic beats that are too few to average. No filter touches those.
    """

    signal: Array
    baseline: Array
    fs: float
    fiducials: Array
    spans: Array
    classes: list[Array]
    offsets: Array

    def beats(self, members: Array) -> Array:
        """``(members, offsets, leads)``; NaN where a sample is a neighbour's."""
        reach = round(_FADE_S * self.fs)
        spans = np.clip(self.spans[members] + (-reach, reach), 0, len(self.signal))
        return cut_beats(self.signal, self.fiducials[members], self.offsets, spans)

    def join(self, estimates: list[Array], elsewhere: Array) -> Array:
        """The estimates of each class's beats, cross-faded into each other and `elsewhere`."""
        total, weights = np.zeros_like(self.signal), np.zeros((len(self.signal), 1), np.float32)
        fade = 2 * max(round(_FADE_S * self.fs), 1)
        for members, beats in zip(self.classes, estimates, strict=True):
            for member, beat in zip(members, beats, strict=True):
                at = self.fiducials[member] + self.offsets
                start = max(self.spans[member, 0] - fade // 2, at[0], 0)
                stop = min(self.spans[member, 1] + fade // 2, at[-1] + 1, len(total))
                own = np.arange(start, stop)
                weight = np.minimum((np.minimum(own - start, stop - 1 - own) + 0.5) / fade, 1)[
                    :, None
                ]
                total[start:stop] += weight * np.nan_to_num(beat[start - at[0] : stop - at[0]])
                weights[start:stop] += weight
        return total / np.maximum(weights, 1) + np.maximum(1 - weights, 0) * elsewhere


def completed(beats: Array, fs: float) -> Array:
    """The beats faded into their mean where a neighbour cuts them off, so that none has a step."""
    from scipy.ndimage import uniform_filter1d

    known = (beats == beats).astype(np.float32)
    inside = uniform_filter1d(known, 4 * max(round(_FADE_S * fs), 1) + 1, axis=1, mode="nearest")
    weight = np.clip(2 * inside - 1, 0, 1) * known
    own = weight * np.nan_to_num(beats)
    return own + (1 - weight) * (own.sum(axis=0) / np.maximum(weight.sum(axis=0), 1))


def _classes(signal: Array, fs: float, fiducials: Array, usable: Array) -> list[Array]:
    tick = max(round(0.016 * fs), 1)
    shapes = windows(signal, fiducials, np.arange(-6 * tick, 6 * tick))
    shapes = shapes.reshape(len(fiducials), 12, tick, -1).mean(axis=2)
    shapes -= shapes.mean(axis=1, keepdims=True)
    types = type_beats(shapes)
    rr = np.diff(fiducials.astype(float), prepend=np.nan)
    classes = []
    for kind in np.unique(types):
        own = (types == kind) & usable
        if not own.any() or (kind > 0 and own.sum() < _FEWEST_ALIKE):
            continue
        distance = ((shapes - np.median(shapes[own], axis=0)) ** 2).sum(axis=(1, 2))
        size = (np.median(shapes[own], axis=0) ** 2).sum()
        odd = distance > max(_ODD * np.median(distance[own]), 0.12 * size)
        # An early beat with the usual QRS comes from the atria, and its P wave is its own.
        early = rr < _EARLY * nanmedian(rr[own])
        regular = (np.abs(rr[own] / nanmedian(rr[own]) - 1) < 0.15).mean() > 0.6
        classes.append(np.flatnonzero(own & ~odd & ~(early & regular)))
    return [members for members in classes if len(members)]


def find_beats(record: Record, r_peaks: Array | None = None) -> BeatTrain:
    """Find the beats (unless `r_peaks` has them), align them by a matched filter, and type them."""
    from scipy.signal import butter, sosfiltfilt

    fs, (signal, missing) = record.fs, bridge_gaps(record.signal)
    if r_peaks is None:
        found = delineate(record)._beats
        r_peaks = found["r_peak"]
        lead_in = np.nan_to_num(r_peaks - found["qrs_onset"], nan=0.05 * fs)
    else:
        r_peaks = np.unique(np.asarray(r_peaks, dtype=float))
        lead_in = np.full(len(r_peaks), 0.06 * fs)
    if not len(r_peaks) or r_peaks[0] < 0 or not r_peaks[-1] < len(signal):
        raise InputError("No heartbeat lies in the signal, so only the `lowpass` filter applies.")
    baseline = spline_baseline(signal, fs, r_peaks - lead_in)
    signal = signal - baseline
    band = qrs_band(signal, fs)
    usable = np.ones(len(r_peaks), bool)
    if missing is not None:
        gaps = missing[:, ~missing.all(axis=0)].sum(axis=1) > 0
        usable = ~touches(gaps, r_peaks - BEFORE_S * fs, r_peaks + AFTER_S * fs)
    fiducials = align(band, fs, r_peaks)
    classes = _classes(signal, fs, fiducials, usable)
    for members in classes:
        fiducials[members] = align(signal, fs, align(band, fs, fiducials[members]), reach=0.004)
    offsets = np.arange(-round(BEFORE_S * fs), round(AFTER_S * fs))
    spans = beat_spans(fiducials, fs, len(signal))
    train = BeatTrain(signal, baseline, fs, fiducials, spans, classes, offsets)

    # The spline's knots are noisy. What the median beats leave shows the wander far better.
    medians = [
        np.broadcast_to(average_beats(train.beats(m)), (len(m), len(offsets), signal.shape[1]))
        for m in classes
    ]
    left = signal - train.join(medians, signal)
    wander = sosfiltfilt(
        butter(2, _WANDER_HZ, fs=fs, output="sos"),
        left,
        axis=0,
        padtype="even",
        padlen=min(len(left) - 1, int(2 * fs)),
    )
    train.signal, train.baseline = (signal - wander).astype(np.float32), baseline + wander
    return train
