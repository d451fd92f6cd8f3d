"""What a method says reaches the result, whatever the chunks, and the stream."""

import numpy as np
import pandas as pd
import pytest
from helpers import codes
from scripted import FS, Scripted, Spotter, delineator_of, drawn, steady

import ecgnn


def flagged(seconds, unreadable=(), blocked_p=()):
    """A beat a second, and the flags that `Spotter` reads."""
    signal = drawn(steady(seconds), seconds + 0.2, (1, 0))
    for level, spans in ((1, unreadable), (-1, blocked_p)):
        for start, stop in spans:
            signal[round(start * FS) : round(stop * FS), 1] += level
    return signal


def test_spans_cross_the_seams_of_chunks():
    # The seams lie at multiples of 8 s.
    signal = flagged(40, unreadable=[(14.2, 18.2)], blocked_p=[(7.96, 8.08), (25.1, 25.2)])
    result = delineator_of(Spotter())(signal, FS)
    episodes = result.episodes.query("kind in ('unreadable', 'blocked_p')")
    assert episodes.to_numpy().tolist() == [
        ["blocked_p", 1990, 2020], ["unreadable", 3550, 4550], ["blocked_p", 6275, 6300],
    ]  # fmt: skip
    assert (len(result.beats), result.beats.rr_ms.max()) == (36, pytest.approx(1000, abs=0.2))
    assert result.waves.beat.tolist() == list(range(36))


@pytest.mark.parametrize("fs", [250, 360])
@pytest.mark.parametrize("start", [7.5, 11])
def test_the_share_of_missing_samples_counts_each_sample_once(fs, start):
    signal = ecgnn.dsp.resample(flagged(40), FS, fs)[: 40 * fs].copy()
    first, last = round(start * fs), round((start + 1.2) * fs)
    signal[first:last] = np.nan
    result = delineator_of(Spotter())(signal, fs)
    assert any("Up to 3.0% of the samples" in text for text in result.summary["warnings"])
    assert result.episodes.query("kind == 'unreadable'").to_numpy()[:, 1:].tolist() == [
        [first, last]
    ]


def test_a_chunk_with_no_ecg_is_unreadable_and_no_pause():
    signal = flagged(60)
    signal[10 * FS : 50 * FS] = 0.25
    result = delineator_of(Spotter())(signal, FS)
    assert result.summary["readable_share"] == pytest.approx(1 / 3, abs=0.005)
    assert (result.summary["pauses"], result.summary["heart_rate_bpm"]) == (0, 60)
    assert "unreadable" in codes(result)
    assert "check_rate" not in codes(result)


def streamed(signal, method, **options):
    stream = ecgnn.Stream(FS, delineator=delineator_of(method), **options)
    return stream.push(signal) + stream.flush()


def test_a_stream_has_the_columns_of_a_result_and_no_rr_across_what_is_unreadable():
    signal = flagged(16, unreadable=[(6.2, 7.2)])
    beats, offline = pd.DataFrame(streamed(signal, Spotter())), delineator_of(Spotter())(signal, FS)
    assert list(beats) == [*offline.beats.drop(columns="dominant"), "waves"]
    assert list(beats.waves[0][0]) == list(offline.waves)
    assert beats.r_peak.tolist() == offline.beats.r_peak.tolist()
    assert beats[beats.rr_ms.isna()].beat.tolist() == [0, 6]
    assert set(beats.beat_class) <= set("NSVQ")


@pytest.mark.parametrize(("units", "scale"), [("mV", 1), ("uV", 1000), ("V", 0.001)])
def test_a_stream_heeds_its_units(units, scale):
    beats = streamed(scale * flagged(4), Spotter(), units=units)
    heights = [beat["waves"][0]["amplitude_mv"] for beat in beats]
    assert heights == pytest.approx([1.0] * 4, abs=0.01)


def test_a_stream_turns_an_inverted_lead_upright():
    wave = streamed(-flagged(4), Spotter(), leads=["-aVR", "II"])[0]["waves"][0]
    assert (wave["lead"], wave["amplitude_mv"]) == ("aVR", pytest.approx(1, abs=0.01))


def test_a_stream_of_counts_has_no_amplitudes():
    assert streamed(flagged(4), Spotter(), units="counts")[0]["waves"][0]["amplitude_mv"] is None


def test_a_method_says_whether_it_streams():
    with pytest.raises(ecgnn.InputError, match="whole recording"):
        ecgnn.Stream(FS, delineator=delineator_of(Scripted([])))
