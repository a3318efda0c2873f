"""The beat classifier in PyTorch, and its training. mobiwave/core/ecg/beat_types.py runs it."""

from collections import Counter

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, dropout, relu

from mobiwave.core.ecg.beat_types import N_STAGES
from training.beat_types.examples import TYPES, Batch, Example
from training.layers import Convolution, Model

N_BY_LEAD, N_BY_BEAT = 20, 35
"""The numbers of features."""
LEAD, BEAT = 16, 32
"""The numbers of channels."""
STEPS, BATCH_SIZE, WARM_UP_STEPS = 3000, 40, 50
LEARNING_RATE, WEIGHT_DECAY, DROPOUT = 6e-3, 0.1, 0.1
HOLDS_WEIGHT = 1.0
"""What is known of a whole record counts as much as this many beats."""
SHARES = {
    "svdb": 0.16,
    "altered svdb": 0.24,
    "mitdb": 0.06,
    "altered mitdb": 0.09,
    "pwave": 0.005,
    "altered pwave": 0.005,
    "altered synthetic": 0.2,
    "cinc2017 af": 0.04,
    "cinc2017 sinus": 0.02,
    "cinc2015": 0.02,
    "altered cinc2015": 0.03,
}
"""Of the examples in a batch. The 12-lead records make up the rest."""


class Classifier(Model):
    def __init__(self):
        stages = {
            f"stage{index}": Convolution(2 * BEAT, BEAT, gain=0.3) for index in range(N_STAGES)
        }
        super().__init__(
            {
                "lead1": Convolution(N_BY_LEAD, LEAD, taps=1),
                "lead2": Convolution(LEAD, LEAD, taps=1),
                "beat": Convolution(2 * LEAD + N_BY_BEAT, BEAT, taps=1, gain=1.0),
                **stages,
                "types": Convolution(BEAT, len(TYPES), taps=1, gain=0.1),
            }
        )

    def forward(self, batch: Batch) -> Tensor:
        """The log probabilities of the types, as (examples, beats, types)."""
        leads = relu(self["lead2"](relu(self["lead1"](batch.by_lead))))
        mean = (leads * batch.lead_shares[..., None, None]).sum(dim=1)
        inputs = torch.cat([mean, leads.amax(dim=1), batch.by_beat], dim=-1)
        x = self["beat"](dropout(inputs, DROPOUT, self.training))
        for index in range(N_STAGES):
            own = relu(x) * batch.is_beat[..., None]
            groups = own.unflatten(-1, (batch.similarity.shape[1], -1)).transpose(1, 2)
            alike = (batch.similarity @ groups).transpose(1, 2).flatten(2)
            x = x + self[f"stage{index}"](torch.cat([own, alike], dim=-1))
        return self["types"](relu(x)).log_softmax(dim=-1)


def loss_of(log_p: Tensor, batch: Batch) -> Tensor:
    """The cross-entropy of the beats' allowed types, and of what each record is known to hold."""
    by_beat = -(log_p - 1e4 * (1 - batch.allowed)).logsumexp(dim=-1) * batch.weights
    log_odds = log_p - torch.log1p(1e-6 - log_p.exp()) - 1e4 * (batch.weights == 0)[..., None]
    atrial, ventricular = log_odds[..., TYPES.index("S")], log_odds[..., TYPES.index("V")]
    run = ventricular.unfold(1, 3, 1).amin(dim=-1)
    found = torch.stack([each.amax(dim=1) for each in (atrial, ventricular, run)], dim=1)
    by_record = binary_cross_entropy_with_logits(
        found.clamp(min=-8), batch.holds.nan_to_num(), ~batch.holds.isnan(), reduction="sum"
    )
    return (by_beat.sum() + HOLDS_WEIGHT * by_record) / batch.is_beat.numel()


def trained(examples: list[Example], seed: int = 0) -> Classifier:
    torch.manual_seed(seed)
    random = np.random.default_rng(seed)
    sources = [each.source if each.source in SHARES else "" for each in examples]
    counts, shares = Counter(sources), SHARES | {"": 1 - sum(SHARES.values())}
    chances = np.array([shares[source] / counts[source] for source in sources])
    draws = random.choice(len(examples), (STEPS, BATCH_SIZE), p=chances / chances.sum())
    sample = Batch.of([examples[index] for index in draws[:30].ravel()])
    is_beat = sample.is_beat > 0
    scales = [
        (x.mean(dim=0), x.std(dim=0))
        for x in (sample.by_lead[:, 0][is_beat], sample.by_beat[is_beat])
    ]

    model = Classifier()
    optimiser = torch.optim.AdamW(
        model.parameters(), LEARNING_RATE, weight_decay=WEIGHT_DECAY, fused=True
    )
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimiser, lambda step: min((step + 1) / WARM_UP_STEPS, 1 - step / STEPS)
    )
    for drawn in draws:
        batch = Batch.of([examples[index] for index in drawn])
        for x, (mean, spread) in zip((batch.by_lead, batch.by_beat), scales, strict=True):
            x.sub_(mean).div_(spread)
        model.zero_grad()
        loss_of(model(batch), batch).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        optimiser.step()
        schedule.step()

    # The first layers take over the standardisation of their inputs.
    with torch.no_grad():
        for name, (mean, spread) in zip(("lead1", "beat"), scales, strict=True):
            weight = model[name].weight[:, -len(mean) :]
            weight /= spread
            model[name].bias -= weight @ mean
    return model.eval()
