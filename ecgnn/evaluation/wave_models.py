"""Scoring the wave models: function labels, and beat types."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.basics.waves import P_ON, QRS_ON, P
from ecgnn.dsp.chain import CHAIN_FS, chain_of
from ecgnn.evaluation.references import reference_at
from ecgnn.fitters.mesa_features import LABELS, mesa_labels
from ecgnn.methods.classical.gmf import FUNCTIONS, fit_functions
from ecgnn.record import Record


def labelled_functions(
    record: Record, reference: Array, atrial: bool = False, every_p: bool = True
) -> dict[str, Array]:
    """A row for each fully labelled beat, or nothing if there is none.

    It has the beat's ``trace`` and ``points`` in seconds, and its functions' ``parameters``,
    ``features`` and ``labels``. Without `every_p`, a beat with no marked P wave is left out.
    """
    chain = chain_of(record)
    points = reference_at(chain.fiducials, reference * CHAIN_FS / record.fs, CHAIN_FS)
    points = (points - chain.fiducials[:, None]) / CHAIN_FS
    whole = ~np.isnan(points[:, QRS_ON if every_p else P_ON :].sum(axis=1))
    # The first labelled beat's P wave is usually unmarked, and that does not make it an X.
    whole[np.argmax(~np.isnan(points[:, QRS_ON])) if len(whole) else slice(0)] = False
    if not whole.any():
        return {}
    beats, _, parameters, features = fit_functions(chain, atrial)
    labels = mesa_labels(parameters, points)
    labels[:, FUNCTIONS:][labels[:, FUNCTIONS:] != P] = LABELS.index("X")
    table = {"trace": beats, "points": points, "parameters": parameters, "features": features}
    return {name: x[whole].astype(np.float32) for name, x in table.items()} | {
        "labels": labels[whole]
    }


def label_f1(found: Array, true: Array) -> dict[str, float]:
    """The F1 of each label, and their mean as ``macro``."""
    scores = {
        name: float(
            2 * ((found == i) & (true == i)).sum() / max((found == i).sum() + (true == i).sum(), 1)
        )
        for i, name in enumerate(LABELS)
    }
    return scores | {"macro": float(np.mean(list(scores.values())))}
