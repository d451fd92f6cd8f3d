"""Augmentation steps that leave the ECG readable. Each changes a crop in place."""

import math
from functools import cache
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ecgnn.basics.types import Array
from ecgnn.core.resampling import resample
from ecgnn.core.spans import runs
from ecgnn.datasets._chance import between, one_of
from ecgnn.datasets._crop import Crop, centred
from ecgnn.datasets._findings import ANY_BEAT, PACED, VENTRICULAR_BEAT, mark_beat
from ecgnn.datasets._masks import IS_P, IS_QRS, YES
from ecgnn.dsp.noise import make_noise
from ecgnn.runtime.model import CONTEXT_FS

_SAMPLES = 1 << 18
BETAS = (0.0, 0.5, 1.0, 1.5, 2.0, 2.5)


@cache
def _made(kind: str, beta: float | None, root: Path) -> Array:
    noise = make_noise(kind, _SAMPLES, 4, CONTEXT_FS, seed=0, beta=beta, part="train", root=root)
    return np.ascontiguousarray(noise.T, dtype=np.float32).ravel()


def excerpts(trace: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """``(leads, samples)`` from random places of `trace`, each with mean 0 and SD 1."""
    leads, samples = shape
    trace = trace if len(trace) > samples else np.resize(trace, samples + 1)
    rows = np.empty(shape, trace.dtype)
    for lead in range(leads):
        start = int(rng.random() * (len(trace) - samples))
        row, sd = centred(trace[start : start + samples])
        rows[lead] = row / math.hypot(sd, 1e-9)
    return rows


class NoiseBank:
    """Synthetic noise, NSTDB's, and the artefacts of the training recordings by their source."""

    def __init__(self, root: Path) -> None:
        self.root, self.has_recorded = root, False
        self.artefacts: dict[str, Array] = {}

    def draw(self, kind: str, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Independent noise for each lead, with an SD of 1."""
        if kind in self.artefacts:
            return excerpts(self.artefacts[kind], shape, rng)
        beta = one_of(BETAS, rng) if kind == "coloured" else None
        return excerpts(_made(kind, beta, self.root), shape, rng)


Range = tuple[float, float]
_RECORDED = ("bw", "em", "em", "em", "em", "em", "ma", "ma")  # as often as each is drawn
_VISIBLE_SPIKE = 0.3  # of the QRS


def _per_lead(values: Array) -> Array:
    return values.astype(np.float32)[:, None]


def _sine(hz: float, shape: tuple[int, ...], rng: Generator) -> Array:
    phase = np.arange(shape[1], dtype=np.float32) * np.float32(2 * np.pi * hz / CONTEXT_FS)
    return np.sin(phase + _per_lead(2 * np.pi * rng.random(shape[0])))


def _add(crop: Crop, noise: Array, snr_db: Range, rng: Generator) -> None:
    """Add noise of SD 1 at a level, drawn from `snr_db`, that differs a little between leads."""
    level = between(*snr_db, rng)
    for lead, size in enumerate(crop.size.tolist()):
        crop.signal[lead] += size * 10 ** (-(level + rng.normal(0, 2)) / 20) * noise[lead]


def crosstalk(crop: Crop, rng: Generator, bank: NoiseBank, share: float = 0.12) -> None:
    """Mix a little of another lead into each, as a misplaced electrode does."""
    others = crop.signal.take(rng.permutation(len(crop.signal)), axis=0)
    crop.signal += _per_lead(rng.normal(0, share, len(others))) * others


def polarity(crop: Crop, rng: Generator, bank: NoiseBank) -> None:
    """Turn half of the leads upside down."""
    crop.invert(0.5, rng)


def pacing(crop: Crop, rng: Generator, bank: NoiseBank) -> None:
    """Add a pacing spike just before each QRS, each P, or both."""
    signal, row = crop.signal, crop.mask[-1]
    share_of_qrs = rng.normal(0, 1.3, (len(signal), 1)) * np.exp(rng.normal(0, 0.5))
    size = np.abs(signal - signal.mean(axis=1, keepdims=True)).max(axis=1, keepdims=True)
    spike = size * share_of_qrs * [between(-0.2, 0.4, rng), 1, between(-0.6, 0.5, rng)]
    kind = PACED if np.abs(share_of_qrs).max() > _VISIBLE_SPIKE else ANY_BEAT
    for bit in ((IS_QRS,), (IS_P,), (IS_P, IS_QRS))[rng.integers(3)]:
        lead_time = int(rng.integers(1, 9))
        for onset, offset in runs(row == bit).tolist():
            if bit == IS_QRS and crop.findings[VENTRICULAR_BEAT, onset] == YES:
                continue
            if lead_time <= onset < crop.samples - 2:
                at = onset - lead_time
                signal[:, at : at + 3] += spike * between(0.6, 1.2, rng)
            if bit == IS_QRS:
                mark_beat(crop.findings, (onset + offset) / 2, kind, CONTEXT_FS)


def breathing(crop: Crop, rng: Generator, bank: NoiseBank, depth: float = 0.25) -> None:
    """Let the amplitude swell and shrink."""
    swing = _sine(between(0.1, 0.5, rng), (1, crop.signal.shape[1]), rng)
    crop.signal *= 1 + between(0, depth, rng) * swing


def high_pass(crop: Crop, rng: Generator, bank: NoiseBank, hz: Range = (0.3, 1.0)) -> None:
    """A monitor's first-order high-pass filter, which bends the ST segment."""
    from scipy.signal import lfilter

    keep = np.exp(-2 * np.pi * between(*hz, rng) / CONTEXT_FS)
    centred = crop.signal - crop.signal.mean(axis=1, keepdims=True)
    crop.signal[:] = lfilter([1, -1], [1, -keep], centred)


def low_pass(crop: Crop, rng: Generator, bank: NoiseBank, hz: Range = (25, 45)) -> None:
    """A muscle filter, which also takes most of a pacing spike away."""
    from scipy.ndimage import gaussian_filter1d

    sd = np.sqrt(np.log(2)) * CONTEXT_FS / (2 * np.pi * between(*hz, rng))  # half power at `hz`
    crop.signal[:] = gaussian_filter1d(crop.signal, sd, mode="nearest")


def white_noise(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (12, 45)) -> None:
    """Add white noise."""
    _add(crop, bank.draw("white", crop.signal.shape, rng), snr_db, rng)


def coloured_noise(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (6, 35)) -> None:
    """Add 1/f^β noise, with β from 0 to 2.5."""
    _add(crop, bank.draw("coloured", crop.signal.shape, rng), snr_db, rng)


def wander(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (-15, 15)) -> None:
    """Add a slow sine."""
    _add(crop, 2**0.5 * _sine(between(0.05, 0.4, rng), crop.signal.shape, rng), snr_db, rng)


def mains(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (-5, 30)) -> None:
    """Add hum of 50 or 60 Hz."""
    hz = one_of((50, 60), rng) + rng.normal(0, 0.1)
    _add(crop, 2**0.5 * _sine(hz, crop.signal.shape, rng), snr_db, rng)


def recorded_noise(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (0, 18)) -> None:
    """Add NSTDB's electrode motion, muscle noise or baseline wander."""
    kind = one_of(_RECORDED, rng)
    _add(crop, bank.draw(kind, crop.signal.shape, rng), snr_db, rng)


def handheld_noise(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (0, 20)) -> None:
    """Add the artefact of CinC 2017's noisy recordings, if that database is trained on."""
    if "cinc2017" in bank.artefacts:
        _add(crop, bank.draw("cinc2017", crop.signal.shape, rng), snr_db, rng)


def low_rate(crop: Crop, rng: Generator, bank: NoiseBank, hz: Range = (100, 128)) -> None:
    """Keep only what a recorder with one of these sampling rates would."""
    rate = one_of(hz, rng)
    low = resample(resample(crop.signal.T, CONTEXT_FS, rate), rate, CONTEXT_FS).T
    crop.signal[:, : low.shape[1]] = low


def clipping(crop: Crop, rng: Generator, bank: NoiseBank, percent: Range = (1, 4)) -> None:
    """Cut off one lead's highest and lowest samples."""
    trace = crop.signal[rng.integers(len(crop.signal))]
    cut, ordered = round(between(*percent, rng) / 100 * len(trace)), np.sort(trace)
    trace.clip(ordered[cut], ordered[-1 - cut], out=trace)
