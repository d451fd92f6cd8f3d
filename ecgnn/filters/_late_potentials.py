"""Ventricular late potentials in the averaged or adaptive beat of XYZ leads."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import HUMAN, slowed, species_named
from ecgnn.basics.types import Array
from ecgnn.dsp.averaging import average_beats
from ecgnn.errors import InputError
from ecgnn.filters._adaptive import warm_lms
from ecgnn.filters._beat_train import find_beats
from ecgnn.io.readers.sources import as_record
from ecgnn.record import Record

MIN_FS = 1000.0
_USUAL_BAND_HZ = (40.0, 250.0)
_FEWEST_BEATS = 10
_LOW_UV, _QUIET_UV = 40.0, 1.0


@dataclass
class LatePotentials:
    """The standard measures of the filtered vector magnitude.

    For an animal, each 40 ms below is shorter by the species' slowing. None of it is validated.

    Parameters
    ----------
    filtered_qrs_ms : float
        The filtered QRS's duration.
    rms40_uv : float
        The RMS of its last 40 ms.
    las40_ms : float
        How long its end is under 40 µV.
    noise_uv : float
        The RMS of the quietest 40 ms after the QRS. Above about 1 µV, average more beats.
    present : bool or None
        Whether two of these hold: duration over 114 ms, RMS40 under 20 µV, LAS40 over 38 ms. The
        limits are the usual ones for 40-250 Hz and a QRS that is not otherwise wide. An animal
        has no such limits, and gets None.
    beats : int
        How many beats were averaged.
    time_ms : array
        Each sample's time from the filtered QRS's onset.
    magnitude_uv : array
        The vector magnitude.
    """

    filtered_qrs_ms: float
    rms40_uv: float
    las40_ms: float
    noise_uv: float
    present: bool | None
    beats: int
    time_ms: Array = field(repr=False)
    magnitude_uv: Array = field(repr=False)


def _bidirectional(beat: Array, fs: float, band: tuple[float, float], middle: int) -> Array:
    """Simson's filter: run inward from both ends, so that its ringing falls inside the QRS."""
    from scipy.signal import butter, sosfilt

    sos = np.vstack(
        [butter(4, band[0], "high", fs=fs, output="sos"), butter(2, band[1], fs=fs, output="sos")]
    )
    before, after = beat[:middle], beat[middle:][::-1]
    return np.vstack(
        [sosfilt(sos, before - before[0], axis=0), sosfilt(sos, after - after[0], axis=0)[::-1]]
    )


def _first_quiet(level: Array, threshold: float, stay: int) -> int:
    quiet = np.convolve(level < threshold, np.ones(stay, int), "valid") == stay
    if not quiet.any():
        raise InputError("The filtered QRS does not return to the noise level. Average more beats.")
    return int(quiet.argmax())


def late_potentials(
    record: Record | ArrayLike,
    method: str = "average",
    band: tuple[float, float] | None = None,
    mu: float = 0.01,
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> LatePotentials:
    """Measure late potentials in leads X, Y and Z, or in a record of any three orthogonal leads.

    Parameters
    ----------
    record : Record, array or path
        The ECG, at 1000 Hz or more.
    method : str
        ``average``, or ``lms`` for the adaptive filter's last beat.
    band : tuple of float, optional
        In Hz. The default is the usual (40, 250); Jané et al. take (50, 250).
    mu : float
        The LMS filter's gain constant.
    fs : float, optional
        An array's sampling rate in Hz.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    species : str
        As for `ecgnn.Delineator`. Its slowing multiplies the least rate and the default band.

    Returns
    -------
    LatePotentials
        The measures and the filtered vector magnitude.
    """
    from scipy.ndimage import uniform_filter1d

    record, animal = as_record(record, fs, leads, units), species_named(species)
    if record.fs < (least := round(MIN_FS * animal.slowing)):
        raise InputError(
            f"Late potentials need a sampling rate of {least} Hz or more, not {record.fs:g}: they "
            f"reach {least / 4:g} Hz, and beats must be aligned within {1000 / least:.2g} ms."
        )
    fs, slowing = record.fs / animal.slowing, animal.slowing
    band = _USUAL_BAND_HZ if band is None else (band[0] / slowing, band[1] / slowing)
    if method not in ("average", "lms") or not 0 < band[0] < band[1] < fs / 2:
        raise InputError("method must be average or lms, and band (low, high) in Hz.")
    names = ["X", "Y", "Z"] if {"X", "Y", "Z"} <= set(record.leads) else record.leads
    if len(names) != 3 or not record.calibrated:
        raise InputError("Late potentials need three calibrated orthogonal leads, X, Y and Z.")
    xyz = Record(record.signal[:, [record.leads.index(n) for n in names]], record.fs)
    train = find_beats(slowed(xyz, animal))
    members = max(train.classes, key=len, default=np.empty(0))
    if len(members) < _FEWEST_BEATS:
        raise InputError(
            f"Late potentials need {_FEWEST_BEATS} or more alike beats, not {len(members)}."
        )
    beats = train.beats(members)
    beat = average_beats(beats, "mean") if method == "average" else warm_lms(beats, mu)[-1]
    shared = np.isnan(beats[..., 0]).mean(axis=0) < 0.25
    middle, ms = int((train.offsets[shared] < 0).sum()), fs / 1000
    magnitude = 1000 * np.linalg.norm(_bidirectional(beat[shared], fs, band, middle), axis=1)

    span = round(40 * ms)
    later = magnitude[
        middle + round(60 * ms) : min(middle + round(330 * ms), len(magnitude) - span // 2)
    ]
    stretches = np.lib.stride_tricks.sliding_window_view(later, span)
    quietest = stretches[(stretches**2).mean(axis=1).argmin()]
    # The usual rule: a 5 ms mean more than three SDs above the noise.
    threshold = max(quietest.mean() + 3 * quietest.std(), _QUIET_UV)
    level = uniform_filter1d(magnitude, round(5 * ms))
    end = middle + _first_quiet(level[middle:], threshold, round(8 * ms))
    # The P wave's tail is still there before the QRS, so the onset has its own quiet level.
    calm = level[max(middle - round(110 * ms), 0) : middle].min()
    onset = middle - _first_quiet(level[middle::-1], max(threshold, 2.5 * calm), round(3 * ms))
    loud = np.flatnonzero(magnitude[onset:end] >= _LOW_UV)
    duration, las40 = (end - onset) / ms, (end - onset - (loud[-1] if len(loud) else 0)) / ms
    rms40 = float(np.sqrt((magnitude[end - span : end] ** 2).mean()))
    present = sum((duration > 114, rms40 < 20, bool(las40 > 38))) >= 2
    return LatePotentials(
        duration / slowing, rms40, float(las40 / slowing), float(np.sqrt((quietest**2).mean())),
        present if animal == HUMAN else None, len(members),
        (np.arange(len(magnitude)) - onset) / ms / slowing, magnitude,
    )  # fmt: skip
