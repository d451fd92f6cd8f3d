"""Further carts and labs, time stamps by the packet, and recordings that other packages read."""

import csv
import json
import shlex
from functools import partial
from types import SimpleNamespace

import helpers
import numpy as np
import pytest
import sample_files
import scipy.io
import wfdb
from helpers import codes
from sample_files import FS, II, LEADS, MV, TIME, UV, assert_reads, left_out, rows

import ecgnn

PULSE = np.sin(2 * np.pi * 1.2 * TIME) + 0.3 * np.sin(2 * np.pi * 2.4 * TIME)


@pytest.fixture
def read(tmp_path):
    return partial(sample_files.read, tmp_path)


def test_cardiosoft_schiller_and_mfer(read):
    assert_reads(read(sample_files.cardiosoft(UV // 5, LEADS)), UV // 5 * 0.005, LEADS)
    assert_reads(read(sample_files.schiller(UV, LEADS)), MV, LEADS)
    assert_reads(read(sample_files.mfer(UV[:, :2])), MV[:, :2], ["I", "II"])


@pytest.mark.parametrize(
    ("code", "unit"),
    [(49162, 1), (49170, 1), (49171, 0), (49208, 0), (143, 0), (0, 3), (60000, 1), (60000, 0)],
)
def test_mfers_other_waveforms_are_left_out_by_code_unit_or_samples(read, code, unit):
    digital = np.column_stack([UV[:, 1], 1000 * PULSE, UV[:, 6]]).astype("<i2")
    record = read(sample_files.mfer(digital, [(2, 0), (code, unit), (49152, 0)]))
    assert_reads(record, MV[:, [1, 6]])
    assert record.calibrated and len(left_out(record)) == 1


def test_labsystem_pro_has_ranges_and_leaves_out_the_catheters(read):
    record = read(sample_files.labsystem({"II": II, "HIS d": MV[:, 7], "V1": MV[:, 6]}))
    assert_reads(record, MV[:, [1, 6]], ["II", "V1"], within=1e-4)
    assert left_out(record) == ["HIS d"]


def test_dicom_with_no_preamble(tmp_path):
    path = sample_files.write_dicom(tmp_path / "IM0001", [([0, 1], 0, 3000, 1)])
    expected = ecgnn.read(path).signal
    assert sample_files.without_preamble(path).read_bytes()[:2] == b"\x08\0"
    assert_reads(ecgnn.read(path), expected, ["I", "II"])
    assert len(ecgnn.delineate_many(tmp_path)) == 1


def test_labcharts_matlab_export_has_channels_and_blocks(tmp_path):
    blocks = [MV[:, [1, 10]], -MV[:1000, [1, 10]]]
    scipy.io.savemat(tmp_path / "one.mat", sample_files.labchart_matlab(blocks[:1]))
    scipy.io.savemat(tmp_path / "two.mat", sample_files.labchart_matlab(blocks))
    assert_reads(ecgnn.read(tmp_path / "one.mat"), blocks[0], ["II", "V5"])
    assert ecgnn.io.recordings_in(tmp_path / "two.mat") == ["block1", "block2"]
    assert_reads(ecgnn.read(tmp_path / "two.mat", index=1), blocks[1], ["II", "V5"])


def test_ts_is_a_time_only_if_it_counts_up(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"data": II, "ts": TIME})
    scipy.io.savemat(tmp_path / "b.mat", {"ts": II, "fs": FS})
    assert_reads(ecgnn.read(tmp_path / "a.mat"), II)
    assert_reads(ecgnn.read(tmp_path / "b.mat"), II)


def test_a_null_segment_is_a_gap(tmp_path):
    helpers.write_wfdb(tmp_path, "part", UV[:, :2], FS, ["I", "II"])
    (tmp_path / "null.hea").write_text(f"null 2 {FS} 700\nnull.dat 0\nnull.dat 0\n")
    (tmp_path / "a.hea").write_text(f"a/3 2 {FS} 6700\npart 3000\nnull 700\npart 3000\n")
    expected = np.vstack([MV[:, :2], np.full((700, 2), np.nan), MV[:, :2]])
    assert_reads(ecgnn.read(tmp_path / "a.hea"), expected, ["I", "II"])


def test_a_bids_cardiac_column_is_a_pulse(tmp_path, read):
    def bids(**columns):
        sidecar = {"SamplingFrequency": FS, "Columns": [*columns], "cardiac": {"Units": "mV"}}
        (tmp_path / "a_physio.json").write_text(json.dumps(sidecar))
        return read(rows(*columns.values(), between="\t"), "a_physio.tsv")

    assert_reads(bids(cardiac=PULSE, ecg=II), II, ["ecg"])
    with pytest.raises(ecgnn.InputError, match="No channel looks like an ECG: cardiac"):
        bids(cardiac=PULSE)
    assert bids(cardiac=II).notes[0].startswith("pulse_column")


APPLE = "Name,Secret\nSample Rate,500 hertz\n\nLead,Lead I\nUnit,µV\n\n"


@pytest.mark.parametrize("head", ["II\n", "ecg (uV)\n", APPLE])
def test_a_word_in_place_of_the_first_sample_is_reported(read, head):
    with pytest.raises(ecgnn.InputError, match="holds 'error'"):
        read(f"{head}error\n{rows(UV[1:, 1])}", fs=FS)
    assert read(f"{head}Amplitude\n{rows(UV[:, 1])}", fs=FS).n_samples == len(UV)


def test_an_extra_column_in_an_apple_export_is_not_the_lead(read):
    samples = UV[:, 0] + 0.5
    assert_reads(read(APPLE + rows(samples, PULSE.round(3))), samples / 1000, ["I"])
    assert_reads(read(APPLE + rows(TIME, samples)), samples / 1000, ["I"])


def test_leads_named_by_their_electrodes(read):
    names = [f"Chest3_ECG_{pair}_24BIT_CAL" for pair in ("LA-RA", "LL-LA", "LL-RA", "Vx-RL")]
    text = ",".join(names) + "\nmV,mV,mV,mV\n" + rows(*MV[:, [0, 2, 1, 7]].T)
    assert_reads(read(text, fs=FS), MV[:, [0, 2, 1, 7]], ["I", "III", "II", "V"])
    assert ecgnn.Record(MV[:, :2], FS, ["LL - RA", "RA-LA"]).leads == ["II", "RA-LA"]


def arrivals(packet, within=1e-5):
    """Each packet arrives up to 30 ms late, with its rows `within` s of each other."""
    row = np.arange(len(II))
    late = np.random.default_rng(0).uniform(0, 0.03, len(II))[row // packet]
    return (1.6e9 + row // packet * packet / FS + late + row % packet * within).round(5)


@pytest.mark.parametrize("within", [0, 1e-5, 2e-4])
def test_in_bursts_the_stated_rate_and_the_counter_win(read, within):
    kept = np.r_[:1003, 1010 : len(II)]
    record = read(sample_files.openbci(UV[:, 1], arrivals(60, within), kept), units="uV")
    expected = np.full(len(II), np.nan)
    expected[kept] = 20 + II[kept]
    assert_reads(record, expected, ["EXG Channel 0"], within=1e-5)


def test_a_stamp_for_each_packet_gives_the_rate_and_the_lost_packets(read):
    stamps = np.where(np.arange(len(II)) % 100, "", (1.7e9 + TIME).astype(str))
    kept = np.r_[:1000, 1300 : len(II)]
    text = "timestamp,ecg\n" + rows(stamps[kept], II[kept])
    expected = np.where(np.isin(np.arange(len(II)), kept), II, np.nan)
    assert_reads(read(text), expected)
    assert_reads(read(text, fs=FS), expected)
    assert_reads(read("II (uV),timestamp\n" + rows(UV[kept, 1], stamps[kept])), expected, ["II"])
    assert read(text, fs=250).notes[0].startswith("rate_differs: The samples arrived at about 500")


def test_a_long_gap_is_no_flat_lead():
    lead = ecgnn.simulate(20, 200, leads=["II"]).record.signal[:, 0]
    signal = np.concatenate([lead, np.full(30_000, np.nan), lead])
    assert codes(ecgnn.delineate(signal, 200)) == {"gaps"}
    assert "flat_lead" in codes(ecgnn.delineate(np.c_[signal, signal * np.nan], 200))


def test_units_overrule_a_files_own(tmp_path, cli):
    wrong = helpers.write_edf(tmp_path / "wrong.edf", [("ECG", "V", FS, UV[:, 1])])
    helpers.write_edf(tmp_path / "right.edf", [("ECG", "mV", FS, II)])
    assert "check_units" in codes(ecgnn.delineate(wrong))
    record = ecgnn.read(wrong, units="uV")
    assert_reads(record, II, within=1e-4)
    assert codes(ecgnn.delineate(record)) == {"units_overruled"}
    # Among several files, only one whose own units cannot be right is overruled.
    both = json.loads(cli("delineate", tmp_path, "--units", "uV", "--json")[1])
    assert [[text[:15] for text in row["warnings"]] for row in both] == [[], ["units_overruled"]]


def test_an_mne_raw():
    mne = pytest.importorskip("mne")
    volts = np.column_stack([PULSE, II, PULSE]).T / 1000
    for names, types in (
        (["Cz", "E65", "STI"], "eeg ecg stim"),
        (["Cz", "EKG", "Pz"], "eeg eeg eeg"),
    ):
        raw = mne.io.RawArray(volts, mne.create_info(names, FS, types.split()), verbose=False)
        (result,) = ecgnn.delineate_many(raw)
        assert_reads(result._record, II, names[1:2])
    assert ecgnn.delineate(raw, leads=["Pz"]).leads == ["Pz"]


def test_what_wfdb_6_reads(tmp_path):
    name = str(helpers.write_wfdb(tmp_path, "a", UV[:, :2], FS, ["I", "II"]).with_suffix(""))
    if hasattr(wfdb, "read_record"):
        source = wfdb.read_record(name, layout="uniform")
    else:
        source = SimpleNamespace(to_legacy_record=lambda: wfdb.rdrecord(name))
    assert_reads(ecgnn.delineate(source)._record, MV[:, :2], ["I", "II"])


def test_the_further_awkward_files_read_as_expected(data):
    if not (table := data / "awkward/more/expected.csv").exists():
        pytest.skip("needs the files of $ECGNN_DATA/awkward/more")
    for row in csv.DictReader(table.read_text(encoding="utf-8").splitlines()):
        words, name = shlex.split(row["options"]), row["file"]
        options = {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}
        record = ecgnn.read(table.with_name(name), **options)
        assert record.fs == float(row["fs"] or 500), name
        assert " ".join(record.leads) == row["leads"].replace("one (second column)", "ch2"), name
        assert not row["samples"] or record.n_samples == int(row["samples"].split()[-1]), name
        # The thinned prints have their cart's rate, from more beats than CardioSoft prints.
        rate = pytest.approx(float(row["heart_rate_bpm"]), abs=0.5 if row["fs"] else 4)
        assert ecgnn.delineate(record, waves=False).summary["heart_rate_bpm"] == rate, name
