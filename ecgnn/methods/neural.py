"""``method="neural"``: the context network, with MLP locators on each lead's marks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import POINTS, Waves
from ecgnn.core import limits
from ecgnn.core.lead_waves import attach, decode, in_gaps
from ecgnn.core.network import OutputsFor, network_marks, network_outputs
from ecgnn.core.tables import Extras, Head, Marks
from ecgnn.errors import InputError
from ecgnn.legacy.lead_network import marks_from_leads
from ecgnn.methods.lead_locator import LeadLocator
from ecgnn.methods.locator import Locator, lead_agreement
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import Model, on_cpu, shipped_path

_BEAT_REACH_S = 1.5  # room for the far ends of a beat at a chunk's edge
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
    extras: Extras


def _extras(model: Model, options: Options, classifier: Model | None) -> Extras:
    head = model._part("head")
    if options.embeds and "channels" not in model.metadata:
        raise InputError(
            f"{options.model} gives no embeddings. If release 0.3 or an earlier one exported it, "
            "export its checkpoint again. A network of your own needs the output `features`."
        )
    return Extras(
        classifier or model._part("beats"),
        model.metadata["channels"] if head or options.embeds else None,
        Head.of(head) if head else None,
    )


def open_bundle(options: Options) -> Bundle:
    """The parts of a model that these options need."""
    runtime = options.threads, options.providers
    # GPU providers have no fast kernels for the int8 operators.
    precision = options.precision or ("int8" if on_cpu(options.providers) else "float32")
    own = Model(options.model, None, *runtime) if options.model else None
    # A beat classifier alone goes with the shipped network.
    classifier, own = (own, None) if own and own.metadata["kind"] == "beats" else (None, own)
    model = own or Model(shipped_path(_SHIPPED[precision]), None, *runtime)
    model._require("context")
    # A streaming network computes in float32, even from int8 weights.
    also = "float32" if "delay_samples" in model.metadata else None
    if options.precision not in (None, also, stored := model.metadata.get("precision")):
        raise InputError(
            f"{options.model} is {stored}, not {options.precision}. Leave the precision out, or "
            "export the checkpoint again."
        )
    extras, part = (
        _extras(model, options, classifier),
        "everything" if options.waves else "all-lead",
    )
    network = model._part(f"{part}-features" if extras.channels else part)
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
        extras,
    )


class Neural:
    chunk_seconds = 65.536
    streams = True

    def __init__(self, options: Options) -> None:
        self._bundle = bundle = open_bundle(options)
        self._waves, self.extras = options.waves, bundle.extras
        self.identity, self.thresholds = bundle.model._identity, bundle.thresholds
        self._level_ms = [self.thresholds.get("level_ms", {}).get(name, 0.0) for name in POINTS]
        self._every_lead = bundle.model.metadata.get("reads_every_lead", False)
        self.fs = float(bundle.model.metadata["fs"])
        self.margin_seconds = bundle.model.metadata["reach_seconds"] + _BEAT_REACH_S

    @cached_property
    def stream_network(self) -> Model | None:
        """The network that runs block by block, if the model has one."""
        return self._bundle.model._part("stream")

    def __call__(
        self,
        signal: Array,
        leads: Sequence[str],
        missing: Array | None,
        slowing: float,
        outputs_for: OutputsFor | None = None,
    ) -> Marks:
        """With `outputs_for`, the network's outputs are known already."""
        marks, probabilities = self.unrefined(signal, missing, leads, outputs_for)
        lead_locator, point_locator = self._bundle.lead_locator, self._bundle.point_locator
        if not (lead_locator or point_locator) or not len(marks.points):
            return marks
        working, waves, points = ~marks.failed, marks.waves, marks.points
        if np.count_nonzero(working) < limits.LOCATOR_LEADS:
            return marks
        if lead_locator and len(waves):
            moved = lead_locator(np.ascontiguousarray(signal.T), waves, len(points))
            waves = moved if missing is None else _out_of_gaps(moved, waves, missing)
        if point_locator:
            agreement = lead_agreement(probabilities[working])
            points = point_locator(signal[:, working], points, agreement)
        return replace(marks, waves=waves, points=points)

    def unrefined(
        self,
        signal: Array,
        missing: Array | None,
        leads: Sequence[str] = (),
        outputs_for: OutputsFor | None = None,
    ) -> tuple[Marks, Array]:
        """The marks before the locators, and each lead's ``(leads, 4, samples)`` probabilities."""
        network = self._bundle.network
        if network is None:
            probabilities = self._bundle.model.run(signal.T)
            return marks_from_leads(probabilities, signal, missing), probabilities
        outputs_for = outputs_for or partial(network_outputs, network)
        marks, probabilities = network_marks(
            outputs_for, signal, leads, missing, self._level_ms, self._every_lead
        )
        if not self._waves or not len(marks.points):
            return marks, probabilities
        waves = decode(probabilities, np.ascontiguousarray(signal.T, np.float32))
        if missing is not None:
            waves = waves[~in_gaps(waves, missing)]
        return replace(marks, waves=attach(waves, marks)), probabilities


def _out_of_gaps(moved: Waves, before: Waves, missing: Array) -> Waves:
    """A wave that a locator moved into a gap goes back."""
    back = in_gaps(moved, missing)
    moved.onset[back], moved.offset[back] = before.onset[back], before.offset[back]
    return moved
