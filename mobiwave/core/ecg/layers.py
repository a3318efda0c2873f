"""The layers of the trained networks. training/layers.py is the same in PyTorch.

Features are (channels, frames) in single precision.
"""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mobiwave.core.kernels.ecg.network import OUTPUTS_AT_ONCE, convolve

Features = NDArray[np.float32]


class _Layer(NamedTuple):
    matrix: Features
    """(outputs, taps × inputs), with the bias as one more column, and spare rows of zeros."""
    n_outputs: int


class Layers:
    """The convolutions of one network, by name. Its weights are read when they are first used."""

    def __init__(self, network: str) -> None:
        self.path = Path(__file__).with_name("weights") / f"{network}.npz"

    def n_outputs(self, layer: str) -> int:
        """Return the number of channels that a layer gives."""
        return self._layers[layer].n_outputs

    def apply(
        self, layer: str, x: Features, *, stride: int = 1, rectified: bool = True
    ) -> Features:
        """Convolve max(x, 0), or `x` itself if it is not to be `rectified`."""
        matrix, n_outputs = self._layers[layer]
        out = np.zeros((n_outputs, x.shape[1] // stride), np.float32)
        convolve(x, matrix, 1, stride, 0.0 if rectified else -np.inf, -np.inf, out)
        return out

    def add(
        self, layer: str, x: Features, out: Features, dilation: int = 1, floor: float = -np.inf
    ) -> None:
        """Add the convolution of max(x, 0) to `out`, which may be `x`, and raise it to `floor`."""
        convolve(x, self._layers[layer].matrix, dilation, 1, 0.0, floor, out)

    @cached_property
    def _layers(self) -> dict[str, _Layer]:
        layers = {}
        with np.load(self.path, allow_pickle=False) as stored:
            for name in stored.files:
                if not name.endswith("_bias"):
                    matrix = np.column_stack([stored[name].T, stored[f"{name}_bias"]])
                    spare = np.zeros((-len(matrix) % OUTPUTS_AT_ONCE, matrix.shape[1]))
                    padded = np.vstack([matrix, spare]).astype(np.float32, "C")
                    layers[name] = _Layer(padded, len(matrix))
        return layers
