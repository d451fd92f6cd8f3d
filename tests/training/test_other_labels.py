"""The recipes of docs/other-labels.md, on simulated recordings whose truth is known."""

import json

import numpy as np
import pandas as pd
import pytest
import wfdb
from helpers import labelled_folder

import ecgnn
from ecgnn.basics.waves import POINTS
from ecgnn.evaluation._probes import _with_early_beat
from ecgnn.labels.files import write_labels
from ecgnn.labels.table import Labels, Review, Verdict
from ecgnn.runtime.model import new_session

torch = pytest.importorskip("torch")

from ecgnn import datasets, training  # noqa: E402
from ecgnn.datasets._masks import NO, UNKNOWN, YES  # noqa: E402
from ecgnn.datasets.class_sets import points_in  # noqa: E402
from ecgnn.training._loss import _interval_loss  # noqa: E402

PAGE, LONGER_MS = "other-labels.md", 24
QUICK = "trainer.max_epochs=1", "data.batch_leads=8", "data.workers=0"
ONE_STEP = (*QUICK, "data.batches_per_epoch=1")
PLAIN = {"recompose": 0, "clean": 1, "real_noise": 0, "batch_leads": 6, "workers": 0}


def recordings(folder, count=6):
    """Lead II at different rates, with the shipped model's summary of each."""
    summaries = {}
    for seed in range(count):
        record = ecgnn.simulate(8, 250, heart_rate=55 + 6 * seed, leads=["II"], seed=seed).record
        ecgnn.io.write_record(record, folder / f"r{seed}.hea")
        summaries[f"r{seed}"] = ecgnn.delineate(folder / f"r{seed}.hea").summary
    return pd.DataFrame(summaries).T.rename_axis("file")


def in_ms(points):
    """Where a result would have each point, if the network put it there."""
    level = ecgnn.Delineator()._method.thresholds["level_ms"]
    return (4 * points + [level.get(name, 0) for name in POINTS]).T


def metrics(run):
    return json.loads((run / "metrics.json").read_text())


def test_a_table_of_longer_qts_moves_qt_and_nothing_else(tmp_path, recipe):
    (recordings(tmp_path / "ecgs").qt_ms + LONGER_MS).to_csv(tmp_path / "intervals.csv")
    (_, said), _, (out, _) = recipe(PAGE, "Intervals", *QUICK, "data.batches_per_epoch=80")
    assert "6 qt_ms   all_lead" in said
    scores = json.loads(out)
    assert scores["against"]["intervals"]["qt_ms"]["mean_ms"] == pytest.approx(-LONGER_MS, abs=0.1)
    moved = {name: x["mean_ms"] for name, x in scores["difference"]["moved"].items()}
    assert moved.pop("qt_ms") == pytest.approx(LONGER_MS, abs=5)
    assert moved == pytest.approx(dict.fromkeys(moved, 0), abs=2)
    assert scores["simulated_rhythms"] == scores["against"]["simulated_rhythms"]


def test_a_batch_holds_the_tables_intervals(tmp_path):
    table = recordings(tmp_path, 3).assign(pr_ms=190, qrs_ms=np.nan, qt_ms=420)
    table[["pr_ms", "qrs_ms", "qt_ms"]].to_csv(tmp_path / "t.csv")
    data = datasets.ContextDataModule(folder=tmp_path, labels=tmp_path / "t.csv", **PLAIN)
    data.batches_per_epoch = 30
    ends = np.concatenate([x["interval_ends"].flatten(0, 1) for x in data.train_dataloader()])
    p_on, p_off, qrs_on, qrs_off, t_off = in_ms(ends)
    assert np.isnan([p_off, qrs_off]).all()
    # Each crop is played at its own speed, which is 1 on average.
    assert np.nanmean(qrs_on - p_on) == pytest.approx(190, rel=0.012)
    assert np.nanmean(t_off - qrs_on) == pytest.approx(420, rel=0.012)


@pytest.mark.parametrize(("point", "later"), [(0, -2), (3, 2), (4, 2), (4, -2)])
def test_the_interval_loss_pulls_a_point_back_and_leaves_the_qrs_onset(point, later):
    ends, shifts = (
        torch.tensor([39.5, 64.5, 79.5, 103.5, 180.5]),
        torch.zeros(5, requires_grad=True),
    )
    at = ends + shifts + later * (torch.arange(5) == point)
    inside = [
        torch.minimum(torch.arange(250) - at[a], at[b] - torch.arange(250))
        for a, b in ((0, 1), (2, 3), (3, 4))
    ]
    qrs_or_t = torch.minimum(torch.arange(250) - at[2], at[4] - torch.arange(250))
    logits = torch.stack([-torch.maximum(inside[0], qrs_or_t), *inside])[None]
    loss = _interval_loss(logits, torch.where(torch.arange(5) == 1, torch.nan, ends)[None, None])
    assert loss.item() == pytest.approx(
        2**2 / (2 * 5) / 3, rel=0.05
    )  # one of three, within Huber's 5
    loss.backward()
    assert shifts.grad[point].sign() == np.sign(later)
    assert shifts.grad[2].abs() < 0.01


