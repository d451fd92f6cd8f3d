"""From what a method found to a recording's beat table, episodes and summary."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecgnn._species import HUMAN, Species, in_real_time
from ecgnn._types import Array
from ecgnn._waves import rates_bpm
from ecgnn.dsp.spans import total
from ecgnn.io.labels import Labels
from ecgnn.measure import animals, findings, warnings
from ecgnn.measure.corrections import Corrections
from ecgnn.measure.electrodes import arm_swap_warning
from ecgnn.measure.episodes import (
    af_share,
    class_counts,
    episode_counts,
    episode_table,
    find_episodes,
)
from ecgnn.measure.found import Found
from ecgnn.measure.intervals import beat_columns, qrs_axis, rr_intervals
from ecgnn.measure.ranks import medians
from ecgnn.measure.typical import typical_intervals
from ecgnn.measure.uncertainty import uncertainties
from ecgnn.measure.windows import qt_rr_line
from ecgnn.record import Record


class Measured(NamedTuple):
    """The columns of ``Result.beats`` and of ``Result.episodes``, and ``Result.summary``."""

    beats: dict[str, Array]
    episodes: dict[str, Array] | None
    summary: dict[str, Any]


def plain(value: float, digits: int = 1) -> float | None:
    """A number as a summary holds it."""
    return None if math.isnan(value) else round(float(value), digits) + 0.0


def summarise(
    found: Found,
    record: Record,
    thresholds: Mapping[str, Any],
    labels: Labels | None = None,
    species: Species = HUMAN,
) -> Measured:
    """Everything that a result holds but its waves. `thresholds` are those of the model.

    ST levels and areas that are not in millivolts are made missing in `found`.
    """
    beats, leads, samples = found.beats, record.leads, record.n_samples
    slowing, fs = species.slowing, record.fs / species.slowing
    amplitude = warnings.amplitude_warning(found.quality, record.calibrated)
    if amplitude:
        beats.st[:] = np.nan
        if amplitude.code == "normalised_leads":
            beats.area[:] = np.nan
    corrected = Corrections(labels, beats) if labels else None
    rr = rr_intervals(beats, found.breaks, fs)
    columns = beat_columns(
        beats, rr, fs, leads, thresholds, corrected.findings if corrected else dict
    )
    dominant, typical = columns["dominant"], typical_intervals(columns, thresholds)
    episodes = find_episodes(found, columns, samples, fs)
    episodes = corrected.episodes(episodes) if corrected else episodes
    levels = medians(np.concatenate([beats.st, beats.area], axis=1)[dominant].T)
    st, area = levels[: len(leads)], levels[len(leads) :]
    values = typical.values() | {"qrs_axis_deg": qrs_axis(np.array([area]), leads)[0]}
    margins = uncertainties(found, dominant, typical, thresholds.get("uncertainty"))
    readable = samples - total(found.unreadable)
    vf_seconds = total(found.fibrillation) / fs
    beating_seconds = readable / fs - vf_seconds
    runs = episodes["ventricular_run"]
    slope, individual_qtc = qt_rr_line(columns, fs, samples)
    summary: dict[str, Any] = {
        "beats": len(rr),
        **{name: plain(value) for name, value in values.items()},
        "st_mv": {lead: plain(level, 3) for lead, level in zip(leads, st, strict=True)},
        "dominant_beats": int(np.count_nonzero(dominant)),
        **{name: plain(value) for name, value in margins.items()},
        "qt_rr_slope": plain(slope, 3),
        "qtc_individual_ms": plain(individual_qtc),
        "readable_share": plain(readable / samples, 4),
        "af_burden": plain(af_share(total(episodes["af"]) / fs, beating_seconds, len(rr)), 4),
        **class_counts(columns["beat_class"]),
        **episode_counts(episodes, columns["in_af"]),
        "paced_beats": int(np.count_nonzero(beats.paced)),
        "fastest_run_bpm": plain(np.fmax.reduce(rates_bpm(runs, beats.r_peak, fs)))
        if len(runs)
        else None,
        "ventricular_fibrillation_s": plain(vf_seconds),
        "withheld": typical.withheld(),
        **(labels.review._asdict() if labels else {}),
    }
    seconds_of_rhythm = beating_seconds - total(episodes["pause"]) / fs
    real = in_real_time(summary, species)
    doubts = [
        warnings.unreadable_warning(found, fs, slowing),
        warnings.beats_warning(summary, found, record.fs, slowing),
        warnings.rate_warning(summary, real, columns, seconds_of_rhythm, record.fs),
    ]
    in_doubt = any(doubts) or bool(typical.doubt or vf_seconds or len(runs))
    found_warnings = [
        animals.species_warning(species) or animals.species_hint(summary, record, in_doubt),
        corrected.warning() if corrected else None,
        *findings.ventricular_warnings(real, columns),
        findings.pause_warning(episodes["pause"], fs, slowing),
        findings.pacing_warning(beats, dominant),
        *warnings.lead_warnings(found.quality, leads, len(rr), thresholds, slowing),
        *doubts,
        warnings.pr_warning(summary, found, columns),
        warnings.confidence_warning(typical.doubt, record.fs),
        amplitude if len(rr) else None,
        arm_swap_warning(beats.shape, dominant, leads) if species == HUMAN else None,
        warnings.inherited_warning(thresholds),
    ]
    real["warnings"] = [*(str(notice) for notice in found_warnings if notice), *record.notes]
    real |= {} if species == HUMAN else {"species": species.name}
    return Measured(in_real_time(columns, species), episode_table(episodes), real)
