"""A recording's SNR and noise colour, from an SVD of its aligned beats.

After Clifford and McSharry, with one change. They call the first five components signal, but
those also swallow most of any pink or brown noise. Here the first two are the mean beat and
its shift in time. The other three come from the beats' differences, where such noise is weak,
and count only if they stand clear of the rest.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ecgnn._arrays import arange, either, primitive, whole
from ecgnn.basics.types import Array
from ecgnn.dsp.averaging import align
from ecgnn.dsp.qrs import qrs_band
from ecgnn.dsp.stats import nanquantile

MIN_BEATS = 4
LOW_SNR_DB = 6.0
_COMPONENTS = 5
_CLEAR = 8.0  # times the median eigenvalue: Gavish and Donoho's threshold for a square matrix
_LONGEST_RR_S = 1.2
_COLOUR_HZ = (2.0, 40.0)


@dataclass
class NoiseEstimate:
    """Per lead; NaN where there are too few beats or no signal.

    Parameters
    ----------
    snr_db : array
        The signal's variance over that of all noise, baseline wander included.
    beat_snr_db : array
        The same after a straight line is taken off each beat: what disturbs a measurement.
    beta : array
        The exponent of the noise's 1/f^β spectrum, from 2 to 40 Hz.
    """

    snr_db: Array
    beat_snr_db: Array
    beta: Array


def beat_reach(fs: float, r_peaks: Array) -> tuple[Any, Any]:
    """How many samples before and after its R peak belong to a beat, at the usual rate."""
    rr = np.fmin(nanquantile(np.diff(r_peaks)[None], 0.5)[0], _LONGEST_RR_S * fs)
    return 0.3 * rr, 0.6 * rr


def aligned_beats(
    signal: Array,
    fs: float,
    r_peaks: Array,
    step: int = 1,
    reach: tuple[float, float] | None = None,
) -> Array:
    """``(leads, beats, samples)`` of the whole beats. `are_enough` says whether they are."""
    before, after = (whole(np.rint(x)) for x in reach or beat_reach(fs, r_peaks))
    offsets = step * arange((before + after + step - 1) // step) - before
    inside = (r_peaks >= before) & (r_peaks + offsets.max(initial=0) < signal.shape[0])
    return signal.T.take(np.rint(r_peaks[inside]).astype(int)[:, None] + offsets, 1, mode="clip")


def are_enough(beats: Array) -> Any:
    return (beats.shape[1] >= MIN_BEATS) & (beats.shape[2] >= 8)


@primitive
def clear_directions(gram: Array, most: Any, typical: Any, times: float) -> Array:
    """The projectors on those of each matrix's `most` largest eigenvectors that stand clear.

    Their eigenvalues are over `times` the one that has `typical` larger ones.
    """
    values, vectors = np.linalg.eigh(gram)
    keep = values[:, -most:] > times * values[:, -1 - typical, None]
    kept = vectors[..., -most:] * keep[:, None]
    return kept @ kept.mT


def _residual(beats: Array) -> Array:
    """What the beats' main components leave, scaled up for the noise that those took along."""
    count, samples = beats.shape[1], beats.shape[2]
    mean, lag = beats.mean(axis=1)[:, None], np.maximum(samples // 100, 1)
    residual, own = beats - mean, arange(count)[:, None] == arange(count)
    slopes = residual[..., lag:] - residual[..., :-lag]
    # The second component is known too: each beat's shift by a fraction of a sample.
    slope = mean[..., lag:] - mean[..., :-lag]
    ahead = np.concatenate([slope[..., 1:], 2 * slope[..., -1:] - slope[..., -2:-1]], axis=2)
    behind = np.concatenate([2 * slope[..., :1] - slope[..., 1:2], slope[..., :-1]], axis=2)
    shift = slopes @ (ahead - behind).mT
    further = np.minimum(_COMPONENTS, count // 3) - 2
    shift = shift / np.sqrt(shift.mT @ shift + 1e-30) * (further >= 0)

    def with_further() -> Array:
        rest = slopes - shift @ (shift.mT @ slopes)
        typical = np.minimum(count, samples) // 2
        return shift @ shift.mT + clear_directions(rest @ rest.mT, further, typical, _CLEAR)

    taken = either(further > 0, with_further, lambda: shift @ shift.mT)
    left = count - 1 - (taken * own).sum(axis=2).sum(axis=1)
    return (residual - taken @ residual) * np.sqrt(count / left)[:, None, None]


def _ratio_db(beats: Array, residual: Array) -> Array:
    total, noise = (np.vecdot(x, x).sum(axis=1) for x in (beats, residual))
    with np.errstate(invalid="ignore", divide="ignore"):
        return 10 * np.log10(np.maximum(total - noise, 0.01 * total) / (noise + 1e-6 * total))


def beat_snr_db(beats: Array, enough_db: float = np.inf) -> Array:
    """The SNR per lead of `aligned_beats`, each less its own straight line.

    If the mean beat alone gives most leads `enough_db`, that lower bound is returned, with no SVD.
    """
    ramp = arange(beats.shape[2]) - (beats.shape[2] - 1) / 2
    line = np.stack(
        [0 * ramp + 1 / np.sqrt(1.0 * ramp.shape[0]), ramp / np.sqrt(np.vecdot(ramp, ramp))]
    )
    line = line.astype(beats.dtype)
    level = beats - (beats @ line.T) @ line
    bound = _ratio_db(level, level - level.mean(axis=1)[:, None])
    good = 2 * (bound > enough_db).sum() > bound.shape[0]
    return either(good, lambda: bound, lambda: _ratio_db(level, _residual(level)))


def _colour(residual: Array, fs: float) -> Array:
    samples = residual.shape[2]
    # Differencing first stops brown noise from leaking up the spectrum; it is undone below.
    taper = np.hanning(samples - 1)
    power = (np.abs(np.fft.rfft(np.diff(residual) * taper)) ** 2).mean(axis=1)
    hz = np.fft.rfftfreq(samples - 1, 1 / fs)
    band = (hz >= _COLOUR_HZ[0]) & (hz <= _COLOUR_HZ[1])
    spectrum = power[:, band] / np.sin(np.pi * hz[band] / fs) ** 2
    slope = np.polyfit(np.log(hz[band]), np.log(spectrum.T + 1e-300), 1, w=hz[band] ** -0.5)[0]
    return np.where(spectrum.any(axis=1), -slope, np.nan)


def noise_of_beats(
    signal: Array, fs: float, r_peaks: Array, reach: tuple[float, float] | None = None
) -> NoiseEstimate:
    """The estimate for a ``(samples, leads)`` signal with known R peaks and `beat_reach`."""
    if len(r_peaks) >= MIN_BEATS:
        band = qrs_band(signal, fs)
        r_peaks = align(band / (band.std(axis=0) + 1e-30), fs, r_peaks, reach=0.05)
    beats = aligned_beats(signal.astype(float), fs, r_peaks, reach=reach)
    if not are_enough(beats):
        return NoiseEstimate(*np.full((3, signal.shape[1]), np.nan))
    beats -= beats.mean(axis=(1, 2), keepdims=True)
    residual = _residual(beats)
    return NoiseEstimate(_ratio_db(beats, residual), beat_snr_db(beats), _colour(residual, fs))
