"""Long stretches of noise that are made once, so that a crop's noise costs only a copy."""

from functools import cache
from pathlib import Path

import numpy as np

from ecgnn.basics.types import Array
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
    starts = (rng.random(leads) * (len(trace) - samples)).astype(int)
    rows = np.array([trace[start : start + samples] for start in starts.tolist()])
    rows -= rows.sum(axis=1, keepdims=True) / samples
    rows /= np.sqrt(np.einsum("ls,ls->l", rows, rows) / samples + 1e-18)[:, None]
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
        beta = BETAS[rng.integers(len(BETAS))] if kind == "coloured" else None
        return excerpts(_made(kind, beta, self.root), shape, rng)
