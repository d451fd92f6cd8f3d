"""T-wave morphology: one bi-Gaussian function per beat or per time window (Dubois et al.)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.analysis.fit_tables import Decomposition
from ecgnn.basics.species import slowed
from ecgnn.basics.types import Array, PathLike
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.resampling import resample
from ecgnn.core.stats import windows
from ecgnn.dsp.averaging import average_beats
from ecgnn.dsp.derived_leads import principal_axis
from ecgnn.dsp.smoothing import spline_baseline
from ecgnn.errors import InputError
from ecgnn.io.readers.sources import as_record
from ecgnn.measure.t_wave import fit_t_waves, t_wave_offsets
from ecgnn.pipeline.delineator import delineate
from ecgnn.record import Record
from ecgnn.result import Result

_FS = 250.0
_STRETCH_S = 60.0


def _t_waves(record: Record, onsets: Array, offsets: Array) -> Array:
    """``(beats, offsets, leads)`` without the baseline; `offsets` count from the QRS onset."""
    origin = max(int(onsets[0] - record.fs), 0)
    raw, _ = bridge_gaps(record.window(origin, int(onsets[-1] + 2 * record.fs)))
    signal, at = resample(raw, record.fs, _FS), (onsets - origin) * _FS / record.fs
    return windows(signal - spline_baseline(signal, _FS, at), at, offsets)


def t_wave_morphology(
    record: Record | ArrayLike | PathLike,
    window_seconds: float | None = None,
    result: Result | None = None,
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> Decomposition:
    """Fit a bi-Gaussian function to each dominant beat's T wave, or to each window's median.

    The leads are projected on the first principal component of the T wave, with its peak upward.
    The model is that of Dubois et al.

    Parameters
    ----------
    record : Record, array or path
        The ECG.
    window_seconds : float, optional
        Gives one row per window of this length, in place of one per beat.
    result : Result, optional
        The recording's delineation, if you have it already.
    fs : float, optional
        An array's sampling rate in Hz.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    species : str
        As for `ecgnn.Delineator`. A `result` brings its own.

    Returns
    -------
    Decomposition
        Its ``mu_ms`` counts from the QRS onset, so ``mu_2sigma2_ms`` is comparable to QT.
    """
    import pandas as pd

    if window_seconds is not None and not window_seconds > 0:
        raise InputError(f"The window must be longer than 0 s, not {window_seconds}.")
    record = as_record(record, fs, leads, units)
    result = result or delineate(record, species=species)
    beats, record = (result._slowed or result)._beats, slowed(record, result._species)
    window_seconds = window_seconds and window_seconds * result._species.slowing
    usable = np.flatnonzero(beats["dominant"] & ~np.isnan(beats["qt_ms"] + beats["qrs_ms"]))
    groups = beats["qrs_onset"][usable] // ((window_seconds or _STRETCH_S) * record.fs)
    tables, typical = [], None
    for rows in np.split(usable, np.flatnonzero(np.diff(groups)) + 1) if len(usable) else []:
        qrs_ms, qt_ms = (np.median(beats[name][rows]) for name in ("qrs_ms", "qt_ms"))
        offsets = t_wave_offsets(qrs_ms, qt_ms, _FS)
        onsets = beats["qrs_onset"][rows]
        waves = np.concatenate(
            [_t_waves(record, onsets[i : i + 100], offsets) for i in range(0, len(rows), 100)]
        )
        median = average_beats(waves)
        waves = (median[None] if window_seconds else waves) @ principal_axis(median, record.leads)
        values, fit = fit_t_waves(waves, offsets / _FS)
        where = (
            {"beats": [len(rows)], "time_s": [onsets.mean() / record.fs]}
            if window_seconds
            else {"beat": rows, "time_s": onsets / record.fs}
        )
        tables.append(pd.DataFrame(where | values))
        typical = typical or (offsets / _FS, waves[0], fit.model[:1], ["T"])
    if typical is None:
        raise InputError("No T wave was found, so there is nothing to fit.")
    return Decomposition(pd.concat(tables, ignore_index=True), *typical)._in_real_time(
        result._species
    )
