"""Guards on the shipped models, by the protocol of docs/accuracy.md. None reads a `test` record.

`python benchmarks/accuracy.py references --split val` prints most of the figures behind the limits.
"""

from functools import cache, reduce

import numpy as np
import pytest
from altered_p import lengthen_pr, remove_p

import ecgnn
from ecgnn.dsp.chain import chain_of
from ecgnn.evaluation import IEC_LIMITS, evaluate, follow_changes
from ecgnn.evaluation.protocol import labelled_records, score_record, validation_records
from ecgnn.evaluation.references import all_lead_reference
from ecgnn.evaluation.wave_models import label_f1, labelled_functions
from ecgnn.fitters.chain_fits import BEAT_TIME, fit_mesas, projected_beats
from ecgnn.methods.classical.gmf import label_functions

# The first word of a condition is its database.
OPTIONS = {
    "ludb single": {"single_lead": True},
    "ludb em": {"noise": "em", "snr_db": 5},
    "chapman I": {"leads": ["I"]},
    "mitdb": {"records": ["119", "207"]},
    "vfdb": {"records": ["418", "427", "430"]},
    "nstdb": {"split": "train", "records": ["bw", "em", "ma"]},
}
# Condition, figure, lowest, highest.
LIMITS = [
    ("ludb", "overall.f1", 99.6, 100),
    ("ludb", "overall.mae_ms", 0, 8.7),
    ("ludb", "intervals.p_duration_ms.mean_ms", -10, 10),
    ("ludb", "intervals.pr_ms.sd_ms", 0, 9.3),
    ("ludb", "intervals.qrs_ms.mean_ms", -10, 10),
    ("ludb", "intervals.qt_ms.mean_ms", -5, 5),
    ("ludb single", "overall.f1", 99, 100),
    ("ludb single", "overall.mae_ms", 0, 9.6),
    ("ludb em", "overall.f1", 99, 100),
    ("ludb em", "overall.mae_ms", 0, 13.2),
    ("qtdb", "overall.sensitivity", 98, 100),
    ("qtdb", "overall.mae_ms", 0, 16.2),
    ("rdb", "all_lead_overall.f1", 97.5, 100),
    ("rdb", "intervals.pr_ms.measured_percent", 95, 100),
    ("rdb", "intervals.pr_ms.sd_ms", 0, 6.2),
    ("rdb", "intervals.qrs_ms.mean_ms", -6, 6),
    ("rdb", "intervals.qrs_ms.sd_ms", 0, 6),
    ("rdb", "intervals.qt_ms.sd_ms", 0, 15.5),
    ("chapman", "intervals.qrs_ms.mean_ms", -6, 6),
    ("chapman", "intervals.qrs_ms.sd_ms", 0, 7.5),
    ("chapman", "intervals.qt_ms.mean_ms", -4, 4),
    ("chapman", "intervals.qt_ms.sd_ms", 0, 11.5),
    ("chapman", "axes.qrs_axis_deg.median_abs_deg", 0, 6),
    ("chapman", "axes.t_axis_deg.median_abs_deg", 0, 6),
    ("chapman I", "intervals.qrs_ms.mean_ms", -6, 6),
    ("chapman I", "intervals.qrs_ms.sd_ms", 0, 11.6),
    ("chapman I", "intervals.qt_ms.mean_ms", -6, 6),
    ("chapman I", "intervals.qt_ms.sd_ms", 0, 16.3),
    ("cinc2017", "by_label.N.shares.with_pr.percent", 92, 100),
    ("cinc2017", "by_label.A.shares.with_pr.percent", 0, 6),
    ("cinc2017", "by_label.N.shares.with_doubt.percent", 0, 10),
    ("cinc2017", "by_label.~.shares.with_doubt.percent", 80, 100),
    ("tele", "overall.f1", 97.5, 100),
    ("mitdb", "overall.f1", 99.5, 100),
    ("mitdb", "shares.p_peaks_found.percent", 93, 100),
    ("mitdb", "shares.flutter_pieces_with_qt.percent", 0, 7),
    ("nstdb", "shares.with_qt.percent", 0, 1),
    ("nstdb", "shares.with_ventricular_episode.percent", 0, 0.5),
    ("cinc2017", "by_label.N.shares.with_ventricular_episode.percent", 0, 1),
    ("vfdb", "shares.tachycardia_found.percent", 85, 100),
    ("vfdb", "shares.fibrillation_found.percent", 85, 100),
    ("cinc2015", "shares.true_ventricular_alarms_with_episode.percent", 70, 100),
    ("cinc2015", "shares.false_ventricular_alarms_with_episode.percent", 0, 35),
    ("svdb", "beat_classes.classes.V.f1", 92, 100),
    ("svdb", "beat_classes.classes.S.f1", 75, 100),
    ("svdb", "shares.called_af.percent", 0, 1),
    ("ptbxl", "shares.short_last_qt.percent", 0, 2),
]


