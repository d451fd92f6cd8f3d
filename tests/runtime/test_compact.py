"""The passes over a finished graph change no answer, and leave ONNX Runtime nothing to do."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pytest

from ecgnn.core import arrays
from ecgnn.runtime.model import new_session, shipped_path

ndx = pytest.importorskip("ndonnx")
import onnx  # noqa: E402

import ecgnn.export.twins  # noqa: E402, F401
from ecgnn.export.compact import compacted, narrow  # noqa: E402
from ecgnn.export.traced import Traced  # noqa: E402

TABLE = np.array([[1.0, np.nan, 3.0], [-4.0, 5.0, np.inf], [0.0, 0.0, 0.0], [2.0, 1.0, 1.0]])


def nodes_of(graph):
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from nodes_of(attribute.g)


def checked_model(rule, *tables, shape=(None, None)):
    """The rule's compacted model, once it has given NumPy's answer for each table."""
    argument = ndx.argument(shape=shape, dtype=ndx.float64)
    with warnings.catch_warnings(action="ignore"):
        model = compacted(ndx.build({"x": argument}, {"y": rule(Traced(argument)).array}))
    onnx.checker.check_model(model, full_check=True)
    session = new_session(model.SerializeToString())
    for table in tables:
        np.testing.assert_array_equal(session.run(None, {"x": table})[0], rule(table), strict=True)
    return model


def outputs_of(model, operator):
    return [len(node.output) for node in nodes_of(model.graph) if node.op_type == operator]


def test_a_loop_keeps_only_the_states_that_its_result_rests_on():
    def step(_, state):
        unread, total, addend, feeds_unread, limit = state
        doubled = arrays.either(total.sum() > 0, lambda: 2 * np.abs(feeds_unread), lambda: unread)
        return unread + doubled, total + addend, 2 * addend, feeds_unread + 1, limit + 1

    def rule(x):
        return arrays.repeat(x.shape[0], step, (x, x, x, x, x.sum()), lambda state: state[4] < 5)[1]

    model = checked_model(rule, np.ones((4, 1)), np.zeros((3, 2)))
    assert (outputs_of(model, "Loop"), outputs_of(model, "If")) == ([3], [])
    assert outputs_of(model, "Abs") == []


def test_a_branch_gives_only_what_is_read():
    def step(_, state):
        first, second, third = state
        return arrays.either(
            second.sum() > 0,
            lambda: (np.abs(first), -second, third + 1),
            lambda: (third, second + 1, first),
        )

    model = checked_model(lambda x: arrays.repeat(x.shape[0], step, (x, x, x))[1], np.ones((3, 2)))
    assert (outputs_of(model, "Loop"), outputs_of(model, "If")) == ([1], [1])
    assert outputs_of(model, "Abs") == []


def test_a_tiny_constant_is_still_added():
    model = checked_model(lambda x: x / (x + 1e-30), np.zeros((1, 1)))
    narrow(model.graph)
    assert new_session(model.SerializeToString()).run(None, {"x": np.float32([[0]])})[0] == 0


def test_products_of_matrices():
    checked_model(lambda x: 2 * (x @ x.T) / 4, TABLE[2:], TABLE[:0])


@pytest.mark.parametrize("shape", [(None, None), (None, 3)])
@pytest.mark.parametrize(
    "index",
    [np.s_[1:, -1], np.s_[..., ::-1], np.s_[::-2, :2], np.s_[None, 1, ..., None], np.s_[-9:9, 3:],
     np.s_[:, None, np.array([[2], [0]])], np.s_[np.array([True, False, True, True]), 1:]],
    ids=str,
)  # fmt: skip
def test_indices(index, shape):
    checked_model(lambda x: x[index], TABLE, shape=shape)


def test_an_array_beside_another_place_is_refused():
    with pytest.raises(TypeError, match="only with slices"):
        checked_model(lambda x: x[np.arange(2), np.arange(2)])


@pytest.mark.parametrize(
    "rule",
    [lambda x: x.max(axis=1), lambda x: x.min(axis=-1), lambda x: x.max(initial=7),
     lambda x: (x > 0).all(axis=0), lambda x: (x > 0).all(), lambda x: (x > 0).any(axis=1),
     lambda x: np.sort(x[:, 1]), lambda x: (x > 0) != (x > 1)],
)  # fmt: skip
def test_tables_with_nan_or_with_no_rows(rule):
    checked_model(rule, TABLE, TABLE[2:], TABLE[:0])


@pytest.mark.parametrize("name", ["intervals", "intervals-web"])
def test_only_one_optimiser_changes_the_shipped_model(name):
    """Each that does adds about a tenth to the time that it takes to open."""
    code = (
        "import sys, onnxruntime as ort; options = ort.SessionOptions();"
        "options.log_severity_level = 1; ort.InferenceSession(sys.argv[1], options)"
    )
    command = [sys.executable, "-c", code, shipped_path(name)]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert re.findall(r"GraphTransformer (\S+) modified: 1", log) == [
        "QDQSelectorActionTransformer"
    ]
