"""Which channels are ECG leads, judged from their samples where their names do not tell.

Leaving out a real lead is worse than keeping a stray channel. So a channel goes only on evidence
that it is something else, and a flat or noisy one only from a file that holds other sensors too.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.record import Record

# In order of precedence: a channel is what comes first here among its stretches' looks.
Look = Literal["beats", "unclear", "slow", "machine-made", "flat"]
_PRECEDENCE: tuple[Look, ...] = ("beats", "unclear", "slow", "machine-made", "flat")

_STRETCH_S, _MOST_STRETCHES = 12.0, 5
_QRS_BAND_HZ, _PULSE_BAND_HZ = (8.0, 30.0), (2.0, 8.0)
_ENVELOPE_S, _EDGE_S, _LONGEST_RR_S = 0.15, 0.15, 2.0
_PROMINENCE = 15.0  # a typical beat's power in the QRS band over the quiet level; noise gives 6
_SHARP, _ROUNDED = 0.06, 0.005  # power in the QRS band over that in the pulse band
_IN_STEP = 0.45  # correlation of two envelopes; chance gives 0 ± 0.1
_SLOW_SHARE = 0.01  # of the power, above the pulse band
_TONE_SHARE = 0.95  # of the power, in one line of the spectrum
_BELOW_MAINS_HZ = 45.0  # a loose electrode picks up a pure tone of 50 or 60 Hz
_LEAD_SETS = (6, 8, 12, 15)


@dataclass
class _Trace:
    look: Look
    envelope: Array | None = None  # of the QRS band, with mean 0 and length 1


def _is_counter(values: Array) -> bool:
    """A counter or a ramp moves one way, apart from its wraps."""
    moves = np.diff(values)
    moves = moves[moves != 0]
    if len(moves) < 8:
        return False
    one_way = max((moves > 0).mean(), (moves < 0).mean()) > 0.7
    usual = np.median(np.abs(moves))
    return bool(one_way and (np.abs(np.abs(moves) - usual) < 0.1 * usual).mean() > 0.7)


def _is_switch(values: Array) -> bool:
    """A digital input, a marker or a square wave rests on a few levels and jumps between them."""
    span = np.ptp(values)
    at_an_end = np.minimum(values - values.min(), values.max() - values) < 0.04 * span
    moves = np.abs(np.diff(values))
    rests = (moves > 0.04 * span).mean() < 0.1
    jumps_only = (moves > 0).mean() < 0.01
    return bool((at_an_end.mean() > 0.995 and rests) or jumps_only)


def _qrs_energy(values: Array, fs: float) -> Array:
    """The power in the QRS band over time."""
    count, (low, high) = len(values), _QRS_BAND_HZ
    # Continued by its mirror image upside down, a slow wave has no step or corner at its ends.
    level = values - np.linspace(values[0], values[-1], count)
    spectrum = np.fft.rfft(np.concatenate([level, -level[::-1]]))
    hertz = np.fft.rfftfreq(2 * count, 1 / fs)
    passed = (1 - 1 / (1 + (hertz / low) ** 6)) / (1 + (hertz / high) ** 8)  # soft, not to ring
    edge = round(_EDGE_S * fs)
    band = np.fft.irfft(spectrum * passed)[edge : count - edge]
    window = np.hanning(round(_ENVELOPE_S * fs))
    return np.convolve(band**2, window / window.sum(), "same")


def _trace(values: Array, fs: float) -> _Trace:
    known = ~np.isnan(values)
    if known.sum() < 2 or np.ptp(values[known]) == 0:
        return _Trace("flat")
    if _is_counter(values[known]) or _is_switch(values[known]):
        return _Trace("machine-made")
    count = len(values)
    if count < _LONGEST_RR_S * fs:
        return _Trace("unclear")
    values = np.interp(np.arange(count), np.flatnonzero(known), values[known])

    power = np.abs(np.fft.rfft((values - values.mean()) * np.hanning(count))) ** 2
    hertz = np.fft.rfftfreq(count, 1 / fs)
    qrs_power, pulse_power = (
        power[(hertz >= low) & (hertz < high)].sum() for low, high in (_QRS_BAND_HZ, _PULSE_BAND_HZ)
    )
    if qrs_power <= _ROUNDED * pulse_power:
        return _Trace("slow")
    energy = _qrs_energy(values, fs)
    envelope = np.sqrt(energy) - np.sqrt(energy).mean()
    envelope /= np.linalg.norm(envelope) or 1.0
    tallest = [part.max() for part in np.array_split(energy, int(count / fs / _LONGEST_RR_S))]
    # The steps of a coarsely rounded slow wave come in bursts too, but are no higher than one step.
    rounding = np.diff(np.unique(values[known])).min() ** 2 / 4
    prominent = np.median(tallest) > max(_PROMINENCE * np.percentile(energy, 25), rounding)
    if prominent and qrs_power > _SHARP * pulse_power:
        return _Trace("beats", envelope)

    line = int(power.argmax())
    tone = power[max(line - 2, 0) : line + 3].sum() > _TONE_SHARE * power.sum()
    smooth = power[hertz >= _QRS_BAND_HZ[0]].sum() < _SLOW_SHARE * power.sum()
    slow = smooth or (tone and hertz[line] < _BELOW_MAINS_HZ)
    return _Trace("slow" if slow else "unclear", envelope)


def _stretches(record: Record) -> list[list[_Trace]]:
    """Each channel's trace in a few stretches, spread over the recording."""
    length = round(_STRETCH_S * record.fs)
    count = int(np.clip(record.n_samples // length, 1, _MOST_STRETCHES))
    stretches = []
    for start in np.linspace(0, max(record.n_samples - length, 0), count).astype(int).tolist():
        signal = record.window(start, start + length).astype(float)
        # Padding, or a dropout of every channel, tells nothing about any one of them.
        moving = np.flatnonzero((np.abs(np.diff(signal, axis=0)) > 0).any(axis=1))
        signal = signal[moving[0] : moving[-1] + 2] if len(moving) else signal
        stretches.append([_trace(values, record.fs) for values in signal.T])
    return stretches


def _in_step(trace: _Trace, others: list[_Trace]) -> bool:
    return trace.envelope is not None and any(
        other.envelope is not None and trace.envelope @ other.envelope > _IN_STEP
        for other in others
    )


def beating_with(record: Record, named: list[int]) -> list[int]:
    """The channels named as ECG, and any other that shows the same heartbeats as clearly."""
    kept = set(named)
    for traces in _stretches(record):
        leads = [traces[i] for i in named]
        kept |= {i for i, t in enumerate(traces) if t.look == "beats" and _in_step(t, leads)}
    return sorted(kept)


def likely_leads(record: Record, other_sensors: bool) -> list[int]:
    """The channels to keep when none is named as ECG.

    `other_sensors` says whether the file has more channels, which are named as something else.
    """
    seen: list[set[Look]] = [set() for _ in record.leads]
    for traces in _stretches(record):
        clear = [trace for trace in traces if trace.look == "beats"]
        for looks, trace in zip(seen, traces, strict=True):
            looks.add("beats" if _in_step(trace, clear) else trace.look)
    best = [next(look for look in _PRECEDENCE if look in looks) for looks in seen]
    beating = best.count("beats")
    wanted: set[Look] = {"beats", "unclear", "flat"}
    if not beating:
        wanted.add("slow")  # ventricular flutter is as smooth as a sine
    elif len(best) in _LEAD_SETS and 3 * beating >= 2 * len(best):
        wanted.add("slow")  # a full set of leads, with a drifting electrode
        if len(best) == 12 and not _has_counter(record):
            wanted.add("machine-made")  # or one that swings between the amplifier's limits
    elif (other_sensors or "slow" in best or "machine-made" in best) and 2 * beating <= len(best):
        wanted = {"beats"}
    return [i for i, look in enumerate(best) if look in wanted]


def shows_beats(values: Array, fs: float) -> bool:
    """Whether one channel has beats as sharp as QRS complexes, in most of its stretches."""
    looks = [traces[0].look for traces in _stretches(Record(values, fs))]
    return 2 * looks.count("beats") > len(looks)


def _has_counter(record: Record) -> bool:
    start = record.window(0, round(_STRETCH_S * record.fs))
    return any(_is_counter(values[~np.isnan(values)]) for values in start.T)
