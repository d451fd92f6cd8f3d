"""The tables of docs/accuracy.md, as Markdown.

    python benchmarks/accuracy.py [SECTION ...] [--split val] [--model my.onnx]
        [--peers peers.json] [--aims] [--figures docs/images]

`references` is the one table of all references; `--peers` takes the file of `peers.py --out`, and
`--aims` adds what the project aims for. `--split val` reads no `test` record, so use it to choose.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import common
import numpy as np
from altered_p import lengthen_pr

import ecgnn
from ecgnn.cli._tables import following_rows
from ecgnn.evaluation import evaluate, follow_changes
from ecgnn.evaluation.following import CHANGES, TITLES
from ecgnn.evaluation.protocol import labelled_records, needs_waves, score_record

Scores = dict[str, Any]
# The first word is the database.
CONDITIONS: dict[str, dict[str, Any]] = {
    "ludb single": {"single_lead": True},
    "ludb em": {"noise": "em", "snr_db": 5},
    "ludb ma": {"noise": "ma", "snr_db": 5},
    "chapman I": {"leads": ["I"]},
    "rdb I": {"leads": ["I"]},
    "rdb em": {"noise": "em", "snr_db": 5},
}
METHODS = (
    "neural", "mlp", "threshold", "threshold unsmoothed", "template",
    "template global", "template scaled", "gmf", "gmf published", "gaussian",
)  # fmt: skip
INTERVALS = {"p_duration_ms": "P duration", "pr_ms": "PR", "qrs_ms": "QRS", "qt_ms": "QT"}
POINTS = ("P onset", "P offset", "QRS onset", "QRS offset", "T offset")
FLUTTER_RECORD = "207"  # MIT-BIH's only ventricular flutter, which is in `train`
NOTHING = "–"


@dataclass(frozen=True)
class Run:
    split: str
    model: Path | None

    def finder(self, waves: bool = True) -> ecgnn.Delineator:
        return ecgnn.Delineator(model=self.model, waves=waves)


@cache
def scores_of(run: Run, condition: str) -> Scores:
    """One evaluation. It is empty for PTB on `val`, since PTB has only `test` records."""
    database, split, records = condition.split()[0], run.split, None
    if database == "ptbdb" and split == "val":
        return {}
    if condition == "mitdb flutter":
        records = [FLUTTER_RECORD]
    elif database == "nstdb":
        split = "train" if split == "val" else split
    elif database == "ptbxl" and split == "test":  # the network learns from none of PTB-XL
        records = [n for part in ("train", "test") for n in ecgnn.io.record_names(database, part)]
    else:
        records = common.records_of(condition, split)
    finder = run.finder(needs_waves(database))
    return evaluate(finder, database, split, records=records, **CONDITIONS.get(condition, {}))


def at(scores: Any, path: str) -> Any:
    """The value at a path such as ``intervals.qt_ms``, or None."""
    for key in filter(None, path.split(".")):
        scores = (scores or {}).get(key)
    return scores


@dataclass
class Row:
    """A figure of the table. `aims` gives the lowest and highest value wanted of some keys."""

    title: str
    path: str
    key: str  # "spread" is mean ± SD
    aims: dict[str, tuple[float | None, float | None]] | None = None

    def cell(self, scores: Scores | None, interval: bool = False) -> str:
        figures = at(scores, self.path)
        if not figures or figures.get("sd_ms" if self.key == "spread" else self.key) is None:
            return NOTHING
        if self.key == "spread":
            measured = figures["measured_percent"]
            return common.spread(figures) + (f" (in {measured:.0f}%)" if measured < 99.5 else "")
        digits = {"f1": 2, "sensitivity": 2, "count": 0}.get(self.key, 1)
        text = f"{figures[self.key]:.{digits}f}"
        if self.key == "percent":
            return f"{text} ({figures['count']} of {figures['of']})"
        limits = at(figures, f"ci95.{self.key}") if interval else None
        return text + (f" [{limits[0]:.{digits}f}, {limits[1]:.{digits}f}]" if limits else "")

    def verdict(self, scores: Scores) -> tuple[str, str]:
        words, met = [], True
        for key, (low, high) in (self.aims or {}).items():
            name = {"mean_ms": "mean ", "sd_ms": "SD "}.get(key, "")
            limit = f"≤ {high}" if low is None else f"≥ {low}" if high is None else f"±{high}"
            words.append(name + limit)
            value = at(scores, f"{self.path}.{key}")
            met &= (
                value is not None
                and (low is None or value >= low)
                and (high is None or value <= high)
            )
        return ", ".join(words), ("yes" if met else "**no**") if words else ""


def interval(name: str, mean: float | None = None, sd: float | None = None) -> Row:
    aims = {"mean_ms": (-mean, mean)} if mean else {}
    aims |= {"sd_ms": (None, sd)} if sd else {}
    return Row(f"{INTERVALS[name]}, ms", f"intervals.{name}", "spread", aims)


def share(
    title: str, name: str, least: float | None = None, most: float | None = None, of: str = ""
) -> Row:
    aims = None if least is None and most is None else {"percent": (least, most)}
    return Row(f"{title}, %", f"{of}.shares.{name}", "percent", aims)


def references(run: Run) -> Iterator[tuple[str, str, list[Row]]]:
    """Each reference's title, its condition, and its figures."""
    marks = [Row("F1, %", "overall", "f1"), Row("MAE, ms", "overall", "mae_ms")]
    yield "LUDB, each lead's marks", "ludb", marks
    yield "LUDB, single leads", "ludb single", marks
    yield "LUDB, `em` at 5 dB", "ludb em", marks
    yield "LUDB, `ma` at 5 dB", "ludb ma", marks
    yield "QTDB", "qtdb", [Row("Sensitivity, %", "overall", "sensitivity"), marks[1]]
    yield "LUDB, quartiles of the leads", "ludb", [
        interval("p_duration_ms", 10), interval("pr_ms"), interval("qrs_ms", 10),
        interval("qt_ms", 4),
    ]  # fmt: skip
    yield "RDB", "rdb", [
        Row("All-lead F1, %", "all_lead_overall", "f1", {"f1": (99.5, None)}),
        Row("All-lead MAE, ms", "all_lead_overall", "mae_ms"),
        interval("p_duration_ms", 10), interval("pr_ms", sd=4), interval("qrs_ms", 6, 6),
        interval("qt_ms", sd=11.5),
    ]  # fmt: skip
    yield "Chapman, a GE cart", "chapman", [
        interval("qrs_ms", 6, 6.5), interval("qt_ms", 4, 11.5),
    ]  # fmt: skip
    yield (
        "Chapman, from lead I alone",
        "chapman I",
        [interval("qrs_ms", 6, 9), interval("qt_ms", 6, 15)],
    )
    yield "PTB", "ptbdb", [interval("qt_ms", sd=9)]
    yield "CinC 2017, handheld", "cinc2017", [
        share("Normal with a PR", "with_pr", least=93, of="by_label.N"),
        share("Fibrillation with a PR", "with_pr", most=3, of="by_label.A"),
        share("Normal with doubt", "with_doubt", most=8, of="by_label.N"),
        share("Noisy with doubt", "with_doubt", least=85, of="by_label.~"),
        share("Noisy with a QT", "with_qt", of="by_label.~"),
    ]  # fmt: skip
    yield "TELE, dry electrodes", "tele", [Row("Beat F1, %", "overall", "f1", {"f1": (96, None)})]
    yield (
        "TELE, without the noisier records from 171 on",
        "tele calm",
        [Row("Beat F1, %", "overall", "f1")],
    )
    holter = scores_of(run, "mitdb")["by_record"]
    yield "MIT-BIH", "mitdb", [
        Row("Beat F1, %", "overall", "f1"),
        *(
            share(f"P waves found in {name}", "p_peaks_found", least=93, of=f"by_record.{name}")
            for name in holter
            if at(holter[name], "shares.p_peaks_found")
        ),
    ]  # fmt: skip
    yield f"MIT-BIH {FLUTTER_RECORD} (`train`), ventricular flutter", "mitdb flutter", [
        share("Pieces with a QT", "flutter_pieces_with_qt", most=0),
        Row("Beats in it with a QT", "shares.flutter_beats_with_qt", "count", {"count": (None, 0)}),
    ]  # fmt: skip
    yield "NSTDB, 10 s of pure noise", "nstdb", [share("With a QT", "with_qt", most=0)]
    yield "PTB-XL", "ptbxl", [share("Last QT over 40 ms short", "short_last_qt", most=2)]


