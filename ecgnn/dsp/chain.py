"""The classical chain of the Glasgow program, from a raw signal to representative beats."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.species import slowed, species_named
from ecgnn.basics.types import Array
from ecgnn.core.beats import type_beats
from ecgnn.core.cleaning import bridge_gaps, in_every_lead, touches
from ecgnn.core.resampling import resample
from ecgnn.core.rhythm import dominant_type
from ecgnn.core.stats import nanmedian, windows
from ecgnn.dsp.averaging import align, average_beats, beat_spans, check_average, cut_beats
from ecgnn.dsp.derived_leads import derive_leads
from ecgnn.dsp.qrs import detect, qrs_band
from ecgnn.dsp.smoothing import smooth, spline_baseline, without_mains
from ecgnn.dsp.velocity import spatial_velocity
from ecgnn.errors import InputError
from ecgnn.io.readers.sources import as_record
from ecgnn.record import Record

CHAIN_FS = 500.0
CENTRE = 260  # the sample of a representative beat on which its beats' fiducials lie
_OFFSETS = np.arange(-CENTRE, 440)
_ROUGH_THRESHOLD = 0.08


@dataclass
class RepresentativeBeat:
    """The average of one class of beats.

    Parameters
    ----------
    signal : array
        ``(700, leads)`` in mV. The beats' fiducials lie on sample 260.
    leads : list of str
        The working leads, then those derived from them.
    members : array
        Which of the chain's beats it stands for.
    rr_before : float
        Their median RR interval, in samples.
    rr_after : float
        The median of the RR intervals that follow them.
    scatter : array
        At each sample, how far the beats lie from it: the median over beats of the sum over leads.
    fs : float
        Its sampling rate in Hz: 500, times the species' slowing.
    """

    signal: Array
    leads: list[str]
    members: Array
    rr_before: float
    rr_after: float
    scatter: Array
    fs: float = CHAIN_FS

    @property
    def amplitude(self) -> float:
        """The sum over leads of the QRS's peak-to-peak size."""
        return float(np.ptp(self.signal[CENTRE - 40 : CENTRE + 40], axis=0).sum()) + 1e-30


@dataclass
class Chain:
    """A cleaned signal at 500 Hz, with its beats aligned and typed."""

    signal: Array  # the working leads, without mains or baseline
    leads: list[str]
    failed: Array  # for each lead that came in
    fiducials: Array
    types: Array
    dominant: int

    @property
    def spans(self) -> Array:
        return beat_spans(self.fiducials, CHAIN_FS, len(self.signal))

    def representative(self, kind: int, average: str = "median") -> RepresentativeBeat:
        members = np.flatnonzero(self.types == kind)
        beats = cut_beats(self.signal, self.fiducials[members], _OFFSETS)
        beat = average_beats(beats, average)
        scatter = np.nan_to_num(nanmedian(np.abs(beats - beat).sum(axis=2).T))
        signal, leads = derive_leads(bridge_gaps(beat.astype(np.float32))[0], self.leads)
        rr = np.diff(self.fiducials.astype(float), prepend=np.nan, append=np.nan)
        before, after = (np.nan_to_num(nanmedian(rr[members + k]), nan=CHAIN_FS) for k in (0, 1))
        return RepresentativeBeat(signal, leads, members, float(before), float(after), scatter)


def walk(velocity: Array, start: int, step: int, threshold: float, stay: int, limit: int) -> int:
    """From `start`, the first sample after which the velocity stays under `threshold`."""
    path = np.arange(start, limit, step)
    if len(path) < stay:
        return limit
    quiet = np.convolve(velocity[path] < threshold, np.ones(stay, int), "valid") == stay
    return int(path[quiet.argmax()] if quiet.any() else path[velocity[path].argmin()])


def qrs_limits(
    velocity: Array, centre: int, onset_share: float, offset_share: float
) -> tuple[int, int]:
    """Walk outward from the outer peaks of the QRS's M-shaped spatial velocity."""
    core = velocity[centre - 40 : centre + 41]
    floor = np.percentile(velocity[centre - 130 : centre + 130], 20)
    # The 90th percentile, as a pacing spike would own the maximum.
    height = np.percentile(core, 90) - floor
    steep = centre - 40 + np.flatnonzero(core >= floor + 0.5 * height)
    return (
        walk(velocity, steep[0], -1, floor + onset_share * height, 4, centre - 85),
        walk(velocity, steep[-1], 1, floor + offset_share * height, 5, centre + 100),
    )


