"""A recording: signal, rate and lead names in one object."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.clock import Start, given_start
from ecgnn.basics.leads import MAX_FS, MIN_FS, unit_scale, upright
from ecgnn.basics.types import Array
from ecgnn.errors import InputError

__all__ = ["MAX_FS", "MAX_LEADS", "MAX_SAMPLES", "MIN_FS", "Record"]

MAX_LEADS = 256
MAX_SAMPLES = 4_000_000_000  # per lead: 46 days at 1000 Hz
_LOAD_STEP = 1 << 20  # samples a lead


def _check_rate(fs: object) -> float:
    if fs is None:
        raise InputError("The sampling rate is unknown. Give it in Hz with --fs (fs= in Python).")
    try:
        # scipy's loadmat gives a number as [[360]].
        rate = float(np.asarray(fs).item())
    except (TypeError, ValueError):
        rate = math.nan
    if not MIN_FS <= rate <= MAX_FS:
        raise InputError(
            f"The sampling rate must be from {MIN_FS:g} to {MAX_FS:g} Hz, not {fs}. "
            "Check --fs (fs= in Python), or resample the signal."
        )
    return rate


def _check_size(samples: int, leads: int) -> None:
    if samples == 0 or leads == 0:
        raise InputError("The signal is empty: it has no samples.")
    if leads > MAX_LEADS:
        raise InputError(f"The signal has {leads} leads; the limit is {MAX_LEADS}.")
    if samples > MAX_SAMPLES:
        raise InputError(f"The signal has {samples} samples a lead; the limit is {MAX_SAMPLES}.")


def _as_columns(signal: ArrayLike, leads: int | None) -> Array:
    """A numeric (samples, leads) array. Masked and infinite values become NaN later."""
    try:
        if isinstance(signal, np.ma.MaskedArray):
            signal = np.ma.filled(signal.astype(float), np.nan)
        values = np.asarray(signal)
        if values.dtype.kind == "O":
            values = values.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(f"The signal is not an array of numbers: {error}") from error
    if values.dtype.kind not in "iuf":
        raise InputError(f"The signal must hold real numbers, not {values.dtype}.")
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim != 2:
        raise InputError(
            f"The signal must be (samples,) or (samples, leads), not of shape {values.shape}."
        )
    if values.shape[1] != leads and values.shape[0] < values.shape[1]:
        values = values.T
    return values


def _load_with_signs(
    loader: Callable[[int, int], Array], signs: Array, start: int, stop: int
) -> Array:
    return loader(start, stop) * signs


class Record:
    """An ECG recording.

    Parameters
    ----------
    signal : array
        ``(samples,)``, ``(samples, leads)`` or ``(leads, samples)``. NaN marks a gap.
    fs : float
        Sampling rate in Hz, from 100 to 10,000.
    leads : sequence of str, optional
        Lead names. The default is ``ch1``, ``ch2`` and so on. An inverted lead, such as the
        ``-aVR`` of the Cabrera order, is turned upright and named without its sign.
    units : str
        ``"mV"``, ``"uV"``, ``"V"``, ``"nV"``, or ``"counts"`` for an uncalibrated signal.
    name : str
        What outputs call the recording.
    start : datetime, time or str, optional
        When it began, such as ``"08:30:00"`` or ``"2026-03-31 08:30:00"``.

    Attributes
    ----------
    calibrated : bool
        Whether the signal is in millivolts. Amplitudes are measured only if it is.
    n_samples : int
        The number of samples in each lead.
    notes : list of str
        What the reader has to say about the file, each as ``code: sentence``, such as the
        channels that it left out. They become warnings of the result.

    Examples
    --------
    >>> record = Record([[0, 500], [0, 1000], [0, 500]], 500, ["i", "avr"], units="uV")
    >>> record.leads, float(record.signal.max())
    (['I', 'aVR'], 1.0)
    """

    _slowing = 1.0  # the real rate over `fs`: mains hum is not slowed with an animal's ECG
    _start: Start | None = None

    def __init__(
        self,
        signal: ArrayLike,
        fs: float,
        leads: Sequence[str] | None = None,
        units: str = "mV",
        name: str = "",
        start: Start | str | None = None,
    ) -> None:
        self.fs = _check_rate(fs)
        names = [leads] if isinstance(leads, str) else None if leads is None else list(leads)
        values = _as_columns(signal, None if names is None else len(names))
        _check_size(*values.shape)
        if names is not None and len(names) != values.shape[1]:
            raise InputError(
                f"{len(names)} lead names were given for a signal with {values.shape[1]} leads."
            )
        scale, self.calibrated = unit_scale(units)
        with np.errstate(over="ignore"):
            scaled = values if scale == 1 else values.astype(float) * scale
            samples = np.ascontiguousarray(scaled, dtype=np.float32)
        if np.isinf(samples).any():
            samples = np.where(np.isinf(samples), np.float32("nan"), samples)
        named, signs = upright(*map(str, names or [""] * values.shape[1]))
        self.leads = list(named)
        if min(signs) < 0:
            samples = samples * np.array(signs, np.float32)
        self.name, self.start = name, start
        self.notes: list[str] = []
        self.n_samples: int = len(samples)
        self._signal: Array | None = samples
        self._loader: Callable[[int, int], Array] | None = None

    @classmethod
    def _lazy(
        cls,
        loader: Callable[[int, int], Array],
        n_samples: int,
        fs: float,
        leads: Sequence[str],
        calibrated: bool = True,
    ) -> Record:
        """A record whose millivolts `loader(start, stop)` reads when they are needed."""
        _check_size(n_samples, len(leads))
        record = cls(np.ones((1, len(leads))), fs, leads)
        signs = record.signal[0]  # -1 where the constructor turned a lead upright
        if signs.min() < 0:
            loader = partial(_load_with_signs, loader, signs)
        record.n_samples, record.calibrated = n_samples, calibrated
        record._signal, record._loader = None, loader
        return record

    @property
    def signal(self) -> Array:
        """``(samples, leads)`` float32 millivolts. A long file is read on first use."""
        if self._signal is None and self.n_samples <= _LOAD_STEP:
            self._signal = self.window(0, self.n_samples)
        elif self._signal is None:
            signal = np.empty((self.n_samples, len(self.leads)), np.float32)
            for start in range(0, self.n_samples, _LOAD_STEP):
                signal[start : start + _LOAD_STEP] = self.window(start, start + _LOAD_STEP)
            self._signal = signal
        return self._signal

    @property
    def start(self) -> Start | None:
        """When it began: a `datetime`, a `time` if the date is not known, or None."""
        return self._start

    @start.setter
    def start(self, start: Start | str | None) -> None:
        self._start = given_start(start)

    @property
    def duration(self) -> float:
        """Length in seconds."""
        return self.n_samples / self.fs

    def window(self, start: int, stop: int) -> Array:
        """A stretch of the signal, read without loading the rest of a long file.

        Parameters
        ----------
        start, stop : int
            The first sample, and the one after the last. They are clipped to the recording.

        Returns
        -------
        array
            ``(samples, leads)`` float32 millivolts.

        Examples
        --------
        >>> Record(np.zeros(1000), 500).window(900, 1200).shape
        (100, 1)
        """
        start, stop = max(start, 0), min(stop, self.n_samples)
        if self._signal is not None:
            return self._signal[start : max(start, stop)]
        if stop <= start or self._loader is None:
            return np.empty((0, len(self.leads)), np.float32)
        return np.ascontiguousarray(self._loader(start, stop), dtype=np.float32)

    def __repr__(self) -> str:
        return f"Record({self.name!r}, {self.duration:g} s at {self.fs:g} Hz, leads={self.leads})"


def _as_record(
    source: Record | ArrayLike,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
) -> Record:
    """The record behind the arguments that every public entry point takes."""
    if isinstance(source, Record):
        if (fs is not None and fs != source.fs) or leads is not None or units not in (None, "mV"):
            raise InputError("A Record has its own fs, leads and units. Leave those arguments out.")
        return source
    if isinstance(source, str | bytes) or hasattr(source, "__fspath__"):
        raise InputError("Expected a signal, not a path. Open the file with ecgnn.read(path).")
    if leads is None and hasattr(source, "columns"):
        if all(isinstance(name, str) for name in source.columns):
            leads = list(source.columns)
    record = Record(source, _check_rate(fs), leads, units or "mV")
    # A result reads amplitudes from the signal later, when the caller may have reused its array.
    if isinstance(source, np.ndarray) and source.flags.writeable:
        if np.may_share_memory(source, record.signal):
            record._signal = record.signal.copy()
    return record
