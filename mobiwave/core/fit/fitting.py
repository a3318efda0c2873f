"""What `fit_fmm` and `fit_afd` share: checking arguments, weighting channels and choosing K."""

import functools
from collections.abc import Callable
from typing import Generic, Literal, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mobiwave.core.arrays import Complexes, Floats
from mobiwave.core.fit.criterion import Criterion, best_count
from mobiwave.core.fit.segment import Segment, Weights
from mobiwave.core.limits import MAX_BASIS_VALUES, MAX_COMPONENTS, MAX_GRID_POINTS
from mobiwave.core.models import check_inside
from mobiwave.errors import InputError, SettingsError, warn

REWEIGHTINGS = 2
"""How often `noise` weights are taken anew from the residuals."""
MAX_AUTO_COMPONENTS = 50
"""The largest K of `k="auto"`. A signal that needs more is better cut into shorter segments."""

Count = int | Literal["auto"]
DEFAULT_K = 5


class _HasPoles(Protocol):
    @property
    def poles(self) -> Complexes: ...


Model = TypeVar("Model", bound=_HasPoles)


class Estimate(NamedTuple, Generic[Model]):
    """The model that an algorithm fitted to a segment."""

    segment: Segment
    """With the weights that were used."""
    model: Model
    channel_r2: Floats

    @property
    def r2(self) -> float:
        """R², pooled over the channels."""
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
        self._max_terms = min(determined, MAX_BASIS_VALUES // len(segment.t))

    def run(self, k: Count, target_r2: float | None) -> Estimate[Model]:
        """Return the fit that the arguments ask for. A target takes the place of K."""
        if target_r2 is not None:
            return self._by_target(target_r2)
        if k == "auto":
            return self._reweighted(self._by_criterion)
        return self._with_terms(k)

    def _reweighted(self, fit: Callable[[Segment], Estimate[Model]]) -> Estimate[Model]:
        estimate = fit(self._segment)
        for _ in range(self._reweightings):
            rss = self._segment.tss * (1 - estimate.channel_r2)
            estimate = fit(self._segment.weighted_against(rss))
        return estimate

    def _with_terms(self, k: int) -> Estimate[Model]:
        if k > self._max_terms:
            raise InputError(
                f"{self._segment.fewest_samples:,} samples allow at most {self._max_terms} "
                f"components, not {k}{self._segment.advice}"
            )
        return self._reweighted(lambda segment: self._algorithm(segment, k))

    def _by_criterion(self, segment: Segment) -> Estimate[Model]:
        """Return the fit with as many terms as stand out from the noise."""
        criterion = Criterion(segment)
        most = min(self._max_terms, criterion.most_waves, MAX_AUTO_COMPONENTS)
        if most == 0:
            raise InputError(
                f"{segment.fewest_samples} samples are too few to tell a wave from noise"
                f"{segment.advice}"
            )
        with_terms = functools.cache(lambda k: self._algorithm(segment, k))
        k = best_count(
            white=lambda k: criterion.white_score(k, with_terms(k).channel_r2),
            coloured=lambda k: criterion.coloured_score(with_terms(k).model.poles),
            most=most,
        )
        if k == MAX_AUTO_COMPONENTS:
            warn(
                f"{MAX_AUTO_COMPONENTS} components or more stand out from the noise, and k=auto "
                "takes no more: fit shorter segments, or give k or a target R²"
            )
        return with_terms(k)

    def _by_target(self, target_r2: float) -> Estimate[Model]:
        """Find the fewest terms that reach an R², by doubling and then bisection."""
        most = max(1, min(self._max_terms, MAX_COMPONENTS))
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


def check_method(method: str, methods: tuple[str, ...]) -> None:
    """Refuse a method that the fitter does not have."""
    if method not in methods:
        raise SettingsError(f"the method must be one of {', '.join(methods)}, not {method!r}")


def given_count(k: Count, components: Count | None) -> Count:
    """Return the number of components, which has two names."""
    if components is not None:
        if k not in (DEFAULT_K, components):
            raise SettingsError(
                f"k and components are the same thing, but are {k} and {components}"
            )
        k = components
    if isinstance(k, str) and k == "auto":
        return k
    if not (isinstance(k, int | np.integer) and 1 <= int(k) <= MAX_COMPONENTS):
        raise SettingsError(
            f"k must be a whole number from 1 to {MAX_COMPONENTS} or 'auto', not {k!r}"
        )
    return int(k)


def check_options(
    *, penalty: float, sweeps: int, target_r2: float | None, poles: ArrayLike | None
) -> None:
    """Refuse options that are out of range or contradict each other."""
    if not 0 <= penalty <= 1:
        raise SettingsError(f"the penalty must lie between 0 and 1, not {penalty}")
    if sweeps < 1:
        raise SettingsError(f"sweeps must be at least 1, not {sweeps}")
    if target_r2 is not None and not 0 < target_r2 < 1:
        raise SettingsError(f"the target R² must lie between 0 and 1, not {target_r2}")
    if target_r2 is not None and poles is not None:
        raise SettingsError("give poles or a target R², not both")


def given_poles(poles: ArrayLike | None) -> Complexes | None:
    """Return the poles to project on, as an array."""
    if poles is None:
        return None
    given = np.atleast_1d(np.asarray(poles, complex))
    if given.ndim != 1 or not 1 <= len(given) <= MAX_COMPONENTS:
        raise SettingsError(f"give a list of 1 to {MAX_COMPONENTS} poles, not {given.shape}")
    check_inside(given)
    return given


def grid_size(grid: tuple[int, int], n_samples: int) -> tuple[int, int]:
    """Return angles and rings, where 0 angles means one per sample."""
    angles = grid[0] or n_samples
    rings = grid[1]
    if angles < 1 or rings < 1 or angles * rings > MAX_GRID_POINTS:
        raise SettingsError(f"a grid needs 1 to {MAX_GRID_POINTS:,} points, not {angles} x {rings}")
    return angles, rings
