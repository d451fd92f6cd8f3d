"""What is drawn on a PDF's pages: its lines, and the words that give a scale or name a lead.

No other text leaves this file, so no patient's name can reach a result or an error. Dates and IDs
leave it only as hashes, to be compared.
"""

import ctypes
import math
import re
import threading
from collections import Counter, defaultdict
from collections.abc import Container, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ecgnn.basics.leads import standard_name
from ecgnn.basics.types import Array
from ecgnn.errors import InputError
from ecgnn.io.readers._third_party import optional

MOST_BYTES, MOST_PAGES, MOST_VERTICES = 1 << 26, 100, 3_000_000
_MOST_CHARACTERS, _DEEPEST_FORM = 200_000, 8
_MOST_FILLED_VERTICES = 60_000  # of a page: enough to show the step of a grid of dots
_FEWEST_DOTS = 200  # of a grid that is one letter, printed again and again
_INKLESS_POINTS = 0.1
_MM_PER_POINT = 25.4 / 72
_PDFIUM_IN_USE = threading.Lock()  # it is not thread-safe
_FIGURE = r"(?<![\d.,])(\d{1,3}(?:[.,]\d+)?)"
_SPEED = re.compile(rf"{_FIGURE} ?(mm|cm|мм) ?/ ?(?:s|с|秒)", re.I)
_GAIN = re.compile(rf"(?:{_FIGURE} ?/ ?)?{_FIGURE} ?(mm|cm|мм) ?/ ?(?:mV|мВ)", re.I)
_CHEST = re.compile(r"(chest|precord\w*|brust\w*|v1 ?- ?v?6)\W{0,3}$", re.I)
_FIRST_PAGE = re.compile(
    r"\b(?:page|seite|p[aá]gina|sida|strona) ?:? ?1\b|\b1 (?:of|von|de|sur|di|van) \d", re.I
)
_DATE_OR_ID = re.compile(
    r"\b(?:\d{1,4}([-/.])\w{1,3}\1\d{2,4}|(?:\d\d? \w{3,9}|\w{3,9} \d\d?),? (?:19|20)\d\d|"
    r"[a-z]*\d{5,20}|id ?[:#] ?\w+)\b",
    re.I,
)

Style = tuple[float, ...]
Shapes = list[tuple[Style, Array]]


class Label(NamedTuple):
    """A lead's name. `in_caption` says that it stands in the line that gives the scale."""

    lead: str
    x: float
    y: float
    in_caption: bool


@dataclass
class Page:
    """Positions are in mm, with x to the right and y upward as the page is read.

    `lines` has the ``(vertices, 2)`` of each stroke under its colour and width, and `fills` those
    of filled shapes. `speeds` are in mm/s and `gains` in mm/mV. `chest_gain` is that of V1 to V6,
    where it is printed apart. `is_first` says that the page is numbered 1, `stamps` has the hashes
    of its dates and IDs, and `pictured` is the share of it that pictures cover.
    """

    lines: Shapes
    fills: Shapes
    labels: list[Label]
    speeds: set[float]
    gains: set[float]
    chest_gain: float | None
    is_first: bool
    stamps: set[int]
    has_text: bool
    pictured: float

    def unzoomed(self, across: float, down: float) -> "Page":
        """The page with its lines and labels at their true size, if it was enlarged so far."""
        lines = [(style, line / (across, down)) for style, line in self.lines]
        labels = [label._replace(x=label.x / across, y=label.y / down) for label in self.labels]
        return replace(self, lines=lines, labels=labels)


class _Word(NamedTuple):
    text: str
    x: float
    y: float
    quarter_turns: int


def _matrix(raw: Any, item: Any) -> Array:
    m = raw.FS_MATRIX()
    raw.FPDFPageObj_GetMatrix(item, m)
    return np.array([[m.a, m.b, 0], [m.c, m.d, 0], [m.e, m.f, 1]])


def _objects(raw: Any, items: Iterator[Any], outer: Array, depth: int = 0) -> Iterator[Any]:
    """Each path, text and picture with its kind and matrix, also from within forms."""
    for item in items:
        kind, matrix = raw.FPDFPageObj_GetType(item), _matrix(raw, item) @ outer
        if kind != raw.FPDF_PAGEOBJ_FORM:
            yield item, kind, matrix
        elif depth < _DEEPEST_FORM:
            count = raw.FPDFFormObj_CountObjects(item)
            inner = map(raw.FPDFFormObj_GetObject, [item] * count, range(count))
            yield from _objects(raw, inner, matrix, depth + 1)


def _is_stroked(raw: Any, path: Any) -> bool:
    fill, stroked = ctypes.c_int(), ctypes.c_int()
    return bool(raw.FPDFPath_GetDrawMode(path, fill, stroked) and stroked.value)


def _style(raw: Any, path: Any, stroked: bool) -> Style:
    colour, width = [ctypes.c_uint() for _ in "rgba"], ctypes.c_float()
    (raw.FPDFPageObj_GetStrokeColor if stroked else raw.FPDFPageObj_GetFillColor)(path, *colour)
    raw.FPDFPageObj_GetStrokeWidth(path, width)
    return (*(part.value for part in colour), width.value if stroked else 0)


