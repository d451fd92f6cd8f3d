"""Real beats with a longer PR segment, or with their P waves slowed or taken out."""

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


def widen_p(item: LabelledRecord, duration_ms: float) -> Record | None:
    """The labelled beats of a LUDB record with P waves of `duration_ms`, or None if it has none.

    Time runs slower inside each P wave, and the wave is lowered to keep its area.
    """
    record = item.record
    points = quartile_reference(item._waves, record.fs)
    factor = duration_ms / record_intervals(points, record.fs)["p_duration_ms"]
    spans = points[:, [P_ON, P_OFF]]
    spans = np.rint(spans[~np.isnan(spans).any(axis=1)]).astype(int)
    if not factor > 1 or len(spans) < 3:
        return None
    signal, pieces = record.signal, []
    start = max(spans[0, 0] - round(0.2 * record.fs), 0)
    for onset, offset in spans:
        at = np.linspace(onset, offset, round((offset - onset) * factor), endpoint=False)
        slow = np.column_stack([np.interp(at, np.arange(len(signal)), x) for x in signal.T])
        chord = np.linspace(signal[onset], signal[offset], len(at), endpoint=False)
        pieces += [signal[start:onset], chord + (slow - chord) / factor]
        start = offset
    pieces.append(signal[start : start + round(0.6 * record.fs)])
    return Record(np.concatenate(pieces), record.fs, record.leads)


def remove_p(item: LabelledRecord, seed: int = 0) -> Record | None:
    """The labelled beats of a LUDB record with a line and noise in place of each P wave."""
    record, rng = item.record, np.random.default_rng(seed)
    points = quartile_reference(item._waves, record.fs)[:, [P_ON, P_OFF, QRS_ON]]
    points = np.rint(points[~np.isnan(points).any(axis=1)]).astype(int)
    if len(points) < 3:
        return None
    signal, margin = record.signal.copy(), round(0.016 * record.fs)
    noise = lead_noise(signal)
    for onset, offset, qrs in points:
        a, b = onset - margin, min(offset + margin, qrs - 2)
        line = np.linspace(
            signal[a - 3 : a].mean(axis=0), signal[b - 1 : b + 2].mean(axis=0), b - a
        )
        signal[a:b] = rng.normal(line, noise)
    start = max(points[0, 0] - round(0.1 * record.fs), 0)
    return Record(signal[start : points[-1, 2] + round(0.5 * record.fs)], record.fs, record.leads)
