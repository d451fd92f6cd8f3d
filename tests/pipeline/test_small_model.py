"""``model="small"``: by name everywhere, and in a stream that reads each sample once."""

import gc
import json
import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import ecgnn
from ecgnn.basics.waves import POINTS

SMALL = ecgnn.Delineator(model="small")


def pushed(stream, signal, block, flush=True):
    """The beats, and how many seconds after its R peak each came."""
    beats, delays = [], []
    for start in range(0, len(signal), block):
        new = stream.push(signal[start : start + block])
        beats += new
        delays += [(start + block - beat["r_peak"]) / stream.fs for beat in new]
    return beats + (stream.flush() if flush else []), delays


def points(beats):
    return pd.DataFrame(beats)[list(POINTS)].to_numpy(float, na_value=np.nan)


def test_it_measures_what_was_simulated():
    record = ecgnn.simulate(heart_rate=60, pr_ms=180, qrs_ms=100, qt_ms=420).record
    result = ecgnn.delineate(record, model="small")
    found = [result.summary[name] for name in ("heart_rate_bpm", "pr_ms", "qrs_ms", "qt_ms")]
    assert found == pytest.approx([60, 180, 100, 420], abs=15)
    assert (result.provenance["model"], result.warnings) == ("small", [])
    assert ecgnn.delineate(record).provenance["model"] == "context"
    assert SMALL._method.thresholds != ecgnn.Delineator()._method.thresholds


def test_the_commands_take_its_name(tmp_path, cli, real, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ecgnn.io.write_record(real, "in/a.hea")
    wanted = SMALL(ecgnn.read("in/a.hea")).summary["qt_ms"]
    printed = json.loads(cli("delineate", "in/a.hea", "--model", "small", "--json")[1])
    assert printed["qt_ms"] == wanted
    assert cli("features", "in", "--model", "small", "--out", "a.csv")[0] == 0
    assert pd.read_csv("a.csv")[["model", "qt_ms"]].values.tolist() == [["small", wanted]]
    assert "shipped model such as small" in cli("delineate", "in/a.hea", "--model", "smal")[2]


@pytest.mark.parametrize(("fs", "delay"), [(100, None), (512.508, None), (250, 7)])
def test_a_stream_keeps_its_delay_whatever_the_blocks(fs, delay):
    signal = ecgnn.simulate(21, fs, leads=["II", "V2"], rr_variation=0.05).record.signal
    streams = [ecgnn.Stream(fs, delineator=SMALL, delay=delay) for _ in range(2)]
    beats, delays = pushed(streams[0], signal, 1)
    assert streams[0].delay - 1 < max(delays) <= streams[0].delay == (delay or 3)
    assert beats == pushed(streams[1], signal, 777)[0]
    np.testing.assert_allclose(points(beats), points(SMALL(signal, fs).beats), atol=1)


def test_a_stream_reads_each_sample_once(real, monkeypatch):
    network, read = SMALL._method.stream_network, []
    run = network._outputs
    monkeypatch.setattr(network, "_outputs", lambda *x: read.append(x[0].shape[1]) or run(*x))
    beats, _ = pushed(ecgnn.Stream(real.fs, real.leads, delineator=SMALL), real.signal, 125)
    assert sum(read) == 2512 + network.metadata["delay_samples"]
    whole = SMALL(real)
    np.testing.assert_allclose(points(beats), points(whole.beats), atol=1)
    assert sum(len(beat["waves"]) for beat in beats) == whole.waves.beat.notna().sum()


@pytest.mark.parametrize("trouble", ["offset", "dead lead", "gap", "hum", "spikes"])
def test_a_stream_is_prepared_like_a_whole_recording(trouble):
    item = ecgnn.simulate(24, heart_rate=70, leads=["II", "V2"])
    signal = item.record.signal.copy()
    if trouble == "offset":
        signal += 300 + np.linspace(0, 3, len(signal))[:, None]
    elif trouble == "dead lead":
        signal[:, 0] = 1.0
    elif trouble == "gap":
        signal[5000:6500] = np.nan
    elif trouble == "hum":
        signal += np.sin(2 * np.pi * 50 * np.arange(len(signal)) / 500)[:, None]
    else:
        signal[item.waves.query("wave == 'P'").onset.dropna().to_numpy(int) - 10] += 4
    beats, _ = pushed(ecgnn.Stream(500, delineator=SMALL), signal, 125)
    found, wanted = points(beats), points(SMALL(signal, 500).beats)
    samples = 4 if trouble == "hum" else 2  # at the newest samples, the notch has half its kernel
    assert np.isclose(found, wanted, atol=samples, equal_nan=True).mean() > 0.95


@pytest.mark.parametrize("samples", [1, 30, 255, 256, 300, 1024])
def test_a_stream_may_end_anywhere(samples):
    signal = ecgnn.simulate(5, 250, leads=["II"]).record.signal[:samples]
    beats, _ = pushed(ecgnn.Stream(250, delineator=SMALL), signal, 64)
    assert len(beats) == len(SMALL(signal, 250).beats)


def test_a_saved_stream_goes_on_with_its_own_model_or_another(tmp_path, caplog):
    signal = ecgnn.simulate(30, 360, leads=["II"], rr_variation=0.05).record.signal
    unbroken, _ = pushed(ecgnn.Stream(360, delineator=SMALL), signal, 90)

    def in_parts(models):
        stream, beats = ecgnn.Stream(360, delineator=SMALL), []
        for part, model in zip(np.split(signal, [0, 100, 4000, 7000]), models, strict=True):
            stream = ecgnn.Stream.load(stream.save(tmp_path / "a.npz"), delineator=model)
            beats += stream.push(part)
        return beats + stream.flush()

    with caplog.at_level(logging.WARNING):
        assert (in_parts([None] * 5), caplog.text) == (unbroken, "")
        changing = in_parts([SMALL, SMALL, SMALL, ecgnn.Delineator(), SMALL])
    assert "another model" in caplog.text
    np.testing.assert_allclose(points(changing)[:, 2], points(unbroken)[:, 2], atol=3)


def test_a_stream_keeps_constant_memory():
    block = ecgnn.simulate(10, 250, heart_rate=120, leads=["II"]).record.signal
    stream, sizes = ecgnn.Stream(250, delineator=SMALL), []
    pushed(stream, np.tile(block, (7, 1)), len(block), flush=False)  # until it has 128 beats
    tracemalloc.start()
    for _ in range(6):
        stream.push(block)
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 3 * block.nbytes


def test_a_delay_that_cannot_be_kept_is_refused():
    with pytest.raises(ecgnn.InputError, match="delay must be from 3 to 30 s"):
        ecgnn.Stream(250, delay=1)
