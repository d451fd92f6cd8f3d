"""Each rule gives the same in ONNX as in NumPy, on random input that networks seldom give."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest

from ecgnn.core import arrays, intervals, prepare, quality, resampling, rhythm
from ecgnn.core.beats import paced_beats
from ecgnn.core.cleaning import bridged, find_spikes, without_hum, without_spikes
from ecgnn.core.intervals import typical_intervals
from ecgnn.core.marks import find_silence, in_order
from ecgnn.core.network import AllLeadOutput, all_lead_marks
from ecgnn.runtime.model import Model, new_session, shipped_path

ndx = pytest.importorskip("ndonnx")
import ecgnn.export.twins  # noqa: E402, F401
from ecgnn.export.traced import Traced  # noqa: E402


def as_graph(rule, examples):
    inputs = {
        f"in{i}": ndx.argument(shape=(None,) * x.ndim, dtype=ndx.from_numpy_dtype(x.dtype))
        for i, x in enumerate(examples)
    }
    with warnings.catch_warnings(action="ignore"):
        outputs = {f"out{i}": x.array for i, x in enumerate(rule(*map(Traced, inputs.values())))}
        return ndx.build(inputs, outputs).SerializeToString()


def assert_agree(rule, draw, times=150, atol=1e-4):
    """The rule takes what `draw(rng)` gives, and returns a list of arrays."""
    session = None
    for seed in range(times):
        inputs = list(map(np.asarray, draw(np.random.default_rng(seed))))
        session = session or new_session(as_graph(rule, inputs))
        found = session.run(None, {f"in{i}": x for i, x in enumerate(inputs)})
        for actual, expected in zip(found, rule(*(x[()] for x in inputs)), strict=True):
            actual, expected = actual.astype(float), np.asarray(expected, float)
            np.testing.assert_allclose(actual, expected, 0, atol, err_msg=f"{seed=}", strict=True)


def steps(rng, values, length, longest):
    """Stretches of random lengths, each of one of the `values`."""
    return np.repeat(rng.choice(values, length), rng.integers(1, longest, length))[:length]


def with_nan(rng, values, share):
    return np.where(rng.random(values.shape) < share, np.nan, values)


def test_beats_from_probabilities():
    def draw(rng):
        blocks = rng.choice([3, 40, 250])
        wave = steps(rng, 4, 16 * blocks, rng.choice([12, 40, 120]))
        classes = rng.uniform(0, 0.55, (4, 16 * blocks)) ** 3 + 0.7 * (wave == np.c_[:4])
        unreadable = steps(rng, [0.001, 0.2, 0.9], 4 * blocks, rng.choice([20, 150]))
        loud = np.where(unreadable.repeat(4) > 0.1, rng.choice([0, 0.1, 1]), 1)
        ecg = rng.normal(size=(16 * blocks, 2)) * loud[:, None]
        outputs = classes, unreadable, rng.random(blocks), rng.random((2, blocks)) ** [[1], [3]]
        ventricular = np.array([steps(rng, [0.1, 0.45, 0.93], blocks, 40) for _ in range(4)])
        return [x.astype(np.float32) for x in (ecg, *outputs, ventricular)]

    def rule(ecg, *outputs):
        marks = all_lead_marks(AllLeadOutput(*outputs), ecg, [1.0, -2.0, 0.0, 3.0, -4.0])
        pause = np.maximum(ecg[0].astype(float), 0)
        silence = find_silence(ecg, 250, marks, marks.fibrillation, pause)
        spans = marks.unreadable, marks.blocked_p, marks.fibrillation
        return (
            marks.r_peak,
            marks.points,
            marks.failed,
            marks.off,
            *silence,
            *spans,
            *vars(marks.beliefs).values(),
        )

    assert_agree(rule, draw)


def test_points_in_order():
    def draw(rng):
        return [with_nan(rng, rng.integers(0, 4, (300, 5)) + np.arange(5), 0.2)]

    assert_agree(lambda x: [in_order(x)], draw, 2)


def test_resampling():
    def draw(rng):
        values = rng.normal(size=(rng.integers(9, 400), 2)).astype(np.float32)
        fs = float(np.float32(100 * 100 ** rng.random()))  # any that the model can be given
        return values, fs, rng.integers(10**4) * fs / 250 % 8  # a chunk starts on a new sample

    assert_agree(
        lambda values, fs, first: [resampling.resample(values, fs, 250, first)], draw, 60, 1e-6
    )


def test_hum():
    def draw(rng):
        seconds = np.arange(rng.choice([1, 150, 151, 700]))[:, None] / 250
        mains = rng.uniform(0, 5, 3) * np.sin(2 * np.pi * rng.choice([50, 60]) * seconds)
        return [(rng.normal(2, 1, mains.shape) + mains).astype(np.float32)]

    assert_agree(lambda x: without_hum(x.T, 250), draw, 30, 1e-5)


def test_spikes_and_pacing():
    def draw(rng):
        fs, samples = rng.choice([128.0, 250, 500, 2000]), rng.choice([1, 2, 900])
        traces = rng.normal(0, 0.02, (2, samples)) + np.sin(np.arange(samples) / 9)
        onsets = np.arange(30, samples, 110) + rng.choice([0, 0.2]) * fs
        traces[:, 25 :: rng.choice([110, 97])] += rng.choice([0, 0.3, 5])
        return traces.astype(np.float32), fs, onsets, rng.random(len(onsets)) ** 4

    def rule(traces, fs, onsets, belief):
        spikes, points = find_spikes(traces, fs), onsets[:, None] + np.zeros(5)
        marks = SimpleNamespace(r_peak=onsets, points=points, beliefs=SimpleNamespace(paced=belief))
        return spikes, without_spikes(traces, spikes), *paced_beats(marks, spikes, fs)

    assert_agree(rule, draw)


def test_gaps():
    def draw(rng):
        lost = steps(rng, [True, *[False] * rng.integers(0, 6)], 600, rng.choice([4, 15, 300]))
        lost[rng.integers(600)] = True
        return np.where(lost, np.nan, rng.normal(size=600)).reshape(3, -1).T.astype("f4"), 500.0

    def rule(values, fs):
        return bridged(values.T, np.isnan(values.T)), prepare.long_gaps(np.isnan(values.T), fs)

    assert_agree(rule, draw)


def test_held_values():
    def draw(rng):
        moving = steps(rng, [False, *[True] * rng.integers(1, 9)], 1500, rng.choice([10, 30, 90]))
        moving[700 : rng.integers(700, 800)] = False
        return np.cumsum(moving * np.ones((2, 1)), axis=1).T.astype(np.float32), 100.0

    assert_agree(lambda x, fs: [prepare.held_spans(x.T, fs)], draw)


def test_dominant_beats():
    def draw(rng):
        count, kinds = rng.choice([1, 2, 9, 40, 1600], p=[0.1, 0.1, 0.4, 0.35, 0.05]), 3
        kind = rng.integers(0, rng.integers(1, kinds + 1), count)
        shape = rng.normal(size=(kinds, 18))[kind] + rng.normal(0, rng.random(), (count, 18))
        shape = shape.reshape(count, 9, 2) * (rng.random((count, 1, 2)) > rng.choice([0, 0.3]))
        points = np.arange(5) * rng.uniform(20, 30, kinds)[kind, None]
        rr = with_nan(rng, rng.uniform(500, 1000, count), 0.1)
        return (
            shape.astype(np.float32),
            with_nan(rng, points, 0.2),
            rr,
            rng.random(count) < rng.random(),
        )

    def rule(shape, points, *rest):
        return rhythm.sort_by_shape(SimpleNamespace(shape=shape, points=points), *rest)

    assert_agree(rule, draw)


def test_fibrillation():
    def draw(rng):
        count = rng.choice([1, 10, 25, 80])
        af = steps(rng, [0.2, 0.9], count, rng.choice([4, 20]))
        return af, np.cumsum(rng.uniform(0.4, 1.2, count))

    assert_agree(lambda *x: [rhythm.in_fibrillation(*x)], draw)


def letters_in_python(places):
    return places if isinstance(places, Traced) else np.array(list("NSVQ"))[places]


@pytest.mark.parametrize("thresholds", [{}, {"low_confidence": 0.7, "no_intervals": 0.5}])
def test_doubt(thresholds):
    def draw(rng):
        count = rng.integers(1, 12)
        flags = rng.random((2, count)) < rng.random((2, 1))
        return rng.uniform(0.4, 1, count), *flags, rng.integers(4, size=count)

    def rule(confidence, dominant, in_vt, classes):
        columns = {"qrs_confidence": confidence, "dominant": dominant, "in_vt": in_vt}
        return [intervals.judge(columns | {"beat_class": letters_in_python(classes)}, thresholds)]

    assert_agree(rule, draw)


def test_a_classifiers_nan_fails_the_run():
    model = Model(shipped_path("gmf"))
    features = np.zeros((3, model.metadata["features"]), np.float32)
    session = new_session(as_graph(lambda x: [arrays.probabilities_of(model, x)], [features]))
    np.testing.assert_allclose(session.run(None, {"in0": features})[0], model.run(features))
    with pytest.raises(Exception, match="GatherND"):
        session.run(None, {"in0": features * np.nan})


def test_typical_intervals():
    def draw(rng):
        count = rng.choice([0, 1, 2, 3, 6, 12, 110])
        points = 100 * np.arange(5) + rng.normal(0, rng.choice([3, 40]), (count, 5))
        rr = rng.normal(800, rng.choice([20, 80, 200]), count) * rng.choice([1] * 9 + [5], count)
        dominant, in_af = (rng.random(count) < rng.choice(x) for x in ([0.4, 1], [0, 0.1, 0.3, 1]))
        points, rr = with_nan(rng, points, rng.choice([0, 0.3])), with_nan(rng, rr, 0.1)
        return points, rr, dominant, in_af, rng.uniform(rng.uniform(0.3, 1), 1, count)

    def rule(points, rr, dominant, in_af, confidence):
        columns = {"rr_ms": rr, "dominant": dominant, "in_af": in_af, "in_vt": rr < 700}
        columns["beat_class"] = letters_in_python((rr < 600).astype(int))
        columns |= dict.fromkeys(("qrs_confidence", "p_confidence"), confidence)
        limits = {"low_confidence": 0.7, "no_intervals": 0.5, "sure_p": 0.8}
        typical = typical_intervals(
            columns | intervals.intervals_ms(points, 1000), limits, (rr > 0).sum() % 2 == 0
        )
        return *typical.values.values(), typical.medians, typical.reasons, typical.doubt

    assert_agree(rule, draw, 500)


def test_the_directions_that_stand_clear():
    def draw(rng):
        count = rng.choice([9, 12, 40])
        rows = rng.normal(size=(2, count, 60))
        for size in (60, 15, 0.3)[rng.integers(4) :]:
            rows += size * rng.normal(size=(2, count, 1)) * rng.normal(size=(2, 1, 60)) / 4
        return rows @ rows.mT, rng.integers(1, 4), count // 2

    assert_agree(lambda *given: [quality.clear_directions(*given, 8.0)], draw, times=40)
