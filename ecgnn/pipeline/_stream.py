"""Delineation of a signal that is still arriving."""

import logging
import math
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.frames import DECIMALS
from ecgnn.basics.leads import normalise_names, unit_scale, upright
from ecgnn.basics.species import in_real_time, slowed_rate, species_named
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import QRS_ON, WAVES
from ecgnn.core.flags import unit_flags
from ecgnn.core.intervals import is_resting, own_columns, typical_intervals
from ecgnn.core.marks import NO_PAUSE
from ecgnn.core.resampling import resample_reach
from ecgnn.core.rhythm import belief_columns, rhythm_columns, rr_intervals
from ecgnn.core.run import beat_table, find_in_chunk
from ecgnn.core.tables import Beats, Chunk, Found, Source
from ecgnn.errors import InputError
from ecgnn.measure.amplitudes import despiked, wave_amplitudes
from ecgnn.methods.live import Live
from ecgnn.methods.neural import Neural
from ecgnn.pipeline._stream_events import Events
from ecgnn.pipeline._stream_file import read_stream, write_stream
from ecgnn.pipeline.delineator import Delineator, shared_delineator
from ecgnn.pipeline.results import plain
from ecgnn.record import Record, _check_rate
from ecgnn.result import _POSITIONS
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, Model

# In samples at 250 Hz. The network runs on the last _WINDOW samples every _HOP samples, counted
# from the start of the stream, so the caller's block sizes play no part.
_HOP = 64
_WINDOW = 2304
_AHEAD = 640  # signal that must follow an R peak before its beat is finished
# A streaming network reads each sample once, and its answers do not change. The rules after it then
# take most of the time, so they run as seldom as `Stream.delay` allows.
_LIVE_HOP = 256
_LIVE_AHEAD = 208  # what must be marked after an R peak, so that its T wave has ended
_SLACK = 25  # how far an R peak may move between two runs
_MOST_RESAMPLED = 14  # the later samples that resampling reads, at the lowest rate
_LONGEST_DELAY_S = 30
_PAST_BEATS = 128  # that are kept for the classifier and the summary
_SAVED = (
    "scale", "calibrated", "with_waves", "origin", "received", "beats", "stop", "last_r",
    "unreadable_since", "closed",
)  # fmt: skip


def _index(position: float) -> int | None:
    return None if math.isnan(position) else round(position)


def _plain(value: Any) -> Any:
    """A measure to four decimals, or None; a class or flag as it is."""
    return plain(value, DECIMALS) if isinstance(value, float) else value


def _timing(network: Model | None, slowing: float, allowed: float | None) -> tuple[int, int, float]:
    """The samples between two runs, those that must follow an R peak, and the delay in seconds."""
    hop, ahead = (_LIVE_HOP, _LIVE_AHEAD + Live.lag(network)) if network else (_HOP, _AHEAD)
    least = max(Stream.delay, (hop + ahead + _MOST_RESAMPLED) / CONTEXT_FS) / slowing
    if allowed is None:
        return hop, ahead, least
    if not least <= allowed <= _LONGEST_DELAY_S:
        raise InputError(f"delay must be from {least:.3g} to {_LONGEST_DELAY_S} s, not {allowed}.")
    more_steps = int((allowed - least) * slowing * CONTEXT_FS / CONTEXT_STRIDE)
    return hop + more_steps * CONTEXT_STRIDE, ahead, float(allowed)


