"""What a trainer sees of a run, and what the run does with its scores."""

import json
import time

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import labelled_folder

import ecgnn

torch = pytest.importorskip("torch")

from ecgnn import training  # noqa: E402
from ecgnn.basics.waves import POINTS  # noqa: E402
from ecgnn.datasets import loader  # noqa: E402
from ecgnn.datasets._masks import BACKGROUND, IS_P, IS_QRS, IS_T  # noqa: E402
from ecgnn.training import _callbacks  # noqa: E402
from ecgnn.training._context_marks import marked_beats  # noqa: E402
from ecgnn.training._scores import Marked, mark_sums  # noqa: E402


def means(sums):
    return {name: total / weight for name, (total, weight) in sums.items() if weight}


def test_errors_are_in_ms_and_f1_counts_missed_and_false_points():
    reference = np.array([[10.0, 35, 50, 72, 150], [np.nan, np.nan, 300, 322, 400]])
    found = reference + np.array([0, 0, -1, 0, 4])
    found[0, 0], found[1, :2] = np.nan, (260, 285)
    scores = means(mark_sums(Marked(POINTS, found, reference, np.isnan(reference), 250)))
    assert scores["f1"] == pytest.approx(100 * 2 * 7 / (9 + 8))
    assert [scores[f"{x}_mean_ms"] for x in ("qrs_onset", "qrs", "qt")] == [-4, 4, 20]
    assert scores["mae_ms"] == pytest.approx((2 * 4 + 2 * 16) / 7, abs=1e-3)


def test_a_t_wave_that_ends_20_ms_late_shows_in_qt():
    sets, classes = np.full((1, 500), BACKGROUND, np.uint8), np.zeros((1, 500), int)
    for start in (20, 270):
        for kind, (bit, first, last) in enumerate(
            ((IS_P, 0, 25), (IS_QRS, 40, 62), (IS_T, 90, 140)), 1
        ):
            sets[0, start + first : start + last] = bit
            classes[0, start + first : start + last + 5 * (bit == IS_T)] = kind
    scores = means(mark_sums(marked_beats(classes, sets)))
    assert (scores["f1"], scores["qt_mean_ms"], scores["pr_mae_ms"]) == (100, 20, 0)


def test_a_run_logs_its_settings_rate_scores_and_a_picture(tmp_path, config, cli):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    run = tmp_path / "run"
    code, _, err = cli("train", "--config", config, "--out", run, "model.all_lead=16")
    assert (code, "Preparing the data" in err, "batch 1 of 4" in err) == (0, True, True)
    settings = yaml.safe_load(next(run.glob("csv/*/hparams.yaml")).read_text())
    assert (settings["model.learning_rate"], settings["data.batch_leads"]) == (0.02, 12)
    assert settings["model.weight_decay"] == 0.05  # a default
    logged = pd.read_csv(next(run.glob("csv/*/metrics.csv")))
    assert 0 < logged.filter(like="lr-").max().max() <= 0.02
    assert {"val_f1", "val_qt_mae_ms", "val_lead_mae_ms"} <= set(logged)
    assert (run / "marks.png").read_bytes().startswith(b"\x89PNG")
    events = EventAccumulator(str(next(run.glob("tensorboard/*")))).Reload()
    assert events.Tags()["images"] == ["marks"]


def test_mlflow_gets_the_same_in_a_local_store(tmp_path, config, monkeypatch):
    monkeypatch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    mlflow = pytest.importorskip("mlflow")
    monkeypatch.chdir(tmp_path)
    store = f"sqlite:///{(tmp_path / 'mlflow.db').as_posix()}"
    logger = {
        "class_path": "lightning.pytorch.loggers.MLFlowLogger",
        "init_args": {"experiment_name": "ecgnn", "tracking_uri": store},
    }
    training.train(config, "run", {"trainer.logger": logger})
    client = mlflow.MlflowClient(store)
    (run,) = client.search_runs([client.get_experiment_by_name("ecgnn").experiment_id])
    scores = json.loads((tmp_path / "run/metrics.json").read_text())
    assert run.data.params["data.batch_leads"] == "12"
    assert run.data.metrics["val_mae_ms"] == pytest.approx(scores["val_mae_ms"])
    assert [x.path for x in client.list_artifacts(run.info.run_id, "epoch-1")] == [
        "epoch-1/marks.png"
    ]


