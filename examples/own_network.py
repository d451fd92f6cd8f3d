"""Networks of another design than the shipped ones. docs/own-network.md trains and ships them.

ecgnn check-network own_network.Dilated
ecgnn train --config context model.network=own_network.Dilated
"""

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ecgnn.training import Memory

STRIDE = 4  # samples to a step of the hidden layers


def running_mean(signal: Tensor, samples: int) -> Tensor:
    """Of ``(leads, 1, samples)``, over an odd number of samples."""
    return F.avg_pool1d(signal, samples, 1, samples // 2, count_include_pad=False)


def scaled(ecg: Tensor) -> Tensor:
    """``(leads, 1, samples)`` without the baseline, over the size of the signal nearby."""
    level = ecg[:, None] - ecg[:, None, :1]
    level = level - running_mean(level, 151)
    return level / (running_mean(level.abs(), 401) + 0.01)  # so that a dead lead stays 0


def layer(inputs: int, outputs: int, size: int, **options: int) -> nn.Module:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, size, bias=False, **options), nn.BatchNorm1d(outputs), nn.ReLU()
    )


def at_each_sample(logits: Tensor) -> Tensor:
    """``(rows, 4 * STRIDE, steps)`` as ``(rows, 4, samples)``."""
    return logits.unflatten(1, (4, STRIDE)).transpose(2, 3).flatten(2)


class Dilated(nn.Module):
    """The least that a network must do: it reads each lead alone, through dilated convolutions."""

    def __init__(self, width: int = 32, depth: int = 6) -> None:
        super().__init__()
        self.first = layer(1, width, 3 * STRIDE, stride=STRIDE, padding=STRIDE)
        self.layers = nn.ModuleList(
            layer(width, width, 3, dilation=2**level, padding=2**level) for level in range(depth)
        )
        self.head = nn.Conv1d(width, 4 * STRIDE, 3, padding=1)

    def features(self, ecg: Tensor) -> Tensor:
        x = self.first(scaled(ecg))
        for hidden in self.layers:
            x = x + hidden(x)
        return x

    def forward(self, ecg: Tensor) -> Tensor:
        """``(leads, samples)`` in mV at 250 Hz, to logits ``(leads, 4, samples)``."""
        return at_each_sample(self.head(self.features(ecg)))


class Together(Dilated):
    """The richer contract: it also pools each recording's leads, and answers for all of them."""

    def __init__(self, width: int = 32, depth: int = 6) -> None:
        super().__init__(width, depth)
        self.pooled = layer(width, width, 5, padding=2)
        self.all_lead_head = nn.Conv1d(width, 4 * STRIDE, 3, padding=1)
        self.unreadable_head = nn.Conv1d(width, 1, 1)

    def forward(self, ecg: Tensor, groups: Tensor | None = None) -> dict[str, Tensor]:
        """`groups` is ``(recordings, leads)``, with a 1 where a lead is that recording's."""
        x = self.features(ecg)
        groups = torch.ones_like(ecg[:, :1]).T if groups is None else groups
        shares = (groups / groups.sum(dim=1, keepdim=True)).to(x.dtype)
        together = self.pooled((shares @ x.flatten(1)).unflatten(1, (x.shape[1], -1)))
        return {
            "leads": at_each_sample(self.head(x)),
            "all_lead": at_each_sample(self.all_lead_head(together)),
            "unreadable": self.unreadable_head(together)[:, 0],
        }


class Streaming(nn.Module):
    """It pads nothing, and takes the past from `memory`. So it can run block by block."""

    delay_samples = 64  # how late it answers, and so how far it sees ahead

    def __init__(self, width: int = 32, depth: int = 6) -> None:
        super().__init__()
        self.first = layer(1, width, 3 * STRIDE, stride=STRIDE)
        self.layers = nn.ModuleList(layer(width, width, 3, dilation=2**x) for x in range(depth))
        self.head = nn.Conv1d(width, 4 * STRIDE, 1)

    def forward(self, ecg: Tensor, memory: Memory) -> Tensor:
        def past_mean(signal: Tensor, samples: int) -> Tensor:
            return F.avg_pool1d(memory.with_past(signal, samples - 1), samples, 1)

        level = (ecg - memory.first(ecg))[:, None]
        level = level - past_mean(level, 151)
        x = self.first(memory.with_past(level / (past_mean(level.abs(), 401) + 0.01), 2 * STRIDE))
        for depth, hidden in enumerate(self.layers):
            x = x + hidden(memory.with_past(x, 2 * 2**depth))
        return at_each_sample(self.head(x))
