"""A result as an HL7 annotated ECG (aECG, PORT_MT020001). docs/qt-study.md says what it holds."""

import hashlib
import re
import uuid
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np

from ecgnn.basics.clock import Start, later
from ecgnn.basics.files import atomic
from ecgnn.basics.leads import STANDARD
from ecgnn.basics.types import Array, PathLike
from ecgnn.basics.waves import POINTS
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.core.spans import runs
from ecgnn.errors import InputError
from ecgnn.io.readers.aecg_terms import NO_SIGNAL, own_text
from ecgnn.record import Record
from ecgnn.result import Result

ENDING = ".aecg.xml"
_MOST_VALUES = 20_000_000  # in all leads, which make about 100 MB of XML
_FLOAT32_ERROR = 1.2e-7  # as a share
_MDC, _ACT, _CPT = (f"2.16.840.1.113883.{branch}" for branch in ("6.24", "5.4", "6.12"))
_CODED_LEADS = (*STANDARD, "X", "Y", "Z", "V7", "V8", "V9", "V3R", "V4R")
_BEATS = {"N": "NORMAL", "S": "SV_P_C", "V": "V_P_C"}
_WAVES = {
    "p": ("PWAVE", "p_onset", "p_offset"), "qrs": ("QRSWAVE", "qrs_onset", "qrs_offset"),
    "t": ("TWAVE", None, "t_offset"),
}  # fmt: skip
_INTERVALS = {
    "p_duration_ms": "P", "pr_ms": "PR", "qrs_ms": "QRS", "qt_ms": "QT", "rr_ms": "RR",
    "qtc_ms": "QTcF", "qtc_bazett_ms": "QTcB",
}  # fmt: skip
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


class Study(NamedTuple):
    """Where a recording stands in a study. What is None is written as not known."""

    trial: str | None = None
    subject: str | None = None
    timepoint: str | None = None


def _add(parent: Element, path: str, text: Any = None, /, **attributes: Any) -> Element:
    """New elements down a path. The last gets the text and the attributes, and is returned."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    for name, value in attributes.items():
        parent.set("xsi:type" if name == "type" else name, _NOT_IN_XML.sub("\ufffd", str(value)))
    parent.text = None if text is None else _NOT_IN_XML.sub("\ufffd", str(text))
    return parent


def _uuid(*parts: Any) -> str:
    """The same for the same content, so that a file written again is the same file."""
    return str(uuid.uuid5(uuid.NAMESPACE_OID, ascii(parts)))


def _add_times(parent: Element, start: Start | None, seconds: float) -> None:
    if not isinstance(start, datetime):
        _add(parent, "effectiveTime", nullFlavor="NI")
        return
    times = _add(parent, "effectiveTime")
    for end, at in (("low", start), ("high", later(start, seconds))):
        assert isinstance(at, datetime)
        _add(times, end, value=f"{at:%Y%m%d%H%M%S}.{at.microsecond // 1000:03}{at:%z}")


def _add_study(root: Element, study: Study) -> None:
    def add_id(parent: Element, name: str | None) -> None:
        known = {"root": _uuid(study.trial), "extension": name}
        _add(parent, "id", **(known if name else {"nullFlavor": "NI"}))

    event = _add(root, "componentOf/timepointEvent")
    if study.timepoint:  # a code may hold no space
        code = re.sub(r"\s", "_", study.timepoint)
        _add(event, "code", code=code, codeSystem=_uuid(study.trial), displayName=study.timepoint)
    assignment = _add(event, "componentOf/subjectAssignment")
    add_id(_add(assignment, "subject/trialSubject"), study.subject)
    add_id(_add(assignment, "componentOf/clinicalTrial"), study.trial)


def _add_lead_code(parent: Element, lead: str) -> None:
    code = lead.upper() if lead in _CODED_LEADS else "CONFIG"
    _add(parent, "code", code=f"MDC_ECG_LEAD_{code}", codeSystem=_MDC, displayName=lead)


def _origin_and_scale(values: Array) -> tuple[float, float]:
    """With which whole numbers give these values: the recorder's own, if the values show them."""
    levels = np.unique(values)
    size, gaps = max(np.abs(levels).max(), 1e-30), np.diff(levels)
    if len(gaps) and (steps := np.rint(gaps / gaps.min()).sum()) < 1 << 20:
        origin = float(f"{levels[np.abs(levels).argmin()]:.7g}")
        scale = float(f"{np.ptp(levels) / steps:.6g}")
        digits = (levels - origin) / scale
        if np.abs(digits - np.rint(digits)).max() * scale <= _FLOAT32_ERROR * size:
            return origin, scale
    return 0.0, float(10 ** np.floor(np.log10(size) - 7))


