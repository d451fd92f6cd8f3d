"""Tables with a recording in each row."""

import gzip

import numpy as np
import pytest

import ecgnn

MICROVOLTS = (ecgnn.simulate(3, 300, leads=["I", "II"]).record.signal * 1000).round().astype(int)
FIRST, SECOND = (",".join(map(str, lead)) for lead in MICROVOLTS.T)


@pytest.fixture
def table(tmp_path):
    def table(*lines):
        (tmp_path / "a.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "a.csv"

    return table


@pytest.mark.parametrize(
    ("header", "row", "between"),
    [
        ("date,type,frequency,wearposition,signal,doctor", '2024-01-01,ECG,300,1,"{}",', ","),
        ("id,fs,signal (uV),note", "7,300,{},none", ","),
        ("id;Sampling rate (Hz);ecg (uV)", "7;300;{}", ","),
        ("An export\n\nsamples,unit,fs", "[{}],uV,300 Hz", ", "),
        ("id\tfs\tvalues_uV", "7\t300\t{}", " "),
        ("patient,fs,ecg_uV", 'x,300,"[{}]"', "\n "),
    ],
)
def test_each_row_is_a_recording(table, header, row, between):
    path = table(header, *(row.format(x.replace(",", between)) for x in (FIRST, SECOND)))
    assert ecgnn.io.recordings_in(path) == ["row1", "row2"]
    with pytest.raises(ecgnn.InputError, match="holds 2 recordings"):
        ecgnn.read(path)
    record = ecgnn.read(path, index=1)
    assert (record.fs, record.name, record.notes) == (300, "a-row2", [])
    np.testing.assert_allclose(record.signal, MICROVOLTS[:, 1:] / 1000, atol=1e-6)


@pytest.mark.parametrize(
    "lines",
    [
        ["id,I (uV),II (uV)", f'7,"{FIRST}","{SECOND}"'],
        ["id,lead,unit,samples", f'7,I,uV,"{FIRST}"', f'7,II,uV,"{SECOND}"'],
    ],
    ids=["in cells", "in rows"],
)
def test_the_leads_of_one_recording_stay_together(table, lines):
    with pytest.raises(ecgnn.InputError, match="--fs"):
        ecgnn.read(table(*lines))
    record = ecgnn.read(table(*lines), fs=300)
    assert record.leads == ["I", "II"]
    np.testing.assert_allclose(record.signal, MICROVOLTS / 1000, atol=1e-6)


def test_a_duration_that_the_samples_do_not_fill_is_warned_of(table):
    record = ecgnn.read(table("fs,duration,ecg", f'300,30,"{FIRST}"'))
    assert record.notes[0].startswith("rate_differs")


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "no list of samples"),
        (f"{FIRST},...,5", "Sample 901"),
        (FIRST[:600], "packets"),
    ],
    ids=range(3),
)
def test_a_bad_row_is_refused_alone(table, cell, cause):
    path = table("fs,ecg", f'300,"{cell}"', f'300,"{FIRST}"')
    with pytest.raises(ecgnn.InputError, match=cause):
        ecgnn.read(path, index=0)
    assert ecgnn.read(path, index=1).n_samples == 900


def test_the_numbers_beside_short_lists_are_no_leads(table):
    path = table("time,gain,samples", *(f'{n},{n % 7},"1,2,3,4,5,6,7,8"' for n in range(400)))
    with pytest.raises(ecgnn.InputError, match="lists of numbers"):
        ecgnn.read(path, fs=300)


def test_a_packed_table_of_several_is_to_be_unpacked(table):
    path = table("fs,ecg", f'300,"{FIRST}"', f'300,"{SECOND}"')
    path.write_bytes(gzip.compress(path.read_bytes()))
    with pytest.raises(ecgnn.InputError, match="Unpack it"):
        ecgnn.read(path)


def test_a_withings_export(fault):
    record = ecgnn.read(fault("withings_signal.csv"))
    assert (record.fs, record.leads, record.notes) == (300, ["ECG"], [])
    assert 1 < record.signal.max() < 2
    assert ecgnn.delineate(record).summary["heart_rate_bpm"] == pytest.approx(74, abs=1)
