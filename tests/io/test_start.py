"""`Record.start`, from each format that states it."""

import json
from datetime import UTC, datetime, time, timedelta, timezone

import numpy as np
import pandas as pd
import pytest
from helpers import write_edf

import ecgnn
from ecgnn.basics.clock import given_start, stated_start

RECORD = ecgnn.simulate(3, 250, leads=["II", "V5"]).record
WHEN = datetime(2026, 3, 4, 23, 59, 58)


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("8:30", time(8, 30)),
        ("12:05:01 am", time(0, 5, 1)),
        ("8:30:00 P.M.", time(20, 30)),
        ("08:30:00,25", time(8, 30, 0, 250_000)),
        ("2026-03-04T23:59:58", WHEN),
        ("2026-03-04 23:59:58Z", WHEN.replace(tzinfo=UTC)),
        ("2026-03-04T23:59:58-03:30", WHEN.replace(tzinfo=timezone(-timedelta(hours=3.5)))),
        ("4 March 2026 23:59:58", WHEN),
        ("20260304235958", WHEN),
        ("31.03.2026 08:30", datetime(2026, 3, 31, 8, 30)),
        ("3/31/2026 8:30", datetime(2026, 3, 31, 8, 30)),
    ],
)
def test_a_time_is_read_as_people_write_it(text, start):
    assert given_start(text) == stated_start(text) == start


@pytest.mark.parametrize(
    "text",
    [
        "",
        "830",
        "0.354",
        "25:00",
        "8:61",
        "13:00 PM",
        "08:30 day 2",
        "2026-03-04",
        "04/03/2026 08:30",
        "2026-02-30 08:30",
    ],
)
def test_what_is_no_clear_time_is_refused(text):
    with pytest.raises(ecgnn.InputError, match="must be a time such as"):
        ecgnn.Record(RECORD.signal, 250, start=text)


@pytest.mark.parametrize(
    ("ending", "start"),
    [
        ("", None), ("0:0:0 0/0/0", None), ("2011", None), ("00:00:00", time()),
        ("23:59:58", time(23, 59, 58)), ("59:58.5", time(0, 59, 58, 500_000)),
        ("23:59:58 04/03/2026", WHEN), ("04-Mar-2026 23:59:58", WHEN),
    ],
)  # fmt: skip
def test_wfdb(tmp_path, ending, start):
    header = ecgnn.io.write_record(RECORD, tmp_path / "a.hea")
    header.write_text(header.read_text().replace("\n", f" {ending}\n", 1))
    assert ecgnn.read(header).start == start
    assert ecgnn.read(header, start="9:00").start == time(9)


def test_a_written_record_keeps_its_time_and_its_date_only_if_asked(tmp_path):
    import wfdb

    record = ecgnn.Record(RECORD.signal, 250, start=WHEN)
    assert ecgnn.read(ecgnn.io.write_record(record, tmp_path / "a.hea")).start == WHEN.time()
    assert ecgnn.read(ecgnn.io.write_record(record, tmp_path / "b.hea", dates=True)).start == WHEN
    assert ecgnn.delineate(wfdb.rdrecord(str(tmp_path / "b")), dates=True).start == WHEN


@pytest.mark.parametrize(
    ("recording", "stamp", "start"),
    [
        ("", "04.03.2623.59.58", WHEN),
        ("", "04.03.9923.59.58", WHEN.replace(year=1999)),
        ("Startdate 04-MAR-2026 X X X", "04.03.2623.59.58", WHEN),
        ("Startdate X X X X", "01.01.8523.59.58", WHEN.time()),
        ("Startdate X X X X", "01.01.8500.00.00", None),
        ("", "01.01.8500.00.00", None),
        ("", "99.99.99xx.yy.zz", None),
    ],
)
def test_edf(tmp_path, recording, stamp, start):
    write_edf(path := tmp_path / "a.edf", [("II", "mV", 250, RECORD.signal[:, 0].astype(float))])
    content = path.read_bytes()
    path.write_bytes(content[:88] + f"{recording:80}{stamp}".encode() + content[184:])
    assert ecgnn.read(path).start == start


