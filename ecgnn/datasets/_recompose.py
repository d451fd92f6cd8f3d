"""New rhythms built from a record's own labelled beats.

Each cycle is taken apart into its P wave and the rest. Putting the parts together again at
other times gives what the databases lack: long PR, blocked P waves, tachycardia,
fibrillation, flutter, and wide or ectopic beats, all with exact labels.
"""

from dataclasses import dataclass
from itertools import groupby, pairwise

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.datasets._canvas import Beat, Canvas
from ecgnn.datasets._chance import between, chance, one_of, pick
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._cycles import Cycle, Piece, has_p_waves, notched
from ecgnn.datasets._findings import (
    AF,
    VENTRICULAR_RHYTHM,
    mark_beat,
    mark_ventricular_run,
    nothing_known,
)
from ecgnn.datasets._masks import ANY, NO, UNKNOWN, YES
from ecgnn.datasets._warp import ST_SHARE, ST_T_SD, Stretches

_WIDEST_P_S = 0.27  # from the earliest lead's onset to the latest's offset, with the margins
_SHORTEST_RR_S = 0.21
_RHYTHMS = {
    "sinus": 0.56, "second_degree": 0.11, "third_degree": 0.03,
    "fibrillation": 0.21, "flutter": 0.06, "junctional": 0.03,
}  # fmt: skip


@dataclass(frozen=True)
class Oddities:
    """The chance that a crop has each unusual feature of a group."""

    extremes: float = 0.0  # a very wide QRS, a very long ST-T, coarse fibrillation
    biphasic: float = 0.0  # biphasic T waves
    p_waves: float = 0.0  # notched, slow, faint, hidden in one lead, or (half as often) absent
    warp: float = 0.0  # waves whose lengths have little to do with the rate or with each other
    st_t_sd: float = ST_T_SD


def _draw_rr(rhythm: str, rng: np.random.Generator) -> float:
    if rhythm in ("third_degree", "junctional"):
        return between(1.0, 2.0, rng)
    if rhythm == "second_degree":
        return between(0.6, 1.05, rng)
    low, high = ((_SHORTEST_RR_S, 0.55), (0.55, 1.2), (1.2, 2.1))[pick((0.27, 0.65, 0.08), rng)]
    return between(low, high if rhythm == "sinus" else min(high, 1.4), rng)


def _draw_p(
    own: list[Piece], donor: Piece | None, rr: float, odd: float, rng: np.random.Generator
) -> tuple[Piece | None, float, float]:
    """The P wave of every beat (None for the record's own), its stretch and its height."""
    scale = between(0.85, 1.2, rng) * min(1, 0.45 + rr)
    if not (own and rr > 0.65 and chance(2 * odd, rng)):
        return donor, scale, between(0.45, 0.85, rng) if chance(odd, rng) else 1.0
    piece = donor or one_of(own, rng)
    if rng.random() < 0.5:
        piece = notched(piece, rng)
        return piece, min(scale * between(1, 1.2, rng), _WIDEST_P_S / piece.seconds), 1.0
    scale = min(between(1.25, 2.1, rng), _WIDEST_P_S / piece.seconds)
    return piece, scale, scale ** -between(0, 1, rng)


def _schedule(
    rhythm: str, rr: float, pr: float, end: float, rng: np.random.Generator
) -> tuple[list[tuple[float, bool]], list[float]]:
    """QRS starts, each with whether it is ectopic, and P starts, to beyond `end` seconds."""
    beats: list[tuple[float, bool]] = []
    p_starts = []
    time = -between(1, 2, rng) * rr - 0.5
    ectopy = between(0.1, 0.6, rng) if rng.random() < 0.15 and rr > 0.6 else 0.0
    group, lengthening = one_of((2, 3, 4), rng), between(0.02, 0.06, rng) * (rng.random() < 0.5)
    variation, count = between(0, 0.06, rng) * min(rr, 1), one_of(range(4), rng)
    longest_run = 10 if rng.random() < 0.3 else 1
    pausing = rhythm == "sinus" and rr > 0.6 and rng.random() < 0.08
    while not beats or beats[-1][0] < end:
        step = rr * (1 + variation * rng.standard_normal())
        if rhythm == "second_degree":
            p_starts.append(time)
            if count % group < group - 1:
                beats.append((time + min(pr + lengthening * (count % group), 0.44), False))
        else:
            if rhythm == "fibrillation":
                step = max(rr * float(np.exp(0.24 * rng.standard_normal())), 0.28)
            elif rhythm == "sinus":
                p_starts.append(time)
            beats.append((time + pr, False))
            if rng.random() < ectopy and step > 0.6:
                coupling = max(step * between(0.5, 0.75, rng), 0.36)
                run_rr = between(0.3, 0.52, rng)
                run = [coupling + run_rr * i for i in range(rng.integers(longest_run) + 1)]
                beats += [(time + pr + delay, True) for delay in run]
                step = run[-1] + 2 * step - coupling
            elif pausing and rng.random() < 0.25:
                step += between(0.5, 2.2, rng)
        time, count = time + step, count + 1
    if rhythm == "third_degree":
        p_starts = np.arange(-rng.random(), end, between(0.6, 0.95, rng)).tolist()
    return beats, p_starts


def _findings(beats: list[Beat], af: int, canvas: Canvas) -> Array:
    findings = nothing_known(len(canvas.time))
    findings[AF], findings[VENTRICULAR_RHYTHM] = af, NO
    for ectopic, group in groupby(beats, lambda beat: beat.ectopic):
        run = list(group)
        middles = [(beat.times[0] + beat.times[1]) / 2 * canvas.fs for beat in run]
        if ectopic:
            mark_ventricular_run(findings, np.array(middles), canvas.fs)
        else:
            for middle, beat in zip(middles, run, strict=True):
                mark_beat(findings, middle, beat.cycle.kind, canvas.fs)
    return findings


