"""The description of each public database."""

import csv
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ecgnn.basics.waves import QRS, P
from ecgnn.io.databases import _loaders as loaders
from ecgnn.io.databases._files import PtbxlFiles, WfdbFiles
from ecgnn.io.databases._labelled import Coverage, LabelledRecord
from ecgnn.io.databases.description import Database, Download, Scoring, Splits, Teaching

_HOLTER_FILES = r"\d+\.(hea|dat|atr)"
_RARE_TIMES = 3  # how many times a record counts whose kind is rare in its database
_WIDE_QRS_S = 0.115
_UNMARKED_P = ("AT", "VT")  # RDB's tachycardias, whose P waves often have no label


@cache
def _split_table() -> dict[str, dict[str, list[str]]]:
    packaged = Path(__file__).with_name("splits.csv")
    path = packaged if packaged.exists() else Path(__file__).parents[3] / "data" / "splits.csv"
    table: dict[str, dict[str, list[str]]] = {}
    with path.open(newline="") as file:
        for row in csv.DictReader(file):
            table.setdefault(row["database"], {}).setdefault(row["split"], []).append(row["record"])
    return table


def _splits(name: str, folder: Path) -> Splits:
    return _split_table().get(name, {"train": []})


def _public(
    name: str,
    files: WfdbFiles,
    coverage: Coverage,
    download: Download | None,
    scoring: Scoring,
    teaching: Teaching | None = None,
    **more: Any,
) -> Database:
    return Database(
        name, partial(_splits, name), files, coverage=coverage, **more,
        _download=download, _scoring=scoring, _teaching=teaching,
    )  # fmt: skip


def _rdb_marks_every_p(item: LabelledRecord) -> bool:
    """One sinus tachycardia in seven has plain P waves and no label on any of them."""
    kinds = item._waves.of_lead(item.record.leads.index("II")).wave
    few_p = 2 * np.count_nonzero(kinds == P) < np.count_nonzero(kinds == QRS)
    return not (set(_UNMARKED_P) & set(item.diagnoses) or (item.rhythm == "sinus" and few_p))


def _more_if_wide_or_slow(item: LabelledRecord) -> int:
    qrs = item._waves[item._waves.wave == QRS]
    wide = np.median(qrs.offset - qrs.onset) > _WIDE_QRS_S * item.record.fs
    return _RARE_TIMES if wide or "SB" in item.diagnoses else 1


def _more_if_fibrillation(item: LabelledRecord) -> int:
    return _RARE_TIMES if item.rhythm == "af" else 1


def _more_if_ventricular_alarm(item: LabelledRecord) -> int:
    verdict, alarm = item.diagnoses[0].split()
    return 1 if "ventricular" not in alarm else 2 * _RARE_TIMES if verdict == "true" else 2


