"""Which warnings a recording gets, for Python and the intervals model. `warnings` words them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ecgnn._arrays import either, surely
from ecgnn.basics.leads import RANGE_MV
from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.dsp.snr import LOW_SNR_DB
from ecgnn.dsp.spans import merged, total, without
from ecgnn.dsp.stats import nanquantile
from ecgnn.measure.doubt import NO_DOUBT
from ecgnn.measure.episodes import af_share
from ecgnn.measure.found import Found, Quality
from ecgnn.measure.intervals import PR
from ecgnn.measure.ranks import mean, median
from ecgnn.measure.typical import REASONS, Typical

# In the order of a summary's warnings, and of the intervals model's. New ones go last.
CODES = (
    VF, "ventricular_run", "long_pause", "paced", "flat_lead", "clipped_lead", "noisy_lead",
    "mains_hum", "gaps", "low_snr", "unreadable", "no_beats", "few_beats", "check_rate",
    "no_p_waves", "p_not_measurable", "variable_pr", "partial_af", "low_confidence",
    "normalised_leads", "check_units", "inherited_uncertainty", "second_shape", "blocked_p",
)  # fmt: skip
NOTABLE, MOSTLY = 0.05, 0.5  # shares of the time; a fault of a lead must touch the first
_NORMALISED_WITHIN = 2e-3
_FEW_BEATS = 3
_SECOND_SHAPE_SHARE = 0.2
_LONG_PAUSE_S = 4.0
_PLAUSIBLE = {
    "heart_rate_bpm": (22, 230), "qrs_ms": (50, 240), "qt_ms": (150, 680), "qtc_ms": (300, 660),
}  # fmt: skip

_UNREADABLE_SECONDS, _UNREADABLE_SHARE = 1.0, 0.09  # both must be reached,
_LONG_UNREADABLE_SECONDS = 5.0  # or this, or most of the recording
_GAP_EDGE_SECONDS = 0.5  # what is unreadable this near a gap is put down to the gap

_AF_LIKELY = 0.5
_P_GLIMPSED = 0.2  # the network's median belief in a P wave that it did not mark
_P_VISIBLE_SNR_DB = 8.0


def tallest_mv(quality: Quality) -> Any:
    """The usual range of the tallest lead. A channel that shows no ECG, such as a counter, says
    nothing about the others' units."""
    failed: Any = quality.failed
    ecg = ~failed | failed.all(axis=1)[:, None]
    return median(((quality.high - quality.low) * ecg).max(axis=1))


def unit_flags(quality: Quality) -> dict[str, Any]:
    """Why a signal that is said to be in millivolts cannot be."""
    tallest, ranges = tallest_mv(quality), quality.high - quality.low
    normalised = either(
        abs(tallest - 1) < _NORMALISED_WITHIN,
        lambda: (ranges.shape[1] > 2) & (np.abs(ranges - 1).max() < _NORMALISED_WITHIN),
        lambda: np.False_,
    )
    outside = (tallest < RANGE_MV[0]) | (tallest > RANGE_MV[1])
    return {"normalised_leads": normalised, "check_units": (tallest > 0) & outside}


