"""One patient's ventricular beats and rhythms, put into another patient's crop.

Few patients here have ventricular tachycardia or fibrillation, and all were recorded with two
leads. Transplants show those rhythms beside many other hearts, in any number of leads, and make
runs from the single ventricular beats of many more patients.
"""

from typing import NamedTuple

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.core.spans import runs
from ecgnn.core.stats import windows
from ecgnn.datasets._chance import pick
from ecgnn.datasets._crop import Crop
from ecgnn.datasets._examples import STORE_FS, Example
from ecgnn.datasets._findings import (
    OF_BEAT,
    VENTRICULAR_BEAT,
    VENTRICULAR_RHYTHM,
    mark_ventricular_run,
    nothing_known,
)
from ecgnn.datasets._masks import ANY, IS_P, IS_QRS, UNKNOWN, YES, cells, mark_qrs
from ecgnn.runtime.model import CONTEXT_FS

# A donor's beat is cut at these times about its R peak, if no other QRS is as near as `_ALONE_S`.
_BEAT_S = np.arange(-0.14, 0.5, 1 / STORE_FS)
_ALONE_S = (0.42, 0.64)
_FADES = np.interp(_BEAT_S, (-0.14, -0.09, 0.42, 0.5), (0, 1, 1, 0))
_QRS_END_S = 0.08  # after the R peak; what follows shortens in a fast run
_MOST_BEATS, _ALIKE = 40, 0.9
_SHORTEST_STRETCH_S = 1.2
_STRETCH_SHARE = 0.3  # of the transplants; the rest are made of single beats
_HOST_T_S, _HOST_P_S, _FADE_S = 0.33, 0.25, 0.08  # what a host's beat keeps after and before it
_RECOVERY_S = 0.55  # from the last transplanted beat to the host's next, at least


class _Graft(NamedTuple):
    """The donor's ``(leads, samples)`` on the crop's time, its labels, and where it ends."""

    signal: Array
    row: Array
    findings: Array
    end: float


