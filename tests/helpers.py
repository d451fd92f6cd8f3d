"""Writers of sample files, and small checks that several tests use."""

import base64
import binascii
import http.client
import json
import re
import socket
import struct
import time
from urllib.parse import urlsplit

import numpy as np
import pytest
import wfdb

import ecgnn

INTERVALS = ("p_duration_ms", "pr_ms", "qrs_ms", "qt_ms")


def codes(result):
    return {warning.partition(":")[0] for warning in result.summary["warnings"]}


def assert_intervals(result, expected, within, names=INTERVALS):
    for name in names:
        assert result.summary[name] == pytest.approx(expected.summary[name], abs=within), name


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def microvolts(record):
    return np.rint(record.signal * 1000).astype("<i2")


def write_wfdb(folder, name, digital, fs, leads, units=None, fmt="16"):
    count = len(leads)
    folder.mkdir(parents=True, exist_ok=True)
    wfdb.wrsamp(
        name, fs, units or ["mV"] * count, leads, d_signal=digital, fmt=[fmt] * count,
        adc_gain=[1000] * count, baseline=[0] * count, write_dir=str(folder),
    )  # fmt: skip
    return folder / f"{name}.hea"


def write_edf(path, channels, bdf=False):
    """`channels` is (label, unit, rate, values)."""
    import pyedflib

    top = 2**23 - 1 if bdf else 2**15 - 1
    kind = pyedflib.FILETYPE_BDFPLUS if bdf else pyedflib.FILETYPE_EDFPLUS
    with pyedflib.EdfWriter(str(path), len(channels), kind) as writer:
        writer.setPatientName("Secret_Person")
        for i, (label, unit, rate, values) in enumerate(channels):
            size = float(np.ceil(np.abs(values).max() + 1))
            header = {
                "label": label, "dimension": unit, "sample_frequency": rate, "physical_min": -size,
                "physical_max": size, "digital_min": -top, "digital_max": top,
            }  # fmt: skip
            writer.setSignalHeader(i, header)
        writer.writeSamples([np.array(values, dtype=float) for *_, values in channels])
    return path


def ishne(digital, fs):
    """Leads I and II at 1 µV a count."""
    head = bytearray(512)
    struct.pack_into("<4i", head, 0, 0, len(digital), 522, 522)
    head[18:24] = b"Secret"
    struct.pack_into("<3h3h", head, 128, 1, 1, 2020, 1, 1, 2020)
    struct.pack_into("<h12h", head, 146, 2, 5, 6, *[-9] * 10)
    struct.pack_into("<12h", head, 196, 1000, 1000, *[-9] * 10)
    struct.pack_into("<h", head, 262, fs)
    return (
        b"ISHNE1.0" + struct.pack("<H", binascii.crc_hqx(head, 0xFFFF)) + head + digital.tobytes()
    )


def scp(digital, fs, ranges=None):
    """Leads I and II at 1 µV a count, uncompressed. `ranges` has their first and last samples."""

    def checked(body):
        return struct.pack("<H", binascii.crc_hqx(body, 0xFFFF)) + body

    def section(number, body):
        reserved = b"SCPECG" if number == 0 else bytes(6)
        return checked(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + reserved + body)

    n = len(digital)
    ranges = enumerate(ranges or [(1, n)] * 2, 1)
    sections = {
        1: section(1, b"\0\x07\0Secret\0" + b"\xff\0\0\0"),
        3: section(
            3, bytes([2, 0b10100]) + b"".join(struct.pack("<IIB", *r, k) for k, r in ranges)
        ),
        6: section(
            6, struct.pack("<HHBB2H", 1000, 10**6 // fs, 0, 0, 2 * n, 2 * n) + digital.T.tobytes()
        ),
    }
    pointers, at = struct.pack("<HII", 0, 136, 7), 143
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, at if size else 0)
        at += size
    body = section(0, pointers) + b"".join(sections.values())
    return checked(struct.pack("<I", len(body) + 6) + body)


def aecg(digital, fs, leads):
    sequences = "".join(
        f'<component><sequence><code code="MDC_ECG_LEAD_{lead}"/><value xsi:type="SLIST_PQ">'
        '<origin value="0" unit="uV"/><scale value="1" unit="uV"/>'
        f"<digits>{' '.join(map(str, values))}</digits></value></sequence></component>"
        for lead, values in zip(leads, digital.T, strict=True)
    )
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n<AnnotatedECG xmlns="urn:hl7-org:v3" '
        'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"><component><series>'
        '<code code="RHYTHM"/><component><sequenceSet><component><sequence>'
        '<code code="TIME_RELATIVE"/><value xsi:type="GLIST_PQ"><head value="0" unit="s"/>'
        f'<increment value="{1 / fs:.12f}" unit="s"/></value></sequence></component>{sequences}'
        "</sequenceSet></component></series></component></AnnotatedECG>"
    )


def muse(digital, fs, leads):
    blocks = "".join(
        f"<LeadData><LeadID>{lead}</LeadID><LeadAmplitudeUnitsPerBit>1</LeadAmplitudeUnitsPerBit>"
        "<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits>"
        f"<LeadSampleCountTotal>{len(values)}</LeadSampleCountTotal>"
        f"<WaveFormData>{base64.b64encode(values.tobytes()).decode()}</WaveFormData></LeadData>"
        for lead, values in zip(leads, digital.T, strict=True)
    )
    return (
        '<?xml version="1.0"?>\n<RestingECG><PatientDemographics><PatientLastName>Secret'
        "</PatientLastName><DateofBirth>07-14-1961</DateofBirth></PatientDemographics><Waveform>"
        f"<WaveformType>Rhythm</WaveformType><SampleBase>{fs}</SampleBase>"
        f"<SampleExponent>0</SampleExponent>{blocks}</Waveform></RestingECG>"
    )


def labelled_folder(folder, count=3):
    """Simulated recordings as CSV, each with its waves beside it."""
    for seed in range(count):
        item = ecgnn.simulate(8, 250, heart_rate=60 + 9 * seed, leads=["II", "V5"], seed=seed)
        ecgnn.io.write_record(item.record, folder / f"r{seed}.csv")
        item.waves.to_csv(folder / f"r{seed}.waves.csv", index=False)
    return folder


class Client:
    """Asks a review's server as its own pages do."""

    def __init__(self, address):
        self.url = urlsplit(address)
        self.origin = f"http://{self.url.netloc}"

    def ask(self, path="", body=None, **headers):
        """The status and text. A path with no leading slash lies below the token."""
        connection = http.client.HTTPConnection(self.url.netloc, timeout=120)
        own = {"Origin": self.origin, "Content-Type": "application/json"} if body else {}
        headers = {k: v for k, v in (own | headers).items() if v is not None}
        path = path if path.startswith("/") else self.url.path + path
        connection.request("POST" if body else "GET", path, body, headers)
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def revision(self, number=0):
        return re.search(r'data-revision="(\w+)"', self.ask(f"{number}/")[1])[1]

    def change(self, action, number=0, headers=None, **fields):
        request = {"action": action, "revision": self.revision(number), **fields}
        return self.ask(f"{number}/changes", json.dumps(request), **headers or {})
