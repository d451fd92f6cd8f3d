"""Which warnings a recording gets, and the facts behind them. `pipeline.wording` words them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.leads import RANGE_MV
from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.core import limits
from ecgnn.core.arrays import count, either, larger, surely
from ecgnn.core.intervals import NO_DOUBT, PR, REASONS, Typical
from ecgnn.core.rhythm import af_share
from ecgnn.core.spans import merged, total, widened, without
from ecgnn.core.stats import mean, median, medians
from ecgnn.core.tables import Columns, Found, Quality, Source, Thresholds

# In the order of a summary's warnings, and of the intervals model's. New ones go last.
CODES = (
    VF, "ventricular_run", "long_pause", "paced", "flat_lead", "clipped_lead", "noisy_lead",
    "mains_hum", "gaps", "low_snr", "unreadable", "no_beats", "few_beats", "check_rate",
    "no_p_waves", "p_not_measurable", "variable_pr", "partial_af", "low_confidence",
    "normalised_leads", "check_units", "inherited_uncertainty", "second_shape", "blocked_p",
    "limited_network", "no_prediction",
)  # fmt: skip


class Assessment(NamedTuple):
    """The state of a recording. A share is of its time."""

    flags: dict[str, Any]  # whether each of `CODES` is raised; a missing one is not
    units: dict[str, Any]  # from `unit_flags`
    readable_share: Any
    af_burden: Any
    vf_s: Any
    longest_pause_s: Any
    unreadable_s: Any  # of signal that is there, and so without the gaps
    unreadable_share: Any  # likewise
    least_snr_db: Any
    noisy_share: Any  # under that SNR
    lead_faults: dict[str, Array]  # for each fault that there may be, each lead's share
    implausible: dict[str, Any]  # whether each measurement is


def tallest_mv(quality: Quality) -> Any:
    """The usual range of the tallest lead. A channel that shows no ECG, such as a counter, says
    nothing about the others' units."""
    failed: Any = quality.failed
    is_ecg = ~failed | failed.all(axis=1)[:, None]
    return median(((quality.high - quality.low) * is_ecg).max(axis=1))


def unit_flags(quality: Quality, calibrated: bool) -> dict[str, Any]:
    """Why the signal is not in millivolts, or cannot be although it is said to be."""
    if not calibrated:
        return {"uncalibrated": True}
    tallest, ranges, near = (
        tallest_mv(quality),
        quality.high - quality.low,
        limits.NORMALISED_WITHIN_MV,
    )
    normalised = either(
        abs(tallest - 1) < near,
        lambda: (ranges.shape[1] > 2) & (np.abs(ranges - 1).max() < near),
        lambda: np.False_,
    )
    outside = (tallest < RANGE_MV[0]) | (tallest > RANGE_MV[1])
    return {"normalised_leads": normalised, "check_units": (tallest > 0) & outside}


def _lead_faults(quality: Quality, chunk_shares: Array, has_beats: Any) -> dict[str, Array]:
    flat = quality.high == quality.low
    any_fault = flat | quality.clipped | quality.failed | quality.humming | (quality.missing > 0)
    if surely(count(any_fault) == 0):
        return {}
    # A gap has its own warning, unless it is all that the lead holds.
    present = (quality.missing <= limits.MOST_SHARE) | flat.all(axis=0)
    faults = {
        "flat_lead": flat & present,
        "clipped_lead": quality.clipped,
        "noisy_lead": quality.failed & ~flat & present & has_beats,
        "mains_hum": quality.humming & ~quality.failed,
        "gaps": quality.missing,
    }
    return {code: (chunk_shares[None] @ chunks)[0] for code, chunks in faults.items()}


def _unreadable_seconds(found: Found, fs: float) -> Any:
    """Of signal that is there but cannot be measured."""
    if surely(found.gaps.shape[0] == 0):
        return total(found.unreadable) / fs
    near_gaps = merged(widened(found.gaps, limits.GAP_EDGE_S * fs))
    return total(without(found.unreadable, near_gaps)) / fs


def _implausible(values: Mapping[str, Any], beats: Any, beating_s: Any) -> dict[str, Any]:
    """Measurements that no heart gives, which a wrong sampling rate explains best."""
    odd = {
        name: (values[name] < low) | (values[name] > high)
        for name, (low, high) in limits.PLAUSIBLE.items()
    }
    # At a rate that is far too low, most beats are missed and those that are found look normal.
    fewest = limits.PLAUSIBLE["heart_rate_bpm"][0] * beating_s / 60 - 1
    return odd | {"beats": (beats > 0) & (beats < fewest)}


