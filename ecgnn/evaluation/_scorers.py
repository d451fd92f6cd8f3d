"""The comparisons of one record with its labels, by the names that a database asks for."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ecgnn.basics.waves import BOUNDARIES, POINTS, QRS_ON, P
from ecgnn.core.intervals import INTERVALS
from ecgnn.errors import InputError
from ecgnn.evaluation._all_lead import AllLead
from ecgnn.evaluation._outcome import Attempt, Finder, Outcome, lead_columns
from ecgnn.evaluation._rhythm_scorers import (
    score_af_time,
    score_alarm,
    score_any_episode,
    score_classes,
    score_rhythms,
    score_seconds,
    score_verdicts,
)
from ecgnn.evaluation.matching import (
    TOLERANCE_MS,
    Tally,
    match,
    record_intervals,
    tally_lead,
)
from ecgnn.evaluation.rhythm import Pairs, within
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.io.databases.registry import database_named
from ecgnn.record import Record

DOUBT_CODES = ("low_snr", "low_confidence", "no_beats", "check_rate", "unreadable")
_AXES = ("qrs_axis_deg", "t_axis_deg")
_OF_P = ("p_onset", "p_offset", "p_duration_ms", "pr_ms")
_SHORT_QT_MS = 40
_FLUTTER_PIECE_S, _SHORTEST_PIECE_S = 10, 4


def _boundaries(
    attempt: Attempt,
    item: LabelledRecord,
    single_lead: bool = False,
    names: Sequence[str] = BOUNDARIES,
    first_lead_only: bool = False,
) -> None:
    tallies = attempt.outcome.leads = {name: Tally() for name in names}
    for i, column in enumerate(attempt.columns[: 1 if first_lead_only else None]):
        # The marks for all leads say nothing of a lead that is flat or missing.
        alive = (np.abs(np.diff(item.record.signal[:, column])) > 0).any()
        if len(labels := item._waves.of_lead(column)) and (alive or column in item._waves.lead):
            alone = replace(attempt, columns=[column])
            found = alone.waves.of_lead(0) if single_lead else attempt.waves.of_lead(i)
            tally_lead(tallies, found, labels, item.record.fs)


def _note_interval(attempt: Attempt, name: str, estimate: float, reference: float) -> None:
    attempt.outcome.intervals[name] = estimate, reference
    attempt.outcome.uncertainties[name] = attempt.value(name.replace("_ms", "_uncertainty_ms"))


def _all_lead(
    attempt: Attempt,
    item: LabelledRecord,
    reference: AllLead,
    of_bare_waves: Callable[[], AllLead],
    left_out: Sequence[str] = (),
) -> None:
    found = AllLead.of_result(attempt.result) if attempt.result else of_bare_waves()
    span = item._waves.start.min(), item._waves.end.max()
    for name, ours, theirs in zip(POINTS, found.marks, reference.marks, strict=True):
        if name not in left_out:
            attempt.outcome.all_lead[name] = tally = Tally()
            tally.add(ours, theirs, item.record.fs, span)
    for name, value in reference.intervals.items():
        estimate = found.intervals.get(name, np.nan)
        _note_interval(attempt, name, estimate, np.nan if name in left_out else value)


def _quartiles(attempt: Attempt, item: LabelledRecord) -> None:
    fs = item.record.fs
    reference = AllLead.of_quartiles(item._waves, fs)
    _all_lead(attempt, item, reference, lambda: AllLead.of_quartiles(attempt.waves, fs))


def _lead_ii(attempt: Attempt, item: LabelledRecord) -> None:
    """RDB's reference. Outside sinus rhythm its P waves are often unmarked."""
    fs, column = item.record.fs, item.record.leads.index("II")
    given = attempt.columns.index(column) if column in attempt.columns else 0
    _all_lead(
        attempt,
        item,
        AllLead.of_one_set(item._waves.of_lead(column), fs),
        lambda: AllLead.of_one_set(attempt.waves.of_lead(given), fs),
        () if item.rhythm == "sinus" else _OF_P,
    )


def _own_labels(attempt: Attempt, item: LabelledRecord) -> None:
    fs = item.record.fs
    reference = AllLead.of_own_labels(item._waves, fs)
    _all_lead(attempt, item, reference, lambda: AllLead.of_own_labels(attempt.waves, fs))
    if attempt.result is None:
        return
    # The summary of a long recording says little about a few labelled beats: take those beats.
    points = np.column_stack([attempt.result._beats[name] for name in POINTS])
    labelled = match(points[:, QRS_ON], reference.marks[QRS_ON], TOLERANCE_MS * fs / 1000)[0]
    if 2 * len(labelled) < len(points):
        attempt.outcome.uncertainties.clear()
        for name, estimate in record_intervals(points[labelled], fs, least_beats=1).items():
            attempt.outcome.intervals[name] = estimate, reference.intervals[name]


