"""The warnings of a summary. docs/results.md lists them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgnn._leads import RANGE_MV
from ecgnn._notices import Notice
from ecgnn._types import Array
from ecgnn.dsp.snr import LOW_SNR_DB
from ecgnn.dsp.spans import merged, total, without
from ecgnn.measure.doubt import NO_DOUBT, SOME_DOUBT
from ecgnn.measure.found import Found, Quality
from ecgnn.measure.ranks import median
from ecgnn.measure.signal import SHORT_GAP_MS

_NOTABLE = 0.05  # share of a long recording that a fault must touch
_NORMALISED_WITHIN = 2e-3
_FEW_BEATS = 3
_PLAUSIBLE = {
    "heart_rate_bpm": (22, 230), "qrs_ms": (50, 240), "qt_ms": (150, 680), "qtc_ms": (300, 660),
}  # fmt: skip

_UNREADABLE_SECONDS, _UNREADABLE_SHARE = 1.0, 0.09  # both must be reached,
_LONG_UNREADABLE_SECONDS, _MOSTLY = 5.0, 0.5  # or either of these
_GAP_EDGE_SECONDS = 0.5  # what is unreadable this near a gap is put down to the gap

_AF_LIKELY = 0.5
_P_GLIMPSED = 0.2  # the network's median belief in a P wave that it did not mark
_P_VISIBLE_SNR_DB = 8.0

_NO_PR = {
    "no_p_waves": "Most beats have no P wave before them, so PR and P duration are not given.",
    "p_not_measurable": (
        "P waves may be there, but are too small or noisy to measure, so PR and P duration are "
        "not given."
    ),
    "variable_pr": "PR changes widely from beat to beat, so no single PR is given.",
}


def amplitude_warning(quality: Quality, calibrated: bool) -> Notice | None:
    """Why the signal cannot be taken for millivolts, if it cannot."""
    if not calibrated:
        return Notice("uncalibrated", "The signal is in raw counts, so ST levels are not given.")
    ranges = quality.high - quality.low
    # A channel that shows no ECG, such as a counter, says nothing about the others' units.
    ecg = ~quality.failed | quality.failed.all(axis=1, keepdims=True)
    tallest = median((ranges * ecg).max(axis=1))
    near_one = abs(tallest - 1) < _NORMALISED_WITHIN
    if near_one and ranges.shape[1] > 2 and np.abs(ranges - 1).max() < _NORMALISED_WITHIN:
        return Notice(
            "normalised_leads",
            "Every lead spans exactly 1, as in LUDB's headers, so the values "
            "are not millivolts. ST levels and the QRS axis are not given.",
        )
    if tallest > 0 and not RANGE_MV[0] <= tallest <= RANGE_MV[1]:
        return Notice(
            "check_units",
            f"The signal spans {tallest:.3g} mV, which no ECG does, so ST levels "
            "are not given. State the units with --units (units= in Python).",
        )
    return None


def confidence_warning(doubt: int, fs: float) -> Notice | None:
    """A network is unsure of any signal unlike those it was trained on."""
    if doubt == NO_DOUBT:
        return None
    state = "uncertain" if doubt == SOME_DOUBT else "too uncertain for any interval"
    return Notice(
        "low_confidence",
        f"The QRS boundaries are {state}. Look at the signal, and check that its "
        f"sampling rate is {fs:g} Hz.",
    )


def inherited_warning(thresholds: Mapping[str, Any]) -> Notice | None:
    """For a network that was exported with the thresholds of another."""
    sentence = (
        "This model's uncertainties were fitted for the shipped network, and may be too narrow or "
        "too wide. `ecgnn evaluate` shows how many of its errors they cover."
    )
    return Notice("inherited_uncertainty", sentence) if thresholds.get("inherited") else None


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def _extent(share: float) -> str:
    return "" if share > 0.995 else f" in {_percent(share)} of the recording"


def _chunk_snr_db(quality: Quality) -> Array:
    """The SNR of each chunk's median working lead."""
    return np.array([median(row) for row in np.where(quality.failed, np.nan, quality.snr_db)])


def lead_warnings(
    quality: Quality,
    leads: Sequence[str],
    beats: int,
    thresholds: Mapping[str, Any],
    slowing: float,
) -> list[Notice]:
    """Flat, clipped and noisy leads, hum, missing samples and a low SNR."""
    weights = quality.seconds / quality.seconds.sum()
    flat = quality.high == quality.low
    found = []
    if np.count_nonzero(flat | quality.clipped | quality.failed):
        # A gap has its own warning, unless it is all that the lead holds.
        in_gap = (quality.missing > _MOSTLY) & ~flat.all(axis=0)
        for code, flags, text in (
            ("flat_lead", flat & ~in_gap, "is flat or empty{}, and was left out there"),
            ("clipped_lead", quality.clipped, "is clipped{}; its amplitudes are wrong"),
            (
                "noisy_lead",
                quality.failed & ~flat & ~in_gap & (beats > 0),
                "shows no ECG{}, only noise",
            ),
        ):
            for lead, share in zip(leads, weights @ flags, strict=True):
                if share >= _NOTABLE:
                    found.append(Notice(code, f"Lead {lead} {text.format(_extent(share))}."))
    if np.count_nonzero(quality.humming):
        humming = weights @ (quality.humming & ~quality.failed) >= _NOTABLE
        if names := ", ".join(np.compress(humming, leads)):
            text = (
                f"Strong hum of 50 or 60 Hz was taken out of {names} before the waves were marked. "
                "The amplitudes of single waves still hold it."
            )
            found.append(Notice("mains_hum", text))
    if np.count_nonzero(quality.missing):
        missing: Array = weights @ quality.missing
        names = ", ".join(lead for lead, share in zip(leads, missing, strict=True) if share)
        found.append(
            Notice(
                "gaps",
                f"Up to {max(missing.max(), 0.001):.1%} of the samples are missing, in {names}. "
                f"Nothing is measured in or across a gap of over {SHORT_GAP_MS / slowing:.0f} ms.",
            )
        )
    # Ordinary handheld recordings are as noisy as a resting ECG that went wrong.
    least_db = thresholds.get("low_snr_db", LOW_SNR_DB) if len(leads) == 1 else LOW_SNR_DB
    noisy = weights @ (_chunk_snr_db(quality) < least_db)
    if noisy >= _NOTABLE:
        found.append(
            Notice(
                "low_snr",
                f"The SNR is below {least_db:g} dB{_extent(noisy)}. "
                "Do not trust the measurements without looking at the signal.",
            )
        )
    return found


