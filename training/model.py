"""The network in PyTorch. mobiwave/core/ecg/network.py is the same in our kernels."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear, relu

from mobiwave.core.ecg.network import DILATIONS, FIRST_TAPS, Output

FIRST, LEAD, COARSE, FINE = 16, 24, 64, 32
"""The numbers of channels."""


class Convolution(nn.Module):
    """Over (batch, frames, channels). The weights are one matrix, as Muon and NumPy want them."""

    def __init__(self, inputs, outputs, taps=3, dilation=1, stride=1, gain=2.0):
        super().__init__()
        self.taps, self.dilation, self.stride = taps, dilation, stride
        spread = (gain / (taps * inputs)) ** 0.5
        self.weight = nn.Parameter(spread * torch.randn(outputs, taps * inputs))
        self.bias = nn.Parameter(torch.zeros(outputs))

    def forward(self, x: Tensor) -> Tensor:
        weight, bias = self.weight.to(x.dtype), self.bias.to(x.dtype)
        if self.taps == 1:
            return linear(x, weight, bias)
        # These views are in the channels-last layout, which is the quickest on a CPU.
        kernel = weight.view(len(weight), 1, self.taps, -1).permute(0, 3, 1, 2)
        y = conv2d(
            x[:, None].permute(0, 3, 1, 2),
            kernel,
            bias,
            stride=(1, self.stride),
            padding=(0, self.taps // 2 * self.dilation),
            dilation=(1, self.dilation),
        )
        return y.permute(0, 2, 3, 1).squeeze(1)


class Network(nn.ModuleDict):
    def __init__(self):
        context = {
            f"context{index}": Convolution(COARSE, COARSE, dilation=dilation, gain=0.2)
            for index, dilation in enumerate(DILATIONS)
        }
        super().__init__(
            {
                "lead1": Convolution(1, FIRST, taps=FIRST_TAPS, stride=2),
                "lead2": Convolution(FIRST, LEAD),
                "lead3": Convolution(LEAD, LEAD, dilation=2, gain=0.5),
                "down": Convolution(2 * LEAD, COARSE, stride=2, gain=1.0),
                **context,
                "skip": Convolution(2 * LEAD, FINE, gain=0.5),
                "up": Convolution(COARSE, 2 * FINE, taps=1, gain=1.0),
                "fine": Convolution(FINE, FINE),
                "outputs": Convolution(FINE, len(Output), taps=1, gain=0.1),
                "expected": Convolution(FINE, LEAD, taps=1, gain=1.0),
                "belief1": Convolution(2 * LEAD, FINE, taps=1),
                "belief2": Convolution(FINE, 1, taps=1, gain=0.1),
            }
        )

    def forward(self, x: Tensor, groups: dict[int, int]) -> tuple[Tensor, Tensor]:
        """The log odds of the outputs for each strip, and of the belief in each lead.

        `x` is (all leads, samples). `groups` says how many strips have each number of leads.
        """
        first = relu(self["lead1"](x[..., None]))
        second = relu(self["lead2"](first))
        leads = relu(second + self["lead3"](second))
        parts = leads.split([n_leads * n_strips for n_leads, n_strips in groups.items()])
        parts = [part.unflatten(0, (-1, n)) for part, n in zip(parts, groups, strict=True)]

        pooled = torch.cat([_pooled(part) for part in parts])
        coarse = self["down"](pooled)
        for index in range(len(DILATIONS)):
            coarse = coarse + self[f"context{index}"](relu(coarse))
        fine = self["skip"](pooled)
        fine = fine + self["up"](relu(coarse)).reshape(fine.shape)
        joint = relu(self["fine"](relu(fine)))

        expected = self["expected"](joint).split(list(groups.values()))
        agreement = [
            (part * each[:, None]).mean(dim=2).flatten(0, 1)
            for part, each in zip(parts, expected, strict=True)
        ]
        summary = torch.cat([leads.mean(dim=1), torch.cat(agreement)], dim=1).float()
        belief = self["belief2"](relu(self["belief1"](summary)))
        return self["outputs"](joint).float(), belief[:, 0]

    def save(self, path: Path) -> None:
        """Write plain arrays in half precision."""
        arrays = {}
        for name, layer in self.items():
            arrays[name] = np.ascontiguousarray(layer.weight.detach().numpy().T, np.float16)
            arrays[f"{name}_bias"] = layer.bias.detach().numpy().astype(np.float16)
        np.savez(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> "Network":
        model = cls()
        with np.load(path, allow_pickle=False) as stored, torch.no_grad():
            for name, layer in model.items():
                layer.weight[:] = torch.from_numpy(stored[name].T)
                layer.bias[:] = torch.from_numpy(stored[f"{name}_bias"])
        return model


def _pooled(leads: Tensor) -> Tensor:
    """The mean and the maximum over the leads of (strips, leads, frames, channels)."""
    if leads.shape[1] == 1:
        return torch.cat([leads.squeeze(1)] * 2, dim=-1)
    return torch.cat([leads.mean(dim=1), leads.amax(dim=1)], dim=-1)
