"""Tables with a row for each sample and channel."""

import numpy as np
import pandas as pd
import pytest

import ecgnn
from ecgnn.io.readers.sources import as_record

FS = 400
LEADS = ["I", "II", "V1"]
VALUES = ecgnn.simulate(3, FS, leads=LEADS).record.signal.astype(float).round(3)
WIDE = pd.DataFrame(VALUES, pd.Index(np.arange(len(VALUES)) / FS, name="time"), LEADS)
IN_BLOCKS = WIDE.melt(var_name="lead", ignore_index=False).reset_index()
IN_TURN = IN_BLOCKS.sort_values("time", kind="stable", ignore_index=True)
NUMBERED = IN_TURN.assign(lead=IN_TURN.index % 3 + 1)
UNNAMED = ["ch1", "ch2", "ch3"]


@pytest.fixture
def read(tmp_path):
    def read(frame, sep=",", header=True, **options):
        frame.to_csv(tmp_path / "a.csv", sep=sep, header=header, index=False)
        return ecgnn.read(tmp_path / "a.csv", **options)

    return read


def assert_holds(record, leads=LEADS, values=VALUES):
    assert (record.fs, record.leads) == (FS, leads)
    np.testing.assert_allclose(record.signal, values, atol=1e-6)


FORMS = {
    "in turn": IN_TURN,
    "in blocks": IN_BLOCKS,
    "another title": IN_BLOCKS.rename(columns={"lead": "variable"}),
    "two spellings": IN_TURN.assign(
        lead=IN_TURN.lead.mask(IN_TURN.time > 1, IN_TURN.lead.str.lower())
    ),
    "the lead first": IN_TURN[["lead", "time", "value"]],
    "a column of units": IN_TURN.assign(value=IN_TURN.value * 1000, unit="uV"),
    "a time for each row": IN_TURN.assign(time=IN_TURN.index / 3 / FS),
    "other columns": IN_TURN.assign(patient=7, gain=200, quality=IN_TURN.index % 5),
}


@pytest.mark.parametrize("sep", [",", " "])
@pytest.mark.parametrize("form", FORMS)
def test_each_channels_rows_are_a_lead(read, form, sep):
    assert_holds(read(FORMS[form], sep))


def test_a_data_frame_may_be_long():
    assert_holds(as_record(IN_TURN))


@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("columns", [["time", "lead", "value"], ["lead", "value"]])
def test_channels_may_be_numbered_and_lack_times_or_a_header(read, columns, header):
    assert_holds(read(NUMBERED[columns], ";", header, fs=FS), UNNAMED)
    assert_holds(read(IN_TURN[columns], ";", header, fs=FS))


def test_each_channel_keeps_its_own_times(read):
    lost = (IN_TURN.lead == "II") & ((IN_TURN.time < 0.5) | IN_TURN.time.between(1, 1.249))
    breath = pd.DataFrame(
        {"time": np.arange(150) / 50, "lead": "RESP", "value": np.arange(150) % 9}
    )
    rate = pd.DataFrame({"time": [0.7], "lead": "HR", "value": 60})
    record = read(pd.concat([IN_TURN[~lost], breath, rate]).sort_values("time", kind="stable"))
    expected = VALUES.copy()
    expected[:200, 1] = expected[400:500, 1] = np.nan
    assert_holds(record, ["I", "V1", "II"], expected[:, [0, 2, 1]])
    assert "RESP, HR" in record.notes[0]


def test_labels_and_counters_are_no_channels(read):
    row = np.arange(len(VALUES))
    table = WIDE[["II"]].reset_index().assign(stage=np.array(["I", "II", "III"])[row // 400])
    table = table.assign(time=row // 8 * 8 / FS, seq=row % 8, beat=np.where(row % 90, "", "V"))
    assert_holds(read(table), ["II"], VALUES[:, 1:2])


@pytest.mark.parametrize("title", ["lead", "beat"])
def test_a_status_and_sparse_marks_are_no_channels(read, title):
    row = np.arange(len(VALUES))
    texts = (
        np.where(row // 100 % 4, "ok", "loose") if title == "lead" else ["N", "A", *[""] * 98] * 12
    )
    table = pd.DataFrame({"time": row / FS, "value": VALUES[:, 1], title: texts})
    assert_holds(read(table), ["value"], VALUES[:, 1:2])


@pytest.mark.parametrize("step", [1, 2])
def test_ticks_of_unknown_length_give_no_rate(read, step):
    table = IN_TURN.assign(time=IN_TURN.index // 3 * step).rename(columns={"time": "time_ticks"})
    with pytest.raises(ecgnn.InputError, match="--fs"):
        read(table)
    assert_holds(read(table, fs=FS))


def test_several_patients_are_refused(read):
    with pytest.raises(ecgnn.InputError, match="several recordings"):
        read(pd.concat([IN_TURN.assign(subject=1), IN_TURN.assign(subject=2)]))


def test_a_siemens_log_with_its_heading_triggers_and_footer(tmp_path):
    rows = [f"  {900 + n // 2}  ECG{n % 2 + 1}  {x}" for n, x in enumerate(VALUES[:, :2].ravel())]
    rows[1500] += "  ECG_TRIGGER"
    head = ["LogDataType = ECG", "SampleTime = 1", "", "ACQ_TIME_TICS  CHANNEL  VALUE  SIGNAL", ""]
    (tmp_path / "a.log").write_text("\n".join([*head, *rows, "", "LastTime = 2099"]))
    assert_holds(ecgnn.read(tmp_path / "a.log"), ["ECG1", "ECG2"], VALUES[:, :2])


def test_a_log_in_ticks(fault):
    record = ecgnn.read(fault("long_table_ticks.log"))
    assert (record.fs, record.leads) == (400, ["ECG1", "ECG2"])
    assert ecgnn.delineate(record).summary["heart_rate_bpm"] == pytest.approx(74, abs=1)
