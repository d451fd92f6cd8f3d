import gc
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import assert_intervals, microvolts, write_edf, write_wfdb
from scripted import Spotter, delineator_of, drawn, steady

import ecgnn
from ecgnn.dsp import make_noise

POINTS = ["r_peak", "p_onset", "p_offset", "qrs_onset", "qrs_offset", "t_offset"]


def numbers(frame):
    return frame.to_numpy(float, na_value=np.nan)


@pytest.mark.parametrize("fs", [250, 360, 512.508])
def test_chunks_leave_no_seam(fs):
    record = ecgnn.simulate(200, fs, leads=["II", "V2"], rr_variation=0.05).record
    whole, chunked, shares = ecgnn.Delineator(), ecgnn.Delineator(), []
    whole._method.chunk_seconds, chunked._method.chunk_seconds = 1000, 7
    one, many = whole(record), chunked(record, progress=shares.append)
    assert len(shares) > 20
    assert shares == sorted(shares)
    assert shares[-1] == 1
    pd.testing.assert_frame_equal(
        one.waves[["lead", "beat", "wave"]], many.waves[["lead", "beat", "wave"]]
    )
    np.testing.assert_allclose(numbers(one.beats[POINTS]), numbers(many.beats[POINTS]), atol=1)


@pytest.mark.parametrize("method", ["threshold", "gaussian"])
def test_classical_chunks_lose_and_double_no_beat(method):
    item = ecgnn.simulate(125, heart_rate=80, leads=["II", "V2"], rr_variation=0.05)
    beats, truth = (
        ecgnn.delineate(item.record, method=method).beats,
        item.waves.query("wave == 'QRS'"),
    )
    np.testing.assert_allclose(numbers(beats.r_peak), numbers(truth.peak), atol=15)


def test_a_burst_of_artefact_does_not_blind_the_rest():
    signal = ecgnn.simulate(60, leads=["II"]).record.signal
    burst = signal.copy()
    burst[14_000:15_000] += 200 * make_noise("pink", 1000, 1, 500)
    before, after = (
        ecgnn.delineate(x, 500).beats.query("not 12_000 < r_peak < 17_000") for x in (signal, burst)
    )
    np.testing.assert_allclose(numbers(after[POINTS]), numbers(before[POINTS]), atol=2)


