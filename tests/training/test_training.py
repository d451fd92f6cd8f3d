import json
import subprocess

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import microvolts, wait_for, write_wfdb

import ecgnn

torch = pytest.importorskip("torch")

from ecgnn import datasets, training  # noqa: E402
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, IS_T, label_mask  # noqa: E402
from ecgnn.io.databases.own_labels import load_folder  # noqa: E402


def test_train_export_and_delineate(tmp_path, config, cli):
    run = tmp_path / "run"
    assert cli("train", "--config", config, "--out", run, "data.batches_per_epoch=250")[0] == 0
    assert cli("export", run / "model.ckpt")[0] == 0
    source = ecgnn.io.write_record(
        ecgnn.simulate(heart_rate=60, leads=["II"], seed=9).record, tmp_path / "new"
    )
    summary = json.loads(cli("delineate", source, "--model", run / "model.onnx", "--json")[1])
    assert summary["beats"] == 10
    assert [summary["qrs_ms"], summary["qt_ms"]] == pytest.approx([92, 400], abs=25)
    facts = json.loads((run / "run.json").read_text())
    assert (facts["seed"], len(facts["data_sha256"]), facts["versions"]["torch"]) == (
        3,
        3,
        torch.__version__,
    )
    assert pd.read_csv(next(run.glob("csv/*/metrics.csv"))).val_loss.notna().any()
    assert list(run.glob("tensorboard/*/events*"))
    assert str(tmp_path).encode() not in (run / "model.onnx").read_bytes()


def test_runs_are_seeded_and_bf16_works(tmp_path, config, weights):
    changes = ({}, {}, {"seed_everything": 4}, {"trainer.precision": "bf16-mixed"})
    a, b, c, d = (
        weights(training.train(config, tmp_path / f"run{i}", x)) for i, x in enumerate(changes)
    )
    assert torch.equal(a, b)
    assert not torch.equal(a, c)
    assert not torch.equal(a, d)
    assert torch.cosine_similarity(a, d, dim=0) > 0.95


def test_a_killed_run_resumes_to_the_same_weights(tmp_path, config, weights, spawn):
    longer = {"trainer.max_epochs": 15}
    process = spawn(
        "-m", "ecgnn", "train", "--config", config, "--out", tmp_path / "a", "trainer.max_epochs=15"
    )
    wait_for((tmp_path / "a/last.ckpt").exists)
    process.kill()
    process.wait()
    assert not (tmp_path / "a/model.ckpt").exists()
    resumed = weights(training.train(config, tmp_path / "a", longer | {"data.workers": 1}))
    straight = weights(training.train(config, tmp_path / "b", longer))
    assert pd.read_csv(sorted(tmp_path.glob("a/csv/*/metrics.csv"))[-1]).epoch.min() > 0
    torch.testing.assert_close(resumed, straight)
    with pytest.raises(ecgnn.InputError, match="other settings"):
        training.train(config, tmp_path / "a", {"model.learning_rate": 0.1})


def test_a_patients_recordings_stay_on_one_side(tmp_path, config):
    patients = {f"r{number}.csv": "aabbcc"[number] for number in range(6)}
    table = "".join(f"{file},{patient}\n" for file, patient in patients.items())
    (tmp_path / "own/patients.csv").write_text(f"file,patient\n{table}")
    training.train(config, tmp_path / "a", {"data.folder_group": "patients.csv:patient"})
    learnt = json.loads((tmp_path / "a/run.json").read_text())["data_sha256"]
    # The first of two folds holds out patients a and c.
    assert sorted(learnt) == ["folder/r2.csv", "folder/r3.csv"]


def test_one_command_trains_the_teacher_first_and_resumes_after_it(tmp_path, config, weights):
    changes = {"teacher": {"seed_everything": 5}, "model.learning_rate": 0.0}
    changes["teacher.model"] = {"init_args": {"learning_rate": 0.02}}
    student = training.load_checkpoint(training.train(config, tmp_path / "a", changes))
    teacher = tmp_path / "a/teacher/model.ckpt"
    alone = training.train(config, tmp_path / "b", {"seed_everything": 5})
    assert torch.equal(weights(teacher), weights(alone))
    started_from = training.load_checkpoint(teacher)
    torch.testing.assert_close(list(student.parameters()), list(started_from.parameters()))

    written = teacher.stat().st_mtime_ns
    teacher.with_suffix(".onnx").unlink()
    training.train(config, tmp_path / "a", changes | {"trainer.max_epochs": 2})
    assert (teacher.stat().st_mtime_ns, teacher.with_suffix(".onnx").exists()) == (written, True)
    with pytest.raises(ecgnn.InputError, match="other settings"):
        training.train(config, tmp_path / "a", changes | {"teacher.seed_everything": 6})


