"""Beat classes and fibrillation, on a real beat laid out in rhythms whose answer is known."""

import numpy as np
import pytest
import wfdb
from wfdb.processing import compare_annotations

import ecgnn
from ecgnn.core.rhythm import in_blocks, in_fibrillation
from ecgnn.io.results.beat_annotations import write_beat_annotations

FS = 500
BEFORE, AFTER = 130, 210  # samples of a beat about its R peak
RR_BEFORE = {"N": 0.95, "S": 0.6, "V": 0.6}


@pytest.fixture(scope="module")
def strip(real, clean):
    at = int(clean.beats.r_peak[4])
    beat = real.signal[at - BEFORE : at + AFTER]
    beat = beat - np.linspace(beat[0], beat[-1], len(beat))
    no_p = beat * (np.arange(len(beat)) > BEFORE - 35)[:, None]
    # Twice as wide about the R peak, with another axis.
    warp = np.interp(np.arange(len(beat)) - BEFORE, [-130, -60, 70, 210], [-130, -30, 35, 210])
    wide = 1.5 * np.roll(no_p[np.rint(warp).astype(int) + BEFORE], 3, axis=1)
    shapes = {"N": beat, "S": beat, "V": wide, "f": no_p}

    def make(letters):
        rng = np.random.default_rng(0)
        rr = np.array([RR_BEFORE.get(k) or rng.uniform(0.48, 1.05) for k in letters])
        rr[1:] += [0.3 * (a + b == "VN") for a, b in zip(letters, letters[1:], strict=False)]
        peaks = np.rint(np.cumsum(rr + rng.normal(0, 0.01, len(rr))) * FS).astype(int)
        signal = rng.normal(0, 0.01, (peaks[-1] + 300, beat.shape[1]))
        for peak, letter in zip(peaks, letters, strict=True):
            signal[peak - BEFORE : peak + AFTER] += shapes[letter]
        if "f" in letters:  # fibrillatory waves of about 6 Hz and 0.04 mV
            start, stop = peaks[letters.index("f") - 1], peaks[letters.rindex("f")]
            phase = np.cumsum(rng.normal(2 * np.pi * 6 / FS, 0.12, stop - start))
            signal[start:stop] += 0.04 * np.sin(phase)[:, None]
        return signal, peaks

    return make


def classes(result):
    return "".join(result.beats.beat_class)


@pytest.mark.parametrize("letters", ["NNNNNNNNNN", "NNNSNNNVNNN", "NVNVNVNVNVN", "NNNNVVVNNNNN"])
def test_classes_of_a_short_strip(strip, letters):
    result = ecgnn.delineate(strip(letters)[0], FS)
    assert classes(result) == letters
    assert result.beats.class_confidence.between(0.25, 1).all()
    assert result.summary["af_burden"] == 0


@pytest.mark.parametrize(("leads", "gain"), [([1], 1), ([1], -1e3), ([7, 1], [1e-3, -40])])
def test_leads_gain_and_polarity_do_not_matter(strip, leads, gain):
    letters = "NNNNSNNNNVNNNN"
    assert classes(ecgnn.delineate(strip(letters)[0][:, leads] * gain, FS)) == letters


def test_a_method_without_beliefs_gets_classes(strip):
    letters = "NNNNVNNNNVNNNN"  # S is less sure without beliefs, as docs/rhythm.md says
    assert classes(ecgnn.delineate(strip(letters)[0], FS, method="threshold")) == letters


def test_a_lead_that_drops_out_makes_no_ectopic_beats(strip):
    signal = strip("N" * 30)[0][:, [1, 7]]
    signal[4000:7000, 1] = np.nan
    assert classes(ecgnn.delineate(signal, FS)) == "N" * 30


def test_a_stream_gives_the_classes_too(strip):
    letters = "NNNNNSNNNVNNNN"
    stream = ecgnn.Stream(FS)
    beats = stream.push(strip(letters)[0][:, [1, 7]]) + stream.flush()
    assert "".join(beat["beat_class"] for beat in beats) == letters


def test_fibrillation_is_found_where_it_is_and_its_beats_are_n(strip):
    signal, peaks = strip("N" * 50 + "f" * 80 + "N" * 50)
    result = ecgnn.delineate(signal[:, [1, 6]], FS)
    af = result.episodes[result.episodes.kind == "af"]
    assert af[["start", "end"]].to_numpy(float).ravel() == pytest.approx(
        peaks[[50, 130]], abs=6 * FS
    )
    assert set(classes(result)[58:122]) == {"N"}


@pytest.mark.parametrize("beats", [0, 1, 239, 241, 1000])
def test_blocks_keep_every_beat_once_and_show_it_its_neighbours(beats):
    rows = np.arange(beats)

    def with_what_was_seen(seen):
        return np.column_stack(np.broadcast_arrays(rows[seen], *rows[seen][[0, -1]]))

    own, first, last = in_blocks(with_what_was_seen, beats, np.empty((0, 3), int)).T
    assert own.tolist() == rows.tolist()
    assert (own - first >= np.minimum(own, 32)).all()
    assert (last - own >= np.minimum(beats - 1 - own, 32)).all()


def test_short_episodes_are_dropped_and_a_short_recording_gets_one_answer():
    af = np.array([0.1] * 10 + [0.9] * 4 + [0.1] * 10 + [0.9] * 8)
    assert np.flatnonzero(in_fibrillation(af, np.arange(32.0))).tolist() == list(range(24, 32))
    assert in_fibrillation(np.array([0.4] * 3 + [0.9] * 5), np.arange(8.0)).all()


def test_annotations_hold_beats_rhythm_and_unreadable_stretches(strip, tmp_path):
    letters = "N" * 20 + "VVVV" + "N" * 30 + "f" * 60
    signal, peaks = strip(letters)
    gap = peaks[30] + 260, peaks[36] + 260
    signal[slice(*gap)] = np.nan
    result = ecgnn.delineate(signal[:, [1, 7]], FS)
    write_beat_annotations(result, tmp_path / "strip")
    marks = wfdb.rdann(str(tmp_path / "strip"), "cls")
    symbols = np.array(marks.symbol)
    assert marks.fs == FS and (np.diff(marks.sample) > 0).all()
    is_beat = ~np.isin(symbols, ["+", "~"])
    assert "".join(symbols[is_beat]) == classes(result)
    paired = compare_annotations(peaks, marks.sample[is_beat], round(0.15 * FS))
    assert (paired.fn, paired.fp) == (6, 0)
    notes = np.array(marks.aux_note)[symbols == "+"].tolist()
    assert notes[::2] + notes[3:] == ["(N", "(N", "(AFIB"] and notes[1] in ("(VT", "(IVR")
    assert marks.subtype[symbols == "~"].tolist() == [-1, 0]
    assert marks.sample[symbols == "~"] == pytest.approx(gap, abs=FS)


def test_annotations_of_a_flat_signal_hold_no_beat(tmp_path):
    write_beat_annotations(ecgnn.delineate(np.zeros(5000), FS), tmp_path / "flat")
    assert set(wfdb.rdann(str(tmp_path / "flat"), "cls").symbol) <= {"~"}
