"""Random choices. For a single value, a generator's own methods take several times as long."""

from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np

from ecgnn.basics.types import Array

_T = TypeVar("_T")


def chance(share: float, rng: np.random.Generator) -> bool:
    """Draws nothing for a share of 0, so an option that is off leaves a run's batches alone."""
    return share > 0 and rng.random() < share


def between(low: float, high: float, rng: np.random.Generator) -> float:
    return low + (high - low) * rng.random()


def one_of(options: Sequence[_T], rng: np.random.Generator) -> _T:
    return options[int(rng.random() * len(options))]


def drifting(samples: int, depth: float, knots: int, rng: np.random.Generator) -> Array:
    """A factor that runs straight between evenly spaced values of mean 1 and SD `depth`."""
    places = np.arange(knots) * (max(samples - 1, 1) / (knots - 1))
    return np.interp(np.arange(samples, dtype=float), places, rng.normal(1, depth, knots))


def pick(shares: Iterable[float], rng: np.random.Generator) -> int:
    """An index, drawn in proportion to `shares`. Ten times as fast as ``rng.choice``."""
    totals = list(accumulate(shares))
    return bisect(totals, rng.random() * totals[-1])
