"""Which channels are ECG leads, what they are called, and which way up they are."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
from helpers import write_edf, write_wfdb
from sample_files import FS, II, LEADS, MV, TIME, UV, assert_reads, left_out, rows

import ecgnn
from ecgnn.io.readers.sources import as_record

NOISE = np.random.default_rng(0).normal(size=len(II))
SAMPLE = np.arange(len(II))
PULSE = np.convolve(np.maximum(II - 0.6 * II.max(), 0), np.hanning(200))[: len(II)]
SENSORS = {
    "breathing": np.sin(1.6 * TIME) + 0.002 * NOISE,
    "skin conductance": 9 + 0.05 * np.sqrt(TIME) + 0.001 * NOISE,
    "pulse wave": PULSE / PULSE.max() + 0.002 * NOISE,
    "counter of 16": SAMPLE % 16,
    "counter of 256": SAMPLE % 256,
    "packet counter": SAMPLE // 10 % 16,
    "digital input": SAMPLE // 700 % 2,
    "trigger at each beat": 1.0 * (0.6 * II.max() < II),
    "noisy square wave": np.sign(np.sin(7 * TIME)) + 0.005 * NOISE,
    "sine": np.sin(2 * np.pi * 17 * TIME),
}


def read_table(tmp_path, values, names=None, **options):
    header = ",".join(names) + "\n" if names else ""
    (tmp_path / "a.csv").write_text(header + rows(*(np.round(x, 4) for x in values)), "utf-8")
    return ecgnn.read(tmp_path / "a.csv", fs=FS, **options)


@pytest.mark.parametrize("kind", ["csv", "edf", "wfdb", "mat", "frame"])
def test_channels_named_as_ecg_are_taken_in_every_format(tmp_path, kind):
    names = ["Light", "ECG", "RSP", "Aux 4"]
    signal = np.column_stack([NOISE, II, SENSORS["breathing"], MV[:, 0]]).round(3)
    if kind == "csv":
        record = read_table(tmp_path, signal.T, names)
    elif kind == "edf":
        channels = [(name, "mV", FS, x) for name, x in zip(names, signal.T, strict=True)]
        record = ecgnn.read(write_edf(tmp_path / "a.edf", channels))
    elif kind == "wfdb":
        record = ecgnn.read(
            write_wfdb(tmp_path, "a", np.rint(signal * 1000).astype(int), FS, names)
        )
    elif kind == "mat":
        scipy.io.savemat(tmp_path / "a.mat", {"data": signal, "labels": names, "fs": FS})
        record = ecgnn.read(tmp_path / "a.mat")
    else:
        record = as_record(pd.DataFrame(signal, columns=names), FS)
    assert_reads(record, II, ["ECG"], within=1e-3)
    assert left_out(record) == ["Light", "RSP", "Aux 4"]


@pytest.mark.parametrize("name", ["EEG EKG1-REF", "ECG Thorax", "ECG (.05 - 150 Hz)", "ECG_RA-LA"])
def test_ecg_in_a_name_outweighs_the_rest_of_it(tmp_path, name):
    names = ["EEG C3-REF", name, "ECG_Rate", "ECG R Peaks", "X", "DI", "CH2"]
    record = read_table(tmp_path, [MV[:, 0], II, *[NOISE] * 5], names)
    assert_reads(record, II, [name])


@pytest.mark.parametrize("sensor", SENSORS)
def test_without_names_the_samples_decide(tmp_path, sensor):
    record = read_table(tmp_path, [SENSORS[sensor], II])
    assert_reads(record, II, ["ch2"])
    assert left_out(record) == ["ch1"]


def test_idle_inputs_go_with_the_other_sensors(tmp_path):
    record = read_table(tmp_path, [SAMPLE % 16, 0 * II + 1, 0 * II, NOISE, II])
    assert_reads(record, II, ["ch5"])


@pytest.mark.parametrize(
    "lead",
    [
        0 * II,
        NOISE,
        II + 0.5 * NOISE,
        II + 30 * np.sin(2 * TIME),
        np.sin(2 * np.pi * 50 * TIME),
        np.where(TIME < 4, 0, II),
        np.round(II / 40, 2),
    ],
    ids=["flat", "noise", "noisy", "wandering", "mains", "late", "coarse"],
)
@pytest.mark.parametrize("good", [1, 11])
def test_a_bad_lead_is_still_a_lead(lead, good):
    frame = pd.DataFrame(np.column_stack([MV[:, 1 : good + 1], lead])).add_prefix("in")
    record = as_record(frame, FS)
    assert (len(record.leads), record.notes) == (good + 1, [])


@pytest.mark.parametrize("fault", ["breathing", "digital input"])
def test_a_set_of_twelve_keeps_a_loose_electrode(tmp_path, fault):
    assert len(read_table(tmp_path, [*MV.T[:11], SENSORS[fault]]).leads) == 12


def test_ventricular_flutter_is_no_test_signal(tmp_path):
    flutter = [np.sin(2 * np.pi * 4.5 * TIME + phase) for phase in (0, 1)]
    assert len(read_table(tmp_path, flutter).leads) == 2


def test_an_unfamiliar_lead_stays_beside_standard_ones(tmp_path):
    names = ["II", "Lewis", "V", "belt"]
    record = read_table(tmp_path, [II, MV[:, 8], NOISE, SENSORS["breathing"]], names)
    assert (record.leads, left_out(record)) == (["II", "Lewis", "V"], ["belt"])


def test_the_caller_overrules_the_choice(tmp_path):
    record = read_table(tmp_path, [II, NOISE.round(4)], ["ECG", "EMG"], leads=["emg"])
    assert_reads(record, NOISE.round(4), ["EMG"])
    assert record.notes == []


@pytest.mark.parametrize("name", ["-aVR", "−aVR", "Lead -aVR", "aVRneg", "'-aVR", "-aVR (mV)"])
def test_an_inverted_lead_is_turned_upright(tmp_path, name):
    assert_reads(read_table(tmp_path, [II, -MV[:, 3]], ["II", name]), MV[:, [1, 3]], ["II", "aVR"])


def test_cabrera_order_gives_the_same_axis_and_st_levels(tmp_path):
    order = [4, 0, 3, 1, 5, 2, *range(6, 12)]
    names = [LEADS[i].replace("aVR", "-aVR") for i in order]
    digital = (UV * np.where(np.arange(12) == 3, -1, 1))[:, order]
    record = ecgnn.read(write_wfdb(tmp_path, "a", digital, FS, names))
    assert_reads(record, MV[:, order], [LEADS[i] for i in order])
    assert_reads(ecgnn.Record(digital, FS, names, "uV"), MV[:, order], record.leads)
    cabrera, usual = ecgnn.delineate(record), ecgnn.delineate(MV, FS, leads=LEADS)
    assert cabrera.summary["qrs_axis_deg"] == pytest.approx(usual.summary["qrs_axis_deg"], abs=1)


@pytest.mark.parametrize(
    ("given", "name"),
    [
        ("I-II", "I-II"), ("I II", "I II"), ("V1-V2", "V1-V2"), ("ECG-aVR", "aVR"),
        ("ECG - II", "II"), ("V-1", "V1"), ("ML II", "MLII"), ("MDC_ECG_ELEC_POTL_AVF", "aVF"),
    ],
)  # fmt: skip
def test_a_difference_of_leads_is_no_standard_lead(given, name):
    assert_reads(ecgnn.Record(II, FS, [given]), II, [name])


@pytest.mark.parametrize("time", [[], ["time"], ["unnamed"]])
def test_columns_can_be_named(tmp_path, time):
    columns = [TIME] * len(time) + [*UV.T, NOISE]
    names = [*(name for name in time if name == "time"), *LEADS, "skip"]
    assert_reads(read_table(tmp_path, columns, columns=names, units="uV"), MV, LEADS)


def test_an_arrays_columns_can_be_named(tmp_path):
    np.save(tmp_path / "a.npy", MV[:, :2])
    assert_reads(ecgnn.read(tmp_path / "a.npy", FS, columns=["i", "ii"]), MV[:, :2], ["I", "II"])


@pytest.mark.parametrize(
    ("columns", "header", "names", "cause"),
    [
        ([II, II], None, ["I"], "has 1 names, but the file has 2"),
        ([II, II], ["I", "II"], ["V1", "V2"], "names its own channels"),
        ([TIME, II], None, ["I", "II"], "I counts up"),
    ],
)
def test_names_that_do_not_fit(tmp_path, columns, header, names, cause):
    with pytest.raises(ecgnn.InputError, match=cause):
        read_table(tmp_path, columns, header, columns=names)
