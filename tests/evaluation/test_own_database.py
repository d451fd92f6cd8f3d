"""A database that is added from outside, with public names only."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pandas as pd
import pytest

import ecgnn
from ecgnn.evaluation import evaluate
from ecgnn.io import Database, LabelledRecord, load_record, record_names, register_database
from ecgnn.io.databases import registry

SPLITS = {"train": ["60", "70"], "val": ["65"], "test": ["75", "80"]}


def simulated(name):
    return ecgnn.simulate(8, heart_rate=int(name), leads=["I", "II"], noise_mv=0.01, seed=0)


def load_waves(name, folder):
    item = simulated(name)
    return LabelledRecord.from_table(item.record, item.waves, "complete")


def load_beats(name, folder):
    item = simulated(name)
    peaks = item.waves.query("wave == 'QRS'").peak[::-1]  # the order does not count
    table = {"wave": "QRS", "peak": peaks}
    return LabelledRecord.from_table(item.record, table, "beats", symbols=["N"] * len(peaks))


def load_qt(name, folder):
    record = simulated(name).record
    return LabelledRecord.from_table(record, None, "none", measurements={"qt_ms": 400})


@pytest.fixture(autouse=True)
def _only_the_public_databases(monkeypatch):
    public = {name: registry.database_named(name) for name in ecgnn.io.DATABASES}
    monkeypatch.setattr(registry, "_registered", public)


def test_it_is_listed_loaded_and_scored():
    register_database(Database("clinic", SPLITS, load_waves))
    assert record_names("clinic", "val") == ["65"]
    assert record_names("clinic") == ["60", "70", "65", "75", "80"]
    item = load_record("clinic", "60")
    assert item.record.name == "60"
    marks = ["lead", "wave", "onset", "peak", "offset"]
    pd.testing.assert_frame_equal(item.waves[marks], simulated("60").waves[marks])
    scores = evaluate(database="clinic")
    assert (scores["database"], scores["records"]) == ("clinic", 2)
    assert scores["points"]["qrs_onset"]["f1"] == 100
    assert abs(scores["intervals"]["qt_ms"]["mean_ms"]) < 25


def test_its_labels_choose_the_scores():
    register_database(Database("beats", SPLITS, load_beats))
    register_database(Database("cart", SPLITS, load_qt))
    scores = evaluate(database="beats")
    assert scores["points"]["beat"]["f1"] == 100
    assert scores["beat_classes"]["classes"]["N"]["sensitivity"] == 100
    assert list(evaluate(database="cart")["intervals"]) == ["qt_ms"]


def test_the_splits_may_come_from_its_folder(tmp_path):
    def splits(folder):
        return json.loads((folder / "splits.json").read_text())

    register_database(Database("clinic", splits, load_waves))
    with pytest.raises(ecgnn.InputError, match="Cannot list the records of clinic"):
        record_names("clinic", root=tmp_path)
    (tmp_path / "clinic").mkdir()
    (tmp_path / "clinic/splits.json").write_text('{"train": ["60"]}')
    assert record_names("clinic", root=tmp_path) == ["60"]
    with pytest.raises(ecgnn.InputError, match=r"no test split\. Use the split `train` or `all`"):
        evaluate(database="clinic", root=tmp_path)


def test_a_network_learns_from_it(tmp_path):
    pytest.importorskip("torch")
    from ecgnn.training import train

    register_database(Database("clinic", SPLITS, load_waves, level_ms=(0, 0, 0, 0, 4)))
    register_database(Database("beats", SPLITS, load_beats, coverage="beats"))
    data = {
        "databases": {"clinic": 1, "beats": 1}, "real_noise": 0.0, "batch_leads": 4,
        "crop_seconds": 2.5, "batches_per_epoch": 2, "workers": 0,
    }  # fmt: skip
    model = {"widths": [16, 16, 16, 16], "dilations": [1, 2]}
    config = {
        "model": {"class_path": "ecgnn.training.ContextModule", "init_args": model},
        "data": {"class_path": "ecgnn.datasets.ContextDataModule", "init_args": data},
        "trainer": {"accelerator": "cpu", "max_epochs": 1, "log_every_n_steps": 1},
    }
    (tmp_path / "tiny.yaml").write_text(json.dumps(config))
    assert train(tmp_path / "tiny.yaml", tmp_path / "run").exists()
    learnt = json.loads((tmp_path / "run/run.json").read_text())["data_sha256"]
    assert sorted(learnt) == ["beats/60", "beats/70", "clinic/60", "clinic/70"]


def test_training_refuses_a_database_without_marks():
    pytest.importorskip("torch")
    from ecgnn.datasets import ContextDataModule

    register_database(Database("cart", SPLITS, load_qt))
    with pytest.raises(ecgnn.InputError, match="cart/60 has no marks"):
        ContextDataModule({"cart": 1}).setup("fit")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": "My ECGs"}, "cannot name a database"),
        ({"name": "ludb"}, "ecgnn's own"),
        ({"name": "folder"}, "ecgnn's own"),
        ({"splits": {"validation": ["1"]}}, "among train, val, test"),
        ({"splits": {"train": "60"}}, "lists of record names"),
        ({"splits": {"train": [60]}}, "each a string"),
        ({"splits": {"train": ["60"], "test": ["60"]}}, "the record 60 twice"),
        ({"load": "load.py"}, "must be a function"),
        ({"load": lambda name, folder: simulated(name).record}, "LabelledRecord, not a Record"),
        ({"load": lambda name, folder: (folder / name).read_text()}, "Cannot read clinic.60"),
        ({"coverage": "waves"}, "one of complete"),
        ({"coverage": "beats"}, "has the coverage 'complete'"),
        ({"level_ms": (1, 2)}, "a number for each of p_onset"),
    ],
)
def test_a_bad_description_names_its_fault(changes, message):
    with pytest.raises(ecgnn.InputError, match=message):
        register_database(replace(Database("clinic", SPLITS, load_waves), **changes))
        load_record("clinic", "60")


@pytest.mark.parametrize(
    ("table", "coverage", "message"),
    [
        (None, "complete", "does not fit 0 marked waves"),
        ({"wave": ["QRS"], "peak": [0.4]}, "beats", "not seconds"),
        ({"wave": ["QRS"], "peak": [10**6]}, "beats", "outside the recording"),
        ({"wave": ["T"], "peak": [10]}, "beats", "must be a QRS"),
        ({"wave": ["T"], "peak": [10], "lead": ["V9"]}, "partial", "no lead 'V9'"),
    ],
)
def test_a_bad_table_names_its_fault(table, coverage, message):
    with pytest.raises(ecgnn.InputError, match=message):
        LabelledRecord.from_table(simulated("60").record, table, coverage)


def test_a_name_is_taken_over_only_on_request():
    register_database(Database("clinic", SPLITS, load_waves))
    other = Database("clinic", {"test": ["90"]}, load_waves)
    with pytest.raises(ecgnn.InputError, match="replace=True"):
        register_database(other)
    register_database(other, replace=True)
    assert record_names("clinic") == ["90"]


def test_the_command_finds_the_database_of_an_installed_package(tmp_path):
    (tmp_path / "lab.py").write_text(
        "import ecgnn\n"
        "CLINIC = ecgnn.io.Database('clinic', {'test': ['a']}, lambda *_: ecgnn.simulate(5))\n"
        "LUDB = ecgnn.io.Database('ludb', CLINIC.splits, CLINIC.load)\n"
    )
    (installed := tmp_path / "lab-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (installed / "entry_points.txt").write_text(
        "[ecgnn.databases]\nclinic = lab:CLINIC\nbroken = lab:NOTHING\nludb = lab:LUDB\n"
    )

    def run(*words):
        paths = os.pathsep.join([str(tmp_path), *sys.path])
        options = {"capture_output": True, "text": True, "env": os.environ | {"PYTHONPATH": paths}}
        return subprocess.run([sys.executable, "-m", "ecgnn", *words], **options)

    assert json.loads(run("evaluate", "--database", "clinic", "--json").stdout)["records"] == 1
    listed = run("data", "list", "--root", tmp_path)
    assert "clinic" in listed.stdout
    assert "`broken = lab:NOTHING` of ecgnn.databases cannot" in " ".join(listed.stderr.split())
    assert "is taken" in " ".join(run("evaluate").stderr.split())