def _add_signal(series: Element, record: Record) -> None:
    sequences = _add(series, "component/sequenceSet")
    times = _add(sequences, "component/sequence")
    _add(times, "code", code="TIME_RELATIVE", codeSystem=_ACT)
    steps = _add(times, "value", type="GLIST_PQ")
    _add(steps, "head", value=0, unit="s")
    _add(steps, "increment", value=f"{1 / record.fs:.15f}".rstrip("0"), unit="s")
    unit, factor = ("uV", 1000) if record.calibrated else ("1", 1)
    bridged = bridge_gaps(record.signal)[0].astype(float) * factor
    for lead, values, missing in zip(
        record.leads, bridged.T, np.isnan(record.signal.T), strict=True
    ):
        origin, scale = _origin_and_scale(values if missing.all() else values[~missing])
        sequence = _add(sequences, "component/sequence")
        _add_lead_code(sequence, lead)
        value = _add(sequence, "value", type="SLIST_PQ")
        _add(value, "origin", value=np.format_float_positional(origin, trim="-"), unit=unit)
        _add(value, "scale", value=np.format_float_positional(scale, trim="-"), unit=unit)
        _add(value, "digits", " ".join(map(str, np.rint((values - origin) / scale).astype(int))))


def _add_annotation(parent: Element, code: str, kind: str | None = None) -> Element:
    annotation = _add(parent, "component/annotation")
    _add(annotation, "code", code=f"MDC_ECG_{code}", codeSystem=_MDC)
    if kind:
        _add(annotation, "value", type="CE", code=kind, codeSystem=_MDC)
    return annotation


def _add_span(annotation: Element, ends_ms: tuple[float, float], lead: str | None = None) -> None:
    region = _add(annotation, "support/supportingROI", classCode="ROIBND")
    _add(region, "code", code="ROIPS", codeSystem=_ACT)
    boundary = _add(region, "component/boundary")
    _add(boundary, "code", code="TIME_RELATIVE", codeSystem=_ACT)
    span = _add(boundary, "value", type="IVL_PQ")
    for end, ms in zip(("low", "high"), ends_ms, strict=True):
        if not np.isnan(ms):
            _add(span, end, value=round(ms, 3), unit="ms")
    if lead:
        _add_lead_code(_add(region, "component/boundary"), lead)


def _add_waves(parent: Element, marks: Mapping[str, float], fs: float, waves: list[str]) -> None:
    for code, *names in map(_WAVES.__getitem__, waves):
        onset, offset = (marks[name] * 1000 / fs if name else np.nan for name in names)
        if not np.isnan([onset, offset]).all():
            _add_span(_add_annotation(parent, "WAVC", f"MDC_ECG_WAVC_{code}"), (onset, offset))


def _add_intervals(parent: Element, values: Mapping[str, Any]) -> None:
    figures = {f"TIME_PD_{code}": (values.get(key), "ms") for key, code in _INTERVALS.items()}
    figures["HEART_RATE"] = values.get("heart_rate_bpm"), "/min"
    for code, (value, unit) in figures.items():
        if value is not None and not np.isnan(value):
            _add(
                _add_annotation(parent, code), "value", type="PQ", value=round(value, 1), unit=unit
            )


