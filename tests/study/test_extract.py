"""`ecgnn extract`: which strips it takes, and what it says of them."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import Client, microvolts, write_wfdb

import ecgnn
from ecgnn.measure.qt_rr import weighted_rr
from ecgnn.study import extract

FS, HEADER = 250, "file,timepoint,time"
EARLY_AT_S = (215, 232, 251, 262, 290)


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """From 23:50. Early beats up to 300 s, noise from 420 to 500 s, and a ramp from 660 s on."""
    rr_ms, seconds = [], 0
    while seconds < 900:
        is_early = any(seconds <= at < seconds + 1 for at in EARLY_AT_S) and rr_ms[-1] > 600
        rr_ms.append(580 if is_early else np.interp(seconds, (660, 900), (1000, 560)))
        seconds += rr_ms[-1] / 1000
    record = ecgnn.simulate(900, FS, rr_ms=rr_ms, qt_ms=370, leads=["II", "V5"]).record
    record.signal[420 * FS : 500 * FS] = np.random.default_rng(0).normal(0, 1, (80 * FS, 2))
    record.start = "2026-12-31 23:50:00"
    return ecgnn.io.write_record(record, tmp_path_factory.mktemp("in") / "day.hea", dates=True)


@pytest.fixture
def run(day, tmp_path):
    def with_table(*lines, inputs=day, **options):
        (tmp_path / "times.csv").write_text("\n".join(lines))
        return extract(inputs, tmp_path / "times.csv", tmp_path / "out", **options)

    return with_table


def test_the_manuals_study_recovers_the_drugs_effect(repo, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = (repo / "docs/qt-study.md").read_text(), {}
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", page, re.S):
        assert (
            exec(code, names) is None
            if language == "python"
            else cli(*shlex.split(code)[1:])[0] == 0
        )
    change, table = pd.read_csv("change.csv"), names["table"]
    errors = (
        change.filter(like="qtc").sub(change.timepoint.map(names["EFFECT_MS"]), axis=0).abs().max()
    )
    assert errors.qtc_individual_ms <= 2 < errors.qtc_ms
    assert table.groupby("subject").qt_rr_slope.max().to_dict() == pytest.approx(
        names["SLOPES"], abs=0.015
    )
    assert (len(table), table.reason.count(), len(list(tmp_path.glob("extracts/*.xml")))) == (
        36,
        0,
        36,
    )


def test_the_weighted_rr_makes_95_percent_of_a_step_in_its_time():
    rr_ms = np.repeat([1000.0, 500.0], [300, 600])
    seconds = np.cumsum(rr_ms) / 1000
    for time in (120, 240):
        weighted = weighted_rr(seconds, rr_ms, time)
        assert weighted[299] == pytest.approx(1000)
        assert weighted[seconds == 300 + time / 3] == pytest.approx(500 + 500 / np.e, abs=10)
        assert weighted[seconds == 300 + time] == pytest.approx(525, abs=2)
    rr_ms[100:300] = np.nan
    assert np.isnan(weighted_rr(seconds, rr_ms)[[50, 310, 600]]).tolist() == [True, True, False]


def test_strips_avoid_ectopic_beats_and_each_other(run, day, tmp_path):
    table = run(HEADER, "day,a,23:55:00", "day,b,23:55:10", window=100)
    starts = table.start_s.dropna()
    assert table.groupby("timepoint").replicate.count().tolist()[0] == 3
    assert np.diff(sorted(starts)).min() >= 10
    assert starts[table.timepoint == "a"].between(200, 290).all()
    assert not any(start - 1 < at + 0.6 < start + 10 for start in starts for at in EARLY_AT_S)
    row = table.iloc[0]
    strip = ecgnn.read(tmp_path / "out" / row.extract)
    np.testing.assert_allclose(
        strip.signal, ecgnn.read(day).signal[round(row.start_s * FS) :][:2500], atol=1e-4
    )
    assert (
        str(strip.start) == row.time == f"23:{50 + row.start_s // 60:.0f}:{row.start_s % 60:02.0f}"
    )
    assert (
        row.qt_ms
        == ecgnn.delineate(strip, waves=False).summary["qt_ms"]
        == pytest.approx(370, abs=15)
    )
    assert (row.qt_uncertainty_ms > 0, "no ectopic beat" in row.why) == (True, True)
    assert row.qtc_hysteresis_ms == pytest.approx(
        row.qt_ms / np.cbrt(row.rr_hysteresis_ms / 1000), abs=0.1
    )
    assert "2026" not in (tmp_path / "out/extracts.csv").read_text()


def test_a_time_point_with_no_fit_strip_says_why(run):
    times = {
        "no_history": "23:51:30", "unreadable": "23:58:10", "unsteady_rate": "00:04:50",
        "outside_recording": "06:00:00",
    }  # fmt: skip
    table = run(HEADER, *(f"day.hea,{reason},{time}" for reason, time in times.items()), window=60)
    assert table.reason.tolist() == table.timepoint.tolist() == list(times)
    assert table[["replicate", "qt_ms", "extract"]].isna().all().all()
    assert "Of 51 possible strips, 51 do not follow a steady rate" in table.why[2]
    assert table.day[2] == 2
    table = run(HEADER, "day,few,23:54:55", window=45)
    assert (table.replicate.count() in (1, 2), table.reason.iloc[-1]) == (True, "ectopic_beats")


def test_a_subjects_columns_and_the_users_own(run, tmp_path):
    lines = "File;Time point;Time;Subject;Tangent lead;dose;beats", "day;=x;11:56:40 PM;S1;v5;1,5;2"
    table = run(
        *lines, "day;y;2026-12-31 23:56:55;S1;;3;4", replicates=1, baseline=None, dates=True
    )
    assert table[["tangent_lead", "dose", "given_beats", "date"]].values.tolist() == [
        ["V5", "1,5", "2", "2026-12-31"], ["V5", "3", "4", "2026-12-31"],
    ]  # fmt: skip
    assert (
        table.qt_tangent_ms.tolist()
        == table.V5_qt_tangent_ms.tolist()
        != table.II_qt_tangent_ms.tolist()
    )
    assert pd.read_csv(tmp_path / "out/extracts.csv").timepoint[0] == "'=x"


def test_a_baseline_with_an_even_rate_gives_no_individual_qtc(run, tmp_path):
    even = ecgnn.io.write_record(
        ecgnn.simulate(20, FS, leads=["II"]).record, tmp_path / "even/a.hea"
    )
    (row,) = run(HEADER, "day,a,23:56:50", replicates=1, baseline=even).itertuples()
    assert (row.qtc_individual_ms, "no_baseline_slope" in row.warnings) == (None, True)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["file,time", "day,23:55"], "needs a header with `file`, `timepoint` and `time`"),
        ([HEADER], "no time point"),
        ([HEADER, "day,a,23:55", "day,b,25:00"], "line 3: `time` must be a time"),
        ([HEADER, "day,a,0.354"], "line 2: `time` must be a time"),
        ([HEADER, "day,,23:55"], "line 2: `timepoint` is empty"),
        ([HEADER, "dya,a,23:55"], "line 2: dya is none of the recordings"),
        ([HEADER, "day,a,23:55", "day,A,23:56"], "line 3: it has the file and the time point of"),
        ([HEADER + ",day", "day,a,23:55,0"], "line 2: `day` must be 1, 2"),
        ([HEADER + ",tangent_lead", "day,a,23:55,V1"], "line 2: day.hea has no lead V1"),
        (
            [HEADER + ",start", "day,a,23:55,9:00", "day,b,23:55,8:00"],
            "line 3: `start` differs from that of line 2",
        ),
        ([HEADER + ",start", "day,a,2026-12-31 23:55,23:50"], "line 2: the time has a date"),
    ],
)
def test_a_bad_table_is_refused_before_anything_is_written(run, tmp_path, lines, cause):
    with pytest.raises(ecgnn.InputError, match=cause):
        run(*lines)
    assert not (tmp_path / "out").exists()


def test_of_two_days_it_reads_only_minutes(run, tmp_path, monkeypatch):
    strip = ecgnn.simulate(10, 100, heart_rate=60, leads=["II"]).record
    path = write_wfdb(tmp_path, "in", np.tile(microvolts(strip), (2 * 8640, 1)), 100, ["II"])
    read, window = [], ecgnn.Record.window
    monkeypatch.setattr(
        ecgnn.Record,
        "window",
        lambda x, a, b: read.append((b - a) * (x.duration > 1e5)) or window(x, a, b),
    )

    with pytest.raises(ecgnn.InputError, match="line 2: the recording passes 09:00:00 more than"):
        run(HEADER, "in,a,9:00", inputs=path, start="8:00")
    table = run(
        HEADER + ",day", "in,a,9:00,1", "in,a,9:00,2", inputs=path, start="8:00", replicates=1
    )
    assert table.start_s.tolist() == pytest.approx([3600 - 155, 90_000 - 155], abs=145)
    assert sum(read) / 100 < 2 * 600


def test_a_recording_needs_its_start(run, real, tmp_path):
    with pytest.raises(ecgnn.InputError, match=r"line 2: a\.hea states no start"):
        run(HEADER, "a,b,9:00", inputs=ecgnn.io.write_record(real, tmp_path / "in/a.hea"))


@pytest.mark.parametrize("kind", ["wfdb", "aecg"])
def test_the_table_follows_a_review(run, tmp_path, review, kind):
    lines, options = (HEADER, "day,a,23:56:50"), {"formats": [kind], "window": 60}
    before, labels = run(*lines, **options), tmp_path / "labels"
    client = Client(review(tmp_path / "out", "--labels", labels, "--reviewer", "R1")[1])
    assert [client.change("accept", number)[0] for number in range(3)] == [200] * 3
    file, _, last = sorted(labels.glob("*.waves.csv"))
    last.write_text(last.read_text().replace("accepted", "rejected"))
    marks = pd.read_csv(file)
    is_moved = (marks.lead == "all") & (marks.wave == "T") & (marks.offset < 2490)
    marks.loc[is_moved, ["offset", "source"]] = [[x + 5, "person"] for x in marks.offset[is_moved]]
    marks.to_csv(file, index=False)

    after = run(*lines, **options, labels=labels)
    assert after.start_s.tolist() == before.start_s.tolist()
    assert after.review_status.tolist() == ["corrected", "accepted", "rejected"]
    for name in ("qt_ms", "qtc_hysteresis_ms"):
        assert (after[name] - before[name]).tolist() == pytest.approx(
            [20, 0, np.nan], abs=1, nan_ok=True
        )
