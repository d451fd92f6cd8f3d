"""Saying what a run will learn from its labels, and refusing one that would learn nothing."""

from collections.abc import Sequence
from typing import Any

from ecgnn.basics.terminal import note, print_table
from ecgnn.datasets import lessons
from ecgnn.datasets.lessons import Lesson
from ecgnn.errors import InputError

_ELSEWHERE = {
    lessons.COLUMNS: " `ecgnn train --config findings` learns yes or no, classes and numbers.",
    lessons.VERDICTS: "",
}
_FINE_TUNE = (
    " `ecgnn train --config fine-tune` learns from them, with a network that has such outputs."
)
_ROUGH = (lessons.INTERVALS, lessons.UNLABELLED)  # they say which waves there are, but not where


def _warnings(data: Any, found: Sequence[Lesson]) -> list[str]:
    idle = [
        f"The {x.kind} ({x.detail}) will teach nothing here.{_ELSEWHERE.get(x.kind, _FINE_TUNE)}"
        for x in found
        if not x.teaches
    ]
    return [*(data._own.opened.warnings if data._own.path else ()), *data._warnings, *idle]


def plan(model: Any, data: Any, start: set[str], has_classifier: bool) -> list[Lesson]:
    """Fit the model's learning to the labels. Returns each kind with the outputs that it teaches.

    `start` names the weights that a checkpoint gave. `has_classifier` says that the run goes on to
    fine-tune the beat classifier.
    """

    def is_learnt(output: str) -> bool:
        return bool(model._learns(output) or (has_classifier and output == lessons.CLASSIFIER))

    own = data._own_lessons() if data._own.path else []
    if data._own.path:
        model._adapt(start, {output for lesson in own for output in lesson.teaches})
    public, own = (
        [x._replace(teaches=tuple(filter(is_learnt, x.teaches))) for x in found]
        for found in (data._public_lessons(), own)
    )
    usable = {lesson.kind for lesson in own if lesson.teaches}
    if data._own.path and not usable:
        advice = _warnings(data, own) or [
            "It needs two or more labelled recordings. Put WFDB annotations or a .waves.csv beside "
            "each, or name a table or a review's folder in data.labels. To learn from recordings "
            "with no labels, set data.unlabelled=true."
        ]
        raise InputError(f"{data._own.path} has no label that this run can use. {' '.join(advice)}")
    if usable and usable <= set(_ROUGH) and not (public or model._start):
        raise InputError(
            "Intervals and unlabelled recordings do not say where a wave begins, so they need a "
            "network that knows: init_from with model.hold above 0, or model.distil_from."
        )
    return public + own


def say_plan(data: Any, found: Sequence[Lesson]) -> None:
    rows = [(x.kind, x.recordings, x.detail, ", ".join(x.teaches) or "nothing") for x in found]
    if rows:
        print_table("Labels", ("Kind", "Recordings", "Found", "Teaches"), rows, stderr=True)
    for warning in _warnings(data, found):
        note(f"Warning: {warning}")
    data._warnings.clear()
