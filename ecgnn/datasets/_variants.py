"""Altered copies of a LUDB record, so that the small networks see more than 120 ECGs."""

import zlib
from collections.abc import Iterator

import numpy as np

from ecgnn._types import Array
from ecgnn.dsp._noise import add_noise
from ecgnn.dsp._resample import resample
from ecgnn.evaluation._matching import quartile_reference
from ecgnn.io._databases import LabelledRecord
from ecgnn.record import Record

_NOISES = ("cse1", "cse2", "cse3", "cts2", "cts4", "cts5")


def variants(
    item: LabelledRecord, count: int, fewest_leads: int, noise: float
) -> Iterator[tuple[Record, Array]]:
    """The record, then copies with another speed, fewer leads and, with chance `noise`, noise.

    Each comes with its all-lead reference points.
    """
    record = item.record
    reference = quartile_reference(item._waves, record.fs)
    rng = np.random.default_rng(zlib.crc32(record.name.encode()))
    yield record, reference
    for _ in range(count - 1):
        stretch = float(np.exp(rng.normal(0, 0.07)))
        kept = len(record.leads) if rng.random() < 0.6 else rng.integers(fewest_leads, 12)
        leads = np.sort(rng.permutation(len(record.leads))[:kept])
        signal = resample(record.signal[:, leads], record.fs, record.fs * stretch)
        signal = signal * np.exp(rng.normal(0, 0.2, kept))
        if rng.random() < noise:
            signal = add_noise(signal, record.fs, str(rng.choice(_NOISES)), seed=rng)
        yield Record(signal, record.fs, [record.leads[i] for i in leads]), reference * stretch
