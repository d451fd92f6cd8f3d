"""Crops of any number of leads for the context network."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets import lessons
from ecgnn.datasets._augment import Augmenter, NoiseBank, flutter
from ecgnn.datasets._chance import chance, one_of, pick
from ecgnn.datasets._collate import Item, collate, item_of
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import AF
from ecgnn.datasets._masks import NO, YES
from ecgnn.datasets._model_labels import artefact_of, spare_beat_shapes
from ecgnn.datasets._own_labels import (
    FURTHEST_MS,
    has_rhythm_labels,
    interval_labelled,
    rhythm_labelled,
    self_labelled,
)
from ecgnn.datasets._recompose import Oddities, recompose
from ecgnn.datasets._sources import (
    Source,
    emphasis,
    example_of,
    has_wave_labels,
    simulated_records,
)
from ecgnn.datasets._t_waves import reshape_t_waves
from ecgnn.datasets._teacher import STEP, Teacher
from ecgnn.datasets._transplant import Donors
from ecgnn.datasets._warp import ST_T_SD, excerpt
from ecgnn.datasets.base import Folder, RecordDataModule, digest, has_wave_marks, own_digest
from ecgnn.datasets.loader import Batch
from ecgnn.errors import InputError
from ecgnn.evaluation.references import checked_levels
from ecgnn.io.databases.catalogue import (
    HELD_OUT_EVERY,
    LabelledRecord,
    load_record,
    split_fold,
    splits_of,
)
from ecgnn.io.databases.label_table import listing
from ecgnn.io.databases.own_labels import has_labels
from ecgnn.io.databases.registry import (
    OWN_INTERVALS,
    OWN_RHYTHMS,
    OWN_UNLABELLED,
    OWN_WAVES,
    teaching_of,
)
from ecgnn.pipeline.delineator import Delineator, shared_delineator
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

_VALIDATION_SAMPLES = 2496
_LEAD_I_SHARE = 0.3  # of single leads, beyond its turn: watches and handheld devices record it
_TRUNK_OF_EIGHT = 0.75  # the share of 12-lead crops whose leads are named, so that four are dropped
_SPEED_SD = {"clean": 0.05, "augmented": 0.09}  # of the logarithm of a crop's speed
_FAST = (1.2, 2.2)  # the range of speeds of a crop that stands in for an infant's ECG
_REHEARSED_SHARE = 0.3  # of simulated rhythms beside a user's, who may have no AF or no ectopy
_REHEARSED_FLUTTER = 0.25  # the share of those that are ventricular flutter or fibrillation
_VALIDATED_PIECES = 12  # at most, of a user's recording with beats or rhythms
_MARKS, _RHYTHMS = ("leads", "all_lead"), ("af", "ventricular")
_TEACHES = {
    lessons.WAVES: _MARKS,
    lessons.BEATS: _MARKS,
    lessons.CLASSES: ("ventricular", lessons.CLASSIFIER),
    lessons.AF: ("af", lessons.CLASSIFIER),
    lessons.VENTRICULAR: ("ventricular",),
    lessons.INTERVALS: ("all_lead",),
}


class ContextDataModule(RecordDataModule):
    """Augmented crops from the public databases, a folder of your own, or both.

    Parameters
    ----------
    databases
        Each database's share of the crops. ``ptbxl``, ``cinc2017`` and ``cinc2015`` need
        `teachers`. ``simulated`` stands for ECGs from `ecgnn.simulate`.
    folder
        Recordings of your own, with WFDB annotations or a waves CSV beside each, or with `labels`.
    folder_share
        The folder's share, on the scale of `databases`.
    folder_complete
        Whether every wave between a lead's first and last label is marked.
    folder_fs
        The sampling rate of files in `folder` that do not state one.
    teachers
        ONNX context models that label the waves of databases without wave labels.
        ``{fold}`` in a path stands for `fold`. The first also marks the recordings of `folder` that
        have only intervals or no labels, in place of the shipped model.
    recompose
        The share of crops that are rebuilt with a new rhythm.
    extremes
        The share of those with a very wide QRS, a very long QT or coarse fibrillation.
    biphasic
        The share of those with biphasic T waves.
    real_noise
        The share of crops that get NSTDB noise. With 0, NSTDB is not needed.
    crop_seconds
        The length of a crop.
    batch_leads
        Leads in a batch, summed over its crops.
    batches_per_epoch
        Batches per device between validations.
    fold
        Hold out this fold of the training records instead of using the `val` split.
    folds
        The number of folds.
    root
        The folder of the databases. The default is ``$ECGNN_DATA``, else ``./data``.
    workers
        Data loader processes. By default they are chosen from the cores and devices.
    clean
        The share of the crops that are not rebuilt which get no noise or damage either.
    odd_p
        The share of rebuilt crops with each of a notched, a slow and a faint P wave.
        Half as many have none.
    graft
        The share of crops in which a record without P waves gets another record's.
    single_leads
        The share of crops with one lead, where a record has more than two.
    augment
        Changes to the augmentation steps, by name: ``chance`` and the step's own
        settings, or null to leave a step out. docs/training.md lists them.
    levels
        For a database or for ``folder``, the ms to add to its all-lead P onset, P offset,
        QRS onset, QRS offset and T offset, in place of the shipped shifts.
    hold_out
        Of CinC 2015 and 2017, SVDB and TELE, which have no `val` split, leave out one record
        in this many; 0 for none.
    folder_group
        What keeps a patient's recordings on one side of the split: a pattern with
        parentheses on the file's path, or a column. docs/own-data.md has examples.
    warp
        The share of crops with marked waves in which P, the PR segment, QRS, ST, T and the
        time between beats are each stretched by a factor of their own.
    t_waves
        The share of those crops whose T waves are flattened, notched or given a U wave.
    fast
        The share of crops that are played 1.2 to 2.2 times as fast.
    transplant
        The share of crops that get ventricular beats or a ventricular rhythm from another
        training record. Crops with more leads get one less often.
    warp_af
        In place of `warp`, for records in atrial fibrillation or flutter. Their atrial waves
        are stretched along with the T wave, which gives its end away.
    st_t_sd
        How widely `warp` stretches the ST-T: the SD of the logarithm of its factor.
    spare_by_shape
        Do not teach TELE's artefact spans as unreadable wherever the signal has the shape of the
        marked beats, even if the teacher sees no beat there.
    labels
        For `folder`: the folder of a review, or a table with ``file`` and any of ``pr_ms``,
        ``qrs_ms`` and ``qt_ms``.
    species
        That of the recordings in `folder`, which are then learnt on slowed time.
    unlabelled
        Also learn from the recordings in `folder` that have no labels, by a model's marks.
    """

    def __init__(
        self,
        databases: dict[str, float] | None = None,
        folder: str | None = None,
        folder_share: float = 1.0,
        folder_complete: bool = False,
        folder_fs: float | None = None,
        teachers: list[str] | None = None,
        recompose: float = 0.35,
        extremes: float = 0.0,
        biphasic: float = 0.0,
        real_noise: float = 0.3,
        crop_seconds: float = 5.12,
        batch_leads: int = 56,
        batches_per_epoch: int = 250,
        fold: int | None = None,
        folds: int = 3,
        root: str | None = None,
        workers: int | None = None,
        clean: float = 0.0,
        odd_p: float = 0.0,
        graft: float = 0.0,
        single_leads: float = 0.42,
        augment: dict[str, dict[str, Any] | None] | None = None,
        levels: dict[str, list[float]] | None = None,
        hold_out: int = HELD_OUT_EVERY,
        folder_group: str | None = None,
        warp: float = 0.0,
        t_waves: float = 0.0,
        fast: float = 0.0,
        transplant: float = 0.0,
        warp_af: float | None = None,
        st_t_sd: float = ST_T_SD,
        spare_by_shape: bool = False,
        labels: str | None = None,
        species: str = "human",
        unlabelled: bool = False,
    ) -> None:
        super().__init__(root, fold, folds, batches_per_epoch, workers)
        self._shares = {name: share for name, share in (databases or {}).items() if share > 0}
        if not self._shares and folder is None:
            raise InputError("There is nothing to train on. Set `databases`, `folder` or both.")
        for name in self._shares:
            if teaching_of(name).needs_teachers and not teachers:
                raise InputError(f"{name} has no wave labels. Name ONNX models in `teachers`.")
            if teaching_of(name).learns == "nothing":
                raise InputError(f"{name} has no labels that the network can learn from.")
        self._levels = checked_levels(levels, set(self._shares) - {"simulated"})
        self._own = Folder(
            folder,
            folder_share,
            folder_complete,
            folder_fs,
            folder_group,
            labels,
            species,
            unlabelled,
        )
        self._teachers = [path.replace("{fold}", str(fold)) for path in teachers or []]
        self._recompose, self._batch_leads = recompose, batch_leads
        self._oddities, self._graft = Oddities(extremes, biphasic, odd_p, warp, st_t_sd), graft
        self._spare_by_shape = spare_by_shape
        self._warp_af = warp if warp_af is None else warp_af
        self._t_waves, self._fast = t_waves, fast
        self._transplant, self._donors = transplant, Donors()
        self._samples = max(round(crop_seconds * CONTEXT_FS / CONTEXT_STRIDE), 8) * CONTEXT_STRIDE
        steps = {"recorded_noise": {}, **(augment or {})}
        if steps["recorded_noise"] is not None:
            steps["recorded_noise"] = {"chance": real_noise, **steps["recorded_noise"]}
        self._augment, self._clean = Augmenter(steps, NoiseBank(self.root)), clean
        self._lead_odds = single_leads, 0.4 * (1 - single_leads), 0.6 * (1 - single_leads)
        self._hold_out = hold_out
        self._sources: list[Source] = []
        self._unused: list[str] = []  # of a table's intervals

    def setup(self, stage: str) -> None:
        if self._sources:
            return
        for database, share in self._shares.items():
            if database == "simulated":
                items = simulated_records()
                self._add(database, share, items.__getitem__, list(items), [])
                continue
            fit, held = self._names(database)
            teaching = teaching_of(database)
            if teaching.holds_out and self._hold_out and self.fold is None:
                fit, _ = split_fold(fit, 0, self._hold_out)
            if teaching.learns != "waves" and "val" not in splits_of(database, self.root):
                held = []
            self._add(database, share, partial(load_record, database, root=self.root), fit, held)
        if self._own.path is not None:
            self._add_own()
        if self._unused:
            self._warnings.append(
                "These intervals teach nothing, for the model gives none or differs by over "
                f"{FURTHEST_MS} ms: {listing(sorted(self._unused))}."
            )

    def _databases(self) -> dict[str, tuple[str, ...]]:
        return {name: (*_MARKS, *_RHYTHMS) for name in self._shares if name != "simulated"}

    def _own_lessons(self) -> list[lessons.Lesson]:
        teaches = _TEACHES | ({lessons.UNLABELLED: _MARKS} if self._own.unlabelled else {})
        return lessons.lessons_in(self._own.opened, teaches, self._own.group)

    def _add_own(self) -> None:
        """A source for each kind of label, with a share by its number of recordings."""
        model = cache(lambda: shared_delineator(model=next(iter(self._teachers), None)))
        kinds: dict[str, tuple[Callable[..., Any], Callable[..., LabelledRecord]]] = {
            OWN_WAVES: (has_wave_marks, lambda item: item),
            OWN_RHYTHMS: (has_rhythm_labels, rhythm_labelled),
            OWN_INTERVALS: (
                lambda item: item.measurements,
                lambda x: self._with_intervals(x, model()),
            ),
            OWN_UNLABELLED: (
                lambda item: self._own.unlabelled and lessons.is_unlabelled(item),
                lambda item: self_labelled(item, model()),
            ),
        }
        own: dict[str, Source] = {}
        for name, (wanted, convert) in kinds.items():
            load, *sides = self._own.split(self.fold, self.folds, wanted)
            items = {record: convert(load(record)) for side in sides for record in side}
            fit, held = ([x for x in side if has_labels(items[x])] for side in sides)
            if items and (source := self._add(name, len(fit), items.__getitem__, fit, held)):
                own[name] = source
            self.hashes |= {f"{name}/{record}": own_digest(load(record)) for record in fit}
        if not own:
            raise InputError(
                f"Of the recordings in {self._own.path} to learn from, none has a usable label."
            )
        recordings = sum(source.share for source in own.values())
        for source in own.values():
            source.share *= self._own.share / recordings
        if OWN_RHYTHMS in own and not self._shares:
            items = simulated_records()
            if source := self._add("simulated", 0, items.__getitem__, list(items), []):
                source.share, source.is_rehearsal = _REHEARSED_SHARE * own[OWN_RHYTHMS].share, True

    def _with_intervals(self, item: LabelledRecord, model: Delineator) -> LabelledRecord:
        labelled = interval_labelled(item, model)
        for name in item.measurements.keys() - labelled.measurements.keys():
            self._unused.append(f"{name} of {item.record.name}")
        return labelled

    def _add(
        self,
        name: str,
        share: float,
        load: Callable[[str], LabelledRecord],
        fit: list[str],
        held: list[str],
    ) -> Source | None:
        """Add a source and its validation. One with nothing to learn from is left out."""
        teacher = Teacher(self._teachers) if self._teachers else None
        source, teaching, artefacts = Source.named(name, share), teaching_of(name), []
        for record in fit:
            item = load(record)
            self.hashes[f"{name}/{record}"] = digest(item)
            if teacher and teaching.noisy_records_are_noise and item.rhythm == "noisy":
                artefacts.append(artefact_of(item, teacher))
                continue
            example = example_of(name, item, teacher, self._levels)
            if teaching.artefacts_are_noise and self._spare_by_shape:
                spare_beat_shapes(example, item)
            source.add(example, has_wave_labels(name, item), emphasis(name, item, example))
            if self._transplant:
                self._donors.add(example)
            if teaching.artefacts_are_noise:
                artefacts.append(example.signal[0, example.usable == NO][::STEP])
        if artefacts:
            self._augment.bank.artefacts[name] = np.concatenate(artefacts)
        for record in held:
            self._validate_on(example_of(name, load(record), None, self._levels), source, name)
        self._sources += [source] if source.examples else []
        return source if source.examples else None

    def _validate_on(self, example: Example, source: Source, name: str) -> None:
        """On its first ten seconds with labels. Beats and rhythms need several places."""
        pieces = len(example.usable) // (STEP * _VALIDATION_SAMPLES) if name == OWN_RHYTHMS else 1
        pieces = min(max(pieces, 1), _VALIDATED_PIECES, len(example.labelled))
        for centre in example.labelled[np.arange(pieces) * len(example.labelled) // max(pieces, 1)]:
            positions = max(centre - 2 * STORE_FS, 0) + STEP * np.arange(_VALIDATION_SAMPLES)
            crop = example.sample(np.arange(len(example.signal)), positions)
            if source.is_model_labelled:  # its marks are compared as they are
                self._validation.append(collate([Item(crop, example.independent)]))
            else:
                self._validation.append(collate([item_of(crop, source, example.independent)]))

    def _leads(
        self, example: Example, source: Source, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """The leads of a crop, and which of them feed the trunk."""
        available = len(example.signal)
        if available == 1:
            return np.array([0]), np.ones(1)
        kind = pick(self._lead_odds if available > 2 else (0.4, 0.0, 0.6), rng)
        leads = rng.permutation(available)
        if kind == 0:
            lead_i = "I" in example.leads and rng.random() < _LEAD_I_SHARE
            leads = np.array([example.leads.index("I")]) if lead_i else leads[:1]
        elif kind == 1:
            leads = leads[: rng.integers(2, max(available // 2, 2) + 1)]
        elif rng.random() < _TRUNK_OF_EIGHT:
            independent = example.independent[leads]
            if source.exact_leads:
                return leads, independent
            leads = leads[independent]
        return leads, np.ones(len(leads))

    def _choose(self, most_leads: int, rng: np.random.Generator) -> "_Choice":
        source = self._sources[pick([source.share for source in self._sources], rng)]
        index = one_of(range(len(source.examples)), rng)
        leads, in_trunk = self._leads(source.examples[index], source, rng)
        if len(leads) > most_leads:
            leads, in_trunk = leads[:most_leads], np.ones(most_leads)
        rebuilt_share = 1.0 if source.is_rehearsal else self._recompose
        rebuild = len(source.cycles[index]) >= 2 and chance(rebuilt_share, rng)
        return _Choice(source, index, leads, in_trunk, rebuild)

    def _crop(self, choice: "_Choice", rng: np.random.Generator) -> tuple[Crop, bool]:
        """The crop, and whether it is to be augmented."""
        source, leads = choice.source, choice.leads
        example, cycles = source.examples[choice.record], source.cycles[choice.record]
        available, augment = len(example.signal), True
        af = example.findings[AF, len(example.usable) // 2]
        odd = replace(self._oddities, warp=self._warp_af) if af == YES else self._oddities
        fast = chance(self._fast, rng) and source.may_be_fast
        speed = float(np.exp(rng.uniform(*np.log(_FAST)))) if fast else 1.0
        rebuilt = partial(
            recompose, leads=leads, samples=self._samples, odd=odd, rng=rng, speed=speed
        )
        if chance(self._graft, rng) and (cycle := source.grafts.draw(available, rng)):
            crop = rebuilt([cycle], None, sinus=True)
        elif choice.rebuild:
            others = one_of(source.cycles, rng)
            donor = others[0].atrial if others and rng.random() < 0.3 else None
            donor = donor if donor and len(donor.signal) == available else None
            crop = rebuilt(cycles, donor, af=af)
        else:
            augment = not chance(self._clean, rng)
            speed *= float(np.exp(rng.normal(0, _SPEED_SD["augmented" if augment else "clean"])))
            warp = source.has_waves and chance(odd.warp, rng)
            crop = excerpt(example, leads, self._samples, speed, warp, rng, odd.st_t_sd)
        if source.has_waves and chance(self._t_waves, rng):
            reshape_t_waves(crop, rng)
        # A transplant has no exact marks, so it is wasted on the decoders of many leads.
        if self._donors and not fast and chance(self._transplant / len(leads) ** 0.5, rng):
            self._donors.transplant(crop, rng)
        if source.is_rehearsal and chance(_REHEARSED_FLUTTER, rng):
            flutter(crop, rng, self._augment.bank)
        if not augment:
            crop.invert(0.15, rng)
        return crop, augment

    def _draw(self, rng: np.random.Generator) -> Batch:
        choices, left = [], self._batch_leads
        while left:
            choices.append(self._choose(left, rng))
            left -= len(choices[-1].leads)
        # Like work is done together, which keeps its code in the CPU's cache.
        choices.sort(key=lambda choice: choice.rebuild)
        crops = [self._crop(choice, rng) for choice in choices]
        self._augment([crop for crop, augment in crops if augment], rng)
        items = []
        for (crop, _), choice in zip(crops, choices, strict=True):
            # A lead outside the trunk cannot make up for a spoilt one inside it.
            spoilt = len(choice.leads) > 1 and crop.usable.min() == NO
            in_trunk = np.ones(len(choice.leads)) if spoilt else choice.in_trunk
            measured = choice.source.examples[choice.record].measured
            items.append(item_of(crop, choice.source, in_trunk, measured))
        return collate(items)


class _Choice(NamedTuple):
    """What a crop is to be made of, and whether with a new rhythm."""

    source: Source
    record: int
    leads: Array
    in_trunk: Array
    rebuild: bool