@pytest.mark.parametrize("kind", ["wfdb", "edf"])
def test_long_files_are_read_in_chunks(tmp_path, monkeypatch, kind):
    monkeypatch.setattr("ecgnn.io.readers.dispatch._EAGER_VALUES", 0)
    record = ecgnn.simulate(600, 360, leads=["II", "V2"]).record
    if kind == "wfdb":
        path = write_wfdb(tmp_path, "a", (microvolts(record) // 2), 360, record.leads, fmt="212")
    else:
        path = write_edf(
            tmp_path / "a.edf",
            [(n, "mV", 360, x) for n, x in zip(record.leads, record.signal.T, strict=True)],
        )
    lazy = ecgnn.read(path)
    result = ecgnn.delineate(lazy)
    assert lazy._signal is None
    assert result.summary["beats"] == 700
    assert_intervals(result, ecgnn.delineate(record), 2)
    np.testing.assert_array_equal(lazy.window(12_345, 23_457), lazy.signal[12_345:23_457])


def streamed(signal, fs, block, **options):
    stream, beats, delays = ecgnn.Stream(fs, **options), [], []
    for start in range(0, len(signal), block):
        new = stream.push(signal[start : start + block])
        delays += [(start + block - beat["r_peak"]) / fs for beat in new]
        beats += new
    return beats + stream.flush(), delays


@pytest.mark.parametrize("fs", [100, 512.508])
def test_the_stream_does_not_depend_on_the_block_size(fs):
    signal = ecgnn.simulate(12, fs, leads=["II", "V2"], rr_variation=0.05).record.signal
    by_sample, delays = streamed(signal, fs, 1)
    assert len(by_sample) == 14
    assert max(delays) <= ecgnn.Stream.delay <= 3
    assert by_sample == streamed(signal, fs, 777)[0] == streamed(signal, fs, 10**6)[0]


def agreement(record):
    offline, beats = (
        ecgnn.delineate(record),
        streamed(record.signal, record.fs, 500, leads=record.leads)[0],
    )
    assert len(beats) == len(offline.beats)
    waves = pd.DataFrame([wave for beat in beats for wave in beat["waves"]]).dropna(subset="beat")
    both = offline.waves.dropna(subset="beat").merge(waves, "outer", ["lead", "beat", "wave"])
    ours = [
        *numbers(pd.DataFrame(beats)[POINTS[1:]]).flat,
        *numbers(both[["onset_y", "offset_y"]]).flat,
    ]
    theirs = [
        *numbers(offline.beats[POINTS[1:]]).flat,
        *numbers(both[["onset_x", "offset_x"]]).flat,
    ]
    return np.isclose(ours, theirs, rtol=0, atol=0.004 * record.fs, equal_nan=True)


def test_the_stream_agrees_with_the_offline_result(real):
    assert agreement(real).mean() >= 0.99


def test_the_stream_agrees_on_ludb(data):
    records = [
        ecgnn.io.load_record("ludb", name).record for name in ecgnn.io.record_names("ludb", "val")
    ]
    # One record begins inside a QRS, and whether that counts as a beat is a toss-up.
    records = [ecgnn.Record(record.signal[100:], record.fs, record.leads) for record in records]
    assert np.concatenate([agreement(record) for record in records]).mean() >= 0.99


def test_the_streams_summary_is_the_offline_one(real, clean):
    stream = ecgnn.Stream(500, real.leads)
    assert stream.summary() == {"beats": 0}
    stream.push(real.signal)
    stream.flush()
    summary = stream.summary()
    assert summary.pop("withheld") == {}
    assert summary == pytest.approx({name: clean.summary[name] for name in summary}, abs=1.5)


def test_the_stream_withholds_what_the_summary_does():
    class Unsure(Spotter):
        def __call__(self, *given):
            marks = super().__call__(*given)
            marks.beliefs.qrs[:] = 0.4
            return marks

    unsure = Unsure()
    unsure.thresholds = {"low_confidence": 0.9, "no_intervals": 0.5}
    signal = drawn(steady(12), 12.5, gains=(1, 0))
    stream = ecgnn.Stream(250, delineator=delineator_of(unsure))
    assert len(stream.push(signal) + stream.flush()) == 12
    withheld = delineator_of(unsure)(signal, 250).summary["withheld"]
    assert stream.summary()["withheld"] == withheld
    assert (len(withheld), set(withheld.values())) == (5, {"too_much_doubt"})


def test_the_stream_has_no_rr_across_a_long_gap():
    signal = ecgnn.simulate(30, heart_rate=60, leads=["II"]).record.signal[:, 0].copy()
    signal[4000:11_000] = np.nan
    intervals = [beat["rr_ms"] for beat in streamed(signal, 500, 400)[0]]
    assert (len(intervals), intervals.count(None)) == (16, 2)
    assert max(filter(None, intervals)) < 1010


def test_the_stream_keeps_constant_memory():
    block, stream, sizes = (
        ecgnn.simulate(12, heart_rate=60, leads=["II"]).record.signal,
        ecgnn.Stream(500),
        [],
    )
    stream.push(block)
    tracemalloc.start()
    for _ in range(6):
        stream.push(block)
        gc.collect()  # what waits for the collector is not the stream's
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 3 * block.nbytes


def test_the_stream_refuses_other_leads_and_late_blocks():
    stream = ecgnn.Stream(500, leads=2)
    with pytest.raises(ecgnn.InputError, match=r"\(samples, 2\)"):
        stream.push(np.zeros((10, 3)))
    assert stream.flush() == []
    with pytest.raises(ecgnn.InputError, match="flushed"):
        stream.push(np.zeros((10, 2)))