def test_one_leads_marks_are_the_all_lead_marks(tmp_path):
    for name in recordings(tmp_path, 3).index:
        beats = ecgnn.delineate(tmp_path / f"{name}.hea").beats[1:-1]
        qrs = {"wave": "QRS", "onset": beats.qrs_onset, "offset": beats.qrs_offset}
        t = {"wave": "T", "onset": beats.qrs_offset + 20, "offset": beats.qrs_onset + 85}
        marks = pd.concat(map(pd.DataFrame, (qrs, t))).assign(lead="II")
        marks.to_csv(tmp_path / f"{name}.waves.csv", index=False)
    batch = next(iter(datasets.ContextDataModule(folder=tmp_path, **PLAIN).val_dataloader()))
    _, _, qrs_on, _, t_off = in_ms(points_in(batch["all_lead"][0].numpy()))
    assert np.nanmean(t_off - qrs_on) == pytest.approx(4 * 85, abs=3)  # the labels lie on samples


def with_early_beats(folder, symbol, count=6):
    """Each has one early, narrow beat, which the shipped model calls S."""
    for seed in range(count):
        signal = _with_early_beat(("II",), np.random.default_rng(100 + seed))[0]
        path = ecgnn.io.write_record(ecgnn.Record(signal, 250, ["II"]), folder / f"r{seed}.hea")
        beats = ecgnn.delineate(path).beats
        assert beats.beat_class.tolist().count("S") == 1
        symbols = beats.beat_class.replace("S", symbol).tolist()
        wfdb.wrann(path.stem, "atr", beats.r_peak.to_numpy(int), symbols, write_dir=str(folder))
    return folder


def test_beat_symbols_teach_every_way_of_running_the_model(tmp_path, recipe):
    """The labels call these beats V, so the comparison must also find the S beat forgotten."""
    held_out = ecgnn.read(with_early_beats(tmp_path / "holters", "V") / "r0.hea")
    (tmp_path / "short.yaml").write_text("extends: fine-tune-beats\ntrainer: {max_epochs: 1}")
    words = *QUICK, "data.batches_per_epoch=40", "classifier=short.yaml"
    (_, said), _, (out, _) = recipe(PAGE, "Beats and rhythms", *words)
    assert "6 V   ventricular, beat classifier" in said
    assert metrics(tmp_path / "runs/beats")["val_classifier_v_f1"] == 100
    scores = json.loads(out)
    assert scores["difference"]["shares"]["v_beats_f1"]["ci95"]["percent"] == [100, 100]
    right = {name: x["count"] for name, x in scores["simulated_rhythms"].items()}
    assert right.pop("s_beat_is_found") < 12 and min(right.values()) >= 22

    finder = ecgnn.Delineator(model="beats.onnx")
    classes = finder(held_out).beats.beat_class.tolist()
    assert classes.count("V") == 1
    stream = ecgnn.Stream(250, delineator=finder)
    assert [x["beat_class"] for x in stream.push(held_out.signal) + stream.flush()] == classes
    feed = {"ecg": held_out.signal.T.copy(), "fs": np.array(250, np.float32)}
    (places,) = new_session((tmp_path / "beats-intervals.onnx").read_bytes()).run(
        ["beat_class"], feed
    )
    assert ["NSVQ"[place] for place in places] == classes


def test_a_classifier_alone_runs_with_the_shipped_network(tmp_path):
    folder = with_early_beats(tmp_path / "holters", "N", 3)
    for name in ("r0", "r1", "r2"):
        marks = wfdb.rdann(str(folder / name), "atr")
        labels = Labels(
            250, classes=dict.fromkeys(marks.sample.tolist(), "N"), review=Review("corrected")
        )
        write_labels(
            tmp_path / f"labels/{name}.waves.csv", labels, ecgnn.read(folder / f"{name}.hea")
        )
    changes = {"data.folder": folder, "data.labels": tmp_path / "labels", "trainer.max_epochs": 1}
    model = training.export(training.train("fine-tune-beats", tmp_path / "run", changes))
    mine, shipped = (ecgnn.delineate(folder / "r0.hea", model=x) for x in (model, None))
    assert [x.summary["supraventricular_beats"] for x in (mine, shipped)] == [0, 1]
    assert mine.beats.t_offset.equals(shipped.beats.t_offset)
    assert mine.provenance["model_hash"] != shipped.provenance["model_hash"]


