import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import ecgnn

FILES = {"em.hea": b"em 2 360\n", "em.dat": np.random.default_rng(0).bytes(200_000)}


class Mirror(BaseHTTPRequestHandler):
    def do_GET(self):
        _, database, _, name = self.path.split("/", 3)
        server, files = self.server, self.server.databases.get(database, {})
        server.requests.append((name, self.headers.get("Range")))
        listed = files | {"../../escape.dat": b"", "old/em.dat": b""}
        manifest = "".join(f"{hashlib.sha256(b).hexdigest()} {n}\n" for n, b in listed.items())
        body = {"SHA256SUMS.txt": manifest.encode(), **files}.get(name) if files else None
        if body is None:
            return self.send_error(404)
        start = int(self.headers.get("Range", "bytes=0-")[6:-1]) if server.ranges else 0
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body) - start))
        self.end_headers()
        if name == "em.dat" and server.faults:
            body = server.faults.pop(0)(body)
        self.wfile.write(body[start:])

    def log_message(self, *args):
        pass


@pytest.fixture
def mirror(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.requests, server.faults, server.ranges = [], [], True
        server.databases = {"nstdb": FILES}
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def on_disk(root):
    return {path.name: path.read_bytes() for path in root.rglob("*") if path.is_file()}


@pytest.mark.parametrize("ranges", [True, False])
def test_a_cut_download_resumes(tmp_path, mirror, cli, ranges):
    mirror.faults, mirror.ranges = [lambda body: body[:100_000]], ranges
    assert cli("data", "download", "nstdb", "--root", tmp_path, "--url", mirror.url)[0] == 0
    assert on_disk(tmp_path) == FILES
    assert mirror.requests[-1][1].startswith("bytes=9")


def test_only_damaged_files_are_fetched_again(tmp_path, mirror):
    folder = ecgnn.io.download("nstdb", tmp_path, url=mirror.url)
    (folder / "em.hea").write_text("damaged")
    mirror.requests.clear()
    ecgnn.io.download("nstdb", tmp_path, url=mirror.url)
    assert [name for name, _ in mirror.requests] == ["SHA256SUMS.txt", "em.hea"]
    assert on_disk(tmp_path) == FILES


def test_a_wrong_checksum_leaves_no_file(tmp_path, mirror):
    mirror.faults = [lambda body: body[::-1]] * 3
    with pytest.raises(ecgnn.InputError, match="checksum"):
        ecgnn.io.download("nstdb", tmp_path, url=mirror.url)
    assert list(on_disk(tmp_path)) == ["em.hea"]


def test_a_missing_database_names_the_command(tmp_path, cli):
    code, _, err = cli("evaluate", "--root", tmp_path)
    assert (code, "ecgnn data download ludb" in err) == (2, True)
    assert "missing" in cli("data", "list", "--root", tmp_path)[1]


def wfdb_files(path, fs, signal, leads, extension="dat", comments=""):
    """A WFDB record of microvolts, by file name."""
    name, offset = path.rpartition("/")[2], 24 * (extension == "mat")
    lines = [f"{name}.{extension} 16+{offset} 1000/mV 16 0 0 0 0 {lead}\n" for lead in leads]
    header = f"{name} {len(leads)} {fs} {len(signal)}\n{''.join(lines)}{comments}"
    samples = bytes(offset) + np.rint(1000 * signal).astype("<i2").tobytes()
    return {f"{path}.hea": header.encode(), f"{path}.{extension}": samples}


def test_cinc_2017_is_scored_from_physionets_layout(tmp_path, mirror):
    signal = ecgnn.simulate(fs=300, leads=["I"]).record.signal
    files = {
        "training/REFERENCE.csv": b"A00/A00001,O\nA09/A09999,O\n",
        "training/REFERENCE-v3.csv": b"A00/A00001,N\nA09/A09999,A\n",
    }
    for path in ("training/A00/A00001", "training/A09/A09999", "validation/A00/A00002"):
        files |= wfdb_files(path, 300, signal, ["ECG"], "mat")
    mirror.databases["challenge-2017"] = files
    ecgnn.io.download("cinc2017", tmp_path, url=mirror.url)
    assert ecgnn.io.record_names("cinc2017", root=tmp_path) == ["A00001"]
    ecgnn.io.download("cinc2017", tmp_path, url=mirror.url, everything=True)
    scores = ecgnn.evaluation.evaluate("neural", "cinc2017", "all", root=tmp_path)
    assert {label: s["records"] for label, s in scores["by_label"].items()} == {"A": 1, "N": 1}


def test_cinc_2015_gives_the_ecg_leads_before_the_alarm(tmp_path, mirror):
    name = "v100s"
    seconds = np.arange(330 * 250)[:, None] / 250 * np.ones(3)
    files = wfdb_files(f"training/{name}", 250, seconds / 20, ["II", "PLETH", "V"], "mat")
    files |= wfdb_files("training/a999l", 250, seconds[:9], ["II", "V", "ABP"], "mat")
    mirror.databases["challenge-2015"] = files | {
        "training/ALARMS": f"{name},Asystole,1\n".encode()
    }
    ecgnn.io.download("cinc2015", tmp_path, url=mirror.url)
    assert ecgnn.io.record_names("cinc2015", root=tmp_path) == [name]
    item = ecgnn.io.load_record("cinc2015", name, tmp_path)
    assert (item.diagnoses, item.record.leads) == (("true asystole",), ["II", "V"])
    np.testing.assert_allclose(20 * item.record.signal[[0, -1], 0], [270, 300], atol=0.02)


def test_chapman_and_ptb_load_from_physionets_layout(tmp_path, mirror, cli):
    record = ecgnn.simulate(seconds=12, fs=1000).record
    frank = np.hstack([record.signal, record.signal[:, :3]])
    leads = [*map(str.lower, record.leads), "vx", "vy", "vz"]
    mirror.databases["ptbdb"] = wfdb_files("patient096/s0379lre", 1000, frank, leads)
    mirror.databases["ecg-arrhythmia"] = wfdb_files(
        "WFDBRecords/01/010/JS00004", 1000, record.signal, record.leads, "mat",
        "#Dx: 164889003,59118001\n",
    )  # fmt: skip
    for database in ("ptbdb", "chapman"):
        ecgnn.io.download(database, tmp_path, url=mirror.url)
    chapman = ecgnn.io.load_record("chapman", "JS00004", tmp_path)
    assert (chapman.diagnoses, chapman.rhythm, chapman.measurements) == (("AFIB",), "af", {})
    ptb = ecgnn.io.load_record("ptbdb", "s0379lre", tmp_path).record
    assert ptb.leads == record.leads
    np.testing.assert_allclose(ptb.signal, record.signal[:10_000], atol=1e-3)
    command = ("evaluate", "--database", "ptbdb", "--split", "all", "--root", tmp_path)
    assert "reference-qt.csv is missing" in cli(*command)[2]
    (tmp_path / "ptbdb" / "reference-qt.csv").write_text("record,qt_ms\ns0379lre,400\n")
    assert "qt_ms" in cli(*command)[1]


def test_mitdb_comes_with_its_p_peaks_where_the_mirror_has_them(tmp_path, mirror):
    mirror.databases["mitdb"] = {"100.hea": b"header", "100.atr": b"beats"}
    with pytest.warns(UserWarning, match="P waves will not be scored"):
        ecgnn.io.download("mitdb", tmp_path, url=mirror.url)
    mirror.databases["pwave"] = {"100.pwave": b"peaks", "100.hea": b"another header"}
    ecgnn.io.download("mitdb", tmp_path, url=mirror.url)
    assert on_disk(tmp_path) == mirror.databases["mitdb"] | {"100.pwave": b"peaks"}


def test_a_database_that_physionet_lacks_says_so(tmp_path, mirror):
    with pytest.raises(ecgnn.InputError, match="does not hold rdb"):
        ecgnn.io.download("rdb", tmp_path, url=mirror.url)
    assert not mirror.requests
