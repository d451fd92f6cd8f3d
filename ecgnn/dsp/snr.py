"""A recording's SNR and noise colour, from its aligned beats. `core.quality` has the method."""

from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.quality import (
    MIN_BEATS,
    aligned_beats,
    are_enough,
    beat_snr_db,
    ratio_db,
    residual_of,
)
from ecgnn.dsp.averaging import align
from ecgnn.dsp.qrs import qrs_band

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
    residual = residual_of(beats)
    return NoiseEstimate(ratio_db(beats, residual), beat_snr_db(beats), _colour(residual, fs))