def _measurements(attempt: Attempt, item: LabelledRecord) -> None:
    if not item.measurements:
        return
    for name in INTERVALS:
        if name in item.measurements:
            _note_interval(attempt, name, attempt.value(name), item.measurements[name])
    if not set(_AXES) & set(item.measurements):
        return
    features = attempt.result.features if attempt.result else {}
    for name in _AXES:
        estimate = features.get(name)
        estimate = np.nan if estimate is None else estimate
        attempt.outcome.axes[name] = estimate, item.measurements.get(name, np.nan)


def _beats(attempt: Attempt, item: LabelledRecord, whole_record: bool = False) -> None:
    """Beats outside the marked artefact, and the same in each rhythm."""
    waves = item._waves  # where several leads have beat marks, the first one's count
    found, labels = attempt.readable_beats(), waves.peak[np.isin(waves.lead, waves.lead[:1])]
    labels = labels[~within(labels, item.artefacts)]
    # A beat may be found just inside an artefact and labelled just outside it.
    counted = ~within(found, item.artefacts)
    counted[match(found, labels, TOLERANCE_MS * item.record.fs / 1000)[0]] = True
    found = found[counted]
    span = (0, item.record.n_samples)
    if len(labels) and not whole_record:
        span = labels.min(), labels.max()
    attempt.outcome.leads["beat"] = Tally()
    attempt.outcome.leads["beat"].add(found, labels, item.record.fs, span)
    # A found beat takes the rhythm of its label, so that a change of rhythm parts no pair.
    places = found.copy()
    ours, theirs = match(np.rint(found), labels, TOLERANCE_MS * item.record.fs / 1000)
    places[ours] = labels[theirs]
    for rhythm in dict.fromkeys(name for _, _, name in item.rhythms):
        spans = [(start, stop) for start, stop, name in item.rhythms if name == rhythm]
        if rhythm != "ventricular_flutter":
            tally = Tally()
            own = found[within(places, spans)], labels[within(labels, spans)]
            tally.add(*own, item.record.fs, span)
            attempt.outcome.stretches.append(
                Outcome(item.record.name, {"beat": tally}, rhythm=rhythm)
            )


def _p_peaks(attempt: Attempt, item: LabelledRecord) -> None:
    if len(item.p_peaks):
        first = attempt.waves.of_lead(0)
        tolerance = TOLERANCE_MS * item.record.fs / 1000
        hits = match(first.peak[first.wave == P], item.p_peaks.astype(float), tolerance)[0]
        attempt.outcome.shares["p_peaks_found"] = len(hits), len(item.p_peaks)


def _flutter(attempt: Attempt, item: LabelledRecord) -> None:
    """QTs in ventricular flutter: within the whole record, and in pieces given alone."""
    if not len(item.artefacts):
        return
    fs, shares = item.record.fs, attempt.outcome.shares
    if attempt.result:
        beats = attempt.result._beats
        qts = beats["qt_ms"][within(beats["r_peak"], item.artefacts)]
        shares["flutter_beats_with_qt"] = int((~np.isnan(qts)).sum()), len(qts)
    step = round(_FLUTTER_PIECE_S * fs)
    pieces = [
        replace(attempt, samples=slice(at, min(at + step, stop)))
        for start, stop in item.artefacts
        for at in range(start, stop - round(_SHORTEST_PIECE_S * fs), step)
    ]
    with_qt = sum(not np.isnan(piece.value("qt_ms")) for piece in pieces)
    shares["flutter_pieces_with_qt"] = with_qt, len(pieces)


def _reported(attempt: Attempt, item: LabelledRecord) -> None:
    """Whether the summary has a PR, a QT and a warning of doubt."""
    for name in ("pr", "qt"):
        attempt.outcome.shares[f"with_{name}"] = int(not np.isnan(attempt.value(f"{name}_ms"))), 1
    doubt = attempt.result is not None and attempt.result._warns(*DOUBT_CODES)
    attempt.outcome.shares["with_doubt"] = int(doubt), 1


def _last_beat(attempt: Attempt, item: LabelledRecord) -> None:
    """PTB-XL holds its last value for 0.1 s, which can be taken for the end of a T wave."""
    last = attempt.result._beats["qt_ms"][-1:] if attempt.result else np.empty(0)
    short = (last < attempt.value("qt_ms") - _SHORT_QT_MS).sum()
    attempt.outcome.shares["short_last_qt"] = int(short), 1


def _without_signal(attempt: Attempt, item: LabelledRecord) -> Pairs:
    """The labels and the result, light enough to keep for a whole database."""
    result = copy.copy(attempt.result)
    if result is not None:
        result._record = None
    stub = Record(np.zeros(1), item.record.fs, name=item.record.name)
    return [(replace(item, record=stub), result)]