def test_a_run_does_not_resume_on_other_labels(tmp_path, config):
    training.train(config, tmp_path / "a")
    for path in tmp_path.glob("own/*.waves.csv"):
        pd.read_csv(path).iloc[3:].to_csv(path, index=False)
    with pytest.raises(ecgnn.InputError, match="labels have changed"):
        training.train(config, tmp_path / "a")


def test_ddp_on_two_processes_reduces_metrics_exactly(
    tmp_path, config, weights, spawn, monkeypatch
):
    import lightning

    monkeypatch.setenv("MASTER_ADDR", "127.0.0.1")
    words = ("trainer.devices=2", "trainer.strategy=ddp")
    assert (
        spawn(
            "-m",
            "ecgnn",
            "train",
            "--config",
            config,
            "--out",
            tmp_path / "a",
            *words,
            stdout=subprocess.DEVNULL,
        ).wait(300)
        == 0
    )
    # Three validation recordings do not divide between two processes.
    module = datasets.ContextDataModule(**yaml.safe_load(config.read_text())["data"]["init_args"])
    trainer = lightning.Trainer(accelerator="cpu", logger=False, enable_progress_bar=False)
    alone = trainer.validate(
        training.load_checkpoint(tmp_path / "a/model.ckpt"), module, verbose=False
    )[0]
    assert json.loads((tmp_path / "a/metrics.json").read_text()) == pytest.approx(alone, rel=1e-5)
    assert not torch.equal(
        weights(tmp_path / "a/model.ckpt"), weights(training.train(config, tmp_path / "b"))
    )


@pytest.mark.parametrize("name", ["context", "locator", "refiner", "lead-refiner", "gmf"])
def test_no_tensor_is_tied_to_the_cpu(repo, name):
    module = training.load_checkpoint(repo / "checkpoints" / name / "model.ckpt").to("meta").train()
    shapes = {"signal": (3, 256), "groups": (2, 3), "weight": (3,)}
    if name == "gmf":
        shapes = {"features": (3, module.settings["features"]), "weight": (3,)}
    elif name != "context":
        points, features = module.mlps.weights[0].shape[:2]
        shapes = {"features": (points, 3, features), "offsets": (points, 3), "weight": (points, 3)}
    batch = {key: torch.zeros(shape, device="meta") for key, shape in shapes.items()}
    for key, rows in {"allowed": 3, "usable": 3, "all_lead": 2, "readable": 2, "af": 2}.items():
        batch[key] = torch.ones((rows, 256), dtype=torch.uint8, device="meta")
    batch["ventricular"] = torch.ones((2, 4, 256), dtype=torch.uint8, device="meta")
    batch["labels"] = torch.ones(3, dtype=torch.int64, device="meta")
    # A meta tensor has no values, so a step that waited for one would fail here.
    module._measure(batch)[0]["loss"].sum().backward()
    assert {p.grad.device.type for p in module.parameters()} == {"meta"}


def test_the_network_ignores_the_order_of_leads_and_other_recordings():
    torch.manual_seed(0)
    module, signal = training.ContextModule().eval(), torch.randn(5, 512)
    groups = torch.tensor([[1.0, 1, 1, 0, 0], [0, 0, 0, 1, 1]])
    torch.testing.assert_close(module(signal, groups)[:3], module(signal[:3].flip(0)).flip(0))


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (self.path, "w")


def test_a_checkpoints_code_is_not_run(tmp_path, cli):
    torch.save({"ecgnn": {"format": 1}, "x": Trap(str(tmp_path / "ran"))}, tmp_path / "a.ckpt")
    code, _, err = cli("export", tmp_path / "a.ckpt")
    assert (code, "does not run code" in err, (tmp_path / "ran").exists()) == (2, True, False)


def test_export_writes_nothing_if_the_runtimes_disagree(tmp_path, repo, monkeypatch):
    import onnxruntime

    run = onnxruntime.InferenceSession.run
    monkeypatch.setattr(
        onnxruntime.InferenceSession, "run", lambda *given: [x + 0.01 for x in run(*given)]
    )
    with pytest.raises(ecgnn.InputError, match="differ by"):
        training.export(repo / "checkpoints/gmf/model.ckpt", tmp_path / "a.onnx")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("word", "cause"),
    [
        ("model.colour=red", "colour"),
        ("version=9", "Upgrade"),
        ("data.folder=nowhere", "does not exist"),
        ("trainer.precision=7", "precision"),
        ("data.workers=-1", "0 or more"),
        ("init_from=contxt", "name of a shipped one: "),
    ],
)
def test_bad_configs(tmp_path, config, cli, word, cause):
    code, _, err = cli("train", "--config", config, "--out", tmp_path / "a", word)
    assert (code, cause in err) == (2, True)


