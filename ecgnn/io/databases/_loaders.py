"""How each public database stores its signals and labels."""

import ast
import csv
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Waves
from ecgnn.io.databases._annotations import (
    flutter_spans,
    lead_file,
    read_annotations,
    read_marks,
    rhythm_notes,
)
from ecgnn.io.databases._labelled import TACHYCARDIA, LabelledRecord, Rhythms
from ecgnn.io.readers.wfdb_records import read_all_signals
from ecgnn.io.text import read_text
from ecgnn.labels.waves_csv import read_waves_csv
from ecgnn.record import Record

PTBXL_TABLE, CHAPMAN_TABLE, PTB_TABLE = "ptbxl_database.csv", "measurements.csv", "reference-qt.csv"
_PTB_SECONDS, _PTB_LEADS = 10, 12
_ALARM_AT_S, _BEFORE_ALARM_S = 300, 30  # in PhysioNet's CinC 2015 recordings
_NOT_ECG = ("PLETH", "ABP", "RESP")  # the other channels of those

# The databases' codes for each rhythm. A code that is not listed is `other`.
_RDB_RHYTHMS = {"sinus": ("SR", "SB", "ST", "SI", "SA"), "af": ("AFIB", "AF")}  # also Chapman's
_CINC_RHYTHMS: dict[str, tuple[str, ...]] = {"sinus": ("N",), "af": ("A",), "noisy": ("~",)}
_MITDB_RHYTHMS = {
    "sinus": ("(N", "(B", "(T", "(SBR"),
    "af": ("(AFIB", "(AFL"),
    "paced": ("(P",),
    TACHYCARDIA: ("(VT",),
    "ventricular_flutter": ("(VFL",),
}
_VFDB_RHYTHMS = {
    "sinus": ("(N", "(NSR", "(SBR", "(B", "(BI"),
    "af": ("(AFIB",),
    "paced": ("(PM",),
    TACHYCARDIA: ("(VT",),
    "ventricular_flutter": ("(VFL",),
    "ventricular_fibrillation": ("(VF", "(VFIB"),
    "ventricular_ectopy": ("(HGEA", "(VER"),
    "asystole": ("(ASYS",),
    "noisy": ("(NOISE",),  # the rhythm before it goes on beneath, but cannot be seen for sure
}
_PTBXL_RHYTHMS = {
    "paced": ("PACE",),
    "af": ("AFIB", "AFLT"),
    "other": ("SVARR", "SVTAC", "PSVT"),
    "sinus": ("SR", "STACH", "SARRH", "SBRAD"),
}
_LUDB_RHYTHMS = {"af": ("fibrillation", "flutter"), "sinus": ("sinus",)}
# PhysioNet's copy of Chapman has SNOMED CT codes in its headers, and no table.
_CHAPMAN_SNOMED = {
    "164889003": "AFIB", "164890007": "AF", "426761007": "SVT", "713422000": "AT",
    "426177001": "SB", "426783006": "SR", "427084000": "ST", "427393009": "SA",
}  # fmt: skip
_CHAPMAN_COLUMNS = {
    "VentricularRate": "heart_rate_bpm",
    "QRSDuration": "qrs_ms",
    "QTInterval": "qt_ms",
    "RAxis": "qrs_axis_deg",
    "TAxis": "t_axis_deg",
}


def _record(path: Path, name: str) -> Record:
    return Record(*read_all_signals(path), name=name)


def _comment(path: Path, key: str) -> str:
    """What the header's comments say after ``#key:``."""
    return ",".join(re.findall(rf"^#\s*{key}:(.*)", read_text(path.with_suffix(".hea")), re.M))


def _rhythm(codes: Iterable[str], meanings: dict[str, tuple[str, ...]]) -> str:
    found = set(codes)
    return next((name for name, known in meanings.items() if found & set(known)), "other")


def _throughout(
    record: Record, codes: Iterable[str], meanings: dict[str, tuple[str, ...]]
) -> Rhythms:
    """One rhythm for the whole recording, or none if there is no code."""
    codes = list(codes)
    return ((0, record.n_samples, _rhythm(codes, meanings)),) if codes else ()


def _rows(path: Path, columns: tuple[str, ...] | None = None) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file, columns))


@cache
def _by_record(path: Path, columns: tuple[str, ...] | None = None) -> dict[str, dict[str, str]]:
    return {row["record"].rpartition("/")[2]: row for row in _rows(path, columns)}


def _optional_row(path: Path, name: str) -> dict[str, str]:
    return _by_record(path).get(name, {}) if path.exists() else {}


def _unmarked(record: Record, **labels: Any) -> LabelledRecord:
    return LabelledRecord(record, Waves.from_rows([]), "none", **labels)


def ludb(path: Path, name: str, folder: Path) -> LabelledRecord:
    # The header gains scale every lead to a range of 1; the digital values are microvolts.
    signal, fs, leads = read_all_signals(path, digital=True)
    record = Record(signal, fs, leads, "uV", name)
    parts = [read_annotations(lead_file(path, lead), i) for i, lead in enumerate(leads)]
    words = re.findall(r"\w+", _comment(path, "Rhythm").lower())
    header = read_text(path.with_suffix(".hea")).lower()
    return LabelledRecord(
        record,
        Waves.join([waves for waves, _ in parts]),
        "complete",
        np.concatenate([symbols for _, symbols in parts]),
        diagnoses=tuple(re.findall(r"^#\s*(\w+(?: \w+)? pacing)\.", header, re.M)),
        rhythms=_throughout(record, words, _LUDB_RHYTHMS),
    )


def qtdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    waves, symbols = read_annotations(path.with_suffix(".q1c"), ALL_LEADS)
    return LabelledRecord(_record(path, name), waves, "partial", symbols)


