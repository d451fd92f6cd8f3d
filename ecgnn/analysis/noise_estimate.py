"""The SVD noise estimate of a whole recording."""

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import slowed
from ecgnn.basics.types import Array
from ecgnn.core.cleaning import bridge_gaps, in_every_lead, touches
from ecgnn.core.quality import MIN_BEATS, beat_reach
from ecgnn.core.stats import nanmedian
from ecgnn.dsp.noise import NoiseEstimate, noise_of_beats
from ecgnn.io.readers.sources import as_record
from ecgnn.pipeline.delineator import delineate
from ecgnn.record import Record
from ecgnn.result import Result

_STRETCH_S, _STRETCHES = 60, 12
_BEFORE_R_S, _AFTER_R_S = 0.1, 0.45  # where a beat with no P onset or T offset begins and ends
_ON_TIME = 0.03  # the share by which an RR interval may differ from the usual one
_SHORTER = (1.0, 0.8, 0.6, 0.45, 0.3)  # shares of the usual reach, tried in turn


def _undisturbed(beats: dict[str, Array], fs: float) -> tuple[Array, tuple[float, float]]:
    """The R peaks of dominant beats that no neighbour's wave reaches into, and the beats' reach.

    An ectopic beat differs from the rest, and so does a beat that holds an early neighbour's P
    wave. Neither is noise. Where most beats are crowded, as in fibrillation, all are cut shorter.
    """
    r_peaks, dominant = beats["r_peak"], beats["dominant"]
    if dominant.sum() < MIN_BEATS:
        return r_peaks, beat_reach(fs, r_peaks)
    rr = np.diff(r_peaks)
    starts = np.fmin(beats["p_onset"], r_peaks - _BEFORE_R_S * fs)
    ends = np.where(np.isnan(beats["t_offset"]), r_peaks + _AFTER_R_S * fs, beats["t_offset"])
    # A neighbour that is alike and on time lies at the same place in every beat.
    regular = dominant[1:] & dominant[:-1] & (np.abs(rr / np.median(rr) - 1) < _ON_TIME)
    room_before = np.append(np.inf, np.where(regular, np.inf, r_peaks[1:] - ends[:-1]))
    room_after = np.append(np.where(regular, np.inf, starts[1:] - r_peaks[:-1]), np.inf)
    room, reach = np.array([room_before, room_after]), np.array(beat_reach(fs, r_peaks))
    needed = max(MIN_BEATS + 1, dominant.sum() // 3)
    for share in _SHORTER:
        clear = dominant & (room >= share * reach[:, None]).all(axis=0)
        if clear.sum() >= needed:
            return r_peaks[clear], tuple(share * reach)
    return r_peaks[dominant], tuple(_SHORTER[-1] * reach)


def estimate_noise(
    signal: Record | ArrayLike,
    fs: float | None = None,
    *,
    result: Result | None = None,
    species: str = "human",
) -> NoiseEstimate:
    """Estimate each lead's SNR and noise colour β, from the residual of an SVD of its beats.

    Ectopic beats, and the beats that they reach into, are left out. A long recording gets the
    median over twelve of its minutes. The method is after Clifford and McSharry.

    Parameters
    ----------
    signal : Record, array or path
        The ECG.
    fs : float, optional
        An array's sampling rate in Hz.
    result : Result, optional
        The recording's delineation, if you have it already.
    species : str
        As for `ecgnn.Delineator`. A `result` brings its own.

    Returns
    -------
    NoiseEstimate
        ``snr_db``, ``beat_snr_db`` and ``beta``, each with a value per lead.

    Examples
    --------
    >>> import ecgnn
    >>> clean = ecgnn.simulate(60, leads=["II"]).record.signal
    >>> noisy = ecgnn.dsp.add_noise(clean, 500, "white", snr_db=10)
    >>> round(float(estimate_noise(noisy, 500).snr_db[0]))
    10
    """
    record = as_record(signal, fs)
    result = result or delineate(record, waves=False, species=species)
    beats, record = result._beats, slowed(record, result._species)
    length = round(_STRETCH_S * record.fs)
    count = min(max(round(record.n_samples / length), 1), _STRETCHES)
    length = record.n_samples if count == 1 else length
    estimates = []
    for start in np.linspace(0, max(record.n_samples - length, 0), count).astype(int):
        values, missing = bridge_gaps(record.window(start, start + length))
        inside = (beats["r_peak"] >= start) & (beats["r_peak"] < start + length)
        own, reach = _undisturbed({name: x[inside] for name, x in beats.items()}, record.fs)
        own = own - start
        if missing is not None:
            own = own[~touches(in_every_lead(missing), own - reach[0], own + reach[1])]
        estimates.append(list(vars(noise_of_beats(values, record.fs, own, reach)).values()))
    return NoiseEstimate(*nanmedian(np.moveaxis(np.array(estimates), 0, -1)))
