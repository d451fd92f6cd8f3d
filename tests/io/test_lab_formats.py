"""The files of labs and wearables, and what carts do less often."""

import csv
import json
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import h5py
import helpers
import numpy as np
import pandas as pd
import pydicom
import pytest
import sample_files
import scipy.io
from sample_files import (
    FS,
    II,
    LEADS,
    MV,
    TIME,
    UV,
    assert_reads,
    left_out,
    observation,
    read,
    rows,
)

import ecgnn
from ecgnn.io.readers.dispatch import recordings_in

STACK = np.stack([MV, 2 * MV, -MV]).astype("f4")
BREATH = np.rint(500 + 100 * np.sin(TIME)).astype(int)


@pytest.mark.parametrize("sensors", [["EMG", "ECGBIT"], ["RAW", "RAW"]])
def test_opensignals(tmp_path, sensors):
    record = read(tmp_path, sample_files.opensignals(sensors, [BREATH, UV[:, 1] + 2048]))
    assert_reads(record, UV[:, 1] + 2048, ["A2"])
    assert (record.calibrated, left_out(record)) == (False, ["DI", "A1"])


def test_opensignals_counter_shows_lost_samples(tmp_path):
    kept = np.r_[:1000, 1005:3000]
    record = read(tmp_path, sample_files.opensignals(["ECG"], [UV[kept, 1]], kept % 16))
    assert_reads(record, np.where(np.isin(np.arange(3000), kept), UV[:, 1], np.nan))


@pytest.mark.parametrize("times", [True, False])
@pytest.mark.parametrize("mark", ".,")
def test_labchart_with_comments(tmp_path, times, mark):
    record = read(tmp_path, sample_files.labchart(II, times).replace(".", mark))
    assert_reads(record, II, ["ECG"])
    assert left_out(record) == ["Pressure"]


def test_labchart_blocks_are_recordings(tmp_path):
    text = sample_files.labchart(II) + sample_files.labchart(-II[:1000])
    assert_reads(read(tmp_path, text, index=1), -II[:1000])
    assert recordings_in(tmp_path / "a") == ["block1", "block2"]


def test_acqknowledge_text(tmp_path):
    head = "a.acq\n2 msec/sample\n2 channels\nRSP100C\nVolts\nECG100C\nmV\n"
    head += "min\tCH1\tCH2\n\t3000\t3000\n"
    text = head + rows((TIME / 60).round(7), BREATH, II, between="\t")
    assert_reads(read(tmp_path, text), II, ["ECG100C"])


def test_bids_sidecars_are_inherited(tmp_path):
    folder = tmp_path / "sub-01" / "func"
    folder.mkdir(parents=True)
    general = {"SamplingFrequency": 50, "Columns": ["respiratory", "cardiac"]}
    (tmp_path / "task-rest_physio.json").write_text(json.dumps(general))
    (tmp_path / "task-other_physio.json").write_text(json.dumps({"Columns": ["a", "b"]}))
    own = {"SamplingFrequency": FS, "cardiac": {"Units": "uV"}}
    (folder / "sub-01_task-rest_physio.json").write_text(json.dumps(own))
    path = folder / "sub-01_task-rest_physio.tsv.gz"
    pd.DataFrame({"a": BREATH, "b": UV[:, 1]}).to_csv(path, sep="\t", header=False, index=False)
    assert_reads(ecgnn.read(path), II, ["cardiac"])


def test_biopac(tmp_path):
    channels = [("RSP", "Volts", 1, BREATH), ("ECG (.05 - 150 Hz)", "mV", 0.001, UV[:, 1])]
    content = sample_files.acq([*channels, ("CH4 Input", "mV", 0.01, UV[:, 1])], FS)
    assert_reads(read(tmp_path, content), II, ["ECG (.05 - 150 Hz)"])
    with pytest.raises(ecgnn.InputError, match="truncated"):
        read(tmp_path, content[:-2000])


@pytest.mark.parametrize("count", [1, 6, 12])
def test_alivecor(tmp_path, count):
    content = bytearray(sample_files.atc(2 * UV[:, :count], 300))
    assert_reads(read(tmp_path, content), MV[:, :count], LEADS[:count], fs=300)
    content[1000] ^= 1
    with pytest.raises(ecgnn.InputError, match="checksum"):
        read(tmp_path, content)


@pytest.mark.parametrize(("period", "fs"), [(1.953125, 512), (0.001953125, 512), (10, 100)])
def test_fhir_lead_in_parts(tmp_path, period, fs):
    parts = [(131329, values) for values in np.split(UV[:, 0], 3)]
    assert_reads(read(tmp_path, observation(parts, period)), MV[:, 0], ["I"], fs)


