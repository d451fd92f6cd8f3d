"""Whole results must not depend on what says nothing of the heart.

Each recording is changed in each way of `invariants.CHANGES`, and measured in Python and by the
shipped intervals model. A new output needs a tolerance here, or `tolerance_of` fails.
"""

import os
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from invariants import CHANGES, from_file, from_python

import ecgnn
from ecgnn.io import load_record
from ecgnn.runtime import shipped_path
from ecgnn.runtime.model import new_session

# The first pattern that fits a name gives how far its value may move: by so much, or by such a
# share of itself. Where the network is given the same ECG, a tenth of that is allowed.
TOLERANCES = {
    r"beats|doubt|st_shifts|af_episodes|ventricular_runs|pauses|paced_beats": (0, 0),
    r"blocked_p_waves": (0, 0.2),  # those of the real block are at the limit of being seen
    r".*_beats": (1, 0.05),
    r"heart_rate_bpm|fastest_run_bpm": (0.3, 0.01),
    r"readable_share|af_burden|qt_rr_slope": (0.02, 0),
    r".*_uncertainty_ms": (3, 0.3),
    r"p_duration_ms|pr_ms|qrs_ms|mean_nn_ms|sdnn_ms|rmssd_ms|qt_rr_ms": (6, 0),
    r"qtc?_.*ms": (10, 0),
    r"pnn50_percent|[lh]f_ms2|lf_hf_ratio": (2, 0.1),
    r".*_deg": (8, 0),
    r".*_mv_ms": (4, 0.1),
    r".*_mv_per_s": (0.5, 0.1),
    r".*_mv": (0.05, 0.1),
    r".*_ms": (16, 0),
    r".*_s": (0.3, 0),
}
R_PEAK_S, EPISODE_S, OTHER_CLASS_SHARE = 0.035, 0.3, 0.02
EMBEDDING_SHARE = 0.06  # of its length; another rhythm moves it by 0.15 or more
# A deflection under this size is near the limit of being one, so it may come and go.
CLEAR_WAVE_MV = 0.1


def tolerance_of(name):
    (first, *_) = (x for pattern, x in TOLERANCES.items() if re.fullmatch(pattern, name))
    return first


def is_of_a_faint_wave(name, numbers):
    wave = re.fullmatch(r"(\w+?_(?:[pqrst])(?:_prime|_positive|_negative)?)(_peak_time)?_ms", name)
    return bool(wave) and abs(numbers.get(f"{wave[1]}_mv", 1)) < CLEAR_WAVE_MV


def differences(before, after, strictness=1.0):
    """What moved by more than it may."""
    if len(before.r_peak) != len(after.r_peak):
        return {"beats": (len(before.r_peak), len(after.r_peak))}
    found = {}
    for name, new in after.numbers.items():
        old, (amount, share) = before.numbers[name], tolerance_of(name)
        near = np.isclose(new, old, share * strictness, amount * strictness, equal_nan=True)
        # A lead's own tangent is withheld at the least doubt, which is no wrong number.
        near |= name.endswith("_qt_tangent_ms") and np.isnan(old + new)
        if not near and not is_of_a_faint_wave(name, before.numbers):
            found[name] = old, new
    if np.abs(before.r_peak - after.r_peak).max() > R_PEAK_S * strictness:
        found["r_peak"] = before.r_peak, after.r_peak
    if after.embedding is not None:
        moved = np.linalg.norm(after.embedding - before.embedding) / np.linalg.norm(
            before.embedding
        )
        if not moved <= EMBEDDING_SHARE * strictness:
            found["embedding"] = moved
    for name in ("classes", "in_af"):
        old, new = getattr(before, name), getattr(after, name)
        if (old != new).mean() > OTHER_CLASS_SHARE * strictness:
            found[name] = old, new
    for kind, old in before.episodes.items():
        new = after.episodes[kind]
        near = np.abs(old[:, None] - new).max(axis=2) <= EPISODE_S * strictness
        unmatched = len(old) + len(new) - 2 * near.any(axis=1).sum()
        if unmatched > (kind == "blocked_p") * tolerance_of("blocked_p_waves")[1] * len(old):
            found[kind] = old, new
    return found


