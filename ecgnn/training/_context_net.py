"""The context network: millivolts in, the class of every sample out, per lead and for all leads.

Each lead passes through the same small encoder and decoder. Between them, a wider trunk reads
a weighted mean over the leads, so the rhythm is worked out once, whatever the number and order
of the leads. Every layer, the scaling included, sees a bounded stretch of signal, so a long
recording can be cut into overlapping chunks with no seam.

With `all_lead` channels, a second decoder reads the trunk and the leads' mean detail, and gives
the waves of all leads at once, whether the signal is readable, and whether the atria fibrillate.
A small judge then keeps leads that show no ECG out of every mean. With `ventricular` channels, a
last part reads that decoder and the trunk, and tells ventricular rhythms and beats from the rest.

Convolutions are 2-D with height 1, which ONNX Runtime runs faster than 1-D ones.
"""

import copy
from collections.abc import Sequence
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.errors import InputError
from ecgnn.runtime.model import CONTEXT_FS, CONTEXT_STRIDE, VENTRICULAR
from ecgnn.training._context_scaling import FINE_STRIDE, InBlocks, Normaliser, for_blocks
from ecgnn.training._contract import CLASSES, Logits, in_steps, in_whole_steps

JUDGE_DILATIONS = (2, 4, 8)
VENTRICULAR_DILATIONS = (3, 9)
_JUDGE_WIDTH = 16
# The parts that go on learning while the network is held: its two decoders.
_DECODERS = (
    "to_leads", "decode_", "up.", "share_fine", "detail", "join", "head", "all_lead.lead_detail",
    "all_lead.detail", "all_lead.context", "all_lead.fewness", "all_lead.layers", "all_lead.head",
    "distance_head", "all_lead_distance_head",
)  # fmt: skip
_RHYTHM = ("all_lead.rhythm", "ventricular.")  # which learn too, if there are labels for them
_LEAST_USABLE = 0.3  # a lead that the judge rates lower has no say, unless all are as bad


def _conv(
    inputs: int, outputs: int, size: int = 3, stride: int = 1, dilation: int = 1
) -> nn.Module:
    padding = ((size - 1) * dilation + 1 - stride) // 2
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, (1, size), (1, stride), (0, padding), (1, dilation), bias=False),
        nn.BatchNorm2d(outputs),
    )


def _up(x: Tensor) -> Tensor:
    """Each step twice. ONNX Runtime does this many times faster than its int8 Resize."""
    twice = torch.cat([x, x], dim=1).permute(0, 2, 3, 1)
    return twice.reshape(x.shape[0], 1, -1, x.shape[1]).permute(0, 3, 1, 2)


def _first(x: Tensor, count: int) -> Tensor:
    """``x[:count]``, with a gradient that keeps the channels last, which is faster to add."""
    return x.permute(0, 2, 3, 1)[:count].permute(0, 3, 1, 2)


def _as_features(flat: Tensor, channels: int) -> Tensor:
    return flat.view(flat.shape[0], 1, -1, channels).permute(0, 3, 1, 2)


class _Leads:
    """Sums over the leads of each recording. Without `groups`, all are one recording's."""

    def __init__(self, groups: Tensor | None) -> None:
        self.groups = groups

    def _members(self, x: Tensor) -> Tensor:
        # ONNX Runtime multiplies by a row of ones twice as fast as it sums over the first axis.
        return x.new_ones(1, x.shape[0]) if self.groups is None else self.groups.to(x.dtype)

    def total(self, values: Tensor) -> Tensor:
        """Of ``(leads, steps)``, for each recording."""
        return self._members(values) @ values

    def shares(self, values: Tensor) -> Tensor:
        """``(leads, steps)`` over their recording's total."""
        total = self.total(values)
        return values / (total if self.groups is None else self._members(values).T @ total)

    def mean(self, x: Tensor, weight: Tensor) -> Tensor:
        """The weighted mean. `x` may have several steps to each step of `weight`."""
        leads, channels, steps = x.shape[0], x.shape[1], weight.shape[-1]
        terms = x.permute(0, 2, 3, 1).reshape(leads, steps, -1) * weight.reshape(leads, steps, 1)
        return _as_features(self.total(terms.flatten(1)), channels)

    def spread(self, x: Tensor) -> Tensor:
        """Each recording's features for each of its leads."""
        if self.groups is None:
            return x
        return _as_features(self._members(x).T @ x.permute(0, 2, 3, 1).flatten(1), x.shape[1])


