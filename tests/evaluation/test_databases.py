"""Each database's protocol, on labels and answers whose scores can be worked out by hand."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

import ecgnn
from ecgnn.basics.waves import ALL_LEADS, POINTS, QRS, P, T, Waves
from ecgnn.evaluation._all_lead import AllLead
from ecgnn.evaluation._pooling import difference
from ecgnn.evaluation.protocol import Outcome, protocol_of, score_record, summarise
from ecgnn.io import LabelledRecord, load_record

NAN = np.nan
RECORD = ecgnn.Record(np.random.default_rng(0).normal(size=(5000, 2)), 500, ["I", "II"])
ONSETS = np.arange(400.0, 4800, 500)


def labels(lead=ALL_LEADS, with_p=slice(None), wider=0):
    """PR 160, P 100, QRS 90 and QT 400 ms."""
    rows = [(lead, -1, P, at - 80, NAN, at - 30, 1) for at in ONSETS[with_p]]
    rows += [(lead, -1, QRS, at, NAN, at + 45 + wider, 1) for at in ONSETS]
    return Waves.from_rows(rows + [(lead, -1, T, at + 110, NAN, at + 200, 1) for at in ONSETS])


def answer(onsets=ONSETS, unreadable=(), qt_ms=400.0, episodes=(), **summary):
    """A method that always gives this result. `episodes` has each one's kind, start and end."""
    onsets = np.array(onsets, float)
    beats = {name: onsets + at for name, at in zip(POINTS, (-80, -30, 0, 45, 200), strict=True)}
    beats |= {"r_peak": onsets, "qt_ms": np.broadcast_to(qt_ms, len(onsets))}
    episodes = [*episodes, *(("unreadable", *span) for span in np.reshape(unreadable, (-1, 2)))]
    kind, start, end = (np.array([episode[i] for episode in episodes]) for i in range(3))
    result = ecgnn.Result(
        _waves=None, _beats=beats, _st=np.zeros((len(onsets), 2)), fs=500, leads=RECORD.leads,
        summary={"qt_ms": 400.0, "warnings": []} | summary, n_samples=5000, method="fixed",
        _episodes={"kind": kind.astype(str), "start": start, "end": end},
    )  # fmt: skip
    return lambda record: result


def score(database, finder, item):
    return score_record(finder, item, protocol=protocol_of(database))


def test_an_interval_needs_half_of_the_beats():
    expected = {"p_duration_ms": 100, "pr_ms": 160, "qrs_ms": 90, "qt_ms": 400}
    assert AllLead.of_one_set(labels(with_p=slice(5)), 500).intervals == expected
    assert np.isnan(AllLead.of_one_set(labels(with_p=slice(4)), 500).intervals["pr_ms"])


def test_rdb_follows_lead_ii_and_scores_p_in_sinus_rhythm_only():
    item = LabelledRecord(RECORD, Waves.join([labels(0, wider=20), labels(1, wider=5)]), "complete")
    finder = answer(qrs_ms=90.0, pr_ms=164.0)
    sinus, flutter = (
        score("rdb", finder, replace(item, rhythms=((0, 5000, name),))) for name in ("sinus", "af")
    )
    assert list(flutter.all_lead) == ["qrs_onset", "qrs_offset", "t_offset"]
    scores = summarise([sinus, flutter])
    assert "points" not in scores
    assert scores["all_lead_overall"]["f1"] == 100
    assert scores["all_lead_points"]["qrs_offset"]["mean_ms"] == -10
    assert [scores["intervals"]["pr_ms"][key] for key in ("n", "mean_ms")] == [1, 4]
    assert [scores["intervals"]["qrs_ms"][key] for key in ("n", "mean_ms")] == [2, -10]


def test_tele_ignores_artefact_and_an_unreadable_beat_is_a_miss():
    beats = Waves.from_rows((ALL_LEADS, -1, QRS, NAN, at, NAN, 1) for at in ONSETS[2:])
    item = LabelledRecord(RECORD, beats, "beats", artefacts=np.array([[0, 1390]]))
    found = [
        *ONSETS[:2],
        1380,
        *ONSETS[3:],
        4900,
    ]  # two in the artefact, one at its edge, one false
    tally = score("tele", answer(found, unreadable=[2300, 2500]), item).leads["beat"]
    assert (len(tally.errors), tally.missed, tally.false) == (6, 1, 1)


