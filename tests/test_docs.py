import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest
from helpers import Client, labelled_folder

import ecgnn
from ecgnn.measure.flags import CODES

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


def test_python_examples(repo, tmp_path, real, monkeypatch):
    pytest.importorskip("sklearn")
    monkeypatch.chdir(tmp_path)
    ecgnn.io.write_record(real, "patient.hea")
    ecgnn.io.write_record(real, "recordings/one/a.hea")
    Path("labels").mkdir()
    Path("a.waves.csv").write_text("wave,offset\nT,440\n")
    examples = [
        code
        for page in [repo / "README.md", *repo.glob("docs/*.md")]
        for code in blocks(page, "python")
    ]
    assert len(examples) >= 5
    for code in examples:
        exec(code, {"ecgnn": ecgnn, "record": real})


def test_the_page_on_own_data(repo, tmp_path, real, cli, review, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    for labels in labelled_folder(tmp_path / "recordings").glob("*.waves.csv"):
        labels.unlink()
    ecgnn.io.write_record(real, "patient.hea")
    commands = [
        line for block in blocks(repo / "docs/own-data.md", "sh") for line in block.splitlines()
    ]
    assert len(commands) >= 5
    for command in commands:
        program, *words = shlex.split(command)
        if words[0] == "review":
            client = Client(review(*words[1:], "--reviewer", "R1")[1])
            assert [client.change("accept", number)[0] for number in range(3)] == [200] * 3
            continue
        brief = ["trainer.max_epochs=1", "data.batches_per_epoch=2"] * (words[0] == "train")
        code, out, err = cli(*words, *brief)
        assert (program, code) == ("ecgnn", 0), err
    assert "61 bpm" in out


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
        for path in [*repo.glob("ecgnn/measure/*.py"), repo / "ecgnn/batch/_work.py"]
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
