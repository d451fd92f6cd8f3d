"""The context network's first step, which has no weights, and its faster form for export."""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.runtime.model import CONTEXT_STRIDE

FINE_STRIDE = 4


class Normaliser(nn.Module):
    """Removes the baseline, divides by the local amplitude and compresses tall peaks.

    With `slopes`, a second channel holds the slope, over the slopes nearby. Readers mark a boundary
    at a small kink or turn of the trace, which the first channel hardly shows.
    """

    blend: Tensor

    def __init__(self, slopes: bool) -> None:
        super().__init__()
        self.slopes = slopes
        at = (torch.arange(CONTEXT_STRIDE) + 0.5) / CONTEXT_STRIDE - 0.5
        blend = torch.stack([(-at).clamp(min=0), 1 - at.abs(), at.clamp(min=0)])
        self.register_buffer("blend", blend, persistent=False)

    def _smooth(self, blocks: Tensor, width: int) -> Tensor:
        """A triangular average of one value per block, interpolated to every sample."""
        x = blocks[:, None, None]
        for _ in range(2):
            x = F.avg_pool2d(x, (1, width), 1, (0, width // 2), count_include_pad=False)
        x = x[:, 0, 0]
        x = torch.cat([x[:, :1], x, x[:, -1:]], dim=1)
        return torch.stack([x[:, :-2], x[:, 1:-1], x[:, 2:]], dim=-1) @ self.blend

    def forward(self, signal: Tensor) -> Tensor:
        blocks = signal.reshape(signal.shape[0], -1, CONTEXT_STRIDE)
        level = blocks.mean(dim=-1)
        blocks = blocks - self._smooth(level, 15)
        # The floor keeps the rounding errors of a flat lead from being scaled up.
        size = (blocks * blocks).mean(dim=-1).sqrt() + 1e-5 * level.abs() + 1e-9
        scaled = blocks / self._smooth(size, 25)
        shape = signal.shape[0], 1, 1, -1
        trace = (scaled / (1 + scaled.abs()).sqrt()).reshape(shape)
        if not self.slopes:
            return trace
        return torch.cat([trace, self._slope(scaled).reshape(shape)], dim=1)

    def _slope(self, blocks: Tensor) -> Tensor:
        flat = blocks.flatten(1)
        slope = (flat - torch.cat([flat[:, :1], flat[:, :-1]], dim=1)).reshape(blocks.shape)
        steepness = slope.abs()
        usual = self._smooth(steepness.sqrt().mean(dim=-1), 3)
        return 2 * slope / (steepness + 2 * usual * usual + 0.01)


class InBlocks(nn.Module):
    """The normaliser's output with each `FINE_STRIDE` samples as the channels of one step."""

    def __init__(self, normalise: Normaliser) -> None:
        super().__init__()
        self.normalise, self.blend = normalise, normalise.blend

    def forward(self, signal: Tensor) -> Tensor:
        x = self.normalise(signal - signal[:, :1])  # an offset would use up float32's digits
        steps = x.reshape(x.shape[0], x.shape[1], -1, FINE_STRIDE).unbind(dim=1)
        return torch.cat(steps, dim=-1)[:, None].permute(0, 3, 1, 2)


def for_blocks(conv: nn.Conv2d) -> nn.Conv2d:
    """A strided first convolution, rewritten to give the same from `InBlocks`.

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
