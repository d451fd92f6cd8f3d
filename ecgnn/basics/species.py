"""Animals. Their ECG is measured on time that is slowed until it looks like a person's.

So every limit and rule is scaled with it, and only what is reported has to be turned back.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from ecgnn.basics.leads import MIN_FS
from ecgnn.errors import InputError

if TYPE_CHECKING:
    from ecgnn.record import Record

_Record = TypeVar("_Record", bound="Record")


class Species(NamedTuple):
    """Its QTc, if it has an agreed one, is QT + `qtc_per_second` (1 - RR) with RR in s."""

    name: str
    slowing: float
    qtc_name: str = ""
    qtc_per_second: float = np.nan


HUMAN = Species("human", 1.0, "Fridericia")
SPECIES = {
    species.name: species
    for species in (
        HUMAN,
        Species("dog", 1.4, "Van de Water", 87.0),  # J Pharmacol Methods 1989;22:207
        Species("rabbit", 2.8),
        Species("mouse", 7.0),
    )
}


def species_named(name: str | None) -> Species:
    try:
        return SPECIES[str(name or "human").lower()]
    except KeyError:
        raise InputError(f"Unknown species {name!r}. Choose from {', '.join(SPECIES)}.") from None


def at_rate(record: _Record, fs: float) -> _Record:
    """The same samples, taken to be at another rate."""
    record = copy.copy(record)
    record.fs = fs
    return record


def slowed_rate(fs: float, species: Species) -> float:
    if fs < (least := round(MIN_FS * species.slowing)):
        raise InputError(
            f"A {species.name}'s ECG needs a sampling rate of {least} Hz or more, not {fs:g}. "
            "Record it faster: its QRS would be only a few samples long."
        )
    return fs / species.slowing


def slowed(record: _Record, species: Species) -> _Record:
    if species == HUMAN:
        return record
    record = at_rate(record, slowed_rate(record.fs, species))
    record._slowing *= species.slowing
    return record


def _is_for_people(name: str) -> bool:
    """The corrections for the rate, the uncertainties and the bands of variability are people's."""
    beginnings = ("qtc_", "pnn50", "lf_", "hf_")
    return name.startswith(beginnings) or name.endswith(("_c_ms", "_uncertainty_ms"))


def _times(name: str, value: Any, factor: float) -> Any:
    """An array, or a plain number that stays one. NaN is None there."""
    if value is None or isinstance(value, np.ndarray):
        return value if value is None else value * factor
    scaled = float(value * factor)
    return None if np.isnan(scaled) else round(scaled, 4 if "_mv" in name else 2)


def sped_up(values: Mapping[str, Any], speed: float) -> dict[str, Any]:
    """Values by names that end in their units, for a time that runs `speed` times as fast."""
    changed = dict(values)
    for name, value in values.items():
        if name.endswith(("_bpm", "_per_s")):
            changed[name] = _times(name, value, speed)
        elif name.endswith(("_ms", "_s")):
            changed[name] = _times(name, value, 1 / speed)
    return changed


def in_real_time(values: Mapping[str, Any], species: Species) -> dict[str, Any]:
    """What was measured on slowed time, with the species' own QTc or none."""
    if species == HUMAN:
        return dict(values)
    real = sped_up(values, species.slowing)
    real |= {name: _times(name, x, np.nan) for name, x in real.items() if _is_for_people(name)}
    qt, rr = real.get("qt_ms"), real.get("qt_rr_ms", real.get("rr_ms"))
    if "qtc_ms" in real and qt is not None and rr is not None:
        real["qtc_ms"] = _times("qtc_ms", qt + species.qtc_per_second * (1 - rr / 1000), 1)
    return real
