"""Train the network that tells beats from standstill, noise and fibrillation."""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from mobiwave.core.ecg import detect, filters, network
from mobiwave.core.ecg.states import STRIDE, SignalState
from training import datasets, shapes, split, synthetic
from training.episodes import recordings, scenes
from training.episodes.model import JOINT, POOLED, Network, by_column
from training.episodes.recordings import Recording

SEED = 0
LENGTHS = {3000: 0.55, 1000: 0.39, 320: 0.04, 88: 0.02}
"""The samples in a scene, and the share of the scenes that have so many."""
BATCH_SCENES = 16
N_SYNTHETIC = 1_000
WEIGHT_DECAY, WARM_UP_STEPS = 0.1, 100
REPORT_STEPS = 1_000


class Round(NamedTuple):
    n_scenes: int
    steps: int
    rate: float
    """The highest learning rate."""


FIRST_ROUND, SECOND_ROUND = Round(28_000, 16_000, 3e-3), Round(14_000, 4_000, 8e-4)


class Scenes(NamedTuple):
    """Scenes of one length, as the delineation network sees them."""

    pooled: torch.Tensor
    joint: torch.Tensor
    allowed: torch.Tensor
    """(scenes, steps, states)."""


def synthetic_hearts(random: np.random.Generator) -> list[Recording]:
    """Blocks, pacing, flutter and extreme rates, as the delineation network learned them."""
    real = (datasets.ludb(path, None) for path in split.records("ludb", set_aside=False))
    hearts = [heart for example in real if (heart := shapes.real_heart(example))]
    wide = [shapes.random_complex(random, wide=True) for _ in range(200)]
    examples = (synthetic.composed(random, hearts, wide) for _ in range(N_SYNTHETIC))
    return [
        Recording.of(each.signal, times[(times >= 0) & (times < each.duration_s)])
        for each in examples
        for times in [each.beats.times]
    ]


def staged(director: scenes.Director, n_scenes: int, n_samples: int) -> Scenes:
    """Make scenes, and run the delineation network on them once."""
    n_frames = n_samples // 2
    n_steps = n_frames // STRIDE**2 + 1
    made = Scenes(
        torch.zeros(n_scenes, n_frames // STRIDE, STRIDE * POOLED, dtype=torch.float16),
        torch.zeros(n_scenes, n_frames // STRIDE, STRIDE * JOINT, dtype=torch.float16),
        torch.ones(n_scenes, n_steps, len(SignalState), dtype=torch.bool),
    )
    for index in range(n_scenes):
        scene = director.scene(n_samples)
        seen = network.activations(network.conditioned(scene.x, scene.missing))
        if seen is None:
            continue
        beat = network.probability(network.outputs(seen.joint)[network.Output.BEAT].astype(float))
        found = 2 * detect.beat_frames(filters.smooth(beat, 0.7), 1 / network.FRAME_HZ)
        labels = scenes.step_labels(scene, found, n_steps)
        made.pooled[index] = by_column(seen.pooled)
        made.joint[index] = by_column(seen.joint)
        made.allowed[index] = torch.from_numpy(labels[:, None] >> np.arange(len(SignalState)) & 1)
    return made


def train(model: Network, director: scenes.Director, round_: Round) -> None:
    """Maximise the probability of the allowed states together."""
    random, steps = director.random, round_.steps
    made = [staged(director, round(share * round_.n_scenes), n) for n, share in LENGTHS.items()]
    optimiser = torch.optim.AdamW(
        model.parameters(), betas=(0.9, 0.98), weight_decay=WEIGHT_DECAY, fused=True
    )
    recent = 0.0
    for step in range(steps):
        group = made[random.choice(len(made), p=list(LENGTHS.values()))]
        chosen = torch.from_numpy(random.integers(len(group.allowed), size=BATCH_SCENES))
        pooled, joint, allowed = (each.index_select(0, chosen) for each in group)
        log_p = model(pooled.float(), joint.float()).log_softmax(dim=-1)
        loss = -log_p.masked_fill(~allowed, -torch.inf).logsumexp(dim=-1).mean()
        model.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.param_groups[0]["lr"] = round_.rate * min(step / WARM_UP_STEPS, 1 - step / steps)
        optimiser.step()
        recent += loss.item() / REPORT_STEPS
        if (step + 1) % REPORT_STEPS == 0:
            print(f"step {step + 1}, {time.process_time():.0f} s, loss {recent:.4f}", flush=True)
            recent = 0.0


def main(output: Path, options: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-round", type=Path, help="its weights, to run only the second")
    parser.add_argument(
        "--validate", action="store_true", help="leave out the records of split.is_for_validation"
    )
    arguments = parser.parse_args(options)
    torch.manual_seed(SEED)
    torch.set_flush_denormal(True)
    random = np.random.default_rng(SEED)
    pools = {
        dataset: [
            recording
            for name, recording in by_name.items()
            if not (arguments.validate and split.is_for_validation(dataset, name))
        ]
        for dataset, by_name in recordings.read_all().items()
    }
    pools["synthetic"] = synthetic_hearts(random)
    if arguments.first_round is None:
        model = Network()
        train(model, scenes.Director(pools, random), FIRST_ROUND)
        model.save(output)

    # The second round depends on the first only through the saved weights.
    torch.manual_seed(SEED + 1)
    model = Network.load(arguments.first_round or output)
    train(model, scenes.SecondDirector(pools, np.random.default_rng(SEED + 1)), SECOND_ROUND)
    model.save(output)
