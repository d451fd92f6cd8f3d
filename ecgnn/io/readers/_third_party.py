"""Care in calling the parsers of other packages: their absence, and their warnings."""

import importlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

from ecgnn.errors import InputError
from ecgnn.io.readers.extras import how_to_install

_FILTERS_IN_USE = threading.RLock()
_collected: ContextVar[list[str] | None] = ContextVar("cart_warnings", default=None)


def optional(module: str, what: str) -> Any:
    """Import a package of the ``formats`` extra."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This is {what}, which needs {module.partition('.')[0]}. {how_to_install('formats')}"
        ) from error


@contextmanager
def silenced() -> Iterator[None]:
    """Ignore warnings. The filters belong to the whole process, so threads take turns."""
    with _FILTERS_IN_USE, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


class _Warnings:
    """The `warnings` module as ecgdatakit sees it: unchanged, but inside `cart_warnings`."""

    def __getattr__(self, name: str) -> Any:
        return getattr(warnings, name)

    def warn(self, message: Any, category: Any = None, stacklevel: int = 1, **more: Any) -> None:
        messages = _collected.get()
        if messages is None:
            warnings.warn(message, category, stacklevel=stacklevel + 1, **more)
        else:
            messages.append(str(message))

    def catch_warnings(self, **options: Any) -> AbstractContextManager[Any]:
        return warnings.catch_warnings(**options) if _collected.get() is None else nullcontext([])

    def simplefilter(self, *arguments: Any, **options: Any) -> None:
        if _collected.get() is None:
            warnings.simplefilter(*arguments, **options)


@cache
def _redirect_cart_warnings() -> None:
    from ecgdatakit import FileParser

    _ = FileParser().parsers  # imports them all
    for name, module in list(sys.modules.items()):
        if name.startswith("ecgdatakit.") and getattr(module, "warnings", None) is warnings:
            module.warnings = _Warnings()  # type: ignore[attr-defined]


@contextmanager
def cart_warnings() -> Iterator[list[str]]:
    """Collect what ecgdatakit warns of in this thread.

    It reports a failed checksum or a cut file only as a warning. `warnings.catch_warnings` swaps
    state that all threads share, so any other thread that uses it, in any package, can take such
    a warning away or add its own. A lock of ours would not bind those threads.
    """
    _redirect_cart_warnings()
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)
