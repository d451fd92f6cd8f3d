"""Augmentation steps that hide the waves of some leads, or of all. Each changes a crop in place."""

import numpy as np
from numpy.random import Generator

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._augment._disturbances import NoiseBank, Range
from ecgnn.datasets._chance import between, drifting, one_of
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._findings import VENTRICULAR_RHYTHM, VF
from ecgnn.datasets._masks import ANY, IS_P, IS_QRS, NO, UNKNOWN, YES, cells
from ecgnn.dsp.noise import RECORDED
from ecgnn.runtime.model import CONTEXT_FS


def _pulses(starts: Array, samples: int, rng: np.random.Generator) -> Array:
    """A pressure or light pulse after each start: a steep rise, a slow fall and a second hump."""
    time = np.arange(round(1.2 * CONTEXT_FS)) / CONTEXT_FS
    rise, second = rng.uniform(0.04, 0.08), rng.uniform(0.3, 0.45)
    pulse = (time / rise) ** 2 * np.exp(-time / rise)
    pulse += rng.uniform(0, 0.3) * np.exp(-(((time - second) / rng.uniform(0.06, 0.15)) ** 2))
    train = np.zeros(samples)
    train[starts[starts < samples]] = 1
    return np.convolve(train, pulse)[:samples]


def other_channel(samples: int, qrs_onsets: Array, rng: np.random.Generator) -> Array:
    """A counter, a digital input, a test signal, breathing, or the pulse of these beats."""
    at = np.arange(samples) + rng.random()
    period = np.exp(rng.uniform(np.log(4), np.log(3000)))
    phase = (at / period + rng.random()) % 1
    kind = rng.integers(9)
    if kind == 0:
        return at + rng.choice((0, 1e4, 1e6))
    if kind in (1, 2):
        return phase if kind == 1 else np.floor(phase * rng.integers(2, 17))
    if kind == 3:
        return (phase < rng.choice((0.5, rng.random(), rng.uniform(1, 12) / period))) * 1.0
    if kind == 4:
        steps = rng.random(samples) < np.exp(rng.uniform(-7, -2))
        return (
            np.cumsum(steps) % 2
            if rng.random() < 0.5
            else np.cumsum(steps * rng.normal(size=samples))
        )
    if kind == 5:
        return np.sin(2 * np.pi * phase) if rng.random() < 0.7 else np.abs(phase - 0.5)
    if kind == 6:
        return np.sin(at * 2 * np.pi * rng.uniform(0.1, 0.6) / CONTEXT_FS + 7 * rng.random()) ** 3
    return _pulses(qrs_onsets + rng.integers(10, 80), samples, rng)


