"""Which kinds of label a user's folder holds, and what each can teach."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ecgnn.basics.waves import VF
from ecgnn.evaluation.rhythm import CLASS_OF
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.io.databases.label_table import INTERVAL_RANGES_MS
from ecgnn.io.databases.own_labels import OwnFolder, has_labels

WAVES, BEATS, CLASSES = "wave marks", "beat positions", "beat classes"
AF, VENTRICULAR, VERDICTS = "AF or not", "ventricular rhythm or not", "verdicts on other episodes"
INTERVALS, COLUMNS, UNLABELLED = "intervals", "table column", "no labels"
CLASSIFIER, HEAD = "beat classifier", "head"  # what else learns goes by the name of its output

_ATRIA_SEEN = ("af", "sinus", "other", "paced")
_OF_VERDICT = {"af": AF, "ventricular_run": VENTRICULAR, VF: VENTRICULAR}


class Lesson(NamedTuple):
    """A kind of label or a database: how much there is of it, and the outputs that it teaches."""

    kind: str
    recordings: int
    detail: str
    teaches: tuple[str, ...]


def _labels_in(item: LabelledRecord) -> Iterator[tuple[str, str]]:
    """The kind and the name of each single label."""
    if item.coverage == "beats":
        yield from [(BEATS, "beats")] * len(item._waves)
    else:
        yield from [(WAVES, "waves")] * len(item._waves)
    for symbol in (*item.symbols, *item._classes.values()):
        yield CLASSES, CLASS_OF[symbol]
    for *_, rhythm in item.rhythms:
        if rhythm in _ATRIA_SEEN:
            yield AF, "yes" if rhythm == "af" else "no"
        if rhythm not in ("noisy", "ventricular_ectopy"):
            yield VENTRICULAR, "yes" if rhythm.startswith("ventricular") else "no"
    for kind, _, _, verdict in item._verdicts:
        answer = "yes" if verdict == "confirmed" else "no"
        yield _OF_VERDICT.get(kind, VERDICTS), answer if kind in _OF_VERDICT else kind
    for name in item.measurements:
        yield INTERVALS, name


def is_unlabelled(item: LabelledRecord) -> bool:
    return not (has_labels(item) or item.measurements)


def lessons_in(
    folder: OwnFolder, teaches: Mapping[str, tuple[str, ...]], group: str | None
) -> list[Lesson]:
    """The labels that it has. `teaches` gives the outputs for each kind that is learnt from."""
    recordings, labels = Counter[str](), dict[str, Counter[str]]()
    for item in folder.recordings.values():
        counts = Counter(_labels_in(item))
        recordings.update({kind for kind, _ in counts})
        for (kind, name), count in counts.items():
            labels.setdefault(kind, Counter())[name] += count
    lessons = [
        Lesson(kind, recordings[kind], describe(counts), teaches.get(kind, ()))
        for kind, counts in labels.items()
    ]
    for name, cells in folder.table.cells.items() if folder.table else ():
        is_interval = name.lower() in INTERVAL_RANGES_MS
        if cells and not is_interval and name != folder.patient_column(group):
            lessons.append(Lesson(COLUMNS, len(cells), name, ()))
    if UNLABELLED in teaches and (count := sum(map(is_unlabelled, folder.recordings.values()))):
        lessons.append(Lesson(UNLABELLED, count, "model-labelled", teaches[UNLABELLED]))
    return lessons


def describe(counts: Counter[str]) -> str:
    """Such as ``2,010 N, 35 V``."""
    return ", ".join(f"{count:,} {name}" for name, count in counts.most_common())
