"""The stages hand on tables that nobody changes later."""

import numpy as np

import ecgnn
from ecgnn.core import run
from ecgnn.pipeline import delineator


def locked(value):
    """The same tables, whose arrays can no longer be written to."""
    if isinstance(value, np.ndarray):
        value.flags.writeable = False
    elif isinstance(value, tuple | dict) or hasattr(value, "__dataclass_fields__"):
        parts = value if isinstance(value, tuple | dict) else vars(value)
        for part in parts.values() if isinstance(parts, dict) else parts:
            locked(part)
    return value


def test_no_stage_changes_what_an_earlier_one_made(monkeypatch, tmp_path):
    record = ecgnn.simulate(100, 250, leads=["II", "V5"]).record
    signal = record.signal.copy()
    signal[3000:3600], signal[20_000:, 1] = np.nan, 0
    labels = tmp_path / "a.waves.csv"
    before = ecgnn.delineate(signal, 250, units="counts")
    labels.write_text(f"lead,wave,offset\nall,T,{before.beats.t_offset[3] + 5}\n")

    stages = "prepare method_marks readable_marks measure_beats chunk_quality beat_table"
    for module, name in [*((run, name) for name in stages.split()), (delineator, "find")]:
        stage = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given, stage=stage: locked(stage(*given)))
    after = ecgnn.delineate(signal, 250, units="counts", labels=labels)
    assert (after.beats.t_offset - before.beats.t_offset).dropna().abs().sum() == 5
    assert after.beats.query("t_corrected").beat.tolist() == [3]


def test_a_persons_mark_is_told_by_its_own_column_and_not_by_its_confidence(tmp_path):
    record = ecgnn.simulate(leads=["II", "V5"]).record
    first = ecgnn.delineate(record).waves.query("lead == 'II' and wave == 'T'").iloc[2]
    (tmp_path / "a.waves.csv").write_text(
        "lead,wave,onset,peak,offset\n"
        f"all,T,,,{first.offset + 4}\nII,T,{first.onset},{first.peak},{first.offset + 4}\n"
    )
    result = ecgnn.delineate(record, labels=tmp_path / "a.waves.csv")
    result._waves.confidence[:] = 1  # as sure as a model may be
    ecgnn.io.write_result(result, tmp_path / "out")
    for waves in (result.waves, ecgnn.load_result(tmp_path / "out.json").waves):
        assert waves.query("corrected").offset.tolist() == [first.offset + 4]
    assert "corrected" not in ecgnn.delineate(record).waves
