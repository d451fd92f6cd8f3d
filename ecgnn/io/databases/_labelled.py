"""A recording together with its reference labels."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import QRS, Waves
from ecgnn.errors import InputError
from ecgnn.io.databases._annotations import WAVE_OF
from ecgnn.labels.table import Verdict
from ecgnn.labels.waves_csv import parse_waves, read_waves_csv
from ecgnn.record import Record

if TYPE_CHECKING:
    from pandas import DataFrame

Coverage = Literal["complete", "partial", "beats", "none"]
Rhythms = tuple[tuple[int, int, str], ...]
TACHYCARDIA = "ventricular_tachycardia"
FIBRILLATION = ("ventricular_flutter", "ventricular_fibrillation")


def _marks_in(table: Any, record: Record) -> Waves:
    if isinstance(table, str | PathLike):
        return read_waves_csv(Path(table), record)
    import pandas as pd

    cells = pd.DataFrame(table).astype("string").fillna("").rename(columns=str.lower)
    rows: Any = list(enumerate(cells.to_dict("records"), 1))
    return parse_waves(Path("the table of waves"), rows, record)[0]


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
    _classes, _verdicts
        The classes of single beats, and a reader's verdicts on episodes.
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
    # What is known of only some beats and spans: a WFDB symbol by sample, and a reader's verdicts.
    _classes: dict[int, str] = field(default_factory=dict)
    _verdicts: tuple[Verdict, ...] = ()

    @classmethod
    def from_table(cls, record: Record, waves: Any, coverage: Coverage, **labels: Any) -> Self:
        """A recording with the marks in a table.

        Parameters
        ----------
        record : Record
            The recording.
        waves : DataFrame, dict of columns, path or None
            A row for each wave, with the columns ``wave`` (P, QRS or T) and any of ``onset``,
            ``peak`` and ``offset``. Without a ``lead``, a row stands for all leads. A beat is a
            QRS with a ``peak``. A path is that of a CSV file.
        coverage : str
            ``complete``, ``partial``, ``beats``, or ``none`` if there is no table.
        **labels
            Other arguments of the class, such as `rhythms` or `measurements`.

        Returns
        -------
        LabelledRecord
            What the `load` of a `Database` returns.
        """
        if coverage not in get_args(Coverage):
            raise InputError(f"coverage must be one of {', '.join(get_args(Coverage))}.")
        marks = _marks_in(waves, record)
        if (coverage == "none") != (len(marks) == 0):
            raise InputError(f"The coverage {coverage!r} does not fit {len(marks)} marked waves.")
        are_beats = (marks.wave == QRS).all() and not np.isnan(marks.peak).any()
        if coverage == "beats" and not (are_beats and len(set(marks.lead)) == 1):
            raise InputError("For 'beats', each row must be a QRS with a peak, all in one lead.")
        if len(marks) and (marks.start.min() < 0 or marks.end.max() > record.n_samples):
            raise InputError(f"A label lies outside the recording's {record.n_samples} samples.")
        item, order = cls(record, marks, coverage, **labels), np.lexsort((marks.start, marks.lead))
        if len(item.symbols):
            if [WAVE_OF.get(symbol) for symbol in item.symbols] != marks.wave.tolist():
                raise InputError("`symbols` needs each row's WFDB symbol, such as N, V, p or t.")
            item.symbols = np.array(item.symbols)[order]
        item._waves, item.p_peaks = marks[order], np.asarray(item.p_peaks)
        item.artefacts = np.reshape(item.artefacts, (-1, 2))
        return item

    @property
    def waves(self) -> "DataFrame":
        """The labels, in the shape of ``Result.waves``."""
        from ecgnn.basics.frames import waves_frame

        return waves_frame(self._waves, self.record.leads)

    def _spans(self, *rhythms: str) -> Array:
        """``(spans, 2)``: the start and stop of each stretch in one of these rhythms."""
        spans = [(start, stop) for start, stop, name in self.rhythms if name in rhythms]
        return np.array(spans, np.int64).reshape(-1, 2)

    def _judged(self, kind: str, verdict: str) -> Array:
        """``(spans, 2)``: the episodes of a kind that a reader has confirmed, or rejected."""
        spans = [x[1:3] for x in self._verdicts if (x.kind, x.verdict) == (kind, verdict)]
        return np.array(spans, np.int64).reshape(-1, 2)

    @property
    def rhythm(self) -> str | None:
        """The rhythm that fills most of the recording, or None if the database gives none."""
        samples: dict[str, int] = {}
        for start, stop, name in self.rhythms:
            samples[name] = samples.get(name, 0) + stop - start
        return max(samples, key=samples.__getitem__, default=None)
