"""What the methods without the context network share: the chain before, and the rows after."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import ALL_LEADS, P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF, Waves
from ecgnn.core.cleaning import in_every_lead, touches
from ecgnn.core.marks import in_order
from ecgnn.core.tables import NO_EXTRAS, Beliefs, Marks
from ecgnn.dsp.chain import CENTRE, CHAIN_FS, Chain, RepresentativeBeat, run_chain
from ecgnn.methods.registry import Options
from ecgnn.runtime.model import Identity


class ClassicalMethod:
    """Marks all leads at once. A subclass gives `locate`, or `locate_beats` to fit each beat."""

    fs = CHAIN_FS
    chunk_seconds = 30.0
    margin_seconds = 3.0
    streams = False
    identity: Identity
    extras = NO_EXTRAS

    def __init__(self, options: Options) -> None:
        self._average = options.average
        self.thresholds: Mapping[str, Any] = {}

    def locate(self, beat: RepresentativeBeat) -> Array:
        """The five points of a representative beat, as its own samples; NaN where absent."""
        raise NotImplementedError

    def locate_beats(self, chain: Chain) -> tuple[Array, Array]:
        """``(beats, 5)`` points as samples from each beat's fiducial, and a confidence per beat.

        Here each beat takes the points of its class's representative. The confidence says how
        well the class's beats agree with that; a class of one beat has none.
        """
        points = np.full((len(chain.fiducials), 5), np.nan)
        confidence = np.full(len(points), np.nan)
        for kind in np.unique(chain.types):
            beat = chain.representative(kind, self._average)
            points[beat.members] = self.locate(beat) - CENTRE
            if len(beat.members) > 1:
                size = np.abs(beat.signal[CENTRE - 100 : CENTRE + 200, : len(chain.leads)]).sum()
                confidence[beat.members] = size / (
                    size + beat.scatter[CENTRE - 100 : CENTRE + 200].sum()
                )
        return points, confidence

    def __call__(
        self, signal: Array, leads: Sequence[str], missing: Array | None, slowing: float
    ) -> Marks:
        chain = run_chain(signal, leads, missing, slowing)
        if not len(chain.fiducials):
            return Marks.nothing(len(leads))
        points, confidence = self.locate_beats(chain)
        points = points + chain.fiducials[:, None]
        # A class's T offset does not hold where it runs into the next beat.
        points[:-1, T_OFF][points[:-1, T_OFF] > points[1:, QRS_ON]] = np.nan
        points = in_order(points)
        points[(points < 0) | (points > len(signal) - 1)] = np.nan
        lost = None if missing is None else in_every_lead(missing)
        return _marks(chain, points, confidence, lost)


def _marks(chain: Chain, points: Array, confidence: Array, lost: Array | None) -> Marks:
    size = np.nansum(chain.signal.astype(float) ** 2, axis=1)
    rows, r_peak = [], chain.fiducials.astype(float)
    for beat, own in enumerate(points):
        # These methods do not locate T's onset; its peak is sought from well after the QRS.
        t_from = own[QRS_OFF] + 0.3 * (own[T_OFF] - own[QRS_OFF])
        spans = (own[P_ON], own[P_OFF]), (own[QRS_ON], own[QRS_OFF]), (t_from, own[T_OFF])
        for wave, (start, stop) in enumerate(spans):
            first, last = np.fmin(start, stop), np.fmax(start, stop)
            if np.isnan(first) or (lost is not None and touches(lost, first, last)):
                continue
            peak = np.nan
            if last - first >= 3:
                peak = int(first) + 1 + size[int(first) + 1 : int(last)].argmax()
            if wave == 1 and not np.isnan(peak):
                r_peak[beat] = peak
            rows.append(
                (
                    ALL_LEADS,
                    beat,
                    wave,
                    np.nan if wave == 2 else start,
                    peak,
                    stop,
                    confidence[beat],
                )
            )
    return Marks(Waves.from_rows(rows), r_peak, points, chain.failed, Beliefs.none(len(points)))