def ventricular_flutter(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """An oscillation of 200 to 420 a minute, steady or as erratic as fibrillation."""
    leads, samples = shape
    erratic = rng.uniform(0.1, 1) ** 2
    rate = rng.uniform(3.4, 7) * drifting(samples, 0.2 * erratic, 25, rng)
    phase = 2 * np.pi * np.cumsum(rate) / CONTEXT_FS
    waves = np.zeros(shape)
    for harmonic, size in ((1, 1.0), (2, 0.3), (3, 0.12)):
        heights = size * (1 if harmonic == 1 else rng.random((leads, 1)))
        angle = harmonic * phase + rng.uniform(0, 2 * np.pi, (leads, 1))
        waves += heights * np.sin(angle.astype(np.float32))
    return waves * [drifting(samples, 0.45 * erratic, 10, rng) for _ in range(leads)]


_EVERY = slice(None)
_EDGE = round(0.08 * CONTEXT_FS)  # about the ends of a damaged stretch, nothing is taught
_SLOPE_LAG, _SLOPE_BLOCK = 4, 64
# An artefact's RMS slope over the QRS's steepest: under the first it is readable, over the
# second not.
_READABLE_SLOPE = (0.22, 0.55)
_SUREST_HOLD_S = 1.0  # a noiseless ECG is flat for up to this long between its waves


def _stretch(crop: Crop, seconds: Range, rng: Generator) -> tuple[int, int]:
    """The start and stop of a random stretch, which may run over an end of the crop."""
    samples, length = crop.samples, round(between(*seconds, rng) * CONTEXT_FS)
    start = int(rng.integers(8 - length, samples - 8))
    return max(start, 0), min(start + length, samples)


def _envelope(crop: Crop, start: int, stop: int) -> Array:
    """1 within a stretch, and fading to 0 about it."""
    corners = start - _EDGE, start, stop, stop + _EDGE
    return np.interp(np.arange(crop.samples), corners, (0, 1, 1, 0))


def _some_leads(crop: Crop, rng: Generator) -> Array:
    """Mostly all of them."""
    return np.flatnonzero((rng.random(len(crop.signal)) < 0.5) | (rng.random() < 0.6))


def _no_ecg(shape: tuple[int, ...], rng: Generator, bank: NoiseBank) -> Array:
    kinds = ["white", "coloured", "coloured", "cts2", "cts5", "cse6", "flat"]
    kinds += [*RECORDED, "em", "em"] * bank.has_recorded + [*bank.artefacts]
    kind = one_of(kinds, rng)
    return np.zeros(shape, np.float32) if kind == "flat" else bank.draw(kind, shape, rng)


def _replace(crop: Crop, leads: Array, start: int, stop: int, values: Array) -> None:
    crop.signal[leads, start:stop] = crop.signal[leads, start, None] + values - values[:, :1]
    crop.spoil(leads, start, stop, _EDGE)


def flutter(crop: Crop, rng: Generator, bank: NoiseBank, seconds: Range = (2, 12)) -> None:
    """Replace a stretch with synthetic ventricular flutter or fibrillation."""
    start, stop = _stretch(crop, seconds, rng)
    waves = ventricular_flutter((len(crop.signal), stop - start), rng)
    crop.signal[:, start:stop] = waves * crop.size[:, None] * np.exp(rng.normal(0.7, 0.5))
    around, inside = cells(start - _EDGE, stop + _EDGE), cells(start + _EDGE, stop - _EDGE)
    crop.mask[:, around], crop.findings[:, around] = ANY, UNKNOWN
    crop.mask[:, inside], crop.usable[:, inside] = ANY & ~IS_P, YES
    crop.findings[[VENTRICULAR_RHYTHM, VF], inside] = YES


def tremor(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (-12, 6)) -> None:
    """Add an oscillation like flutter's, through which the beats march on."""
    leads, (start, stop) = _some_leads(crop, rng), _stretch(crop, (1.5, 8), rng)
    waves = ventricular_flutter(crop.signal.shape, rng)[leads] * _envelope(crop, start, stop)
    crop.signal[leads] += waves * crop.size[leads, None] * 10 ** (-rng.uniform(*snr_db) / 20)
    around = cells(start - _EDGE, stop + _EDGE)
    crop.usable[leads, around] = np.minimum(crop.usable[leads, around], UNKNOWN)


def burst(crop: Crop, rng: Generator, bank: NoiseBank, snr_db: Range = (-30, 0)) -> None:
    """Add a burst of artefact. It is unreadable where it is about as steep as the QRS."""
    kinds = ["coloured", *("em", "ma") * bank.has_recorded, *bank.artefacts, *bank.artefacts]
    leads, (start, stop) = _some_leads(crop, rng), _stretch(crop, (0.4, 4), rng)
    if not len(leads):
        return
    at = np.arange(crop.samples)
    noise = bank.draw(one_of(kinds, rng), (len(leads), len(at)), rng)
    noise *= _envelope(crop, start, stop)
    noise *= crop.size[leads, None] * 10 ** (-rng.uniform(*snr_db) / 20)
    ecg, added = (x[:, _SLOPE_LAG:] - x[:, :-_SLOPE_LAG] for x in (crop.signal[leads], noise))
    blocks = np.arange(0, added.shape[1], _SLOPE_BLOCK)
    slope = np.sqrt(np.add.reduceat(added**2, blocks, axis=1) / _SLOPE_BLOCK)
    ratio = slope / (np.abs(ecg).max(axis=1, keepdims=True) + 1e-30)
    usable = (2 - np.searchsorted(_READABLE_SLOPE, ratio)).take(at // _SLOPE_BLOCK, 1, mode="clip")
    crop.usable[leads] = np.minimum(crop.usable[leads], usable)
    crop.signal[leads] += noise


def lead_off(crop: Crop, rng: Generator, bank: NoiseBank, seconds: Range = (1.2, 6)) -> None:
    """Replace a stretch with noise that is clearly louder than the silence of a pause."""
    leads, (start, stop) = _some_leads(crop, rng), _stretch(crop, seconds, rng)
    if len(leads):
        size = crop.size[leads, None] * np.exp(rng.uniform(0, 3.5))
        _replace(crop, leads, start, stop, size * _no_ecg((len(leads), stop - start), rng, bank))


def _a_few_leads(crop: Crop, rng: Generator) -> Array:
    leads = len(crop.signal)
    return rng.permutation(leads)[: rng.integers(1, max(leads // 2, 1) + 1)]


def dead_leads(crop: Crop, rng: Generator, bank: NoiseBank) -> None:
    """Replace up to half of several leads with noise."""
    if len(crop.signal) > 1:
        dead = _a_few_leads(crop, rng)
        crop.signal[dead], crop.usable[dead] = _no_ecg((len(dead), crop.samples), rng, bank), NO


def other_channels(crop: Crop, rng: Generator, bank: NoiseBank) -> None:
    """Replace up to half of the leads with counters, test signals and other sensors."""
    if len(crop.signal) == 1 and rng.random() < 0.7:
        return
    onsets = runs(crop.mask[-1] == IS_QRS)[:, 0]
    for lead in _a_few_leads(crop, rng):
        trace = other_channel(crop.samples, onsets, rng) * (-1) ** rng.integers(2)
        if rng.random() < 0.5:
            size = trace.std() * np.exp(rng.uniform(-6, -2))
            trace = trace + size * bank.draw("coloured", (1, len(trace)), rng)[0]
        crop.signal[lead], crop.usable[lead] = trace, NO


def held(crop: Crop, rng: Generator, bank: NoiseBank, seconds: Range = (0.04, 3)) -> None:
    """Hold a value, fill in zeros, or draw the straight line that bridges a gap."""
    leads, (start, stop) = _some_leads(crop, rng), _stretch(crop, seconds, rng)
    first, last = crop.signal[leads, start, None], crop.signal[leads, stop - 1, None]
    fill = one_of(("held", "zeros", "line"), rng)
    if fill == "line":
        crop.signal[leads, start:stop] = first + (last - first) * np.linspace(0, 1, stop - start)
    else:
        crop.signal[leads, start:stop] = first if fill == "held" else 0
    if stop - start > _SUREST_HOLD_S * CONTEXT_FS or start == 0 or stop == crop.samples:
        crop.spoil(leads, start, stop, 2)
    else:
        crop.usable[leads, start:stop] = np.minimum(crop.usable[leads, start:stop], UNKNOWN)


def held_end(crop: Crop, rng: Generator, bank: NoiseBank, seconds: Range = (0.02, 0.3)) -> None:
    """Pad the end as some carts do, with the last value or with zeros."""
    start = crop.samples - round(between(*seconds, rng) * CONTEXT_FS)
    crop.signal[:, start:] = crop.signal[:, start, None] * (rng.random() < 0.7)
    crop.spoil(_EVERY, start, crop.samples, 1)


def pure_noise(crop: Crop, rng: Generator, bank: NoiseBank) -> None:
    """Replace the whole crop with noise."""
    crop.signal[:], crop.usable[:] = _no_ecg(crop.signal.shape, rng, bank), NO
