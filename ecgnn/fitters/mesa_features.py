"""What the label networks read of a beat's mesa functions, and the labels they learn."""

import numpy as np

from ecgnn.basics.types import Array
from ecgnn.fitters.atoms import GaussianMesa
from ecgnn.fitters.chain_fits import BEAT_TIME

LABELS = ("P", "R", "T", "X")
MESA_FEATURES = 25
ATRIAL_FEATURES = 4  # more, in a model that also labels the functions of the atrial stretch
_BEFORE_QRS_S = -0.08
_T_LEAD_IN = 0.04  # the all-lead points have no T onset, so T is counted from just after the QRS
_INSIDE = 0.5


def mesa_features(parameters: Array, rr_seconds: Array) -> Array:
    """``(beats, functions, 25)`` from ``(beats, functions, 5)`` and ``(beats, 2)`` RR intervals.

    Each function's own parameters come with those of the beat's main QRS, P and T candidates,
    since a small bump is a wave or noise depending on where those lie.
    """
    mu, sigma1, flat, sigma2, amplitude = np.moveaxis(parameters, -1, 0)
    amplitude = amplitude / (np.abs(amplitude).max(axis=1, keepdims=True) + 1e-30)
    size, width = np.abs(amplitude), sigma1 + flat + sigma2
    left, right = mu - flat / 2 - sigma1, mu + flat / 2 + sigma2
    columns = [
        5 * mu, 5 * left, 5 * right, np.tanh(12 * left), np.tanh(12 * right),
        np.log(sigma1 / 0.02), np.log(sigma2 / 0.02), 20 * flat, np.log(width / 0.05),
        amplitude, np.log(size + 0.01) / 2,
    ]  # fmt: skip
    candidates = (
        (size * (np.abs(mu) < 0.07), 12),
        (size * (mu < _BEFORE_QRS_S), 10),
        (size * width**0.5 * (mu > 0.13), 8),
    )  # fmt: skip
    for weight, sharpness in candidates:
        main = weight.argmax(axis=1)[:, None]
        found = weight.max(axis=1, keepdims=True) > 0
        own = [np.take_along_axis(x, main, axis=1) for x in (left, right, size)]
        columns += [
            found * np.tanh(sharpness * (mu - own[0])),
            found * np.tanh(sharpness * (mu - own[1])),
            found * np.log((size + 0.01) / (own[2] + 0.01)) / 2,
            found * (np.arange(mu.shape[1]) == main),
        ]
    rr = np.clip(np.nan_to_num(rr_seconds, nan=0.9), 0.25, 1.6)
    columns += [np.broadcast_to(2 * (rr[:, k, None] - 0.9), mu.shape) for k in (0, 1)]
    return np.stack(columns, axis=-1).astype(np.float32)


def features_with_atrial(
    whole: Array, atrial: Array, stretches: Array, types: Array, rr_seconds: Array
) -> Array:
    """The features of the functions of each `whole` beat, and then of its `atrial` ones.

    Those were fitted to `stretches`. A P wave is told from fibrillation by how like the stretch
    is to the others of its class, how like they usually are, and how irregular the rhythm is.
    """
    unit = stretches / (np.linalg.norm(stretches, axis=1, keepdims=True) + 1e-30)
    alike, usually = np.zeros((2, len(unit)))
    for kind in np.unique(types):
        own = unit[types == kind]
        others = own.sum(axis=0) - own
        alike[types == kind] = (own * others).sum(axis=1) / (np.linalg.norm(others, axis=1) + 1e-9)
        usually[types == kind] = np.median(alike[types == kind])
    changes = np.abs(np.log(rr_seconds[1:-1, 0] / rr_seconds[1:-1, 1]))
    irregular = np.tanh(6 * np.median(changes)) if len(changes) else 0.0
    more = np.column_stack(np.broadcast_arrays(1.0, alike, usually, irregular))
    ventricular = whole.copy()
    ventricular[whole[..., 0] < _BEFORE_QRS_S, -1] = 0
    both = mesa_features(np.concatenate([ventricular, atrial], axis=1), rr_seconds)
    both[:, : whole.shape[1]] = mesa_features(whole, rr_seconds)
    is_atrial = np.arange(both.shape[1]) >= whole.shape[1]
    return np.concatenate([both, more[:, None] * is_atrial[:, None]], axis=-1, dtype=np.float32)


def mesa_labels(parameters: Array, points: Array) -> Array:
    """Indexes into `LABELS`: the wave that holds over half of a function's energy, else X.

    `points` is ``(beats, 5)`` reference points, in seconds on the functions' time axis.
    """
    energy = GaussianMesa()(parameters.reshape(-1, 5), BEAT_TIME)[0] ** 2 + 1e-300
    energy = (energy / energy.sum(axis=1, keepdims=True)).reshape(*parameters.shape[:2], -1)
    starts = np.column_stack([points[:, 0], points[:, 2], points[:, 3] + _T_LEAD_IN])
    inside = (starts[..., None] <= BEAT_TIME) & (points[:, [1, 3, 4], None] >= BEAT_TIME)
    shares = energy @ inside.transpose(0, 2, 1)
    return np.where(shares.max(axis=2) > _INSIDE, shares.argmax(axis=2), LABELS.index("X"))


def neighbour_rr(fiducials: Array, fs: float) -> Array:
    """``(beats, 2)``: the RR interval before and after each beat, in seconds."""
    rr = np.diff(fiducials / fs, prepend=np.nan, append=np.nan)
    return np.column_stack([rr[:-1], rr[1:]])