def all_references(run: Run, peers: dict[str, Scores], aims: bool) -> None:
    lines = []
    for title, condition, rows in references(run):
        scores = scores_of(run, condition)
        for i, row in enumerate(rows if scores else ()):
            # Peers have no all-lead output; on RDB their lead II stands for it.
            comparable = not (condition == "ludb" and row.key == "spread")
            others = [
                row.cell(p.get(condition)) if comparable and condition in p else ""
                for p in peers.values()
            ]
            source = (title, scores["records"]) if i == 0 else ("", "")
            verdict = row.verdict(scores) if aims else ()
            lines.append((*source, row.title, row.cell(scores, interval=True), *verdict, *others))
    header = ("Reference", "Records", "Figure", "ecgnn", *(("Aim", "Met") if aims else ()), *peers)
    common.print_table(header, lines)


def following(run: Run) -> None:
    split = "train" if run.split == "val" else run.split
    by_leads = follow_changes(run.finder(waves=False), split)["following"].values()
    rows = following_rows(list(by_leads))
    common.print_table(("Following a change, Chapman", "12 leads", "Lead I"), rows)


def per_point(run: Run) -> None:
    for title, figures in (
        ("LUDB, each lead", scores_of(run, "ludb")["points"]),
        ("RDB, all leads", scores_of(run, "rdb")["all_lead_points"]),
    ):
        rows = [
            (
                name,
                f"{f['f1']:.2f}",
                common.spread(f),
                f"{f['mae_ms']:.1f}",
                f["cse_limit_ms"] or NOTHING,
            )
            for name, f in figures.items()
        ]
        common.print_table((title, "F1, %", "Mean ± SD, ms", "MAE, ms", "CSE limit on SD"), rows)


