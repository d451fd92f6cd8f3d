"""How each database becomes examples for the context network."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.core.stats import nanmedian
from ecgnn.datasets._all_lead import voted_mark
from ecgnn.datasets._cycles import Cycle, Grafts, find_cycles
from ecgnn.datasets._examples import STORE_FS, Example, make_example
from ecgnn.datasets._findings import (
    PACED_BEAT,
    VENTRICULAR_BEAT,
    VENTRICULAR_RHYTHM,
    has_beat_types,
)
from ecgnn.datasets._masks import NO, UNKNOWN, YES
from ecgnn.datasets._model_labels import (
    beat_labelled,
    mark_usual_beats,
    model_labelled,
    spare_visible_beats,
)
from ecgnn.datasets._own_labels import measured_points
from ecgnn.datasets._teacher import Teacher
from ecgnn.datasets._ventricular import mark_alarm, mark_tachycardia_beats
from ecgnn.errors import InputError
from ecgnn.evaluation.references import NO_SHIFT, QUARTILES, Levels, has_one_set, lead_ii_waves
from ecgnn.fitters import simulate
from ecgnn.fitters.chain_fits import WAVE_SIDES
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.io.databases.description import Teaching
from ecgnn.io.databases.registry import OWN_INTERVALS, OWN_UNLABELLED, database_named, teaching_of
from ecgnn.pipeline.delineator import delineate
from ecgnn.runtime.model import load_constants

_SIMULATED_RECORDS = 150
# The least share of a record's crops that are centred on each finding that it has, if that lasts
# a minute. Otherwise the share is smaller, so that a few beats are not learnt by heart.
_CENTRED_ON = {VENTRICULAR_RHYTHM: 0.6, VENTRICULAR_BEAT: 0.35}
_PLENTY_S = 60
_COMPARED_S = 30


@dataclass
class Source:
    """The examples of one database, and how far its boundaries are to be trusted.

    Without `exact_leads` or `exact_all`, those marks teach only which waves there are.
    """

    share: float
    exact_leads: bool = True
    exact_all: bool = True
    may_be_fast: bool = True  # a ventricular rhythm that is played fast would be another
    has_waves: bool = False  # whether its waves are marked, and not only its beats
    is_model_labelled: bool = False  # a user's recordings, with a model's marks
    is_rehearsal: bool = False  # all its crops get a new rhythm, so that none is forgotten
    examples: list[Example] = field(default_factory=list)
    cycles: list[list[Cycle]] = field(default_factory=list)

    @classmethod
    def named(cls, name: str, share: float) -> "Source":
        teaching = teaching_of(name)
        may_be_fast = not (teaching.is_holter or teaching.unmarked_tachycardia)
        by_model, exact_all = name in (OWN_INTERVALS, OWN_UNLABELLED), teaching.all_lead != "rough"
        return cls(share, teaching.exact_leads, exact_all, may_be_fast, by_model, by_model)

    def add(self, example: Example, whole_cycles: bool, times: int) -> None:
        if len(example.labelled):
            self.examples += [example] * times
            rebuilds = whole_cycles and not self.is_model_labelled
            self.cycles += [find_cycles(example) if rebuilds else []] * times
            self.has_waves |= whole_cycles

    @cached_property
    def grafts(self) -> Grafts:
        return Grafts(self.cycles)


def has_wave_labels(source: str, item: LabelledRecord) -> bool:
    return item.coverage != "beats" and teaching_of(source).learns != "beats"


def emphasis(source: str, item: LabelledRecord, example: Example) -> int:
    """How many times a record counts. Kinds that are rare in their database count more."""
    if (example.findings[PACED_BEAT] == YES).any():
        return 2
    return teaching_of(source).emphasis(item)


def _centres(example: Example) -> Array:
    """The positions to centre crops on, with more of them on ventricular beats and rhythms."""
    known = example.findings[VENTRICULAR_RHYTHM, ::10] == NO
    centres = [np.union1d(example.labelled, 10 * np.flatnonzero(known))]
    for finding, share in _CENTRED_ON.items():
        found = np.flatnonzero(example.findings[finding] == YES)
        share *= min(len(found) / (_PLENTY_S * STORE_FS), 1) ** 0.33
        count = round(share / (1 - share) * len(centres[0]))
        centres.append(found[np.linspace(0, len(found) - 1, count).astype(int)])
    return np.concatenate(centres)


def _without_wave_labels(
    teaching: Teaching, item: LabelledRecord, teacher: Teacher | None
) -> Example:
    if teaching.artefacts_are_flutter:
        item = replace(item, artefacts=item.artefacts[:0])
    example = beat_labelled(item, teacher)
    if teaching.artefacts_are_noise:
        example.findings[VENTRICULAR_RHYTHM] = NO
        if teacher:
            spare_visible_beats(example, item, teacher)
    elif not has_beat_types(item):
        mark_usual_beats(example, item)
    if teaching.has_alarms and teacher:
        mark_alarm(example, item, teacher)
    if teaching.unmarked_tachycardia:
        mark_tachycardia_beats(example, teacher)
    if teaching.rhythms_are_readable:
        is_judged = (example.findings != UNKNOWN).any(axis=0)
        example.usable[is_judged] = YES
        example.labelled = np.union1d(example.labelled, 10 * np.flatnonzero(is_judged[::10]))
    if teaching.is_holter:
        example.labelled = _centres(example)
    return example


def example_of(
    source: str, item: LabelledRecord, teacher: Teacher | None, levels: Levels
) -> Example:
    """One record of a database, or of the user's ``folder``."""
    teaching = teaching_of(source)
    if teaching.learns == "teachers" and teacher:
        return model_labelled(item, teacher)
    if teaching.learns == "beats":
        return _without_wave_labels(teaching, item, teacher)
    if not len(item._waves):
        raise InputError(f"{source}/{item.record.name} has no marks to learn from.")
    example = _with_wave_labels(source, item, levels)
    mark_usual_beats(example, item)
    example.measured = measured_points(item) if source == OWN_INTERVALS else None
    return example


