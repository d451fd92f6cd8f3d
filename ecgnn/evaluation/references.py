"""People's all-lead points, at the level that ships, on the beats that a method found."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, POINTS, QRS, QRS_OFF, QRS_ON, P, Waves
from ecgnn.core.stats import nanmedian
from ecgnn.dsp.chain import CENTRE, Chain, RepresentativeBeat
from ecgnn.errors import InputError
from ecgnn.evaluation._all_lead import one_set_points, own_points
from ecgnn.evaluation.matching import match, quartile_reference
from ecgnn.io.databases.catalogue import LabelledRecord

__all__ = [
    "LEVELS_MS", "NO_SHIFT", "Levels", "all_lead_reference", "checked_levels", "level_of",
    "marks_every_p", "one_set_points", "rdb_waves", "reference_at", "representative_reference",
]  # fmt: skip

Levels = Mapping[str, Sequence[float]]
# From each database's all-lead marks to the level that ships, in ms, in the order of `POINTS`.
# LUDB's quartiles make QRS about 12 ms wider than RDB's labels and a GE cart, and RDB reads QT
# about 12 ms shorter than the other two. The shipped QRS and P lie between; QT follows the cart.
LEVELS_MS = {"ludb": (4.0, -2.0, 2.0, -6.0, 2.0), "rdb": (-2.0, 4.0, -2.0, 2.0, 10.0)}
NO_SHIFT = (0.0,) * 5
_UNMARKED_P = ("AT", "VT")  # RDB's tachycardias, whose P waves often have no label


def checked_levels(changes: Levels | None) -> dict[str, Sequence[float]]:
    """`LEVELS_MS` with a config's changes."""
    if any(len(shifts) != len(POINTS) for shifts in (changes or {}).values()):
        raise InputError(f"Each of `levels` needs a number for {', '.join(POINTS)}.")
    return {**LEVELS_MS, **(changes or {})}


def rdb_waves(item: LabelledRecord) -> Waves:
    """Lead II's labels, which stand for all leads."""
    waves = item._waves.of_lead(item.record.leads.index("II"))
    return replace(waves, lead=np.full_like(waves.lead, ALL_LEADS))


def marks_every_p(source: str, item: LabelledRecord) -> bool:
    """Whether a labelled beat that has no P wave in the labels has none in fact."""
    if source != "rdb":
        return item.coverage == "complete"
    # One sinus tachycardia in seven has plain P waves and no label on any of them.
    kinds = rdb_waves(item).wave
    few_p = 2 * np.count_nonzero(kinds == P) < np.count_nonzero(kinds == QRS)
    return not (set(_UNMARKED_P) & set(item.diagnoses) or (item.rhythm == "sinus" and few_p))


def level_of(source: str, item: LabelledRecord, levels: Levels) -> Sequence[float]:
    """The ms to add to a record's all-lead points. Quartiles of the leads' marks are as LUDB's."""
    if source in levels or (item._waves.lead == ALL_LEADS).any():
        return levels.get(source, NO_SHIFT)
    return levels.get("ludb", NO_SHIFT)


def all_lead_reference(source: str, item: LabelledRecord, levels: Levels = LEVELS_MS) -> Array:
    """``(beats, 5)`` points in samples, of a record of ``ludb``, ``rdb`` or a user's ``folder``."""
    fs = item.record.fs
    if source == "rdb":
        points = one_set_points(rdb_waves(item), fs)
    else:
        points = (quartile_reference if source == "ludb" else own_points)(item._waves, fs)
    return points + np.array(level_of(source, item, levels)) * fs / 1000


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
