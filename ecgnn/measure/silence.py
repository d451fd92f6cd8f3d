"""Stretches after a beat in which the electrodes work, and the ventricles do nothing.

A network scales the signal by its local size. Deep inside a pause it therefore sees only noise,
which it calls unreadable or takes for beats. Here the signal is held against the beats before.
"""

import numpy as np

from ecgnn._arrays import arange, either, full
from ecgnn.basics.types import Array
from ecgnn.dsp.spans import NO_SPANS, merged, overlap
from ecgnn.dsp.stats import nanquantile, runs, windows
from ecgnn.measure.signal import Stretch
from ecgnn.methods.base import Marks

PAUSE_SECONDS = 2.0
SETTLED_SECONDS = 0.5  # after an R peak; anything as steep as a QRS later on is one, or artefact
RISING_SECONDS = 0.2  # before an R peak, from when its QRS may have begun
_SLOPE_SECONDS, _HALF_QRS_SECONDS = 0.02, 0.08
# Shares of the QRS's steepest slope. Silence stays under the first, or under the second where the
# network cannot read it. An unsure beat under the third is noise.
_QUIET, _SILENT, _PHANTOM = 0.6, 0.3, 0.15
_WIDE_BEAT_WEIGHT = 0.7  # of the change in `_HALF_QRS_SECONDS`, beside that in `_SLOPE_SECONDS`
_SURE_OF_QRS = 0.7


def _has_long_wait(r_peak: Array, samples: int, fs: float) -> np.bool:
    waits = np.diff(np.concatenate([[0], r_peak, full(samples, 1)]))
    return (waits >= (PAUSE_SECONDS - RISING_SECONDS) * fs).any()


def _silent_spans(
    slope: Array, beats: Array, steepness: Array, unreadable: Array, other: Array, fs: float
) -> Array:
    """Each sample's `slope` is held against the `steepness` of the latest of the `beats`."""
    at = arange(slope.shape[0])
    latest = np.searchsorted(beats, at, side="right") - 1
    limit = steepness[latest] * np.where(overlap(unreadable, at, at), _SILENT, _QUIET)
    at_a_beat = np.concatenate([[False], np.diff(latest) > 0])
    quiet = runs((slope < limit) & ~at_a_beat & ~overlap(other, at, at))
    since_beat = (quiet - beats[latest[quiet[:, 0]]][:, None]) / fs
    lasts = since_beat[:, 1] >= PAUSE_SECONDS - RISING_SECONDS
    return quiet[lasts & (since_beat[:, 0] <= SETTLED_SECONDS)].astype(float)


def _listen(
    signal: Array, fs: float, marks: Marks, other: Array, heard: Array
) -> tuple[Array, Array, Array]:
    samples, lag, half = signal.shape[0], round(_SLOPE_SECONDS * fs), round(_HALF_QRS_SECONDS * fs)
    qrs = windows(signal, marks.r_peak, np.arange(-half, half + lag))
    of_beats = np.abs(qrs[:, lag:] - qrs[:, :-lag]).max(axis=1)  # beat, lead
    readable = ~overlap(marks.unreadable, marks.r_peak, marks.r_peak)
    sure = readable & ~(marks.beliefs.qrs < _SURE_OF_QRS)
    sure |= readable & ~sure.any() & (heard == 0).all()
    usual = np.fmax(nanquantile(of_beats[sure].T, 0.5) * ~marks.failed, heard)
    working = usual > 0
    steepness = (of_beats * working).sum(axis=1)
    real = sure | (steepness >= _PHANTOM * usual.sum())

    def silences() -> Array:
        def change(before: int, after: int) -> Array:
            ends = [signal.take(arange(samples) + x, axis=0, mode="clip") for x in (-before, after)]
            return np.abs(ends[1] - ends[0])

        # A wide beat that was missed is less steep than a QRS, but goes further.
        slopes = np.maximum(change(0, lag), _WIDE_BEAT_WEIGHT * change(half // 2, half // 2))
        # What was heard before stands in for a beat at the stretch's start.
        beats = np.concatenate([[0], marks.r_peak[real]])
        limits = np.minimum(steepness * readable, usual.sum())[real]
        limits = np.concatenate([heard.sum()[None], limits])
        slope = (slopes * working).sum(axis=1)
        return _silent_spans(slope, beats, limits, marks.unreadable, other, fs)

    silent = either(_has_long_wait(marks.r_peak[real], samples, fs), silences, lambda: NO_SPANS)
    return silent, real, usual * ((silent == 0) | (silent == samples)).any()


def find_silence(
    stretch: Stretch, fs: float, marks: Marks, other: tuple[Array, ...], heard: Array
) -> tuple[Array, Array, Array]:
    """The silent spans at the marks' rate `fs`, which beats are real, and what is now `heard`.

    `other` are the caller's spans that are known to be something else. `heard` goes from stretch
    to stretch, so that a pause may outlast one: each lead's usual QRS slope, or 0 outside a pause.
    """
    signal, unsure = stretch.signal, marks.beliefs.qrs < _SURE_OF_QRS
    return either(
        unsure.any() | _has_long_wait(marks.r_peak, signal.shape[0], fs),
        lambda: _listen(signal, fs, marks, stretch.from_caller(merged(*other)), heard),
        lambda: (NO_SPANS, ~unsure, 0 * heard),
    )
