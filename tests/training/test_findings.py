"""Heads: the recipe of docs/embeddings.md, their calibration and their scores."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import codes

import ecgnn
from ecgnn.evaluation.predictions import prediction_difference, score_predictions
from ecgnn.io.databases.label_table import Target
from ecgnn.runtime.model import new_session

torch = pytest.importorskip("torch")

from sklearn import metrics  # noqa: E402

from ecgnn import datasets, training  # noqa: E402
from ecgnn.training._findings import pooled  # noqa: E402
from ecgnn.training._head import Head, fit_head  # noqa: E402

LEADS, YES_OR_NO = ["II", "V5"], Target("a", "a", "yes_or_no")
OUTPUTS = ["Wide QRS", "rhythm=fast", "rhythm=slow", "rhythm=usual", "qt_ms"]


def simulated(seed, wide, rate, qt_ms):
    options = {"heart_rate": rate, "qrs_ms": 140 if wide else 85, "qt_ms": qt_ms}
    return ecgnn.simulate(6, 250, leads=LEADS, seed=seed, **options).record


@pytest.fixture
def table(tmp_path):
    """Two recordings each of 24 patients."""
    rng, rows = np.random.default_rng(0), []
    for number in range(48):
        wide, rhythm, qt_ms = number // 2 % 2, number % 3, round(rng.uniform(340, 430))
        record = simulated(number, wide, (52, 72, 98)[rhythm] + rng.uniform(-3, 3), qt_ms)
        ecgnn.io.write_record(record, tmp_path / f"ecgs/r{number:02}.hea")
        rows.append(
            (
                f"r{number:02}",
                f"p{number // 2}",
                ["no", "yes"][wide],
                ["slow", "usual", "fast"][rhythm],
                qt_ms,
                "no",
            )
        )
    columns = "file", "patient", "Wide QRS", "rhythm", "qt_ms", "never"
    pd.DataFrame(rows, columns=columns).to_csv(tmp_path / "table.csv", index=False)
    return {"folder": tmp_path / "ecgs", "labels": tmp_path / "table.csv"}


def test_a_head_goes_from_a_table_to_every_output(tmp_path, table, recipe, cli):
    (_, said), *_, (out, _) = recipe("embeddings.md", "A head for your findings")
    assert "Wide QRS: 24 no, 24 yes" in said and "Warning: never is not learnt" in said
    run = json.loads((tmp_path / "runs/findings/findings.json").read_text())
    assert (run["patients"], run["predictions"]["qt_ms"]["n"]) == (5, 10)
    assert [run["predictions"][name]["auc"] for name in OUTPUTS[:4]] == [1] * 4
    assert (tmp_path / "runs/findings/findings.png").stat().st_size > 10_000
    for name, figures in json.loads(out)["predictions"].items():  # from the exported file
        key = "mae" if name == "qt_ms" else "brier"
        assert figures[key] == pytest.approx(run["predictions"][name][key], abs=0.01)

    record = simulated(99, True, 53, 400)
    result = ecgnn.delineate(record, model="head.onnx")
    predicted = result.summary["predictions"]
    assert list(predicted) == OUTPUTS and not result.warnings
    assert list(predicted.values())[:4] == pytest.approx([1, 0, 1, 0], abs=0.2)
    assert predicted["qt_ms"] == pytest.approx(400, abs=12)
    assert result.features["predicted_qt_ms"] == predicted["qt_ms"] != result.features["qt_ms"]
    assert result.beats.equals(ecgnn.delineate(record, precision="float32").beats)
    columns = [f"predicted_{name}" for name in OUTPUTS]
    assert pd.read_csv("predicted.csv")[columns].notna().all(axis=None)
    assert cli("delineate", "ecgs/r00.hea", "--model", "head.onnx", "--out", "out")[0] == 0
    stored = ecgnn.load_result("out/r00.json").summary["predictions"]
    assert pd.read_csv("out/summary.csv")[columns].iloc[0].tolist() == list(stored.values())

    session = new_session((tmp_path / "head-intervals.onnx").read_bytes())

    def from_file(signal):
        feed = {"ecg": signal.T.astype(np.float32, order="C"), "fs": np.array(250, np.float32)}
        return session.run(["predictions", "warnings"], feed)

    np.testing.assert_allclose(from_file(record.signal)[0], list(predicted.values()), atol=0.02)
    for signal, leads in ((record.signal[:, :1], ["II"]), (record.signal * [1, 0], LEADS)):
        other = ecgnn.delineate(signal, 250, leads=leads, model="head.onnx")
        assert set(other.summary["predictions"].values()) == {None} and "no_prediction" in codes(
            other
        )
        values, warnings = from_file(signal)
        assert np.isnan(values).all() and warnings[-1]
    assert "no_prediction" in codes(
        ecgnn.delineate(record.signal, 250, leads=["I", "V1"], model="head.onnx")
    )


def test_the_whole_network_can_learn_too(tmp_path, table):
    changes = {f"data.{key}": value for key, value in table.items()} | {
        "data.columns": ["wide qrs"]
    }
    changes |= {"model.frozen": False, "trainer.max_epochs": 1, "data.batches_per_epoch": 3}
    path = training.train("findings", tmp_path / "run", changes | {"data.batch_leads": 8})
    mine, shipped = training.load_checkpoint(path), training.load_checkpoint("context")
    assert not mine.net.trunk[0][0].weight.equal(shipped.net.trunk[0][0].weight)
    assert [x["name"] for x in mine.settings["head"]["targets"]] == ["Wide QRS"]
    assert json.loads((tmp_path / "run/metrics.json").read_text())["val_auc"] == 1


def test_the_network_learns_from_the_embedding_that_users_get(table):
    data = datasets.FindingsDataModule(**table, batch_leads=8)
    data.setup("fit")
    rows = data._embed(str(ecgnn.runtime.shipped_path("context-float32")))
    assert not set(rows.patients[rows.is_held_out]) & set(rows.patients[~rows.is_held_out])
    batch = next(iter(data.train_dataloader()))
    with torch.no_grad():
        vectors = pooled(training.load_checkpoint("context").outputs(batch), batch)
    apart = torch.cdist(vectors, batch["embedding"]) / vectors.norm(dim=1)
    assert apart.diagonal().max() < 0.05 < apart.max()


def test_probabilities_are_calibrated_and_noise_gives_none():
    rng, targets = np.random.default_rng(0), [YES_OR_NO, YES_OR_NO._replace(name="noise")]
    vectors = rng.normal(size=(4000, 40)).astype(np.float32)
    truth = 1 / (1 + np.exp(2 - 2 * vectors[:, 0]))
    labels = (rng.random((4000, 2)) < np.column_stack([truth, np.full(4000, 0.3)])).astype(float)
    head = Head(40, targets)
    fit_head(head, vectors[:3000], labels[:3000], np.arange(3000), np.ones(3000, bool))
    found = head(torch.from_numpy(vectors[3000:])).detach().numpy()
    assert np.abs(found[:, 0] - truth[3000:]).mean() < 0.04
    assert np.abs(found[:, 1] - 0.3).mean() < 0.03


def test_the_scores_are_scikit_learns():
    rng, patients = np.random.default_rng(1), list(map(str, range(300)))
    labels = np.column_stack([rng.random(300) < 0.3, rng.normal(size=300)])
    values = np.column_stack(
        [(0.3 * labels[:, 0] + 0.7 * rng.random(300)).round(1), labels[:, 1] / 2]
    )
    values[0], labels[1] = np.nan, np.nan
    targets = [YES_OR_NO, Target("b", "b", "number")]
    a, b = score_predictions(targets, labels, values, patients).values()
    (y, number), (p, estimate) = labels[2:].T, values[2:].T
    expected = metrics.roc_auc_score(y, p), metrics.f1_score(y, p >= 0.5)
    assert (a["auc"], a["f1"]) == pytest.approx(expected, abs=1e-4)
    assert (a["n"], a["withheld"], a["cases"]) == (298, 1, y.sum())
    assert a["ci95"]["auc"][0] < a["auc"] < a["ci95"]["auc"][1]
    expected = metrics.mean_absolute_error(number, estimate), metrics.r2_score(number, estimate)
    assert (b["mae"], b["r2"]) == pytest.approx(expected, abs=1e-4)
    change = prediction_difference(
        [YES_OR_NO] * 2, labels[:, 0], [values[:, 0], np.zeros(300)], patients
    )
    assert change["auc"] == pytest.approx(a["auc"] - 0.5, abs=1e-4) and change["ci95"]["auc"][0] > 0
