"""What ecgnn knows of a database: its records, how it is scored, and what it teaches."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from pathlib import Path
from typing import Literal, get_args

import numpy as np

from ecgnn.basics.waves import POINTS
from ecgnn.errors import InputError
from ecgnn.io.databases._labelled import Coverage, LabelledRecord

SPLITS = ("train", "val", "test")
Splits = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Download:
    """Where PhysioNet holds a database."""

    folder: str  # under its /files/
    files: str  # a pattern for those that ecgnn reads, among plots and older copies
    is_large: bool = False  # so only the records of the splits are fetched, unless all are wanted
    p_peaks_folder: str | None = None  # if they are a database of their own


@dataclass(frozen=True)
class Scoring:
    """How a database is scored. If it names no scores, each record's coverage chooses them."""

    scores: tuple[str, ...] = ()  # of the beats and the summary
    lead_score: str | None = None  # of each lead's own marks
    by_label: bool = False  # each record has one class, the first of its diagnoses
    by_record: bool = False  # the records are few and long, so each gets its own figures
    excerpt_s: float | None = None  # a method is given only so much, about the first labels
    is_noise: bool = False  # it has no beats, and is split by time
    table: str | None = None  # the file of its reference intervals, which PhysioNet lacks


@dataclass(frozen=True)
class Teaching:
    """What the networks learn from a database. The defaults are those of a user's own labels."""

    # Marked waves; beats or rhythms, to which teachers add waves; or the teachers' waves alone.
    learns: Literal["waves", "beats", "teachers", "nothing"] = "waves"
    needs_teachers: bool = False
    # The all-lead marks: where the results should lie, the quartiles of the leads' marks, those of
    # lead II, or marks that teach only which waves there are.
    all_lead: Literal["own", "quartiles", "lead_ii", "rough"] = "own"
    exact_leads: bool = True  # if not, each lead's marks teach only which waves there are
    marks_every_p: Callable[[LabelledRecord], bool] = lambda item: item.coverage == "complete"
    emphasis: Callable[[LabelledRecord], int] = lambda item: 1  # how many times a record counts
    holds_out: bool = False  # it has no `val` split, so some of `train` is kept from the network
    is_holter: bool = False  # long records, in which ventricular beats are sought out
    has_alarms: bool = False  # each record ends in an alarm, true or false
    unmarked_tachycardia: bool = False  # its ventricular tachycardia has no beat marks
    rhythms_are_readable: bool = False  # so they are learnt, with or without beats
    artefacts_are_flutter: bool = False  # which is to be seen, and not called unreadable
    artefacts_are_noise: bool = False  # they are added to other records
    noisy_records_are_noise: bool = False  # likewise, and they teach nothing else


@dataclass(frozen=True)
class Database:
    """The description of a labelled database, for `register_database`.

    Parameters
    ----------
    name : str
        Lower-case letters, digits, ``_`` and ``-``. The database's folder is ``<root>/<name>``,
        which need not exist.
    splits : dict or callable
        The names of the records in ``train``, ``val`` and ``test``, or in some of these. Or a
        function of the database's folder that returns such a dict.
    load : callable
        ``load(name, folder)`` returns one `LabelledRecord`. See `LabelledRecord.from_table`.
    coverage : str, optional
        What the labels of every record cover, as in `LabelledRecord`. A record that says otherwise
        is refused. With ``beats``, the `teachers` of a training run add the waves.
    level_ms : sequence of float, optional
        The ms that training adds to its all-lead P onset, P offset, QRS onset, QRS offset and T
        offset, unless the config's `levels` has others.
    """

    name: str
    splits: Splits | Callable[[Path], Splits] = field(repr=False)
    load: Callable[[str, Path], LabelledRecord] = field(repr=False)
    _: KW_ONLY
    coverage: Coverage | None = None
    level_ms: Sequence[float] | None = None
    _scoring: Scoring = field(default=Scoring(), repr=False)
    _teaching: Teaching | None = field(default=None, repr=False)  # None: as its coverage allows
    _download: Download | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and re.fullmatch(r"[a-z][a-z0-9_-]*", self.name)):
            raise InputError(
                f"{self.name!r} cannot name a database. Begin with a letter, and use only "
                "lower-case letters, digits, _ and -."
            )
        if not callable(self.splits):
            self._checked(self.splits)
        if not callable(self.load):
            raise self._fault("load", "a function of a record's name and the database's folder")
        if self.coverage not in (None, *get_args(Coverage)):
            raise self._fault("coverage", f"one of {', '.join(get_args(Coverage))}")
        if self.level_ms is not None:
            shifts = np.asarray(self.level_ms)
            if shifts.shape != (len(POINTS),) or shifts.dtype.kind not in "if":
                raise self._fault("level_ms", f"a number for each of {', '.join(POINTS)}")

    def _fault(self, argument: str, wanted: str) -> InputError:
        return InputError(f"The `{argument}` of the database {self.name} must be {wanted}.")

    def _checked(self, splits: Splits) -> Splits:
        if not (isinstance(splits, Mapping) and splits and set(splits) <= set(SPLITS)):
            raise self._fault("splits", f"a dict whose keys are among {', '.join(SPLITS)}")
        for names in splits.values():
            is_list = isinstance(names, Collection) and not isinstance(names, str | set)
            if not (is_list and all(isinstance(name, str) for name in names)):
                raise self._fault("splits", "lists of record names, each a string")
        counts = Counter(name for names in splits.values() for name in names)
        if twice := [name for name, count in counts.items() if count > 1]:
            raise InputError(f"The splits of {self.name} list the record {twice[0]} twice.")
        return {split: list(names) for split, names in splits.items() if len(names)}

    def _splits_in(self, folder: Path) -> Splits:
        """The splits that have records."""
        try:
            splits = self.splits(folder) if callable(self.splits) else self.splits
        except OSError as error:
            raise InputError(f"Cannot list the records of {self.name}: {error}.") from error
        return self._checked(splits)
