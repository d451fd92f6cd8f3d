"""Lossy compression to 18 numbers per beat and lead, and beat typing from those numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from ecgnn.basics.files import atomic, check_version
from ecgnn.basics.species import slowed, species_named
from ecgnn.basics.types import Array, PathLike
from ecgnn.core.beats import type_beats
from ecgnn.dsp.chain import CHAIN_FS, chain_of
from ecgnn.errors import InputError
from ecgnn.fitters.chain_fits import BEAT_TIME, fit_gaussians, lead_beats
from ecgnn.fitters.gaussians import gaussian_curves
from ecgnn.io.readers.sources import as_record
from ecgnn.record import Record

COMPRESSED_FORMAT = 1


@dataclass
class Compressed:
    """A recording as Gaussian sums. Baseline wander, noise and failed leads are not kept.

    Parameters
    ----------
    parameters : array
        ``(leads, beats, 6, 3)`` float16.
    times : array
        Each beat's time in seconds.
    leads : list of str
        The working leads.
    fs : float
        The sampling rate in Hz.
    n_samples : int
        The recording's length.
    error_percent : float
        The RMS of what the model misses, over that of the signal without its baseline (PRD).
    """

    parameters: Array
    times: Array
    leads: list[str]
    fs: float
    n_samples: int
    error_percent: float

    @property
    def ratio(self) -> float:
        """The size of the leads as 16-bit samples over the size of the parameters and times."""
        return 2 * self.n_samples * len(self.leads) / (self.parameters.nbytes + self.times.nbytes)

    def decompress(self) -> Record:
        """Draw every beat again.

        Returns
        -------
        Record
            A signal of the recording's rate and length.
        """
        return Record(
            _render(self.parameters, self.times, self.fs, self.n_samples), self.fs, self.leads
        )

    def save(self, path: PathLike) -> None:
        """Write the parameters as a NumPy ``.npz`` file.

        Parameters
        ----------
        path : path
            The file to write.
        """
        with atomic(path) as scratch, scratch.open("wb") as file:
            np.savez_compressed(file, version=COMPRESSED_FORMAT, **vars(self))

    @classmethod
    def load(cls, path: PathLike) -> "Compressed":
        """Read a file that `save` wrote.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Compressed
            What was saved.
        """
        try:
            with np.load(Path(path), allow_pickle=False) as stored:
                fields = {
                    k: v if k in ("parameters", "times") else v.tolist() for k, v in stored.items()
                }
            check_version(fields.pop("version", None), COMPRESSED_FORMAT, str(path))
            return cls(**fields)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{path} is not a compressed ecgnn recording: {error}") from error


def _render(parameters: Array, times: Array, fs: float, samples: int) -> Array:
    signal = np.zeros((samples, len(parameters)), np.float32)
    for beat, at in enumerate(times):
        own = np.arange(max(int((at - 0.5) * fs), 0), min(int((at + 0.9) * fs), samples))
        signal[own] += (
            gaussian_curves(parameters[:, beat].astype(float), own / fs - at).sum(axis=1).T
        )
    return signal


def compress(
    record: Record | ArrayLike,
    *,
    fs: float | None = None,
    leads: Sequence[str] | None = None,
    units: str | None = None,
    species: str = "human",
) -> Compressed:
    """Fit the Gaussian sum to every beat of every working lead (Clifford and McSharry).

    Parameters
    ----------
    record : Record, array or path
        The ECG.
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
    Compressed
        18 numbers per beat and lead.
    """
    record, animal = as_record(record, fs, leads, units), species_named(species)
    chain = chain_of(slowed(record, animal))
    if not len(chain.fiducials):
        raise InputError("No heartbeat was found, so there is nothing to compress.")
    beats = np.nan_to_num(lead_beats(chain))
    fits = [fit_gaussians(beats[..., i], chain.types).parameters for i in range(len(chain.leads))]
    if np.abs(fits).max() > np.finfo(np.float16).max:
        raise InputError("The signal is too large to be millivolts. State its units.")
    # Widths, positions and times are stored in real time, so a file needs no species.
    parameters = (np.array(fits) / (1, animal.slowing, animal.slowing)).astype(np.float16)
    times = chain.fiducials / (chain_fs := CHAIN_FS * animal.slowing)
    missed = chain.signal - _render(parameters, times, chain_fs, len(chain.signal))
    error = 100 * float(np.sqrt(np.nansum(missed**2) / np.nansum(chain.signal**2)))
    return Compressed(parameters, times, chain.leads, record.fs, record.n_samples, error)


def cluster_beats(parameters: Array, distance: float = 0.45) -> Array:
    """Sort beats into types by their Gaussian sums.

    Different parameters can draw the same beat, as when Q and R trade places. So the distance
    between two sets is that between the curves they draw, relative to the curves' size.

    Parameters
    ----------
    parameters : array
        ``(beats, 6, 3)``, from `fit_gaussian_sum`.
    distance : float
        Beats within this of a type's centre belong to it.

    Returns
    -------
    array
        A type for each beat; type 0 is the most frequent.
    """
    time = BEAT_TIME[(BEAT_TIME > -0.12) & (BEAT_TIME < 0.36)][::4]
    curves = gaussian_curves(np.asarray(parameters), time).sum(axis=1)
    curves -= curves.mean(axis=1, keepdims=True)
    return type_beats(curves, alike=1 - distance**2)
