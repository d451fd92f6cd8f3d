"""How near RMSSD comes to the truth in single chest leads, made of one real beat at known times.

    python benchmarks/steady_rr.py [--split val] [--model my.onnx]

Each lead of each of Chapman's sinus ECGs gives its median beat, which is laid out for 30 s with
white noise of 10 µV. `--split val` takes Chapman's `train` records.
"""

import common
import numpy as np
from scipy.interpolate import CubicSpline

import ecgnn
from ecgnn.basics.types import Array

CHEST_LEADS = ("V1", "V2", "V3", "V4", "V5", "V6")
SECONDS, RR_SD_S, NOISE_MV, WITHIN_MS = 30, 0.0032, 0.01, 1.5
SPARE_S = 0.03  # of the beat before its P wave and after its T wave


def laid_out(result: ecgnn.Result, rng: np.random.Generator) -> tuple[Array, float] | None:
    """The chest leads of the median beat at random times, and the RMSSD of those in ms."""
    beat, rate = result.median_beat, result.summary["heart_rate_bpm"]
    if beat is None or None in (beat.marks["p_onset"], beat.marks["t_offset"]):
        return None
    spare = round(SPARE_S * beat.fs)
    columns = [beat.leads.index(lead) for lead in CHEST_LEADS]
    piece = beat.signal[beat.marks["p_onset"] - spare : beat.marks["t_offset"] + spare, columns]
    piece = np.nan_to_num(piece - np.linspace(piece[0], piece[-1], len(piece)))
    shape = CubicSpline(np.arange(len(piece)) / beat.fs, piece, extrapolate=False)
    rr = rng.normal(60 / rate, RR_SD_S, int((SECONDS - 2) * rate / 60))
    time = np.arange(round(SECONDS * beat.fs)) / beat.fs
    signal = sum(np.nan_to_num(shape(time - start)) for start in np.cumsum([0.3, *rr]))
    noise = rng.normal(0, NOISE_MV, (len(time), len(columns)))
    return signal + noise, 1000 * float(np.sqrt(np.mean(np.diff(rr) ** 2)))


def main() -> None:
    options = common.parser(__doc__, ["rmssd"]).parse_args()
    finder, rng = ecgnn.Delineator(model=options.model, waves=False), np.random.default_rng(0)
    errors = []
    for name in common.records_of("chapman", options.split):
        item = ecgnn.io.load_record("chapman", name)
        if {"SR", "SB"} & set(item.diagnoses) and (made := laid_out(finder(item.record), rng)):
            signal, rmssd = made
            found = [finder(lead, item.record.fs).features["rmssd_ms"] for lead in signal.T]
            errors += [np.inf if ms is None else abs(ms - rmssd) for ms in found]
    within = f"{np.mean(np.array(errors) <= WITHIN_MS):.1%}"
    header = ("Leads", f"RMSSD within {WITHIN_MS} ms", "Median error, ms", "99th percentile, ms")
    common.print_table(header, [(len(errors), within, *np.percentile(errors, (50, 99)).round(2))])


if __name__ == "__main__":
    main()
