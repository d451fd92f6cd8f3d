"""The context network as it is exported: any length in, probabilities out."""

import copy
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.runtime.model import CONTEXT_STRIDE
from ecgnn.training._context_net import CLASSES, FINE_STRIDE, ContextNet, Normaliser, unfold


def _probabilities(logits: Tensor, samples: int) -> Tensor:
    # Written out, because ONNX Runtime's Softmax is slow on any axis but the last.
    odds = unfold(logits, len(CLASSES)).clamp(-60, 60).exp()
    return (odds / odds.sum(dim=1, keepdim=True))[:, :, :samples]


class _InBlocks(nn.Module):
    """The normaliser's output with each `FINE_STRIDE` samples as the channels of one step."""

    def __init__(self, normalise: Normaliser) -> None:
        super().__init__()
        self.normalise, self.blend = normalise, normalise.blend

    def forward(self, signal: Tensor) -> Tensor:
        x = self.normalise(signal)
        steps = x.reshape(x.shape[0], x.shape[1], -1, FINE_STRIDE).unbind(dim=1)
        return torch.cat(steps, dim=-1)[:, None].permute(0, 3, 1, 2)


def _for_blocks(conv: nn.Conv2d) -> nn.Conv2d:
    """A strided first convolution, rewritten to give the same from `_InBlocks`.

    ONNX Runtime's fast int8 kernels need four input channels or more.
    """
    padding = int(conv.padding[1])
    extra = -padding % FINE_STRIDE
    weight = F.pad(conv.weight.detach()[:, :, 0], (extra, extra)).unflatten(2, (-1, FINE_STRIDE))
    weight = weight.transpose(2, 3).flatten(1, 2)[:, :, None]
    outputs, inputs, _, size = weight.shape
    blocks = (0, (padding + extra) // FINE_STRIDE)
    rewritten = nn.Conv2d(inputs, outputs, (1, size), padding=blocks, bias=False)
    rewritten.weight = nn.Parameter(weight.contiguous())
    return rewritten


class DeployedContextNet(nn.Module):
    """Gives each lead's probabilities and then, if the network has them, its all-lead outputs."""

    def __init__(self, net: ContextNet) -> None:
        super().__init__()
        self.net = net = copy.deepcopy(net)
        net.normalise = _InBlocks(net.normalise)  # type: ignore[assignment]
        for layer in (net.stem, net.detail):
            if isinstance(layer, nn.Sequential):
                layer[0] = _for_blocks(cast(nn.Conv2d, layer[0]))

    def forward(self, signal: Tensor, in_trunk: Tensor | None = None) -> tuple[Tensor, ...]:
        samples = signal.shape[1]
        signal = signal - signal[:, :1]
        blocks = (samples + CONTEXT_STRIDE - 1) // CONTEXT_STRIDE
        tail = signal[:, -1:].expand(-1, blocks * CONTEXT_STRIDE - samples)
        outputs = self.net.features(torch.cat([signal, tail], dim=1), in_trunk=in_trunk)
        probabilities = _probabilities(self.net.head(outputs.leads), samples)
        if self.net.all_lead is None:
            return (probabilities,)
        assert outputs.af is not None and outputs.usable is not None
        logits = self.net.all_lead.head(outputs.all_lead)
        ventricular = (
            [] if outputs.ventricular is None else [outputs.ventricular[0, :, 0].sigmoid()]
        )
        return (
            probabilities,
            _probabilities(logits[:, :-1], samples)[0],
            logits[:, -1].flatten().sigmoid(),
            outputs.af.flatten().sigmoid(),
            outputs.usable.flatten(1).sigmoid(),
            *ventricular,
        )
