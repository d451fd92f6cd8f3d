"""What every method returns. Its later parts come from `ecgnn.measure`, loaded on first use."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnn._version import __version__
from ecgnn.basics.clock import Clock, Start, stated_start
from ecgnn.basics.frames import DECIMALS, indexes, measures, table_of, waves_frame
from ecgnn.basics.species import (
    HUMAN,
    Species,
    at_rate,
    in_real_time,
    slowed,
    species_named,
    sped_up,
)
from ecgnn.basics.summary_text import Notice, predicted_columns, read_notices, summary_rows
from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_WAVES, POINTS, Waves
from ecgnn.errors import InputError
from ecgnn.measure.amplitudes import despiked, wave_amplitudes
from ecgnn.measure.windows import even_edges, window_columns
from ecgnn.record import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from ecgnn.labels.table import Labels
    from ecgnn.measure.median_beat import MedianBeat

__all__ = ["Result"]

_POSITIONS = ("r_peak", *POINTS)
_PROVENANCE = ("version", "method", "variant", "model", "model_version", "model_hash")
_NOT_MILLIVOLTS = ("uncalibrated", "normalised_leads", "check_units")
_WINDOW_SECONDS = 300.0
_NO_EPISODES = {"kind": np.empty(0, str), **dict.fromkeys(("start", "end"), np.empty(0, np.int64))}


def _episode_table(given: Mapping[str, Any]) -> dict[str, Array]:
    """Only a result with an ST shift has the last two columns."""
    edges = {edge: np.rint(given[edge]).astype(np.int64) for edge in ("start", "end")}
    kinds = {"kind": str, "lead": str, "depth_mv": float}
    others: dict[str, Array] = {
        name: np.asarray(given[name], kind) for name, kind in kinds.items() if name in given
    }
    return {"kind": others["kind"], **edges, **others}


class Result:
    """The waves, beats and summary of one recording. `ecgnn.delineate` makes it.

    Positions are sample indexes into the caller's signal. What is absent is ``pd.NA`` in the
    tables and ``None`` in the dictionaries. The tables, the median beat and the features are
    built on first use, so do not change a `Record`'s signal before you have asked for them.

    Parameters
    ----------
    summary : dict
        The record's intervals, from its dominant beats, and its ``warnings``.
    fs : float
        The recording's sampling rate in Hz.
    leads : sequence of str
        Its lead names.
    n_samples : int
        Its length.
    method : str
        The method that found the waves.
    name : str
        The recording's name.
    provenance : dict, optional
        What made the result: the package's ``version``, the ``method`` and its ``variant``, and
        the ``model`` with its ``model_version`` and ``model_hash``.

    Notes
    -----
    Each parameter is also an attribute.
    """

    def __init__(
        self,
        *,
        _waves: Waves | None,
        _beats: dict[str, Array],
        _st: Array,
        summary: dict[str, Any],
        fs: float,
        leads: Sequence[str],
        n_samples: int,
        method: str,
        name: str = "",
        _record: Record | None = None,
        provenance: Mapping[str, Any] | None = None,
        _episodes: Mapping[str, Any] | None = None,
        _thresholds: Mapping[str, Any] | None = None,
        _labels: Labels | None = None,
        _embedding: Array | None = None,
    ) -> None:
        self._has_waves = _waves is not None
        self._waves = NO_WAVES if _waves is None else _waves
        self._beats, self._st, self._record = _beats, _st, _record
        self._labels = _labels  # a reader's, which a report of this result carries on
        self._embedding = _embedding  # if the delineator was asked for it, or has a head
        self._thresholds = _thresholds or {}  # of the model, which the windows are judged by
        self.summary, self.method, self.name = summary, method, name
        self.fs, self.leads, self.n_samples = fs, list(leads), n_samples
        made_by = {"version": __version__, "method": method, **(provenance or {})}
        self.provenance: dict[str, Any] = dict.fromkeys(_PROVENANCE) | made_by
        self._episodes = _episode_table(_episodes) if _episodes else _NO_EPISODES

    @property
    def start(self) -> Start | None:
        """When the recording began: a `time`, a `datetime` if dates were asked for, or None."""
        return stated_start(f"{self.summary.get('start_date')} {self.summary.get('start_time')}")

    @cached_property
    def _clock(self) -> Clock:
        return Clock(self.start)

    @property
    def warnings(self) -> list[Notice]:
        """The summary's warnings as named tuples, each with its ``code`` and its ``sentence``."""
        return read_notices(self.summary.get("warnings", ()))

    def _warns(self, *codes: str) -> bool:
        """Whether the summary has a warning with one of these codes."""
        return any(warning.code in codes for warning in self.warnings)

    def _spans(self, *kinds: str) -> Array:
        """``(episodes, 2)``: the start and end of each episode of these kinds."""
        spans = np.column_stack([self._episodes["start"], self._episodes["end"]])
        return spans[np.isin(self._episodes["kind"], kinds)]

    @property
    def _in_millivolts(self) -> bool:
        calibrated = self._record is None or self._record.calibrated
        return calibrated and not self._warns(*_NOT_MILLIVOLTS)

    @property
    def _species(self) -> Species:
        return species_named(self.summary.get("species"))

    @cached_property
    def _slowed(self) -> Result | None:
        """An animal's result on slowed time, from which its further parts are made."""
        if self._species == HUMAN:
            return None
        speed, record = 1 / self._species.slowing, self._record
        return Result(
            _waves=self._waves if self._has_waves else None, _beats=sped_up(self._beats, speed),
            _st=self._st, _episodes=self._episodes, _thresholds=self._thresholds,
            _record=record and slowed(record, self._species), method=self.method, name=self.name,
            summary=sped_up(self.summary, speed) | {"species": HUMAN.name}, fs=self.fs * speed,
            leads=self.leads, n_samples=self.n_samples,
        )  # fmt: skip

    def _need_record(self) -> Record:
        """The signal to read amplitudes from."""
        if self._record is None:
            raise InputError(
                "This result was stored without its median beat, measurements and features, and "
                "it holds no signal to compute them from. Delineate the recording again. To keep "
                'them, add "features" to the formats that you write (--format json,features).'
            )
        paced = self.summary.get("paced_beats")
        return despiked(self._record) if paced else self._record

    def _need_waves(self) -> None:
        if not self._has_waves:
            raise InputError(
                "This result was made with waves=False, so it has no waves for each lead. Use "
                "result.beats for the all-lead boundaries, or delineate again with waves=True."
            )

    @cached_property
    def _amplitudes(self) -> Array:
        """Each wave's amplitude in mV."""
        if self._record is None or not self._in_millivolts:
            return np.full(len(self._waves), np.nan, np.float32)
        record = (self._slowed or self)._need_record()
        return wave_amplitudes(record, self._waves, self._beats["qrs_onset"])

    @property
    def _wave_columns(self) -> dict[str, Array]:
        """As files hold them. Only a result that was measured from labels has ``corrected``."""
        columns = vars(self._waves) | {"amplitude_mv": self._amplitudes}
        by_person = columns.pop("by_person")
        return columns | ({"corrected": by_person} if "p_corrected" in self._beats else {})

    @cached_property
    def waves(self) -> DataFrame:
        """One row per wave and lead.

        The columns are lead, beat, wave, onset, peak, offset, confidence and amplitude_mv: the
        value at the peak, from the level at the beat's QRS onset. With labels, ``corrected`` says
        that a person placed the wave. A result made with ``waves=False`` raises `InputError`.
        """
        self._need_waves()
        return waves_frame(self._waves, self.leads, self._wave_columns)

    @cached_property
    def beats(self) -> DataFrame:
        """One row per beat: its all-lead boundaries and intervals."""
        import pandas as pd

        columns = {
            name: indexes(values) if name in _POSITIONS else measures(values)
            for name, values in self._beats.items()
        }
        return pd.DataFrame({"beat": np.arange(len(self._st)), **columns}, copy=False)

    @cached_property
    def st_levels(self) -> DataFrame:
        """The ST level in mV, 60 ms after the QRS offset: one row per beat, one column per lead."""
        import pandas as pd

        levels = {lead: measures(self._st[:, i]) for i, lead in enumerate(self.leads)}
        return pd.DataFrame(levels).rename_axis("beat")

    @property
    def _episode_columns(self) -> dict[str, Array]:
        return self._episodes | self._clock.columns(self._episodes["start"] / self.fs)

    @cached_property
    def episodes(self) -> DataFrame:
        """One row per stretch of note: its kind, such as ``af``, and its start and end.

        With an ``st_shift`` it also has ``lead`` and ``depth_mv``. If the recording's start is
        known, ``day`` and ``time`` say when each began.
        """
        return table_of(self._episode_columns)

    @cached_property
    def median_beat(self) -> MedianBeat | None:
        """The aligned median of the dominant beats, or None if there is no such beat.

        It is a `Record` of 1.2 s at the recording's rate, with its all-lead ``marks``.
        """
        if self._slowed:
            return self._slowed.median_beat and at_rate(self._slowed.median_beat, self.fs)
        from ecgnn.measure.median_beat import median_beat

        return median_beat(self, self._need_record())

    @cached_property
    def _measurements(self) -> dict[str, Array]:
        if self._slowed:
            return in_real_time(self._slowed._measurements, self._species)
        from ecgnn.measure.measurements import measure_leads

        return measure_leads(self.median_beat, len(self.leads))

    @cached_property
    def measurements(self) -> DataFrame:
        """One row per lead: the median beat's amplitudes, durations and ST levels.

        Amplitudes count from the level at the QRS onset, so Q and S are negative. A wave that the
        lead does not have is 0, and one that could not be measured is missing.
        """
        import pandas as pd

        columns = {name: measures(values) for name, values in self._measurements.items()}
        return pd.DataFrame(columns, index=pd.Index(self.leads, name="lead"))

    @cached_property
    def _features_and_reasons(self) -> tuple[dict[str, float | None], dict[str, str]]:
        from ecgnn.measure.features import features

        return features(self)

    @cached_property
    def features(self) -> dict[str, float | None]:
        """One flat row of numbers, whose keys are `ecgnn.analysis.FEATURES` for every recording.

        A model with a head adds ``predicted_<name>`` for each of its outputs.
        """
        if self._slowed:
            features = in_real_time(self._slowed._features_and_reasons[0], self._species)
            features |= {name: self.summary[name] for name in features.keys() & self.summary}
        else:
            features = self._features_and_reasons[0]
        return features | predicted_columns(self.summary.get("predictions", {}))

    @cached_property
    def withheld_features(self) -> dict[str, str]:
        """The reason, such as ``flat_t_wave``, for each feature that the ECG does not allow.

        A feature that is None only for want of its lead, its wave or millivolts has no entry.
        """
        return (self._slowed or self)._features_and_reasons[1]

    def _window_columns(self, seconds: float = _WINDOW_SECONDS) -> dict[str, Array]:
        if not 1 <= seconds < np.inf:
            raise InputError(f"A window must be 1 s or longer, not {seconds}.")
        columns = window_columns(self._slowed or self, even_edges(self, seconds))
        columns = in_real_time(columns, self._species)
        return columns | self._clock.columns(columns["start_s"])

    @cached_property
    def _holter_columns(self) -> list[dict[str, Array]]:
        """Of the minutes, of the hours, and of the whole."""
        from ecgnn.measure.hours import holter_columns

        tables = holter_columns(self._slowed or self, self._species.slowing)
        real = [in_real_time(columns, self._species) for columns in tables]
        return [self._clock.columns(columns["start_s"]) | columns for columns in real]

    @cached_property
    def hours(self) -> DataFrame:
        """A Holter's table: one row per hour of the clock, or since the start if that is not known.

        docs/holter.md lists the columns.
        """
        return table_of(self._holter_columns[1])

    @cached_property
    def whole(self) -> dict[str, Any]:
        """The columns of `hours`, for the whole recording."""
        row = {name: values.item() for name, values in self._holter_columns[2].items()}
        known = {name: value for name, value in row.items() if value == value}  # not NaN
        known |= {name: round(x, DECIMALS) for name, x in known.items() if isinstance(x, float)}
        return dict.fromkeys(row) | known

    @property
    def _nn_columns(self) -> dict[str, Array]:
        from ecgnn.measure.variability import sinus_intervals

        nn_ms = sinus_intervals(self._slowed or self) / self._species.slowing
        beat = np.flatnonzero(~np.isnan(nn_ms))
        return {"beat": beat, "time_s": self._beats["r_peak"][beat] / self.fs, "nn_ms": nn_ms[beat]}

    @cached_property
    def nn_intervals(self) -> DataFrame:
        """The intervals between two sinus beats, for other tools of heart-rate variability.

        Each has ``nn_ms``, and the ``beat`` and the ``time_s`` at its end. Two follow each other
        directly only if their beats do.
        """
        return table_of(self._nn_columns)

    def windows(self, seconds: float = _WINDOW_SECONDS) -> DataFrame:
        """Follow the rate, intervals and rhythm through a long recording.

        Parameters
        ----------
        seconds : float
            The length of each window.

        Returns
        -------
        DataFrame
            One row per window; docs/results.md lists the columns.
        """
        return table_of(self._window_columns(seconds))

    def to_neurokit(self, lead: str | None = None) -> dict[str, list[float]]:
        """Give the marks as the dictionary that NeuroKit2's functions take.

        Parameters
        ----------
        lead : str, optional
            The lead whose marks are wanted. The default is the all-lead points.

        Returns
        -------
        dict
            ``ECG_R_Peaks``, ``ECG_P_Onsets`` and so on: one entry per beat, NaN if absent.
            ``ECG_Q_Peaks`` and ``ECG_S_Peaks`` are read off the signal, so they are NaN in a
            result that was loaded from a file. With no `lead`, they are those of lead II, or of
            another if II lacks one of the two waves.
        """
        from ecgnn.measure.neurokit import neurokit_points

        return neurokit_points(self._slowed or self, lead)

    def plot(
        self,
        record: Record | None = None,
        *,
        start: float = 0.0,
        seconds: float = 10.0,
        leads: Sequence[str] | None = None,
    ) -> Figure:
        """Draw the signal on ECG paper with the waves shaded.

        Parameters
        ----------
        record : Record, optional
            The recording. A result that was loaded from a file holds no signal, so it needs this.
        start : float
            Where to begin, in seconds.
        seconds : float
            How much to draw.
        leads : sequence of str, optional
            The leads to draw. The default is all.

        Returns
        -------
        matplotlib.figure.Figure
            The drawing.
        """
        from ecgnn.measure.paper import plot_result

        return plot_result(self, record, start=start, seconds=seconds, leads=leads)

    def __repr__(self) -> str:
        shown = ("beats", "heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms")
        return f"Result({', '.join(f'{key}={self.summary[key]}' for key in shown)})"

    def _repr_html_(self) -> str:
        """The summary as a table, which notebooks show."""
        title = (
            f"{self.name or 'ECG'}: {len(self.leads)} lead{'s' * (len(self.leads) != 1)}, "
            f"{self.n_samples / self.fs:g} s at {self.fs:g} Hz, {self.method} method"
        )
        rows = summary_rows(self.summary) + [("Warning", text) for text in self.summary["warnings"]]
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        body = "".join(
            f"<tr>{cell('th', html.escape(label))}{cell('td', html.escape(value))}</tr>"
            for label, value in rows
        )
        return f"<table>{cell('caption', html.escape(title))}{body}</table>"
