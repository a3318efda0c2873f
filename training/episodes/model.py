"""The network of states in PyTorch. mobiwave/core/ecg/states.py is the same in our kernels."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import dropout, pad, relu

from mobiwave.core.ecg.states import COARSE_DILATIONS, FINE_DILATIONS, STRIDE, SignalState
from training import model as delineation
from training.layers import Convolution, Model

POOLED, JOINT = 2 * delineation.LEAD, delineation.FINE
FINE, COARSE = 24, 40
"""The numbers of channels."""
DROPOUT = 0.1


def by_column(features: np.ndarray) -> Tensor:
    """(columns, taps × channels): what a strided convolution of (channels, frames) multiplies."""
    n_columns = features.shape[1] // STRIDE
    frames = pad(relu(torch.from_numpy(features).T), (0, 0, STRIDE // 2, 0))
    return frames[: n_columns * STRIDE].reshape(n_columns, -1)


class Network(Model):
    def __init__(self):
        def residual(name: str, channels: int, dilations: tuple[int, ...]) -> dict:
            return {
                f"{name}{index}": Convolution(channels, channels, dilation=dilation, gain=0.3)
                for index, dilation in enumerate(dilations)
            }

        super().__init__(
            {
                "from_leads": Convolution(STRIDE * POOLED, FINE, taps=1, gain=0.5),
                "from_joint": Convolution(STRIDE * JOINT, FINE, taps=1, gain=0.1),
                **residual("fine", FINE, FINE_DILATIONS),
                "down": Convolution(STRIDE * FINE, COARSE, taps=1, gain=1.0),
                **residual("coarse", COARSE, COARSE_DILATIONS),
                "states": Convolution(COARSE, len(SignalState), taps=1, gain=0.1),
            }
        )

    def forward(self, pooled: Tensor, joint: Tensor) -> Tensor:
        """The scores of the states as (scenes, steps, states), from features `by_column`."""
        fine = self["from_leads"](pooled) + self["from_joint"](joint)
        fine = pad(fine, (0, 0, 0, STRIDE - fine.shape[1] % STRIDE))
        for index in range(len(FINE_DILATIONS)):
            fine = fine + self[f"fine{index}"](relu(fine))
        coarse = self["down"](relu(fine).reshape(len(fine), -1, STRIDE * FINE))
        for index in range(len(COARSE_DILATIONS)):
            coarse = coarse + self[f"coarse{index}"](dropout(relu(coarse), DROPOUT, self.training))
        return self["states"](relu(coarse)).float()
