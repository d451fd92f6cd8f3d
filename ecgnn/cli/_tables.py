"""An evaluation as tables."""

from collections.abc import Sequence
from typing import Any

from ecgnn.cli._shared import note, print_table

Figures = dict[str, Any]
_DETECTION = {
    "sensitivity": "Se %", "precision": "PPV %", "f1": "F1 %",
    "mean_ms": "Mean", "sd_ms": "SD", "mae_ms": "MAE",
}  # fmt: skip
_AGREEMENT = {
    "n": "n", "mean_ms": "Mean", "sd_ms": "SD", "sd_about_zero_ms": "SD about 0", "mae_ms": "MAE",
    "q1_ms": "Q1", "median_ms": "Median", "q3_ms": "Q3", "exact_hits": "Exact",
}  # fmt: skip
_UNCERTAINTY = {"median_ms": "Median", "covered_percent": "Errors covered %"}
_AXES = {
    "n": "n", "measured_percent": "Measured %", "mean_deg": "Mean", "sd_deg": "SD",
    "median_abs_deg": "Median size", "within_15_deg_percent": "Within 15° %",
}  # fmt: skip
_SHARES = {"count": "Count", "of": "Of", "percent": "%"}
_RATES = {
    "reference": "Labelled", "found": "Found",
    "sensitivity": "Se %", "precision": "PPV %", "f1": "F1 %",
}  # fmt: skip
_HARMFUL_LOSS = 0.1  # of the simulated ECGs
_POINT_KEYS = (("points", "overall", ""), ("all_lead_points", "all_lead_overall", "all-lead "))


def _cell(figures: Figures, key: str, digits: int = 1, interval: bool = False) -> str:
    value = figures.get(key)
    if value is None or isinstance(value, int):
        return "" if value is None else str(value)
    limits = figures.get("ci95", {}).get(key) if interval else None
    around = f" [{limits[0]:.{digits}f}, {limits[1]:.{digits}f}]" if limits else ""
    return f"{value:.{digits}f}{around}"


def _detection_rate(figures: Figures) -> str:
    """F1, or sensitivity where the labels have gaps and no detection can be called false."""
    return "f1" if "f1" in figures else "sensitivity"