def by_rhythm(run: Run) -> None:
    columns = [Row("All-lead F1, %", "all_lead_overall", "f1"), *map(interval, list(INTERVALS)[1:])]
    columns += [share("With a PR", "with_pr"), share("With doubt", "with_doubt")]
    rows = [
        (f"{title} `{label}`", group["records"], *(column.cell(group) for column in columns))
        for title, condition in (("RDB", "rdb"), ("Chapman", "chapman"), ("CinC 2017", "cinc2017"))
        for label, group in scores_of(run, condition)["by_label"].items()
    ]
    common.print_table(("Rhythm", "Records", *(column.title for column in columns)), rows)


def uncertainty(run: Run) -> None:
    """The median stated uncertainty, and the share of errors, less their mean, that it covers."""
    titles = {
        "rdb": "RDB", "rdb I": "RDB, lead I", "rdb em": "RDB, `em` at 5 dB", "chapman": "Chapman",
        "chapman I": "Chapman, lead I", "ludb": "LUDB", "ptbdb": "PTB",
    }  # fmt: skip
    rows = []
    for condition, title in titles.items():
        stated = [at(scores_of(run, condition), f"intervals.{n}.uncertainty") for n in INTERVALS]
        cells = [
            f"±{u['median_ms']:.1f} ms, {u['covered_percent']:.0f}%" if u else NOTHING
            for u in stated
        ]
        rows += [(title, *cells)] if any(stated) else []
    common.print_table(("Median uncertainty, errors covered", *INTERVALS.values()), rows)


def all_methods(run: Run) -> None:
    """Three tables: the points on RDB, the intervals on each reference, and following a change."""
    points, intervals, followed = [], [], []
    for name in METHODS:
        method, _, variant = name.partition(" ")
        model = run.model if method == "neural" else None
        finder = ecgnn.Delineator(method, model, variant=variant or None, waves=False)
        rdb, cart = (
            evaluate(finder, name, records=common.records_of(name, run.split), split=run.split)
            for name in ("rdb", "chapman")
        )
        title = f"`{method}` {variant}".strip()
        points.append((title, *map(common.spread, rdb["all_lead_points"].values())))
        cells = [interval(name).cell(rdb) for name in INTERVALS]
        intervals.append((title, *cells, *(interval(n).cell(cart) for n in ("qrs_ms", "qt_ms"))))
        if not variant:
            own = follow_changes(finder, "train" if run.split == "val" else run.split)["following"]
            shares = (" / ".join(f"{own[x][key]['mean']:.2f}" for x in own) for key in CHANGES)
            followed.append((title, *shares))
    common.print_table(("Points on RDB", *POINTS), points)
    common.print_table(("Intervals", *INTERVALS.values(), "Chapman QRS", "Chapman QT"), intervals)
    common.print_table(("12 leads / lead I", *(TITLES[key] for key in CHANGES)), followed)