def test_doubt_and_a_short_last_qt_are_counted():
    item = LabelledRecord(RECORD, Waves.from_rows([]), "none")
    finders = (
        answer(qt_ms=[400.0] * 8 + [350], warnings=["unreadable: 2 s."]),
        answer(qt_ms=[350.0] * 8 + [365], warnings=["no_p_waves: not low_snr."]),
        answer(qt_ms=[400.0] * 8 + [NAN], pr_ms=150.0),
        lambda record: 1 / 0,
    )
    shares = summarise([score("ptbxl", finder, item) for finder in finders])["shares"]
    percent = {name: share["percent"] for name, share in shares.items()}
    assert percent == {"with_pr": 25, "with_qt": 75, "with_doubt": 25, "short_last_qt": 25}


def test_vfdb_is_scored_by_the_second_and_its_noise_is_left_out():
    names = ("sinus", "ventricular_tachycardia", "ventricular_flutter", "noisy", "asystole")
    rhythms = tuple((1000 * i, 1000 * (i + 1), name) for i, name in enumerate(names))
    item = LabelledRecord(RECORD, Waves.from_rows([]), "none", rhythms=rhythms)
    found = [
        ("af", 0, 500),
        ("ventricular_run", 1500, 2000),
        ("ventricular_fibrillation", 2000, 4500),
    ]
    assert score("vfdb", answer(episodes=found), item).shares == {
        "tachycardia_found": (1, 2), "fibrillation_found": (2, 2),
        "rest_called_ventricular": (1, 4), "sinus_called_af": (1, 2),
    }  # fmt: skip


@pytest.mark.parametrize(
    ("alarm", "episode", "share", "found"),
    [
        ("true ventricular_tachycardia", ("ventricular_run", 10, 15), "true_ventricular", 1),
        ("true ventricular_flutter_fib", ("ventricular_run", 10, 13), "true_ventricular", 0),
        ("false ventricular_tachycardia", ("pause", 20, 25), "false_ventricular", 0),
        ("true asystole", ("pause", 20, 25), "true_asystole", 1),
    ],
)
def test_an_alarms_episode_reaches_into_its_last_16_seconds(alarm, episode, share, found):
    record = ecgnn.Record(np.zeros(15_000), 500)
    item = LabelledRecord(record, Waves.from_rows([]), "none", diagnoses=(alarm,))
    finder = answer(episodes=[(episode[0], 500 * episode[1], 500 * episode[2])])
    assert score("cinc2015", finder, item).shares[f"{share}_alarms_with_episode"] == (found, 1)


def test_uncertainty_is_judged_apart_from_the_mean_shift():
    item = LabelledRecord(RECORD, Waves.from_rows([]), "none", measurements={"qt_ms": 380})
    outcomes = [score("ptbdb", answer(), item) for _ in range(4)]
    for outcome, error in zip(outcomes, (-3, 3, -8, 8), strict=True):
        assert outcome.intervals["qt_ms"] == (400, 380)
        outcome.intervals["qt_ms"] = 400 + error, 380
    assert summarise(outcomes)["intervals"]["qt_ms"]["uncertainty"] is None
    for outcome in outcomes:
        outcome.uncertainties = score("ptbdb", answer(qt_uncertainty_ms=5.0), item).uncertainties
    covered = summarise(outcomes)["intervals"]["qt_ms"]["uncertainty"]
    assert covered == {"covered_percent": 50, "median_ms": 5}


def test_axes_are_compared_round_the_circle():
    outcomes = [Outcome("a", axes={"t": (175, -175)}), Outcome("b", axes={"t": (NAN, 40)})]
    axis = summarise(outcomes)["axes"]["t"]
    assert (axis["mean_deg"], axis["measured_percent"]) == (-10, 50)


