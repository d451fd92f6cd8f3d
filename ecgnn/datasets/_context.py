"""Crops of any number of leads for the context network."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets._augment import Augmenter, NoiseBank
from ecgnn.datasets._chance import chance, one_of, pick
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import AF, VENTRICULAR_RHYTHM
from ecgnn.datasets._masks import NO, YES, blurred
from ecgnn.datasets._model_labels import artefact_of, spare_beat_shapes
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
from ecgnn.datasets.base import Folder, RecordDataModule, digest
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
from ecgnn.io.databases.registry import teaching_of
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

_VALIDATION_SAMPLES = 2496
_LEAD_I_SHARE = 0.3  # of single leads, beyond its turn: watches and handheld devices record it
_TRUNK_OF_EIGHT = 0.75  # the share of 12-lead crops whose leads are named, so that four are dropped
_MOST_BLURRED_LEADS = 2  # beyond this, blurred marks are not worth each lead's decoder
_SPEED_SD = {"clean": 0.05, "augmented": 0.09}  # of the logarithm of a crop's speed
_FAST = (1.2, 2.2)  # the range of speeds of a crop that stands in for an infant's ECG

# A crop, which of its leads feed the trunk, and whether each lead's own marks are taught.
Item = tuple[Crop, Array, bool]


def _collate(items: list[Item]) -> Batch:
    """Stack the leads of all crops; `groups` says which crop each lead belongs to.

    The crops whose leads have marks come first, and `allowed` and `weight` cover only those.
    """
    items = sorted(items, key=lambda item: not item[2])
    crops = [crop for crop, _, _ in items]
    marked = crops[: max(sum(item[2] for item in items), 1)]
    counts = np.array([len(crop.signal) for crop in crops])
    owner = np.repeat(np.arange(len(crops)), counts)
    readable = np.array([crop.settle() for crop in crops])
    findings = np.array([crop.findings for crop in crops])
    allowed = np.concatenate([crop.mask[:-1] for crop in marked])
    return {
        "signal": np.concatenate([crop.signal for crop in crops], dtype=np.float32),
        "groups": np.eye(len(crops), dtype=np.float32)[:, owner],
        "in_trunk": np.concatenate([item[1] for item in items], dtype=np.float32),
        "allowed": allowed,
        # Only its length counts, which a GPU's host knows without waiting for the device.
        "marked_crops": np.zeros(len(marked), np.uint8),
        # Between "every lead counts the same" and "every recording counts the same".
        "weight": (counts[owner[: len(allowed)]] ** -0.5).astype(np.float32),
        "all_lead": np.array([crop.mask[-1] for crop in crops]),
        "usable": np.concatenate([crop.usable for crop in crops]),
        "readable": readable,
        "af": findings[:, AF],
        "ventricular": findings[:, VENTRICULAR_RHYTHM:],
    }


class ContextDataModule(RecordDataModule):
    """Augmented crops from the public databases, a folder of your own, or both.

    Parameters
    ----------
    databases
        Each database's share of the crops. ``ptbxl``, ``cinc2017`` and ``cinc2015`` need
        `teachers`. ``simulated`` stands for ECGs from `ecgnn.simulate`.
    folder
        Recordings of your own, with WFDB annotations or a waves CSV beside each.
    folder_share
        The folder's share, on the scale of `databases`.
    folder_complete
        Whether every wave between a lead's first and last label is marked.
    folder_fs
        The sampling rate of files in `folder` that do not state one.
    teachers
        ONNX context models that label the waves of databases without wave labels.
        ``{fold}`` in a path stands for `fold`.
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
        The folder of a review, if the labels of `folder` do not lie beside its recordings.
    species
        That of the recordings in `folder`, which are then learnt on slowed time.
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
            folder, folder_share, folder_complete, folder_fs, folder_group, labels, species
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
            self._add("folder", self._own.share, *self._own.split(self.fold, self.folds))

    def _add(
        self,
        name: str,
        share: float,
        load: Callable[[str], LabelledRecord],
        fit: list[str],
        held: list[str],
    ) -> None:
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
        self._sources.append(source)
        for record in held:
            example = example_of(name, load(record), None, self._levels)
            start = max(example.labelled[0] - 2 * STORE_FS, 0)
            positions = start + STEP * np.arange(_VALIDATION_SAMPLES)
            crop = example.sample(np.arange(len(example.signal)), positions)
            self._validation.append(_collate([_item(crop, source, example.independent)]))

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
        rebuild = len(source.cycles[index]) >= 2 and chance(self._recompose, rng)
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
            items.append(_item(crop, choice.source, in_trunk))
        return _collate(items)


class _Choice(NamedTuple):
    """What a crop is to be made of, and whether with a new rhythm."""

    source: Source
    record: int
    leads: Array
    in_trunk: Array
    rebuild: bool


def _item(crop: Crop, source: Source, in_trunk: Array) -> Item:
    """The crop with the marks blurred that its source does not give exactly."""
    if not source.exact_leads:
        crop.mask[:-1] = blurred(crop.mask[:-1], CONTEXT_FS)
    if not source.exact_all:
        crop.mask[-1] = blurred(crop.mask[-1], CONTEXT_FS)
    return crop, in_trunk, source.exact_leads or len(crop.signal) <= _MOST_BLURRED_LEADS