TIMES = pd.date_range(WHEN, periods=RECORD.n_samples, freq="4ms")


@pytest.mark.parametrize(
    ("title", "cells", "start"),
    [
        ("time", TIMES.strftime("%Y-%m-%d %H:%M:%S.%f"), WHEN),
        ("time", TIMES.strftime("%H:%M:%S.%f"), WHEN.time()),
        ("time", TIMES.strftime("%d/%m/%Y %H:%M:%S.%f"), WHEN.time()),
        ("Time and date", TIMES.strftime("[%H:%M:%S.%f %d/%m/%Y]"), WHEN),
        (
            "timestamp",
            (TIMES - datetime(1970, 1, 1)) // timedelta(milliseconds=1),
            WHEN.replace(tzinfo=UTC),
        ),
        ("time", (TIMES + timedelta(seconds=2)).strftime("%H:%M:%S.%f"), None),
        ("Elapsed time", (TIMES + timedelta(hours=2)).strftime("%H:%M:%S.%f"), None),
        ("time (s)", np.arange(RECORD.n_samples) / 250, None),
    ],
)
def test_a_tables_column_of_times(tmp_path, title, cells, start):
    pd.DataFrame({title: cells, "II": RECORD.signal[:, 0]}).to_csv(tmp_path / "a.csv", index=False)
    record = ecgnn.read(tmp_path / "a.csv")
    assert (record.start, record.fs) == (start, 250)


def test_data_frames_arrays_and_fhir(tmp_path):
    frame = pd.DataFrame({"II": RECORD.signal[:, 0]}, TIMES)
    assert ecgnn.delineate(frame, dates=True).start == WHEN
    np.savez(tmp_path / "a.npz", ecg=RECORD.signal, fs=250, start=str(WHEN))
    sampled = {"period": 4, "data": " ".join(map(str, RECORD.signal[:, 0]))}
    fhir = {"effectivePeriod": {"start": WHEN.isoformat()}, "valueSampledData": sampled}
    (tmp_path / "a.json").write_text(json.dumps({"resourceType": "Observation", **fhir}))
    assert [ecgnn.read(tmp_path / name).start for name in ("a.npz", "a.json")] == [WHEN] * 2


def test_dicom():
    from pydicom import examples

    assert ecgnn.read(examples.get_path("waveform")).start == datetime(2013, 1, 25, 10, 59, 19)


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("formats/hl7-aecg.xml", "2002-11-22 09:10:00"),
        ("formats/philips-sierra.xml", "2010-01-19 15:19:22"),
        ("formats/apple-watch-layout.csv", "2024-01-01 12:00:00+00:00"),
        ("awkward/kardia.atc", "2020-01-01 00:00:00+00:00"),
        ("awkward/physionet-dated.csv", "2012-03-02 09:30:00"),
        ("awkward/more/labchart_amplified.txt", "2025-05-01 15:08:44.154000"),
        ("awkward/faults/withings_signal.csv", "2024-01-01 10:00:00+01:00"),
        ("awkward/odd-date.hea", "None"),
    ],
)
def test_real_layouts(data, name, start):
    assert str(ecgnn.read(data / name, index=0).start) == start


def test_the_carts_xml(data, tmp_path):
    parts = dict(
        zip(("Year", "Month", "Day", "Hour", "Minute", "Second"), WHEN.timetuple(), strict=False)
    )
    stated = "".join(f"<{name}>{value}</{name}>" for name, value in parts.items())
    muse = (
        "<AcquisitionTime>23:59:58</AcquisitionTime><AcquisitionDate>03-04-2026</AcquisitionDate>"
    )
    for name, before, added in (
        (
            "awkward/more/cardiosoft.xml",
            "<StripData>",
            f"<ObservationDateTime>{stated}</ObservationDateTime>",
        ),
        ("formats/ge-muse.xml", "<MuseInfo>", f"<TestDemographics>{muse}</TestDemographics>"),
    ):
        text = (data / name).read_text("latin-1")
        assert before in text
        (tmp_path / "a.xml").write_text(text.replace(before, added + before), "latin-1")
        assert ecgnn.read(tmp_path / "a.xml").start == WHEN