# `level_ms` leads from a database's all-lead marks to the level that ships. LUDB's quartiles make
# QRS about 12 ms wider than RDB's labels and a GE cart, and RDB reads QT about 12 ms shorter than
# the other two. The shipped QRS and P lie between; QT follows the cart.
SHIPPED = (
    _public(
        "ludb",
        WfdbFiles(loaders.ludb, subfolder="data"),
        "complete",
        Download("ludb/1.0.1", r"data/\d+\.\w+"),
        Scoring(("quartiles",), "boundaries"),
        Teaching(all_lead="quartiles"),
        level_ms=(4.0, -2.0, 2.0, -6.0, 2.0),
    ),
    _public(
        "qtdb",
        WfdbFiles(loaders.qtdb, ".q1c"),
        "partial",
        Download("qtdb/1.0.0", r"\w+\.(hea|dat|q1c|q2c)"),
        Scoring((), "first_lead_boundaries", excerpt_s=60),
        Teaching(all_lead="rough"),
    ),
    _public(
        "mitdb",
        WfdbFiles(loaders.mitdb, ".atr"),
        "beats",
        Download("mitdb/1.0.0", _HOLTER_FILES, p_peaks_folder="pwave/1.0.0"),
        Scoring(("beats", "beat_classes", "flutter"), "p_peaks", by_record=True),
        Teaching("beats", is_holter=True, artefacts_are_flutter=True),
    ),
    _public(
        "nstdb",
        WfdbFiles(loaders.nstdb),
        "none",
        Download("nstdb/1.0.0", r"(bw|em|ma)\.(hea|dat)"),
        Scoring(("reported", "any_episode"), by_label=True, is_noise=True),
    ),
    _public(
        "ptbxl",
        PtbxlFiles(loaders.ptbxl),
        "none",
        Download(
            "ptb-xl/1.0.3",
            r"(ptbxl_database|scp_statements)\.csv|records500/\d+/\d+_hr\.(hea|dat)",
            is_large=True,
        ),
        Scoring(("reported", "last_beat", "fibrillation")),
        Teaching("teachers", needs_teachers=True),
    ),
    _public(
        "rdb",
        WfdbFiles(loaders.rdb, ".waves.csv"),
        "complete",
        None,
        Scoring(("lead_ii", "reported", "fibrillation"), by_label=True),
        Teaching(
            all_lead="lead_ii",
            exact_leads=False,
            marks_every_p=_rdb_marks_every_p,
            emphasis=_more_if_wide_or_slow,
        ),
        level_ms=(-2.0, 4.0, -2.0, 2.0, 10.0),
    ),
    _public(
        "chapman",
        WfdbFiles(loaders.chapman),
        "none",
        Download("ecg-arrhythmia/1.0.0", r"WFDBRecords/\d+/\d+/JS\d+\.(hea|mat)", is_large=True),
        Scoring(
            ("measurements", "reported", "fibrillation"), by_label=True, table=loaders.CHAPMAN_TABLE
        ),
    ),
    _public(
        "ptbdb",
        WfdbFiles(loaders.ptbdb),
        "none",
        Download("ptbdb/1.0.0", r"patient\d+/s\w+\.(hea|dat|xyz)", is_large=True),
        Scoring(("measurements", "reported"), table=loaders.PTB_TABLE),
    ),
    _public(
        "cinc2017",
        WfdbFiles(loaders.cinc2017),
        "none",
        Download(
            "challenge-2017/1.0.0",
            r"(training/)?(REFERENCE(-v3)?\.csv|(A\d\d/)?A\d+\.(hea|mat))",
            is_large=True,
        ),
        Scoring(("reported", "fibrillation", "any_episode"), by_label=True),
        Teaching(
            "beats",
            needs_teachers=True,
            emphasis=_more_if_fibrillation,
            holds_out=True,
            noisy_records_are_noise=True,
        ),
    ),
    _public(
        "tele",
        WfdbFiles(loaders.tele, ".labels.csv"),
        "beats",
        None,
        Scoring(("beats_to_the_ends",)),
        Teaching("beats", holds_out=True, artefacts_are_noise=True),
    ),
    _public(
        "svdb",
        WfdbFiles(loaders.svdb, ".atr"),
        "beats",
        Download("svdb/1.0.0", _HOLTER_FILES),
        Scoring(("beats", "beat_classes", "af_time"), by_record=True),
        Teaching("beats", holds_out=True, is_holter=True),
    ),
    _public(
        "vfdb",
        WfdbFiles(loaders.vfdb, ".atr"),
        "none",
        Download("vfdb/1.0.0", _HOLTER_FILES),
        Scoring(("ventricular_seconds",), by_record=True),
        Teaching("beats", is_holter=True, unmarked_tachycardia=True),
    ),
    _public(
        "cinc2015",
        WfdbFiles(loaders.cinc2015),
        "none",
        Download(
            "challenge-2015/1.0.0", r"training/(ALARMS|[abftv]\d+[ls]\.(hea|mat))", is_large=True
        ),
        Scoring(("alarm", "any_episode"), by_label=True),
        Teaching(
            "beats",
            needs_teachers=True,
            emphasis=_more_if_ventricular_alarm,
            holds_out=True,
            has_alarms=True,
            unmarked_tachycardia=True,
        ),
    ),
)
