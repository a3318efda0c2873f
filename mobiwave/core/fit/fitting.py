"""What `fit_fmm` and `fit_afd` do around an algorithm: weight the channels, and choose K."""

import functools
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, TypeVar

from mobiwave.core.arrays import Floats
from mobiwave.core.fit.criterion import Criterion, best_count
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.limits import MAX_BASIS_VALUES, MAX_COMPONENTS
from mobiwave.errors import InputError, warn

REWEIGHTINGS = 2
"""How often `noise` weights are taken anew from the residuals."""
MOST_AUTOMATIC = 50
"""The largest K of `k="auto"`. A signal that needs more is better cut into shorter segments."""

Count = int | Literal["auto"]
Model = TypeVar("Model")


class Estimate(NamedTuple, Generic[Model]):
    """What an algorithm made of a segment."""

    segment: Segment
    """With the weights that were used."""
    model: Model
    channel_r2: Floats

    @property
    def r2(self) -> float:
        return self.segment.pooled_r2(self.channel_r2)


class Fitter(Generic[Model]):
    """Runs an algorithm on one segment, as often as the weights and the choice of K need."""

    def __init__(
        self,
        algorithm: Callable[[Segment, int], Estimate[Model]],
        segment: Segment,
        weights: Weights,
        unknowns_per_term: int,
    ) -> None:
        self._algorithm = algorithm
        self._segment = segment.first_weights(weights)
        by_noise = isinstance(weights, str) and weights == "noise"
        self._reweightings = REWEIGHTINGS if by_noise and len(segment.x) > 1 else 0
        determined = (segment.fewest_samples - 1) // unknowns_per_term
        self._most_terms = min(determined, MAX_BASIS_VALUES // len(segment.t))

    def run(self, k: Count, target_r2: float | None) -> Estimate[Model]:
        """The fit that the arguments ask for. A target takes the place of K."""
        if target_r2 is not None:
            return self._reaching(target_r2)
        if k == "auto":
            return self._reweighted(self._standing_out)
        return self._with_terms(k)

    def _reweighted(self, fit: Callable[[Segment], Estimate[Model]]) -> Estimate[Model]:
        estimate = fit(self._segment)
        for _ in range(self._reweightings):
            rss = self._segment.tss * (1 - estimate.channel_r2)
            estimate = fit(self._segment.weighted_against(rss))
        return estimate

    def _with_terms(self, k: int) -> Estimate[Model]:
        if k > self._most_terms:
            raise InputError(
                f"{self._segment.fewest_samples:,} samples allow at most {self._most_terms} "
                f"components, not {k}{self._segment.advice}"
            )
        return self._reweighted(lambda segment: self._algorithm(segment, k))

    def _standing_out(self, segment: Segment) -> Estimate[Model]:
        """The fit with as many terms as stand out from the noise."""
        criterion = Criterion(segment)
        most = min(self._most_terms, criterion.most_waves, MOST_AUTOMATIC)
        if most == 0:
            raise InputError(
                f"{segment.fewest_samples} samples are too few to tell a wave from noise"
                f"{segment.advice}"
            )
        with_terms = functools.cache(lambda k: self._algorithm(segment, k))
        k = best_count(lambda k: criterion.score(k, with_terms(k).channel_r2), most)
        if k == MOST_AUTOMATIC:
            warn(
                f"{MOST_AUTOMATIC} components or more stand out from the noise, and k=auto takes "
                "no more: fit shorter segments, or give k or a target R²"
            )
        return with_terms(k)

    def _reaching(self, target_r2: float) -> Estimate[Model]:
        """The fit with the fewest terms that reach an R², found by doubling and then bisection."""
        most = max(1, min(self._most_terms, MAX_COMPONENTS))
        too_few, enough = 0, 1
        best = self._with_terms(enough)
        while best.r2 < target_r2:
            if enough == most:
                warn(
                    f"the target R² of {target_r2} is out of reach: "
                    f"{most} components give {best.r2:.6f}"
                )
                return best
            too_few, enough = enough, min(2 * enough, most)
            best = self._with_terms(enough)
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            trial = self._with_terms(middle)
            if trial.r2 < target_r2:
                too_few = middle
            else:
                enough, best = middle, trial
        return best
