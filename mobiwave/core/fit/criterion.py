"""The information criterion of `k="auto"`, and the search for the K at which it is least.

The criterion is n log RSS, plus a penalty for each wave. The penalty is what the best of all waves
could gain on white noise. BIC's, which counts parameters, is too low for one channel, where the
search has about n positions to choose from, and far too high for many.

Autocorrelated noise would pass for many waves. So each fit is scored twice, with white noise and
with an autoregression, and the lower score counts.
"""

import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mobiwave.core import mobius
from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.linearised import basis_at
from mobiwave.core.fit.segment import Segment

LOG_ODDS = 3.0
"""Sets the false-alarm rate: noise gains more than the penalty in about one segment in 1,000."""
EXACT = 1e-9
"""A fit that leaves less than this share unexplained is exact, and more waves cannot help."""
LEAST_FREEDOM = 3
"""So many degrees of freedom must be left, for the noise to be judged by."""
GROWTH, WHITE_PATIENCE, PATIENCE = 1.4, 5, 15
"""K grows by this factor from trial to trial, until it is so many waves past the best for white
noise, or past the best of all. An autoregression mimics missing waves until most are found."""
HIGHEST_ORDER, SAMPLES_PER_ORDER = 6, 30
"""The order of the noise's autoregression is √n/4, within these limits. A higher one would take
broad waves for noise, and so would any on fewer samples."""
PENALTY_PER_ORDER = 1.5
"""A wave takes out the noise at its own frequencies, and the autoregression profits from that."""
WHITE_SHARE = 1e-4
"""At least this share of the noise is white. Otherwise any smooth signal would pass for noise."""
WHITENINGS = 3
"""How often the autoregression and the waves are fitted by turns (Cochrane and Orcutt)."""
DIAGONAL_LIFT, TINY = 1e-13, 1e-100
"""These keep the equations solvable where poles are equal, or a channel is flat."""


class Criterion:
    """Judges fits of one weighted segment. Less is better."""

    def __init__(self, segment: Segment) -> None:
        self._segment = segment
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
        n = segment.fewest_samples
        self._order = min(math.isqrt(n) // 4, n // SAMPLES_PER_ORDER, HIGHEST_ORDER)

    @property
    def most_waves(self) -> int:
        """The largest K that leaves enough degrees of freedom."""
        return max(int((self._n - 1 - LEAST_FREEDOM) / self._unknowns_per_wave), 0)

    def white_score(self, k: int, channel_r2: Floats) -> float:
        """Return the criterion of a fit with K waves, if the noise is white."""
        rss = np.nansum(self._weighted_tss * (1 - channel_r2))
        return self._score(k, max(rss / self._weighted_tss.sum(), EXACT), self._penalty)

    def coloured_score(self, poles: Complexes) -> float:
        """Return the criterion of waves near these poles, if the noise is autocorrelated."""
        if self._order == 0:
            return math.inf
        segment = self._segment
        in_time = np.argsort(segment.t, kind="stable")
        t = segment.t[in_time]
        drift = (t - t[0]) / (np.ptp(t) or 1)  # slow noise does not end where it began
        basis = np.vstack([basis_at(t, *mobius.from_poles(poles)), drift])
        x = segment.scaled[:, in_time]
        rss = 0.0
        for channels, valid in segment.complete_parts():
            kept = valid if isinstance(valid, slice) else valid[in_time]
            rss += _whitened_rss(x[channels, kept], basis[:, kept], self._order)
        penalty = self._penalty + PENALTY_PER_ORDER * self._order
        noise_penalty = (self._order + 1) * math.log(self._n)  # BIC's, for these and the drift
        return self._score(len(poles), max(rss / len(t), EXACT), penalty) + noise_penalty

    def _score(self, k: int, unexplained: float, penalty: float) -> float:
        # With few degrees of freedom left, chance lowers log RSS by more.
        freedom = self._n - 1 - self._unknowns_per_wave * np.arange(1, k + 1)
        return float(self._n * (math.log(unexplained) + np.sum(penalty / freedom)))


def _whitened_rss(x: Floats, basis: Floats, order: int) -> float:
    """Return the RSS of the innovations, in a regression whose errors are an autoregression.

    `x` is (channels, samples) and `basis` is (rows, samples). Channels share the autoregression.
    """
    residual = x - _regress(x, basis) @ basis
    for _ in range(WHITENINGS):
        lagged = sliding_window_view(residual, order + 1, axis=1).reshape(-1, order + 1)
        products = lagged.T @ lagged
        products = products + products[::-1, ::-1]  # it predicts backwards as well as forwards
        products += (WHITE_SHARE * products[0, 0] + TINY) * np.eye(order + 1)
        whitener = np.linalg.inv(products)[0]
        whitener /= whitener[0]
        innovations, whitened_basis = (
            sliding_window_view(rows, order + 1, axis=1) @ whitener for rows in (residual, basis)
        )
        correction = _regress(innovations, whitened_basis)
        innovations -= correction @ whitened_basis
        residual -= correction @ basis
    floor = WHITE_SHARE * np.vdot(whitener, whitener) * np.vdot(residual, residual)
    return float(np.vdot(innovations, innovations) * x.size / innovations.size + floor)


def _regress(x: Floats, basis: Floats) -> Floats:
    """Return each channel's least-squares factors of the rows, which may depend on each other."""
    gram = basis @ basis.T
    gram += (DIAGONAL_LIFT * gram.diagonal().max() + TINY) * np.eye(len(gram))
    return np.linalg.solve(gram, basis @ x.T).T


def _noise_shares(segment: Segment) -> Floats:
    """Return the noise's share in each principal component, from the first differences."""
    steps = np.diff(segment.scaled[:, np.argsort(segment.t)], axis=1)
    energies = np.linalg.svd(steps, compute_uv=False) ** 2
    return np.asarray(energies / energies.sum())


def best_count(white: Callable[[int], float], coloured: Callable[[int], float], most: int) -> int:
    """Return the K from 0 to `most` with the least score of either kind, from few trials.

    K grows geometrically. Then the gaps on either side of the best K are bisected.
    """
    white = functools.cache(white)
    score = functools.cache(lambda k: min(white(k), coloured(k)))
    tried = [0]
    best = 0
    while tried[-1] < min(most, best + PATIENCE, min(tried, key=white) + WHITE_PATIENCE):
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