class Donors:
    """The single ventricular beats and the ventricular rhythms of each training patient."""

    def __init__(self) -> None:
        self._beats: list[Array] = []  # (beats, samples, leads)
        self._stretches: list[tuple[Example, Array]] = []

    def __bool__(self) -> bool:
        return bool(self._beats or self._stretches)

    def add(self, example: Example) -> None:
        stretches = runs(example.findings[VENTRICULAR_RHYTHM] == YES)
        stretches = stretches[np.diff(stretches)[:, 0] > _SHORTEST_STRETCH_S * STORE_FS]
        if len(stretches):
            self._stretches.append((example, stretches))
        peaks = runs(example.mask[-1] == IS_QRS).mean(axis=1)
        rr = np.diff(peaks, prepend=np.nan, append=np.nan) / STORE_FS
        ventricular = example.findings[VENTRICULAR_BEAT, peaks.astype(int)] == YES
        peaks = peaks[ventricular & (rr[:-1] > _ALONE_S[0]) & (rr[1:] > _ALONE_S[1])]
        if len(peaks):
            peaks = peaks[:: len(peaks) // _MOST_BEATS + 1]
            beats = windows(example.signal.T, peaks, np.rint(_BEAT_S * STORE_FS).astype(int))
            ends = beats[:, 10:25].mean(axis=1), beats[:, -30:].mean(axis=1)
            self._beats.append((beats - np.linspace(*ends, len(_BEAT_S), axis=1)) * _FADES[:, None])

    def _run(self, first: float, samples: int, rng: np.random.Generator) -> _Graft:
        """One beat at sample `first`, or a run from there, which may outlast the crop."""
        beats = self._beats[rng.integers(len(self._beats))]
        flat = beats.reshape(len(beats), -1)
        flat = flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)
        if rng.random() < 0.85:  # monomorphic
            beats = beats[flat @ flat[rng.integers(len(flat))] >= _ALIKE]
        count = (1, 2, rng.integers(3, 10), 40)[pick((0.3, 0.08, 0.42, 0.2), rng)]
        rr = rng.uniform(0.24, 0.58) if rng.random() < 0.92 else rng.uniform(0.58, 0.9)
        steps = rr * CONTEXT_FS * np.exp(rng.normal(0, rng.uniform(0.005, 0.08), 39))
        peaks = first + np.cumsum([0, *steps])[: 40 if first < 0 else count]
        t_stretch = np.clip(rr / 0.55, 0.45, 1) if len(peaks) > 1 else 1
        seconds = np.minimum(_BEAT_S, _QRS_END_S) + np.maximum(_BEAT_S - _QRS_END_S, 0) * t_stretch
        seconds *= np.exp(rng.normal(0, 0.08))
        signal, at = np.zeros((beats.shape[2], samples)), np.arange(samples)
        for peak in peaks[peaks < samples + 0.2 * CONTEXT_FS]:
            beat = beats[rng.integers(len(beats))] * rng.normal(1, 0.07, beats.shape[2])
            signal += [np.interp(at, peak + seconds * CONTEXT_FS, lead, 0, 0) for lead in beat.T]
        row, findings = np.full(samples, ANY & ~IS_P, np.uint8), nothing_known(samples)
        mark_qrs(row, peaks, np.ones(len(peaks) - 1, bool), CONTEXT_FS)
        mark_ventricular_run(findings, peaks, CONTEXT_FS)
        return _Graft(signal, row, findings, peaks[-1])

    def _stretch(self, first: float, samples: int, rng: np.random.Generator) -> _Graft:
        """A piece of a real rhythm from sample `first`, a little faster or slower."""
        example, stretches = self._stretches[rng.integers(len(self._stretches))]
        start, stop = stretches[pick(np.diff(stretches)[:, 0] ** 0.5, rng)]
        step = STORE_FS / CONTEXT_FS * np.exp(rng.normal(0, 0.12))
        length = min((stop - start) / step, rng.uniform(1.5, 10) * CONTEXT_FS)
        start += rng.random() * (stop - start - length * step)
        at = np.arange(samples) - first
        piece = example.sample(np.arange(len(example.signal)), start + step * at.clip(0, length))
        inside = (at >= 0) & (at <= length)
        level = piece.signal[:, inside].mean(axis=1, keepdims=True) if inside.any() else 0
        fade = _FADE_S * CONTEXT_FS
        signal = (piece.signal - level) * np.interp(
            at, (0, fade, length - fade, length), (0, 1, 1, 0)
        )
        sure = (at > fade) & (at < length - fade)
        findings = np.where(sure, piece.findings, UNKNOWN)
        return _Graft(signal, np.where(sure, piece.mask[-1], ANY), findings, first + length)

    def transplant(self, crop: Crop, rng: np.random.Generator) -> None:
        """Replace some of the crop's beats: from just after one of them, or from its start."""
        hosts = runs(crop.mask[-1] == IS_QRS).mean(axis=1)
        if len(hosts) < 2 or crop.findings[VENTRICULAR_RHYTHM].max() == YES:
            return
        if rng.random() < 0.25:
            last_kept, first = -np.inf, -rng.uniform(0.3, 0.6) * CONTEXT_FS
        else:
            number = rng.integers(len(hosts) - 1)
            last_kept, rr = hosts[number], hosts[number + 1] - hosts[number]
            # The earliest land on the host's T wave.
            first = last_kept + min(rng.uniform(0.26, 0.6) * CONTEXT_FS, 0.9 * rr)
        real = not self._beats or (bool(self._stretches) and rng.random() < _STRETCH_SHARE)
        graft = (self._stretch if real else self._run)(first, crop.samples, rng)
        resumes = np.append(hosts[hosts > graft.end + _RECOVERY_S * CONTEXT_FS], np.inf)[0]
        following = hosts[hosts > last_kept][0]
        kept_until = min(last_kept + _HOST_T_S * CONTEXT_FS, following - 0.2 * CONTEXT_FS)
        heights = np.abs(crop.signal - np.median(crop.signal, axis=1, keepdims=True)).max(axis=1)
        span = _silence(crop, kept_until, resumes - _HOST_P_S * CONTEXT_FS)
        crop.signal += _in_leads(graft.signal, heights, rng)

        span = cells(max(min(span.start, first - 0.16 * CONTEXT_FS), 0), span.stop)
        crop.mask[:, span], crop.usable[:, span] = graft.row[span], YES
        crop.findings[OF_BEAT, span] = graft.findings[OF_BEAT, span]
        if graft.end - first > 0.7 * CONTEXT_FS or graft.findings[VENTRICULAR_RHYTHM].max() == YES:
            crop.findings[:, span] = graft.findings[:, span]


def _silence(crop: Crop, start: float, stop: float) -> slice:
    """Fade the crop into its baseline between two samples, which may lie far outside it."""
    fade = _FADE_S * CONTEXT_FS
    start, stop = np.clip((start, stop), -2 * fade, crop.samples + 2 * fade)
    at, span = np.arange(crop.samples), cells(start, min(stop, crop.samples))
    gone = np.clip(np.minimum(at - start, stop - at) / fade, 0, 1)
    about = CONTEXT_FS / 2
    first, last = (
        np.median(crop.signal[:, cells(end - about, end + about)], axis=1, keepdims=True)
        for end in (start, stop)
    )
    baseline = first + (last - first) * (at - start) / max(stop - start, 1)
    crop.signal += gone * (baseline - crop.signal)
    return span


def _in_leads(donor: Array, heights: Array, rng: np.random.Generator) -> Array:
    """For each of the host's leads, a mixture of the donor's, about as tall as the host's QRS."""
    donor = donor / (np.abs(donor).max(axis=1, keepdims=True) + 1e-9)
    mixed = rng.normal(size=(len(heights), len(donor))) ** 3 @ donor
    heights = heights * np.exp(rng.normal(0.1, 0.45) + rng.normal(0, 0.3, len(heights)))
    return mixed * (heights / (np.abs(mixed).max(axis=1) + 1e-9))[:, None]
