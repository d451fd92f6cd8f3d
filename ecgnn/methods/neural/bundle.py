"""A context network with its thresholds and locators, which all come from one ONNX file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ecgnn.errors import InputError
from ecgnn.methods.base import Options
from ecgnn.methods.locator import Locator
from ecgnn.methods.neural.lead_locator import LeadLocator
from ecgnn.runtime.model import Model, on_cpu, shipped_path

_SHIPPED = {"int8": "context", "float32": "context-float32"}


@dataclass(frozen=True)
class Bundle:
    """`network` gives the all-lead outputs and, if waves are wanted, each lead's. Without one,
    `model` gives each lead's alone."""

    model: Model
    network: Model | None
    thresholds: Mapping[str, Any]
    lead_locator: LeadLocator | None
    point_locator: Locator | None


def open_bundle(options: Options) -> Bundle:
    """The parts of a model that these options need."""
    runtime = options.threads, options.providers
    # GPU providers have no fast kernels for the int8 operators.
    precision = options.precision or ("int8" if on_cpu(options.providers) else "float32")
    model = Model(options.model or shipped_path(_SHIPPED[precision]), "context", *runtime)
    if options.precision not in (None, stored := model.metadata.get("precision")):
        raise InputError(
            f"{options.model} is {stored}, not {options.precision}. Leave the precision out, or "
            "export the checkpoint again."
        )
    network = model._part("everything" if options.waves else "all-lead")
    leads = points = None
    if options.variant != "unrefined":
        leads = model._part("lead-locators") if options.waves else None
        points = model._part("point-locators")
        if model.metadata["format"] == 1:
            # These files carry no locators, and have always run with the package's.
            points = Model(shipped_path("refiner"), "locator", *runtime)
    return Bundle(
        model,
        network,
        model.metadata.get("thresholds", {}),
        LeadLocator(leads) if leads else None,
        Locator(points) if points else None,
    )