def _with_wave_labels(source: str, item: LabelledRecord, levels: Levels) -> Example:
    teaching = teaching_of(source)
    if teaching.all_lead == "lead_ii":
        all_lead = replace(item, _waves=lead_ii_waves(item))
        return make_example(all_lead, levels[source], p_complete=teaching.marks_every_p(item))
    if teaching.all_lead != "own":
        return make_example(item, levels.get(source, NO_SHIFT), levels[QUARTILES])
    # A user's marks are where the results should lie, and those are the network's marks moved by
    # its `level_ms`. So that is taken off here, or it would count twice.
    added = load_constants("context-thresholds")["level_ms"]
    level = np.array([added.get(name, 0) for name in POINTS])
    shift = (levels.get(source, NO_SHIFT) - level).tolist()
    if source in levels or has_one_set(item._waves):
        return make_example(item, shift, shift)
    if levels[QUARTILES] != database_named(QUARTILES).level_ms:
        return make_example(item, shift, levels[QUARTILES])
    return make_example(item, shift, (_above_quartiles_ms(item) - level).tolist())


def _above_quartiles_ms(item: LabelledRecord) -> Array:
    """How far the shipped all-lead points lie from the quartiles of the shipped leads' marks.

    With this added to a user's quartiles, an all-lead point moves only if the user's marks did.
    """
    fs, start = item.record.fs, max(int(item._waves.start.min() - item.record.fs), 0)
    result = delineate(item.record.window(start, start + round(_COMPARED_S * fs)), fs)
    waves = result._waves[np.isin(result._waves.lead, item._waves.lead) & (result._waves.beat >= 0)]
    marks = np.full((len(result._st), 3, 2, len(result.leads)), np.nan)  # beat, wave, end, lead
    marks[waves.beat, waves.wave, :, waves.lead] = np.column_stack([waves.onset, waves.offset])
    above = [
        nanmedian(result._beats[name] - voted_mark(marks[:, wave, end], end)) * 1000 / fs
        for name, (wave, end) in zip(POINTS, WAVE_SIDES, strict=True)
    ]
    return np.where(np.isnan(above), np.array(database_named(QUARTILES).level_ms), above)


def simulated_records() -> dict[str, LabelledRecord]:
    """ECGs as a patient simulator makes them. Their flat baseline is not a held value."""
    rng, items = np.random.default_rng(0), {}
    for number in range(_SIMULATED_RECORDS):
        item = simulate(
            heart_rate=np.exp(rng.uniform(np.log(30), np.log(190))),
            qrs_ms=rng.uniform(70, 110),
            noise_mv=rng.choice((0, 0.002, 0.01)),
            seed=1000 + number,
        )
        items[str(number)] = replace(item, rhythms=((0, item.record.n_samples, "sinus"),))
    return items
