"""Leads that follow from others."""

from collections.abc import Sequence

import numpy as np

from ecgnn.basics.leads import INDEPENDENT, LIMB_FROM_I_II
from ecgnn.basics.types import Array

# Kors et al., Eur Heart J 1990;11:1083. Columns: I, II, V1 to V6.
_KORS = {
    "X": (0.38, -0.07, -0.13, 0.05, -0.01, 0.14, 0.06, 0.54),
    "Y": (-0.07, 0.93, 0.06, -0.02, -0.05, 0.06, -0.17, 0.13),
    "Z": (0.11, -0.23, -0.43, -0.06, -0.14, -0.20, -0.11, 0.31),
}


def derive_leads(signal: Array, leads: Sequence[str]) -> tuple[Array, list[str]]:
    """Append the missing limb leads (from I and II) and X, Y, Z (from those and V1 to V6).

    X, Y and Z are by the regression of Kors et al., Eur Heart J 1990;11:1083.

    Parameters
    ----------
    signal : array
        ``(samples, leads)``.
    leads : sequence of str
        Its lead names.

    Returns
    -------
    signal : array
        The signal with the new leads after its own.
    leads : list of str
        The names of all its leads.
    """
    names, columns = list(leads), [signal]
    for sources, table in ((INDEPENDENT[:2], LIMB_FROM_I_II), (INDEPENDENT, _KORS)):
        new = [name for name in table if name not in names]
        if new and set(sources) <= set(names):
            weights = np.array([table[name] for name in new], np.float32).T
            columns.append(signal[:, [names.index(name) for name in sources]] @ weights)
            names += new
    return np.hstack(columns), names


def principal_axis(beat: Array, leads: Sequence[str]) -> Array:
    """Unit weights of the first principal component of a beat's independent leads.

    The component is taken about the isoelectric level, and its largest deflection is upward.
    """
    used = np.ones(len(leads), bool)
    if set(INDEPENDENT[:2]) <= set(leads):
        used &= ~np.isin(leads, ("III", "aVR", "aVL", "aVF"))
    if set(INDEPENDENT) <= set(leads):
        used = np.isin(leads, INDEPENDENT)
    values = beat[:, used].astype(float)
    axis = np.zeros(len(leads))
    axis[used] = np.linalg.eigh(values.T @ values)[1][:, -1]
    projected = beat @ axis
    return axis if projected.max() >= -projected.min() else -axis
