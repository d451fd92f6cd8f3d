"""One answer, however it is asked for: the summary, a window, or the intervals model."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ecgnn
from ecgnn.basics.waves import EPISODE_KINDS, POINTS
from ecgnn.core.flags import CODES
from ecgnn.core.rhythm import CLASSES
from ecgnn.dsp import add_noise, resample
from ecgnn.runtime import Model, shipped_path
from ecgnn.runtime.model import new_session

onnx = pytest.importorskip("onnx")
from ecgnn.export.compact import narrow  # noqa: E402
from ecgnn.export.intervals import intervals_model  # noqa: E402


@pytest.fixture(scope="module")
def run():
    """The present rules around the float32 network, which leaves only rounding to differ."""
    session = new_session(intervals_model(shipped_path("context-float32")))

    def outputs(signal, fs):
        feed = {"ecg": np.array(signal.T, np.float32, order="C"), "fs": np.array(fs, np.float32)}
        names = [output.name for output in session.get_outputs()]
        return dict(zip(names, session.run(None, feed), strict=True))

    return outputs


def assert_same(run, signal, fs):
    ours = run(signal, fs)
    python = ecgnn.delineate(signal, fs, waves=False, precision="float32")
    beats, summary, a_tenth_of_a_ms = python._beats, python.summary, fs / 10_000
    points = np.column_stack([beats[name] for name in POINTS])
    np.testing.assert_allclose(ours.pop("points"), points, atol=a_tenth_of_a_ms, rtol=0)
    np.testing.assert_allclose(ours.pop("r_peak"), beats["r_peak"], atol=a_tenth_of_a_ms, rtol=0)
    assert [CLASSES[i] for i in ours.pop("beat_class")] == beats["beat_class"].tolist()
    for name in ("dominant", "in_af", "paced", "in_vt"):
        assert ours.pop(name).tolist() == beats[name].tolist()
    for kind in ("unreadable", "ventricular_fibrillation"):
        assert ours.pop(kind).tolist() == python._spans(kind).tolist()
    embedding = ecgnn.embed(signal, fs, precision="float32")
    np.testing.assert_allclose(ours.pop("embedding"), embedding, atol=0.01)
    doubted = any(text.startswith("low_confidence") for text in summary["warnings"])
    assert (ours.pop("doubt") > 0) == doubted
    raised = {code for code, flag in zip(CODES, ours.pop("warnings"), strict=True) if flag}
    assert raised == {warning.code for warning in python.warnings} - {"check_species"}
    assert [EPISODE_KINDS[i] for i in ours.pop("episode_kind")] == python.episodes.kind.tolist()
    episodes = python.episodes[["start", "end"]].to_numpy()
    np.testing.assert_allclose(ours.pop("episodes"), episodes, atol=1, rtol=0)
    for name in ("af_burden", "readable_share"):
        assert ours[name] == pytest.approx(np.float64(summary[name]), abs=1e-3, nan_ok=True)
    assert {"heart_rate_bpm", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms"} <= set(ours)
    window = python._window_columns(len(signal) / fs + 1)
    for name, value in ours.items():
        expected = np.nan if summary[name] is None else summary[name]
        assert value == pytest.approx(expected, abs=0.1, nan_ok=True), name
        if name in window:
            assert window[name] == pytest.approx([expected], abs=0.051, nan_ok=True), name
    return python


def changed(signal, where, value):
    signal = signal.copy()
    signal[where] = value
    return signal


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


PULSE = np.repeat([0.0, 1.0, 0.0], 100)[:, None] * np.ones(12)
SPIKES = [232, 731, 1220, 1713, 2210]  # before the first beats
DAMAGE = {
    "clean": lambda x: x,
    "one lead": lambda x: x[:, 1:2],
    "no derived leads": lambda x: x[:, ::-1],
    "noise": lambda x: add_noise(x[:, :3], 500, "white", snr_db=0),
    "hum in one lead": lambda x: x[:, :2] + [0, 1] * np.sin(np.arange(5000) * np.pi / 5)[:, None],
    "burst": lambda x: changed(x[:, :2], np.s_[2000:3000], noise(1000, 2)),
    "only noise": lambda x: noise(5000, 2),
    "noisy lead": lambda x: changed(x, np.s_[:, 7], noise(5000)),
    "flat leads": lambda x: changed(x, np.s_[:, [0, 8]], 0.3),
    "flat": lambda x: 0 * x,
    "held": lambda x: changed(x[:, :2], np.s_[1500:2300], x[1500, :2]),
    "pause": lambda x: np.concatenate([x[:2100], x[2100] + noise(3000, 12) / 200, x[2100:]])[:, :2],
    "pause over chunks": lambda x: np.concatenate([x, x[-1] + noise(70_000, 12) / 200, x])[:, :2],
    "spikes": lambda x: x[:, :2] + 2.0 * np.isin(np.arange(5000), SPIKES)[:, None],
    "flutter": lambda x: changed(x[:, :2], np.s_[2000:], np.sin(np.arange(3000) / 17)[:, None]),
    "clipped": lambda x: np.minimum(x[:, :2], 0.3),
    "normalised": lambda x: x[:, :3] / np.ptp(x[:, :3], axis=0),
    "offset": lambda x: x[:, :2] + 300,
    "microvolts": lambda x: x[:, :2] * 1000,
    "calibration pulse": lambda x: np.concatenate([x, PULSE]),
    "gap": lambda x: changed(x[:, :3], np.s_[1800:2500], np.nan),
    "gap in one lead": lambda x: changed(x[:, :3], np.s_[1800:2500, 1], np.nan),
    "gaps at the ends": lambda x: changed(x[:, :2], np.r_[:300, 4500:5000], np.nan),
    "short gaps": lambda x: changed(x[:, :2], np.s_[::50], np.inf),
    "many short gaps": lambda x: changed(x[:, :2], np.s_[::3], np.nan),
    "missing lead": lambda x: changed(x[:, :3], np.s_[:, 0], np.nan),
    "all missing": lambda x: x[:, :2] * np.nan,
    **{f"{n} samples": lambda x, n=n: x[:n, :1] for n in (1, 2, 48, 51, 400, 900)},
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_real_ecg(run, real, damage):
    assert_same(run, DAMAGE[damage](real.signal), 500)


@settings(max_examples=40)
@given(
    rate=st.floats(35, 170),
    variation=st.sampled_from([0, 0.03, 0.25]),
    p_height=st.sampled_from([0, 0.15, 1]),
    snr_db=st.sampled_from([-8, -2, 5, 40]),
    leads=st.sampled_from([["I"], ["II", "V2"]]),
    gap=st.sampled_from([0, 3, 700]),
    seed=st.integers(0, 99),
)
def test_any_ecg_gets_one_answer(run, rate, variation, p_height, snr_db, leads, gap, seed):
    item = ecgnn.simulate(heart_rate=rate, rr_variation=variation, leads=leads, seed=seed)
    signal = item.record.signal.copy()
    for wave in item.waves.query("wave == 'P'").itertuples():
        signal[wave.onset : wave.offset] *= p_height
    signal = add_noise(signal, 500, "pink", snr_db=snr_db, seed=seed)
    summary = assert_same(run, changed(signal, np.s_[2000 : 2000 + gap], np.nan), 500).summary
    values = ("heart_rate_bpm", "p_duration_ms", "pr_ms", "qrs_ms", "qt_ms")
    assert set(summary["withheld"]) == {name for name in values if summary[name] is None}


@pytest.mark.parametrize("fs", [100, 128, 250, 360, 512.5, 10_000])
def test_other_rates(run, real, fs):
    assert assert_same(run, resample(real.signal[:, :2], 500, fs), fs).summary["beats"] >= 9


def test_a_wrong_rate_is_flagged(run, real):
    assert run(real.signal, 250)["warnings"][CODES.index("check_rate")]
    assert not run(real.signal, 500)["warnings"].any()


@pytest.mark.parametrize(("rate", "noise_mv"), [(35, 0.004), (60, 0), (190, 0.02)])
def test_simulated_ecgs(run, rate, noise_mv):
    item = ecgnn.simulate(heart_rate=rate, noise_mv=noise_mv, leads=["I", "II", "V2"])
    assert assert_same(run, item.record.signal, 500).summary["qt_ms"]


def test_a_long_recording_goes_through_chunks(run):
    signal = ecgnn.simulate(200, 360, heart_rate=110, rr_variation=0.05, leads=["II"]).record.signal
    python = assert_same(run, changed(signal, np.s_[23_000:24_000], np.nan), 360)
    assert python.summary["beats"] > 350


@pytest.mark.parametrize(("database", "count"), [("rdb", 16), ("cinc2017", 24), ("tele", 8)])
def test_real_records(run, data, database, count):
    names = ecgnn.io.record_names(database, "train")
    for name in names[:: len(names) // count]:
        record = ecgnn.io.load_record(database, name).record
        assert_same(run, record.signal, record.fs)


@pytest.mark.parametrize(
    ("database", "name", "seconds", "finding"),
    [("mitdb", "207", 70, "ventricular_fibrillation_s"), ("mitdb", "104", 30, "paced_beats"),
     ("cinc2015", "v290s", 30, "ventricular_runs"), ("ludb", "34", 10, "paced_beats")],
)  # fmt: skip
def test_ventricular_and_paced_rhythms(run, data, database, name, seconds, finding):
    record = ecgnn.io.load_record(database, name).record
    assert assert_same(run, record.window(0, round(seconds * record.fs)), record.fs).summary[
        finding
    ]


def test_a_holter_with_ectopic_beats(run, data):
    record = ecgnn.io.load_record("mitdb", "208").record
    python = assert_same(run, record.window(0, 180 * 360), 360)
    assert python.summary["ventricular_beats"] > 30


@pytest.mark.parametrize(
    ("shape", "fs", "message"),
    [
        *(((500, 1), fs, "fs must be from 100") for fs in (0, 0.002, 99, 10_001, np.nan, np.inf)),
        *(
            (shape, 500, r"ecg must be \(leads, samples\)")
            for shape in ((12, 5000), (0, 1), (9, 0))
        ),
    ],
)
def test_bad_input_fails_with_its_cause(run, shape, fs, message):
    with pytest.raises(Exception, match=message):
        run(np.ones(shape), fs)


def nodes_of(graph):
    for node in graph.node:
        yield node
        for attribute in node.attribute:
            yield from nodes_of(attribute.g)


def test_onnx_runtime_opens_the_shipped_model_without_a_warning(capfd):
    import onnxruntime

    onnxruntime.InferenceSession(shipped_path("intervals"))
    assert "graph" not in capfd.readouterr().err.lower()


def test_the_command_refuses_what_it_cannot_build(cli, tmp_path):
    exported, out = shipped_path("context"), tmp_path / "intervals.onnx"
    for words, cause in (
        ([exported], "is already exported"),
        (["context", "--web"], "Give both"),
        ([exported, "--intervals", out, "--int8"], "is already exported"),
        ([exported, "--intervals", exported], "would replace"),
        ([shipped_path("gmf"), "--intervals", out], "is a gmf model"),
        (["context", "--out", out, "--intervals", out], "would replace"),
    ):
        code, _, error = cli("export", *words)
        assert (code, cause in " ".join(error.split())) == (2, True)
    assert not out.exists()


def test_the_shipped_model_is_standard_and_up_to_date(cli, tmp_path):
    shipped, stale = onnx.load(shipped_path("intervals")), "rebuild it: docs/training.md"
    onnx.checker.check_model(shipped, full_check=True)
    assert [(x.domain, x.version) for x in shipped.opset_import] == [("", 21)]
    assert {node.domain for node in nodes_of(shipped.graph)} == {""}
    out = tmp_path / "web.onnx"
    assert cli("export", shipped_path("context"), "--intervals", out, "--web")[0] == 0
    assert Model(out, "intervals").metadata["precision"] == "int8"
    assert shipped.graph.output[0].type.tensor_type.elem_type == onnx.TensorProto.DOUBLE
    narrow(shipped.graph)
    is_its_twin, fresh = shipped == onnx.load(shipped_path("intervals-web")), onnx.load(out)
    assert is_its_twin, stale
    old, new = (json.loads(model.metadata_props[0].value) for model in (shipped, fresh))
    assert old == new, stale
    same_nodes = shipped.graph.node == fresh.graph.node  # pytest would take minutes to show them
    assert same_nodes, stale
    for pair in zip(shipped.graph.initializer, fresh.graph.initializer, strict=True):
        ours, theirs = (onnx.numpy_helper.to_array(x).astype(float) for x in pair)
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12, err_msg=stale)