def test_fhir_origin_factor_and_errors(tmp_path):
    content = observation([(131330, ["E", *UV[1:, 1]]), (131392, UV[:, 5])], unit="mV")
    for component in content["component"]:
        sampled = component["valueSampledData"]
        sampled |= {"factor": 0.001, "interval": sampled.pop("period") / 1000, "intervalUnit": "s"}
        sampled["origin"]["value"] = 1
    expected = MV[:, [1, 5]] + 1
    expected[0, 0] = np.nan
    assert_reads(read(tmp_path, content), expected, ["II", "aVF"])


def test_fhir_bundle(tmp_path):
    entries = [
        observation([(131329, UV[:, 0])], id="one", effectiveDateTime="2024-01-01"),
        observation([(131330, UV[:, 1])], id="one-ii", effectiveDateTime="2024-01-01"),
        {"resourceType": "Patient"},
        observation([(131329, -UV[:, 0])], id="../two", effectiveDateTime="2024-01-02"),
    ]
    bundle = {"resourceType": "Bundle", "entry": [{"resource": entry} for entry in entries]}
    assert_reads(read(tmp_path, bundle, index=0), MV[:, :2], ["I", "II"])
    assert_reads(read(tmp_path, bundle, index=1), -MV[:, 0], ["I"])
    assert recordings_in(tmp_path / "a") == ["one", "two"]


@pytest.mark.parametrize("clock", ["column", "dates", "attrs"])
def test_parquet(tmp_path, clock):
    frame = pd.DataFrame({"I (µV)": UV[:, 0], "ii_mV": II, "note": "ok"})
    if clock == "column":
        frame["time_s"] = TIME
    elif clock == "dates":
        frame.index = pd.date_range("2024-01-01", periods=len(II), freq="2ms", tz="UTC")
    else:
        frame.attrs["fs"] = FS
    frame.to_parquet(tmp_path / "a")
    assert_reads(ecgnn.read(tmp_path / "a"), MV[:, :2], ["I", "II"])


def test_hdf5_with_attributes(tmp_path):
    with h5py.File(tmp_path / "a", "w") as file:
        file.create_dataset("exam/ecg", data=UV.T).attrs.update(fs=FS, units="uV", leads=LEADS)
        file.create_dataset("exam/audio", data=np.ones(80_000)).attrs.update(fs=8000, units="V")
    assert_reads(ecgnn.read(tmp_path / "a"), MV, LEADS)
    assert recordings_in(tmp_path / "a") is None


def test_hdf5_never_reads_other_files(tmp_path):
    with h5py.File(tmp_path / "other", "w") as file:
        file["ecg"] = MV
    with h5py.File(tmp_path / "linked", "w") as file:
        file["ecg"] = h5py.ExternalLink(tmp_path / "other", "ecg")
    with h5py.File(tmp_path / "stored", "w") as file:
        file.create_dataset("ecg", (1000,), "i2", external=[(tmp_path / "other", 0, 2000)])
    for name, cause in ("linked", "no array"), ("stored", "other files"):
        with pytest.raises(ecgnn.InputError, match=cause):
            ecgnn.read(tmp_path / name, FS)


@pytest.mark.parametrize("kind", ["h5", "leads first", "groups", "npy", "npz", "mat", "mat73"])
def test_a_file_of_several_recordings(tmp_path, kind):
    path, names = tmp_path / f"a.{kind[:3]}", ["0", "1", "2"]
    if kind == "npy":
        np.save(path, STACK)
    elif kind == "npz":
        np.savez(path, x=STACK, y=[0, 1, 0])
    elif kind == "mat":
        scipy.io.savemat(path, {"ecg": STACK.transpose(1, 2, 0)})
    elif kind == "mat73":
        sample_files.write_matlab73(path, {"ecg": STACK})
    else:
        names = ["7", "8", "9"]
        with h5py.File(path, "w") as file:
            if kind == "groups":
                for name, signal in zip(names, STACK, strict=True):
                    file[f"{name}/ecg"], file[f"{name}/fs"] = signal, FS + (name != "8")
            else:
                file["tracings"] = STACK if kind == "h5" else STACK.transpose(0, 2, 1)
                file["exam_id"] = [7, 8, 9]
    assert recordings_in(path) == names
    record = ecgnn.read(path, None if kind == "groups" else FS, index=1)
    assert_reads(record, STACK[1])
    assert record.name == f"a-{names[1]}"
    for index, cause in (None, "holds 3 recordings"), (3, "from 0 to 2"):
        with pytest.raises(ecgnn.InputError, match=cause):
            ecgnn.read(path, FS, index=index)


