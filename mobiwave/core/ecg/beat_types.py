"""The small network that tells normal, atrial and ventricular beats and artefacts apart.

It runs along a block's beats. At each stage a beat sees its two neighbours, and the means over the
beats that resemble it. training/beat_types/model.py is the same in PyTorch.
"""

from typing import NamedTuple

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.ecg.beat_features import BeatFeatures
from mobiwave.core.ecg.layers import Layers

LAYERS = Layers("beat_types")
N_STAGES = 3


class BeatTypes(NamedTuple):
    """Each beat's probability of being of each type. They add up to 1."""

    normal: Floats
    """Conducted in the prevailing rhythm, even if that is fibrillation, or paced."""
    atrial: Floats
    ventricular: Floats
    artefact: Floats


def classify(features: BeatFeatures) -> BeatTypes:
    """Run the network on the features of a block's beats."""
    by_lead, by_beat, similarity = (np.ascontiguousarray(each, np.float32) for each in features)
    _, n_leads, n_beats = by_lead.shape
    leads = LAYERS.apply("lead1", by_lead.reshape(len(by_lead), -1), rectified=False)
    leads = np.maximum(LAYERS.apply("lead2", leads), 0).reshape(-1, n_leads, n_beats)
    inputs = np.concatenate([leads.sum(axis=1) / n_leads, leads.max(axis=1), by_beat])
    x = LAYERS.apply("beat", inputs, rectified=False)

    # Each of the similarities averages its own share of the channels.
    both = np.empty((2 * len(x), n_beats), np.float32)
    own, alike = both.reshape(2, len(similarity), -1, n_beats)
    for index in range(N_STAGES):
        np.maximum(x, 0, out=both[: len(x)])
        np.matmul(own, similarity, out=alike)
        LAYERS.add(f"stage{index}", both, x)
    odds = np.exp(LAYERS.apply("types", x), dtype=float)
    return BeatTypes(*(odds / odds.sum(axis=0)))
