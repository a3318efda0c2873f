"""The information criterion of `k="auto"`, and the search for the K at which it is least.

The criterion is n log RSS, plus a penalty for each wave. The penalty is what the best of all waves
could gain on white noise. BIC's, which counts parameters, is too low for one channel, where the
search has about n positions to choose from, and far too high for many.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from mobiwave.core.arrays import Floats
from mobiwave.core.fit.segment import Segment

LOG_ODDS = 3.0
"""Sets the false-alarm rate: noise gains more than the penalty in about one segment in 1,000."""
EXACT = 1e-9
"""A fit that leaves less than this share unexplained is exact, and more waves cannot help."""
LEAST_FREEDOM = 3
"""So many degrees of freedom must be left, for the noise to be judged by."""
GROWTH, PATIENCE = 1.4, 5
"""K grows by this factor from trial to trial, until it is so many waves past the best."""


class Criterion:
    """Judges fits of one weighted segment. Less is better."""

    def __init__(self, segment: Segment) -> None:
        self._weighted_tss = segment.tss * segment.scale**2
        self._n = float(segment.counts[self._weighted_tss > 0].mean())
        noise_shares = _noise_shares(segment)
        # A wave's gain at a fixed pole is Σ λ χ²_2, over the shares λ of the noise's principal
        # components. This is Laurent and Massart's bound on it, for a chance of e^-log_odds.
        log_odds = math.log(self._n) + LOG_ODDS
        concentration = float(noise_shares @ noise_shares)
        self._penalty = (
            2 + 2 * math.sqrt(2 * concentration * log_odds) + 2 * noise_shares.max() * log_odds
        )
        self._unknowns_per_wave = 2 + 2 * concentration  # the channels share the pole's two

    @property
    def most_waves(self) -> int:
        """The largest K that leaves enough degrees of freedom."""
        return max(int((self._n - 1 - LEAST_FREEDOM) / self._unknowns_per_wave), 0)

    def score(self, k: int, channel_r2: Floats) -> float:
        """Return the criterion of a fit with K waves."""
        rss = np.nansum(self._weighted_tss * (1 - channel_r2))
        unexplained = max(rss / self._weighted_tss.sum(), EXACT)
        # With few degrees of freedom left, chance lowers log RSS by more.
        freedom = self._n - 1 - self._unknowns_per_wave * np.arange(1, k + 1)
        return float(self._n * (math.log(unexplained) + np.sum(self._penalty / freedom)))


def _noise_shares(segment: Segment) -> Floats:
    """Return the noise's share in each principal component, from the first differences."""
    steps = np.diff(segment.scaled[:, np.argsort(segment.t)], axis=1)
    energies = np.linalg.svd(steps, compute_uv=False) ** 2
    return np.asarray(energies / energies.sum())


def best_count(score: Callable[[int], float], most: int) -> int:
    """Return the K from 0 to `most` with the least score, from few trials.

    K grows geometrically. Then the gaps on either side of the best K are bisected.
    """
    score = functools.cache(score)
    tried = [0]
    best = 0
    while tried[-1] < min(most, best + PATIENCE):
        last = tried[-1]
        tried.append(min(max(last + 1, round(last * GROWTH)), most))
        best = min(tried, key=score)

    while True:
        below = max((k for k in tried if k < best), default=best)
        above = min((k for k in tried if k > best), default=best)
        if best - below <= 1 and above - best <= 1:
            return best
        farther = below if best - below >= above - best else above
        tried.append((best + farther) // 2)
        best = min(tried, key=score)
