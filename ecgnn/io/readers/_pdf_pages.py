"""What is drawn on a PDF's pages: its lines, and the words that give a scale or name a lead.

No other text leaves this file, so no patient's name can reach a result or an error.
"""

import ctypes
import math
import re
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.leads import standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._third_party import optional

MOST_BYTES, MOST_PAGES, MOST_VERTICES = 1 << 26, 100, 3_000_000
_MOST_CHARACTERS, _DEEPEST_FORM = 200_000, 8
_MM_PER_POINT = 25.4 / 72
_PDFIUM_IN_USE = threading.Lock()  # it is not thread-safe
_FIGURE = r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?)"
_SPEED = re.compile(rf"{_FIGURE} ?(mm|cm|мм) ?/ ?(?:s|с|秒)", re.I)
_GAIN = re.compile(rf"(?:{_FIGURE} ?/ ?)?{_FIGURE} ?(mm|cm|мм) ?/ ?(?:mV|мВ)", re.I)
_CHEST = re.compile(r"(chest|precord\w*|brust\w*|v1 ?- ?v?6)\W{0,3}$", re.I)


class Label(NamedTuple):
    """A lead's name. `in_caption` says that it stands in the line that gives the scale."""

    lead: str
    x: float
    y: float
    in_caption: bool


@dataclass
class Page:
    """Positions are in mm, with x to the right and y upward as the page is read.

    `lines` has the ``(vertices, 2)`` of each stroke under its colour and width. `speeds` are in
    mm/s and `gains` in mm/mV. `chest_gain` is that of V1 to V6, where it is printed apart.
    """

    lines: list[tuple[tuple[float, ...], Array]]
    labels: list[Label]
    speeds: set[float]
    gains: set[float]
    chest_gain: float | None


class _Word(NamedTuple):
    text: str
    x: float
    y: float
    quarter_turns: int


def _matrix(raw: Any, item: Any) -> Array:
    m = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(item, m)
    return np.array([[m.a, m.b, 0], [m.c, m.d, 0], [m.e, m.f, 1]])


def _paths(raw: Any, items: Iterator[Any], outer: Array, depth: int = 0) -> Iterator[Any]:
    """Each stroked path with its matrix, also from within forms."""
    fill, stroked = ctypes.c_int(), ctypes.c_int()
    for item in items:
        kind = raw.FPDFPageObj_GetType(item)
        if kind == raw.FPDF_PAGEOBJ_FORM and depth < _DEEPEST_FORM:
            count = raw.FPDFFormObj_CountObjects(item)
            inner = map(raw.FPDFFormObj_GetObject, [item] * count, range(count))
            yield from _paths(raw, inner, _matrix(raw, item) @ outer, depth + 1)
        elif kind == raw.FPDF_PAGEOBJ_PATH:
            if raw.FPDFPath_GetDrawMode(item, fill, stroked) and stroked.value:
                yield item, _matrix(raw, item) @ outer


def _style(raw: Any, path: Any) -> tuple[float, ...]:
    colour, width = [ctypes.c_uint() for _ in "rgba"], ctypes.c_float()
    raw.FPDFPageObj_GetStrokeColor(path, *colour)
    raw.FPDFPageObj_GetStrokeWidth(path, width)
    return (*(part.value for part in colour), width.value)


def _strokes(raw: Any, path: Any, count: int, matrix: Array) -> list[Array]:
    """The vertices from each move of the pen on. Of a curve, only its end lies on the line."""
    x, y, rows = ctypes.c_float(), ctypes.c_float(), []
    for number in range(count):
        segment = raw.FPDFPath_GetPathSegment(path, number)
        raw.FPDFPathSegment_GetPoint(segment, x, y)
        rows.append((x.value, y.value, raw.FPDFPathSegment_GetType(segment)))
    table = np.array(rows).reshape(-1, 3)
    of_curve = table[:, 2] == raw.FPDF_SEGMENT_BEZIERTO
    table = table[~of_curve | (of_curve.cumsum() % 3 == 0)]
    points = table[:, :2] @ matrix[:2, :2] + matrix[2, :2]
    parts = np.split(points, np.flatnonzero(table[:, 2] == raw.FPDF_SEGMENT_MOVETO))
    return [part for part in parts if len(part) > 1 and np.isfinite(part).all()]


