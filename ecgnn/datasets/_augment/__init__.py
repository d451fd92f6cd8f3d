"""What real recordings do to a clean ECG, as named steps that a config composes."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ecgnn.datasets._augment import _damage, _disturbances
from ecgnn.datasets._augment._damage import flutter as flutter
from ecgnn.datasets._augment._disturbances import NoiseBank
from ecgnn.datasets._crop import Crop
from ecgnn.errors import InputError

# Each step with its default chance, in the order in which they run.
STEPS: dict[str, tuple[Callable[..., None], float]] = {
    step.__name__: (step, chance)
    for step, chance in (
        (_disturbances.crosstalk, 0.25),
        (_disturbances.polarity, 0.4),
        (_disturbances.pacing, 0.07),
        (_disturbances.breathing, 0.3),
        (_damage.flutter, 0.015),
        (_damage.tremor, 0.03),
        (_disturbances.high_pass, 0.05),
        (_disturbances.white_noise, 0.45),
        (_disturbances.coloured_noise, 0.25),
        (_disturbances.wander, 0.2),
        (_disturbances.mains, 0.08),
        (_disturbances.recorded_noise, 0.3),
        (_disturbances.handheld_noise, 0.15),
        (_disturbances.low_pass, 0.06),
        (_disturbances.low_rate, 0.08),
        (_disturbances.clipping, 0.04),
        (_damage.burst, 0.08),
        (_damage.lead_off, 0.05),
        (_damage.dead_leads, 0.12),
        (_damage.other_channels, 0.1),
        (_damage.held, 0.08),
        (_damage.held_end, 0.12),
        (_damage.pure_noise, 0.04),
    )
}


class Augmenter:
    """Runs each step on its share of the crops. `changes` maps a step's name to its settings."""

    def __init__(self, changes: Mapping[str, Mapping[str, Any] | None], bank: NoiseBank) -> None:
        if unknown := sorted(set(changes) - set(STEPS)):
            raise InputError(f"No augmentation is named {unknown[0]!r}. Use {', '.join(STEPS)}.")
        self.bank, self._steps, chances = bank, [], []
        for name, (step, default) in STEPS.items():
            given = changes.get(name, {})
            settings = {"chance": default, **given} if given is not None else {"chance": 0}
            known = ["chance", *list(inspect.signature(step).parameters)[3:]]
            if set(settings) - set(known) or not 0 <= settings["chance"] <= 1:
                raise InputError(
                    f"The augmentation {name} takes {', '.join(known)}, with a chance from 0 to 1."
                )
            chances.append(settings.pop("chance"))
            self._steps.append(partial(step, **settings))
        self._chances = np.array(chances)
        bank.has_recorded = bool(self._chances[list(STEPS).index("recorded_noise")] > 0)

    def __call__(self, crops: Sequence[Crop], rng: np.random.Generator) -> None:
        """Step by step and not crop by crop, so that a step's code stays in the CPU's cache."""
        chosen = rng.random((len(self._steps), len(crops))) < self._chances[:, None]
        for step, crop in np.argwhere(chosen).tolist():
            self._steps[step](crops[crop], rng, self.bank)