def _pr_flags(
    found: Found, columns: Columns, typical: Typical, af_burden: Any, snr_db: Array
) -> dict[str, Any]:
    def p_may_be_hidden() -> Any:
        """NaN is no evidence either way."""
        dominant, beats = columns["dominant"], found.beats
        af = mean(np.fmax(1.0 * columns["in_af"], beats.af_belief)[dominant])
        glimpsed = median(beats.p_belief[dominant]) >= limits.P_GLIMPSED_BELIEF
        noisy = median(snr_db) < limits.P_VISIBLE_SNR_DB
        return ~(af >= limits.AF_PROBABILITY) & (glimpsed | noisy)

    reason = typical.reasons[PR]
    no_p, variable = reason == REASONS.index("no_p_waves"), reason == REASONS.index("variable_pr")
    hidden = either(no_p, p_may_be_hidden, lambda: np.False_)
    return {
        "no_p_waves": no_p & ~hidden,
        "p_not_measurable": hidden,
        "variable_pr": variable,
        "partial_af": (af_burden > 0) & ~no_p & ~variable,
    }


def assess(
    found: Found,
    columns: Columns,
    typical: Typical,
    episodes: Mapping[str, Array],
    predictions: Array | None,
    source: Source,
    thresholds: Thresholds,
) -> Assessment:
    """Judge a recording whose beats have been measured."""
    quality, fs, pauses = found.quality, source.fs, episodes["pause"]
    beats, dominant_beats = columns["r_peak"].shape[0], count(columns["dominant"])
    readable_share, vf_s = 1 - total(found.unreadable) / source.samples, total(episodes[VF]) / fs
    rhythm_s = readable_share * source.samples / fs - vf_s
    af_burden = af_share(total(episodes["af"]) / fs, rhythm_s, beats)
    longest_pause_s = 0 if surely(pauses.shape[0] == 0) else np.diff(pauses).max(initial=0) / fs
    implausible = _implausible(typical.values, beats, rhythm_s - total(pauses) / fs)

    seconds, unreadable_s = quality.seconds.sum(), _unreadable_seconds(found, fs)
    chunk_shares, unreadable_share = quality.seconds / seconds, unreadable_s / seconds
    snr_db = medians(np.where(quality.failed, np.nan, quality.snr_db))  # of each chunk
    # Ordinary handheld recordings are as noisy as a resting ECG that went wrong.
    for_one_lead = thresholds.get("low_snr_db", limits.LOW_SNR_DB)
    least_snr_db = either(
        quality.low.shape[1] == 1, lambda: 1.0 * for_one_lead, lambda: limits.LOW_SNR_DB
    )
    noisy_share = chunk_shares @ (1.0 * (snr_db < least_snr_db))
    faults = _lead_faults(quality, chunk_shares, beats > 0)
    units = unit_flags(quality, source.calibrated)

    little_vt = 2 * count(columns["in_vt"]) <= beats
    many = larger(limits.SECOND_SHAPE_SHARE * beats, limits.FEW_BEATS)
    flags = {
        **{kind: episodes[kind].shape[0] > 0 for kind in (VF, "ventricular_run", "blocked_p")},
        "long_pause": longest_pause_s >= limits.LONG_PAUSE_S,
        "paced": count(columns["paced"]) > 0,
        **{
            code: (shares > 0 if code == "gaps" else shares >= limits.NOTABLE_SHARE).any()
            for code, shares in faults.items()
        },
        "low_snr": noisy_share >= limits.NOTABLE_SHARE,
        "unreadable": (unreadable_s >= limits.LONG_UNREADABLE_S)
        | (unreadable_share >= limits.MOST_SHARE)
        | ((unreadable_s >= limits.UNREADABLE_S) & (unreadable_share >= limits.UNREADABLE_SHARE)),
        "no_beats": (beats == 0) & (episodes[VF].shape[0] == 0),
        "few_beats": (beats > 0) & (dominant_beats < limits.FEW_BEATS),
        "check_rate": (sum(1 * odd for odd in implausible.values()) > 0) & little_vt,
        **_pr_flags(found, columns, typical, af_burden, snr_db),
        "low_confidence": typical.doubt != NO_DOUBT,
        **{code: (beats > 0) & flag for code, flag in units.items()},
        "inherited_uncertainty": np.bool(thresholds.get("inherited", False)),
        "limited_network": np.bool(bool(thresholds.get("lacks"))),
        "no_prediction": np.False_ if predictions is None else np.isnan(predictions).any(),
        "second_shape": (dominant_beats > 0) & (count(columns["second_shape"]) >= many),
    }
    return Assessment(
        flags, units, readable_share, af_burden, vf_s, longest_pause_s, unreadable_s,
        unreadable_share, least_snr_db, noisy_share, faults, implausible,
    )  # fmt: skip