def test_the_bootstrap_is_paired_and_keeps_patients_whole():
    def outcomes(shift, patients):
        return [
            Outcome(str(i), intervals={"qt_ms": (400 + 10 * (i // 10) + shift, 400)}, patient=p)
            for i, p in enumerate(patients)
        ]

    apart, grouped = [None] * 40, [f"p{i // 10}" for i in range(40)]
    change = difference(outcomes(2, apart), outcomes(0, apart))["intervals"]["qt_ms"]
    assert change["ci95"]["mean_ms"] == [2, 2]
    narrow, wide = (
        np.ptp(summarise(outcomes(0, patients))["intervals"]["qt_ms"]["ci95"]["mean_ms"])
        for patients in (apart, grouped)
    )
    assert narrow == pytest.approx(2 * 1.96 * np.sqrt(125 / 40), rel=0.1)
    assert wide > 2.5 * narrow


def test_the_method_sees_only_the_chosen_leads():
    seen = []

    def finder(record):
        seen.append(record.leads)
        return labels(0)

    item = LabelledRecord(RECORD, Waves.join([labels(0, wider=20), labels(1, wider=5)]), "complete")
    assert set(score_record(finder, item, leads=["ii"]).leads["qrs_offset"].errors) == {-10}
    assert seen == [["II"]]
    with pytest.raises(ecgnn.InputError, match="no lead 'V1'"):
        score_record(finder, item, leads=["V1"])
    with pytest.raises(ecgnn.InputError, match="--leads I"):
        score_record(finder, item, single_lead=True, protocol=protocol_of("chapman"))


def test_the_loaders_give_the_databases_labels(data):
    flutter = load_record("rdb", "AF0002")
    assert (flutter.diagnoses, flutter.rhythm, flutter._waves.onset[0]) == (("AF",), "af", 175)
    cart = load_record("chapman", "JS00004")
    assert (cart.rhythm, cart.measurements["qrs_ms"], cart.measurements["qt_ms"]) == (
        "sinus",
        96,
        456,
    )
    assert load_record("cinc2017", "A00004").rhythm == "af"
    assert load_record("tele", "t001").artefacts.tolist() == [[0, 3583]]
    holter = load_record("mitdb", "207")
    marked = [start for start, _, name in holter.rhythms if name == "ventricular_flutter"]
    np.testing.assert_allclose(holter.artefacts[:, 0], marked, atol=360)
    assert len(holter.p_peaks) == 1415


def test_the_loaders_of_ventricular_rhythms(data):
    import wfdb

    marks = wfdb.rdann(str(data / "vfdb" / "418"), "atr")
    flutter = marks.sample[[note.startswith("(VFL") for note in marks.aux_note]]
    assert len(flutter)
    assert load_record("vfdb", "418")._spans("ventricular_flutter")[:, 0].tolist() == [*flutter]
    marks = wfdb.rdann(str(data / "svdb" / "803"), "atr")
    assert (load_record("svdb", "803").symbols == "V").sum() == marks.symbol.count("V") > 0
    alarm = load_record("cinc2015", "v100s")
    assert (alarm.diagnoses, alarm.record.duration) == (("false ventricular_tachycardia",), 30)


def test_ludb_with_the_file_names_of_its_first_version(data, tmp_path):
    (tmp_path / "ludb").mkdir()
    for file in (data / "ludb" / "data").glob("2.*"):
        older = file.name if file.suffix in (".hea", ".dat") else file.name.replace(".", ".atr_")
        shutil.copy(file, tmp_path / "ludb" / older)
    assert load_record("ludb", "2", tmp_path).waves.equals(load_record("ludb", "2").waves)


@pytest.mark.parametrize(
    ("database", "records", "texts"),
    [
        ("rdb", "AF0002,AF0003", ["All-lead points", "By label"]),
        ("chapman", "JS00004,JS00025", ["qrs_axis_deg", "Fibrillation"]),
        ("cinc2017", "A00001,A00004", ["with_doubt", "sinus"]),
        ("tele", "t001,t002", ["Beats"]),
        ("cinc2015", "v100s", ["alarms_with_episode"]),
    ],
)
def test_the_command_prints_each_database(data, cli, database, records, texts):
    code, out, _ = cli("evaluate", "--database", database, "--records", records, "--against", "mlp")
    assert code == 0
    assert [text for text in [*texts, "Side by side"] if text not in out] == []
