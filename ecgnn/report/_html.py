"""HTML that the report and the index share: escaped tables, and the one-file document."""

import base64
import hashlib
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template

import numpy as np

ABSENT = "–"
_MODULE_SYNTAX = re.compile(r'^import \{[^}]*\} from "[^"]+";\n|^export ', re.MULTILINE)


class Html(str):
    """Markup. Any other string is text, and is escaped on its way into a page."""

    __slots__ = ()


def _markup(content: object) -> str:
    return content if isinstance(content, Html) else escape(str(content))


def tag(name: str, /, *content: object, **attributes: object) -> Html:
    """An element. ``data_key`` gives ``data-key``, ``class_`` gives ``class``; None is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{pairs}>{''.join(map(_markup, content))}</{name}>")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], **attributes: object) -> Html:
    """A table that scrolls sideways on a narrow screen. A row's first cell is its heading."""
    head = tag("tr", *(tag("th", name, scope="col") for name in header))
    body = (
        tag("tr", tag("th", first, scope="row"), *(tag("td", cell) for cell in rest))
        for first, *rest in rows
    )
    whole = tag("table", tag("thead", head), tag("tbody", *body), **attributes)
    return tag("div", whole, class_="scroll")


def number(value: float | None, digits: int = 0) -> str:
    """A rounded number, or a dash if it is missing."""
    if value is None or np.isnan(value):
        return ABSENT
    return f"{round(float(value), digits) + 0.0:.{digits}f}"


def _asset(name: str) -> str:
    return (files("ecgnn.report") / "assets" / name).read_text(encoding="utf-8")


def fill(template: str, **parts: object) -> Html:
    """An HTML file of the assets, with each ``$name`` in it replaced."""
    return Html(Template(_asset(template)).substitute({k: _markup(v) for k, v in parts.items()}))


def _digest(code: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(code.encode()).digest()).decode()}'"


def document(title: str, body: Html, styles: Sequence[str], scripts: Sequence[str]) -> str:
    """A whole page, whose policy lets it run its own script and style.

    It may fetch nothing, unless it has the script for requests to the server that it came from.
    The scripts are JavaScript modules, each named after those that it imports. They are joined
    into one, so no two may define the same name.
    """
    style = "\n".join(map(_asset, styles))
    script = _MODULE_SYNTAX.sub("", "\n".join(map(_asset, scripts)))
    policy = (
        "default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; "
        f"style-src {_digest(style)}; script-src {_digest(script)}"
    ) + "; connect-src 'self'" * ("requests.js" in scripts)
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="generator" content="ecgnn">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
        f'<link rel="icon" href="data:,">{tag("title", title)}\n<style>{style}</style></head>\n'
        f'<body>\n{body}\n<script type="module">{script}</script></body></html>\n'
    )
