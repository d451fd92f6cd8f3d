"""The exception that bad input raises."""

__all__ = ["InputError"]


class InputError(ValueError):
    """A file, signal or option cannot be used. The message gives the cause and the remedy."""