def rare_cases(run: Run) -> None:
    finder, errors = run.finder(waves=False), []
    for item in labelled_records("ludb", run.split):
        for pr in (220, 260, 300, 350, 400):
            if record := lengthen_pr(item, pr):
                errors.append(abs((finder(record).summary["pr_ms"] or np.inf) - pr))
    within = np.sum(np.array(errors) <= 15)
    close = f"{within} of {len(errors)}; median error {np.median(errors):.1f} ms"
    rows = [("LUDB beats lengthened to a PR of 220-400 ms: PR within 15 ms", close)]
    if run.split == "test":  # PTB-XL's `train` has neither diagnosis
        items = labelled_records("ptbxl", "test")
        block, fibrillation = (
            [finder(i.record).summary["pr_ms"] for i in items if code in i.diagnoses]
            for code in ("1AVB", "AFIB")
        )
        long = sum((pr or 0) >= 200 for pr in block)
        rows.append(("PTB-XL `1AVB`: PR of 200 ms or more", f"{long} of {len(block)}"))
        rows.append(("PTB-XL `AFIB`: no PR", f"{fibrillation.count(None)} of {len(fibrillation)}"))
    common.print_table(("Check", "Result"), rows)


def figures(run: Run, folder: Path) -> None:

    finder = run.finder()
    outcomes = [score_record(finder, item) for item in labelled_records("ludb", run.split)]
    tallies = [tally for outcome in outcomes for tally in outcome.leads.values()]
    confidences, errors = (
        np.concatenate([getattr(t, k) for t in tallies]) for k in ("confidences", "errors")
    )
    ecgnn.report.save_figure(plot_confidence(confidences, errors), folder / "confidence.png")
    bland_altman = ecgnn.report.plot_bland_altman(scores_of(run, "rdb"))
    ecgnn.report.save_figure(bland_altman, folder / "bland-altman.png", 80)


def plot_confidence(confidences: Any, errors_ms: Any) -> Any:
    """The mean absolute error of boundaries in ten equally large groups of rising confidence."""
    from matplotlib.figure import Figure

    order = np.argsort(confidences)
    groups = [np.array_split(np.asarray(x)[order], 10) for x in (confidences, np.abs(errors_ms))]
    figure = Figure(figsize=(5.5, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(*([part.mean() for part in group] for group in groups), "o-")
    axes.set(xlabel="Confidence", ylabel="Mean absolute error, ms", ylim=(0, None), xlim=(0, 1.02))
    axes.grid(alpha=0.3)
    return figure


def main() -> None:
    sections: dict[str, Callable[[Run], None]] = {
        "references": lambda run: all_references(run, peers, options.aims),
        "following": following,
        "points": per_point,
        "rhythms": by_rhythm,
        "uncertainty": uncertainty,
        "rare": rare_cases,
        "methods": all_methods,
    }
    parser = common.parser(__doc__, list(sections))
    parser.add_argument("--peers", type=Path, help="the JSON file of `peers.py accuracy --out`")
    parser.add_argument("--aims", action="store_true", help="say which aims are met")
    parser.add_argument("--figures", type=Path, help="a folder for the plots")
    options = parser.parse_args()
    stored = json.loads(options.peers.read_text()) if options.peers else {"packages": {}}
    if stored.get("split", options.split) != options.split:
        parser.error(f"{options.peers} holds scores on `{stored['split']}`.")
    peers = {name: scores for name, scores in stored["packages"].items() if name != "ecgnn"}
    run = Run(options.split, options.model)
    for name in options.sections:
        sections[name](run)
    if options.figures:
        figures(run, options.figures)


if __name__ == "__main__":
    main()
