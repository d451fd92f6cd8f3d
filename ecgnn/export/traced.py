"""NumPy's spelling for an ndonnx array, so that NumPy code can be run on it.

The Array API's own spelling (``xp.sum(x)``) costs more time on NumPy's small arrays, and has no
length that is unknown until the model runs. Here ``shape`` holds arrays, and ``len`` fails.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import ndonnx as ndx
import numpy as np
import spox
import spox.opset.ai.onnx.v21 as op
from numpy.lib.mixins import NDArrayOperatorsMixin

from ecgnn.core.arrays import Symbolic, put

_API_NAMES = {"absolute": "abs", "invert": "bitwise_invert", "power": "pow", "rint": "round"}


def raw(value: Any, dtype: Any = None) -> ndx.Array:
    """The ndonnx array of a `Traced`, or a constant as one."""
    if not isinstance(value, Traced):
        return ndx.asarray(np.array(value, dtype))
    same = dtype is None or value.dtype == dtype
    return value.array if same else value.array.astype(ndx.from_numpy_dtype(np.dtype(dtype)))


def var(value: Any, dtype: Any = None) -> spox.Var:
    """The same for spox, which lies beneath ndonnx and has every ONNX operator."""
    return raw(value, dtype).unwrap_spox()


def traced(value: spox.Var, ndim: int | None = None) -> Any:
    """Give `ndim` for a value whose axes spox has lost count of, or whose lengths may change."""
    if ndim is not None:
        value = op.reshape(
            value, op.gather(op.shape(value), op.const(np.arange(ndim))), allowzero=1
        )
    return Traced(ndx.asarray(value))


def _promoted(values: Sequence[Any], *at_least: Any) -> list[ndx.Array]:
    """The values in the type to which NumPy would promote them."""
    kinds = [
        x.dtype if isinstance(x, Traced) else x if type(x) in (int, float) else np.asarray(x)
        for x in values
    ]
    return [raw(value, np.result_type(*kinds, *at_least)) for value in values]


def _promoted_vars(values: Sequence[Any]) -> list[spox.Var]:
    return [value.unwrap_spox() for value in _promoted(values)]


def sizes(shape: Sequence[Any]) -> ndx.Array:
    """A shape, of which some entries may be traced, as one vector."""
    return ndx.concat([raw(size, int)[None] for size in shape]) if shape else raw([], int)


class Traced(NDArrayOperatorsMixin, Symbolic):
    """A value of the graph, of known type and number of axes."""

    def __init__(self, array: ndx.Array) -> None:
        self.array, self.dtype, self.ndim = array, array.dtype.unwrap_numpy(), array.ndim

    def __bool__(self) -> bool:
        raise TypeError("The value is not known until the model runs. Use np.where or `either`.")

    def __iter__(self) -> Any:
        raise TypeError("The length is not known until the model runs. Use `repeat`.")

    def __array_ufunc__(self, ufunc: Any, method: str, *values: Any, out: Any = None) -> Any:
        if ufunc in _COMPOSED:
            return _COMPOSED[ufunc](*values)
        function = getattr(ndx, _API_NAMES.get(ufunc.__name__, ufunc.__name__))
        return Traced(function(*_promoted(values, 0.0 if ufunc is np.divide else False)))

    def __array_function__(self, function: Any, _: Any, args: Any, keywords: Any) -> Any:
        return _COMPOSED[function](*args, **keywords)

    def __getitem__(self, index: Any) -> Any:
        """An array of places or of flags may follow only whole axes, as in ``x[:, places]``."""
        index = list(index) if isinstance(index, tuple) else [index]
        *whole_axes, last = index
        if all(isinstance(x, slice) and x.start is x.stop is x.step is None for x in whole_axes):
            if getattr(last, "dtype", None) == np.dtype(bool):
                return self.take(np.flatnonzero(last), len(whole_axes))
            if isinstance(last, int | Traced | np.ndarray):
                return self.take(last, len(whole_axes))

        def plain(x: Any) -> Any:
            if isinstance(x, slice):
                return slice(plain(x.start), plain(x.stop), plain(x.step))
            return (
                raw(x, int) if isinstance(x, Traced) else int(x) if isinstance(x, np.integer) else x
            )

        rest = [] if any(entry is Ellipsis for entry in index) else [Ellipsis]
        return Traced(self.array[(*map(plain, index), *rest)])

    def take(self, at: Any, axis: int = 0, mode: str = "raise") -> Any:
        at = np.clip(at, 0, self.shape[axis] - 1) if mode == "clip" else at
        return traced(op.gather(var(self), var(at, int), axis=axis))  # ndonnx's takes only vectors

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        lengths = traced(op.shape(var(self)))
        return tuple(lengths.take(axis) for axis in range(self.ndim))

    @property
    def T(self) -> Any:
        return Traced(ndx.permute_dims(self.array, tuple(reversed(range(self.ndim)))))

    @property
    def mT(self) -> Any:
        return Traced(self.array.mT)

    def astype(self, dtype: Any) -> Any:
        return Traced(raw(self, dtype))

    def reshape(self, *shape: Any) -> Any:
        return Traced(ndx.reshape(self.array, sizes(shape)))

    def ravel(self) -> Any:
        return self.reshape(-1)

    def sum(self, axis: int | None = None) -> Any:
        # ONNX Runtime misreads a negative axis of an empty array.
        (values,) = _promoted([self], 0)
        return Traced(ndx.sum(values, axis=axis if axis is None else axis % self.ndim))

    def max(self, axis: int | None = None, initial: Any = None) -> Any:
        values = self if initial is None else _append(self.ravel(), initial)
        return Traced(ndx.max(values.array, axis=axis))

    def min(self, axis: int | None = None) -> Any:
        return Traced(ndx.min(self.array, axis=axis))

    def mean(self, axis: int) -> Any:
        return (self.sum(axis) / self.shape[axis]).astype(self.dtype)

    def any(self, axis: int | None = None) -> Any:
        return self.astype(np.float32).sum(axis) > 0

    def all(self, axis: int | None = None) -> Any:
        return ~(~self).any(axis)

    def nonzero(self) -> tuple[Any]:
        return (np.flatnonzero(self),)

    def searchsorted(self, values: Any, side: str = "left") -> Any:
        return _searchsorted(self, values, side)

    def argmax(self, axis: int = 0) -> Any:
        return Traced(ndx.argmax(raw(self, float), axis=axis))


def _concatenate(parts: Sequence[Any], axis: int = 0) -> Any:
    return Traced(ndx.concat(_promoted(parts), axis=axis))


def _append(table: Any, value: Any) -> Any:
    """Each row with one more entry, which keeps ONNX Runtime's reductions from being given none."""
    more = Traced(ndx.broadcast_to(raw(value, table.dtype), sizes([*table.shape[:-1], 1])))
    return _concatenate([table, more], table.ndim - 1)


