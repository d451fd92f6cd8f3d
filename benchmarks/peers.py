"""Accuracy and speed of ecgnn and four other open delineators. Needs the `bench` extra.

    python benchmarks/peers.py [accuracy] [speed] [--packages ecgnn NeuroKit2] [--out peers.json]

Every package gets the same arrays on one thread. On RDB, whose reference is lead II's, a peer is
scored on its marks in lead II. Only a package's own calls are timed, from the array to its
finished result; the time is the median over LUDB's records after a warm-up.
"""

import json
import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import common
import numpy as np
from scipy.signal import resample_poly

import ecgnn
from ecgnn.basics.waves import NO_BEAT, QRS, Waves
from ecgnn.evaluation.protocol import (
    labelled_records,
    protocol_of,
    score_record,
    summarise,
    with_noise,
)

Marks = list[list[Any]]  # per lead: the onsets and offsets of P, QRS and T
Peer = Callable[[np.ndarray, int], Marks]
CONDITIONS = ("ludb", "ludb em", "qtdb", "rdb", "tele calm")  # named as in accuracy.py


def each_lead(delineate: Callable[[np.ndarray, int], list[Any]]) -> Peer:
    def run(signal: np.ndarray, fs: int) -> Marks:
        marks = []
        for lead in signal.T:
            try:
                marks.append(delineate(np.ascontiguousarray(lead), fs))
            except Exception:  # a crash finds nothing
                marks.append([])
        return marks

    return run


@each_lead
def neurokit(lead: np.ndarray, fs: int) -> list[Any]:
    import neurokit2 as nk

    clean = nk.ecg_clean(lead, sampling_rate=fs)
    peaks = nk.ecg_peaks(clean, sampling_rate=fs)[1]["ECG_R_Peaks"]
    waves = nk.ecg_delineate(clean, peaks, sampling_rate=fs, method="dwt")[1]
    return [waves[f"ECG_{wave}_{side}"] for wave in "PRT" for side in ("Onsets", "Offsets")]


@each_lead
def prominence(lead: np.ndarray, fs: int) -> list[Any]:
    from prominence_delineator import ProminenceDelineator

    delineator = ProminenceDelineator(fs)
    clean = delineator.clean_ecg(lead)
    waves = delineator.find_waves(clean, delineator.find_rpeaks(clean))
    return [waves[f"{wave}_{side}"] for wave in "PRT" for side in ("on", "off")]


def deli(signal: np.ndarray, fs: int) -> Marks:
    import ecgdeli

    found = ecgdeli.annotate(ecgdeli.filter_ecg(signal, fs), fs)
    names = ("p_on", "p_off", "qrs_on", "qrs_off", "t_on", "t_off")
    return [[getattr(table, name) for name in names] for table in found.leads]


@cache
def _openecg() -> Any:
    from openecg import deploy

    return deploy.Inference()


@each_lead
def openecg(lead: np.ndarray, fs: int) -> list[Any]:
    marks: list[list[float]] = [[] for _ in range(6)]
    for window, boundaries in enumerate(_openecg().predict(resample_poly(lead, 250, fs))):
        for b in boundaries:
            for side, at in enumerate((b.start, b.end)):
                marks[2 * (b.cls - 1) + side].append((2500 * window + at) * fs / 250)
    return marks


def neurokit_beats(lead: np.ndarray, fs: int) -> Any:
    import neurokit2 as nk

    return nk.ecg_peaks(nk.ecg_clean(lead, sampling_rate=fs), sampling_rate=fs)[1]["ECG_R_Peaks"]


def prominence_beats(lead: np.ndarray, fs: int) -> Any:
    from prominence_delineator import ProminenceDelineator

    delineator = ProminenceDelineator(fs)
    return delineator.find_rpeaks(delineator.clean_ecg(lead))


def deli_beats(lead: np.ndarray, fs: int) -> Any:
    import ecgdeli

    return ecgdeli.annotate(ecgdeli.filter_ecg(lead[:, None], fs), fs).leads[0].r_peak


def openecg_beats(lead: np.ndarray, fs: int) -> Any:
    """The middle of each QRS, since it marks no peaks."""
    return np.mean(openecg(lead[:, None], fs)[0][2:4], axis=0)


# Each package's delineator, and its beat detector alone, which a failure to delineate cannot hurt.
PEERS: dict[str, tuple[Peer, Callable[[np.ndarray, int], Any]]] = {
    "NeuroKit2": (neurokit, neurokit_beats),
    "prominence-delineator": (prominence, prominence_beats),
    "ecgdeli": (deli, deli_beats),
    "openecg": (openecg, openecg_beats),
}


