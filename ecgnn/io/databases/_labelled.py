"""A recording together with its reference labels."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import Waves
from ecgnn.record import Record

if TYPE_CHECKING:
    from pandas import DataFrame

Coverage = Literal["complete", "partial", "beats", "none"]
Rhythms = tuple[tuple[int, int, str], ...]
TACHYCARDIA = "ventricular_tachycardia"
FIBRILLATION = ("ventricular_flutter", "ventricular_fibrillation")


@dataclass
class LabelledRecord:
    """A recording with its reference labels. Positions are sample indexes.

    Parameters
    ----------
    record : Record
        The recording, in millivolts.
    _waves : Waves
        The marks, which `waves` gives as a table.
    coverage : str
        What an unlabelled stretch means. ``complete``: every wave between a lead's first and
        last label is marked. ``partial``: any wave may be unmarked. ``beats``: every QRS has a
        position and nothing else is marked. ``none``: no wave labels.
    symbols : array of str
        The WFDB symbol of each row of `waves`, where the labels come from annotation files.
    diagnoses : tuple of str
        The database's own codes for the recording.
    artefacts : array
        ``(spans, 2)``: start and stop of each stretch in which no beat can be marked.
    rhythms : tuple
        ``(start, stop, name)`` of each stretch of known rhythm: ``sinus``, ``af`` (atrial
        fibrillation or flutter), ``paced``, ``ventricular_tachycardia``, ``ventricular_flutter``,
        ``ventricular_fibrillation``, ``ventricular_ectopy`` (high-grade, or an escape rhythm),
        ``asystole``, ``noisy`` or ``other``.
    p_peaks : array
        P peaks that experts marked apart from `waves`. Not every P wave is marked.
    measurements : dict
        Reference values for the whole recording, under the keys of ``Result.summary``.
    """

    record: Record
    _waves: Waves
    coverage: Coverage
    symbols: Array = field(default_factory=lambda: np.array([], dtype="U1"))
    diagnoses: tuple[str, ...] = ()
    artefacts: Array = field(default_factory=lambda: np.empty((0, 2), np.int64))
    rhythms: Rhythms = ()
    p_peaks: Array = field(default_factory=lambda: np.empty(0, np.int64))
    measurements: dict[str, float] = field(default_factory=dict)

    @property
    def waves(self) -> "DataFrame":
        """The labels, in the shape of ``Result.waves``."""
        from ecgnn.basics.frames import waves_frame

        return waves_frame(self._waves, self.record.leads)

    def _spans(self, *rhythms: str) -> Array:
        """``(spans, 2)``: the start and stop of each stretch in one of these rhythms."""
        spans = [(start, stop) for start, stop, name in self.rhythms if name in rhythms]
        return np.array(spans, np.int64).reshape(-1, 2)

    @property
    def rhythm(self) -> str | None:
        """The rhythm that fills most of the recording, or None if the database gives none."""
        samples: dict[str, int] = {}
        for start, stop, name in self.rhythms:
            samples[name] = samples.get(name, 0) + stop - start
        return max(samples, key=samples.__getitem__, default=None)
