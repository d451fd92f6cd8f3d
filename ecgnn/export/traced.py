"""NumPy's spelling for an ndonnx array, so that NumPy code can be run on it.

The Array API's own spelling (``xp.sum(x)``) costs more time on NumPy's small arrays, and has no
length that is unknown until the model runs. Here ``shape`` holds arrays, and ``len`` fails.
"""

from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import ndonnx as ndx
import numpy as np
import spox
import spox.opset.ai.onnx.v21 as op
from numpy.lib.mixins import NDArrayOperatorsMixin
from spox._internal_op import unsafe_reshape

_API_NAMES = {"absolute": "abs", "invert": "bitwise_invert", "power": "pow", "rint": "round"}
_END = np.iinfo(np.int64).max
# Slices that share out an axis of fixed length would slow ONNX Runtime's opening: it joins them.
_SHORT_AXIS = 8


@cache
def _constant(content: bytes, dtype: np.dtype[Any], shape: tuple[int, ...]) -> ndx.Array:
    """Each is made once, for spox opens an ONNX Runtime session to make one."""
    return ndx.asarray(np.frombuffer(content, dtype).reshape(shape))


def raw(value: Any, dtype: Any = None) -> ndx.Array:
    """The ndonnx array of a `Traced`, or a constant as one."""
    if not isinstance(value, Traced):
        value = np.array(value, dtype)
        return _constant(value.tobytes(), value.dtype, value.shape)
    same = dtype is None or value.dtype == dtype
    return value.array if same else value.array.astype(ndx.from_numpy_dtype(np.dtype(dtype)))


def var(value: Any, dtype: Any = None) -> spox.Var:
    """The same for spox, which lies beneath ndonnx and has every ONNX operator."""
    return raw(value, dtype).unwrap_spox()


def traced(value: spox.Var, ndim: int | None = None) -> Any:
    """Give `ndim` for a value whose axes spox has lost count of, or whose lengths may change."""
    if ndim is not None:
        value = unsafe_reshape(value, (None,) * ndim)  # only tells spox, and leaves no node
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


def sizes(numbers: Sequence[Any]) -> ndx.Array:
    """Whole numbers, of which some may be traced, as one vector."""
    if not any(isinstance(number, Traced) for number in numbers):
        return raw(numbers, int)
    return raw(_concatenate([x.vector if isinstance(x, Traced) else [x] for x in numbers]), int)


class Traced(NDArrayOperatorsMixin):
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
        """An array of places or of flags goes only with slices, as in ``x[:, places]``."""
        index = list(index) if isinstance(index, tuple) else [index]
        for place in [i for i, entry in enumerate(index) if entry is Ellipsis]:
            named = sum(entry is not None for entry in index) - 1
            index[place : place + 1] = [slice(None)] * (self.ndim - named)
        places = [x for x in index if x is not None and not isinstance(x, slice)]
        if len(places) > 1 and any(raw(x).ndim for x in places):
            raise TypeError("An array in an index goes only with slices. Use `in_each_row`.")
        result, axis = self, 0
        new_axes: list[int] = []
        for entry in index:
            if entry is None:
                new_axes.append(axis + len(new_axes))
            elif isinstance(entry, slice):
                result, axis = result._sliced(entry, axis), axis + 1
            elif getattr(entry, "dtype", None) == np.dtype(bool):
                result, axis = traced(op.compress(var(result), var(entry), axis=axis)), axis + 1
            else:
                result, axis = result.take(entry, axis), axis + raw(entry).ndim
        return traced(op.unsqueeze(var(result), var(new_axes))) if new_axes else result

    def _sliced(self, part: slice, axis: int) -> Any:
        if part.start is part.stop is part.step is None:
            return self
        length, ends = self.array.shape[axis], (part.start, part.stop, part.step)
        is_fixed = not any(isinstance(end, Traced) for end in ends)
        if is_fixed and isinstance(length, int) and length <= _SHORT_AXIS:
            return self.take(np.arange(length)[part], axis)
        step = 1 if part.step is None else part.step
        start = np.where(step > 0, 0, -1) if part.start is None else part.start
        stop = np.where(step > 0, _END, -_END) if part.stop is None else part.stop
        bounds = (sizes([number]).unwrap_spox() for number in (start, stop, axis, step))
        return traced(op.slice(var(self), *bounds))

    def take(self, at: Any, axis: int = 0, mode: str = "raise") -> Any:
        at = np.clip(at, 0, self.shape[axis] - 1) if mode == "clip" else at
        return traced(op.gather(var(self), var(at, int), axis=axis))  # ndonnx's takes only vectors

    @cached_property
    def shape(self) -> tuple[Any, ...]:
        return tuple(map(self._length, range(self.ndim)))

    def _length(self, axis: int) -> Any:
        if isinstance(fixed := self.array.shape[axis], int):
            return Traced(raw(fixed))
        vector = op.shape(var(self), start=axis, end=axis + 1)
        length = traced(op.size(var(self)) if self.ndim == 1 else op.squeeze(vector))
        length.vector = traced(vector)
        return length

    @cached_property
    def vector(self) -> Any:
        """A single number as ONNX takes a length or a bound."""
        return self[None]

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
        return self if self.ndim == 1 else self.reshape(-1)

    def _reduced(self, operator: Any, axis: int | None) -> Any:
        # ONNX Runtime misreads a negative axis of an empty array.
        axes = None if axis is None else var([axis % self.ndim])
        return traced(operator(var(self), axes, keepdims=0))

    def sum(self, axis: int | None = None) -> Any:
        return self.astype(np.result_type(self.dtype, 0))._reduced(op.reduce_sum, axis)

    def max(self, axis: int | None = None, initial: Any = None) -> Any:
        values = (
            self
            if initial is None
            else _concatenate([self.ravel(), Traced(raw([initial], self.dtype))])
        )
        return -(-values).min(axis)  # ONNX Runtime 1.20 fails on the maximum of nothing

    def min(self, axis: int | None = None) -> Any:
        least = self._reduced(op.reduce_min, axis)  # which may pass over NaN, as a sum does not
        if self.dtype.kind != "f":
            return least
        return np.where(np.isnan(self._reduced(op.reduce_l1, axis)), np.nan, least)

    def mean(self, axis: int) -> Any:
        return (self.sum(axis) / self.shape[axis]).astype(self.dtype)

    def any(self, axis: int | None = None) -> Any:
        return self.astype(np.float32).sum(axis) > 0

    def all(self, axis: int | None = None) -> Any:
        return self.astype(np.float32)._reduced(op.reduce_min, axis) > 0

    def nonzero(self) -> tuple[Any]:
        return (_COMPOSED[np.flatnonzero](self),)

    def searchsorted(self, values: Any, side: str = "left") -> Any:
        return _searchsorted(self, values, side)

    def argmax(self, axis: int = 0) -> Any:
        return Traced(ndx.argmax(raw(self, float), axis=axis))