def _print(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        print()
        print_table(title, header, rows)


def _print_points(title: str, points: Figures, overall: Figures) -> None:
    rows = []
    for name, figures in (points | {"mean": overall}).items():
        main = (_detection_rate(figures), "sd_ms", "mae_ms")
        cells = [_cell(figures, key, 1 + (name == "mean"), key in main) for key in _DETECTION]
        rows.append((name, *cells, figures.get("cse_limit_ms")))
    _print(title, ("Point", *_DETECTION.values(), "CSE limit on SD"), rows)


def _print_all_lead(scores: Figures) -> None:
    points = scores.get("all_lead_points", {})
    rate = _detection_rate(scores.get("all_lead_overall", {}))
    rows: list[Sequence[Any]] = [
        (name, _cell(f, rate), *(_cell(f, key) for key in _AGREEMENT), f["cse_limit_ms"])
        for name, f in points.items()
    ]
    if rows:
        means = (_cell(scores["all_lead_overall"], key) for key in _AGREEMENT)
        rows.append(("mean", _cell(scores["all_lead_overall"], rate, 2), *means, None))
    header = ("Point", _DETECTION[rate], *_AGREEMENT.values(), "CSE limit on SD")
    _print("All-lead points, per beat", header, rows)
    intervals = scores.get("intervals", {})
    _print(
        "All-lead intervals, per record, with the F test of the line of equality",
        ("Interval", "Measured %", *_AGREEMENT.values(), "F", "p", "IEC mean, SD"),
        [
            (
                name, _cell(f, "measured_percent"),
                *(_cell(f, key, interval=True) for key in _AGREEMENT), _cell(f, "equality_f"),
                _cell(f, "equality_p", 3), f"±{f['iec_mean_limit_ms']}, {f['iec_sd_limit_ms']}",
            )
            for name, f in intervals.items()
        ],
    )  # fmt: skip
    stated = {name: f["uncertainty"] for name, f in intervals.items() if f["uncertainty"]}
    title = "The stated uncertainties, against the errors less their mean"
    _print_columns(title, "Interval", stated, _UNCERTAINTY)
    _print_columns("Axes, in degrees", "Axis", scores.get("axes", {}), _AXES)


def _print_columns(title: str, first: str, rows: Figures, columns: dict[str, str]) -> None:
    cells = [(name, *(_cell(f, key, interval=True) for key in columns)) for name, f in rows.items()]
    _print(title, (first, *columns.values()), cells)


def _headlines(scores: Figures) -> dict[str, str]:
    """The main figures of a group of records, by column."""
    cells = {"Records": str(scores["records"])}
    for key, prefix in (("overall", ""), ("all_lead_overall", "All-lead ")):
        if key in scores:
            rate = _detection_rate(scores[key])
            cells[prefix + _DETECTION[rate]] = _cell(scores[key], rate, 2)
            cells[prefix + "MAE"] = _cell(scores[key], "mae_ms")
    for name, f in scores.get("intervals", {}).items():
        cells[name] = " ± ".join(filter(None, (_cell(f, "mean_ms"), _cell(f, "sd_ms"))))
    shares = scores.get("shares", {})
    return cells | {f"{name} %": _cell(f, "percent") for name, f in shares.items()}


def _print_groups(title: str, groups: Figures) -> None:
    rows = {name: _headlines(scores) for name, scores in groups.items()}
    columns = list(dict.fromkeys(column for row in rows.values() for column in row))
    _print(title, ("", *columns), [(name, *map(row.get, columns)) for name, row in rows.items()])


def _findings(scores: Figures) -> dict[str, str]:
    rates = {f"{c} beats": f for c, f in scores.get("beat_classes", {}).get("classes", {}).items()}
    rates |= {"AF records": scores["fibrillation"]} if "fibrillation" in scores else {}
    cells = {
        f"{name}, {_RATES[key]}": _cell(figures, key)
        for name, figures in rates.items()
        for key in ("sensitivity", "precision")
    }
    probes = scores.get("simulated_rhythms", {})
    return cells | {
        f"Simulated: {name}": f"{f['count']} of {f['of']}" for name, f in probes.items()
    }


def _print_predictions(title: str, scores: Figures) -> None:
    from ecgnn.evaluation.predictions import prediction_table

    _print(title, *prediction_table(scores.get("predictions", {})))


def _print_comparison(scores: Figures, names: Sequence[str]) -> None:
    """Two methods side by side."""
    sides = scores, scores["against"], scores["difference"]
    rows = []

    def add(title: str, figures: Sequence[Figures], keys: Sequence[str]) -> None:
        for key in keys:
            cells = [_cell(f, key, 2, interval=f is figures[-1]) for f in figures]
            rows.append((title, _DETECTION.get(key, "%"), *cells))

    for points, overall, prefix in _POINT_KEYS:
        if overall in scores:
            rate = _detection_rate(scores[overall])
            add(f"{prefix}mean", [side[overall] for side in sides], (rate, "mae_ms"))
            for name in scores[points] if len(scores[points]) > 1 else ():
                add(prefix + name, [side[points][name] for side in sides], ("mean_ms", "mae_ms"))
    for kind, keys in (("intervals", ("mean_ms", "sd_ms", "mae_ms")), ("shares", ("percent",))):
        for name in scores["difference"].get(kind, ()):
            if all(side[kind][name].get("n", 1) for side in sides):
                add(name, [side[kind][name] for side in sides], keys)
    title = "Side by side. A difference whose interval includes 0 may be chance"
    _print(title, ("", "Figure", *names, "Difference [paired 95% interval]"), rows)
    title = f"What moved: {names[0]} minus {names[1]} in ms, on each recording"
    errors = {key: _DETECTION[key] for key in ("mean_ms", "sd_ms", "mae_ms")}
    _print_columns(title, "Interval", scores["difference"].get("moved", {}), errors)
    _print_predictions(f"The head of {names[1]}", scores["against"])
    _print_predictions("The first head minus the second", scores["difference"])
    ours, theirs = map(_findings, sides[:2])
    rows = [(name, cell, theirs.get(name, "")) for name, cell in ours.items()]
    _print("Rhythm findings side by side", ("", *names), rows)
    for name, right in scores.get("simulated_rhythms", {}).items():
        before = scores["against"]["simulated_rhythms"][name]["count"]
        if before - right["count"] > _HARMFUL_LOSS * right["of"]:
            note(
                f"{names[0]} is worse than {names[1]} at {name}: right in {right['count']} "
                f"simulated ECGs, against {before}."
            )


def print_scores(scores: Figures, names: Sequence[str] = ()) -> None:
    """Print an evaluation. `names` are what to call the method and the one it is compared with."""
    names = names or [side["method"] for side in (scores, scores.get("against")) if side]
    source = (
        f"records of {scores['folder']}" if "folder" in scores else f"{scores['database']} records"
    )
    leads = f", from {', '.join(scores['leads'])}" if scores["leads"] else ""
    unit = "patients" if "patients" in scores else "records"
    print(
        f"{names[0]} on {scores['records']} {source}{leads}: errors in ms, "
        f"[95% bootstrap interval over {unit}]"
    )
    if "points" in scores:
        title = "Beats" if list(scores["points"]) == ["beat"] else "Each lead's marks"
        _print_points(title, scores["points"], scores["overall"])
    _print_all_lead(scores)
    _print_columns("Counts", "", scores.get("shares", {}), _SHARES)
    _print_columns(
        "Beat classes", "Class", scores.get("beat_classes", {}).get("classes", {}), _RATES
    )
    if "fibrillation" in scores:
        _print_columns("Fibrillation, by record", "", {"af": scores["fibrillation"]}, _RATES)
    _print_predictions("The head's outputs", scores)
    for key in ("by_rhythm", "by_label", "by_record"):
        _print_groups(key.replace("_", " ").capitalize(), scores.get(key, {}))
    if "against" in scores:
        _print_comparison(scores, names)
    for name, side in zip(names, (scores, scores.get("against", {})), strict=False):
        for record, error in side.get("crashes", {}).items():
            note(f"Record {record} counts as nothing found by {name}: {error}")


def following_rows(columns: Sequence[Figures]) -> list[tuple[str, ...]]:
    """A row for each way of following a change, with a cell for each method and set of leads."""
    from ecgnn.evaluation.following import CHANGES, TITLES

    def cell(figures: Figures, digits: int) -> str:
        return f"{_cell(figures, 'mean', digits, True)} ({figures['n']} of {figures['of']})"

    return [
        (title, *(cell(own[key], 2 if key in CHANGES else 1) for own in columns))
        for key, title in TITLES.items()
    ]


def print_following(scores: Figures, names: Sequence[str]) -> None:
    """Print how one or two methods follow a change."""
    columns = {
        f"{name}, {'all leads' if leads == 'all' else f'lead {leads}'}": figures
        for name, side in zip(names, (scores, scores.get("against")), strict=False)
        for leads, figures in side["following"].items()  # type: ignore[index]
    }
    title = "Following a change: mean [95% bootstrap interval] (records measured)"
    print_table(title, ("", *columns), following_rows(list(columns.values())))


def print_stress(scores: Figures) -> None:
    """Print a noise stress test."""
    from ecgnn.evaluation.stress import DISTORTIONS

    rows = [
        (
            row["noise"], row["snr_db"], row["filter"], _cell(row, "remaining_noise", 3),
            _cell(row, "beats_found_percent"),
            *(f"{_cell(row[key], 'mean_ms')} ± {_cell(row[key], 'sd_ms')}" for key in DISTORTIONS),
        )
        for row in scores["stress"]
    ]  # fmt: skip
    header = ("Noise", "SNR dB", "Filter", "Remaining", "Beats %", *DISTORTIONS)
    print_table(
        f"{scores['method']} on {scores['database']}: noisy minus clean, mean ± SD", header, rows
    )
