"""The names of the measurements and features, and the reasons for which one is withheld."""

from enum import StrEnum

import numpy as np

from ecgnn.basics.leads import STANDARD

MEASUREMENTS = (
    "p_mv", "p_ms", "p_positive_mv", "p_positive_ms", "p_negative_mv", "p_negative_ms",
    "q_mv", "q_ms", "r_mv", "r_ms", "s_mv", "s_ms",
    "r_prime_mv", "r_prime_ms", "s_prime_mv", "s_prime_ms",
    "qrs_area_mv_ms", "qrs_peak_to_peak_mv", "r_peak_time_ms",
    "st_j_mv", "st_60_mv", "st_80_mv", "st_slope_mv_per_s",
    "t_mv", "t_ms", "t_positive_mv", "t_positive_ms", "t_negative_mv", "t_negative_ms",
    "qt_tangent_ms",
)  # fmt: skip
FROM_SUMMARY = (
    "beats", "dominant_beats", "heart_rate_bpm", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms",
    "qtc_ms", "qtc_bazett_ms", "qtc_framingham_ms", "qtc_hodges_ms", "qrs_axis_deg",
    "p_duration_uncertainty_ms", "pr_uncertainty_ms", "qrs_uncertainty_ms", "qt_uncertainty_ms",
    "qtc_uncertainty_ms", "qt_rr_slope", "qtc_individual_ms", "readable_share", "af_burden",
    "normal_beats", "supraventricular_beats", "ventricular_beats", "unclassified_beats",
    "af_episodes", "ventricular_runs", "pauses", "blocked_p_waves",
)  # fmt: skip
LATER_FROM_SUMMARY = ("paced_beats", "fastest_run_bpm", "ventricular_fibrillation_s", "qt_rr_ms")
# New names go last, so that a script which counts columns keeps working.
FEATURES = (
    *FROM_SUMMARY, "qrs_amplitude_axis_deg", "p_axis_deg", "t_axis_deg",
    "j_tpeak_ms", "j_tpeak_c_ms", "tpeak_tend_ms", "tpeak_tend_c_ms",
    "qt_tangent_ms", "qtc_tangent_ms",
    "spatial_qrs_t_angle_deg", "spatial_peak_qrs_t_angle_deg", "ventricular_gradient_mv_ms",
    "ventricular_gradient_x_mv_ms", "ventricular_gradient_y_mv_ms", "ventricular_gradient_z_mv_ms",
    "sokolow_lyon_mv", "cornell_mv", "p_terminal_force_v1_mv_ms",
    "t_mu_ms", "t_sigma1_ms", "t_sigma2_ms", "t_a1_mv", "t_a2_mv",
    "mean_nn_ms", "sdnn_ms", "rmssd_ms",
    *(f"{lead}_{column}" for lead in STANDARD for column in MEASUREMENTS),
    "tpeak_tend_tangent_ms", *LATER_FROM_SUMMARY,
    "pnn50_percent", "lf_ms2", "hf_ms2", "lf_hf_ratio", "st_shifts",
)  # fmt: skip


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
