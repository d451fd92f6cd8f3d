"""The ``ecgnn`` command."""

from ecgnn.cli._app import main

__all__ = ["main"]