def as_waves(marks: Marks) -> Waves:
    rows = []
    for lead, points in enumerate(marks):
        for i, positions in enumerate(points):
            for at in np.array(positions, dtype=float):
                if 0 <= at < 2**31:  # ecgdeli writes a huge number for a missing mark
                    ends = (np.nan, np.nan, at) if i % 2 else (at, np.nan, np.nan)
                    rows.append((lead, -1, i // 2, *ends, 1))
    return Waves.from_rows(rows)


def finder_of(package: str, database: str, model: Path | None) -> Callable[[ecgnn.Record], Any]:
    if package == "ecgnn":
        return ecgnn.Delineator(model=model)
    delineate, detect = PEERS[package]

    def waves(record: ecgnn.Record) -> Waves:
        return as_waves(delineate(record.signal.astype(float), round(record.fs)))

    def beats(record: ecgnn.Record) -> Waves:
        peaks = np.array(detect(record.signal[:, 0].astype(float), round(record.fs)), float)
        return Waves.from_rows((0, NO_BEAT, QRS, np.nan, at, np.nan, 1) for at in peaks)

    return beats if database == "tele" else waves


def accuracy(packages: Sequence[str], split: str, model: Path | None) -> dict[str, Any]:
    """Print the table, and return each package's scores by condition."""
    scores: dict[str, Any] = {package: {} for package in packages}
    for condition in CONDITIONS:
        database = condition.split()[0]
        items = labelled_records(database, split, records=common.records_of(condition, split))
        if condition.endswith(" em"):
            items = [replace(item, record=with_noise(item.record, "em", 5)) for item in items]
        for package in packages:
            # The others take each lead alone, so the rest of the leads would change nothing.
            leads = ["II"] if database == "rdb" and package not in ("ecgnn", "ecgdeli") else None
            finder, protocol = finder_of(package, database, model), protocol_of(database)
            outcomes = [score_record(finder, i, protocol=protocol, leads=leads) for i in items]
            scores[package][condition] = summarise(outcomes, protocol.count_false)

    def pair(figures: dict[str, Any], rate: str = "f1") -> str:
        return f"{figures[rate]:.2f}, {figures['mae_ms']:.1f}"

    rows = [
        (
            package, pair(s["ludb"]["overall"]), pair(s["ludb em"]["overall"]),
            pair(s["qtdb"]["overall"], "sensitivity"), pair(s["rdb"]["all_lead_overall"]),
            *(common.spread(s["rdb"]["intervals"][name]) for name in ("pr_ms", "qrs_ms", "qt_ms")),
            f"{s['tele calm']['overall']['f1']:.2f}",
        )
        for package, s in scores.items()
    ]  # fmt: skip
    header = (
        "Package", "LUDB: F1, MAE", "LUDB with `em` at 5 dB", "QTDB: sensitivity, MAE",
        "RDB: F1, MAE", "RDB: PR", "RDB: QRS", "RDB: QT", "TELE: beat F1",
    )  # fmt: skip
    common.print_table(header, rows)
    return scores


def speed(packages: Sequence[str], split: str, model: Path | None) -> None:
    full, lean = ecgnn.Delineator(model=model), ecgnn.Delineator(model=model, waves=False)
    calls: dict[str, Callable[[np.ndarray, int], Any]] = {
        "ecgnn, with `result.waves` built": lambda signal, fs: full(signal, fs).waves,
        "ecgnn, `waves=False`": lean,
    }
    ours = list(calls)
    calls |= {package: PEERS[package][0] for package in packages if package in PEERS}
    times: dict[str, list[float]] = {name: [] for name in calls}
    for item in labelled_records("ludb", split):
        signal = item.record.signal.astype(float)
        for name, call in calls.items():  # taking turns, so that a busy moment slows all alike
            call(signal, 500)
            start = time.perf_counter()
            call(signal, 500)
            times[name].append(time.perf_counter() - start)
    ms = {name: 1000 * np.median(seconds) for name, seconds in times.items()}
    common.print_table(
        (
            "Package",
            "Time, ms",
            "Over ecgnn's with `result.waves`",
            "Over ecgnn's with `waves=False`",
        ),
        [(name, f"{t:.1f}", *(f"{t / ms[own]:.1f}" for own in ours)) for name, t in ms.items()],
    )
    records = [item.record for item in labelled_records("ludb", split)] * 10

    def per_second(waves: bool, jobs: int) -> str:
        start = time.perf_counter()
        for result in ecgnn.delineate_many(records, model=model, waves=waves, jobs=jobs):
            _ = waves and result.waves
        return f"{len(records) / (time.perf_counter() - start):.0f}"

    common.print_table(
        ("`delineate_many`, records a second", "With `result.waves`", "`waves=False`"),
        [(f"`jobs={jobs}`", per_second(True, jobs), per_second(False, jobs)) for jobs in (1, 2)],
    )


def main() -> None:
    parser = common.parser(__doc__, ("accuracy", "speed"))
    parser.add_argument(
        "--packages", nargs="+", choices=["ecgnn", *PEERS], default=["ecgnn", *PEERS]
    )
    parser.add_argument("--out", type=Path, help="a JSON file for `accuracy.py --peers`")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if "accuracy" in options.sections:
        scores = accuracy(options.packages, options.split, options.model)
        if options.out:
            options.out.write_text(json.dumps({"split": options.split, "packages": scores}))
    if "speed" in options.sections:
        speed(options.packages, options.split, options.model)


if __name__ == "__main__":
    main()