def test_one_recording_of_a_huge_cohort_is_read_alone(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:  # 14 GB, if it were all written
        file.create_dataset("tracings", (100_000, 3000, 12), "f4", chunks=(1, 3000, 12))[-1] = MV
    assert_reads(ecgnn.read(tmp_path / "a.h5", FS, index=99_999), MV)


STRUCTS = {
    "names": {"rec": {"data": UV[:, :2], "channel_names": ["I", "II"], "unit": "uV", "Fs": FS}},
    "header": {"x": MV[:, :2].T, "hdr": {"label": ["I", "II"], "frequency": [[FS, FS]]}},
    "fields": {"ecg": {"I": MV[:, 0], "II": II, "fs": FS}},
    "elements": {"fs": FS, "ch": [{"name": "I", "data": MV[:, 0]}, {"name": "II", "data": II}]},
    "labels": {"E": {"data": MV[:, :2], "srate": FS, "locs": [{"labels": "I"}, {"labels": "II"}]}},
    "biopac": {"data": MV[:, :2], "labels": ["I", "II"], "isi": 2, "isi_units": "ms"},
}


@pytest.mark.parametrize("layout", STRUCTS)
@pytest.mark.parametrize("version", ["7", "7.3"])
def test_lead_names_in_matlab_structs(tmp_path, layout, version):
    variables = STRUCTS[layout]
    if version == "7":
        scipy.io.savemat(tmp_path / "a.mat", variables)
    else:
        if layout == "header":
            variables = variables | {"hdr": {"label": ["I", "II"], "frequency": np.full(2, FS)}}
        sample_files.write_matlab73(tmp_path / "a.mat", variables)
    assert_reads(ecgnn.read(tmp_path / "a.mat"), MV[:, :2], ["I", "II"])


def test_a_matlab_element_of_no_type_does_not_end_the_process(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"ecg": II})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[-8 * len(II) - 8] = 0
    with pytest.raises(ecgnn.InputError, match="corrupt"):
        read(tmp_path, content, fs=FS)


def test_a_rate_as_loadmat_returns_it(tmp_path):
    assert ecgnn.Record(II, np.array([[360]])).fs == 360
    assert read(tmp_path, rows(TIME, II), fs=np.array([[FS]])).fs == FS


@pytest.mark.parametrize(
    ("module", "content"),
    [
        ("h5py", b"\x89HDF\r\n\x1a\n"), ("pyarrow.parquet", b"PAR1"),
        ("bioread", b"\0\0*" + bytes(2000)),
    ],
    ids=["h5py", "pyarrow", "bioread"],
)  # fmt: skip
def test_a_missing_package_names_the_extra(tmp_path, monkeypatch, module, content):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ecgnn.InputError, match='formats extra: pip install "bioread') as refusal:
        read(tmp_path, content)
    assert f'"{module.partition(".")[0]}>=' in str(refusal.value)
    assert "ecgnn[" not in str(refusal.value)  # which is not on PyPI


EVERY_LEAD = list(range(12))


@pytest.mark.parametrize(
    "groups",
    [
        [([*range(6)], 0, 3000, 1), ([*range(6, 12)], 0, 3000, 1)],
        [(EVERY_LEAD, 0, 1000, 1), (EVERY_LEAD, 1000, 2000, 1), (EVERY_LEAD, 2000, 3000, 1)],
    ],
    ids=["by lead", "by time"],
)
def test_dicom_groups_are_joined(tmp_path, groups):
    assert_reads(ecgnn.read(sample_files.write_dicom(tmp_path / "a", groups)), MV, LEADS)


