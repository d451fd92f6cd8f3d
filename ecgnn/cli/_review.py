"""``review``: a worklist in the browser."""

import getpass
import os
import webbrowser
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from ecgnn.cli import _shared as shared
from ecgnn.errors import InputError


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError) as error:
        raise InputError("This account has no name. Give yours with --reviewer.") from error


def review(
    inputs: shared.Inputs,
    labels: Annotated[Path, Option(help="The folder that the labels are saved in.")] = Path(
        "labels"
    ),
    reviewer: Annotated[str | None, Option(help="Your name. The default is your login.")] = None,
    port: Annotated[int, Option(min=0, max=65535, help="The default is any free port.")] = 0,
    browser: Annotated[bool, Option(help="Open the worklist in your browser.")] = True,
    fs: shared.Fs = None,
    units: shared.Units = None,
    leads: shared.Leads = None,
    columns: shared.Columns = None,
    index: shared.Index = None,
    method: shared.Method = "neural",
    model: shared.Model = None,
    variant: shared.Variant = None,
    precision: shared.Precision = None,
    jobs: shared.Jobs = 1,
    species: shared.Species = "human",
    start: shared.Start = None,
    dates: shared.Dates = False,
) -> None:
    """Accept, correct or reject each recording in your browser. Every change is saved at once."""
    from ecgnn.batch import runner
    from ecgnn.review.server import Server

    recipe = runner.Recipe.of(method, model, variant, False, precision, species)
    settings = runner.settings_for(
        inputs,
        recipe,
        fs,
        units,
        shared.listed(leads),
        shared.listed(columns),
        index=index,
        start=start,
        dates=dates,
    )
    folder = os.path.abspath(labels.expanduser())
    work = partial(runner.survey_for_review, inputs, folder, settings)
    with shared.batch("Measuring", work, jobs, None) as run:
        rows = dict(zip(run.tasks, run, strict=True))
        if run.skipped:
            shared.note(run.skipped)
    settings = replace(settings, recipe=replace(recipe, waves=True), labels=folder)
    server = Server(rows, settings, reviewer or _login_name(), port)
    shared.note(f"Labels are saved in {labels}. Ctrl+C ends the review. Keep this address private:")
    print(server.address, flush=True)
    if browser:
        webbrowser.open(server.address)
    server.run()
