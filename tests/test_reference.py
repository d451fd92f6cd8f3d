"""Every public name has a NumPy-style docstring that fits it, and a place in the API reference."""

import inspect
import subprocess
import sys
from functools import cached_property

import pytest
from interface import members, parameters, public_names

pytest.importorskip("torch")  # the training classes are public too
docscrape = pytest.importorskip("numpydoc.docscrape")


def names_in(section):
    names = [name.strip(" *\\") for entry in section for name in entry.name.split(",")]
    return [name for name in names if not name.startswith("_")]


def faults(value):
    """What a function's or class's docstring lacks."""
    written = value.__doc__ if inspect.isclass(value) else inspect.getdoc(value)
    if not written:
        return ["no docstring"]
    if getattr(value, "_is_protocol", False):
        return []  # nobody calls it
    text = docscrape.NumpyDocString(inspect.cleandoc(written))
    wanted, listed = [p.name for p in parameters(value)], text["Parameters"]
    if inspect.isclass(value) and not listed and set(wanted) <= set(names_in(text["Attributes"])):
        wanted = []  # a class that ecgnn returns, and whose arguments are its attributes
    found = []
    if names_in(listed) != wanted:
        found.append(f"Parameters has {names_in(listed)}, not {wanted}")
    found += [f"{entry.name} is not described" for entry in listed if not entry.desc]
    if not inspect.isclass(value) and not (text["Returns"] or text["Yields"]):
        if inspect.signature(value).return_annotation not in (None, "None"):
            found.append("no Returns")
    return found


def is_hook(cls, name):
    """Whether Lightning or scikit-learn defines this method, and so documents it."""
    return any(name in vars(b) for b in cls.__mro__ if not b.__module__.startswith("ecgnn"))


def test_a_docstring_that_does_not_fit_is_seen():
    def function(a, b) -> int:
        """Add.

        Parameters
        ----------
        b, a : int
        """

    assert len(faults(function)) == 3


def test_docstrings_fit_their_signatures():
    found = {}
    for value in filter(callable, public_names().values()):
        name = f"{value.__module__}.{value.__name__}"
        found[name] = faults(value)
        for member, method in members(value).items() if inspect.isclass(value) else ():
            if isinstance(method, property | cached_property):
                found[f"{name}.{member}"] = [] if method.__doc__ else ["no docstring"]
            elif inspect.isroutine(method) and not is_hook(value, member):
                found[f"{name}.{member}"] = faults(method)
    report = [f"{name}: {'; '.join(lacks)}" for name, lacks in found.items() if lacks]
    assert not report, "\n".join(report)


def test_lightning_reads_the_arguments_of_models_and_data():
    from lightning import LightningDataModule, LightningModule
    from lightning.pytorch.cli import LightningArgumentParser

    for value in filter(inspect.isclass, public_names().values()):
        if issubclass(value, LightningModule | LightningDataModule):
            parser = LightningArgumentParser()
            parser.add_class_arguments(value)
            helps = {action.dest: action.help for action in parser._actions}
            named = [p.name for p in parameters(value) if p.kind != p.VAR_KEYWORD]
            assert [name for name in named if not helps[name]] == [], value


def test_the_reference_has_every_public_name(repo, tmp_path):
    pytest.importorskip("mkdocstrings")
    words = "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path
    build = subprocess.run([sys.executable, *words], cwd=repo, capture_output=True, text=True)
    assert build.returncode == 0, build.stderr
    pages = "".join(page.read_text("utf-8") for page in tmp_path.glob("api/*.html"))
    names = [name for name, value in public_names().items() if not inspect.ismodule(value)]
    assert [name for name in names if f'id="{name}"' not in pages] == []
