"""The network that labels the waves of recordings which have no wave labels.

Of the rules around a network, only `without_hum` and `spans` play a part here. A change to either
changes what is learnt.
"""

from collections.abc import Sequence

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import QRS, P, T
from ecgnn.core.cleaning import without_hum
from ecgnn.core.network import Spans, spans
from ecgnn.datasets._examples import STORE_FS
from ecgnn.datasets._masks import ANY, BACKGROUND, IS_P, IS_QRS, IS_T, blurred, cells
from ecgnn.dsp.averaging import align
from ecgnn.errors import InputError
from ecgnn.methods.neural import open_bundle
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE

STEP = round(STORE_FS / CONTEXT_FS)  # stored samples to one of the network's
_REPEATS = 9  # of a cycle, to make a steady rhythm of it
_ALIGNED_WITHIN_S = 0.016
_PLAUSIBLE = 0.7  # of the likeliest class's probability


class Teacher:
    """Exported context networks. The first finds beats; all of them label unlabelled records.

    Every signal is ``(leads, samples)`` at `STORE_FS`, and so are all positions.
    """

    def __init__(self, paths: Sequence[str]) -> None:
        self._bundles = [open_bundle(Options(p, variant="unrefined", waves=False)) for p in paths]

    def _all_lead(self, signal: Array) -> dict[str, Array]:
        """The first network's all-lead outputs or, if it has none, the mean of the leads'."""
        first, traces = self._bundles[0], _network_input(signal)
        if first.network is None:
            return {"all_lead": first.model.run(traces).mean(axis=0)}
        return dict(zip(first.network._output_names, first.network._outputs(traces), strict=True))

    def _waves(self, signal: Array) -> Spans:
        return spans(self._all_lead(signal)["all_lead"][None])

    def beats(self, signal: Array) -> Array:
        """The middle of each QRS, at the same place in all that are alike."""
        waves = self._waves(signal)
        middles = ((waves.start + waves.stop - 1) * STEP // 2)[waves.wave == QRS]
        if len(middles) < 2:
            return middles
        return align(signal.T, STORE_FS, middles, _ALIGNED_WITHIN_S)

    def ventricular_rhythm(self, signal: Array) -> Array:
        """The probability of ventricular tachycardia or fibrillation at each sample."""
        outputs = self._all_lead(signal)
        if "ventricular" not in outputs:
            raise InputError("cinc2015 needs a teacher that was trained with `ventricular`.")
        return outputs["ventricular"][0].repeat(STEP * CONTEXT_STRIDE)[: signal.shape[1]]

    def class_sets(self, signal: Array) -> Array:
        """Every class that the teachers' mean finds plausible, per lead and sample."""
        mean = np.mean([b.model.run(_network_input(signal)) for b in self._bundles], axis=0)
        plausible = mean >= _PLAUSIBLE * mean.max(axis=1, keepdims=True)
        mask = (plausible * (1 << np.arange(4))[:, None]).sum(axis=1).astype(np.uint8)
        return mask.repeat(STEP, axis=1)[:, : signal.shape[1]]

    def cycle_sets(self, cycle: Array, r_peak: int) -> Array:
        """The class sets of one ``(samples, leads)`` cycle, which is marked as a steady rhythm."""
        length = len(cycle)
        ramp = np.linspace(0, 1, length)[:, None] * (cycle[-1] - cycle[0])
        waves = self._waves(np.tile(cycle - ramp, (_REPEATS, 1)).T)
        # Times count from the start of the middle cycle.
        ends = np.column_stack([waves.onset, waves.offset]) * STEP - _REPEATS // 2 * length
        onsets, offsets = ends.T
        qrs = ends[(waves.wave == QRS) & (onsets < r_peak) & (offsets > r_peak)]
        t = ends[(waves.wave == T) & (onsets > r_peak) & (onsets < r_peak + length / 2)]
        p = ends[(waves.wave == P) & (onsets < r_peak) & (onsets > r_peak - 0.7 * length)]
        sets = np.full(length, ANY, np.uint8)
        if np.count_nonzero(waves.wave == QRS) != _REPEATS or not len(qrs) or not len(t):
            return sets
        (qrs_on, qrs_off), t_off = qrs[0], t[0, 1]
        sets[cells(qrs_on, qrs_off)] = IS_QRS
        sets[cells(qrs_off, t_off)] = BACKGROUND | IS_T
        sets[cells(qrs_off + 0.55 * (t_off - qrs_off), t_off)] = IS_T
        sets[cells(t_off, length)] = BACKGROUND | IS_P
        for p_on, p_off in p[-1:]:
            sets[cells(p_on - 0.05 * STORE_FS, qrs_on)] = BACKGROUND
            sets[cells(p_on, p_off)] = IS_P
        return blurred(sets, STORE_FS)


def _network_input(signal: Array) -> Array:
    return without_hum(np.ascontiguousarray(signal[:, ::STEP], np.float32), CONTEXT_FS)[0]
