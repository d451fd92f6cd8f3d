import numpy as np
import pytest

import ecgnn
from ecgnn.basics.waves import ALL_LEADS, NO_BEAT, QRS, Waves
from ecgnn.evaluation import rhythm
from ecgnn.io.databases.catalogue import LabelledRecord, load_record, record_names


def test_missed_and_false_beats_count_and_fusion_and_flutter_do_not():
    peaks = [100, 200, 300, 400, 500, 600]
    waves = Waves.from_rows((ALL_LEADS, NO_BEAT, QRS, np.nan, at, np.nan, 1) for at in peaks)
    item = LabelledRecord(
        ecgnn.Record(np.zeros(1000), 100), waves, "beats", np.array(list("LVVFAE")),
        artefacts=np.array([[800, 900]]),
    )  # fmt: skip
    found = np.array([101.0, 214, 400, 500, 600, 700, 850])
    scores = rhythm.class_rates(rhythm.class_pairs(item, found, np.array(list("VVVSNVV"))))
    # Of three V beats one is found; the calls at 101 and 700 are false.
    assert list(scores["V"].values()) == pytest.approx([3, 3, 1 / 3, 1 / 3, 1 / 3])
    assert scores["S"]["f1"] == 1 and scores["Q"]["f1"] is None
    assert rhythm.score_beat_classes([(item, None)])["classes"]["V"]["sensitivity"] == 0


def test_fibrillation_on_records_that_the_classifier_has_not_seen(data):
    items = [load_record("chapman", name) for name in record_names("chapman", "train")[::2]]
    pairs = [(item, ecgnn.delineate(item.record, waves=False)) for item in items]
    assert rhythm.score_fibrillation(pairs)["f1"] > 0.85
    letters = np.concatenate([result.beats.beat_class for _, result in pairs])
    assert np.mean(letters == "N") > 0.96
