"""Changes to a recording that must leave its result alone, and how far a result may move."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import ecgnn
from ecgnn.basics.waves import EPISODE_KINDS
from ecgnn.core.rhythm import CLASSES
from ecgnn.dsp import resample

SHIFT = 3  # samples


def noise(record, rms_mv):
    return np.random.default_rng(0).normal(0, rms_mv, record.n_samples)


def with_channel(record, values, first=False):
    signal, leads = np.column_stack([record.signal, values]), [*record.leads, "extra"]
    order = np.roll(np.arange(len(leads)), int(first))
    return ecgnn.Record(signal[:, order], record.fs, [leads[i] for i in order])


def dying(record, after):
    """With a copy of its last lead, which gives way to `after` halfway."""
    alive = np.arange(record.n_samples) < record.n_samples // 2
    return with_channel(record, np.where(alive, record.signal[:, -1], after))


def breathing(record):
    return 2 * np.sin(2 * np.pi * 0.25 * np.arange(record.n_samples) / record.fs)


def with_signal(record, signal, fs=None):
    return ecgnn.Record(signal, fs or record.fs, record.leads)


@dataclass
class Change:
    """`exact` says that the network is given the same ECG, so that only rounding may differ."""

    apply: Callable
    exact: bool = False
    gain: float = 1.0
    shift: int = 0
    features: bool = True
    moves_leads: bool = False  # the intervals model knows the leads of an embedding by their places


CHANGES = {
    "a lead of zeros": Change(
        lambda r: with_channel(r, np.zeros(r.n_samples), first=True), True, moves_leads=True
    ),
    "a lead of NaN": Change(lambda r: with_channel(r, np.full(r.n_samples, np.nan)), True),
    "a lead at its rail": Change(lambda r: with_channel(r, np.full(r.n_samples, 3.3)), True),
    "a lead of faint noise": Change(lambda r: with_channel(r, noise(r, 0.003))),
    "a lead of loud noise": Change(
        lambda r: with_channel(r, noise(r, 1.0), first=True), moves_leads=True
    ),
    "a breathing channel": Change(lambda r: with_channel(r, breathing(r) + noise(r, 0.01))),
    "a lead twice": Change(lambda r: with_channel(r, r.signal[:, -1])),
    "a lead that goes flat": Change(lambda r: dying(r, 0)),
    "a lead that goes missing": Change(lambda r: dying(r, np.nan)),
    "a lead that turns to noise": Change(lambda r: dying(r, noise(r, 0.5))),
    "leads reversed": Change(
        lambda r: ecgnn.Record(r.signal[:, ::-1], r.fs, r.leads[::-1]), moves_leads=True
    ),
    "a twentieth more gain": Change(lambda r: with_signal(r, r.signal * 1.05), gain=1.05),
    # A lead's own waves are defined by limits in µV, so they follow a large change of gain.
    "half the gain": Change(lambda r: with_signal(r, r.signal / 2), True, 0.5, features=False),
    "an offset": Change(lambda r: with_signal(r, r.signal + 30)),
    "a later start": Change(lambda r: with_signal(r, r.signal[SHIFT:]), shift=SHIFT),
    "resampled": Change(lambda r: with_signal(r, resample(r.signal, r.fs, 640), 640)),
}


@dataclass
class Outcome:
    """What a result says, with times in seconds of the unchanged recording."""

    numbers: dict
    r_peak: np.ndarray
    classes: np.ndarray
    in_af: np.ndarray
    dominant: np.ndarray
    episodes: dict
    embedding: np.ndarray | None


def _outcome(numbers, r_peak, classes, in_af, dominant, kinds, spans, embedding, fs, change):
    shift, gain = (change.shift, change.gain) if change else (0, 1)
    numbers = {
        name: np.nan if value is None else value / (gain if "_mv" in name else 1)
        for name, value in numbers.items()
    }
    episodes = {kind: (spans[kinds == kind] + shift) / fs for kind in EPISODE_KINDS}
    return Outcome(numbers, (r_peak + shift) / fs, classes, in_af, dominant, episodes, embedding)


def from_python(record, change=None, delineator=None):
    result = (delineator or ecgnn.delineate)(record)
    summary, beats, episodes = result.summary, result.beats, result.episodes
    numbers = {k: v for k, v in summary.items() if v is None or isinstance(v, int | float)}
    numbers |= {f"{lead}_st_mv": mv for lead, mv in summary["st_mv"].items() if lead != "extra"}
    numbers |= result.features if change is None or change.features else {}
    return _outcome(
        numbers, beats.r_peak.to_numpy(float), beats.beat_class.to_numpy(str),
        beats.in_af.to_numpy(), beats.dominant.to_numpy(), episodes.kind.to_numpy(str),
        episodes[["start", "end"]].to_numpy(),
        delineator.embed(record) if delineator else ecgnn.embed(record), record.fs, change,
    )  # fmt: skip


def from_file(session, record, change=None):
    feed = {"ecg": np.ascontiguousarray(record.signal.T), "fs": np.array(record.fs, np.float32)}
    names = [output.name for output in session.get_outputs()]
    out = dict(zip(names, session.run(None, feed), strict=True))
    return _outcome(
        {name: float(value) for name, value in out.items() if value.ndim == 0}, out["r_peak"],
        np.array(CLASSES)[out["beat_class"]], out["in_af"], out["dominant"],
        np.array(EPISODE_KINDS)[out["episode_kind"]], out["episodes"],
        None if change and change.moves_leads else out["embedding"],        record.fs, change,
    )  # fmt: skip
