"""Real beats with a lengthened PR segment, for checking long PR intervals."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_OFF, P_ON, QRS_ON, T_OFF
from ecgnn.evaluation.matching import quartile_reference, record_intervals
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.record import Record


def lead_noise(signal: Array) -> Array:
    """The SD of white noise that is about as strong as each lead's own."""
    return np.median(np.abs(np.diff(signal, axis=0)), axis=0) / 2


def lengthen_pr(item: LabelledRecord, pr_ms: float, seed: int = 0) -> Record | None:
    """The labelled beats of a LUDB record with a PR of `pr_ms`, or None if that cannot be done.

    Samples are inserted midway between each P and its QRS: the level there, plus noise as
    strong as the lead's own. This shares no code with the training augmentation.
    """
    record, rng = item.record, np.random.default_rng(seed)
    points = quartile_reference(item._waves, record.fs)
    extra = (pr_ms - record_intervals(points, record.fs)["pr_ms"]) * record.fs / 1000
    points = points[~np.isnan(points[:, [P_ON, P_OFF, QRS_ON]]).any(axis=1)]
    if not extra >= 1 or len(points) < 3:
        return None
    signal = record.signal
    noise = lead_noise(signal)
    start = max(int(points[0, P_ON] - 0.2 * record.fs), 0)
    stop = int(np.fmax(points[-1, T_OFF], points[-1, QRS_ON] + 0.4 * record.fs) + 0.1 * record.fs)
    pieces = []
    for cut in ((points[:, P_OFF] + points[:, QRS_ON]) / 2).astype(int):
        pieces += [signal[start:cut], rng.normal(signal[cut], noise, (round(extra), len(noise)))]
        start = cut
    return Record(np.concatenate([*pieces, signal[start:stop]]), record.fs, record.leads)