class _Judge(nn.Module):
    """The logit that a lead shows an ECG, once per `CONTEXT_STRIDE` samples."""

    def __init__(self, coarse: int) -> None:
        super().__init__()
        self.down = _conv(coarse, _JUDGE_WIDTH, 2, 2)
        self.layers = nn.ModuleList(
            _conv(_JUDGE_WIDTH, _JUDGE_WIDTH, dilation=d) for d in JUDGE_DILATIONS
        )
        self.head = nn.Conv2d(_JUDGE_WIDTH, 1, 1)
        nn.init.constant_(self.head.bias, 2.0)  # type: ignore[arg-type]

    def forward(self, coarse: Tensor) -> Tensor:
        x = F.relu(self.down(coarse))
        for layer in self.layers:
            x = F.relu(x + layer(x))
        return self.head(x)  # type: ignore[no-any-return]


class _AllLeadDecoder(nn.Module):
    """Features at 62.5 Hz, from which the all-lead heads read."""

    def __init__(self, fine: int, shared: int, deep: int, width: int) -> None:
        super().__init__()
        self.lead_detail = _conv(fine, fine)
        self.detail = _conv(fine, width)
        self.context = _conv(shared, width, 1)
        self.fewness = nn.Parameter(torch.zeros(width))
        self.layers = nn.ModuleList(_conv(width, width, dilation=d) for d in (1, 3, 2, 1))
        self.head = nn.Conv2d(width, len(CLASSES) * FINE_STRIDE + 1, (1, 3), padding=(0, 1))
        self.rhythm = nn.Sequential(_conv(deep, width, dilation=8), nn.ReLU())
        self.rhythm_head = nn.Conv2d(width, 1, 1)

    def forward(self, fine: Tensor, weight: Tensor, shared: Tensor, leads: _Leads) -> Tensor:
        detail = leads.mean(F.relu(self.lead_detail(fine)), weight)
        # 1 for one lead, and less for more: one lead shows less of a wave than twelve do.
        fewness = leads.total(weight * weight)[..., None] * self.fewness.to(weight.dtype)
        context = self.context(shared) + _as_features(fewness.flatten(1), len(self.fewness))
        x = F.relu(self.detail(detail) + _up(context))
        for layer in self.layers:
            x = F.relu(x + layer(x))
        return x


class _Ventricular(nn.Module):
    """Features from which its `head` reads `VENTRICULAR`, once per `CONTEXT_STRIDE` samples."""

    def __init__(self, all_lead: int, deep: int, width: int) -> None:
        super().__init__()
        steps = CONTEXT_STRIDE // FINE_STRIDE
        self.shape, self.context = _conv(all_lead, width, steps, steps), _conv(deep, width, 1)
        self.layers = nn.ModuleList(_conv(width, width, dilation=d) for d in VENTRICULAR_DILATIONS)
        self.head = nn.Conv2d(width, len(VENTRICULAR), 1)
        nn.init.constant_(self.head.bias, -2.0)  # type: ignore[arg-type]

    def forward(self, all_lead: Tensor, deep: Tensor) -> Tensor:
        x = F.relu(self.shape(all_lead) + self.context(deep))
        for layer in self.layers:
            x = F.relu(x + layer(x))
        return x


