"""A warning as data."""

from collections.abc import Iterable
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning. docs/results.md lists the codes, which stay; a sentence may be reworded."""

    code: str
    sentence: str

    def __str__(self) -> str:
        return f"{self.code}: {self.sentence}"


def read_notices(texts: Iterable[str]) -> list[Notice]:
    """The warnings behind the strings that a summary holds."""
    parts = (text.partition(":") for text in texts)
    return [Notice(code, sentence.strip()) for code, _, sentence in parts]