def _keep_if_inkless(raw: Any, text: Any) -> None:
    """PDFium drops text of no width, as when the font that stands in for a missing one lacks its
    letters. An outline gives it one."""
    left, bottom, right, top = (ctypes.c_float() for _ in range(4))
    raw.FPDFPageObj_GetBounds(text, left, bottom, right, top)
    if right.value - left.value < _INKLESS_POINTS:
        raw.FPDFTextObj_SetTextRenderMode(text, raw.FPDF_TEXTRENDERMODE_STROKE)
        raw.FPDFPageObj_SetStrokeWidth(text, 1)
        raw.FPDFPageObj_Transform(text, 1, 0, 0, 1, 0, 0)  # which measures it again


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


def _words(raw: Any, text: Any, dots: Container[int]) -> list[_Word]:
    """A word ends at a space, and where the next letter does not stand beside the last."""
    words: list[_Word] = []
    x, y, m, box = ctypes.c_double(), ctypes.c_double(), raw.FS_MATRIX(), raw.FS_RECTF()
    last, reach = (math.inf, math.inf), 0.0
    for number in range(min(text.count_chars(), _MOST_CHARACTERS)):
        letter = chr(min(raw.FPDFText_GetUnicode(text, number), 0x10FFFF))
        if letter.isspace() or number in dots:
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


def _dots_of_text(raw: Any, text: Any) -> dict[int, Array]:
    """The place, by its number, of each letter that is a piece of the grid, as in GE CardioSoft.

    Such a letter, in one size, is most of the page's text.
    """
    x, y, box = ctypes.c_double(), ctypes.c_double(), raw.FS_RECTF()
    dots: dict[tuple[int, str], dict[int, Array]] = defaultdict(dict)
    count = min(text.count_chars(), _MOST_CHARACTERS)
    for number in range(count if count >= _FEWEST_DOTS else 0):
        raw.FPDFText_GetCharOrigin(text, number, x, y)
        raw.FPDFText_GetLooseCharBox(text, number, box)
        letter = raw.FPDFText_GetUnicode(text, number), f"{box.right - box.left:.2g}"
        dots[letter][number] = np.array([[x.value, y.value]])
    return next((own for own in dots.values() if len(own) > count / 2), {})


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


def _page(lines: Shapes, fills: Shapes, words: list[_Word], turns: int, pictured: float) -> Page:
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
    lines, fills = ([(style, xy @ upright) for style, xy in own] for own in (lines, fills))
    stamps = {hash(found[0]) for found in _DATE_OR_ID.finditer(text)}
    is_first = bool(_FIRST_PAGE.search(text))
    return Page(lines, fills, labels, speeds, *_gains(text), is_first, stamps, bool(text), pictured)


def _read_page(raw: Any, page: Any, vertices: int) -> Page:
    """`vertices` have been read before it."""
    lines: Shapes = []
    fills: Shapes = []
    pictured, room_for_fills, count = 0.0, _MOST_FILLED_VERTICES, raw.FPDFPage_CountObjects(page)
    items = map(raw.FPDFPage_GetObject, [page] * count, range(count))
    for item, kind, matrix in _objects(raw, items, np.eye(3)):
        if kind == raw.FPDF_PAGEOBJ_TEXT:
            _keep_if_inkless(raw, item)
        elif kind == raw.FPDF_PAGEOBJ_IMAGE:
            pictured += abs(np.linalg.det(matrix)) / (math.prod(page.get_size()) or 1)
        elif kind == raw.FPDF_PAGEOBJ_PATH and _is_stroked(raw, item):
            vertices += (count := raw.FPDFPath_CountSegments(item))
            if vertices > MOST_VERTICES:
                raise InputError(f"The PDF draws more than {MOST_VERTICES} vertices.")
            style = _style(raw, item, stroked=True)
            lines += [(style, stroke) for stroke in _strokes(raw, item, count, matrix)]
        elif kind == raw.FPDF_PAGEOBJ_PATH and room_for_fills > 0:
            room_for_fills -= (count := min(raw.FPDFPath_CountSegments(item), room_for_fills))
            style = _style(raw, item, stroked=False)
            fills += [(style, shape) for shape in _strokes(raw, item, count, matrix)]
    text = page.get_textpage()
    dots = _dots_of_text(raw, text)
    fills += [((), place) for place in dots.values()]
    return _page(lines, fills, _words(raw, text, dots), page.get_rotation() // 90, pictured)


@contextmanager
def _opened(content: bytes) -> Iterator[tuple[Any, Any]]:
    """PDFium's own functions, and the document."""
    pdfium, raw = optional("pypdfium2", "a PDF"), optional("pypdfium2.raw", "a PDF")
    with _PDFIUM_IN_USE:
        try:
            document = pdfium.PdfDocument(content)
        except pdfium.PdfiumError as error:
            if error.err_code == raw.FPDF_ERR_PASSWORD:
                raise InputError("The PDF has a password. Save a copy without one.") from error
            raise InputError("The PDF is truncated or corrupt. Export it again.") from error
        with closing(document):
            yield raw, document


def count_pages(content: bytes) -> int:
    with _opened(content) as (_, document):
        return len(document)


def read_pages(content: bytes) -> list[Page]:
    """Every page of a PDF, within the limits above."""
    pages, vertices = [], 0
    with _opened(content) as (raw, document):
        if len(document) > MOST_PAGES:
            raise InputError(f"The PDF has {len(document)} pages; the limit is {MOST_PAGES}.")
        for drawn in document:
            with closing(drawn):
                pages.append(_read_page(raw, drawn, vertices))
            vertices += sum(len(line) for _, line in pages[-1].lines)
    return pages
