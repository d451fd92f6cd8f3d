"""Every method by name, and the options that they read."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ecgnn.basics.types import PathLike
from ecgnn.core.tables import Method
from ecgnn.errors import InputError

# Each method's module, its class, and its variants with the default first.
_METHODS = {
    "neural": ("neural", "Neural", ("refined", "unrefined")),
    "mlp": ("classical.threshold", "Mlp", ()),
    "threshold": ("classical.threshold", "Threshold", ("smoothed", "unsmoothed")),
    "template": ("classical.template", "Template", ("individual", "global", "scaled")),
    "gmf": ("classical.gmf", "Gmf", ("fitted", "published")),
    "gaussian": ("classical.gaussian", "Gaussian", ()),
}
METHODS = tuple(_METHODS)


@dataclass(frozen=True)
class Options:
    """The arguments of `Delineator` that methods read."""

    model: PathLike | None = None
    threads: int = 1
    providers: Sequence[Any] | None = None
    variant: str | None = None
    average: str = "median"
    waves: bool = True
    precision: str | None = None
    embeds: bool = False  # whether to give a network's features, even if no head needs them


def chosen_variant(method: str, variant: str | None) -> str | None:
    """`variant`, or the method's default, or None for a method that has only one form."""
    if method not in _METHODS:
        raise InputError(f"Unknown method {method!r}. Choose from {', '.join(METHODS)}.")
    variants = _METHODS[method][2]
    if variant is not None and variant not in variants:
        choices = f"Choose from {', '.join(variants)}." if variants else "It has none."
        raise InputError(f"The method {method} has no variant {variant!r}. {choices}")
    return variant or next(iter(variants), None)


def load_method(method: str, options: Options) -> Method:
    """A method with its model loaded."""
    module, name, _ = _METHODS[method]
    loaded: Method = getattr(import_module(f"ecgnn.methods.{module}"), name)(options)
    return loaded
