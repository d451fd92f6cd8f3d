"""The features of the beat classifier: each beat's timing and shape against its neighbours'.

They are exported as the first part of the classifier's ONNX graph. That is why they are written
in torch, and why values that are treated alike are stacked: a short recording's time goes by the
number of operators. None depends on a lead's gain, sign or place. Every value is a column with a
row per beat, every matrix is ``(beat, other beat)``, and what is unknown is 0.
"""

import torch
from torch import Tensor
from torch.nn import functional as F

from ecgnn.core.beats import LEVELS, NUMBERS, PARTS

# Each feature and its group, in the order of the columns.
_OWN = {
    "log_rr": "rr", "width": "marks", "pr": "marks", "p_belief": "beliefs", "size": "shape",
    "has_p": "marks", "over_previous_rr": "rr", "over_next_rr": "rr",
}  # fmt: skip
_LOCAL = {
    "log_rr": "rr", "cubed_rr": "rr", "rr_commonness": "rr", "rr_change": "rr", "rr_steady": "rr",
    "rr_aperiodic": "rr", "has_p": "marks", "p_variety": "shape", "qrs_distance": "shape",
    "pr_steady": "marks", "p_belief": "beliefs", "af_belief": "beliefs", "usual": "shape",
}  # fmt: skip
FEATURES = {
    **{f"{name}_less_dominant": group for name, group in _OWN.items()},
    **{f"family_{name}_less_dominant": group for name, group in _OWN.items()},
    "log_rr": "rr", "width": "marks", "has_p": "marks", "rr_known": "rr", "next_rr_known": "rr",
    "over_previous_rr": "rr", "over_second_previous_rr": "rr", "over_next_rr": "rr",
    "over_near_rr": "rr", "over_far_rr": "rr", "over_long_rr": "rr",
    "rr_commonness": "rr", "share_longer": "rr", "share_shorter": "rr",
    "qrs_distance": "shape", "previous_usual": "shape", "next_usual": "shape",
    "log_qrs_distance": "shape", "log_p_distance": "shape", "log_family_share": "shape",
    "log_dominant_qrs_spread": "shape", "log_dominant_p_spread": "shape",
    # From here on they describe the rhythm, and are all that the fibrillation networks see.
    "log_far_beats": "rr", "beliefs_known": "beliefs",
    **{f"{reach}_{name}": group for reach in ("near", "far") for name, group in _LOCAL.items()},
}  # fmt: skip
FIRST_RHYTHM_FEATURE = list(FEATURES).index("log_far_beats")
GROUPS = ("rr", "shape", "marks", "beliefs")

_TINY = 1e-6
_RR_RANGE_S = (0.2, 3.0)
_STEPS = (-1, -2, -3, 1)  # from a beat to the neighbours that it is compared with
_REACH_S = (4.0, 20.0)  # near and far: a neighbour's weight falls by 1/e over these times
_QUIETEST = 0.15  # the least noise that a lead is credited with, over its QRS size
_KIN = 0.1  # the distance between two QRS shapes at which their kinship is 1/e
_USUAL, _USUAL_EDGE = 0.25, 0.05  # the distance from the dominant shape that ends "usual"
# What makes a family dominant, beside its share: narrow, with P waves, and not early (see _OWN).
_DOMINANCE = (0.0, -15.0, 0.0, 0.0, 0.0, 1.5, 1.5, 1.5)
_DECISIVE = 3.0  # the dominant beats' weights go with this power of their family's share
_SAME_RR, _OTHER_RR, _OTHER_RR_EDGE = 0.04, 0.2, 0.033  # differences of log RR
_LARGEST_CHANGE, _STEADY_RR, _STEADY_PR_S = 0.3, 0.03, 0.015


def _means(weights: Tensor, values: Tensor, known: Tensor) -> Tensor:
    """For each row of `weights`, each column's mean over the beats for which it is `known`."""
    return (weights @ (values * known)) / (weights @ known + _TINY)


def _columns(values: Tensor) -> list[Tensor]:
    """With the sizes spelt out, which exports as one operator and not as a sequence."""
    return list(values.split([1] * values.shape[1], dim=1))


def _total(values: Tensor) -> Tensor:
    return values.sum(dim=-1, keepdim=True)


def _neighbours(values: Tensor, rows: Tensor) -> Tensor:
    """``values[rows]``, with zeros for the rows just before the first beat and after the last."""
    return F.pad(values, (0, 0, 0, len(_STEPS)))[rows]