def _worth_a_warning(seconds: float, share: float) -> bool:
    """Whether this much unreadable signal, gaps apart, is more than a recording's ragged edge."""
    notable = seconds >= _UNREADABLE_SECONDS and share >= _UNREADABLE_SHARE
    return notable or seconds >= _LONG_UNREADABLE_SECONDS or share >= _MOSTLY


def _oscillation(quality: Quality, slowing: float) -> str:
    bpm = median(quality.oscillation_bpm) * slowing
    if math.isnan(bpm):
        return ""
    return (
        f"oscillates about {round(bpm, -1):.0f} times a minute with no waves to mark, as in "
        "ventricular flutter or a tremor"
    )


def unreadable_warning(found: Found, fs: float, slowing: float) -> Notice | None:
    """Signal that is there but cannot be measured. Missing samples have their own warning."""
    spans = found.unreadable
    if not len(spans):
        return None
    if len(found.gaps):
        spans = without(spans, merged(found.gaps + _GAP_EDGE_SECONDS * fs * np.array([-1, 1])))
    seconds = total(spans) / fs
    share = min(seconds / found.quality.seconds.sum(), 1)
    if not _worth_a_warning(seconds, share):
        return None
    text = (
        f"{seconds / slowing:.1f} s ({_percent(share)} of the recording) cannot be measured. "
        "No interval is given in or across such a stretch; the episodes list them."
    )
    if oscillation := _oscillation(found.quality, slowing):
        text += f" The signal there {oscillation}."
    elif share >= _MOSTLY:
        text += f" Check that the sampling rate is {fs * slowing:g} Hz."
    return Notice("unreadable", text)


def beats_warning(
    summary: Mapping[str, Any], found: Found, fs: float, slowing: float
) -> Notice | None:
    """No beats, with the likely cause, or too few to trust."""
    if summary["beats"]:
        few = summary["dominant_beats"] < _FEW_BEATS
        return Notice("few_beats", "The summary rests on fewer than three beats.") if few else None
    if len(found.fibrillation):
        return None
    if (found.quality.high == found.quality.low).all():
        cause = "is flat or empty"
    else:
        cause = _oscillation(found.quality, slowing) or "is unreadable or too short"
    return Notice(
        "no_beats",
        f"No beat could be marked. The signal {cause}, or its sampling rate is not {fs:g} Hz.",
    )


def rate_warning(
    summary: Mapping[str, Any],
    real: Mapping[str, Any],
    columns: Mapping[str, Array],
    beating_seconds: float,
    fs: float,
) -> Notice | None:
    """Measurements that no heart gives, which a wrong sampling rate explains best.

    The `summary` is judged on slowed time, and the `real` one is quoted.
    """
    if 2 * np.count_nonzero(columns["in_vt"]) > summary["beats"]:
        return None
    odd = [
        f"{name} = {real[name]:g}"
        for name, (low, high) in _PLAUSIBLE.items()
        if real[name] is not None and not low <= summary[name] <= high
    ]
    # At a rate that is far too low, most beats are missed and those that are found look normal.
    if 0 < summary["beats"] < _PLAUSIBLE["heart_rate_bpm"][0] * beating_seconds / 60 - 1:
        odd.append(f"beats = {summary['beats']}, too few for the recording's length")
    if not odd:
        return None
    return Notice(
        "check_rate",
        f"The measurements are implausible ({', '.join(odd)}). "
        f"Check that the sampling rate is {fs:g} Hz.",
    )


def _p_may_be_hidden(p_belief: float, af: float, snr_db: float) -> bool:
    """Whether unmarked P waves may be there all the same. NaN is no evidence either way."""
    return not af >= _AF_LIKELY and (p_belief >= _P_GLIMPSED or snr_db < _P_VISIBLE_SNR_DB)


def pr_warning(
    summary: Mapping[str, Any], found: Found, columns: Mapping[str, Array]
) -> Notice | None:
    """Why there is no PR, or that it holds for only part of the recording."""
    no_pr, af_burden = summary["withheld"].get("pr_ms"), summary["af_burden"]
    if no_pr == "no_p_waves":
        dominant, beats = columns["dominant"], found.beats
        af = np.fmax(columns["in_af"], beats.af_belief)[dominant].mean()
        snr_db = median(_chunk_snr_db(found.quality))
        if _p_may_be_hidden(median(beats.p_belief[dominant]), af, snr_db):
            no_pr = "p_not_measurable"
    if no_pr in _NO_PR:
        return Notice(no_pr, _NO_PR[no_pr])
    if af_burden:
        return Notice(
            "partial_af",
            f"The rhythm looks like fibrillation or flutter for {_percent(af_burden)} "
            "of the readable time. PR and P duration come from the rest.",
        )
    return None
