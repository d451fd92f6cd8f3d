"""Time stamps that tell when a packet of samples arrived, and not when each sample was taken.

They stand on one row of each packet, or on all its rows with hardly any time between them.
"""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.io.readers._clock import Timeline, rate_of_step

_FEWEST_PACKETS, _LONGEST_PACKET = 4, 5000  # rows
_WITHIN_PACKET = 0.25  # of the mean step
_LATE_S = 0.1  # a shorter delay is never taken for lost samples
_NEAR_RATE = 0.1  # as a share


def _packet_starts(stamps: Array) -> Array | None:
    """The first row of each packet, or None if the rows have times of their own."""
    stamped = np.flatnonzero(np.isfinite(stamps))
    steps = np.diff(stamps[stamped])
    if len(steps) < _FEWEST_PACKETS or (steps < 0).mean() > 0.1:
        return None
    # The mean without the longest step, which may be a gap.
    usual = (steps.sum() - steps.max()) / (stamped[-1] - stamped[0])
    starts = stamped[np.concatenate([[True], steps > usual])]
    in_bursts = len(stamped) < len(stamps) / 2 or (steps <= _WITHIN_PACKET * usual).mean() > 0.4
    if not (usual > 0 and in_bursts and len(starts) >= _FEWEST_PACKETS):
        return None
    return starts if np.median(np.diff(starts)) <= _LONGEST_PACKET else None


def _lost(late: Array, packet: float, fs: float) -> Array:
    """The samples lost before each packet but the first. `late` is in samples.

    A packet that was only held up is followed by others that are on time. After a loss, none is.
    """
    lasting = np.diff(np.minimum.accumulate(late[::-1])[::-1])
    least = max(0.75 * packet, _LATE_S * fs, 3 * np.percentile(np.abs(np.diff(late)), 75))
    return np.where(lasting > least, np.rint(lasting), 0)


def packet_timeline(
    name: str, unit: str | None, stamps: Array, counted: Array | None, fs: float | None
) -> Timeline | None:
    """The rows as evenly spaced samples, at the stated rate `fs` if there is one.

    `counted` has each row's number by the device's own counter, which shows short losses too.
    """
    if (starts := _packet_starts(stamps)) is None:
        return None
    numbers = np.arange(len(stamps)) if counted is None else counted
    samples, elapsed = np.diff(numbers[starts]), np.diff(stamps[starts])
    unbroken = elapsed / samples < 1.7 * np.percentile(elapsed / samples, 75)
    step = elapsed[unbroken].sum() / samples[unbroken].sum()
    error = float(np.std(elapsed[unbroken] - step * samples[unbroken]) / elapsed[unbroken].sum())
    if (timed := rate_of_step(name, unit, step, 2 * error + 1e-6)) is None:
        return None
    late = (stamps[starts] - stamps[starts[0]]) / step - numbers[starts]
    lost = np.zeros(len(stamps), np.int64)
    lost[starts[1:]] = _lost(late, float(np.median(samples)), timed)
    note = (
        f"rate_differs: The samples arrived at about {timed:.0f} a second, but were read at the "
        f"stated {fs:g} Hz. Check that rate."
        if fs and abs(timed / fs - 1) > _NEAR_RATE
        else ""
    )
    return Timeline(numbers + lost.cumsum(), fs or timed, error, note)
