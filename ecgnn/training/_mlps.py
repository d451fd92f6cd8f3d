"""Several independent MLPs that run as one batched product."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn


class Mlps(nn.Module):
    """`count` perceptrons with the layer `sizes`: ``(count, rows, inputs)`` to logits."""

    def __init__(
        self,
        count: int,
        sizes: Sequence[int],
        activation: Callable[[Tensor], Tensor],
        dropout: float,
    ) -> None:
        super().__init__()
        self.activation, self.dropout = activation, nn.Dropout(dropout)
        self.weights = nn.ParameterList(
            (2 * torch.rand(count, a, b) - 1) * (3 / a) ** 0.5 for a, b in pairwise(sizes)
        )
        self.biases = nn.ParameterList(torch.zeros(count * b) for b in sizes[1:])

    def forward(self, x: Tensor) -> Tensor:
        for layer, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            x = self.dropout(self.activation(x)) if layer else x
            x = x @ weight + bias.view(len(weight), 1, -1)
        return x
