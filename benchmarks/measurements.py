"""The figures of docs/measurements.md: axes and amplitudes against carts, and the arm warning.

``python benchmarks/measurements.py --split train`` keeps clear of the records that are scored.
``--steadiness`` gives instead how often the T features jump when an ECG is changed a little.
"""

import argparse
import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import ecgnn
from ecgnn.basics.types import Array
from ecgnn.io import LabelledRecord, load_record, record_names
from ecgnn.io.databases.catalogue import data_root
from ecgnn.io.text import read_text
from ecgnn.pipeline.hints import LEAD_I_FROM, lead_i_agreement

# What each limb lead shows once the arm electrodes are swapped.
SWAP = {"I": ("I", -1), "II": ("III", 1), "III": ("II", 1), "aVR": ("aVL", 1), "aVL": ("aVR", 1)}
QRS_HALF_SECONDS = 0.1
T_TIMES = ["j_tpeak_ms", "tpeak_tend_ms", "qt_tangent_ms"]
OTHER_T_TIMES = ["tpeak_tend_tangent_ms", "II_qt_tangent_ms", "t_mu_ms", "t_sigma1_ms"]
DROPPED_SAMPLES, OTHER_GAIN = 3, 0.8
JUMP_MS, OVERSHOOT_MS = 20, 50
ECGS_AT_100_HZ = 300
PTBXL_FOLDS = {"train": range(1, 7), "test": [8]}


def records(database: str, split: str) -> Iterator[LabelledRecord]:
    return (load_record(database, name) for name in record_names(database, split))


def axes(split: str) -> None:
    pairs = [
        (ecgnn.delineate(i.record).features, i.measurements) for i in records("chapman", split)
    ]
    ours, cart = (pd.DataFrame(list(rows), dtype=float) for rows in zip(*pairs, strict=True))
    print(f"Distance from the cart's axis on Chapman `{split}`, {len(ours)} records")
    for key in ("qrs_axis_deg", "qrs_amplitude_axis_deg", "t_axis_deg"):
        distance = ((ours[key] - cart[key.replace("_amplitude", "")] + 180) % 360 - 180).abs()
        missing = distance.isna().sum()
        median, tail = distance.quantile([0.5, 0.9])
        print(f"  {key}: median {median:.1f}, 90th centile {tail:.1f}, {missing} missing")


def philips_amplitudes() -> None:
    path = data_root() / "formats" / "philips-sierra.xml"
    if not path.exists():
        return
    ours, text, misses = ecgnn.delineate(ecgnn.read(path)).measurements, read_text(path), []
    for wave in "qrs":
        stored = map(int, re.findall(rf"<{wave}amp>(-?\d+)<", text))
        for (lead, mv), cart in zip(ours[f"{wave}_mv"].astype(float).items(), stored, strict=False):
            if not abs(1000 * mv - cart) <= max(25, 0.05 * abs(cart)):
                misses.append(f"{wave.upper()} in {lead}: {1000 * mv:.0f} against {cart} uV")
    print(f"Philips: {36 - len(misses)} of 36 within 25 uV or 5%", *misses, sep="\n  ")


def swapped(record: ecgnn.Record) -> ecgnn.Record:
    sources = [SWAP.get(lead, (lead, 1)) for lead in record.leads]
    columns = [sign * record.signal[:, record.leads.index(lead)] for lead, sign in sources]
    return ecgnn.Record(np.column_stack(columns), record.fs, record.leads)


def median_qrs(record: ecgnn.Record) -> Array | None:
    beat = ecgnn.delineate(record).median_beat
    if beat is None or np.isnan(beat.signal).all(axis=0).any():
        return None
    middle = (beat.marks["qrs_onset"] + beat.marks["qrs_offset"]) // 2
    half = round(QRS_HALF_SECONDS * beat.fs)
    qrs = beat.signal[middle - half : middle + half]
    return (qrs - qrs.mean(axis=0)) / qrs.std()