def test_unlabelled_stretches_are_never_background():
    item = ecgnn.simulate(heart_rate=60, leads=["II"])
    waves = item._waves[np.isin(item._waves.beat, (2, 3, 5, 7))]
    waves.onset[waves.wave == 2] = np.nan
    mask = label_mask(item.record.signal.T, waves, 500, "partial")[0]
    for wave in item.waves.itertuples():
        own, bit = (
            mask[wave.onset + 1 : wave.offset - 1],
            {"P": IS_P, "QRS": IS_QRS, "T": IS_T}[wave.wave],
        )
        assert (own & bit).all()
        assert (own[-1] == bit) == (wave.beat in (2, 3, 5, 7))
    assert (mask[:1000] == ANY).all()
    assert mask[1500] == BACKGROUND


def test_a_run_takes_the_layout_of_the_checkpoint_it_starts_from(tmp_path, config):
    first = training.train(config, tmp_path / "a", {"model.slopes": True, "model.detail": 8})
    second = training.train(config, tmp_path / "b", {"init_from": str(first)})
    assert training.load_checkpoint(second).settings["detail"] == 8
    with pytest.raises(ecgnn.InputError, match="do not fit"):
        training.train(config, tmp_path / "c", {"init_from": str(first), "model.detail": 4})


def test_own_labels_in_every_form(tmp_path, real, clean):
    for name in ("csv", "wfdb", "excel"):
        write_wfdb(tmp_path, name, microvolts(real), 500, real.leads)
    ecgnn.io.write_result(clean, tmp_path / "csv", ["csv"])
    ecgnn.io.write_result(clean, tmp_path / "wfdb", ["wfdb"])
    shouted = clean.waves.rename(columns=str.upper).to_csv(sep=";", decimal=",", index=False)
    (tmp_path / "excel.waves.csv").write_text("My labels\n\n" + shouted, "utf-16")
    items, columns = load_folder(tmp_path).recordings, ["lead", "wave", "onset", "peak", "offset"]
    assert len(items) == 3
    for item in items.values():
        pd.testing.assert_frame_equal(item.waves[columns], clean.waves[columns])
    (tmp_path / "csv.waves.csv").write_text("lead,wave,onset,offset\nII,QRS,0.52,0.61\n")
    with pytest.raises(ecgnn.InputError, match=r"line 2.*not seconds"):
        load_folder(tmp_path)


@pytest.mark.parametrize(
    ("name", "method", "changes"),
    [
        ("thesis/63-50-21-a", "mlp", {"data.variants": 1}),
        ("gmf", "gmf", {"data.variants": 1}),
        (
            "context-cv/stage1",
            "neural",
            {"data.batches_per_epoch": 3, "data.databases.qtdb": 0, "data.batch_leads": 12},
        ),
    ],
)
def test_shipped_configs_train_on_real_data(
    data, repo, tmp_path, real, monkeypatch, name, method, changes
):
    names = ecgnn.io.record_names
    monkeypatch.setattr("ecgnn.datasets.base.record_names", lambda *args: names(*args)[:12])
    checkpoint = training.train(
        repo / f"configs/{name}.yaml", tmp_path, {"trainer.max_epochs": 1, **changes}
    )
    used = {
        key.partition("/")[2]
        for key in json.loads((tmp_path / "run.json").read_text())["data_sha256"]
    }
    assert used
    assert not used & set(names("ludb", "test"))
    if method != "neural":
        summary = ecgnn.delineate(real, method=method, model=training.export(checkpoint)).summary
        assert summary["qrs_ms"] == pytest.approx(85, abs=20)


def test_the_shipped_templates_are_what_the_command_fits(data, tmp_path, cli, real):
    assert cli("calibrate", "template", "--out", tmp_path / "t.json")[0] == 0
    own = ecgnn.delineate(real, method="template", model=tmp_path / "t.json")
    shipped = ecgnn.runtime.shipped_path("gmf").parents[1] / "template.json"
    fitted, stored = (json.loads(path.read_text()) for path in (tmp_path / "t.json", shipped))
    assert fitted["qrs_onset"]["global"] == pytest.approx(stored["qrs_onset"]["global"], rel=0.01)
    assert own.summary["qt_ms"] == ecgnn.delineate(real, method="template").summary["qt_ms"]
