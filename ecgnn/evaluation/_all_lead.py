"""All-lead points and intervals from labels, or from a method that marks only single leads."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, POINTS, QRS, P, T, Waves
from ecgnn.evaluation.matching import MIN_LEADS, quartile_reference, record_intervals
from ecgnn.result import Result

# Marks farther than this from a QRS onset belong to another beat.
_LONGEST_PR_S, _LONGEST_QRS_S, _LONGEST_QT_S = 0.5, 0.35, 0.9


def _first_between(marks: Array, starts: Array, stops: Array) -> Array:
    """The first of the sorted marks after each start, or NaN if it is not before the stop."""
    first = np.append(marks, np.nan)[np.searchsorted(marks, starts, side="right")]
    return np.where(first < stops, first, np.nan)


def _sorted_marks(waves: Waves) -> list[Array]:
    p, qrs, t = (waves[waves.wave == wave] for wave in (P, QRS, T))
    columns = p.onset, p.offset, qrs.onset, qrs.offset, t.offset
    return [np.sort(column[~np.isnan(column)]) for column in columns]


def one_set_points(waves: Waves, fs: float) -> Array:
    """``(beats, 5)``: one lead's marks, or those for all leads, each with its QRS onset."""
    p_onsets, p_offsets, onsets, qrs_offsets, t_offsets = _sorted_marks(waves)
    previous, following = np.append(-np.inf, onsets)[:-1], np.append(onsets, np.inf)[1:]
    # The last P onset before a QRS is the first one after it when time runs backwards.
    earliest = np.maximum(previous, onsets - _LONGEST_PR_S * fs)
    p_onset = -_first_between(-p_onsets[::-1], -onsets, -earliest)
    return np.column_stack(
        [
            p_onset,
            _first_between(p_offsets, p_onset, onsets + _LONGEST_QRS_S * fs),
            onsets,
            _first_between(qrs_offsets, onsets, np.fmin(following, onsets + _LONGEST_QRS_S * fs)),
            _first_between(t_offsets, onsets, np.fmin(following, onsets + _LONGEST_QT_S * fs)),
        ]
    )


def _one_set(labels: Waves) -> Waves | None:
    """A user's rows for all leads, or those of the only labelled lead."""
    shared = labels.lead == ALL_LEADS
    return labels[shared] if shared.any() else labels if len(set(labels.lead)) == 1 else None


def has_one_set(labels: Waves) -> bool:
    """Whether a user's labels are all-lead marks as they stand, and need no quartiles."""
    return _one_set(labels) is not None


def own_points(labels: Waves, fs: float) -> Array:
    """From a user's `_one_set`, or else the quartiles of however many leads are labelled."""
    if (one_set := _one_set(labels)) is not None:
        return one_set_points(one_set, fs)
    return quartile_reference(labels, fs, min(MIN_LEADS, (len(set(labels.lead)) + 1) // 2))


@dataclass
class AllLead:
    """The positions of each of the five points, in the order of `POINTS`, and the intervals."""

    marks: list[Array]
    intervals: dict[str, float]

    @classmethod
    def of_result(cls, result: Result) -> Self:
        """``Result.beats`` and the summary's numbers."""
        numbers = {k: v for k, v in result.summary.items() if isinstance(v, int | float)}
        return cls([result._beats[name] for name in POINTS], numbers)

    @classmethod
    def of_quartiles(cls, waves: Waves, fs: float, least_leads: int = MIN_LEADS) -> Self:
        """The first quartile of the leads' onsets and the third quartile of their offsets."""
        points = quartile_reference(waves, fs, least_leads)
        return cls(list(points.T), record_intervals(points, fs))

    @classmethod
    def of_one_set(cls, waves: Waves, fs: float, least_share: float = 0.5) -> Self:
        """One lead's marks as they are. An interval needs `least_share` of the beats."""
        points = one_set_points(waves, fs)
        return cls(_sorted_marks(waves), record_intervals(points, fs, least_share * len(points)))

    @classmethod
    def of_own_labels(cls, labels: Waves, fs: float) -> Self:
        """As `own_points` takes them."""
        if (one_set := _one_set(labels)) is not None:
            return cls.of_one_set(one_set, fs, least_share=0)
        points = own_points(labels, fs)
        return cls(list(points.T), record_intervals(points, fs, least_beats=1))
