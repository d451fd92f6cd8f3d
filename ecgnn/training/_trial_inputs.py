"""Made-up inputs on which an export is traced, and then compared with torch.

Each has a name, which an error quotes. The first of a kind is the one that is traced.
"""

from typing import Any

import numpy as np

from ecgnn._types import Array
from ecgnn.measure.beat_traits import LEVELS, NUMBERS, PARTS

_HUGE = 1e7  # as a 24-bit converter's counts, or nanovolts
_RAIL_MV = 3.3


def _ecg(rng: np.random.Generator, leads: int, samples: int) -> Array:
    phase = np.arange(samples) % 200
    beat = np.exp(-((phase - 60) ** 2) / 20) + 0.3 * np.exp(-((phase - 130) ** 2) / 300)
    return rng.normal(0, 1, (leads, 1)) * beat + rng.normal(0, 0.02, (leads, samples))


def _signals(rng: np.random.Generator) -> dict[str, Array]:
    usual = _ecg(rng, 3, 2500)
    second_lead, first_half = np.arange(3)[:, None] == 1, np.arange(2500) < 1250
    return {
        "three leads": _ecg(rng, 3, 1003),
        "one lead": _ecg(rng, 1, 2500),
        "twelve leads": _ecg(rng, 12, 2512),
        "a few samples": _ecg(rng, 2, 37),
        "one beat": _ecg(rng, 1, 200),
        "a dead lead": np.where(second_lead, 0, usual),
        "a lead at its rail": np.where(second_lead, _RAIL_MV, usual),
        "a lead that starts late": np.where(second_lead & first_half, 0, usual),
        "all zeros": np.zeros_like(usual),
        "huge values": _HUGE * usual,
    }


def _beats(rng: np.random.Generator, beats: int, gains: Any) -> Array:
    """The beat classifier's input. `gains` has a value for each lead."""
    rr = rng.uniform(0.5, 1.1, beats)
    numbers = np.column_stack([rr, rng.uniform(0.08, 0.2, (beats, len(NUMBERS)))])
    numbers[rng.random(numbers.shape) < 0.2] = np.nan
    usual_outline = rng.normal(size=(PARTS * LEVELS, len(gains)))
    outlines = rng.normal(usual_outline, 0.2, (beats, *usual_outline.shape)) * gains
    return np.column_stack([np.cumsum(rr), numbers, outlines.reshape(beats, -1)])


def _beat_tables(rng: np.random.Generator) -> dict[str, Array]:
    return {
        "three leads": _beats(rng, 9, [1, 1, 1]),
        "one beat": _beats(rng, 1, [1]),
        "two beats": _beats(rng, 2, [1] * 12),
        "many beats": _beats(rng, 40, [1, 1]),
        "a dead lead": _beats(rng, 9, [1, 0, 1]),
        "all zeros": np.zeros_like(_beats(rng, 9, [1, 1])),
        "huge values": _beats(rng, 9, [_HUGE, _HUGE]),
    }


def _feature_tables(
    rng: np.random.Generator, kind: str, metadata: dict[str, Any]
) -> dict[str, Array]:
    def table(rows: int) -> Array:
        if kind == "locator":
            return rng.random((len(metadata["window"]["points"]), rows, metadata["features"]))
        return rng.normal(size=(rows, metadata["features"]))

    return {
        "a few beats": table(7),
        "one beat": table(1),
        "many beats": table(30),
        "all zeros": 0 * table(7),
        "huge values": _HUGE * table(7),
    }


def trial_inputs(kind: str, metadata: dict[str, Any]) -> dict[str, Array]:
    """Ordinary and degenerate float32 inputs for a model of this kind."""
    rng = np.random.default_rng(0)
    if kind == "context":
        inputs = _signals(rng)
    elif kind == "beats":
        inputs = _beat_tables(rng)
    else:
        inputs = _feature_tables(rng, kind, metadata)
    return {name: values.astype(np.float32) for name, values in inputs.items()}
