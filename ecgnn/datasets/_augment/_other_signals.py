"""Signals that are not a readable ECG: other sensors' channels, and ventricular flutter."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.runtime.model import CONTEXT_FS


def _drifting(samples: int, depth: float, knots: int, rng: np.random.Generator) -> Array:
    at = np.linspace(0, knots - 1, samples)
    return 1 + depth * np.interp(at, np.arange(knots), rng.standard_normal(knots))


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
    rate = rng.uniform(3.4, 7) * _drifting(samples, 0.2 * erratic, 25, rng)
    phase = 2 * np.pi * np.cumsum(rate) / CONTEXT_FS
    waves = np.zeros(shape)
    for harmonic, size in ((1, 1.0), (2, 0.3), (3, 0.12)):
        heights = size * (1 if harmonic == 1 else rng.random((leads, 1)))
        waves += heights * np.sin(harmonic * phase + rng.uniform(0, 2 * np.pi, (leads, 1)))
    return waves * [_drifting(samples, 0.45 * erratic, 10, rng) for _ in range(leads)]