@dataclass
class Evidence:
    """What is known of a recording of so many `samples`, once its beats are measured."""

    found: Found
    columns: Mapping[str, Array]
    typical: Typical
    episodes: Mapping[str, Array]
    samples: int
    fs: float
    thresholds: Mapping[str, Any]

    def __post_init__(self) -> None:
        quality = self.found.quality
        self.beats, self.values = self.columns["r_peak"].shape[0], self.typical.values()
        self.readable_share = 1 - total(self.found.unreadable) / self.samples
        self.vf_seconds = total(self.episodes[VF]) / self.fs
        self.beating_seconds = self.readable_share * self.samples / self.fs - self.vf_seconds
        af_seconds = total(self.episodes["af"]) / self.fs
        self.af_burden = af_share(af_seconds, self.beating_seconds, self.beats)
        self._chunk_shares = (quality.seconds / quality.seconds.sum())[None]
        self._chunk_snr_db = nanquantile(np.where(quality.failed, np.nan, quality.snr_db), 0.5)
        # Ordinary handheld recordings are as noisy as a resting ECG that went wrong.
        alone = self.thresholds.get("low_snr_db", LOW_SNR_DB)
        self.least_snr_db = LOW_SNR_DB + (quality.low.shape[1] == 1) * (alone - LOW_SNR_DB)
        self.noisy_share = (self._chunk_shares * (self._chunk_snr_db < self.least_snr_db)).sum()

    @cached_property
    def lead_faults(self) -> dict[str, Array]:
        """For each fault that there may be, the share of the time in which each lead has it."""
        quality = self.found.quality
        flat = quality.high == quality.low
        any_fault = (
            flat | quality.clipped | quality.failed | quality.humming | (quality.missing > 0)
        )
        if surely(~any_fault.any()):
            return {}
        # A gap has its own warning, unless it is all that the lead holds.
        present = (quality.missing <= MOSTLY) | flat.all(axis=0)
        faults = {
            "flat_lead": flat & present,
            "clipped_lead": quality.clipped,
            "noisy_lead": quality.failed & ~flat & present & (self.beats > 0),
            "mains_hum": quality.humming & ~quality.failed,
            "gaps": quality.missing,
        }
        return {code: (self._chunk_shares @ chunks)[0] for code, chunks in faults.items()}

    @cached_property
    def longest_pause_s(self) -> Any:
        pauses = self.episodes["pause"]
        return 0 if surely(pauses.shape[0] == 0) else np.diff(pauses).max(initial=0) / self.fs

    @cached_property
    def unreadable(self) -> tuple[Any, Any]:
        """The seconds and the share of signal that is there but cannot be measured."""
        spans = self.found.unreadable
        if not surely(self.found.gaps.shape[0] == 0):
            near_gaps = self.found.gaps + _GAP_EDGE_SECONDS * self.fs * np.array([-1, 1])
            spans = without(spans, merged(near_gaps))
        seconds = total(spans) / self.fs
        return seconds, seconds / self.found.quality.seconds.sum()

    @cached_property
    def implausible(self) -> dict[str, Any]:
        """Measurements that no heart gives, which a wrong sampling rate explains best."""
        odd = {
            name: (self.values[name] < low) | (self.values[name] > high)
            for name, (low, high) in _PLAUSIBLE.items()
        }
        # At a rate that is far too low, most beats are missed and those that are found look normal.
        seconds = self.beating_seconds - total(self.episodes["pause"]) / self.fs
        fewest = _PLAUSIBLE["heart_rate_bpm"][0] * seconds / 60 - 1
        return odd | {"beats": (self.beats > 0) & (self.beats < fewest)}

    def _p_may_be_hidden(self) -> Any:
        """Whether unmarked P waves may be there all the same. NaN is no evidence either way."""
        dominant, beats = self.columns["dominant"], self.found.beats
        af = mean(np.fmax(1.0 * self.columns["in_af"], beats.af_belief)[dominant])
        glimpsed = median(beats.p_belief[dominant]) >= _P_GLIMPSED
        return ~(af >= _AF_LIKELY) & (glimpsed | (median(self._chunk_snr_db) < _P_VISIBLE_SNR_DB))

    def _pr_flags(self) -> dict[str, Any]:
        reason = self.typical.reasons[PR]
        no_p, variable = (reason == REASONS.index(x) for x in ("no_p_waves", "variable_pr"))
        hidden = either(no_p, self._p_may_be_hidden, lambda: np.False_)
        return {
            "no_p_waves": no_p & ~hidden,
            "p_not_measurable": hidden,
            "variable_pr": variable,
            "partial_af": (self.af_burden > 0) & ~no_p & ~variable,
        }

    def flags(self, units: Mapping[str, Any]) -> dict[str, Any]:
        """Whether each of `CODES` is raised, given the `unit_flags`. A missing one is not."""
        seconds, share = self.unreadable
        has_beats, in_vf = self.beats > 0, self.episodes[VF].shape[0] > 0
        mostly_vt = 2 * self.columns["in_vt"].sum() > self.beats
        faults = self.lead_faults.items()
        of_second_shape = self.columns["second_shape"].sum()
        return {
            VF: in_vf,
            "ventricular_run": self.episodes["ventricular_run"].shape[0] > 0,
            "long_pause": self.longest_pause_s >= _LONG_PAUSE_S,
            "paced": self.columns["paced"].any(),
            **{code: (x > 0 if code == "gaps" else x >= NOTABLE).any() for code, x in faults},
            "low_snr": self.noisy_share >= NOTABLE,
            "unreadable": (seconds >= _UNREADABLE_SECONDS) & (share >= _UNREADABLE_SHARE)
            | (seconds >= _LONG_UNREADABLE_SECONDS)
            | (share >= MOSTLY),
            "no_beats": (self.beats == 0) & (self.episodes[VF].shape[0] == 0),
            "few_beats": has_beats & (self.columns["dominant"].sum() < _FEW_BEATS),
            "check_rate": (sum(1 * odd for odd in self.implausible.values()) > 0) & ~mostly_vt,
            **self._pr_flags(),
            "low_confidence": self.typical.doubt != NO_DOUBT,
            **{code: has_beats & flag for code, flag in units.items()},
            "inherited_uncertainty": np.bool(self.thresholds.get("inherited", False)),
            "second_shape": self.columns["dominant"].any()
            & (of_second_shape >= np.maximum(_SECOND_SHAPE_SHARE * self.beats, _FEW_BEATS)),
            "blocked_p": self.episodes["blocked_p"].shape[0] > 0,
        }
