"""Why a feature is withheld. docs/measurements.md explains each reason."""

from enum import StrEnum

import numpy as np


class Reason(StrEnum):
    """What stands in the place of a number that the recording does not allow."""

    TOO_FEW_SINUS_BEATS = "too_few_sinus_beats"
    FLAT_T_WAVE = "flat_t_wave"
    NO_T_PEAK = "no_t_peak"
    TWO_T_PEAKS = "two_t_peaks"
    TWO_QRS_PEAKS = "two_qrs_peaks"
    UNCLEAR_T_END = "unclear_t_end"
    UNSTEADY_FIT = "unsteady_fit"


Answer = float | Reason


def number(answer: Answer) -> float:
    """NaN for what is withheld."""
    return np.nan if isinstance(answer, Reason) else answer


def scaled(answer: Answer, factor: float) -> Answer:
    """A multiple of what is withheld is withheld for the same reason."""
    return answer if isinstance(answer, Reason) else answer * factor
