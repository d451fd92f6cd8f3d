"""Scoring ventricular rhythms and pauses, second by second or alarm by alarm."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.evaluation._outcome import Attempt
from ecgnn.evaluation.rhythm import within
from ecgnn.io.databases.catalogue import FIBRILLATION, TACHYCARDIA, LabelledRecord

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
