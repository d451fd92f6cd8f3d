"""From what a method found to a recording's beat table, episodes and summary."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.species import HUMAN, Species, in_real_time
from ecgnn.basics.types import Array
from ecgnn.basics.waves import rates_bpm
from ecgnn.labels.table import Labels
from ecgnn.measure import animals
from ecgnn.measure.corrections import Corrections
from ecgnn.measure.electrodes import arm_swap_warning
from ecgnn.measure.episodes import (
    class_counts,
    episode_counts,
    episode_table,
    find_episodes,
)
from ecgnn.measure.flags import Evidence, unit_flags
from ecgnn.measure.found import Found
from ecgnn.measure.intervals import beat_columns, qrs_axis, rr_intervals
from ecgnn.measure.ranks import medians
from ecgnn.measure.typical import is_resting, typical_intervals
from ecgnn.measure.uncertainty import uncertainties
from ecgnn.measure.warnings import UNCALIBRATED, Wording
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
    units = unit_flags(found.quality) if record.calibrated else {"uncalibrated": True}
    if any(units.values()):
        beats.st[:] = np.nan
    if units.get("normalised_leads"):
        beats.area[:] = np.nan
    corrected = Corrections(labels, beats) if labels else None
    rr = rr_intervals(beats, found.breaks, fs)
    columns = beat_columns(
        beats, rr, fs, leads, thresholds, corrected.findings if corrected else dict
    )
    dominant = columns["dominant"]
    typical = typical_intervals(columns, thresholds, is_resting(samples, fs))
    episodes = find_episodes(found, columns, samples, fs)
    episodes = corrected.episodes(episodes) if corrected else episodes
    levels = medians(np.concatenate([beats.st, beats.area], axis=1)[dominant].T)
    st, area = levels[: len(leads)], levels[len(leads) :]
    evidence = Evidence(found, columns, typical, episodes, samples, fs, thresholds)
    values = evidence.values | {"qrs_axis_deg": qrs_axis(np.array([area]), leads)[0]}
    margins = uncertainties(found, dominant, typical, thresholds.get("uncertainty"))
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
        "readable_share": plain(evidence.readable_share, 4),
        "af_burden": plain(evidence.af_burden, 4),
        **class_counts(columns["beat_class"]),
        **episode_counts(episodes, columns["in_af"]),
        "paced_beats": int(np.count_nonzero(beats.paced)),
        "fastest_run_bpm": plain(np.fmax.reduce(rates_bpm(runs, beats.r_peak, fs)))
        if len(runs)
        else None,
        "ventricular_fibrillation_s": plain(evidence.vf_seconds),
        "withheld": typical.withheld(),
        **(labels.review._asdict() if labels else {}),
    }
    real, flags = in_real_time(summary, species), evidence.flags(units)
    found_warnings = [
        animals.species_warning(species) or animals.species_hint(summary, record, flags),
        corrected.warning() if corrected else None,
        *Wording(evidence, real, leads, slowing).notices(flags),
        UNCALIBRATED if flags.get("uncalibrated") else None,
        arm_swap_warning(beats.shape, dominant, leads) if species == HUMAN else None,
    ]
    real["warnings"] = [*(str(notice) for notice in found_warnings if notice), *record.notes]
    real |= {} if species == HUMAN else {"species": species.name}
    del columns["second_shape"]
    return Measured(in_real_time(columns, species), episode_table(episodes), real)
