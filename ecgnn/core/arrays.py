"""What lets one source serve both NumPy and the intervals model.

The rules are NumPy code. To write them as ONNX, the exporter calls them with `Symbolic` arrays,
whose values and lengths are not known yet. So a rule keeps to these forms:

    In place of                                   A rule writes
    len(x)                                        x.shape[0]
    a() if condition else b()                     either(condition, a, b), or np.where if cheap
    if condition:, for a mere shortcut            if surely(condition):
    for, over a length that the signal decides    repeat, joined or gathered
    x[at] = values                                x = put(x, at, values)
    np.array([a, b])                              stacked(a, b)
    np.arange(n), np.full(n, value), int(n)       arange, full, whole
    round(n), max(m, n), min(m, n)                rounded, larger, smaller

A `primitive` decides nothing, and has a twin in export/twins.py: these forms,
resampling, ranks, eigenvectors and running a network.

Most arrays here hold ten beats, so the time goes by the number of calls. That is why a rule skips
what `surely` changes nothing, and prefers `count` to ``sum``, ``any`` and ``all``.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, ClassVar, TypeVar, cast

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.runtime.model import Model

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")
count: Callable[[Any], Any] = np.count_nonzero  # of flags


class Symbolic:
    """An array that the exporter records the use of. `twins` has its form of each `primitive`."""

    twins: ClassVar[dict[Callable[..., Any], Callable[..., Any]]] = {}


def primitive(function: _Function) -> _Function:
    """Mark a function that decides nothing, and that ONNX does in a way of its own."""

    @wraps(function)
    def either_form(*arguments: Any, **keywords: Any) -> Any:
        for argument in arguments if Symbolic.twins else ():  # none until an export
            if isinstance(argument, Symbolic):
                return argument.twins[either_form](*arguments, **keywords)
        return function(*arguments, **keywords)

    return cast(_Function, either_form)


def surely(condition: Any) -> bool:
    """Whether a condition is known to hold, for a shortcut that does not change the answer."""
    return not isinstance(condition, Symbolic) and bool(condition)


@primitive
def either(condition: Any, then: Callable[[], _Value], otherwise: Callable[[], _Value]) -> _Value:
    """``then() if condition else otherwise()``. Only the chosen one runs."""
    return then() if condition else otherwise()


@primitive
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


@primitive
def joined(times: Any, rows_of: Callable[[Any], Array], no_rows: Array) -> Array:
    """The ``rows_of(number)`` for each number below `times`, one after the other."""
    return np.concatenate([no_rows, *map(rows_of, range(times))])


@primitive
def gathered(
    times: Any, step: Callable[[Any, Any], Any], state: Any, table: type[_Value]
) -> _Value:
    """The parts of ``part, state = step(number, state)`` as one `table`, which can `join` them."""
    parts = []
    for number in range(times):
        part, state = step(number, state)
        parts.append(part)
    return cast(_Value, table.join(parts))  # type: ignore[attr-defined]


@primitive
def whole(number: Any) -> Any:
    """``int(number)``."""
    return int(number)


@primitive
def rounded(number: Any) -> Any:
    """``round(number)``."""
    return round(number)


@primitive
def larger(one: Any, other: Any) -> Any:
    """``max`` of two numbers."""
    return max(one, other)


@primitive
def smaller(one: Any, other: Any) -> Any:
    return min(one, other)


@primitive
def as_float32(values: Any) -> Array:
    """With its last axis running through memory, which is fastest to go along."""
    return np.ascontiguousarray(values, np.float32)


@primitive
def arange(stop: Any) -> Array:
    return np.arange(stop)


@primitive
def full(value: Any, *shape: Any) -> Array:
    return np.full(shape, value)


@primitive
def stacked(*rows: Any) -> Array:
    return np.array(rows)


def places(flags: Array) -> Array:
    """Where a vector is true."""
    return flags.nonzero()[0]


@primitive
def lookup(table: Array, at: Array) -> Array:
    """``table[at]`` of a table that is a constant."""
    return table[at]


@primitive
def in_each_row(table: Array, at: Array) -> Array:
    """``table[row, at[row]]`` for each row."""
    return table[np.arange(len(table))[:, None], at]


@primitive
def put(vector: Array, at: Array, values: Any) -> Array:
    """A copy of `vector` after ``vector[at] = values``. No place may come twice."""
    vector = vector.copy()
    vector[at] = values
    return vector


@primitive
def largest_between(values: Array, starts: Array, stops: Array) -> Array:
    """``values[start:stop].max()`` for each start and stop. Each holds a value or more."""
    edges = np.array([starts, stops]).T.ravel()
    return np.maximum.reduceat(np.concatenate([values, values[-1:]]), edges)[::2]


@primitive
def convolved(rows: Array, kernel: Array) -> Array:
    """Each row, at its own length and with zeros beyond its ends. The kernel is symmetric."""
    half = len(kernel) // 2
    return np.array([np.convolve(row, kernel)[half:-half] for row in rows], np.float32)


@primitive
def outputs_of(model: Model, *inputs: Array) -> list[Array]:
    return model._outputs(*inputs)


@primitive
def probabilities_of(model: Model, values: Array) -> Array:
    """A model's first output, which decides a class. Of NaN, that would be the first class."""
    return model._probabilities(values)
