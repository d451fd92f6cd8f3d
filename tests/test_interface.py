"""Every name, argument, flag and result key of a release keeps working in later ones."""

import json
from pathlib import Path

import interface
import pytest

pytest.importorskip("torch")  # the training classes are public too

RELEASES = sorted(Path(__file__).with_name("stored").glob("interface-*.json"))
# Old defaults that may have become None, because leaving them out still gives the same result:
# an array is in mV, a database is scored on LUDB `test`, workers do not change a run, and a
# person's late potentials are sought from 40 to 250 Hz.
NOW_CHOSEN = {
    ("units", "'mV'"), ("--dataset", "'ludb'"), ("--database", "'ludb'"), ("--split", "'test'"),
    ("workers", "0"), ("band", "(40, 250)"), ("--band", "(40, 250)"),
}  # fmt: skip
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
FURTHER = ("VAR_POSITIONAL", "VAR_KEYWORD")


@pytest.fixture(params=RELEASES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def breaks(old, new):
    """How a call that suited the signature `old` could fail, or mean another thing, with `new`."""
    found, current = [], {name: (i, kind, default) for i, (name, kind, default) in enumerate(new)}
    for place, (name, kind, default) in enumerate(old):
        if name not in current:
            found.append(f"{name} is gone")
            continue
        new_place, new_kind, new_default = current.pop(name)
        if new_kind != kind and (new_kind != "POSITIONAL_OR_KEYWORD" or kind in FURTHER):
            found.append(f"{name} is now {new_kind}")
        elif kind in BY_POSITION and new_place != place:
            found.append(f"{name} has moved")
        if default not in ("required", new_default):
            if not ((name, default) in NOW_CHOSEN and new_default == "None"):
                found.append(f"{name} was {default} and is {new_default}")
    return found + [
        f"{name} is new and required"
        for name, (_, kind, default) in current.items()
        if default == "required" and kind not in FURTHER
    ]


def test_each_kind_of_break_is_seen():
    a, b = ["a", "POSITIONAL_OR_KEYWORD", "required"], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert not breaks([a, b], [a, b, ["c", "KEYWORD_ONLY", "None"]])
    for new in (
        [a], [b, a], [a, ["b", "KEYWORD_ONLY", "1"]], [a, [*b[:2], "2"]], [a, b, ["c", *a[1:]]]
    ):  # fmt: skip
        assert breaks([a, b], new)


def test_names_arguments_and_flags(released):
    now = interface.signatures()
    assert not set(released["signatures"]) - set(now)
    broken = {
        name: found
        for name, old in released["signatures"].items()
        if (found := breaks(old, now[name]))
    }
    assert not broken, json.dumps(broken)


def test_result_keys(released):
    assert not set(released["result_keys"]) - set(interface.result_keys())


def test_evaluation_keys(released, data):
    assert not set(released["evaluation_keys"]) - set(interface.evaluation_keys())
