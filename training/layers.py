"""The layers of the networks in PyTorch. mobiwave/core/ecg/layers.py is the same in our kernels."""

from pathlib import Path
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import conv2d, linear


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


class Model(nn.ModuleDict):
    """Convolutions by name, which are stored as the package reads them."""

    def save(self, path: Path) -> None:
        """Write plain arrays in half precision."""
        arrays = {}
        for name, layer in self.items():
            arrays[name] = np.ascontiguousarray(layer.weight.detach().numpy().T, np.float16)
            arrays[f"{name}_bias"] = layer.bias.detach().numpy().astype(np.float16)
        np.savez(path, **arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        model = cls()
        with np.load(path, allow_pickle=False) as stored, torch.no_grad():
            for name, layer in model.items():
                layer.weight[:] = torch.from_numpy(stored[name].T)
                layer.bias[:] = torch.from_numpy(stored[f"{name}_bias"])
        return model
