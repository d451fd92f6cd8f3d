"""Which files of a folder or an archive are recordings, and the limits on unpacking."""

import gzip
import io
import json
import tarfile
import tempfile
import zipfile

import pytest
from helpers import write_edf, write_wfdb
from sample_files import FS, II, MV, TIME, UV, assert_reads, observation, rows

import ecgnn
from ecgnn.io.readers.discover import describe_skipped, sidecars_of, survey
from ecgnn.io.readers.dispatch import recordings_in

TABLE = ("time,II\n" + rows(TIME, II)).encode()


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def read(tmp_path, content, **options):
    (tmp_path / "a").write_bytes(content)
    return ecgnn.read(tmp_path / "a", **options)


def test_a_folder_is_sorted_into_recordings_and_the_rest(tmp_path):
    write_wfdb(tmp_path, "r", UV[:, :1], FS, ["I"])
    write_wfdb(tmp_path, "r_median", UV[:500, :1], FS, ["I"])
    ecgnn.io.write_result(ecgnn.delineate(II, FS), tmp_path / "t", ("json", "csv", "wfdb"))
    recordings = {
        "t.csv": TABLE, "x.csv.gz": b"", "watch.json": json.dumps(observation([(1, [2])])).encode(),
        "1.2.840.1": bytes(128) + b"DICM", "sub-1_physio.tsv.gz": b"", "m.mat": b"", "c.H5": b"",
        "b.PDF": b"", "p.pdf.gz": b"", "cut.json": b'{"resourceType": "Observation", "sta',
    }  # fmt: skip
    unmentioned = {
        "summary.csv": b"file,error,fs\n", "all.csv": b'\xef\xbb\xbf"file";"fs";"qrs_ms"\n',
        "t.episodes.csv": b"", "t.windows.csv": b"", "r.atr": b"", "r.ecg": b"", "m.info": b"",
        "sub-1_physio.json": b"{}", "sub-1_events.tsv": b"", "README.md": b"", ".DS_Store": b"",
    }  # fmt: skip
    skipped = {"r.pdf": b"", "t.PDF": b"", "c.adicht": b"", "d.json": b"{}", "notes": b""}
    for name, content in (recordings | unmentioned | skipped).items():
        (tmp_path / name).write_bytes(content)
    found = survey(tmp_path)
    assert {path.name for path in found.recordings} == {"r.hea", *recordings}
    assert describe_skipped(found.skipped, tmp_path) == (
        "Skipped 5 files that ecgnn does not read: 2 .pdf, 1 .adicht, 1 .json, "
        "1 without an extension. By name: c.adicht, d.json, notes, r.pdf, t.PDF."
    )
    assert [p.name for p in sidecars_of(tmp_path / "sub-1_physio.tsv.gz")] == ["sub-1_physio.json"]


def test_gzip_of_any_format(tmp_path):
    edf = write_edf(tmp_path / "e.edf", [("II", "mV", FS, II)]).read_bytes()
    for content in TABLE, edf:
        (tmp_path / "a.x.gz").write_bytes(gzip.compress(content))
        record = ecgnn.read(tmp_path / "a.x.gz")
        assert_reads(record, II, ["II"], within=1e-3)
        assert record.name == "a"


def test_a_zip_of_one_recording(tmp_path):
    members = {"export/ecg.csv": TABLE, "__MACOSX/export/._ecg.csv": b"\0", "README.txt": b"1"}
    assert_reads(read(tmp_path, zipped(members)), II, ["II"])
    assert recordings_in(tmp_path / "a") is None


def test_a_zip_of_several(tmp_path):
    write_wfdb(tmp_path / "w", "r", UV[:, :2], FS, ["I", "II"])
    members = {f"w/{path.name}": path.read_bytes() for path in (tmp_path / "w").iterdir()}
    content = zipped(members | {"x/t.csv.gz": gzip.compress(TABLE)})
    assert_reads(read(tmp_path, content, index=0), MV[:, :2])
    assert_reads(read(tmp_path, content, index=1), II)
    assert recordings_in(tmp_path / "a") == ["r", "t"]


@pytest.mark.parametrize("name", ["../out.csv", "{}/out.csv", "..\\..\\out.csv", "C:out.csv"])
def test_a_members_path_is_never_used(tmp_path, monkeypatch, name):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    assert_reads(read(tmp_path, zipped({name.format(tmp_path): TABLE})), II)
    assert {path.name for path in tmp_path.rglob("*")} == {"a", "scratch"}


def tarred():
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))
    return content.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(4 * TABLE), "unpacks to"),
        (zipped({"a.csv": 4 * TABLE}), "unpacks to"),
        (zipped({"a.hea": b"a 2\nb 16\nc 16", "b": 2 * TABLE, "c": 2 * TABLE}), "unpacks to"),
        (zipped({"a.hea": b"a 1 500 9\n../a.dat 16", "../a.dat": TABLE}), "holds 2 recordings"),
        (gzip.compress(gzip.compress(TABLE)), "within an archive"),
        (zipped({"a.zip": zipped({"a.csv": TABLE})}), "within an archive"),
        (zipped({"a.csv": TABLE}, zipfile.ZIP_BZIP2), "unusual compression"),
        (zipped({"a.png": b"", "b.png": b""}), "no recording"),
        (gzip.compress(TABLE)[:-100], "truncated"),
        (tarred(), "tar archive"),
    ],
    ids=range(10),
)  # fmt: skip
def test_archives_that_are_refused(tmp_path, monkeypatch, content, cause):
    monkeypatch.setattr("ecgnn.io.readers._archives.MAX_BYTES", 3 * len(TABLE))
    with pytest.raises(ecgnn.InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (b"\x89PNG\r\n\x1a\n\0", "an image"),
        (b"RIFF\0\0\0\0WAVE", "a sound file"),
        (b"GDF 2.20\0", "GDF"),
        (b"7z\xbc\xaf\x27\x1c", "an archive"),
        (b"\x80\x04\x95\0", "pickle"),
        (b'{"ecg": [1, 2]}', "JSON"),
        (zipped({"mimetype": b"", "content.xml": b""}), "OpenDocument"),
    ],
    ids=range(7),
)
def test_a_valid_file_of_another_kind_is_named_and_not_called_corrupt(tmp_path, content, named):
    with pytest.raises(ecgnn.InputError, match=named) as refusal:
        read(tmp_path, content)
    assert "corrupt" not in str(refusal.value).partition(": ")[2]
