"""A recording under review remembers its chunks, and must give what a fresh one gives."""

import numpy as np
import pytest
from scripted import FS, Spotter, delineator_of, drawn, steady

import ecgnn
from ecgnn.labels.files import write_labels
from ecgnn.review._recording import Recording


class Counting(Spotter):
    calls = 0

    def __call__(self, *given):
        self.calls += 1
        return super().__call__(*given)


@pytest.mark.parametrize("kind", ["unreadable", "ventricular_fibrillation"])
def test_a_verdict_renews_the_chunks_that_it_touches_and_no_others(tmp_path, kind):
    record = ecgnn.Record(drawn(steady(40), 40.4, (1, 0)), FS)
    method, path = Counting(), tmp_path / "a.waves.csv"
    recording = Recording(record, path, delineator_of(method))
    assert (recording.strips.result.summary["beats"], method.calls) == (40, 5)
    for verdict, beats in (("confirmed", 37), (None, 40)):
        labels, _ = recording.judge_episode(kind, 19 * FS, round(21.9 * FS), verdict)
        write_labels(path, labels, record)
        recording.take(labels)
        method.calls = 0
        result = recording.strips.result
        assert (result.summary["beats"], method.calls) == (beats, 1)
        fresh = delineator_of(Spotter())(record, labels=path)
        np.testing.assert_array_equal(result.beats.r_peak, fresh.beats.r_peak)
        assert result.episodes.equals(fresh.episodes)
