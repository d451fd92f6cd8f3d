"""The Glasgow smoothing filter, mains removal and spline baseline removal."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.resampling import resample as resample  # which is public in this package
from ecgnn.core.stats import windows

_MAINS_PROMINENCE = 4.0  # amplitude at the line over that of the spectrum around it


def smooth(signal: Array) -> Array:
    """The filter [1 4 6 4 1]/16 along the first axis: -3 dB at 65 Hz for a 500 Hz signal.

    Parameters
    ----------
    signal : array
        ``(samples,)`` or ``(samples, leads)``.

    Returns
    -------
    array
        The smoothed signal, of the same shape.
    """
    x = np.asarray(signal)
    x = np.pad(
        x if x.dtype.kind == "f" else x.astype(float),
        [(2, 2)] + [(0, 0)] * (x.ndim - 1),
        mode="edge",
    )
    return (x[:-4] + x[4:] + 4 * (x[1:-3] + x[3:-1]) + 6 * x[2:-2]) / 16


def split(signal: Array) -> tuple[Array, Array]:
    """The even and the odd samples, each interpolated back to the full rate."""
    x = np.asarray(signal, dtype=float)
    between = x.copy()
    between[1:-1] = (x[:-2] + x[2:]) / 2
    even, odd = x.copy(), x.copy()
    even[1::2], odd[0::2] = between[1::2], between[0::2]
    return even, odd


def split_and_average(signal: Array) -> Array:
    """The thesis's double splitting, which equals `smooth` but for two samples at each end.

    The two traces of a split are averaged before the second split. Splitting each trace again
    on its own would return that trace, since it is already a straight line between its samples.

    Parameters
    ----------
    signal : array
        ``(samples,)`` or ``(samples, leads)``.

    Returns
    -------
    array
        The smoothed signal, of the same shape.
    """
    once = sum(split(signal)) / 2
    return np.asarray(sum(split(np.asarray(once)))) / 2


def remove_mains(signal: Array, fs: float) -> Array:
    """Notch out 50 or 60 Hz from a ``(samples, leads)`` signal where that line stands out.

    A notch rings after a QRS, so a lead without hum is left alone.

    Parameters
    ----------
    signal : array
        ``(samples, leads)``.
    fs : float
        The sampling rate in Hz.

    Returns
    -------
    array
        The signal without hum.
    """
    return without_mains(signal, fs, 1.0)


def without_mains(signal: Array, slowed_fs: float, slowing: float) -> Array:
    """`remove_mains` on slowed time.

    A small heart's own harmonics reach the lines and lie far apart. So a line is compared with a
    wider spectrum, and its notch is narrower.
    """
    fs = slowed_fs * slowing
    if len(signal) < fs:
        return signal
    spectrum = np.abs(
        np.fft.rfft((signal - signal.mean(axis=0)) * np.hanning(len(signal))[:, None], axis=0)
    )
    hz = np.fft.rfftfreq(len(signal), 1 / fs)
    cleaned = np.array(signal, np.result_type(signal, np.float32))
    for line in (50.0, 60.0):
        if line + 4 < fs / 2:
            away = np.abs(hz - line)
            around = np.percentile(spectrum[(away > 0.6) & (away < 4 * slowing)], 95, axis=0)
            hum = spectrum[away <= 0.6].max(axis=0) > _MAINS_PROMINENCE * around
            if slowing > 1:  # a tall QRS hides the hum in its lead
                hum |= hum.any()
            if hum.any():
                from scipy.signal import oaconvolve

                # The hum's amplitude and phase, averaged under a taper; exact at the ends too.
                carrier = np.exp(2j * np.pi * line / fs * np.arange(len(signal)))[:, None]
                taper = np.hanning(round(fs * slowing) | 1)[:, None]
                own = cleaned[:, hum] - cleaned[:, hum].mean(axis=0)
                local = oaconvolve(own / carrier, taper, "same", axes=0)
                weight = oaconvolve(np.ones((len(signal), 1)), taper, "same", axes=0)
                cleaned[:, hum] -= 2 * (local / weight * carrier).real
    return cleaned


def spline_baseline(signal: Array, fs: float, qrs_onsets: Array) -> Array:
    """A cubic spline through the mean of the 20 ms before each QRS onset.

    Parameters
    ----------
    signal : array
        ``(samples, leads)``.
    fs : float
        The sampling rate in Hz.
    qrs_onsets : array
        The QRS onsets, in samples.

    Returns
    -------
    array
        The baseline, to be subtracted from the signal. It is level beyond the outer onsets.
    """
    from scipy.interpolate import CubicSpline

    knots = np.unique(np.rint(qrs_onsets[qrs_onsets >= 0.02 * fs] - 0.01 * fs))
    if not len(knots):
        return np.broadcast_to(np.median(signal, axis=0), signal.shape)
    half = max(round(0.01 * fs), 1)
    levels = windows(signal, knots, np.arange(-half, half)).mean(axis=1)
    if len(knots) == 1:
        return np.broadcast_to(levels[0], signal.shape)
    time = np.clip(np.arange(len(signal)), knots[0], knots[-1])
    return CubicSpline(knots, levels, bc_type="natural")(time).astype(signal.dtype)