def _concatenate(parts: Sequence[Any], axis: int = 0) -> Any:
    return Traced(ndx.concat(_promoted(parts), axis=axis))


def _argsort(values: Any) -> Any:
    """Stable, along the last axis, with NaN last."""
    keys = values.astype(float)
    keys = np.where(np.isnan(keys), np.inf, keys) if values.dtype.kind == "f" else keys
    _, order = op.top_k(var(keys), var(values.shape[-1].vector), largest=0)
    return traced(order, values.ndim)


def _searchsorted(ordered: Any, values: Any, side: str = "left") -> Any:
    """Both are sorted together, and the entries of `ordered` before each value are counted.

    ndonnx's own compares every pair, which for a day of beats does not fit in memory.
    """
    flat, right = values.ravel(), side == "right"
    order = _argsort(_concatenate([ordered, flat] if right else [flat, ordered]))
    is_ordered = order < ordered.shape[0].vector if right else order >= flat.shape[0].vector
    counts = traced(op.scatter_elements(var(order), var(order), var(np.cumsum(is_ordered))))
    counts = counts[ordered.shape[0] :] if right else counts[: flat.shape[0]]
    return counts if values.ndim == 1 else counts.reshape(*values.shape)


def _bincount(numbers: Any) -> Any:
    edges = Traced(ndx.arange(0, raw(numbers.max(initial=-1) + 2)))
    return np.diff(_searchsorted(np.sort(numbers), edges))


def _matmul(left: Any, right: Any) -> Any:
    """Before 1.32, ONNX Runtime cannot spread a vector or a left matrix over an empty table."""
    if right.ndim == 1 and left.ndim > 1:
        return _matmul(left, right[:, None])[..., 0]
    if left.ndim == 1 and right.ndim > 2:
        return _matmul(left[None], right)[..., 0, :]
    if 2 <= left.ndim < right.ndim:
        shape = sizes([*right.shape[: right.ndim - left.ndim], *left.shape])
        left = Traced(ndx.broadcast_to(raw(left), shape))
    return traced(op.matmul(*_promoted_vars((left, right))))


def _not_equal(*pair: Any) -> Any:
    a, b = _promoted(pair)
    return Traced(a ^ b if a.dtype == ndx.bool else a != b)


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
    np.not_equal: _not_equal,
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
    np.count_nonzero: lambda flags: flags.sum(),
    np.flatnonzero: lambda flags: traced(op.non_zero(var(flags.ravel(), bool)))[0],
    np.bincount: _bincount,
    np.sort: lambda values: np.take_along_axis(values, _argsort(values), values.ndim - 1),
    np.argsort: lambda values, kind: _argsort(values),
    np.searchsorted: _searchsorted,
    np.square: lambda x: x * x,
    np.log10: lambda x: np.log(x) / float(np.log(10)),
}