def test_dicom_in_the_printed_layout_of_five_groups(tmp_path):
    groups = [([3 * n, 3 * n + 1, 3 * n + 2], 750 * n, 750 * n + 750, 1) for n in range(4)]
    record = ecgnn.read(sample_files.write_dicom(tmp_path / "a", [*groups, ([1], 0, 3000, 1)]))
    expected = np.where(np.arange(3000)[:, None] // 750 == np.arange(12) // 3, MV, np.nan)
    expected[:, 1] = II
    assert_reads(record, expected, LEADS)


def test_dicom_groups_for_the_same_time_are_noted(tmp_path):
    path = sample_files.write_dicom(tmp_path / "a", [([1], 0, 1500, 1), ([1], 1500, 3000, 1)])
    assert ecgnn.read(path).notes == []
    dataset = pydicom.dcmread(path)
    del dataset.WaveformSequence[-1].MultiplexGroupTimeOffset
    dataset.save_as(path)
    assert_reads(ecgnn.read(path), II[:1500])
    assert ecgnn.read(path).notes[0].startswith("part_left_out")


def test_dicom_groups_at_two_rates(tmp_path):
    path = sample_files.write_dicom(tmp_path / "a", [([0], 0, 3000, 1), ([1], 0, 3000, 2)])
    assert_reads(ecgnn.read(path), MV[:, :2], ["I", "II"], within=0.02)


def test_ishne_cut_between_frames_and_lead_faults(tmp_path):
    digital = UV[:, :2].copy()
    digital[100:200, 0] = -32768
    content = helpers.ishne(digital, FS)
    assert read(tmp_path, content).notes == []
    record = read(tmp_path, content[:-4000])
    assert_reads(record, np.where(digital == -32768, np.nan, MV[:, :2])[:2000])
    assert record.notes[0].startswith("file_truncated: The header claims 3000 samples")


@pytest.mark.parametrize("last", [2999, 3000])
def test_scp_whose_leads_start_at_zero(tmp_path, last):
    assert_reads(read(tmp_path, helpers.scp(UV[:, :2], FS, [(0, last)] * 2)), MV[:, :2])


def test_scp_leads_recorded_in_turn(tmp_path):
    record = read(tmp_path, helpers.scp(UV[:1000, :2], FS, [(1, 1000), (1001, 2000)]))
    assert_reads(
        record, np.where(np.eye(2).repeat(1000, 0), np.tile(MV[:1000, :2], (2, 1)), np.nan)
    )


def test_threads_do_not_trade_their_checks(tmp_path):
    content = helpers.ishne(UV[:, :2], FS)
    (tmp_path / "0").write_bytes(content)
    (tmp_path / "1").write_bytes(content[:-2])

    def passes(turn):
        if turn % 3 == 2:  # any other package may be doing this meanwhile
            for _ in range(300):
                with warnings.catch_warnings(record=True):
                    warnings.simplefilter("ignore")
            return False
        try:
            return bool(ecgnn.read(tmp_path / str(turn % 3)))
        except ecgnn.InputError:
            return False

    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with warnings.catch_warnings(), ThreadPoolExecutor(6) as pool:
            outcomes = list(pool.map(passes, range(240)))
    finally:
        sys.setswitchinterval(interval)
    assert outcomes == [True, False, False] * 80


@pytest.mark.parametrize("form", ["no samples", "blank", "blank and discontinuous"])
def test_edf_with_an_empty_annotation_channel(tmp_path, form):
    size = 0 if form == "no samples" else 10
    fields = [
        (16, "ECG", "EDF Annotations"), (80, "", ""), (8, "uV", ""), (8, -9999, ""), (8, 9999, ""),
        (8, -9999, ""), (8, 9999, ""), (80, "", ""), (8, FS, size), (32, "", ""),
    ]  # fmt: skip
    kind = "EDF+D" if "discontinuous" in form else "EDF+C"
    head = f"{'0':<184}{768:<8}{kind:<44}{6:<8}{1:<8}{2:<4}"
    head += "".join(f"{cell:<{width}}" for width, *cells in fields for cell in cells)
    data = np.pad(UV[:, 1].reshape(6, FS), ((0, 0), (0, size)))
    record = read(tmp_path, head.encode() + data.tobytes())
    assert_reads(record, II, ["ECG"])
    assert [note.split(":")[0] for note in record.notes] == ["pauses_unknown"] * (kind == "EDF+D")


def test_the_awkward_files(data):
    folder = data / "awkward"
    if not folder.is_dir():
        pytest.skip("needs $ECGNN_DATA/awkward")
    clean = ecgnn.read(folder / "clean.csv")
    in_words = {
        "(second column)": ["ch2"], "(the EKG1 channel)": ["EEG EKG1-REF"],
        "(all twelve)": ["aVL", "I", "aVR", "II", "aVF", "III", *LEADS[6:]],
        "(twelve)": [f"ch{n}" for n in range(1, 13)], "(the ECG channel)": ["ECG (.05 - 150 Hz)"],
        "(eight, completed to twelve)": LEADS,
    }  # fmt: skip
    with (folder / "expected.csv").open(encoding="utf-8") as file:
        expected = list(csv.DictReader(file))
    for row in expected:
        words = row["options"].replace(",", "").split()
        flags = dict(zip(words, words[1:], strict=False))
        record = ecgnn.read(
            folder / row["file"], flags.get("--fs"), flags.get("--units"),
            columns=LEADS if "names" in words else None, index=0,
        )  # fmt: skip
        assert record.leads == in_words.get(row["leads"], row["leads"].split()), row["file"]
        assert record.fs == float(row["fs"]), row["file"]
        assert record.calibrated == (
            row["file"] not in ("gain-zero.hea", "opensignals.txt", "wrapping-counter.csv")
        )
        if record.fs == clean.fs and record.calibrated:
            source = [clean.leads.index(lead if lead in LEADS else "II") for lead in record.leads]
            assert np.nanmax(np.abs(record.signal - clean.signal[:, source])) < 0.003, row["file"]
    assert len(recordings_in(folder / "cohort.h5")) == 3
