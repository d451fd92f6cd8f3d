"""RR is steady where R and S are equally tall."""

import numpy as np
import pytest

import ecgnn

# The centre and SD in s from the R peak, and the height in mV.
WAVES = ((-0.15, 0.02, 0.12), (0, 0.01, 1.0), (0.035, 0.01, -1.0), (0.27, 0.045, 0.3))


def equal_r_and_s(seconds, fs):
    """One lead whose R and S take turns at being the taller, and the times of its R peaks."""
    rng, time = np.random.default_rng(0), np.arange(seconds * fs) / fs
    peaks = np.cumsum(rng.normal(0.85, 0.003, int(seconds / 0.85)))[:-1]
    signal = rng.normal(0, 0.01, len(time))
    for peak in peaks:
        near = slice(int((peak - 0.3) * fs), int((peak + 0.5) * fs))
        for centre, sd, mv in WAVES:
            wave = np.exp(-0.5 * ((time[near] - peak - centre) / sd) ** 2)
            signal[near] += mv * rng.normal(1, 0.03) * wave
    return signal, peaks


@pytest.mark.parametrize(("seconds", "fs"), [(30, 500), (30, 128), (30, 1000), (200, 250)])
def test_every_rr_is_right_to_a_fraction_of_a_sample(seconds, fs):
    signal, peaks = equal_r_and_s(seconds, fs)
    result = ecgnn.delineate(signal, fs)
    true_ms = 1000 * np.diff(peaks)
    np.testing.assert_allclose(result.beats.rr_ms[1:], true_ms, atol=1.5)
    rmssd = np.sqrt(np.mean(np.diff(true_ms) ** 2))
    assert result.features["rmssd_ms"] == pytest.approx(rmssd, abs=0.4)


def test_a_stream_is_as_steady():
    signal, peaks = equal_r_and_s(40, 250)
    stream = ecgnn.Stream(250, ["V3"])
    beats = [beat for piece in np.split(signal, 80) for beat in stream.push(piece[:, None])]
    rr_ms = [beat["rr_ms"] for beat in [*beats, *stream.flush()]]
    np.testing.assert_allclose(rr_ms[1:], 1000 * np.diff(peaks), atol=1.5)


@pytest.mark.parametrize(("name", "rmssd"), [("known", 4.5), ("real", 10.1)])
def test_real_beats(data, name, rmssd):
    # The second is what the twelve leads of that ECG, and a template, give: 10.3 and 9.9 ms.
    result = ecgnn.delineate(data / "awkward" / "more" / f"r_equals_s_{name}.csv")
    assert result.features["rmssd_ms"] == pytest.approx(rmssd, abs=1)
