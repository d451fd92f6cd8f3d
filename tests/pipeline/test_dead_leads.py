"""A lead that shows no ECG changes no class and no rhythm."""

import numpy as np
import pytest

import ecgnn

DEAD = {
    "zeros": np.zeros,
    "nan": lambda samples: np.full(samples, np.nan),
    "rail": lambda samples: np.full(samples, 3.3),
    "faint noise": lambda samples: np.random.default_rng(0).normal(0, 0.003, samples),
}


@pytest.mark.parametrize("dead", DEAD)
@pytest.mark.parametrize(
    ("name", "lead", "key", "right"),
    [("dead_lead_af", "V6", "af_burden", 1), ("dead_lead_pvc", "V1", "ventricular_beats", 8)],
)
def test_the_findings_are_those_without_the_lead(data, dead, name, lead, key, right):
    record = ecgnn.read(data / f"awkward/faults/{name}.csv")
    signal = record.signal.copy()
    signal[:, record.leads.index(lead)] = DEAD[dead](len(signal))
    assert ecgnn.delineate(signal, record.fs, leads=record.leads).summary[key] == right


@pytest.mark.parametrize("precision", ["int8", "float32"])
def test_a_lead_that_starts_late_loses_no_beat(real, clean, precision):
    signal = real.signal.copy()
    signal[:3000, 8] = 0
    summary = ecgnn.delineate(signal, 500, precision=precision).summary
    assert (summary["beats"], summary["readable_share"]) == (clean.summary["beats"], 1)
