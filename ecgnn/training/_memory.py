"""What a streaming network keeps from one block of signal to the next."""

from collections.abc import Iterable

import torch
from torch import Tensor
from torch.nn import functional as F


class Memory:
    """Gives a streaming network the steps that came before its present block.

    A network that asks for all of its past here gives the same outputs for a whole recording and
    for its blocks. Time is the last axis of each tensor. Before the start, everything is zero.

    Parameters
    ----------
    kept : iterable of Tensor, optional
        The `kept` of the block before. Without it, the signal starts here.

    Attributes
    ----------
    kept : list of Tensor
        What the next block needs, in the order in which the network asked.
    """

    def __init__(self, kept: Iterable[Tensor] | None = None) -> None:
        self._earlier = None if kept is None else iter(kept)
        self.kept: list[Tensor] = []

    def with_past(self, x: Tensor, steps: int) -> Tensor:
        """Put the past in front of a tensor, as a convolution without padding needs it.

        Parameters
        ----------
        x : Tensor
            Of the present block.
        steps : int
            How many earlier steps are needed.

        Returns
        -------
        Tensor
            Longer by `steps`.
        """
        if not steps:
            return x
        if self._earlier is None:
            joined = F.pad(x, (steps, 0))
        else:
            joined = torch.cat([next(self._earlier), x], dim=-1)
        self.kept.append(joined[..., -steps:])
        return joined

    def delayed(self, x: Tensor, steps: int) -> Tensor:
        """Delay a tensor, so that it meets one that has looked ahead.

        Parameters
        ----------
        x : Tensor
            Of the present block.
        steps : int
            The delay.

        Returns
        -------
        Tensor
            Of the same shape.
        """
        joined = self.with_past(x, steps)
        # Both cut off the end. A slice's gradient would lose the layout that trains fastest.
        return F.pad(joined, (0, -steps)) if x.requires_grad else joined[..., : x.shape[-1]]

    def first(self, x: Tensor) -> Tensor:
        """Remember a tensor's very first step, such as the signal's level at its start.

        Parameters
        ----------
        x : Tensor
            Of the present block.

        Returns
        -------
        Tensor
            With one step.
        """
        first = x[..., :1]
        if self._earlier is not None:
            earlier, has_started = next(self._earlier), next(self._earlier)
            first = earlier + (1 - has_started) * first
        self.kept += [first, torch.ones_like(first)]
        return first