def test_monitor_keeps_the_best_epoch_and_patience_stops(tmp_path, config, monkeypatch, weights):
    script, seen = iter([30.0, 10.0, 20.0, 25.0, 5.0]), []

    def scripted(module):
        module.log("val_qt_mae_ms", next(script))
        seen.append(torch.cat([x.flatten().float() for x in module.state_dict().values()]))

    monkeypatch.setattr(training.ContextModule, "on_validation_epoch_end", scripted)
    changes = {"monitor": "val_qt_mae_ms", "patience": 2, "trainer.max_epochs": 5}
    kept = weights(training.train(config, tmp_path / "run", changes))
    assert [torch.equal(kept, x) for x in seen] == [False, True, False, False]
    assert json.loads((tmp_path / "run/metrics.json").read_text())["val_qt_mae_ms"] == 10


@pytest.mark.parametrize(
    ("word", "said"),
    [
        ("data.batch_size=8", "no setting data.batch_size. Did you mean data.batch_leads"),
        ("trainer.epochs=2", "trainer.max_epochs"),
        ("moniter=val_f1", "Did you mean monitor"),
        ("monitor=val_qt", "val_qt_mae_ms"),
        ("patience=3", "needs a `monitor`"),
    ],
)
def test_a_wrong_key_names_the_right_one(tmp_path, config, cli, word, said):
    code, _, err = cli("train", "--config", config, "--out", tmp_path / "run", word)
    assert (code, said in " ".join(err.split())) == (2, True)


def test_long_work_says_that_it_goes_on(monkeypatch, capsys):
    monkeypatch.setattr(_callbacks, "SILENCE_S", 0.01)
    with _callbacks.announced("Fitting"):
        said = ""
        while "so far" not in said:
            time.sleep(0.01)
            said += capsys.readouterr().err
    assert said.startswith("Fitting\nFitting: ")


@pytest.mark.parametrize(("load", "idle"), [(0.2, 8), (5.0, 3), (20.0, 0)])
def test_busy_cores_are_not_counted_for_threads(monkeypatch, load, idle):
    monkeypatch.setattr(loader, "usable_cores", lambda: 8)
    monkeypatch.setattr(loader.os, "cpu_count", lambda: 8)
    monkeypatch.setattr(loader.os, "getloadavg", lambda: (load, 0, 0), raising=False)
    assert loader.idle_cores() == idle


@pytest.mark.parametrize(("name", "method"), [("locator", "mlp"), ("gmf", "gmf")])
def test_the_small_networks_learn_a_folders_all_lead_marks(tmp_path, name, method):
    folder = labelled_folder(tmp_path / "own", 5)
    changes = {
        "data.folder": str(folder), "data.databases.ludb": 0, "data.variants": 1,
        "data.workers": 0, "data.batches_per_epoch": 150, "trainer.max_epochs": 1,
    }  # fmt: skip
    model = training.export(training.train(name, tmp_path / "run", changes))
    scores = json.loads((tmp_path / "run/metrics.json").read_text())
    assert scores["val_f1"] > 90
    assert scores["val_qt_mae_ms"] < 25
    assert (tmp_path / "run/marks.png").exists()
    record = ecgnn.simulate(8, 250, heart_rate=66, pr_ms=160, leads=["II", "V5"], seed=7).record
    assert ecgnn.delineate(record, method=method, model=model).summary["pr_ms"] == pytest.approx(
        160, abs=15
    )


def test_a_comparison_shows_a_network_that_has_forgotten_fibrillation(tmp_path, repo, cli):
    stored = torch.load(repo / "checkpoints/context/model.ckpt", weights_only=True)
    stored["state_dict"]["net.all_lead.rhythm_head.bias"] -= 30
    torch.save(stored, tmp_path / "forgot.ckpt")
    model = training.export(tmp_path / "forgot.ckpt", tmp_path / "forgot.onnx")
    words = (
        "--folder",
        labelled_folder(tmp_path / "own", 2),
        "--model",
        model,
        "--against",
        "shipped",
    )
    code, out, err = cli("evaluate", *words)
    assert (code, "Rhythm findings side by side" in out) == (0, True)
    assert "worse than shipped at af_is_found" in err
    assert "only 2 patients" in err