def _marked_rhythms(
    marks: SimpleNamespace, record: Record, meanings: dict[str, tuple[str, ...]]
) -> Rhythms:
    notes = rhythm_notes(marks, record.n_samples)
    return tuple((start, stop, _rhythm([note], meanings)) for start, stop, note in notes)


def mitdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    record = _record(path, name)
    waves, symbols = read_annotations(path.with_suffix(".atr"), ALL_LEADS)
    item = LabelledRecord(record, waves, "beats", symbols)
    marks = read_marks(path.with_suffix(".atr"))
    item.rhythms = _marked_rhythms(marks, record, _MITDB_RHYTHMS)
    item.artefacts = flutter_spans(marks, record.n_samples)
    if path.with_suffix(".pwave").exists():
        item.p_peaks = read_marks(path.with_suffix(".pwave")).sample.copy()
    return item


def svdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    """Laid out as MIT-BIH. Its labels mark no fibrillation, and seldom any rhythm."""
    item = mitdb(path, name, folder)
    item.rhythms = ((0, item.record.n_samples, "other"),)
    return item


def vfdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    record, marks = _record(path, name), read_marks(path.with_suffix(".atr"))
    return _unmarked(record, rhythms=_marked_rhythms(marks, record, _VFDB_RHYTHMS))


def cinc2015(path: Path, name: str, folder: Path) -> LabelledRecord:
    """The ECG leads of the 30 s before the alarm. The diagnosis is such as ``true asystole``."""
    signal, fs, leads = read_all_signals(path)
    ecg = [i for i, lead in enumerate(leads) if lead.upper() not in _NOT_ECG]
    signal = signal[: round(_ALARM_AT_S * fs)][-round(_BEFORE_ALARM_S * fs) :, ecg]
    alarm = _by_record(path.with_name("ALARMS"), ("record", "kind", "true"))[name]
    verdict = "true" if int(alarm["true"]) else "false"
    record = Record(signal, fs, [leads[i] for i in ecg], name=name)
    return _unmarked(record, diagnoses=(f"{verdict} {alarm['kind'].lower()}",))


def nstdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    return _unmarked(_record(path, name))


@cache
def ptbxl_index(folder: Path) -> dict[str, tuple[str, tuple[str, ...]]]:
    """The file and the SCP codes of each record."""
    return {
        row["ecg_id"]: (row["filename_hr"], tuple(ast.literal_eval(row["scp_codes"])))
        for row in _rows(folder / PTBXL_TABLE)
    }


def ptbxl(path: Path, name: str, folder: Path) -> LabelledRecord:
    record, codes = _record(path, name), ptbxl_index(folder)[name][1]
    stated = [code for code in codes if any(code in known for known in _PTBXL_RHYTHMS.values())]
    return _unmarked(record, diagnoses=codes, rhythms=_throughout(record, stated, _PTBXL_RHYTHMS))


def rdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    record, codes = _record(path, name), (name.rstrip("0123456789"),)
    waves = read_waves_csv(path.with_suffix(".waves.csv"), record)
    rhythms = _throughout(record, codes, _RDB_RHYTHMS)
    return LabelledRecord(record, waves, "complete", diagnoses=codes, rhythms=rhythms)


def chapman(path: Path, name: str, folder: Path) -> LabelledRecord:
    record, row = _record(path, name), _optional_row(folder / CHAPMAN_TABLE, name)
    snomed = _comment(path, "Dx")
    named = [code for number, code in _CHAPMAN_SNOMED.items() if number in snomed]
    codes = (row["Rhythm"],) if row.get("Rhythm") else tuple(named[:1])
    return _unmarked(
        record,
        diagnoses=codes,
        rhythms=_throughout(record, codes, _RDB_RHYTHMS),
        measurements={key: float(row[c]) for c, key in _CHAPMAN_COLUMNS.items() if row.get(c)},
    )


def ptbdb(path: Path, name: str, folder: Path) -> LabelledRecord:
    """The 12 standard leads of the first 10 s."""
    signal, fs, leads = read_all_signals(path)
    signal = signal[: round(_PTB_SECONDS * fs), :_PTB_LEADS]
    row = _optional_row(folder / PTB_TABLE, name)
    measurements = {"qt_ms": float(row["qt_ms"])} if row.get("qt_ms") else {}
    return _unmarked(Record(signal, fs, leads[:_PTB_LEADS], name=name), measurements=measurements)


def cinc2017(path: Path, name: str, folder: Path) -> LabelledRecord:
    record = _record(path, name)
    # PhysioNet keeps the labels one folder above each thousand records. Version 3 is the last.
    places = path.parent.parent, path.parent
    tables = [place / file for file in ("REFERENCE-v3.csv", "REFERENCE.csv") for place in places]
    table = next((t for t in tables if t.is_relative_to(folder) and t.exists()), tables[-1])
    codes = (_by_record(table, ("record", "label"))[name]["label"],)
    return _unmarked(record, diagnoses=codes, rhythms=_throughout(record, codes, _CINC_RHYTHMS))


def tele(path: Path, name: str, folder: Path) -> LabelledRecord:
    rows = _rows(path.with_suffix(".labels.csv"))
    beats = [int(row["start"]) for row in rows if row["kind"] == "QRS"]
    spans = [(int(row["start"]), int(row["end"])) for row in rows if row["kind"] == "artefact"]
    return LabelledRecord(
        _record(path, name),
        Waves.from_rows((ALL_LEADS, NO_BEAT, QRS, np.nan, at, np.nan, 1.0) for at in beats),
        "beats",
        artefacts=np.array(spans, np.int64).reshape(-1, 2),
    )
