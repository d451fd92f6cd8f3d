"""Embeddings, from Python, the commands, scikit-learn and the intervals model."""

import numpy as np
import pandas as pd
import pytest

import ecgnn
from ecgnn import InputError
from ecgnn.core.embedding import RR_FEATURES, SLOTS
from ecgnn.runtime import Model, shipped_path
from ecgnn.runtime.model import new_session

WHOLE, OF_LEAD = Model(shipped_path("context")).metadata["channels"]
LENGTH = 2 * (WHOLE + RR_FEATURES) + 2 * OF_LEAD * (2 + len(SLOTS))


def with_leads(record, names):
    return ecgnn.Record(record.signal[:, [record.leads.index(x) for x in names]], record.fs, names)


def lead_blocks(vector):
    return dict(zip(("mean", "max", *SLOTS), vector[-20 * OF_LEAD :].reshape(10, -1), strict=True))


@pytest.mark.parametrize("names", [["II"], ["aVL", "V5"], SLOTS])
def test_the_length_does_not_depend_on_the_leads(real, names):
    vector = ecgnn.embed(with_leads(real, list(names)))
    assert (vector.shape, vector.dtype) == ((LENGTH,), np.float32) and np.isfinite(vector).all()


def test_a_lead_has_its_own_block_and_an_absent_one_the_mean(real):
    twelve, two = (lead_blocks(ecgnn.embed(x)) for x in (real, with_leads(real, ["V5", "II"])))
    for name in ("II", "V5"):
        np.testing.assert_allclose(two[name], twelve[name], atol=1e-3)
    np.testing.assert_allclose(two["V1"], (two["II"] + two["V5"]) / 2, atol=1e-5)
    np.testing.assert_allclose(two["max"], np.maximum(two["II"], two["V5"]), atol=1e-5)


def test_leads_without_names_are_taken_in_the_usual_order(real):
    for record in (real, with_leads(real, list(SLOTS))):
        np.testing.assert_allclose(ecgnn.embed(record.signal, 500), ecgnn.embed(real), atol=1e-4)


def test_it_holds_the_rr_interval_in_seconds():
    vector = ecgnn.embed(ecgnn.simulate(20, heart_rate=75, rr_variation=0).record)
    assert vector[WHOLE : WHOLE + RR_FEATURES] == pytest.approx([0.8, 0], abs=0.005)


def test_a_beats_vector_is_that_of_its_row_across_chunks():
    item = ecgnn.simulate(150, 250, heart_rate=60, leads=["II"], seed=2)
    signal, odd = item.record.signal.copy(), [20, 65, 66, 140]
    peaks = item._waves.peak[item._waves.wave == 1][odd]
    for peak in peaks:  # these beats become wide
        signal[:, 0] += 1.5 * np.exp(-0.5 * ((np.arange(len(signal)) - peak) / 8) ** 2)
    vectors, beats = ecgnn.embed(signal, 250, per="beat"), ecgnn.delineate(signal, 250).beats
    assert vectors.shape == (len(beats), LENGTH)
    distance = np.linalg.norm(vectors - np.median(vectors, axis=0), axis=1)
    distance[[0, -1]] = 0  # the recording's ends cut those short
    found = beats.r_peak.to_numpy(float)[np.sort(np.argsort(distance)[-4:])]
    np.testing.assert_allclose(found, peaks, atol=10)


def test_a_flat_recording_has_none():
    assert np.isnan(ecgnn.embed(np.zeros((2000, 2)), 500)).all()
    assert ecgnn.embed(np.zeros((2000, 2)), 500, per="beat").shape == (0, LENGTH)


def test_what_cannot_embed_says_why(real, repo):
    with pytest.raises(InputError, match="recording or beat"):
        ecgnn.embed(real, per="lead")
    with pytest.raises(InputError, match="export its checkpoint again"):
        ecgnn.embed(real, model=repo / "tests/stored/context-3.onnx")
    with pytest.raises(InputError, match="Only the neural method"):
        ecgnn.Delineator("threshold").embed(real)