def simulated(rhythm):
    """Sinus rhythm, or that with something done to some of its beats."""
    irregular = {"heart_rate": 90, "rr_variation": 0.2} if rhythm == "af" else {}
    item = ecgnn.simulate(12, 500, seed=3, **irregular)
    signal = item.record.signal.copy()
    p, qrs, t = (
        item.waves.query("wave == @wave")[["onset", "offset"]].dropna().to_numpy(int)
        for wave in ("P", "QRS", "T")
    )
    quiet = np.random.default_rng(0).normal(0, 0.004, signal.shape)

    def erase(start, stop):
        signal[start:stop] = quiet[start:stop]

    if rhythm == "af":
        for onset, offset in p:
            erase(onset, offset)
        phase = np.cumsum(np.random.default_rng(1).normal(6.5, 12, len(signal))) / 500
        signal += 0.04 * np.sin(2 * np.pi * phase)[:, None] * signal[qrs[0, 0] + 20]
    for beat in (4, 9) if rhythm in ("block", "ectopic") else ():
        shape = signal[qrs[beat, 0] : t[beat, 1]].copy()
        erase((qrs if rhythm == "block" else p)[beat, 0], t[beat, 1])
        if rhythm == "ectopic":  # early, wide and upside down
            wide = -1.5 * ecgnn.dsp.resample(shape, 500, 750)
            signal[qrs[beat, 0] - 140 :][: len(wide)] += wide
    return ecgnn.Record(signal, 500, item.record.leads)


def real(path, seconds, start=0):
    record = ecgnn.read(Path(os.environ["ECGNN_DATA"], path))
    signal = record.window(round(start * record.fs), round((start + seconds) * record.fs))
    return ecgnn.Record(signal, record.fs, record.leads)


BLOCK = "awkward/faults/two_to_one_block.hea"
# Each recording, and the finding that it must have for the test to mean something.
RECORDINGS = {
    "simulated sinus": (lambda: simulated("sinus"), "pr_ms"),
    "simulated AF": (lambda: simulated("af"), "af_burden"),
    "simulated ectopic beats": (lambda: simulated("ectopic"), "ventricular_beats"),
    "simulated block": (lambda: simulated("block"), "blocked_p_waves"),
    "real AF": (lambda: load_record("ludb", "44").record, "af_burden"),
    "real ectopic beats": (lambda: real("mitdb/119.hea", 30), "ventricular_beats"),
    "real block": (
        lambda: real(BLOCK, 30, start=60),
        "blocked_p_waves",
    ),
}


@cache
def recording(name):
    make, finding = RECORDINGS[name]
    record = make()
    assert ecgnn.delineate(record).summary[finding] > 0
    return record


@pytest.fixture(params=RECORDINGS)
def record(request):
    if request.param.startswith("real"):
        request.getfixturevalue("data")
    return recording(request.param)


@pytest.fixture(scope="module", params=["python", "intervals model"])
def measure(request):
    if request.param == "python":
        return from_python
    session = new_session(shipped_path("intervals").read_bytes())
    return lambda *given: from_file(session, *given)


def test_a_result_stays(record, measure):
    before, moved = measure(record), {}
    for name, change in CHANGES.items():
        after = measure(change.apply(record), change)
        moved[name] = differences(before, after, 0.1 if change.exact else 1)
    assert not {name: found for name, found in moved.items() if found}


def test_the_small_models_summary_stays(record):
    """Its marks depend more on which leads it has, so there it may move twice as far."""
    small, moved = ecgnn.Delineator(model="small", waves=False), {}
    before = from_python(record, delineator=small)
    for name, change in CHANGES.items():
        after = from_python(change.apply(record), replace(change, features=False), small)
        moved[name] = differences(before, after, 0.1 if change.exact else 2)
    assert not {name: found for name, found in moved.items() if found}


def test_a_result_stays_when_the_chunk_edges_move(record):
    before = from_python(record)
    for seconds in (3.0, 5.5):
        delineator = ecgnn.Delineator()
        delineator._method.chunk_seconds = seconds
        assert not differences(before, from_python(record, delineator=delineator))


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("after", [0, np.nan, np.random.default_rng(0).normal(0, 0.5, 5400)])
def test_one_of_two_leads_may_die_halfway(data, measure, lead, after):
    record = recording("real ectopic beats")
    signal = record.signal.copy()
    signal[-5400:, lead] = after
    before, later = measure(record), measure(ecgnn.Record(signal, record.fs, record.leads))
    assert later.classes.tolist() == before.classes.tolist()
    assert np.abs(later.dominant.sum() - before.dominant.sum()) <= 1