def _words(raw: Any, text: Any) -> list[_Word]:
    """A word ends at a space, and where the next letter does not stand beside the last."""
    words: list[_Word] = []
    x, y, m, box = ctypes.c_double(), ctypes.c_double(), raw.FS_MATRIX(), raw.FS_RECTF()
    last, reach = (math.inf, math.inf), 0.0
    for number in range(min(text.count_chars(), _MOST_CHARACTERS)):
        letter = chr(min(raw.FPDFText_GetUnicode(text, number), 0x10FFFF))
        if letter.isspace():
            reach = 0
            continue
        raw.FPDFText_GetCharOrigin(text, number, x, y)
        if math.dist(last, (x.value, y.value)) < reach:
            words[-1] = words[-1]._replace(text=words[-1].text + letter)
        else:
            raw.FPDFText_GetMatrix(text, number, m)
            turns = round(math.atan2(m.b, m.a) / (math.pi / 2)) % 4
            words.append(_Word(letter, x.value, y.value, turns))
        raw.FPDFText_GetLooseCharBox(text, number, box)
        last, reach = (x.value, y.value), 1.2 * max(box.right - box.left, box.top - box.bottom)
    return words


def _millimetres(figure: str, unit: str) -> float:
    return float(figure.replace(",", ".")) * (10 if unit.lower() == "cm" else 1)


def _gains(text: str) -> tuple[set[float], float | None]:
    """``10/5 mm/mV`` and ``Limb: 10 mm/mV Chest: 5 mm/mV`` give the chest leads their own."""
    gains, chest = set(), None
    for found in _GAIN.finditer(text):
        gain = _millimetres(found[2], found[3])
        if found[1]:
            gains.add(_millimetres(found[1], found[3]))
        if found[1] or _CHEST.search(text[max(found.start() - 20, 0) : found.start()]):
            chest = gain
        else:
            gains.add(gain)
    return gains - {0}, chest or None


def _page(lines: list[tuple[tuple[float, ...], Array]], words: list[_Word], turns: int) -> Page:
    """It is read as its leads' names and its scale are written, or else as it is shown."""
    named = [(word, standard_name(word.text.strip(",;:()"))) for word in words]
    telling = [word.quarter_turns for word, lead in named if lead or "mm/" in word.text]
    turns = Counter(telling).most_common(1)[0][0] if telling else turns
    upright = _MM_PER_POINT * np.linalg.matrix_power([[0, -1], [1, 0]], turns)
    captions = [(np.array([w.x, w.y]) @ upright)[1] for w in words if "mm/" in w.text]
    places = [(lead, np.array([word.x, word.y]) @ upright) for word, lead in named if lead]
    labels = [Label(lead, x, y, any(abs(y - at) < 1 for at in captions)) for lead, (x, y) in places]
    text = " ".join(word.text for word in words)
    speeds = {_millimetres(*found) for found in _SPEED.findall(text)} - {0}
    return Page([(style, xy @ upright) for style, xy in lines], labels, speeds, *_gains(text))


def read_pages(content: bytes) -> list[Page]:
    """Every page of a PDF, within the limits above."""
    pdfium, raw = optional("pypdfium2", "a PDF"), optional("pypdfium2.raw", "a PDF")
    pages, vertices = [], 0
    with _PDFIUM_IN_USE:
        try:
            document = pdfium.PdfDocument(content)
        except pdfium.PdfiumError as error:
            if error.err_code == raw.FPDF_ERR_PASSWORD:
                raise InputError("The PDF has a password. Save a copy without one.") from error
            raise InputError("The PDF is truncated or corrupt. Export it again.") from error
        with closing(document):
            if len(document) > MOST_PAGES:
                raise InputError(f"The PDF has {len(document)} pages; the limit is {MOST_PAGES}.")
            for page in document:
                count, lines = raw.FPDFPage_CountObjects(page), []
                items = map(raw.FPDFPage_GetObject, [page] * count, range(count))
                for path, matrix in _paths(raw, items, np.eye(3)):
                    vertices += (count := raw.FPDFPath_CountSegments(path))
                    if vertices > MOST_VERTICES:
                        raise InputError(f"The PDF draws more than {MOST_VERTICES} vertices.")
                    style = _style(raw, path)
                    lines += [(style, stroke) for stroke in _strokes(raw, path, count, matrix)]
                words = _words(raw, page.get_textpage())
                pages.append(_page(lines, words, page.get_rotation() // 90))
                page.close()
    return pages
