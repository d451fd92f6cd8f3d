"""QRS detection on the spatial velocity, and the rejection of leads that show no ECG."""

import numpy as np

from ecgnn.basics.species import species_named
from ecgnn.basics.types import Array
from ecgnn.core.stats import windows

_BAND_HZ = (6.0, 28.0)
_HEIGHT = 0.36  # of the local QRS height
_CONTRAST = 3.3  # a lead's velocity at the beats over its quiet level; noise stays below 3


def qrs_band(signal: Array, fs: float) -> Array:
    """The signal without pacing spikes, limited to the band of the QRS."""
    from scipy.ndimage import median_filter
    from scipy.signal import butter, sosfiltfilt

    size = 2 * round(0.006 * fs) + 1
    steady = np.column_stack([median_filter(lead, size, mode="nearest") for lead in signal.T])
    sos = butter(2, _BAND_HZ, "bandpass", fs=fs, output="sos")
    return sosfiltfilt(
        sos, steady, axis=0, padtype="constant", padlen=min(len(signal) - 1, int(fs / 4))
    )


def _peaks(velocity: Array, fs: float) -> Array:
    from scipy.ndimage import maximum_filter1d, median_filter
    from scipy.signal import find_peaks

    peaks = find_peaks(velocity, distance=0.2 * fs)[0]
    step = round(fs / 4)
    tallest = maximum_filter1d(velocity, round(2.4 * fs))[::step]
    height = np.maximum(median_filter(tallest, 33, mode="reflect"), 0.3 * np.median(tallest))
    floor = np.percentile(velocity, 20)
    peaks = peaks[velocity[peaks] - floor > _HEIGHT * (height[peaks // step] - floor)]
    kept: list[int] = []
    for peak in peaks:
        # A much lower peak soon after a QRS is its T wave, and one just before it is its P.
        if kept and peak - kept[-1] < 0.4 * fs and velocity[peak] < 0.6 * velocity[kept[-1]]:
            continue
        if kept and peak - kept[-1] < 0.28 * fs and velocity[kept[-1]] < 0.55 * velocity[peak]:
            kept.pop()
        kept.append(peak)
    return np.array(kept, int)


def detect(band: Array, fs: float, missing: Array | None = None) -> tuple[Array, Array]:
    """QRS positions in the output of `qrs_band`, and whether each lead has failed."""
    from scipy.ndimage import uniform_filter1d

    width = round(0.07 * fs)
    velocity = uniform_filter1d(np.abs(np.gradient(band, axis=0)), width, axis=0)
    velocity = uniform_filter1d(velocity, width // 2, axis=0)
    present = velocity if missing is None else velocity[~missing.all(axis=1)]
    if not len(present):
        return np.empty(0, int), np.ones(band.shape[1], bool)
    quiet, loud = np.percentile(present, (20, 97), axis=0) + 1e-30
    quiet = np.maximum(quiet, 0.01 * loud)
    weights = np.clip(loud / quiet - 2.5, 0.01, 4) / loud
    peaks = _peaks(velocity @ weights, fs)
    if not len(peaks):
        return peaks, np.ones(band.shape[1], bool)
    failed = np.median(velocity[peaks], axis=0) < _CONTRAST * quiet
    # Fast or wide rhythms leave little quiet, but their beats repeat, which noise does not.
    shapes = windows(band, peaks, np.arange(-round(0.16 * fs), round(0.16 * fs)))
    repeating = (np.median(shapes, axis=0) ** 2).sum(axis=0) / (
        (shapes**2).sum(axis=1).mean(axis=0) + 1e-30
    )
    failed &= ~((repeating > 0.6) & (len(peaks) >= 6) & (loud > 1.5 * quiet))
    if failed.all():
        return peaks[:0], failed
    return (_peaks(velocity @ (weights * ~failed), fs) if failed.any() else peaks), failed


def detect_qrs(signal: Array, fs: float, *, species: str = "human") -> Array:
    """Find the QRS complexes from the spatial velocity, with no network.

    Parameters
    ----------
    signal : array
        ``(samples,)`` or ``(samples, leads)``.
    fs : float
        The sampling rate in Hz.
    species : str
        As for `ecgnn.Delineator`.

    Returns
    -------
    array
        The sample at the middle of each QRS.
    """
    fs = fs / species_named(species).slowing
    return detect(qrs_band(np.asarray(signal, float).reshape(len(signal), -1), fs), fs)[0]
