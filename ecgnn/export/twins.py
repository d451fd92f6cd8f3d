"""The ONNX twin of each of the core's forms. Branches, loops and models are written with spox."""

import pkgutil
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import Any

import ndonnx as ndx
import numpy as np
import onnx
import spox
import spox.opset.ai.onnx.v21 as op

from ecgnn import core
from ecgnn.core import arrays, quality, resampling, rhythm, stats
from ecgnn.core.arrays import arange, either, full, repeat, whole
from ecgnn.export.traced import Traced, raw, sizes, traced, var
from ecgnn.runtime.model import Model

_TICKS_PER_HZ = 2**17  # the finest step of a float32 rate of 100 Hz or more


def _each_pair(first: Any, second: Any, combine: Callable[[Any, Any], Any]) -> Any:
    """Two tuples or dataclasses of one shape as one, with their arrays combined."""
    if first is second:
        return first
    if isinstance(first, tuple):
        return tuple(_each_pair(a, b, combine) for a, b in zip(first, second, strict=True))
    if hasattr(first, "__dataclass_fields__"):
        fields = _each_pair(tuple(vars(first).values()), tuple(vars(second).values()), combine)
        return type(first)(*fields)
    return combine(first, second)


def _either(condition: Traced, then: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
    # spox moves each node into the branch that alone needs it.
    both, pairs = (then(), otherwise()), []
    _each_pair(*both, lambda a, b: pairs.append((Traced(raw(a)), b)))
    results = op.if_(
        var(condition),
        then_branch=lambda: [var(a) for a, _ in pairs],
        else_branch=lambda: [var(b, a.dtype) for a, b in pairs],
    )
    chosen = (traced(x, a.ndim) for x, (a, _) in zip(results, pairs, strict=True))
    return _each_pair(*both, lambda *_: next(chosen))


def _repeat(
    times: Traced, step: Any, state: tuple[Any, ...], only_while: Any = lambda _: True
) -> tuple[Any, ...]:
    """spox moves into the body whatever only the body reads, so pass what is costly as state."""
    first = [Traced(raw(value)) for value in state]
    opened = [traced(var(x), x.ndim) for x in first]  # their lengths may change

    def body(number: spox.Var, _: spox.Var, *before: spox.Var) -> list[spox.Var]:
        after = step(traced(number).reshape(), tuple(map(traced, before)))
        kept = [var(value, x.dtype) for value, x in zip(after, first, strict=True)]
        return [var(Traced(raw(only_while(after))).reshape(1)), *kept]

    going = var(Traced(raw(only_while(state))).reshape(1))
    results = op.loop(var(times), going, list(map(var, opened)), body=body)
    return tuple(traced(result, x.ndim) for result, x in zip(results, first, strict=True))


def _joined(times: Traced, rows_of: Any, no_rows: Any) -> Any:
    return repeat(times, lambda n, state: (np.concatenate([state[0], rows_of(n)]),), (no_rows,))[0]


def _columns(table: Any) -> list[Any]:
    """The arrays of a dataclass, and of those within it."""
    if not hasattr(table, "__dataclass_fields__"):
        return [table]
    return [column for value in vars(table).values() for column in _columns(value)]


def _with_columns(table: Any, columns: Iterator[Any]) -> Any:
    if not hasattr(table, "__dataclass_fields__"):
        return next(columns)
    return type(table)(*(_with_columns(value, columns) for value in vars(table).values()))


def _gathered(times: Traced, step: Any, state: tuple[Any, ...], table: Any) -> Any:
    """The loop carries the `state`, and each column of the table."""

    def add_part(number: Any, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        part, after = step(number, carried[: len(state)])
        pairs = zip(carried[len(state) :], _columns(part), strict=True)
        # A column with no row takes its other lengths from the first rows that it gets.
        longer = (np.concatenate([x.reshape(x.shape[0], *y.shape[1:]), y]) for x, y in pairs)
        return *after, *longer

    carried = repeat(times, add_part, (*state, *_columns(table())))
    return _with_columns(table(), iter(carried[len(state) :]))


def _put(vector: Any, at: Any, values: Any) -> Any:
    vector = Traced(raw(vector))
    values = op.expand(var(values, vector.dtype), sizes(at.shape).unwrap_spox())
    return traced(op.scatter_elements(var(vector), var(at), values))


def _largest_between(values: Any, starts: Any, stops: Any) -> Any:
    cells = starts[:, None] + arange((stops - starts).max(initial=1))
    return values.take(np.minimum(cells, stops[:, None] - 1), mode="clip").max(axis=1)


def _convolved(rows: Any, kernel: Any) -> Any:
    weights, half = var(kernel[None, None], np.float32), len(kernel) // 2
    return traced(op.conv(var(rows[:, None]), weights, pads=[half, half]))[:, 0]


def _resample(values: Any, fs: Any, to_fs: float, first: Any) -> Any:
    step = fs / to_fs
    length = np.maximum(whole((values.shape[0] - 1 - first) / step + 1e-9) + 1, 1)
    # Whole ticks, for in float32 a position would be too coarse to choose the kernel by.
    per_sample = round(to_fs * _TICKS_PER_HZ)
    position = whole(np.rint(first * per_sample)) + arange(length) * whole(
        np.rint(fs * _TICKS_PER_HZ)
    )
    before, kernels = position // per_sample, resampling.lanczos_kernels(step)
    phase = np.rint((position - before * per_sample) / per_sample * resampling.PHASES).astype(int)
    taps = kernels.shape[1]

    # One tap at a time takes little memory, and rounds each sum as Python does.
    def add_tap(tap: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        total, by_tap, phase, first_sample, values = state
        samples = values.take(first_sample + tap, axis=0, mode="clip")
        return total + by_tap[tap][phase][:, None] * samples, *state[1:]

    zeros = full(np.float32(0), length, values.shape[1])
    start = zeros, kernels.T, phase, before + 1 - taps // 2, values
    return either(
        step == 1, lambda: values[whole(first) :], lambda: repeat(taps, add_tap, start)[0]
    )


def _nanquantile(table: Any, share: float) -> Any:
    ordered = np.sort(np.column_stack([table, full(np.nan, table.shape[0])]))
    at = share * np.maximum((~np.isnan(table)).sum(axis=1) - 1, 0)
    around = np.column_stack([np.floor(at), np.ceil(at)]).astype(int)
    values = np.take_along_axis(ordered, around, axis=1)
    return values[:, 0] + (at - np.floor(at)) * (values[:, 1] - values[:, 0])


def _clear_directions(gram: Any, most: Any, typical: Any, times: float) -> Any:
    """ONNX has no eigenvectors. A high power of a matrix projects on its first, and the trace of
    its sign counts the eigenvalues over 0."""
    count = gram.shape[1]
    unit = (arange(count)[:, None] == arange(count)).astype(gram.dtype)

    def trace(matrices: Any) -> Any:
        return (matrices * unit).sum(axis=2).sum(axis=1)[:, None, None]

    def normalised(matrices: Any) -> Any:
        return matrices / (trace(matrices) + 1e-30)

    def add_direction(_: Any, state: tuple[Any, ...]) -> tuple[Any, ...]:
        kept, rest, whole_gram = state
        rounds = 0 * count
        (first,) = repeat(rounds + 12, lambda _, x: (normalised(x[0] @ x[0]),), (normalised(rest),))
        value = trace(first @ rest)
        shifted = whole_gram - value / times * unit
        (sign,) = repeat(
            rounds + 32, lambda _, x: (1.5 * x[0] - x[0] @ x[0] @ x[0] / 2,), (shifted,)
        )
        is_clear = (trace(sign) + count) / 2 < typical + 0.5
        return kept + first * is_clear, rest - value * first, whole_gram

    gram = normalised(gram)
    return repeat(most, add_direction, (0 * gram, gram, gram))[0]


def _outputs(model: Model, *inputs: Any) -> list[Any]:
    proto = onnx.load_from_string(model._content)
    proto = onnx.utils.Extractor(onnx.shape_inference.infer_shapes(proto)).extract_model(
        model._inputs, [output.name for output in proto.graph.output]
    )  # without the weights that it shares with other parts, and does not read
    results = spox.inline(proto)(*map(var, inputs))
    return [traced(x, len(x.unwrap_tensor().shape or ())) for x in results.values()]


def checked(value: Any, condition: Any) -> Any:
    """`value`, but the run fails unless `condition` holds.

    ONNX has no operator that raises. This reads out of bounds, in a node that `build` names after
    the cause, which runtimes quote in their error.
    """
    return traced(op.gather_nd(var(value[None]), var(~condition.reshape(1), int)))


def _probabilities(model: Model, values: Any) -> Any:
    probabilities = _outputs(model, values.astype(np.float32))[0]
    return checked(probabilities, ~np.isnan(probabilities).any())


_TWINS: dict[Any, Callable[..., Any]] = {
    arrays.surely: lambda _: False,
    arrays.either: _either,
    arrays.repeat: _repeat,
    arrays.joined: _joined,
    arrays.gathered: _gathered,
    arrays.whole: lambda number: number.astype(int),
    arrays.rounded: lambda number: np.rint(number).astype(int),
    arrays.larger: np.maximum,
    arrays.smaller: np.minimum,
    arrays.as_float32: lambda values: values.astype(np.float32),
    arrays.arange: lambda stop: Traced(ndx.arange(0, raw(stop, int))),
    arrays.full: lambda value, *shape: Traced(ndx.broadcast_to(raw(value), sizes(shape))),
    arrays.stacked: lambda *rows: np.stack([traced(var(row)) for row in rows]),
    arrays.lookup: lambda table, at: Traced(raw(table)).take(at),
    arrays.in_each_row: lambda table, at: np.take_along_axis(table, at, 1),
    arrays.put: _put,
    arrays.largest_between: _largest_between,
    arrays.convolved: _convolved,
    resampling.resample: _resample,
    quality.clear_directions: _clear_directions,
    quality.oscillation_bpm: lambda signal, *_: np.nan,  # only for a sentence
    stats.nanquantile: _nanquantile,
    stats.mean: lambda values: values.astype(float).sum() / values.shape[0],
    stats.median: lambda values: _nanquantile(values[None], 0.5)[0],
    stats.medians: lambda table: _nanquantile(table, 0.5),
    stats.quartiles: lambda table: (
        *(_nanquantile(table, share) for share in (0.25, 0.5, 0.75)), (~np.isnan(table)).sum(axis=1)
    ),
    rhythm.letters: lambda places: places,
    rhythm.is_class: lambda places, letter: places == rhythm.CLASSES.index(letter),
    arrays.outputs_of: _outputs,
    arrays.probabilities_of: _probabilities,
}  # fmt: skip


def _either_form(function: Callable[..., Any]) -> Callable[..., Any]:
    def call(*arguments: Any, **keywords: Any) -> Any:
        is_traced = any(isinstance(argument, Traced) for argument in arguments)
        return (_TWINS[function] if is_traced else function)(*arguments, **keywords)

    return call


def _put_twins_in_place() -> None:
    """From here on, the core's forms take traced arrays too. Until then they cost no time."""
    names = (f"{core.__name__}.{module.name}" for module in pkgutil.iter_modules(core.__path__))
    for module in map(import_module, [*names, __name__]):
        for name, value in vars(module).items():
            if callable(value) and value in _TWINS:
                setattr(module, name, _either_form(value))


_put_twins_in_place()