def _beat_classes(attempt: Attempt, item: LabelledRecord) -> None:
    if len(item.symbols) and (attempt.result is None or "beat_class" in attempt.result._beats):
        attempt.outcome.beat_classes = _without_signal(attempt, item)


def _fibrillation(attempt: Attempt, item: LabelledRecord) -> None:
    if item.rhythm and (attempt.result is None or "af_burden" in attempt.result.summary):
        attempt.outcome.fibrillation = _without_signal(attempt, item)


Scorer = Callable[[Attempt, LabelledRecord], None]


@dataclass(frozen=True)
class Protocol:
    """What is scored on a database."""

    scorers: tuple[Scorer, ...] = ()  # of the beats and the summary
    lead_scorer: Callable[..., None] | None = None  # of each lead's own marks
    count_false: bool = True
    by_label: bool = False  # each record has one class, the first of its diagnoses


_BUT_T_ONSET = tuple(name for name in BOUNDARIES if name != "t_onset")
_SCORERS: dict[str, Scorer] = {
    "af_time": score_af_time,
    "alarm": score_alarm,
    "any_episode": score_any_episode,
    "beat_classes": _beat_classes,
    "beats": _beats,
    "beats_to_the_ends": partial(_beats, whole_record=True),
    "boundaries": _boundaries,
    "fibrillation": _fibrillation,
    "first_lead_boundaries": partial(_boundaries, names=_BUT_T_ONSET, first_lead_only=True),
    "flutter": _flutter,
    "last_beat": _last_beat,
    "lead_ii": _lead_ii,
    "measurements": _measurements,
    "p_peaks": _p_peaks,
    "quartiles": _quartiles,
    "reported": _reported,
    "ventricular_seconds": score_seconds,
}
_OF_INTERVALS = {_quartiles, _lead_ii, _own_labels, _measurements}
# For a user's labels, by their coverage. A scorer passes over a record that lacks its labels.
_ANY_LABELS = (_measurements, _fibrillation, score_classes, score_rhythms, score_verdicts)
_OWN_WAVES = Protocol((_own_labels, *_ANY_LABELS), _boundaries)
OWN_LABELS = {
    "complete": _OWN_WAVES,
    "partial": replace(_OWN_WAVES, count_false=False),
    "beats": Protocol((_beats, _beat_classes, *_ANY_LABELS)),
    "none": Protocol((_reported, *_ANY_LABELS)),
}
_BY_COVERAGE = {"complete": "ludb", "partial": "qtdb", "beats": "mitdb", "none": "ptbxl"}


def protocol_of(database: str, item: LabelledRecord | None = None) -> Protocol:
    """What is scored on a database. In a user's, that may depend on the record."""
    described = database_named(database)
    scoring, coverage = described._scoring, item.coverage if item else described.coverage
    if not (scoring.scores or scoring.lead_score):
        return OWN_LABELS[coverage or "complete"]
    return Protocol(
        tuple(_SCORERS[name] for name in scoring.scores),
        _SCORERS[scoring.lead_score] if scoring.lead_score else None,
        count_false=coverage != "partial",
        by_label=scoring.by_label,
    )


def scores_intervals(database: str) -> bool:
    """Whether a database has a reference for the all-lead intervals."""
    return not _OF_INTERVALS.isdisjoint(protocol_of(database).scorers)


def score_record(
    finder: Finder,
    item: LabelledRecord,
    single_lead: bool = False,
    protocol: Protocol | None = None,
    leads: Sequence[str] | None = None,
) -> Outcome:
    """Run a method on one labelled record, and compare. A crash counts as finding nothing.

    Without a `protocol`, the record's coverage says whether it is scored as one of LUDB, QTDB,
    MIT-BIH or PTB-XL. The method is given only `leads`, if they are named.
    """
    protocol = protocol or protocol_of(_BY_COVERAGE[item.coverage])
    label = item.diagnoses[0] if protocol.by_label and item.diagnoses else None
    outcome = Outcome(item.record.name, rhythm=item.rhythm, label=label)
    attempt = Attempt(finder, item.record, lead_columns(item.record, leads), outcome)
    if single_lead and (item.coverage == "beats" or len(attempt.columns) == 1):
        attempt.columns, single_lead = attempt.columns[:1], False
    lead_scorer = protocol.lead_scorer if getattr(finder, "waves", True) else None
    if single_lead:
        if lead_scorer is None:
            raise InputError(
                "Only each lead's own marks can be scored lead by lead. For the all-lead results "
                "from one lead, name it: --leads I (leads= in Python)."
            )
        lead_scorer(attempt, item, single_lead=True)
        return outcome
    if not (lead_scorer or protocol.scorers):
        raise InputError("These labels score each lead's marks, so waves=False leaves nothing.")
    for scorer in (*protocol.scorers, *filter(None, [lead_scorer])):
        scorer(attempt, item)
    if protocol.scorers and attempt.result:
        outcome.summary = attempt.result.summary
    return outcome
