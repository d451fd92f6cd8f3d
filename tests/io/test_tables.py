"""Tables as people save them give the clean file's record."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import ecgnn

FS = 360
LEADS = ["I", "II", "V1"]
VALUES = ecgnn.simulate(3, FS, leads=LEADS).record.signal.astype(float).round(3)
TIME = np.arange(len(VALUES)) / FS


def table(header="I,II,V1", first=None, scale=1, form="{:.3f}", values=VALUES):
    rows = [",".join(form.format(x * scale) for x in row) for row in values]
    rows = rows if first is None else [f"{t},{row}" for t, row in zip(first, rows, strict=True)]
    return "\n".join([header, *rows] if header else rows) + "\n"


CLEAN = table("time,I,II,V1", TIME.round(6))
MICRO = table("Time (s),I (µV),II (µV),V1 (µV)", TIME.round(6), 1000, "{:.0f}")
STAMPS = pd.Timestamp("2024-02-01 23:59:59") + pd.to_timedelta(TIME.round(6), "s")
WITH_RATE = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": MICRO.encode("utf-16"),
    "utf-16 without a mark": MICRO.encode("utf-16-le"),
    "windows code page": MICRO.encode("cp1252"),
    "dos code page": MICRO.encode("cp850"),
    "mac code page": MICRO.encode("mac_roman"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": MICRO.replace(",", "   ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "sep line": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "quoted commas": (
        '"'
        + CLEAN.replace(",", '"|"').replace("\n", '"\n"').replace(".", ",").replace("|", ",")[:-1]
    ).encode(),
    "thousands": table("time;I [uV];II [uV];V1 [uV]", TIME.round(6), 1000, "{:_.0f}")
    .replace(",", ";")
    .replace("_", ",")
    .encode(),
    "minus sign": CLEAN.replace("-", "−").encode(),
    "titles": ('Ward 7 "export\nRecorded,2024,,\n\n' + CLEAN).encode(),
    "empty rows": (
        CLEAN.replace("\n", "\n,,,\n", 3).replace("\n1.0,", "\n\n1.0,") + ",,,\n" * 30
    ).encode(),
    "trailing commas": CLEAN.replace("\n", ",\n").encode(),
    "footer": (CLEAN + "End of export\n").encode(),
    "case": CLEAN.replace("time,I,II,V1", "TIME,lead i,ECG ii,v1").encode(),
    "units row": MICRO.replace(
        "Time (s),I (µV),II (µV),V1 (µV)", "'Elapsed time','I','II','V1'\n'seconds','uV','uV','uV'"
    ).encode(),
    "suffixes": table("t_ms,I_V,II_V,V1_V", (TIME * 1000).round(), 1e-3, "{:.3e}").encode(),
    "epoch ns": table("timestamp,I,II,V1", (1.7e18 + TIME * 1e9).astype(np.int64)).encode(),
    "dates over midnight": table("date,I,II,V1", STAMPS).encode(),
    "clock": table("time,I,II,V1", [f"0:{t:06.3f}" for t in TIME]).encode(),
    "no units": CLEAN.replace("V1\n", "V1\ns,-,-,-\n").encode(),
    "four header rows": (
        "Shimmer,Shimmer,Shimmer,Shimmer\n"
        + CLEAN.replace("V1\n", "V1\nCAL,CAL,CAL,CAL\ns,mV,mV,mV\n")
    ).encode(),
    "physionet dated": table(
        "'Time and date','I','II','V1'\n'hh:mm:ss.mmm dd/mm/yyyy','mV','mV','mV'",
        STAMPS.strftime("'[%H:%M:%S.%f %d/%m/%Y]'"),
    ).encode(),
    "physionet interval": table(
        "'sample interval','I','II','V1'\n'0.00277778 sec','mV','mV','mV'", range(len(VALUES))
    ).encode(),
    "twelve-hour clock": table("time,I,II,V1", STAMPS.strftime("%m/%d/%Y %I:%M:%S.%f %p")).encode(),
    "rate in a title": ("# Filter: 150 Hz\n# Sampling rate: 360 Hz\n" + table()).encode(),
    "index and time": pd.DataFrame(VALUES, columns=LEADS)
    .assign(time=TIME, note="ok")
    .to_csv()
    .encode(),
    "leads in rows": pd.DataFrame(VALUES, pd.Index(TIME, name="time"), LEADS).T.to_csv().encode(),
}
WITHOUT_RATE = {
    "header": table(),
    "no header": table(""),
    "index": table("sample,I,II,V1", range(len(VALUES))),
    "index without a header": table("", range(1, len(VALUES) + 1)),
    "pandas defaults": pd.DataFrame(VALUES).to_csv(),
    "pandas without an index": pd.DataFrame(VALUES).to_csv(index=False),
    "units that are none": table("I,II,V1\nno_units,no_units,no_units"),
    "dashes for units": table("I,II,V1\n-,-,-"),
    "double spaced": table().replace("\n", "\n,,\n"),
    "r": table("I,II,V1", [f'"{i + 1}"' for i in range(len(VALUES))]),
    "spaces and decimal commas": table("").replace(",", " ").replace(".", ","),
}


def read(tmp_path, content, **options):
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return ecgnn.read(tmp_path / "a.csv", **options)


@pytest.mark.parametrize("form", WITH_RATE)
def test_forms_with_a_rate(tmp_path, form):
    record = read(tmp_path, WITH_RATE[form])
    assert (record.fs, record.leads) == (FS, LEADS)
    np.testing.assert_allclose(record.signal, VALUES, atol=1e-6)


@pytest.mark.parametrize("form", WITHOUT_RATE)
def test_forms_without_a_rate(tmp_path, form):
    with pytest.raises(ecgnn.InputError, match="--fs"):
        read(tmp_path, WITHOUT_RATE[form])
    np.testing.assert_allclose(read(tmp_path, WITHOUT_RATE[form], fs=FS).signal, VALUES, atol=1e-6)


def test_unnamed_time_column(tmp_path):
    record = read(tmp_path, table("", TIME.round(3)))
    assert (record.fs, len(record.leads)) == (FS, 3)


@pytest.mark.parametrize("header", ["", "ECG", "Recording of a Tuesday"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column(tmp_path, header, mark):
    record = read(tmp_path, table(header, values=VALUES[:, 1:2]).replace(".", mark), fs=FS)
    np.testing.assert_allclose(record.signal, VALUES[:, 1:2], atol=1e-6)


def test_two_columns_of_counts_are_not_decimals(tmp_path):
    counts = (VALUES[:, :2] * 200 + 1024).round()
    record = read(tmp_path, table("", form="{:.0f}", values=counts), fs=FS, units="counts")
    np.testing.assert_array_equal(record.signal, counts)


@pytest.mark.parametrize(
    ("head", "mark"),
    [
        (
            'Name,Secret\nDate of Birth,"1 Jan 1961"\n'
            "Sample Rate,512.508 hertz\n\nLead,Lead I\nUnit,µV\n",
            ".",
        ),
        (
            'Name,Secret\nSoftwareversion,1.90\nMessrate,"512,508 Hertz"\n\n'
            "Ableitung,Ableitung I\nEinheit,µV\n",
            ",",
        ),
        (
            "Nom;Secret\nFréquence d’échantillonnage;512,508\xa0hertz\n\n"
            "Dérivation;Dérivation I\nUnité;µV\n",
            ",",
        ),
    ],
)
def test_apple_watch(tmp_path, head, mark):
    record = read(
        tmp_path, head + "\n" + table("", scale=1000.1, values=VALUES[:, :1]).replace(".", mark)
    )
    assert (record.fs, record.leads) == (512.508, ["I"])
    np.testing.assert_allclose(record.signal, VALUES[:, :1], atol=2e-4)


@pytest.mark.parametrize(
    "line",
    [
        "Derivazione,Derivazione I", "Afleiding,Afleiding I", "Отведение,Отведение I",
        "导联,导联 I", "リード,リードI", "誘導,第Ⅰ誘導", "Elvezetés,I. elvezetés", "Lead,I",
    ],
)  # fmt: skip
def test_apple_watch_lead_in_any_language(tmp_path, line):
    head = f"Name,X\nSample Rate,512 hertz\n\n{line}\nUnit,µV\n\n"
    assert read(tmp_path, head + table("", scale=1000, values=VALUES[:, :1])).leads == ["I"]


@pytest.mark.parametrize("between", ["\t", ", ", '","'])
def test_apple_watch_saved_again_by_a_spreadsheet(tmp_path, between):
    head = "Sample Rate,512 hertz\nLead,Lead I\nUnit,µV\n".replace(",", between)
    record = read(tmp_path, head + table("", scale=1000, values=VALUES[:, :1]) + ",\n")
    assert (record.fs, record.leads) == (512, ["I"])
    np.testing.assert_allclose(record.signal, VALUES[:, :1], atol=1e-6)


def test_polar(tmp_path):
    uv, ns = (
        (VALUES[:, 1] * 1000).round(),
        599_618_000_000_000_000 + np.arange(len(VALUES)) * 7_692_308,
    )
    logger = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]\n" + "".join(
        f"2024-01-01T10:00:{i // 73 * 0.56:06.3f};{t};{(t - ns[0]) / 1e6};{x:.0f}\n"
        for i, (t, x) in enumerate(zip(ns, uv, strict=True))
    )
    ragged = "time,ecg,hr,rr,marker\n" + "".join(
        f"{t},{x / 1000}{',61,980' * (i % 130 == 70)}\n"
        for i, (t, x) in enumerate(zip(ns, uv, strict=True))
    )
    for text in (logger, ragged):
        record = read(tmp_path, text)
        assert record.fs == pytest.approx(130, abs=1e-3)
        np.testing.assert_allclose(record.signal, VALUES[:, 1:2], atol=1e-6)


def test_xlsx(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    sheet = book.create_sheet()
    for row in (["An export"], [], ["Time (s)", *LEADS], *np.column_stack([TIME, VALUES]).tolist()):
        sheet.append(row)
    book.save(tmp_path / "a.xlsx")
    record = ecgnn.read(tmp_path / "a.xlsx")
    assert (record.fs, record.leads) == (FS, LEADS)
    np.testing.assert_allclose(record.signal, VALUES, atol=1e-6)


@pytest.mark.parametrize("form", ["dropped rows", "empty cells", "empty rows"])
def test_missing_samples_become_gaps(tmp_path, form):
    frame = pd.DataFrame(VALUES, TIME, LEADS).rename_axis("time")
    frame.iloc[500:600] = np.nan
    text = (
        frame.dropna().to_csv()
        if form == "dropped rows"
        else frame.to_csv(index=form == "empty cells")
    )
    np.testing.assert_allclose(read(tmp_path, text, fs=FS).signal, frame.to_numpy(), atol=1e-6)


@pytest.mark.parametrize("leads", [1, 3])
@pytest.mark.parametrize("length", [1, 8])
def test_short_dropouts_keep_their_time(tmp_path, leads, length):
    frame = pd.DataFrame(VALUES, columns=LEADS).iloc[:, :leads]
    frame[np.arange(len(frame)) % 100 // length == 50 // length] = np.nan
    record = read(tmp_path, frame.to_csv(index=False), fs=FS)
    np.testing.assert_allclose(record.signal, frame.to_numpy(), atol=1e-6)


@pytest.mark.parametrize("marker", ["!", "Leads off!", "LO+"])
@pytest.mark.parametrize("first", [0, 500])
@pytest.mark.parametrize(
    ("row", "off"),
    [("{x}", "{m}"), ("{t},{x}", "{t},{m}"), ("{t} {x}", "{t} {m}"), ("{t} {x}", "{m}")],
)
def test_a_lead_that_is_off_is_a_gap(tmp_path, marker, first, row, off):
    values = VALUES[:, 1].copy()
    values[first : first + 450] = np.nan
    samples = zip(TIME, values, strict=True)
    lines = [(off if np.isnan(x) else row).format(t=t, x=x, m=marker) for t, x in samples]
    signal = read(tmp_path, "\n".join(lines), fs=FS).signal[:, 0]
    untimed_start = 450 if first == 0 and "t" in row and "t" not in off else 0
    np.testing.assert_allclose(signal, values[untimed_start:], atol=1e-6)


def test_a_status_column_that_starts_with_leads_off_is_left_out(tmp_path):
    lines = [f"{x},{'OK' if n > 500 else 'Leads off'}" for n, x in enumerate(VALUES[:, 1])]
    record = read(tmp_path, "\n".join(["ECG,status", *lines]), fs=FS)
    np.testing.assert_allclose(record.signal, VALUES[:, 1:2], atol=1e-6)


def test_a_boards_log_with_its_leads_off(fault):
    record = ecgnn.read(fault("ad8232_leads_off.txt"), fs=250)
    assert np.flatnonzero(np.isnan(record.signal)).tolist() == list(range(1000, 1100))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (CLEAN, {"fs": 500}, "360 Hz, but --fs says 500"),
        (MICRO, {"units": "mmHg"}, "Unknown units"),
        (CLEAN.replace("\n2.0,", "\n2.0,oops"), {}, "Row 722, column 2"),
        (CLEAN.replace("\n0.0,", "\n0.0,#VALUE!"), {}, "Row 2, column 2"),
        (CLEAN[:-15], {}, "truncated"),
        (CLEAN + CLEAN.partition("\n")[2], {}, "backwards"),
        ("time,I,II\n", {}, "No columns of numbers"),
        (table("time", TIME, values=VALUES[:, :0]), {}, "no signal"),
        (table("time,II\n0,#VALUE!", TIME[1:], values=VALUES[1:, :1]), {}, "Row 2"),
        (CLEAN.replace("\n", " mV\n").replace("V1 mV", "V1"), {}, "Row 2, column 4"),
    ],
    ids=range(10),
)
def test_refusals_name_the_cause(tmp_path, text, options, cause):
    with pytest.raises(ecgnn.InputError, match=cause):
        read(tmp_path, text, **options)