def _add_set(series: Element, result: Result, by_person: bool = False) -> Element:
    """A set of annotations, with the reader or the model as its author."""
    annotations = _add(series, "subjectOf/annotationSet")
    author, made_by = (
        _add(annotations, "author/assignedEntity/assignedAuthorType"),
        result.provenance,
    )
    if by_person:
        _add(author, "assignedPerson/name", result.summary.get("reviewer") or "unnamed reader")
        return annotations
    device = _add(author, "assignedDevice")
    _add(device, "manufacturerModelName", f"{made_by['model']} {str(made_by['model_hash'])[:12]}")
    _add(device, "softwareName", f"ecgnn {made_by['version']}, method {made_by['method']}")
    return annotations


def _add_beats(series: Element, result: Result, record: Record) -> None:
    """The model's waves and the reader's are in a set each. A beat may stand in both."""
    columns = {name: values.tolist() for name, values in result._beats.items()}
    sets = {False: _add_set(series, result)}
    for beat in (
        dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
    ):
        authors = {wave: beat.get(f"{wave}_corrected", False) for wave in _WAVES}
        kind = "PACED" if beat["paced"] else _BEATS.get(beat["beat_class"], "UNKNOWN")
        last_word = any(authors.values()) or beat.get("class_corrected", False)
        for by_person in sorted({*authors.values(), last_word}):
            if by_person not in sets:
                sets[by_person] = _add_set(series, result, by_person)
            annotation = _add_annotation(sets[by_person], "BEAT", f"MDC_ECG_BEAT_{kind}")
            own = [wave for wave, author in authors.items() if author == by_person]
            _add_waves(annotation, beat, result.fs, own)
            _add_intervals(annotation, beat if by_person == last_word else {})
    for lead, missing in zip(record.leads, np.isnan(record.signal.T), strict=True):
        for span in runs(missing) * 1000 / record.fs:
            _add_span(_add_annotation(sets[False], "NOISE", NO_SIGNAL), tuple(span), lead)


def _add_median_beat(series: Element, result: Result) -> None:
    if (beat := result.median_beat) is None:
        return
    derived = _add(series, "derivation/derivedSeries")
    _add(derived, "code", code="REPRESENTATIVE_BEAT", codeSystem=_ACT)
    _add_times(derived, result.start, result.n_samples / result.fs)
    _add_signal(derived, beat)
    annotations = _add_set(derived, result, result.summary.get("review_status") == "corrected")
    _add_waves(annotations, {name: beat._exact_marks[name] for name in POINTS}, beat.fs, [*_WAVES])
    _add_intervals(annotations, result.summary | {"rr_ms": result.summary.get("qt_rr_ms")})


def write_aecg(result: Result, path: PathLike, study: Study | None = None) -> Path:
    """Write the signal, the median beat, the marks and the intervals."""
    record, summary, study = result._record, result.summary, study or Study()
    if record is None:
        raise InputError("An aECG holds the signal, which a stored result lacks. Delineate again.")
    if record.n_samples * len(record.leads) > _MOST_VALUES:
        raise InputError("This recording is too long for an aECG. Take parts with `ecgnn extract`.")
    spaces = {"xmlns": "urn:hl7-org:v3", "xmlns:xsi": "http://www.w3.org/2001/XMLSchema-instance"}
    root = Element("AnnotatedECG", spaces)
    _add(root, "id", root=_uuid(hashlib.sha256(record.signal.tobytes()).hexdigest(), *study))
    _add(root, "code", code="93000", codeSystem=_CPT)
    notes = [own_text(record.n_samples, summary.get("start_time")), "For research, not diagnosis."]
    if "review_status" in summary:
        notes.append(f"Review: {summary['review_status']}, by {summary['reviewer'] or 'a reader'}.")
    _add(root, "text", "\n".join([*notes, *summary["warnings"]]))
    _add_times(root, result.start, record.duration)
    _add_study(root, study)
    series = _add(root, "component/series")
    _add(series, "code", code="RHYTHM", codeSystem=_ACT)
    _add_times(series, result.start, record.duration)
    _add_signal(series, record)
    _add_beats(series, result, record)
    _add_median_beat(series, result)
    indent(root, " ")
    with atomic(path) as scratch:
        ElementTree(root).write(scratch, "utf-8", xml_declaration=True)
    return Path(path)
