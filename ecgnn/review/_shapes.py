"""Beats of one shape, across a whole recording."""

import numpy as np

from ecgnn._types import Array
from ecgnn.dsp.beat_types import likeness, mean_shape, type_beats

_SAME_SHAPE = 0.85
_TYPED_AT_ONCE = 4000  # beats; a day's would fill the memory


def shapes_of(shapes: Array) -> Array:
    """A number for each beat's shape. The shapes are found in a sample, and every beat then goes
    to the one that it is most like, or stands alone."""
    if not len(shapes):
        return np.empty(0, int)
    shapes = shapes / (np.abs(shapes).max() + 1e-30)
    sample = shapes[:: len(shapes) // _TYPED_AT_ONCE + 1]
    types = type_beats(sample, _SAME_SHAPE)
    means = np.array([mean_shape(sample[types == number]) for number in np.unique(types)])
    numbers = len(means) + np.arange(len(shapes))
    for rows in np.array_split(np.arange(len(shapes)), len(shapes) // _TYPED_AT_ONCE + 1):
        alike = likeness(shapes[rows], means)
        numbers[rows] = np.where(
            alike.max(axis=1) > _SAME_SHAPE, alike.argmax(axis=1), numbers[rows]
        )
    return numbers
