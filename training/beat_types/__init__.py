"""Train the beat classifier: python -m training beat_types"""

import argparse
from pathlib import Path

import numpy as np
import torch

from training.beat_types import examples, model, records

SEED = 0


def main(output: Path, options: list[str]) -> None:
    argparse.ArgumentParser(description=__doc__).parse_args(options)
    torch.set_flush_denormal(True)
    labelled = [
        example
        for record in records.all_records(np.random.default_rng(SEED))
        for example in examples.of_record(record)
    ]
    model.trained(labelled, SEED).save(output)
