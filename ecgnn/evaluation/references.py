"""People's all-lead points, at the level that ships, on the beats that a method found."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, POINTS, QRS_OFF, QRS_ON, Waves
from ecgnn.core.stats import nanmedian
from ecgnn.dsp.chain import CENTRE, Chain, RepresentativeBeat
from ecgnn.errors import InputError
from ecgnn.evaluation._all_lead import has_one_set, one_set_points, own_points
from ecgnn.evaluation.matching import match, quartile_reference
from ecgnn.io.databases.catalogue import LabelledRecord
from ecgnn.io.databases.registry import database_named, teaching_of

__all__ = [
    "NO_SHIFT", "QUARTILES", "Levels", "all_lead_reference", "checked_levels", "has_one_set",
    "lead_ii_waves", "marks_every_p", "one_set_points", "reference_at",
    "representative_reference",
]  # fmt: skip

# From each source's all-lead marks to the level that ships, in ms, in the order of `POINTS`.
Levels = Mapping[str, Sequence[float]]
NO_SHIFT = (0.0,) * 5
QUARTILES = "ludb"  # the quartiles of any source's leads are at the level of this database's


def checked_levels(changes: Levels | None, databases: Iterable[str]) -> Levels:
    """The `level_ms` of these databases and of `QUARTILES`, with a config's changes."""
    if any(len(shifts) != len(POINTS) for shifts in (changes or {}).values()):
        raise InputError(f"Each of `levels` needs a number for {', '.join(POINTS)}.")
    described = {name: database_named(name).level_ms for name in (QUARTILES, *databases)}
    return {name: ms for name, ms in described.items() if ms is not None} | dict(changes or {})


def lead_ii_waves(item: LabelledRecord) -> Waves:
    """Lead II's labels, which stand for all leads."""
    waves = item._waves.of_lead(item.record.leads.index("II"))
    return replace(waves, lead=np.full_like(waves.lead, ALL_LEADS))


def marks_every_p(source: str, item: LabelledRecord) -> bool:
    """Whether a labelled beat that has no P wave in the labels has none in fact."""
    return teaching_of(source).marks_every_p(item)


def _level_of(source: str, item: LabelledRecord, levels: Levels) -> Sequence[float]:
    """The ms to add to a record's all-lead points."""
    if source in levels or has_one_set(item._waves):
        return levels.get(source, NO_SHIFT)
    return levels.get(QUARTILES, NO_SHIFT)


def all_lead_reference(source: str, item: LabelledRecord, levels: Levels | None = None) -> Array:
    """``(beats, 5)`` points in samples, of a record of a database or of a user's ``folder``."""
    fs, marks = item.record.fs, teaching_of(source).all_lead
    if levels is None:
        levels = checked_levels(None, {source} - {"folder"})
    if marks == "lead_ii":
        points = one_set_points(lead_ii_waves(item), fs)
    else:
        points = (quartile_reference if marks == "quartiles" else own_points)(item._waves, fs)
    return points + np.array(_level_of(source, item, levels)) * fs / 1000


def reference_at(positions: Array, reference: Array, fs: float) -> Array:
    """``(positions, 5)``: the reference points of the beat at each position, NaN if it has none."""
    points = np.full((len(positions), 5), np.nan)
    found, marked = match(positions, reference[:, [QRS_ON, QRS_OFF]].mean(axis=1), 0.1 * fs)
    points[found] = reference[marked]
    return points


def representative_reference(chain: Chain, beat: RepresentativeBeat, reference: Array) -> Array:
    """The five points of a representative beat: the median of its beats' reference points."""
    fiducials = chain.fiducials[beat.members]
    return CENTRE + nanmedian((reference_at(fiducials, reference, 500) - fiducials[:, None]).T)
