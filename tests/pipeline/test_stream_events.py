"""A stream's episodes are the offline ones, and a saved stream goes on as if nothing happened."""

import numpy as np
import pytest

import ecgnn
from ecgnn.evaluation.matching import match

FS = 250
LEAN = ecgnn.Delineator(waves=False)


@pytest.fixture(scope="module")
def eventful():
    """Sinus rhythm with 9 s of flutter from 8 s, a pause of 12 s from 23 s, and a gap at 41 s."""
    signal = ecgnn.simulate(48, FS, heart_rate=75, leads=["II"]).record.signal[:, 0].copy()
    signal[8 * FS : 17 * FS] = np.sin(2 * np.pi * 5 * np.arange(9 * FS) / FS)
    signal[round(23.2 * FS) : round(35.2 * FS)] = np.random.default_rng(0).normal(0, 0.004, 12 * FS)
    signal[41 * FS : 43 * FS] = np.nan
    return signal


def follow(stream, signal, start=0, flush=True):
    """The beats, and each event after the second at which it came."""
    beats, events = [], []
    for at in range(start, len(signal), FS):
        beats += stream.push(signal[at : at + FS])
        events += [(at // FS + 1, event) for event in stream.events()]
    if flush:
        beats += stream.flush()
        events += [(np.inf, event) for event in stream.events()]
    return beats, events


@pytest.fixture(scope="module")
def unbroken(eventful):
    return follow(ecgnn.Stream(FS, delineator=LEAN), eventful)


def test_each_episode_is_told_when_it_begins_and_when_it_ends(eventful, unbroken):
    offline, events = LEAN(eventful, FS).episodes, unbroken[1]
    assert offline.kind.tolist() == ["ventricular_fibrillation", "pause", "unreadable"]
    for row, begun, ended in zip(offline.itertuples(), events[::2], events[1::2], strict=True):
        assert begun[1] == ended[1] | {"kind": row.kind, "end": None}
        assert [ended[1]["start"], ended[1]["end"]] == pytest.approx(
            [row.start, row.end], abs=FS / 2
        )
        assert begun[0] < row.start / FS + (6.5 if row.kind == "pause" else 4.5)
        assert ended[0] < row.end / FS + 4.5


def test_an_episode_that_began_and_ended_between_two_calls_comes_once(eventful, unbroken):
    stream = ecgnn.Stream(FS, delineator=LEAN)
    stream.push(eventful[: 30 * FS])
    assert stream.events() == [event for _, event in unbroken[1][1:3]]
    assert stream.events() == []
    stream.flush()
    assert [(x["kind"], x["end"]) for x in stream.events()] == [
        ("pause", pytest.approx(30 * FS, abs=5))
    ]


def test_a_saved_stream_gives_the_same_results(tmp_path, eventful, unbroken):
    stream, beats, events, start = ecgnn.Stream(FS, delineator=LEAN), [], [], 0
    for second in (0, 1, 12, 31, 48):  # before any sample, any beat, in flutter and in the pause
        more = follow(stream, eventful[: second * FS], start, flush=second == 48)
        beats, events, start = beats + more[0], events + more[1], second * FS
        stream = ecgnn.Stream.load(stream.save(tmp_path / "stream.npz"))
    assert (beats, events) == unbroken
    rr_ms = [beat["rr_ms"] for beat in beats if beat["rr_ms"]]  # the pause among them
    assert stream.summary()["heart_rate_bpm"] == pytest.approx(60_000 / np.mean(rr_ms), abs=0.1)
    assert stream.summary()["qt_rr_ms"] == pytest.approx(800, abs=10)
    (tmp_path / "stream.npz").write_bytes((tmp_path / "stream.npz").read_bytes()[:-50])
    with pytest.raises(ecgnn.InputError, match="damaged"):
        ecgnn.Stream.load(tmp_path / "stream.npz")


def test_classes_and_episodes_of_a_holter_agree_with_the_offline_ones(data):
    signal = ecgnn.io.load_record("mitdb", "207").record.window(0, 90 * 360)
    offline, stream = LEAN(signal, 360), ecgnn.Stream(360, delineator=LEAN)
    beats = stream.push(signal) + stream.flush()
    ours, theirs = match(
        np.array([x["r_peak"] for x in beats], float), offline._beats["r_peak"], 54
    )
    same = np.array([x["beat_class"] for x in beats])[ours] == offline._beats["beat_class"][theirs]
    assert same.sum() >= 0.94 * len(offline.beats)
    events = stream.events()
    for kind in ("ventricular_run", "ventricular_fibrillation"):
        seconds = sum(x["end"] - x["start"] for x in events if x["kind"] == kind) / 360
        assert seconds == pytest.approx(np.diff(offline._spans(kind)).sum() / 360, abs=4)
