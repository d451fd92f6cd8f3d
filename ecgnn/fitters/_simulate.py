"""A synthetic ECG with exactly known boundaries."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.leads import INDEPENDENT, STANDARD, normalise_names
from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, Waves
from ecgnn.dsp.derived_leads import derive_leads
from ecgnn.errors import InputError
from ecgnn.fitters.atoms import GaussianMesa
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.record import Record, _check_rate

# Dower's matrix: leads I, II and V1 to V6 from the heart's X, Y and Z.
_DOWER = np.array([
    (0.632, -0.235, 0.059), (0.235, 1.066, -0.132), (-0.515, 0.157, -0.917), (0.044, 0.164, -1.387),
    (0.882, 0.098, -1.277), (1.213, 0.127, -0.601), (1.125, 0.127, -0.086), (0.831, 0.076, 0.230),
])  # fmt: skip
# Wave, then start, peak and end as shares of the wave's length, and the dipole in mV.
_PARTS = (
    (0, 0.0, 0.40, 0.75, (0.05, 0.09, -0.04)), (0, 0.25, 0.62, 1.0, (0.07, 0.05, 0.03)),
    (1, 0.0, 0.17, 0.40, (-0.12, -0.05, -0.25)), (1, 0.12, 0.44, 0.72, (1.25, 0.75, 0.25)),
    (1, 0.42, 0.66, 1.0, (-0.20, -0.15, 0.65)), (2, 0.0, 0.60, 1.0, (0.28, 0.19, -0.17)),
)  # fmt: skip
_SIGMAS = 2.6  # each function is cut off here and lowered to meet the baseline


def _bump(time: Array, start: float, peak: float, end: float) -> Array:
    parameters = np.array([[peak, (peak - start) / _SIGMAS, 0, (end - peak) / _SIGMAS, 1]])
    floor = np.exp(-(_SIGMAS**2) / 2)
    return np.maximum(GaussianMesa()(parameters, time)[0][0] - floor, 0) / (1 - floor)


def simulate(
    seconds: float = 10.0,
    fs: float = 500.0,
    *,
    heart_rate: float = 70.0,
    pr_ms: float | None = None,
    qrs_ms: float = 92.0,
    qt_ms: float | ArrayLike | None = None,
    leads: Sequence[str] = STANDARD,
    rr_variation: float = 0.0,
    noise_mv: float = 0.004,
    seed: int = 0,
    rr_ms: ArrayLike | None = None,
) -> LabelledRecord:
    """A sinus rhythm made of Gaussian waves on a rotating dipole.

    Every wave is exactly zero outside its boundaries, which are the same in all leads.

    Parameters
    ----------
    seconds, fs, heart_rate : float
        Length, sampling rate in Hz and beats per minute. The first QRS is half a cycle in.
    pr_ms, qrs_ms, qt_ms : float
        The intervals. By default PR is 160 and QTc 400 ms; both shorten at high rates.
    leads : sequence of str
        Any of the 12 standard leads and X, Y, Z.
    rr_variation : float
        The SD of the RR intervals, as a share of their mean.
    noise_mv : float
        RMS of white noise.
    seed : int
        Decides the waves' directions and sizes, the RR intervals and the noise.
    rr_ms : array, optional
        The RR before each beat, in place of `heart_rate` and `rr_variation`. The first counts from
        the start. `qt_ms` may then have a value for each beat.

    Returns
    -------
    LabelledRecord
        ``.record`` is the signal and ``.waves`` the true boundaries.

    Examples
    --------
    >>> qrs = simulate(qrs_ms=100).waves.query("wave == 'QRS'")
    >>> int((qrs.offset - qrs.onset).median())
    50
    """
    fs, rng, names = _check_rate(fs), np.random.default_rng(seed), normalise_names(leads)
    if not (seconds > 0 and 10 <= heart_rate <= 300 and set(names) <= {*STANDARD, "X", "Y", "Z"}):
        raise InputError(
            "simulate needs seconds > 0, 10 to 300 bpm, and standard or X, Y, Z leads."
        )
    given_rr = None if rr_ms is None else np.ravel(rr_ms) / 1000
    beats = 1 if given_rr is None else len(given_rr)
    if not beats or (qt_ms is not None and np.size(qt_ms) not in (1, beats)):
        raise InputError("simulate needs one qt_ms, or one for each of rr_ms.")
    rr, qrs = 60 / heart_rate if given_rr is None else given_rr.min(), qrs_ms / 1000
    pr = min(0.16, 0.04 + 0.18 * rr) if pr_ms is None else pr_ms / 1000
    usual_qt = min(0.4 * rr ** (1 / 3), 0.99 * rr - min(pr, 0.3 * rr))
    qt = np.ravel(usual_qt if qt_ms is None else np.divide(qt_ms, 1000))
    cycles = rr if given_rr is None else np.append(given_rr[1:], np.inf)
    if not (qrs > 0 and pr > 0 and ((qrs + 0.04 < qt) & (pr + qt <= cycles * 1.05)).all()):
        raise InputError(
            f"PR {1000 * pr:.0f}, QRS {qrs_ms:.0f} and QT {1000 * qt.max():.0f} ms do not fit in a "
            f"cycle of {1000 * rr:.0f} ms."
        )
    dipoles = np.array([part[4] for part in _PARTS]) * rng.normal(1, 0.15, (len(_PARTS), 3))
    if given_rr is None:
        steps = rr * (1 + rr_variation * rng.standard_normal(int(2 * seconds / rr) + 2))
        onsets = (rr - qrs) / 2 + np.cumsum([0, *np.maximum(steps, max(pr + qt[0], rr / 2))])
        if rr_variation == 0:
            onsets = onsets[0] + rr * np.arange(len(onsets))
    else:
        onsets = np.cumsum(given_rr)
    time = np.arange(max(round(seconds * fs), 1)) / fs
    heart, rows = np.zeros((len(time), 3)), []
    for beat, onset in enumerate(onsets[onsets + qrs < seconds]):
        own_qt = qt[beat % len(qt)]
        t_onset = own_qt - min(0.2, 0.72 * (own_qt - qrs))
        spans = np.array([(-pr, min(0.1, 0.75 * pr) - pr), (0, qrs), (t_onset, own_qt)])
        for (wave, *shares, _), dipole in zip(_PARTS, dipoles, strict=True):
            start, peak, end = onset + spans[wave, 0] + np.ptp(spans[wave]) * np.array(shares)
            own = slice(*np.searchsorted(time, (start, end)))
            heart[own] += _bump(time[own], start, peak, end)[:, None] * dipole
        for wave, (start, end) in enumerate((onset + spans) * fs):
            if start >= 0 and end < len(time):
                peak = start + (0.5, 0.44, 0.6)[wave] * (end - start)
                rows.append((ALL_LEADS, beat, wave, start, peak, end, 1.0))
    measured = np.hstack([heart @ _DOWER.T, heart])
    measured += rng.normal(0, noise_mv, measured.shape)
    signal, known = derive_leads(measured, [*INDEPENDENT, "X", "Y", "Z"])
    record = Record(signal[:, [known.index(name) for name in names]], fs, names, name="simulated")
    return LabelledRecord(record, Waves.from_rows(rows), "complete")
