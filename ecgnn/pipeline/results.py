"""From a `Record` through `ecgnn.core` to a `Result`. An animal's time is turned back here."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.clock import start_facts
from ecgnn.basics.species import HUMAN, Species, in_real_time, slowed
from ecgnn.basics.types import Array
from ecgnn.basics.waves import EPISODE_KINDS, ST_SHIFT, rates_bpm
from ecgnn.core.intervals import qrs_axis
from ecgnn.core.rhythm import class_counts, in_time_order
from ecgnn.core.run import Measured, measure
from ecgnn.core.spans import runs
from ecgnn.core.stats import medians
from ecgnn.core.tables import NO_READER, Found, Method, Source
from ecgnn.labels.apply import Corrections
from ecgnn.measure.qt_rr import qt_rr_line
from ecgnn.measure.st_shifts import Shifts, st_shifts
from ecgnn.pipeline import hints
from ecgnn.pipeline.wording import UNCALIBRATED, Wording
from ecgnn.record import Record
from ecgnn.result import Result


def source_of(record: Record, species: Species = HUMAN) -> Source:
    """The recording as the core reads it: an animal's, on slowed time."""
    record = slowed(record, species)
    return Source(
        record.window, record.n_samples, record.fs, record.leads, record._slowing, record.calibrated
    )


def plain(value: float, digits: int = 1) -> float | None:
    """A number as a summary holds it."""
    return None if math.isnan(value) else round(float(value), digits) + 0.0


def _levels(found: Found, measured: Measured) -> tuple[Array, Array]:
    """The beats' ST levels and QRS areas, or NaN where the signal's units make them meaningless."""
    st, area, units = found.beats.st, found.beats.area, measured.assessment.units
    return (
        st * np.nan if any(units.values()) else st,
        area * np.nan if units.get("normalised_leads") else area,
    )


def _summary(found: Found, measured: Measured, source: Source) -> dict[str, Any]:
    """All of ``Result.summary`` that is numbers."""
    columns, typical, uncertainties, episodes, facts, *_ = measured
    dominant, leads, v_runs = columns["dominant"], source.leads, episodes["ventricular_run"]
    levels = medians(np.concatenate(_levels(found, measured), axis=1)[dominant].T)
    st, area = levels[: len(leads)].tolist(), levels[len(leads) :]
    slope, individual_qtc = qt_rr_line(columns, episodes["blocked_p"], source.fs)
    run_rates = rates_bpm(v_runs, columns["r_peak"], source.fs) if len(v_runs) else None
    return {
        "beats": len(dominant),
        **{name: plain(value) for name, value in typical.values.items()},
        "qrs_axis_deg": plain(qrs_axis(area[None], leads)[0]),
        "st_mv": {lead: plain(level, 3) for lead, level in zip(leads, st, strict=True)},
        "dominant_beats": int(np.count_nonzero(dominant)),
        **{name: plain(value) for name, value in uncertainties.items()},
        "qt_rr_slope": plain(slope, 3),
        "qtc_individual_ms": plain(individual_qtc),
        "readable_share": plain(facts.readable_share, 4),
        "af_burden": plain(facts.af_burden, 4),
        **class_counts(columns["beat_class"]),
        # An unreadable stretch cuts an episode's row in two, but it stays one episode.
        "af_episodes": len(runs(columns["in_af"])) if len(episodes["af"]) else 0,
        "ventricular_runs": len(v_runs),
        "pauses": len(episodes["pause"]),
        "blocked_p_waves": len(episodes["blocked_p"]),
        "paced_beats": int(np.count_nonzero(columns["paced"])),
        "fastest_run_bpm": None if run_rates is None else plain(np.fmax.reduce(run_rates)),
        "ventricular_fibrillation_s": plain(facts.vf_s),
        "withheld": typical.withheld(),
    }


def _episode_columns(
    episodes: Mapping[str, Array], shifts: Shifts, leads: Sequence[str]
) -> dict[str, Array] | None:
    if not any(map(len, (*episodes.values(), shifts.spans))):
        return None
    kinds, spans = in_time_order(episodes)
    rows = [
        (EPISODE_KINDS[kind], *span, "", np.nan) for kind, span in zip(kinds, spans, strict=True)
    ]
    rows += [(ST_SHIFT, *span, leads[lead], mv) for span, lead, mv in zip(*shifts, strict=True)]
    columns = map(np.array, zip(*sorted(rows, key=lambda row: row[1]), strict=True))
    names = ("kind", "start", "end", *("lead", "depth_mv") * bool(len(shifts.spans)))
    return dict(zip(names, columns, strict=False))


def result_of(
    found: Found,
    record: Record,
    species: Species,
    method: Method,
    provenance: Mapping[str, Any],
    waves: bool,
    reader: Corrections | None,
    dates: bool = False,
) -> Result:
    """Measure what was `found` in a recording, and put it into a result."""
    source = source_of(record, species)
    measured = measure(found, source, method, reader or NO_READER)
    columns, flags = dict(measured.columns), measured.assessment.flags
    if measured.assessment.units.get("normalised_leads"):
        columns["qrs_axis_deg"] = columns["qrs_axis_deg"] * np.nan
    del columns["second_shape"]
    st = _levels(found, measured)[0]
    shifts = st_shifts(columns, st, source.fs, source.samples)
    if reader:
        shifts = Shifts(*(x[~reader.is_rejected(ST_SHIFT, shifts.spans)] for x in shifts))
    numbers = _summary(found, measured, source) | {"st_shifts": len(shifts.spans)}
    summary = in_real_time(numbers, species) | (reader.labels.review._asdict() if reader else {})
    if method.extras.head and measured.predictions is not None:
        values = (plain(value, 4) for value in measured.predictions)
        summary["predictions"] = dict(zip(method.extras.head.outputs, values, strict=True))
    notices = [
        hints.species_warning(species) or hints.species_hint(numbers, record, flags),
        reader and reader.warning(),
        *Wording(found, measured, source, summary, method).notices(),
        flags.get("uncalibrated") and UNCALIBRATED,
        species == HUMAN
        and hints.arm_swap_warning(found.beats.shape, columns["dominant"], record.leads),
    ]
    summary["warnings"] = [*(str(notice) for notice in notices if notice), *record.notes]
    summary |= {} if species == HUMAN else {"species": species.name}
    summary |= start_facts(record.start, dates)
    return Result(
        _waves=found.waves if waves else None, _beats=in_real_time(columns, species),
        _st=st, _episodes=_episode_columns(measured.episodes, shifts, record.leads),
        _record=record, _thresholds=method.thresholds, _labels=reader.labels if reader else None,
        _embedding=measured.embedding,
        summary=summary, provenance=provenance, method=provenance["method"], name=record.name,
        fs=record.fs, leads=record.leads, n_samples=record.n_samples,
    )  # fmt: skip
