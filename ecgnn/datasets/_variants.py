"""Altered copies of a labelled record, so that the small networks see more kinds of ECG."""

import zlib
from collections.abc import Iterator

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.resampling import resample
from ecgnn.dsp.noise import add_noise
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.record import Record

_NOISES = ("cse1", "cse2", "cse3", "cts2", "cts4", "cts5")


def altered(
    item: LabelledRecord, count: int, fewest_leads: int, noise: float, speed: float, gain: float
) -> Iterator[tuple[Record, float, Array]]:
    """The record, then copies with another speed, fewer leads and, with chance `noise`, noise.

    Each comes with its stretch in time and the leads that it keeps. `speed` and `gain` are the
    SDs of the logarithms of the stretch and of each lead's gain.
    """
    record = item.record
    rng = np.random.default_rng(zlib.crc32(record.name.encode()))
    yield record, 1.0, np.arange(len(record.leads))
    for _ in range(count - 1):
        stretch = float(np.exp(rng.normal(0, speed)))
        kept = len(record.leads)
        if rng.random() >= 0.6 and kept > fewest_leads:
            kept = int(rng.integers(fewest_leads, kept))
        leads = np.sort(rng.permutation(len(record.leads))[:kept])
        signal = resample(record.signal[:, leads], record.fs, record.fs * stretch)
        signal = signal * np.exp(rng.normal(0, gain, kept))
        if rng.random() < noise:
            signal = add_noise(signal, record.fs, str(rng.choice(_NOISES)), seed=rng)
        yield Record(signal, record.fs, [record.leads[i] for i in leads]), stretch, leads


def variants(
    item: LabelledRecord, reference: Array, count: int, fewest_leads: int, noise: float
) -> Iterator[tuple[Record, Array]]:
    """`altered` copies of a record, each with its all-lead `reference` points."""
    for record, stretch, _ in altered(item, count, fewest_leads, noise, 0.07, 0.2):
        yield record, reference * stretch
