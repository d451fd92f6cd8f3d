"""A table of labels gives the same values however a spreadsheet saved it."""

import numpy as np
import openpyxl
import pytest
import wfdb

import ecgnn
from ecgnn import InputError
from ecgnn.io.databases.label_table import read_label_table
from ecgnn.io.databases.own_labels import load_folder

NAMES = ["00101.hea", "ward/b.edf", "c.csv.gz"]
ROWS = [
    ["file", "qt_ms", "LVH", "Site", "age"],
    ["00101.hea", 401.5, "yes", "Vorderwand ü", 61],
    ["ward/b.edf", 380, "no", "none", None],
    ["c.csv.gz", None, None, "vorderwand ü", 47.5],
]


def lines(rows=ROWS, delimiter=",", decimal=".", quote="", missing=""):
    def cell(x):
        text = missing if x is None else str(x)
        return quote + (text if isinstance(x, str) else text.replace(".", decimal)) + quote

    return "".join(delimiter.join(map(cell, row)) + "\n" for row in rows)


def values(path):
    table = read_label_table(path, NAMES)
    assert not table.unmatched
    columns = [table.column(table.column_named(name)) for name in ("lvh", "site", "age")]
    return dict(table.intervals()), [column[1:] for column in columns]


EXPECTED = (
    {"00101.hea": {"qt_ms": 401.5}, "ward/b.edf": {"qt_ms": 380}},
    [
        ("yes_or_no", (), {"00101.hea": 1, "ward/b.edf": 0}),
        ("classes", ("none", "Vorderwand ü"), {"00101.hea": 1, "ward/b.edf": 0, "c.csv.gz": 1}),
        ("number", (), {"00101.hea": 61, "c.csv.gz": 47.5}),
    ],
)
SAVED = {
    "plain": lines().encode(),
    "with a BOM and CRLF": lines().replace("\n", "\r\n").encode("utf-8-sig"),
    "old Mac lines": lines().replace("\n", "\r").encode(),
    "German Excel": ("sep=;\n" + lines(delimiter=";", decimal=","))
    .replace("yes", "WAHR").replace(";no;", ";FALSCH;").encode("cp1252"),
    "decimal commas in quotes": lines(decimal=",", quote='"').encode(),
    "Unicode text": lines(delimiter="\t").encode("utf-16"),
    "with a title and empty cells": ("Study 7,,\n\n" + lines()).replace("\n", ",,\n").encode(),
    "R's missing values": lines(missing="NA").encode(),
    "pandas, with its index": lines([[x, *row] for x, row in zip(["", 0, 1, 2], ROWS, strict=True)])
    .replace("yes", "1.0").replace(",no,", ",0.0,").encode(),
    "Python's None": lines().replace("401.5,yes", "401.5,True")
    .replace("gz,,", "gz,None,None").encode(),
    "other spellings of the names": lines().replace("00101.hea", "101")
    .replace("ward/b.edf", "C:\\data\\Ward\\B.EDF").replace("c.csv.gz", " c ")
    .replace("file,qt_ms", " File , QT_ms").encode(),
    "a row twice": lines([*ROWS, ROWS[1]]).encode(),
}  # fmt: skip


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_alike_however_it_was_saved(tmp_path, how):
    (tmp_path / "table.csv").write_bytes(SAVED[how])
    assert values(tmp_path / "table.csv") == EXPECTED


def test_a_workbook_reads_alike(tmp_path):
    book = openpyxl.Workbook()
    for row in [ROWS[0], [101, 401.5, True, *ROWS[1][3:]], *ROWS[2:]]:
        book.active.append(row)
    book.save(tmp_path / "table.xlsx")
    assert values(tmp_path / "table.xlsx") == EXPECTED


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id,qt_ms\nc,400", "a column `file`"),
        ("file,qt_ms\nc,0.4", "line 2: qt_ms is '0.4', but must be from 120 to 900 ms"),
        ("file,qt_ms\nc,400\n101,long", "line 3: qt_ms is 'long', which is no number"),
        ("file,qt_ms\nc,400\nc,410", "lines 2 and 3 give c.csv.gz different qt_ms"),
        ("file,qt_ms\nc,400,5", "line 2 has more cells"),
        ("file,qt_ms,QT_ms\nc,400,410", "two columns named qt_ms"),
        ("file,age\nc,40\n101,41\nb,>89", "line 4: age is '>89', which is no number"),
        ("file,qt_ms\nd,400", "d may be x/d.hea or y/d.hea"),
    ],
)
def test_a_faulty_table_names_its_line(tmp_path, text, cause):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        table = read_label_table(tmp_path / "table.csv", [*NAMES, "x/d.hea", "y/d.hea"])
        table.intervals(), [table.column(name) for name in table.cells]


@pytest.fixture
def folder(tmp_path):
    for name in "ab":
        record = ecgnn.simulate(6, 250, leads=["II", "V5"]).record
        ecgnn.io.write_record(record, tmp_path / f"{name}.hea")
    return tmp_path


def test_rows_that_match_no_recording_are_named_and_a_carts_zero_is_no_interval(folder):
    (folder / "t.csv").write_text("file,patient,pr_ms,qt_ms\na,p1,0,400\nb,p1,150,\nzz,p2,160,410")
    own = load_folder(folder, labels=folder / "t.csv")
    assert [x.measurements for x in own.recordings.values()] == [{"qt_ms": 400}, {"pr_ms": 150}]
    assert "zz (line 4)" in own.warnings[0]
    assert set(own.patients(None).values()) == {"p1"}


def annotate(folder, name, marks):
    at, symbols, channels, notes = zip(*marks, strict=True)
    wfdb.wrann(
        name, "atr", np.array(at), list(symbols), chan=np.array(channels), aux_note=list(notes),
        write_dir=str(folder),
    )  # fmt: skip


def test_beat_symbols_and_rhythm_notes_are_read(folder):
    beats = [(100, "N", 0, ""), (102, "N", 1, ""), (300, "V", 1, ""), (600, "A", 0, "")]
    annotate(
        folder, "a", [(1, "+", 0, "(N"), *beats, (700, "+", 0, "(AFIB"), (900, "+", 0, "(ODD")]
    )
    annotate(folder, "b", [(50, "+", 0, "(VT")])
    own = load_folder(folder)
    a, b = own.recordings.values()
    assert (a._waves.peak.tolist(), a.symbols.tolist()) == ([100, 300, 600], ["N", "V", "A"])
    assert a.rhythms == ((1, 700, "sinus"), (700, 900, "af"))
    assert (b.coverage, b.rhythms) == ("none", ((50, 1500, "ventricular_tachycardia"),))
    assert "(ODD" in own.warnings[0]


def test_a_detectors_n_for_every_beat_is_no_class(folder):
    for name in "ab":
        annotate(folder, name, [(100, "N", 0, ""), (300, "N", 0, "")])
    items = load_folder(folder).recordings.values()
    assert [(x.coverage, len(x.symbols)) for x in items] == [("beats", 0)] * 2
