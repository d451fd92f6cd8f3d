"""Noise: seeded noise for stress tests and training, and a recording's own SNR and colour."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Literal

import numpy as np

from ecgnn.basics.types import Array, PathLike
from ecgnn.core.quality import (
    MIN_BEATS,
    aligned_beats,
    are_enough,
    beat_snr_db,
    ratio_db,
    residual_of,
)
from ecgnn.core.resampling import resample
from ecgnn.dsp.averaging import align
from ecgnn.dsp.qrs import qrs_band
from ecgnn.errors import InputError
from ecgnn.io.databases.catalogue import data_root, load_record

Part = Literal["train", "evaluation"]
Seed = int | np.random.Generator

# Sums of (shape, frequency in Hz, size in mV): RMS for tremor, peak for the others.
_STANDARD = {
    "cse1": [("tremor", 0.0, 0.015)],
    "cse2": [("tremor", 0.0, 0.025)],
    "cse3": [("tremor", 0.0, 0.035)],
    "cse4": [("sine", 50.0, 0.025)],
    "cse5": [("sine", 0.3, 0.5)],
    "cse6": [("sawtooth", 0.3, 0.5)],
    "cse7": [("tremor", 0.0, 0.015), ("sine", 0.3, 0.5)],
    "cts1": [("tremor", 0.0, 0.025)],
    "cts2": [("sine", 50.0, 0.025)],
    "cts3": [("sine", 60.0, 0.025)],
    "cts4": [("sine", 0.3, 0.5)],
    "cts5": [("tremor", 0.0, 0.015), ("sine", 0.3, 0.5)],
}
_COLOURS = {"white": 0.0, "pink": 1.0, "brown": 2.0}
RECORDED = ("bw", "em", "ma")
NOISE_KINDS = (*_STANDARD, *_COLOURS, "coloured", *RECORDED)
_TRAIN_SECONDS = 20 * 60


def _coloured(shape: tuple[int, int], beta: float, rng: np.random.Generator) -> Array:
    white = rng.standard_normal(shape, dtype=np.float32)
    if beta == 0 or shape[0] < 2:
        return white
    spectrum = np.fft.rfft(white, axis=0)
    spectrum[0] = 0
    spectrum[1:] *= (np.arange(1, len(spectrum)) ** (-beta / 2))[:, None].astype(np.float32)
    noise = np.fft.irfft(spectrum, shape[0], axis=0)
    return noise / noise.std(axis=0)


@lru_cache(maxsize=8)
def _recording(kind: str, fs: float, part: Part, root: Path) -> Array:
    record = load_record("nstdb", kind, root).record
    cut = round(_TRAIN_SECONDS * record.fs)
    stretch = record.signal[:cut] if part == "train" else record.signal[cut:]
    return np.ascontiguousarray(resample(stretch, record.fs, fs).T)


def _recorded(shape: tuple[int, int], source: Array, rng: np.random.Generator) -> Array:
    samples, leads = shape
    if samples > source.shape[1]:
        source = np.pad(source, ((0, 0), (0, samples)), mode="reflect")
    starts = rng.integers(source.shape[1] - samples + 1, size=leads)
    channels = rng.integers(len(source), size=leads)
    rows = np.stack([source[c, s : s + samples] for c, s in zip(channels, starts, strict=True)])
    return (rows - rows.mean(axis=1, keepdims=True)).T


def make_noise(
    kind: str,
    samples: int,
    leads: int,
    fs: float,
    *,
    seed: Seed = 0,
    beta: float | None = None,
    part: Part = "evaluation",
    root: PathLike | None = None,
) -> Array:
    """Make noise that is independent between leads.

    The CSE and CTS kinds have their standard size in mV, NSTDB's its recorded size, and the
    colours unit variance.

    Parameters
    ----------
    kind : str
        One of `NOISE_KINDS`.
    samples : int
        The length.
    leads : int
        The number of leads.
    fs : float
        The sampling rate in Hz.
    seed : int or numpy.random.Generator
        Decides the noise.
    beta : float, optional
        The exponent of the 1/f^β spectrum of the kind ``coloured``.
    part : str
        NSTDB's first 20 minutes (``train``) or the rest (``evaluation``).
    root : path, optional
        The folder that holds NSTDB. The default is ``$ECGNN_DATA``.

    Returns
    -------
    array
        ``(samples, leads)``.
    """
    rng = np.random.default_rng(seed)
    shape = (samples, leads)
    if (kind == "coloured") != (beta is not None):
        raise InputError("Give beta with the noise kind `coloured`, and only with it.")
    if beta is not None or kind in _COLOURS:
        return _coloured(shape, _COLOURS[kind] if beta is None else beta, rng)
    if kind in RECORDED:
        if part not in ("train", "evaluation"):
            raise InputError(f"part must be 'train' or 'evaluation', not {part!r}.")
        return _recorded(shape, _recording(kind, fs, part, data_root(root)), rng)
    if kind not in _STANDARD:
        raise InputError(f"Unknown noise {kind!r}. Choose from {', '.join(NOISE_KINDS)}.")
    noise = np.zeros(shape, np.float32)
    for form, frequency, size in _STANDARD[kind]:
        cycles = np.arange(samples)[:, None] * (frequency / fs) + rng.random(leads)
        if form == "tremor":
            noise += size * _coloured(shape, 0, rng)
        elif form == "sine":
            noise += size * np.sin(2 * np.pi * cycles)
        else:
            noise += size * (2 * (cycles % 1) - 1)
    return noise


def add_noise(
    signal: Array,
    fs: float,
    kind: str,
    *,
    snr_db: float | None = None,
    rms_mv: float | None = None,
    seed: Seed = 0,
    beta: float | None = None,
    part: Part = "evaluation",
    root: PathLike | None = None,
) -> Array:
    """Add noise to a signal.

    Parameters
    ----------
    signal : array
        ``(samples,)`` or ``(samples, leads)``.
    fs : float
        The sampling rate in Hz.
    kind : str
        One of `NOISE_KINDS`.
    snr_db : float, optional
        Each lead's variance over its noise's.
    rms_mv : float, optional
        The noise's size, in place of `snr_db`. The CSE and CTS kinds need neither.
    seed : int or numpy.random.Generator
        Decides the noise.
    beta : float, optional
        The exponent of the 1/f^β spectrum of the kind ``coloured``.
    part : str
        NSTDB's first 20 minutes (``train``) or the rest (``evaluation``).
    root : path, optional
        The folder that holds NSTDB. The default is ``$ECGNN_DATA``.

    Returns
    -------
    array
        A noisy copy of the signal.

    Examples
    --------
    >>> clean = np.sin(np.arange(5000) / 20)
    >>> noisy = add_noise(clean, 500, "pink", snr_db=10, seed=1)
    >>> round(float(clean.var() / (noisy - clean).var()))
    10
    """
    if snr_db is not None and rms_mv is not None:
        raise InputError("Give the noise level as snr_db or as rms_mv, not both.")
    values = np.asarray(signal, dtype=np.float32).reshape(len(signal), -1)
    samples, leads = values.shape
    noise = make_noise(kind, samples, leads, fs, seed=seed, beta=beta, part=part, root=root)
    if snr_db is not None:
        noise = noise * (np.nanstd(values, axis=0) * 10 ** (-snr_db / 20) / _spread(noise))
    elif rms_mv is not None:
        noise = noise * (rms_mv / _spread(noise))
    elif kind not in _STANDARD:
        raise InputError(f"The noise {kind!r} needs a level: give an SNR in dB or an RMS in mV.")
    return (values + noise).astype(np.float32).reshape(np.shape(signal))


def _spread(noise: Array) -> Array:
    return np.maximum(noise.std(axis=0), 1e-12)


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