class ContextNet(nn.Module):
    """The shipped network. It keeps the contract of docs/own-network.md, and takes any length.

    Parameters
    ----------
    widths, dilations, dropout, slopes, detail, all_lead, ventricular
        As for `ContextModule`.
    distances : bool
        Also give the distance to a boundary, which only training reads.
    """

    takes_locators = True
    largest_logit = 60

    def __init__(
        self,
        widths: Sequence[int] = (32, 48, 64, 96),
        dilations: Sequence[int] = (1, 2, 4, 8, 12, 1),
        dropout: float = 0.05,
        slopes: bool = False,
        detail: int = 0,
        all_lead: int = 0,
        ventricular: int = 0,
        distances: bool = False,
    ) -> None:
        super().__init__()
        if ventricular and not all_lead:
            raise InputError("`ventricular` needs `all_lead`, whose features it reads.")
        # The normaliser sees 2.7 s to each side and its slopes 0.2 s more, the per-lead layers
        # 0.5 s, and the trunk the rest. The judge comes before the trunk, and the rhythm after.
        steps = sum(dilations) + (sum(JUDGE_DILATIONS) + 8) * bool(all_lead)
        steps += (sum(VENTRICULAR_DILATIONS) - 8) * bool(ventricular)
        self.reach_seconds = round(3.4 + 0.2 * slopes + steps * CONTEXT_STRIDE / CONTEXT_FS, 2)
        fine, coarse, shared, deep = widths
        self.normalise = Normaliser(slopes)
        self.stem = _conv(1 + slopes, fine, 16, FINE_STRIDE)
        self.encode_fine = _conv(fine, fine)
        self.down = _conv(fine, coarse, 4, 2)
        self.encode_coarse = _conv(coarse, coarse, dilation=2)
        self.gate = nn.Conv2d(coarse, 1, 1)
        self.trunk_in = _conv(coarse, shared)
        self.trunk_down = _conv(shared, deep, 4, 2)
        self.trunk = nn.ModuleList(_conv(deep, deep, dilation=d) for d in dilations)
        self.dropout = nn.Dropout2d(dropout)
        self.trunk_up = _conv(deep, shared, 1)
        self.trunk_out = _conv(shared, shared)
        self.to_leads = _conv(shared, coarse, 1)
        self.decode_coarse = _conv(coarse, coarse, dilation=2)
        self.up = _conv(coarse, fine, 1)
        self.decode_fine = _conv(fine, fine)
        self.share_fine = nn.Sequential(_conv(fine, fine, 5), nn.ReLU(), _conv(fine, fine))
        self.decode_last = _conv(fine, fine)
        self.detail = self.join = None
        if detail:
            self.detail = _conv(1 + slopes, fine, 16, FINE_STRIDE)
            self.join = nn.Sequential(_conv(2 * fine, detail, 1), nn.ReLU(), _conv(detail, fine))
        self.head = nn.Conv2d(fine, len(CLASSES) * FINE_STRIDE, (1, 3), padding=(0, 1))
        self.judge = _Judge(coarse) if all_lead else None
        self.all_lead = _AllLeadDecoder(fine, shared, deep, all_lead) if all_lead else None
        self.ventricular = _Ventricular(all_lead, deep, ventricular) if ventricular else None
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.distance_head = _distance_head(fine) if distances else None
        self.all_lead_distance_head = _distance_head(all_lead) if distances and all_lead else None

    def hidden_weights(self) -> list[Tensor]:
        """Tell Muon which weights to train.

        Returns
        -------
        list of Tensor
            The kernels that neither read the trace nor give an output.
        """
        return [
            weight
            for name, weight in self.named_parameters()
            if weight.ndim > 1
            and not name.startswith(("stem", "detail", "gate"))
            and "head" not in name
        ]

    def decoder_weights(self) -> list[Tensor]:
        """Tell a held fine-tune which weights to train.

        Returns
        -------
        list of Tensor
            Those of the two decoders.
        """
        return [weight for name, weight in self.named_parameters() if name.startswith(_DECODERS)]

    def rhythm_weights(self) -> list[Tensor]:
        """Tell a held fine-tune which weights to train from beat classes and rhythms.

        Returns
        -------
        list of Tensor
            Those that only the outputs ``af`` and ``ventricular`` rest on.
        """
        return [weight for name, weight in self.named_parameters() if name.startswith(_RHYTHM)]

    def for_export(self) -> Self:
        """Rewrite the first layers for ONNX Runtime.

        Returns
        -------
        ContextNet
            A copy that gives the same, and no distances.
        """
        net = copy.deepcopy(self)
        net.normalise = InBlocks(net.normalise)  # type: ignore[assignment]
        for layer in (net.stem, net.detail):
            if isinstance(layer, nn.Sequential):
                layer[0] = for_blocks(cast(nn.Conv2d, layer[0]))
        net.distance_head = net.all_lead_distance_head = None
        return net

    def forward(
        self,
        signal: Tensor,
        groups: Tensor | None = None,
        in_trunk: Tensor | None = None,
        marked: tuple[int, int] | None = None,
    ) -> Logits:
        """Run the network.

        Parameters
        ----------
        signal : Tensor
            ``(leads, samples)`` in mV at 250 Hz.
        groups, in_trunk, marked : optional
            As in docs/own-network.md.

        Returns
        -------
        dict
            The logits of each output that it has.
        """
        samples = signal.shape[1]
        if samples % CONTEXT_STRIDE:
            padded = self.forward(in_whole_steps(signal), groups, in_trunk, marked)
            by_sample = ("leads", "all_lead", "distance", "all_lead_distance")
            return {
                name: x[..., :samples] if name in by_sample else x for name, x in padded.items()
            }
        outputs = {}
        leads = _Leads(groups)
        # The scaling needs float32, even where the rest runs in mixed precision.
        device = signal.device.type if signal.device.type != "meta" else "cpu"
        with torch.autocast(device, enabled=False):
            x = self.normalise(signal.to(self.normalise.blend.dtype))
        trace = x = x.contiguous(memory_format=torch.channels_last)
        fine = F.relu(self.encode_fine(F.relu(self.stem(x))))
        coarse = F.relu(self.down(fine))
        coarse = F.relu(coarse + self.encode_coarse(coarse))
        # Each lead's weight in the means, as ``(leads, steps)``.
        gate = torch.sigmoid(self.gate(coarse).flatten(1).float()) + 1e-3
        if self.judge is not None:
            outputs["usable"] = self.judge(coarse).flatten(1)
            say = F.relu(outputs["usable"].detach().float().sigmoid() - _LEAST_USABLE) + 1e-4
            gate = gate * torch.stack([say, say], dim=-1).flatten(1)
        if in_trunk is not None:
            gate = gate * in_trunk.to(gate.dtype)[:, None]
        with torch.autocast(device, enabled=False):  # the least weights are below float16's range
            gate = leads.shares(gate)
        gate = gate.to(coarse.dtype)

        shared = F.relu(self.trunk_in(leads.mean(coarse, gate)))
        deep = F.relu(self.trunk_down(shared))
        for layer in self.trunk:
            deep = F.relu(deep + layer(self.dropout(deep)))
        shared = F.relu(self.trunk_out(F.relu(shared + _up(self.trunk_up(deep)))))

        if self.all_lead is not None:
            features = self.all_lead(fine, gate, shared, leads)
            outputs["af"] = self.all_lead.rhythm_head(self.all_lead.rhythm(deep)).flatten(1)
            both = self.all_lead.head(features)
            outputs["all_lead"] = _unfold(both[:, :-1], len(CLASSES))
            outputs["unreadable"] = both[:, -1].flatten(1)
            hidden = [deep, in_steps(features, FINE_STRIDE, CONTEXT_STRIDE)]
            if self.ventricular:
                hidden.append(self.ventricular(features, deep))
                outputs["ventricular"] = self.ventricular.head(hidden[-1])[:, :, 0]
            outputs["features"] = torch.cat(hidden, dim=1)[:, :, 0]
            outputs["lead_features"] = fine[:, :, 0]
            if self.all_lead_distance_head:
                outputs["all_lead_distance"] = _unfold(self.all_lead_distance_head(features), 1)[
                    :, 0
                ]
        if groups is not None and marked is not None:
            crops, count = marked
            leads, shared = _Leads(groups[:crops, :count]), _first(shared, crops)
            trace, fine, coarse = (_first(x, count) for x in (trace, fine, coarse))
            gate = gate[:count]

        x = F.relu(coarse + leads.spread(self.to_leads(shared)))
        x = F.relu(x + self.decode_coarse(x))
        x = F.relu(self.decode_fine(F.relu(fine + _up(self.up(x)))))
        x = F.relu(x + leads.spread(self.share_fine(leads.mean(x, gate))))
        x = F.relu(self.decode_last(x))
        if self.detail is not None and self.join is not None:
            x = F.relu(x + self.join(torch.cat([x, F.relu(self.detail(trace))], dim=1)))
        if self.distance_head:
            outputs["distance"] = _unfold(self.distance_head(x), 1)[:, 0]
        return {"leads": _unfold(self.head(x), len(CLASSES)), **outputs}


def _distance_head(channels: int) -> nn.Module:
    return nn.Conv2d(channels, FINE_STRIDE, (1, 3), padding=(0, 1))


def _unfold(x: Tensor, channels: int) -> Tensor:
    """``(leads, channels * 4, 1, steps)`` to ``(leads, channels, steps * 4)``."""
    leads = x.shape[0]
    x = x.reshape(leads, channels, FINE_STRIDE, -1)
    return x.transpose(2, 3).reshape(leads, channels, -1)
