"""Train the network that finds beats and waves."""

import argparse
import time
from pathlib import Path

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from mobiwave.core.ecg.network import Output
from training import pools
from training.batches import GROUPS, Batches
from training.model import Network

SEED = 0
STEPS = 30_000
SECOND_ROUND_STEPS, SECOND_ROUND_RATE = 0.25, 0.3
"""The steps and learning rates of the second round, as shares of those of the first."""
WARM_UP_STEPS = 100
DECAY_SHARE = 0.7
"""Over this last share of the steps, the learning rates fall to 0."""
MUON_RATE, ADAM_RATE, WEIGHT_DECAY = 4e-3, 4e-3, 0.03
LOSS_WEIGHTS = {
    Output.BEAT: 3.0,
    Output.P: 2.0,
    Output.QRS: 2.0,
    Output.T: 1.5,
    Output.CONDUCTED: 5.0,
    Output.VENTRICULAR: 3.0,
    Output.PACED: 1.0,
    Output.TOO_FAST: 0.2,
}
"""Per frame. Only the few frames at a beat count for `CONDUCTED`, `VENTRICULAR` and `PACED`."""
QUALITY_WEIGHT = 0.1
REPORT_STEPS = 500


def loss_of(log_odds: torch.Tensor, targets: np.ndarray) -> torch.Tensor:
    """The cross-entropy of each value, or 0 where its target is not known."""
    known = torch.from_numpy(~np.isnan(targets))
    wanted = torch.from_numpy(np.nan_to_num(targets)).float()
    return binary_cross_entropy_with_logits(log_odds, wanted, reduction="none") * known


def optimisers_of(model: Network) -> list[torch.optim.Optimizer]:
    """Muon for the inner matrices, where it needs far fewer steps, and AdamW for the rest."""
    outer = "lead1", "outputs", "quality1", "quality2"
    inner = [layer.weight for name, layer in model.items() if name not in outer]
    rest = [model[name].weight for name in outer] + [layer.bias for layer in model.values()]
    return [
        torch.optim.Muon(inner, MUON_RATE, WEIGHT_DECAY, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, ADAM_RATE, betas=(0.9, 0.98), weight_decay=0, fused=True),
    ]


def train(model: Network, batches: Batches, steps: int, top_rate: float, output: Path) -> None:
    def rate_share(step: int) -> float:
        return top_rate * min((step + 1) / WARM_UP_STEPS, 1, (1 - step / steps) / DECAY_SHARE)

    optimisers = optimisers_of(model)
    schedules = [torch.optim.lr_scheduler.LambdaLR(each, rate_share) for each in optimisers]
    weights = torch.tensor([*(LOSS_WEIGHTS[each] for each in Output), QUALITY_WEIGHT])
    recent = torch.zeros(len(weights))
    for step in range(1, steps + 1):
        batch = batches.next()
        outputs, quality = model(torch.from_numpy(batch.inputs).bfloat16(), GROUPS)
        by_output = loss_of(outputs, batch.targets).mean(dim=(0, 1))
        losses = torch.cat([by_output, loss_of(quality, batch.quality).mean()[None]])
        model.zero_grad()
        (losses @ weights).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for optimiser, schedule in zip(optimisers, schedules, strict=True):
            optimiser.step()
            schedule.step()
        recent += losses.detach() / REPORT_STEPS
        if step % REPORT_STEPS == 0 or step == steps:
            figures = " ".join(f"{each:.4f}" for each in recent)
            print(f"step {step}, {time.process_time():.0f} s, losses {figures}", flush=True)
            recent.zero_()
            model.save(output)


def main(output: Path, options: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument(
        "--validate", action="store_true", help="leave out the records of split.is_for_validation"
    )
    parser.add_argument("--first-round", type=Path, help="its weights, to run only the second")
    arguments = parser.parse_args(options)
    steps = arguments.steps
    torch.manual_seed(SEED)
    random = np.random.default_rng(SEED)
    real = pools.real_examples(arguments.validate)
    ordinary = pools.first_round(real, random)
    if arguments.first_round is None:
        train(Network(), Batches(ordinary, random), steps, 1.0, output)

    # The second round depends on the first only through the saved weights.
    random = np.random.default_rng(SEED + 1)
    batches = Batches(ordinary + pools.extremes(real, random), random)
    model = Network.load(arguments.first_round or output)
    train(model, batches, round(SECOND_ROUND_STEPS * steps), SECOND_ROUND_RATE, output)
