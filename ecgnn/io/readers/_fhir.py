"""HL7 FHIR Observations in JSON, whose leads are SampledData."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.clock import stated_start
from ecgnn.basics.leads import STANDARD, standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._clock import SECONDS, whole_if_near
from ecgnn.io.readers._names import kind_of
from ecgnn.io.readers.channels import Hints, read_sampled
from ecgnn.io.text import read_text
from ecgnn.record import MAX_FS, MAX_LEADS, MIN_FS, Record

# ISO/IEEE 11073 adds the SCP-ECG number of a lead to the code of an ECG's potential.
_POTENTIAL = 131_328
_NUMBERS = (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8)
_CODES = {str(_POTENTIAL + n): lead for n, lead in zip(_NUMBERS, STANDARD, strict=True)}
_CODES |= {str(_POTENTIAL + 65): "-aVR"}
_ANY_ECG = (str(_POTENTIAL), "11524-6")  # the second is LOINC's
_NO_VALUE = ("E", "L", "U")  # an error, and beyond the lower or upper limit
_SPACE = re.compile(r"\s*")


@dataclass
class _Channel:
    name: str
    unit: str
    fs: float
    values: Array


def _documents(path: Path) -> Iterator[Any]:
    """The JSON of the file, or of each of its lines, as in FHIR's bulk export."""
    text, at = read_text(path).strip(), 0
    while at < len(text):
        try:
            document, at = json.JSONDecoder().raw_decode(text, at)
        except (ValueError, RecursionError) as error:
            raise InputError(f"The JSON is truncated or corrupt: {error}.") from error
        at = _SPACE.match(text, at).end()  # type: ignore[union-attr]
        yield document


def _observations(item: Any) -> Iterator[dict[str, Any]]:
    """The Observations with samples, in a resource, a Bundle or a list."""
    if isinstance(item, list):
        for inner in item:
            yield from _observations(inner)
    elif isinstance(item, dict):
        if _sampled(item):
            yield item
        for key in ("entry", "resource", "contained"):
            yield from _observations(item.get(key))


def _sampled(observation: dict[str, Any]) -> list[dict[str, Any]]:
    parts = [observation, *(observation.get("component") or [])]
    return [part for part in parts if part.get("valueSampledData", {}).get("data")]


def _name(part: dict[str, Any]) -> str:
    concept = part.get("code", {})
    codes = [str(coding.get("code")) for coding in concept.get("coding", [])]
    texts = [c.get("display", "") for c in concept.get("coding", [])] + [concept.get("text", "")]
    lead = next(filter(None, [*map(_CODES.get, codes), *map(standard_name, texts)]), None)
    return lead or ("ECG" if set(codes) & set(_ANY_ECG) else next(filter(None, texts), ""))


def _rate(sampled: dict[str, Any]) -> float:
    step = float(sampled.get("period") or sampled.get("interval") or 0)
    seconds = SECONDS.get(sampled.get("intervalUnit", "ms"))
    if not step > 0 or not seconds:
        raise InputError("The SampledData has no fixed period. Give it one, in milliseconds.")
    rate = 1 / (step * seconds)
    # The standard says milliseconds, but watches write seconds. Only one gives a possible rate.
    if "intervalUnit" not in sampled and MIN_FS <= 1 / step <= MAX_FS:
        rate = 1 / step
    return whole_if_near(rate)


def _channels(part: dict[str, Any]) -> list[_Channel]:
    sampled, name = part["valueSampledData"], _name(part)
    words = sampled["data"].split()
    try:
        data = np.array(["nan" if word in _NO_VALUE else word for word in words], float)
    except ValueError:
        raise InputError("The SampledData holds something other than numbers.") from None
    count = int(sampled.get("dimensions") or 1)
    if not 0 < count <= MAX_LEADS or len(data) % count:
        raise InputError(f"The SampledData is truncated: {len(data)} values in {count} dimensions.")
    origin = sampled.get("origin", {})
    with np.errstate(over="ignore", invalid="ignore"):
        values = float(origin.get("value", 0)) + float(sampled.get("factor", 1)) * data
    unit = origin.get("code") or origin.get("unit") or "counts"
    names = [name] if count == 1 else [f"{name} {n + 1}".strip() for n in range(count)]
    rows = values.reshape(-1, count).T
    return [_Channel(n, unit, _rate(sampled), row) for n, row in zip(names, rows, strict=True)]


def _recordings(path: Path) -> list[list[dict[str, Any]]]:
    """The Observations of each recording: one, or one for each lead with the same time."""
    found = [item for document in _documents(path) for item in _observations(document)]
    if not found:
        raise InputError(
            "This is JSON, but holds no FHIR Observation with SampledData. Save the ECG as CSV."
        )

    def is_ecg(item: dict[str, Any]) -> bool:
        return any(kind_of(_name(part)) == "ecg" for part in [item, *_sampled(item)])

    recordings: dict[str, list[list[dict[str, Any]]]] = {}
    for item in list(filter(is_ecg, found)) or found:
        when = [item.get(key) for key in ("subject", "effectiveDateTime", "effectivePeriod")]
        alike = recordings.setdefault(repr(when), [])
        taken = {_name(part) for other in (alike[-1] if alike else []) for part in _sampled(other)}
        if alike and any(when[1:]) and taken.isdisjoint(map(_name, _sampled(item))):
            alike[-1].append(item)
        else:
            alike.append([item])
    return [recording for alike in recordings.values() for recording in alike]


def fhir_names(path: Path) -> list[str]:
    return [str(items[0].get("id") or n) for n, items in enumerate(_recordings(path))]


def read_fhir(path: Path, hints: Hints) -> Record:
    recordings = _recordings(path)
    observations = recordings[hints.position(len(recordings))]
    # Watches cut a lead into several components with one code, in order.
    parts: dict[str, list[_Channel]] = {}
    for channel in (c for item in observations for part in _sampled(item) for c in _channels(part)):
        parts.setdefault(channel.name, []).append(channel)
    for name, pieces in parts.items():
        if len({(piece.unit, piece.fs) for piece in pieces}) > 1:
            raise InputError(f"The parts of {name} differ in their unit or period. Split the file.")
    firsts = [pieces[0] for pieces in parts.values()]
    samples = [np.concatenate([piece.values for piece in pieces]) for pieces in parts.values()]
    units, rates = [c.unit for c in firsts], [c.fs for c in firsts]
    record, first = read_sampled(list(parts), units, rates, samples, hints), observations[0]
    period = first.get("effectivePeriod")
    began = period.get("start") if isinstance(period, dict) else None
    record.start = stated_start(
        began or first.get("effectiveDateTime") or first.get("effectiveInstant")
    )
    return record