@pytest.fixture
def reviewed(tmp_path):
    """No marks, but a class and some verdicts, at the same places in each recording."""
    verdicts = [
        Verdict("af", 0, 500, "confirmed"), Verdict("af", 1500, 1900, "rejected"),
        Verdict("ventricular_fibrillation", 600, 900, "rejected"),
        Verdict("pause", 5, 9, "rejected"),
    ]  # fmt: skip
    for name in recordings(tmp_path / "ecgs", 3).index:
        labels = Labels(250, classes={1200: "V"}, verdicts=verdicts, review=Review("corrected"))
        record = ecgnn.read(tmp_path / f"ecgs/{name}.hea")
        write_labels(tmp_path / f"labels/{name}.waves.csv", labels, record)
    return {"folder": tmp_path / "ecgs", "labels": tmp_path / "labels"}


def test_a_readers_classes_and_verdicts_are_the_answers(reviewed):
    batch = next(iter(datasets.ContextDataModule(**reviewed, **PLAIN).val_dataloader()))
    af, (rhythm, _, beat, _) = batch["af"][0], batch["ventricular"][0]
    assert af[[250, 1000, 1700]].tolist() == [YES, UNKNOWN, NO]
    assert rhythm[[250, 750]].tolist() == [UNKNOWN, NO]
    assert beat[[1100, 1200]].tolist() == [UNKNOWN, YES]


def test_rhythm_labels_reach_the_rhythm_weights_and_idle_ones_are_named(tmp_path, reviewed, cli):
    folders = [f"data.{key}={path}" for key, path in reviewed.items()]
    code, _, said = cli(
        "train",
        "--config",
        "fine-tune",
        "--out",
        tmp_path / "run",
        *folders,
        *ONE_STEP,
        "classifier=null",
    )
    assert (
        code == 0 and "Warning: The verdicts on other episodes (3 pause) will teach nothing" in said
    )
    mine, shipped = (
        training.load_checkpoint(x).net for x in (tmp_path / "run/model.ckpt", "context")
    )
    assert not mine.all_lead.rhythm_head.weight.equal(shipped.all_lead.rhythm_head.weight)
    assert mine.trunk[0][0].weight.equal(shipped.trunk[0][0].weight)
    scores = ecgnn.evaluation.evaluate_folder(reviewed["folder"], labels=reviewed["labels"])
    shares = {name: (x["count"], x["of"]) for name, x in scores["shares"].items()}
    assert shares["confirmed_af_found"] == shares["labelled_classes_found"] == (0, 3)


@pytest.mark.parametrize(
    ("config", "table", "more", "cause"),
    [
        ("fine-tune", None, (), "data.unlabelled=true"),
        ("fine-tune", "file,lvh\nr0,1\nr1,0", (), "--config findings"),
        ("fine-tune", "file,qt_ms\nx,400\ny,400", (), "x (line 2), y (line 3)"),
        ("fine-tune", "file,qt_ms\nr0,400\nr1,400", ("model.hold=0",), "model.hold above 0"),
        ("fine-tune", "file,qt_ms\nr0,800\nr1,800", (), "none has a usable label"),
        ("locator", "file,qt_ms\nr0,400\nr1,400", (), "intervals (2 qt_ms) will teach nothing"),
        ("findings", "file,lvh\nr0,1\nr1,1", (), "lvh is not learnt"),
    ],
)
def test_no_usable_label_is_an_error(tmp_path, cli, config, table, more, cause):
    recordings(tmp_path / "ecgs", 2)
    if table:
        (tmp_path / "t.csv").write_text(table)
        more = *more, f"data.labels={tmp_path / 't.csv'}"
    run, folder = tmp_path / "run", f"data.folder={tmp_path / 'ecgs'}"
    code, _, said = cli("train", "--config", config, "--out", run, folder, *more)
    assert code == 2 and cause in said and not (run / "model.ckpt").exists()


def test_unlabelled_recordings_keep_the_marks_where_they_were(tmp_path, recipe):
    recordings(tmp_path / "unlabelled", 3)
    (_, said), _, (out, _) = recipe(PAGE, "No labels", *QUICK, "data.batches_per_epoch=10")
    assert "model-labelled   leads, all_lead" in said
    moved = [x["mae_ms"] for x in json.loads(out)["difference"]["moved"].values()]
    assert len(moved) == 4 and 0 < max(moved) < 3


def test_a_small_network_learns_the_teachers_marks(tmp_path, recipe):
    for marks in labelled_folder(tmp_path / "unlabelled", 6).glob("*.waves.csv"):
        marks.unlink()
    recipe(PAGE, "A smaller network", *QUICK, "data.batches_per_epoch=150", "data.crop_seconds=2.5")
    assert metrics(tmp_path / "runs/small")["val_mae_ms"] < 10
    record = ecgnn.simulate(heart_rate=66, qt_ms=390, leads=["II", "V5"], seed=40).record
    small, shipped = (ecgnn.delineate(record, model=x).summary for x in ("small.onnx", None))
    assert small["qt_ms"] == pytest.approx(shipped["qt_ms"], abs=25)
    assert (tmp_path / "small.onnx").stat().st_size < 1e6