@cache
def scores(condition, method="neural"):
    database, options = condition.split()[0], OPTIONS.get(condition, {})
    held_out = {} if "records" in options else {"records": validation_records(database)}
    return evaluate(method, database, **options, **held_out)


@pytest.fixture(scope="module")
def ludb(data):
    return labelled_records("ludb", "val")


@pytest.fixture(scope="module")
def small():
    return ecgnn.Delineator(model="small")


@pytest.mark.parametrize(("condition", "figure", "lowest", "highest"), LIMITS)
def test_the_default_method(data, condition, figure, lowest, highest):
    assert not scores(condition)["crashes"]
    assert lowest <= reduce(dict.get, figure.split("."), scores(condition)) <= highest


@pytest.mark.parametrize(
    ("condition", "figure", "lowest", "highest"),
    [
        ("ludb single", "overall.f1", 99, 100),
        ("ludb single", "overall.mae_ms", 0, 9.8),
        ("rdb", "intervals.pr_ms.sd_ms", 0, 7),
        ("rdb", "intervals.qrs_ms.sd_ms", 0, 7),
        ("rdb", "intervals.qt_ms.sd_ms", 0, 16),
        ("mitdb", "overall.f1", 99.5, 100),
        ("vfdb", "shares.fibrillation_found.percent", 85, 100),
    ],
)
def test_the_small_model(data, small, condition, figure, lowest, highest):
    assert not scores(condition, small)["crashes"]
    assert lowest <= reduce(dict.get, figure.split("."), scores(condition, small)) <= highest


@cache
def following():
    return follow_changes("neural", "train")["following"]


@pytest.mark.parametrize(
    ("leads", "figure", "lowest", "highest"),
    [
        *(("all", name, 0.94, 1.07) for name in ("st_t_20", "st_t_120", "st_80")),
        *(("I", name, 0.88, 1.07) for name in ("st_t_20", "st_t_120", "st_80")),
        *(("all", name, 0.92, 1.07) for name in ("qrs_20", "qrs_60")),
        *(("I", name, 0.68, 1.07) for name in ("qrs_20", "qrs_60")),
        *(("all", f"fast_{name}_ms", -5, 5) for name in ("p_duration", "pr", "qrs", "qt")),
        ("all", "fast_with_pr_percent", 94, 100),
    ],
)
def test_it_follows_a_change(data, leads, figure, lowest, highest):
    assert lowest <= following()[leads][figure]["mean"] <= highest


def test_mlp_beats_threshold_and_meets_the_iec_limits(data):
    mlp, threshold = scores("rdb", "mlp"), scores("rdb", "threshold")
    assert mlp["all_lead_overall"]["mae_ms"] < threshold["all_lead_overall"]["mae_ms"]
    for name in ("pr_ms", "qrs_ms", "qt_ms"):
        assert abs(mlp["intervals"][name]["mean_ms"]) <= IEC_LIMITS[name][0]
        assert mlp["intervals"][name]["sd_ms"] <= IEC_LIMITS[name][1]


