"""Keeping a run's errors, and its changes to logging, warnings and threads, to itself."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ecgnn.errors import InputError

_LEVELS = {
    "lightning.pytorch": logging.WARNING,
    "lightning.fabric": logging.WARNING,
    "optuna": logging.ERROR,
    "torch.onnx": logging.ERROR,
}
# The libraries' advice that does not apply to how ecgnn calls them.
_ADVICE = (
    "does not have many workers", "LeafSpec", "args parameter", "logging interval",
    "Unable to serialize instance", "in eval mode at the start", "across ranks is zero",
)  # fmt: skip


@contextmanager
def contained() -> Iterator[None]:
    """Quieten the training libraries, and afterwards leave the process as it was."""
    threads = torch.get_num_threads()
    levels = {name: logging.getLogger(name).level for name in _LEVELS}
    try:
        for name, level in _LEVELS.items():
            logging.getLogger(name).setLevel(level)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=DeprecationWarning, module="lightning")
            for text in _ADVICE:
                warnings.filterwarnings("ignore", f"(?s).*{text}")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
        torch.set_num_threads(threads)


def reason(error: Exception) -> str:
    """An error in one line."""
    text = " ".join(str(error).split())
    return text if isinstance(error, InputError) else f"{type(error).__name__}: {text}"