def _shapes(outline: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The distances between P shapes and between QRS shapes, and the log of each QRS's energy.

    A distance is 0 for equal shapes, 1 for unrelated and 2 for opposite ones, over the leads
    that both beats have. Each lead is scaled by its noise: how much it differs from the second
    beat before, which bigeminy leaves alone.
    """
    parts = outline.unflatten(1, (PARTS, LEVELS, -1)).transpose(0, 1)
    qrs = parts[1]
    noise = (qrs[2:] - qrs[:-2]).abs().sum(dim=(0, 1)) + _QUIETEST * qrs.abs().sum(dim=(0, 1))
    parts = parts / (noise + 1e-30) * outline.shape[0]
    energy, flat = (parts * parts).sum(dim=2), parts.flatten(2)
    shared = energy @ energy.sign().mT
    distance = 1 - 2 * (flat @ flat.mT) / (shared + shared.mT + _TINY)
    return distance[0], distance[1], (_total(energy[1]) + _TINY).log()


def _rr_ranks(log_rr: Tensor, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The shares of the other beats whose RR is the same, clearly longer and clearly shorter."""
    apart = log_rr - log_rr.T
    same = torch.exp(apart * apart * -(_SAME_RR**-2))
    edge = _OTHER_RR / _OTHER_RR_EDGE
    longer = torch.sigmoid(-edge - apart / _OTHER_RR_EDGE)
    return _total(weights * same), _total(weights * longer), _total(weights * longer.T)


def beat_features(inputs: Tensor) -> Tensor:
    """The finite ``(beats, FEATURES)`` of consecutive beats, from `rhythm.classifier_input`.

    A beat's *family* is the beats of its QRS shape. The *dominant* beats are the family that looks
    most like conducted beats, and a beat is *usual* if its shape is close to theirs.
    """
    seconds, numbers, outline = inputs.tensor_split((1, 2 + len(NUMBERS)), dim=1)
    missing = numbers.isnan()
    rr, width, pr, p_belief, af_belief = _columns(torch.where(missing, 0.0, numbers))
    rr_known, width_known, has_p, p_belief_known, af_known = _columns((~missing).float())
    always = torch.ones_like(rr)
    rr = rr.clamp(*_RR_RANGE_S)
    log_rr = rr.log() * rr_known
    p_distances, qrs_distances, size = _shapes(outline)

    beats = torch.arange(inputs.shape[0], device=inputs.device)[:, None]
    around = beats + beats.new_tensor(_STEPS)
    timing = torch.cat([log_rr, rr_known, pr, has_p], dim=1)
    their_rr, their_rr_known, their_pr, their_p = _neighbours(timing, around).unbind(dim=2)
    both_known = rr_known * their_rr_known
    steps = (log_rr - their_rr) * both_known
    over_previous, over_second, _, over_next = _columns(steps)
    previous_known, _, _, next_known = _columns(both_known)

    own = torch.cat([log_rr, width, pr, p_belief, size, has_p, over_previous, over_next], dim=1)
    own_known = torch.cat(
        [rr_known, width_known, has_p, p_belief_known, always, always, previous_known, next_known],
        dim=1,
    )
    kinship = torch.exp(qrs_distances * (-1 / _KIN))
    family = _means(kinship, own, own_known)
    log_share = (kinship.mean(dim=1, keepdim=True) + _TINY).log()
    merit = log_share + family @ family.new_tensor(_DOMINANCE)[:, None]
    dominance = torch.softmax(_DECISIVE * merit, dim=0)
    dominant = _means(dominance.T, own, own_known)
    qrs_distance = qrs_distances @ dominance
    distances = torch.cat([qrs_distance, p_distances @ dominance], dim=1)
    spreads = dominance.T @ distances
    usual = torch.sigmoid((spreads[:, :1] + _USUAL - qrs_distance) / _USUAL_EDGE)
    previous_usual, second_usual, _, next_usual = _columns(_neighbours(usual, around)[..., 0])

    # An RR interval tells of the atria only between usual beats. The others count for little.
    usual_pair = usual * previous_usual
    conducted = (usual_pair + 1e-3) * rr_known
    conducted_twice = (usual_pair * second_usual + 1e-3) * previous_known
    closeness = torch.exp(
        (seconds - seconds.T).abs() / -seconds.new_tensor(_REACH_S)[:, None, None]
    )
    others = closeness[1] * conducted.T * (beats != beats.T)
    far_beats = _total(others) + _TINY
    others = others / far_beats
    commonness, longer, shorter = _rr_ranks(log_rr, others)
    changes = (steps.abs() + (1 - both_known)).clamp(max=_LARGEST_CHANGE)
    change = changes[:, :1]
    pr_steady = (has_p * their_p * torch.exp((pr - their_pr).abs() / -_STEADY_PR_S))[:, :1]
    local = (  # each value of `_LOCAL`, and the weight of each beat in its mean
        (log_rr, conducted), (rr**3, conducted), (commonness, conducted),
        (change, conducted_twice), (torch.exp(change / -_STEADY_RR), conducted_twice),
        (changes[:, :3].amin(dim=1, keepdim=True), previous_known), (has_p, usual),
        (_total(others * p_distances), usual), (qrs_distance, usual), (pr_steady, usual_pair),
        (p_belief, usual * p_belief_known), (af_belief, af_known), (usual, always),
    )  # fmt: skip
    values, weights = (torch.cat(columns, dim=1) for columns in zip(*local, strict=True))
    near, far = _means(closeness, values, weights)
    typical_rr = torch.cat([near[:, :1], far[:, :1], (far[:, 1:2] + _TINY).log() / 3], dim=1)
    log_distance, log_spread = (distances + 0.02).log(), (spreads + 0.02).log() * always
    return torch.cat(
        [
            (own - dominant) * own_known, family - dominant,
            log_rr, width + (1 - width_known) * dominant[:, 1:2], has_p, rr_known, next_known,
            over_previous, over_second, over_next,
            (log_rr - typical_rr) * rr_known, commonness, longer, shorter,
            qrs_distance, previous_usual, next_usual, log_distance, log_share, log_spread,
            (far_beats + 1).log(), af_known, near, far,
        ],
        dim=1,
    )  # fmt: skip