def _argsort(values: Any) -> Any:
    """Stable, along the last axis, with NaN last."""
    keys = _append(np.fmin(values.astype(float), np.inf), np.inf)
    return Traced(ndx.argsort(keys.array))[..., :-1]


def _searchsorted(ordered: Any, values: Any, side: str = "left") -> Any:
    """Both are sorted together, and the entries of `ordered` before each value are counted.

    ndonnx's own compares every pair, which for a day of beats does not fit in memory.
    """
    flat, right = values.ravel(), side == "right"
    order = _argsort(_concatenate([ordered, flat] if right else [flat, ordered]))
    is_ordered = order < ordered.shape[0] if right else order >= flat.shape[0]
    counts = put(order, order, np.cumsum(is_ordered))
    counts = counts[ordered.shape[0] :] if right else counts[: flat.shape[0]]
    return counts.reshape(*values.shape)


def _bincount(numbers: Any) -> Any:
    edges = Traced(ndx.arange(0, raw(numbers.max() + 2)))
    return np.diff(_searchsorted(np.sort(numbers), edges))


def _matmul(left: Any, right: Any) -> Any:
    """Before 1.32, ONNX Runtime cannot spread the left matrix over a table with no rows."""
    if 2 <= left.ndim < right.ndim:
        shape = sizes([*right.shape[: right.ndim - left.ndim], *left.shape])
        left = Traced(ndx.broadcast_to(raw(left), shape))
    return traced(op.matmul(*_promoted_vars((left, right))))


def _where(condition: Any, chosen: Any, other: Any) -> Any:
    return Traced(ndx.where(raw(condition), *_promoted([chosen, other])))


_COMPOSED: dict[Any, Any] = {
    # ndonnx's own are several times slower, or need kernels that ONNX Runtime 1.20 lacks.
    np.minimum: lambda *pair: traced(op.min(_promoted_vars(pair))),
    np.maximum: lambda *pair: traced(op.max(_promoted_vars(pair))),
    np.matmul: _matmul,
    np.floor_divide: lambda *counts: traced(op.div(*_promoted_vars(counts))),
    np.take_along_axis: lambda x, at, axis: traced(op.gather_elements(var(x), var(at), axis=axis)),
    np.fmin: lambda a, b: np.where((a < b) | np.isnan(b), a, b),
    np.fmax: lambda a, b: np.where((a > b) | np.isnan(b), a, b),
    np.vecdot: lambda a, b: (a * b).sum(axis=-1),
    np.clip: lambda x, low, high: np.minimum(np.maximum(x, low), high),
    np.sinc: lambda x: np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x)),
    np.where: _where,
    np.concatenate: _concatenate,
    np.stack: lambda parts: _concatenate([part[None] for part in parts]),
    np.column_stack: lambda parts: _concatenate(
        [x[:, None] if x.ndim == 1 else x for x in parts], 1
    ),
    np.diff: lambda x: x[..., 1:] - x[..., :-1],
    np.cumsum: lambda x, axis=0: Traced(ndx.cumulative_sum(_promoted([x], 0)[0], axis=axis)),
    np.flatnonzero: lambda flags: Traced(ndx.nonzero(flags.ravel().array)[0]),
    np.count_nonzero: lambda flags: flags.sum(),
    np.bincount: _bincount,
    np.sort: lambda values: np.take_along_axis(values, _argsort(values), values.ndim - 1),
    np.argsort: lambda values, kind: _argsort(values),
    np.searchsorted: _searchsorted,
    np.square: lambda x: x * x,
    np.log10: lambda x: np.log(x) / float(np.log(10)),
}