def fit_arm_rule() -> None:
    items = [i for name in ("chapman", "ludb", "rdb") for i in records(name, "train")]
    leads = items[0].record.leads
    shapes = [qrs for i in items if (qrs := median_qrs(i.record)) is not None]
    samples = np.nan_to_num(np.concatenate(shapes))
    sources = samples[:, [leads.index(lead) for lead in LEAD_I_FROM]]
    weights = np.linalg.lstsq(sources, samples[:, leads.index("I")])[0]
    print(
        f"Lead I from {', '.join(LEAD_I_FROM)} in {len(shapes)} `train` records:", weights.round(2)
    )
    agreement = np.array([lead_i_agreement(qrs, leads) for qrs in shapes])
    for limit in (0.3, 0.4, 0.5, 0.6):  # a swap changes only the sign of the agreement
        caught, false = np.mean(agreement > limit), np.mean(agreement < -limit)
        print(f"  below -{limit}: {caught:.1%} with the swap, {false:.1%} without")


def score_arm_rule() -> None:
    def warns(record: ecgnn.Record) -> bool:
        return any(
            w.startswith("swapped_arms") for w in ecgnn.delineate(record).summary["warnings"]
        )

    fired = [(warns(swapped(i.record)), warns(i.record)) for i in records("ptbxl", "all")]
    caught, false = np.mean(fired, axis=0)
    print(f"Arm warning on {len(fired)} of PTB-XL: {caught:.1%} with the swap, {false:.1%} without")


def ptbxl_at_100_hz(split: str) -> list[ecgnn.Record]:
    folder = data_root() / "ptbxl100"
    if not folder.exists():
        return []
    table = pd.read_csv(folder / "ptbxl_database.csv")
    files = table.filename_lr[table.strat_fold.isin(PTBXL_FOLDS[split])][:ECGS_AT_100_HZ]
    return [ecgnn.read(folder / f"{file}.hea") for file in files]


def steadiness(title: str, ecgs: list[ecgnn.Record]) -> None:
    def features_after(change: Callable[[Array], Array]) -> pd.DataFrame:
        changed = (ecgnn.Record(change(ecg.signal), ecg.fs, ecg.leads) for ecg in ecgs)
        return pd.DataFrame([ecgnn.delineate(ecg).features for ecg in changed], dtype=float)

    if not ecgs:
        return
    own = features_after(lambda signal: signal)
    later = features_after(lambda signal: signal[DROPPED_SAMPLES:])
    smaller = features_after(lambda signal: OTHER_GAIN * signal)
    jumps = (later - own).abs() > JUMP_MS
    counts = {
        f"jumps without {DROPPED_SAMPLES} samples": jumps.sum(),
        "comes or goes": (later.isna() != own.isna()).sum(),
        f"jumps at gain {OTHER_GAIN}": ((smaller - own).abs() > JUMP_MS).sum(),
        "missing": own.isna().sum(),
    }
    print(f"{title}, {len(ecgs)} ECGs. A jump is a move of over {JUMP_MS} ms")
    print(pd.DataFrame(counts).loc[T_TIMES + OTHER_T_TIMES].to_string())
    print(f"  One of {', '.join(T_TIMES)} jumps in {jumps[T_TIMES].any(axis=1).sum()}")
    overshoots = (own.qt_tangent_ms - own.qt_ms > OVERSHOOT_MS).sum()
    print(f"  The tangent QT is over {OVERSHOOT_MS} ms longer than the QT in {overshoots}")


def tangent_qt_against_lead_ii() -> None:
    errors = [
        (ecgnn.delineate(i.record).features["qt_tangent_ms"] or np.nan) - i.measurements["qt_ms"]
        for i in records("ptbdb", "test")
    ]
    mean, sd, missing = np.nanmean(errors), np.nanstd(errors, ddof=1), np.isnan(errors).sum()
    print(f"Tangent QT less the reference QT of {len(errors)} PTB records:", end=" ")
    print(f"{mean:.1f} ± {sd:.1f} ms, {missing} missing")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--split", choices=("train", "test"), default="test")
    parser.add_argument("--steadiness", action="store_true")
    options = parser.parse_args()
    if options.steadiness:
        steadiness("PTB-XL at 500 Hz", [item.record for item in records("ptbxl", "all")])
        steadiness(f"PTB-XL `{options.split}` at 100 Hz", ptbxl_at_100_hz(options.split))
    elif options.split == "train":
        axes("train")
        fit_arm_rule()
    else:
        axes("test")
        tangent_qt_against_lead_ii()
        philips_amplitudes()
        score_arm_rule()
