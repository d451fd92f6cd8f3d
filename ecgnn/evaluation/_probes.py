"""Simulated rhythms that a user's labels seldom hold, to show what a fine-tuned network forgot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF, P
from ecgnn.evaluation.rhythm import AF_BURDEN
from ecgnn.fitters import simulate
from ecgnn.pipeline.delineator import Delineator
from ecgnn.record import Record
from ecgnn.result import Result

_EACH, _FS, _SECONDS = 24, 250, 10
_LEADS = (("II",), ("I",), ("I", "II", "V1", "V5"))
_EARLY_BEAT, _EARLY_S = 5, 0.33
_LONG_QT_MS, _QT_WITHIN_MS = 540, 45  # which leaves room for another laboratory's convention
_TIME = np.arange(_FS * _SECONDS) / _FS


def _oscillation(hz: float, wander: float, leads: int, rng: np.random.Generator) -> Array:
    """``(samples, leads)``, about 1 high. Its rate wanders by a share `wander`."""
    rates = hz * (1 + wander * np.interp(_TIME, np.arange(21) / 2, rng.standard_normal(21)))
    phase = 2 * np.pi * np.cumsum(rates)[:, None] / _FS + rng.uniform(0, 2 * np.pi, leads)
    return np.sin(phase) + 0.25 * np.sin(2 * phase)


def _beats(leads: tuple[str, ...], rr_variation: float, rng: np.random.Generator) -> Any:
    rate, seed = rng.uniform(60, 110), int(rng.integers(1 << 30))
    return simulate(
        _SECONDS, _FS, heart_rate=rate, leads=leads, rr_variation=rr_variation, seed=seed
    )


def _sinus(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    return _beats(leads, 0.03, rng).record.signal


def _atrial_fibrillation(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    item = _beats(leads, 0.25, rng)
    signal, p_waves = item.record.signal.copy(), item._waves[item._waves.wave == P]
    for onset, offset in zip(p_waves.onset, p_waves.offset, strict=True):
        signal[int(onset) : int(offset) + 1] = 0
    return signal + rng.uniform(0.015, 0.06) * _oscillation(rng.uniform(5, 8), 0.2, len(leads), rng)


def _slow_beats(leads: tuple[str, ...], rng: np.random.Generator, **intervals: float) -> Any:
    rate, seed = rng.uniform(55, 65), int(rng.integers(1 << 30))
    return simulate(
        _SECONDS, _FS, heart_rate=rate, leads=leads, rr_variation=0.01, seed=seed, **intervals
    )


def _with_early_beat(leads: tuple[str, ...], rng: np.random.Generator) -> tuple[Array, slice]:
    """Sinus rhythm in which one beat comes early, and the samples of that beat."""
    item = _slow_beats(leads, rng)
    waves = item._waves.of_lead(0)
    start, stop = waves.onset[waves.wave == P][_EARLY_BEAT : _EARLY_BEAT + 2].astype(int)
    signal, early = item.record.signal.copy(), round(_EARLY_S * _FS)
    signal[start - early : stop] = np.roll(signal[start - early : stop], -early, axis=0)
    return signal, slice(start - early, stop - early)


def _supraventricular_beat(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    return _with_early_beat(leads, rng)[0]


def _ventricular_beat(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    """A wide beat with an opposite T wave and no P wave takes the early beat's place."""
    signal, beat = _with_early_beat(leads, rng)
    time = _TIME[: beat.stop - beat.start, None]
    qrs, t_wave = (np.exp(-0.5 * ((time - at) / sd) ** 2) for at, sd in ((0.2, 0.03), (0.45, 0.06)))
    signal[beat] = (qrs - 0.35 * t_wave) * rng.choice([-1.4, 1.4], len(leads))
    return signal


def _long_qt(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    return _slow_beats(leads, rng, qt_ms=_LONG_QT_MS).record.signal


def _ventricular_flutter(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    return rng.uniform(0.4, 1.2) * _oscillation(rng.uniform(4.2, 5.5), 0.05, len(leads), rng)


def _noise(leads: tuple[str, ...], rng: np.random.Generator) -> Array:
    white = rng.normal(0, 0.05, (len(_TIME), len(leads)))
    return white + rng.uniform(0, 0.3) * white.cumsum(axis=0)


def _in_af(result: Result) -> bool:
    return bool((result.summary["af_burden"] or 0) >= AF_BURDEN)


def _has(result: Result, interval: str) -> bool:
    return result.summary[interval] is not None


# What each kind of signal must give, under the name of that finding.
_PROBES: dict[Callable[..., Array], dict[str, Callable[[Result], bool]]] = {
    _sinus: {"sinus_has_pr_and_no_af": lambda r: _has(r, "pr_ms") and not _in_af(r)},
    _atrial_fibrillation: {"af_is_found": _in_af, "af_has_no_pr": lambda r: not _has(r, "pr_ms")},
    _ventricular_flutter: {
        "ventricular_flutter_is_found": lambda r: len(r._spans(VF)) > 0,
        "ventricular_flutter_has_no_qt": lambda r: not _has(r, "qt_ms"),
    },
    _supraventricular_beat: {"s_beat_is_found": lambda r: r.summary["supraventricular_beats"] == 1},
    _ventricular_beat: {"v_beat_is_found": lambda r: r.summary["ventricular_beats"] == 1},
    _long_qt: {
        "long_qt_is_measured": lambda r: (
            abs((r.summary["qt_ms"] or 0) - _LONG_QT_MS) < _QT_WITHIN_MS
        )
    },
    _noise: {"noise_has_no_qt": lambda r: not _has(r, "qt_ms")},
}


def probe_rhythms(finder: Delineator) -> dict[str, dict[str, int]]:
    """For each finding, the `count` of simulated ECGs in which it is right, `of` how many."""
    counts = {}
    for make, findings in _PROBES.items():
        rng = np.random.default_rng(0)
        sets = [_LEADS[number % len(_LEADS)] for number in range(_EACH)]
        results = [finder(Record(make(leads, rng), _FS, leads)) for leads in sets]
        for name, is_right in findings.items():
            counts[name] = {"count": sum(map(is_right, results)), "of": _EACH}
    return counts
