"""Any table reads back as it was written, and damage to any format is an InputError at worst."""

import csv
import gzip
import io
import json
import random
import zipfile

import h5py
import helpers
import numpy as np
import openpyxl
import pandas as pd
import printed
import pytest
import sample_files
import scipy.io
from sample_files import FS, LEADS, MV, TIME, UV

import ecgnn

SCALES = {"mV": 1, "µV": 1000, "uV": 1000, "V": 0.001}
CLOCKS = {
    "time": lambda t: f"{t:.6f}",
    "Time (ms)": lambda t: f"{1000 * t:.3f}",
    "timestamp": lambda t: f"{1.7e9 + t:.6f}",
    "Date": lambda t: f"2024-02-01T23:59:{t + 10:09.6f}",
    "Elapsed time": lambda t: f"0:{t:09.6f}",
}


def random_table(seed):
    """A table's bytes, the options that it needs, and the rate, leads and signal that it holds."""
    pick = random.Random(seed).choice
    fs, start = pick([128, 250, 360, 500, 1000]), pick(range(2000))
    columns = sorted({pick(range(12)) for _ in range(pick([1, 2, 3, 20]))})
    signal = MV[start : start + pick([150, 450]), columns].copy()
    gap = pick([None, None, slice(40, 48), slice(0, 5), slice(100, 102)])
    if gap:
        signal[gap] = np.nan
    delimiter = pick(",;\t| ")
    mark = "." if delimiter == "," else pick(".,")
    clock, unit = pick([None, None, *CLOCKS]), pick(list(SCALES))
    header = pick(["names", "units in names", "units row", "units in a title", "none"])
    if delimiter == " " and clock == "Elapsed time":
        clock = "time"
    missing = pick(["NaN", "n/a"] + [""] * 3 * (delimiter != " "))
    form = pick(["{:.6f}", "{:.6e}", "{:+.7g}"])

    def cell(value):
        return missing if np.isnan(value) else form.format(value * SCALES[unit]).replace(".", mark)

    body = [[cell(value) for value in row] for row in signal]
    names = [pick([str, str.lower, "ECG_{}".format])(LEADS[column]) for column in columns]
    units = [unit] * len(names)
    if header == "units in names":
        names = [pick(["{} ({})", "{} [{}]"]).format(name, unit) for name in names]
    if clock:
        body = [[CLOCKS[clock](i / fs).replace(".", mark), *row] for i, row in enumerate(body)]
        names, units = [clock, *names], ["ms" if "ms" in clock else "s", *units]
    above = pick([[], [["Exported by a recorder"]], [["# Ward 7"], []]])
    # Without a header, milliseconds at 1000 Hz are an index.
    options = {"fs": fs} if not clock or (header, fs) == ("none", 1000) else {}
    if not clock and pick([True, False]):
        above, options = [*above, [f"# Sampling rate: {fs} Hz"]], {}
    if header == "units in a title":
        above = [*above, [f"# Unit: {unit.replace('V', 'Volt') if unit == 'V' else unit}"]]
    elif header in ("names", "none"):
        options["units"] = unit
    if header == "none":
        options["columns"] = [LEADS[column] for column in columns]
    above += [names] * (header != "none") + [units] * (header == "units row")

    text, ending = io.StringIO(), pick(["\n", "\r\n", "\r"])
    if delimiter == " ":
        text.writelines(pick([" ", "   "]).join(row) + ending for row in above + body)
    else:
        quoting = pick([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
        csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(
            above + body
        )
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    packed = gzip.compress(content) if pick(range(8)) == 0 else content
    return packed, options, fs, [LEADS[column] for column in columns], signal


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_any_table_reads_back_the_same(tmp_path, first):
    for seed in range(first, first + 50):
        content, options, fs, leads, signal = random_table(seed)
        (tmp_path / f"seed{seed}").write_bytes(content)
        record = ecgnn.read(tmp_path / f"seed{seed}", **options)
        assert (record.fs, record.leads, record.notes) == (fs, leads, []), seed
        np.testing.assert_allclose(record.signal, signal, atol=1e-6, err_msg=f"seed {seed}")


def write_samples(folder):
    """A small file of each format. A WFDB record's header is damaged under one name, and its
    signal file under another."""
    digital, time = UV[:1000, :2], TIME[:1000]
    table = "time,I,II\n" + sample_files.rows(time[:200], *MV[:200, :2].T)
    contents = {
        "a.csv": table, "a.gz": gzip.compress(table.encode()),
        "opensignals.txt": sample_files.opensignals(["ECG"], [digital[:200, 0]]),
        "labchart.txt": sample_files.labchart(MV[:750, 1]),
        "a.json": json.dumps(sample_files.observation([(131329, digital[:50, 0])])),
        "aecg.xml": helpers.aecg(digital[:50], FS, ["I", "II"]),
        "muse.xml": helpers.muse(digital[:50], FS, ["I", "II"]),
        "a.ecg": helpers.ishne(digital, FS), "a.scp": helpers.scp(digital, FS),
        "a.atc": sample_files.atc(digital, FS),
        "a.acq": sample_files.acq([("ECG", "mV", 0.001, digital[:, 0])], FS),
        "cardiosoft.xml": sample_files.cardiosoft(digital[:50], ["I", "II"]),
        "schiller.xml": sample_files.schiller(digital[:50], ["I", "II"]),
        "a.mwf": sample_files.mfer(digital),
        "labsystem.txt": sample_files.labsystem({"II": MV[:200, 1]}),
        "openbci.txt": sample_files.openbci(digital[:300, 1], np.arange(300) // 25 / 20),
        "a.pdf": printed.pdf(printed.rows(["I", "II"], slice(600)) + printed.pulse(100)),
    }  # fmt: skip
    for name, content in contents.items():
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with zipfile.ZipFile(folder / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", table)
    variables = {"ecg": digital, "fs": FS, "leads": ["I", "II"]}
    np.save(folder / "a.npy", digital)
    np.savez(folder / "a.npz", **variables)
    scipy.io.savemat(folder / "a.mat", variables, do_compression=True)
    sample_files.write_matlab73(folder / "v73.mat", variables)
    with h5py.File(folder / "a.h5", "w") as file:
        file["ecg"] = digital
    pd.DataFrame({"time": time, "II": digital[:, 1]}).to_parquet(folder / "a.parquet")
    book = openpyxl.Workbook()
    for row in digital[:100].tolist():
        book.active.append(row)
    book.save(folder / "a.xlsx")
    helpers.write_edf(folder / "a.edf", [("ECG", "uV", FS, digital[:, 0])])
    sample_files.write_dicom(folder / "a.dcm", [([0, 1], 0, 3000, 1)])
    sample_files.without_preamble(sample_files.write_dicom(folder / "bare", [([0], 0, 3000, 1)]))
    scipy.io.savemat(folder / "labchart.mat", sample_files.labchart_matlab([MV[:200, :2]]))
    for name, format in ("w", "212"), ("flac", "516"):
        helpers.write_wfdb(folder, name, digital, FS, ["I", "II"], fmt=format)
    return folder


FORMATS = (
    "a.csv a.gz a.zip opensignals.txt labchart.txt a.json aecg.xml muse.xml a.ecg a.scp a.atc "
    "a.acq a.npy a.npz a.mat v73.mat a.h5 a.parquet a.xlsx a.edf a.dcm w.hea w.dat flac.dat "
    "cardiosoft.xml schiller.xml a.mwf labsystem.txt openbci.txt a.pdf bare labchart.mat"
)


def damaged(content, seed):
    chance, content = random.Random(seed), bytearray(content)
    for _ in range(chance.choice([1, 1, 4])):
        # Most of what a parser trusts is near the start.
        at = chance.randrange(min(len(content), chance.choice([64, 700, len(content)])))
        size = chance.choice([1, 1, 2, 4, 30])
        content[at : at + size] = chance.choice(
            [chance.randbytes(size), bytes(size), b"\xff" * size, b"9" * size, b" ", b"-1e99\n"]
        )
    return content[: chance.randrange(len(content))] if seed % 5 == 0 else content


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    return write_samples(tmp_path_factory.mktemp("samples"))


@pytest.mark.parametrize("name", FORMATS.split())
def test_damaged_bytes_give_a_record_or_an_input_error(samples, name):
    path, content = samples / name, (samples / name).read_bytes()
    assert ecgnn.read(path, FS).n_samples >= 50
    try:
        for seed in range(20):
            path.write_bytes(damaged(content, seed))
            try:
                record = ecgnn.read(path, FS)
            except ecgnn.InputError as error:
                assert "\n" not in str(error)
            else:
                assert record.signal.shape == (record.n_samples, len(record.leads))
                assert not np.isinf(record.signal).any()
    finally:
        path.write_bytes(content)
