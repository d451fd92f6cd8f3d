"""What drugs and disease do to a T wave: it is flat, notched, or followed by a U wave.

None of them moves the end of the T wave, so the labels stay. `_warp` makes it late.
"""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.datasets._chance import pick
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._masks import BACKGROUND, IS_P, IS_QRS, IS_T
from ecgnn.runtime.model import CONTEXT_FS

_SHORTEST_ST_T = 0.16 * CONTEXT_FS
_U_OVER_P = 0.03 * CONTEXT_FS  # how far a U wave may run into the next P wave


def _st_t_spans(crop: Crop) -> list[tuple[int, int]]:
    """Each ST-T that lies whole in the crop, with nothing on its end."""
    row = crop.mask[-1]
    return [
        (start, stop)
        for start, stop in runs(row == IS_T).tolist()
        if start > 0 and stop < len(row) and stop - start > _SHORTEST_ST_T
        if row[start - 1] & IS_QRS and row[stop] & BACKGROUND
    ]


def _t_wave(crop: Crop, start: int, stop: int) -> Array:
    """``(leads, samples)``: the ST-T over the straight line that joins its ends."""
    ends = crop.signal[:, start], crop.signal[:, stop]
    return crop.signal[:, start:stop] - np.linspace(*ends, stop - start, endpoint=False, axis=1)


def flatten(crop: Crop, rng: np.random.Generator) -> None:
    """Lower every T wave."""
    height = rng.uniform(0.2, 0.6)
    for start, stop in _st_t_spans(crop):
        crop.signal[:, start:stop] -= (1 - height) * _t_wave(crop, start, stop)


def notch(crop: Crop, rng: np.random.Generator) -> None:
    """Give every T wave an earlier hump, which may be the taller one."""
    leads = len(crop.signal)
    first_ends = rng.uniform(0.58, 0.8)  # as a share of the ST-T
    first = rng.uniform(0.4, 1.0) * rng.uniform(0.4, 1.2, (leads, 1))
    second = rng.uniform(0.35, 0.9) * rng.uniform(0.7, 1.2, (leads, 1))
    for start, stop in _st_t_spans(crop):
        wave = _t_wave(crop, start, stop)
        early = wave[:, np.arange(0, stop - start - 0.5, 1 / first_ends).round().astype(int)]
        crop.signal[:, start:stop] -= (1 - second) * wave
        crop.signal[:, start : start + early.shape[1]] += first * early
        # Each lead's T wave now begins somewhere before its marked onset.
        st_segment = crop.mask[:-1, start : (start + stop) // 2 + (stop - start) // 4]
        st_segment[st_segment == BACKGROUND] |= IS_T


def add_u_waves(crop: Crop, rng: np.random.Generator) -> None:
    """Add a slow, low hump after each T wave that has room for one."""
    delay, length = (round(rng.uniform(*s) * CONTEXT_FS) for s in ((-0.02, 0.04), (0.15, 0.26)))
    hump = np.sin(np.pi * np.linspace(0, 1, length) ** 0.8) ** 2
    share_of_t = rng.uniform(0.1, 0.45) * rng.uniform(0.4, 1.3, len(crop.signal))
    spans, row = _st_t_spans(crop), crop.mask[-1]
    waves = [_t_wave(crop, *span) for span in spans]
    t_heights = [w[np.arange(len(w)), np.abs(w).argmax(axis=1)] for w in waves]
    if rng.random() < 0.3:  # as with a lack of potassium
        flatten(crop, rng)
        share_of_t *= 0.6
    for (_, stop), t_height in zip(spans, t_heights, strict=True):
        room = row[stop : round(stop + delay + length - _U_OVER_P)]
        if not np.isin(room, (IS_P, IS_QRS)).any():
            place = crop.signal[:, stop + delay : stop + delay + length]
            place += (share_of_t * t_height)[:, None] * hump[: place.shape[1]]


def reshape_t_waves(crop: Crop, rng: np.random.Generator) -> None:
    """Do one of the three to a crop whose all-lead marks are exact."""
    (flatten, notch, add_u_waves)[pick((0.3, 0.35, 0.35), rng)](crop, rng)
