"""Users' own labelled folders: reading, grouping by patient, and scoring."""

import json

import numpy as np
import pytest

import ecgnn
from ecgnn.basics.waves import ALL_LEADS
from ecgnn.evaluation import evaluate_folder
from ecgnn.io.databases.own_labels import load_folder
from ecgnn.io.databases.patients import patients_of, split_folder

NAMES = [f"p{patient}_{visit}" for patient in range(3) for visit in "ab"]


def write(folder, name, extension=".hea", **options):
    record = ecgnn.simulate(leads=["I", "II"], **options).record
    ecgnn.io.write_record(record, folder / f"{name}{extension}")
    return ecgnn.read(folder / f"{name}{extension}")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Labelled with the default method's own marks, but for T offsets that are 20 ms later."""
    folder = tmp_path_factory.mktemp("labelled")
    for seed, name in enumerate(NAMES):
        waves = ecgnn.delineate(write(folder, name, seed=seed, heart_rate=60 + seed)).waves.copy()
        waves.loc[waves.wave == "T", "offset"] += 10
        waves = waves[waves.offset.fillna(0) < 5000].assign(patient=name[:2])
        waves.to_csv(folder / f"{name}.waves.csv", index=False)
    rows = "".join(f"{name};{name[:2]}\n" for name in NAMES)
    (folder / "patients.csv").write_text(f"Record;Patient\n{rows}", encoding="utf-16")
    return folder


def test_moved_labels_show_as_that_error(folder):
    scores = evaluate_folder(folder)
    assert (scores["records"], scores["overall"]["sensitivity"]) == (6, 100)
    assert "f1" not in scores["overall"]
    assert {
        name: point["mean_ms"] for name, point in scores["points"].items() if point["mae_ms"]
    } == {"t_offset": -20}
    assert scores["intervals"]["qt_ms"]["n"] == 6
    assert evaluate_folder(folder, complete=True)["overall"]["f1"] > 99


@pytest.mark.parametrize("group", [r"(p\d)_", "patients.csv:patient", "patient"])
def test_patients_stay_on_one_side(folder, group):
    names = list(load_folder(folder).recordings)
    assert split_folder(folder, names, group) == (names[2:], names[:2])
    assert split_folder(folder, names, group, fold=1, folds=3)[1] == names[2:4]
    assert split_folder(folder, names)[1] == names[::5]


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ("(p0)_", "no patient for p1_a.hea"),
        ("(p", "not a regular expression"),
        ("patients.csv:ward", "column `ward`"),
        ("missing.csv:patient", "Cannot read"),
        (r"p\d", "needs parentheses"),
        ("(p)", "too few"),
    ],
)
def test_a_bad_group_names_the_cause(folder, group, message):
    with pytest.raises(ecgnn.InputError, match=message):
        split_folder(folder, [f"{name}.hea" for name in NAMES], group)


def test_a_table_may_name_recordings_by_path_or_name(tmp_path):
    (tmp_path / "who.csv").write_text("id,file\n007,ward\\a.edf\n7,b\n")
    found = patients_of(tmp_path, ["ward/a.edf", "ward/b.csv.gz"], "who.csv:ID")
    assert list(found.values()) == ["007", "7"]


def test_the_command_compares_two_methods_on_the_held_out_patients(folder, cli, tmp_path):
    options = ("--split", "val", "--group", "patient", "--against", "threshold")
    code, out, _ = cli("evaluate", "--folder", folder, *options, "--out", tmp_path / "a.json")
    scores = json.loads((tmp_path / "a.json").read_text())
    assert (code, scores["patients"], "Side by side" in out) == (0, 1, True)
    assert list(scores["intervals"]["qt_ms"]["pairs"]) == ["p0_a.hea", "p0_b.hea"]
    ours, theirs, change = (
        side["points"]["t_offset"]["mean_ms"]
        for side in (scores, scores["against"], scores["difference"])
    )
    assert change == pytest.approx(ours - theirs, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--folder", ".", "--noise", "em"), "not for --folder"),
        (("--group", "patient"), "needs --folder"),
        (("--folder", "."), "no labelled recording"),
        (("--folder", ".", "--against", "lost.onnx"), "no file lost.onnx"),
    ],
)
def test_bad_options_name_the_cause(cli, tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    code, _, err = cli("evaluate", *options)
    assert (code, message in err) == (2, True)


def test_a_lead_with_rows_of_its_own_ignores_those_for_all_leads(tmp_path):
    write(tmp_path, "a")
    (tmp_path / "a.waves.csv").write_text(
        "lead,beat,wave,onset,peak,offset,source\n"
        "all,0,QRS,100,120,150,model\nall,0,T,,,300,person\nII,0,QRS,104,120,146,person\n"
    )
    waves = load_folder(tmp_path).recordings["a.hea"]._waves
    assert waves.of_lead(0).offset.tolist() == [150, 300]
    assert waves.of_lead(1).offset.tolist() == [146]
    scores = evaluate_folder(tmp_path)
    assert list(scores["points"]) == ["qrs_onset", "qrs_offset", "t_offset"]
    assert scores["intervals"]["qrs_ms"]["measured_percent"] is not None


def test_a_few_labelled_beats_are_compared_with_those_beats(tmp_path):
    parts = [
        ecgnn.simulate(s, leads=["II"], heart_rate=60, qt_ms=qt) for s, qt in ((8, 480), (30, 360))
    ]
    signal = np.vstack([part.record.signal for part in parts])
    ecgnn.io.write_record(ecgnn.Record(signal, 500, ["II"]), tmp_path / "a.hea")
    parts[0].waves.to_csv(tmp_path / "a.waves.csv", index=False)
    estimate, reference = evaluate_folder(tmp_path)["intervals"]["qt_ms"]["pairs"]["a.hea"]
    assert reference == pytest.approx(480, abs=2)
    assert estimate > 440


def test_the_quick_start_folder_loads_and_unlabelled_files_are_not_read(tmp_path, cli):
    write(tmp_path, "a")
    write(tmp_path, "b", ".csv")
    assert cli("delineate", tmp_path, "--out", tmp_path / "out", "--jobs", 1)[0] == 0
    for file in (tmp_path / "out").iterdir():
        file.rename(tmp_path / file.name)
    (tmp_path / "notes.csv").write_text("not,a\nrecording,at all\n")
    (tmp_path / "damaged.edf").write_bytes(b"0")
    assert list(load_folder(tmp_path).recordings) == ["a.hea", "b.csv"]


@pytest.mark.parametrize("prefix", ["", "atr_"])
def test_annotations_for_each_lead(tmp_path, prefix):
    result = ecgnn.delineate(write(tmp_path, "a"))
    ecgnn.io.write_result(result, tmp_path / "a", ["wfdb"])
    for lead in ("i", "ii"):
        (tmp_path / f"a.{lead}").rename(tmp_path / f"a.{prefix}{lead}")
    waves = load_folder(tmp_path).recordings["a.hea"]._waves
    assert (len(waves), ALL_LEADS in waves.lead) == (len(result.waves), False)
