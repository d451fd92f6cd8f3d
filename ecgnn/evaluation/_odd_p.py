"""Real beats whose P waves are slowed or taken out, for checking the rare cases."""

import numpy as np

from ecgnn.basics.waves import P_OFF, P_ON, QRS_ON
from ecgnn.evaluation._long_pr import lead_noise
from ecgnn.evaluation.matching import quartile_reference, record_intervals
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.record import Record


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