def recompose(
    cycles: list[Cycle],
    donor: Piece | None,
    leads: Array,
    samples: int,
    odd: Oddities,
    rng: np.random.Generator,
    sinus: bool = False,
    af: int = UNKNOWN,
    speed: float = 1.0,
) -> Crop:
    """A crop of a new rhythm.

    `donor` is another record's P wave. `sinus` rules out the other rhythms. `af` says whether
    a record without P waves is in fibrillation or flutter. It is played `speed` times as fast.
    """
    own = [cycle.atrial for cycle in cycles if cycle.atrial is not None]
    rhythm = "sinus" if sinus else list(_RHYTHMS)[pick(_RHYTHMS.values(), rng)]
    with_p = has_p_waves(cycles)
    if not with_p:
        rhythm, af = "fibrillation", YES if af == YES else UNKNOWN
    else:
        cycles = [cycle for cycle in cycles if cycle.atrial is not None]
    typical = one_of(cycles, rng)
    rr = max(_draw_rr(rhythm, rng), _SHORTEST_RR_S * speed)
    by = Stretches.draw(rng, odd.st_t_sd) if chance(odd.warp, rng) else None
    width = between(1.2, 1.8, rng) if rng.random() < 0.15 and rr > 0.45 else between(0.9, 1.1, rng)
    width = by.qrs if by else width
    if chance(odd.extremes, rng) and rr > 0.55:
        width = between(1.5, 2.2, rng)
    width = min(width, max(0.2 / typical.qrs_end, 1), 0.36 * rr / typical.qrs_end)
    st_scale = (rr / typical.ventricular.seconds) ** 0.45 * between(0.85, 1.2, rng)
    st_share = ST_SHARE
    if by:
        stretch = ST_SHARE * by.st + (1 - ST_SHARE) * by.t
        st_scale, st_share = st_scale * stretch, ST_SHARE * by.st / stretch
    elif chance(odd.extremes, rng) and rr > 0.8:
        st_scale *= between(1.2, 1.7, rng)
    st_t = (typical.t_end - typical.qrs_end) * st_scale
    donor, p_scale, p_height = _draw_p(own, donor, rr, odd.p_waves, rng)
    p_seconds = (donor or (own[0] if own else typical.ventricular)).seconds * p_scale
    pr = p_seconds + (between(0, 0.08, rng) if rng.random() < 0.5 else between(0.08, 0.32, rng))
    if rhythm in ("sinus", "second_degree"):
        overlap = between(0, 0.07, rng) if rng.random() < 0.4 else -0.01
        room = rr - typical.qrs_end * width + overlap
        pr = max(min(pr, room - st_t), p_seconds)
        st_scale *= min(max((room - pr) / st_t, 0.5), 1)

    canvas = Canvas(leads, samples, speed)
    beats, p_starts = _schedule(rhythm, rr, pr, float(canvas.time[-1]), rng)
    per_lead = len(leads), 1
    t_height = np.exp(rng.normal(0, 0.3))
    t_gain, turn = np.where(rng.random(per_lead) < 0.08, -t_height, t_height), None
    if chance(odd.biphasic, rng):
        turn = np.where(rng.random(per_lead) < 0.75, rng.uniform(0.55, 0.76, per_lead), np.nan)
        t_gain = np.copysign(t_gain, rng.random(per_lead) - 0.5)
    drawn = []
    for (start, ectopic), (stop, _) in pairwise(beats):
        cycle, length = one_of(cycles, rng), stop - start
        qrs = min(between(0.14, 0.19, rng) if ectopic else cycle.qrs_end * width, 0.45 * length)
        t_end = min(qrs + (cycle.t_end - cycle.qrs_end) * st_scale, length - 0.015)
        drawn.append(Beat(cycle, (start, start + qrs, start + t_end, stop), ectopic))
    other_leads, other_gain = leads, np.ones(per_lead)
    if any(beat.ectopic for beat in drawn):
        other_leads = rng.integers(len(typical.ventricular.signal), size=len(leads))
        other_gain = np.copysign(rng.uniform(0.8, 2.2, per_lead), rng.random(per_lead) - 0.5)
    canvas.add_beats(drawn, st_share, t_gain, turn, (other_leads, other_gain))
    p_gain = np.full(per_lead, p_height * np.exp(rng.normal(0, 0.3)))
    if len(leads) > 1 and chance(odd.p_waves, rng):
        p_gain[rng.integers(len(leads))] *= between(0, 0.3, rng)
    # Without these, faint P waves teach the network to assume one in any steady rhythm.
    if rhythm == "sinus" and not sinus and chance(odd.p_waves / 2, rng):
        p_starts = []
    p_waves = [(donor or one_of(own, rng), start) for start in p_starts]
    canvas.add_p_waves(p_waves, p_scale, p_gain)
    if rhythm in ("fibrillation", "flutter") and own:
        p_size = float(np.abs(own[0].signal).max(axis=1).mean())
        size = between(0.3, 1.0, rng) if rhythm == "flutter" else between(0.02, 0.4, rng)
        if chance(odd.extremes, rng) or chance(odd.extremes, rng):
            size = between(0.4, 0.8, rng)
        canvas.add_atrial_waves(rhythm == "flutter", size * p_size, rng)
    canvas.mask[canvas.mask == 0] = ANY
    if with_p:
        af = YES if rhythm in ("fibrillation", "flutter") else NO
    return Crop.readable(canvas.signal, canvas.mask, _findings(drawn, af, canvas))
