"""Signs that electrodes were put in each other's places."""

from collections.abc import Sequence

import numpy as np

from ecgnn._notices import Notice
from ecgnn._types import Array
from ecgnn.dsp.beat_types import mean_shape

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
    own = qrs[:, [leads.index(lead) for lead in _LEADS]].astype(float)
    if not own.any(axis=0).all():
        return np.nan
    recorded, predicted = own[:, 0], own @ _PREDICTION
    return float(recorded @ predicted / np.sqrt((recorded @ recorded) * (predicted @ predicted)))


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
