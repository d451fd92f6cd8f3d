import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest
from helpers import Client, labelled_folder

import ecgnn
from ecgnn.core.flags import CODES

MODULES = [
    module.name
    for module in pkgutil.walk_packages(ecgnn.__path__, "ecgnn.")
    if not re.search(r"training|datasets|transformers|__main__", module.name)
]


def blocks(path, language):
    return re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.S)


def test_docstring_examples():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(result.failed for result in results) == 0
    assert sum(result.attempted for result in results) > 20


def test_each_python_example_runs_as_it_stands(repo, tmp_path, real, monkeypatch):
    pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    pages = [x for x in repo.glob("docs/*.md") if x.name != "qt-study.md"]  # tests/study runs that
    examples = [code for page in pages for code in blocks(page, "python")]
    assert len(examples) >= 10
    for code in examples:
        exec(code, {})
    ecgnn.io.write_record(real, "patient.hea")  # the README's stands for the reader's own
    for code in blocks(repo / "README.md", "python"):
        exec(code, {})


@pytest.fixture
def follow(repo, tmp_path, cli, review, monkeypatch):
    """Runs a page's blocks in order, accepts all that a review shows, and gives the last output."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        program, *words = shlex.split(command)
        if words[0] == "review":
            client = Client(review(*words[1:], "--reviewer", "R1")[1])
            assert [client.change("accept", number)[0] for number in range(3)] == [200] * 3
            return ""
        brief = ["trainer.max_epochs=1", "data.batches_per_epoch=2"] * (words[0] == "train")
        code, out, err = cli(*words, *brief)
        assert (program, code) == ("ecgnn", 0), err
        return out

    def follow(page):
        for language, code in re.findall(
            r"```(sh|python)\n(.*?)```", (repo / page).read_text(), re.S
        ):
            outputs = [exec(code, {})] if language == "python" else [*map(run, code.splitlines())]
        return outputs[-1]

    return follow


def test_the_tutorial_runs_in_an_empty_folder(tmp_path, follow):
    assert not list(tmp_path.iterdir())
    follow("docs/tutorial.md")
    table = pd.read_csv("table.csv")
    assert table.qt_ms.tolist() == pytest.approx([380, 410, 520], abs=15)
    assert table.review_status.tolist() == ["accepted"] * 3
    assert all(
        Path(x).exists() for x in ("ecgnn-demo.png", "results/summary.csv", "reports/index.html")
    )


def test_the_page_on_own_data(tmp_path, real, follow):
    pytest.importorskip("torch")
    for labels in labelled_folder(tmp_path / "recordings").glob("*.waves.csv"):
        labels.unlink()
    ecgnn.io.write_record(real, "patient.hea")
    assert "61 bpm" in follow("docs/own-data.md")


def test_links_lead_somewhere(repo):
    for page in [*repo.glob("*.md"), *repo.glob("docs/*.md"), *repo.glob("checkpoints/*/*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"


def test_the_workflow_and_the_citation_follow_the_package(repo):
    (command,) = (block for block in blocks(repo / "README.md", "sh") if "pytest" in block)
    assert f"run: {command}" in (repo / ".github/workflows/tests.yml").read_text()
    assert f"\nversion: {ecgnn.__version__}\n" in (repo / "CITATION.cff").read_text()


def test_every_warning_is_documented(repo):
    source = "".join(
        path.read_text()
        for path in [
            *repo.glob("ecgnn/pipeline/*.py"),
            *repo.glob("ecgnn/labels/*.py"),
            repo / "ecgnn/batch/_work.py",
        ]
    )
    codes = {*CODES, *re.findall(r'Notice\(\s*"(\w+)"', source)}
    assert codes == set(
        re.findall(
            r"^\| `(\w+)`",
            (repo / "docs/results.md")
            .read_text()
            .partition("## Warnings")[2]
            .partition("\n## ")[0],
            re.M,
        )
    )
