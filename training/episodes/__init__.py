"""Train the network that tells beats from standstill, noise and fibrillation."""

import argparse
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from mobiwave.core.ecg import detect, filters, network
from mobiwave.core.ecg.states import STRIDE, State
from training import datasets, shapes, split, synthetic
from training.episodes import recordings, scenes
from training.episodes.model import JOINT, POOLED, Network, by_column
from training.episodes.recordings import Recording

SEED = 0
N_SCENES, STEPS = 28_000, 16_000
LENGTHS = {3000: 0.55, 1000: 0.39, 320: 0.04, 88: 0.02}
"""The samples in a scene, and the share of the scenes that have so many."""
BATCH_SCENES = 16
N_SYNTHETIC = 1_000
RATE, WEIGHT_DECAY, WARM_UP_STEPS = 3e-3, 0.1, 100
REPORT_STEPS = 1_000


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
        torch.ones(n_scenes, n_steps, len(State), dtype=torch.bool),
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
        made.allowed[index] = torch.from_numpy(labels[:, None] >> np.arange(len(State)) & 1)
    return made


def train(made: list[Scenes], steps: int, random: np.random.Generator) -> Network:
    """Maximise the probability of the allowed states together."""
    model = Network()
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
        optimiser.param_groups[0]["lr"] = RATE * min(step / WARM_UP_STEPS, 1 - step / steps)
        optimiser.step()
        recent += loss.item() / REPORT_STEPS
        if (step + 1) % REPORT_STEPS == 0:
            print(f"step {step + 1}, {time.process_time():.0f} s, loss {recent:.4f}", flush=True)
            recent = 0.0
    return model


def main(output: Path, options: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenes", type=int, default=N_SCENES)
    parser.add_argument("--steps", type=int, default=STEPS)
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
    director = scenes.Director(pools | {"synthetic": synthetic_hearts(random)}, random)
    made = [staged(director, round(share * arguments.scenes), n) for n, share in LENGTHS.items()]
    train(made, arguments.steps, random).save(output)
