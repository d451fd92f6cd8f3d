"""Warnings that a recording may be an animal's, or was taken with swapped electrodes."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ecgnn.basics.species import HUMAN, Species
from ecgnn.basics.summary_text import Notice
from ecgnn.basics.types import Array
from ecgnn.basics.waves import VF
from ecgnn.core.beats import mean_shape
from ecgnn.core.cleaning import bridge_gaps
from ecgnn.record import Record

_WORTH_A_LOOK = (
    "unreadable",
    "no_beats",
    "few_beats",
    "check_rate",
    "low_confidence",
    "ventricular_run",
    VF,
)
_HEARD_S, _SLOPE_S = 3.0, 0.004
_ANIMAL_BPM = (280, 900)
_STEADY = 0.35  # the correlation of the slopes' energy with itself, one beat later
_SHARP = 0.5  # the share of that energy in the steepest tenth of the time; a sine has 0.2
_TOO_FAST_BPM, _TOO_NARROW_MS = 180, 55


def species_warning(species: Species) -> Notice | None:
    if species == HUMAN:
        return None
    qtc = f"QTc is {species.qtc_name}'s" if species.qtc_name else "there is no agreed QTc"
    return Notice(
        "not_validated",
        f"This {species.name}'s ECG was measured by the model for people, on time slowed "
        f"{species.slowing:g} times. The boundaries, beat classes and findings are not validated "
        f"for it, and {qtc}.",
    )


def _steady_bpm(record: Record) -> float:
    """The rate of sharp, steady beats in the recording's middle, or NaN if there are none."""
    first, lag = max(round((record.duration - _HEARD_S) / 2 * record.fs), 0), _SLOPE_S * record.fs
    signal = bridge_gaps(record.window(first, first + round(_HEARD_S * record.fs)))[0].astype(float)
    energy = np.square(signal[max(round(lag), 1) :] - signal[: -max(round(lag), 1)]).sum(axis=1)
    shortest, longest = round(60 / _ANIMAL_BPM[1] * record.fs), round(record.fs)
    if (
        len(energy) < 2 * longest
        or np.sort(energy)[-len(energy) // 10 :].sum() <= _SHARP * energy.sum()
    ):
        return np.nan
    energy = np.convolve(energy - energy.mean(), np.hanning(round(3 * lag) + 2), "same")
    alike = np.fft.irfft(np.abs(np.fft.rfft(energy, 2 * len(energy))) ** 2)
    later = alike[shortest:longest] / alike[0]
    # Two beats later it is nearly as alike, so the first good peak counts.
    near = int((later > 0.8 * later.max()).argmax())
    beat = shortest + near + later[near : near + shortest // 2].argmax()
    return 60 * record.fs / beat if later.max() > _STEADY else np.nan


def species_hint(
    summary: Mapping[str, Any], record: Record, flags: Mapping[str, Any]
) -> Notice | None:
    """For a steady rhythm that is far too fast for a person."""
    bpm, qrs_ms = summary["heart_rate_bpm"] or 0, summary["qrs_ms"] or np.inf
    if not (bpm > _TOO_FAST_BPM and qrs_ms < _TOO_NARROW_MS):
        bpm = _steady_bpm(record) if any(map(flags.get, _WORTH_A_LOOK)) else np.nan
        if not bpm >= _ANIMAL_BPM[0]:
            return None
    return Notice(
        "check_species",
        f"Narrow beats come steadily about {round(bpm, -1):.0f} times a minute. If this is an "
        "animal's ECG, give --species (species= in Python): dog, rabbit or mouse.",
    )


_LEADS = ("I", "II", "V1", "V6")
# A swap of the arms inverts lead I and leaves aVF, V1 and V6 as they are. These weights predict
# lead I from those three; `python benchmarks/measurements.py --split train` fits them.
LEAD_I_FROM = {"aVF": -0.33, "V1": -0.07, "V6": 0.51}
SWAPPED_BELOW = -0.4  # the correlation of lead I's QRS with that prediction
_PREDICTION = np.array([-LEAD_I_FROM["aVF"] / 2, *LEAD_I_FROM.values()])  # aVF = II - I / 2


def lead_i_agreement(qrs: Array, leads: Sequence[str]) -> float:
    """The correlation of lead I with what the other leads predict, or NaN if one is absent.

    `qrs` is ``(samples, leads)``, less each lead's mean, and zero in a lead that shows no ECG.
    """
    if not all(lead in leads for lead in _LEADS):
        return np.nan
    own = qrs.take([leads.index(lead) for lead in _LEADS], axis=1).astype(float)
    if not all(map(any, own.T.tolist())):
        return np.nan
    recorded, predicted = own[:, 0], own @ _PREDICTION
    return float(recorded @ predicted / math.sqrt((recorded @ recorded) * (predicted @ predicted)))


def arm_swap_warning(shapes: Array, dominant: Array, leads: Sequence[str]) -> Notice | None:
    """The ``swapped_arms`` warning, if the dominant beats' QRS `shapes` call for it.

    In dextrocardia lead I is inverted too, but so is V6, and there is no warning.
    """
    if "V6" in leads and lead_i_agreement(mean_shape(shapes[dominant]), leads) < SWAPPED_BELOW:
        return Notice(
            "swapped_arms",
            "Lead I is the reverse of what the chest leads show, as when the two arm "
            "electrodes are swapped. If so, the axes and the limb leads' amplitudes are wrong.",
        )
    return None