@pytest.mark.parametrize("name", ["intervals", "intervals-web"])
def test_the_intervals_model_gives_the_same(real, name):
    session, long = (
        new_session(shipped_path(name).read_bytes()),
        np.tile(real.signal[:, :2], (14, 1)),
    )
    dead_first = np.column_stack([0 * real.signal[:, 0], real.signal[:, 1:]])
    for signal in (real.signal, dead_first, long, 0 * long[:900]):
        feed = {"ecg": np.ascontiguousarray(signal.T, np.float32), "fs": np.array(500, np.float32)}
        (vector,) = session.run(["embedding"], feed)
        np.testing.assert_allclose(vector, ecgnn.embed(signal, 500), atol=0.02)


@pytest.fixture
def files(tmp_path):
    for name, rate in (("a", 60), ("b", 90)):
        record = ecgnn.simulate(6, heart_rate=rate, leads=["I", "II"]).record
        ecgnn.io.write_record(record, tmp_path / f"in/{name}.hea")
    return sorted(tmp_path.glob("in/*.hea"))


def test_the_command_writes_numpy_and_parquet(files, tmp_path, cli):
    (tmp_path / "in/c.edf").write_text("broken")
    expected = [*map(ecgnn.embed, files), np.full(LENGTH, np.nan)]
    assert cli("embed", tmp_path / "in", "--out", tmp_path / "e.npz")[0] == 1
    with np.load(tmp_path / "e.npz") as stored:
        assert stored["name"].tolist() == ["a.hea", "b.hea", "c.edf"]
        assert [bool(x) for x in stored["error"]] == [False, False, True]
        np.testing.assert_allclose(stored["values"], expected, atol=1e-5)
    pytest.importorskip("pyarrow")
    cli("embed", tmp_path / "in", "--out", tmp_path / "e.parquet")
    table = pd.read_parquet(tmp_path / "e.parquet").filter(like="embedding_")
    np.testing.assert_allclose(table, expected, atol=1e-5)


def test_delineate_writes_each_beats(files, tmp_path, cli):
    for _ in range(2):  # its own files are no recordings
        code, _, err = cli(
            "delineate", tmp_path / "in", "--out", tmp_path / "in", "--format", "embedding"
        )
        assert code == 0 and "2 of 2" in err
    with np.load(tmp_path / "in/b.embedding.npz") as stored:
        np.testing.assert_array_equal(stored["beats"], ecgnn.embed(files[1], per="beat"))
        np.testing.assert_array_equal(stored["recording"], ecgnn.embed(files[1]))


def test_the_transformer_gives_them_in_a_pipeline(files):
    base = pytest.importorskip("sklearn.base")
    transformer = base.clone(ecgnn.analysis.EmbeddingTransformer()).set_output(transform="pandas")
    table = transformer.fit_transform(files)
    assert table.columns[0] == "embedding_0"
    np.testing.assert_allclose(table, [*map(ecgnn.embed, files)])


def test_they_tell_real_findings_apart(data):
    """A guard on `val`, learning from a part of `train`. benchmarks/findings.py has the figures."""
    pytest.importorskip("sklearn")
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score

    if not (data / "ptbxl100").is_dir():
        pytest.skip("needs $ECGNN_DATA/ptbxl100")
    table = pd.read_csv(data / "ptbxl100/ptbxl_database.csv").query("strat_fold in (1, 7)")
    x = np.array([ecgnn.embed(data / f"ptbxl100/{name}.hea") for name in table.filename_lr])
    fit = (table.strat_fold == 1).to_numpy()
    x = (x - x[fit].mean(axis=0)) / (x[fit].std(axis=0) + 0.01)
    for code, least in (("AFIB", 0.95), ("CLBBB", 0.97), ("CRBBB", 0.96), ("NORM", 0.9)):
        y = table.scp_codes.str.contains(f"'{code}'").to_numpy()
        scores = LogisticRegression(C=0.01).fit(x[fit], y[fit]).decision_function(x[~fit])
        assert roc_auc_score(y[~fit], scores) > least, code
