"""The network in PyTorch. mobiwave/core/ecg/network.py is the same in our kernels."""

import torch
from torch import Tensor
from torch.nn.functional import relu

from mobiwave.core.ecg.network import DILATIONS, FIRST_TAPS, Output
from training.layers import Convolution, Model

FIRST, LEAD, COARSE, FINE = 16, 24, 64, 32
"""The numbers of channels."""


class Network(Model):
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
                "quality1": Convolution(2 * LEAD, FINE, taps=1),
                "quality2": Convolution(FINE, 1, taps=1, gain=0.1),
            }
        )

    def forward(self, x: Tensor, groups: dict[int, int]) -> tuple[Tensor, Tensor]:
        """The log odds of the outputs for each strip, and of each lead showing an ECG.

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
        quality = self["quality2"](relu(self["quality1"](summary)))
        return self["outputs"](joint).float(), quality[:, 0]


def _pooled(leads: Tensor) -> Tensor:
    """The mean and the maximum over the leads of (strips, leads, frames, channels)."""
    if leads.shape[1] == 1:
        return torch.cat([leads.squeeze(1)] * 2, dim=-1)
    return torch.cat([leads.mean(dim=1), leads.amax(dim=1)], dim=-1)
