"""Train a network again from the data: python -m training NETWORK [options]"""

import argparse
import hashlib
import importlib
from pathlib import Path

import torch

from mobiwave.core.ecg.layers import Layers

NETWORKS = "delineation", "episodes", "beat_types"
"""Each has a module here, whose `main` takes the path of the weights and the other options."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("--output", help="where to write the weights, if not into the package")
    arguments, options = parser.parse_known_args()
    output = Path(arguments.output or Layers(arguments.network).path)
    torch.set_num_threads(1)
    importlib.import_module(f"training.{arguments.network}").main(output, options)
    print(f"sha256 {hashlib.sha256(output.read_bytes()).hexdigest()}, PyTorch {torch.__version__}")


if __name__ == "__main__":
    main()
