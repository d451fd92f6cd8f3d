"""Every filter behind one call."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import slowed, species_named
from ecgnn.basics.types import Array
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.resampling import resample
from ecgnn.errors import InputError
from ecgnn.filters._adaptive import warm_lms
from ecgnn.filters._beat_train import completed, find_beats
from ecgnn.filters.kl import kl_filter
from ecgnn.fitters.gaussians import fit_gaussian_sum, gaussian_curves
from ecgnn.io.readers.sources import as_record
from ecgnn.record import Record

FILTERS = ("kl", "lms", "model", "average", "lowpass")
_FIT_FS = 500.0


def remez_taps(fs: float) -> Array:
    """Olmos's reference low-pass, 25 to 35 Hz: order 20 at 250 Hz, and as long at other rates."""
    from scipy.signal import remez

    taps = remez(2 * round(10 * fs / 250) + 1, [0, 25, 35, fs / 2], [1, 0], fs=fs)
    return taps / taps.sum()


def _lowpass(signal: Array, fs: float) -> Array:
    from scipy.ndimage import convolve1d

    return convolve1d(signal, remez_taps(fs), axis=0, mode="nearest")


def _model_filter(beats: Array, time: Array, fs: float) -> Array:
    """Each beat of each lead as its fitted Gaussian sum."""
    modelled = beats.copy()
    for lead in np.moveaxis(modelled, 2, 0):
        fine = resample(lead.T, fs, _FIT_FS).T
        fit = fit_gaussian_sum(fine, time[0] + np.arange(fine.shape[1]) / _FIT_FS)
        lead[:] = [gaussian_curves(parameters, time).sum(axis=0) for parameters in fit.parameters]
    return modelled


def filter_ecg(
    signal: Record | ArrayLike,
    fs: float | None = None,
    *,
    method: str = "kl",
    leads: Sequence[str] | None = None,
    units: str | None = None,
    mu: float = 0.05,
    basis: str = "shipped",
    components: int | None = None,
    remove_baseline: bool = False,
    r_peaks: Array | None = None,
    species: str = "human",
) -> Record:
    """Filter an ECG. The result has the input's length and gaps, and no steps between beats.

    Beats are filtered with others of their own shape. Ectopic beats that have too few
    companions pass through unchanged.

    Parameters
    ----------
    signal : Record, array or path
        The ECG.
    fs : float, optional
        An array's sampling rate in Hz.
    method : str
        ``kl`` (Olmos et al.), ``lms`` (Jané et al.), ``model`` (Clifford and McSharry), ``average``
        or ``lowpass``.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    mu : float
        The LMS filter's gain constant.
    basis : str
        The KL filter's functions: ``shipped``, or learnt from the ``record``.
    components : int, optional
        How many of them: by default 30 of the shipped ones, or 4 learnt ones.
    remove_baseline : bool
        Leave out the baseline wander, which is otherwise put back after filtering.
    r_peaks : array, optional
        The beats' samples, if you have them.
    species : str
        As for `ecgnn.Delineator`.

    Returns
    -------
    Record
        The filtered signal.

    Examples
    --------
    >>> import ecgnn
    >>> clean = ecgnn.simulate(30, leads=["II"], noise_mv=0).record.signal
    >>> noisy = ecgnn.dsp.add_noise(clean, 500, "white", snr_db=10)
    >>> filtered = filter_ecg(noisy, 500, method="lms").signal
    >>> bool((filtered - clean).var() < (noisy - clean).var() / 4)
    True
    """
    given = as_record(signal, fs, leads, units)
    record = slowed(given, species_named(species))
    if method not in FILTERS:
        raise InputError(f"Unknown filter {method!r}. Choose from {', '.join(FILTERS)}.")
    if method == "lowpass" and not remove_baseline:
        filtered = _lowpass(bridge_gaps(record.signal)[0], record.fs)
    else:
        train = find_beats(record, r_peaks)
        time = train.offsets / record.fs
        estimators: dict[str, Callable[[Array], Array]] = {
            "kl": lambda beats: kl_filter(beats, time, basis, components),
            "lms": lambda beats: warm_lms(beats, mu),
            "model": lambda beats: _model_filter(beats, time, record.fs),
            "average": lambda beats: np.broadcast_to(beats.mean(axis=0), beats.shape),
        }
        if method == "lowpass":
            filtered = _lowpass(train.signal, record.fs)
        else:
            estimates = [
                estimators[method](completed(train.beats(members), record.fs))
                for members in train.classes
            ]
            filtered = train.join(estimates, train.signal)
        filtered = filtered if remove_baseline else filtered + train.baseline
    filtered[np.isnan(record.signal)] = np.nan
    units = "mV" if record.calibrated else "counts"
    return Record(filtered, given.fs, record.leads, units, record.name, given.start)
