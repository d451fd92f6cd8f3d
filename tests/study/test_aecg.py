"""HL7 aECG: it is valid, it holds what was measured, and it reads back."""

from datetime import datetime
from xml.etree import ElementTree

import numpy as np
import pytest

import ecgnn

TEXT = '=1+1 <b>"Müller & Söhne"</b> ]]>\x00'


@pytest.fixture(scope="module")
def schema(data):
    etree = pytest.importorskip("lxml.etree")
    valid = etree.XMLSchema(etree.parse(data / "aecg-schema/schema/PORT_MT020001.xsd"))
    return lambda path: valid.assertValid(etree.parse(path))


@pytest.fixture(scope="module", params=["a cart's", "odd", "counts", "flat", "eight leads"])
def record(request, real):
    signal = real.signal[:, :2].copy()
    signal[1000:1700, 0] = signal[-3:, 1] = np.nan
    return {
        "a cart's": ecgnn.Record(
            np.rint(real.signal * 200) / 200, 500, real.leads, start="2026-03-04 08:30:00.25+01:00"
        ),
        "odd": ecgnn.Record(signal + 100, 512.508, ["MLII <x>", "ch 2"], start="23:59:59"),
        "counts": ecgnn.Record(np.rint(real.signal[:, 1] * 341 + 512), 360, units="counts"),
        "flat": ecgnn.Record(np.zeros((1000, 2)) * [1, np.nan], 250),
        "eight leads": ecgnn.Record(
            real.signal[:, [0, 1, *range(6, 12)]], 500, real.leads[:2] + real.leads[6:]
        ),
    }[request.param]


def written(record, folder, dates=False, labels=None, **study):
    result = ecgnn.delineate(record, dates=dates, labels=labels)
    return ecgnn.io.write_result(result, folder / "a", ["aecg"], **study)[0]


def test_it_reads_back(record, tmp_path):
    back = ecgnn.read(written(record, tmp_path, dates=True))
    facts = [(x.fs, x.leads, x.calibrated, x.start, x.notes) for x in (back, record)]
    assert facts[0] == facts[1]
    np.testing.assert_allclose(back.signal, record.signal, rtol=2e-7, atol=2e-7)


def test_it_is_valid(record, tmp_path, schema):
    schema(written(record, tmp_path))
    schema(written(record, tmp_path, dates=True, trial=TEXT, subject=TEXT, timepoint=TEXT))


def test_another_reader_finds_the_samples_and_the_date(real, tmp_path):
    from ecgdatakit import FileParser

    record = ecgnn.Record(real.signal, 500, real.leads, start="2026-03-04 08:30:00")
    parsed = FileParser().parse(written(record, tmp_path, dates=True))
    assert parsed.recording.date == datetime(2026, 3, 4, 8, 30)
    assert (parsed.leads[1].label, parsed.leads[1].sampling_rate) == ("II", 500)
    np.testing.assert_allclose(parsed.leads[1].samples, real.signal[:, 1], atol=1e-5)
    assert len(parsed.median_beats) == 12


def annotations(parent, code):
    found = parent.iterfind(".//{*}annotation")
    return [
        x for x in found if code in (x.find("{*}code").get("code"), x.find("{*}value").get("code"))
    ]


def test_it_holds_the_marks_the_intervals_and_users_text(real, clean, tmp_path):
    root = ElementTree.parse(
        written(real, tmp_path, trial="T 1", subject=TEXT, timepoint="1 h")
    ).getroot()
    assert root.find(".//{*}trialSubject/{*}id").get("extension") == TEXT[:-1] + "\ufffd"
    assert root.find(".//{*}clinicalTrial/{*}id").get("extension") == "T 1"
    assert root.find(".//{*}timepointEvent/{*}code").get("displayName") == "1 h"
    (beats,) = root.findall("{*}component/{*}series/{*}subjectOf")
    assert clean.provenance["model_hash"][:12] in beats.findtext(".//{*}manufacturerModelName")
    onsets = [
        float(x.find(".//{*}low").get("value")) for x in annotations(beats, "MDC_ECG_WAVC_QRSWAVE")
    ]
    assert onsets == pytest.approx(2 * clean.beats.qrs_onset.to_numpy(float), abs=1)
    median = root.find(".//{*}derivedSeries")
    (qt,), (qrs,), (t,) = (
        annotations(median, f"MDC_ECG_{x}") for x in ("TIME_PD_QT", "WAVC_QRSWAVE", "WAVC_TWAVE")
    )
    marked = float(t.find(".//{*}high").get("value")) - float(qrs.find(".//{*}low").get("value"))
    assert (
        float(qt.find("{*}value").get("value"))
        == clean.summary["qt_ms"]
        == pytest.approx(marked, abs=0.1)
    )


def test_a_readers_marks_stand_under_the_readers_name(real, clean, tmp_path, schema):
    beat = clean.beats.iloc[3]
    (labels := tmp_path / "a.waves.csv").write_text(
        f"lead,wave,onset,peak,offset,reviewer\nall,T,,,{beat.t_offset + 10},R & D"
    )
    schema(path := written(real, tmp_path, labels=labels))
    model, person = ElementTree.parse(path).findall("{*}component/{*}series/{*}subjectOf")
    (moved,) = annotations(person, "MDC_ECG_WAVC_TWAVE")
    assert person.findtext(".//{*}assignedPerson/{*}name") == "R & D"
    assert float(moved.find(".//{*}high").get("value")) == pytest.approx(
        2 * beat.t_offset + 20, abs=1
    )
    assert len(annotations(model, "MDC_ECG_WAVC_TWAVE")) == clean.beats.t_offset.count() - 1


def test_a_file_that_lost_samples_or_is_newer_is_refused(real, tmp_path):
    text = (path := written(real, tmp_path)).read_text()
    for old, new, cause in (
        ("5000 samples", "5001 samples", "lacks some"),
        ("aECG 1.", "aECG 2.", "[Uu]pgrade"),
    ):
        path.write_text(text.replace(old, new))
        with pytest.raises(ecgnn.InputError, match=cause):
            ecgnn.read(path)