def rough_qrs_limits(beat: Array, centre: int) -> tuple[int, int]:
    """The onset and offset of an averaged beat's QRS, with no fitted constant."""
    return qrs_limits(spatial_velocity(smooth(beat), 2), centre, _ROUGH_THRESHOLD, _ROUGH_THRESHOLD)


def run_chain(
    signal: Array, leads: Sequence[str], missing: Array | None = None, slowing: float = 1.0
) -> Chain:
    """Clean a gap-free ``(samples, leads)`` signal at 500 Hz, and find and type its beats."""
    raw, signal = signal, without_mains(signal, CHAIN_FS, slowing)
    band = qrs_band(signal, CHAIN_FS)
    fiducials, failed = detect(band, CHAIN_FS, missing)
    if len(fiducials):
        # What the filters leave of pure hum or drift is regular, but it is next to nothing.
        left, whole = (
            np.ptp(windows(x, fiducials, np.arange(-100, 100)), axis=1) for x in (band, raw)
        )
        failed |= np.median(left, axis=0) < 0.02 * np.median(whole, axis=0)
        fiducials = fiducials[:0] if failed.all() else fiducials
    inside = (fiducials >= 15) & (fiducials < len(signal) - 15)
    if missing is not None and len(fiducials):
        inside &= ~touches(in_every_lead(missing[:, ~failed]), fiducials - 30, fiducials + 30)
    fiducials, signal, band = fiducials[inside], signal[:, ~failed], band[:, ~failed]
    names = [lead for lead, bad in zip(leads, failed, strict=True) if not bad]
    if not len(fiducials):
        return Chain(signal, names, failed, fiducials, fiducials, 0)

    def types_at(positions: Array) -> Array:
        shapes = (
            windows(signal, positions, np.arange(-48, 48))
            .reshape(len(positions), 12, 8, -1)
            .mean(axis=2)
        )
        shapes -= shapes.mean(axis=1, keepdims=True)
        return type_beats(shapes)

    # Aligned to the usual beat for typing; then each class is aligned to its own template.
    types = types_at(align(band, CHAIN_FS, fiducials))
    limits = np.empty((types.max() + 1, 2))
    for kind in range(len(limits)):
        members = types == kind
        fiducials[members] = align(band, CHAIN_FS, fiducials[members])
        beats = windows(signal, fiducials[members], np.arange(-130, 131))
        usual = np.median(beats - beats.mean(axis=1, keepdims=True), axis=0)
        limits[kind] = rough_qrs_limits(usual, 130)
    onsets, widths = fiducials + limits[types, 0] - 132, np.diff(limits)[types, 0]
    signal = signal - spline_baseline(signal, CHAIN_FS, onsets)
    if missing is not None:
        signal[missing[:, ~failed]] = np.nan
    return Chain(signal, names, failed, fiducials, types, dominant_type(types, widths))


def chain_of(record: Record, start: int = 0, stop: int | None = None) -> Chain:
    """The chain of a stretch of a record at any rate. Its positions count from `start`."""
    raw, missing = bridge_gaps(record.window(start, record.n_samples if stop is None else stop))
    signal = resample(raw - np.median(raw, axis=0), record.fs, CHAIN_FS)
    if len(signal) < 0.1 * CHAIN_FS:
        raise InputError("The signal is shorter than one beat.")
    if missing is not None:
        missing = missing[(np.arange(len(signal)) * (record.fs / CHAIN_FS)).astype(int)]
    return run_chain(signal, record.leads, missing, record._slowing)


def representative_beat(
    record: Record | ArrayLike,
    average: str = "median",
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> RepresentativeBeat:
    """Average the dominant class of beats, by the classical chain of the Glasgow program.

    This is what the classical methods delineate. For measuring, use `Result.median_beat`.

    Parameters
    ----------
    record : Record, array or path
        The ECG.
    average : str
        ``median``, ``mean`` or ``modal``.
    fs : float, optional
        An array's sampling rate in Hz.
    leads : sequence of str, optional
        An array's lead names.
    units : str, optional
        An array's units. The default is mV.
    species : str
        As for `ecgnn.Delineator`.

    Returns
    -------
    RepresentativeBeat
        The beat. A person's is at 500 Hz.
    """
    check_average(average)
    record = slowed(as_record(record, fs, leads, units), animal := species_named(species))
    chain = chain_of(record)
    if not len(chain.fiducials):
        raise InputError("No heartbeat was found, so there is no representative beat.")
    return replace(chain.representative(chain.dominant, average), fs=CHAIN_FS * animal.slowing)
