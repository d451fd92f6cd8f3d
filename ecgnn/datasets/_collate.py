"""From crops to a batch for the context network. docs/own-network.md lists a batch's keys."""

from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._findings import AF, VENTRICULAR_RHYTHM
from ecgnn.datasets._masks import YES, blurred
from ecgnn.datasets._sources import Source
from ecgnn.datasets.class_sets import points_in
from ecgnn.datasets.loader import Batch
from ecgnn.runtime.model import CONTEXT_FS

_MOST_BLURRED_LEADS = 2  # beyond this, blurred marks are not worth each lead's decoder
_NO_POINTS = np.empty((0, len(POINTS)))


class Item(NamedTuple):
    """A crop as it goes into a batch."""

    crop: Crop
    in_trunk: Array
    is_marked: bool = True  # whether each lead's own marks are taught
    interval_ends: Array = _NO_POINTS


def item_of(crop: Crop, source: Source, in_trunk: Array, measured: Array | None = None) -> Item:
    """The crop with the marks blurred that its source does not give exactly.

    Before that, the `measured` points are taken, as the ends of intervals.
    """
    ends = _NO_POINTS
    if measured is not None:
        ends = points_in(crop.mask[-1])
        readable = crop.usable.max(axis=0)[np.nan_to_num(ends).astype(int)] == YES
        ends = np.where(measured & readable, ends, np.nan)
    if not source.exact_leads:
        crop.mask[:-1] = blurred(crop.mask[:-1], CONTEXT_FS)
    if not source.exact_all:
        crop.mask[-1] = blurred(crop.mask[-1], CONTEXT_FS)
    is_few = len(crop.signal) <= _MOST_BLURRED_LEADS
    return Item(crop, in_trunk, source.exact_leads or source.is_model_labelled or is_few, ends)


def collate(items: list[Item]) -> Batch:
    """Stack the leads of all crops; `groups` says which crop each lead belongs to.

    The crops whose leads have marks come first, and `allowed` and `weight` cover only those.
    """
    items = sorted(items, key=lambda item: not item.is_marked)
    crops = [item.crop for item in items]
    marked = crops[: max(sum(item.is_marked for item in items), 1)]
    counts = np.array([len(crop.signal) for crop in crops])
    owner = np.repeat(np.arange(len(crops)), counts)
    readable = np.array([crop.settle() for crop in crops])
    findings = np.array([crop.findings for crop in crops])
    allowed = np.concatenate([crop.mask[:-1] for crop in marked])
    most_beats = max(len(item.interval_ends) for item in items)
    ends = np.full((len(items), most_beats, len(POINTS)), np.nan, np.float32)
    for row, item in enumerate(items if most_beats else ()):
        ends[row, : len(item.interval_ends)] = item.interval_ends
    return {
        "signal": np.concatenate([crop.signal for crop in crops], dtype=np.float32),
        "groups": np.eye(len(crops), dtype=np.float32)[:, owner],
        "in_trunk": np.concatenate([item.in_trunk for item in items], dtype=np.float32),
        "allowed": allowed,
        # Only its length counts, which a GPU's host knows without waiting for the device.
        "marked_crops": np.zeros(len(marked), np.uint8),
        # Between "every lead counts the same" and "every recording counts the same".
        "weight": (counts[owner[: len(allowed)]] ** -0.5).astype(np.float32),
        "all_lead": np.array([crop.mask[-1] for crop in crops]),
        "usable": np.concatenate([crop.usable for crop in crops]),
        "readable": readable,
        "af": findings[:, AF],
        "ventricular": findings[:, VENTRICULAR_RHYTHM:],
        **({"interval_ends": ends} if most_beats else {}),
    }
