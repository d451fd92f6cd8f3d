"""From the network's ventricular output to tachycardia and fibrillation.

Flags have one value for each step of `CONTEXT_STRIDE` samples.
"""

import numpy as np

from ecgnn._arrays import arange, convolved, either, full
from ecgnn.basics.types import Array
from ecgnn.dsp.stats import covered, runs
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, VENTRICULAR

RHYTHM, FIBRILLATION, BEAT, PACED = range(len(VENTRICULAR))
_STEPS_PER_SECOND = CONTEXT_FS / CONTEXT_STRIDE
_SURE, _LIKELY = 0.9, 0.4  # a rhythm must reach the first, and lasts while it holds the second
_SHORTEST_RHYTHM_S, _SHORTEST_FIBRILLATION_S = 1.0, 2.0  # and of a break in either
_SLOWEST_RR_S = 0.8  # of a tachycardia; where it shows no beats for longer, it is flutter
_TWO_SECONDS = np.full(31, 1 / 31)


def _lasting(flags: Array, seconds: float) -> Array:
    """`flags` without the breaks, and then without the runs, that are shorter than this."""
    steps, breaks = flags.shape[0], runs(~flags)
    inner = (breaks[:, 0] > 0) & (breaks[:, 1] < steps)
    short = breaks[:, 1] - breaks[:, 0] < seconds * _STEPS_PER_SECOND
    spans = runs(flags | covered(breaks[inner & short], steps))
    return covered(spans[spans[:, 1] - spans[:, 0] >= seconds * _STEPS_PER_SECOND], steps)


def _rhythms(output: Array, beat_steps: Array) -> tuple[Array, Array]:
    steps, belief = output.shape[1], output[RHYTHM]
    spans, sure_until = runs(belief > _LIKELY), np.cumsum(np.concatenate([[False], belief > _SURE]))
    spans = spans[sure_until[spans[:, 1]] > sure_until[spans[:, 0]]]
    inside = _lasting(covered(spans, steps), _SHORTEST_RHYTHM_S)

    beats = np.concatenate([[-np.inf], beat_steps, [np.inf]])
    wait = np.diff(beats)[np.searchsorted(beat_steps, arange(steps))]
    beatless = wait > _SLOWEST_RR_S * _STEPS_PER_SECOND
    leaning = convolved((output[FIBRILLATION] - 0.5)[None] * inside, _TWO_SECONDS)[0]
    fibrillation = _lasting(inside & (beatless | (leaning > 0)), _SHORTEST_FIBRILLATION_S)
    fibrillation &= inside
    return inside & ~fibrillation, fibrillation


def ventricular_rhythms(output: Array, beat_steps: Array) -> tuple[Array, Array]:
    """Which steps lie in tachycardia, and which in flutter or fibrillation."""
    return either(
        (output[RHYTHM] > _SURE).any(),
        lambda: _rhythms(output, beat_steps),
        lambda: (full(False, output.shape[1]), full(False, output.shape[1])),
    )
