"""A simulated ECG, and writers that put it in the formats of labs and wearables."""

import json
import struct

import h5py
import numpy as np
import pydicom
from pydicom import examples

import ecgnn

FS = 500
ECG = ecgnn.simulate(6, FS, seed=3).record
LEADS = ECG.leads
MV = ECG.signal.astype(float).round(3)
UV = np.rint(MV * 1000).astype("<i2")
II = MV[:, 1]
TIME = np.arange(len(MV)) / FS


def assert_reads(record, signal, leads=None, fs=FS, within=1e-6):
    assert record.fs == fs
    if leads is not None:
        assert record.leads == leads
    np.testing.assert_allclose(record.signal, np.reshape(signal, (len(signal), -1)), atol=within)


def left_out(record):
    """The channels that the record's note names."""
    notes = [note for note in record.notes if note.startswith("channels_left_out: ")]
    return notes[0].split("left out: ")[1].split(". To choose")[0].split(", ") if notes else []


def rows(*columns, between=","):
    return "".join(between.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def atc(digital, fs, nanovolts=500):
    def block(name, data):
        start = name + struct.pack("<I", len(data)) + data
        return start + struct.pack("<I", sum(start))

    names = [b"ecg ", *(f"ecg{code}".encode() for code in "23456789abc")]
    leads = (block(n, x.astype("<i2").tobytes()) for n, x in zip(names, digital.T, strict=False))
    return (
        b"ALIVE\0\0\0" + struct.pack("<I", 5) + block(b"info", bytes(264))
        + block(b"fmt ", struct.pack("<BHHBH", 1, fs, nanovolts, 2, 0))
        + b"".join(leads) + block(b"avg ", bytes(900))
    )  # fmt: skip


def acq(channels, fs):
    """Uncompressed, as AcqKnowledge 3.7 has it. `channels` is (name, unit, scale, counts)."""
    graph = bytearray(2976)
    struct.pack_into("<hiihhhd", graph, 0, 0, 42, len(graph), len(channels), 0, 0, 1000 / fs)
    headers = b""
    for number, (name, unit, scale, counts) in enumerate(channels):
        header = bytearray(256)
        struct.pack_into("<ih40s", header, 0, len(header), number, name.encode())
        struct.pack_into("<20sidd", header, 68, unit.encode(), len(counts), scale, 0)
        struct.pack_into("<hhh", header, 108, number, 0, 0)
        struct.pack_into("<h", header, 250, 1)
        headers += header
    samples = np.column_stack([counts for *_, counts in channels]).astype("<i2")
    types = struct.pack("<hh", 2, 2) * len(channels)
    return bytes(graph) + headers + struct.pack("<hh", 4, 0) + types + samples.tobytes() + bytes(64)


def observation(parts, period=2, unit="uV", **more):
    """A FHIR Observation. `parts` is (code, values)."""
    components = [
        {
            "code": {"coding": [{"system": "urn:oid:2.16.840.1.113883.6.24", "code": str(code)}]},
            "valueSampledData": {
                "origin": {"value": 0, "code": unit}, "period": period, "dimensions": 1,
                "data": " ".join(map(str, values)),
            },
        }
        for code, values in parts
    ]  # fmt: skip
    return {"resourceType": "Observation", "component": components, **more}


def opensignals(sensors, columns, counter=None):
    labels = [f"A{n + 1}" for n in range(len(sensors))]
    device = {"sensor": sensors, "column": ["nSeq", "DI", *labels], "sampling rate": FS}
    counter = np.arange(len(columns[0])) % 16 if counter is None else counter
    return (
        f"# OpenSignals Text File Format. Version 1\n# {json.dumps({'00:07': device})}\n"
        "# EndOfHeader\n" + rows(counter, 0 * counter, *columns, [""] * len(counter), between="\t")
    )


def labchart(values, times=True):
    lines = rows(*[TIME[: len(values)]] * times, values, [1.5] * len(values), between="\t")
    lines = lines.splitlines()
    lines[0] += "\t#* Baseline"
    lines[700] += "\t#1 Drug 2, 5 mg"
    return (
        "Interval=\t0.002 s\nExcelDateTime=\t4.37e+04\t10/11/19 11:08:37.485584\n"
        "TimeFormat=\tStartOfBlock\nDateFormat=\t\nChannelTitle=\tECG\tPressure\n"
        "Range=\t2.000 mV\t10.000 V\nUnitName=\t*\tmmHg\n" + "\n".join(lines) + "\n"
    )


def write_matlab73(path, variables):
    """As MATLAB saves with -v7.3: axes reversed, text as UTF-16, cells as references."""

    def add(group, name, value):
        if isinstance(value, dict):
            item, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                add(item, field, inner)
        elif isinstance(value, str):
            codes = np.frombuffer(value.encode("utf-16-le"), "<u2")
            item, kind = group.create_dataset(name, data=codes[:, None]), "char"
        elif isinstance(value, list):
            store = group.file.require_group("#refs#")
            cells = [[add(store, f"r{len(store)}", cell).ref] for cell in value]
            item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            add(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def write_dicom(path, groups):
    """`groups` is (lead positions, first sample, end, step), cut from the simulated ECG."""
    dataset = pydicom.dcmread(examples.get_path("waveform"))
    rhythm, median = dataset.WaveformSequence
    channels = list(rhythm.ChannelDefinitionSequence)
    for channel in channels:
        channel.ChannelSensitivity = 1
    items = []
    for leads, start, stop, step in groups:
        item = pydicom.Dataset()
        item.update(rhythm)
        samples = UV[start:stop:step, leads]
        for keyword, value in {
            "ChannelDefinitionSequence": [channels[lead] for lead in leads],
            "NumberOfWaveformChannels": len(leads), "NumberOfWaveformSamples": len(samples),
            "SamplingFrequency": FS / step, "MultiplexGroupTimeOffset": 1000 * start / FS,
            "WaveformData": samples.tobytes(),
        }.items():  # fmt: skip
            item.add_new(keyword, rhythm[keyword].VR, value)
        items.append(item)
    dataset.WaveformSequence = [median, *items]
    dataset.save_as(path)
    return path


def cardiosoft(digital, leads):
    """At 5 µV a count, after median beats whose elements have the same names."""

    def block(name, values):
        waves = "".join(
            f'<WaveformData lead="{lead}">\t{",".join(map(str, x[:7]))},\n\t\t'
            f"{','.join(map(str, x[7:]))}</WaveformData>"
            for lead, x in zip(leads, values.T, strict=True)
        )
        return (
            f'<{name}><SampleRate units="Hz">{FS}</SampleRate><ChannelSampleCountTotal>'
            f'{len(values)}</ChannelSampleCountTotal><Resolution units="uVperLsb">5</Resolution>'
            f"{waves}</{name}>"
        )

    medians = block("MedianSamples", digital[:9])
    return f"<CardiologyXML>{medians}{block('StripData', digital)}</CardiologyXML>"


def schiller(digital, leads):
    def block(kind, values):
        channels = "".join(
            f"<channel><name>{lead}</name><data>{','.join(map(str, x))},</data></channel>"
            for lead, x in zip(leads, values.T, strict=True)
        )
        return (
            f"<wavedata><type>{kind}</type><resolution><samplerate><value>{FS}</value></samplerate>"
            f"<yres><unitperbit>1</unitperbit><units>UV</units></yres></resolution>{channels}</wavedata>"
        )

    blocks = block("ECG_AVERAGES", digital[:9]) + block("ECG_RHYTHMS", digital)
    return f"<SchillerEDI><eventdata><event>{blocks}</event></eventdata></SchillerEDI>"


def mfer(digital, channels=((1, 0), (2, 0))):
    """`channels` has each one's waveform code and unit code: I and II in volts, at 1 µV a count."""

    def item(tag, value):
        return bytes([tag, len(value)]) + value

    head = item(0x40, b"MFR Standard 12 leads ECG".ljust(32)) + item(1, b"\1")
    head += item(0x0B, struct.pack("<BbB", 1, -3, 2)) + item(0x0C, struct.pack("<BbH", 0, -6, 1))
    head += item(4, struct.pack("<I", len(digital))) + item(5, bytes([len(channels)]))
    head += item(6, b"\1\0")
    for n, (code, unit) in enumerate(channels):
        own = item(9, struct.pack("<H", code)) + item(0x0C, struct.pack("<BbH", unit, -6, 1))
        head += b"\x3f" + item(n, own)
    return head + b"\x1e\x84" + struct.pack(">I", digital.size * 2) + digital.T.tobytes()


def labsystem(channels):
    """`channels` has the millivolts under each label. The range is 5 mV."""
    head = f"[Header]\nChannels exported: {len(channels)}\nSample Rate: {FS}Hz\n"
    for number, label in enumerate(channels, 1):
        head += (
            f"Channel #: {number}\nLabel: {label}\nRange: 5mv \nLow: .5Hz\nSample rate: {FS}Hz\n"
        )
    return f"{head}\n[Data]\n" + rows(
        *(np.rint(x * 32768 / 5).astype(int) for x in channels.values())
    )


def labchart_matlab(blocks):
    """The variables for blocks of ``(samples, 2)`` millivolts of II and V5, and a third channel
    that was switched off."""
    lengths = np.repeat([len(block) for block in blocks], 2)
    ends, off = lengths.cumsum(), np.full((1, len(blocks)), -1)
    first, last = (np.vstack([x.reshape(-1, 2).T, off]) for x in (ends - lengths + 1, ends))
    return {
        "data": np.concatenate([block.T.ravel() for block in blocks]) / 1000,
        "datastart": first, "dataend": last, "titles": ["Lead II", "V5", "Spare"],
        "samplerate": FS * (first > 0), "unittext": "V", "unittextmap": np.sign(first),
    }  # fmt: skip


def without_preamble(path):
    dataset = pydicom.dcmread(path)
    dataset.preamble, dataset.file_meta = None, pydicom.dataset.FileMetaDataset()
    pydicom.dcmwrite(path, dataset, implicit_vr=True, little_endian=True, force_encoding=True)
    return path


def openbci(microvolts, stamps, kept=slice(None)):
    count = len(microvolts)
    columns = np.arange(count) % 256, 20_000 + microvolts.astype(int), np.zeros(count), stamps
    head = f"%OpenBCI Raw EXG Data\n%Sample Rate = {FS} Hz\n"
    names = "Sample Index, EXG Channel 0, Accel Channel 0, Timestamp\n"
    return head + names + rows(*(x[kept] for x in columns), between=", ")


def read(tmp_path, content, name="a", **options):
    content = json.dumps(content) if isinstance(content, dict) else content
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return ecgnn.read(tmp_path / name, **options)