class Stream:
    """Delineates block by block, in constant memory.

    Parameters
    ----------
    fs : float
        Sampling rate in Hz.
    leads : int or sequence of str, optional
        The number or names of the leads. By default the first block decides.
    units : str
        The units of the samples: ``mV``, ``uV``, ``V``, ``nV`` or ``counts``.
    delineator : Delineator, optional
        One with ``method="neural"``, for another model, provider or precision, or ``waves=False``.
        With ``model="small"`` a stream costs far less, because that network reads each sample once.
    species : str, optional
        As for `Delineator`, in place of the `delineator`'s own.
    delay : float, optional
        Allow a beat to come up to this many seconds late, from 3 to 30. The stream then works less
        often, and costs less.

    Attributes
    ----------
    delay : float
        A beat is returned at most this many seconds of signal after its R peak.

    Examples
    --------
    >>> import ecgnn
    >>> signal = ecgnn.simulate(seconds=10, heart_rate=60, seed=1).record.signal
    >>> stream = ecgnn.Stream(fs=500)
    >>> len(stream.push(signal[:3000]) + stream.push(signal[3000:]) + stream.flush())
    10
    """

    delay = 3.0

    def __init__(
        self,
        fs: float,
        leads: int | Sequence[str] | None = None,
        *,
        units: str = "mV",
        delineator: Delineator | None = None,
        species: str | None = None,
        delay: float | None = None,
    ) -> None:
        self.fs = _check_rate(fs)
        delineator = delineator or shared_delineator()
        self._species = species_named(species) if species else delineator._species
        self._fs = slowed_rate(self.fs, self._species)  # which all the rules go by
        self._method, self._with_waves = delineator._method, delineator.waves
        if not delineator._method.streams:
            raise InputError(
                f"Only the neural method can stream: {delineator.method} needs the whole recording."
            )
        self._network = getattr(self._method, "stream_network", None)
        self._live: Live | None = None  # made once the leads are known
        self._hop, self._ahead, self.delay = _timing(self._network, self._species.slowing, delay)
        self._window, self._allowed_delay = _WINDOW + max(self._hop - _LIVE_HOP, 0), delay
        names = (
            [""] * leads if isinstance(leads, int) else [leads] if isinstance(leads, str) else leads
        )
        named, signs = upright(*map(str, names or []))
        self.leads = list(named)
        self._signs = np.array(signs if self.leads else 1, np.float32)  # -aVR is turned into aVR
        self._scale, self._calibrated = unit_scale(units)
        self._step = self._fs / self._method.fs
        self._reach = resample_reach(self._fs, self._method.fs) + 2
        self._buffer = np.empty((0, len(self.leads)), np.float32)
        self._origin = self._received = self._beats = self._stop = 0
        self._last_r, self._unreadable_since, self._closed = math.nan, False, False
        self._past: tuple[Beats, Array] | None = None  # the latest beats, and their RR intervals
        self._pause = NO_PAUSE  # see `readable_marks`
        self._events, self._model_hash = Events(), delineator._provenance["model_hash"]
        self._is_small = delineator._options.model == "small"

    def push(self, samples: ArrayLike) -> list[dict[str, Any]]:
        """Take the next samples, and return the beats that they finish.

        Parameters
        ----------
        samples : array
            ``(samples, leads)``, or ``(samples,)`` of one lead. NaN marks a gap.

        Returns
        -------
        list of dict
            Each beat has the columns of ``Result.beats`` but ``dominant``, with positions counted
            from the start of the stream, and ``waves``: its rows of ``Result.waves``, with any P
            wave that came before it and was not conducted.
        """
        block, beats = self._checked(samples), []
        while len(block):
            needed = int((self._stop + self._hop - 1) * self._step) + self._reach
            taken, block = np.split(block, [max(needed - self._received, 0)])
            self._buffer = np.concatenate([self._buffer, taken])
            self._received += len(taken)
            if self._received >= needed:  # more, if it was saved under a longer hop
                self._stop += self._hop
                beats += self._finished(self._stop, self._stop - self._ahead)
                drop = max(
                    int((self._stop - self._window) * self._step) - self._reach - self._origin, 0
                )
                self._buffer, self._origin = self._buffer[drop:], self._origin + drop
        return beats

    def flush(self) -> list[dict[str, Any]]:
        """End the stream.

        Returns
        -------
        list of dict
            The beats that were still waiting, as from `push`.
        """
        closed, self._closed = self._closed, True
        if closed or not self._received:
            return []
        self._stop += self._hop
        return self._finished(int((self._received - 1) / self._step + 1e-9) + 1, math.inf)

    def summary(self) -> dict[str, Any]:
        """Measure the latest beats, up to 128 of them, by the rules of ``Result.summary``.

        Returns
        -------
        dict
            ``beats``, the rate, the intervals and the corrected QT, and in ``withheld`` the reason
            for each that is None. Before the first beat, it has only ``beats``.
        """
        if not self._past:
            return {"beats": 0}
        columns = beat_table(*self._past, self._source, self._method)
        resting = is_resting(self._received, self._fs)
        typical = typical_intervals(columns, self._method.thresholds, resting)
        values = {name: plain(value) for name, value in typical.values.items()}
        values = in_real_time(values, self._species)
        return {"beats": len(self._past[0]), **values, "withheld": typical.withheld()}

    def events(self) -> list[dict[str, Any]]:
        """Take the episodes that began or ended since the last call.

        Returns
        -------
        list of dict
            Each has the ``kind``, ``start`` and ``end`` of ``Result.episodes``. One that goes on
            has None for its ``end``, and comes again, with the same ``start``, once it is over.
            `flush` ends them all. Only the last 10,000 wait for this call.
        """
        return self._events.take()

    def save(self, path: PathLike) -> Path:
        """Write all that the stream knows, so that `load` can go on from here.

        Parameters
        ----------
        path : path
            The file. It holds the last ten seconds of the signal.

        Returns
        -------
        Path
            That file.
        """
        facts = {name: getattr(self, f"_{name}") for name in _SAVED}
        facts |= {"fs": self.fs, "leads": self.leads, "species": self._species.name}
        facts |= {"events": vars(self._events), "model_hash": self._model_hash}
        facts |= {"model": "small" if self._is_small else None, "delay": self._allowed_delay}
        arrays = {"buffer": self._buffer, "signs": self._signs, "heard": self._pause}
        arrays |= {"rr_ms": self._past[1], **vars(self._past[0])} if self._past else {}
        return write_stream(path, facts, arrays | (self._live.saved() if self._live else {}))

    @classmethod
    def load(cls, path: PathLike, *, delineator: Delineator | None = None) -> Self:
        """Go on with a saved stream. It gives what it would have given without the break.

        Parameters
        ----------
        path : path
            A file from `save`.
        delineator : Delineator, optional
            The one that the stream had, if its model was not a shipped one. With any other model
            the stream still goes on, and the ``ecgnn`` logger warns that its results may change.

        Returns
        -------
        Stream
            Push the samples that follow the last one that it was given.
        """
        facts, arrays = read_stream(path)
        delineator = delineator or shared_delineator(
            model="small" if facts.get("model") else None, waves=facts["with_waves"]
        )
        stream = cls(
            facts["fs"],
            facts["leads"],
            delineator=delineator,
            species=facts["species"],
            delay=facts.get("delay"),
        )
        if facts["model_hash"] != stream._model_hash:
            logging.getLogger("ecgnn").warning(f"{path} was saved under another model.")
        elif stream.leads and (live := stream._live_method()):
            live.restore(arrays)
        vars(stream).update({f"_{name}": facts[name] for name in _SAVED})
        vars(stream._events).update(facts["events"])
        stream._with_waves = delineator.waves
        stream._buffer, stream._signs = arrays["buffer"], arrays["signs"]
        stream._pause = arrays.get("heard", NO_PAUSE)
        if "rr_ms" in arrays:
            # Release 0.3 did not save these two, which a stream does not read.
            arrays.setdefault("by_person", np.zeros((len(arrays["rr_ms"]), len(WAVES)), bool))
            arrays.setdefault("chunk_type", np.zeros(len(arrays["rr_ms"]), int))
            stream._past = Beats(*(arrays[x.name] for x in fields(Beats))), arrays["rr_ms"]
        return stream

    def _checked(self, samples: ArrayLike) -> Array:
        if self._closed:
            raise InputError("This stream was flushed. Start a new one.")
        try:
            block = np.atleast_1d(np.asarray(samples, dtype=float) * self._scale).astype(np.float32)
        except (TypeError, ValueError) as error:
            raise InputError(f"The block is not an array of numbers: {error}") from error
        if not block.size:
            return block[:0]
        if block.ndim == 1:
            block = block[None] if 1 < len(self.leads) == len(block) else block[:, None]
        if not self.leads and block.ndim == 2:
            self.leads = normalise_names([""] * block.shape[1])
            self._buffer = block[:0]
        if block.shape[1:] != (len(self.leads),):
            raise InputError(f"A block must be (samples, {len(self.leads)}), not {block.shape}.")
        return np.where(np.isinf(block), np.float32("nan"), block * self._signs)

    def _fetch(self, start: int, stop: int) -> Array:
        return self._buffer[start - self._origin : stop - self._origin]

    @property
    def _source(self) -> Source:
        slowing = self._species.slowing
        return Source(self._fetch, self._received, self._fs, self.leads, slowing, self._calibrated)

    def _live_method(self) -> Live | None:
        if self._network and not self._live:
            self._live = Live(cast(Neural, self._method), self._network, self.leads, self._window)
        return self._live

    def _finished(self, stop: int, until: float) -> list[dict[str, Any]]:
        """Read the signal up to `stop`, and return the beats before `until`."""
        start, own_stop, live = (
            max(self._stop - self._window, 0),
            self._received,
            self._live_method(),
        )
        if live:
            stop = live.advance(self._source, start, stop, self._closed)
            own_stop = own_stop if self._closed else round(stop * self._step)
        if until * self._step < self._events.settled:
            return []
        chunk = Chunk(start, stop, own=(round(start * self._step), own_stop))
        found, self._pause = find_in_chunk(self._source, live or self._method, chunk, self._pause)
        since = self._events.settled - _SLACK * self._step
        since = max(since, np.nan_to_num(self._last_r, nan=-np.inf) + _SLACK * self._step)
        waiting = found.beats[found.beats.r_peak >= since]
        rows = self._rows(found, waiting, int((waiting.r_peak < until * self._step).sum()))
        # Remembered, because a long unreadable stretch outlasts the window.
        begins, ends = found.breaks.T
        self._unreadable_since |= bool(((ends > self._last_r) & (begins < since)).any())
        settled = min(until * self._step, self._received)
        self._events.advance(found, settled, self._fs, is_last=self._closed)
        return rows

    def _rows(self, found: Found, waiting: Beats, ready: int) -> list[dict[str, Any]]:
        """The first `ready` of the waiting beats. The later ones help to classify them."""
        if not ready:
            return []
        previous = math.nan if self._unreadable_since else self._last_r
        rr = rr_intervals(waiting, found.breaks, self._fs, previous)
        beats, columns = waiting, own_columns(waiting, rr, self._source)
        if self._past:
            beats, rr = Beats.join([self._past[0], waiting]), np.concatenate([self._past[1], rr])
        past = len(beats) - len(waiting)
        rhythm = rhythm_columns(beats, rr, self._fs, self._method.extras)
        columns |= {name: values[past:] for name, values in rhythm.items()}
        self._events.add_beats(columns, ready)
        columns = in_real_time(columns | belief_columns(waiting), self._species)
        kept = slice(max(past + ready - _PAST_BEATS, 0), past + ready)
        self._past = beats[kept], rr[kept]
        rows = []
        for i, r_peak in enumerate(waiting.r_peak[:ready]):
            row: dict[str, Any] = {"beat": self._beats}
            for name, values in columns.items():
                row[name] = (_index if name in _POSITIONS else _plain)(values[i].item())
            rows.append(row | {"waves": self._waves(found, r_peak)})
            self._beats += 1
            self._last_r, self._unreadable_since = float(r_peak), False
        return rows

    def _waves(self, found: Found, r_peak: float) -> list[dict[str, Any]]:
        if not self._with_waves:
            return []
        waves, beat = found.waves, np.searchsorted(found.beats.r_peak, r_peak)
        loose = (waves.beat < 0) & (waves.peak < r_peak) & ~(waves.peak < self._last_r)
        waves = waves[(waves.beat == beat) | loose]
        amplitudes = np.full(len(waves), np.nan)
        if len(waves) and not any(unit_flags(found.quality, self._calibrated).values()):
            record = Record(self._buffer, self._fs, self.leads)
            amplitudes = wave_amplitudes(
                despiked(record) if found.beats.paced.any() else record,
                waves.moved(1, -self._origin),
                found.beats.points[:, QRS_ON] - self._origin,
            )
        return [
            {
                "lead": self.leads[waves.lead[i]],
                "beat": self._beats if waves.beat[i] >= 0 else None,
                "wave": WAVES[waves.wave[i]],
                "onset": _index(waves.onset[i]),
                "peak": _index(waves.peak[i]),
                "offset": _index(waves.offset[i]),
                "confidence": _plain(float(waves.confidence[i])),
                "amplitude_mv": _plain(float(amplitudes[i])),
            }
            for i in range(len(waves))
        ]