@pytest.mark.parametrize("method", ["mlp", "threshold", "template", "gmf", "gaussian"])
def test_changing_the_method_keeps_the_level(data, method):
    intervals, neural = scores("rdb", method)["intervals"], scores("rdb")["intervals"]
    assert intervals["qrs_ms"]["mean_ms"] == pytest.approx(neural["qrs_ms"]["mean_ms"], abs=6)
    assert intervals["pr_ms"]["measured_percent"] >= (60 if method == "gaussian" else 90)
    for name in ("pr_ms", "qrs_ms", "qt_ms"):
        assert abs(intervals[name]["mean_ms"]) <= IEC_LIMITS[name][0]


@pytest.mark.parametrize(
    ("method", "limits"),
    [
        ("threshold", {"qrs_ms": 10, "qt_ms": 20}),
        ("template", {"qrs_ms": 10, "qt_ms": 20}),
        ("gmf", {"qt_ms": 15}),
    ],
)
def test_baselines(data, method, limits):
    intervals = scores("ludb", method)["intervals"]
    for name, most in limits.items():
        assert intervals[name]["measured_percent"] >= 95
        assert intervals[name]["median_abs_ms"] <= most
        assert abs(intervals[name]["mean_ms"]) < 24.3


def test_wave_models(ludb):
    chains = [chain_of(item.record) for item in ludb]
    beats = np.array([np.median(projected_beats(c)[c.types == c.dominant], axis=0) for c in chains])
    assert np.median(fit_mesas(beats).explained) >= 0.97
    assert (
        np.median([ecgnn.fitters.fit_gaussian_sum(b, BEAT_TIME).explained for b in beats]) >= 0.95
    )
    parts = [labelled_functions(i.record, all_lead_reference("ludb", i), True) for i in ludb]
    features, labels = (np.concatenate([p[key] for p in parts]) for key in ("features", "labels"))
    found = label_functions(ecgnn.runtime.Model(ecgnn.runtime.shipped_path("gmf")), features)
    assert label_f1(found, labels)["macro"] >= 0.93


def test_long_pr(ludb):
    cases = [(lengthen_pr(item, pr), pr) for item in ludb for pr in (220, 300, 400)]
    close = [abs((ecgnn.delineate(r).summary["pr_ms"] or 0) - pr) <= 15 for r, pr in cases if r]
    assert np.mean(close) >= 0.8


def test_a_steady_rhythm_with_its_p_waves_cut_out_seldom_gets_a_pr(data):
    records = [remove_p(item) for item in labelled_records("ludb", "train")]
    with_pr = [ecgnn.delineate(r, waves=False).summary["pr_ms"] is not None for r in records if r]
    assert np.mean(with_pr) <= 0.13


def test_every_ptbxl_record_gets_plausible_intervals(data):
    for item in labelled_records("ptbxl", "train"):
        summary = ecgnn.delineate(item.record, waves=False).summary
        assert summary["beats"] >= 5, item.record.name
        assert 55 < summary["qrs_ms"] < 240, item.record.name
        assert 240 < summary["qt_ms"] < 600, item.record.name


def test_the_error_falls_as_confidence_rises(ludb):
    tallies = [t for item in ludb for t in score_record(ecgnn.delineate, item).leads.values()]
    confidences, errors = (
        np.concatenate([getattr(t, k) for t in tallies]) for k in ("confidences", "errors")
    )
    means = [part.mean() for part in np.array_split(np.abs(errors)[confidences.argsort()], 3)]
    assert means == sorted(means, reverse=True)
    assert means[0] > 1.5 * means[-1]


def test_paced_records_are_found_and_no_others(data):
    for item in labelled_records("ptbxl", "train"):
        summary = ecgnn.delineate(item.record, waves=False).summary
        share = summary["paced_beats"] / summary["beats"]
        assert share > 0.5 if item.rhythm == "paced" else share == 0, item.record.name


def test_large_v_beats_on_the_t_wave_make_no_pause(data):
    record = ecgnn.io.load_record("mitdb", "207").record
    assert ecgnn.delineate(record.window(0, 300 * 360), 360).summary["pauses"] == 0
