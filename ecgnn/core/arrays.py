"""What lets one source serve both NumPy and the intervals model.

The rules are NumPy code. To write them as ONNX, the exporter calls them with traced arrays, whose
values and lengths are not known yet. So a rule keeps to these forms:

    In place of                                   A rule writes
    len(x)                                        x.shape[0]
    a() if condition else b()                     either(condition, a, b), or np.where if cheap
    if condition:, for a mere shortcut            if surely(condition):
    for, over a length that the signal decides    repeat, joined or gathered
    x[at] = values                                x = put(x, at, values)
    np.array([a, b])                              stacked(a, b)
    np.arange(n), np.full(n, value), int(n)       arange, full, whole
    round(n), max(m, n), min(m, n)                rounded, larger, smaller

The exporter gives each form a twin for traced arrays; export/twins.py lists them. So it does for
a few other steps that decide nothing: resampling, ranks, eigenvectors and running a network.

Most arrays here hold ten beats, so the time goes by the number of calls. That is why a rule skips
what `surely` changes nothing, and prefers `count` to ``sum``, ``any`` and ``all``.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.runtime.model import Model

_Value = TypeVar("_Value")
_Form = Callable[..., Any]

surely: _Form = bool  # whether a condition is known to hold; in an export it never is
whole: _Form = int
rounded: _Form = round
larger: _Form = max
smaller: _Form = min
arange: _Form = np.arange
count: _Form = np.count_nonzero  # of flags
outputs_of: _Form = Model._outputs
probabilities_of: _Form = Model._probabilities


def either(condition: Any, then: Callable[[], _Value], otherwise: Callable[[], _Value]) -> _Value:
    """``then() if condition else otherwise()``. Only the chosen one runs."""
    return then() if condition else otherwise()


def repeat(
    times: Any,
    step: Callable[[Any, _Value], _Value],
    state: _Value,
    only_while: Callable[[_Value], Any] = lambda _: True,
) -> _Value:
    """The state after ``state = step(number, state)`` for each number below `times`."""
    for number in range(times):
        if not only_while(state):
            break
        state = step(number, state)
    return state


def joined(times: Any, rows_of: Callable[[Any], Array], no_rows: Array) -> Array:
    """The ``rows_of(number)`` for each number below `times`, one after the other."""
    return np.concatenate([no_rows, *map(rows_of, range(times))])


def gathered(
    times: Any, step: Callable[[Any, Any], Any], state: Any, table: type[_Value]
) -> _Value:
    """The parts of ``part, state = step(number, state)`` as one `table`, which can `join` them."""
    parts = []
    for number in range(times):
        part, state = step(number, state)
        parts.append(part)
    return cast(_Value, table.join(parts))  # type: ignore[attr-defined]


def as_float32(values: Any) -> Array:
    """With its last axis running through memory, which is fastest to go along."""
    return np.ascontiguousarray(values, np.float32)


def full(value: Any, *shape: Any) -> Array:
    return np.full(shape, value) if value else np.zeros(shape, type(value))


def stacked(*rows: Any) -> Array:
    return np.array(rows)


def places(flags: Array) -> Array:
    """Where a vector is true."""
    return flags.nonzero()[0]


def lookup(table: Array, at: Array) -> Array:
    """``table[at]`` of a table that is a constant."""
    return table[at]


def in_each_row(table: Array, at: Array) -> Array:
    """``table[row, at[row]]`` for each row."""
    return table[np.arange(len(table))[:, None], at]


def put(vector: Array, at: Array, values: Any) -> Array:
    """A copy of `vector` after ``vector[at] = values``. No place may come twice."""
    vector = vector.copy()
    vector[at] = values
    return vector


def largest_between(values: Array, starts: Array, stops: Array) -> Array:
    """``values[start:stop].max()`` for each start and stop. Each holds a value or more."""
    edges = np.array([starts, stops]).T.ravel()
    return np.maximum.reduceat(np.concatenate([values, values[-1:]]), edges)[::2]


def convolved(rows: Array, kernel: Array) -> Array:
    """Each row, at its own length and with zeros beyond its ends. The kernel is symmetric."""
    half, length = len(kernel) // 2, rows.shape[1]
    apart = np.concatenate([rows, np.zeros((len(rows), 2 * half), rows.dtype)], axis=1)
    in_one_row = np.convolve(apart.ravel(), kernel)[: apart.size]
    return in_one_row.reshape(apart.shape)[:, half : half + length].astype(np.float32)
