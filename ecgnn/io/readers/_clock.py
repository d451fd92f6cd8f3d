"""Time and index columns: the sampling rate that they give, and the gaps that they show.

Some stamps tell when a packet of samples arrived, and not when each sample was taken. They stand
on one row of each packet, or on all its rows with hardly any time between them.
"""

import re
from dataclasses import dataclass

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.record import MAX_FS, MAX_SAMPLES, MIN_FS

SECONDS = {
    "s": 1.0, "sec": 1.0, "secs": 1.0, "second": 1.0, "seconds": 1.0, "min": 60.0,
    "minutes": 60.0, "ms": 1e-3, "msec": 1e-3, "millis": 1e-3, "milliseconds": 1e-3,
    "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "microseconds": 1e-6, "ns": 1e-9, "nanoseconds": 1e-9,
}  # fmt: skip
TIME_NAME = re.compile(r"time|zeit|temps|tiempo|tempo|elapsed|date|^t$", re.I)
INDEX_NAME = re.compile(r"^(sample|index|idx|row|frame|unnamed|n[or]?\.?$|#$)", re.I)
_TICKS = re.compile(r"(?<![a-z])tick?s?(?![a-z])|tick(s|count)", re.I)
_TICK_SECONDS = {"acq_time_tics": 0.0025}  # of the physiological logs of Siemens scanners
_INTERVAL = re.compile(r"(\d*[.,]?\d+(?:e[-+]?\d+)?)\s*([^\W\d]+)", re.I)


@dataclass
class Timeline:
    numbers: Array  # each row's sample number; -1 for a row that is no sample
    rate: float | None  # None from an index
    error: float  # of the rate, as a share
    note: str = ""  # for the record


def names_time(name: str, unit: str | None) -> bool:
    return bool(TIME_NAME.search(name) or (not name and (unit or "").lower() in SECONDS))


def rate_from_interval(text: str) -> float | None:
    """The rate of samples that are, say, ``0.002 sec`` apart."""
    found = _INTERVAL.fullmatch(text.strip())
    seconds = float(found[1].replace(",", ".")) * SECONDS.get(found[2].lower(), 0) if found else 0
    return whole_if_near(1 / seconds) if 1e-12 < seconds < np.inf else None


def whole_if_near(rate: float) -> float:
    """360 Hz for the rate of a rounded interval, such as 2.77778 ms."""
    return float(round(rate)) if abs(round(rate) - rate) < 1e-4 * rate else rate


def counts_up(values: Array) -> bool:
    """Whether values rise all the way, as no ECG does."""
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 10 and (steps >= 0).mean() > 0.99 and (steps > 0).mean() > 0.08


def wraps(values: Array) -> bool:
    """Whether this is a packet counter, which starts again from 0 at a power of two."""
    values = values[np.isfinite(values)]
    falls = np.flatnonzero(np.diff(values) < 0)
    if not len(falls) or (values % 1).any() or values.min() < 0:
        return False
    return len(falls) > 1 or np.log2(values[falls[0]] + 1) % 1 == 0


def counter_numbers(counter: Array) -> Array | None:
    """Each row's place by a counter that wraps, so that lost packets leave a gap."""
    if len(counter) < 2 or not np.isfinite(counter).all() or counter.max() < 1:
        return None
    wrapped = (np.diff(counter) < 0).sum() > 1  # so that its highest value has been seen
    period = counter.max() + 1 if wrapped else 2 ** np.ceil(np.log2(counter.max() + 1))
    steps = np.diff(counter) % period
    if (steps == 1).mean() < 0.9 or (steps < 1).any():
        return None
    return np.concatenate([[0], steps.cumsum()]).astype(np.int64)


def rate_of_step(name: str, unit: str | None, step: float, error: float) -> float | None:
    seconds = SECONDS.get((unit or "").lower(), _TICK_SECONDS.get(name.lower()))
    if seconds is None:
        if _TICKS.search(name):  # which may have any length
            return None
        if abs(step - 1) < 1e-6 or (INDEX_NAME.search(name) and step > 0.5):
            return None
        # The rates that ecgnn takes span less than a factor of 1000, so at most one unit fits.
        fits = [
            u for u in (1, 1e-3, 1e-6, 1e-9) if 0.99 * MIN_FS <= 1 / (step * u) <= 1.01 * MAX_FS
        ]
        seconds = fits[0] if fits else 1
    rate = float(1 / (step * seconds))
    return next((round(rate, d) for d in range(7) if abs(round(rate, d) / rate - 1) <= error), rate)


def read_timeline(name: str, unit: str | None, values: Array, empty: Array) -> Timeline:
    """The timeline of a time or index column. `empty` marks the rows with no value at all."""
    rows = np.flatnonzero(~empty)
    time = values[rows] - values[rows[:1]] if np.isfinite(values[rows[:1]]).all() else values[rows]
    title = name or "of times"
    wrong = ~np.isfinite(time)
    if not wrong.any():
        wrong[1:] = np.diff(time) < 0
    if wrong.any() or len(rows) < 2 or time[-1] == 0:
        row = rows[np.argmax(wrong)] + 1 if len(rows) else 1
        raise InputError(
            f"The column {title} is empty, stands still or runs backwards at data row {row}. "
            "Sort the rows or remove that column."
        )
    steps = np.diff(time)
    # A clock that ticks more slowly than the samples cannot tell an empty row from none.
    coarse = (steps == 0).mean() > 0.1
    usual = np.diff(rows) if coarse else 1
    # Rounded times step unevenly, so only a step well beyond the usual ones is a gap.
    gap = steps > 1.6 * np.percentile(steps[steps > 0], 90)
    skipped = np.where(gap, np.rint(steps / steps[~gap].mean()), usual)
    number = np.concatenate([[0], np.cumsum(skipped)])
    if number[-1] > MAX_SAMPLES:
        raise InputError("The time column jumps too far ahead. Split the file at the jump.")
    centred = number - number.mean()
    step = centred @ time / (centred @ centred)
    scatter = np.abs(time - time.mean() - step * centred).max()
    if not step > 0 or scatter > max(25 * step, 2 * steps[~gap].max()):
        raise InputError(f"The column {title} is not evenly spaced. Resample the signal.")
    numbers = np.full(len(values), -1)
    numbers[rows] = number
    error = 2 * scatter / time[-1] + 1e-9
    return Timeline(numbers, rate_of_step(name, unit, step, error), error)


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
