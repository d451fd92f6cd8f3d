"""The command tree, and how errors leave it."""

import sys
from typing import Annotated

import typer

from ecgnn._version import __version__
from ecgnn.cli import _analysis, _delineate, _evaluate, _report, _review, _study, _training
from ecgnn.cli._shared import note, survive_narrow_encodings
from ecgnn.errors import InputError

_EXTRAS = dict.fromkeys(("flask", "waitress", "werkzeug"), "review") | dict.fromkeys(
    ("torch", "lightning", "optuna", "onnx", "onnxscript", "jsonargparse", "yaml", "torchmetrics"),
    "train",
)
_OVERRIDES = {"allow_extra_args": True, "ignore_unknown_options": True}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
data = typer.Typer(no_args_is_help=True, help="Fetch and list the public databases.")
app.command()(_delineate.demo)
app.command()(_delineate.delineate)
app.command()(_delineate.features)
app.command()(_delineate.embed)
app.command()(_study.extract)
app.command()(_report.report)
app.command()(_review.review)
app.command("filter")(_analysis.filter_)
app.command()(_analysis.fit)
app.command()(_analysis.late_potentials)
app.command()(_evaluate.evaluate)
app.command()(_training.config)
app.command(context_settings=_OVERRIDES)(_training.train)
app.command(context_settings=_OVERRIDES)(_training.sweep)
app.command()(_training.export)
app.command()(_training.calibrate)
app.command(context_settings=_OVERRIDES)(_training.check_network)
app.command()(_training.check_gpu)
data.command()(_evaluate.download)
data.command("list")(_evaluate.list_databases)
app.add_typer(data, name="data")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ecgnn {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the P, QRS and T waves of an ECG. Research software, not a medical device."""


def main() -> None:
    """Run the command. Bad input is one line on standard error and exit code 2."""
    survive_narrow_encodings()
    try:
        app(prog_name="ecgnn")
    except InputError as error:
        problem = str(error)
    except ModuleNotFoundError as error:
        if not (extra := _EXTRAS.get((error.name or "").partition(".")[0])):
            raise
        from ecgnn.io.readers.extras import how_to_install

        problem = f"This command needs {error.name}. {how_to_install(extra)}"
    else:
        return
    note(f"Error: {problem}")
    sys.exit(2)
