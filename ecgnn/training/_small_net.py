"""The small network, which streams. It uses only what docs/own-network.md offers to any network.

Like the context network, it encodes each lead, reads the leads' weighted mean in a trunk, and
decodes the waves. But no layer reads the future. A layer that should look ahead answers late
instead, and the paths around it are delayed to meet it. `LAG` says how late each part is.

Features are ``(rows, channels, 1, time)``: ONNX Runtime runs 2-D convolutions faster than 1-D ones.
"""

import copy
from collections.abc import Sequence
from typing import Self, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F
from torch.nn.utils import fuse_conv_bn_eval

from ecgnn.training import Memory

STEP, FINE = 16, 4  # samples to a step of the trunk, and to one of the decoders
CLASSES = 4
LAG = {  # in samples
    "scaled": 64, "fine": 76, "detail": 92, "trunk": 208, "decoded": 240, "outputs": 256,
}  # fmt: skip
_JUDGE_WIDTH = 16


class _Smooth(nn.Module):
    """A moving average of one value a step, for each sample, and `LAG` ``scaled`` late.

    Its window is a bell that rises over the steps of look-ahead, and falls over `past_steps`.
    """

    window: Tensor

    def __init__(self, past_steps: int, future_steps: int = LAG["scaled"] // STEP) -> None:
        super().__init__()
        self.steps = past_steps + LAG["scaled"] // STEP
        within_step = (torch.arange(STEP)[:, None] + 0.5) / STEP - 0.5
        ahead = torch.arange(self.steps + 1) - past_steps - within_step
        place = torch.where(ahead > 0, ahead / (future_steps + 0.5), -ahead / (past_steps + 0.5))
        bell = 1 + torch.cos(torch.pi * place.clamp(max=1))
        window = (bell / bell.sum(dim=1, keepdim=True))[:, None, None]
        self.register_buffer("window", window, persistent=False)

    def forward(self, values: Tensor, memory: Memory) -> Tensor:
        return F.conv2d(memory.with_past(values, self.steps), self.window)


class _Scaling(nn.Module):
    """From millivolts to a trace without baseline or gain, and its slope over the slopes nearby."""

    def __init__(self) -> None:
        super().__init__()
        self.baseline, self.size, self.steepness = _Smooth(12), _Smooth(56), _Smooth(2, 2)

    def forward(self, ecg: Tensor, memory: Memory) -> Tensor:
        leads, lag = ecg.shape[0], LAG["scaled"] // STEP
        # The samples of a step become channels. An offset would use up float32's digits.
        x = (ecg - memory.first(ecg)).reshape(leads, 1, -1, STEP).permute(0, 3, 1, 2)
        slope = x - torch.cat([memory.delayed(x[:, -1:], 1), x[:, :-1]], dim=1)
        level = x.mean(dim=1, keepdim=True)
        swing = x - memory.delayed(level, 1)
        # The floor keeps the rounding errors of a flat lead from being scaled up.
        size = (swing * swing).mean(dim=1, keepdim=True).sqrt() + 1e-5 * level.abs()
        window_filled = self.size(torch.ones_like(level[:1]), memory)
        size = self.size(size, memory) / window_filled + 1e-9
        usual = self.steepness(slope.abs().sqrt().mean(dim=1, keepdim=True), memory)

        trace = (memory.delayed(x, lag) - self.baseline(level, memory)) / size
        trace = trace / (1 + trace.abs()).sqrt()
        slope = memory.delayed(slope, lag)
        slope = slope / (0.5 * slope.abs() + usual * usual + 0.005 * size)
        both = torch.cat([_by_time(x).reshape(leads, -1, FINE) for x in (trace, slope)], dim=2)
        return _as_features(both, 2 * FINE)


class _Layer(nn.Module):
    """A convolution that reads only the past, with batch normalisation unless it is a head."""

    def __init__(
        self,
        inputs: int,
        outputs: int,
        size: int = 3,
        dilation: int = 1,
        stride: int = 1,
        is_head: bool = False,
    ) -> None:
        super().__init__()
        self.past = (size - 1) * dilation + 1 - stride
        self.conv = nn.Conv2d(inputs, outputs, (1, size), (1, stride), 0, (1, dilation), 1, is_head)
        self.norm = nn.Identity() if is_head else nn.BatchNorm2d(outputs)

    def forward(self, x: Tensor, memory: Memory) -> Tensor:
        return self.norm(self.conv(memory.with_past(x, self.past)))  # type: ignore[no-any-return]

    @torch.no_grad()
    def absorb_input(self, tap: int) -> None:
        """Let the convolution alone give its normalised output, plus its input at this tap."""
        self.conv = fuse_conv_bn_eval(self.conv, cast(nn.BatchNorm2d, self.norm))
        self.conv.weight[:, :, 0, tap] += torch.eye(len(self.conv.weight))
        self.norm = nn.Identity()


class _Residuals(nn.Module):
    """Residual layers. One with a positive dilation looks that far ahead and back, and so is late.

    One with a negative dilation looks twice as far back, and is not late.
    """

    def __init__(self, width: int, dilations: Sequence[int]) -> None:
        super().__init__()
        self.lags = [max(dilation, 0) for dilation in dilations]
        self.layers = nn.ModuleList(_Layer(width, width, 3, abs(d)) for d in dilations)
        self.are_absorbed = False

    def absorb(self) -> None:
        """Make each layer and the path around it one convolution, which keeps a smaller state."""
        for lag, layer in zip(self.lags, self.layers, strict=True):
            cast(_Layer, layer).absorb_input(tap=1 if lag else 2)
        self.are_absorbed = True

    def forward(self, x: Tensor, memory: Memory) -> Tensor:
        for lag, layer in zip(self.lags, self.layers, strict=True):
            change = layer(x, memory)
            x = F.relu(change if self.are_absorbed else change + memory.delayed(x, lag))
        return x


def _by_time(x: Tensor) -> Tensor:
    """As ``(rows, time * channels)``, which is how training keeps the features in memory."""
    return x.permute(0, 2, 3, 1).flatten(1)


def _as_features(flat: Tensor, channels: int) -> Tensor:
    return flat.reshape(flat.shape[0], 1, -1, channels).permute(0, 3, 1, 2)


def _unfolded(x: Tensor) -> Tensor:
    """From ``(rows, 4 * channels, 1, time)`` to ``(rows, channels, 1, 4 * time)``."""
    return _as_features(_by_time(x), x.shape[1] // FINE)


def _mixed(weights: Tensor, x: Tensor) -> Tensor:
    """Weighted sums of the rows of `x`, one for each row of `weights`."""
    return _as_features(weights.to(x.dtype) @ _by_time(x), x.shape[1])


class SmallNet(nn.Module):
    """The network of ``model="small"``. It looks 1.024 s ahead, and can run block by block.

    Parameters
    ----------
    fine, coarse : int
        Channels of each lead's encoder, at 62.5 and at 15.6 Hz.
    trunk, all_lead, rhythm : int
        Channels of the parts that run once for all leads.
    lead : int
        Channels of each lead's decoder.
    """

    delay_samples = LAG["outputs"]
    reach_seconds = 10.0
    largest_logit = 60

    def __init__(
        self,
        fine: int = 16,
        coarse: int = 32,
        trunk: int = 48,
        all_lead: int = 32,
        rhythm: int = 32,
        lead: int = 32,
    ) -> None:
        super().__init__()
        self.scaling = _Scaling()
        self.stem, self.encode = _Layer(2 * FINE, fine, 5), _Layer(fine, fine)
        self.down = _Layer(fine, coarse, 6, stride=STEP // FINE)
        self.judge_in = _Layer(coarse, _JUDGE_WIDTH)
        self.judge = _Residuals(_JUDGE_WIDTH, (-3, -11))
        self.judge_head = _Layer(_JUDGE_WIDTH, 2, 1, is_head=True)
        self.trunk_in = _Layer(coarse, trunk)
        self.fewness = nn.Parameter(torch.zeros(trunk, 1, 1))
        self.trunk = _Residuals(trunk, (2, -3, 4, -8, -1, 1))
        self.all_lead_context = _Layer(trunk, all_lead * STEP // FINE, 1)
        self.all_lead_in = _Layer(fine, all_lead)
        self.all_lead_detail = _Residuals(all_lead, (3,))
        self.all_lead = _Residuals(all_lead, (1, 4, 2, 1))
        self.all_lead_head = _Layer(all_lead, CLASSES * FINE + 1, is_head=True)
        self.lead_in, self.lead_context = _Layer(fine, lead, 3, 2), _Layer(all_lead, lead, 1)
        self.lead = _Residuals(lead, (2, 1))
        self.lead_head = _Layer(lead, CLASSES * FINE, is_head=True)
        self.rhythm_shape = _Layer(all_lead, rhythm, STEP // FINE, stride=STEP // FINE)
        self.rhythm_context = _Layer(trunk, rhythm, 1)
        self.rhythm = _Residuals(rhythm, (-2, -6, -16, 1))
        self.rhythm_head = _Layer(rhythm, 5, 1, is_head=True)
        self.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def _weights(self, *parts: str) -> list[Tensor]:
        return [weight for name, weight in self.named_parameters() if name.startswith(parts)]

    def hidden_weights(self) -> list[Tensor]:
        """Tell Muon which weights to train.

        Returns
        -------
        list of Tensor
            The kernels that neither read the trace nor give an output.
        """
        kernels = [(name, x) for name, x in self.named_parameters() if x.ndim == 4]
        return [x for name, x in kernels if "stem" not in name and "head" not in name]

    def decoder_weights(self) -> list[Tensor]:
        """Tell a held fine-tune which weights to train.

        Returns
        -------
        list of Tensor
            Those of the two decoders.
        """
        return self._weights("all_lead", "lead")

    def rhythm_weights(self) -> list[Tensor]:
        """Tell a held fine-tune which weights to train from beat classes and rhythms.

        Returns
        -------
        list of Tensor
            Those that only the outputs ``af`` and ``ventricular`` rest on.
        """
        return self._weights("rhythm")

    def for_export(self) -> Self:
        """Rewrite the residual layers for inference.

        Returns
        -------
        SmallNet
            A copy that gives the same with fewer operators.
        """
        net = copy.deepcopy(self).eval()
        for part in list(net.modules()):
            if isinstance(part, _Residuals):
                part.absorb()
        return net.requires_grad_(False)

    def forward(
        self,
        ecg: Tensor,
        memory: Memory,
        groups: Tensor | None = None,
        in_trunk: Tensor | None = None,
    ) -> dict[str, Tensor]:
        """Run the network.

        Parameters
        ----------
        ecg : Tensor
            ``(leads, samples)`` in mV at 250 Hz.
        memory, groups, in_trunk
            As in docs/own-network.md.

        Returns
        -------
        dict
            The logits of each output, for the signal of `delay_samples` ago.
        """

        def waiting(x: Tensor, since: str, until: str, step: int, reads_ahead: int = 0) -> Tensor:
            return memory.delayed(x, (LAG[until] - LAG[since]) // step - reads_ahead)

        members = ecg.new_ones(1, ecg.shape[0]) if groups is None else groups
        in_float32 = torch.autocast("cpu" if ecg.is_meta else ecg.device.type, enabled=False)
        with in_float32:
            scaled = self.scaling(ecg.to(self.fewness.dtype), memory)
        fine = F.relu(self.encode(F.relu(self.stem(scaled, memory)), memory))
        coarse = F.relu(self.down(fine, memory))

        # The judge says whether a lead showed an ECG, and how much it counts in the means now.
        judged = self.judge(F.relu(self.judge_in(coarse, memory)), memory)
        usable, say = self.judge_head(judged, memory).split(1, dim=1)
        with in_float32:
            say = say.to(self.fewness.dtype).sigmoid() + 1e-4
            say = say if in_trunk is None else say * in_trunk.reshape(-1, 1, 1, 1)
            share = say / _mixed(members.T @ members, say)
            # 1 for one lead, and less for more: one lead shows less of a wave than twelve do.
            fewness = _mixed(members, share * share)
        share, fewness = share.to(coarse.dtype), (fewness * self.fewness).to(coarse.dtype)
        fine_share = _unfolded(share.expand(-1, STEP // FINE, -1, -1))

        trunk = self.trunk_in(_mixed(members, coarse * share), memory)
        trunk = self.trunk(F.relu(trunk + fewness), memory)
        detail = self.all_lead_in(_mixed(members, fine * fine_share), memory)
        detail = waiting(self.all_lead_detail(F.relu(detail), memory), "detail", "trunk", FINE)
        context = _unfolded(self.all_lead_context(trunk, memory))
        decoded = self.all_lead(F.relu(detail + context), memory)
        all_lead = self.all_lead_head(waiting(decoded, "decoded", "outputs", FINE, 1), memory)

        own = self.lead_in(waiting(fine, "fine", "decoded", FINE, 2), memory)
        shared = self.lead_context(decoded, memory)
        shared = shared if groups is None else _mixed(groups.T, shared)
        leads = self.lead_head(self.lead(F.relu(own + shared), memory), memory)

        context = waiting(self.rhythm_context(trunk, memory), "trunk", "decoded", STEP)
        rhythm = self.rhythm(F.relu(self.rhythm_shape(decoded, memory) + context), memory)
        answers = self.rhythm_head(rhythm, memory)[:, :, 0]
        hidden = [waiting(trunk, "trunk", "outputs", STEP), rhythm]
        return {
            "leads": _unfolded(leads)[:, :, 0],
            "all_lead": _unfolded(all_lead[:, :-1])[:, :, 0],
            "unreadable": all_lead[:, -1, 0],
            "usable": usable[:, 0, 0],
            "af": answers[:, 0],
            "ventricular": answers[:, 1:],
            "features": torch.cat(hidden, dim=1)[:, :, 0],
            "lead_features": waiting(fine, "fine", "outputs", FINE)[:, :, 0],
        }
