"""The comparisons of one record's beat classes and episodes with its labels, as shares."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import NO_BEAT, VF
from ecgnn.core.spans import total
from ecgnn.core.spans import within as parts_within
from ecgnn.evaluation._outcome import Attempt
from ecgnn.evaluation.rhythm import CLASS_OF, FUSION, class_pairs, within
from ecgnn.io.databases.catalogue import FIBRILLATION, TACHYCARDIA, LabelledRecord
from ecgnn.labels.table import beats_at

_VENTRICULAR = ("ventricular_run", VF)
_NOT_SCORED = ("noisy", "ventricular_ectopy")
_BEFORE_ALARM_S = 16


def _each_second(item: LabelledRecord) -> Array:
    return (np.arange(int(item.record.duration)) + 0.5) * item.record.fs


def score_seconds(attempt: Attempt, item: LabelledRecord) -> None:
    """The seconds of tachycardia, of fibrillation and of the rest that lie in such an episode."""
    at = _each_second(item)
    found, in_af = within(at, attempt.episodes(*_VENTRICULAR)), within(at, attempt.episodes("af"))
    others = {name for *_, name in item.rhythms} - {TACHYCARDIA, *FIBRILLATION, *_NOT_SCORED}
    for name, flags, rhythms in (
        ("tachycardia_found", found, [TACHYCARDIA]),
        ("fibrillation_found", found, FIBRILLATION),
        ("rest_called_ventricular", found, others),
        ("sinus_called_af", in_af, ["sinus"]),
    ):
        scored = within(at, item._spans(*rhythms))
        attempt.outcome.shares[name] = int(flags[scored].sum()), int(scored.sum())


def score_alarm(attempt: Attempt, item: LabelledRecord) -> None:
    """Whether an episode of the alarm's kind reaches into the last 16 s."""
    verdict, alarm = item.diagnoses[0].split()
    since = item.record.n_samples - _BEFORE_ALARM_S * item.record.fs
    for kind, episodes in (("ventricular", _VENTRICULAR), ("asystole", ("pause",))):
        if alarm.startswith(kind):
            found = (attempt.episodes(*episodes)[:, 1] > since).any()
            attempt.outcome.shares[f"{verdict}_{kind}_alarms_with_episode"] = int(found), 1


def score_any_episode(attempt: Attempt, item: LabelledRecord) -> None:
    """Whether a recording gets a ventricular episode at all."""
    found = len(attempt.episodes(*_VENTRICULAR)) > 0
    attempt.outcome.shares["with_ventricular_episode"] = int(found), 1


def score_af_time(attempt: Attempt, item: LabelledRecord) -> None:
    """The seconds that are called fibrillation, in a record whose labels mark none."""
    in_af = within(_each_second(item), attempt.episodes("af"))
    attempt.outcome.shares["called_af"] = int(in_af.sum()), len(in_af)


def _beats(attempt: Attempt) -> tuple[Array, Array]:
    """The R peaks and their classes. A crash finds none."""
    beats = attempt.result._beats if attempt.result else {}
    return beats.get("r_peak", np.empty(0)), beats.get("beat_class", np.empty(0, "U1"))


def score_classes(attempt: Attempt, item: LabelledRecord) -> None:
    """The F1 of V and of S where every beat has a class, and else the share of those that have."""
    (r_peak, classes), shares = _beats(attempt), attempt.outcome.shares
    if item.coverage == "beats" and len(item.symbols):
        true, found = class_pairs(item, r_peak, classes)
        for letter in "VS":
            hits, both = (true == letter) & (found == letter), np.append(true, found) == letter
            shares[f"{letter.lower()}_beats_f1"] = 2 * int(hits.sum()), int(both.sum())
        normal = found[true == "N"]
        shares["normal_beats_called_ectopic"] = int(np.isin(normal, ("S", "V")).sum()), len(normal)
    elif given := {at: CLASS_OF[x] for at, x in item._classes.items() if CLASS_OF[x] != FUSION}:
        beats = beats_at(np.array([*given], float), r_peak, item.record.fs)
        right = (
            at != NO_BEAT and classes[at] == x for at, x in zip(beats, given.values(), strict=True)
        )
        shares["labelled_classes_found"] = int(sum(right)), len(given)


def score_rhythms(attempt: Attempt, item: LabelledRecord) -> None:
    """Whether each second of a user's rhythm notes lies in AF, and in a ventricular episode."""
    at, ventricular = _each_second(item), (TACHYCARDIA, *FIBRILLATION)
    in_af, in_episode = (within(at, attempt.episodes(*x)) for x in (("af",), _VENTRICULAR))
    others = ("sinus", "other", "paced")
    for name, flags, rhythms in (
        ("af_seconds_found", in_af, ["af"]),
        ("other_seconds_called_af", in_af, others),
        ("ventricular_seconds_found", in_episode, ventricular),
        ("other_seconds_called_ventricular", in_episode, ("af", *others)),
    ):
        if (scored := within(at, item._spans(*rhythms))).any():
            attempt.outcome.shares[name] = int(flags[scored].sum()), int(scored.sum())


def score_verdicts(attempt: Attempt, item: LabelledRecord) -> None:
    """Whether the method finds half or more of each episode that a reader has judged."""
    for kind, start, end, verdict in item._verdicts:
        is_found = 2 * total(parts_within(attempt.episodes(kind), start, end)) >= end - start
        name = f"{verdict}_{kind}_found"
        count, of = attempt.outcome.shares.get(name, (0, 0))
        attempt.outcome.shares[name] = count + int(is_found), of + 1
