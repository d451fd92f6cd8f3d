"""A short test of an installed base package. It writes to the current folder."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pandas as pd
from pydicom import examples

import ecgnn


def command(*words: object) -> str:
    program = Path(sys.executable).with_name("ecgnn")
    return subprocess.check_output([program, *map(str, words)], text=True)


assert importlib.util.find_spec("torch") is None
source = examples.get_path("waveform")
summary = json.loads(command("delineate", source, "--json"))
assert summary["beats"] == 10 and 350 < summary["qt_ms"] < 400, summary
assert "--fs" in command("delineate", "--help")
assert "fine-tune" in command("config")
command("report", source, "--out", "report.html")
assert "<script" in Path("report.html").read_text("utf-8")

record = ecgnn.read(source)
ecgnn.io.write_record(record, "recordings/a.hea")
ecgnn.io.write_record(record, "recordings/b.csv")
pd.read_csv("recordings/b.csv").iloc[:, :3].to_excel("recordings/c.xlsx", index=False)
command("delineate", "recordings", "--out", "results")
assert pd.read_csv("results/summary.csv").beats.tolist() == [10, 10, 10]
stored = ecgnn.load_result("results/a.json")
stored.plot(record).savefig("plot.png")
assert ecgnn.delineate(record).features

intervals = onnxruntime.InferenceSession(ecgnn.runtime.shipped_path("intervals"))
for signal, beats in ((record.signal, 10), (0 * record.signal, 0)):
    inputs = {"ecg": signal.T.astype(np.float32), "fs": np.array(record.fs, np.float32)}
    assert len(intervals.run(["r_peak"], inputs)[0]) == beats

assert len(ecgnn.io.record_names("ludb", "test")) == 30
for method in ecgnn.METHODS:
    assert ecgnn.delineate(ecgnn.simulate().record, method=method).summary["qt_ms"], method
print(f"QT {summary['qt_ms']} ms")
