"""Decoding of text files, however they were saved."""

import codecs
from pathlib import Path

from ecgnn.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)  # fmt: skip


def detect_encoding(head: bytes) -> str:
    """The Python codec of a file that starts with `head`.

    Legacy code pages are read as Windows-1252. They agree on digits and separators, so the choice
    can change only how a non-English name is spelled, never a number.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        if b"\xc2\xb5" in head or b"\xce\xbc" in head:
            return "utf-8"  # with a stray byte, but its micro sign is whole
        # Byte E6 before V is the micro sign of the DOS code pages.
        return "cp850" if b"\xe6V" in head else "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    """Text in whichever encoding it has, with LF line ends and no byte-order mark.

    Examples
    --------
    >>> decode("µV".encode("utf-16"))
    'µV'
    """
    text = data.decode(detect_encoding(data[: 1 << 20]), errors="replace")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: Path) -> str:
    """A file's text, as from `decode`. One that cannot be opened raises `InputError`."""
    try:
        return decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
